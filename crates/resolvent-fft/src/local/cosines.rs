//! Orthonormal cosine transforms of three, four and eight vectors, by their even and odd parts.

use crate::vector::Vector;
use rustfft::num_traits::FromPrimitive;
use std::f64::consts::{FRAC_1_SQRT_2, SQRT_2};

const ROOT_THIRD: f64 = 0.577_350_269_189_625_8;
const ROOT_SIXTH: f64 = 0.408_248_290_463_863;
/// `cos(kπ / 16) / 2`.
const HALF_COSINES: [f64; 8] = [
    0.5,
    0.490_392_640_201_615_2,
    0.461_939_766_255_643_4,
    0.415_734_806_151_272_6,
    0.353_553_390_593_273_8,
    0.277_785_116_509_801_1,
    0.191_341_716_182_544_9,
    0.097_545_161_008_064_13,
];

#[inline(always)]
fn dot<V: Vector, const N: usize>(token: V::Token, factors: [f64; N], values: [V; N]) -> V {
    let factor = |index: usize| V::Scalar::from_f64(factors[index]).expect("a float");
    let mut sum = V::splat(token, factor(0)).mul(values[0]);
    for (index, &value) in values.iter().enumerate().skip(1) {
        sum = sum.add_product(V::splat(token, factor(index)), value);
    }
    sum
}

#[inline(always)]
pub(super) fn transform<V: Vector, const N: usize, const INVERSE: bool>(
    token: V::Token,
    mut values: [V; N],
) -> [V; N] {
    match (&mut values[..], INVERSE) {
        ([a, b, c], false) => {
            let ends = a.add(*c);
            [*a, *b, *c] = [
                dot(token, [ROOT_THIRD], [ends.add(*b)]),
                dot(token, [FRAC_1_SQRT_2], [a.sub(*c)]),
                dot(token, [ROOT_SIXTH, -2.0 * ROOT_SIXTH], [ends, *b]),
            ];
        }
        ([a, b, c], true) => {
            let ends = dot(token, [ROOT_THIRD, ROOT_SIXTH], [*a, *c]);
            let middle = dot(token, [ROOT_THIRD, -2.0 * ROOT_SIXTH], [*a, *c]);
            let slope = dot(token, [FRAC_1_SQRT_2], [*b]);
            [*a, *b, *c] = [ends.add(slope), middle, ends.sub(slope)];
        }
        ([a, b, c, d], false) => [*a, *b, *c, *d] = forward_four(token, [*a, *b, *c, *d], SQRT_2),
        ([a, b, c, d], true) => [*a, *b, *c, *d] = inverse_four(token, [*a, *b, *c, *d], SQRT_2),
        ([a, b, c, d, e, f, g, h], false) => {
            let even = forward_four(token, [a.add(*h), b.add(*g), c.add(*f), d.add(*e)], 1.0);
            [*b, *d, *f, *h] = odd_of_eight(token, [a.sub(*h), b.sub(*g), c.sub(*f), d.sub(*e)]);
            [*a, *c, *e, *g] = even;
        }
        ([a, b, c, d, e, f, g, h], true) => {
            let even = inverse_four(token, [*a, *c, *e, *g], 1.0);
            let odd = odd_of_eight(token, [*b, *d, *f, *h]);
            [*a, *h] = [even[0].add(odd[0]), even[0].sub(odd[0])];
            [*b, *g] = [even[1].add(odd[1]), even[1].sub(odd[1])];
            [*c, *f] = [even[2].add(odd[2]), even[2].sub(odd[2])];
            [*d, *e] = [even[3].add(odd[3]), even[3].sub(odd[3])];
        }
        _ => unreachable!("no window has this side"),
    }
    values
}

/// With a `gain` of one it is the even half of the transform of eight.
#[inline(always)]
fn forward_four<V: Vector>(token: V::Token, [a, b, c, d]: [V; 4], gain: f64) -> [V; 4] {
    let [first, third] = rotated(token, [a.sub(d), b.sub(c)], gain);
    let [ends, middles] = [a.add(d), b.add(c)];
    let level = [gain * HALF_COSINES[4]];
    [dot(token, level, [ends.add(middles)]), first, dot(token, level, [ends.sub(middles)]), third]
}

#[inline(always)]
fn inverse_four<V: Vector>(token: V::Token, [a, b, c, d]: [V; 4], gain: f64) -> [V; 4] {
    let level = [gain * HALF_COSINES[4]];
    let even = [dot(token, level, [a.add(c)]), dot(token, level, [a.sub(c)])];
    let odd = rotated(token, [b, d], gain);
    [even[0].add(odd[0]), even[1].add(odd[1]), even[1].sub(odd[1]), even[0].sub(odd[0])]
}

/// This matrix is symmetric, so it serves both ways.
#[inline(always)]
fn rotated<V: Vector>(token: V::Token, values: [V; 2], gain: f64) -> [V; 2] {
    let [large, small] = [gain * HALF_COSINES[2], gain * HALF_COSINES[6]];
    [dot(token, [large, small], values), dot(token, [small, -large], values)]
}

/// So is this one.
#[inline(always)]
fn odd_of_eight<V: Vector>(token: V::Token, values: [V; 4]) -> [V; 4] {
    let [_, one, _, three, _, five, _, seven] = HALF_COSINES;
    [
        dot(token, [one, three, five, seven], values),
        dot(token, [three, -seven, -one, -five], values),
        dot(token, [five, -one, seven, three], values),
        dot(token, [seven, -five, three, -one], values),
    ]
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::vector::Portable;
    use std::f64::consts::PI;

    fn check<const N: usize>() {
        let cosine = |frequency: usize, sample: usize| {
            let norm = (if frequency == 0 { 1.0 } else { 2.0 } / N as f64).sqrt();
            norm * (PI * frequency as f64 * (sample as f64 + 0.5) / N as f64).cos()
        };
        let first_lane = |values: Portable<f64>| {
            let mut lanes = [0.0; 4];
            values.store(&mut lanes);
            lanes[0]
        };
        for unit in 0..N {
            let values = std::array::from_fn(|index| Portable::splat((), f64::from(index == unit)));
            let forward = transform::<_, N, false>((), values).map(first_lane);
            let inverse = transform::<_, N, true>((), values).map(first_lane);
            for index in 0..N {
                assert!((forward[index] - cosine(index, unit)).abs() < 1e-15);
                assert!((inverse[index] - cosine(unit, index)).abs() < 1e-15);
            }
        }
    }

    #[test]
    fn they_are_the_cosines() {
        check::<3>();
        check::<4>();
        check::<8>();
    }
}
