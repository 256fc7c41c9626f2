//! The same model as a sum of terms for the general methods. The certificate is the same.

mod maps;

use super::certificate::{Certifier, Dual};
use super::problem::Problem;
use super::solver::DEFAULT_TOLERANCE;
use super::{Loss, TotalVariation};
use crate::engine::{Certificate, FixedPointMap, Relaxation, Step, StepReport, StoppingRule};
use crate::error::{Error, Result};
use crate::functions::{Convex, Function, Properties, Prox, Workspace};
use crate::linear::Linear;
use crate::problem::{Algorithm, Running};
use maps::{Differences, FramedBlur, clear_outside_frame};
use std::sync::{Arc, Mutex, PoisonError};

/// Whether `algorithm` is a general method rather than the tuned one, if it applies at all.
pub(super) fn is_general(algorithm: Algorithm, loss: Loss) -> Result<bool> {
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

pub(super) struct GeneralSolver<'a> {
    problem: &'a Problem<'a>,
    pub certifier: Certifier<'a>,
    /// On the loss, the total variation and, if they matter, the bounds.
    running: Running<f64>,
    /// The multiplier of a total variation that has an inner iteration.
    inner_dual: Arc<Mutex<Vec<f64>>>,
    steps: usize,
    next_check: usize,
}

impl<'a> GeneralSolver<'a> {
    /// `start` is a field in working units, or empty for the data.
    pub fn new(problem: &'a Problem<'a>, algorithm: Algorithm, start: &[f64]) -> Result<Self> {
        if problem.is_censored() {
            return Err(Error::Unsupported(format!(
                "the method {algorithm} takes no missing or saturated samples; only admm does"
            )));
        }
        let lattice = &problem.lattice;
        let certifier = Certifier::new(problem)?;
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
        let inner_dual = Arc::default();
        let norm = match problem.variation {
            TotalVariation::Isotropic => {
                Function::l21(lattice.directions.len().max(1) * lattice.channels)?
            }
            TotalVariation::Anisotropic => Function::l1(),
        };
        let norm = norm.scale(problem.weight)?;
        sum = match algorithm {
            _ if lattice.directions.is_empty() => sum + Function::zero(),
            Algorithm::GeneralizedForwardBackward => {
                sum + Function::new(Watched(norm.of(&differences)?, Arc::clone(&inner_dual)))
            }
            _ => sum + norm.at(&differences),
        };
        if problem.bounds_matter() {
            let ends = (0..lattice.field_len())
                .map(|index| problem.working_bounds(index / lattice.width() % lattice.channels));
            let (low, high): (Vec<_>, Vec<_>) = ends.unzip();
            sum = sum + Function::within(&low, &high)?;
        }
        let running = sum.method(algorithm).start_from(&start).launch()?;
        Ok(Self { problem, certifier, running, inner_dual, steps: 0, next_check: 0 })
    }
}

impl FixedPointMap for GeneralSolver<'_> {
    fn prepare(&mut self, checked: bool) -> Result<()> {
        self.running.iteration.prepare(checked)
    }

    fn step(&mut self, step: &Step) -> Result<StepReport> {
        self.steps += 1;
        let resolution = 1e-10 * self.certifier.certificate().objective();
        Ok(self.running.iteration.step(step)?.with_resolution(resolution))
    }

    fn averagedness(&self) -> f64 {
        self.running.iteration.averagedness()
    }

    fn default_relaxation(&self) -> Relaxation {
        self.running.iteration.default_relaxation()
    }

    fn default_stopping_rule(&self) -> StoppingRule {
        StoppingRule::RelativeGap
    }

    fn default_tolerance(&self) -> f64 {
        DEFAULT_TOLERANCE
    }

    fn wants_certificate(&self, _: f64) -> bool {
        self.steps >= self.next_check
    }

    fn certify(&mut self, _: f64) -> Result<Option<Certificate>> {
        self.next_check = self.steps + (10 + self.steps / 20).min(100);
        let pairs = self.running.subgradients()?;
        let inner = self.inner_dual.lock().unwrap_or_else(PoisonError::into_inner);
        let planes = if inner.is_empty() { &pairs[1].1 } else { &*inner };
        let differences = Differences(self.problem.lattice.clone());
        self.certifier.offer_point(self.running.iteration.x());
        if self.steps > 0 {
            let bounds = pairs.get(2).map_or(&[][..], |(_, dual)| dual);
            let edges = |strip, edges: &mut [f64]| differences.read_strip(planes, strip, edges);
            self.certifier.offer_dual(&Dual { loss: &pairs[0].1, bounds, edges: &edges });
        }
        Ok(Some(self.certifier.certificate()))
    }
}

/// A norm of a map that shares its multiplier after each prox.
struct Watched(Function<f64>, Arc<Mutex<Vec<f64>>>);

impl Convex<f64> for Watched {
    fn value(&self, x: &[f64]) -> Result<f64> {
        self.0.value(x)
    }

    fn prox(
        &self,
        point: &[f64],
        request: Prox<'_, f64>,
        result: &mut [f64],
        workspace: &mut Workspace<f64>,
    ) -> Result<f64> {
        let error = self.0.prox_into(point, request, result, workspace)?;
        workspace
            .inner_dual()
            .unwrap_or_default()
            .clone_into(&mut self.1.lock().unwrap_or_else(PoisonError::into_inner));
        Ok(error)
    }

    fn properties(&self) -> Properties {
        self.0.properties().clone()
    }
}
