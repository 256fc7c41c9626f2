//! The losses and their conjugates, on rows of values.
//!
//! A missing sample has no loss, and a saturated sample `y` has that of `min(m, y)`. Both keep the
//! plain loss's conjugate, and only restrict the multiplier `q`: to zero, and to `q ≤ 0`.

use super::ROUNDING;
use crate::functions::{KullbackLeibler, Scalar};
use crate::numeric::Real;
use crate::numeric::scalar::kullback_leibler;
use crate::numeric::vector::{clamp, peak, sum, update};
use crate::structures::total_variation::{Loss, Reading};

#[inline(always)]
pub(super) fn total(loss: Loss, predicted: &[f64], data: &[f64]) -> f64 {
    match loss {
        Loss::L2 => 0.5 * sum([predicted, data], |[m, y]| (m - y) * (m - y)),
        Loss::L1 => sum([predicted, data], |[m, y]| (m - y).abs()),
        Loss::Poisson => sum([predicted, data], |[m, y]| kullback_leibler(m, y)),
    }
}

/// Sets each prediction that costs nothing to its datum, so that the plain loss applies.
#[inline(always)]
pub(super) fn forgive(readings: &[Reading], data: &[f64], predicted: &mut [f64]) {
    for ((predicted, &datum), &reading) in predicted.iter_mut().zip(data).zip(readings) {
        let is_free = (reading == Reading::Missing)
            | ((reading == Reading::Saturated) & (*predicted > datum));
        *predicted = if is_free { datum } else { *predicted };
    }
}

/// A row of `q` that the readings allow, less `shift` at the measured samples.
#[inline(always)]
pub(super) fn admit<T: Real>(
    offered: &[T],
    readings: &[Reading],
    shift: f64,
    multipliers: &mut [f64],
) {
    if readings.is_empty() {
        return update(multipliers, [offered], |_, [q]| q.wide() - shift);
    }
    for ((multiplier, offered), &reading) in multipliers.iter_mut().zip(offered).zip(readings) {
        let q = offered.wide();
        let censored = if (reading == Reading::Saturated) & (q < 0.0) { q } else { 0.0 };
        *multiplier = if reading == Reading::Measured { q - shift } else { censored };
    }
}

/// The conjugate is finite where this is below one.
#[inline(always)]
pub(super) fn dual_gauge(loss: Loss, dual: &[f64], doubt: f64) -> f64 {
    match loss {
        Loss::L2 => 0.0,
        Loss::L1 => peak([dual], |[q]| q.abs()) + doubt,
        Loss::Poisson => peak([dual], |[q]| q) + doubt,
    }
}

/// An upper bound on the conjugate at any point within `doubt` of `dual`, if [`dual_gauge`] allows
/// those.
#[inline(always)]
pub(super) fn conjugate(loss: Loss, dual: &[f64], doubt: f64, data: &[f64]) -> f64 {
    let error = |q: f64| doubt + ROUNDING * q.abs();
    match loss {
        Loss::L2 => {
            sum([dual, data], |[q, y]| q * (0.5 * q + y) + error(q) * (q.abs() + y.abs() + doubt))
        }
        Loss::L1 => sum([dual, data], |[q, y]| q * y + error(q) * y.abs()),
        // It rises with `q`.
        Loss::Poisson => sum([dual, data], |[q, y]| {
            let term = KullbackLeibler::conjugate(q + doubt, [y, 0.0]);
            term + ROUNDING * term.abs()
        }),
    }
}

/// For each sample, the `m` in `low..=high` that minimizes its loss plus `slope · m`.
#[inline(always)]
pub(super) fn tilted_minimizers(
    loss: Loss,
    slopes: &[f64],
    data: &[f64],
    readings: &[Reading],
    [low, high]: [f64; 2],
    minimizers: &mut [f64],
) {
    let sources = [slopes, data];
    match loss {
        Loss::L2 => update(minimizers, sources, |_, [slope, y]| clamp(y - slope, low, high)),
        Loss::L1 => update(minimizers, sources, |_, [slope, y]| {
            clamp(if slope.abs() > 1.0 { -slope * f64::INFINITY } else { y }, low, high)
        }),
        Loss::Poisson => update(minimizers, sources, |_, [slope, y]| {
            if slope > -1.0 { clamp(y / (1.0 + slope), low, high) } else { high }
        }),
    }

    for ((minimizer, &slope), &reading) in minimizers.iter_mut().zip(slopes).zip(readings) {
        if reading != Reading::Measured && slope < 0.0 {
            *minimizer = high;
        } else if reading == Reading::Missing {
            *minimizer = low;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::functions::Function;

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
            let value = function.value(&predicted).unwrap();
            assert!((total(loss, &predicted, &data) - value).abs() < 1e-13);

            let exact = |dual: [f64; 4]| function.conjugate_value(&dual).unwrap().unwrap();
            assert!((0.0..1e-12).contains(&(conjugate(loss, &dual, 0.0, &data) - exact(dual))));
            for moved in [-0.05, 0.05] {
                assert!(conjugate(loss, &dual, 0.05, &data) >= exact(dual.map(|q| q + moved)));
            }
        }
    }

    #[test]
    fn the_tilted_minimizers_minimize() {
        let data = [3.0];
        for loss in [Loss::L2, Loss::L1, Loss::Poisson] {
            for reading in [Reading::Measured, Reading::Saturated, Reading::Missing] {
                for slope in [-2.0, -0.3, 0.4, 1.5] {
                    let cost = |point: f64| {
                        let mut predicted = [point];
                        forgive(&[reading], &data, &mut predicted);
                        total(loss, &predicted, &data) + slope * point
                    };
                    let grid = (1..=8000).map(|step| f64::from(step) / 1000.0);
                    let expected = grid.min_by(|a, b| cost(*a).total_cmp(&cost(*b))).unwrap();

                    let mut found = [0.0];
                    tilted_minimizers(loss, &[slope], &data, &[reading], [0.001, 8.0], &mut found);
                    assert!((found[0] - expected).abs() < 1e-3, "{loss:?} {reading:?} {slope}");
                }
            }
        }
    }
}
