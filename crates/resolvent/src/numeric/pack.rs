//! A few values that are computed on together, for loops too tangled to be vectorized otherwise.

use super::Real;
use super::vector::larger;
use std::ops::{Add, Div, Mul, Sub};

#[derive(Clone, Copy)]
pub(crate) struct Pack<T, const N: usize>([T; N]);

impl<T: Real, const N: usize> Pack<T, N> {
    #[inline(always)]
    pub fn splat(value: T) -> Self {
        Self([value; N])
    }

    #[inline(always)]
    pub fn load(values: &[T], at: usize) -> Self {
        Self(values[at..at + N].try_into().expect("N values"))
    }

    #[inline(always)]
    pub fn store(self, values: &mut [T], at: usize) {
        values[at..at + N].copy_from_slice(&self.0);
    }

    #[inline(always)]
    fn zip(mut self, other: Self, f: impl Fn(T, T) -> T) -> Self {
        for lane in 0..N {
            self.0[lane] = f(self.0[lane], other.0[lane]);
        }
        self
    }

    #[inline(always)]
    pub fn max(self, other: Self) -> Self {
        self.zip(other, larger)
    }

    #[inline(always)]
    pub fn min(self, other: Self) -> Self {
        self.zip(other, |a, b| if a < b { a } else { b })
    }

    #[inline(always)]
    pub fn abs(self) -> Self {
        self.zip(self, |value, _| value.abs())
    }

    #[inline(always)]
    pub fn sqrt(self) -> Self {
        self.zip(self, |value, _| value.sqrt())
    }

    #[inline(always)]
    pub fn fold(self, f: impl Fn(T, T) -> T) -> f64 {
        self.0.into_iter().fold(T::zero(), f).wide()
    }
}

macro_rules! implement_operators {
    ($($name:ident $method:ident),*) => {$(
        impl<T: Real, const N: usize> $name for Pack<T, N> {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                self.zip(other, T::$method)
            }
        }
    )*};
}
implement_operators!(Add add, Sub sub, Mul mul, Div div);
