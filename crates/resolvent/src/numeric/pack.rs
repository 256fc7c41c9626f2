//! A few values that are computed on together, for loops too tangled to be vectorized otherwise.

use super::Real;
use super::vector::larger;
use resolvent_fft::lanes::{Block, LANES};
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

    /// Zero where `guard` is.
    #[inline(always)]
    pub fn unless_zero(self, guard: Self) -> Self {
        self.zip(guard, |value, guard| if guard == T::zero() { T::zero() } else { value })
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
    pub fn fold(mut self, f: impl Fn(T, T) -> T) -> f64 {
        // By halves, which is a shorter chain than one by one.
        let mut half = N / 2;
        while half > 0 {
            for lane in 0..half {
                self.0[lane] = f(self.0[lane], self.0[lane + half]);
            }
            half /= 2;
        }
        self.0[0].wide()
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

/// A block of a spectrum.
#[derive(Clone, Copy)]
pub(crate) struct ComplexPack<T> {
    re: Pack<T, LANES>,
    im: Pack<T, LANES>,
}

impl<T: Real> ComplexPack<T> {
    #[inline(always)]
    pub fn load(block: &Block<T>) -> Self {
        Self { re: Pack(block[0]), im: Pack(block[1]) }
    }

    #[inline(always)]
    pub fn store(self, block: &mut Block<T>) {
        *block = [self.re.0, self.im.0];
    }

    #[inline(always)]
    pub fn real(re: Pack<T, LANES>) -> Self {
        Self { re, im: Pack::splat(T::zero()) }
    }

    #[inline(always)]
    pub fn re(self) -> Pack<T, LANES> {
        self.re
    }

    #[inline(always)]
    pub fn conj(self) -> Self {
        Self { re: self.re, im: self.im.zip(self.im, |value, _| -value) }
    }

    #[inline(always)]
    pub fn norm_sqr(self) -> Pack<T, LANES> {
        self.re * self.re + self.im * self.im
    }
}

macro_rules! implement_complex {
    ($name:ident $method:ident, |$a:ident, $b:ident: $other:ty| $re:expr, $im:expr) => {
        impl<T: Real> $name<$other> for ComplexPack<T> {
            type Output = Self;

            #[inline(always)]
            fn $method(self, $b: $other) -> Self {
                let $a = self;
                Self { re: $re, im: $im }
            }
        }
    };
}
implement_complex!(Add add, |a, b: Self| a.re + b.re, a.im + b.im);
implement_complex!(Sub sub, |a, b: Self| a.re - b.re, a.im - b.im);
implement_complex!(Mul mul, |a, b: Self| a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re);
implement_complex!(Mul mul, |a, b: Pack<T, LANES>| a.re * b, a.im * b);
implement_complex!(Mul mul, |a, b: T| a.re * Pack::splat(b), a.im * Pack::splat(b));
