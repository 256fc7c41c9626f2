//! Whether the data is clipped at its top.

use crate::models::restore::axes::Axes;
use crate::numeric::Real;
use ndarray::{ArrayD, ArrayViewD, Axis};

/// Clipping piles samples up at the greatest value: at least so many, and so many times as many
/// as at the next value.
const LEAST_CLIPPED: usize = 8;
const LEAST_PILE: f64 = 1.5;

/// The samples with one value.
#[derive(Clone, Copy)]
struct Pile<T> {
    value: T,
    count: usize,
}

/// The level at which the data is clipped, if it is.
pub(in super::super) fn detect<T: Real>(
    data: &ArrayViewD<'_, T>,
    known: Option<&ArrayD<bool>>,
    axes: &Axes,
) -> Option<f64> {
    let known_only = known.map(|known| {
        let or_nan = |&value: &T, &is_known: &bool| if is_known { value } else { T::nan() };
        ndarray::Zip::from(data).and(known).map_collect(or_nan)
    });
    let data = known_only.as_ref().map_or(data.view(), |own| own.view());
    let empty = Pile { value: T::neg_infinity(), count: 0 };
    let [Pile { value: top, count: clipped }, next] =
        data.fold([empty; 2], |[top, next], &value| {
            if value < next.value || !value.is_finite() {
                [top, next]
            } else if value > top.value {
                [Pile { value, count: 1 }, top]
            } else if value == top.value {
                [Pile { value, count: top.count + 1 }, next]
            } else {
                [top, Pile { value, count: if value == next.value { next.count + 1 } else { 1 } }]
            }
        });
    if clipped < LEAST_CLIPPED || (clipped as f64) < LEAST_PILE * next.count as f64 {
        return None;
    }

    // A channel that is at the top throughout would leave nothing to fit.
    let has_lower = |values: ArrayViewD<'_, T>| values.iter().any(|&value| value < top);
    let is_fit = |part: usize| {
        let part = axes.select(data.view(), part);
        match axes.colour_in_part() {
            Some(axis) => part.axis_iter(Axis(axis)).all(has_lower),
            None => has_lower(part),
        }
    };
    (0..axes.parts()).all(is_fit).then_some(top.wide())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::random;

    #[test]
    fn only_a_pile_at_the_top_is_clipping() {
        let noise: Vec<f64> = random::gaussian(&mut random::seeded(2), 10_000);
        let counts = ArrayD::from_shape_vec(vec![10_000], noise).unwrap();
        let counts = counts.mapv(|noise| (100.0 + 3.0 * noise).round());
        let axes = Axes::new(counts.shape(), None, None).unwrap();
        let clipped_at = |level: f64| detect(&counts.mapv(|x| x.min(level)).view(), None, &axes);
        assert_eq!(clipped_at(1000.0), None);
        assert_eq!(clipped_at(102.0), Some(102.0));
        assert_eq!(clipped_at(0.0), None);
    }
}
