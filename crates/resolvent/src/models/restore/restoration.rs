//! The result of a restoration.

use super::admm::Start;
use super::lattice::Lattice;
use super::penalty::Rise;
use super::problem::Problem;
use crate::engine::{Certificate, Summary};
use crate::error::{Error, Result};
use crate::numeric::Precision;
use crate::problem::Algorithm;
use ndarray::{Array, Dimension};
use std::fmt;

/// A restored array, with how it was found and how good it is.
#[derive(Clone)]
pub struct Restoration<T, D> {
    pub(super) x: Array<T, D>,
    pub(super) outcome: Outcome,
}

/// All of a result that does not depend on the array's type.
#[derive(Clone)]
pub(super) struct Outcome {
    pub summary: Summary,
    pub weight: f64,
    pub noise: Option<f64>,
    pub precision: Precision,
    pub lattice: Lattice,
    /// The solution on the whole grid, in the data's units.
    pub scene: Vec<f64>,
    /// In working units, at the weight `working_weight`.
    pub multipliers: Vec<f32>,
    pub working_weight: f64,
    pub rise: Option<Rise>,
    pub method: Algorithm,
}

impl Outcome {
    pub fn start_for(&self, problem: &Problem<'_>) -> Result<Start> {
        if self.lattice != problem.lattice {
            return Err(Error::Shape(
                "a warm start needs the same shape, blur size, spacing and boundary".into(),
            ));
        }
        let mut x = self.scene.clone();
        x.chunks_mut(self.lattice.strip_len()).for_each(|strip| problem.strip_to_working(strip));
        // Multipliers grow about as the weight does.
        let ratio = (problem.weight / self.working_weight) as f32;
        let multipliers = self.multipliers.iter().map(|multiplier| ratio * multiplier);
        Ok(Start {
            x,
            multipliers: if ratio.is_finite() { multipliers.collect() } else { Vec::new() },
            rise: self.rise,
        })
    }
}

impl<T, D: Dimension> Restoration<T, D> {
    /// The restored array, with the data's shape. If the run stopped early, the best one so far.
    pub fn x(&self) -> &Array<T, D> {
        &self.x
    }

    /// Takes the restored array.
    pub fn into_x(self) -> Array<T, D> {
        self.x
    }

    /// How the run ended.
    pub fn summary(&self) -> &Summary {
        &self.outcome.summary
    }

    /// The objective and the duality gap.
    pub fn certificate(&self) -> Certificate {
        self.summary().certificate().expect("a restoration is always certified")
    }

    /// The weight of the total variation, given or chosen.
    pub fn weight(&self) -> f64 {
        self.outcome.weight
    }

    /// The estimate of the noise's standard deviation, if the weight was chosen from it.
    pub fn estimated_noise(&self) -> Option<f64> {
        self.outcome.noise
    }

    /// The method that ran.
    pub fn method(&self) -> Algorithm {
        self.outcome.method
    }

    /// The precision in which the iteration ended.
    pub fn precision(&self) -> Precision {
        self.outcome.precision
    }
}

impl<T, D: Dimension> fmt::Debug for Restoration<T, D> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter
            .debug_struct("Restoration")
            .field("shape", &self.x.shape())
            .field("weight", &self.weight())
            .field("status", &self.summary().status())
            .field("certificate", &self.certificate())
            .finish_non_exhaustive()
    }
}
