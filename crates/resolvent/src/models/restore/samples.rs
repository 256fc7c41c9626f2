//! The data as the solver takes it: checked, finite everywhere, and not negative for counts.

use super::Reading;
use crate::error::{Error, Result, require_finite, require_values};
use crate::numeric::{EitherView, Real};
use ndarray::{ArrayD, ArrayViewD, Axis, CowArray, IxDyn, Zip};

/// Counts that reach below zero by this share of the greatest are no counts with a little noise.
const DEEPEST_NEGATIVE: f64 = 0.5;
/// Raising negative counts to zero matters if it adds this share to their sum.
const NOTABLE_NEGATIVE_MASS: f64 = 1e-3;

/// One part of the data. It is copied only if a value had to change.
pub(super) struct Samples<'a, T> {
    values: CowArray<'a, T, IxDyn>,
}

impl<'a, T: Real> Samples<'a, T> {
    /// A missing sample is interpolated, which also gives the solver its start.
    pub fn new(
        data: ArrayViewD<'a, T>,
        readings: Option<&ArrayViewD<'_, Reading>>,
        colour_axis: Option<usize>,
    ) -> Result<Self> {
        let mut values = CowArray::from(data);
        let known = readings.map(|readings| readings.mapv(|reading| reading != Reading::Missing));
        if let Some(known) = known.filter(|known| known.iter().any(|is_known| !is_known)) {
            let mut filled = values.mapv(T::wide);
            interpolate(&mut filled, known, colour_axis)?;
            values = filled.mapv(T::of).into();
        }
        Ok(Self { values })
    }

    /// Raises negative counts to zero, and warns if that matters.
    pub fn raise_negatives(&mut self, warnings: &mut Vec<String>) {
        if let Some(raised) = without_negatives("data", self.values.view(), warnings) {
            self.values = raised.into();
        }
    }

    pub fn view(&self) -> EitherView<'_, IxDyn> {
        T::erase(self.values.view())
    }
}

/// Requires the known values to be finite and, if they are counts, not far below zero.
pub(super) fn check<T: Real>(
    name: &'static str,
    values: ArrayViewD<'_, T>,
    known: Option<ArrayViewD<'_, bool>>,
    are_counts: bool,
) -> Result<()> {
    let mut values = CowArray::from(values);
    if let Some(known) = known {
        let or_zero = |&value: &T, &is_known: &bool| if is_known { value } else { T::zero() };
        values = Zip::from(&values).and(known).map_collect(or_zero).into();
    }
    require_finite(name, &values.view())?;
    if !are_counts {
        return Ok(());
    }
    let greatest = values.fold(0.0, |most, value| value.wide().max(most));
    let requirement = "the Poisson loss takes counts, which cannot lie far below zero";
    require_values(name, &values.view(), requirement, |value| {
        value >= 0.0 || value > -DEEPEST_NEGATIVE * greatest
    })
}

/// The values with the negative ones raised to zero, if there are any.
pub(super) fn without_negatives<T: Real>(
    name: &str,
    values: ArrayViewD<'_, T>,
    warnings: &mut Vec<String>,
) -> Option<ArrayD<T>> {
    let count = values.iter().filter(|value| value.wide() < 0.0).count();
    if count == 0 {
        return None;
    }
    let negative = values.fold(0.0, |total, value| total - value.wide().min(0.0));
    let positive = values.fold(0.0, |total, value| total + value.wide().max(0.0));
    if negative > NOTABLE_NEGATIVE_MASS * positive {
        let cure = if name == "data" {
            "if a background was subtracted, leave it in and give it as --background"
        } else {
            "crop it closer, or average more beads"
        };
        warnings.push(format!(
            "the Poisson loss takes no negative values, so {count} in the {name} were raised to \
             zero, which adds {:.1}% to its sum; {cure}",
            100.0 * negative / positive
        ));
    }
    Some(values.mapv(|value| value.max(T::zero())))
}

/// Sets each missing value to a mean of the nearest known ones along every spatial axis, weighted
/// by their inverse distances. A value with none on its lines waits for the next round.
fn interpolate(
    values: &mut ArrayD<f64>,
    mut known: ArrayD<bool>,
    colour_axis: Option<usize>,
) -> Result<()> {
    let spatial: Vec<_> = (0..values.ndim()).filter(|&axis| Some(axis) != colour_axis).collect();
    for _ in &spatial {
        let mut sums = ArrayD::from_elem(values.raw_dim(), WeightedSum::default());
        for axis in spatial.iter().copied().map(Axis) {
            let lines = Zip::from(sums.lanes_mut(axis)).and(values.lanes(axis));
            lines.and(known.lanes(axis)).for_each(|mut sums, values, known| {
                let line = || values.iter().copied().zip(known.iter().copied());
                add_nearest(sums.iter_mut(), line());
                add_nearest(sums.iter_mut().rev(), line().rev());
            });
        }

        Zip::from(&mut *values).and(&mut known).and(&sums).for_each(|value, is_known, sum| {
            if sum.weight > 0.0 {
                *value = sum.total / sum.weight;
                *is_known = true;
            }
        });
        if known.iter().all(|&is_known| is_known) {
            return Ok(());
        }
    }
    Err(Error::parameter(
        "mask",
        "it leaves no known sample in a channel; known samples are true, or white",
    ))
}

#[derive(Clone, Copy, Default)]
struct WeightedSum {
    total: f64,
    weight: f64,
}

/// Adds to the sum of each missing sample of a line the last known one before it.
fn add_nearest<'s>(
    sums: impl Iterator<Item = &'s mut WeightedSum>,
    line: impl Iterator<Item = (f64, bool)>,
) {
    let mut last_known = None;
    for (index, (sum, (value, is_known))) in sums.zip(line).enumerate() {
        if is_known {
            last_known = Some((index, value));
        } else if let Some((place, value)) = last_known {
            let weight = ((index - place) as f64).recip();
            sum.total += weight * value;
            sum.weight += weight;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use ndarray::Array2;

    #[test]
    fn a_hole_in_a_plane_is_filled_exactly() {
        let plane = Array2::from_shape_fn((7, 9), |(i, j)| (3 * i + 2 * j) as f64).into_dyn();
        let known = Array2::from_shape_fn((7, 9), |(i, j)| !(2..5).contains(&i) || j % 8 == 0);
        let known = known.into_dyn();
        let mut values =
            Zip::from(&plane).and(&known).map_collect(|&x, &keep| if keep { x } else { f64::NAN });
        interpolate(&mut values, known, None).unwrap();
        assert!((values - plane).iter().all(|error| error.abs() < 1e-12));
    }

    #[test]
    fn one_sample_fills_its_own_channel_only() {
        let mut known = ArrayD::from_elem(&[3, 4, 2][..], false);
        let mut values = ArrayD::zeros(known.raw_dim());
        known[[1, 1, 0]] = true;
        values[[1, 1, 0]] = 5.0;
        assert!(interpolate(&mut values.clone(), known.clone(), Some(2)).is_err());
        interpolate(&mut values, known, None).unwrap();
        assert!(values.iter().all(|value| (value - 5.0).abs() < 1e-12));
    }
}
