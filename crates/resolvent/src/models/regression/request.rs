//! Setting up a fit and running it.

use super::validation::cross_validate;
use super::{Design, Fitted, Loss};
use crate::engine::{Driver, Team};
use crate::error::{
    Error, Result, require_finite, require_length, require_positive, require_values,
};
use crate::kernels::regression::{Options, Problem};
use crate::numeric::parallel::with_threads;
use crate::problem::regression::PathSolver;
use ndarray::aview1;
use std::time::Instant;

/// Fits a sparse linear model to `targets`, one for each row of `design`.
pub fn fit<'a>(design: impl Into<Design<'a>>, targets: &'a [f64]) -> Fit<'a> {
    let options = Options {
        loss: Loss::Squared,
        l1_ratio: 1.0,
        has_intercept: true,
        is_non_negative: false,
        standardizes: false,
    };
    Fit {
        design: design.into(),
        targets,
        options,
        weight: None,
        sample_weights: None,
        seed: 0,
        earlier: None,
        team: Team::default(),
    }
}

/// A fit that is ready to [`solve`](Self::solve). Every option has a default.
#[derive(Clone)]
#[must_use]
pub struct Fit<'a> {
    design: Design<'a>,
    targets: &'a [f64],
    options: Options,
    weight: Option<f64>,
    sample_weights: Option<&'a [f64]>,
    seed: u64,
    earlier: Option<(&'a [f64], f64)>,
    team: Team,
}

impl<'a> Fit<'a> {
    /// Sets the loss.
    pub fn loss(mut self, loss: Loss) -> Self {
        self.options.loss = loss;
        self
    }

    /// Sets the weight of the penalty. The default is the best in 5-fold cross-validation.
    pub fn weight(mut self, weight: f64) -> Self {
        self.weight = Some(weight);
        self
    }

    /// Sets the share of the penalty that is L1, from 0 to 1. The default is 1.
    pub fn l1_ratio(mut self, ratio: f64) -> Self {
        self.options.l1_ratio = ratio;
        self
    }

    /// Penalizes the coefficients as if each feature had a deviation of one. They are still
    /// returned in the data's units.
    pub fn standardize(mut self) -> Self {
        self.options.standardizes = true;
        self
    }

    /// Allows no negative coefficients. The intercept stays free.
    pub fn non_negative(mut self) -> Self {
        self.options.is_non_negative = true;
        self
    }

    /// Holds the intercept at zero.
    pub fn without_intercept(mut self) -> Self {
        self.options.has_intercept = false;
        self
    }

    /// Makes the mean loss a weighted one.
    pub fn sample_weights(mut self, weights: &'a [f64]) -> Self {
        self.sample_weights = Some(weights);
        self
    }

    /// Sets the seed that deals the samples into folds. The default is 0.
    pub fn seed(mut self, seed: u64) -> Self {
        self.seed = seed;
        self
    }

    /// With a given weight, starts from the coefficients and the intercept of a similar fit.
    pub fn start_from(mut self, coefficients: &'a [f64], intercept: f64) -> Self {
        self.earlier = Some((coefficients, intercept));
        self
    }

    /// Makes the samples this process's share of those that `team` fits together. All get the same
    /// model. The traffic grows with the number of features, and not with that of the samples.
    pub fn across(mut self, team: &Team) -> Self {
        self.team = team.clone();
        self
    }

    /// Solves to a relative gap of 1e-6.
    ///
    /// # Errors
    /// If the lengths differ, a value is not finite, a classifier's targets are not two classes, or
    /// an option is out of range.
    pub fn solve(self) -> Result<Fitted> {
        self.solve_with(Driver::new())
    }

    /// Solves with the tolerance, limits and observers of `driver`.
    ///
    /// # Errors
    /// As for [`Self::solve`] and [`Driver::run`].
    pub fn solve_with(self, driver: Driver<'_>) -> Result<Fitted> {
        let start = Instant::now();
        with_threads(driver.thread_limit()?, self.design.stored() / 20, || {
            let problem = self.problem()?;
            let mut solver = PathSolver::from_start(
                &problem,
                self.earlier.filter(|_| self.weight.is_some()),
                driver.for_trial(),
            );
            let validation = if self.weight.is_none() {
                cross_validate(&problem, solver.greatest_weight(), self.seed, &driver, start)?
            } else {
                Vec::new()
            };
            let chosen =
                validation.iter().min_by(|a, b| a.1.total_cmp(&b.1)).map(|&(weight, _)| weight);
            Ok(Fitted {
                validation,
                ..run(
                    &problem,
                    &mut solver,
                    chosen.or(self.weight).unwrap_or(f64::NAN),
                    driver,
                    start,
                )?
            })
        })
    }

    /// Solves for each of `weights` in turn, each from the last solution and with its own `driver`.
    /// Falling weights are fastest.
    ///
    /// # Errors
    /// As for [`Self::solve_with`].
    pub fn path<'d>(
        self,
        weights: &[f64],
        driver: impl Fn() -> Driver<'d> + Sync,
    ) -> Result<Vec<Fitted>> {
        with_threads(driver().thread_limit()?, self.design.stored() / 20, || {
            let problem = self.problem()?;
            let mut solver = PathSolver::from_start(&problem, self.earlier, driver().for_trial());
            weights
                .iter()
                .map(|&weight| run(&problem, &mut solver, weight, driver(), Instant::now()))
                .collect()
        })
    }

    fn problem(&self) -> Result<Problem<'_>> {
        let (samples, features) = self.design.shape();
        let ratio = self.options.l1_ratio;
        crate::linear::checked_size(&[samples.min(features)]).map_err(|_| {
            Error::Shape(format!(
                "the design is empty: it has {samples} samples and {features} features"
            ))
        })?;
        require_length("the list of targets", self.targets.len(), samples)
            .and(require_finite("list of targets", &aview1(self.targets)))?;

        if !(0.0..=1.0).contains(&ratio) {
            return Err(Error::parameter(
                "L1 ratio",
                format!("it must be from 0 to 1, but is {ratio}"),
            ));
        }
        if let Some((coefficients, intercept)) = self.earlier {
            require_length("the start's list of coefficients", coefficients.len(), features)?;
            require_finite("start", &aview1(&[coefficients, &[intercept]].concat()))?;
        }

        let sample_weights = self.sample_weights.map_or_else(|| vec![1.0; samples], Vec::from);
        require_length("the list of sample weights", sample_weights.len(), samples)?;
        require_values(
            "list of sample weights",
            &aview1(&sample_weights),
            "every weight must be finite and not negative",
            |sample_weight| sample_weight >= 0.0 && sample_weight.is_finite(),
        )?;

        let mut targets = self.targets.to_vec();
        if self.options.loss != Loss::Squared {
            let negative = if targets.contains(&-1.0) { -1.0 } else { 0.0 };
            require_values(
                "list of targets",
                &aview1(&targets),
                "a classifier's targets must be 1 and 0, or 1 and −1",
                |target| target == 1.0 || target == negative,
            )?;
            targets.iter_mut().filter(|target| **target == 0.0).for_each(|target| *target = -1.0);
        }
        self.team.require_same_length("a row of the design", features)?;
        Problem::new(&self.design, self.options, targets, sample_weights, self.team.clone())
    }
}

fn run(
    problem: &Problem<'_>,
    solver: &mut PathSolver<'_>,
    weight: f64,
    driver: Driver<'_>,
    start: Instant,
) -> Result<Fitted> {
    solver.aim(require_positive("weight", weight)?);
    let summary = driver.run_since(start, solver)?;
    Ok(Fitted {
        coefficients: solver.best.point.coefficients.clone(),
        intercept: solver.best.point.intercept + problem.offset,
        weight,
        validation: Vec::new(),
        summary,
    })
}
