//! Test pictures, and a convolution that owes nothing to the library.

use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use rand_distr::{Distribution, StandardNormal};
use resolvent::ndarray::{Array, Array2, Dimension};

/// A disk and a bar on a slope, from 0 to 255.
pub fn shapes(rows: usize, columns: usize) -> Array2<f64> {
    Array2::from_shape_fn((rows, columns), |(row, column)| {
        let (y, x) = (row as f64 / rows as f64, column as f64 / columns as f64);
        let disk = f64::from((x - 0.35).hypot(y - 0.4) < 0.22);
        let bar = f64::from((0.65..0.8).contains(&x) && y > 0.2);
        30.0 + 60.0 * y + 130.0 * disk + 90.0 * bar
    })
}

pub fn with_noise<D: Dimension>(values: &Array<f64, D>, deviation: f64) -> Array<f64, D> {
    let mut random = ChaCha8Rng::seed_from_u64(7);
    values
        .map(|value| value + deviation * Distribution::<f64>::sample(&StandardNormal, &mut random))
}

/// Periodic convolution, centred at `size / 2`.
pub fn convolve(image: &Array2<f64>, kernel: &Array2<f64>) -> Array2<f64> {
    let ((rows, columns), total) = (image.dim(), kernel.sum());
    Array2::from_shape_fn((rows, columns), |(row, column)| {
        let tap = |((i, j), value): ((usize, usize), &f64)| {
            let source = [
                (rows + row + kernel.nrows() / 2 - i) % rows,
                (columns + column + kernel.ncols() / 2 - j) % columns,
            ];
            value * image[source]
        };
        kernel.indexed_iter().map(tap).sum::<f64>() / total
    })
}

pub fn largest_difference<D: Dimension>(a: &Array<f64, D>, b: &Array<f64, D>) -> f64 {
    assert_eq!(a.shape(), b.shape());
    a.iter().zip(b).map(|(a, b)| (a - b).abs()).max_by(f64::total_cmp).unwrap()
}

pub fn squared_error<D: Dimension>(a: &Array<f64, D>, b: &Array<f64, D>) -> f64 {
    (a - b).mapv(|difference| difference * difference).mean().unwrap()
}
