//! The alternating direction method of multipliers.

use super::balance::{Balance, nudge};
use super::{Block, Method, NO_OVERRELAXATION, checked_start, require};
use crate::engine::{Iteration, Operator};
use crate::error::{Result, require_positive};
use crate::methods::{OVERRELAXATION, REFLECTION_GAIN};
use crate::numeric::Real;
use crate::numeric::vector::{add, combine, dot, zeros};

/// Minimizes `f(x) + g(u)` subject to `A x + B u = c`:
///
/// ```text
/// u ← argmin g(u) + ρ/2 ‖A x + B u − c + y/ρ‖²
/// y ← y + δρ (A x + B u − c)
/// x ← argmin f(x) + ρ/2 ‖A x + B u − c + y/ρ‖²
/// ```
///
/// Split Bregman is the same method, with `y/ρ` as its Bregman variable. It converges for every
/// penalty ρ, and the default balances the primal and the dual progress. In this order of the three
/// updates the driver's relaxation gives the usual *relaxed* ADMM (Xue, Example 1). Each [`Block`]
/// may be *proximal* or *linearized*, and δ below one gives the *inexact Uzawa* method. See Ren,
/// (82), (86) and (88).
pub fn admm<T: Real>(f: Block<T>, g: Block<T>, c: &[T]) -> Admm<T> {
    Admm {
        blocks: [f, g],
        target: c.to_vec(),
        given_penalty: None,
        penalty: 1.0,
        dual_share: 1.0,
        balance: Balance::default(),
        spare: zeros(c.len()),
    }
}

/// See [`admm`]. The iterate joins `x`, `A x`, `u`, `B u` and `y`.
#[must_use]
pub struct Admm<T> {
    blocks: [Block<T>; 2],
    target: Vec<T>,
    given_penalty: Option<f64>,
    penalty: f64,
    dual_share: f64,
    balance: Balance<T>,
    spare: Vec<T>,
}

impl<T: Real> Admm<T> {
    /// Fixes ρ.
    pub fn penalty(mut self, penalty: f64) -> Self {
        self.given_penalty = Some(penalty);
        self
    }

    /// Sets δ, Ren's `P₃⁻¹`. It must be at most 1 (his Theorem 3.25), and below 1 it rules out
    /// over-relaxation.
    pub fn dual_share(mut self, share: f64) -> Self {
        self.dual_share = share;
        self
    }

    /// Starts at `x` and `u`, with `y` zero.
    ///
    /// # Errors
    /// If the sizes differ, a parameter is not positive, or a block cannot be solved as asked.
    pub fn start(mut self, x: &[T], u: &[T]) -> Result<Iteration<T, Self>> {
        let rows = checked_start(&self.target)?.len();
        require_positive("dual share", self.dual_share)?;
        self.penalty = require_positive("penalty", self.given_penalty.unwrap_or(1.0))?;
        let z =
            [self.blocks[0].begin(x, rows)?, self.blocks[1].begin(u, rows)?, zeros(rows)].concat();
        Ok(Iteration::new(self, z))
    }

    /// The second block as of the last step.
    pub fn u(&self) -> &[T] {
        self.blocks[1].x()
    }

    /// Where the second block and the multiplier start in the iterate.
    fn places(&self) -> [usize; 2] {
        let [first, second] =
            self.blocks.each_ref().map(|block| block.map().columns() + self.target.len());
        [first, first + second]
    }
}

impl<T: Real> Iteration<T, Admm<T>> {
    /// The multiplier `y` of the constraint.
    pub fn multiplier(&self) -> &[T] {
        &self.point()[self.operator().places()[1]..]
    }
}

impl<T: Real> Operator<T> for Admm<T> {
    fn prepare(&mut self, index: usize, z: &mut [T], checked: bool) -> Result<bool> {
        self.blocks.iter().try_for_each(|block| block.check(checked, "linearized ADMM"))?;
        require(
            checked,
            self.dual_share <= 1.0,
            "the inexact Uzawa method",
            "the dual share ≤ 1",
            self.dual_share,
        )?;
        if self.given_penalty.is_some() || !self.balance.is_due(index) {
            return Ok(false);
        }
        let [second, last] = self.places();
        let vectors = [
            self.blocks[0].watched(&z[..second]),
            self.blocks[1].watched(&z[second..last]),
            z[last..].to_vec(),
        ];
        Ok(self
            .balance
            .look(index, vectors.into())
            .is_some_and(|moves| nudge(&mut self.penalty, moves[2] / moves[0].max(moves[1]))))
    }

    fn apply(&mut self, z: &[T], image: &mut [T], accuracy: f64) -> Result<f64> {
        let [second, last] = self.places();
        let rows = self.target.len();
        let penalty = self.penalty;
        let (blocks, next_y) = image.split_at_mut(last);
        let (next_x, next_u) = blocks.split_at_mut(second);
        let mapped_x = &z[second - rows..second];
        let y = &z[last..];
        combine(&mut self.spare, [1.0, -1.0, -penalty.recip()], [&self.target, mapped_x, y]);
        let second_error = self.blocks[1].solve(
            &z[second..last],
            &self.spare,
            penalty,
            next_u,
            accuracy / (2.0 * REFLECTION_GAIN),
        )?;
        let mapped_u = &next_u[next_u.len() - rows..];
        combine(next_y, [1.0, 1.0, -1.0], [mapped_x, mapped_u, &self.target]);
        crate::numeric::vector::blend(next_y, self.dual_share * penalty, 1.0, y);
        combine(&mut self.spare, [1.0, -1.0], [&self.target, mapped_u]);
        add(&mut self.spare, -penalty.recip(), next_y);
        let first_error =
            self.blocks[0].solve(&z[..second], &self.spare, penalty, next_x, accuracy / 2.0)?;
        Ok(first_error + REFLECTION_GAIN * second_error)
    }

    fn averagedness(&self) -> f64 {
        if self.dual_share == 1.0 { 0.5 } else { NO_OVERRELAXATION }
    }

    fn default_relaxation(&self) -> f64 {
        if self.dual_share == 1.0 && self.given_penalty.is_none() { OVERRELAXATION } else { 1.0 }
    }

    fn inner_product(&self, a: &[T], b: &[T]) -> f64 {
        let [second, last] = self.places();
        let penalty = self.penalty;
        let blocks = self.blocks[0].inner_product(&a[..second], &b[..second])
            + self.blocks[1].inner_product(&a[second..last], &b[second..last]);
        let mapped = second - self.target.len()..second;
        let inverse = penalty.recip();
        let sources = [&a[mapped.clone()], &a[last..], &b[mapped], &b[last..]];
        let joined = crate::numeric::vector::sum(sources, |[a, y, b, other]| {
            (a.wide() + inverse * y.wide()) * (b.wide() + inverse * other.wide())
        });
        penalty * (blocks + joined)
            + inverse * (self.dual_share.recip() - 1.0).abs() * dot(&a[last..], &b[last..])
    }
}

impl<T: Real> Method<T> for Admm<T> {
    fn x(&self) -> &[T] {
        self.blocks[0].x()
    }

    fn subgradients(&self) -> Vec<(Vec<T>, Vec<T>)> {
        self.blocks.iter().map(Block::subgradient).collect()
    }
}
