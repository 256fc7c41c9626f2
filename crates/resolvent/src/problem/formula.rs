//! A sum of functions of expressions.

use super::expression::{Expression, Unknown};
use super::{Problem, Solution};
use crate::error::{Error, Result};
use crate::functions::Function;
use crate::linear::Linear;
use crate::numeric::Real;
use crate::numeric::vector::{add, zeros};
use std::fmt;
use std::sync::Arc;

/// Terms in several unknowns, which add up by `+`.
///
/// ```
/// use resolvent::{functions::Function, problem::Expression};
///
/// let data = [5.0_f64, 0.5];
/// let [u, v] = [Expression::variable("u", &[2])?, Expression::variable("v", &[2])?];
/// let formula = Function::squared_l2().on(&u + &v - &data[..])? + Function::l1().on(&u)? + Function::squared_l2().on(&v)?;
///
/// let solution = formula.solve()?;
/// assert!((formula.value_of(&u, solution.x())?[0] - 3.0).abs() < 1e-4);
/// # Ok::<(), resolvent::Error>(())
/// ```
#[derive(Clone)]
#[must_use]
pub struct Formula<T> {
    /// Each function has taken up its expression's constant.
    terms: Vec<(Function<T>, Expression<T>)>,
    /// In the order in which they first appear, which is that of their values in `x`.
    unknowns: Vec<Arc<Unknown>>,
}

impl<T: Real> Function<T> {
    /// The term `f(expression)`. For a complex expression it is [that of the moduli](Self::on_complex).
    ///
    /// # Errors
    /// If the shapes in the term do not fit. The message names it.
    pub fn on(&self, expression: impl std::borrow::Borrow<Expression<T>>) -> Result<Formula<T>> {
        let expression = expression.borrow();
        let named = |fault: &dyn fmt::Display| {
            Error::Shape(format!("in {} of {}: {fault}", self.properties().name, expression.text))
        };
        if let Some(fault) = &expression.fault {
            return Err(named(fault));
        }

        let function = if expression.is_complex {
            self.on_complex(expression.len() / 2)
        } else {
            self.require_size(expression.len()).map(|()| self.clone())
        };
        let mut function = function.map_err(|error| named(&error))?;
        if !expression.constant.is_empty() {
            function = function
                .translate(&expression.constant.iter().map(|&value| -value).collect::<Vec<_>>())?;
        }
        let unknowns = expression.parts.iter().map(|(unknown, _)| unknown.clone()).collect();
        Ok(Formula { terms: vec![(function, expression.clone())], unknowns })
    }
}

impl<T> std::ops::Add for Formula<T> {
    type Output = Self;

    fn add(mut self, other: Self) -> Self {
        self.terms.extend(other.terms);
        for unknown in other.unknowns {
            if !self.unknowns.iter().any(|own| Arc::ptr_eq(own, &unknown)) {
                self.unknowns.push(unknown);
            }
        }
        self
    }
}

impl<T: Real> Formula<T> {
    /// The same sum for one vector `x`, which joins the unknowns in the order in which they first appear.
    pub fn problem(&self) -> Problem<T> {
        let term = |(function, expression): &(Function<T>, Expression<T>)| match self
            .map_of(expression)
            .expect("it has these unknowns")
        {
            map if map.as_multiple_of_identity() == Some(1.0) => Problem::from(function.clone()),
            map => function.at(&map),
        };
        let problem =
            self.terms.iter().map(term).reduce(|sum, term| sum + term).expect("there is a term");
        problem.start_from(&zeros(self.size()))
    }

    /// Solves [that problem](Self::problem).
    ///
    /// # Errors
    /// As for [`Problem::solve`].
    pub fn solve(&self) -> Result<Solution<T>> {
        self.problem().solve()
    }

    /// The value of an unknown or another expression, at an `x` of [that problem](Self::problem).
    ///
    /// # Errors
    /// If `x` has another length, or an unknown is not one of this formula's.
    pub fn value_of(&self, expression: &Expression<T>, x: &[T]) -> Result<Vec<T>> {
        if let Some(fault) = &expression.fault {
            return Err(Error::Shape(fault.clone()));
        }
        let mut values = self.map_of(expression)?.times(x)?;
        if !expression.constant.is_empty() {
            add(&mut values, 1.0, &expression.constant);
        }
        Ok(values)
    }

    fn size(&self) -> usize {
        self.unknowns.iter().map(|unknown| unknown.length).sum()
    }

    fn map_of(&self, expression: &Expression<T>) -> Result<Linear<T>> {
        let mut blocks = Vec::new();
        for (unknown, map) in &expression.parts {
            let place = self.unknowns.iter().position(|own| Arc::ptr_eq(own, unknown));
            let place = place.ok_or_else(|| {
                Error::Shape(format!("the unknown {} is in no term", unknown.name))
            })?;
            blocks.push((self.unknowns[..place].iter().map(|own| own.length).sum(), map.clone()));
        }
        blocks.sort_by_key(|(start, _)| *start);
        Linear::side_by_side(self.size(), &blocks)
    }
}

impl<T: Real> fmt::Display for Formula<T> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let terms: Vec<_> = self
            .terms
            .iter()
            .map(|(function, expression)| {
                format!("{} of {}", function.properties().name, expression.text)
            })
            .collect();
        formatter.write_str(&terms.join(", plus "))
    }
}
