//! The objective and a dual point in `f64`, from a dense matrix in blocks of rows.

use super::{Check, Offer, spectrum};
use crate::error::Result;
use crate::numeric::parallel::map_tasks;
use crate::numeric::tall::band_height;
use crate::numeric::vector::{clamp, larger, peak, sum, update, vectorized};
use crate::structures::low_rank::{Factors, Matrix, Model};
use ndarray::{Array2, ArrayView2};
use resolvent_dense::Products;

/// Each band holds a Gram matrix, so a wide matrix gets only as many as have these entries together.
const MOST_GRAM_ENTRIES: usize = 4_000_000;

/// What some rows add to a [`Check`].
struct Sums {
    /// The lower triangle of `GᵀG`.
    gram: Array2<f64>,
    loss: f64,
    linear: f64,
    linear_size: f64,
    quadratic: f64,
    /// What each row of the point needs to meet the sign constraint.
    lifts: Vec<f64>,
}

pub(super) fn check(
    model: Model,
    matrix: &Matrix<'_>,
    point: &Factors,
    margin: f64,
    offer: Offer<'_>,
) -> Result<Check> {
    let (rows, columns) = matrix.shape();
    let most_bands = (MOST_GRAM_ENTRIES / (columns * columns)).max(2);
    let height = band_height(rows).max(rows.div_ceil(most_bands));
    let bands = map_tasks((0..rows).step_by(height), |first| {
        let [mut data, mut block, mut own] =
            [0; 3].map(|_| vec![0.0; matrix.block_height() * columns]);
        let mut sums = Sums::new(columns);
        for rows in matrix.blocks(first, height) {
            let [data, block, own] =
                [&mut data, &mut block, &mut own].map(|values| &mut values[..rows.len() * columns]);
            matrix.read(rows.clone(), data);
            point.expand(rows.clone(), block);
            sums.add_loss(model, data, block);
            offer(rows.start * columns..rows.end * columns, data, block);
            sums.add_dual(model, data, block, own);
        }
        sums
    });

    let mut sums = Sums::new(columns);
    for band in bands {
        sums.gram += &band.gram;
        sums.loss += band.loss;
        sums.linear += band.linear;
        sums.linear_size += band.linear_size;
        sums.quadratic += band.quadratic;
        sums.lifts.extend(band.lifts);
    }

    let team = &matrix.team;
    team.sum_lower(&mut sums.gram);
    let terms = team.total((matrix.block_height() + height / matrix.block_height()) as f64);
    let [loss, linear, linear_size, quadratic] =
        team.totals([sums.loss, sums.linear, sums.linear_size, sums.quadratic]);
    let needs_lift = team.any(sums.lifts.iter().any(|&lift| lift > 0.0));
    Ok(Check {
        point: if needs_lift { point.raised(sums.lifts, team)? } else { point.clone() },
        loss,
        linear,
        linear_size,
        quadratic: if model.is_exact { 0.0 } else { quadratic },
        spectral: spectrum::of_gram(sums.gram, terms as usize, margin)?,
    })
}

impl Sums {
    fn new(columns: usize) -> Self {
        Self {
            gram: Array2::zeros((columns, columns)),
            loss: 0.0,
            linear: 0.0,
            linear_size: 0.0,
            quadratic: 0.0,
            lifts: Vec::new(),
        }
    }

    /// Lifting a whole row keeps the rank low, where clipping would not.
    fn add_loss(&mut self, model: Model, data: &[f64], low_rank: &[f64]) {
        let columns = self.gram.ncols();
        vectorized!(for (low, data) in low_rank.chunks(columns).zip(data.chunks(columns)) {
            let lift = if model.is_non_negative { peak([low], |[low]| -low) } else { 0.0 };
            self.loss += sum([low, data], |[low, data]| loss(model, data - low - lift));
            self.lifts.push(lift);
        });
    }

    /// Turns what is `offered` into a block of `G`, and writes that of `Q` to `own`.
    fn add_dual(&mut self, model: Model, data: &[f64], offered: &mut [f64], own: &mut [f64]) {
        // Under a sign constraint, Q is free to be less than G.
        let most = |data: f64| if model.is_exact { data * f64::INFINITY } else { data };
        vectorized!({
            update(own, [offered, data], |_, [offered, data]| {
                let lowered = if model.is_non_negative && most(data) < offered {
                    most(data)
                } else {
                    offered
                };
                if data.is_nan() { 0.0 } else { clamp(lowered, -model.width, model.width) }
            });
            update(
                offered,
                [own],
                |offered, [own]| if model.is_non_negative { larger(offered, own) } else { own },
            );
            self.linear +=
                sum([own, data], |[own, data]| if data.is_nan() { 0.0 } else { own * data });
            self.linear_size += sum([own, data], |[own, data]| larger((own * data).abs(), 0.0));
            self.quadratic += sum([own], |[own]| 0.5 * own * own);
        });

        let columns = self.gram.ncols();
        let block = ArrayView2::from_shape((data.len() / columns, columns), offered);
        f64::add_lower_gram(self.gram.view_mut(), block.expect("whole rows"));
    }
}

/// Zero for a missing entry.
#[inline(always)]
fn loss(model: Model, residual: f64) -> f64 {
    let size = larger(residual.abs(), 0.0);
    let slope = clamp(size, 0.0, model.width);
    if model.is_exact { model.width * size } else { slope * (size - 0.5 * slope) }
}
