//! A squared or logistic loss of a matrix, an L1 norm, and perhaps a ridge and a sign constraint.

use super::spelling::{Base, Sampling, Spelling};
use super::{Outcome, Request, Samples, only};
use crate::engine::Team;
use crate::error::Result;
use crate::linear::Form;
use crate::problem::best::Affine;
use crate::problem::regression::PathSolver;
use crate::structures::regression::{Design, Loss, Options, Problem};

pub(super) const FEWEST_ENTRIES: usize = 20_000;

pub(super) struct Regression {
    /// The loss's index.
    loss: usize,
    l1_weight: f64,
    l2_weight: f64,
    is_non_negative: bool,
    /// That of a product with the matrix.
    pub cost: usize,
}

impl Regression {
    pub fn recognize(spellings: &[Spelling]) -> Option<Self> {
        let loss = only(spellings, |term| term.core.is_some())?;
        let of_loss = &spellings[loss];
        let matrix = of_loss.core.as_ref()?;
        let has_loss = match &of_loss.base {
            Base::Logistic { labels } => of_loss.gain.abs() == 1.0 && labels.contains(&-labels[0]),
            base => *base == Base::Squared,
        };
        if !has_loss
            || !matches!(of_loss.sampling, Sampling::All)
            || !matches!(matrix.form(), Form::Dense(_) | Form::Sparse(_))
        {
            return None;
        }

        let mut found = Self {
            loss,
            l1_weight: 0.0,
            l2_weight: 0.0,
            is_non_negative: false,
            cost: matrix.cost(),
        };
        for term in spellings.iter().filter(|term| term.core.is_none()) {
            let (l1, l2) = match term.base {
                _ if !term.is_plain() => return None,
                Base::Absolute => (1.0, 0.0),
                Base::Squared => (0.0, 1.0),
                Base::ElasticNet { ratio } => (1.0, ratio),
                _ if term.bounds() == Some((0.0, f64::INFINITY)) => {
                    found.is_non_negative = true;
                    continue;
                }
                _ => return None,
            };
            found.l1_weight += l1 * term.weight * term.gain.abs();
            found.l2_weight += l2 * term.weight * term.gain.powi(2);
        }
        (found.l1_weight > 0.0).then_some(found)
    }

    pub fn solve(
        &self,
        Request { spellings, x, constant, driver, start }: Request<'_, '_>,
    ) -> Result<Outcome> {
        let of_loss = &spellings[self.loss];
        let matrix = of_loss.core.as_ref().expect("it was recognized");
        let design = match matrix.form() {
            Form::Dense(view) => view.into(),
            Form::Sparse(rows) => Design::of_rows(rows),
            _ => unreachable!("it was recognized"),
        };
        let (loss, targets, factor) = if let Base::Logistic { labels } = &of_loss.base {
            (
                Loss::Logistic,
                labels.iter().map(|label| label * of_loss.gain).collect(),
                of_loss.weight,
            )
        } else {
            let samples = Samples::of(of_loss, of_loss.gain, matrix.rows());
            (Loss::Squared, samples.data, samples.objective.factor)
        };

        // The kernel's loss is a mean.
        let factor = factor * matrix.rows() as f64;
        let weight = self.l1_weight + self.l2_weight;
        let options = Options {
            loss,
            l1_ratio: self.l1_weight / weight,
            has_intercept: false,
            is_non_negative: self.is_non_negative,
            standardizes: false,
        };
        let problem =
            Problem::new(&design, options, targets, vec![1.0; matrix.rows()], Team::default())?;

        let mut solver = PathSolver::from_start(&problem, None, driver.for_trial());
        solver.aim(weight / factor);
        if let Some(x) = x {
            let mut warm = PathSolver::from_start(&problem, Some((x, 0.0)), driver.for_trial());
            warm.aim(weight / factor);
            if warm.best.objective() < solver.best.objective() {
                solver = warm;
            }
        }
        solver.best.report_as(Affine { factor, offset: constant });
        let summary = driver.run_since(start, &mut solver)?;
        Ok(Outcome {
            x: solver.best.point.coefficients,
            duals: Vec::new(),
            summary,
            precision: crate::numeric::Precision::F64,
        })
    }
}
