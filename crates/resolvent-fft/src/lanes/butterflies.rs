//! One pass over runs of blocks. An inverse pass is a forward one with the real and imaginary parts exchanged,
//! and with its twiddles before the butterfly.

use super::plan::{LARGEST_DIRECT, Pass};
use super::{Block, LANES};
use crate::Plans;
use crate::vector::{Pair, Vector};
use rustfft::FftNum;
use rustfft::num_complex::Complex;
use rustfft::num_traits::{FromPrimitive, Zero};

#[inline(always)]
pub fn run<V: Vector, const INVERSE: bool>(
    token: V::Token,
    pass: &Pass<V::Scalar>,
    blocks: &mut [Block<V::Scalar>],
) {
    match (pass.radix, &pass.library) {
        (2, _) => sweep::<V, INVERSE, 2>(token, pass, 2, blocks),
        (3, _) => sweep::<V, INVERSE, 3>(token, pass, 3, blocks),
        (4, _) => sweep::<V, INVERSE, 4>(token, pass, 4, blocks),
        (5, _) => sweep::<V, INVERSE, 5>(token, pass, 5, blocks),
        (7, _) => sweep::<V, INVERSE, 7>(token, pass, 7, blocks),
        (8, _) => sweep::<V, INVERSE, 8>(token, pass, 8, blocks),
        (radix, None) => sweep::<V, INVERSE, LARGEST_DIRECT>(token, pass, radix, blocks),
        (_, Some(plans)) => by_library(plans, pass, INVERSE, blocks),
    }
}

/// `ROOM` is the radix, or more for one that is not known when this is compiled.
#[inline(always)]
fn sweep<V: Vector, const INVERSE: bool, const ROOM: usize>(
    token: V::Token,
    pass: &Pass<V::Scalar>,
    radix: usize,
    blocks: &mut [Block<V::Scalar>],
) {
    let [re, im] = [usize::from(INVERSE), usize::from(!INVERSE)];
    let zero = V::splat(token, Zero::zero());
    let mut values = [Pair { re: zero, im: zero }; ROOM];
    let mut spare = values;
    let values = &mut values[..radix];
    let stride = pass.stride;

    for run in blocks.chunks_exact_mut(radix * stride) {
        for (place, twiddles) in pass.twiddles.chunks_exact(radix).enumerate() {
            for first in place * pass.batch..(place + 1) * pass.batch {
                for lane in (0..LANES / V::WIDTH).map(|part| part * V::WIDTH) {
                    for (index, value) in values.iter_mut().enumerate() {
                        let block = &run[first + index * stride];
                        value.re = V::load(token, &block[re][lane..]);
                        value.im = V::load(token, &block[im][lane..]);
                    }
                    if INVERSE && place > 0 {
                        twiddle(token, values, twiddles);
                    }
                    butterfly(token, values, &mut spare, &pass.roots);
                    if !INVERSE && place > 0 {
                        twiddle(token, values, twiddles);
                    }
                    for (index, value) in values.iter().enumerate() {
                        let block = &mut run[first + index * stride];
                        value.re.store(&mut block[re][lane..]);
                        value.im.store(&mut block[im][lane..]);
                    }
                }
            }
        }
    }
}

#[inline(always)]
fn twiddle<V: Vector>(token: V::Token, values: &mut [Pair<V>], twiddles: &[[V::Scalar; 2]]) {
    for index in 1..values.len() {
        let [re, im] = twiddles[index];
        values[index] = values[index].times(V::splat(token, re), V::splat(token, im));
    }
}

#[inline(always)]
fn butterfly<V: Vector>(
    token: V::Token,
    values: &mut [Pair<V>],
    spare: &mut [Pair<V>],
    roots: &[[V::Scalar; 2]],
) {
    // The room tells the compiler which case this is.
    match (spare.len(), &*values) {
        (2, &[a, b]) => values.copy_from_slice(&[a + b, a - b]),
        (4, &[a, b, c, d]) => values.copy_from_slice(&four([a, b, c, d])),
        (8, &[a, b, c, d, e, f, g, h]) => {
            let even = four([a, c, e, g]);
            let odd = four([b, d, f, h]);
            let root = V::splat(
                token,
                V::Scalar::from_f64(std::f64::consts::FRAC_1_SQRT_2).expect("a float"),
            );
            let [first, _] = odd[1].with_turned(odd[1]);
            let [_, third] = odd[3].with_turned(odd[3]);
            let minus = V::splat(token, Zero::zero()).sub(root);
            [values[0], values[4]] = [even[0] + odd[0], even[0] - odd[0]];
            [values[1], values[5]] =
                [even[1].add_product(root, first), even[1].add_product(minus, first)];
            [values[2], values[6]] = even[2].with_turned(odd[2]);
            [values[3], values[7]] =
                [even[3].add_product(minus, third), even[3].add_product(root, third)];
        }
        _ => odd(token, values, spare, roots),
    }
}

#[inline(always)]
fn four<V: Vector>([a, b, c, d]: [Pair<V>; 4]) -> [Pair<V>; 4] {
    let [first, third] = (a - c).with_turned(b - d);
    [(a + c) + (b + d), first, (a + c) - (b + d), third]
}

/// The sums of mirrored values meet only cosines, and their differences only sines.
#[inline(always)]
fn odd<V: Vector>(
    token: V::Token,
    values: &mut [Pair<V>],
    spare: &mut [Pair<V>],
    roots: &[[V::Scalar; 2]],
) {
    let radix = values.len();
    let half = radix / 2;
    let (sums, differences) = spare[..2 * half].split_at_mut(half);
    let first = values[0];
    for j in 0..half {
        sums[j] = values[j + 1] + values[radix - 1 - j];
        differences[j] = values[j + 1] - values[radix - 1 - j];
        values[0] = values[0] + sums[j];
    }

    let zero = V::splat(token, Zero::zero());
    for k in 0..half {
        let mut even = first;
        let mut odd = Pair { re: zero, im: zero };
        for (j, &[cosine, sine]) in roots[k * half..][..half].iter().enumerate() {
            even = even.add_product(V::splat(token, cosine), sums[j]);
            odd = odd.add_product(V::splat(token, sine), differences[j]);
        }
        [values[k + 1], values[radix - 1 - k]] = even.with_turned(odd);
    }
}

#[inline(never)]
fn by_library<T: FftNum>(
    plans: &Plans<T>,
    pass: &Pass<T>,
    is_inverse: bool,
    blocks: &mut [Block<T>],
) {
    let [re, im] = [usize::from(is_inverse), usize::from(!is_inverse)];
    let radix = pass.radix;
    let mut buffer = vec![Complex::zero(); LANES * radix + plans.workspace];
    let (lines, workspace) = buffer.split_at_mut(LANES * radix);
    for run in blocks.chunks_exact_mut(radix * pass.stride) {
        for first in 0..pass.stride {
            let twiddle = |lines: &mut [Complex<T>]| {
                for line in lines.chunks_mut(radix).filter(|_| first >= pass.batch) {
                    let twiddles = &pass.twiddles[first / pass.batch * radix..];
                    line.iter_mut()
                        .zip(twiddles)
                        .for_each(|(value, own)| *value = *value * Complex::new(own[0], own[1]));
                }
            };
            for (index, block) in run[first..].iter().step_by(pass.stride).enumerate() {
                for lane in 0..LANES {
                    lines[lane * radix + index] = Complex::new(block[re][lane], block[im][lane]);
                }
            }
            if is_inverse {
                twiddle(lines);
            }
            plans.forward.process_with_scratch(lines, workspace);
            if !is_inverse {
                twiddle(lines);
            }
            for (index, block) in run[first..].iter_mut().step_by(pass.stride).enumerate() {
                for lane in 0..LANES {
                    block[re][lane] = lines[lane * radix + index].re;
                    block[im][lane] = lines[lane * radix + index].im;
                }
            }
        }
    }
}
