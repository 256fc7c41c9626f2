//! A quadratic form, which is kept as it is given.

use super::entrywise::finite;
use super::{
    Builtin, Convex, Entry, Function, Properties, Prox, Side, Workspace, at_most, rounding,
};
use crate::error::{Error, Result, require_length};
use crate::linear::{Form, Linear, NormalSystem};
use crate::numeric::Real;
use crate::numeric::dense::{Cholesky, eigenvalues};
use crate::numeric::saddle::Saddle;
use crate::numeric::sparse::Compressed;
use crate::numeric::vector::{add, distance, dot, norm, zeros};
use ndarray::{Array2, AsArray, Ix2};
use std::sync::Arc;

/// With a unit diagonal, an eigenvalue this far below zero is the rounding of a factorization, for each
/// entry in a row.
const ROUNDING_PER_ENTRY: f64 = 8.0 * f64::EPSILON;
/// The conjugate is found by this many steps of iterative refinement.
const REFINEMENTS: usize = 4;

#[allow(clippy::missing_errors_doc)]
impl<T: Real> Function<T> {
    /// `½ xᵀ · matrix · x + ⟨linear, x⟩`, for a symmetric positive semidefinite matrix. One that is so only
    /// to half the digits of its type is taken too, but gives no gap.
    pub fn quadratic<'a>(matrix: impl AsArray<'a, T, Ix2>, linear: &[T]) -> Result<Self> {
        Self::quadratic_form(&Linear::dense(matrix)?, linear)
    }

    /// As [`Self::quadratic`], for a matrix that may be sparse, or made of other matrices.
    pub fn quadratic_form(matrix: &Linear<T>, linear: &[T]) -> Result<Self> {
        require_length("the linear term", finite("linear term", linear)?.len(), matrix.rows())?;
        let refuse = |reason: &str| Err(Error::parameter("quadratic's matrix", reason));
        let Some(entries) = matrix.entries(usize::MAX)? else {
            return refuse("it must be a dense or a sparse matrix");
        };
        if matrix.rows() != matrix.columns() {
            return refuse("it must be square and symmetric");
        }

        // Each test is made with a unit diagonal, and so holds in any units of x.
        let diagonal = entries.diagonal();
        if let Some(entry) = diagonal.iter().find(|&&entry| entry < 0.0) {
            return refuse(&format!(
                "it is not convex: it has {entry:e} on its diagonal, and so a negative eigenvalue"
            ));
        }
        let halves = entries.cells().flat_map(|(row, column, entry)| {
            [(row, column, 0.5 * entry), (column, row, 0.5 * entry)]
        });
        let symmetric = Compressed::from_entries((entries.width, entries.width), halves).merged();
        let slack = T::PRECISION.epsilon().sqrt();
        let is_skew = |(row, column, entry): (usize, usize, f64)| {
            let mean = symmetric.get(row, column);
            (entry - mean).abs()
                > slack * (diagonal[row].sqrt() * diagonal[column].sqrt()).max(mean.abs())
        };
        if entries.cells().any(is_skew) {
            return refuse("it must be square and symmetric");
        }
        let is_dense = matches!(matrix.form(), Form::Dense(_));
        let Some(is_certain) = semidefiniteness(&symmetric, &diagonal, is_dense, slack) else {
            return refuse("it is not convex: it has a negative eigenvalue");
        };

        let mut properties = Properties {
            size: Some(linear.len()),
            is_doubtful: !is_certain,
            ..Properties::named("a quadratic")
        };
        let matrix = if is_dense {
            let dense = to_dense(&symmetric);
            let values = eigenvalues(dense.view())?;
            let greatest = values[values.len() - 1];
            properties.smoothness = Some(greatest);
            properties.strong_convexity =
                if values[0] > f64::EPSILON * greatest { values[0] } else { 0.0 };
            Linear::dense(&dense.mapv(T::of))?
        } else {
            let matrix = Linear::from_rows(symmetric.cast());
            properties.smoothness = Some(matrix.norm_bound());
            matrix
        };
        Self::builtin(Quadratic { matrix, diagonal, properties }).tilt(linear)
    }
}

fn to_dense(matrix: &Compressed<f64>) -> Array2<f64> {
    let mut dense = Array2::zeros((matrix.lines(), matrix.width));
    matrix.cells().for_each(|(row, column, entry)| dense[[row, column]] = entry);
    dense
}

/// Whether the matrix is semidefinite to within rounding, or only to within `slack`. `None` if not even that.
fn semidefiniteness(
    matrix: &Compressed<f64>,
    diagonal: &[f64],
    is_dense: bool,
    slack: f64,
) -> Option<bool> {
    let gain = |index: usize| diagonal[index].sqrt().recip();
    let unit = matrix.clone().without_zeros().scaled(gain, gain);
    let longest = unit.starts.windows(2).map(|ends| ends[1] - ends[0]).max().unwrap_or(0) as f64;
    if unit.values.iter().any(|entry| !entry.is_finite()) {
        return None;
    }
    let is_dominant = (0..unit.lines())
        .all(|row| unit.entries(row).map(|(_, entry)| entry.abs()).sum::<f64>() <= 2.0);
    if is_dominant {
        return Some(true);
    }

    let mut saddle =
        if is_dense { None } else { Saddle::analyze(&Compressed::empty(unit.width), Some(&unit)) };
    let mut is_definite = |shift: f64| match &mut saddle {
        Some(saddle) => saddle.factorize(1.0, shift, &[]) == Some(0),
        None => Cholesky::new((to_dense(&unit) + Array2::<f64>::eye(unit.width) * shift).view())
            .is_some(),
    };
    if is_definite(ROUNDING_PER_ENTRY * longest) {
        return Some(true);
    }
    is_definite(slack * longest).then_some(false)
}

struct Quadratic<T> {
    matrix: Linear<T>,
    diagonal: Vec<f64>,
    properties: Properties,
}

impl<T: Real> Convex<T> for Quadratic<T> {
    fn value(&self, x: &[T]) -> Result<f64> {
        Ok(0.5 * dot(x, &self.matrix.times(x)?))
    }

    fn prox(
        &self,
        point: &[T],
        request: Prox<'_, T>,
        result: &mut [T],
        workspace: &mut Workspace<T>,
    ) -> Result<f64> {
        let create = || {
            Ok((
                NormalSystem::with_hessian(Vec::new(), Some(self.matrix.clone()), point.len())?,
                point.to_vec(),
            ))
        };
        let (system, latest) = workspace.state(create)?;
        system.set(&[request.step], 1.0)?;
        let error = system.solve(point, latest, request.accuracy)?;
        result.copy_from_slice(latest);
        Ok(error)
    }

    fn properties(&self) -> Properties {
        self.properties.clone()
    }

    fn gradient(&self, x: &[T], gradient: &mut [T]) -> Result<()> {
        self.matrix.apply(x, gradient)
    }

    /// `½ ⟨y, w⟩` for a `w` with `P w = y`, which is sought with a unit diagonal.
    fn conjugate(&self, y: &[T]) -> Result<Option<f64>> {
        let gains: Vec<_> = self
            .diagonal
            .iter()
            .map(|entry| if *entry > 0.0 { T::of(entry.sqrt().recip()) } else { T::zero() })
            .collect();
        if y.iter().zip(&gains).any(|(&y, &gain)| gain == T::zero() && y != T::zero()) {
            return Ok(Some(f64::INFINITY));
        }
        let gains = Linear::diagonal(&gains)?;
        let unit = gains.compose(&self.matrix)?.compose(&gains)?;
        let target = gains.times(y)?;
        let mut system = NormalSystem::with_hessian(Vec::new(), Some(unit.clone()), y.len())?;
        system.set(&[1.0], rounding::<T>() * y.len() as f64)?;

        let mut point = zeros(y.len());
        for _ in 0..REFINEMENTS {
            let mut residual = target.clone();
            add(&mut residual, -1.0, &unit.times(&point)?);
            let mut change = zeros(y.len());
            system.solve(&residual, &mut change, 0.0)?;
            add(&mut point, 1.0, &change);
        }
        let miss = distance(&unit.times(&point)?, &target);
        Ok(Some(
            0.5 * dot(&point, &target)
                + at_most::<T>(miss, T::PRECISION.epsilon().sqrt() * norm(&target)),
        ))
    }
}

impl<T: Real> Builtin<T> for Quadratic<T> {
    fn recast(self: Arc<Self>) -> Arc<dyn Builtin<T::Other>> {
        Arc::new(Quadratic {
            matrix: self.matrix.recast(),
            diagonal: self.diagonal.clone(),
            properties: self.properties.clone(),
        })
    }

    fn entry(&self, index: usize) -> Entry {
        Entry { curvature: self.diagonal[index], ..Entry::UNKNOWN }
    }

    /// Along a direction that the matrix annuls, which the caller checks, the slope is zero.
    fn support(&self, side: Side, _: &mut [T]) -> Option<Result<f64>> {
        (side == Side::Dual).then_some(Ok(0.0))
    }

    fn hessian(&self) -> Option<Linear<T>> {
        Some(self.matrix.clone())
    }
}
