//! Least squares on tall data, from second moments. They are summed once, for all weights and all folds.

use super::gram::{ActiveSet, GramModel, Penalty};
use crate::numeric::dense::product;
use crate::numeric::parallel::map_tasks;
use crate::structures::regression::{Loss, Problem};
use ndarray::{Array1, Array2, s};

const MOST_FEATURES: usize = 1500;
/// Of a sparse design, whose moments cost as much as a dense one's.
const MOST_SPARSE_OPERATIONS: usize = 3_000_000_000;
const SAMPLES_PER_PRODUCT: usize = 512;
const TASKS: usize = 4;
/// A feature is constant in a fold if it keeps less than this share of its whole variance.
const LEAST_VARIANCE: f64 = 1e-12;
/// Of a sweep's largest change, as a share of the targets' deviation.
const ACCURACY: f64 = 1e-9;

/// The weighted sums of `z zᵀ`, where `z` holds a sample's standardized features, then its target, then one.
#[derive(Clone)]
pub(crate) struct Moments(Array2<f64>);

impl Moments {
    pub fn pay_for(problem: &Problem<'_>) -> bool {
        let features = problem.spreads.len();
        let samples = problem.team.total(problem.targets.len() as f64) as usize;
        let is_cheap = !problem.design.is_sparse()
            || samples.saturating_mul(features.saturating_pow(2)) <= MOST_SPARSE_OPERATIONS;
        problem.options.loss == Loss::Squared && features <= MOST_FEATURES.min(samples) && is_cheap
    }

    pub fn of(problem: &Problem<'_>, samples: &[usize]) -> Self {
        let features = problem.spreads.len();
        let gains: Vec<_> = problem
            .spreads
            .iter()
            .map(|&spread| if spread > 0.0 { spread.recip() } else { 0.0 })
            .collect();
        let rows = problem.design.by_rows();
        let parts = map_tasks(samples.chunks(samples.len().div_ceil(TASKS).max(1)), |samples| {
            let mut total = Array2::zeros((features + 2, features + 2));
            for samples in samples.chunks(SAMPLES_PER_PRODUCT) {
                let mut block = Array2::zeros((samples.len(), features + 2));
                for (mut line, &sample) in block.outer_iter_mut().zip(samples) {
                    let line = line.as_slice_mut().expect("it is stored by rows");
                    let root = problem.sample_weights[sample].sqrt();
                    rows.write(sample, &mut line[..features]);
                    for ((value, centre), gain) in line.iter_mut().zip(&problem.centres).zip(&gains)
                    {
                        *value = root * gain * (*value - centre);
                    }
                    line[features..].copy_from_slice(&[root * problem.targets[sample], root]);
                }
                total += &product(block.t(), block.view());
            }
            total
        });

        let mut total = Array2::zeros((features + 2, features + 2));
        parts.iter().for_each(|part| total += part);
        problem.team.sum(total.as_slice_mut().expect("it is stored by rows"));
        Self(total)
    }

    pub fn plus(&self, factor: f64, other: &Self) -> Self {
        Self(&self.0 + factor * &other.0)
    }

    /// The sum of the samples' weights.
    pub fn weight(&self) -> f64 {
        self.0[[self.0.nrows() - 1; 2]]
    }
}

/// The solutions for some samples, weight after weight. They have no proof.
pub(crate) struct GramPath<'a> {
    problem: &'a Problem<'a>,
    gram: Array2<f64>,
    /// Of the features and the target; zero without an intercept.
    means: Array1<f64>,
    target_deviation: f64,
    /// For the standardized features.
    coefficients: Vec<f64>,
    correlations: Vec<f64>,
    set: ActiveSet,
}

impl<'a> GramPath<'a> {
    pub fn new(problem: &'a Problem<'a>, moments: &Moments) -> Self {
        let features = problem.spreads.len();
        let moments = &moments.0 / moments.weight();
        let means = f64::from(problem.options.has_intercept)
            * &moments.slice(s![..=features, features + 1]);
        let varies = |index: usize| {
            index == features || moments[[index; 2]] - means[index].powi(2) > LEAST_VARIANCE
        };
        let covariance = |row: usize, column: usize| {
            if varies(row) && varies(column) {
                moments[[row, column]] - means[row] * means[column]
            } else {
                0.0
            }
        };
        Self {
            problem,
            gram: Array2::from_shape_fn((features, features), |(row, column)| {
                covariance(row, column)
            }),
            target_deviation: covariance(features, features).max(0.0).sqrt(),
            coefficients: vec![0.0; features],
            correlations: (0..features).map(|feature| covariance(feature, features)).collect(),
            set: ActiveSet::default(),
            means,
        }
    }

    pub fn aim(&mut self, weight: f64, is_spent: &dyn Fn() -> bool) {
        let options = self.problem.options;
        let penalty = |(feature, &spread): (usize, &f64)| {
            let unit = if options.standardizes || spread == 0.0 {
                self.gram[[feature; 2]].sqrt()
            } else {
                spread.recip()
            };
            Penalty {
                l1: weight * options.l1_ratio * unit,
                l2: weight * (1.0 - options.l1_ratio) * unit * unit,
                is_non_negative: options.is_non_negative,
            }
        };
        let penalties: Vec<_> = self.problem.spreads.iter().enumerate().map(penalty).collect();
        GramModel {
            gram: &self.gram,
            penalties: &penalties,
            coefficients: &mut self.coefficients,
            correlations: &mut self.correlations,
        }
        .minimize(&mut self.set, ACCURACY * self.target_deviation, is_spent);
    }

    fn standardized_intercept(&self) -> f64 {
        let explained: f64 =
            self.coefficients.iter().zip(&self.means).map(|(value, mean)| value * mean).sum();
        self.means[self.coefficients.len()] - explained
    }

    /// The coefficients in the data's units, and the intercept without the problem's offset.
    pub fn solution(&self) -> (Vec<f64>, f64) {
        let in_units =
            |(&value, spread): (&f64, &f64)| if value == 0.0 { 0.0 } else { value / spread };
        let coefficients: Vec<_> =
            self.coefficients.iter().zip(&self.problem.spreads).map(in_units).collect();
        let intercept = self.standardized_intercept()
            - crate::numeric::vector::dot(&coefficients, &self.problem.centres);
        (coefficients, intercept)
    }

    /// The weighted sum of the loss on other samples.
    pub fn loss_on(&self, moments: &Moments) -> f64 {
        let factors =
            Array1::from([&self.coefficients[..], &[-1.0, self.standardized_intercept()]].concat());
        (0.5 * factors.dot(&moments.0.dot(&factors))).max(0.0)
    }
}
