//! A problem written as a sum of terms, `minimize Σ fⱼ(Aⱼ x)`, and the choice of a method for it.
//!
//! A lasso:
//!
//! ```
//! use resolvent::{functions::Function, linear::Linear, ndarray::array};
//!
//! let design = Linear::dense(&array![[1.0_f64, 0.5], [0.0, 1.0], [1.0, 0.0]])?;
//! let solution = (Function::least_squares(&design, &[2.0, 0.0, 2.0])? + Function::l1()).solve()?;
//! assert!((solution.x()[0] - 1.5).abs() < 1e-3 && solution.x()[1] == 0.0);
//! assert!(solution.gap().unwrap() < 1e-5);
//! # Ok::<(), resolvent::Error>(())
//! ```
//!
//! Filling the gap in a 3×3 picture by total variation:
//!
//! ```
//! use resolvent::{functions::Function, linear::Linear};
//!
//! let picture = [1.0_f64, 1.0, 5.0, 1.0, 0.0, 5.0, 1.0, 1.0, 5.0];
//! let seen = Linear::mask(&picture.map(|value| value != 0.0))?;
//! let variation = Function::l1().at(&Linear::gradient(&[3, 3])?);
//! let solution = (Function::point(&picture)?.at(&seen) + variation).solve()?;
//! assert!((solution.x()[4] - 1.0).abs() < 1e-4);
//! println!("{}, because {}", solution.method(), solution.reason());
//! # Ok::<(), resolvent::Error>(())
//! ```

mod algorithm;
mod best;
mod explanation;
mod expression;
mod formula;
mod launch;
pub(crate) mod low_rank;
mod memory;
pub(crate) mod regression;
mod roles;
mod solution;
mod solver;
mod sum;
mod timing;
pub(crate) mod total_variation;

pub use algorithm::Algorithm;
pub(crate) use best::Affine;
pub use explanation::Explanation;
pub use expression::Expression;
// For the Python package.
#[doc(hidden)]
pub use expression::{ArrayMap, Index, Side, Unknown, Unknowns, fits, shortened};
pub use formula::Formula;
pub(crate) use launch::Running;
pub use solution::{Ray, Solution};

use crate::engine::{Acceleration, Driver, Team};
use crate::error::{Error, Result, require_length};
use crate::functions::Function;
use crate::linear::Linear;
use crate::methods::Penalty;
use crate::numeric::vector::cast;
use crate::numeric::{Precision, Real};
use std::ops::Add;

#[derive(Clone)]
pub(crate) struct Term<T> {
    function: Function<T>,
    map: Option<Linear<T>>,
}

impl<T: Real> Term<T> {
    /// The term with any map inside its function moved outside.
    fn unfolded(&self) -> Result<Self> {
        let Some((outer, inner)) = self.function.unfolded() else { return Ok(self.clone()) };
        let map = self.map.as_ref().map_or(Ok(inner.clone()), |map| inner.compose(map))?;
        Ok(Self { function: outer.clone(), map: Some(map) })
    }

    fn is_smooth(&self) -> bool {
        self.function.properties().smoothness.is_some()
    }

    fn map_or_identity(&self, size: usize) -> Linear<T> {
        self.map.clone().unwrap_or_else(|| Linear::identity(size))
    }
}

/// A sum of terms. Add [functions](Function), or functions [`at`](Function::at) a linear map.
#[derive(Clone)]
#[must_use]
pub struct Problem<T> {
    terms: Vec<Term<T>>,
    constant: f64,
    start: Option<Vec<T>>,
    start_duals: Option<Vec<Vec<T>>>,
    /// That of the iteration, if it is fixed.
    precision: Option<Precision>,
    /// ADMM's, unless the step size is fixed.
    penalty: Penalty,
    memory: memory::Memory,
    algorithm: Algorithm,
    step_size: Option<f64>,
    acceleration: Option<Acceleration>,
    /// For a model whose processes each hold some entries of `x`, and which joins the norms itself.
    pub(crate) team: Team,
}

impl<T: Real> Function<T> {
    /// The term `f(map · x)` of a problem.
    pub fn at(&self, map: &Linear<T>) -> Problem<T> {
        Problem {
            terms: vec![Term { function: self.clone(), map: Some(map.clone()) }],
            ..self.clone().into()
        }
    }
}

impl<T> From<Function<T>> for Problem<T> {
    fn from(function: Function<T>) -> Self {
        Self {
            terms: vec![Term { function, map: None }],
            constant: 0.0,
            start: None,
            start_duals: None,
            precision: None,
            penalty: Penalty::Automatic,
            memory: Default::default(),
            algorithm: Algorithm::Auto,
            step_size: None,
            acceleration: None,
            team: Team::default(),
        }
    }
}

/// The sum keeps the left side's options.
impl<T, Other: Into<Problem<T>>> Add<Other> for Problem<T> {
    type Output = Self;

    fn add(mut self, other: Other) -> Self {
        let other = other.into();
        self.terms.extend(other.terms);
        self.constant += other.constant;
        self
    }
}

impl<T, Other: Into<Problem<T>>> Add<Other> for Function<T> {
    type Output = Problem<T>;

    fn add(self, other: Other) -> Problem<T> {
        Problem::from(self) + other
    }
}

impl<T: Real> Problem<T> {
    /// Adds a constant to the objective. The relative gap is relative to the objective with it.
    pub fn plus_constant(mut self, constant: f64) -> Self {
        self.constant += constant;
        self
    }

    /// Starts at `x`. The default is zero, if some term fixes the length.
    pub fn start_from(mut self, x: &[T]) -> Self {
        self.start = Some(x.to_vec());
        self
    }

    /// Starts with a dual for each term too, as [`Solution::duals`] gives them. One that does not fit its
    /// term counts as zero.
    pub fn start_duals(mut self, duals: &[Vec<T>]) -> Self {
        self.start_duals = Some(duals.to_vec());
        self
    }

    /// Starts from the solution of a similar problem: one with other weights or data. Its point and its duals are
    /// the start. If the maps are the same, so are its scaling and its factorizations.
    pub fn resume(mut self, earlier: &Solution<T>) -> Self {
        self.memory = earlier.memory.clone();
        self.start_duals = (earlier.ray.is_none() && earlier.duals.len() == self.terms.len())
            .then(|| earlier.duals.clone());
        self.start_from(&earlier.x)
    }

    /// Picks the method by hand.
    pub fn method(mut self, algorithm: Algorithm) -> Self {
        self.algorithm = algorithm;
        self
    }

    /// Fixes the method's (primal) step size, which for the ADMM family is the penalty's inverse.
    pub fn step_size(mut self, step: f64) -> Self {
        self.step_size = Some(step);
        self
    }

    /// Sets the acceleration. The default is Anderson's method where that measures faster.
    pub fn acceleration(mut self, acceleration: Acceleration) -> Self {
        self.acceleration = Some(acceleration);
        self
    }

    /// Fixes the precision of a splitting method's iteration. The proof is in `f64` in any case. By default, a
    /// large problem starts in `f32` if that may reach the tolerance, and goes on in `f64` if it does not.
    pub fn precision(mut self, precision: Precision) -> Self {
        self.precision = Some(precision);
        self
    }

    /// Says which method [`Self::solve`] would take, and why, without solving.
    ///
    /// # Errors
    /// If the shapes do not fit, or a user's map fails.
    pub fn explain(&self) -> Result<Explanation> {
        sum::explain(&self.cast(), T::PRECISION)
    }

    /// Solves to a relative gap or stationarity of 1e-6, or 1e-4 in `f32`.
    ///
    /// # Errors
    /// If the shapes do not fit, or the chosen method does not apply to the terms.
    pub fn solve(&self) -> Result<Solution<T>> {
        self.solve_with(Driver::new())
    }

    /// Solves with the tolerance, limits and observers of `driver`.
    ///
    /// # Errors
    /// As for [`Self::solve`] and [`Driver::run`].
    pub fn solve_with(&self, driver: Driver<'_>) -> Result<Solution<T>> {
        let mut problem = self.cast::<f64>();
        problem.memory = self.memory.inherited();
        if T::PRECISION == Precision::F32 {
            problem.precision.get_or_insert(Precision::F32);
        }
        sum::solve(&problem, T::PRECISION, driver).map(Solution::narrowed)
    }

    /// As [`Self::solve_with`], and shows `watch` the point after each step.
    ///
    /// # Errors
    /// Also if `watch` fails.
    #[doc(hidden)]
    pub fn solve_watching<'a>(
        &self,
        mut driver: Driver<'a>,
        mut watch: impl FnMut(&[T]) -> Result<()> + Send + 'a,
    ) -> Result<Solution<T>> {
        driver.watch = Some(Box::new(move |x| watch(&cast(&x))));
        self.solve_with(driver)
    }

    /// With the same options.
    fn with_terms(&self, terms: Vec<Term<T>>, start: Vec<T>, duals: Vec<Vec<T>>) -> Self {
        let Self { precision, algorithm, step_size, acceleration, .. } = *self;
        Self {
            terms,
            constant: self.constant,
            start: Some(start),
            start_duals: Some(duals),
            precision,
            penalty: self.penalty.clone(),
            memory: self.memory.clone(),
            algorithm,
            step_size,
            acceleration,
            team: self.team.clone(),
        }
    }

    fn cast<U: Real>(&self) -> Problem<U> {
        let term = |term: &Term<T>| Term {
            function: term.function.cast(),
            map: term.map.as_ref().map(Linear::cast),
        };
        Problem {
            terms: self.terms.iter().map(term).collect(),
            constant: self.constant,
            start: self.start.as_deref().map(cast),
            start_duals: self
                .start_duals
                .as_ref()
                .map(|duals| duals.iter().map(|dual| cast(dual)).collect()),
            precision: self.precision,
            penalty: self.penalty.clone(),
            memory: self.memory.clone(),
            algorithm: self.algorithm,
            step_size: self.step_size,
            acceleration: self.acceleration,
            team: self.team.clone(),
        }
    }

    /// The length of `x`, on which all terms and the start must agree.
    fn size(&self) -> Result<usize> {
        let mut size = self.start.as_ref().map(Vec::len);
        for (term, number) in self.terms.iter().zip(1..) {
            term.map.iter().try_for_each(|map| term.function.require_size(map.rows()))?;
            if let Some(own) =
                term.map.as_ref().map(Linear::columns).or(term.function.properties().size)
            {
                require_length(
                    &format!("the variable of term {number}"),
                    own,
                    *size.get_or_insert(own),
                )?;
            }
        }
        size.map(|size| crate::linear::checked_size(&[size])).transpose()?.ok_or_else(|| {
            Error::Shape("no term fixes the length of x; give a starting point".into())
        })
    }
}
