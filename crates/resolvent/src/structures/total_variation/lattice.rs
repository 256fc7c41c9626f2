//! The periodic grid on which every variant of the model is solved.
//!
//! A *field* holds a value for each point of the grid, as `[outer][middle][channel][inner]`. A
//! *strip* is one `[channel][inner]` part of it, the unit of a sweep. The unknown scene fills the
//! *domain*, a corner of the grid, and the data covers the *frame* inside the domain. The rest pads
//! the grid to a fast size and is in no term of the objective, like the differences that wrap.

use crate::numeric::fourier::fast_length;
use crate::numeric::parallel::{StripWork, map_tasks};
use crate::numeric::vector::sum_pairs;
use std::ops::Range;

/// What a blur sees beyond the edge of the data.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Boundary {
    /// An unknown scene, which is solved for too: the right model for a photograph. The objective
    /// counts the total variation of every sample that the blur reaches.
    #[default]
    Open,
    /// The opposite edge. Differences wrap around as well.
    Periodic,
}

/// An axis along which differences are taken.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Direction {
    pub axis: usize,
    /// The finest spacing over this axis's.
    pub gain: f64,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Lattice {
    pub grid: [usize; 3],
    pub domain: [usize; 3],
    pub frame: [Range<usize>; 3],
    pub channels: usize,
    pub periodic: bool,
    pub directions: Vec<Direction>,
    pub finest_spacing: f64,
}

impl Lattice {
    pub fn new(
        data: [usize; 3],
        kernel: [usize; 3],
        channels: usize,
        boundary: Boundary,
        spacing: [f64; 3],
    ) -> Self {
        let periodic = boundary == Boundary::Periodic;
        let kernel = if periodic { [1; 3] } else { kernel };
        let domain = [0, 1, 2].map(|axis| data[axis] + kernel[axis] - 1);
        let frame = [0, 1, 2].map(|axis| {
            let start = kernel[axis] - 1 - kernel[axis] / 2;
            start..start + data[axis]
        });
        let axes = (0..3).filter(|&axis| domain[axis] > 1);
        let finest_spacing = axes.clone().map(|axis| spacing[axis]).reduce(f64::min).unwrap_or(1.0);
        let directions =
            axes.map(|axis| Direction { axis, gain: finest_spacing / spacing[axis] }).collect();
        let grid = if periodic { domain } else { domain.map(fast_length) };
        Self { grid, domain, frame, channels, periodic, directions, finest_spacing }
    }

    pub fn width(&self) -> usize {
        self.grid[2]
    }

    pub fn strips(&self) -> usize {
        self.grid[0] * self.grid[1]
    }

    pub fn strip_len(&self) -> usize {
        self.channels * self.width()
    }

    pub fn field_len(&self) -> usize {
        self.strips() * self.strip_len()
    }

    /// The number of a strip's differences, which lie as `[direction][channel][inner]`.
    pub fn edges_len(&self) -> usize {
        self.directions.len() * self.strip_len()
    }

    /// For each plane of the symmetrized gradient, the two directions that it joins.
    pub fn direction_pairs(&self) -> Vec<[usize; 2]> {
        let count = self.directions.len();
        let mixed =
            (0..count).flat_map(|first| (first + 1..count).map(move |second| [first, second]));
        (0..count).map(|own| [own; 2]).chain(mixed).collect()
    }

    /// The number of data points in one channel.
    pub fn frame_len(&self) -> usize {
        self.frame.iter().map(Range::len).product()
    }

    /// The strips in one parallel task. It ignores the number of threads, and so do the results.
    pub fn band_strips(&self) -> usize {
        let least_planes = if self.grid[1] == 1 { 16 } else { 4 };
        self.grid[0].div_ceil(64).max(least_planes) * self.grid[1]
    }

    pub fn bands(&self) -> impl Iterator<Item = Range<usize>> + use<> {
        let strips = self.strips();
        let step = self.band_strips();
        (0..strips).step_by(step).map(move |first| first..strips.min(first + step))
    }

    /// Hands `work` each strip of some fields, in parallel, and sums what it returns. A field may be empty.
    pub fn sums_over_strips<T: Send, const N: usize>(
        &self,
        fields: [&mut [T]; N],
        work: StripWork<'_, T, N>,
    ) -> [f64; 2] {
        let mut bands = fields.map(|field| field.chunks_mut(self.band_strips() * self.strip_len()));
        let tasks = self
            .bands()
            .map(|strips| (strips, bands.each_mut().map(|bands| bands.next().unwrap_or_default())));
        let sums = map_tasks(tasks, |(strips, bands)| {
            let mut parts = bands.map(|band| band.chunks_mut(self.strip_len()));
            let of_strip =
                |strip| work(strip, parts.each_mut().map(|own| own.next().unwrap_or_default()));
            sum_pairs(strips.map(of_strip))
        });
        sum_pairs(sums)
    }

    /// The same, for one sum.
    pub fn sum_over_strips<T: Send, const N: usize>(
        &self,
        fields: [&mut [T]; N],
        work: &(dyn Fn(usize, [&mut [T]; N]) -> f64 + Sync),
    ) -> f64 {
        self.sums_over_strips(fields, &|strip, values| [work(strip, values), 0.0])[0]
    }

    /// The same, with nothing to sum.
    pub fn for_strips<T: Send, const N: usize>(
        &self,
        fields: [&mut [T]; N],
        work: &(dyn Fn(usize, [&mut [T]; N]) + Sync),
    ) {
        self.sum_over_strips(fields, &|strip, values| {
            work(strip, values);
            0.0
        });
    }

    /// Sets a strip's values to zero where there is no data.
    #[inline(always)]
    pub fn clear_outside_frame<T: Copy + Default>(&self, strip: usize, values: &mut [T]) {
        let span = self.frame_span(strip);
        for row in values.chunks_mut(self.width()) {
            row[..span.start].fill(T::default());
            row[span.end..].fill(T::default());
        }
    }

    /// The squared gain of the differences along each axis.
    pub fn laplacian_weights(&self) -> [f64; 3] {
        let mut weights = [0.0; 3];
        for direction in &self.directions {
            weights[direction.axis] = direction.gain * direction.gain;
        }
        weights
    }

    /// Up to about a hundred strips with data, spread over the frame.
    pub fn sample_strips(&self) -> impl Iterator<Item = usize> {
        // An odd step does not fall in with the planes of a volume.
        let step = (self.frame[0].len() * self.frame[1].len() / 64) | 1;
        (0..self.strips()).filter(|&strip| !self.frame_span(strip).is_empty()).step_by(step)
    }

    #[inline(always)]
    pub fn position(&self, strip: usize) -> [usize; 2] {
        [strip / self.grid[1], strip % self.grid[1]]
    }

    #[inline(always)]
    pub fn strip<'a, T>(&self, field: &'a [T], strip: usize) -> &'a [T] {
        &field[strip * self.strip_len()..][..self.strip_len()]
    }

    /// How many leading points of the strip's rows are in the domain.
    #[inline(always)]
    pub fn domain_extent(&self, strip: usize) -> usize {
        let [outer, middle] = self.position(strip);
        if outer < self.domain[0] && middle < self.domain[1] { self.domain[2] } else { 0 }
    }

    /// How many leading differences along `axis` count in the total variation.
    #[inline(always)]
    pub fn edge_extent(&self, strip: usize, axis: usize) -> usize {
        let extent = self.domain_extent(strip);
        match axis {
            _ if self.periodic => extent,
            2 => extent.saturating_sub(1),
            _ if self.position(strip)[axis] + 1 < self.domain[axis] => extent,
            _ => 0,
        }
    }

    /// The points of the strip's rows that have data.
    #[inline(always)]
    pub fn frame_span(&self, strip: usize) -> Range<usize> {
        let [outer, middle] = self.position(strip);
        if self.frame[0].contains(&outer) && self.frame[1].contains(&middle) {
            self.frame[2].clone()
        } else {
            0..0
        }
    }
}
