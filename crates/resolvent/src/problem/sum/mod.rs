//! The solve of a sum of terms, in `f64` whatever the user's type.

mod balance;
mod certifier;
mod conic;
mod fall;
mod formulation;
mod fusion;
mod hints;
mod instance;
mod pace;
mod plan;
mod plug_and_play;
mod polish;
mod rays;
mod rewrite;
mod route;
mod standing;
mod stepper;
mod terms;
#[cfg(test)]
mod tests;
mod tuned;
mod units;

use super::solver::Solver;
use super::{Algorithm, Explanation, Problem, Ray, Solution, Term};
use crate::engine::{Driver, Status};
use crate::error::{Error, Result, require_finite};
use crate::numeric::Precision;
use crate::numeric::parallel::with_threads;
use certifier::Certifier;
use formulation::Formulation;
use fusion::Fusion;
use instance::{Instance, NEAR, Pair};
use ndarray::aview1;
use plan::Plan;
use route::SumRoute;
use standing::{Ending, Goal, Standing};
use std::time::Instant;
use stepper::Lift;
use terms::Forms;
use tuned::Tuned;

const DEFAULT_TOLERANCE: f64 = 1e-6;
const SINGLE_TOLERANCE: f64 = 1e-4;
/// A thread is worth as much for this many operations of a product as for one sample of a model.
const OPERATIONS_PER_SAMPLE: usize = 40;
/// For each unknown and each row: the iteration's vectors, and those of a proof.
const BYTES_PER_VALUE: f64 = 110.0;
/// An automatic solve passes over a start this many times the problem's own size. It tells nothing, and the
/// part of it that no term sees would stay, with its rounding.
const FARTHEST_START: f64 = 1e4;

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
    // The tuned certifiers do not allow for a constant that cancels the objective.
    if problem.constant < 0.0 {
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
    let (_, problem) = &Fusion::new(problem, size)?;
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

    let instance = instance(problem, &forms, size, given)?;
    let formulation = Formulation::new(problem, &forms, &instance)?;
    let plan =
        Plan::new(formulation, &forms.domains(size)?, &Driver::new(), default_tolerance(given))?;
    let (method, reason) = match plan.preferred_interior()? {
        Some(choice) => (choice.algorithm, choice.reason),
        None => (plan.algorithm, plan.reason),
    };
    Ok(Explanation { method, reason, expects_gap: plan.expects_gap, hints })
}

fn instance(
    problem: &Problem<f64>,
    forms: &Forms,
    size: usize,
    given: Precision,
) -> Result<Instance> {
    Instance::new(&forms.defined, size, problem.constant, forms.rounding(given)?, &problem.memory)
}

/// `given` is the type in which the user wrote the problem.
pub(super) fn solve(
    problem: &Problem<f64>,
    given: Precision,
    driver: Driver<'_>,
) -> Result<Solution<f64>> {
    let start = Instant::now();
    let size = problem.size()?;
    if !problem.constant.is_finite() {
        return Err(Error::parameter("constant", format!("it is {}", problem.constant)));
    }
    let (fusion, problem) = Fusion::new(problem, size)?;
    let mut work = 0;
    let mut values = size as f64;
    for term in &problem.terms {
        let map = term.unfolded()?.map_or_identity(size);
        values += map.rows() as f64;
        work += map.cost() / OPERATIONS_PER_SAMPLE + map.rows() / 2;
    }

    crate::memory::require(BYTES_PER_VALUE * values, "make the problem smaller")?;
    let threads = driver.thread_limit()?;
    let mut solution =
        with_threads(threads, work, || dispatch(&problem, size, given, driver, start))?;
    solution.duals = fusion.split(solution.duals)?;
    if let Some(Ray::Infeasible(duals)) = &mut solution.ray {
        *duals = fusion.split(std::mem::take(duals))?;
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
        // A start that is nearly solved is finished by a method that keeps its duals.
        let mut is_nearly_solved = false;
        if problem.start_duals.is_some() && tuned.drops_duals() {
            let trial = driver.for_trial().tolerance(tolerance).max_iterations(0);
            let proof = run(problem, &forms, size, given, trial, start)?.summary.certificate();
            is_nearly_solved = proof.is_some_and(|proof| proof.relative_gap() <= NEAR * tolerance);
        }
        if !is_nearly_solved {
            return tuned.solve(problem, driver, start);
        }
    }
    run(problem, &forms, size, given, driver, start)
}

fn run(
    problem: &Problem<f64>,
    forms: &Forms,
    size: usize,
    given: Precision,
    driver: Driver<'_>,
    start: Instant,
) -> Result<Solution<f64>> {
    iterate(problem, forms, &instance(problem, forms, size, given)?, driver, start)
}

fn iterate(
    problem: &Problem<f64>,
    forms: &Forms,
    instance: &Instance,
    driver: Driver<'_>,
    start: Instant,
) -> Result<Solution<f64>> {
    let tolerance = driver.chosen_tolerance().unwrap_or(DEFAULT_TOLERANCE);
    let goal = Goal { tolerance, absolute_tolerance: driver.chosen_absolute_tolerance() };
    let domains = forms.domains(instance.size)?;
    let (certifier, best) = Certifier::new(instance, &domains.sets)?;
    let plan =
        Plan::new(Formulation::new(problem, forms, instance)?, &domains, &driver, tolerance)?;
    let standing = Standing::new(goal, starting_pair(problem, forms, instance)?);
    let mut solver = Solver::new(SumRoute::new(plan, certifier, standing)?, best);

    let trial = driver.for_trial().tolerance(tolerance);
    let mut summary = driver.run_since(start, &mut solver)?;
    let Solver { mut route, best, .. } = solver;
    let (mut pair, objective) = route.result(&best);
    let conditions = route.certifier.conditions(&mut pair)?;

    let by_terms = |y: &[f64], may_be_plain: bool| {
        let own = |(index, term): (usize, &instance::Placed)| {
            let is_plain = may_be_plain && route.choice.stepper.took_as_plain(index);
            match if is_plain { Some(&term.map) } else { forms.hidden[index].as_ref() } {
                Some(map) => map.transpose().times(&y[term.span.clone()]),
                None => Ok(y[term.span.clone()].to_vec()),
            }
        };
        instance.terms.iter().enumerate().map(own).collect::<Result<Vec<_>>>()
    };
    let mut ray = match route.standing.ending.take() {
        Some(Ending::Infeasible(y)) => Some(Ray::Infeasible(by_terms(&y, false)?)),
        Some(Ending::Unbounded(direction)) => Some(Ray::Unbounded(direction)),
        _ => None,
    };
    if summary.status() == Status::Unbounded && !route.standing.has_been_feasible {
        // A direction proves nothing without a feasible point.
        let found = find_feasible(problem, forms, instance.size, trial, start)?;
        if found.summary.status() == Status::Converged {
            pair.x = found.x;
        } else {
            summary.set_status(found.summary.status());
            ray = match found.ray {
                Some(Ray::Infeasible(duals)) => {
                    Some(Ray::Infeasible(by_terms(&duals.concat(), false)?))
                }
                _ => None,
            };
        }
    }

    summary.set_seconds(start.elapsed().as_secs_f64());
    Ok(Solution {
        duals: by_terms(&pair.multipliers.y, true)?,
        x: pair.x,
        objective: objective.unwrap_or(conditions.objective),
        primal_residual: conditions.primal_residual,
        dual_residual: conditions.dual_residual,
        violation: conditions.violation(),
        ray,
        summary,
        algorithm: route.choice.algorithm,
        reason: route.choice.reason,
        precision: route.choice.precision,
        memory: problem.memory.clone(),
    })
}

/// Solves for any point in all the terms' domains.
fn find_feasible(
    problem: &Problem<f64>,
    forms: &Forms,
    size: usize,
    driver: Driver<'_>,
    start: Instant,
) -> Result<Solution<f64>> {
    let mut terms = Vec::new();
    for term in &forms.defined {
        let function = terms::domain_of(&term.function, term.map_or_identity(size).rows())?;
        terms.push(Term { function, map: term.map.clone() });
    }
    let feasibility = Problem {
        terms,
        constant: 0.0,
        start: None,
        start_duals: None,
        algorithm: Algorithm::Auto,
        step_size: None,
        ..problem.clone()
    };
    let forms = Forms::new(&feasibility.terms, size, true)?;
    run(&feasibility, &forms, size, Precision::F64, driver, start)
}

fn starting_pair(problem: &Problem<f64>, forms: &Forms, instance: &Instance) -> Result<Pair> {
    let mut pair = instance.origin();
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
        let y = &mut pair.multipliers.y[term.span.clone()];
        match hidden {
            Some(map) if dual.len() == map.columns() => Lift::new(map)?.write(dual, y)?,
            None if dual.len() == y.len() => y.copy_from_slice(dual),
            // A method that took the term as one function of x has given Aᵀy.
            _ if dual.len() == instance.size => Lift::new(&term.map)?.write(dual, y)?,
            _ => {}
        }
    }
    pair.anchor_at_point();
    Ok(pair)
}
