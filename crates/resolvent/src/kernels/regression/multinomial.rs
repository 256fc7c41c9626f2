//! Proximal Newton steps for the multinomial loss, `ln Σₖ exp zₖ − z_y`, with a score `zₖ` for each class.

use super::gram::{ActiveSet, GramModel, Penalty};
use super::newton::{
    MOST_HALVINGS, NEGLIGIBLE_DECREASE, NewtonStep, OBJECTIVE_ROUNDING, SUFFICIENT_DECREASE,
};
use crate::numeric::dense::product;
use crate::numeric::parallel::map_tasks;
use crate::numeric::vector::{add, dot};
use crate::structures::regression::{Classes, Point, Problem};
use ndarray::{Array2, s};

// The Hessian is formed up to so many coordinates, and so many of them times samples.
const MOST_GRAM: usize = 1000;
const MOST_GRAM_ENTRIES: usize = 30_000_000;
/// Where the classes are well apart, the loss is almost straight. This share of a feature's variance keeps the step finite.
const LEAST_CURVATURE: f64 = 1e-12;
const MOST_SWEEPS: usize = 200;

/// The mean loss on this process, and each class's probability for each sample.
pub(crate) fn softmax(problem: &Problem<'_>, classes: &[Point]) -> (f64, Vec<Vec<f64>>) {
    let mut probabilities: Vec<_> = classes.iter().map(|class| class.predictions.clone()).collect();
    let mut loss = 0.0;
    for (sample, &target) in problem.targets.iter().enumerate() {
        let top =
            classes.iter().map(|class| class.predictions[sample]).fold(f64::NEG_INFINITY, f64::max);
        probabilities.iter_mut().for_each(|own| own[sample] = (own[sample] - top).exp());
        let total: f64 = probabilities.iter().map(|own| own[sample]).sum();
        probabilities.iter_mut().for_each(|own| own[sample] /= total);
        loss += problem.sample_weights[sample]
            * (total.ln() + (top - classes[target as usize].predictions[sample]));
    }
    (loss, probabilities)
}

fn penalty(problem: &Problem<'_>, weight: f64, classes: &[Point]) -> f64 {
    classes
        .iter()
        .flat_map(Point::support)
        .map(|(feature, value)| problem.penalty(weight, feature, value))
        .sum()
}

/// One class's coefficient of a feature, or its intercept.
#[derive(Clone, Copy)]
struct Coordinate {
    class: usize,
    feature: Option<usize>,
}

/// The loss to second order, in some coordinates.
struct Model<'a> {
    problem: &'a Problem<'a>,
    probabilities: Vec<Vec<f64>>,
    /// Class by class.
    coordinates: Vec<Coordinate>,
    penalties: Vec<Penalty>,
    start: Vec<f64>,
    /// Minus the gradient.
    correlations: Vec<f64>,
}

/// Moves each class's `features` and intercept, until the inner residual has fallen by the factor `accuracy`.
pub(crate) fn step(
    problem: &Problem<'_>,
    classes: &mut Classes,
    weight: f64,
    features: &[Vec<usize>],
    accuracy: f64,
    is_spent: &dyn Fn() -> bool,
) -> NewtonStep {
    let (loss, probabilities) = softmax(problem, classes);
    let model = Model::new(problem, classes, probabilities, weight, features);
    let count = model.coordinates.len();
    let end = if count <= MOST_GRAM && count * problem.targets.len() <= MOST_GRAM_ENTRIES {
        model.solve_with_gram(is_spent)
    } else {
        model.solve_by_sweeps(accuracy, is_spent)
    };
    let mut changes = end;
    add(&mut changes, -1.0, &model.start);

    let first_penalty = penalty(problem, weight, classes);
    let mut trial = model.moved(classes, &changes, 1.0);
    let predicted_decrease =
        dot(&changes, &model.correlations) + first_penalty - penalty(problem, weight, &trial);
    let before = loss + first_penalty;
    for length in (0..MOST_HALVINGS).map(|halvings| 0.5_f64.powi(halvings)) {
        let decrease = SUFFICIENT_DECREASE * length * predicted_decrease.max(0.0);
        if softmax(problem, &trial).0 + penalty(problem, weight, &trial)
            <= before - decrease + OBJECTIVE_ROUNDING * before
        {
            *classes = trial;
            break;
        }
        trial = model.moved(classes, &changes, 0.5 * length);
    }
    NewtonStep {
        decrement: predicted_decrease.max(0.0).sqrt(),
        predicted_decrease,
        is_negligible: predicted_decrease <= NEGLIGIBLE_DECREASE * before,
        refined_residuals: None,
    }
}

impl<'a> Model<'a> {
    fn new(
        problem: &'a Problem<'a>,
        classes: &[Point],
        probabilities: Vec<Vec<f64>>,
        weight: f64,
        features: &[Vec<usize>],
    ) -> Self {
        let mut model = Self {
            problem,
            probabilities,
            coordinates: Vec::new(),
            penalties: Vec::new(),
            start: Vec::new(),
            correlations: Vec::new(),
        };
        for (class, features) in features.iter().enumerate() {
            if problem.options.has_intercept {
                model.coordinates.push(Coordinate { class, feature: None });
                model.penalties.push(Penalty { l1: 0.0, l2: 0.0, is_non_negative: false });
                model.start.push(0.0);
            }
            for &feature in features {
                model.coordinates.push(Coordinate { class, feature: Some(feature) });
                model.penalties.push(Penalty::of(problem, weight, feature));
                model.start.push(classes[class].coefficients[feature]);
            }
        }

        model.correlations = model.sums(|class, sample, value| {
            value
                * (f64::from(problem.targets[sample] == class as f64)
                    - model.probabilities[class][sample])
        });
        model
    }

    #[inline(always)]
    fn visit(&self, coordinate: Coordinate, mut visit: impl FnMut(usize, f64)) {
        let Some(feature) = coordinate.feature else {
            return (0..self.problem.targets.len()).for_each(|sample| visit(sample, 1.0));
        };
        let shift = self.problem.shifts[feature];
        self.problem.design.visit_column(feature, |sample, value| visit(sample, value - shift));
    }

    /// For each coordinate, the weighted sum of `term(class, sample, value)` over its column.
    fn sums(&self, term: impl Fn(usize, usize, f64) -> f64 + Sync) -> Vec<f64> {
        map_tasks(self.coordinates.iter(), |&coordinate| {
            let mut total = 0.0;
            self.visit(coordinate, |sample, value| {
                total += self.problem.sample_weights[sample] * term(coordinate.class, sample, value)
            });
            total
        })
    }

    fn least_curvature(&self, coordinate: Coordinate) -> f64 {
        LEAST_CURVATURE
            * coordinate.feature.map_or(1.0, |feature| self.problem.spreads[feature].powi(2))
    }

    /// A sample's Hessian is `diag(p) − p pᵀ`.
    fn solve_with_gram(&self, is_spent: &dyn Fn() -> bool) -> Vec<f64> {
        let count = self.coordinates.len();
        let mut rows = Array2::zeros((count, self.problem.targets.len()));
        let mut gram = Array2::zeros((count, count));
        let mut first = 0;
        for own in self.coordinates.chunk_by(|a, b| a.class == b.class) {
            let probabilities = &self.probabilities[own[0].class];
            let roots: ndarray::Array1<_> = probabilities.iter().map(|own| own.sqrt()).collect();
            let gains = &roots * &ndarray::aview1(&self.problem.sample_weights).sqrt();
            let span = first..first + own.len();
            let mut block = rows.slice_mut(s![span.clone(), ..]);
            for (mut line, &coordinate) in block.outer_iter_mut().zip(own) {
                self.visit(coordinate, |sample, value| line[sample] = gains[sample] * value);
            }
            gram.slice_mut(s![span.clone(), span]).assign(&product(block.view(), block.t()));
            block *= &roots;
            first += own.len();
        }
        gram -= &super::columns::gram_of(&rows);
        for (index, &coordinate) in self.coordinates.iter().enumerate() {
            gram[[index; 2]] += self.least_curvature(coordinate);
        }

        let mut end = self.start.clone();
        let correlations = &mut self.correlations.clone();
        GramModel { gram: &gram, penalties: &self.penalties, coefficients: &mut end, correlations }
            .minimize(&mut ActiveSet::default(), 0.0, is_spent);
        end
    }

    fn solve_by_sweeps(&self, accuracy: f64, is_spent: &dyn Fn() -> bool) -> Vec<f64> {
        let weights = &self.problem.sample_weights;
        let diagonal = self.sums(|class, sample, value| {
            let probability = self.probabilities[class][sample];
            value * value * probability * (1.0 - probability)
        });
        // Each class's change of score, and their mean under the probabilities.
        let mut shifts = vec![vec![0.0; weights.len()]; self.probabilities.len()];
        let mut means = vec![0.0; weights.len()];
        let mut end = self.start.clone();
        let mut first_move = None;
        for _ in 0..MOST_SWEEPS {
            let mut squared_move = 0.0;
            for (index, &coordinate) in self.coordinates.iter().enumerate() {
                let probabilities = &self.probabilities[coordinate.class];
                let shifts = &mut shifts[coordinate.class];
                let curvature = diagonal[index] + self.least_curvature(coordinate);
                let mut free = self.correlations[index] + curvature * end[index];
                self.visit(coordinate, |sample, value| {
                    free -= weights[sample]
                        * value
                        * probabilities[sample]
                        * (shifts[sample] - means[sample])
                });

                let next = self.penalties[index].shrink(free, curvature);
                let change = next - std::mem::replace(&mut end[index], next);
                if change != 0.0 {
                    squared_move += curvature * change * change;
                    self.visit(coordinate, |sample, value| {
                        shifts[sample] += change * value;
                        means[sample] += change * value * probabilities[sample];
                    });
                }
            }
            if squared_move.sqrt() <= accuracy * *first_move.get_or_insert(squared_move.sqrt())
                || is_spent()
            {
                break;
            }
        }
        end
    }

    /// The intercepts follow from the predictions. The other way round, their rounding under large means
    /// would shake those.
    fn moved(&self, classes: &[Point], changes: &[f64], length: f64) -> Classes {
        let problem = self.problem;
        let mut moves = vec![vec![0.0; problem.shifts.len()]; classes.len()];
        let mut levels = vec![0.0; classes.len()];
        for (coordinate, change) in self.coordinates.iter().zip(changes) {
            match coordinate.feature {
                Some(feature) => moves[coordinate.class][feature] = length * change,
                None => levels[coordinate.class] = length * change,
            }
        }

        let mut moved = classes.to_vec();
        for ((point, moves), level) in moved.iter_mut().zip(moves).zip(levels) {
            add(&mut point.coefficients, 1.0, &moves);

            add(
                &mut point.predictions,
                1.0,
                &problem.design.scores(&problem.shifts, &moves, level),
            );
            point.drop_rounding(problem);
            if problem.options.has_intercept {
                point.intercept = dot(&point.predictions, &problem.sample_weights)
                    - dot(&point.coefficients, &problem.centres);
            }
        }
        moved
    }
}
