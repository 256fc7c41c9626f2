//! The constants of the automatic penalty, each under its rule.
//!
//! They come from a search over losses, blurs, weights and boundaries. Most can be halved or doubled
//! for a few percent of the iterations. The level is the factor on the base penalties, and a rate is
//! the change of its logarithm in one step.

pub const MEASURE_EVERY: usize = 3;

// After this many cycles, or this sum of all rates, the penalty stays fixed. It is then checked
// every tenth step, and more rarely as the run grows.
pub const MOST_CYCLES: i32 = 40;
pub const MOST_TRAVEL: f64 = 2000.0;
pub const FIXED_CHECK_INTERVAL: usize = 10;

// A cold start begins low and rises fast. A warm start takes a share of the earlier level.
pub const FIRST_LEVEL: f64 = 0.2;
pub const FIRST_RATE: f64 = 0.6;
pub const WARM_SHARE: f64 = 0.3;
pub const LEAST_WARM_LEVEL: f64 = 0.5;
pub const GREATEST_WARM_LEVEL: f64 = 3.0;

// A rise ends when the estimated error of the point is below its share of the tolerance, and a
// fall when that of the dual is. Either ends at a limit of the level too, or when its estimate has
// not clearly improved for some steps, plus half as many as the rise took.
pub const PRIMAL_SHARE: f64 = 0.7;
pub const DUAL_SHARE: f64 = 0.3;
pub const LEAST_LEVEL: f64 = 1e-9;
pub const GREATEST_LEVEL: f64 = 1e6;
pub const CLEAR_IMPROVEMENT: f64 = 0.9;
pub const PATIENCE: usize = 30;

/// A descent's remaining error is about this share of its squared slope times its duration.
pub const REMAINING_DESCENT: f64 = 0.2;

// A penalty that swings can shake the iteration apart. So during a rise it sinks only if the imbalance is
// clearly negative, and no faster than a constant over the rise's age.
pub const SINKING_IMBALANCE: f64 = -0.5;
pub const FASTEST_SINK: f64 = 2.0;
pub const AGE_OFFSET: f64 = 12.0;
pub const LEAST_SINKING_LEVEL: f64 = 1e-5;

/// During a rise, the loss's and the bounds' penalties move against that of the differences, until each split's slack
/// over its drift is `exp(bias)` times theirs. Each measurement moves a penalty's logarithm by `gain` times the miss.
#[derive(Clone, Copy)]
pub struct Balance {
    pub gain: f64,
    pub bias: f64,
}
pub const BOUNDS_BALANCE: Balance = Balance { gain: 0.05, bias: 1.0 };
// The miss and the whole move are limited, and the gain has halved after so many steps.
pub const GREATEST_MISS: f64 = 2.0;
pub const GREATEST_OFFSET: f64 = 3.0;
pub const BALANCING_STEPS: f64 = 100.0;

// A fall begins with a jump. Its rate is a span over the steps that the rise took, since a problem
// that took long to solve takes long to prove, and a hasty fall freezes the dual. An open boundary
// under a blur needs a slower one, and so do slopes.
pub const FALL_JUMP: f64 = 0.05;
pub const FALL_SPAN: f64 = 70.0;
pub const OPEN_FALL_SPAN: f64 = 19.0;
pub const FALL_STEPS_OFFSET: usize = 10;
pub const FASTEST_FALL: f64 = 0.6;
/// After a certificate that fell short, the next waits until the level's logarithm is this lower.
pub const FALL_BETWEEN_CHECKS: f64 = 0.5;
/// The most by which one such certificate corrects the estimate of the dual's error.
pub const GREATEST_CORRECTION: f64 = 1e6;

/// Each cycle allows the point this share of the error that the last one did.
pub const TIGHTENING: f64 = 0.5;
/// The steps before a cycle, or a resumed fall, may end.
pub const SHORTEST_PHASE: usize = 3 * MEASURE_EVERY;

// After so many steps, a censored loss's penalty falls as this power of the steps, to this share.
pub const EASING_STEPS: f64 = 45.0;
pub const EASING_POWER: f64 = 1.5;
pub const LEAST_EASING: f64 = 0.02;
