//! Faster ways than a plain step to choose the next point.

use super::{Operator, Relaxation};
use crate::numeric::Real;
use crate::numeric::dense::Cholesky;
use crate::numeric::vector::{add, blend};
use ndarray::Array2;
use std::collections::VecDeque;

// Halpern's anchor moves when the residual has fallen by this factor, or when the anchor is older than a
// third of the run plus some steps. The relaxation takes nearly its whole range.
const RESTART_DECAY: f64 = 0.2;
const RESTART_STEPS: usize = 10;
const HALPERN_RELAXATION: f64 = 0.99;

// Anderson's safeguard (Zhang, O'Donoghue and Boyd): the k-th mix needs a residual below this factor times
// the first one, over k to this power.
const ENVELOPE_FACTOR: f64 = 1e6;
const ENVELOPE_POWER: f64 = 1.1;
// Its least squares have a ridge of this share of the squared residual, and of these units of rounding.
const RIDGE: f64 = 1e-9;
const RIDGE_UNITS: f64 = 1e3;

/// How an [`Iteration`](super::Iteration) chooses its next point.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Acceleration {
    /// The relaxed step.
    #[default]
    None,
    /// Anderson's method: the mix of this many recent steps whose residuals mix to the least norm.
    /// A mixed point is kept only if its residual is no larger than the last, and under a summable
    /// envelope. Otherwise the plain step is taken after all, so the iteration still converges.
    Anderson(usize),
    /// Halpern's method, `z ← (k+1)/(k+2) · T z + 1/(k+2) · anchor`, on the relaxed map. The anchor
    /// moves to the present point when the residual has fallen enough, or after a long stretch.
    Halpern,
}

impl Acceleration {
    /// How many copies of the iterate it keeps at most.
    #[doc(hidden)]
    pub fn vectors(self) -> usize {
        match self {
            Self::None | Self::Anderson(0) => 0,
            // Two for each change, for the last step, and for the one that replaces it.
            Self::Anderson(memory) => memory.saturating_add(2).saturating_mul(2),
            Self::Halpern => 1,
        }
    }
}

pub(super) enum Accelerator<T> {
    None,
    Anderson(Anderson<T>),
    Halpern(Halpern<T>),
}

impl<T: Real> Accelerator<T> {
    pub fn new(acceleration: Acceleration) -> Self {
        match acceleration {
            Acceleration::None | Acceleration::Anderson(0) => Self::None,
            Acceleration::Anderson(memory) => {
                Self::Anderson(Anderson { memory, ..Anderson::default() })
            }
            Acceleration::Halpern => Self::Halpern(Halpern::default()),
        }
    }

    /// Halpern's method needs only a nonexpansive map, and gains from the whole range.
    pub fn default_relaxation(&self) -> Option<Relaxation> {
        matches!(self, Self::Halpern(_)).then(|| Relaxation::share_of_limit(HALPERN_RELAXATION))
    }

    /// Drops what was learnt about a map that has changed.
    pub fn forget(&mut self) {
        match self {
            Self::None => {}
            Self::Anderson(anderson) => anderson.forget(),
            Self::Halpern(halpern) => halpern.age = 0,
        }
    }

    /// If a point with this residual is a mix that will be dropped: the residual of the last kept one.
    pub fn fallback(&self, residual: f64) -> Option<f64> {
        let Self::Anderson(anderson) = self else { return None };
        anderson.allowed.filter(|&allowed| residual > allowed && residual.is_finite())
    }

    pub fn advance(
        &mut self,
        operator: &(impl Operator<T> + ?Sized),
        z: &mut [T],
        difference: &[T],
        residual: f64,
        relaxation: f64,
    ) {
        add(z, relaxation, difference);
        match self {
            Self::None => {}
            Self::Anderson(anderson) => anderson.mix(operator, z, difference, residual),
            Self::Halpern(halpern) => halpern.mix(z, residual),
        }
    }
}

#[derive(Default)]
pub(super) struct Halpern<T> {
    anchor: Vec<T>,
    anchor_residual: f64,
    age: usize,
    steps: usize,
}

impl<T: Real> Halpern<T> {
    fn mix(&mut self, z: &mut [T], residual: f64) {
        self.steps += 1;
        if self.age == 0
            || residual <= RESTART_DECAY * self.anchor_residual
            || self.age > self.steps / 3 + RESTART_STEPS
        {
            z.clone_into(&mut self.anchor);
            self.anchor_residual = residual;
            self.age = 0;
        }
        let share = 1.0 / (self.age + 1) as f64;
        blend(z, 1.0 - share, share, &self.anchor);
        self.age += 1;
    }
}

/// A plain step's result and its residual vector, or the change in both from one step to the next.
#[derive(Default)]
struct Pair<T> {
    point: Vec<T>,
    difference: Vec<T>,
}

#[derive(Default)]
pub(super) struct Anderson<T> {
    memory: usize,
    last: Option<Pair<T>>,
    /// Each change, with its inner products with itself and the earlier ones, the newest first.
    changes: VecDeque<(Pair<T>, Vec<f64>)>,
    spare: Vec<Pair<T>>,
    /// If the present point is a mix, the residual that it must not exceed.
    allowed: Option<f64>,
    first_residual: f64,
    accepted: usize,
}

impl<T: Real> Anderson<T> {
    fn forget(&mut self) {
        self.spare.extend(self.changes.drain(..).map(|(pair, _)| pair).chain(self.last.take()));
        self.allowed = None;
    }

    /// A shorter history only converges more slowly, where a failed allocation would end the program.
    fn shorten_to_fit(&mut self, vector_bytes: usize) {
        let fits = |memory: usize| {
            let bytes = Acceleration::Anderson(memory).vectors() as f64 * vector_bytes as f64;
            crate::memory::require(bytes, "keep fewer steps").is_ok()
        };
        while !fits(self.memory) {
            self.memory /= 2;
        }
    }

    fn mix(
        &mut self,
        operator: &(impl Operator<T> + ?Sized),
        z: &mut [T],
        difference: &[T],
        residual: f64,
    ) {
        // The processes of a team must all keep as many steps.
        let is_first_step = self.last.is_none() && self.spare.is_empty();
        if is_first_step && !operator.team().is_shared() {
            self.shorten_to_fit(size_of_val(z));
        }
        if self.memory == 0 {
            return;
        }

        if let (Some(allowed), Some(last)) = (self.allowed.take(), &self.last) {
            if residual > allowed {
                z.copy_from_slice(&last.point);
                return self.forget();
            }
            self.accepted += 1;
        }
        self.first_residual = self.first_residual.max(residual);
        self.remember(operator, z, difference);
        let envelope = ENVELOPE_FACTOR * self.first_residual
            / ((self.accepted + 1) as f64).powf(ENVELOPE_POWER);
        let Some(weights) = self.weights(operator, difference).filter(|_| residual <= envelope)
        else {
            return;
        };
        for ((change, _), weight) in self.changes.iter().zip(weights) {
            add(z, -weight, &change.point);
        }
        self.allowed = Some(residual);
    }

    fn remember(&mut self, operator: &(impl Operator<T> + ?Sized), z: &[T], difference: &[T]) {
        let mut latest = self.spare.pop().unwrap_or_default();
        z.clone_into(&mut latest.point);
        difference.clone_into(&mut latest.difference);
        let Some(mut change) = self.last.replace(latest) else { return };
        blend(&mut change.point, -1.0, 1.0, z);
        blend(&mut change.difference, -1.0, 1.0, difference);
        if self.changes.len() == self.memory {
            self.spare.extend(self.changes.pop_back().map(|(pair, _)| pair));
        }
        let others = std::iter::once(&change).chain(self.changes.iter().map(|(pair, _)| pair));
        let products = others
            .map(|other| operator.inner_product(&change.difference, &other.difference))
            .collect();
        self.changes.push_front((change, products));
    }

    /// Regularized least squares. The ridge grows with the residual, which bounds the weights where
    /// the residual does not change, as on a problem without a solution.
    fn weights(
        &self,
        operator: &(impl Operator<T> + ?Sized),
        difference: &[T],
    ) -> Option<Vec<f64>> {
        let count = self.changes.len();
        let ridge = RIDGE * operator.inner_product(difference, difference);
        let gram = Array2::from_shape_fn((count, count), |(row, column)| {
            match self.changes[row.min(column)].1[row.abs_diff(column)] {
                product if row == column => {
                    product * (1.0 + RIDGE_UNITS * T::PRECISION.epsilon()) + ridge
                }
                product => product,
            }
        });
        let mut weights: Vec<_> = self
            .changes
            .iter()
            .map(|(change, _)| operator.inner_product(&change.difference, difference))
            .collect();
        Cholesky::new(gram.view())?.solve(&mut weights);
        (count > 0 && weights.iter().all(|weight| weight.is_finite())).then_some(weights)
    }
}
