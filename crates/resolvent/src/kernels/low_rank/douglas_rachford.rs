//! Douglas–Rachford splitting, for a loss without a gradient or with a sign constraint:
//!
//! ```text
//! L = threshold(s),   X = prox of loss and constraint (2L − s),   s ← s + λ (X − L)
//! ```
//!
//! The second half is done entry by entry within the first sweep of the next threshold.

use super::streaming::sweep;
use super::{Thresholder, clipped};
use crate::error::Result;
use crate::methods::REFLECTION_GAIN;
use crate::numeric::Real;
use crate::numeric::vector::{larger, quick_sum, update, vectorized, zeros};
use crate::structures::low_rank::{Factors, Matrix, Model};
use std::ops::Range;

/// A squared move of the point below this share of its squared norm is rounding.
const ROUNDING: f64 = 1e3 * f64::EPSILON;

/// What a step did.
pub(crate) struct Moves {
    pub residual: f64,
    pub error: f64,
    /// The threshold.
    pub level: f64,
    /// The squares of the point's and the multiplier's moves, unless they are only rounding.
    pub squares: Option<[f64; 2]>,
}

pub(crate) struct DouglasRachford<'a, T> {
    matrix: &'a Matrix<'a>,
    model: Model,
    data: Vec<T>,
    state: Vec<T>,
    low_rank: Factors,
    pub thresholder: Thresholder,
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
        larger(point + clipped(self.share * (data - point), self.most), self.least)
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

            used_step: None,
        }
    }

    pub fn point(&self) -> &Factors {
        &self.low_rank
    }

    pub fn step(&mut self, step: f64, relaxation: f64, accuracy: f64) -> Result<Moves> {
        let prox = EntryProx::<T>::new(self.model, step);
        let rescaling = self.used_step.map(|before| T::of(step / before));
        let first_gain = if self.model.is_exact { T::one() } else { T::of(step) };
        let share = T::of(relaxation);
        let advance = |place: Range<usize>, block: &mut [T], state: &mut [T]| {
            let data = &self.data[place];
            vectorized!({
                if let Some(rescaling) = rescaling {
                    update(state, [block], move |state, [low]| low + rescaling * (state - low));
                    update(block, [state, data], move |low, [state, data]| {
                        prox.at(low + low - state, data) - low
                    });
                    update(state, [block], move |state, [change]| state + share * change);
                } else {
                    update(state, [block, data], |_, [low, data]| {
                        low + clipped(first_gain * (data - low), prox.most)
                    });
                    update(block, [state], |low, [state]| state - low);
                }
                let moved = quick_sum([block], |[change]| change * change);
                block.copy_from_slice(state);
                moved
            })
        };
        let repeat = |_, block: &mut [T], state: &mut [T]| {
            block.copy_from_slice(state);
            0.0
        };

        // Only the threshold's first sweep moves the state.
        let level = step * self.model.rank_weight;
        let none = Factors::zero(self.matrix.shape());
        let mut moved = None;
        let (next, error) =
            self.thresholder.shrink(level, accuracy / REFLECTION_GAIN, &mut |basis| {
                let (image, pulled, squares) = match moved {
                    None => sweep(self.matrix, &self.low_rank, basis, &mut self.state, &advance),
                    Some(_) => sweep(self.matrix, &none, basis, &mut self.state, &repeat),
                };
                moved.get_or_insert(squares);
                (image, pulled)
            })?;

        let team = &self.matrix.team;
        let moved = team.total(moved.unwrap_or(0.0));
        let next_square = next.squared_norm(team);
        let point_moved = next_square + self.low_rank.squared_norm(team)
            - 2.0 * next.inner_product(&self.low_rank, team);
        let dual_moved = (relaxation * relaxation * moved - point_moved).abs();
        let has_moved = rescaling.is_some() && point_moved > ROUNDING * next_square;
        self.low_rank = next;
        self.used_step = Some(step);
        Ok(Moves {
            residual: moved.sqrt(),
            error: REFLECTION_GAIN * error,
            level,
            squares: has_moved.then_some([point_moved, dual_moved]),
        })
    }

    /// Turns a block of the point into one of the dual's candidate, given its place and its data.
    pub fn write_dual(&self, place: Range<usize>, data: &[f64], block: &mut [f64]) {
        let step = self.used_step.unwrap_or(1.0);
        let prox = EntryProx::<f64>::new(self.model, step);
        vectorized!(
            for ((low, &data), state) in block.iter_mut().zip(data).zip(&self.state[place]) {
                let reflected = 2.0 * *low - state.wide();
                *low = (prox.at(reflected, data) - reflected) / step;
            }
        );
    }
}
