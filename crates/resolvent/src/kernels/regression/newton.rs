//! The kernel: proximal Newton steps on a working set. It proves nothing.

use super::coordinates::{Direction, QuadraticModel, descend};
use super::loss::{Rounding, Smoothed};
use crate::engine::Driver;
use crate::error::Result;
use crate::numeric::vector::{add, dot};
use crate::structures::regression::{Loss, Point, Problem};

// Armijo's rule: the step is halved until the objective falls by this share of the predicted
// decrease, give or take its rounding.
pub(super) const SUFFICIENT_DECREASE: f64 = 0.01;
pub(super) const OBJECTIVE_ROUNDING: f64 = 1e-14;
pub(super) const MOST_HALVINGS: i32 = 40;
const LONGEST_STEP: f64 = 1e6;
/// A predicted decrease below this share of the objective is only rounding.
pub(super) const NEGLIGIBLE_DECREASE: f64 = 1e-13;

// The hinge's multipliers are updated, and its penalty doubled, once a Newton step gains little
// beside what that update gains (Rockafellar's criterion for the inexact method of multipliers).
const INNER_ACCURACY: f64 = 0.03;
const INNER_ROUNDING: f64 = 1e-15;
const GREATEST_SHARPNESS: f64 = 1e3;

/// A change is found only to the rounding of the coefficients. Without a penalty only their signs matter
/// to it, so after a negligible step it is sought from coefficients that are smaller by this factor.
const REFINEMENT: f64 = 1e-8;

/// A first guess of the sweeps for each tenfold fall of their residual.
const FIRST_EFFORT: f64 = 3.0;

pub(crate) struct Newton<'a> {
    problem: &'a Problem<'a>,
    /// For the inner sweeps.
    template: Driver<'static>,
    /// Its predictions are updated step by step.
    pub point: Point,
    rounding: Rounding,
    /// That of the last step's sweeps.
    effort: f64,
    was_negligible: bool,
}

pub(crate) struct NewtonStep {
    /// The size of the full step in the Hessian's norm, on this process's samples.
    pub decrement: f64,
    pub predicted_decrease: f64,
    /// Whether that decrease is only rounding.
    pub is_negligible: bool,
    /// If it is: the residuals at the quadratic model's minimum. A step too short to show in the
    /// predictions still shows in these, so they are the better candidate for the dual.
    pub refined_residuals: Option<Vec<f64>>,
}

/// The objective along a Newton direction.
struct Line<'a> {
    kernel: &'a Newton<'a>,
    weight: f64,
    features: &'a [usize],
    start: &'a [f64],
    direction: &'a Direction,
}

/// A point on a [`Line`].
struct Trial {
    length: f64,
    value: f64,
    predictions: Vec<f64>,
}

impl<'a> Newton<'a> {
    pub fn new(problem: &'a Problem<'a>, point: Point, template: Driver<'static>) -> Self {
        let multipliers = if problem.options.loss == Loss::Hinge {
            vec![0.5; problem.targets.len()]
        } else {
            Vec::new()
        };
        Self {
            problem,
            // Each process repeats the sweeps for itself, so no clock may cut them short.
            template: if problem.team.is_shared() { Driver::new() } else { template },
            point,
            rounding: Rounding { multipliers, sharpness: 1.0 },
            effort: FIRST_EFFORT,
            was_negligible: false,
        }
    }

    /// Prepares for another weight.
    pub fn restart(&mut self) {
        self.rounding.sharpness = 1.0;
        self.was_negligible = false;
    }

    /// The candidate for the dual.
    pub fn residuals(&self) -> Vec<f64> {
        self.smoothed(&self.point.predictions).map(|loss| loss.residual).collect()
    }

    /// Moves `features`, with inner sweeps until their residual falls by the factor `accuracy`.
    pub fn step(
        &mut self,
        weight: f64,
        features: &[usize],
        accuracy: f64,
        relaxation: f64,
    ) -> Result<NewtonStep> {
        let problem = self.problem;
        let factor = if weight == 0.0 && self.was_negligible { REFINEMENT } else { 1.0 };
        let start: Vec<_> =
            features.iter().map(|&feature| factor * self.point.coefficients[feature]).collect();
        let model = self.quadratic_model();
        let driver = self.template.for_trial();
        let direction =
            descend(problem, weight, features, &start, &model, [accuracy, self.effort], driver)?;
        self.effort = direction.effort;

        let line = Line { kernel: self, weight, features, start: &start, direction: &direction };
        let [loss, gain] =
            problem.team.totals([model.loss, dot(&model.residuals, &direction.predictions)]);
        let before = loss + line.penalty(0.0);
        let predicted_decrease = gain + line.penalty(0.0) - line.penalty(1.0);
        if let Some(trial) = line.search(relaxation, before, predicted_decrease) {
            for (&feature, change) in features.iter().zip(&direction.coefficients) {
                self.point.coefficients[feature] += trial.length * change;
            }
            self.point.intercept += trial.length * direction.intercept;
            self.point.predictions = trial.predictions;
            self.point.drop_rounding(problem);
        }

        let changes = direction.predictions.iter().zip(&model.curvatures);
        let squared: f64 = changes.map(|(change, curvature)| curvature * change * change).sum();
        let is_negligible = predicted_decrease <= NEGLIGIBLE_DECREASE * before.abs();
        self.was_negligible = is_negligible;
        let refine = |(sample, &sample_weight): (usize, &f64)| {
            let change = model.curvatures[sample] * direction.predictions[sample];
            if sample_weight > 0.0 {
                (model.residuals[sample] - change) / sample_weight
            } else {
                0.0
            }
        };
        Ok(NewtonStep {
            decrement: squared.sqrt(),
            predicted_decrease,
            is_negligible,
            refined_residuals: is_negligible
                .then(|| problem.sample_weights.iter().enumerate().map(refine).collect()),
        })
    }

    /// For the hinge, takes the rounded loss's slopes as its new multipliers if that is due.
    /// Returns whether it did.
    pub fn update_multipliers(&mut self, step: &NewtonStep, objective: f64) -> bool {
        if self.problem.options.loss != Loss::Hinge {
            return false;
        }
        let multipliers: Vec<_> = self.residuals().into_iter().map(f64::abs).collect();
        let mut squared_move = 0.0;
        for (sample, next) in multipliers.iter().enumerate() {
            let change = next - self.rounding.multipliers[sample];
            squared_move += self.problem.sample_weights[sample] * change * change;
        }

        let dual_gain = self.problem.team.total(squared_move) / self.rounding.sharpness;
        let is_due =
            step.predicted_decrease <= INNER_ACCURACY * dual_gain + INNER_ROUNDING * objective;
        if is_due {
            let sharpness = (2.0 * self.rounding.sharpness).min(GREATEST_SHARPNESS);
            self.rounding = Rounding { multipliers, sharpness };
        }
        is_due
    }

    fn smoothed(&self, predictions: &[f64]) -> impl Iterator<Item = Smoothed> {
        let samples = self.problem.targets.iter().zip(predictions).enumerate();
        samples.map(|(sample, (&target, &prediction))| {
            self.problem.options.loss.smoothed(target, prediction, &self.rounding, sample)
        })
    }

    fn quadratic_model(&self) -> QuadraticModel {
        let samples = self.problem.targets.len();
        let mut model = QuadraticModel {
            loss: 0.0,
            residuals: Vec::with_capacity(samples),
            curvatures: Vec::with_capacity(samples),
        };
        let losses = self.smoothed(&self.point.predictions);
        for (loss, sample_weight) in losses.zip(&self.problem.sample_weights) {
            model.loss += sample_weight * loss.value;
            model.residuals.push(sample_weight * loss.residual);
            model.curvatures.push(sample_weight * loss.curvature);
        }
        model
    }
}

impl Line<'_> {
    fn search(&self, first_length: f64, before: f64, predicted_decrease: f64) -> Option<Trial> {
        let is_enough = |trial: &Trial| {
            let decrease = SUFFICIENT_DECREASE * trial.length * predicted_decrease.max(0.0);
            trial.value <= before - decrease + OBJECTIVE_ROUNDING * before.abs()
        };
        let lengths = (0..MOST_HALVINGS).map(|halvings| first_length * 0.5_f64.powi(halvings));
        let mut trial = lengths.map(|length| self.at(length)).find(is_enough)?;

        // The sweeps only creep along a flat edge of the hinge, so go on while no sign changes.
        while self.kernel.problem.options.loss == Loss::Hinge
            && (1.0..LONGEST_STEP).contains(&trial.length)
            && self.keeps_signs(2.0 * trial.length)
            && let further = self.at(2.0 * trial.length)
            && further.value < trial.value
        {
            trial = further;
        }
        Some(trial)
    }

    fn at(&self, length: f64) -> Trial {
        let problem = self.kernel.problem;
        let mut predictions = self.kernel.point.predictions.clone();
        add(&mut predictions, length, &self.direction.predictions);

        let losses = self.kernel.smoothed(&predictions).zip(&problem.sample_weights);
        let loss = losses.map(|(loss, sample_weight)| sample_weight * loss.value).sum();
        Trial { length, value: problem.team.total(loss) + self.penalty(length), predictions }
    }

    fn coefficients(&self, length: f64) -> impl Iterator<Item = f64> {
        let moves = self.start.iter().zip(&self.direction.coefficients);
        moves.map(move |(start, change)| start + length * change)
    }

    fn penalty(&self, length: f64) -> f64 {
        let penalty = |(&feature, value)| self.kernel.problem.penalty(self.weight, feature, value);
        self.features.iter().zip(self.coefficients(length)).map(penalty).sum()
    }

    fn keeps_signs(&self, length: f64) -> bool {
        self.start.iter().zip(self.coefficients(length)).all(|(start, end)| start * end >= 0.0)
    }
}
