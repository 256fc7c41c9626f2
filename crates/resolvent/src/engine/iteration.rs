//! The iteration that runs a plain map.

use super::acceleration::Accelerator;
use super::{Acceleration, FixedPointMap, Operator, Relaxation, Step, StepReport};
use crate::error::Result;
use crate::numeric::Real;
use crate::numeric::vector::{add, blend, zeros};

/// An [`Operator`] with its iterate. Run it again to go on from where it stopped.
pub struct Iteration<T, O: ?Sized> {
    point: Vec<T>,
    difference: Vec<T>,
    start_size: f64,
    steps: usize,
    accelerator: Accelerator<T>,
    averages: Option<Averages<T>>,
    has_criteria: bool,
    operator: O,
}

/// Averages with the relaxations as weights.
struct Averages<T> {
    weight: f64,
    point: Vec<T>,
    residual: Vec<T>,
}

impl<T: Real, O: Operator<T>> Iteration<T, O> {
    /// Starts at `start`; an earlier solution makes it a warm start.
    pub fn new(operator: O, start: Vec<T>) -> Self {
        Self {
            start_size: operator.norm(&start),
            difference: zeros(start.len()),
            point: start,
            steps: 0,
            accelerator: Accelerator::new(Acceleration::None),
            averages: None,
            has_criteria: false,
            operator,
        }
    }

    /// Accelerates the iteration. The map's `prepare` must not change it in every step.
    #[must_use]
    pub fn accelerated(mut self, acceleration: Acceleration) -> Self {
        self.accelerate(acceleration);
        self
    }

    /// Keeps the ergodic [`average`](Self::average), and reports the residual's average too.
    #[must_use]
    pub fn with_averages(mut self) -> Self {
        self.averages = Some(Averages {
            weight: 0.0,
            point: self.point.clone(),
            residual: zeros(self.point.len()),
        });
        self
    }

    /// Reports the map's [`criterion`](Operator::criterion) in every step, which costs extra work.
    #[must_use]
    pub fn with_criteria(mut self) -> Self {
        self.has_criteria = true;
        self
    }
}

impl<T: Real, O: Operator<T> + ?Sized> Iteration<T, O> {
    /// The current iterate.
    pub fn point(&self) -> &[T] {
        &self.point
    }

    /// The average of the iterates with their relaxations as weights, if it is kept.
    pub fn average(&self) -> Option<&[T]> {
        self.averages.as_ref().map(|averages| &averages.point[..])
    }

    /// The map.
    pub fn operator(&self) -> &O {
        &self.operator
    }

    pub(crate) fn accelerate(&mut self, acceleration: Acceleration) {
        self.accelerator = Accelerator::new(acceleration);
    }
}

impl<T: Real, O: Operator<T> + ?Sized> FixedPointMap for Iteration<T, O> {
    fn prepare(&mut self, checked: bool) -> Result<()> {
        if self.operator.prepare(self.steps, &mut self.point, checked)? {
            self.accelerator.forget();
        }
        Ok(())
    }

    fn step(&mut self, step: &Step) -> Result<StepReport> {
        let error = self.operator.apply(&self.point, &mut self.difference, step.accuracy)?;
        add(&mut self.difference, -1.0, &self.point);
        let residual = self.operator.norm(&self.difference);
        // A dropped trial is no iterate, and its residual no sign of divergence.
        let kept = self.accelerator.fallback(residual).unwrap_or(residual);
        let mut report = StepReport::new(kept).with_error(error).with_scale(self.start_size);
        self.steps += 1;
        if self.has_criteria {
            report.criterion = self.operator.criterion(&self.point)?;
        }
        if let Some(averages) = &mut self.averages {
            averages.weight += step.relaxation;
            let share = step.relaxation / averages.weight;
            blend(&mut averages.point, 1.0 - share, share, &self.point);
            blend(&mut averages.residual, 1.0 - share, share, &self.difference);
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
        Ok(report.with_resolution(16.0 * T::PRECISION.epsilon() * self.operator.norm(&self.point)))
    }

    fn averagedness(&self) -> f64 {
        self.operator.averagedness()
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
