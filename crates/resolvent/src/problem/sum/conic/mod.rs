//! A sum of terms as a conic program for Clarabel.
//!
//! Clarabel's accuracy is relative to the norms of its data, which an offset or a heavy weight makes useless. So
//! if the judge is not satisfied, a further *round* solves for the step from the last point, in units that
//! the last outcome suggests. If such rounds fail, they begin again from the last point, in the data's units.

mod lift;
mod program;

use super::instance::{Instance, Pair};
use super::stepper::{Rays, Stepper};
use crate::engine::{Driver, FixedPointMap, Relaxation, Step, StepReport};
use crate::error::Result;
use crate::kernels::interior_point::{Claim, InteriorPoint, Outcome, Progress};
use crate::numeric::vector::norm;
use crate::problem::timing::Proof;
use program::{Conic, Scaling};

/// Steps near a solution are cheap digits, so a round aims at this share of the tolerance, down to a limit.
const AIM: f64 = 1e-3;
const FINEST_AIM: f64 = 1e-10;
/// A round ends after so many steps that have not halved its error, or a fifth as many once it has half its digits.
const PATIENCE: usize = 25;
/// The rounds from each of the two beginnings.
const ROUNDS: usize = 3;
/// For each unknown and each row, and for each ten entries. Clarabel aborts if it runs out.
const BYTES_PER_VALUE: f64 = 2000.0;

/// What the driver will ask of a run.
#[derive(Clone, Copy)]
pub(super) struct Demands {
    most_steps: usize,
    /// Whether it looks at the iterates on the way.
    inspects: bool,
}

impl Demands {
    pub fn of(driver: &Driver<'_>) -> Self {
        Self { most_steps: driver.most_iterations(), inspects: driver.inspects_steps() }
    }
}

pub(super) struct Interior<'a> {
    instance: &'a Instance,
    demands: Demands,
    conic: Conic<'a>,
    scaling: Scaling,
    phase: Phase,
    /// Counted from zero, over all beginnings.
    round: usize,
    least_residual: f64,
}

enum Phase {
    Ready,
    Running(InteriorPoint),
    /// With the outcome in the user's units, unless Clarabel has failed.
    Ended(Option<Outcome>),
}

/// When a round ends.
struct StoppingRule {
    aim: f64,
    /// The objective's, in the program's units.
    constant: f64,
    most_steps: usize,
    /// The error when it last halved, and the step then.
    milestone: f64,
    last_progress: usize,
}

impl StoppingRule {
    fn stops(&mut self, progress: Progress) -> bool {
        let objective = (self.constant + progress.objective).abs();
        let is_solved =
            progress.residual <= self.aim && progress.gap <= self.aim * objective.max(AIM);

        let error = error_of(progress);
        if 2.0 * error < self.milestone {
            (self.milestone, self.last_progress) = (error, progress.steps);
        }
        let patience = if self.milestone <= self.aim.sqrt() { PATIENCE / 5 } else { PATIENCE };
        is_solved || progress.steps >= self.most_steps.min(self.last_progress + patience)
    }
}

fn error_of(progress: Progress) -> f64 {
    progress.residual.max(progress.gap / progress.objective.abs().max(1.0))
}

impl<'a> Interior<'a> {
    /// `None` unless every piece has a conic form, the factor is cheap, and the program fits the memory.
    pub fn new(instance: &'a Instance, demands: Demands) -> Result<Option<Self>> {
        let Some(entries) = instance.entries() else { return Ok(None) };
        let values = instance.size + instance.rows + entries.values.len() / 10;
        if crate::memory::require(BYTES_PER_VALUE * values as f64, "use another method").is_err() {
            return Ok(None);
        }

        let conic = Conic::new(instance, vec![0.0; instance.size])?;
        Ok(conic.map(|conic| Self {
            instance,
            demands,
            scaling: conic.own_units(),
            conic,
            phase: Phase::Ready,
            round: 0,
            least_residual: 1.0,
        }))
    }

    /// The last round's outcome, if it is a point that another round can start from.
    fn point(&self) -> Option<&Outcome> {
        let Phase::Ended(Some(outcome)) = &self.phase else { return None };
        let is_finite = (norm(&outcome.x) + norm(&outcome.duals)).is_finite();
        (outcome.claim == Claim::Point && is_finite).then_some(outcome)
    }

    fn next_round(&self) -> usize {
        if self.point().is_some() {
            self.round + 1
        } else {
            (self.round + 1).next_multiple_of(ROUNDS)
        }
    }

    fn prepare_round(&mut self) -> Result<()> {
        let round = self.next_round();
        let mut centre = self.conic.centre.clone();
        if let Some(outcome) = self.point() {
            self.conic.write(outcome, &mut centre, &mut vec![0.0; self.instance.rows])?;
            self.scaling = self.conic.refined_units(&self.scaling, outcome);
        }

        self.conic = Conic::new(self.instance, centre)?.expect("the pieces are the same");
        if round == ROUNDS {
            self.scaling = self.conic.local_units();
        }
        self.round = round;
        Ok(())
    }

    fn start(&self, step: &Step) -> Result<InteriorPoint> {
        let aim = (AIM * step.tolerance).max(FINEST_AIM);
        let constant = self.conic.lift.constant / self.scaling.objective;
        let most_steps = self.demands.most_steps.saturating_sub(step.index);
        let mut rule =
            StoppingRule { aim, constant, most_steps, milestone: f64::INFINITY, last_progress: 0 };
        InteriorPoint::start(self.conic.in_units(&self.scaling), move |progress| {
            rule.stops(progress)
        })
    }

    fn in_users_units(&self, mut outcome: Option<Outcome>) -> Option<Outcome> {
        outcome.iter_mut().for_each(|outcome| self.scaling.undo(outcome));
        outcome
    }

    fn end_round(&mut self) {
        if let Phase::Running(run) = &mut self.phase {
            let outcome = run.finish();
            self.phase = Phase::Ended(self.in_users_units(outcome));
        }
    }
}

impl FixedPointMap for Interior<'_> {
    fn step(&mut self, step: &Step) -> Result<StepReport> {
        if matches!(self.phase, Phase::Ended(_)) {
            self.prepare_round()?;
        }
        if !matches!(self.phase, Phase::Running(_)) {
            self.phase = Phase::Running(self.start(step)?);
        }
        let Phase::Running(run) = &mut self.phase else { unreachable!("it was just started") };
        let advance = run.step();
        if advance.is_last {
            self.end_round();
        }

        // The residual swings, and each round has its own, so the report shows its least value.
        if let Some(progress) = advance.progress {
            self.least_residual = self.least_residual.min(error_of(progress));
        }
        Ok(StepReport::new(self.least_residual).with_scale(1.0))
    }

    /// It ignores the relaxation, so it admits that of any method before it.
    fn averagedness(&self) -> f64 {
        0.5
    }

    fn default_relaxation(&self) -> Relaxation {
        Relaxation::constant(1.0)
    }
}

impl Stepper for Interior<'_> {
    fn map(&self) -> &dyn FixedPointMap {
        self
    }

    fn map_mut(&mut self) -> &mut dyn FixedPointMap {
        self
    }

    /// Without a point, it leaves the candidate as it is.
    fn write(&mut self, pair: &mut Pair) -> Result<()> {
        let replayed = match &self.phase {
            Phase::Running(run) if self.demands.inspects => self.in_users_units(run.replay()),
            _ => {
                self.end_round();
                None
            }
        };
        if let Some(outcome) = replayed.as_ref().or(self.point()) {
            self.conic.write(outcome, &mut pair.x, &mut pair.multipliers.y)?;
            pair.anchor_at_point();
        }
        Ok(())
    }

    fn rays(&self) -> Option<Rays> {
        let Phase::Ended(Some(outcome)) = &self.phase else { return None };
        let direction = outcome.x[..self.instance.size].to_vec();
        Some(Rays { direction, separator: self.conic.row_duals(outcome) })
    }

    fn proof(&self) -> Proof {
        if matches!(self.phase, Phase::Ended(_)) { Proof::Now } else { Proof::Later }
    }

    fn has_ended_round(&self) -> bool {
        matches!(self.phase, Phase::Ended(_))
    }

    fn is_stuck(&self) -> bool {
        self.has_ended_round() && self.next_round() >= 2 * ROUNDS
    }
}
