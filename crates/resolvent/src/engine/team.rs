//! Several processes that solve one problem, and share nothing but sums.

use crate::error::{Error, Result};
use crate::numeric::Real;
use crate::numeric::vector::{cast, cast_into};
use ndarray::Array2;
use std::sync::Arc;

/// The one thing that the library needs of a network.
pub trait Collective: Send + Sync {
    /// This process's number, from zero.
    fn rank(&self) -> usize;

    /// The number of processes.
    fn size(&self) -> usize;

    /// Replaces each value by its sum over all processes, which must all get the same bits. They
    /// call it in the same order and with the same lengths, each from one thread at a time.
    fn sum(&self, values: &mut [f64]);
}

/// The processes of a solve. The default is this one alone.
///
/// All must set up the same solve with the same options, each with its share of the data. They then
/// stop in the same iteration, with the same status. An error may reach only one process, while the
/// others wait for it, so that one must end the job.
#[derive(Clone, Default)]
pub struct Team(Option<Arc<dyn Collective>>);

impl Team {
    /// The processes that `collective` joins.
    pub fn new(collective: impl Collective + 'static) -> Self {
        Self(Some(Arc::new(collective)))
    }

    /// This process's number, from zero.
    pub fn rank(&self) -> usize {
        self.0.as_ref().map_or(0, |collective| collective.rank())
    }

    /// The number of processes.
    pub fn size(&self) -> usize {
        self.0.as_ref().map_or(1, |collective| collective.size())
    }

    /// Replaces each value by its sum over all processes.
    pub fn sum(&self, values: &mut [f64]) {
        self.0.iter().for_each(|collective| collective.sum(values));
    }

    /// One value's sum over all processes.
    pub fn total(&self, value: f64) -> f64 {
        self.totals([value])[0]
    }

    /// Every process's `values`, in the order of their ranks. All must give as many.
    pub fn gather(&self, values: &[f64]) -> Vec<f64> {
        let mut all = vec![0.0; self.size() * values.len()];
        all[self.rank() * values.len()..][..values.len()].copy_from_slice(values);
        self.sum(&mut all);
        all
    }

    pub(crate) fn is_shared(&self) -> bool {
        self.size() > 1
    }

    pub(crate) fn totals<const N: usize>(&self, mut values: [f64; N]) -> [f64; N] {
        self.sum(&mut values);
        values
    }

    /// The norm of a vector of which each process has a part.
    pub(crate) fn norm(&self, own: f64) -> f64 {
        if self.is_shared() { self.total(own * own).sqrt() } else { own }
    }

    pub(crate) fn any(&self, holds: bool) -> bool {
        self.total(holds.into()) > 0.0
    }

    /// How many items the lower ranks have, and how many all have.
    pub(crate) fn place(&self, count: usize) -> (usize, usize) {
        let counts = self.gather(&[count as f64]);
        (counts[..self.rank()].iter().sum::<f64>() as usize, counts.iter().sum::<f64>() as usize)
    }

    pub(crate) fn sum_vector<T: Real>(&self, values: &mut [T]) {
        if self.is_shared() {
            let mut wide: Vec<f64> = cast(values);
            self.sum(&mut wide);
            cast_into(values, &wide);
        }
    }

    pub(crate) fn summed(&self, mut matrix: Array2<f64>) -> Array2<f64> {
        self.sum(matrix.as_slice_mut().expect("it is stored by rows"));
        matrix
    }

    /// Sums a symmetric matrix by its lower triangle, which halves the traffic.
    pub(crate) fn sum_lower(&self, matrix: &mut Array2<f64>) {
        if self.is_shared() {
            let cells =
                (0..matrix.nrows()).flat_map(|row| (0..=row).map(move |column| (row, column)));
            let mut lower: Vec<_> = cells.clone().map(|cell| matrix[cell]).collect();
            self.sum(&mut lower);
            for ((row, column), value) in cells.zip(lower) {
                matrix[[row, column]] = value;
                matrix[[column, row]] = value;
            }
        }
    }

    pub(crate) fn require_same_length(&self, what: &str, length: usize) -> Result<()> {
        let lengths = self.gather(&[length as f64]);
        lengths.iter().position(|&other| other != lengths[0]).map_or(Ok(()), |rank| {
            Err(Error::Shape(format!(
                "{what} has length {} on rank {rank}, but {} on rank 0",
                lengths[rank], lengths[0]
            )))
        })
    }

    /// A certificate is only true if what each process computes for itself comes out the same.
    pub(crate) fn require_in_step<'a>(
        &self,
        values: impl IntoIterator<Item = &'a f64>,
    ) -> Result<()> {
        if !self.is_shared() {
            return Ok(());
        }
        let mut hasher = std::hash::DefaultHasher::new();
        values
            .into_iter()
            .for_each(|value| std::hash::Hasher::write_u64(&mut hasher, value.to_bits()));
        let digests = self.gather(&[(std::hash::Hasher::finish(&hasher) >> 12) as f64]);
        if digests.iter().all(|&digest| digest == digests[0]) {
            return Ok(());
        }
        Err(Error::Unsupported("the ranks compute different values; all need the same options, build and kind of processor".into()))
    }
}

impl std::fmt::Debug for Team {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(formatter, "Team(rank {} of {})", self.rank(), self.size())
    }
}
