//! Filters that reach only a few samples, on a piece of a row.
//!
//! They read overlapping vectors, which the compiler would take apart and shuffle together again.

mod cosines;
mod taps;
mod windows;

pub use taps::Taps;
pub use windows::{Gain, LEVEL_PIECES, Level, Line, PIECE, Row, Shares, Space, Windows};

use crate::vector::Vector;

/// What to do.
pub enum Filter<'a, 'b, T> {
    /// A weighted sum of rows.
    Taps(Taps<'a, T>),
    /// A filter in a sliding cosine transform.
    Windows(Windows<'a, T>, &'a mut Space<'b, T>),
}

#[inline(always)]
pub(crate) fn perform<V: Vector>(token: V::Token, filter: Filter<'_, '_, V::Scalar>) {
    match filter {
        Filter::Taps(taps) => taps::combine::<V>(token, taps),
        Filter::Windows(windows, space) => match windows.side {
            3 => windows::filter::<V, 3>(token, &windows, space),
            4 => windows::filter::<V, 4>(token, &windows, space),
            8 => windows::filter::<V, 8>(token, &windows, space),
            side => unreachable!("no window has a side of {side}"),
        },
    }
}
