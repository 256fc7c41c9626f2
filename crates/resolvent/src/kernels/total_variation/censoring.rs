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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::structures::total_variation::Loss;

    const READINGS: [Reading; 3] = [Reading::Measured, Reading::Saturated, Reading::Missing];
    const LOSSES: [Loss; 3] = [Loss::L2, Loss::L1, Loss::Poisson];
    const DATUM: f64 = 3.0;

    /// The minimizer of the censored loss plus `extra`, by trying every point of a grid.
    fn by_search(loss: Loss, reading: Reading, extra: impl Fn(f64) -> f64) -> f64 {
        let cost = |point: f64| {
            let seen = match reading {
                Reading::Measured => point,
                Reading::Saturated => point.min(DATUM),
                Reading::Missing => DATUM,
            };
            let own = match loss {
                Loss::L2 => 0.5 * (seen - DATUM).powi(2),
                Loss::L1 => (seen - DATUM).abs(),
                Loss::Poisson => seen - DATUM * seen.ln(),
            };
            own + extra(point)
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
}
