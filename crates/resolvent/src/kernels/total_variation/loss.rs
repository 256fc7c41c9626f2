//! The losses, on rows of values.

use crate::functions::{KullbackLeibler, Scalar};
use crate::numeric::Real;
use crate::numeric::scalar::kullback_leibler;
use crate::numeric::vector::{clamp, larger, peak, sum, update};
use crate::structures::total_variation::Loss;

impl Loss {
    #[inline(always)]
    pub(crate) fn total(self, predicted: &[f64], data: &[f64]) -> f64 {
        match self {
            Self::L2 => 0.5 * sum([predicted, data], |[m, y]| (m - y) * (m - y)),
            Self::L1 => sum([predicted, data], |[m, y]| (m - y).abs()),
            Self::Poisson => sum([predicted, data], |[m, y]| kullback_leibler(m, y)),
        }
    }

    /// The convex conjugate, at a point that [`Self::dual_reach`] allows.
    #[inline(always)]
    pub(crate) fn conjugate(self, dual: &[f64], data: &[f64]) -> f64 {
        match self {
            Self::L2 => sum([dual, data], |[q, y]| q * (0.5 * q + y)),
            Self::L1 => sum([dual, data], |[q, y]| q * y),
            Self::Poisson => sum([dual, data], |[q, y]| KullbackLeibler::conjugate(q, [y, 0.0])),
        }
    }

    /// The conjugate is finite where this is below one.
    #[inline(always)]
    pub(crate) fn dual_reach(self, dual: &[f64]) -> f64 {
        match self {
            Self::L2 => 0.0,
            Self::L1 => peak([dual], |[q]| q.abs()),
            Self::Poisson => peak([dual], |[q]| q),
        }
    }

    /// The `m` in `low..=high` that minimizes the loss plus `slope · m`.
    #[inline(always)]
    pub(crate) fn tilted_minimizers(
        self,
        slopes: &[f64],
        data: &[f64],
        (low, high): (f64, f64),
        minimizers: &mut [f64],
    ) {
        let sources = [slopes, data];
        match self {
            Self::L2 => update(minimizers, sources, |_, [slope, y]| clamp(y - slope, low, high)),
            Self::L1 => update(minimizers, sources, |_, [slope, y]| {
                clamp(if slope.abs() > 1.0 { -slope * f64::INFINITY } else { y }, low, high)
            }),
            Self::Poisson => update(minimizers, sources, |_, [slope, y]| {
                if slope > -1.0 { clamp(y / (1.0 + slope), low, high) } else { high }
            }),
        }
    }

    /// What the prox of `loss / penalty` takes off each misfit `m − y`.
    #[inline(always)]
    pub(crate) fn shrinkage<T: Real>(
        self,
        misfits: &[T],
        data: &[T],
        penalty: f64,
        shrinkage: &mut [T],
    ) {
        match self {
            Self::L2 => {
                let share = T::of(1.0 / (1.0 + penalty));
                update(shrinkage, [misfits], |_, [misfit]| share * misfit);
            }
            Self::L1 => {
                let most = T::of(1.0 / penalty);
                update(shrinkage, [misfits], |_, [misfit]| clamp(misfit, -most, most));
            }
            Self::Poisson => {
                let penalty = T::of(penalty);
                let two = T::of(2.0);
                // The root of the prox's quadratic, in the form that subtracts no near equals.
                update(shrinkage, [misfits, data], |_, [misfit, y]| {
                    let excess = penalty * (misfit + y) - T::one();
                    let root = (excess * excess + two * two * penalty * y).sqrt();
                    two * misfit / larger(two + (excess + root), two)
                });
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::functions::Function;
    use crate::numeric::vector::distance;

    #[test]
    fn the_rows_agree_with_the_catalogues_functions() {
        let data = [0.0, 0.3, 2.0, 7.0];
        let predicted = [0.5, 0.1, 2.5, 1.0];
        let dual = [0.4, -0.9, 0.0, 0.7];
        let functions = [
            (Loss::L2, Function::squared_l2().translate(&data).unwrap()),
            (Loss::L1, Function::l1().translate(&data).unwrap()),
            (Loss::Poisson, Function::kullback_leibler(&data).unwrap()),
        ];
        for (loss, function) in functions {
            assert!(
                (loss.total(&predicted, &data) - function.value(&predicted).unwrap()).abs() < 1e-13
            );
            let conjugate = function.conjugate_value(&dual).unwrap().unwrap();
            assert!((loss.conjugate(&dual, &data) - conjugate).abs() < 1e-13);

            let misfits: [f64; 4] = std::array::from_fn(|i| predicted[i] - data[i]);
            let mut shrunk = [0.0; 4];
            loss.shrinkage(&misfits, &data, 2.5, &mut shrunk);
            update(&mut shrunk, [&predicted], |taken, [predicted]| predicted - taken);
            assert!(
                distance(&shrunk, &function.prox(&predicted, 0.4).unwrap()) < 1e-13,
                "{loss:?}"
            );
        }
    }
}
