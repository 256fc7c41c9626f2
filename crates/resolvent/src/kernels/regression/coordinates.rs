//! The quadratic model of the loss on a working set, and sweeps of coordinate prox steps on it.

use super::columns::{Columns, MOST_SWEEPS, row};
use super::gram::{ActiveSet, GramModel, Penalty};
use crate::engine::{Acceleration, Driver, Iteration, Operator, Relaxation, Status, StoppingRule};
use crate::error::Result;
use crate::numeric::vector::{add, dot, sum, update, vectorized};
use crate::structures::regression::{Loss, Problem};

const ANDERSON_MEMORY: usize = 5;
/// The effort of sweeps that did not finish, which asks for a Gram matrix.
const ENDLESS_EFFORT: f64 = 1e3;
/// That which is assumed after a direct solve for a few features.
const FEW_EFFORT: f64 = 10.0;
/// The relative rounding error of a change in the model.
const ROUNDING: f64 = 1e-9;

/// One sweep as a map on the coefficients, followed by what it keeps. That is affine in them, so
/// it stays right when iterates are mixed.
pub(crate) struct Sweep {
    columns: Columns,
    roots: Vec<f64>,
    /// Under the curvatures, if there is an intercept.
    means: Vec<f64>,
    total_curvature: f64,
    diagonal: Vec<f64>,
    penalties: Vec<Penalty>,
    start: Vec<f64>,
    /// The sweep's result with the least value of the model so far. It has exact zeros.
    best: Vec<f64>,
    best_change: f64,
}

/// The loss to second order in the predictions, with the sample weights multiplied in.
pub(crate) struct QuadraticModel {
    /// The value, on this process's samples.
    pub loss: f64,
    pub residuals: Vec<f64>,
    pub curvatures: Vec<f64>,
}

/// The model's minimizer, as changes.
pub(crate) struct Direction {
    pub coefficients: Vec<f64>,
    pub intercept: f64,
    pub predictions: Vec<f64>,
    /// The sweeps that it took for each tenfold fall of the residual.
    pub effort: f64,
}

/// Minimizes the model and the penalty, until the sweep's residual has fallen by the factor
/// `accuracy`. `effort` is that of the last [`Direction`].
pub(crate) fn descend(
    problem: &Problem<'_>,
    weight: f64,
    features: &[usize],
    start: &[f64],
    QuadraticModel { residuals, curvatures, .. }: &QuadraticModel,
    [accuracy, effort]: [f64; 2],
    driver: Driver<'_>,
) -> Result<Direction> {
    let [total_curvature, total_residual] =
        problem.team.totals([curvatures.iter().sum(), residuals.iter().sum()]);
    let has_intercept = problem.options.has_intercept;
    let shift = if has_intercept { total_residual / total_curvature } else { 0.0 };
    let roots: Vec<_> = curvatures.iter().map(|curvature| curvature.sqrt()).collect();
    let scaled = residuals
        .iter()
        .zip(&roots)
        .map(|(residual, &root)| if root > 0.0 { residual / root - shift * root } else { 0.0 });
    let mut kept: Vec<_> = scaled.collect();

    let centring = f64::from(has_intercept) / total_curvature;
    let (columns, means) =
        Columns::gather(problem, features, &roots, centring, -accuracy.log10() * effort, &mut kept);
    let diagonal = columns.diagonal(&means, total_curvature);
    let penalties = features.iter().map(|&feature| Penalty::of(problem, weight, feature)).collect();
    // The hinge's model is almost flat far from its bend, where an exact minimum would overshoot.
    let may_solve = problem.options.loss != Loss::Hinge || weight == 0.0;
    let most_sweeps = if may_solve { columns.most_sweeps() } else { MOST_SWEEPS };
    let point = [start, &kept].concat();
    let mut sweep = Sweep {
        columns,
        roots,
        means,
        total_curvature,
        diagonal,
        penalties,
        start: point.clone(),
        best: point.clone(),
        best_change: f64::INFINITY,
    };

    let mut image = vec![0.0; point.len()];
    sweep.apply(&point, &mut image, 0.0)?;
    let first =
        sweep.norm(&image.iter().zip(start).map(|(next, start)| next - start).collect::<Vec<_>>());
    let mut iteration =
        Iteration::new(sweep, image).accelerated(Acceleration::Anderson(ANDERSON_MEMORY));
    let sweeps = driver
        .for_trial()
        .stopping_rule(StoppingRule::AbsoluteResidual)
        .relaxation(Relaxation::constant(1.0));
    let summary =
        sweeps.tolerance(accuracy * first).max_iterations(most_sweeps).run(&mut iteration)?;

    let sweep = iteration.operator();
    let mut end = sweep.best.clone();
    let mut effort = (summary.iterations() + 1) as f64 / -accuracy.log10();
    if summary.status() == Status::MaxIterations && may_solve {
        effort = if most_sweeps == 0 { FEW_EFFORT } else { ENDLESS_EFFORT };
        if let Columns::Gram { gram, .. } = &sweep.columns {
            let (coefficients, correlations) = end.split_at_mut(features.len());
            let began = std::time::Instant::now();
            GramModel { gram, penalties: &sweep.penalties, coefficients, correlations }
                .solve(&mut ActiveSet::default(), &|| driver.is_spent(began, &Default::default()));
        }
    }
    Ok(sweep.direction(problem, features, [start, &end], shift, effort))
}

impl Sweep {
    /// The model's value at `state` less that at the start, and the size of what cancels in it.
    fn change(&self, state: &[f64]) -> (f64, f64) {
        let [(now, kept), (start, first)] =
            [state, &self.start].map(|state| state.split_at(self.diagonal.len()));
        let loss = match self.columns {
            Columns::Gram { .. } => -sum([now, start, kept, first], |[now, start, kept, first]| {
                (now - start) * (kept + first)
            }),
            Columns::Dense(_) => {
                vectorized!(sum([kept, first], |[kept, first]| (kept - first) * (kept + first)))
            }
            Columns::Sparse(_) => {
                let samples = self.roots.len();
                let shift = kept[samples] / self.total_curvature;
                vectorized!(sum(
                    [&kept[..samples], &first[..samples], &self.roots],
                    |[kept, first, root]| {
                        (kept + shift * root - first) * (kept + shift * root + first)
                    }
                ))
            }
        };
        let penalty = |((now, start), Penalty { l1, l2, .. }): ((&f64, &f64), &Penalty)| {
            l1 * (now.abs() - start.abs()) + 0.5 * l2 * (now - start) * (now + start)
        };
        let penalty: f64 = now.iter().zip(start).zip(&self.penalties).map(penalty).sum();
        (0.5 * loss + penalty, loss.abs() + penalty.abs())
    }

    fn direction(
        &self,
        problem: &Problem<'_>,
        features: &[usize],
        [start, end]: [&[f64]; 2],
        shift: f64,
        effort: f64,
    ) -> Direction {
        let coefficients: Vec<_> = end.iter().zip(start).map(|(end, start)| end - start).collect();
        let intercept = shift - dot(&coefficients, &self.means);
        let moved = || {
            features
                .iter()
                .zip(&coefficients)
                .enumerate()
                .filter(|(_, (_, change))| **change != 0.0)
        };
        let mut predictions = vec![0.0; self.roots.len()];
        match &self.columns {
            // The centred rows are at hand and lose no digits, unless a sample has no curvature.
            Columns::Gram { rows: Some(rows), .. } | Columns::Dense(rows)
                if self.roots.iter().all(|&root| root > 0.0) =>
            {
                moved().for_each(|(line, (_, &change))| {
                    add(&mut predictions, change, row(rows, line))
                });
                update(&mut predictions, [&self.roots], |total, [root]| total / root + shift);
            }
            _ => {
                predictions.fill(intercept);
                moved().for_each(|(_, (&feature, &change))| {
                    problem.design.add_column(
                        feature,
                        problem.shifts[feature],
                        change,
                        &mut predictions,
                    )
                });
            }
        }
        let shifted: f64 =
            moved().map(|(_, (&feature, change))| problem.shifts[feature] * change).sum();
        Direction { coefficients, intercept: intercept - shifted, predictions, effort }
    }
}

impl Operator<f64> for Sweep {
    fn apply(&mut self, z: &[f64], image: &mut [f64], _: f64) -> Result<f64> {
        image.copy_from_slice(z);
        let (coefficients, kept) = image.split_at_mut(self.diagonal.len());
        let last = kept.len().saturating_sub(1);
        vectorized!(for (line, coefficient) in coefficients.iter_mut().enumerate() {
            let diagonal = self.diagonal[line];
            let correlation = match &self.columns {
                Columns::Gram { .. } => kept[line],
                Columns::Dense(rows) => {
                    sum([kept, row(rows, line)], |[residual, value]| residual * value)
                }
                Columns::Sparse(columns) => {
                    columns.entries(line).map(|(sample, value)| kept[sample] * value).sum::<f64>()
                        + kept[last] * self.means[line]
                }
            };

            let next = self.penalties[line].shrink(correlation + diagonal * *coefficient, diagonal);
            let change = next - std::mem::replace(coefficient, next);
            match &self.columns {
                _ if change == 0.0 => {}
                Columns::Gram { gram: matrix, .. } | Columns::Dense(matrix) => {
                    update(kept, [row(matrix, line)], |kept, [entry]| kept - change * entry)
                }
                Columns::Sparse(columns) => {
                    columns
                        .entries(line)
                        .for_each(|(sample, value)| kept[sample] -= change * value);
                    kept[last] += change * self.means[line] * self.total_curvature;
                }
            }
        });

        // Where the model is flat, a mix can overshoot far and still show a small residual.
        let (change, size) = self.change(image);
        if change > self.best_change + ROUNDING * size {
            image.copy_from_slice(&self.best);
        } else {
            self.best.copy_from_slice(image);
            self.best_change = change;
        }
        Ok(0.0)
    }

    fn averagedness(&self) -> f64 {
        crate::methods::NO_OVERRELAXATION
    }

    fn inner_product(&self, a: &[f64], b: &[f64]) -> f64 {
        vectorized!(sum([&self.diagonal, a, b], |[diagonal, a, b]| diagonal * a * b))
    }
}
