//! Accelerated forward–backward splitting with restarts, with the iterate in factors.

use super::Thresholder;
use crate::engine::{Momentum, StepReport, Team};
use crate::error::Result;
use crate::structures::low_rank::Factors;
use ndarray::Array2;

// Backtracking: each step is tried a little longer, and cut until it descends. One always does.
const GROWTH: f64 = 1.05;
const CUT: f64 = 0.6;
/// Distances come from differences of inner products, which are rounding below this share of them.
const ROUNDING: f64 = 16.0 * f64::EPSILON;
/// After this many steps, a move that is only rounding restarts the momentum too.
const OLD_AGE: usize = 30;

/// A loss whose gradient is 1-Lipschitz.
pub(crate) trait SmoothLoss {
    /// For this process's rows of `Z = ahead − step · gradient(ahead)`: `Z · basis`, and `Zᵀ` times that.
    fn sweep(&self, ahead: &Factors, step: f64, basis: &Array2<f64>) -> (Array2<f64>, Array2<f64>);

    /// Told that `ahead` is the latest point plus `momentum` times the last move.
    fn look_ahead(&mut self, _momentum: f64) {}

    /// Told of the next point. Returns `⟨next − ahead, Hessian · (next − ahead)⟩` or less, if the
    /// step may be longer than one.
    fn curvature(&mut self, _next: &Factors) -> f64 {
        0.0
    }

    /// Told that the point last given to [`Self::curvature`] is accepted.
    fn accept(&mut self) {}
}

pub(crate) struct Accelerated<'a> {
    loss: Box<dyn SmoothLoss + 'a>,
    team: Team,
    pub thresholder: Thresholder,
    step: f64,
    longest_step: f64,
    momentum: Momentum,
    latest: Factors,
    before: Factors,
    /// `‖latest‖²`.
    square: f64,
    /// `⟨latest, before⟩`.
    overlap: f64,
    /// `‖before‖²`.
    earlier_square: f64,
}

impl<'a> Accelerated<'a> {
    pub fn new(
        mut loss: Box<dyn SmoothLoss + 'a>,
        start: Factors,
        longest_step: f64,
        team: Team,
    ) -> Self {
        loss.curvature(&start);
        loss.accept();
        let square = start.inner_product(&start, &team);
        Self {
            loss,
            thresholder: Thresholder::new(&start.right, team.clone()),
            team,
            step: longest_step,
            longest_step,
            momentum: Momentum::default(),
            before: start.clone(),
            latest: start,
            square,
            overlap: square,
            earlier_square: square,
        }
    }

    pub fn point(&self) -> &Factors {
        &self.latest
    }

    /// The point's Frobenius norm.
    pub fn norm(&self) -> f64 {
        self.square.sqrt()
    }

    /// Returns the report, and the residual as a share of the threshold.
    pub fn step(
        &mut self,
        weight: f64,
        may_grow: bool,
        accuracy: f64,
    ) -> Result<(StepReport, f64)> {
        let momentum = self.momentum.factor();
        let own = 1.0 + momentum;
        let ahead = self.latest.plus(own, -momentum, &self.before);
        let ahead_square = own * own * self.square - 2.0 * own * momentum * self.overlap
            + momentum * momentum * self.earlier_square;
        self.loss.look_ahead(momentum);
        if may_grow {
            self.step = (GROWTH * self.step).min(self.longest_step);
        }

        loop {
            let level = self.step * weight;
            let mut sweep = |basis: &_| self.loss.sweep(&ahead, self.step, basis);
            let (next, error) = self.thresholder.shrink(level, accuracy, &mut sweep)?;

            let next_square = next.squared_norm(&self.team);
            let with_latest = next.inner_product(&self.latest, &self.team);
            let with_before =
                if momentum == 0.0 { 0.0 } else { next.inner_product(&self.before, &self.team) };
            let with_ahead = own * with_latest - momentum * with_before;
            let floor = ROUNDING * next_square;
            let moved = (next_square - 2.0 * with_ahead + ahead_square).max(floor);
            if self.loss.curvature(&next) * self.step > moved && self.step > 1.0 {
                self.step = (CUT * self.step).max(1.0);
                continue;
            }

            // ⟨ahead − next, next − latest⟩ is positive if the step opposes the momentum.
            let opposition =
                with_ahead - (own * self.square - momentum * self.overlap) - next_square
                    + with_latest;
            let limit = if self.momentum.age > OLD_AGE { -floor } else { 0.0 };
            self.momentum.advance(opposition > limit && momentum > 0.0);
            self.loss.accept();
            self.before = std::mem::replace(&mut self.latest, next);
            self.earlier_square = std::mem::replace(&mut self.square, next_square);
            self.overlap = with_latest;

            let scale = level.max(ahead_square.abs().sqrt());
            let report = StepReport::new(moved.sqrt()).with_error(error).with_scale(scale);
            return Ok((report, if moved <= floor { 0.0 } else { moved.sqrt() / level }));
        }
    }
}
