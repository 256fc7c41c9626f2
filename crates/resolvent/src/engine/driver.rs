//! The one loop.

use super::stopping::Monitor;
use super::{
    CancelToken, Certificate, ErrorBudget, FixedPointMap, Progress, Relaxation, Status, Step,
    StoppingRule, Summary, Team,
};
use crate::error::{Error, Result, require_non_negative};
use std::ops::ControlFlow;
use std::time::{Duration, Instant};

type Observer<'a> = Box<dyn FnMut(&Progress) -> ControlFlow<()> + Send + 'a>;

/// Sees the map's [point](FixedPointMap::current_point) after each step.
pub(crate) type Watch<'a> = Box<dyn FnMut(Vec<f64>) -> Result<()> + Send + 'a>;

/// Runs a map until it converges or meets a limit. What is not set takes the map's default.
#[must_use]
pub struct Driver<'a> {
    tolerance: Option<f64>,
    absolute_tolerance: f64,
    rule: Option<StoppingRule>,
    max_iterations: usize,
    time_limit: Option<Duration>,
    relaxation: Option<Relaxation>,
    budget: Option<ErrorBudget>,
    certify_every: Option<usize>,
    checked: bool,
    tracing: bool,
    diagnoses: bool,
    threads: Option<usize>,
    cancel: CancelToken,
    /// Whether an observer has stopped a run.
    was_interrupted: bool,
    observers: Vec<Observer<'a>>,
    pub(crate) watch: Option<Watch<'a>>,
}

impl Default for Driver<'_> {
    fn default() -> Self {
        Self::new()
    }
}

impl<'a> Driver<'a> {
    /// A driver with a limit of 20,000 iterations and the map's defaults.
    pub fn new() -> Self {
        Self {
            tolerance: None,
            absolute_tolerance: 0.0,
            rule: None,
            max_iterations: 20_000,
            time_limit: None,
            relaxation: None,
            budget: None,
            certify_every: None,
            checked: true,
            tracing: false,
            diagnoses: false,
            threads: None,
            cancel: CancelToken::new(),
            was_interrupted: false,
            observers: Vec::new(),
            watch: None,
        }
    }

    /// Sets the value that the stopping rule must reach.
    pub fn tolerance(mut self, tolerance: f64) -> Self {
        self.tolerance = Some(tolerance);
        self
    }

    /// Also ends the run once the certified gap is at most this, in the objective's units. That suits
    /// an optimum at or near zero.
    pub fn absolute_tolerance(mut self, gap: f64) -> Self {
        self.absolute_tolerance = gap;
        self
    }

    /// Sets what is compared with the tolerance.
    pub fn stopping_rule(mut self, rule: StoppingRule) -> Self {
        self.rule = Some(rule);
        self
    }

    /// Limits the number of steps.
    pub fn max_iterations(mut self, limit: usize) -> Self {
        self.max_iterations = limit;
        self
    }

    /// Limits the time. The step under way and a last certificate come on top.
    pub fn time_limit(mut self, limit: Duration) -> Self {
        self.time_limit = Some(limit);
        self
    }

    /// Sets the relaxation schedule.
    pub fn relaxation(mut self, relaxation: Relaxation) -> Self {
        self.relaxation = Some(relaxation);
        self
    }

    /// Sets the errors that an inexact map may make.
    pub fn error_budget(mut self, budget: ErrorBudget) -> Self {
        self.budget = Some(budget);
        self
    }

    /// Asks for a certificate every `interval` steps, besides those that the map asks for.
    pub fn certify_every(mut self, interval: usize) -> Self {
        self.certify_every = Some(interval.max(1));
        self
    }

    /// With `false`, accepts parameters outside the convergence conditions, for research.
    pub fn check_conditions(mut self, checked: bool) -> Self {
        self.checked = checked;
        self
    }

    /// With `true`, keeps every step's [`Progress`] in the [`Summary`].
    pub fn trace(mut self, tracing: bool) -> Self {
        self.tracing = tracing;
        self
    }

    /// With `true`, an [`Iteration`](super::Iteration) keeps its ergodic averages, and reports its
    /// termination criteria and what the [bounds](super::rates::EstimatedBounds) need. That costs
    /// time and memory. The models' tuned maps have none of these.
    pub fn diagnostics(mut self, diagnoses: bool) -> Self {
        self.diagnoses = diagnoses;
        self
    }

    /// Limits the threads of a solve. The default is one for each core, and fewer for a
    /// small problem. The result does not depend on it.
    pub fn threads(mut self, threads: usize) -> Self {
        self.threads = Some(threads);
        self
    }

    /// Lets `token` interrupt the run.
    pub fn cancel_token(mut self, token: CancelToken) -> Self {
        self.cancel = token;
        self
    }

    /// Calls `observer` after every step. It interrupts the run by returning `Break`.
    pub fn observer(
        mut self,
        observer: impl FnMut(&Progress) -> ControlFlow<()> + Send + 'a,
    ) -> Self {
        self.observers.push(Box::new(observer));
        self
    }

    /// Iterates `map`, which is left holding the solution.
    ///
    /// # Errors
    /// If a setting is invalid or outside the convergence condition, or if the map fails.
    pub fn run(self, map: &mut (impl FixedPointMap + ?Sized)) -> Result<Summary> {
        self.run_since(Instant::now(), map)
    }

    /// A copy with the same settings, limits and cancel token, for one of several runs.
    #[doc(hidden)]
    pub fn without_observers(&self) -> Driver<'static> {
        Driver {
            cancel: self.cancel.clone(),
            relaxation: self.relaxation.clone(),
            observers: Vec::new(),
            watch: None,
            ..*self
        }
    }

    pub(crate) fn or_relaxation(mut self, relaxation: Relaxation) -> Self {
        self.relaxation.get_or_insert(relaxation);
        self
    }

    /// Passes the points that are watched through `convert`.
    pub(crate) fn converting(mut self, convert: impl Fn(Vec<f64>) -> Vec<f64> + Send + 'a) -> Self {
        if let Some(mut watch) = self.watch.take() {
            self.watch = Some(Box::new(move |point| watch(convert(point))));
        }
        self
    }

    pub(crate) fn chosen_tolerance(&self) -> Option<f64> {
        self.tolerance
    }

    pub(crate) fn chosen_absolute_tolerance(&self) -> f64 {
        self.absolute_tolerance
    }

    pub(crate) fn most_iterations(&self) -> usize {
        self.max_iterations
    }

    /// Whether it looks at the map's point, or asks for its certificate, before the end.
    pub(crate) fn inspects_steps(&self) -> bool {
        self.watch.is_some() || self.certify_every.is_some()
    }

    /// A driver for the trial solves that choose a weight. It shares only the ways to be stopped.
    pub(crate) fn for_trial(&self) -> Driver<'static> {
        Driver { time_limit: self.time_limit, cancel: self.cancel.clone(), ..Driver::new() }
    }

    /// Whether the run is cancelled or out of time.
    pub(crate) fn is_spent(&self, start: Instant, team: &Team) -> bool {
        self.limit_since(start, team).is_some()
    }

    /// Which of the two it is.
    pub(crate) fn limit_since(&self, start: Instant, team: &Team) -> Option<Status> {
        self.for_trial().limit_reached(start, 0, team)
    }

    /// This driver, for a few last steps that no clock and no interruption stops.
    pub(crate) fn for_grace(self, steps: usize) -> Self {
        Self { time_limit: None, cancel: CancelToken::new(), ..self }.max_iterations(steps)
    }

    /// Whether a setting has a meaning only for a plain fixed-point iteration.
    pub(crate) fn needs_splitting(&self) -> bool {
        self.relaxation.is_some()
            || self.budget.is_some()
            || self.diagnoses
            || matches!(
                self.rule,
                Some(
                    StoppingRule::RelativeResidual
                        | StoppingRule::AbsoluteResidual
                        | StoppingRule::Stationarity
                )
            )
    }

    pub(crate) fn has_error_budget(&self) -> bool {
        self.budget.is_some()
    }

    pub(crate) fn thread_limit(&self) -> Result<Option<usize>> {
        match self.threads {
            Some(0) => Err(Error::parameter("number of threads", "it must be at least 1")),
            threads => Ok(threads),
        }
    }

    /// As [`Self::run`], with the clock started earlier so that it counts a model's set-up.
    pub(crate) fn run_since(
        mut self,
        start: Instant,
        map: &mut (impl FixedPointMap + ?Sized),
    ) -> Result<Summary> {
        self.run_one(start, map)
    }

    /// Runs one of several maps that share the clock and the observers. An interruption ends the
    /// later runs too, at their starting points.
    pub(crate) fn run_one(
        &mut self,
        start: Instant,
        map: &mut (impl FixedPointMap + ?Sized),
    ) -> Result<Summary> {
        let tolerance = require_non_negative(
            "tolerance",
            self.tolerance.unwrap_or_else(|| map.default_tolerance()),
        )?;
        let budget = self.budget.unwrap_or_else(|| map.default_error_budget());
        budget.validate(self.checked)?;
        let relaxation = self.relaxation.clone().unwrap_or_else(|| map.default_relaxation());
        let rule = self.rule.unwrap_or_else(|| map.default_stopping_rule());
        if rule == StoppingRule::ZeroOptimum {
            return Err(Error::parameter("stopping rule", "a zero optimum cannot be asked for"));
        }
        let absolute = require_non_negative("absolute tolerance", self.absolute_tolerance)?;
        let mut monitor = Monitor::new(rule, map.default_stopping_rule(), tolerance)
            .with_absolute_tolerance(absolute);
        // A gap rule needs certificates even from a map that never asks for one.
        let needs_gap = matches!(rule, StoppingRule::RelativeGap | StoppingRule::AbsoluteGap);
        if needs_gap && map.default_stopping_rule() != rule {
            self.certify_every.get_or_insert(10);
        }

        let mut trace = Vec::new();
        let team = map.team();
        let mut iteration = 0;
        let mut latest: Option<Progress> = None;
        let mut verdict = None;
        let (status, certificate) = loop {
            let limit = self.limit_reached(start, iteration, &team);
            let due = self.certify_every.is_some_and(|interval| iteration % interval == 0);
            let mut certificate = None;
            if verdict.or(limit).is_some() || due || map.wants_certificate(tolerance) {
                certificate = certify(map, tolerance)?;
                if certificate.is_none() && needs_gap {
                    return Err(Error::parameter("stopping rule", "this map gives no gap"));
                }
            }
            verdict = certificate
                .and_then(|proof| monitor.judge_certificate(iteration, &proof))
                .or(verdict)
                .or(limit);
            if let Some(progress) = latest {
                let progress =
                    Progress { certificate, seconds: start.elapsed().as_secs_f64(), ..progress };
                trace.extend(self.tracing.then_some(progress));
                if team.any(self.notify(&progress).is_break()) && verdict.is_none() {
                    verdict = Some(Status::Interrupted);
                    self.was_interrupted = true;
                    if certificate.is_none() {
                        certificate = certify(map, tolerance)?;
                    }
                }
            }
            if let Some(status) = verdict {
                break (status, certificate);
            }

            map.prepare(self.checked)?;
            let step = Step {
                index: iteration,
                relaxation: relaxation.at(iteration, map.averagedness(), self.checked)?,
                accuracy: budget.at(iteration, monitor.residuals()),
                tolerance,
                diagnoses: self.diagnoses,
                threads: self.threads,
            };
            let report = map.step(&step)?;
            if let Some(watch) = &mut self.watch {
                watch(map.current_point()?)?;
            }
            iteration += 1;
            verdict = monitor.judge_step(iteration, &report);
            latest = Some(Progress {
                iteration,
                seconds: 0.0,
                residual: report.residual,
                relaxation: step.relaxation,
                allowed_error: step.accuracy,
                error: report.error,
                certificate: None,
                estimated_gap: report.estimated_gap,
                estimated_error: report.estimated_error,
                stationarity: report.stationarity,
                ergodic_residual: report.ergodic_residual,
                criterion: report.criterion,
                stretch: report.stretch,
                tolerance,
            });
        };
        Ok(Summary {
            status,
            rule: monitor.deciding_rule(),
            tolerance,
            iterations: iteration,
            seconds: start.elapsed().as_secs_f64(),
            residual: latest.map(|progress| progress.residual),
            certificate,
            trace,
        })
    }

    /// A limit that one process meets stops all.
    fn limit_reached(&self, start: Instant, iteration: usize, team: &Team) -> Option<Status> {
        let limits = [
            (Status::Interrupted, self.was_interrupted || self.cancel.is_cancelled()),
            (Status::MaxIterations, iteration >= self.max_iterations),
            (Status::TimeLimit, self.time_limit.is_some_and(|limit| start.elapsed() >= limit)),
        ];
        let votes = team.totals(limits.map(|(_, is_met)| is_met.into()));
        votes.iter().position(|&votes| votes > 0.0).map(|index| limits[index].0)
    }

    /// Every observer sees every step, also the one in which another stops the run.
    fn notify(&mut self, progress: &Progress) -> ControlFlow<()> {
        let mut flow = ControlFlow::Continue(());
        for observer in &mut self.observers {
            if observer(progress).is_break() {
                flow = ControlFlow::Break(());
            }
        }
        flow
    }
}

fn certify(map: &mut (impl FixedPointMap + ?Sized), tolerance: f64) -> Result<Option<Certificate>> {
    let certificate = map.certify(tolerance)?;
    if let Some(certificate) = &certificate {
        certificate.require_consistent()?;
    }
    Ok(certificate)
}
