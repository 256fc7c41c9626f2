//! A filter in a sliding cosine transform, on a piece of a row of windows.
//!
//! The piece is transformed across the rows, filtered along them and transformed back while it is in the first cache.
//! Each lane holds one window.

use super::cosines::transform;
use crate::lanes::LANES;
use crate::vector::Vector;
use rustfft::num_traits::{One, Zero};

/// The most windows in a piece.
pub const PIECE: usize = 12 * LANES;
/// How many linear pieces a [`Level`] has.
pub const LEVEL_PIECES: usize = 3;

/// The samples that a piece covers.
pub type Line<T> = [T; PIECE + LANES];
/// What each window gives to one of its samples, with zeros before and after.
pub type Shares<T> = [T; PIECE + 2 * LANES];

/// `(numerator[0] v + numerator[1]) / (denominator[0] v + denominator[1])`, where `v` is the square of the guide's
/// coefficient over the window's level.
#[derive(Clone, Copy)]
#[allow(missing_docs)]
pub struct Gain<T> {
    pub numerator: [T; 2],
    pub denominator: [T; 2],
}

/// A piecewise linear function of the guide's first coefficient.
pub struct Level<T> {
    /// Its value before the first piece.
    pub first: T,
    /// The start, the length and the slope of each.
    pub pieces: [[T; 3]; LEVEL_PIECES],
}

/// One of a window's rows.
pub struct Row {
    /// Where it starts in the field, the guide and the sums.
    pub start: usize,
    /// Whether its result is added to the sums.
    pub is_kept: bool,
}

/// A piece of a row of windows.
pub struct Windows<'a, T> {
    /// Their length: 3, 4 or 8.
    pub side: usize,
    /// One, or as many as the side, or as its square.
    pub rows: &'a [Row],
    /// From each row's start to the piece.
    pub offset: usize,
    /// A multiple of [`LANES`], up to [`PIECE`]. The rows have [`LANES`] samples more.
    pub count: usize,
    /// For each coefficient of a window.
    pub gains: &'a [Gain<T>],
    /// Whether each gain is rounded to zero or one.
    pub is_hard: bool,
    /// Without one, the windows have the levels of the last piece.
    pub level: Option<&'a Level<T>>,
}

/// What a filter reads and writes.
pub struct Space<'a, T> {
    /// What is filtered.
    pub field: &'a mut [T],
    /// What the gains follow.
    pub guide: &'a mut [T],
    /// Of what the windows give to each sample.
    pub sums: &'a mut [T],
    /// Room for each of a window's rows.
    pub field_lines: &'a mut [Line<T>],
    /// The same.
    pub guide_lines: &'a mut [Line<T>],
    /// Room for one over each window's level.
    pub inverse_levels: &'a mut Line<T>,
    /// As many as the side. They must be zero at first.
    pub shares: &'a mut [Shares<T>],
}

#[inline(always)]
pub(super) fn filter<V: Vector, const N: usize>(
    token: V::Token,
    windows: &Windows<'_, V::Scalar>,
    space: &mut Space<'_, V::Scalar>,
) {
    let count = windows.count.min(PIECE) / LANES * LANES;
    let span = count + LANES;
    for (values, lines) in
        [(&*space.field, &mut *space.field_lines), (&*space.guide, &mut *space.guide_lines)]
    {
        transform_across::<V, N>(token, windows.rows, &values[windows.offset..], span, lines);
    }
    if let Some(level) = windows.level {
        find_levels::<V, N>(token, level, count, &space.guide_lines[0], space.inverse_levels);
    }

    let shares: &mut [_; N] = space.shares.try_into().expect("one for each sample");
    for own in shares.iter_mut() {
        own[span..][..LANES].fill(Zero::zero());
    }
    let lines = space.field_lines.iter_mut().zip(&*space.guide_lines);
    for ((line, guide), gains) in lines.zip(windows.gains.as_chunks::<N>().0) {
        let sources = [&*line, guide, space.inverse_levels];
        if windows.is_hard {
            filter_along::<V, N, true>(token, count, gains, sources, shares);
        } else {
            filter_along::<V, N, false>(token, count, gains, sources, shares);
        }
        gather_shares::<V, N>(token, span, shares, line);
    }
    add_across::<V, N>(
        token,
        windows.rows,
        space.field_lines,
        span,
        &mut space.sums[windows.offset..],
    );
}

/// The vector at `at` in each row, which moves on by `step` from row to row.
#[inline(always)]
fn load<V: Vector, const N: usize>(
    token: V::Token,
    rows: [&[V::Scalar]; N],
    at: usize,
    step: usize,
) -> [V; N] {
    let mut values = [V::splat(token, Zero::zero()); N];
    for index in 0..N {
        values[index] = V::load(token, &rows[index][at + index * step..]);
    }
    values
}

/// Transforms along the two outer axes.
#[inline(always)]
fn transform_across<V: Vector, const N: usize>(
    token: V::Token,
    rows: &[Row],
    values: &[V::Scalar],
    span: usize,
    lines: &mut [Line<V::Scalar>],
) {
    if let [row] = rows {
        lines[0][..span].copy_from_slice(&values[row.start..][..span]);
    }
    for (rows, lines) in rows.as_chunks::<N>().0.iter().zip(lines.as_chunks_mut::<N>().0) {
        let mut sources = [values; N];
        for (source, row) in sources.iter_mut().zip(rows) {
            *source = &values[row.start..][..span];
        }
        for at in (0..span / V::WIDTH).map(|index| index * V::WIDTH) {
            let values = transform::<V, N, false>(token, load(token, sources, at, 0));
            for index in 0..N {
                values[index].store(&mut lines[index][at..]);
            }
        }
    }
    if rows.len() == N * N {
        for first in 0..N {
            transform_lines::<V, N, false>(token, &mut lines[first..], N, span);
        }
    }
}

/// The inverse of [`transform_across`], added to the sums.
#[inline(always)]
fn add_across<V: Vector, const N: usize>(
    token: V::Token,
    rows: &[Row],
    lines: &mut [Line<V::Scalar>],
    span: usize,
    sums: &mut [V::Scalar],
) {
    if rows.len() == N * N {
        for first in 0..N {
            transform_lines::<V, N, true>(token, &mut lines[first..], N, span);
        }
    }
    for lines in lines.as_chunks_mut::<N>().0 {
        transform_lines::<V, N, true>(token, lines, 1, span);
    }

    for (row, line) in rows.iter().zip(lines).filter(|(row, _)| row.is_kept) {
        let sums = &mut sums[row.start..][..span];
        for at in (0..span / V::WIDTH).map(|index| index * V::WIDTH) {
            V::load(token, &sums[at..]).add(V::load(token, &line[at..])).store(&mut sums[at..]);
        }
    }
}

/// Transforms across `N` lines that are `step` apart, in place.
#[inline(always)]
fn transform_lines<V: Vector, const N: usize, const INVERSE: bool>(
    token: V::Token,
    lines: &mut [Line<V::Scalar>],
    step: usize,
    span: usize,
) {
    let lines = &mut lines[..=(N - 1) * step];
    for at in (0..span / V::WIDTH).map(|index| index * V::WIDTH) {
        let mut values = [V::splat(token, Zero::zero()); N];
        for index in 0..N {
            values[index] = V::load(token, &lines[index * step][at..]);
        }
        let values = transform::<V, N, INVERSE>(token, values);
        for index in 0..N {
            values[index].store(&mut lines[index * step][at..]);
        }
    }
}

#[inline(always)]
fn find_levels<V: Vector, const N: usize>(
    token: V::Token,
    level: &Level<V::Scalar>,
    count: usize,
    guide: &Line<V::Scalar>,
    inverses: &mut Line<V::Scalar>,
) {
    let zero = V::splat(token, Zero::zero());
    for at in (0..count / V::WIDTH).map(|index| index * V::WIDTH) {
        let first = transform::<V, N, false>(token, load(token, [guide; N], at, 1))[0];
        let mut value = V::splat(token, level.first);
        for [start, length, slope] in level.pieces {
            let inside = first.sub(V::splat(token, start)).max(zero).min(V::splat(token, length));
            value = value.add_product(V::splat(token, slope), inside);
        }
        V::splat(token, One::one()).div(value).store(&mut inverses[at..]);
    }
}

/// Transforms along the row, applies the gains, and transforms back.
#[inline(always)]
fn filter_along<V: Vector, const N: usize, const IS_HARD: bool>(
    token: V::Token,
    count: usize,
    gains: &[Gain<V::Scalar>; N],
    [line, guide, inverse_levels]: [&Line<V::Scalar>; 3],
    shares: &mut [Shares<V::Scalar>; N],
) {
    for at in (0..count / V::WIDTH).map(|index| index * V::WIDTH) {
        let guides = transform::<V, N, false>(token, load(token, [guide; N], at, 1));
        let mut values = transform::<V, N, false>(token, load(token, [line; N], at, 1));
        let inverse_level = V::load(token, &inverse_levels[at..]);
        for index in 0..N {
            let square = guides[index].mul(guides[index]).mul(inverse_level);
            let above = affine(token, gains[index].numerator, square);
            let below = affine(token, gains[index].denominator, square);
            values[index] = if IS_HARD {
                values[index].where_above(above.add(above), below)
            } else {
                values[index].mul(above.div(below))
            };
        }

        let values = transform::<V, N, true>(token, values);
        for index in 0..N {
            values[index].store(&mut shares[index][LANES + at..]);
        }
    }
}

#[inline(always)]
fn affine<V: Vector>(token: V::Token, [slope, constant]: [V::Scalar; 2], value: V) -> V {
    V::splat(token, constant).add_product(V::splat(token, slope), value)
}

/// Gives each sample the shares of all windows that cover it.
#[inline(always)]
fn gather_shares<V: Vector, const N: usize>(
    token: V::Token,
    span: usize,
    shares: &[Shares<V::Scalar>; N],
    line: &mut Line<V::Scalar>,
) {
    for at in (0..span / V::WIDTH).map(|index| index * V::WIDTH) {
        let mut sum = V::load(token, &shares[0][LANES + at..]);
        for (index, own) in shares.iter().enumerate().skip(1) {
            sum = sum.add(V::load(token, &own[LANES + at - index..]));
        }
        sum.store(&mut line[at..]);
    }
}
