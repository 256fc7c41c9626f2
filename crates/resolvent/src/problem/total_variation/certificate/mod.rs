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
mod zero;

pub(super) use dual::DualBound;

use crate::error::Result;
use crate::numeric::fourier::{Block, Convolution};
use crate::numeric::parallel::Scratch;
use crate::numeric::vector::zeros;
use crate::problem::best::Best;
use crate::structures::total_variation::{Lattice, Problem};
use primal::Representable;
use second_order::Trends;

/// Covers the rounding of transforms and sums in `f64`, relative to the size of what they add up.
const ROUNDING: f64 = 64.0 * f64::EPSILON;

/// The best point as a field in the data's units, or as one strip if it is constant. Any slopes follow
/// the field, in working units.
pub(super) type Scene = Best<Vec<f64>>;

pub(super) fn strip_of<'a>(best: &'a Scene, lattice: &Lattice, strip: usize) -> &'a [f64] {
    lattice.strip(&best.point, if best.point.len() >= lattice.field_len() { strip } else { 0 })
}

/// Empty for zeros.
pub(super) fn slopes_of<'a>(best: &'a Scene, lattice: &Lattice) -> &'a [f64] {
    best.point.get(lattice.field_len()..).unwrap_or_default()
}

pub(super) struct Certifier<'a> {
    problem: &'a Problem<'a>,
    /// That of the start, which is the mean of the data. No proof uses it.
    pub constant_objective: f64,
    blur: Option<Convolution<f64>>,
    representable: Representable,
    /// With slopes, if the measured samples determine them.
    trends: Option<Trends>,
    field: Vec<f64>,
    scratch: Scratch<f64>,
}

impl<'a> Certifier<'a> {
    /// Starts from the mean of the data, and from zero as the lower bound.
    pub fn new(problem: &'a Problem<'a>) -> Result<(Self, Scene)> {
        let lattice = &problem.lattice;
        let blur =
            problem.kernel.as_ref().map(|kernel| Convolution::of_kernel(lattice.grid, kernel));
        let mut certifier = Self {
            problem,
            constant_objective: 0.0,
            blur,
            representable: Representable::new(problem)?,
            trends: None,
            field: zeros(lattice.field_len()),
            scratch: Scratch::new(),
        };

        if problem.has_slopes {
            certifier.trends = certifier.trends();
        }

        let best = certifier.best_constant();
        certifier.constant_objective = best.objective();
        Ok((certifier, best))
    }

    pub fn transfer(&self) -> Option<&[Block<f64>]> {
        self.blur.as_ref().map(|blur| &blur.transfer[..])
    }
}
