//! The best answer so far, and a proof of how good it is.
//!
//! Any method may offer points and multipliers, in any precision. They are checked here in `f64`
//! against the original data, so that no error of the method can reach the bound.

mod dual;
mod primal;
mod routing;

pub(super) use dual::{Dual, DualBound};

use super::convolution::Convolution;
use super::problem::Problem;
use crate::engine::Certificate;
use crate::error::Result;
use crate::numeric::fourier::Complex;
use crate::numeric::parallel::Scratch;
use crate::numeric::vector::zeros;
use primal::Representable;

/// Covers the rounding of transforms and sums in `f64`, relative to the size of what they add up.
const ROUNDING: f64 = 64.0 * f64::EPSILON;

pub(super) struct Certifier<'a> {
    problem: &'a Problem<'a>,
    blur: Option<Convolution>,
    representable: Representable,
    /// The best point as a field in the data's units, or one strip if it is constant.
    best: Vec<f64>,
    objective: f64,
    lower_bound: f64,
    /// The objective of the best constant, against which an optimum of zero is measured.
    flat_objective: f64,
    field: Vec<f64>,
    scratch: Scratch<f64>,
}

impl<'a> Certifier<'a> {
    /// Starts from the best constant, and from zero as the lower bound. If the data itself is the
    /// answer, starts from that, with its proof.
    pub fn new(problem: &'a Problem<'a>) -> Result<Self> {
        let lattice = &problem.lattice;
        let blur = problem.kernel.as_ref().map(|kernel| Convolution::new(lattice, kernel));
        let mut certifier = Self {
            problem,
            blur,
            representable: Representable::new(problem)?,
            best: Vec::new(),
            objective: f64::INFINITY,
            lower_bound: 0.0,
            flat_objective: 0.0,
            field: zeros(lattice.field_len()),
            scratch: Scratch::new(),
        };
        certifier.start_flat();
        if problem.kernel.is_none() && (problem.weight == 0.0 || lattice.directions.is_empty()) {
            certifier.offer_data();
            certifier.offer_dual::<f64>(&Dual {
                loss: &[],
                bounds: &[],
                edges: &|_, edges| edges.fill(0.0),
            });
        }
        Ok(certifier)
    }

    pub fn transfer(&self) -> Option<&[Complex<f64>]> {
        self.blur.as_ref().map(|blur| &blur.transfer[..])
    }

    /// The best objective, in working units.
    pub fn objective(&self) -> f64 {
        self.objective
    }

    /// What the gap is relative to, in working units.
    pub fn least_scale(&self) -> f64 {
        if self.problem.weight == 0.0 && self.blur.is_some() {
            1e-6 * self.flat_objective
        } else {
            0.0
        }
    }

    pub fn certificate(&self) -> Certificate {
        let unit = self.problem.objective_unit();
        Certificate::new(unit * self.objective, unit * self.lower_bound)
            .with_least_scale(unit * self.least_scale())
    }

    /// A strip of the best point, in the data's units.
    pub fn best(&self, strip: usize) -> &[f64] {
        let lattice = &self.problem.lattice;
        lattice.strip(&self.best, if self.best.len() == lattice.field_len() { strip } else { 0 })
    }

    /// The best point as a field, in the data's units.
    pub fn into_best(self) -> Vec<f64> {
        match self.problem.lattice.field_len() / self.best.len() {
            1 => self.best,
            strips => self.best.repeat(strips),
        }
    }

    /// Frees the memory that checking needs. No offer may follow.
    pub fn retire(&mut self) {
        self.blur = None;
        self.field = Vec::new();
    }
}
