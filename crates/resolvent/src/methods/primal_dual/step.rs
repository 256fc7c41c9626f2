//! One step of the Condat–Vũ method.

use super::{CANCELLATION_UNITS, PrimalDual, Term};
use crate::engine::{Criterion, Operator, Relaxed};
use crate::error::Result;
use crate::methods::{Method, averagedness_after_forward};
use crate::methods::{OVERRELAXATION, REFLECTION_GAIN};
use crate::numeric::Real;
use crate::numeric::vector::{add, combine, dot};

type Pair<'a, T> = (&'a [T], &'a [T]);

impl<T: Real> Term<T> {
    /// Steps from `dual` at the image `spare`. The error is in the dual's part of the method's norm.
    fn ascend(&mut self, dual: &[T], next: &mut [T], accuracy: f64) -> Result<f64> {
        if self.parallel.function.is_some() {
            add(&mut self.spare, -1.0, self.parallel.evaluate(dual)?);
        }
        let root = self.sigma().sqrt();
        let error = self.backward.evaluate_from(&self.spare, 1.0, dual, accuracy / root)?;
        self.backward.write_dual(next, &mut self.spare);
        Ok(root * error)
    }
}

impl<T: Real> PrimalDual<T> {
    /// `x`, then each term's dual and image.
    pub(super) fn parts<'a>(&self, z: &'a [T]) -> (&'a [T], Vec<Pair<'a, T>>) {
        let (x, mut rest) = z.split_at(self.primal.input.len());
        let part = |term: &Term<T>| {
            rest.split_off(..2 * term.spare.len()).unwrap_or_default().split_at(term.spare.len())
        };
        (x, self.terms.iter().map(part).collect())
    }
}

impl<T: Real> Operator<T> for PrimalDual<T> {
    fn prepare(&mut self, index: usize, _: &mut [T], checked: bool) -> Result<bool> {
        let has_changed = self.rebalance(index)?;
        if has_changed {
            self.averages = Default::default();
        }
        self.check(checked).map(|()| has_changed)
    }

    fn apply(&mut self, z: &[T], image: &mut [T], accuracy: f64) -> Result<f64> {
        let (x, parts) = self.parts(z);
        let root = self.primal.step.sqrt();
        let (next_x, mut rest) = image.split_at_mut(x.len());
        let mut next: Vec<_> = parts
            .iter()
            .map(|(dual, _)| {
                rest.split_off_mut(..2 * dual.len()).unwrap_or_default().split_at_mut(dual.len())
            })
            .collect();

        let share = accuracy / (2.0 * REFLECTION_GAIN * (parts.len() as f64).sqrt());
        let mut dual_error = 0.0_f64;
        let [slope, part] = &mut self.spare;
        slope.copy_from_slice(self.forward.evaluate(x)?);
        for ((term, &(dual, mapped)), (next_dual, _)) in
            self.terms.iter_mut().zip(&parts).zip(&mut next)
        {
            if self.is_dual_first {
                term.spare.copy_from_slice(mapped);
                dual_error = dual_error.hypot(term.ascend(dual, next_dual, share)?);
                combine(&mut term.spare, [2.0, -1.0], [next_dual, dual]);
            }
            term.map.adjoint(if self.is_dual_first { &term.spare } else { dual }, part)?;
            add(slope, 1.0, part);
        }

        let primal_error =
            self.primal.evaluate_from(x, -1.0, slope, accuracy * root / (2.0 * REFLECTION_GAIN))?
                / root;
        next_x.copy_from_slice(&self.primal.output);

        for ((term, &(dual, mapped)), (next_dual, next_mapped)) in
            self.terms.iter_mut().zip(&parts).zip(next)
        {
            term.map.apply(next_x, next_mapped)?;
            if !self.is_dual_first {
                combine(&mut term.spare, [2.0, -1.0], [next_mapped, mapped]);
                dual_error = dual_error.hypot(term.ascend(dual, next_dual, share)?);
            }
        }
        Ok(REFLECTION_GAIN * (primal_error + dual_error))
    }

    fn relax(&mut self, z: &mut [T], relaxation: f64, accuracy: f64) -> Result<Option<Relaxed>> {
        if self.can_fuse() { self.fused_step(z, relaxation, accuracy).map(Some) } else { Ok(None) }
    }

    fn averagedness(&self) -> f64 {
        averagedness_after_forward(self.forward_load())
    }

    fn default_relaxation(&self) -> f64 {
        // Hand-picked steps get the textbook method.
        if self.given_steps == (None, None) && self.forward_load() == 0.0 {
            OVERRELAXATION
        } else {
            1.0
        }
    }

    fn inner_product(&self, a: &[T], b: &[T]) -> f64 {
        let (x, own) = self.parts(a);
        let (other_x, others) = self.parts(b);
        // Outside the condition the full form is no norm, and could vanish far from a solution.
        let sign = if self.coupling() > crate::methods::SLACK {
            0.0
        } else if self.is_dual_first {
            1.0
        } else {
            -1.0
        };
        let terms = self.terms.iter().zip(own).zip(others).map(
            |((term, (dual, mapped)), (other_dual, other_mapped))| {
                let duals = term.dual_metric.as_ref().map_or_else(
                    || dot(dual, other_dual),
                    |metric| metric.inner_product(dual, other_dual),
                );
                let cross = dot(dual, other_mapped);
                duals / term.sigma()
                    + sign
                        * (cross + if std::ptr::eq(a, b) { cross } else { dot(other_dual, mapped) })
            },
        );
        // At the edge of the condition the form cancels, and rounding must not pass for zero.
        (1.0 + CANCELLATION_UNITS * T::PRECISION.epsilon()) * self.primal.inner_product(x, other_x)
            / self.primal.step
            + terms.sum::<f64>()
    }

    fn criterion(&mut self, z: &[T]) -> Result<Option<Criterion>> {
        if self.primal.metric.is_some() {
            return Ok(None);
        }
        Ok(Some(Criterion::new(self.pointwise_criterion(z)?, Some(self.ergodic_criterion(z)?))))
    }
}

impl<T: Real> Method<T> for PrimalDual<T> {
    fn x(&self) -> &[T] {
        &self.primal.output
    }

    fn write_dual(&self, index: usize, dual: &mut [T]) {
        let backward =
            index.checked_sub(1).map_or(&self.primal, |index| &self.terms[index].backward);
        if backward.metric.is_some() {
            dual.copy_from_slice(&backward.subgradient().1);
        } else {
            backward.write_dual(dual, &mut []);
        }
    }

    fn subgradients(&self) -> Vec<(Vec<T>, Vec<T>)> {
        std::iter::once(&self.primal)
            .chain(self.terms.iter().map(|term| &term.backward))
            .map(|backward| backward.subgradient())
            .collect()
    }
}
