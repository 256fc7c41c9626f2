//! A weighted sum of rows.

use crate::vector::Vector;
use rustfft::num_traits::Zero;

/// So many independent sums keep the adders busy.
const SUMS: usize = 8;

/// The rows are at least as long as the target.
pub struct Taps<'a, T> {
    /// Each with its factor.
    pub rows: &'a [(&'a [T], T)],
    /// Takes the sum.
    pub target: &'a mut [T],
    /// Whether the target's values are a term too.
    pub adds: bool,
}

#[inline(always)]
pub(super) fn combine<V: Vector>(token: V::Token, mut taps: Taps<'_, V::Scalar>) {
    let mut at = 0;
    while at + SUMS * V::WIDTH <= taps.target.len() {
        combine_at::<V, SUMS>(token, &mut taps, at);
        at += SUMS * V::WIDTH;
    }
    while at + V::WIDTH <= taps.target.len() {
        combine_at::<V, 1>(token, &mut taps, at);
        at += V::WIDTH;
    }
    for (at, value) in taps.target.iter_mut().enumerate().skip(at) {
        let first = if taps.adds { *value } else { Zero::zero() };
        *value = taps.rows.iter().fold(first, |sum, &(row, factor)| sum + factor * row[at]);
    }
}

#[inline(always)]
fn combine_at<V: Vector, const N: usize>(
    token: V::Token,
    taps: &mut Taps<'_, V::Scalar>,
    at: usize,
) {
    let target = &mut taps.target[at..][..N * V::WIDTH];
    let mut sums = [V::splat(token, Zero::zero()); N];
    if taps.adds {
        for (index, sum) in sums.iter_mut().enumerate() {
            *sum = V::load(token, &target[index * V::WIDTH..]);
        }
    }
    for &(row, factor) in taps.rows {
        let row = &row[at..][..N * V::WIDTH];
        let factor = V::splat(token, factor);
        for (index, sum) in sums.iter_mut().enumerate() {
            *sum = sum.add_product(factor, V::load(token, &row[index * V::WIDTH..]));
        }
    }
    for (index, sum) in sums.into_iter().enumerate() {
        sum.store(&mut target[index * V::WIDTH..]);
    }
}
