//! Maps made of other maps.

use super::{Facts, Linear, LinearMap, Normal};
use crate::error::{Error, Result, require_length};
use crate::numeric::Real;
use crate::numeric::parallel::Spares;
use crate::numeric::vector::{add, scale};

enum Form<T> {
    Transposed(Linear<T>),
    Scaled(Linear<T>, f64),
    /// The outer map, then the inner.
    Composed([Linear<T>; 2]),
    Sum([Linear<T>; 2]),
    Stacked(Vec<Linear<T>>),
}

struct Combined<T> {
    form: Form<T>,
    spares: Spares<T>,
}

impl<T: Real> Linear<T> {
    /// `Aᵀ`.
    #[must_use]
    pub fn transpose(&self) -> Self {
        let normal = self.frame().map_or(Normal::General, Normal::Scalar);
        let frame = self.normal().scalar();
        let transposed = Self::combined(
            Form::Transposed(self.clone()),
            Facts { normal, frame, ..self.facts.clone() },
        );
        Self { norm: self.norm.clone(), ..transposed }
    }

    /// `factor · A`.
    ///
    /// # Errors
    /// If `factor` is not finite.
    pub fn scale(&self, factor: f64) -> Result<Self> {
        crate::error::require_non_negative("size of the factor", factor.abs())?;
        let normal = self.normal().times(factor * factor);
        let frame = self.frame().map(|frame| frame * factor * factor);
        Ok(Self::combined(
            Form::Scaled(self.clone(), factor),
            Facts { normal, frame, ..self.facts.clone() },
        ))
    }

    /// `A · inner`.
    ///
    /// # Errors
    /// If the shapes do not fit.
    pub fn compose(&self, inner: &Self) -> Result<Self> {
        require_length("the inner map's output", inner.rows(), self.columns())?;
        let facts = Facts {
            normal: self
                .normal()
                .scalar()
                .map_or(Normal::General, |factor| inner.normal().times(factor)),
            frame: self.frame().zip(inner.frame()).map(|(outer, inner)| outer * inner),
            has_tight_bound: (self.normal().scalar().is_some() && inner.facts.has_tight_bound)
                || (inner.frame().is_some() && self.facts.has_tight_bound),
            cost: self.cost() + inner.cost(),
        };
        Ok(Self::combined(Form::Composed([self.clone(), inner.clone()]), facts))
    }

    /// `A + other`.
    ///
    /// # Errors
    /// If the shapes differ.
    pub fn plus(&self, other: &Self) -> Result<Self> {
        require_length("the second map's input", other.columns(), self.columns())?;
        require_length("the second map's output", other.rows(), self.rows())?;
        Ok(Self::combined(
            Form::Sum([self.clone(), other.clone()]),
            Facts { cost: self.cost() + other.cost(), ..Facts::default() },
        ))
    }

    /// The maps one above the other: their outputs are joined.
    ///
    /// # Errors
    /// If there is none, or their inputs differ in length.
    pub fn stack(maps: &[Self]) -> Result<Self> {
        let columns = maps
            .first()
            .ok_or_else(|| Error::Shape("a stack needs at least one map".into()))?
            .columns();
        maps.iter()
            .try_for_each(|map| require_length("a stacked map's input", map.columns(), columns))?;
        let normal = maps.iter().fold(Normal::Scalar(0.0), |total, map| total.plus(map.normal()));
        Ok(Self::combined(
            Form::Stacked(maps.to_vec()),
            Facts { normal, cost: maps.iter().map(Self::cost).sum(), ..Facts::default() },
        ))
    }

    fn combined(form: Form<T>, facts: Facts) -> Self {
        Self::with_facts(Combined { form, spares: Spares::default() }, facts)
    }

    fn either_way(&self, is_adjoint: bool, input: &[T], image: &mut [T]) -> Result<()> {
        if is_adjoint { self.adjoint(input, image) } else { self.apply(input, image) }
    }
}

impl<T: Real> Combined<T> {
    fn run(&self, is_adjoint: bool, input: &[T], image: &mut [T]) -> Result<()> {
        match &self.form {
            Form::Transposed(map) => map.either_way(!is_adjoint, input, image),
            Form::Scaled(map, factor) => {
                map.either_way(is_adjoint, input, image).map(|()| scale(image, *factor))
            }
            Form::Composed(maps) => self.spares.with(maps[1].rows(), |between| {
                maps[usize::from(!is_adjoint)].either_way(is_adjoint, input, between)?;
                maps[usize::from(is_adjoint)].either_way(is_adjoint, between, image)
            }),
            Form::Sum([first, second]) => self.spares.with(image.len(), |part| {
                first.either_way(is_adjoint, input, image)?;
                second.either_way(is_adjoint, input, part).map(|()| add(image, 1.0, part))
            }),
            Form::Stacked(maps) if is_adjoint => self.spares.with(image.len(), |part| {
                let mut input = input;
                image.fill(T::zero());
                for map in maps {
                    map.adjoint(input.split_off(..map.rows()).unwrap_or_default(), part)?;
                    add(image, 1.0, part);
                }
                Ok(())
            }),
            Form::Stacked(maps) => {
                let mut image = image;
                maps.iter().try_for_each(|map| {
                    map.apply(input, image.split_off_mut(..map.rows()).unwrap_or_default())
                })
            }
        }
    }
}

impl<T: Real> LinearMap<T> for Combined<T> {
    fn shape(&self) -> (usize, usize) {
        match &self.form {
            Form::Transposed(map) => (map.columns(), map.rows()),
            Form::Scaled(map, _) | Form::Sum([map, _]) => (map.rows(), map.columns()),
            Form::Composed([outer, inner]) => (outer.rows(), inner.columns()),
            Form::Stacked(maps) => (maps.iter().map(Linear::rows).sum(), maps[0].columns()),
        }
    }

    fn apply(&self, x: &[T], image: &mut [T]) -> Result<()> {
        self.run(false, x, image)
    }

    fn adjoint(&self, y: &[T], image: &mut [T]) -> Result<()> {
        self.run(true, y, image)
    }

    fn norm_bound(&self) -> f64 {
        let bound = match &self.form {
            Form::Transposed(map) => map.norm_bound(),
            Form::Scaled(map, factor) => factor.abs() * map.norm_bound(),
            Form::Composed([outer, inner]) => outer.norm_bound() * inner.norm_bound(),
            Form::Sum([first, second]) => first.norm_bound() + second.norm_bound(),
            Form::Stacked(maps) => maps.iter().map(Linear::norm_bound).fold(0.0, f64::hypot),
        };
        // Zero times an unknown map is zero.
        if bound.is_nan() { 0.0 } else { bound }
    }

    fn absolute_sums(&self) -> Option<[Vec<f64>; 2]> {
        match &self.form {
            Form::Transposed(map) => map.map.absolute_sums().map(|[rows, columns]| [columns, rows]),
            Form::Scaled(map, factor) => Some(
                map.map
                    .absolute_sums()?
                    .map(|sums| sums.iter().map(|sum| factor.abs() * sum).collect()),
            ),
            _ => None,
        }
    }
}
