//! The solve of a sum of terms, in `f64` whatever the user's type.

mod certifier;
mod instance;
mod plan;
mod route;
mod stepper;
mod terms;
mod units;

use super::solver::Solver;
use super::{Algorithm, Problem, Ray, Solution, Term};
use crate::engine::{Driver, Status};
use crate::error::{Result, require_finite, require_length};
use crate::numeric::Precision;
use crate::numeric::parallel::with_threads;
use certifier::{Certifier, Pair};
use instance::Instance;
use ndarray::aview1;
use plan::Plan;
use route::{History, SumRoute};
use std::time::Instant;
use stepper::Lift;
use terms::Forms;

const DEFAULT_TOLERANCE: f64 = 1e-6;
const SINGLE_TOLERANCE: f64 = 1e-4;
/// A thread is worth as much for this many operations of a product as for one sample of a model.
const OPERATIONS_PER_SAMPLE: usize = 40;
/// An automatic solve passes over a start this many times the problem's own size. It tells nothing, and the
/// part of it that no term sees would stay, with its rounding.
const FARTHEST_START: f64 = 1e4;

/// `given` is the type in which the user wrote the problem.
pub(super) fn solve(
    problem: &Problem<f64>,
    given: Precision,
    driver: Driver<'_>,
) -> Result<Solution<f64>> {
    let start = Instant::now();
    let size = problem.size()?;
    let mut work = 0;
    for term in &problem.terms {
        let map = term.unfolded()?.map_or_identity(size);
        work += map.cost() / OPERATIONS_PER_SAMPLE + map.rows() / 4;
    }

    // A term with no rows says nothing.
    let has_rows = |term: &Term<f64>| term.map.as_ref().is_none_or(|map| map.rows() > 0);
    let mut kept = problem.clone();
    kept.terms.retain(has_rows);
    if kept.terms.is_empty() {
        kept.terms.push(Term { function: crate::functions::Function::zero(), map: None });
    }
    if let Some(duals) = &mut kept.start_duals {
        require_length("the list of duals", duals.len(), problem.terms.len())?;
        duals.retain(|dual| !dual.is_empty());
    }

    let mut solution =
        with_threads(driver.thread_limit()?, work, || run(&kept, size, given, driver, start))?;
    let restore =
        |duals: &mut Vec<Vec<f64>>| {
            let mut own = std::mem::take(duals).into_iter();
            duals.extend(problem.terms.iter().map(|term| {
                if has_rows(term) { own.next().unwrap_or_default() } else { Vec::new() }
            }));
        };
    restore(&mut solution.duals);
    if let Some(Ray::Infeasible(duals)) = &mut solution.ray {
        restore(duals);
    }
    Ok(solution)
}

fn run(
    problem: &Problem<f64>,
    size: usize,
    given: Precision,
    driver: Driver<'_>,
    start: Instant,
) -> Result<Solution<f64>> {
    let forms = Forms::new(&problem.terms, size, problem.algorithm == Algorithm::Auto)?;
    let instance = Instance::new(&forms.defined, size, forms.rounding(given)?)?;
    let (domains, are_plain) = forms.domains(size)?;
    let (certifier, best) = Certifier::new(&instance, domains)?;

    let latest = starting_pair(problem, &forms, &instance)?;
    let plan = Plan {
        problem,
        forms: &forms,
        instance: &instance,
        needs_splitting: driver.needs_splitting(),
    };
    let choice = plan.choose(&latest)?;
    let tolerance = driver.chosen_tolerance().unwrap_or(if given == Precision::F32 {
        SINGLE_TOLERANCE
    } else {
        DEFAULT_TOLERANCE
    });
    let expects_gap = are_plain && certifier.has_conjugates;
    let is_warm = problem.start_duals.is_some();
    let route = SumRoute {
        plan,
        choice,
        certifier,
        tolerance,
        expects_gap,
        is_warm,
        latest,
        findings: History::default(),
    };

    let trial = driver.for_trial();
    let mut solver = Solver::new(route, best);
    let mut summary = driver.run_since(start, &mut solver)?;
    let Solver { mut route, best, .. } = solver;
    let returns_best = route.returns_best(&best);
    let objective = if returns_best { best.objective() } else { route.findings.objective };
    let pair = route.result(best);
    route.certifier.observe(&pair.x, &pair.y);
    let conditions = route.certifier.conditions(&pair.x, &pair.y)?;

    let mut ray = route.findings.ray.take().filter(|(status, _)| *status == summary.status());
    if summary.status() == Status::Unbounded
        && !route.findings.has_been_feasible
        && conditions.infeasibility > tolerance
    {
        // A ray proves nothing without a feasible point.
        let terms = forms
            .defined
            .iter()
            .map(|term| Term { function: domain_of(term, size), map: term.map.clone() })
            .collect();
        let feasibility = Problem {
            terms,
            start: None,
            start_duals: None,
            algorithm: Algorithm::Auto,
            step_size: None,
            ..problem.clone()
        };
        let found = run(&feasibility, size, Precision::F64, trial.tolerance(tolerance), start)?;
        if found.summary.status() != Status::Converged {
            summary.set_status(found.summary.status());
            ray = if let Some(Ray::Infeasible(duals)) = found.ray {
                Some((Status::Infeasible, duals.concat()))
            } else {
                None
            };
        }
    }

    let by_terms = |y: &[f64], may_be_plain: bool| {
        let own = |(index, term): (usize, &instance::Placed)| {
            let is_plain = may_be_plain && route.choice.stepper.took_as_plain(index);
            let map = if is_plain { Some(&term.map) } else { forms.hidden[index].as_ref() };
            map.map_or_else(
                || Ok(y[term.span.clone()].to_vec()),
                |map| map.transpose().times(&y[term.span.clone()]),
            )
        };
        instance.terms.iter().enumerate().map(own).collect::<Result<Vec<_>>>()
    };
    let ray = match ray {
        Some((Status::Infeasible, y)) => Some(Ray::Infeasible(by_terms(&y, false)?)),
        other => other.map(|(_, direction)| Ray::Unbounded(direction)),
    };
    summary.set_seconds(start.elapsed().as_secs_f64());
    Ok(Solution {
        duals: by_terms(&pair.y, true)?,
        x: pair.x,
        objective: if objective.is_finite() { objective } else { conditions.objective },
        primal_residual: conditions.primal_residual,
        dual_residual: conditions.dual_residual,
        violation: conditions.violation,
        ray,
        summary,
        algorithm: route.choice.algorithm,
        reason: route.choice.reason,
    })
}

/// The indicator of a term's domain, piece by piece.
fn domain_of(term: &Term<f64>, size: usize) -> crate::functions::Function<f64> {
    let pieces = term.function.pieces(term.map_or_identity(size).rows());
    let parts: Vec<_> = pieces.iter().map(|(piece, span)| (piece.domain(), span.len())).collect();
    if parts.len() == 1 {
        parts[0].0.clone()
    } else {
        crate::functions::Function::separable_sum(&parts).expect("the pieces fit")
    }
}

fn starting_pair(problem: &Problem<f64>, forms: &Forms, instance: &Instance) -> Result<Pair> {
    let mut pair = Pair { x: vec![0.0; instance.size], y: vec![0.0; instance.rows] };
    if let Some(x) = &problem.start {
        require_finite("starting point", &aview1(x))?;
        let is_far = instance.units.is_anchored && instance.units.level(x) > FARTHEST_START;
        if !(is_far && problem.algorithm == Algorithm::Auto && problem.start_duals.is_none()) {
            pair.x.copy_from_slice(x);
        }
    }

    let duals = problem.start_duals.iter().flatten();
    for ((dual, term), hidden) in duals.zip(&instance.terms).zip(&forms.hidden) {
        require_finite("starting dual", &aview1(dual))?;
        let y = &mut pair.y[term.span.clone()];
        match hidden {
            Some(map) if dual.len() == map.columns() => Lift::new(map)?.write(dual, y)?,
            None if dual.len() == y.len() => y.copy_from_slice(dual),
            // A method that took the term as one function of x has given Aᵀy.
            _ if dual.len() == instance.size => Lift::new(&term.map)?.write(dual, y)?,
            _ => {}
        }
    }
    Ok(pair)
}
