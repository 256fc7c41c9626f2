//! What is lost when a result is stored as integers.

use crate::numeric::Real;
use crate::numeric::scalar::to_digits;
use crate::numeric::vector;
use ndarray::{AsArray, Dimension};
use std::borrow::Cow;

/// So many values stay in the cache.
const PIECE: usize = 2048;

/// Sharpening always overshoots a little. Clipping is harmless if it affects at most this share of
/// the values, by at most this share of their range.
const HARMLESS_SHARE: f64 = 1e-3;
const HARMLESS_OVERSHOOT: f64 = 0.1;

/// The values that a number type cannot hold, even after rounding.
#[derive(Clone, Copy, Debug)]
pub struct Clipping {
    below: usize,
    above: usize,
    samples: usize,
    limits: (f64, f64),
    extremes: (f64, f64),
}

impl Clipping {
    /// For a type that holds the multiples of `step` from `low` up to `high`.
    pub fn of<'a, T: Real, D: Dimension>(
        values: impl AsArray<'a, T, D>,
        (low, high): (f64, f64),
        step: f64,
    ) -> Self {
        let values = values.into();
        let extremes = (f64::INFINITY, f64::NEG_INFINITY);
        let mut own =
            Self { below: 0, above: 0, samples: values.len(), limits: (low, high), extremes };
        let values = values
            .as_slice_memory_order()
            .map_or_else(|| values.iter().copied().collect(), Cow::Borrowed);
        let mut piece = Vec::new();
        for values in values.chunks(PIECE) {
            piece.clear();
            piece.extend(values.iter().map(|value| value.wide()));
            let (least, greatest) = vector::extremes(&piece);
            own.extremes = (own.extremes.0.min(least), own.extremes.1.max(greatest));
            if least < low || greatest > high {
                own.below += piece.iter().filter(|&&value| value < low - 0.5 * step).count();
                own.above += piece.iter().filter(|&&value| value > high + 0.5 * step).count();
            }
        }
        own
    }

    /// How many values are clipped.
    pub fn count(&self) -> usize {
        self.below + self.above
    }

    /// The count and the cure, unless only a few values overshoot, and by little.
    pub fn warning(&self) -> Option<String> {
        let (low, high) = self.limits;
        let (least, greatest) = self.extremes;
        let overshoot = (low - least).max(greatest - high) / (greatest - least);
        let are_few = self.count() as f64 <= HARMLESS_SHARE * self.samples as f64;
        if self.count() == 0 || (are_few && overshoot <= HARMLESS_OVERSHOOT) {
            return None;
        }
        Some(format!(
            "{} values were clipped to the output's range of {low} to {high} ({} below, {} above), \
             since the result runs from {} to {}; --output-type f32 keeps them, in a .tif or .npy",
            self.count(),
            self.below,
            self.above,
            to_digits(least, 4),
            to_digits(greatest, 4)
        ))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use ndarray::Array1;

    #[test]
    fn one_far_value_is_worth_a_warning_and_one_near_value_is_not() {
        let clipping = |last: f64| {
            let mut values = Array1::linspace(-0.4, 255.4, 5000);
            values[4999] = last;
            Clipping::of(&values, (0.0, 255.0), 1.0)
        };
        assert_eq!((clipping(255.4).count(), clipping(260.0).count()), (0, 1));
        assert_eq!(clipping(260.0).warning(), None);
        assert!(clipping(900.0).warning().unwrap().starts_with("1 values were clipped"));
    }
}
