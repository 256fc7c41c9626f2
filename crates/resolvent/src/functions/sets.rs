//! Indicators of sets that couple their entries.

use super::entrywise::finite;
use super::norms::water_level;
use super::{
    Builtin, Convex, Entry, Form, Function, Properties, Prox, Side, Workspace, at_most, rounding,
};
use crate::error::{
    Error, Result, require_finite, require_length, require_non_negative, require_positive,
};
use crate::linear::{Linear, checked_size};
use crate::numeric::dense::{Eigen, Singular, symmetric_part};
use crate::numeric::vector::{
    add, cast, cast_into, combine, distance, dot, norm, update, vectorized,
};
use crate::numeric::{Real, jacobi};
use ndarray::{Array2, AsArray, Ix2, aview1, s};
use std::sync::Arc;

#[allow(clippy::large_enum_variant, reason = "each lies behind a pointer")]
enum Set<T> {
    /// A unit normal, and the offset along it.
    HalfSpace(Vec<T>, f64),
    Affine {
        /// Orthonormal rows with the same span.
        rows: Linear<T>,
        /// The nearest point to the origin.
        nearest: Vec<T>,
        /// The equations as they were given.
        matrix: Linear<T>,
        target: Vec<T>,
    },
    Simplex(f64),
    SecondOrder,
    Semidefinite(usize),
}

#[allow(clippy::missing_errors_doc)]
impl<T: Real> Function<T> {
    /// The indicator of `⟨normal, x⟩ ≤ offset`, for a normal that is not zero.
    pub fn half_space(normal: &[T], offset: f64) -> Result<Self> {
        let length = require_positive("length of the normal", norm(&finite("normal", normal)?))?;
        require_non_negative("size of the offset", offset.abs())?;
        Ok(Self::builtin(Set::HalfSpace(
            normal.iter().map(|value| T::of(value.wide() / length)).collect(),
            offset / length,
        )))
    }

    /// The indicator of `matrix · x = target`, which must have a solution. Rows may repeat. For a
    /// large map, make a term of [`Self::point`] and the map instead.
    pub fn affine_set<'a>(matrix: impl AsArray<'a, T, Ix2>, target: &[T]) -> Result<Self> {
        let matrix = matrix.into();
        checked_size(matrix.shape()).and(require_finite("matrix", &matrix))?;
        require_length("the target", target.len(), matrix.nrows())?;
        let given = (Linear::dense(matrix)?, target.to_vec());

        // Rows of one length keep a small one from passing for rounding.
        let mut matrix = matrix.mapv(T::wide);
        let mut target = finite("target", target)?;
        for (mut row, target) in matrix.rows_mut().into_iter().zip(&mut target) {
            let length = crate::numeric::scalar::normal_or_one(row.dot(&row).sqrt());
            row /= length;
            *target /= length;
        }

        let factors = Singular::of(matrix.view())?;
        let rank = factors
            .values
            .iter()
            .take_while(|&&value| value > rounding::<T>() * factors.values[0])
            .count();
        let left = factors.left.slice(s![.., ..rank]);
        let right = factors.right.slice(s![.., ..rank]);
        let coordinates = left.t().dot(&aview1(&target));
        let miss = distance(&left.dot(&coordinates).to_vec(), &target);
        if miss > T::PRECISION.epsilon().sqrt() * norm(&target) {
            return Err(Error::parameter("affine set", "its equations contradict each other"));
        }

        let nearest = right.dot(&(coordinates / aview1(&factors.values[..rank])));
        let rows =
            if rank == 0 { Array2::zeros((1, matrix.ncols())) } else { right.t().to_owned() };
        let rows = Linear::dense(&rows.mapv(T::of))?;
        Ok(Self::builtin(Set::Affine {
            rows,
            nearest: cast(&nearest.to_vec()),
            matrix: given.0,
            target: given.1,
        }))
    }

    /// The indicator of `x ≥ 0` with `Σ xᵢ = total`, for a positive total.
    pub fn simplex(total: f64) -> Result<Self> {
        Ok(Self::builtin(Set::Simplex(require_positive("total", total)?)))
    }

    /// The indicator of `‖x[1..]‖ ≤ x[0]`.
    pub fn second_order_cone() -> Self {
        Self::builtin(Set::SecondOrder)
    }

    /// The indicator of the symmetric positive semidefinite matrices with `side` rows.
    pub fn psd_cone(side: usize) -> Result<Self> {
        checked_size(&[side, side]).map(|_| Self::builtin(Set::Semidefinite(side)))
    }
}

fn eigen<T: Real>(side: usize, x: &[T]) -> Result<Eigen> {
    Eigen::of(
        symmetric_part(
            &Array2::from_shape_vec((side, side), cast(x)).expect("the size is checked"),
        )
        .view(),
    )
}

impl<T: Real> Convex<T> for Set<T> {
    fn value(&self, _: &[T]) -> Result<f64> {
        unreachable!("an indicator's value comes from its projection")
    }

    fn prox(
        &self,
        point: &[T],
        _: Prox<'_, T>,
        result: &mut [T],
        workspace: &mut Workspace<T>,
    ) -> Result<f64> {
        match self {
            Self::HalfSpace(normal, offset) => {
                combine(result, [1.0, (offset - dot(normal, point)).min(0.0)], [point, normal])
            }
            Self::Affine { rows, nearest, .. } => {
                let (coordinates, _) = workspace.split(rows.rows(), 0);
                rows.apply(point, coordinates)?;
                rows.adjoint(coordinates, result)?;
                vectorized!(update(result, [point, nearest], |along, [point, nearest]| point
                    - along
                    + nearest));
            }
            Self::Simplex(total) => {
                let level = water_level(point, *total, |x| x);
                vectorized!(update(result, [point], |_, [x]| T::of((x.wide() - level).max(0.0))));
            }
            Self::SecondOrder => {
                let Some((height, base)) = point.split_first() else { return Ok(0.0) };
                let height = height.wide();
                let radius = norm(base);
                let projected = height.max(0.5 * (height + radius)).max(0.0);
                combine(result, [(projected / radius).min(1.0)], [point]);
                result[0] = T::of(projected);
            }
            Self::Semidefinite(side) if *side <= jacobi::LARGEST_SIDE => {
                jacobi::positive_part(*side, point, result);
            }
            Self::Semidefinite(side) => {
                cast_into(result, &eigen(*side, point)?.map(|value| value.max(0.0)))
            }
        }
        Ok(0.0)
    }

    fn properties(&self) -> Properties {
        let (name, size) = match self {
            Self::HalfSpace(normal, _) => ("a half-space", Some(normal.len())),
            Self::Affine { nearest, .. } => ("an affine set", Some(nearest.len())),
            Self::Simplex(_) => ("the simplex", None),
            Self::SecondOrder => ("the second-order cone", None),
            Self::Semidefinite(side) => ("the PSD cone", Some(side * side)),
        };
        let is_homogeneous = matches!(self, Self::SecondOrder | Self::Semidefinite(_));
        Properties { size, is_indicator: true, is_homogeneous, ..Properties::named(name) }
    }

    fn conjugate(&self, y: &[T]) -> Result<Option<f64>> {
        let vanishes = |miss: f64| at_most::<T>(miss, rounding::<T>() * norm(y));
        Ok(Some(match self {
            Self::HalfSpace(normal, offset) => {
                let along = dot(normal, y).max(0.0);
                let mut rest = y.to_vec();
                add(&mut rest, -along, normal);
                along * offset + vanishes(norm(&rest))
            }
            Self::Affine { rows, nearest, .. } => {
                dot(nearest, y) + vanishes(distance(&rows.transpose().times(&rows.times(y)?)?, y))
            }
            Self::Simplex(total) => {
                total * y.iter().map(|y| y.wide()).fold(f64::NEG_INFINITY, f64::max)
            }
            Self::SecondOrder => {
                y.split_first().map_or(0.0, |(height, base)| vanishes(height.wide() + norm(base)))
            }
            Self::Semidefinite(side) => vanishes(eigen(*side, y)?.greatest()),
        }))
    }
}

impl<T: Real> Builtin<T> for Set<T> {
    fn recast(self: Arc<Self>) -> Arc<dyn Builtin<T::Other>> {
        Arc::new(match &*self {
            Self::HalfSpace(normal, offset) => Set::HalfSpace(cast(normal), *offset),
            Self::Affine { rows, nearest, matrix, target } => Set::Affine {
                rows: rows.recast(),
                nearest: cast(nearest),
                matrix: matrix.recast(),
                target: cast(target),
            },
            Self::Simplex(total) => Set::Simplex(*total),
            Self::SecondOrder => Set::SecondOrder,
            Self::Semidefinite(side) => Set::Semidefinite(*side),
        })
    }

    fn form(&self) -> Form<'_, T> {
        match self {
            Self::Simplex(total) => Form::Simplex(*total),
            Self::SecondOrder => Form::SecondOrderCone,
            Self::Semidefinite(_) => Form::SemidefiniteCone,
            _ => Form::Other,
        }
    }

    fn entry(&self, index: usize) -> Entry {
        let point = match self {
            Self::HalfSpace(_, offset) => offset.abs(),
            Self::Affine { nearest, .. } => nearest[index].wide().abs(),
            Self::Simplex(total) => *total,
            Self::SecondOrder | Self::Semidefinite(_) => 0.0,
        };
        Entry { point, ..Entry::UNKNOWN }
    }

    fn project(&self, side: Side, values: &mut [T]) -> Option<Result<()>> {
        match (self, side) {
            (Self::HalfSpace(normal, _), Side::Dual) => {
                combine(values, [dot(normal, values).max(0.0)], [normal])
            }
            (Self::Affine { rows, .. }, Side::Dual) => {
                return Some(rows.times(values).and_then(|along| rows.adjoint(&along, values)));
            }
            (Self::Semidefinite(rows), _) => {
                return Some(super::semidefinite::project(side, *rows, values));
            }
            _ => return None,
        }
        Some(Ok(()))
    }

    fn definition(&self, _: usize) -> Result<Option<(Function<T>, Linear<T>)>> {
        Ok(match self {
            Self::HalfSpace(normal, offset) => {
                let row = Linear::dense(aview1(normal).insert_axis(ndarray::Axis(0)))?;
                Some((Function::within(&[T::neg_infinity()], &[T::of(*offset)])?, row))
            }
            Self::Affine { matrix, target, .. } => Some((Function::point(target)?, matrix.clone())),
            _ => None,
        })
    }
}
