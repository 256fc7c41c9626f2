//! Seeded data and plain vector arithmetic.

use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use rand_distr::{Distribution, StandardNormal};
use resolvent::Real;
use resolvent::engine::{Driver, Iteration, Operator, Relaxation};
use resolvent::ndarray::Array2;

pub fn gaussian<T: Real>(seed: u64, length: usize) -> Vec<T> {
    StandardNormal.sample_iter(ChaCha8Rng::seed_from_u64(seed)).take(length).map(T::of).collect()
}

pub fn matrix<T: Real>(seed: u64, rows: usize, columns: usize) -> Array2<T> {
    Array2::from_shape_vec((rows, columns), gaussian(seed, rows * columns)).unwrap()
}

pub fn dot<T: Real>(a: &[T], b: &[T]) -> f64 {
    assert_eq!(a.len(), b.len());
    a.iter().zip(b).map(|(a, b)| a.wide() * b.wide()).sum()
}

/// `a + factor · b`.
pub fn plus<T: Real>(a: &[T], factor: f64, b: &[T]) -> Vec<T> {
    assert_eq!(a.len(), b.len());
    a.iter().zip(b).map(|(&a, &b)| a + T::of(factor) * b).collect()
}

pub fn times<T: Real>(factor: f64, a: &[T]) -> Vec<T> {
    a.iter().map(|&a| T::of(factor) * a).collect()
}

pub fn distance<T: Real>(a: &[T], b: &[T]) -> f64 {
    let difference = plus(a, -1.0, b);
    dot(&difference, &difference).sqrt()
}

#[track_caller]
pub fn assert_close<T: Real>(a: &[T], b: &[T], tolerance: f64) {
    assert!(distance(a, b) <= tolerance, "{a:?} is not {b:?}");
}

/// Takes one step.
pub fn advance(run: &mut Iteration<f64, impl Operator<f64>>, relaxation: f64) {
    let driver =
        Driver::new().tolerance(0.0).max_iterations(1).relaxation(Relaxation::constant(relaxation));
    driver.error_budget(resolvent::engine::ErrorBudget::exact()).run(run).unwrap();
}

/// Gaussian elimination.
pub fn solve(matrix: &Array2<f64>, right: &[f64]) -> Vec<f64> {
    let mut rows: Vec<Vec<f64>> = matrix
        .rows()
        .into_iter()
        .zip(right)
        .map(|(row, &b)| [row.to_vec(), vec![b]].concat())
        .collect();
    for column in 0..right.len() {
        let pivot = (column..right.len())
            .max_by(|&a, &b| rows[a][column].abs().total_cmp(&rows[b][column].abs()))
            .unwrap();
        rows.swap(column, pivot);
        let unit = times(rows[column][column].recip(), &rows[column]);
        rows.iter_mut().for_each(|row| *row = plus(row, -row[column], &unit));
        rows[column] = unit;
    }
    rows.iter().map(|row| row[right.len()]).collect()
}
