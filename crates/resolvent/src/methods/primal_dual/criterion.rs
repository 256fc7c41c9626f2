//! The termination criteria of the Condat–Vũ method.

use super::PrimalDual;
use crate::error::Result;
use crate::numeric::Real;
use crate::numeric::vector::{add, blend, norm, zeros};

/// For `x` and then each dual: the means of where the steps began and ended, since the steps' sizes changed.
#[derive(Default)]
pub(super) struct Averages<T> {
    count: f64,
    pairs: Vec<[Vec<T>; 2]>,
}

impl<T: Real> PrimalDual<T> {
    pub(super) fn pointwise_criterion(&mut self, z: &[T]) -> Result<f64> {
        let (x, parts) = self.parts(z);
        let mut length = self.forward.stationarity(self.primal.step, x, &self.primal.output)?;
        for (term, (dual, _)) in self.terms.iter_mut().zip(parts) {
            length = length.hypot(term.parallel.stationarity(
                term.sigma(),
                dual,
                &term.backward.subgradient().1,
            )?);
        }
        Ok(length)
    }

    /// `‖(F − E) z̄ − (F − E) w̄‖`, where `F` is the method's metric and `E` its cocoercive part.
    pub(super) fn ergodic_criterion(&mut self, z: &[T]) -> Result<f64> {
        let (x, parts) = self.parts(z);
        let mut latest = vec![[x.to_vec(), self.primal.output.clone()]];
        for (term, (dual, _)) in self.terms.iter().zip(parts) {
            latest.push([dual.to_vec(), term.backward.subgradient().1]);
        }
        let Averages { count, pairs } = &mut self.averages;
        *count += 1.0;
        if pairs.is_empty() {
            pairs.clone_from(&latest);
        }
        for (mean, own) in pairs.iter_mut().flatten().zip(latest.iter().flatten()) {
            blend(mean, 1.0 - count.recip(), count.recip(), own);
        }

        let sign = if self.is_dual_first { 1.0 } else { -1.0 };
        let coupling = |[from, to]: &[Vec<T>; 2]| {
            let mut difference = zeros(from.len());
            crate::numeric::vector::combine(&mut difference, [sign, -sign], [from, to]);
            difference
        };
        let mut primal =
            self.forward.stationarity_vector(self.primal.step, &pairs[0][0], &pairs[0][1])?;
        let mut length = 0.0_f64;
        for (term, pair) in self.terms.iter_mut().zip(&pairs[1..]) {
            add(&mut primal, 1.0, &term.map.transpose().times(&coupling(pair))?);
            let mut dual = term.parallel.stationarity_vector(term.sigma(), &pair[0], &pair[1])?;
            add(&mut dual, 1.0, &term.map.times(&coupling(&pairs[0]))?);
            length = length.hypot(norm(&dual));
        }
        Ok(length.hypot(norm(&primal)))
    }
}
