//! The iteration that runs a plain map.

use super::acceleration::Accelerator;
use super::progress::Stretch;
use super::{Acceleration, FixedPointMap, Operator, Relaxation, Step, StepReport, Team};
use crate::error::Result;
use crate::numeric::Real;
use crate::numeric::parallel::Pool;
use crate::numeric::vector::{add, blend, combine, zeros};

/// Rounding may hold the iterate still at a residual of this many units of its norm.
const RESOLUTION_UNITS: f64 = 16.0;

/// An [`Operator`] with its iterate. Run it again to go on from where it stopped.
pub struct Iteration<T, O: ?Sized> {
    point: Vec<T>,
    difference: Vec<T>,
    start_size: f64,
    steps: usize,
    accelerator: Accelerator<T>,
    averages: Option<Averages<T>>,
    pool: Pool,
    operator: O,
}

/// Averages since the map last changed, with the relaxations as weights.
struct Averages<T> {
    steps: usize,
    weight: f64,
    start: Vec<T>,
    point: Vec<T>,
    residual: Vec<T>,
}

impl<T: Real> Averages<T> {
    fn from(start: &[T]) -> Self {
        let [point, residual] = [0; 2].map(|_| zeros(start.len()));
        Self { steps: 0, weight: 0.0, start: start.to_vec(), point, residual }
    }

    fn include(&mut self, weight: f64, point: &[T], residual: &[T]) {
        self.steps += 1;
        self.weight += weight;
        let share = weight / self.weight;
        blend(&mut self.point, 1.0 - share, share, point);
        blend(&mut self.residual, 1.0 - share, share, residual);
    }
}

impl<T: Real, O: Operator<T>> Iteration<T, O> {
    /// Starts at `start`; an earlier solution makes it a warm start.
    pub fn new(operator: O, start: Vec<T>) -> Self {
        Self {
            start_size: operator.norm(&start),
            difference: Vec::new(),
            point: start,
            steps: 0,
            accelerator: Accelerator::new(Acceleration::None),
            averages: None,
            pool: Pool::default(),
            operator,
        }
    }

    /// Accelerates the iteration. The map's `prepare` must not change it in every step.
    #[must_use]
    pub fn accelerated(mut self, acceleration: Acceleration) -> Self {
        self.accelerate(acceleration);
        self
    }
}

impl<T: Real, O: Operator<T> + ?Sized> Iteration<T, O> {
    /// The current iterate.
    pub fn point(&self) -> &[T] {
        &self.point
    }

    /// With [diagnostics](super::Driver::diagnostics): the average of the iterates since the map last
    /// changed, with their relaxations as weights.
    pub fn average(&self) -> Option<&[T]> {
        self.averages.as_ref().map(|averages| &averages.point[..])
    }

    /// The map.
    pub fn operator(&self) -> &O {
        &self.operator
    }

    fn plain_step(&mut self, step: &Step) -> Result<StepReport> {
        if self.difference.is_empty() {
            self.difference = zeros(self.point.len());
        }
        let error = self.operator.apply(&self.point, &mut self.difference, step.accuracy)?;
        add(&mut self.difference, -1.0, &self.point);
        let residual = self.operator.norm(&self.difference);
        // A dropped trial is no iterate, and its residual no sign of divergence.
        let fallback = self.accelerator.fallback(residual);
        let kept = fallback.unwrap_or(residual);
        let mut report = StepReport::new(kept).with_error(error).with_scale(self.start_size);
        report.is_dropped = fallback.is_some();
        self.steps += 1;

        if step.diagnoses {
            report.criterion = self.operator.criterion(&self.point)?;
            let averages = self.averages.get_or_insert_with(|| Averages::from(&self.point));
            averages.include(step.relaxation, &self.point, &self.difference);
            report.ergodic_residual = Some(self.operator.norm(&averages.residual));
        }

        // A diverged run keeps its last finite iterate.
        if residual.is_finite() {
            self.accelerator.advance(
                &self.operator,
                &mut self.point,
                &self.difference,
                residual,
                step.relaxation,
            );
        }
        if let (Some(averages), Accelerator::None) = (&self.averages, &self.accelerator) {
            combine(&mut self.difference, [1.0, -1.0], [&self.point, &averages.start]);
            report.stretch = Some(Stretch {
                steps: averages.steps,
                distance: self.operator.norm(&self.difference),
                averagedness: self.averagedness(),
            });
        }
        Ok(report.with_resolution(
            RESOLUTION_UNITS * T::PRECISION.epsilon() * self.operator.norm(&self.point),
        ))
    }

    pub(crate) fn accelerate(&mut self, acceleration: Acceleration) {
        self.accelerator = Accelerator::new(acceleration);
    }
}

impl<T: Real, O: Operator<T> + ?Sized> FixedPointMap for Iteration<T, O> {
    fn prepare(&mut self, checked: bool) -> Result<()> {
        if self.operator.prepare(self.steps, &mut self.point, checked)? {
            self.accelerator.forget();
            self.averages = None;
        }
        Ok(())
    }

    fn step(&mut self, step: &Step) -> Result<StepReport> {
        let _offer = self.pool.offer(step.threads, self.point.len());
        let is_plain = matches!(self.accelerator, Accelerator::None)
            && !step.diagnoses
            && self.averages.is_none();
        if is_plain
            && let Some(relaxed) =
                self.operator.relax(&mut self.point, step.relaxation, step.accuracy)?
        {
            self.steps += 1;
            let report = StepReport::new(relaxed.residual)
                .with_error(relaxed.error)
                .with_scale(self.start_size);
            return Ok(
                report.with_resolution(RESOLUTION_UNITS * T::PRECISION.epsilon() * relaxed.size)
            );
        }
        self.plain_step(step)
    }

    fn averagedness(&self) -> f64 {
        self.operator.averagedness()
    }

    fn team(&self) -> Team {
        self.operator.team()
    }

    fn default_relaxation(&self) -> Relaxation {
        self.accelerator.default_relaxation().unwrap_or_else(|| {
            // A map that varies may narrow the range later on.
            let preferred = self.operator.default_relaxation();
            Relaxation::schedule(
                move |_, limit| if preferred < limit { preferred } else { 0.5 * limit },
            )
        })
    }
}
