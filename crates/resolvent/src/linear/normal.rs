//! Solving `(shift · I + Σ weightⱼ AⱼᵀAⱼ) x = b` in the cheapest way that the maps allow.

use super::Linear;
use crate::error::{Error, Result};
use crate::numeric::Real;
use crate::numeric::dense::{Cholesky, product};
use crate::numeric::fourier::{Complex, Fourier};
use crate::numeric::vector::{
    add, blend, cast_into, combine, dot, norm, update, vectorized, zeros,
};
use ndarray::Array2;
use std::sync::Arc;

/// The most operations to spend on setting up a dense factorization.
const FACTORIZATION_BUDGET: f64 = 1e10;

/// A basis in which normal matrices may be diagonal.
#[derive(Clone, PartialEq)]
pub(crate) enum Basis {
    Standard,
    Cosine(Vec<usize>),
    /// The eigenvalues lie as in a [`Fourier::table`].
    Fourier([usize; 3]),
}

/// The structure of `AᵀA`.
#[derive(Clone, Default)]
pub(crate) enum Normal {
    Scalar(f64),
    Spectrum(Basis, Arc<[f64]>),
    #[default]
    General,
}

impl Normal {
    pub fn diagonal(values: Vec<f64>) -> Self {
        Self::Spectrum(Basis::Standard, values.into())
    }

    pub fn scalar(&self) -> Option<f64> {
        if let Self::Scalar(value) = self { Some(*value) } else { None }
    }

    pub fn times(&self, factor: f64) -> Self {
        self.changed(|value| factor * value)
    }

    pub fn plus(&self, other: &Self) -> Self {
        match (self, other) {
            (&Self::Scalar(shift), other) | (other, &Self::Scalar(shift)) => {
                other.changed(|value| value + shift)
            }
            (Self::Spectrum(basis, own), Self::Spectrum(same, others)) if basis == same => {
                Self::Spectrum(
                    basis.clone(),
                    own.iter().zip(others.iter()).map(|(own, other)| own + other).collect(),
                )
            }
            _ => Self::General,
        }
    }

    fn changed(&self, change: impl Fn(f64) -> f64) -> Self {
        match self {
            Self::Scalar(value) => Self::Scalar(change(*value)),
            Self::Spectrum(basis, values) => {
                Self::Spectrum(basis.clone(), values.iter().map(|&value| change(value)).collect())
            }
            Self::General => Self::General,
        }
    }
}

enum Route<T> {
    /// A division, between a transform and its inverse if there is one.
    Divide {
        transform: Option<Linear<T>>,
        inverses: Vec<T>,
    },
    Fourier {
        fourier: Box<Fourier<T>>,
        inverses: Vec<Complex<T>>,
        spectrum: Vec<Complex<T>>,
    },
    /// Holds each general map's normal matrix, or for a lone wide map `A Aᵀ` (Woodbury's identity).
    Factor {
        grams: Vec<Option<Array2<f64>>>,
        wide: Option<usize>,
        factor: Option<Cholesky>,
        values: Vec<f64>,
    },
    ConjugateGradients,
}

pub(crate) struct NormalSystem<T> {
    maps: Vec<Linear<T>>,
    weights: Vec<f64>,
    /// The given shift, plus the terms that are multiples of the identity.
    shift: f64,
    given_shift: f64,
    route: Route<T>,
    spare: [Vec<T>; 5],
}

impl<T: Real> NormalSystem<T> {
    /// Whether a system of these maps is solved without an inner iteration.
    pub fn is_direct(maps: &[Linear<T>], columns: usize) -> bool {
        !matches!(structure(maps, &vec![1.0; maps.len()], 0.0), Normal::General)
            || factored_side(maps, columns).is_some()
    }

    pub fn new(maps: Vec<Linear<T>>, columns: usize) -> Result<Self> {
        let route = match structure(&maps, &vec![1.0; maps.len()], 0.0) {
            Normal::Spectrum(Basis::Fourier(grid), _) => {
                let fourier = Box::new(Fourier::new(grid));
                Route::Fourier { spectrum: fourier.spectrum(1), fourier, inverses: Vec::new() }
            }
            Normal::Spectrum(Basis::Cosine(shape), _) => {
                Route::Divide { transform: Some(Linear::dct(&shape)?), inverses: Vec::new() }
            }
            Normal::General => match factored_side(&maps, columns) {
                Some(wide) => {
                    let gram = |map: &Linear<T>| {
                        let entries = if wide.is_some() {
                            map.transpose().to_dense()
                        } else {
                            map.to_dense()
                        }?;
                        Ok(product(entries.t(), entries.view()))
                    };
                    let grams = maps
                        .iter()
                        .map(|map| map.normal().scalar().is_none().then(|| gram(map)).transpose())
                        .collect::<Result<_>>()?;
                    Route::Factor {
                        grams,
                        wide,
                        factor: None,
                        values: vec![0.0; wide.map_or(columns, |wide| maps[wide].rows())],
                    }
                }
                None => Route::ConjugateGradients,
            },
            _ => Route::Divide { transform: None, inverses: Vec::new() },
        };
        let rows = maps.iter().map(Linear::rows).max().unwrap_or(0);
        Ok(Self {
            maps,
            weights: Vec::new(),
            shift: 0.0,
            given_shift: f64::NAN,
            route,
            spare: [columns, columns, columns, columns, rows].map(zeros),
        })
    }

    /// Sets the coefficients, and factorizes if they are new. The matrix must be positive definite.
    pub fn set(&mut self, weights: &[f64], shift: f64) -> Result<()> {
        if (weights, shift) == (&self.weights[..], self.given_shift) {
            return Ok(());
        }
        self.weights = weights.to_vec();
        self.given_shift = shift;
        self.shift = shift
            + self
                .maps
                .iter()
                .zip(weights)
                .map(|(map, weight)| weight * map.normal().scalar().unwrap_or(0.0))
                .sum::<f64>();
        let inverses = |columns: usize| match structure(&self.maps, weights, shift) {
            Normal::Spectrum(_, values) => {
                values.iter().map(|value| T::of(value.recip())).collect()
            }
            _ => vec![T::of(self.shift.recip()); columns],
        };
        match &mut self.route {
            Route::Divide { inverses: target, .. } => *target = inverses(self.spare[0].len()),
            Route::Fourier { inverses: target, .. } => {
                *target = inverses(0).into_iter().map(Complex::from).collect()
            }
            Route::Factor { grams, factor, values, .. } => {
                let mut matrix = Array2::eye(values.len()) * self.shift;
                grams.iter().zip(weights).for_each(|(gram, &weight)| {
                    gram.iter().for_each(|gram| matrix.scaled_add(weight, gram))
                });
                // Rounding can make a nearly singular matrix indefinite.
                let nudged =
                    |matrix: &Array2<f64>| matrix + Array2::from_diag(&(&matrix.diag() * 1e-12));
                *factor = Some(
                    Cholesky::new(matrix.view())
                        .or_else(|| Cholesky::new(nudged(&matrix).view()))
                        .ok_or(Error::Factorization("Cholesky"))?,
                );
            }
            Route::ConjugateGradients => {}
        }
        Ok(())
    }

    /// Solves, from `x` as a first guess, until the residual `‖b − M x‖` is below `allowed` or down
    /// to rounding. Returns that residual, which is zero for a direct route.
    pub fn solve(&mut self, b: &[T], x: &mut [T], allowed: f64) -> Result<f64> {
        let [spare, .., rows] = &mut self.spare;
        match &mut self.route {
            Route::Divide { transform: None, inverses } => {
                vectorized!(update(x, [b, inverses], |_, [b, inverse]| b * inverse))
            }
            Route::Divide { transform: Some(transform), inverses } => {
                transform.apply(b, spare)?;
                vectorized!(update(spare, [inverses], |value, [inverse]| value * inverse));
                transform.adjoint(spare, x)?;
            }
            Route::Fourier { fourier, inverses, spectrum } => {
                x.copy_from_slice(b);
                fourier.convolve(x, spectrum, inverses, false);
            }
            Route::Factor { wide: None, factor, values, .. } => {
                cast_into(values, b);
                factor.iter().for_each(|factor| factor.solve(values));
                cast_into(x, &*values);
            }
            Route::Factor { wide: Some(wide), factor, values, .. } => {
                let map = &self.maps[*wide];
                let rows = &mut rows[..values.len()];
                map.apply(b, rows)?;
                cast_into(values, &*rows);
                factor.iter().for_each(|factor| factor.solve(values));
                cast_into(rows, &*values);
                map.adjoint(rows, x)?;
                blend(x, -self.weights[*wide] / self.shift, self.shift.recip(), b);
            }
            Route::ConjugateGradients => return self.iterate(b, x, allowed),
        }
        Ok(0.0)
    }

    fn iterate(&mut self, b: &[T], x: &mut [T], allowed: f64) -> Result<f64> {
        let [residual, direction, image, part, rows] = &mut self.spare;
        let mut multiply = |vector: &[T], image: &mut [T]| {
            combine(image, [self.shift], [vector]);
            for (map, &weight) in self
                .maps
                .iter()
                .zip(&self.weights)
                .filter(|(map, _)| map.normal().scalar().is_none())
            {
                map.apply(vector, &mut rows[..map.rows()])?;
                map.adjoint(&rows[..map.rows()], part)?;
                add(image, weight, part);
            }
            Ok::<_, Error>(())
        };
        multiply(x, residual)?;
        blend(residual, -1.0, 1.0, b);
        direction.copy_from_slice(residual);
        let mut square = dot(residual, residual);
        // Some progress in every call keeps a loose budget from freezing the outer iteration.
        let target = allowed.min(0.3 * square.sqrt()).max(8.0 * T::PRECISION.epsilon() * norm(b));
        for _ in 0..10 * b.len() + 100 {
            if square.sqrt() <= target || square.is_nan() {
                break;
            }
            multiply(direction, image)?;
            let length = square / dot(direction, image);
            add(x, length, direction);
            add(residual, -length, image);
            let earlier = std::mem::replace(&mut square, dot(residual, residual));
            blend(direction, square / earlier, 1.0, residual);
        }
        // The recurrence drifts from the true residual, which the bound needs.
        multiply(x, residual)?;
        Ok(crate::numeric::vector::distance(residual, b))
    }
}

fn structure<T: Real>(maps: &[Linear<T>], weights: &[f64], shift: f64) -> Normal {
    maps.iter().zip(weights).fold(Normal::Scalar(shift), |total, (map, &weight)| {
        total.plus(&map.normal().times(weight))
    })
}

/// Whether a factorization is affordable, and if so the lone wide map on whose short side it is.
fn factored_side<T: Real>(maps: &[Linear<T>], columns: usize) -> Option<Option<usize>> {
    let general: Vec<_> =
        (0..maps.len()).filter(|&index| maps[index].normal().scalar().is_none()).collect();
    let wide = general
        .first()
        .copied()
        .filter(|&index| general.len() == 1 && 2 * maps[index].rows() < columns && columns > 500);
    let side = wide.map_or(columns, |index| maps[index].rows()) as f64;
    let entries: f64 =
        general.iter().map(|&index| maps[index].rows() as f64 * columns as f64).sum();
    let work = side.powi(3)
        + side
            * (entries + 4.0 * general.iter().map(|&index| maps[index].cost() as f64).sum::<f64>());
    (work <= FACTORIZATION_BUDGET).then_some(wide)
}
