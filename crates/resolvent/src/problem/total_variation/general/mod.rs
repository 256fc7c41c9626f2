//! The same model as a sum of terms for the general methods. The certificate is the same.

mod maps;

use super::admm::ROUNDING_MARGIN;
use super::certificate::{Certifier, Scene};
use super::descent::Descent;
use super::{DEFAULT_TOLERANCE, Settings, rounding};
use crate::engine::{FixedPointMap, Step};
use crate::error::{Error, Result};
use crate::functions::Function;
use crate::linear::Linear;
use crate::numeric::vector::cast;
use crate::numeric::{LEAST_SINGLE_TOLERANCE, Precision, Real};
use crate::problem::solver::{Defaults, Findings, Occasion, Route, Stepped};
use crate::problem::timing::Proof;
use crate::problem::{Algorithm, Problem as Sum, Running};
use crate::structures::total_variation::{Dual, Loss, Problem, TotalVariation};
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
    running: Either,
    algorithm: Algorithm,
    may_widen: bool,
    needs_double: bool,
    descent: Descent,
}

enum Either {
    F32(Running<f32>),
    F64(Running<f64>),
}

impl Either {
    fn map(&self) -> &dyn FixedPointMap {
        match self {
            Self::F32(running) => running,
            Self::F64(running) => running,
        }
    }

    fn map_mut(&mut self) -> &mut dyn FixedPointMap {
        match self {
            Self::F32(running) => running,
            Self::F64(running) => running,
        }
    }
}

impl<'a> General<'a> {
    /// `start` is a field in working units, or empty for the data.
    pub fn new(
        problem: &'a Problem<'a>,
        certifier: Certifier<'a>,
        settings: Settings,
        start: &[f64],
        tolerance: f64,
    ) -> Result<Self> {
        let algorithm = settings.method;
        if problem.is_censored() {
            return Err(Error::Unsupported(format!(
                "the method {algorithm} takes no missing or saturated samples; only admm does"
            )));
        }

        // An inexact prox's bound on its error needs the digits of `f64`.
        let suits_single = tolerance >= LEAST_SINGLE_TOLERANCE
            && problem.lattice.directions.len() > 1
            && algorithm != Algorithm::GeneralizedForwardBackward;
        let running =
            if settings.precision.map_or(suits_single, |precision| precision == Precision::F32) {
                Either::F32(Self::terms(problem, start)?.method(algorithm).launch()?)
            } else {
                Either::F64(Self::terms(problem, start)?.method(algorithm).launch()?)
            };
        let descent = Descent::new(certifier.constant_objective);
        Ok(Self {
            problem,
            certifier,
            running,
            algorithm,
            may_widen: settings.precision.is_none(),
            needs_double: false,
            descent,
        })
    }

    pub fn precision(&self) -> Precision {
        if matches!(self.running, Either::F32(_)) { Precision::F32 } else { Precision::F64 }
    }

    fn terms<T: Real>(problem: &Problem<'_>, start: &[f64]) -> Result<Sum<T>> {
        let lattice = &problem.lattice;
        let mut data: Vec<T> = problem.field();
        let start = if start.is_empty() { data.clone() } else { cast(start) };
        let blur =
            problem.transfer().map(|transfer| Linear::new(FramedBlur::new(lattice, &transfer)));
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
            sum = sum + Function::within(&cast::<f64, T>(&low), &cast(&high))?;
        }
        Ok(sum.start_from(&start))
    }
}

fn offer<T: Real>(
    running: &Running<T>,
    certifier: &mut Certifier<'_>,
    problem: &Problem<'_>,
    best: &mut Scene,
    has_dual: bool,
) -> Result<()> {
    certifier.offer_point(best, running.iteration.x());
    if has_dual {
        let duals = running.duals()?;
        let differences = Differences(problem.lattice.clone());
        let edges = |strip, edges: &mut [f64]| differences.read_strip(&duals[1], strip, edges);
        let bounds = duals.get(2).map_or(&[][..], |dual| dual);
        certifier.offer_dual(best, &Dual { loss: &duals[0], bounds, edges: &edges });
    }
    Ok(())
}

impl Route for General<'_> {
    type Point = super::certificate::Point;

    fn defaults(&self) -> Defaults {
        Defaults {
            proves_start: true,
            ..Defaults::new(DEFAULT_TOLERANCE, self.running.map().default_relaxation())
        }
    }

    fn averagedness(&self) -> f64 {
        self.running.map().averagedness()
    }

    fn prepare(&mut self, checked: bool) -> Result<()> {
        if let Either::F32(single) = &self.running
            && self.may_widen
            && self.needs_double
        {
            let duals: Vec<_> = single.duals()?.iter().map(|dual| cast(dual)).collect();
            let terms = Self::terms(self.problem, &cast(single.iteration.x()))?;
            self.running = Either::F64(terms.start_duals(&duals).method(self.algorithm).launch()?);
        }
        self.running.map_mut().prepare(checked)
    }

    fn step(&mut self, step: &Step, best: &mut Scene) -> Result<Stepped> {
        let report = self.running.map_mut().step(step)?;
        let rounding = rounding::of_iteration(self.problem, best.objective(), Precision::F32);
        self.needs_double = report.is_near_resolution()
            || best.objective() - best.lower_bound() < ROUNDING_MARGIN * rounding;

        let is_single = self.precision() == Precision::F32 && !self.may_widen;
        let resolution = if is_single {
            rounding::resolution(self.problem, best.objective(), Precision::F32)
        } else {
            RESOLUTION * best.objective()
        };
        Ok(Stepped::new(report.with_resolution(best.unit * resolution), Proof::Periodically))
    }

    fn prove(&mut self, best: &mut Scene, occasion: Occasion) -> Result<Findings> {
        match &self.running {
            Either::F32(running) => {
                offer(running, &mut self.certifier, self.problem, best, occasion.steps > 0)?
            }
            Either::F64(running) => {
                offer(running, &mut self.certifier, self.problem, best, occasion.steps > 0)?
            }
        }
        Ok(self.descent.observe(best, occasion.steps))
    }
}
