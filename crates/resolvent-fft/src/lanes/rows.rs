//! Real rows into lanes, and their spectra out again.
//!
//! Each lane takes two rows, as its real and imaginary parts. Their spectra are the even and the odd part of its own.

use super::{Block, LANES, Rows};
use crate::vector::Vector;
use rustfft::num_traits::{FromPrimitive, Zero};

/// Only the first [`Vector::WIDTH`] count.
type Square<V> = [V; LANES];

#[inline(always)]
fn transposed<V: Vector>(mut square: Square<V>) -> Square<V> {
    let half = V::WIDTH / 2;
    for _ in 0..V::WIDTH.ilog2() {
        let before = square;
        for index in 0..half {
            [square[2 * index], square[2 * index + 1]] =
                before[index].interleave(before[index + half]);
        }
    }
    square
}

#[inline(always)]
pub fn load<V: Vector>(
    token: V::Token,
    values: &[V::Scalar],
    rows: Rows,
    line: &mut [Block<V::Scalar>],
) {
    let zero = V::splat(token, Zero::zero());
    let width = line.len();
    for first in (0..2 * LANES).step_by(V::WIDTH) {
        let [part, lane] = [first / LANES, first % LANES];
        let count = rows.count.saturating_sub(first);
        for column in (0..width).step_by(V::WIDTH) {
            // The last square overlaps the one before.
            let column = column.min(width - V::WIDTH);
            let mut square = [zero; LANES];
            for (index, own) in square[..V::WIDTH].iter_mut().enumerate() {
                if index < count {
                    *own = V::load(token, &values[(first + index) * rows.stride + column..]);
                }
            }
            for (block, own) in line[column..][..V::WIDTH].iter_mut().zip(&transposed(square)) {
                own.store(&mut block[part][lane..]);
            }
        }
    }
}

#[inline(always)]
pub fn store<V: Vector>(
    token: V::Token,
    line: &[Block<V::Scalar>],
    rows: Rows,
    values: &mut [V::Scalar],
) {
    let zero = V::splat(token, Zero::zero());
    let width = line.len();
    for first in (0..rows.count).step_by(V::WIDTH) {
        let [part, lane] = [first / LANES, first % LANES / V::WIDTH * V::WIDTH];
        for column in (0..width).step_by(V::WIDTH) {
            let column = column.min(width - V::WIDTH);
            let mut square = [zero; LANES];
            for (own, block) in square.iter_mut().zip(&line[column..][..V::WIDTH]) {
                *own = V::load(token, &block[part][lane..]);
            }
            for (index, own) in transposed(square)[..V::WIDTH].iter().enumerate() {
                if first + index < rows.count {
                    own.store(&mut values[(first + index) * rows.stride + column..]);
                }
            }
        }
    }
}

/// The places of a frequency and of its negative.
#[inline(always)]
fn mirrored(places: &[usize], frequency: usize) -> [usize; 2] {
    [places[frequency], places[if frequency == 0 { 0 } else { places.len() - frequency }]]
}

/// From the transformed `line`. Each tile has a block of frequencies for each row.
#[inline(always)]
pub fn separate<V: Vector>(
    token: V::Token,
    line: &[Block<V::Scalar>],
    places: &[usize],
    tiles: &mut [&mut [Block<V::Scalar>]],
) {
    let zero = V::splat(token, Zero::zero());
    let half = V::splat(token, V::Scalar::from_f64(0.5).expect("a float"));
    for first in (0..tiles.len() * LANES).step_by(V::WIDTH) {
        let tile = &mut *tiles[first / LANES];
        let at = first % LANES / V::WIDTH * V::WIDTH;
        for lane in (0..LANES / V::WIDTH).map(|part| part * V::WIDTH) {
            // The real and imaginary parts for the first row of each pair, and then for the second.
            let mut squares = [[zero; LANES]; 4];
            for index in (0..V::WIDTH).filter(|index| 2 * (first + index) <= line.len()) {
                let [own, mirror] = mirrored(places, first + index);
                let own =
                    [V::load(token, &line[own][0][lane..]), V::load(token, &line[own][1][lane..])];
                let mirror = [
                    V::load(token, &line[mirror][0][lane..]),
                    V::load(token, &line[mirror][1][lane..]),
                ];
                squares[0][index] = own[0].add(mirror[0]).mul(half);
                squares[1][index] = own[1].sub(mirror[1]).mul(half);
                squares[2][index] = own[1].add(mirror[1]).mul(half);
                squares[3][index] = mirror[0].sub(own[0]).mul(half);
            }

            for (which, square) in squares.iter().enumerate() {
                for (index, own) in transposed(*square)[..V::WIDTH].iter().enumerate() {
                    if let Some(block) = tile.get_mut(which / 2 * LANES + lane + index) {
                        own.store(&mut block[which % 2][at..]);
                    }
                }
            }
        }
    }
}

/// The inverse of [`separate`].
#[inline(always)]
pub fn join<V: Vector>(
    token: V::Token,
    tiles: &[&mut [Block<V::Scalar>]],
    places: &[usize],
    line: &mut [Block<V::Scalar>],
) {
    let zero = V::splat(token, Zero::zero());
    let mut squares = [[zero; LANES]; 4];
    for first in (0..=line.len() / 2).step_by(V::WIDTH) {
        let tile = &*tiles[first / LANES];
        let at = first % LANES / V::WIDTH * V::WIDTH;
        for lane in (0..LANES / V::WIDTH).map(|part| part * V::WIDTH) {
            for (which, target) in squares.iter_mut().enumerate() {
                let mut square = [zero; LANES];
                for (index, own) in square[..V::WIDTH].iter_mut().enumerate() {
                    if let Some(block) = tile.get(which / 2 * LANES + lane + index) {
                        *own = V::load(token, &block[which % 2][at..]);
                    }
                }
                target[..V::WIDTH].copy_from_slice(&transposed(square)[..V::WIDTH]);
            }

            let [a_re, a_im, b_re, b_im] = &squares;
            for index in 0..V::WIDTH.min(places.len() / 2 + 1 - first) {
                let [own, mirror] = mirrored(places, first + index);
                let [a_re, b_re] = [a_re[index], b_re[index]];
                // These are real. Their rounding errors would otherwise leak into the other row.
                let [a_im, b_im] =
                    if own == mirror { [zero; 2] } else { [a_im[index], b_im[index]] };
                a_re.sub(b_im).store(&mut line[own][0][lane..]);
                b_re.add(a_im).store(&mut line[own][1][lane..]);
                a_re.add(b_im).store(&mut line[mirror][0][lane..]);
                b_re.sub(a_im).store(&mut line[mirror][1][lane..]);
            }
        }
    }
}
