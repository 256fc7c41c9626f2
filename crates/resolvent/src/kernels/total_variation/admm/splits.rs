//! The terms that are split off, on one strip.
//!
//! A strip of the state holds a block for each split: the differences, then the misfit unless the
//! loss is folded into the linear system, then the image itself if the bounds matter.

use super::Penalties;
use crate::kernels::total_variation::Loss;
use crate::kernels::total_variation::admm::Measurement;
use crate::kernels::total_variation::censoring::{Reading, restrict_multipliers};
use crate::kernels::total_variation::problem::Problem;
use crate::kernels::total_variation::variation::StripVariation;
use crate::numeric::Real;
use crate::numeric::vector::{clamp, larger, peak, quick_sum, update};
use std::ops::Range;

/// `y + 2 m` is three times `y` near a fit, where the Poisson loss is `(m − y)² / 2y`.
const POISSON_FACTOR: f64 = 1.5;

pub(crate) struct Splits<'a, T> {
    pub problem: &'a Problem<'a>,
    /// The data as a field, if the loss is split off.
    pub data: Vec<T>,
    pub edges: Range<usize>,
    pub loss: Range<usize>,
    pub bounds: Range<usize>,
    /// A row of ones, and then one of zeros.
    ones: Vec<T>,
    /// A row that is one where the frame is.
    framed: Vec<T>,
}

impl<'a, T: Real> Splits<'a, T> {
    pub fn new(problem: &'a Problem<'a>, data: Vec<T>) -> Self {
        let lattice = &problem.lattice;
        let edges = 0..lattice.edges_len();
        let loss = edges.end..edges.end + if data.is_empty() { 0 } else { lattice.strip_len() };
        let bounds =
            loss.end..loss.end + if problem.bounds_matter() { lattice.strip_len() } else { 0 };
        let ones = [T::one(), T::zero()].map(|value| vec![value; lattice.width()]).concat();
        let mut framed = vec![T::zero(); lattice.width()];
        framed[lattice.frame[2].clone()].fill(T::one());
        Self { problem, data, edges, loss, bounds, ones, framed }
    }

    pub fn strip_len(&self) -> usize {
        self.bounds.end
    }

    #[inline(always)]
    pub fn blocks(&self, penalties: Penalties) -> [(Range<usize>, f64); 3] {
        [
            (self.edges.clone(), penalties.edges),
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

    /// For the strip's misfits: one where there is data, and else zero.
    pub fn loss_counts(&self, strip: usize) -> &[T] {
        let lattice = &self.problem.lattice;
        if lattice.frame_span(strip).is_empty() {
            &self.ones[lattice.width()..]
        } else {
            &self.framed
        }
    }

    /// What each term sees of `x`. `blurred` is this strip of it after the blur, if there is one.
    #[inline(always)]
    pub fn image(&self, strip: usize, x: &[T], blurred: Option<&[T]>, image: &mut [T]) {
        let lattice = &self.problem.lattice;
        let own = lattice.strip(x, strip);
        lattice.differences(x, strip, &mut image[self.edges.clone()]);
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
        let radius = T::of(problem.weight / penalties.edges);
        let mut variation = StripVariation { kind: problem.variation, lattice, strip, norms };
        variation.project(&state[self.edges.clone()], radius, &mut multipliers[self.edges.clone()]);
    }

    /// Those of the blocks after the differences.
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

    /// Adds the differences' share of the objective, the slack and the violation.
    #[inline(always)]
    pub fn measure_edges(
        &self,
        strip: usize,
        penalties: Penalties,
        [image, state, multipliers]: [&[T]; 3],
        norms: &mut [T],
        total: &mut Measurement,
    ) {
        let problem = self.problem;
        let lattice = &self.problem.lattice;
        let edges = [
            &image[self.edges.clone()],
            &state[self.edges.clone()],
            &multipliers[self.edges.clone()],
        ];
        let variation = problem.weight
            * StripVariation { kind: problem.variation, lattice, strip, norms }.value(edges[0]);
        total.objective += variation;
        total.slack +=
            variation - penalties.edges * quick_sum([edges[0], edges[2]], |[a, u]| a * u);
        total.violation =
            larger(penalties.edges * peak(edges, |[a, s, u]| (a - s + u).abs()), total.violation);
    }

    /// Adds the share of the blocks after the differences.
    #[inline(always)]
    pub fn measure_later(
        &self,
        strip: usize,
        penalties: Penalties,
        [image, state, multipliers]: [&[T]; 3],
        total: &mut Measurement,
    ) {
        let problem = self.problem;
        let lattice = &self.problem.lattice;
        let part = |range: Range<usize>| {
            [&image[range.clone()], &state[range.clone()], &multipliers[range]]
        };
        let span = lattice.frame_span(strip);
        let penalty = T::of(penalties.loss);
        for (channel, start) in self.loss.clone().step_by(lattice.width()).enumerate() {
            let rows = part(start + span.start..start + span.end);
            let data = &lattice.strip(&self.data, strip)[start - self.loss.start + span.start..];
            let readings = problem.readings(strip, channel);
            let censored = (!readings.is_empty()).then(|| without_free_misfits(readings, rows));
            let rows = match &censored {
                Some([image, state]) => [image, state, rows[2]],
                None => rows,
            };
            let (objective, slack) = estimate_loss(problem.loss, rows, data, penalty);
            total.objective += objective;
            total.slack += slack;
        }
        // Clipping a point into the bounds moves it by about its distance from the prox's answer.
        let penalty = T::of(penalties.bounds);
        let weight = T::of(problem.weight);
        total.slack += quick_sum(part(self.bounds.clone()), |[a, s, u]| {
            if u == T::zero() {
                T::zero()
            } else {
                (penalty * u.abs() + weight) * (a - s + u).abs()
            }
        });
    }
}

/// The misfits and the state, with zeros where a censored loss is flat.
#[inline(always)]
fn without_free_misfits<T: Real>(
    readings: &[Reading],
    [image, state, _]: [&[T]; 3],
) -> [Vec<T>; 2] {
    let mut rows = [image.to_vec(), state.to_vec()];
    for row in &mut rows {
        // A misfit is free just where a multiplier of its sign is ruled out.
        restrict_multipliers(readings, row);
    }
    rows
}

/// The loss, and by how much it exceeds its tangent at the prox's answer.
#[inline(always)]
fn estimate_loss<T: Real>(
    loss: Loss,
    [image, state, multipliers]: [&[T]; 3],
    data: &[T],
    penalty: T,
) -> (f64, f64) {
    match loss {
        Loss::L2 => (
            0.5 * quick_sum([image], |[a]| a * a),
            0.5 * quick_sum([image, state, multipliers], |[a, s, u]| (a - s + u) * (a - s + u)),
        ),
        Loss::L1 => (
            quick_sum([image], |[a]| a.abs()),
            quick_sum([image, multipliers], |[a, u]| a.abs() - penalty * u * a),
        ),
        // Rational stand-ins for the logarithms are fast, and finite outside the domain too.
        Loss::Poisson => {
            let tiny = T::min_positive_value();
            let two = T::of(2.0);
            let objective =
                quick_sum([image, data], |[a, y]| a * a / (y + two * (a + y).abs() + tiny));
            let slack = quick_sum([image, state, multipliers, data], |[a, s, u, y]| {
                let step = a - s + u;
                (T::one() - penalty * u).abs() * step * step
                    / (two * (s - u + y).abs() + step.abs() + tiny)
            });
            (POISSON_FACTOR * objective, slack)
        }
    }
}
