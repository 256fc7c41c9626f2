//! Completion from the observed entries alone. Nothing of the matrix's size is ever formed.

use super::accelerated::SmoothLoss;
use crate::numeric::parallel::map_tasks;
use crate::numeric::sparse::Compressed;
use crate::numeric::tall::{cross, times};
use crate::numeric::vector::{add, combine, sum, update, vectorized};
use crate::structures::low_rank::Factors;
use ndarray::{Array2, Axis};

/// Each band of a sweep holds a matrix of the basis's size.
const BANDS: usize = 8;

/// The squared loss on the observed entries of a tall matrix.
pub(crate) struct Observed<'a> {
    data: &'a Compressed<f64>,
    /// At the observed entries: the latest point, the one before, the next one, and the data less
    /// the point ahead.
    latest: Vec<f64>,
    before: Vec<f64>,
    next: Vec<f64>,
    residuals: Vec<f64>,
}

impl<'a> Observed<'a> {
    pub fn new(data: &'a Compressed<f64>) -> Self {
        let [latest, before, next, residuals] = [0; 4].map(|_| vec![0.0; data.values.len()]);
        Self { data, latest, before, next, residuals }
    }

    /// A step worth trying: a low-rank change shows in the observed entries about as much as anywhere.
    pub fn longest_step(&self) -> f64 {
        self.data.lines() as f64 * self.data.width as f64 / self.data.values.len() as f64
    }
}

/// Writes the entries of `point` where `data` has any.
pub(crate) fn sample(data: &Compressed<f64>, point: &Factors, mut values: &mut [f64]) {
    let rank = point.rank();
    let height = data.lines().div_ceil(4 * BANDS);
    let left = rows(&point.left);
    let right = rows(&point.right);
    let bands = (0..data.lines()).step_by(height).map(|first| {
        let lines = first..data.lines().min(first + height);
        (
            values.split_off_mut(..data.starts[lines.end] - data.starts[first]).unwrap_or_default(),
            lines,
        )
    });
    map_tasks(bands, |(values, lines)| {
        let mut values = values.iter_mut();
        vectorized!(for line in lines {
            for ((column, _), value) in data.entries(line).zip(&mut values) {
                *value = short_dot(&left[line * rank..][..rank], &right[column * rank..][..rank]);
            }
        });
    });
}

fn rows(matrix: &Array2<f64>) -> &[f64] {
    matrix.as_slice().expect("it is stored by rows")
}

#[inline(always)]
fn short_dot(a: &[f64], b: &[f64]) -> f64 {
    let (a, a_rest) = a.as_chunks::<4>();
    let (b, b_rest) = b.as_chunks::<4>();
    let mut lanes = [0.0; 4];
    for (a, b) in a.iter().zip(b) {
        lanes = [0, 1, 2, 3].map(|lane| lanes[lane] + a[lane] * b[lane]);
    }
    a_rest
        .iter()
        .zip(b_rest)
        .fold((lanes[0] + lanes[2]) + (lanes[1] + lanes[3]), |total, (a, b)| total + a * b)
}

impl SmoothLoss for Observed<'_> {
    fn sweep(&self, ahead: &Factors, step: f64, basis: &Array2<f64>) -> (Array2<f64>, Array2<f64>) {
        let data = self.data;
        let width = basis.ncols();
        let height = self.data.lines().div_ceil(BANDS);
        let mut image = times(&ahead.left, cross(&ahead.right, basis).view());

        let parts = map_tasks(
            image.axis_chunks_iter_mut(Axis(0), height).zip((0..).step_by(height)),
            |(image, first)| {
                let image = image.into_slice().expect("it is stored by rows");
                let mut pulled = vec![0.0; basis.len()];
                let basis = rows(basis);
                vectorized!(for (row, line) in image.chunks_mut(width).zip(first..) {
                    let entries = || {
                        data.entries(line)
                            .zip(&self.residuals[data.starts[line]..])
                            .map(|((column, _), residual)| (column * width, step * residual))
                    };
                    for (place, push) in entries() {
                        update(row, [&basis[place..]], |total, [value]| total + push * value);
                    }
                    for (place, push) in entries() {
                        update(&mut pulled[place..place + width], [row], |total, [value]| {
                            total + push * value
                        });
                    }
                });
                pulled
            },
        );

        let mut pulled = times(&ahead.right, cross(&ahead.left, &image).view());
        parts
            .iter()
            .for_each(|part| add(pulled.as_slice_mut().expect("it is stored by rows"), 1.0, part));
        (image, pulled)
    }

    fn look_ahead(&mut self, momentum: f64) {
        combine(
            &mut self.residuals,
            [1.0, -1.0 - momentum, momentum],
            [&self.data.values, &self.latest, &self.before],
        );
    }

    fn curvature(&mut self, next: &Factors) -> f64 {
        sample(self.data, next, &mut self.next);
        vectorized!(sum(
            [&self.next, &self.data.values, &self.residuals],
            |[next, data, residual]| (next - data + residual).powi(2)
        ))
    }

    fn accept(&mut self) {
        std::mem::swap(&mut self.before, &mut self.latest);
        std::mem::swap(&mut self.latest, &mut self.next);
    }
}
