//! Loops over slices that the compiler turns into vector instructions.
//!
//! Everything here is inlined into a `vectorized!` block, which is compiled once for each
//! instruction set. Sums have a fixed order, so every instruction set gives the same bits. The
//! functions on whole vectors, such as [`dot`] and [`blend`], also share long ones among the threads.

use super::Real;
use super::blocks::{for_blocks, peak_of_blocks, sum_blocks};

const LANES: usize = 16;

/// Evaluates an expression compiled for AVX2, if this processor has that.
///
/// Only inlined code gains, so mark the functions that it calls `#[inline(always)]`.
macro_rules! vectorized {
    ($body:expr $(,)?) => {
        $crate::numeric::vector::dispatch(
            #[inline(always)]
            || $body,
        )
    };
}
pub(crate) use vectorized;

/// As [`vectorized`], with AVX-512 too. That takes longer to compile, so it is for the hottest loops.
macro_rules! widest {
    ($body:expr $(,)?) => {
        $crate::numeric::vector::dispatch_widest(
            #[inline(always)]
            || $body,
        )
    };
}
pub(crate) use widest;

/// The bound makes the closure an `FnOnce`. Any other kind is called through a shim that is not
/// inlined, and so loses the vector instructions.
#[inline(always)]
pub(crate) fn dispatch<R>(body: impl FnOnce() -> R) -> R {
    #[cfg(target_arch = "x86_64")]
    if let Some(token) = pulp::x86::V3::try_new().filter(|_| !avoids_avx()) {
        return token.vectorize(body);
    }
    body()
}

#[inline(always)]
pub(crate) fn dispatch_widest<R>(body: impl FnOnce() -> R) -> R {
    #[cfg(target_arch = "x86_64")]
    if let Some(token) = pulp::x86::V4::try_new().filter(|_| !avoids_avx()) {
        return token.vectorize(body);
    }
    dispatch(body)
}

/// Whether the environment asks to measure how much the wide instructions gain.
#[inline(always)]
pub(crate) fn avoids_avx() -> bool {
    static AVOIDS: std::sync::OnceLock<bool> = std::sync::OnceLock::new();
    *AVOIDS.get_or_init(|| std::env::var_os("RESOLVENT_NO_AVX").is_some())
}

/// The larger value, or `b` if either is NaN. One instruction, which `f32::max` is not.
#[inline(always)]
pub(crate) fn larger<T: Real>(a: T, b: T) -> T {
    if a > b { a } else { b }
}

/// `value` moved into `low..=high`; NaN stays NaN.
#[inline(always)]
pub(crate) fn clamp<T: Real>(value: T, low: T, high: T) -> T {
    let raised = larger(low, value);
    if high < raised { high } else { raised }
}

/// `target[i] = f(target[i], sources[..][i])`.
#[inline(always)]
pub(crate) fn update<T: Copy, S: Copy, const N: usize>(
    target: &mut [T],
    sources: [&[S]; N],
    f: impl Fn(T, [S; N]) -> T,
) {
    let sources = cut(sources, 0, target.len());
    #[allow(clippy::needless_range_loop)] // One index lets the compiler drop every bounds check.
    for i in 0..target.len() {
        target[i] = f(target[i], at(&sources, i));
    }
}

/// `Σ f(sources[..][i])` over the length of the first source, accumulated in `f64`.
#[inline(always)]
pub(crate) fn sum<S: Copy, T: Real, const N: usize>(
    sources: [&[S]; N],
    f: impl Fn([S; N]) -> T,
) -> f64 {
    fold_lanes(
        sources,
        0.0,
        #[inline(always)]
        |total, values| total + f(values).wide(),
    )
    .iter()
    .sum()
}

/// `Σ weights[i] · f(values[i])`.
#[inline(always)]
pub(crate) fn weighted_sum<S: Copy>(weights: &[f64], values: &[S], f: impl Fn(S) -> f64) -> f64 {
    let (weights, last_weights) = weights.as_chunks::<LANES>();
    let (values, last_values) = values.as_chunks::<LANES>();
    let mut lanes = [0.0; LANES];
    for (weights, values) in weights.iter().zip(values) {
        for lane in 0..LANES {
            lanes[lane] += weights[lane] * f(values[lane]);
        }
    }
    let last = last_weights.iter().zip(last_values).map(|(weight, &value)| weight * f(value));
    std::hint::black_box(lanes).into_iter().chain(last).sum()
}

/// As [`sum`], but short runs are first added in `T`. That is faster in `f32`, and rounds like a
/// few operations in it.
#[inline(always)]
pub(crate) fn quick_sum<S: Copy, T: Real, const N: usize>(
    sources: [&[S]; N],
    f: impl Fn([S; N]) -> T,
) -> f64 {
    const RUN: usize = 64 * LANES;
    let mut total = 0.0;
    for first in (0..sources[0].len()).step_by(RUN) {
        let run = cut(sources, first, RUN.min(sources[0].len() - first));
        let mut lanes = fold_lanes(
            run,
            T::zero(),
            #[inline(always)]
            |total, values| total + f(values),
        );
        for half in [8, 4, 2, 1] {
            for lane in 0..half {
                lanes[lane] += lanes[lane + half];
            }
        }
        total += lanes[0].wide();
    }
    total
}

/// The largest `f(sources[..][i])`, or zero if that is larger. NaN is passed over.
#[inline(always)]
pub(crate) fn peak<S: Copy, T: Real, const N: usize>(
    sources: [&[S]; N],
    f: impl Fn([S; N]) -> T,
) -> f64 {
    let lanes = fold_lanes(
        sources,
        T::zero(),
        #[inline(always)]
        |most, values| larger(f(values), most),
    );
    lanes.into_iter().fold(T::zero(), larger).wide()
}

/// Two sums at once.
pub(crate) fn sum_pairs(pairs: impl IntoIterator<Item = [f64; 2]>) -> [f64; 2] {
    pairs.into_iter().fold([0.0; 2], |[a, b], [c, d]| [a + c, b + d])
}

/// The least and the greatest value.
pub(crate) fn extremes(values: &[f64]) -> (f64, f64) {
    let [low, high] = [-1.0, 1.0].map(|sign| {
        let lanes = vectorized!(fold_lanes([values], f64::NEG_INFINITY, |most, [value]| larger(
            sign * value,
            most
        )));
        sign * lanes.into_iter().fold(f64::NEG_INFINITY, larger)
    });
    (low, high)
}

/// The Euclidean norm.
pub(crate) fn norm<T: Real>(values: &[T]) -> f64 {
    dot(values, values).sqrt()
}

#[inline(always)]
fn fold_lanes<S: Copy, A: Copy, const N: usize>(
    sources: [&[S]; N],
    start: A,
    f: impl Fn(A, [S; N]) -> A,
) -> [A; LANES] {
    let length = sources[0].len();
    let whole = length - length % LANES;
    let sources = cut(sources, 0, length);
    let mut lanes = [start; LANES];
    for first in (0..whole).step_by(LANES) {
        let block = cut(sources, first, LANES);
        for (i, lane) in lanes.iter_mut().enumerate() {
            *lane = f(*lane, at(&block, i));
        }
    }
    // Passing through memory keeps the lanes above in vector registers.
    let mut lanes = std::hint::black_box(lanes);
    for i in whole..length {
        lanes[0] = f(lanes[0], at(&sources, i));
    }
    lanes
}

#[inline(always)]
fn cut<S, const N: usize>(mut sources: [&[S]; N], first: usize, length: usize) -> [&[S]; N] {
    for source in &mut sources {
        *source = &source[first..first + length];
    }
    sources
}

#[inline(always)]
fn at<S: Copy, const N: usize>(sources: &[&[S]; N], i: usize) -> [S; N] {
    std::array::from_fn(
        #[inline(always)]
        |source| sources[source][i],
    )
}

pub(crate) fn dot<T: Real>(a: &[T], b: &[T]) -> f64 {
    sum_blocks(a.len(), &|span| {
        vectorized!(sum([&a[span.clone()], &b[span]], |[a, b]| a.wide() * b.wide()))
    })
}

/// `Σ |aᵢ bᵢ|`, over the length of `a`: the size of what cancels in [`dot`].
pub(crate) fn weighted_size(a: &[f64], b: &[f64]) -> f64 {
    sum_blocks(a.len(), &|span| {
        vectorized!(sum([&a[span.clone()], &b[span]], |[a, b]| (a * b).abs()))
    })
}

pub(crate) fn distance<T: Real>(a: &[T], b: &[T]) -> f64 {
    let square = |[a, b]: [T; 2]| (a.wide() - b.wide()).powi(2);
    sum_blocks(a.len(), &|span| vectorized!(sum([&a[span.clone()], &b[span]], square))).sqrt()
}

pub(crate) fn largest_size<T: Real>(values: &[T]) -> f64 {
    peak_of_blocks(values.len(), &|span| vectorized!(peak([&values[span]], |[value]| value.abs())))
}

/// `target = Σ factors[i] · sources[i]`.
pub(crate) fn combine<T: Real, const N: usize>(
    target: &mut [T],
    factors: [f64; N],
    sources: [&[T]; N],
) {
    let factors = factors.map(T::of);
    for_blocks(target, &|first, block| {
        let sources = cut(sources, first, block.len());
        vectorized!(update(block, sources, move |_, values| (1..N)
            .fold(factors[0] * values[0], |total, i| total + factors[i] * values[i])));
    });
}

/// `target = own · target + factor · source`.
pub(crate) fn blend<T: Real>(target: &mut [T], own: f64, factor: f64, source: &[T]) {
    let own = T::of(own);
    let factor = T::of(factor);
    for_blocks(target, &|first, block| {
        vectorized!(
            update(block, [&source[first..]], move |value, [source]| own * value + factor * source)
        )
    });
}

/// `target += factor · source`.
pub(crate) fn add<T: Real>(target: &mut [T], factor: f64, source: &[T]) {
    blend(target, 1.0, factor, source);
}

pub(crate) fn scale<T: Real>(target: &mut [T], factor: f64) {
    let factor = T::of(factor);
    for_blocks(target, &|_, block| {
        vectorized!(update::<T, T, 0>(block, [], move |value, []| factor * value))
    });
}

/// Multiplies each value by its own factor.
pub(crate) fn multiply<T: Real>(target: &mut [T], factors: &[T]) {
    for_blocks(target, &|first, block| {
        vectorized!(update(block, [&factors[first..]], |value, [factor]| factor * value))
    });
}

/// Copies, and converts if the types differ.
pub(crate) fn copy<S: Real, T: Real>(target: &mut [T], source: &[S]) {
    for_blocks(target, &|first, block| {
        vectorized!(update(block, [&source[first..]], |_, [value]| T::of(value.wide())))
    });
}

pub(crate) fn zeros<T: Real>(length: usize) -> Vec<T> {
    super::memory::on_huge_pages(vec![T::zero(); length])
}

/// The values in another precision.
pub(crate) fn cast<S: Real, T: Real>(values: &[S]) -> Vec<T> {
    values.iter().map(|value| T::of(value.wide())).collect()
}

pub(crate) fn cast_into<'a, S: Real, T: Real>(
    target: &mut [T],
    values: impl IntoIterator<Item = &'a S>,
) {
    target.iter_mut().zip(values).for_each(|(target, value)| *target = T::of(value.wide()));
}
