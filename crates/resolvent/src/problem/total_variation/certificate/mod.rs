//! The proof of a restoration.
//!
//! Any method may offer points and multipliers, in any precision. They are checked here in `f64`
//! against the original data, with operators that no kernel uses. So no error of a method can reach
//! the bound.

mod differences;
mod dual;
mod losses;
mod primal;
mod routing;
mod second_order;
mod smooth;
mod zero;

pub(super) use dual::DualBound;

use crate::error::Result;
use crate::numeric::blur::Blur;
use crate::numeric::parallel::{Scratch, Spares};
use crate::numeric::vector::zeros;
use crate::problem::best::Best;
use crate::structures::total_variation::{Problem, Stored};
use primal::Representable;
use second_order::Trends;

/// Covers the rounding of transforms and sums in `f64`, relative to the size of what they add up.
const ROUNDING: f64 = 64.0 * f64::EPSILON;

pub(crate) struct Point {
    pub scene: Stored,
    /// In working units. Empty for zeros.
    pub slopes: Vec<f64>,
}

pub(super) type Scene = Best<Point>;

pub(super) struct Certifier<'a> {
    problem: &'a Problem<'a>,
    /// That of the start, which is the mean of the data. No proof uses it.
    pub constant_objective: f64,
    blur: Option<Blur<f64>>,
    representable: Representable,
    /// With slopes, if the measured samples determine them.
    trends: Option<Trends>,
    field: Vec<f64>,
    scratch: Scratch<f64>,
    spares: Spares<f64>,
}

impl<'a> Certifier<'a> {
    /// Starts from the mean of the data, and from zero as the lower bound.
    pub fn new(problem: &'a Problem<'a>) -> Result<(Self, Scene)> {
        let lattice = &problem.lattice;
        let blur = problem.kernel.as_ref().map(|kernel| Blur::new(lattice.grid, kernel));
        let mut certifier = Self {
            problem,
            constant_objective: 0.0,
            blur,
            representable: Representable::new(problem)?,
            trends: None,
            field: zeros(lattice.field_len()),
            scratch: Scratch::new(),
            spares: Spares::default(),
        };

        if problem.has_slopes {
            certifier.trends = certifier.trends();
        }

        let best = certifier.best_constant();
        certifier.constant_objective = best.objective();
        Ok((certifier, best))
    }

    /// Frees the work space until the next proof.
    pub fn release(&mut self) {
        self.field = zeros(self.field.len());
    }
}
