//! The automatic step of Douglas–Rachford splitting.
//!
//! In an exact split a short step suits the point, and a long one the multiplier that proves it. So
//! the step first falls and rises in a few cycles, each slower and deeper than the last. After that,
//! and for a smooth loss, it balances the two sides' moves. All changes end, which keeps convergence.

use super::Model;

const MOST_CYCLES: i32 = 4;
const MOST_CHANGES: usize = 60;
/// The factors in each step of the first cycle.
const FALL: f64 = 0.8;
const RISE: f64 = 1.2;

pub(super) struct Steps {
    pub step: f64,
    /// The step that moves an entry by the data's size, which is about one.
    unit: f64,
    /// Half cycles so far. The step falls in the even ones.
    turns: i32,
    /// Whether the last step ended a fall or a rise, so that the point or the proof is at its best.
    pub has_turned: bool,
    changes: usize,
    /// Since the last change: the iterations, and the summed squares of the two sides' moves.
    movement: (usize, f64, f64),
}

impl Steps {
    pub fn new(model: Model) -> Self {
        let unit = model.width.recip();
        let (step, turns) = if model.is_exact { (unit, 0) } else { (2.0, 2 * MOST_CYCLES) };
        Self { step, unit, turns, has_turned: false, changes: 0, movement: (0, 0.0, 0.0) }
    }

    pub fn is_cycling(&self) -> bool {
        self.turns < 2 * MOST_CYCLES
    }

    /// `moves` are the squares of the point's and the multiplier's, unless they are only rounding.
    pub fn advance(&mut self, moves: Option<(f64, f64)>, tolerance: f64) {
        let cycle = self.turns / 2;
        let is_falling = self.turns % 2 == 0;
        self.has_turned = false;
        if self.is_cycling() {
            let least = (4.0 * tolerance).clamp(1e-5, 1e-2) * 0.25_f64.powi(cycle);
            self.step *= if is_falling { FALL } else { RISE }.powf(0.6_f64.powi(cycle));
            self.has_turned = if is_falling {
                self.step < least * self.unit
            } else {
                self.step > 3.0 * self.unit
            };
            self.turns += i32::from(self.has_turned);
        } else if let Some((point_moved, dual_moved)) = moves {
            let (count, point, dual) = &mut self.movement;
            *count = *count + 1;
            *point = *point + point_moved;
            *dual = *dual + dual_moved;
            if *count > 2 + self.changes && self.changes < MOST_CHANGES {
                let factor = (*point / *dual).powf(0.25).clamp(0.3, 3.0);
                self.step *= if factor.is_nan() { 1.0 } else { factor };
                self.movement = (0, 0.0, 0.0);
                self.changes = self.changes + 1;
            }
        }
    }
}
