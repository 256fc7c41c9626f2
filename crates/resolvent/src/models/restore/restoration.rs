//! The result of a restoration.

use super::options::Options;
use super::{Boundary, Reading, Regularizer, Survey, Terms, stack};
use crate::engine::{Certificate, Summary};
use crate::error::{Error, Result};
use crate::kernels::total_variation::Start;
use crate::numeric::{Precision, Real};
use crate::problem::Algorithm;
use crate::problem::total_variation::Rise;
use crate::structures::total_variation::{Lattice, Problem, Stored};
use ndarray::{Array, ArrayD, Dimension};
use std::fmt;

/// A restored array, with how it was found and how good it is.
#[derive(Clone)]
pub struct Restoration<T, D> {
    pub(super) x: Array<T, D>,
    pub(super) outcome: Outcome,
    /// The model is posed again from these on demand, since a pilot is larger than the data.
    pub(super) request: Option<Box<(ArrayD<T>, Options)>>,
}

/// All of a result that does not depend on the array's type.
#[derive(Clone)]
pub(super) struct Outcome {
    pub summary: Summary,
    pub parts: Vec<Part>,
    pub choices: Choices,
    pub warnings: Vec<String>,
    pub readings: Option<ArrayD<Reading>>,
    /// `None` for several parts, whose states would together take many times the data's memory.
    pub state: Option<State>,
}

/// One channel at one time, which was solved by itself. Most data is a single part.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Part {
    /// Its index on the axis `T`, or zero.
    pub time: usize,
    /// Its index on the axis `C`, or zero.
    pub channel: usize,
    /// The weight of the total variation, given or chosen.
    pub weight: f64,
    /// The regularizer, given or chosen.
    pub regularizer: Regularizer,
    #[doc(hidden)]
    pub survey: Option<Survey>,
    /// The estimate of the noise's standard deviation, if the weight was chosen from it.
    pub estimated_noise: Option<f64>,
    /// The blur of the model that was solved, on the data's spatial axes.
    pub psf: ArrayD<f64>,
    /// How many samples were left out of the fit.
    pub missing: usize,
    /// How many samples only bounded the fit from below.
    pub saturated: usize,
    /// How its run ended.
    pub summary: Summary,
    /// The method that ran.
    pub method: Algorithm,
    /// The precision in which its iteration ended.
    pub precision: Precision,
}

/// What was chosen for the user. Stating all of it repeats the solve.
///
/// A list has a value for each [part](Restoration::parts), or is empty if nothing was chosen.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Choices {
    /// The weights.
    pub weights: Vec<f64>,
    /// The blurs that were estimated, as texts that parse into a [`Psf`](super::Psf).
    pub psfs: Vec<Option<String>>,
    /// The lower bounds, which keep a dark field free of rings.
    pub lower_bounds: Vec<f64>,
    /// The level at which the data is clipped.
    pub saturation: Option<f64>,
    /// The boundary, if it is not the usual default.
    pub boundary: Option<Boundary>,
    /// The regularizer, if it is not total variation.
    pub regularizer: Option<Regularizer>,
}

/// Where a solve ended, for a warm start.
#[derive(Clone)]
pub(super) struct State {
    pub lattice: Lattice,
    /// The solution on the whole grid, in the data's units.
    pub scene: Stored,
    /// In working units, at the weight `working_weight`.
    pub multipliers: Vec<f32>,
    pub working_weight: f64,
    pub rise: Option<Rise>,
}

impl State {
    pub fn start_for(&self, problem: &Problem<'_>) -> Result<Start> {
        if self.lattice != problem.lattice {
            return Err(Error::Shape(
                "a warm start needs the same shape, blur size, spacing and boundary".into(),
            ));
        }
        let mut x = self.scene.to_field(&self.lattice);
        x.chunks_mut(self.lattice.strip_len()).for_each(|strip| problem.strip_to_working(strip));
        // Multipliers grow about as the weight does.
        let ratio = (problem.weight / self.working_weight) as f32;
        let multipliers = self.multipliers.iter().map(|multiplier| ratio * multiplier);
        Ok(Start {
            x,
            multipliers: if ratio.is_finite() { multipliers.collect() } else { Vec::new() },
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

    /// How the run ended. The objectives, gaps and iterations of several parts add up.
    pub fn summary(&self) -> &Summary {
        &self.outcome.summary
    }

    /// The objective and the duality gap.
    pub fn certificate(&self) -> Certificate {
        self.summary().certificate().expect("a restoration is always certified")
    }

    /// The weight of the total variation, given or chosen. Of several parts, the first one's.
    pub fn weight(&self) -> f64 {
        self.parts()[0].weight
    }

    /// The estimate of the noise's standard deviation, if the weight was chosen from it. Of several
    /// parts, the first one's.
    pub fn estimated_noise(&self) -> Option<f64> {
        self.parts()[0].estimated_noise
    }

    /// The regularizer, given or chosen.
    pub fn regularizer(&self) -> Regularizer {
        self.parts()[0].regularizer
    }

    /// The parts that were solved one by one, by time and within that by channel.
    pub fn parts(&self) -> &[Part] {
        &self.outcome.parts
    }

    /// What was chosen for the user.
    pub fn choices(&self) -> &Choices {
        &self.outcome.choices
    }

    /// How each sample of the data was taken. `None` if none was missing or saturated.
    pub fn readings(&self) -> Option<&ArrayD<Reading>> {
        self.outcome.readings.as_ref()
    }

    /// Reasons to doubt the result although the model may be solved, each with its cure.
    pub fn warnings(&self) -> &[String] {
        &self.outcome.warnings
    }

    /// The method that ran. Of several parts, the first one's.
    pub fn method(&self) -> Algorithm {
        self.parts()[0].method
    }

    /// The precision in which the iteration ended. Of several parts, the highest.
    pub fn precision(&self) -> Precision {
        let has_widened = self.parts().iter().any(|part| part.precision == Precision::F64);
        if has_widened { Precision::F64 } else { Precision::F32 }
    }
}

impl<T: Real, D: Dimension> Restoration<T, D> {
    /// The model that was solved. Its least value lies within the gap below the objective.
    ///
    /// # Errors
    /// If the memory does not suffice.
    pub fn terms(&self) -> Result<Terms> {
        let request = self.request.as_deref();
        let (data, options) =
            request.ok_or_else(|| Error::Unsupported("the data was not kept".into()))?;
        stack::terms(data.view(), options)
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
