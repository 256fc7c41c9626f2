//! Folding a long chain of scalings, translations and tilts into a short one.
//!
//! Any chain is `weight · f(x − shift) + Σ ⟨slopeᵢ, x − pivotᵢ⟩`, where a tilt's pivot is the sum of the
//! translations outside of it. No change adds a constant by itself, so two tilts carry the sum: one about the
//! farthest pivot, and one about zero. Neither slope then exceeds the sum of the given ones' sizes.

use super::Change;
use crate::error::{Result, require_positive};
use crate::functions::{Form, Function};
use crate::numeric::Real;

/// A longer chain is folded, to six changes at most.
const LONGEST_CHAIN: usize = 12;

impl<T: Real> Function<T> {
    /// The function within all changes, and those from the outermost on.
    fn chain(&self) -> (&Self, Vec<&Change<T>>) {
        let mut function = self;
        let mut changes = Vec::new();
        while let Form::Changed(inner, change) = function.form() {
            changes.push(change);
            function = inner;
        }
        (function, changes)
    }

    /// The function within all scalings, translations and tilts.
    #[doc(hidden)]
    #[must_use]
    pub fn unchanged(&self) -> Self {
        self.chain().0.clone()
    }

    /// What makes this function from [that one](Self::unchanged): the name of each method, with its argument.
    #[doc(hidden)]
    pub fn changes(&self) -> Vec<(&'static str, Vec<f64>)> {
        let named = |change: &Change<T>| match change {
            Change::Scale(factor) => ("scale", vec![*factor]),
            Change::Translate(shift) => ("translate", crate::numeric::vector::cast(shift)),
            Change::Tilt(slope) => ("tilt", crate::numeric::vector::cast(slope)),
        };
        self.chain().1.into_iter().rev().map(named).collect()
    }

    pub(super) fn folded(self) -> Result<Self> {
        let (inner, changes) = self.chain();
        if changes.len() <= LONGEST_CHAIN {
            return Ok(self);
        }

        let size = self.properties.size.unwrap_or(0);
        crate::memory::require_values(4 * size)?;
        let mut weight = 1.0;
        let mut entries = vec![Totals::default(); size];
        for change in changes {
            match change {
                Change::Scale(factor) => weight *= factor,
                Change::Translate(shift) => {
                    entries.iter_mut().zip(shift).for_each(|(own, by)| own.shift.add(by.wide()));
                }
                Change::Tilt(slope) => {
                    entries
                        .iter_mut()
                        .zip(slope)
                        .for_each(|(own, by)| own.tilt(weight * by.wide()));
                }
            }
        }

        // A weight of zero would drop the function's domain.
        let weight = require_positive("product of the weights", weight.max(f64::MIN_POSITIVE))?;
        let mut function = inner.scale(weight)?;
        let each = |part: fn(&Totals) -> f64| entries.iter().map(|own| T::of(part(own))).collect();
        for change in [
            Change::Translate(each(|own| own.inner_shift::<T>()[1])),
            Change::Translate(each(|own| own.inner_shift::<T>()[0])),
            Change::Tilt(each(Totals::pivoted_slope)),
            Change::Translate(each(|own| own.pivot)),
            Change::Tilt(each(|own| own.slope.value() - own.pivoted_slope())),
        ] {
            let (Change::Translate(values) | Change::Tilt(values)) = &change else { continue };
            super::finite("sum of the shifts or slopes", values)?;
            if values.iter().any(|&value| value != T::zero()) {
                function = function.with_change(change)?;
            }
        }

        // Changes that cancel still fix the length.
        if function.properties.size != self.properties.size {
            function = function.with_change(Change::Translate(vec![T::zero(); size]))?;
        }
        Ok(function)
    }
}

/// A sum with its rounding error (Knuth's two-sum).
#[derive(Clone, Copy, Default)]
struct Compensated {
    sum: f64,
    error: f64,
}

impl Compensated {
    fn add(&mut self, value: f64) {
        let sum = self.sum + value;
        let taken = sum - self.sum;
        self.error += (self.sum - (sum - taken)) + (value - taken);
        self.sum = sum;
    }

    fn value(self) -> f64 {
        self.sum + self.error
    }
}

/// What the changes, from the outermost on, have done to one entry.
#[derive(Clone, Default)]
struct Totals {
    shift: Compensated,
    slope: Compensated,
    /// The sum of each slope times its pivot.
    moment: Compensated,
    /// The farthest from zero.
    pivot: f64,
}

impl Totals {
    fn tilt(&mut self, slope: f64) {
        let pivot = self.shift.value();
        self.slope.add(slope);
        self.moment.add(slope * pivot);
        if slope != 0.0 && pivot.abs() > self.pivot.abs() {
            self.pivot = pivot;
        }
    }

    fn pivoted_slope(&self) -> f64 {
        if self.pivot == 0.0 { 0.0 } else { self.moment.value() / self.pivot }
    }

    /// The shift beyond the pivot as a value of `T`, and what that leaves. With both, rounding does not build up.
    fn inner_shift<T: Real>(&self) -> [f64; 2] {
        let mut rest = self.shift;
        rest.add(-T::of(self.pivot).wide());
        let rounded = T::of(rest.value()).wide();
        rest.add(-rounded);
        [rounded, rest.value()]
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linear::Linear;
    use crate::numeric::random;

    #[test]
    fn a_long_chain_keeps_its_values_and_stays_short() -> Result<()> {
        let mut random = random::seeded(1);
        let mut function = Function::<f64>::squared_l2();
        // Each entry of the function is ½ a x² + b x, and all have the constant c.
        let (mut a, mut b, mut c) = (1.0, [0.0; 3], 0.0);
        for step in 0..30_000 {
            let values: Vec<f64> = random::gaussian(&mut random, 3);
            if step % 3 == 0 {
                let factor = (0.01 * values[0]).exp();
                function = function.scale(factor)?;
                (a, b, c) = (factor * a, b.map(|b| factor * b), factor * c);
            } else if step % 3 == 1 {
                function = function.translate(&values)?;
                for (b, shift) in b.iter_mut().zip(values) {
                    c += 0.5 * a * shift * shift - *b * shift;
                    *b -= a * shift;
                }
            } else {
                function = function.tilt(&values)?;
                b.iter_mut().zip(values).for_each(|(b, slope)| *b += slope);
            }
            assert!(function.chain().1.len() <= LONGEST_CHAIN);
        }

        assert!((function.value(&[0.0; 3])? - c).abs() < 1e-9 * c.abs());
        for (found, b) in function.prox(&[0.0; 3], 1.0)?.into_iter().zip(b) {
            assert!((found + b / (1.0 + a)).abs() < 1e-9 * b.abs());
        }
        Ok(())
    }

    #[test]
    fn small_shifts_beside_a_large_one_are_not_lost() -> Result<()> {
        let mut function =
            Function::least_squares(&Linear::identity(1), &[0.0])?.translate(&[1e16])?;
        for _ in 0..1000 {
            function = function.translate(&[0.25])?;
        }
        function = function.translate(&[-1e16])?;
        for _ in 0..LONGEST_CHAIN {
            function = function.scale(1.0 + f64::EPSILON)?;
        }
        assert_eq!(function.value(&[250.0])?, 0.0);
        assert_eq!(function.unfolded().unwrap().0.value(&[250.0])?, 0.0);
        Ok(())
    }
}
