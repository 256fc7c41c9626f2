//! Samples that say less than their value: missing ones, and saturated ones.
//!
//! A missing sample has no loss. A saturated sample `y` has the loss of `min(m, y)`, so any
//! prediction `m` above it is free. In the dual, both keep the loss's conjugate and only restrict
//! the multiplier `q`: to zero, and to `q ≤ 0`.

use crate::numeric::Real;
use crate::structures::total_variation::Reading;

/// Projects a row of the loss's multipliers onto the values that the readings allow.
///
/// By Moreau's identity, this also turns the plain loss's prox into the censored one's.
#[inline(always)]
pub(crate) fn restrict_multipliers<T: Real>(readings: &[Reading], multipliers: &mut [T]) {
    for (multiplier, &reading) in multipliers.iter_mut().zip(readings) {
        let is_free = (reading == Reading::Missing)
            | ((reading == Reading::Saturated) & (*multiplier > T::zero()));
        *multiplier = if is_free { T::zero() } else { *multiplier };
    }
}

/// Sets each prediction that costs nothing to its datum, so that the plain loss applies.
#[inline(always)]
pub(crate) fn forgive_predictions(readings: &[Reading], data: &[f64], predicted: &mut [f64]) {
    for ((predicted, &datum), &reading) in predicted.iter_mut().zip(data).zip(readings) {
        let is_free = (reading == Reading::Missing)
            | ((reading == Reading::Saturated) & (*predicted > datum));
        *predicted = if is_free { datum } else { *predicted };
    }
}

/// Turns minimizers of `loss + slope · m` on `low..=high` into those for the censored loss.
#[inline(always)]
pub(crate) fn censor_minimizers(
    readings: &[Reading],
    slopes: &[f64],
    (low, high): (f64, f64),
    minimizers: &mut [f64],
) {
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
    use crate::structures::total_variation::Loss;

    const READINGS: [Reading; 3] = [Reading::Measured, Reading::Saturated, Reading::Missing];
    const LOSSES: [Loss; 3] = [Loss::L2, Loss::L1, Loss::Poisson];
    const DATUM: f64 = 3.0;
    const RANGE: (f64, f64) = (0.001, 8.0);

    /// The minimizer of the censored loss plus `extra`, by trying every point of a grid.
    fn by_search(loss: Loss, reading: Reading, extra: impl Fn(f64) -> f64) -> f64 {
        let cost = |point: f64| {
            let mut predicted = [point];
            forgive_predictions(&[reading], &[DATUM], &mut predicted);
            loss.total(&predicted, &[DATUM]) + extra(point)
        };
        let grid = (1..=8000).map(|step| f64::from(step) / 1000.0);
        grid.min_by(|a, b| cost(*a).total_cmp(&cost(*b))).unwrap()
    }

    #[test]
    fn the_restricted_shrinkage_is_the_prox() {
        let penalty = 0.7;
        for loss in LOSSES {
            for reading in READINGS {
                for point in [0.5, 2.5, 3.5, 7.0] {
                    let mut shrinkage = [0.0];
                    loss.shrinkage(&[point - DATUM], &[DATUM], penalty, &mut shrinkage);
                    restrict_multipliers(&[reading], &mut shrinkage);
                    let prox = by_search(loss, reading, |m| 0.5 * penalty * (m - point).powi(2));
                    assert!((point - shrinkage[0] - prox).abs() < 1e-3, "{loss:?} {reading:?}");
                }
            }
        }
    }

    #[test]
    fn the_censored_minimizers_minimize() {
        for loss in LOSSES {
            for reading in READINGS {
                for slope in [-2.0, -0.3, 0.4, 1.5] {
                    let mut found = [0.0];
                    loss.tilted_minimizers(&[slope], &[DATUM], RANGE, &mut found);
                    censor_minimizers(&[reading], &[slope], RANGE, &mut found);
                    let expected = by_search(loss, reading, |m| slope * m);
                    assert!((found[0] - expected).abs() < 1e-3, "{loss:?} {reading:?} {slope}");
                }
            }
        }
    }
}
