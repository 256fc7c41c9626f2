//! Accelerated forward–backward splitting with restarts, with the iterate in factors.

use super::factors::Factors;
use super::proof::{Check, Scheme};
use super::threshold::{Relief, Thresholder};
use crate::engine::{Step, StepReport, Team};
use crate::error::Result;
use ndarray::Array2;

/// The step is only tried longer in this many iterations, so that it settles.
const GROWING_STEPS: usize = 2000;

/// A loss whose gradient is 1-Lipschitz.
pub(super) trait SmoothLoss: Send {
    /// For this process's rows of `Z = ahead − step · gradient(ahead)`: `Z · basis`, and `Zᵀ` times that.
    fn sweep(&self, ahead: &Factors, step: f64, basis: &Array2<f64>) -> (Array2<f64>, Array2<f64>);

    fn check(&self, point: &Factors, margin: f64) -> Result<Check>;

    /// A step worth trying. One always descends.
    fn longest_step(&self) -> f64 {
        1.0
    }

    /// Told that `ahead` is the latest point plus `momentum` times the last move.
    fn look_ahead(&mut self, _momentum: f64) {}

    /// Told of the next point. Returns `⟨next − ahead, Hessian · (next − ahead)⟩` or less, if the
    /// step may be longer than one.
    fn bend(&mut self, _next: &Factors) -> f64 {
        0.0
    }

    /// Told that the point last given to [`Self::bend`] is accepted.
    fn accept(&mut self) {}
}

pub(super) struct Accelerated<Loss> {
    loss: Loss,
    team: Team,
    thresholder: Thresholder,
    weight: f64,
    /// The weight for now. It starts high and falls, which keeps the early ranks low.
    present_weight: f64,
    step: f64,
    latest: Factors,
    before: Factors,
    /// `‖latest‖²`, `⟨latest, before⟩` and `‖before‖²`.
    products: [f64; 3],
    age: f64,
}

impl<Loss: SmoothLoss> Accelerated<Loss> {
    pub fn new(mut loss: Loss, start: Factors, weight: f64, first_weight: f64, team: Team) -> Self {
        loss.bend(&start);
        loss.accept();
        Self {
            step: loss.longest_step(),
            loss,
            thresholder: Thresholder::new(&start.right, team.clone()),
            weight,
            present_weight: first_weight.max(weight),
            products: [start.inner_product(&start, &team); 3],
            before: start.clone(),
            latest: start,
            age: 0.0,
            team,
        }
    }
}

impl<Loss: SmoothLoss> Scheme for Accelerated<Loss> {
    fn step(&mut self, request: &Step) -> Result<(StepReport, f64)> {
        let momentum = self.age / (self.age + 3.0);
        let own = 1.0 + momentum;
        let [square, overlap, earlier_square] = self.products;
        let ahead = self.latest.plus(own, -momentum, &self.before);
        self.loss.look_ahead(momentum);
        if request.index < GROWING_STEPS {
            self.step = (1.05 * self.step).min(self.loss.longest_step());
        }
        loop {
            let level = self.step * self.present_weight;
            let (next, error) = self.thresholder.shrink(level, request.accuracy, |basis| {
                self.loss.sweep(&ahead, self.step, basis)
            })?;
            let next_square =
                next.values(&self.team).iter().map(|value| value * value).sum::<f64>();
            let with_latest = next.inner_product(&self.latest, &self.team);
            let with_before =
                if momentum == 0.0 { 0.0 } else { next.inner_product(&self.before, &self.team) };
            let with_ahead = own * with_latest - momentum * with_before;
            let ahead_square = own * own * square - 2.0 * own * momentum * overlap
                + momentum * momentum * earlier_square;
            // Below this, the differences of the products are rounding.
            let floor = 16.0 * f64::EPSILON * next_square;
            let moved = (next_square - 2.0 * with_ahead + ahead_square).max(floor);
            if self.loss.bend(&next) * self.step > moved && self.step > 1.0 {
                self.step = (0.6 * self.step).max(1.0);
                continue;
            }
            self.loss.accept();
            // ⟨ahead − next, next − latest⟩: the step opposes the momentum.
            let is_uphill = with_ahead - (own * square - momentum * overlap) - next_square
                + with_latest
                > -floor * f64::from(self.age > 30.0);
            let is_falling = self.present_weight > self.weight;
            self.age = if is_uphill && momentum > 0.0 { 0.0 } else { self.age + 1.0 };
            self.before = std::mem::replace(&mut self.latest, next);
            self.products = [next_square, with_latest, square];
            self.present_weight = (0.8 * self.present_weight).max(self.weight);
            let share = if is_falling { f64::INFINITY } else { moved.sqrt() / level };
            return Ok((
                StepReport::new(moved.sqrt())
                    .with_error(error)
                    .with_scale(level.max(ahead_square.abs().sqrt())),
                if moved <= floor && !is_falling { 0.0 } else { share },
            ));
        }
    }

    fn relaxation(&self) -> (f64, f64) {
        (crate::methods::NO_OVERRELAXATION, 1.0)
    }

    fn check(&mut self, margin: f64) -> Result<Check> {
        self.loss.check(&self.latest, margin)
    }

    fn allow(&mut self, share: f64) {
        // The objective is at least its nuclear term, and that at least this.
        let each = share * self.weight * self.products[0].sqrt() / (self.latest.rank() + 1) as f64;

        self.thresholder.relief = Relief {
            share: (0.1 * each.sqrt() / self.weight).min(0.02),
            allowance: each / self.weight,
        };
    }

    fn widen(&mut self) {
        self.thresholder.widen();
    }
}
