//! Splitting methods, each an [`Operator`] for the [`Driver`](crate::engine::Driver).
//!
//! A method takes [functions](crate::functions::Function) or [monotone
//! operators](crate::functions::Monotone), and chooses its own parameters. Hand-picked ones are
//! checked when it runs, unless [`check_conditions`](crate::engine::Driver::check_conditions) is
//! off. Below, `J` is a resolvent (a prox), `B` a cocoercive operator (a gradient) and `L` the
//! Lipschitz constant of `B`. The driver's relaxation applies on top of each update rule.
//!
//! ```
//! use resolvent::{engine::Driver, functions::Function, methods::forward_backward};
//!
//! let smooth = Function::squared_l2().translate(&[3.0_f64])?;
//! let mut run = forward_backward(smooth, Function::l1().scale(0.5)?).step_size(0.5).start(&[0.0])?;
//! Driver::new().run(&mut run)?;
//! assert!((run.x()[0] - 2.5).abs() < 1e-5);
//! # Ok::<(), resolvent::Error>(())
//! ```
//!
//! An inclusion need be no minimization. This is the equilibrium of a game with the payoff
//! `p₁q₁ · 3 + p₂q₂`, where both players mix their two moves:
//!
//! ```
//! use resolvent::functions::{Function, Monotone};
//! use resolvent::{engine::Driver, methods::douglas_rachford, ndarray::array};
//!
//! let skew = array![[0.0, 0.0, 3.0, 0.0], [0.0, 0.0, 0.0, 1.0], [-3.0, 0.0, 0.0, 0.0], [0.0, -1.0, 0.0, 0.0]];
//! let mixed = (Function::<f64>::simplex(1.0)?, 2);
//! let strategies = Function::separable_sum(&[mixed.clone(), mixed])?;
//! let mut run = douglas_rachford(Monotone::affine(&skew, &[0.0; 4])?, strategies).start(&[1.0, 0.0, 1.0, 0.0])?;
//! Driver::new().run(&mut run)?;
//! assert!(run.x().iter().zip([0.25, 0.75, 0.25, 0.75]).all(|(x, share)| (x - share).abs() < 1e-4));
//! # Ok::<(), resolvent::Error>(())
//! ```

mod admm;
mod augmented_lagrangian;
mod backward;
mod balance;
mod block;
mod davis_yin;
mod forward_backward;
mod generalized_forward_backward;
mod implicit;
mod linearized_bregman;
mod metric_resolvent;
mod primal_dual;
mod proximal_point;
mod sharing;
mod step_size;
mod sum_admm;
mod sweep;
mod theta;

pub use admm::{Admm, admm};
pub use augmented_lagrangian::{AugmentedLagrangian, augmented_lagrangian};
pub(crate) use balance::{LEAST_FACTOR, Looks, nudge};
pub use block::Block;
pub use davis_yin::{
    DavisYin, davis_yin, douglas_rachford, forward_douglas_rachford, peaceman_rachford,
};
pub use forward_backward::{ForwardBackward, forward_backward, gradient_descent};
pub use generalized_forward_backward::{
    GeneralizedForwardBackward, consensus, generalized_forward_backward,
};
pub use implicit::{Implicit, implicit};
pub use linearized_bregman::{LinearizedBregman, linearized_bregman};
pub use metric_resolvent::{MetricResolvent, metric_resolvent};
pub use primal_dual::{PrimalDual, condat_vu, generalized_douglas_rachford, pdhg};
pub use proximal_point::{ProximalPoint, proximal_point};
pub use sharing::{Sharing, exchange, sharing};
pub use step_size::StepSize;
pub(crate) use sum_admm::{Penalty, SumAdmm};
pub use theta::{Theta, theta_method};

use crate::engine::{Iteration, Operator};
use crate::error::{Error, Result, require_finite};
use crate::numeric::Real;

/// An [`Operator`] that knows the solution behind its iterate.
pub trait Method<T: Real>: Operator<T> + Send {
    /// The solution as of the last step.
    fn x(&self) -> &[T];

    /// For each term that is taken by its resolvent, in the order given: the last resolvent's
    /// result, and the subgradient there.
    fn subgradients(&self) -> Vec<(Vec<T>, Vec<T>)>;

    /// Writes one of those subgradients.
    #[doc(hidden)]
    fn write_dual(&self, index: usize, dual: &mut [T]) {
        dual.copy_from_slice(&self.subgradients()[index].1);
    }

    /// For ADMM on a sum: the inverse of each term's penalty.
    #[doc(hidden)]
    fn step_sizes(&self) -> Vec<f64> {
        Vec::new()
    }
}

impl<T: Real, M: Method<T> + ?Sized> Iteration<T, M> {
    /// The solution as of the last step.
    pub fn x(&self) -> &[T] {
        self.operator().x()
    }

    /// The dual variable of each term that is taken by its resolvent, in the order given.
    pub fn duals(&self) -> Vec<Vec<T>> {
        self.operator().subgradients().into_iter().map(|(_, dual)| dual).collect()
    }
}

/// The averagedness claimed for a map that is only known to converge without over-relaxation.
pub(crate) const NO_OVERRELAXATION: f64 = 1.0 - 1e-9;
/// The default relaxation of a firmly nonexpansive map with automatic steps. It is OSQP's too.
pub(crate) const OVERRELAXATION: f64 = 1.6;
/// An error in a method's first resolvent reaches the next state at most this many times: twice
/// through the reflection, and once directly.
pub(crate) const REFLECTION_GAIN: f64 = 3.0;
/// Default steps take this share of what their condition allows.
const SAFETY: f64 = 0.99;
/// Room for rounding in a condition that allows equality.
const SLACK: f64 = 1.0 + 1e-6;

/// With `checked`, refuses a `value` of the condition's left side for which it does not hold.
fn require(
    checked: bool,
    holds: bool,
    method: &'static str,
    condition: &str,
    value: f64,
) -> Result<()> {
    if holds || !checked {
        return Ok(());
    }
    Err(Error::Condition {
        method,
        condition: condition.into(),
        found: format!("that is {value:.6}"),
    })
}

/// Of a resolvent after a forward step with `γL`. Outside the condition, nothing is known.
fn averagedness_after_forward(load: f64) -> f64 {
    if (0.0..2.0).contains(&load) { 2.0 / (4.0 - load) } else { NO_OVERRELAXATION }
}

fn checked_start<T: Real>(x: &[T]) -> Result<Vec<T>> {
    crate::linear::checked_size(&[x.len()])?;
    require_finite("starting point", &ndarray::aview1(x)).map(|()| x.to_vec())
}
