//! Setting up a fit and running it.

use super::folds::{Fold, deal};
use super::path::Path;
use super::validation::{self, Search};
use super::{Design, Fitted, Loss};
use crate::engine::{Driver, Team};
use crate::error::{
    Error, Result, require_finite, require_length, require_non_negative, require_values,
};
use crate::kernels::regression::{GramPath, Moments};
use crate::numeric::parallel::with_threads;
use crate::structures::regression::{Options, Problem};
use ndarray::aview1;
use std::time::Instant;

/// Spreads within this factor of each other count as being in one unit.
const ALIKE_SPREADS: f64 = 2.0;
/// A search that was stopped still gets so many steps to fit its best weight.
const GRACE_STEPS: usize = 30;
/// From so many weights on, a path on tall data starts each from a solution on the Gram matrix.
const LONG_PATH: usize = 5;
const MOST_CLASSES: usize = 10_000;
/// A thread is worth as much for so many stored values as for one sample of a picture.
const VALUES_PER_SAMPLE: usize = 20;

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
        may_standardize: true,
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
    may_standardize: bool,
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

    /// Sets the weight of the penalty. The default is the best in 5-fold cross-validation. Zero needs more
    /// samples than features.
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
    /// returned in the data's units. Without a weight this is the default, if the deviations differ over twofold.
    pub fn standardize(mut self) -> Self {
        self.options.standardizes = true;
        self
    }

    /// Penalizes the coefficients as they are, without a weight too.
    pub fn without_standardizing(mut self) -> Self {
        self.options.standardizes = false;
        self.may_standardize = false;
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
    /// If the lengths differ, a value is not finite, a classifier's targets are not its classes, or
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
        with_threads(driver.thread_limit()?, self.design.stored() / VALUES_PER_SAMPLE, || {
            let problem = self.problem()?;
            let Some(weight) = self.weight else {
                return self.choose_and_solve(problem, driver, start);
            };
            run(
                &problem,
                &mut Path::new(&problem, self.earlier, driver.for_trial()),
                weight,
                driver,
                start,
            )
        })
    }

    fn choose_and_solve(
        &self,
        mut problem: Problem<'_>,
        mut driver: Driver<'_>,
        start: Instant,
    ) -> Result<Fitted> {
        let spreads = || problem.spreads.iter().copied().filter(|&spread| spread > 0.0);
        let has_units =
            spreads().fold(0.0, f64::max) > ALIKE_SPREADS * spreads().fold(f64::INFINITY, f64::min);
        problem.options.standardizes |= self.may_standardize && has_units;

        let mut path = Path::new(&problem, None, driver.for_trial());
        let choice = validation::choose(
            &problem,
            &deal(&problem, self.seed)?,
            path.greatest_weight(),
            &driver,
            start,
        )?;
        if choice.limit.is_some() {
            driver = driver.for_grace(GRACE_STEPS);
            path = Path::new(&problem, None, driver.for_trial());
        }
        if let Some(moments) = &choice.moments {
            let mut guess = GramPath::new(&problem, moments);
            guess.aim(choice.weight, &|| {
                !problem.team.is_shared() && driver.is_spent(start, &problem.team)
            });
            path.jump_to(guess.solution());
        }

        let mut fitted = run(&problem, &mut path, choice.weight, driver, start)?;
        fitted.search = choice.search;
        if let Some(limit) = choice.limit {
            fitted.summary.set_status(limit);
        }
        Ok(fitted)
    }

    /// For each of `weights` and each of your own `folds`, the mean loss on its held-out samples. Falling
    /// weights are fastest. The fits behind them have no proof.
    ///
    /// # Errors
    /// As for [`Self::solve_with`], or if a fold names no sample or a missing one.
    pub fn cross_validate(
        self,
        weights: &[f64],
        folds: &[Fold],
        driver: Driver<'_>,
    ) -> Result<Vec<Vec<f64>>> {
        if self.team.is_shared() {
            return Err(Error::Unsupported(
                "folds of your own need all samples in one process".into(),
            ));
        }
        with_threads(driver.thread_limit()?, self.design.stored() / VALUES_PER_SAMPLE, move || {
            let problem = self.problem()?;
            weights
                .iter()
                .try_for_each(|&weight| require_non_negative("weight", weight).map(|_| ()))?;
            folds.iter().try_for_each(|fold| fold.check(self.targets.len()))?;
            validation::losses(&problem, weights, folds, &driver)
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
        with_threads(driver().thread_limit()?, self.design.stored() / VALUES_PER_SAMPLE, || {
            let problem = self.problem()?;
            let mut path = Path::new(&problem, self.earlier, driver().for_trial());
            let mut guess = (weights.len() >= LONG_PATH && Moments::pay_for(&problem)).then(|| {
                GramPath::new(
                    &problem,
                    &Moments::of(&problem, &(0..self.targets.len()).collect::<Vec<_>>()),
                )
            });
            let solve = |&weight: &f64| {
                let start = Instant::now();
                if let Some(guess) = &mut guess {
                    guess.aim(require_non_negative("weight", weight)?, &|| false);
                    path.jump_to(guess.solution());
                }
                run(&problem, &mut path, weight, driver(), start)
            };
            weights.iter().map(solve).collect()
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
        crate::structures::regression::require_memory((samples, features), 0)?;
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

        self.team.require_same_length("a row of the design", features)?;
        let problem = Problem::new(
            &self.design,
            self.options,
            self.coded_targets()?,
            sample_weights,
            self.team.clone(),
        )?;
        if problem.is_multinomial()
            && let Some(class) = problem.class_shares().iter().position(|&share| share == 0.0)
        {
            return Err(Error::parameter(
                "targets",
                format!(
                    "a classifier's targets must be 1 and 0, 1 and −1, or all of 0, 1, 2 and so on, but no sample has the class {class}"
                ),
            ));
        }
        Ok(problem)
    }

    /// Two classes become 1 and −1.
    fn coded_targets(&self) -> Result<Vec<f64>> {
        let targets = aview1(self.targets);
        if self.options.loss == Loss::Squared {
            return Ok(self.targets.to_vec());
        }
        if self.options.loss == Loss::Logistic
            && self.team.any(targets.iter().any(|&target| target > 1.0))
        {
            if self.team.is_shared() {
                return Err(Error::Unsupported(
                    "more than two classes need all samples in one process".into(),
                ));
            }
            let is_class =
                |target: f64| target.fract() == 0.0 && (0.0..MOST_CLASSES as f64).contains(&target);
            require_values(
                "list of targets",
                &targets,
                "a classifier's targets must be 1 and 0, 1 and −1, or 0, 1, 2 and so on",
                is_class,
            )?;
            return Ok(self.targets.to_vec());
        }

        let negative = if self.targets.contains(&-1.0) { -1.0 } else { 0.0 };
        let is_class = |target: f64| target == 1.0 || target == negative;
        require_values(
            "list of targets",
            &targets,
            "a classifier's targets must be 1 and 0, or 1 and −1",
            is_class,
        )?;
        Ok(targets.iter().map(|&target| if target == 0.0 { -1.0 } else { target }).collect())
    }
}

fn run(
    problem: &Problem<'_>,
    path: &mut Path<'_>,
    weight: f64,
    driver: Driver<'_>,
    start: Instant,
) -> Result<Fitted> {
    let is_open = || {
        problem.team.total(problem.targets.len() as f64)
            <= problem.informative_features().len() as f64
    };
    if require_non_negative("weight", weight)? == 0.0 && is_open() {
        return Err(Error::parameter(
            "weight",
            "zero needs more samples than features, or the coefficients are not unique",
        ));
    }

    let summary = path.solve(weight, driver, start)?;
    let intercepts = path.points().iter().map(|point| point.intercept + problem.offset).collect();
    Ok(Fitted {
        coefficients: path.coefficients(),
        intercepts,
        is_standardized: problem.options.standardizes,
        weight,
        search: Search::default(),
        summary,
    })
}
