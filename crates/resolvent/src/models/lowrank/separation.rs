//! The result of a separation.

use crate::engine::{Certificate, Summary};
use crate::numeric::Precision;
use crate::problem::Algorithm;
use crate::structures::low_rank::Factors;
use ndarray::Array2;
use std::fmt;

/// The two parts of a matrix, with how they were found and how good they are.
#[derive(Clone)]
pub struct Separation<T> {
    pub(super) low_rank: Array2<T>,
    pub(super) sparse: Array2<T>,
    pub(super) factors: Factors,
    pub(super) values: Vec<f64>,
    pub(super) summary: Summary,
    pub(super) weights: [f64; 2],
    pub(super) noise: Option<f64>,
    pub(super) method: Algorithm,
    pub(super) precision: Precision,
}

impl<T> Separation<T> {
    /// `L`, which also fills the missing entries.
    pub fn low_rank(&self) -> &Array2<T> {
        &self.low_rank
    }

    /// `S`, which is zero at the missing entries.
    pub fn sparse(&self) -> &Array2<T> {
        &self.sparse
    }

    /// Takes `L` and `S`, and leaves empty arrays. What remains still serves as a warm start.
    pub fn take_parts(&mut self) -> (Array2<T>, Array2<T>) {
        let empty = || Array2::from_shape_vec((0, 0), Vec::new()).expect("no values");
        (
            std::mem::replace(&mut self.low_rank, empty()),
            std::mem::replace(&mut self.sparse, empty()),
        )
    }

    /// The singular values of `L` that are not zero, the largest first.
    pub fn singular_values(&self) -> Vec<f64> {
        self.values.clone()
    }

    /// The left and the right singular vectors of `L`, as columns.
    pub fn singular_vectors(&self) -> (Array2<f64>, Array2<f64>) {
        self.factors.vectors(&self.values)
    }

    /// How the run ended.
    pub fn summary(&self) -> &Summary {
        &self.summary
    }

    /// The objective and the duality gap, for `L` before it is rounded to the data's type.
    pub fn certificate(&self) -> Certificate {
        self.summary.certificate().expect("a separation is always certified")
    }

    /// The weight of `‖S‖₁`, given or chosen.
    pub fn sparse_weight(&self) -> f64 {
        self.weights[0]
    }

    /// The weight of `‖L‖∗`, given or chosen.
    pub fn rank_weight(&self) -> f64 {
        self.weights[1]
    }

    /// The estimate of the noise's standard deviation, if the weights were chosen from it.
    pub fn estimated_noise(&self) -> Option<f64> {
        self.noise
    }

    /// The method that ran.
    pub fn method(&self) -> Algorithm {
        self.method
    }

    /// The precision of the sweeps.
    pub fn precision(&self) -> Precision {
        self.precision
    }
}

impl<T> fmt::Debug for Separation<T> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let status = self.summary.status();
        let iterations = self.summary.iterations();
        write!(
            formatter,
            "Separation(rank {}, {status} after {iterations} iterations, {:?})",
            self.factors.rank(),
            self.certificate()
        )
    }
}
