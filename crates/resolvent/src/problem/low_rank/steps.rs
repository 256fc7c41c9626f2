//! The automatic step of Douglas–Rachford splitting.
//!
//! In an exact split a short step makes the primal iterate converge faster, and a long one the dual, on
//! which the gap depends. So the step first falls and rises in a few cycles. After that, and for a
//! smooth loss, it is balanced as in the plain method. All changes end, which keeps convergence.

use crate::methods::{Looks, nudge};
use crate::structures::low_rank::Model;

const MOST_CYCLES: i32 = 4;
// The factors in each step of the first cycle. Each later cycle has their logarithms times the third.
const FALL: f64 = 0.8;
const RISE: f64 = 1.2;
const SLOWING: f64 = 0.6;
// In units of the step that moves an entry by the data's size, the first fall ends at a multiple of the
// tolerance, within limits, and each later one deeper. A rise ends at a constant.
const DEPTH_PER_TOLERANCE: f64 = 4.0;
const LEAST_DEPTH: f64 = 1e-5;
const GREATEST_DEPTH: f64 = 1e-2;
const DEEPENING: f64 = 0.25;
const PEAK: f64 = 3.0;
/// For a smooth loss, whose curvature is one.
const FIRST_SMOOTH_STEP: f64 = 2.0;

pub(super) struct Steps {
    pub step: f64,
    unit: f64,
    /// Half cycles so far. The step falls in the even ones.
    turns: i32,
    /// Whether the last step ended a fall or a rise.
    pub has_turned: bool,
    looks: Looks,
    /// The summed squares of the point's and the multiplier's moves since the last look.
    movement: [f64; 2],
}

impl Steps {
    pub fn new(model: Model) -> Self {
        // No entry of the multiplier is above its spectral norm.
        let unit = model.width.min(model.rank_weight).recip();
        let (step, turns) =
            if model.is_exact { (unit, 0) } else { (FIRST_SMOOTH_STEP, 2 * MOST_CYCLES) };
        Self { step, unit, turns, has_turned: false, looks: Looks::default(), movement: [0.0; 2] }
    }

    pub fn is_cycling(&self) -> bool {
        self.turns < 2 * MOST_CYCLES
    }

    /// `squares` are those of the point's and the multiplier's moves, unless they are only rounding.
    pub fn advance(&mut self, index: usize, squares: Option<[f64; 2]>, tolerance: f64) {
        self.has_turned = false;
        if self.is_cycling() {
            return self.cycle(tolerance);
        }

        let Some([point, dual]) = squares else { return };
        self.movement[0] += point;
        self.movement[1] += dual;
        if self.looks.is_due(index) {
            let [point, dual] = std::mem::take(&mut self.movement);
            let target = self.step * (point / dual).sqrt();
            if self.looks.count(index) > 1 {
                nudge(&mut self.step, target);
            }
        }
    }

    fn cycle(&mut self, tolerance: f64) {
        let cycle = self.turns / 2;
        if self.turns % 2 == 0 {
            let depth = (DEPTH_PER_TOLERANCE * tolerance).clamp(LEAST_DEPTH, GREATEST_DEPTH);
            self.step *= FALL.powf(SLOWING.powi(cycle));
            self.has_turned = self.step < depth * DEEPENING.powi(cycle) * self.unit;
        } else {
            self.step *= RISE.powf(SLOWING.powi(cycle));
            self.has_turned = self.step > PEAK * self.unit;
        }
        self.turns += i32::from(self.has_turned);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_step_turns_eight_times_and_comes_to_rest() {
        let model = Model { width: 0.1, rank_weight: 1.0, is_non_negative: false, is_exact: true };
        let mut steps = Steps::new(model);
        let mut turns = 0;
        let mut last_change = 0;
        for index in 0..2_000_000 {
            let before = steps.step;
            steps.advance(index, Some([1.0, 100.0]), 1e-4);
            turns += i32::from(steps.has_turned);
            last_change = if steps.step == before { last_change } else { index };
        }
        assert!(turns == 2 * MOST_CYCLES && last_change < 1_000_000);
    }
}
