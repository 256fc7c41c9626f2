//! The solve of a sum of terms, in `f64` whatever the user's type.

mod certifier;
mod fall;
mod hints;
mod instance;
mod phase_one;
mod plan;
mod plug_and_play;
mod rewrite;
mod route;
mod stepper;
mod terms;
mod tuned;
mod units;

use super::solver::Solver;
use super::{Algorithm, Explanation, Problem, Ray, Solution, Term};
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
use tuned::Tuned;
use units::Anchor;

const DEFAULT_TOLERANCE: f64 = 1e-6;
const SINGLE_TOLERANCE: f64 = 1e-4;
/// A thread is worth as much for this many operations of a product as for one sample of a model.
const OPERATIONS_PER_SAMPLE: usize = 40;
/// For each unknown and each row: the iteration's vectors, and those of a proof.
const BYTES_PER_VALUE: f64 = 110.0;
/// An automatic solve passes over a start this many times the problem's own size. It tells nothing, and the
/// part of it that no term sees would stay, with its rounding.
const FARTHEST_START: f64 = 1e4;

// The solve that decides between two sets of units.
const PILOT_TOLERANCE: f64 = 1e-3;
const PILOT_STEPS: usize = 200;
/// A start within this factor of the tolerance is finished by a method that keeps its duals.
const NEARLY_SOLVED: f64 = 10.0;

fn default_tolerance(given: Precision) -> f64 {
    if given == Precision::F32 { SINGLE_TOLERANCE } else { DEFAULT_TOLERANCE }
}

/// The tuned route that the problem and its options allow, if any.
fn tuned<'a>(problem: &Problem<f64>, forms: &'a Forms, size: usize) -> Option<Tuned<'a>> {
    let is_free = problem.step_size.is_none() && problem.acceleration.is_none();
    let may_be_tuned = matches!(problem.algorithm, Algorithm::Auto | Algorithm::ProximalNewton);
    if !is_free || !may_be_tuned || forms.hidden.iter().any(Option::is_some) {
        return None;
    }
    let tuned = Tuned::recognize(&forms.defined, size)?;
    let is_wanted = if problem.algorithm == Algorithm::Auto {
        tuned.pays()
    } else {
        tuned.algorithm() == problem.algorithm
    };
    is_wanted.then_some(tuned)
}

pub(super) fn explain(problem: &Problem<f64>, given: Precision) -> Result<Explanation> {
    let size = problem.size()?;
    let problem = &without_empty_terms(problem)?;
    let forms = Forms::new(&problem.terms, size, problem.algorithm == Algorithm::Auto)?;
    let hints = hints::hints(&forms.defined, size);
    if plug_and_play::fixed_step(problem)?.is_some() {
        return Ok(Explanation {
            method: Algorithm::Admm,
            reason: plug_and_play::REASON.into(),
            expects_gap: false,
            hints,
        });
    }
    if let Some(tuned) = tuned(problem, &forms, size) {
        return Ok(Explanation {
            method: tuned.algorithm(),
            reason: tuned.reason().into(),
            expects_gap: true,
            hints,
        });
    }

    let instance = Instance::new(
        &forms.defined,
        size,
        forms.rounding(given)?,
        Anchor::Small,
        &problem.memory,
    )?;
    let (domains, are_plain) = forms.domains(size)?;
    let expects_gap = are_plain && Certifier::new(&instance, domains)?.0.has_conjugates;
    let (method, reason) =
        Plan::new(problem, &forms, &instance, false, default_tolerance(given))?.method();
    Ok(Explanation { method, reason, expects_gap, hints })
}

/// A term with no rows says nothing.
fn has_rows(term: &Term<f64>) -> bool {
    term.map.as_ref().is_none_or(|map| map.rows() > 0)
}

fn without_empty_terms(problem: &Problem<f64>) -> Result<Problem<f64>> {
    let mut kept = problem.clone();
    kept.terms.retain(has_rows);
    if kept.terms.is_empty() {
        kept.terms.push(Term { function: crate::functions::Function::zero(), map: None });
    }
    if let Some(duals) = &mut kept.start_duals {
        require_length("the list of duals", duals.len(), problem.terms.len())?;
        duals.retain(|dual| !dual.is_empty());
    }
    Ok(kept)
}

/// `given` is the type in which the user wrote the problem.
pub(super) fn solve(
    problem: &Problem<f64>,
    given: Precision,
    driver: Driver<'_>,
) -> Result<Solution<f64>> {
    let start = Instant::now();
    let size = problem.size()?;
    let mut work = 0;
    let mut values = size as f64;
    for term in &problem.terms {
        let map = term.unfolded()?.map_or_identity(size);
        values += map.rows() as f64;
        work += map.cost() / OPERATIONS_PER_SAMPLE + map.rows() / 2;
    }

    crate::memory::require(BYTES_PER_VALUE * values, "make the problem smaller")?;
    let kept = without_empty_terms(problem)?;
    let mut solution =
        with_threads(driver.thread_limit()?, work, || dispatch(&kept, size, given, driver, start))?;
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

fn dispatch(
    problem: &Problem<f64>,
    size: usize,
    given: Precision,
    driver: Driver<'_>,
    start: Instant,
) -> Result<Solution<f64>> {
    if let Some(step) = plug_and_play::fixed_step(problem)? {
        return plug_and_play::solve(problem, step, driver, start);
    }
    let tolerance = driver.chosen_tolerance().unwrap_or(default_tolerance(given));
    let driver = driver.tolerance(tolerance);
    let forms = Forms::new(&problem.terms, size, problem.algorithm == Algorithm::Auto)?;
    if !driver.needs_splitting()
        && let Some(tuned) = tuned(problem, &forms, size)
    {
        let mut is_nearly_solved = false;
        if problem.start_duals.is_some() && tuned.drops_duals() {
            let trial = driver.for_trial().tolerance(tolerance).max_iterations(0);
            let proof = run(problem, size, given, trial, start)?.summary.certificate();
            is_nearly_solved =
                proof.is_some_and(|proof| proof.relative_gap() <= NEARLY_SOLVED * tolerance);
        }
        if !is_nearly_solved {
            return tuned.solve(problem, driver, start);
        }
    }
    run(problem, size, given, driver, start)
}

fn run(
    problem: &Problem<f64>,
    size: usize,
    given: Precision,
    driver: Driver<'_>,
    start: Instant,
) -> Result<Solution<f64>> {
    let forms = Forms::new(&problem.terms, size, problem.algorithm == Algorithm::Auto)?;
    let mut instance = Instance::new(
        &forms.defined,
        size,
        forms.rounding(given)?,
        Anchor::Small,
        &problem.memory,
    )?;
    if instance.units.is_ambiguous {
        // A short solve shows whether the large bounds are what holds the objective.
        let large =
            Instance::new(&forms.defined, size, instance.epsilon, Anchor::Large, &problem.memory)?;
        let pilot = driver.for_trial().tolerance(PILOT_TOLERANCE).max_iterations(PILOT_STEPS);
        let found = iterate(problem, &forms, &large, given, pilot, start)?;
        let has_large_objective = found.objective.abs() >= PILOT_TOLERANCE * large.units.objective;
        if found.summary.status() == Status::Converged && has_large_objective {
            instance = large;
        }
    }
    iterate(problem, &forms, &instance, given, driver, start)
}

fn iterate(
    problem: &Problem<f64>,
    forms: &Forms,
    instance: &Instance,
    given: Precision,
    driver: Driver<'_>,
    start: Instant,
) -> Result<Solution<f64>> {
    let size = instance.size;
    let (domains, are_plain) = forms.domains(size)?;
    let (certifier, best) = Certifier::new(instance, domains)?;

    let latest = starting_pair(problem, forms, instance)?;
    let tolerance = driver.chosen_tolerance().unwrap_or(default_tolerance(given));
    let plan = Plan::new(problem, forms, instance, driver.needs_splitting(), tolerance)?;
    let choice = plan.choose(&latest)?;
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
        fall: None,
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
        precision: route.choice.precision,
        memory: problem.memory.clone(),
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
