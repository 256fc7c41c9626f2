//! The terms that are split off, on one strip.
//!
//! A strip of the state holds a block for each split: the differences, then the second order if there
//! are slopes, then the misfit unless the loss is folded into the linear system, then the image itself if
//! the bounds matter.

use super::Penalties;
use super::second_order::SecondOrder;
use crate::kernels::total_variation::censoring::restrict_multipliers;
use crate::kernels::total_variation::differences::differences;
use crate::kernels::total_variation::variation::{Shrinkage, StripVariation};
use crate::numeric::Real;
use crate::numeric::memory::Aligned;
use crate::numeric::vector::{clamp, update};
use crate::structures::total_variation::{Mixing, Problem, Reading};
use std::ops::Range;

pub(crate) struct Splits<'a, T> {
    pub problem: &'a Problem<'a>,
    /// The data as a field, unless it is in the linear system.
    pub data: Aligned<T>,
    pub edges: Range<usize>,
    pub second: Range<usize>,
    pub loss: Range<usize>,
    pub bounds: Range<usize>,
    pub(super) second_order: Option<SecondOrder<'a, T>>,
    /// From the channels to the colour axes, to the weighted ones, and back from the former.
    pub to_axes: Mixing<T>,
    to_weighted: Mixing<T>,
    pub to_channels: Mixing<T>,
    /// A row of ones, and then one of zeros.
    ones: Vec<T>,
    /// For the least and the greatest multiplier: a row of infinities, one of zeros, and one for the frame.
    limits: [Vec<T>; 2],
}

impl<'a, T: Real> Splits<'a, T> {
    pub fn new(problem: &'a Problem<'a>, data: Aligned<T>) -> Self {
        let lattice = &problem.lattice;
        let edges = 0..lattice.edges_len();
        let second_order = problem.has_slopes.then(|| SecondOrder::new(problem));
        let second = edges.end..edges.end + second_order.as_ref().map_or(0, SecondOrder::len);
        let loss = second.end
            ..second.end + if super::folds_loss(problem) { 0 } else { lattice.strip_len() };
        let bounds =
            loss.end..loss.end + if problem.bounds_matter() { lattice.strip_len() } else { 0 };
        let ones = [T::one(), T::zero()].map(|value| vec![value; lattice.width()]).concat();
        let limits = [T::neg_infinity(), T::infinity()].map(|limit| {
            let mut rows = vec![T::zero(); 3 * lattice.width()];
            rows[..lattice.width()].fill(limit);
            rows[2 * lattice.width()..][lattice.frame[2].clone()].fill(limit);
            rows
        });
        Self {
            problem,
            data,
            edges,
            second,
            loss,
            bounds,
            second_order,
            to_axes: problem.colours.to_axes(),
            to_weighted: Mixing::new(problem.colours.weighted()),
            to_channels: problem.colours.to_channels(),
            ones,
            limits,
        }
    }

    pub fn strip_len(&self) -> usize {
        self.bounds.end
    }

    #[inline(always)]
    pub fn blocks(&self, penalties: Penalties) -> [(Range<usize>, f64); 3] {
        [
            (self.edges.start..self.second.end, penalties.edges),
            (self.loss.clone(), penalties.loss),
            (self.bounds.clone(), penalties.bounds),
        ]
    }

    /// For a row of the strip's differences: one where it counts, and else zero.
    pub fn counts(&self, strip: usize, row: usize) -> &[T] {
        let lattice = &self.problem.lattice;
        &self.ones[lattice.width()
            - lattice.edge_extent(strip, lattice.directions[row / lattice.channels].axis)..]
    }

    /// The limits of the bounds' multipliers, which are zero outside the domain.
    pub fn domain_limits(&self, strip: usize) -> [&[T]; 2] {
        let lattice = &self.problem.lattice;
        self.limits.each_ref().map(|rows| &rows[lattice.width() - lattice.domain_extent(strip)..])
    }

    /// The limits of a row of the loss's multipliers. They are written to `spare` if the readings matter.
    #[inline(always)]
    pub fn loss_limits<'s>(
        &'s self,
        strip: usize,
        channel: usize,
        spare: &'s mut [T],
    ) -> [&'s [T]; 2] {
        let width = self.problem.lattice.width();
        let span = self.problem.lattice.frame_span(strip);
        let start = if span.is_empty() { width } else { 2 * width };
        let plain = self.limits.each_ref().map(|rows| &rows[start..][..width]);
        let readings = self.problem.readings(strip, channel);
        if readings.iter().fold(true, |all, &reading| all & (reading == Reading::Measured)) {
            return plain;
        }

        for (row, plain) in spare.chunks_mut(width).zip(plain) {
            row.copy_from_slice(plain);
            restrict_multipliers(readings, &mut row[span.clone()]);
        }
        [&spare[..width], &spare[width..]]
    }

    /// What each term sees of `x`. `blurred` is this strip of it after the blur, if there is one.
    #[inline(always)]
    pub fn image(&self, strip: usize, x: &[T], blurred: Option<&[T]>, image: &mut [T]) {
        let lattice = &self.problem.lattice;
        let own = lattice.strip(x, strip);
        differences(lattice, x, strip, &mut image[self.edges.clone()]);
        for edges in image[self.edges.clone()].chunks_mut(own.len()) {
            self.to_weighted.apply(edges);
        }
        if let Some(second_order) = &self.second_order {
            let (edges, block) = image[..self.second.end].split_at_mut(self.second.start);
            second_order.image(strip, &x[lattice.field_len()..], edges, block);
        }
        if !self.loss.is_empty() {
            let sources = [blurred.unwrap_or(own), lattice.strip(&self.data, strip)];
            update(&mut image[self.loss.clone()], sources, |_, [predicted, y]| predicted - y);
        }
        update(&mut image[self.bounds.clone()], [own], |_, [x]| x);
    }

    /// The scaled multipliers: what each term's prox takes off the state.
    #[inline(always)]
    pub fn multipliers(
        &self,
        strip: usize,
        penalties: Penalties,
        state: &[T],
        multipliers: &mut [T],
        norms: &mut [T],
    ) {
        self.edge_multipliers(strip, penalties, state, multipliers, norms);
        self.second_multipliers(strip, penalties, state, multipliers, norms);
        self.later_multipliers(strip, penalties, state, multipliers);
    }

    #[inline(always)]
    pub fn edge_multipliers(
        &self,
        strip: usize,
        penalties: Penalties,
        state: &[T],
        multipliers: &mut [T],
        norms: &mut [T],
    ) {
        let problem = self.problem;
        let lattice = &self.problem.lattice;
        let shrinkage = Shrinkage::of_prox(problem, penalties.edges);
        let mut variation = StripVariation { kind: problem.variation, lattice, strip, norms };
        variation.project(
            &state[self.edges.clone()],
            shrinkage,
            &mut multipliers[self.edges.clone()],
        );
    }

    #[inline(always)]
    pub fn second_multipliers(
        &self,
        strip: usize,
        penalties: Penalties,
        state: &[T],
        multipliers: &mut [T],
        norms: &mut [T],
    ) {
        if let Some(second_order) = &self.second_order {
            let block = self.second.clone();
            second_order.project(
                strip,
                &state[block.clone()],
                penalties,
                norms,
                &mut multipliers[block],
            );
        }
    }

    /// Those of the loss and the bounds.
    #[inline(always)]
    pub fn later_multipliers(
        &self,
        strip: usize,
        penalties: Penalties,
        state: &[T],
        multipliers: &mut [T],
    ) {
        let problem = self.problem;
        let lattice = &self.problem.lattice;
        let width = self.problem.lattice.width();
        for (channel, start) in self.loss.clone().step_by(width).enumerate() {
            let span = lattice.frame_span(strip);
            let row = &mut multipliers[start..start + width];
            row[..span.start].fill(T::zero());
            row[span.end..].fill(T::zero());
            let data = &lattice.strip(&self.data, strip)[start - self.loss.start + span.start..];
            problem.loss.shrinkage(
                &state[start + span.start..],
                data,
                penalties.loss,
                &mut row[span.clone()],
            );
            restrict_multipliers(problem.readings(strip, channel), &mut row[span]);
        }
        for (channel, start) in self.bounds.clone().step_by(width).enumerate() {
            let (inside, outside) =
                multipliers[start..start + width].split_at_mut(lattice.domain_extent(strip));
            let (low, high) = problem.working_bounds(channel);
            let low = T::of(low);
            let high = T::of(high);
            update(inside, [&state[start..]], |_, [value]| value - clamp(value, low, high));
            outside.fill(T::zero());
        }
    }

    /// The weighted norm of a strip's differences.
    #[inline(always)]
    pub fn edge_norm(&self, strip: usize, edges: &[T], norms: &mut [T]) -> f64 {
        let problem = self.problem;
        let lattice = &problem.lattice;
        problem.weight
            * StripVariation { kind: problem.variation, lattice, strip, norms }.value(edges)
    }
}
