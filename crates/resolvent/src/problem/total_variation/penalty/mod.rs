//! The automatic penalty.
//!
//! A large ADMM penalty makes the primal iterate converge faster at the end, and a small one the
//! dual, on which the gap depends. So a cycle raises the penalty until the point seems good enough,
//! keeps that point, and lowers the penalty until the dual is. A certificate that falls short
//! starts a stricter cycle.
//!
//! After [`MOST_CYCLES`] or [`MOST_TRAVEL`] the penalty stays fixed. Its changes are thus summable,
//! which keeps convergence (Liang, Fadili and Peyré, §6).

mod base;
mod rules;

use super::certificate::DualBound;
use crate::kernels::total_variation::admm::{Measurement, Penalties};
use crate::structures::total_variation::Problem;
use base::Base;
pub(super) use base::fixed_penalties;
use rules::*;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Phase {
    Rising,
    Falling,
    Fixed,
}

/// What the schedule needs next from the solver.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Need {
    Nothing,
    /// The point is at its best, and will get worse.
    Point,
    Certificate,
}

/// What a certificate that fell short says about the present phase.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Verdict {
    GoOn,
    Stuck,
}

/// Where a rise stands. The next cycle, or a warm start, goes on from there.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Rise {
    level: f64,
    steps: usize,
    /// `Σ 1 / level`: the duration of the descent, as a gradient flow.
    duration: f64,
}

pub(super) struct Schedule {
    base: Base,
    folded: bool,
    censored: bool,
    /// Whether the dual must meet an equality, as under a blur or with slopes.
    has_equality: bool,
    /// How far the level's logarithm falls in as many steps as the rise took.
    fall_span: f64,

    phase: Phase,
    pub cycle: i32,
    /// The factor on the base penalties.
    level: f64,
    /// The logarithms of further factors on the loss's and the bounds' penalties.
    offsets: [f64; 2],
    /// The change of the level's logarithm in each step.
    rate: f64,
    /// The sum of the sizes of those changes.
    travel: f64,
    pub rise: Rise,
    steps: usize,
    /// No phase ends before this step.
    next_check: usize,

    /// Estimates of the point's relative error, and of what the dual would add to the gap.
    pub primal_error: f64,
    pub dual_error: f64,
    /// What failed certificates have left of the point's share of the tolerance.
    strictness: f64,
    /// The factor by which they have shown the dual's error to be underestimated, in this fall.
    correction: f64,
    last_gap: f64,
    /// The phase's estimate when it last improved clearly, and the step then.
    best_estimate: f64,
    best_step: usize,
}

impl Schedule {
    /// `fixed` is a hand-picked penalty on the differences.
    pub fn new(
        problem: &Problem<'_>,
        folded: bool,
        fixed: Option<f64>,
        earlier: Option<Rise>,
    ) -> Self {
        let base = Base::new(problem, folded);
        let has_equality = problem.kernel.is_some() || problem.has_slopes;

        let mut rate = 0.0;
        let rise = if let Some(penalty) = fixed {
            Rise { level: penalty / base.penalties.edges, steps: 0, duration: 0.0 }
        } else if let Some(earlier) = earlier {
            let level = (WARM_SHARE * earlier.level).clamp(LEAST_WARM_LEVEL, GREATEST_WARM_LEVEL);
            Rise { level, steps: earlier.steps / 2, duration: earlier.duration / 2.0 }
        } else {
            rate = FIRST_RATE;
            Rise { level: FIRST_LEVEL, steps: 0, duration: 0.0 }
        };

        Self {
            base,
            folded,
            censored: problem.is_censored(),
            has_equality,
            fall_span: if problem.has_slopes || (has_equality && !problem.lattice.periodic) {
                OPEN_FALL_SPAN
            } else {
                FALL_SPAN
            },
            phase: if fixed.is_some() { Phase::Fixed } else { Phase::Rising },
            cycle: 0,
            level: rise.level,
            offsets: [0.0; 2],
            rate,
            travel: 0.0,
            rise,
            steps: 0,
            next_check: 0,
            primal_error: 1.0,
            dual_error: 1.0,
            strictness: 1.0,
            correction: 1.0,
            last_gap: f64::INFINITY,
            best_estimate: f64::INFINITY,
            best_step: 0,
        }
    }

    pub fn relaxation(&self) -> f64 {
        self.base.tuning.relaxation
    }

    pub fn penalties(&self) -> Penalties {
        let Penalties { edges, loss, bounds } = self.base.penalties;
        let [loss_level, bounds_level] = self.offsets.map(|offset| self.level * offset.exp());
        let loss = if self.folded { loss } else { loss_level * loss * self.easing() };
        Penalties { edges: self.level * edges, loss, bounds: bounds_level * bounds }
    }

    /// The factor on the loss's penalty. Where a sample is missing or saturated, that penalty only
    /// holds the scene back, the more the wider the hole is. A long rise is the sign of a wide one.
    fn easing(&self) -> f64 {
        if !self.censored {
            return 1.0;
        }
        (EASING_STEPS / self.rise.steps.max(1) as f64).powf(EASING_POWER).clamp(LEAST_EASING, 1.0)
    }

    pub fn is_falling(&self) -> bool {
        self.phase == Phase::Falling
    }

    /// Moves on by one step, and says whether that step is to measure.
    pub fn advance(&mut self) -> bool {
        if !self.is_falling() {
            self.rise.level = self.level;
            self.rise.steps += 1;
            self.rise.duration += self.level.recip();
        }

        self.travel += self.rate.abs();
        if self.travel > MOST_TRAVEL || self.cycle > MOST_CYCLES {
            self.phase = Phase::Fixed;
            self.rate = 0.0;
        }
        self.level *= self.rate.exp();
        self.steps += 1;
        self.steps.is_multiple_of(MEASURE_EVERY)
    }

    /// Steers by a measurement. The gap is relative to `objective`.
    pub fn observe(&mut self, measurement: &Measurement, objective: f64, tolerance: f64) -> Need {
        let violation = if self.has_equality {
            measurement.violation / self.base.weight
        } else {
            measurement.squared_residual * self.penalties().edges / objective
        };
        self.dual_error = self.base.violation_cost * self.correction * violation;
        let slack = measurement.slack.abs();
        let descent = REMAINING_DESCENT * measurement.drift * self.level * self.rise.duration;
        if !self.is_falling() {
            self.primal_error = self.base.tuning.caution * (slack + descent) / objective;
        }

        let is_stuck = self.note_progress();
        let is_done = match self.phase {
            Phase::Rising => {
                let aim = PRIMAL_SHARE * self.strictness * tolerance;
                is_stuck || self.primal_error <= aim || self.level > GREATEST_LEVEL
            }
            Phase::Falling => {
                is_stuck || self.dual_error <= DUAL_SHARE * tolerance || self.level < LEAST_LEVEL
            }
            Phase::Fixed => true,
        };
        let ends = is_done && self.steps >= self.next_check;

        if self.phase != Phase::Rising {
            return if ends { Need::Certificate } else { Need::Nothing };
        }
        if ends {
            self.begin_fall();
            return Need::Point;
        }
        self.balance(measurement);
        self.steer((slack / (self.base.tuning.balance * descent)).ln());
        Need::Nothing
    }

    /// Keeps the phase's best estimate, and says whether it is long since that improved.
    fn note_progress(&mut self) -> bool {
        let estimate = if self.is_falling() { self.dual_error } else { self.primal_error };
        if estimate < CLEAR_IMPROVEMENT * self.best_estimate {
            self.best_estimate = estimate;
            self.best_step = self.steps;
        }
        self.steps - self.best_step > PATIENCE + self.rise.steps / 2
    }

    fn forget_progress(&mut self) {
        self.best_estimate = f64::INFINITY;
        self.best_step = self.steps;
    }

    /// Sets the rate from the logarithm of the slack over the remaining descent.
    fn steer(&mut self, imbalance: f64) {
        let tuning = self.base.tuning;
        let wanted = tuning.fastest_rise * (imbalance / tuning.full_imbalance).min(1.0);

        let may_sink = imbalance < SINKING_IMBALANCE && self.level > LEAST_SINKING_LEVEL;
        let slowest =
            if may_sink { -FASTEST_SINK / (self.rise.steps as f64 + AGE_OFFSET) } else { 0.0 };
        self.rate = wanted.max(slowest);
    }

    /// Moves the penalties of the other splits against that of the differences.
    fn balance(&mut self, measurement: &Measurement) {
        let Measurement { slack, drift, loss, bounds, .. } = *measurement;
        let of_edges =
            (slack - loss.slack - bounds.slack).abs() / (drift - loss.drift - bounds.drift);
        let age = 1.0 + self.rise.steps as f64 / BALANCING_STEPS;
        let splits = [(loss, self.base.tuning.loss_balance), (bounds, BOUNDS_BALANCE)];
        for (offset, (split, rule)) in self.offsets.iter_mut().zip(splits) {
            let miss = (split.slack.abs() / split.drift / of_edges).ln() - rule.bias;
            if split.drift > 0.0 && !miss.is_nan() {
                let change = rule.gain / age * miss.clamp(-GREATEST_MISS, GREATEST_MISS);
                *offset = (*offset + change).clamp(-GREATEST_OFFSET, GREATEST_OFFSET);
                self.travel += change.abs();
            }
        }
    }

    fn fall_rate(&self) -> f64 {
        (self.fall_span / (self.rise.steps + FALL_STEPS_OFFSET) as f64).min(FASTEST_FALL)
    }

    fn begin_fall(&mut self) {
        self.phase = Phase::Falling;
        self.level *= FALL_JUMP;
        self.rate = -self.fall_rate();
        self.last_gap = f64::INFINITY;
        self.correction = 1.0;
        self.forget_progress();
    }

    /// Takes note of a certificate that fell short.
    pub fn judge(&mut self, bound: DualBound, objective: f64, tolerance: f64) -> Verdict {
        if self.phase == Phase::Fixed {
            let interval = (self.steps / FIXED_CHECK_INTERVAL).max(FIXED_CHECK_INTERVAL);
            self.next_check = self.steps + interval;
            return Verdict::GoOn;
        }

        // Falling further removes the shrinkage and little else.
        let gap = (objective - bound.value) / objective;
        let is_in_reach = !self.has_equality || gap - bound.shrinkage < tolerance;
        let is_closing = gap < CLEAR_IMPROVEMENT * self.last_gap;
        self.last_gap = gap;
        if !(is_in_reach && is_closing && self.level > LEAST_LEVEL) {
            return Verdict::Stuck;
        }

        self.next_check = self.steps + (FALL_BETWEEN_CHECKS / self.fall_rate()) as usize;
        let shown_error = DUAL_SHARE * gap.max(2.0 * tolerance);
        self.correction *= (shown_error / self.dual_error).clamp(1.0, GREATEST_CORRECTION);
        Verdict::GoOn
    }

    /// Lets a fall that was stuck go on.
    pub fn resume_fall(&mut self) {
        self.last_gap = f64::INFINITY;
        self.next_check = self.steps + SHORTEST_PHASE;
        self.forget_progress();
    }

    /// Begins a stricter cycle after a certificate that fell short.
    pub fn begin_cycle(&mut self) {
        self.strictness *= TIGHTENING;
        self.phase = Phase::Rising;
        self.cycle += 1;
        self.level = self.rise.level;
        self.rate = 0.0;
        self.next_check = self.steps + SHORTEST_PHASE;
        self.forget_progress();
    }
}
