//! A checked problem, apart from its weight.

use super::{Design, Loss};
use crate::engine::Team;
use crate::error::{Error, Result};
use crate::numeric::scalar::{accurate_sum, exact_product};
use crate::numeric::vector::{dot, scale};

/// A feature whose spread is below this share of its mean is constant but for rounding.
const LEAST_SPREAD: f64 = 1e-12;

/// A coefficient whose effect is below this share of the largest one's is zero but for rounding.
const LEAST_EFFECT: f64 = 1e-14;

#[derive(Clone, Copy)]
pub(crate) struct Options {
    pub loss: Loss,
    pub l1_ratio: f64,
    pub has_intercept: bool,
    pub is_non_negative: bool,
    pub standardizes: bool,
}

pub(crate) struct Problem<'a> {
    pub design: &'a Design<'a>,
    /// The processes that hold the samples. All that is about features is the same on each.
    pub team: Team,
    pub options: Options,
    /// Less `offset`; or 1 and −1; or for more classes their numbers from zero.
    pub targets: Vec<f64>,
    /// Their number, for a classifier.
    pub classes: usize,
    pub offset: f64,
    /// They sum to one.
    pub sample_weights: Vec<f64>,
    /// Each feature's mean if there is an intercept, and else zero.
    pub centres: Vec<f64>,
    /// What products take off each feature's values first, so that a large mean costs no digits: its
    /// centre, unless that would fill in a sparse column.
    pub shifts: Vec<f64>,
    /// Each feature's root mean square about its centre, which is zero for one that says nothing.
    pub spreads: Vec<f64>,
}

impl<'a> Problem<'a> {
    /// `targets` are finite, and `sample_weights` not negative.
    pub fn new(
        design: &'a Design<'a>,
        options: Options,
        mut targets: Vec<f64>,
        mut sample_weights: Vec<f64>,
        team: Team,
    ) -> Result<Self> {
        let total = team.total(sample_weights.iter().sum());
        let features = design.shape().1;
        if !total.is_normal() {
            return Err(Error::parameter(
                "sample weights",
                "they are all zero, or too large to add up",
            ));
        }
        scale(&mut sample_weights, total.recip());

        let counted = || {
            targets
                .iter()
                .zip(&sample_weights)
                .filter(|(_, sample_weight)| **sample_weight > 0.0)
                .map(|(&target, _)| target)
        };
        let least = team
            .gather(&[counted().fold(f64::INFINITY, f64::min)])
            .into_iter()
            .fold(f64::INFINITY, f64::min);
        let greatest =
            team.gather(&[counted().fold(least, f64::max)]).into_iter().fold(least, f64::max);
        if options.loss != Loss::Squared && least == greatest {
            return Err(Error::parameter(
                "targets",
                "a classifier needs samples of both classes, but there is only one class",
            ));
        }

        let offset = if options.loss == Loss::Squared && options.has_intercept {
            team.total(dot(&targets, &sample_weights)).clamp(least, greatest)
        } else {
            0.0
        };
        targets.iter_mut().for_each(|target| *target -= offset);

        let at_once =
            (options.has_intercept && !team.is_shared()).then(|| design.moments(&sample_weights));
        let (centres, squares) = at_once.flatten().unwrap_or_else(|| {
            let mut centres = vec![0.0; features];
            if options.has_intercept {
                centres =
                    design.correlate(&centres, &(0..features).collect::<Vec<_>>(), &sample_weights);
                team.sum(&mut centres);
            }
            let mut squares = design.mean_squares(&sample_weights, &centres);
            team.sum(&mut squares);
            (centres, squares)
        });

        // A NaN or an infinity shows in the sums, which saves a pass over a sound design.
        if !(squares.iter().sum::<f64>() + dot(&targets, &targets)).is_finite() {
            return design
                .require_finite()
                .and(Err(Error::parameter("data", "its values are too large to square")));
        }
        let spread = |(square, centre): (f64, &f64)| {
            if square.sqrt() > LEAST_SPREAD * centre.abs() { square.sqrt() } else { 0.0 }
        };
        let spreads = squares.into_iter().zip(&centres).map(spread).collect();
        let mut omitted: Vec<_> =
            (0..features).map(|feature| design.omitted(feature) as f64).collect();
        team.sum(&mut omitted);
        let shift = |(&centre, omitted): (&f64, f64)| if omitted == 0.0 { centre } else { 0.0 };
        let shifts = centres.iter().zip(omitted).map(shift).collect();

        let last_class = if options.loss == Loss::Squared {
            0.0
        } else {
            targets.iter().copied().fold(greatest, f64::max)
        };
        let classes = last_class as usize + 1;
        Ok(Self {
            design,
            team,
            options,
            targets,
            classes,
            offset,
            sample_weights,
            centres,
            shifts,
            spreads,
        })
    }

    pub fn is_multinomial(&self) -> bool {
        self.classes > 2
    }

    /// Each class's part of the sample weights.
    pub fn class_shares(&self) -> Vec<f64> {
        let mut shares = vec![0.0; self.classes];
        for (&target, weight) in self.targets.iter().zip(&self.sample_weights) {
            shares[(target.max(0.0) as usize).min(self.classes - 1)] += weight;
        }
        self.team.sum(&mut shares);
        shares
    }

    /// About the loss with no coefficients. For the squared loss it is exact.
    pub fn trivial_loss(&self) -> f64 {
        if self.options.loss != Loss::Squared {
            return 1.0;
        }
        self.team.total(
            self.targets
                .iter()
                .zip(&self.sample_weights)
                .map(|(target, weight)| 0.5 * weight * target * target)
                .sum(),
        )
    }

    /// Each of `features`, about its centre, times the weighted `residuals`.
    pub fn correlate(&self, features: &[usize], residuals: &[f64]) -> Vec<f64> {
        let weighted: Vec<_> = residuals
            .iter()
            .zip(&self.sample_weights)
            .map(|(residual, weight)| residual * weight)
            .collect();
        let mut correlations = self.design.correlate(&self.shifts, features, &weighted);
        self.team.sum(&mut correlations);

        // A feature with a large mean would magnify the rounding that is left in this sum.
        let total = self.team.total(weighted.iter().sum());
        for (correlation, &feature) in correlations.iter_mut().zip(features) {
            *correlation -= total * (self.centres[feature] - self.shifts[feature]);
        }
        correlations
    }

    /// What a coefficient is multiplied by in the penalty. Standardizing changes nothing else.
    pub fn unit(&self, feature: usize) -> f64 {
        if self.options.standardizes { self.spreads[feature] } else { 1.0 }
    }

    /// The weights of `|w|` and of `w²/2` for one feature.
    pub fn penalties(&self, weight: f64, feature: usize) -> [f64; 2] {
        let unit = self.unit(feature);
        [
            weight * self.options.l1_ratio * unit,
            weight * (1.0 - self.options.l1_ratio) * unit * unit,
        ]
    }

    pub fn penalty(&self, weight: f64, feature: usize, coefficient: f64) -> f64 {
        let [l1, l2] = self.penalties(weight, feature);
        l1 * coefficient.abs() + 0.5 * l2 * coefficient * coefficient
    }

    /// Those that vary, in rising order. The others' coefficients are zero.
    pub fn informative_features(&self) -> Vec<usize> {
        (0..self.spreads.len()).filter(|&feature| self.spreads[feature] > 0.0).collect()
    }

    /// The size of a correlation, or zero if the sign constraint forbids following it.
    pub fn usable_size(&self, correlation: f64) -> f64 {
        if self.options.is_non_negative { correlation.max(0.0) } else { correlation.abs() }
    }

    /// The best intercept without coefficients.
    pub fn flat_intercept(&self) -> f64 {
        let balance = self.team.total(dot(&self.targets, &self.sample_weights));
        match self.options.loss {
            Loss::Logistic if self.options.has_intercept => 2.0 * balance.atanh(),
            Loss::Hinge if self.options.has_intercept => balance.signum(),
            _ => 0.0,
        }
    }
}

/// Coefficients and what follows from them.
#[derive(Clone)]
pub(crate) struct Point {
    pub coefficients: Vec<f64>,
    /// Without the problem's offset.
    pub intercept: f64,
    pub predictions: Vec<f64>,
}

impl Point {
    /// The nearest point that the constraints allow, with its predictions from the design.
    pub fn feasible(problem: &Problem<'_>, coefficients: &[f64], intercept: f64) -> Self {
        Self::feasible_above(problem, coefficients, intercept, 0.0)
    }

    /// The same, with `floor` taken off the predictions before they are rounded.
    pub fn feasible_above(
        problem: &Problem<'_>,
        coefficients: &[f64],
        intercept: f64,
        floor: f64,
    ) -> Self {
        let mut coefficients = coefficients.to_vec();
        for (coefficient, &spread) in coefficients.iter_mut().zip(&problem.spreads) {
            if spread == 0.0 || (*coefficient < 0.0 && problem.options.is_non_negative) {
                *coefficient = 0.0;
            }
        }
        let intercept = if problem.options.has_intercept { intercept } else { 0.0 };

        // The user's intercept has the offset in it, and is rounded with that.
        let levels = coefficients.iter().zip(&problem.shifts).filter(|(own, _)| **own != 0.0);
        let levels = levels.flat_map(|(&own, &shift)| exact_product(own, shift));
        let level =
            accurate_sum(levels.chain([intercept + problem.offset, -problem.offset, -floor]));
        let predictions = problem.design.scores(&problem.shifts, &coefficients, level);
        Self { coefficients, intercept, predictions }
    }

    /// The features in use, with their coefficients.
    pub fn support(&self) -> impl Iterator<Item = (usize, f64)> {
        self.coefficients.iter().copied().enumerate().filter(|&(_, value)| value != 0.0)
    }

    /// Of two equal columns, one is left at a tie, which rounding may break.
    pub fn drop_rounding(&mut self, problem: &Problem<'_>) {
        let effects = self.support().map(|(feature, value)| value.abs() * problem.spreads[feature]);
        let least = LEAST_EFFECT * effects.sum::<f64>();
        for (value, spread) in self.coefficients.iter_mut().zip(&problem.spreads) {
            if value.abs() * spread < least {
                *value = 0.0;
            }
        }
    }
}
