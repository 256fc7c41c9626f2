//! Basis pursuit: a signal of three cosines, from a third of its 128 samples.

use resolvent::{functions::Function, linear::Linear};

fn main() -> resolvent::Result<()> {
    let mut truth = vec![0.0_f64; 128];
    (truth[5], truth[31], truth[90]) = (3.0, -2.0, 1.0);
    let kept: Vec<_> = (0..128).map(|sample| sample * sample * sample % 131 < 41).collect();
    let sampling = Linear::mask(&kept)?.compose(&Linear::dct(&[128])?.transpose())?;
    let solution =
        (Function::l1() + Function::point(&sampling.times(&truth)?)?.at(&sampling)).solve()?;
    let error = solution
        .x()
        .iter()
        .zip(truth)
        .map(|(found, truth)| (found - truth).abs())
        .fold(0.0, f64::max);
    println!("{solution:?}\nlargest error {error:.1e}");
    assert!(error < 1e-4);
    Ok(())
}

#[test]
fn runs() -> resolvent::Result<()> {
    main()
}
