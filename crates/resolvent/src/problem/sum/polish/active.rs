//! A guess at which bounds and kinks hold at the solution: of a slack and its multiplier, the smaller is zero.

use super::super::instance::Instance;
use super::Held;
use crate::functions::Interval;
use crate::judge::{Kind, Piece};
use crate::numeric::vector::largest_size;

/// A cone's point or its multiplier is zero if it is below this share of the other. Else both are on the edge.
const DECISIVE: f64 = 1e-5;

pub(in super::super) struct ActiveSet {
    pub held: Held,
    /// The multipliers, with those of the other bounds and kinks at their ends.
    pub y: Vec<f64>,
    /// For each piece whose multiplier is on the edge of its cone, the normal there.
    pub dual_normals: Vec<Option<Vec<f64>>>,
}

impl ActiveSet {
    /// `image` is `A x − shift`.
    pub fn guess(instance: &Instance, image: &[f64], y: &[f64]) -> Self {
        let dual_normals = vec![None; instance.pieces().len()];
        let mut guess = Self { held: Held::nothing(instance), y: y.to_vec(), dual_normals };
        for (index, piece) in instance.pieces().iter().enumerate() {
            if !matches!(piece.kind, Kind::Known) {
                continue;
            }
            if piece.is_separable() {
                for row in piece.span.clone() {
                    let step = instance.units.rows[row].powi(2) / instance.units.objective;
                    guess.classify_row(piece, row, image[row], step);
                }
            } else if piece.is_set() && piece.slope.is_empty() {
                guess.classify_set(
                    index,
                    piece,
                    &image[piece.span.clone()],
                    instance.step_of(piece),
                );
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
                self.held.rows[row] = Some(pushed.max(low).min(high));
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
            self.held.rows[row] = Some(kink.centre);
        }
    }

    fn classify_set(&mut self, index: usize, piece: &Piece, u: &[f64], step: f64) {
        let y = &mut self.y[piece.span.clone()];
        let push = step * largest_size(y);
        let is_cone = piece.base.properties().is_homogeneous;
        if push <= DECISIVE * largest_size(u) {
            y.fill(0.0);
        } else if is_cone && largest_size(u) <= DECISIVE * push {
            self.held.rows[piece.span.clone()].fill(Some(0.0));
        } else if super::point::has_smooth_edge(piece) {
            self.held.normals[index] = Some(y.to_vec());
            self.dual_normals[index] = is_cone.then(|| u.to_vec());
        }
    }
}
