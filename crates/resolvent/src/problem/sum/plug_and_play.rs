//! A sum with a denoiser in the place of a prox. There is no objective, and so nothing to prove.

use crate::engine::{Driver, Relaxation};
use crate::error::{Error, Result};
use crate::numeric::vector::{add, distance, norm, zeros};
use crate::problem::{Algorithm, Problem, Solution};
use std::time::Instant;

pub(super) const REASON: &str = "a denoiser stands in for a prox, so the step is fixed to its strength; there is no \
     objective and no gap, and the run ends when the iterate stops changing";
/// On the relative residual. A denoiser is seldom steadier.
const DEFAULT_TOLERANCE: f64 = 1e-4;

/// The step of the problem's denoisers, if it has any.
pub(super) fn fixed_step(problem: &Problem<f64>) -> Result<Option<f64>> {
    let mut steps = problem.terms.iter().filter_map(|term| term.function.properties().fixed_step);
    let Some(step) = steps.next() else { return Ok(None) };
    let is_admm = matches!(problem.algorithm, Algorithm::Auto | Algorithm::Admm);
    if !is_admm || steps.chain(problem.step_size).any(|other| other != step) {
        return Err(Error::Unsupported(format!(
            "a denoiser needs the method admm, with its own step {step} for all terms"
        )));
    }
    Ok(Some(step))
}

pub(super) fn solve(
    problem: &Problem<f64>,
    step: f64,
    driver: Driver<'_>,
    start: Instant,
) -> Result<Solution<f64>> {
    let mut running = problem.clone().method(Algorithm::Admm).step_size(step).launch()?;
    let tolerance = driver.chosen_tolerance().unwrap_or(DEFAULT_TOLERANCE);
    // Over-relaxation needs a firmly nonexpansive prox.
    let summary = driver
        .tolerance(tolerance)
        .or_relaxation(Relaxation::constant(1.0))
        .run_since(start, &mut running)?;

    let x = running.iteration.x().to_vec();
    let duals = running.duals()?;
    let mut residual = zeros(x.len());
    let mut misses = Vec::new();
    for (term, dual) in problem.terms.iter().zip(&duals) {
        let term = term.unfolded()?;
        let map = term.map_or_identity(x.len());
        add(&mut residual, 1.0, &map.transpose().times(dual)?);
        let image = map.times(&x)?;
        let mut input = image.clone();
        add(&mut input, step, dual);
        misses.push(distance(&term.function.prox(&input, step)?, &image));
    }
    Ok(Solution {
        objective: f64::NAN,
        primal_residual: norm(&misses),
        dual_residual: norm(&residual),
        violation: f64::NAN,
        x,
        duals,
        ray: None,
        summary,
        algorithm: Algorithm::Admm,
        reason: REASON.into(),
        precision: crate::numeric::Precision::F64,
        memory: problem.memory.clone(),
    })
}
