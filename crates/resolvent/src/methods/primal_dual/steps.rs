//! The choice of the steps, and their condition.

use super::{PrimalDual, Term};
use crate::error::{Result, require_length, require_positive};
use crate::functions::Metric;
use crate::methods::backward::Backward;
use crate::methods::balance::nudge;
use crate::methods::{Method, SAFETY, SLACK, require};
use crate::numeric::Real;
use crate::numeric::scalar::normal_or_one;

/// With parallel sums, `τ Σ σ ‖L‖²` is this, which leaves half of the condition to the forward steps.
const PARALLEL_COUPLING: f64 = 0.25;
/// What is left for the dual steps if a hand-picked primal one breaks the condition by itself.
const LEAST_ROOM: f64 = 0.01;
/// A dual that rests keeps this share of the mean load, so that it can start to move again.
const LEAST_LOAD: f64 = 0.02;

impl<T: Real> Term<T> {
    pub(super) fn sigma(&self) -> f64 {
        self.backward.step.recip()
    }

    /// The Lipschitz constant of `D⁻¹` in the dual's metric.
    fn lipschitz(&self) -> f64 {
        self.parallel.lipschitz / self.dual_metric.as_ref().map_or(1.0, |metric| metric.range().0)
    }
}

impl<T: Real> PrimalDual<T> {
    pub(super) fn choose_steps(&mut self) -> Result<()> {
        if self.preconditions {
            self.precondition()?;
        }
        for term in &mut self.terms {
            term.dual_metric = term.backward.metric.as_ref().map(Metric::inverse);
            let mut map =
                self.primal.metric.as_ref().map_or(Ok(term.map.clone()), |metric| {
                    term.map.compose(metric.inverse_root())
                })?;
            if let Some(metric) = &term.dual_metric {
                map = metric.inverse_root().compose(&map)?;
            }
            // The sums bound the norm by one, which is often sharper than an estimate's margin.
            term.norm = map.safe_norm()?.min(if self.preconditions { 1.0 } else { f64::INFINITY });
            term.backward.step = normal_or_one(term.norm);
        }

        if let Some(steps) = self.given_steps.1.clone() {
            require_length(
                "the list of dual steps",
                steps.len(),
                if steps.len() == 1 { 1 } else { self.terms.len() },
            )?;
            for (term, &step) in self.terms.iter_mut().zip(steps.iter().cycle()) {
                term.backward.step = require_positive("dual step", step)?.recip();
            }
        }
        self.primal.step = match self.given_steps {
            (Some(step), _) => require_positive("primal step", step)?,
            (None, _) => self.longest_primal_step(),
        };

        if let (Some(step), None) = self.given_steps {
            let room = if self.has_parallel_sums() {
                PARALLEL_COUPLING
            } else {
                SAFETY * (1.0 - 0.5 * step * self.lipschitz()).max(LEAST_ROOM)
            };
            let excess = (self.coupling() / room).max(f64::MIN_POSITIVE);
            self.terms.iter_mut().for_each(|term| {
                term.backward.step = (term.backward.step * excess).max(2.0 * term.lipschitz())
            });
        }
        Ok(())
    }

    fn precondition(&mut self) -> Result<()> {
        let metric = |backward: &Backward<T>, sums: &[f64], power: i32| {
            let greatest = normal_or_one(sums.iter().copied().fold(0.0, f64::max));
            let is_own = |sum: f64| backward.function.properties().is_separable && sum > 0.0;
            Metric::diagonal(
                &sums
                    .iter()
                    .map(|&sum| T::of(if is_own(sum) { sum } else { greatest }.powi(power)))
                    .collect::<Vec<_>>(),
            )
        };
        let mut columns = vec![0.0; self.primal.input.len()];
        for term in &mut self.terms {
            let [rows, own] = term.map.preconditioning_sums()?;
            crate::numeric::vector::add(&mut columns, 1.0, &own);
            term.backward.metric = Some(metric(&term.backward, &rows, -1)?);
        }
        self.primal.metric = Some(metric(&self.primal, &columns, 1)?);
        Ok(())
    }

    fn has_parallel_sums(&self) -> bool {
        self.terms.iter().any(|term| term.parallel.lipschitz > 0.0)
    }

    /// The Lipschitz constant of `B` in the primal metric.
    fn lipschitz(&self) -> f64 {
        self.forward.lipschitz / self.primal.metric.as_ref().map_or(1.0, |metric| metric.range().0)
    }

    fn dual_load(&self) -> f64 {
        self.terms.iter().map(|term| term.sigma() * term.norm * term.norm).sum()
    }

    /// `τ Σ σᵢ ‖Lᵢ‖²`.
    pub(super) fn coupling(&self) -> f64 {
        self.given_steps.0.unwrap_or(self.primal.step) * self.dual_load()
    }

    fn longest_primal_step(&mut self) -> f64 {
        if self.given_steps.1.is_none() {
            self.terms.iter_mut().for_each(|term| {
                term.backward.step = term.backward.step.max(2.0 * term.lipschitz())
            });
        }
        let share = if self.has_parallel_sums() { PARALLEL_COUPLING } else { SAFETY };
        normal_or_one(share / (self.lipschitz() + self.dual_load()))
    }

    /// The forward steps' `γL` in the method's own metric.
    pub(super) fn forward_load(&self) -> f64 {
        match self.greatest_forward_step() {
            0.0 => 0.0,
            load if self.has_parallel_sums() => load / (1.0 - self.coupling().sqrt()),
            load => load / (1.0 - self.coupling()),
        }
    }

    fn greatest_forward_step(&self) -> f64 {
        self.terms
            .iter()
            .map(|term| term.sigma() * term.lipschitz())
            .fold(self.primal.step * self.lipschitz(), f64::max)
    }

    pub(super) fn check(&self, checked: bool) -> Result<()> {
        let coupling = self.coupling();
        let load = self.greatest_forward_step();
        let (value, condition) = match load {
            0.0 => {
                return require(
                    checked,
                    coupling <= SLACK,
                    "the primal–dual method",
                    "τ · Σ σ ‖L‖² ≤ 1",
                    coupling,
                );
            }
            _ if self.has_parallel_sums() => (
                coupling.sqrt() + 0.5 * load,
                "√(τ · Σ σ ‖L‖²) + max(τ · Lip(B), σ · Lip(D⁻¹)) / 2 < 1",
            ),
            _ => (coupling + 0.5 * load, "τ · (Σ σ ‖L‖² + Lip(B) / 2) < 1"),
        };
        require(checked, value < 1.0, "the Condat–Vũ method", condition, value)
    }

    /// Gives each dual a step in proportion to how far it has moved. Says whether any changed.
    pub(super) fn rebalance(&mut self, index: usize) -> Result<bool> {
        if self.given_steps != (None, None) || !self.balance.is_due(index) {
            return Ok(false);
        }
        let rooted = |metric: Option<&Metric<T>>, vector: Vec<T>| {
            metric
                .map_or(Ok(vector.clone()), |metric| metric.inverse().inverse_root().times(&vector))
        };
        let mut vectors = vec![rooted(self.primal.metric.as_ref(), self.x().to_vec())?];
        for term in &self.terms {
            vectors.push(rooted(term.dual_metric.as_ref(), term.backward.subgradient().1)?);
        }
        let Some(moves) = self.balance.look(index, vectors) else { return Ok(false) };

        let loads: Vec<_> = self
            .terms
            .iter()
            .zip(&moves[1..])
            .map(|(term, moved)| term.norm * moved / moves[0])
            .collect();
        let least = LEAST_LOAD * loads.iter().fold(self.lipschitz(), |total, load| total + load)
            / loads.len() as f64;
        let mut has_changed = false;
        for (term, load) in self.terms.iter_mut().zip(loads) {
            has_changed |= nudge(&mut term.backward.step, term.norm * term.norm / load.max(least));
        }
        self.primal.step = self.longest_primal_step();
        Ok(has_changed)
    }
}
