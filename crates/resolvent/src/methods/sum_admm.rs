//! ADMM for `minimize Σ fⱼ(Aⱼ x)`, in Douglas–Rachford form with a penalty for each term:
//!
//! ```text
//! zⱼ = prox_(fⱼ/ρⱼ) (sⱼ)
//! x  = argmin  quadratic terms + Σ ρⱼ/2 ‖Aⱼ x − (2zⱼ − sⱼ)‖²
//! sⱼ ← sⱼ + Aⱼ x − zⱼ
//! ```
//!
//! It converges for all penalties. The linear solve makes it immune to the maps' conditioning.

use super::backward::Backward;
use super::balance::{Balance, nudge};
use super::{Method, checked_start};
use crate::engine::{Iteration, Operator};
use crate::error::{Result, require_positive};
use crate::functions::Function;
use crate::linear::{Linear, NormalSystem};
use crate::numeric::Real;
use crate::numeric::vector::{add, combine, dot, update, vectorized, zeros};

struct Split<T> {
    backward: Backward<T>,
    map: Linear<T>,
    norm: f64,
    span: std::ops::Range<usize>,
}

pub(crate) struct SumAdmm<T> {
    /// The last is the zero function, with a slight penalty that keeps the system definite.
    splits: Vec<Split<T>>,
    /// The curvature of each quadratic term, and its share of the system's norm.
    folded: Vec<(f64, f64)>,
    /// Minus the quadratic terms' gradient at zero.
    pull: Vec<T>,
    system: NormalSystem<T>,
    adapts: bool,
    balance: Balance<T>,
    x: Vec<T>,
    spare: [Vec<T>; 2],
}

impl<T: Real> SumAdmm<T> {
    /// Each of `quadratic` has a constant curvature. `step` is the inverse of a fixed penalty.
    pub fn start(
        quadratic: &[(Function<T>, Linear<T>)],
        others: &[(Function<T>, Linear<T>)],
        step: Option<f64>,
        x: &[T],
    ) -> Result<Iteration<T, Self>> {
        let (x, [mut pull, mut part]) = (checked_start(x)?, [0; 2].map(|_| zeros(x.len())));
        let mut folded = Vec::new();
        for (function, map) in quadratic {
            let mut slope = zeros(map.rows());
            function.gradient(&zeros(map.rows()), &mut slope)?;
            map.adjoint(&slope, &mut part)?;
            add(&mut pull, -1.0, &part);
            let curvature = function.smoothness()?;
            folded.push((curvature, curvature * map.safe_norm()?.powi(2)));
        }
        let stiffness = Some(0.1 * folded.iter().map(|(_, share)| share).sum::<f64>())
            .filter(|&share| share > 0.0)
            .unwrap_or(1.0);
        let (mut splits, mut state) = (Vec::new(), Vec::new());
        for (function, map) in others.iter().chain([&(Function::zero(), Linear::identity(x.len()))])
        {
            let (mut backward, start) = (Backward::new(function), state.len());
            state.extend(map.times(&x)?);
            backward.begin(&state[start..])?;
            let norm = Some(map.safe_norm()?).filter(|&norm| norm > 0.0).unwrap_or(1.0);
            backward.step = step
                .map_or(Ok(norm * norm / stiffness), |step| require_positive("step size", step))?;
            splits.push(Split { backward, map: map.clone(), norm, span: start..state.len() });
        }
        let maps = splits
            .iter()
            .map(|split| &split.map)
            .chain(quadratic.iter().map(|(_, map)| map))
            .cloned()
            .collect();
        let system = NormalSystem::new(maps, x.len())?;
        let mut method = Self {
            splits,
            folded,
            pull,
            system,
            adapts: step.is_none(),
            balance: Balance::default(),
            spare: [part, zeros(x.len())],
            x,
        };
        method.factorize()?;
        Ok(Iteration::new(method, state))
    }

    fn terms(&self) -> &[Split<T>] {
        &self.splits[..self.splits.len() - 1]
    }

    fn factorize(&mut self) -> Result<()> {
        let shares = self.terms().iter().map(|split| split.norm * split.norm / split.backward.step);
        let total = Some(shares.chain(self.folded.iter().map(|&(_, share)| share)).sum::<f64>())
            .filter(|&total| total > 0.0)
            .unwrap_or(1.0);
        if let Some(last) = self.splits.last_mut() {
            last.backward.step = (T::PRECISION.epsilon().powf(0.85) * total).recip();
        }
        let weights: Vec<_> = self
            .splits
            .iter()
            .map(|split| split.backward.step.recip())
            .chain(self.folded.iter().map(|&(curvature, _)| curvature))
            .collect();
        self.system.set(&weights, 0.0)
    }
}

impl<T: Real> Operator<T> for SumAdmm<T> {
    fn prepare(&mut self, index: usize, state: &mut [T], _: bool) -> Result<bool> {
        if !self.adapts || !self.balance.is_due(index) {
            return Ok(false);
        }
        let pairs = self.subgradients();
        let vectors =
            pairs.iter().cloned().flat_map(<[_; 2]>::from).chain([self.x.clone()]).collect();
        let Some(moves) = self.balance.look(index, vectors) else { return Ok(false) };
        // A term that pins its point is still far from rigid, and one that rests keeps some hold.
        let share = |(split, own): (&Split<T>, &[f64])| {
            split.norm * split.norm * own[1]
                / own[0].max(1e-2 * split.norm * moves[moves.len() - 1])
        };
        let shares: Vec<_> = self.terms().iter().zip(moves.chunks(2)).map(share).collect();
        let least =
            1e-4 * shares.iter().copied().filter(|share| share.is_finite()).fold(0.0, f64::max);
        let mut has_changed = false;
        for (split, share) in
            self.splits.iter_mut().zip(shares).filter(|(_, share)| !share.is_nan())
        {
            has_changed |=
                nudge(&mut split.backward.step, split.norm * split.norm / share.max(least));
        }
        if has_changed {
            for (split, (point, dual)) in self.splits.iter().zip(pairs) {
                combine(
                    &mut state[split.span.clone()],
                    [1.0, split.backward.step],
                    [&point, &dual],
                );
            }
            self.factorize()?;
        }
        Ok(has_changed)
    }

    fn apply(&mut self, state: &[T], image: &mut [T], accuracy: f64) -> Result<f64> {
        let ([part, source], share) =
            (&mut self.spare, accuracy / (6.0 * (self.splits.len() as f64).sqrt()));
        source.copy_from_slice(&self.pull);
        let (mut error, mut floor) = (0.0_f64, 0.0);
        for Split { backward, map, span, .. } in &mut self.splits {
            let (target, root) = (&mut image[span.clone()], backward.step.sqrt());
            backward.input.copy_from_slice(&state[span.clone()]);
            error = error.hypot(3.0 * backward.evaluate(share * root)? / root);
            combine(target, [2.0, -1.0], [&backward.output, &backward.input]);
            map.adjoint(target, part)?;
            add(source, backward.step.recip(), part);
            floor += map.normal().scalar().unwrap_or(0.0) / backward.step;
        }
        error +=
            self.system.solve(source, &mut self.x, 0.5 * accuracy * floor.sqrt())? / floor.sqrt();
        for Split { backward, map, span, .. } in &self.splits {
            let next = &mut image[span.clone()];
            map.apply(&self.x, next)?;
            vectorized!(update(next, [&backward.input, &backward.output], |mapped, [s, z]| mapped
                + (s - z)));
        }
        Ok(error)
    }

    fn averagedness(&self) -> f64 {
        0.5
    }

    fn default_relaxation(&self) -> f64 {
        1.6
    }

    fn inner_product(&self, a: &[T], b: &[T]) -> f64 {
        self.splits
            .iter()
            .map(|split| dot(&a[split.span.clone()], &b[split.span.clone()]) / split.backward.step)
            .sum()
    }
}

impl<T: Real> Method<T> for SumAdmm<T> {
    fn x(&self) -> &[T] {
        &self.x
    }

    fn subgradients(&self) -> Vec<(Vec<T>, Vec<T>)> {
        self.terms().iter().map(|split| split.backward.subgradient()).collect()
    }
}
