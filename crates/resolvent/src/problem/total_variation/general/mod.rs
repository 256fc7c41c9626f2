//! The same model as a sum of terms for the general methods. The certificate is the same.

mod maps;

use super::DEFAULT_TOLERANCE;
use super::certificate::{Certifier, Scene};
use crate::engine::{FixedPointMap, Step};
use crate::error::{Error, Result};
use crate::functions::Function;
use crate::kernels::total_variation::problem::Problem;
use crate::kernels::total_variation::{Dual, Loss, TotalVariation};
use crate::linear::Linear;
use crate::problem::solver::{Defaults, Findings, Occasion, Route, Stepped};
use crate::problem::timing::Proof;
use crate::problem::{Algorithm, Running};
use maps::{Differences, FramedBlur, clear_outside_frame};

/// The relative gap at which rounding may end progress.
const RESOLUTION: f64 = 1e-10;

/// Whether `algorithm` is a general method rather than the tuned one, if it applies at all.
pub(crate) fn is_general(algorithm: Algorithm, loss: Loss) -> Result<bool> {
    match algorithm {
        Algorithm::Auto | Algorithm::Admm => Ok(false),
        Algorithm::CondatVu | Algorithm::GeneralizedForwardBackward if loss != Loss::L2 => {
            Err(Error::Unsupported(format!(
                "the method {algorithm} does not apply to the {loss:?} loss: it needs a Lipschitz gradient, which only the L2 loss has"
            )))
        }
        Algorithm::LinearizedAdmm
        | Algorithm::Pdhg
        | Algorithm::CondatVu
        | Algorithm::GeneralizedForwardBackward
        | Algorithm::Theta => Ok(true),
        _ => {
            Err(Error::Unsupported(format!("the method {algorithm} does not apply to restoration")))
        }
    }
}

pub(super) struct General<'a> {
    problem: &'a Problem<'a>,
    certifier: Certifier<'a>,
    /// On the loss, the total variation and, if they matter, the bounds.
    running: Running<f64>,
}

impl<'a> General<'a> {
    /// `start` is a field in working units, or empty for the data.
    pub fn new(
        problem: &'a Problem<'a>,
        certifier: Certifier<'a>,
        algorithm: Algorithm,
        start: &[f64],
    ) -> Result<Self> {
        if problem.is_censored() {
            return Err(Error::Unsupported(format!(
                "the method {algorithm} takes no missing or saturated samples; only admm does"
            )));
        }
        let lattice = &problem.lattice;

        let mut data: Vec<f64> = problem.field();
        let start = if start.is_empty() { data.clone() } else { start.to_vec() };
        let blur =
            certifier.transfer().map(|transfer| Linear::new(FramedBlur::new(lattice, transfer)));
        if blur.is_some() {
            clear_outside_frame(lattice, &mut data);
        }
        let loss = match problem.loss {
            Loss::L2 => Function::squared_l2().translate(&data)?,
            Loss::L1 => Function::l1().translate(&data)?,
            Loss::Poisson => Function::kullback_leibler(&data)?,
        };
        let mut sum = blur.map_or_else(|| loss.clone().into(), |blur| loss.at(&blur));

        let differences = Linear::new(Differences(lattice.clone()));

        let norm = match problem.variation {
            TotalVariation::Isotropic => {
                Function::l21(lattice.directions.len().max(1) * lattice.channels)?
            }
            TotalVariation::Anisotropic => Function::l1(),
        };
        let norm = norm.scale(problem.weight)?;
        sum = if lattice.directions.is_empty() {
            sum + Function::zero()
        } else {
            sum + norm.at(&differences)
        };
        if problem.bounds_matter() {
            let ends = (0..lattice.field_len())
                .map(|index| problem.working_bounds(index / lattice.width() % lattice.channels));
            let (low, high): (Vec<_>, Vec<_>) = ends.unzip();
            sum = sum + Function::within(&low, &high)?;
        }
        let running = sum.method(algorithm).start_from(&start).launch()?;
        Ok(Self { problem, certifier, running })
    }
}

impl Route for General<'_> {
    type Point = Vec<f64>;

    fn defaults(&self) -> Defaults {
        let relaxation = self.running.iteration.default_relaxation();
        Defaults { proves_start: true, ..Defaults::new(DEFAULT_TOLERANCE, relaxation) }
    }

    fn averagedness(&self) -> f64 {
        self.running.iteration.averagedness()
    }

    fn prepare(&mut self, checked: bool) -> Result<()> {
        self.running.iteration.prepare(checked)
    }

    fn step(&mut self, step: &Step, best: &mut Scene) -> Result<Stepped> {
        let report = self.running.iteration.step(step)?;
        Ok(Stepped::new(
            report.with_resolution(RESOLUTION * best.unit * best.objective()),
            Proof::Periodically,
        ))
    }

    fn prove(&mut self, best: &mut Scene, occasion: Occasion) -> Result<Findings> {
        self.certifier.offer_point(best, self.running.iteration.x());
        if occasion.steps == 0 {
            return Ok(Findings::default());
        }

        let duals = self.running.duals()?;
        let differences = Differences(self.problem.lattice.clone());
        let edges = |strip, edges: &mut [f64]| differences.read_strip(&duals[1], strip, edges);
        let bounds = duals.get(2).map_or(&[][..], |dual| dual);
        self.certifier.offer_dual(best, &Dual { loss: &duals[0], bounds, edges: &edges });
        Ok(Findings::default())
    }
}
