//! The augmented Lagrangian method.

use super::balance::{Balance, nudge};
use super::{Block, Method, checked_start};
use crate::engine::{Iteration, Operator};
use crate::error::{Result, require_positive};
use crate::numeric::Real;
use crate::numeric::vector::{blend, combine, dot, zeros};

/// Minimizes `f(x)` subject to `A x = c`:
///
/// ```text
/// x ← argmin f(x) + ρ/2 ‖A x − c + y/ρ‖²,   y ← y + ρ (A x − c)
/// ```
///
/// It converges for every penalty ρ, and the default balances the primal and the dual progress. A
/// linearized [`Block`] gives the linearized form. See Xue, Examples 5 and 6.
pub fn augmented_lagrangian<T: Real>(f: Block<T>, c: &[T]) -> AugmentedLagrangian<T> {
    AugmentedLagrangian {
        block: f,
        target: c.to_vec(),
        given_penalty: None,
        penalty: 1.0,
        balance: Balance::default(),
        multiplier: zeros(c.len()),
    }
}

/// See [`augmented_lagrangian`]. The iterate joins `x`, `A x` and `y`, which is the last dual.
#[must_use]
pub struct AugmentedLagrangian<T> {
    block: Block<T>,
    target: Vec<T>,
    given_penalty: Option<f64>,
    penalty: f64,
    balance: Balance<T>,
    multiplier: Vec<T>,
}

impl<T: Real> AugmentedLagrangian<T> {
    /// Fixes ρ.
    pub fn penalty(mut self, penalty: f64) -> Self {
        self.given_penalty = Some(penalty);
        self
    }

    /// Starts at `x`, with `y` zero.
    ///
    /// # Errors
    /// If the sizes differ, the penalty is not positive, or the block cannot be solved as asked.
    pub fn start(mut self, x: &[T]) -> Result<Iteration<T, Self>> {
        let rows = checked_start(&self.target)?.len();
        self.penalty = require_positive("penalty", self.given_penalty.unwrap_or(1.0))?;
        let z = [self.block.begin(x, rows)?, zeros(rows)].concat();
        Ok(Iteration::new(self, z))
    }
}

impl<T: Real> Operator<T> for AugmentedLagrangian<T> {
    fn prepare(&mut self, index: usize, z: &mut [T], checked: bool) -> Result<bool> {
        self.block.check(checked, "the linearized augmented Lagrangian method")?;
        if self.given_penalty.is_some() || !self.balance.is_due(index) {
            return Ok(false);
        }
        let (part, y) = z.split_at(z.len() - self.target.len());
        Ok(self
            .balance
            .look(index, vec![self.block.watched(part), y.to_vec()])
            .is_some_and(|moves| nudge(&mut self.penalty, moves[1] / moves[0])))
    }

    fn apply(&mut self, z: &[T], image: &mut [T], accuracy: f64) -> Result<f64> {
        let last = z.len() - self.target.len();
        let (part, y) = z.split_at(last);
        let (next, next_y) = image.split_at_mut(last);
        combine(next_y, [1.0, -self.penalty.recip()], [&self.target, y]);
        let error = self.block.solve(part, next_y, self.penalty, next, accuracy)?;
        combine(&mut self.multiplier, [1.0, -1.0], [&next[last - y.len()..], &self.target]);
        blend(&mut self.multiplier, self.penalty, 1.0, y);
        next_y.copy_from_slice(&self.multiplier);
        Ok(error)
    }

    fn averagedness(&self) -> f64 {
        0.5
    }

    fn inner_product(&self, a: &[T], b: &[T]) -> f64 {
        let last = a.len() - self.target.len();
        self.penalty * self.block.inner_product(&a[..last], &b[..last])
            + dot(&a[last..], &b[last..]) / self.penalty
    }
}

impl<T: Real> Method<T> for AugmentedLagrangian<T> {
    fn x(&self) -> &[T] {
        self.block.x()
    }

    fn subgradients(&self) -> Vec<(Vec<T>, Vec<T>)> {
        vec![self.block.subgradient(), (self.target.clone(), self.multiplier.clone())]
    }
}
