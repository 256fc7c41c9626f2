//! An estimate of the dense noise in a matrix that is low-rank plus sparse.

use crate::error::Result;
use crate::kernels::low_rank::clipped;
use crate::numeric::dense::Singular;
use crate::numeric::statistics::median;
use crate::structures::low_rank::Matrix;
use ndarray::Array2;

const SAMPLE_SHAPE: (usize, usize) = (600, 80);
const ROUNDS: usize = 8;
/// Noise alone has no singular value this far above their median (Gavish and Donoho).
const RANK_THRESHOLD: f64 = 2.86;
/// The median size of a standard Gaussian.
const MEDIAN_SIZE: f64 = 0.6745;
/// A residual is an outlier beyond this many standard deviations.
const OUTLIER_SIZE: f64 = 3.0;

/// The standard deviation in working units, from a sample of rows and columns. It alternates
/// between a truncated SVD and clipping what that leaves, so that outliers do not count.
pub(super) fn estimate(matrix: &Matrix<'_>) -> Result<f64> {
    let (own_rows, columns) = matrix.shape();
    let height = matrix.all_rows.min(SAMPLE_SHAPE.0);
    let width = columns.min(SAMPLE_SHAPE.1);
    // A jitter keeps the sample from falling in with the rows of a picture.
    let place = |index: usize, count: usize, total: usize| {
        index * total / count + index * index % (total / count)
    };
    let sample =
        matrix.team.summed(Array2::from_shape_fn((height, width), |(i, j)| {
            match place(i, height, matrix.all_rows).checked_sub(matrix.first_row) {
                Some(row) if row < own_rows => matrix.entry(row, place(j, width, columns)),
                _ => 0.0,
            }
        }));

    let mut low_rank = Array2::zeros((height, width));
    let mut noise = f64::INFINITY;
    for _ in 0..ROUNDS {
        let cleaned = (&sample - &low_rank)
            .mapv(|residual| clipped(residual, OUTLIER_SIZE * noise))
            + &low_rank;
        let mut factors = Singular::of(cleaned.view())?;
        let level = RANK_THRESHOLD * factors.values[factors.values.len() / 2];
        let rank = factors.values.partition_point(|&value| value > level);
        factors.values[rank..].fill(0.0);
        low_rank = factors.with_values(&factors.values);

        let residuals = (&sample - &low_rank).into_iter().filter(|residual| !residual.is_nan());
        let freedom = (1.0 - rank as f64 / height as f64) * (1.0 - rank as f64 / width as f64);
        noise = median(&mut residuals.map(f64::abs).collect::<Vec<_>>())
            / (MEDIAN_SIZE * freedom.sqrt());
    }
    Ok(noise)
}
