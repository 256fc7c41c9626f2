//! Douglas–Rachford splitting, for a loss without a gradient or with a sign constraint:
//!
//! ```text
//! L = threshold(s),   X = prox of loss and constraint (2L − s),   s ← s + λ (X − L)
//! ```
//!
//! The second half is done entry by entry within the first sweep of the next threshold.

use super::steps::Steps;
use super::streaming::sweep;
use super::{Matrix, Model};
use crate::engine::{Step, StepReport};
use crate::error::Result;
use crate::models::lowrank::factors::Factors;
use crate::models::lowrank::proof::{Check, Scheme};
use crate::models::lowrank::threshold::Thresholder;
use crate::numeric::Real;
use crate::numeric::vector::{larger, quick_sum, update, vectorized, zeros};

pub(super) struct DouglasRachford<'a, T> {
    matrix: &'a Matrix<'a>,
    model: Model,
    data: Vec<T>,
    state: Vec<T>,
    low_rank: Factors,
    thresholder: Thresholder,
    steps: Steps,
    /// The step that the state is scaled for, once there is a state.
    used_step: Option<f64>,
}

/// The prox of the loss and the constraint, for one entry.
#[derive(Clone, Copy)]
struct EntryProx<T> {
    share: T,
    most: T,
    least: T,
}

impl<T: Real> EntryProx<T> {
    fn new(model: Model, step: f64) -> Self {
        let least = if model.is_non_negative { 0.0 } else { f64::NEG_INFINITY };
        Self {
            share: T::of(if model.is_exact { 1.0 } else { step / (1.0 + step) }),
            most: T::of(step * model.width),
            least: T::of(least),
        }
    }

    #[inline(always)]
    fn at(self, point: T, data: T) -> T {
        larger(point + Model::clipped(self.share * (data - point), self.most), self.least)
    }
}

impl<'a, T: Real> DouglasRachford<'a, T> {
    pub fn new(matrix: &'a Matrix<'a>, model: Model, first: Factors) -> Self {
        let thresholder = Thresholder::new(&first.right, matrix.team.clone());
        Self {
            matrix,
            model,
            data: matrix.copy(),
            state: zeros(matrix.len()),
            low_rank: first,
            thresholder,
            steps: Steps::new(model),
            used_step: None,
        }
    }
}

impl<T: Real> Scheme for DouglasRachford<'_, T> {
    fn step(&mut self, request: &Step) -> Result<(StepReport, f64)> {
        let step = self.steps.step;
        let before = self.used_step.unwrap_or(step);
        let prox = EntryProx::<T>::new(self.model, step);
        let rescaling = T::of(step / before);
        let relaxation = T::of(request.relaxation);
        let is_started = self.used_step.is_some();
        let none = Factors::zero(self.matrix.shape());
        let level = step * self.model.rank_weight;
        let pull = if self.model.is_exact { T::one() } else { T::of(step) };
        let advance = |place: std::ops::Range<usize>, block: &mut [T], state: &mut [T]| {
            let data = &self.data[place];
            vectorized!({
                if is_started {
                    update(state, [block], move |state, [low]| low + rescaling * (state - low));
                    update(block, [state, data], move |low, [state, data]| {
                        prox.at(low + low - state, data) - low
                    });
                    update(state, [block], move |state, [change]| state + relaxation * change);
                } else {
                    update(state, [block, data], |_, [low, data]| {
                        low + Model::clipped(pull * (data - low), prox.most)
                    });
                    update(block, [state], |low, [state]| state - low);
                }
                let moved = quick_sum([block], |[change]| change * change);
                block.copy_from_slice(state);
                moved
            })
        };
        let mut moved = None;
        let (next, error) = self.thresholder.shrink(level, request.accuracy / 3.0, |basis| {
            let (image, pulled, squares) = match moved {
                None => sweep(self.matrix, &self.low_rank, basis, &mut self.state, advance),
                Some(_) => sweep(self.matrix, &none, basis, &mut self.state, |_, block, state| {
                    block.copy_from_slice(state);
                    0.0
                }),
            };
            moved.get_or_insert(squares);
            (image, pulled)
        })?;
        let team = &self.matrix.team;
        let moved = team.total(moved.unwrap_or(0.0));
        let square =
            |factors: &Factors| factors.values(team).iter().map(|value| value * value).sum::<f64>();
        let next_square = square(&next);
        let point_moved = (next_square + square(&self.low_rank)
            - 2.0 * next.inner_product(&self.low_rank, team))
        .max(0.0);
        self.low_rank = next;
        self.used_step = Some(step);
        let has_moved = is_started && point_moved > 1e3 * f64::EPSILON * next_square;
        let dual_moved = (request.relaxation.powi(2) * moved - point_moved).abs();
        self.steps.advance(has_moved.then_some((point_moved, dual_moved)), request.tolerance);
        let report =
            StepReport::new(moved.sqrt()).with_error(3.0 * error).with_scale(self.matrix.norm);
        Ok((report, moved.sqrt() / level))
    }

    fn relaxation(&self) -> (f64, f64) {
        (0.5, 1.6)
    }

    fn check(&mut self, margin: f64) -> Result<Check> {
        let step = self.used_step.unwrap_or(self.steps.step);
        let prox = EntryProx::<f64>::new(self.model, step);
        self.model.check(self.matrix, &self.low_rank, margin, &|place, data, block| {
            vectorized!(for ((low, &data), state) in
                block.iter_mut().zip(data).zip(&self.state[place])
            {
                let reflected = 2.0 * *low - state.wide();
                *low = (prox.at(reflected, data) - reflected) / step;
            });
        })
    }

    fn is_at_its_best(&self) -> bool {
        self.steps.has_turned
    }

    fn is_cycling(&self) -> bool {
        self.steps.is_cycling()
    }

    fn widen(&mut self) {
        self.thresholder.widen();
    }
}
