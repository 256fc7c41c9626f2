//! The objective and a dual point in `f64`, from the original data.

use super::{Matrix, Model};
use crate::error::Result;
use crate::models::lowrank::factors::Factors;
use crate::models::lowrank::proof::{Check, spectral_bound};
use crate::numeric::parallel::map_tasks;
use crate::numeric::tall::band_height;
use crate::numeric::vector::{larger, peak, sum, update, vectorized};
use ndarray::{Array2, ArrayView2};
use resolvent_dense::Products;
use std::ops::Range;

/// From a block's place among all values and its data, turns that block of `L` into one of `G`.
pub(super) type Offer<'a> = &'a (dyn Fn(Range<usize>, &[f64], &mut [f64]) + Sync);

impl Model {
    pub(super) fn check(
        self,
        matrix: &Matrix<'_>,
        point: &Factors,
        margin: f64,
        offer: Offer<'_>,
    ) -> Result<Check> {
        let (rows, columns) = matrix.shape();
        let width = self.width;
        // Each band holds a Gram matrix, so a wide matrix gets few.
        let height = band_height(rows).max(rows.div_ceil((4_000_000 / (columns * columns)).max(2)));
        let bands = map_tasks((0..rows).step_by(height), |first| {
            let [mut data, mut block, mut own] =
                [0; 3].map(|_| vec![0.0; matrix.block_height() * columns]);
            let mut gram = Array2::zeros((columns, columns));
            let mut sums = [0.0; 3];
            let mut lifts = Vec::new();
            for rows in matrix.blocks(first, height) {
                let [data, block, own] = [&mut data, &mut block, &mut own]
                    .map(|values| &mut values[..rows.len() * columns]);
                matrix.read(rows.clone(), data);
                point.expand(rows.clone(), block);
                // Lifting a whole row keeps the rank low, where clipping would not.
                vectorized!(for (low, data) in block.chunks(columns).zip(data.chunks(columns)) {
                    let lift = if self.is_non_negative { peak([low], |[low]| -low) } else { 0.0 };
                    sums[0] += sum([low, data], |[low, data]| self.loss(data - low - lift));
                    lifts.push(lift);
                });
                offer(rows.start * columns..rows.end * columns, data, block);
                vectorized!({
                    // Under a sign constraint, Q is free to be less than G.
                    let most = |data: f64| if self.is_exact { data * f64::INFINITY } else { data };
                    update(own, [block, data], |_, [offered, data]| {
                        let lowered = if self.is_non_negative && most(data) < offered {
                            most(data)
                        } else {
                            offered
                        };
                        if data.is_nan() { 0.0 } else { Self::clipped(lowered, width) }
                    });
                    update(block, [own], |offered, [own]| {
                        if self.is_non_negative { larger(offered, own) } else { own }
                    });
                    sums[1] += sum(
                        [own, data],
                        |[own, data]| if data.is_nan() { 0.0 } else { own * data },
                    );
                    sums[2] += sum([own], |[own]| 0.5 * own * own);
                });
                f64::add_lower_gram(
                    gram.view_mut(),
                    ArrayView2::from_shape((rows.len(), columns), block)
                        .expect("a block of these rows"),
                );
            }
            (gram, sums, lifts)
        });
        let mut gram = Array2::zeros((columns, columns));
        let mut sums = [0.0; 3];
        let mut lifts = Vec::new();
        for band in bands {
            gram += &band.0;
            sums = [0, 1, 2].map(|index| sums[index] + band.1[index]);
            lifts.extend(band.2);
        }
        let team = &matrix.team;
        team.sum_lower(&mut gram);
        let terms = team.total((matrix.block_height() + height / matrix.block_height()) as f64);
        let sums = team.totals(sums);
        Ok(Check {
            point: if team.any(lifts.iter().any(|&lift| lift > 0.0)) {
                point.raised(lifts, team)?
            } else {
                point.clone()
            },
            loss: sums[0],
            linear: sums[1],
            quadratic: if self.is_exact { 0.0 } else { sums[2] },
            spectral: spectral_bound(gram, terms as usize, margin)?,
        })
    }

    #[inline(always)]
    fn loss(self, residual: f64) -> f64 {
        let size = larger(residual.abs(), 0.0);
        let slope = Self::clipped(residual, self.width).abs();
        if self.is_exact { self.width * size } else { slope * (size - 0.5 * slope) }
    }
}
