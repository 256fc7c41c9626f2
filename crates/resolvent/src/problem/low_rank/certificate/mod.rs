//! The proof of a low-rank model, from the data and a candidate alone.
//!
//! For any `Q` that is zero on the missing entries and at most the sparse weight in size, and any
//! `G` with `‖G‖₂` at most the rank weight, the optimum is at least `⟨Q, M⟩ − ½ ‖Q‖²`. Here `G = Q`,
//! or `G ≥ Q` under a sign constraint, and the square is left out for an exact split.

mod dense;
mod spectrum;

pub(crate) use spectrum::{gap_risk, norm_estimate};

use crate::engine::Team;
use crate::error::Result;
use crate::numeric::parallel::map_tasks;
use crate::numeric::sparse::Compressed;
use crate::numeric::vector::{dot, sum, vectorized};
use crate::problem::best::Best;
use crate::structures::low_rank::{Factors, Matrix, Model};
use std::ops::Range;

/// Covers the rounding of the bound and of the objective, relative to the size of what they add up.
const ROUNDING: f64 = 1e-13;

/// Of the observed entries, in one parallel task.
const ROWS_PER_TASK: usize = 256;

/// From a block's place among all values and its data, turns that block of `L` into one of `G`.
pub(super) type Offer<'a> = &'a (dyn Fn(Range<usize>, &[f64], &mut [f64]) + Sync);

pub(super) enum Data<'a> {
    Dense {
        matrix: &'a Matrix<'a>,
        model: Model,
    },
    /// The observed entries, under the squared loss. The dual is always the residual.
    Sparse(&'a Compressed<f64>),
}

pub(super) struct Certifier<'a> {
    pub data: Data<'a>,
    pub rank_weight: f64,
    pub team: Team,
}

/// What one check finds, in working units. Only a certifier can make one.
pub(super) struct Check {
    point: Factors,
    loss: f64,
    /// `⟨Q, M⟩`.
    linear: f64,
    /// `⟨|Q|, |M|⟩`.
    linear_size: f64,
    /// `½ ‖Q‖²`, or zero for an exact split.
    quadratic: f64,
    /// An upper bound on `‖G‖₂`.
    spectral: f64,
}

impl Certifier<'_> {
    pub fn shape(&self) -> (usize, usize) {
        match self.data {
            Data::Dense { matrix, .. } => matrix.shape(),
            Data::Sparse(data) => (data.lines(), data.width),
        }
    }

    /// `margin` is how much too large the spectral bound may be, as a share.
    pub fn check(&self, point: &Factors, margin: f64, offer: Offer<'_>) -> Result<Check> {
        let data = match self.data {
            Data::Dense { matrix, model } => {
                return dense::check(model, matrix, point, margin, offer);
            }
            Data::Sparse(data) => data,
        };

        let dual = residuals(data, point);
        let loss = 0.5 * dot(&dual.values, &dual.values);
        let linear = dot(&dual.values, &data.values);
        let linear_size = vectorized!(sum([&dual.values, &data.values], |[q, m]| (q * m).abs()));
        let spectral = spectrum::of_sparse(dual, margin)?;
        Ok(Check { point: point.clone(), loss, linear, linear_size, quadratic: loss, spectral })
    }

    /// Returns the relative gap between the best point and this check's bound.
    pub fn offer(&self, best: &mut Best<Factors>, check: Check) -> Result<f64> {
        let Check { point, loss, linear, linear_size, quadratic, spectral } = check;
        let objective = loss + self.rank_weight * point.values(&self.team).iter().sum::<f64>();
        self.team.require_in_step(point.right.iter().chain([&spectral, &objective]))?;
        best.offer_point(objective, |kept| *kept = point);

        // The best multiple of the dual that is feasible.
        let scale = (self.rank_weight / spectral).min(1.0).min(linear / (2.0 * quadratic)).max(0.0);
        let bound =
            if spectral.is_finite() { scale * linear - scale * scale * quadratic } else { 0.0 };
        best.offer_bound(bound - ROUNDING * scale * linear_size);
        Ok((best.objective() - bound) / best.objective())
    }
}

/// The observed entries less those of the point.
fn residuals(data: &Compressed<f64>, point: &Factors) -> Compressed<f64> {
    let [left, right] =
        [&point.left, &point.right].map(|side| side.as_slice().expect("it is stored by rows"));
    let rank = point.rank();
    let mut residuals = data.clone();
    let mut rest = &mut residuals.values[..];
    let bands = (0..data.lines()).step_by(ROWS_PER_TASK).map(|first| {
        let rows = first..data.lines().min(first + ROWS_PER_TASK);
        (rest.split_off_mut(..data.starts[rows.end] - data.starts[first]).unwrap_or_default(), rows)
    });
    map_tasks(bands, |(values, rows)| {
        let mut values = values.iter_mut();
        for row in rows {
            let own = ndarray::aview1(&left[row * rank..][..rank]);
            for ((column, _), value) in data.entries(row).zip(&mut values) {
                *value -= own.dot(&ndarray::aview1(&right[column * rank..][..rank]));
            }
        }
    });
    residuals
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::vector::update;
    use ndarray::array;

    #[test]
    fn a_corrupted_dual_cannot_lift_the_bound() {
        // For diag(3, 4) and a weight of one, the solution is diag(2, 3) and the optimum 6.
        let values = array![[3.0, f64::NAN], [f64::NAN, 4.0]];
        let matrix = Matrix::new(values.view(), Team::default()).unwrap();
        let unit = matrix.scale;
        let model = Model {
            width: f64::INFINITY,
            rank_weight: 1.0 / unit,
            is_non_negative: false,
            is_exact: false,
        };
        let observed =
            Compressed::new((2, 2), &[0, 1, 2], &[0, 1], &[3.0 / unit, 4.0 / unit]).unwrap();
        let point =
            Factors { left: array![[2.0, 0.0], [0.0, 3.0]] / unit, right: ndarray::Array2::eye(2) };

        for fault in [1.0, 0.0, 50.0, -3.0, 1e-200, 1e200, f64::NAN] {
            for data in [Data::Dense { matrix: &matrix, model }, Data::Sparse(&observed)] {
                let certifier =
                    Certifier { data, rank_weight: model.rank_weight, team: Team::default() };
                let mut best = Best::new(Factors::zero((2, 2)), 0.0, unit * unit);
                let offer = |_, data: &[f64], block: &mut [f64]| {
                    update(block, [data], |low, [data]| fault * (data - low))
                };
                certifier.offer(&mut best, certifier.check(&point, 1e-9, &offer).unwrap()).unwrap();

                let certificate = best.certificate();
                assert!((certificate.objective() - 6.0).abs() < 1e-12);
                assert!(certificate.gap() > 0.0 && (fault != 1.0 || certificate.gap() < 1e-9));
            }
        }
    }

    #[test]
    fn a_dual_whose_squares_underflow_is_not_taken_for_a_small_one() {
        // An exact split of the identity costs the lesser weight for each of its two entries.
        let values = ndarray::Array2::<f64>::eye(2);
        let matrix = Matrix::new(values.view(), Team::default()).unwrap();
        let model =
            Model { width: 1e-170, rank_weight: 1e-180, is_non_negative: false, is_exact: true };
        let data = Data::Dense { matrix: &matrix, model };
        let certifier = Certifier { data, rank_weight: model.rank_weight, team: Team::default() };

        let mut best = Best::new(Factors::zero((2, 2)), 0.0, matrix.scale);
        let offer = |_, data: &[f64], block: &mut [f64]| block.copy_from_slice(data);
        let check = certifier.check(&Factors::zero((2, 2)), 1e-9, &offer).unwrap();
        certifier.offer(&mut best, check).unwrap();
        assert!(best.certificate().objective() - best.certificate().gap() <= 2e-180);
    }
}
