//! Sums of terms: every method that applies, the choice among them, and honest statuses.

use crate::support::{assert_close, gaussian, matrix, plus, times};
use resolvent::engine::{Acceleration, Driver, Status, StoppingRule};
use resolvent::functions::Function;
use resolvent::linear::{Linear, Padding};
use resolvent::ndarray::array;
use resolvent::problem::{Algorithm, Problem};
use resolvent::{Error, Result};

const ANSWER: [f64; 6] = [0.0, 1.0, 1.0, -0.5, 0.0, 0.25];

/// Least squares whose gradient at [`ANSWER`] is minus `subgradient`, which makes that the solution.
fn balancing(subgradient: &[f64]) -> Result<Function<f64>> {
    let entries = matrix::<f64>(1, 9, 6);
    let map = Linear::dense(&entries)?;
    let shift = crate::support::solve(&entries.t().dot(&entries), subgradient);
    Function::least_squares(&map, &map.times(&plus(&ANSWER, 1.0, &shift))?)
}

/// Each with the number of methods that apply.
fn shared_problems() -> Result<Vec<(Problem<f64>, usize)>> {
    let (signs, differences) = ([0.3, 1.0, 1.0, -1.0, -0.6, 1.0], Linear::gradient(&[6])?);
    let edges = differences.transpose().times(&[1.0, 0.2, -1.0, 1.0, 1.0, 0.0])?;
    let (top, plane) =
        (Function::within(&[-9.0], &[1.0])?, array![[0.0, 1.0, -1.0, 0.0, 3.0, 0.0]]);
    let near =
        |subgradient: &[f64]| Function::squared_l2().translate(&plus(&ANSWER, 1.0, subgradient));
    let rows = Linear::dense(&matrix(2, 2, 6))?;
    Ok(vec![
        (balancing(&[0.0; 6])?.into(), 14),
        (near(&signs)? + Function::l1(), 13),
        (balancing(&signs)? + Function::l1(), 12),
        (balancing(&plus(&signs, 2.0, &[0.0, 1.0, 0.5, 0.0, 0.0, 0.0]))? + Function::l1() + top, 9),
        (
            balancing(&plus(&signs, 0.7, plane.as_slice().unwrap()))?
                + Function::l1()
                + Function::affine_set(&plane, &[0.0])?,
            10,
        ),
        (
            balancing(&plus(&signs, 1.0, &edges))?
                + Function::l1().at(&differences)
                + Function::l1(),
            9,
        ),
        (
            near(&rows.transpose().times(&[1.0, 2.0])?)?
                + Function::point(&rows.times(&ANSWER)?)?.at(&rows),
            7,
        ),
    ])
}

#[test]
fn all_methods_that_apply_reach_the_planted_solution() {
    for (number, (problem, expected)) in shared_problems().unwrap().into_iter().enumerate() {
        let mut applied = Vec::new();
        for &algorithm in Algorithm::ALL {
            match problem.clone().method(algorithm).solve_with(Driver::new().tolerance(1e-7)) {
                Ok(solution) => {
                    assert_eq!(
                        solution.summary().status(),
                        Status::Converged,
                        "{number}: {solution:?}"
                    );
                    assert!(
                        crate::support::distance(solution.x(), &ANSWER) < 1e-3,
                        "{number}: {solution:?}"
                    );
                    applied.push(algorithm);
                }
                Err(error) => assert!(
                    matches!(error, Error::Unsupported(_) | Error::Condition { .. }),
                    "{error}"
                ),
            }
        }
        assert!(applied.len() >= expected, "{number}: {applied:?}");
    }
}

#[test]
fn the_gap_brackets_the_optimum_at_every_check() {
    let smooth = balancing(&[0.3, 1.0, 1.0, -1.0, -0.6, 1.0]).unwrap();
    let optimum = smooth.value(&ANSWER).unwrap() + 2.75;
    for algorithm in
        [Algorithm::Auto, Algorithm::Accelerated, Algorithm::Pdhg, Algorithm::DouglasRachford]
    {
        let solution = (smooth.clone() + Function::l1())
            .method(algorithm)
            .solve_with(Driver::new().certify_every(1).trace(true))
            .unwrap();
        for certificate in solution.summary().trace().iter().map(|row| row.certificate.unwrap()) {
            assert!(
                certificate.objective() - certificate.gap() <= optimum
                    && optimum <= certificate.objective() + 1e-14
            );
        }
        assert_eq!(solution.summary().stopping_rule(), StoppingRule::RelativeGap);
        assert_close(&solution.duals()[1], &[0.3, 1.0, 1.0, -1.0, -0.6, 1.0], 1e-2);
        assert!(
            solution.x()[0] == 0.0 && solution.primal_residual() + solution.dual_residual() < 1e-2
        );
    }
}

#[test]
fn the_method_follows_the_structure() -> Result<()> {
    let (size, data) = (3600, gaussian::<f32>(1, 3600));
    let blur = |padding| {
        Function::least_squares(
            &Linear::convolution(&[60, 60], &array![[1.0, 0.3], [0.2, 0.1]], padding)?,
            &data,
        )
    };
    let (variation, l1) = (
        Function::l21(2)?.scale(0.3)?.at(&Linear::periodic_gradient(&[60, 60])?),
        Function::l1().scale(0.1)?,
    );
    let positive = Function::within(&[0.0], &[f32::INFINITY])?;
    for (problem, expected) in [
        (blur(Padding::Periodic)? + variation.clone(), Algorithm::Admm),
        (blur(Padding::Zero)? + variation, Algorithm::Pdhg),
        (blur(Padding::Zero)? + l1.clone(), Algorithm::Accelerated),
        (blur(Padding::Zero)? + l1.clone() + positive.clone(), Algorithm::DavisYin),
        (
            blur(Padding::Zero)? + l1 + positive + Function::l2(),
            Algorithm::GeneralizedForwardBackward,
        ),
    ] {
        let solution = problem.solve()?;
        assert_eq!(
            (solution.method(), solution.summary().status(), solution.x().len()),
            (expected, Status::Converged, size)
        );
        assert!(solution.reason().contains("linear"));
    }
    Ok(())
}

#[test]
fn infeasible_and_unbounded_problems_never_converge() -> Result<()> {
    let (start, positive) = ([0.5; 2], Function::within(&[0.0], &[f64::INFINITY])?);
    for problem in [
        Function::l2_ball(1.0)? + Function::half_space(&[1.0, 0.0], -1.001)?,
        Function::squared_l2()
            + positive.clone()
            + Function::point(&[-1.0])?.at(&Linear::dense(&array![[1.0, 1.0]])?),
        Function::linear(&[-1.0, 0.5])? + positive,
        Function::linear(&[1.01, 0.0])? + Function::l1(),
        Function::log_barrier().into(),
    ] {
        for (&algorithm, acceleration) in Algorithm::ALL
            .iter()
            .flat_map(|algorithm| [(algorithm, None), (algorithm, Some(Acceleration::Anderson(5)))])
        {
            let problem = acceleration
                .into_iter()
                .fold(problem.clone().start_from(&start).method(algorithm), Problem::acceleration);
            if let Ok(solution) = problem.solve_with(Driver::new().max_iterations(3000)) {
                assert_ne!(
                    solution.summary().status(),
                    Status::Converged,
                    "{solution:?} at {:?}",
                    solution.x()
                );
            }
        }
    }
    Ok(())
}

#[test]
fn scaling_the_data_changes_nothing_but_the_scale() -> Result<()> {
    let (map, target) = (Linear::dense(&matrix::<f64>(1, 12, 8))?, gaussian::<f64>(2, 12));
    let solve = |scale: f64| {
        (Function::l1().translate(&times(scale, &target))?.at(&map) + Function::l2()).solve()
    };
    let plain = solve(1.0)?;
    for scale in [1e-8, 1e8] {
        let scaled = solve(scale)?;
        assert_eq!(scaled.summary().status(), Status::Converged);
        assert!((scaled.objective() / scale / plain.objective() - 1.0).abs() < 2e-6);
    }
    Ok(())
}

#[test]
fn mismatched_problems_are_typed_errors() {
    let three = Function::linear(&[1.0; 3]).unwrap();
    assert!(matches!(
        (three.clone() + Function::linear(&[1.0; 2]).unwrap()).solve(),
        Err(Error::Shape(_))
    ));
    assert!(matches!(three.at(&Linear::identity(2)).solve(), Err(Error::Shape(_))));
    assert!(matches!(Problem::from(Function::<f64>::l1()).solve(), Err(Error::Shape(_))));
    assert!(matches!(
        Problem::from(three).start_from(&[0.0, f64::NAN, 0.0]).solve(),
        Err(Error::InvalidValue { .. })
    ));
}
