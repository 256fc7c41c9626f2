//! Setting up a restoration and running it.

use super::admm::Start;
use super::general::{self, GeneralSolver};
use super::options::Options;
use super::problem::Problem;
use super::restoration::Outcome;
use super::solver::{DEFAULT_TOLERANCE, Solver};
use super::{Boundary, Loss, Psf, Restoration, TotalVariation, weight};
use crate::engine::Driver;
use crate::error::{Error, Result, require_non_negative, require_positive};
use crate::numeric::parallel::with_threads;
use crate::numeric::{Precision, Real, View};
use crate::problem::Algorithm;
use ndarray::{Array, AsArray, Dimension, aview1, s};
use std::time::Instant;

/// Minimizes `loss(x, data) + weight · TV(x)` for a signal, an image or a volume.
///
/// For colour, name the [`channel_axis`](Restore::channel_axis).
pub fn denoise<'a, T: Real, D: Dimension>(data: impl AsArray<'a, T, D>) -> Restore<'a, T, D> {
    Restore { data: data.into(), options: Options::default(), earlier: None }
}

/// Minimizes `loss(psf ∗ x, data) + weight · TV(x)` for a signal, an image or a volume.
pub fn deblur<'a, T: Real, D: Dimension>(
    data: impl AsArray<'a, T, D>,
    psf: Psf,
) -> Restore<'a, T, D> {
    let mut request = denoise(data);
    request.options.psf = Some(psf);
    request
}

/// A restoration that is ready to [`solve`](Self::solve). Every option has a default.
#[derive(Clone)]
#[must_use]
pub struct Restore<'a, T, D> {
    data: View<'a, T, D>,
    options: Options,
    earlier: Option<&'a Outcome>,
}

impl<'a, T: Real, D: Dimension> Restore<'a, T, D> {
    /// Sets the weight of the total variation. The default comes from the noise in the data.
    pub fn weight(mut self, weight: f64) -> Self {
        self.options.weight = Some(weight);
        self
    }

    /// Sets the loss.
    pub fn loss(mut self, loss: Loss) -> Self {
        self.options.loss = loss;
        self
    }

    /// Sets the kind of total variation.
    pub fn total_variation(mut self, variation: TotalVariation) -> Self {
        self.options.variation = variation;
        self
    }

    /// Sets what lies beyond the edge of the data.
    pub fn boundary(mut self, boundary: Boundary) -> Self {
        self.options.boundary = boundary;
        self
    }

    /// Keeps every value from `low` up to `high`. Either may be infinite.
    pub fn bounds(mut self, low: f64, high: f64) -> Self {
        self.options.bounds = Some((low, high));
        self
    }

    /// Names the axis that holds channels, such as colours. It is neither blurred nor differenced.
    pub fn channel_axis(mut self, axis: usize) -> Self {
        self.options.channel_axis = Some(axis);
        self
    }

    /// Sets the distance between samples on each spatial axis, which divides the differences.
    /// The blur is still given in samples.
    pub fn spacing(mut self, spacing: &[f64]) -> Self {
        self.options.spacing = Some(spacing.to_vec());
        self
    }

    /// Picks the method. The default, a tuned ADMM, is by far the fastest. For comparison there are
    /// linearized ADMM, PDHG and the θ method, and for the L2 loss Condat–Vũ and GFB.
    pub fn method(mut self, method: Algorithm) -> Self {
        self.options.method = method;
        self
    }

    /// Fixes ADMM's penalty (ρ) on the differences, for research. The automatic one is faster.
    pub fn penalty(mut self, penalty: f64) -> Self {
        self.options.penalty = Some(penalty);
        self
    }

    /// Fixes the precision of the iteration. The default is `f32` where that reaches the tolerance.
    /// The answer has the data's type and the certificate is computed in `f64` either way.
    pub fn precision(mut self, precision: Precision) -> Self {
        self.options.precision = Some(precision);
        self
    }

    /// Starts from the result of a similar problem with the same shape, blur size and boundary.
    pub fn start_from(mut self, earlier: &'a Restoration<T, D>) -> Self {
        self.earlier = Some(&earlier.outcome);
        self
    }

    /// Solves to a relative gap of 1e-4.
    ///
    /// # Errors
    /// If the data is empty or not finite, or an option is out of range or does not fit the data.
    pub fn solve(self) -> Result<Restoration<T, D>> {
        self.solve_with(Driver::new())
    }

    /// Solves with the tolerance, limits and observers of `driver`.
    ///
    /// # Errors
    /// As for [`Self::solve`] and [`Driver::run`].
    pub fn solve_with(self, driver: Driver<'_>) -> Result<Restoration<T, D>> {
        let start = Instant::now();
        let mut problem = Problem::new(T::erase(self.data.view().into_dyn()), &self.options)?;
        let outcome = run(&mut problem, &self.options, self.earlier, driver, start)?;
        let mut x = Array::from_elem(self.data.raw_dim(), T::zero());
        let lattice = &problem.lattice;
        let grid = (lattice.grid[0], lattice.grid[1], lattice.channels, lattice.grid[2]);
        let scene = aview1(&outcome.scene).into_shape_with_order(grid).expect("a field");
        let [outer, middle, inner] = lattice.frame.clone();
        let mut arranged = problem.layout.arrange(x.view_mut().into_dyn());
        arranged.zip_mut_with(&scene.slice(s![outer, middle, .., inner]), |x, &value| {
            *x = T::of(value)
        });
        Ok(Restoration { x, outcome })
    }
}

fn run(
    problem: &mut Problem<'_>,
    options: &Options,
    earlier: Option<&Outcome>,
    driver: Driver<'_>,
    start: Instant,
) -> Result<Outcome> {
    options.penalty.map(|penalty| require_positive("penalty", penalty)).transpose()?;
    let is_general = general::is_general(options.method, options.loss)?;
    if is_general && (options.penalty.is_some() || options.precision == Some(Precision::F32)) {
        return Err(Error::Unsupported(format!(
            "the method {} runs in f64 with its own steps; only admm takes a penalty or f32",
            options.method
        )));
    }
    let (weight, noise) = match options.weight {
        Some(weight) => (require_non_negative("weight", weight)?, None),
        None => {
            let (weight, noise) = weight::choose(problem);
            (weight, Some(noise))
        }
    };
    problem.weight = weight / problem.weight_unit();
    if problem.weight > 1e30 {
        return Err(Error::parameter(
            "weight",
            format!("{weight:e} is over 1e30 times the size of the data"),
        ));
    }
    let problem = &*problem;
    let first =
        earlier.map_or_else(|| Ok(Start::default()), |earlier| earlier.start_for(problem))?;
    with_threads(driver.thread_limit()?, problem.lattice.field_len(), || {
        let (summary, certifier, method, precision, rise, multipliers) = if is_general {
            let mut solver = GeneralSolver::new(problem, options.method, &first.x)?;
            (
                driver.run_since(start, &mut solver)?,
                solver.certifier,
                options.method,
                Precision::F64,
                None,
                Vec::new(),
            )
        } else {
            let mut solver = Solver::new(
                problem,
                options,
                first,
                driver.chosen_tolerance().unwrap_or(DEFAULT_TOLERANCE),
            )?;
            let (summary, multipliers) = (driver.run_since(start, &mut solver)?, solver.finish());
            (
                summary,
                solver.certifier,
                Algorithm::Admm,
                solver.precision,
                Some(solver.schedule.rise),
                multipliers,
            )
        };
        let (scene, lattice) = (certifier.into_best(), problem.lattice.clone());
        Ok(Outcome {
            summary,
            weight,
            noise,
            precision,
            lattice,
            scene,
            multipliers,
            working_weight: problem.weight,
            rise,
            method,
        })
    })
}
