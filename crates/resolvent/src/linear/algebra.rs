//! Maps made of other maps.

use super::{Facts, Form, Linear, LinearMap, Normal, Structured};
use crate::error::{Error, Result, require_length};
use crate::numeric::Real;
use crate::numeric::parallel::Spares;
use crate::numeric::vector::{add, scale};
use std::sync::Arc;

enum Combination<T> {
    Transposed(Linear<T>),
    Scaled(Linear<T>, f64),
    /// The outer map, then the inner.
    Composed([Linear<T>; 2]),
    Sum([Linear<T>; 2]),
    Stacked(Vec<Linear<T>>),
}

/// A join of more maps is not worth the look at each.
const MOST_JOINED: usize = 32;

struct Combined<T> {
    form: Combination<T>,
    spares: Spares<T>,
}

impl<T: Real> Linear<T> {
    /// `Aᵀ`.
    #[must_use]
    pub fn transpose(&self) -> Self {
        if let Form::Transposed(map) = self.form() {
            return map.clone();
        }
        let normal = self.frame().map_or(Normal::General, Normal::Scalar);
        let frame = self.normal().scalar();
        let transposed = Self::combined(
            Combination::Transposed(self.clone()),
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
        if let Form::Scaled(map, own) = self.form()
            && (own * factor).is_finite()
        {
            return map.scale(own * factor);
        }

        let normal = self.normal().times(factor * factor);
        let frame = self.frame().map(|frame| frame * factor * factor);
        Ok(Self::combined(
            Combination::Scaled(self.clone(), factor),
            Facts { normal, frame, ..self.facts.clone() },
        ))
    }

    /// `A · inner`.
    ///
    /// # Errors
    /// If the shapes do not fit.
    pub fn compose(&self, inner: &Self) -> Result<Self> {
        require_length("the inner map's output", inner.rows(), self.columns())?;
        if matches!(self.form(), Form::Identity) {
            return Ok(inner.clone());
        }
        if matches!(inner.form(), Form::Identity) {
            return Ok(self.clone());
        }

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
        Ok(Self::combined(Combination::Composed([self.clone(), inner.clone()]), facts))
    }

    /// `A + other`.
    ///
    /// # Errors
    /// If the shapes differ.
    pub fn plus(&self, other: &Self) -> Result<Self> {
        require_length("the second map's input", other.columns(), self.columns())?;
        require_length("the second map's output", other.rows(), self.rows())?;
        Ok(Self::combined(
            Combination::Sum([self.clone(), other.clone()]),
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
            Combination::Stacked(maps.to_vec()),
            Facts { normal, cost: maps.iter().map(Self::cost).sum(), ..Facts::default() },
        ))
    }

    /// As [`Self::stack`], for any number of maps: the time to build and to apply it follows their entries.
    pub(crate) fn joined(maps: Vec<Self>) -> Result<Self> {
        if maps.len() <= MOST_JOINED {
            return Self::stack(&maps);
        }
        // Their input is read once.
        let columns = maps[0].columns();
        let cost = maps.iter().map(|map| map.cost() - columns).sum::<usize>() + columns;
        let stacked = Combined { form: Combination::Stacked(maps), spares: Spares::default() };
        Ok(Self::with_facts(stacked, Facts { cost, ..Facts::default() }).without_form())
    }

    fn combined(form: Combination<T>, facts: Facts) -> Self {
        Self::with_facts(Combined { form, spares: Spares::default() }, facts).bounded()
    }

    pub(super) fn either_way(&self, is_adjoint: bool, input: &[T], image: &mut [T]) -> Result<()> {
        if is_adjoint { self.adjoint(input, image) } else { self.apply(input, image) }
    }
}

impl<T: Real> Combined<T> {
    fn run(&self, is_adjoint: bool, input: &[T], image: &mut [T]) -> Result<()> {
        match &self.form {
            Combination::Transposed(map) => map.either_way(!is_adjoint, input, image),
            Combination::Scaled(map, factor) => {
                map.either_way(is_adjoint, input, image).map(|()| scale(image, *factor))
            }
            Combination::Composed(maps) => self.spares.with(maps[1].rows(), |between| {
                maps[usize::from(!is_adjoint)].either_way(is_adjoint, input, between)?;
                maps[usize::from(is_adjoint)].either_way(is_adjoint, between, image)
            }),
            Combination::Sum([first, second]) => self.spares.with(image.len(), |part| {
                first.either_way(is_adjoint, input, image)?;
                second.either_way(is_adjoint, input, part).map(|()| add(image, 1.0, part))
            }),
            Combination::Stacked(maps) if is_adjoint => self.spares.with(image.len(), |part| {
                let mut input = input;
                maps[0].adjoint(input.split_off(..maps[0].rows()).unwrap_or_default(), image)?;
                for map in &maps[1..] {
                    map.adjoint(input.split_off(..map.rows()).unwrap_or_default(), part)?;
                    add(image, 1.0, part);
                }
                Ok(())
            }),
            Combination::Stacked(maps) => {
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
            Combination::Transposed(map) => (map.columns(), map.rows()),
            Combination::Scaled(map, _) | Combination::Sum([map, _]) => (map.rows(), map.columns()),
            Combination::Composed([outer, inner]) => (outer.rows(), inner.columns()),
            Combination::Stacked(maps) => (maps.iter().map(Linear::rows).sum(), maps[0].columns()),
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
            Combination::Transposed(map) => map.norm_bound(),
            Combination::Scaled(map, factor) => factor.abs() * map.norm_bound(),
            Combination::Composed([outer, inner]) => outer.norm_bound() * inner.norm_bound(),
            Combination::Sum([first, second]) => first.norm_bound() + second.norm_bound(),
            Combination::Stacked(maps) => maps.iter().map(Linear::norm_bound).fold(0.0, f64::hypot),
        };
        // Zero times an unknown map is zero.
        if bound.is_nan() { 0.0 } else { bound }
    }

    fn absolute_sums(&self) -> Option<[Vec<f64>; 2]> {
        match &self.form {
            Combination::Transposed(map) => {
                map.map.absolute_sums().map(|[rows, columns]| [columns, rows])
            }
            Combination::Scaled(map, factor) => Some(
                map.map
                    .absolute_sums()?
                    .map(|sums| sums.iter().map(|sum| factor.abs() * sum).collect()),
            ),
            _ => None,
        }
    }
}

impl<T: Real> Structured<T> for Combined<T> {
    fn recast(self: Arc<Self>) -> Arc<dyn Structured<T::Other>> {
        let form = match &self.form {
            Combination::Transposed(map) => Combination::Transposed(map.recast()),
            Combination::Scaled(map, factor) => Combination::Scaled(map.recast(), *factor),
            Combination::Composed(maps) => {
                Combination::Composed(maps.each_ref().map(Linear::recast))
            }
            Combination::Sum(maps) => Combination::Sum(maps.each_ref().map(Linear::recast)),
            Combination::Stacked(maps) => {
                Combination::Stacked(maps.iter().map(Linear::recast).collect())
            }
        };
        Arc::new(Combined { form, spares: Spares::default() })
    }

    fn form(&self) -> Form<'_, T> {
        match &self.form {
            Combination::Transposed(map) => Form::Transposed(map),
            Combination::Scaled(map, factor) => Form::Scaled(map, *factor),
            Combination::Composed(maps) => Form::Composed(maps),
            Combination::Sum(maps) => Form::Sum(maps),
            Combination::Stacked(maps) => Form::Stacked(maps),
        }
    }
}
