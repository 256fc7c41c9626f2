//! The group lasso: features join or leave the model three at a time.

use resolvent::{functions::Function, linear::Linear, ndarray::Array2};

fn main() -> resolvent::Result<()> {
    let design = Linear::dense(&Array2::from_shape_fn((40, 12), |(i, j)| {
        ((i * i + 7 * i * j + j) as f64).sin()
    }))?;
    let truth = [0.0, 0.0, 0.0, 1.0, -2.0, 0.5, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0];
    let groups: Vec<_> = (0..12).map(|feature| feature / 3).collect();
    let loss = Function::least_squares(&design, &design.times(&truth)?)?;
    let solution = (loss + Function::group_l21(&groups)?).solve()?;
    println!("{solution:?}\n{:.2?}", solution.x());
    assert!(solution.x().iter().zip(truth).all(|(&found, truth)| (found == 0.0) == (truth == 0.0)));
    Ok(())
}

#[test]
fn runs() -> resolvent::Result<()> {
    main()
}
