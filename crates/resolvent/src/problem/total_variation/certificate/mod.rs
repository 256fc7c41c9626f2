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

pub(super) use dual::DualBound;

use crate::error::Result;
use crate::numeric::fourier::{Block, Convolution};
use crate::numeric::parallel::Scratch;
use crate::numeric::vector::zeros;
use crate::problem::best::Best;
use crate::structures::total_variation::{Dual, Lattice, Problem};
use primal::Representable;

/// Covers the rounding of transforms and sums in `f64`, relative to the size of what they add up.
const ROUNDING: f64 = 64.0 * f64::EPSILON;
/// With a blur and no weight the optimum may be zero. The gap is then relative to this share of the
/// best constant's objective.
const LEAST_SCALE: f64 = 1e-6;

/// The best point as a field in the data's units, or as one strip if it is constant.
pub(super) type Scene = Best<Vec<f64>>;

pub(super) fn strip_of<'a>(best: &'a Scene, lattice: &Lattice, strip: usize) -> &'a [f64] {
    lattice.strip(&best.point, if best.point.len() == lattice.field_len() { strip } else { 0 })
}

pub(super) struct Certifier<'a> {
    problem: &'a Problem<'a>,
    blur: Option<Convolution<f64>>,
    representable: Representable,
    field: Vec<f64>,
    scratch: Scratch<f64>,
}

impl<'a> Certifier<'a> {
    /// Starts from the best constant, and from zero as the lower bound. If the data itself is the
    /// answer, starts from that, with its proof.
    pub fn new(problem: &'a Problem<'a>) -> Result<(Self, Scene)> {
        let lattice = &problem.lattice;
        let blur =
            problem.kernel.as_ref().map(|kernel| Convolution::of_kernel(lattice.grid, kernel));
        let mut certifier = Self {
            problem,
            blur,
            representable: Representable::new(problem)?,
            field: zeros(lattice.field_len()),
            scratch: Scratch::new(),
        };

        let mut best = certifier.best_constant();
        if problem.kernel.is_some() && problem.weight == 0.0 {
            best.least_scale = LEAST_SCALE * best.objective();
        }
        if problem.kernel.is_none() && (problem.weight == 0.0 || lattice.directions.is_empty()) {
            certifier.offer_data(&mut best);
            let zero = Dual::<f64> { loss: &[], bounds: &[], edges: &|_, edges| edges.fill(0.0) };
            certifier.offer_dual(&mut best, &zero);
        }
        Ok((certifier, best))
    }

    pub fn transfer(&self) -> Option<&[Block<f64>]> {
        self.blur.as_ref().map(|blur| &blur.transfer[..])
    }
}
