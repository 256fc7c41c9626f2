//! A sum of functions of expressions.

use super::expression::{Expression, Unknowns};
use super::{Problem, Solution};
use crate::error::{Error, Result};
use crate::functions::Function;
use crate::numeric::Real;
use crate::numeric::vector::zeros;
use std::fmt;
use std::sync::OnceLock;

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
    constant: f64,
    /// Found when it is first needed, so that adding a term takes no time for the others.
    unknowns: OnceLock<Unknowns>,
}

impl<T: Real> Function<T> {
    /// The term `f(expression)`. For a complex expression it is [that of the moduli](Self::on_complex).
    ///
    /// # Errors
    /// If the shapes in the term do not fit. The message names it.
    pub fn on(&self, expression: impl std::borrow::Borrow<Expression<T>>) -> Result<Formula<T>> {
        let expression = expression.borrow();
        let function = self.of_linear_part(expression, expression.is_complex());
        let function = function.map_err(|error| match error {
            Error::Shape(_) | Error::Unsupported(_) => {
                Error::Shape(format!("in {} of {expression:?}: {error}", self.properties().name))
            }
            error => error,
        })?;
        let terms = vec![(function, expression.clone())];
        Ok(Formula { terms, constant: 0.0, unknowns: OnceLock::new() })
    }

    /// The function that has taken up an expression's constant. Unless `takes_moduli`, it gets the real values.
    #[doc(hidden)]
    pub fn of_linear_part(&self, expression: &Expression<T>, takes_moduli: bool) -> Result<Self> {
        expression.require_sound()?;
        let function =
            if takes_moduli { self.on_complex(expression.size())? } else { self.clone() };
        function.require_size(expression.len())?;
        let constant = expression.constant().unwrap_or_default();
        if constant.is_empty() {
            return Ok(function);
        }
        crate::memory::require_doubles(2 * constant.len())?;
        function.translate(&constant.iter().map(|&value| -value).collect::<Vec<_>>())
    }
}

impl<T: Real> Expression<T> {
    /// The constraint that no entry is below `bound`. To compare two expressions, take their difference.
    ///
    /// # Errors
    /// As for [`Function::on`], or if it is complex.
    pub fn at_least(&self, bound: f64) -> Result<Formula<T>> {
        Function::within(&[T::of(bound)], &[T::infinity()])?.on(self)
    }

    /// The constraint that no entry is above `bound`.
    ///
    /// # Errors
    /// As for [`Self::at_least`].
    pub fn at_most(&self, bound: f64) -> Result<Formula<T>> {
        Function::within(&[T::neg_infinity()], &[T::of(bound)])?.on(self)
    }

    /// Its own value as a term.
    ///
    /// # Errors
    /// Unless it is one real number.
    pub fn to_term(&self) -> Result<Formula<T>> {
        self.require_scalar()?;
        Function::linear(&[T::one()])?.on(self)
    }

    #[doc(hidden)]
    pub fn require_scalar(&self) -> Result<()> {
        let fault = match self.size() {
            _ if self.is_complex() => "it is complex; take its real part".into(),
            1 => return Ok(()),
            size => format!("it has {size} entries; take their sum, or a function of them"),
        };
        Err(Error::Shape(format!("{self:?} is no term, since {fault}")))
    }
}

impl<T> std::ops::Add for Formula<T> {
    type Output = Self;

    fn add(mut self, other: Self) -> Self {
        self.terms.extend(other.terms);
        let constant = self.constant + other.constant;
        Self { terms: self.terms, constant, unknowns: OnceLock::new() }
    }
}

impl<T: Real> Formula<T> {
    /// Adds a constant to the objective.
    pub fn plus_constant(mut self, constant: f64) -> Self {
        self.constant += constant;
        self
    }

    /// The same sum for one vector `x`, which joins the unknowns in the order in which they first appear.
    pub fn problem(&self) -> Problem<T> {
        let maps = self.unknowns().maps(&self.expressions()).expect("it has these unknowns");
        let terms = self.terms.iter().zip(maps).map(|((function, _), map)| match map {
            Some(map) => function.at(&map),
            None => Problem::from(function.clone()),
        });
        let problem = terms.reduce(|sum, term| sum + term).expect("there is a term");
        problem.plus_constant(self.constant).start_from(&zeros(self.unknowns().length()))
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
        self.unknowns().value(expression, x)
    }

    fn expressions(&self) -> Vec<&Expression<T>> {
        self.terms.iter().map(|(_, expression)| expression).collect()
    }

    fn unknowns(&self) -> &Unknowns {
        self.unknowns.get_or_init(|| Unknowns::of(&self.expressions()))
    }
}

impl<T: Real> fmt::Display for Formula<T> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut terms: Vec<_> = self
            .terms
            .iter()
            .map(|(function, expression)| {
                format!("{} of {expression:?}", function.properties().name)
            })
            .collect();
        if self.constant != 0.0 {
            terms.push(self.constant.to_string());
        }
        formatter.write_str(&terms.join(", plus "))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linear::{Form, Linear};

    #[test]
    fn shapes_broadcast_and_a_flat_one_fits_where_they_do_not() -> Result<()> {
        let [u, v] = [Expression::variable("u", &[2])?, Expression::variable("v", &[2])?];
        let table = u.clone().reshape(&[2, 1]) + &v;
        let formula = Function::squared_l2().on(&table)?;
        let value =
            |expression: &Expression<f64>| formula.value_of(expression, &[1.0, 2.0, 10.0, 30.0]);

        assert_eq!(value(&table)?, [11.0, 31.0, 12.0, 32.0]);
        assert_eq!(value(&table.transpose(&[1, 0])?)?, [11.0, 12.0, 31.0, 32.0]);
        assert_eq!(value(&table.sum_along(&[-1])?)?, [42.0, 44.0]);
        assert_eq!(value(&table.trace()?)?, [43.0]);
        assert_eq!(value(&table.diag(1)?.diag(-1)?)?, [0.0, 0.0, 31.0, 0.0]);

        let flat = Expression::concatenate(&[u.clone(), v], 0)?;
        assert_eq!((&flat - &table).shape(), [2, 2]);
        assert_eq!(value(&(&table - &flat))?, [10.0, 29.0, 2.0, 2.0]);
        let fault = Function::l1().on(2.0 * (flat + u)).err().unwrap().to_string();
        assert!(fault.contains("[u, v] + u: the shapes (4,) and (2,) differ"), "{fault}");
        Ok(())
    }

    #[test]
    fn a_linear_program_reads_as_it_is_written() -> Result<()> {
        let x = Expression::<f64>::variable("x", &[2])?;
        let cost = x.sum()? + x.slice(std::slice::from_ref(&(1..2)));
        let formula = cost.to_term()? + x.sum()?.at_least(3.0)? + x.at_most(2.0)?;
        let solution = formula.solve()?;
        assert!((solution.x()[0] - 2.0).abs() < 1e-4 && (solution.x()[1] - 1.0).abs() < 1e-4);
        assert!(x.to_term().is_err());
        Ok(())
    }

    #[test]
    fn each_state_of_a_long_recursion_is_a_small_matrix() -> Result<()> {
        const STEPS: usize = 50_000;
        let x = Expression::<f64>::variable("x", &[2])?;
        let swap = Linear::select(2, &[1, 0])?;
        let mut state = x.clone();
        let mut formula = Function::l1().on(&x)?;
        for _ in 0..STEPS {
            state = &swap * &state + &x;
            formula = formula + Function::l1().on(&state)?;
        }

        let maps: Vec<_> = formula.problem().terms.into_iter().filter_map(|own| own.map).collect();
        assert!(
            maps.iter().all(|map| map.parts().len() <= 2 && !matches!(map.form(), Form::Other))
        );
        let half = (STEPS / 2) as f64;
        assert_eq!(maps[STEPS - 1].times(&[1.0, 0.0])?, [half + 1.0, half]);
        Ok(())
    }

    #[test]
    fn the_entries_of_a_term_cost_nothing_for_the_other_unknowns() -> Result<()> {
        // A table of the unknowns for each term would not fit into the memory.
        const SIZE: usize = 1_000_000;
        let x = Expression::<f64>::variable("x", &[SIZE])?;
        let entry = |place: usize| x.slice(std::slice::from_ref(&(place..place + 1)));
        let term = |place| Function::l1().on(entry(SIZE - 1 - place) - 2.0 * entry(place));
        let mut formula = term(0)?;
        for place in 1..20_000 {
            formula = formula + term(place)?;
        }

        for (place, term) in formula.problem().terms.iter().enumerate() {
            let entries = term.map.as_ref().unwrap().entries(10)?.unwrap();
            assert!(entries.entries(0).eq([(place, -2.0), (SIZE - 1 - place, 1.0)]));
        }
        Ok(())
    }
}
