//! The automatic penalty.
//!
//! No one penalty is best. A large one pins the differences that should be zero, which the point
//! needs at the end; a small one pins the multipliers into their ball, which the proof needs. So a
//! cycle raises the penalty until the point seems good enough, keeps that point, and lowers the
//! penalty until the multipliers are. A certificate that falls short starts a gentler cycle.
//!
//! After [`MOST_CYCLES`] or [`MOST_TRAVEL`] the penalty stays fixed. Its changes are thus summable,
//! which keeps convergence (Liang, Fadili and Peyré, §6).
//!
//! The constants come from a search over losses, blurs, weights and boundaries. Most can be halved
//! or doubled for a few percent of the iterations.

use super::certificate::DualBound;
use super::problem::Problem;
use super::{Loss, TotalVariation};

const MEASURE_EVERY: usize = 3;
const MOST_CYCLES: i32 = 40;
/// A limit on the sum of all changes in the penalty's logarithm.
const MOST_TRAVEL: f64 = 2000.0;
/// The shares of the tolerance at which the rise and the fall end.
const POINT_SHARE: f64 = 0.7;
const PROOF_SHARE: f64 = 0.3;
const LEAST_LEVEL: f64 = 1e-9;
const GREATEST_LEVEL: f64 = 1e6;
/// After so many steps, a censored loss's penalty falls as this power of the steps, to this share.
const EASING_STEPS: f64 = 45.0;
const EASING_POWER: f64 = 1.5;
const LEAST_EASING: f64 = 0.02;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Penalties {
    pub edges: f64,
    /// One for a loss that is folded into the linear system.
    pub loss: f64,
    pub bounds: f64,
}

/// How boldly the penalty rises.
#[derive(Clone, Copy)]
pub(super) struct Temper {
    /// The ratio of the slack to the slide that the rise aims at.
    balance: f64,
    /// The fastest growth of the level's logarithm, and the imbalance that calls for it.
    pace: f64,
    full_imbalance: f64,
    /// An L1 loss's penalty, over that of the differences per unit of weight.
    loss_ratio: f64,
    pub relaxation: f64,
}

impl Temper {
    const CURVED: Self =
        Self { balance: 2.0, pace: 0.2, full_imbalance: 0.5, loss_ratio: 1.0, relaxation: 1.75 };
    /// On a linear program the iterates spiral, and a quick response only follows the swings.
    const POLYHEDRAL: Self =
        Self { balance: 0.35, pace: 0.08, full_imbalance: 3.0, loss_ratio: 2.5, relaxation: 1.6 };
}

/// Cheap sums from one sweep, in working units.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Measurement {
    pub squared_residual: f64,
    pub objective: f64,
    /// The objective less the Lagrangian: the error that a larger penalty removes.
    pub slack: f64,
    /// How far the proxes' answers moved, squared: the progress that a larger penalty slows.
    pub drift: f64,
    /// The largest distance of the solve's multipliers from the proxes'.
    pub violation: f64,
}

impl Measurement {
    pub fn join(self, other: Self) -> Self {
        Self {
            squared_residual: self.squared_residual + other.squared_residual,
            objective: self.objective + other.objective,
            slack: self.slack + other.slack,
            drift: self.drift + other.drift,
            violation: self.violation.max(other.violation),
        }
    }
}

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
pub(super) struct Rise {
    level: f64,
    steps: usize,
    /// `Σ 1 / level`: the time for which the point has been sliding downhill.
    horizon: f64,
}

pub(super) struct Schedule {
    /// The penalties at a level of one.
    base: Penalties,
    pub temper: Temper,
    folded: bool,
    censored: bool,
    blurred: bool,
    weight: f64,
    phase: Phase,
    level: f64,
    /// The change of the level's logarithm in each step.
    growth: f64,
    pub rise: Rise,
    steps: usize,
    next_check: usize,
    travel: f64,
    /// What failed certificates have left of the point's share of the tolerance.
    strictness: f64,
    /// From the measured violation to its cost in the gap: a first guess, and a learnt factor.
    calibration: (f64, f64),
    last_gap: f64,
    /// The phase's estimate when it last improved clearly, and the step then.
    record: (f64, usize),
    /// How far the level's logarithm falls in as many steps as the rise took.
    fall_span: f64,
    pub cycle: i32,
    /// Estimates of the point's relative error, and of what the proof would add to it.
    pub error: f64,
    pub looseness: f64,
}

impl Schedule {
    /// `fixed` is a hand-picked penalty on the differences.
    pub fn new(
        problem: &Problem<'_>,
        folded: bool,
        fixed: Option<f64>,
        earlier: Option<Rise>,
    ) -> Self {
        let blurred = problem.kernel.is_some();
        let is_polyhedral =
            problem.loss == Loss::L1 && problem.variation == TotalVariation::Anisotropic;
        let temper = if blurred && is_polyhedral { Temper::POLYHEDRAL } else { Temper::CURVED };
        let roughness = problem.roughness().max(1e-4);
        let weight =
            problem.weight.max(1e-6 * if problem.loss == Loss::L2 { roughness } else { 1.0 });
        // This puts the prox's threshold near the typical difference.
        let edges = 0.5 * weight / roughness;
        // Beyond this, a step would smooth over more than the whole domain.
        let longest = problem.lattice.domain.into_iter().max().unwrap_or(1) as f64;
        let edges = if problem.loss == Loss::L2 { edges.min(0.1 * longest + 1.0) } else { edges };
        let brightest = problem
            .channels
            .iter()
            .map(|channel| channel.mean / problem.scale)
            .fold(1e-9, f64::max);
        let curvature = match problem.loss {
            Loss::L2 => 1.0,
            Loss::L1 => edges / weight,
            Loss::Poisson => brightest.recip(),
        };
        // A smooth loss wants a penalty between its own curvature and that of the differences.
        let loss = match problem.loss {
            _ if folded => 1.0,
            Loss::L2 => 0.35 * edges.cbrt(),
            Loss::L1 => temper.loss_ratio * curvature,
            Loss::Poisson => 1.2 * (edges * curvature * curvature).cbrt(),
        };
        let calibration = match (blurred, problem.lattice.periodic, problem.loss) {
            (true, true, _) => 1.0,
            (true, false, Loss::L1) => 10.0,
            (true, false, _) => 3.0,
            (false, _, Loss::L1) => 2000.0,
            (false, _, _) => 1.0,
        };
        let fresh = |level| Rise { level, steps: 0, horizon: 0.0 };
        let (phase, rise, growth) = match (fixed, earlier) {
            (Some(penalty), _) => (Phase::Fixed, fresh(penalty / edges), 0.0),
            (None, Some(rise)) => (
                Phase::Rising,
                Rise {
                    level: (0.3 * rise.level).clamp(0.5, 3.0),
                    steps: rise.steps / 2,
                    horizon: 0.5 * rise.horizon,
                },
                0.0,
            ),
            (None, None) => (Phase::Rising, fresh(0.2), 0.6),
        };
        Self {
            base: Penalties {
                edges,
                loss,
                bounds: if problem.bounds_matter() {
                    (0.8 * edges).max(0.1 * (edges * curvature).sqrt())
                } else {
                    0.0
                },
            },
            temper,
            folded,
            censored: problem.is_censored(),
            blurred,
            weight,
            phase,
            level: rise.level,
            growth,
            rise,
            fall_span: if blurred && !problem.lattice.periodic { 15.0 } else { 70.0 },
            record: (f64::INFINITY, 0),
            steps: 0,
            next_check: 0,
            travel: 0.0,
            strictness: 1.0,
            calibration: (calibration, 1.0),
            last_gap: f64::INFINITY,
            cycle: 0,
            error: 1.0,
            looseness: 1.0,
        }
    }

    pub fn penalties(&self) -> Penalties {
        let Penalties { edges, loss, bounds } = self.base;
        let loss = if self.folded { loss } else { self.level * loss * self.easing() };
        Penalties { edges: self.level * edges, loss, bounds: self.level * bounds }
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
            self.rise = Rise {
                level: self.level,
                steps: self.rise.steps + 1,
                horizon: self.rise.horizon + self.level.recip(),
            };
        }
        self.travel += self.growth.abs();
        if self.travel > MOST_TRAVEL || self.cycle > MOST_CYCLES {
            (self.phase, self.growth) = (Phase::Fixed, 0.0);
        }
        self.level *= self.growth.exp();
        self.steps += 1;
        self.steps.is_multiple_of(MEASURE_EVERY)
    }

    /// Steers by a measurement. The gap is relative to `objective`.
    pub fn observe(&mut self, measurement: &Measurement, objective: f64, tolerance: f64) -> Need {
        let violation = if self.blurred {
            measurement.violation / self.weight
        } else {
            measurement.squared_residual * self.penalties().edges / objective
        };
        self.looseness = self.calibration.0 * self.calibration.1 * violation;
        // What is left of a slide is about its squared slope times how long it has lasted.
        let slide = 0.2 * measurement.drift * self.level * self.rise.horizon;
        if !self.is_falling() {
            self.error = (measurement.slack.abs() + slide) / objective;
        }
        let estimate = if self.is_falling() { self.looseness } else { self.error };
        if estimate < 0.9 * self.record.0 {
            self.record = (estimate, self.steps);
        }
        let is_stuck = self.steps - self.record.1 > 30 + self.rise.steps / 2;
        let may_end = self.steps >= self.next_check;
        match self.phase {
            Phase::Rising
                if may_end
                    && (self.error <= POINT_SHARE * self.strictness * tolerance
                        || is_stuck
                        || self.level > GREATEST_LEVEL) =>
            {
                self.begin_fall();
                Need::Point
            }
            Phase::Rising => {
                self.steer((measurement.slack.abs() / (self.temper.balance * slide)).ln());
                Need::Nothing
            }
            Phase::Falling
                if may_end
                    && (self.looseness <= PROOF_SHARE * tolerance
                        || is_stuck
                        || self.level < LEAST_LEVEL) =>
            {
                Need::Certificate
            }
            Phase::Fixed if may_end => Need::Certificate,
            _ => Need::Nothing,
        }
    }

    /// Follows the logarithm of the slack over the slide. A penalty that swings back and forth can
    /// shake the iteration apart, so it sinks only slowly, and only when it is clearly too large.
    fn steer(&mut self, imbalance: f64) {
        let (pace, age) =
            (self.temper.pace * 0.6_f64.powi(self.cycle.min(4)), self.rise.steps as f64);
        let may_sink = imbalance < -0.5 && self.level > 1e-5;
        let least = if may_sink { (0.5 * imbalance).clamp(-5.0, -1.0) } else { 0.1 } / (age + 12.0);
        self.growth = (pace * (imbalance / self.temper.full_imbalance).min(1.0)).max(least);
    }

    /// A problem that took long to solve takes long to prove: a hasty fall freezes the multipliers.
    fn fall_rate(&self) -> f64 {
        let steps = (self.rise.steps + 10) as f64 * 1.5_f64.powi(self.cycle.min(4));
        (self.fall_span / steps).min(0.6)
    }

    fn begin_fall(&mut self) {
        (self.growth, self.record) = (-self.fall_rate(), (f64::INFINITY, self.steps));
        self.level = (0.05 * self.level).min(3.0);
        (self.phase, self.last_gap, self.calibration.1) = (Phase::Falling, f64::INFINITY, 1.0);
    }

    /// Takes note of a certificate that fell short.
    pub fn judge(&mut self, bound: DualBound, objective: f64, tolerance: f64) -> Verdict {
        let gap = (objective - bound.value) / objective;
        if self.phase == Phase::Fixed {
            self.next_check = self.steps + (self.steps / 10).max(10);
            return Verdict::GoOn;
        }
        // Falling further removes the shrinkage and little else.
        let is_in_reach = !self.blurred || gap - bound.shrinkage < tolerance;
        let is_closing = gap < 0.9 * std::mem::replace(&mut self.last_gap, gap);
        if is_in_reach && is_closing && self.level > LEAST_LEVEL {
            self.next_check = self.steps + (0.5 / self.fall_rate()) as usize;
            self.calibration.1 *=
                (PROOF_SHARE * gap.max(2.0 * tolerance) / self.looseness).clamp(1.0, 1e6);
            return Verdict::GoOn;
        }
        Verdict::Stuck
    }

    /// Lets a fall that was stuck go on, with a fresh record.
    pub fn resume_fall(&mut self) {
        self.last_gap = f64::INFINITY;
        self.record = (f64::INFINITY, self.steps);
        self.next_check = self.steps + 3 * MEASURE_EVERY;
    }

    /// Begins a gentler cycle after a certificate that fell short.
    pub fn begin_cycle(&mut self, bound: DualBound, objective: f64, tolerance: f64) {
        let gap = (objective - bound.value) / objective;
        self.strictness *= (0.8 * tolerance / gap).clamp(0.3, 0.8);
        (self.next_check, self.record) =
            (self.steps + 3 * MEASURE_EVERY, (f64::INFINITY, self.steps));
        (self.phase, self.level, self.growth, self.cycle) =
            (Phase::Rising, self.rise.level, 0.0, self.cycle + 1);
    }
}
