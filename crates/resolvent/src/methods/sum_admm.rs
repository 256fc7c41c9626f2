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
use super::sweep::Squares;
use super::{Method, OVERRELAXATION, REFLECTION_GAIN, checked_start};
use crate::engine::{Iteration, Operator, Relaxed};
use crate::error::{Result, require_positive};
use crate::functions::Function;
use crate::linear::{Form, KeptSystem, Linear, Measure, NormalSystem, Way};
use crate::numeric::Real;
use crate::numeric::blocks::BLOCK;
use crate::numeric::parallel::map_tasks;
use crate::numeric::scalar::normal_or_one;
use crate::numeric::vector::{add, combine, copy, dot, sum, update, vectorized, zeros};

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

#[derive(Clone, PartialEq)]
pub(crate) enum Penalty {
    /// The inverse of the penalty.
    Fixed {
        step: f64,
    },
    Automatic,
    /// Automatic, from one for every term.
    Equilibrated,
    /// One for every term, in units that the caller balances.
    Balanced,
    /// Automatic, from these inverses.
    Resumed {
        steps: Vec<f64>,
    },
    /// From these inverses, and lower by `exp(rate)` in each step.
    Falling {
        steps: Vec<f64>,
        rate: f64,
    },
}

/// A term with a prox and a penalty `ρ = 1 / backward.step` of its own.
struct Split<T> {
    backward: Backward<T>,
    map: Linear<T>,
    norm: f64,
    /// Its part of the state.
    span: std::ops::Range<usize>,
    /// The reflection, and then `A x`. Empty if the map is the identity.
    spare: Vec<T>,
}

/// A term that is folded into the linear system.
struct Quadratic {
    curvature: f64,
    stiffness: f64,
}

pub(crate) struct SumAdmm<T: Real> {
    /// The last is the zero function: a slight proximal term that keeps the system definite.
    splits: Vec<Split<T>>,
    quadratics: Vec<Quadratic>,
    /// The quadratic terms' part of the right side: minus their gradient at zero.
    constant_side: Vec<T>,
    /// It goes back to `kept` at the end.
    system: Option<NormalSystem<T>>,
    kept: KeptSystem,
    penalty: Penalty,
    balance: Balance<T>,
    x: Vec<T>,
    right_side: Vec<T>,
    /// Room for one `Aᵀ` product.
    product: Vec<T>,
}

impl<T: Real> Split<T> {
    /// Takes the prox of the state, and adds `ρ Aᵀ (2z − s)` to `right_side`. Returns the error in the method's norm.
    fn reflect(
        &mut self,
        state: &[T],
        accuracy: f64,
        right_side: &mut [T],
        product: &mut [T],
    ) -> Result<f64> {
        let penalty = self.backward.step.recip();
        let factor = T::of(penalty);
        let is_plain = self.spare.is_empty();
        let target = if is_plain { &mut *right_side } else { &mut self.spare };
        let (error, _) = self.backward.sweep(
            accuracy / penalty.sqrt(),
            [target, &mut []],
            &|tile| tile.input.copy_from_slice(&state[tile.span.clone()]),
            &|tile| {
                let sources = [&*tile.output, tile.input];
                vectorized!(if is_plain {
                    update(tile.others[0], sources, move |total, [z, s]| {
                        total + factor * (z + z - s)
                    });
                } else {
                    update(tile.others[0], sources, |_, [z, s]| z + z - s);
                });
                Squares::default()
            },
        )?;

        if !is_plain {
            self.map.adjoint(&self.spare, product)?;
            add(right_side, penalty, product);
        }
        Ok(error * penalty.sqrt())
    }

    /// `s ← s + λ (A x − z)`.
    fn advance(&mut self, state: &mut [T], x: &[T], relaxation: T) -> Result<Squares> {
        if !self.spare.is_empty() {
            self.map.apply(x, &mut self.spare)?;
        }
        let image = if self.spare.is_empty() { x } else { &self.spare };
        let blocks = state
            .chunks_mut(BLOCK)
            .zip(image.chunks(BLOCK))
            .zip(self.backward.output.chunks(BLOCK));
        Ok(Squares::total(map_tasks(blocks, |((state, image), point)| {
            vectorized!({
                update(state, [image, point], move |s, [image, z]| s + relaxation * (image - z));
                let residual = sum([image, point], |[image, z]| (image - z).wide().powi(2));
                Squares { residual, iterate: sum([state], |[s]| s.wide().powi(2)) }
            })
        })))
    }
}

impl<T: Real> SumAdmm<T> {
    /// Each of `quadratic` has a constant curvature. The others without one of `duals` start at zero.
    pub fn start(
        quadratic: &[(Function<T>, Linear<T>)],
        others: &[(Function<T>, Linear<T>)],
        penalty: Penalty,
        x: &[T],
        duals: &[&[T]],
        kept: &KeptSystem,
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
                hessian_stiffness += own.rough_norm()?;
                hessian = Some(hessian.map_or(Ok(own.clone()), |others| others.plus(&own))?);
            } else if let curvature = function.smoothness()?
                && curvature > 0.0
            {
                quadratics.push(Quadratic {
                    curvature,
                    stiffness: curvature * map.rough_norm()?.powi(2),
                });
                folded.push(map.clone());
            }
        }
        if hessian.is_some() {
            quadratics.push(Quadratic { curvature: 1.0, stiffness: hessian_stiffness });
        }

        let total: f64 = quadratics.iter().map(|term| term.stiffness).sum();
        let stiffness = normal_or_one(FIRST_STIFFNESS * total);
        let proximal_term = (Function::zero(), Linear::identity(x.len()));
        let mut maps: Vec<_> =
            others.iter().chain([&proximal_term]).map(|(_, map)| map.clone()).collect();
        maps.extend(folded);
        let system = match kept.take(&maps, hessian.as_ref())? {
            Some(system) => system,
            None => NormalSystem::with_hessian(maps, hessian, x.len())?,
        };

        let mut splits = Vec::new();
        let mut state = Vec::new();
        for (function, map) in others.iter().chain([&proximal_term]) {
            let start = state.len();
            state.extend(map.times(&x)?);
            let mut backward = Backward::new(function);
            backward.begin(&state[start..])?;
            let norm = normal_or_one(map.rough_norm()?);
            backward.step = match &penalty {
                Penalty::Fixed { step } => require_positive("step size", *step)?,
                Penalty::Resumed { steps } | Penalty::Falling { steps, .. } => {
                    steps.get(splits.len()).copied().unwrap_or(1.0)
                }
                // The penalties of a kept system keep its factor.
                _ if !system.weights().is_empty() => system.weights()[splits.len()].recip(),
                Penalty::Automatic => norm * norm / stiffness,
                Penalty::Equilibrated | Penalty::Balanced => 1.0,
            };
            if let Some(dual) = duals.get(splits.len()) {
                add(&mut state[start..], backward.step, dual);
            }
            let spare = zeros(if matches!(map.form(), Form::Identity) { 0 } else { map.rows() });
            splits.push(Split {
                backward,
                map: map.clone(),
                norm,
                spare,
                span: start..state.len(),
            });
        }

        let mut method = Self {
            splits,
            quadratics,
            constant_side,
            system: Some(system),
            kept: kept.clone(),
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
            let is_firm = matches!(self.penalty, Penalty::Equilibrated | Penalty::Balanced)
                || self.system.as_ref().is_some_and(|system| system.way() == Way::SparseFactor);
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
        self.system.as_mut().expect("it is not dropped").set(&weights, 0.0)
    }

    /// After a change of the penalties, rewrites the state `z + y / ρ` so that its points and duals stay.
    fn keep_pairs(&mut self, state: &mut [T]) -> Result<()> {
        let count = self.terms().len();
        for Split { backward, span, .. } in &mut self.splits[..count] {
            let step = backward.step;
            let state = &mut state[span.clone()];
            if backward.function.planes().is_some()
                || matches!(self.penalty, Penalty::Falling { .. })
            {
                // A cheap prox brings the pair up to date first.
                backward.step = backward.used_step;
                copy(&mut backward.input, state);
                backward.evaluate(0.0)?;
                backward.step = step;
            }
            let ratio = step / backward.used_step;
            combine(state, [1.0 - ratio, ratio], [&backward.output, &backward.input]);
        }
        self.factorize()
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
        if let Penalty::Falling { rate, .. } = self.penalty {
            if index == 0 {
                return Ok(false);
            }
            let count = self.terms().len();
            self.splits[..count].iter_mut().for_each(|split| split.backward.step *= rate.exp());
            return self.keep_pairs(state).map(|()| true);
        }
        if matches!(self.penalty, Penalty::Fixed { .. } | Penalty::Balanced)
            || !self.balance.is_due(index)
        {
            return Ok(false);
        }

        let mut vectors: Vec<_> =
            self.subgradients().into_iter().flat_map(<[_; 2]>::from).collect();
        vectors.push(self.x.clone());
        let Some(moves) = self.balance.look(index, vectors) else { return Ok(false) };
        if !self.adapt_penalties(&moves) {
            return Ok(false);
        }

        self.keep_pairs(state).map(|()| true)
    }

    fn apply(&mut self, state: &[T], image: &mut [T], accuracy: f64) -> Result<f64> {
        copy(image, state);
        Ok(self.relax(image, 1.0, accuracy)?.map_or(0.0, |relaxed| relaxed.error))
    }

    fn relax(
        &mut self,
        state: &mut [T],
        relaxation: f64,
        accuracy: f64,
    ) -> Result<Option<Relaxed>> {
        // Half of the allowed error goes to the proxes, and half to the linear solve.
        let prox_accuracy = accuracy / (2.0 * REFLECTION_GAIN * (self.splits.len() as f64).sqrt());
        let mut error = 0.0_f64;
        copy(&mut self.right_side, &self.constant_side);
        for split in &mut self.splits {
            let own = split.reflect(
                &state[split.span.clone()],
                prox_accuracy,
                &mut self.right_side,
                &mut self.product,
            )?;
            error = error.hypot(REFLECTION_GAIN * own);
        }

        let system = self.system.as_mut().expect("it is not dropped");
        error += system.solve_to(&self.right_side, &mut self.x, accuracy / 2.0, Measure::Energy)?;

        let mut squares = Squares::default();
        for split in &mut self.splits {
            let own = split.advance(&mut state[split.span.clone()], &self.x, T::of(relaxation))?;
            squares = squares.plus(split.backward.step.recip(), own);
        }
        Ok(Some(Relaxed::from_squares(squares.residual, squares.iterate, error)))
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

impl<T: Real> Drop for SumAdmm<T> {
    fn drop(&mut self) {
        let has_factor =
            |system: &NormalSystem<T>| matches!(system.way(), Way::DenseFactor | Way::SparseFactor);
        if let Some(system) = self.system.take().filter(has_factor) {
            self.kept.keep(system);
        }
    }
}

impl<T: Real> Method<T> for SumAdmm<T> {
    fn x(&self) -> &[T] {
        &self.x
    }

    fn write_dual(&self, index: usize, dual: &mut [T]) {
        self.splits[index].backward.write_dual(dual, &mut []);
    }

    fn step_sizes(&self) -> Vec<f64> {
        self.terms().iter().map(|split| split.backward.step).collect()
    }

    fn subgradients(&self) -> Vec<(Vec<T>, Vec<T>)> {
        self.terms().iter().map(|split| split.backward.subgradient()).collect()
    }
}
