//! Generalized forward–backward splitting, and consensus.

use super::backward::{Backward, Forward};
use super::balance::{Balance, nudge};
use super::sweep::Squares;
use super::{Method, StepSize, averagedness_after_forward, checked_start, require};
use crate::engine::{Criterion, Iteration, Operator, Relaxed, Team};
use crate::error::{Result, require_length, require_positive};
use crate::functions::Monotone;
use crate::numeric::Real;
use crate::numeric::parallel::LazyPool;
use crate::numeric::vector::{add, blend, combine, copy, dot, sum, update, vectorized, zeros};

/// The default relaxation, as a share of its limit. Near the limit is fastest (their §7.4).
const RELAXATION_SHARE: f64 = 0.9;

/// Solves `0 ∈ B x + Σ Aᵢ x`, with one `zᵢ` and one weight `ωᵢ` for each term:
///
/// ```text
/// x = Σ ωᵢ zᵢ,   uᵢ = J_(γ/ωᵢ)Aᵢ (2x − zᵢ − γ B x),   zᵢ ← zᵢ + uᵢ − x
/// ```
///
/// It converges if `γ L < 2`. The default step is `1 / L`, and the resolvents run in parallel. Its
/// [criteria](crate::engine::Criterion) are those of Propositions 5.5 and 5.6 in Liang, Fadili and
/// Peyré, §5.1.
pub fn generalized_forward_backward<T: Real>(
    smooth: impl Into<Monotone<T>>,
    terms: impl IntoIterator<Item = impl Into<Monotone<T>>>,
) -> GeneralizedForwardBackward<T> {
    GeneralizedForwardBackward { forward: Forward::new(Some(smooth.into())), ..consensus(terms) }
}

/// Minimizes `Σ fᵢ(x)` with the blocks solved in parallel (Ren §3.1). It is
/// [`generalized_forward_backward`] without `B`, and also ADMM on copies of `x` that must agree. It
/// converges for every γ, and the default balances the primal and the dual progress.
pub fn consensus<T: Real>(
    blocks: impl IntoIterator<Item = impl Into<Monotone<T>>>,
) -> GeneralizedForwardBackward<T> {
    let backward: Vec<_> = blocks.into_iter().map(Backward::new).collect();
    GeneralizedForwardBackward {
        forward: Forward::new(None),
        weights: vec![1.0; backward.len()],
        backward,
        step: 1.0,
        step_size: None,
        balance: Balance::default(),
        pool: LazyPool::default(),
        team: Team::default(),
        x: Vec::new(),
        averages: (0.0, Default::default()),
    }
}

/// See [`generalized_forward_backward`].
#[must_use]
pub struct GeneralizedForwardBackward<T> {
    forward: Forward<T>,
    backward: Vec<Backward<T>>,
    weights: Vec<f64>,
    step: f64,
    step_size: Option<StepSize>,
    balance: Balance<T>,
    pool: LazyPool,
    team: Team,
    x: Vec<T>,
    /// For the ergodic criterion: a count, and the averages of `x` and of `Σ ωᵢ uᵢ`.
    averages: (f64, [Vec<T>; 2]),
}

impl<T: Real> GeneralizedForwardBackward<T> {
    /// Sets γ.
    pub fn step_size(mut self, step: impl Into<StepSize>) -> Self {
        self.step_size = Some(step.into());
        self
    }

    /// Sets the positive weights, which are scaled to sum to one. The default is equal ones.
    pub fn weights(mut self, weights: &[f64]) -> Self {
        self.weights = weights.to_vec();
        self
    }

    /// Makes the terms those of all processes of `team`. Each gives its own, and the same `B` and
    /// start. A step sums one vector of the length of `x`.
    pub fn across(mut self, team: &Team) -> Self {
        self.team = team.clone();
        self.balance.team = team.clone();
        self
    }

    /// Starts with every `zᵢ` at `x`.
    ///
    /// # Errors
    /// If there is no term, the sizes differ, a weight is not positive or `B` is not cocoercive.
    pub fn start(mut self, x: &[T]) -> Result<Iteration<T, Self>> {
        self.x = checked_start(x)?;
        require_length("the list of weights", self.weights.len(), self.backward.len())?;
        let total: f64 = self
            .weights
            .iter()
            .map(|&weight| require_positive("weight", weight))
            .sum::<Result<_>>()?;
        let total = require_positive("number of terms", self.team.total(total))?;
        self.team.require_same_length("the starting point", x.len())?;
        self.weights.iter_mut().for_each(|weight| *weight /= total);
        self.forward.begin_known(x.len())?;
        self.backward.iter_mut().try_for_each(|backward| backward.begin(x))?;
        self.step = self.forward.natural_step();
        self.averages.1 = [0; 2].map(|_| zeros(x.len()));
        let z = x.repeat(self.backward.len());
        Ok(Iteration::new(self, z))
    }

    fn average<'a>(
        team: &Team,
        weights: &[f64],
        parts: impl Iterator<Item = &'a [T]>,
        average: &mut [T],
    ) {
        for (index, (part, &weight)) in parts.zip(weights).enumerate() {
            if index == 0 { combine(average, [weight], [part]) } else { add(average, weight, part) }
        }
        if weights.is_empty() {
            average.fill(T::zero());
        }
        team.sum_vector(average);
    }
}

impl<T: Real> Operator<T> for GeneralizedForwardBackward<T> {
    fn prepare(&mut self, index: usize, z: &mut [T], checked: bool) -> Result<bool> {
        let before = self.step;
        let mut has_changed = false;
        if let Some(schedule) = &self.step_size {
            has_changed = schedule.update(index, &mut self.step)?;
        } else if self.forward.lipschitz == 0.0 && self.balance.is_due(index) {
            has_changed = self
                .balance
                .ratio(index, self.subgradients(), &self.weights)
                .is_some_and(|ratio| nudge(&mut self.step, ratio));
            // Each `zᵢ − x` is the step times a multiplier, which is to stay.
            Self::average(&self.team, &self.weights, z.chunks(self.x.len()), &mut self.x);
            z.chunks_mut(self.x.len())
                .for_each(|z| blend(z, self.step / before, 1.0 - self.step / before, &self.x));
        }
        let load = self.step * self.forward.lipschitz;
        require(checked, load < 2.0, "generalized forward–backward splitting", "step · L < 2", load)
            .map(|()| has_changed)
    }

    fn apply(&mut self, z: &[T], image: &mut [T], accuracy: f64) -> Result<f64> {
        copy(image, z);
        Ok(self.relax(image, 1.0, accuracy)?.map_or(0.0, |relaxed| relaxed.error))
    }

    fn relax(&mut self, z: &mut [T], relaxation: f64, accuracy: f64) -> Result<Option<Relaxed>> {
        let length = self.x.len();
        Self::average(&self.team, &self.weights, z.chunks(length), &mut self.x);
        let x = &self.x;
        let slope = self.forward.evaluate(x)?;
        let step = self.step;
        let relaxation = T::of(relaxation);

        let blocks = self.backward.iter_mut().zip(&self.weights).zip(z.chunks_mut(length));
        let outcomes = self.pool.map(blocks, |((backward, weight), z)| {
            backward.step = step / weight;
            let step = T::of(step);
            backward.sweep(
                accuracy,
                [z, &mut []],
                &|tile| {
                    let sources =
                        [&x[tile.span.clone()], tile.others[0], &slope[tile.span.clone()]];
                    vectorized!(update(tile.input, sources, move |_, [x, z, slope]| x + x
                        - z
                        - step * slope));
                },
                &|tile| {
                    vectorized!({
                        let sources = [&*tile.output, &x[tile.span.clone()]];
                        update(tile.others[0], sources, move |z, [u, x]| z + relaxation * (u - x));
                        Squares {
                            residual: sum(sources, |[u, x]| (u - x).wide().powi(2)),
                            iterate: sum([tile.others[0]], |[z]| z.wide().powi(2)),
                        }
                    })
                },
            )
        })?;

        let mut squares = Squares::default();
        let mut squared_error = 0.0;
        for ((error, own), &weight) in outcomes.into_iter().zip(&self.weights) {
            squares = squares.plus(weight, own);
            squared_error += weight * error * error;
        }
        let [residual, size, squared_error] =
            self.team.totals([squares.residual, squares.iterate, squared_error]);
        Ok(Some(Relaxed::from_squares(residual, size, squared_error.sqrt())))
    }

    fn averagedness(&self) -> f64 {
        averagedness_after_forward(self.step * self.forward.lipschitz)
    }

    fn default_relaxation(&self) -> f64 {
        // Hand-picked steps get the textbook method.
        if self.step_size.is_none() && self.forward.lipschitz > 0.0 {
            RELAXATION_SHARE / self.averagedness()
        } else {
            1.0
        }
    }

    fn inner_product(&self, a: &[T], b: &[T]) -> f64 {
        let parts = a.chunks(self.x.len()).zip(b.chunks(self.x.len())).zip(&self.weights);
        self.team.total(parts.map(|((a, b), weight)| weight * dot(a, b)).sum())
    }

    fn team(&self) -> Team {
        self.team.clone()
    }

    fn criterion(&mut self, _: &[T]) -> Result<Option<Criterion>> {
        let mut mean = zeros(self.x.len());
        Self::average(
            &self.team,
            &self.weights,
            self.backward.iter().map(|backward| &backward.output[..]),
            &mut mean,
        );
        let (count, averages) = &mut self.averages;
        *count += 1.0;
        averages.iter_mut().zip([&self.x, &mean]).for_each(|(average, latest)| {
            blend(average, 1.0 - count.recip(), count.recip(), latest)
        });
        let ergodic = self.forward.stationarity(self.step, &averages[0], &averages[1])?;
        Ok(Some(Criterion::new(
            self.forward.stationarity(self.step, &self.x, &mean)?,
            Some(ergodic),
        )))
    }
}

impl<T: Real> Method<T> for GeneralizedForwardBackward<T> {
    fn x(&self) -> &[T] {
        &self.x
    }

    fn write_dual(&self, index: usize, dual: &mut [T]) {
        self.backward[index].write_dual(dual, &mut []);
    }

    fn subgradients(&self) -> Vec<(Vec<T>, Vec<T>)> {
        self.backward.iter().map(Backward::subgradient).collect()
    }
}
