//! The solver in absurd units, which may make it slow but never wrong.

use super::*;
use crate::functions::Function;
use crate::linear::Linear;
use crate::numeric::random;
use ndarray::{Array2, array};

struct Known {
    problem: Problem<f64>,
    status: Status,
    optimum: f64,
}

fn problems() -> Result<Vec<Known>> {
    let solved = |problem, optimum| Known { problem, status: Status::Converged, optimum };
    let rises = Function::within(&[0.0], &[f64::INFINITY])?.at(&Linear::gradient(&[3])?);
    let row = |a, b| Linear::dense(&array![[a, b]]);
    let at_least = |low| Function::within(&[low], &[f64::INFINITY]);

    // The least ½‖x‖² along a chain that halves from one is ½ Σ 4⁻ᵏ.
    let halving = Array2::from_shape_fn((20, 20), |(row, column)| match row.wrapping_sub(column) {
        0 => 1.0,
        1 => -0.5,
        _ => 0.0,
    });
    let first: Vec<_> = (0..20).map(|row| f64::from(row == 0)).collect();
    let chain = Function::squared_l2() + Function::point(&first)?.at(&Linear::dense(&halving)?);

    let contradiction =
        at_least(1.0)?.at(&row(1.0, 2.0)?) + at_least(-0.999)?.at(&row(-1.0, -2.0)?);
    let descent = Function::linear(&[-1.0, 0.5])? + at_least(1.0)?.at(&row(-1.0, 1.0)?);
    Ok(vec![
        solved(Function::squared_l2().translate(&[1e6, 1e6 + 2.0, 1e6 + 1.0])? + rises, 0.25),
        solved(chain, 2.0 / 3.0),
        solved(Function::linear(&[3.0, 4.0])? + Function::l2_ball(2.0)?, -10.0),
        solved(Function::l1().translate(&[3.0, -0.25])? + Function::squared_l2(), 2.53125),
        Known {
            problem: Function::squared_l2() + contradiction,
            status: Status::Infeasible,
            optimum: f64::INFINITY,
        },
        Known { problem: descent, status: Status::Unbounded, optimum: f64::NEG_INFINITY },
    ])
}

#[test]
fn absurd_units_give_no_false_status_and_no_false_bound() -> Result<()> {
    let mut random = random::seeded(1);
    for (number, Known { problem, status, optimum }) in problems()?.into_iter().enumerate() {
        let methods = [Algorithm::Auto, Algorithm::Admm, Algorithm::Pdhg];
        for (method, decades) in methods
            .into_iter()
            .flat_map(|own| [0.0, 2.0, 6.0, 6.0, 15.0, 15.0].map(|decades| (own, decades)))
        {
            let problem = problem.clone().method(method);
            let size = problem.size()?;
            let forms = Forms::new(&problem.terms, size, method == Algorithm::Auto)?;
            let mut instance = instance(&problem, &forms, size, Precision::F64)?;

            let mut factors = |count: usize| {
                random::gaussian::<f64>(&mut random, count)
                    .into_iter()
                    .map(|own| 10f64.powf(decades * own))
            };
            let units = &mut instance.units;
            units.objective *= factors(1).sum::<f64>();
            units.columns.iter_mut().zip(factors(size)).for_each(|(unit, factor)| *unit *= factor);
            for piece in &instance.judge.pieces {
                let count = if piece.is_separable() { piece.span.len() } else { 1 };
                let own: Vec<_> = factors(count).collect();
                let rows = units.rows[piece.span.clone()].iter_mut();
                rows.zip(own.iter().cycle()).for_each(|(unit, factor)| *unit *= factor);
            }

            let driver = Driver::new().max_iterations(1500);
            let found = iterate(&problem, &forms, &instance, driver, Instant::now())?;
            let context = format!("problem {number}, {decades} decades: {found:?}");
            let ending = found.summary.status();
            let has_verdict =
                matches!(ending, Status::Converged | Status::Infeasible | Status::Unbounded);
            assert!(!has_verdict || ending == status, "{context}");
            assert!(has_verdict || decades > 0.0 || method != Algorithm::Auto, "{context}");
            assert!(found.gap().is_none_or(|gap| found.objective - gap <= optimum), "{context}");
            let error = (found.objective / optimum - 1.0).abs();
            assert!(ending != Status::Converged || error <= 2e-6, "{context}");
        }
    }
    Ok(())
}
