//! The papers' own methods, GFB and Vũ's, with the inexact threshold as the nuclear norm's prox.

use super::certificate::{Certifier, Check};
use super::estimated;
use super::schemes::Scheme;
use crate::engine::{FixedPointMap, Step, Team};
use crate::error::{Error, Result};
use crate::functions::{Convex, Function, Prox, Workspace};
use crate::kernels::low_rank::Thresholder;
use crate::linear::Linear;
use crate::problem::solver::Stepped;
use crate::problem::{Algorithm, Running};
use crate::structures::low_rank::{Factors, Matrix, Model};
use ndarray::ArrayView2;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

/// The last threshold's result, and its level.
type Latest = Arc<Mutex<(Factors, f64)>>;

pub(super) struct General<'a> {
    matrix: &'a Matrix<'a>,
    /// On the nuclear norm, the loss and the sign constraint.
    running: Running<f64>,
    latest: Latest,
}

fn lock(latest: &Latest) -> MutexGuard<'_, (Factors, f64)> {
    latest.lock().unwrap_or_else(PoisonError::into_inner)
}

impl<'a> General<'a> {
    pub fn new(
        matrix: &'a Matrix<'a>,
        model: Model,
        first: Factors,
        method: Algorithm,
    ) -> Result<Self> {
        if matrix.is_unobserved {
            return Err(Error::Unsupported(format!(
                "the method {method} needs an observed entry on every rank"
            )));
        }
        let mut data: Vec<f64> = matrix.copy();
        let seen = Linear::mask(&data.iter().map(|value| !value.is_nan()).collect::<Vec<_>>())?;
        data.iter_mut().filter(|value| value.is_nan()).for_each(|value| *value = 0.0);
        let loss = match model.width {
            width if model.is_exact => Function::l1().scale(width)?,
            f64::INFINITY => Function::squared_l2(),
            width => Function::huber(width)?,
        };

        let mut start = vec![0.0; matrix.len()];
        first.expand(0..matrix.shape().0, &mut start);
        let latest = Arc::new(Mutex::new((first, model.rank_weight)));
        let mut sum =
            Function::new(Nuclear(model.rank_weight, Arc::clone(&latest), matrix.team.clone()))
                + loss.translate(&data)?.at(&seen);
        if model.is_non_negative {
            sum = sum + Function::within(&[0.0], &[f64::INFINITY])?;
        }
        sum.team = matrix.team.clone();
        Ok(Self { matrix, running: sum.method(method).start_from(&start).launch()?, latest })
    }
}

impl Scheme for General<'_> {
    fn prepare(&mut self, checked: bool) -> Result<()> {
        self.running.iteration.prepare(checked)
    }

    fn step(&mut self, step: &Step, _: f64) -> Result<Stepped> {
        let report = self.running.iteration.step(step)?.map_norms(|own| self.matrix.team.norm(own));
        Ok(estimated(report, report.residual() / lock(&self.latest).1))
    }

    fn averagedness(&self) -> f64 {
        self.running.iteration.averagedness()
    }

    fn relaxation(&self) -> f64 {
        self.running.iteration.operator().default_relaxation()
    }

    fn check(&self, certifier: &Certifier<'_>, margin: f64) -> Result<Check> {
        let duals = self.running.duals()?;
        certifier.check(&lock(&self.latest).0, margin, &|place, _, block| {
            block.fill(0.0);
            duals[1..]
                .iter()
                .for_each(|dual| crate::numeric::vector::add(block, -1.0, &dual[place.clone()]));
        })
    }
}

/// The weighted nuclear norm, which shares the factors of each prox.
struct Nuclear(f64, Latest, Team);

impl Convex<f64> for Nuclear {
    fn value(&self, _: &[f64]) -> Result<f64> {
        Err(Error::Unsupported("the certificate takes the nuclear norm from the factors".into()))
    }

    fn prox(
        &self,
        point: &[f64],
        request: Prox<'_, f64>,
        result: &mut [f64],
        workspace: &mut Workspace<f64>,
    ) -> Result<f64> {
        let mut latest = lock(&self.1);
        let level = self.0 * request.step;
        let shape = (latest.0.left.nrows(), latest.0.right.nrows());
        let matrix = ArrayView2::from_shape(shape, point).expect("the size is that of the start");
        let thresholder =
            workspace.state(|| Ok(Thresholder::new(&latest.0.right, self.2.clone())))?;
        let (factors, error) = thresholder.shrink_dense(matrix, level, request.accuracy)?;
        factors.expand(0..shape.0, result);
        *latest = (factors, level);
        Ok(error)
    }
}
