//! The filter on a band of planes.
//!
//! The planes pass through rings that are as deep as a window. Their rows are padded, so that the window at a place
//! ends on the sample with that index.

use super::{Emit, Gains, Linear, Load, Sliding, continued};
use crate::numeric::Real;
use crate::numeric::fourier::LANES;
use crate::numeric::vector::{avoids_avx, sum_pairs, update, vectorized};
use resolvent_fft::local::{self, Gain, Level, Line, PIECE, Row, Shares, Space, Windows};
use std::ops::Range;

const LINE_LEN: usize = size_of::<Line<u8>>();
const SHARES_LEN: usize = size_of::<Shares<u8>>();

pub(super) struct Filter<'a, T> {
    sliding: &'a Sliding,
    sides: [usize; 3],
    gains: Vec<Gain<T>>,
    is_hard: bool,
    level: Level<T>,
    /// Those in a row, rounded up to whole vectors.
    windows: usize,
}

impl<'a, T: Real> Filter<'a, T> {
    pub fn new(sliding: &'a Sliding, gains: &Gains) -> Self {
        let sides = sliding.sides();
        let narrow = |own: Linear| [own.of_square, own.of_level].map(T::of);
        let narrowed = gains.ratios.iter().map(|ratio| Gain {
            numerator: narrow(ratio.numerator),
            denominator: narrow(ratio.denominator),
        });
        // A window's first coefficient is this times its mean.
        let root = (sides.iter().product::<usize>() as f64).sqrt();
        let of_coefficient = |[start, length, slope]: [f64; 3]| {
            [root * start, root * length, slope / root].map(T::of)
        };
        Self {
            sliding,
            sides,
            gains: narrowed.collect(),
            is_hard: gains.is_hard,
            level: Level {
                first: T::of(gains.level.values[0]),
                pieces: gains.level.pieces().map(of_coefficient),
            },
            windows: (sliding.domain[2] + sides[2] - 1).next_multiple_of(LANES),
        }
    }

    fn row_len(&self) -> usize {
        self.windows + LANES
    }

    fn ring_len(&self) -> usize {
        self.sides[0] * self.sliding.domain[1] * self.sliding.channels * self.row_len()
    }

    fn strip_len(&self) -> usize {
        self.sliding.channels * self.sliding.grid[2]
    }

    /// Where a strip starts in a ring.
    fn start(&self, plane: isize, middle: usize) -> usize {
        let slot = plane.rem_euclid(self.sides[0] as isize) as usize;
        (slot * self.sliding.domain[1] + middle) * self.sliding.channels * self.row_len()
    }

    pub fn scratch_len(&self) -> usize {
        let lines = 2 * self.sides[0] * self.sides[1] + 1;
        3 * self.ring_len() + lines * LINE_LEN + self.sides[2] * SHARES_LEN + 2 * self.strip_len()
    }

    pub fn run(
        &self,
        planes: Range<usize>,
        load: Load<'_, T>,
        target: &mut [T],
        emit: Emit<'_, T>,
        scratch: &mut [T],
    ) -> [f64; 2] {
        let Sliding { grid, domain, is_periodic, .. } = *self.sliding;
        let (mut space, strips) = self.divide(scratch);
        let (values, guide) = strips.split_at_mut(self.strip_len());
        let mut targets = target.chunks_mut(self.strip_len());
        let mut totals = [0.0; 2];

        let reach = self.sides[0] as isize - 1;
        for newest in planes.start as isize - reach..planes.end as isize + reach {
            let oldest = newest - reach;
            if oldest < domain[0] as isize {
                for middle in 0..domain[1] {
                    load(
                        continued(newest, domain[0], is_periodic) * grid[1] + middle,
                        values,
                        guide,
                    );
                    let start = self.start(newest, middle);
                    self.pad(values, &mut space.field[start..]);
                    self.pad(guide, &mut space.guide[start..]);
                    space.sums[start..][..self.sliding.channels * self.row_len()].fill(T::zero());
                }
                if newest >= planes.start as isize {
                    self.filter_plane(oldest, &mut space);
                }
            }

            // No later window covers the oldest plane.
            for middle in (0..grid[1]).filter(|_| oldest >= planes.start as isize) {
                values.fill(T::zero());
                if oldest < domain[0] as isize && middle < domain[1] {
                    self.average(&space.sums[self.start(oldest, middle)..], values);
                }
                let strip = oldest as usize * grid[1] + middle;
                totals =
                    sum_pairs([totals, emit(strip, values, targets.next().unwrap_or_default())]);
            }
        }
        totals
    }

    /// Also returns room for two strips.
    fn divide<'s>(&self, mut scratch: &'s mut [T]) -> (Space<'s, T>, &'s mut [T]) {
        let mut take = |length: usize| scratch.split_off_mut(..length).expect("it is long enough");
        let lines_len = self.sides[0] * self.sides[1] * LINE_LEN;
        let space = Space {
            field: take(self.ring_len()),
            guide: take(self.ring_len()),
            sums: take(self.ring_len()),
            field_lines: take(lines_len).as_chunks_mut().0,
            guide_lines: take(lines_len).as_chunks_mut().0,
            inverse_levels: take(LINE_LEN).try_into().expect("a line"),
            shares: take(self.sides[2] * SHARES_LEN).as_chunks_mut().0,
        };
        space.shares.as_flattened_mut().fill(T::zero());
        (space, scratch)
    }

    /// Copies a strip into a ring.
    fn pad(&self, strip: &[T], ring: &mut [T]) {
        let Sliding { grid, domain: [_, _, width], is_periodic, .. } = *self.sliding;
        let reach = self.sides[2] - 1;
        for (row, padded) in strip.chunks(grid[2]).zip(ring.chunks_mut(self.row_len())) {
            padded[reach..][..width].copy_from_slice(&row[..width]);
            for index in (0..reach).chain(reach + width..width + 2 * reach) {
                padded[index] = row[continued(index as isize - reach as isize, width, is_periodic)];
            }
        }
    }

    /// Copies a strip out of the ring of sums.
    fn average(&self, ring: &[T], strip: &mut [T]) {
        let share = T::of((self.sides.iter().product::<usize>() as f64).recip());
        let rows = strip.chunks_mut(self.sliding.grid[2]).zip(ring.chunks(self.row_len()));
        vectorized!(for (row, sums) in rows {
            let sums = &sums[self.sides[2] - 1..];
            update(&mut row[..self.sliding.domain[2]], [sums], |_, [sum]| share * sum);
        });
    }

    /// Filters all windows that begin in this plane.
    fn filter_plane(&self, plane: isize, space: &mut Space<'_, T>) {
        let Sliding { domain, channels, is_periodic, side, .. } = *self.sliding;
        let mut rows = Vec::new();
        for first_middle in 1 - self.sides[1] as isize..domain[1] as isize {
            rows.clear();
            for (down, across) in ndarray::indices((self.sides[0], self.sides[1])) {
                let middle = first_middle + across as isize;
                let seen = continued(middle, domain[1], is_periodic);
                // A mirrored row gets nothing back, since its image does.
                rows.push(Row {
                    start: self.start(plane + down as isize, seen),
                    is_kept: seen as isize == middle,
                });
            }

            for first in (0..self.windows).step_by(PIECE) {
                for (channel, gains) in self.gains.chunks(self.gains.len() / channels).enumerate() {
                    let windows = Windows {
                        side: side as usize,
                        rows: &rows,
                        offset: channel * self.row_len() + first,
                        count: PIECE.min(self.windows - first),
                        gains,
                        is_hard: self.is_hard,
                        level: (channel == 0).then_some(&self.level),
                    };
                    T::filter(local::Filter::Windows(windows, space), avoids_avx());
                }
            }
        }
    }
}
