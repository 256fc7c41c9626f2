//! An estimate of the dense noise in a matrix that is low-rank plus sparse.

use super::{Matrix, Model};
use crate::error::Result;
use crate::numeric::dense::Singular;
use ndarray::Array2;

/// The median size of a standard Gaussian.
const MEDIAN_SIZE: f64 = 0.6745;

impl Matrix<'_> {
    /// The standard deviation in working units, from a sample of rows and columns. It alternates
    /// between a truncated SVD and clipping what that leaves, so that outliers do not count.
    pub fn noise(&self) -> Result<f64> {
        let rows = self.all_rows;
        let columns = self.shape().1;
        let height = rows.min(600);
        let width = columns.min(80);
        // A jitter keeps the sample from falling in with the rows of a picture.
        let place = |index: usize, count: usize, total: usize| {
            index * total / count + index * index % (total / count)
        };
        let sample = self.team.summed(Array2::from_shape_fn((height, width), |(i, j)| {
            let own = place(i, height, rows)
                .checked_sub(self.first_row)
                .filter(|&row| row < self.shape().0);
            own.map_or(0.0, |row| self.entry(row, place(j, width, columns)))
        }));
        let mut low_rank = Array2::zeros((height, width));
        let mut reach = f64::INFINITY;
        let mut noise = 0.0;
        for _ in 0..8 {
            let cleaned = ndarray::Zip::from(&sample)
                .and(&low_rank)
                .map_collect(|data: &f64, low: &f64| low + Model::clipped(data - low, reach));
            let factors = Singular::of(cleaned.view())?;
            // Noise alone has no singular value this far above the median (Gavish and Donoho).
            let level = 2.86 * factors.values[factors.values.len() / 2];
            let kept: Vec<_> = factors
                .values
                .iter()
                .map(|&value| if value > level { value } else { 0.0 })
                .collect();
            low_rank = factors.with_values(&kept);
            let mut sizes: Vec<_> = (&sample - &low_rank)
                .iter()
                .map(|residual| residual.abs())
                .filter(|size| !size.is_nan())
                .collect();
            let middle = sizes.len() / 2;
            let rank = kept.iter().filter(|&&value| value > 0.0).count() as f64;
            let freedom = (1.0 - rank / height as f64) * (1.0 - rank / width as f64);
            noise = if sizes.is_empty() {
                0.0
            } else {
                *sizes.select_nth_unstable_by(middle, f64::total_cmp).1
                    / (MEDIAN_SIZE * freedom.sqrt())
            };
            reach = 3.0 * noise;
        }
        Ok(noise)
    }
}
