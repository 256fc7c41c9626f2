//! Two real rows go through one complex transform, as its real and imaginary parts. That is as
//! cheap as two real transforms, at odd lengths too. A last row without a partner goes alone.

use super::{Complex, Fourier};
use crate::numeric::Real;
use crate::numeric::vector::{update, vectorized};

impl<T: Real> Fourier<T> {
    /// Transforms some rows along the inner axis, on this thread.
    pub(crate) fn transform_rows(&self, rows: &[T], spectra: &mut [Complex<T>]) {
        let width = self.shape[2];
        let half = self.half;
        self.scratch.with(width + self.workspace, |scratch| {
            let (packed, workspace) = scratch.split_at_mut(width);
            for (pair, halves) in rows.chunks(2 * width).zip(spectra.chunks_mut(2 * half)) {
                vectorized!(pack_rows(pair, packed));
                self.plans[2].forward.process_with_scratch(packed, workspace);
                vectorized!(separate_spectra(packed, halves, half));
            }
        });
    }

    /// The inverse of [`Self::transform_rows`].
    pub(crate) fn invert_rows(&self, spectra: &[Complex<T>], rows: &mut [T]) {
        let width = self.shape[2];
        let half = self.half;
        self.scratch.with(width + self.workspace, |scratch| {
            let (packed, workspace) = scratch.split_at_mut(width);
            for (pair, halves) in rows.chunks_mut(2 * width).zip(spectra.chunks(2 * half)) {
                vectorized!(join_spectra(halves, half, packed));
                self.plans[2].inverse.process_with_scratch(packed, workspace);
                vectorized!(unpack_rows(packed, pair));
            }
        });
    }
}

#[inline(always)]
fn pack_rows<T: Real>(pair: &[T], packed: &mut [Complex<T>]) {
    match pair.split_at(packed.len()) {
        (first, []) => update(packed, [first], |_, [re]| Complex::new(re, T::zero())),
        (first, second) => update(packed, [first, second], |_, [re, im]| Complex::new(re, im)),
    }
}

#[inline(always)]
fn unpack_rows<T: Real>(packed: &[Complex<T>], pair: &mut [T]) {
    match pair.split_at_mut(packed.len()) {
        (first, []) => update(first, [packed], |_, [value]| value.re),
        (first, second) => {
            for ((re, im), value) in first.iter_mut().zip(second).zip(packed) {
                *re = value.re;
                *im = value.im;
            }
        }
    }
}

#[inline(always)]
fn separate_spectra<T: Real>(packed: &[Complex<T>], halves: &mut [Complex<T>], half: usize) {
    let (first, second) = halves.split_at_mut(half);
    if second.is_empty() {
        return first.copy_from_slice(&packed[..half]);
    }
    first[0] = packed[0].re.into();
    second[0] = packed[0].im.into();
    let count = half - 1;
    let scale = T::of(0.5);
    let rising = &packed[1..][..count];
    let falling = &packed[packed.len() - count..][..count];
    let first = &mut first[1..][..count];
    let second = &mut second[1..][..count];
    for k in 0..count {
        let own = rising[k];
        let mirror = falling[count - 1 - k];
        first[k] = Complex::new(own.re + mirror.re, own.im - mirror.im) * scale;
        second[k] = Complex::new(own.im + mirror.im, mirror.re - own.re) * scale;
    }
}

#[inline(always)]
fn join_spectra<T: Real>(halves: &[Complex<T>], half: usize, packed: &mut [Complex<T>]) {
    let (first, second) = halves.split_at(half);
    let second = if second.is_empty() { first } else { second };
    let (rising, falling) = packed.split_at_mut(half);
    update(rising, [first, second], |_, [a, b]| Complex::new(a.re - b.im, a.im + b.re));
    let count = falling.len();
    // These two are real. Their rounding errors would otherwise leak into the other row.
    rising[0] = Complex::new(first[0].re, second[0].re);
    if count + 2 == half {
        rising[half - 1] = Complex::new(first[half - 1].re, second[half - 1].re);
    }
    let first = &first[1..][..count];
    let second = &second[1..][..count];
    for (value, (a, b)) in falling.iter_mut().zip(first.iter().rev().zip(second.iter().rev())) {
        *value = Complex::new(a.re + b.im, b.re - a.im);
    }
}
