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
use super::{Method, OVERRELAXATION, REFLECTION_GAIN, checked_start};
use crate::engine::{Iteration, Operator};
use crate::error::{Result, require_positive};
use crate::functions::Function;
use crate::linear::{Linear, NormalSystem, Way};
use crate::numeric::Real;
use crate::numeric::scalar::normal_or_one;
use crate::numeric::vector::{add, combine, dot, update, vectorized, zeros};

// A term's stiffness is `ρ ‖A‖²`, its weight in the linear system. Each aims at the ratio of how far
// its dual and its point have moved lately, which balances the two residuals.
/// At first, each has this share of the quadratic terms' stiffness.
const FIRST_STIFFNESS: f64 = 0.1;
/// A point counts as having moved at least this share of `‖A‖ ‖Δx‖`, so that a term that holds its
/// point still does not become rigid.
const LEAST_POINT_MOVE: f64 = 1e-2;
/// A term whose dual rests keeps this share of the greatest stiffness.
const LEAST_STIFFNESS: f64 = 1e-4;
/// The proximal term's stiffness is the total times the machine epsilon to this power.
const PROXIMAL_POWER: f64 = 0.85;
/// In equilibrated units it can be this share, which a sparse factor needs and which damps the drift of
/// rounding in directions that no term sees.
const FIRM_PROXIMAL: f64 = 1e-9;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Penalty {
    /// The inverse of the penalty.
    Fixed {
        step: f64,
    },
    Automatic,
    /// Automatic, from one for every term.
    Equilibrated,
}

/// A term with a prox and a penalty `ρ = 1 / backward.step` of its own.
struct Split<T> {
    backward: Backward<T>,
    map: Linear<T>,
    norm: f64,
    /// Its part of the state.
    span: std::ops::Range<usize>,
}

/// A term that is folded into the linear system.
struct Quadratic {
    curvature: f64,
    stiffness: f64,
}

pub(crate) struct SumAdmm<T> {
    /// The last is the zero function: a slight proximal term that keeps the system definite.
    splits: Vec<Split<T>>,
    quadratics: Vec<Quadratic>,
    /// The quadratic terms' part of the right side: minus their gradient at zero.
    constant_side: Vec<T>,
    system: NormalSystem<T>,
    penalty: Penalty,
    balance: Balance<T>,
    x: Vec<T>,
    right_side: Vec<T>,
    /// Room for one `Aᵀ` product.
    product: Vec<T>,
}

impl<T: Real> SumAdmm<T> {
    /// Each of `quadratic` has a constant curvature. The others without one of `duals` start at zero.
    pub fn start(
        quadratic: &[(Function<T>, Linear<T>)],
        others: &[(Function<T>, Linear<T>)],
        penalty: Penalty,
        x: &[T],
        duals: &[&[T]],
    ) -> Result<Iteration<T, Self>> {
        let x = checked_start(x)?;
        let mut constant_side = zeros(x.len());
        let mut product = zeros(x.len());
        let mut quadratics = Vec::new();
        let mut folded = Vec::new();
        let mut hessian: Option<Linear<T>> = None;
        let mut hessian_stiffness = 0.0;
        for (function, map) in quadratic {
            let mut gradient = zeros(map.rows());
            function.gradient(&zeros(map.rows()), &mut gradient)?;
            map.adjoint(&gradient, &mut product)?;
            add(&mut constant_side, -1.0, &product);

            if let Some(own) = function.hessian() {
                let own = map.transpose().compose(&own)?.compose(map)?;
                hessian_stiffness += own.safe_norm()?;
                hessian = Some(hessian.map_or(Ok(own.clone()), |others| others.plus(&own))?);
            } else if let curvature = function.smoothness()?
                && curvature > 0.0
            {
                quadratics
                    .push(Quadratic { curvature, stiffness: curvature * map.safe_norm()?.powi(2) });
                folded.push(map.clone());
            }
        }
        if hessian.is_some() {
            quadratics.push(Quadratic { curvature: 1.0, stiffness: hessian_stiffness });
        }

        let total: f64 = quadratics.iter().map(|term| term.stiffness).sum();
        let stiffness = normal_or_one(FIRST_STIFFNESS * total);
        let proximal_term = (Function::zero(), Linear::identity(x.len()));
        let mut splits = Vec::new();
        let mut state = Vec::new();
        for (function, map) in others.iter().chain([&proximal_term]) {
            let start = state.len();
            state.extend(map.times(&x)?);
            let mut backward = Backward::new(function);
            backward.begin(&state[start..])?;
            let norm = normal_or_one(map.safe_norm()?);
            backward.step = match penalty {
                Penalty::Fixed { step } => require_positive("step size", step)?,
                Penalty::Automatic => norm * norm / stiffness,
                Penalty::Equilibrated => 1.0,
            };
            if let Some(dual) = duals.get(splits.len()) {
                add(&mut state[start..], backward.step, dual);
            }
            splits.push(Split { backward, map: map.clone(), norm, span: start..state.len() });
        }

        let mut maps: Vec<_> = splits.iter().map(|split| split.map.clone()).collect();
        maps.extend(folded);
        let mut method = Self {
            splits,
            quadratics,
            constant_side,
            system: NormalSystem::with_hessian(maps, hessian, x.len())?,
            penalty,
            balance: Balance::default(),
            right_side: zeros(x.len()),
            product,
            x,
        };
        method.factorize()?;
        Ok(Iteration::new(method, state))
    }

    fn terms(&self) -> &[Split<T>] {
        &self.splits[..self.splits.len() - 1]
    }

    fn factorize(&mut self) -> Result<()> {
        let of_splits =
            self.terms().iter().map(|split| split.norm * split.norm / split.backward.step);
        let of_quadratics = self.quadratics.iter().map(|term| term.stiffness);
        let total = normal_or_one(of_splits.chain(of_quadratics).sum());
        if let Some(proximal_term) = self.splits.last_mut() {
            let is_firm =
                self.penalty == Penalty::Equilibrated || self.system.way() == Way::SparseFactor;
            let stiffness = total
                * T::PRECISION.epsilon().powf(PROXIMAL_POWER).max(if is_firm {
                    FIRM_PROXIMAL
                } else {
                    0.0
                });
            proximal_term.backward.step = stiffness.recip();
        }

        let mut weights: Vec<_> =
            self.splits.iter().map(|split| split.backward.step.recip()).collect();
        weights.extend(self.quadratics.iter().map(|term| term.curvature));
        self.system.set(&weights, 0.0)
    }

    /// Moves each penalty towards its aim, and says whether any moved. `moves` holds the distances
    /// for each term's point and dual, and last for `x`.
    fn adapt_penalties(&mut self, moves: &[f64]) -> bool {
        let x_move = moves[moves.len() - 1];
        let mut aims = Vec::new();
        for (split, &[point_move, dual_move]) in self.terms().iter().zip(moves.as_chunks().0) {
            let point_move = point_move.max(LEAST_POINT_MOVE * split.norm * x_move);
            aims.push(split.norm * split.norm * dual_move / point_move);
        }
        let greatest = aims.iter().copied().filter(|aim| aim.is_finite()).fold(0.0, f64::max);

        let mut has_changed = false;
        for (split, aim) in self.splits.iter_mut().zip(aims) {
            if !aim.is_nan() {
                let stiffness = aim.max(LEAST_STIFFNESS * greatest);
                has_changed |= nudge(&mut split.backward.step, split.norm * split.norm / stiffness);
            }
        }
        has_changed
    }
}

impl<T: Real> Operator<T> for SumAdmm<T> {
    fn prepare(&mut self, index: usize, state: &mut [T], _: bool) -> Result<bool> {
        if matches!(self.penalty, Penalty::Fixed { .. }) || !self.balance.is_due(index) {
            return Ok(false);
        }
        let pairs = self.subgradients();
        let mut vectors: Vec<_> = pairs.iter().cloned().flat_map(<[_; 2]>::from).collect();
        vectors.push(self.x.clone());
        let Some(moves) = self.balance.look(index, vectors) else { return Ok(false) };
        if !self.adapt_penalties(&moves) {
            return Ok(false);
        }

        // The state `z + y / ρ` is rewritten so that the points and the duals stay as they are.
        for (split, (point, dual)) in self.splits.iter().zip(pairs) {
            combine(&mut state[split.span.clone()], [1.0, split.backward.step], [&point, &dual]);
        }
        self.factorize()?;
        Ok(true)
    }

    fn apply(&mut self, state: &[T], image: &mut [T], accuracy: f64) -> Result<f64> {
        // Half of the allowed error goes to the proxes, and half to the linear solve.
        let prox_accuracy = accuracy / (2.0 * REFLECTION_GAIN * (self.splits.len() as f64).sqrt());
        let mut error = 0.0_f64;
        let mut least_eigenvalue = 0.0;

        self.right_side.copy_from_slice(&self.constant_side);
        for Split { backward, map, span, .. } in &mut self.splits {
            let root_step = backward.step.sqrt();
            backward.input.copy_from_slice(&state[span.clone()]);
            let prox_error = backward.evaluate(prox_accuracy * root_step)?;
            error = error.hypot(REFLECTION_GAIN * prox_error / root_step);

            let reflected = &mut image[span.clone()];
            combine(reflected, [2.0, -1.0], [&backward.output, &backward.input]);
            map.adjoint(reflected, &mut self.product)?;
            add(&mut self.right_side, backward.step.recip(), &self.product);
            least_eigenvalue += map.normal().scalar().unwrap_or(0.0) / backward.step;
        }

        let root = least_eigenvalue.sqrt();
        error += self.system.solve(&self.right_side, &mut self.x, 0.5 * accuracy * root)? / root;

        for Split { backward, map, span, .. } in &self.splits {
            let next = &mut image[span.clone()];
            map.apply(&self.x, next)?;
            let state_and_prox = [&backward.input[..], &backward.output];
            vectorized!(update(next, state_and_prox, |mapped, [s, z]| mapped + (s - z)));
        }
        Ok(error)
    }

    fn averagedness(&self) -> f64 {
        0.5
    }

    fn default_relaxation(&self) -> f64 {
        OVERRELAXATION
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
