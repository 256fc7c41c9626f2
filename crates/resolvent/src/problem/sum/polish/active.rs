//! A guess at which bounds and kinks hold at the solution: of a slack and its multiplier, the smaller is zero.

use super::super::instance::Instance;
use super::Held;
use crate::functions::Interval;
use crate::judge::{Kind, Piece};

pub(in super::super) struct ActiveSet {
    pub held: Held,
    /// The multipliers, with those of the other bounds and kinks at their ends.
    pub y: Vec<f64>,
}

impl ActiveSet {
    /// `image` is `A x − shift`.
    pub fn guess(instance: &Instance, image: &[f64], y: &[f64]) -> Self {
        let mut guess = Self { held: vec![None; instance.rows], y: y.to_vec() };
        for piece in instance.pieces() {
            if matches!(piece.kind, Kind::Known) && piece.is_separable() {
                for row in piece.span.clone() {
                    guess.classify_row(piece, row, image[row], instance.units.step(row));
                }
            }
        }
        guess
    }

    fn classify_row(&mut self, piece: &Piece, row: usize, u: f64, step: f64) {
        let entry = piece.base.entry(row - piece.span.start).scaled(piece.weight);
        let slope = piece.slope_at(row);
        let pushed = u + step * (self.y[row] - slope);
        if piece.is_set() {
            let Interval { low, high } = entry.domain;
            if low < pushed && pushed < high {
                self.y[row] = slope;
            } else {
                self.held[row] = Some(pushed.max(low).min(high));
            }
            return;
        }

        let Some(piecewise) = entry.piecewise else { return };
        let Some(kink) = piecewise.as_kink() else { return };
        let dual = (pushed - step * piecewise.curvature * u - kink.centre) / (step + kink.softness);
        if dual <= kink.slopes.low || dual >= kink.slopes.high {
            self.y[row] =
                slope + piecewise.curvature * u + dual.max(kink.slopes.low).min(kink.slopes.high);
        } else if kink.softness == 0.0 {
            self.held[row] = Some(kink.centre);
        }
    }
}
