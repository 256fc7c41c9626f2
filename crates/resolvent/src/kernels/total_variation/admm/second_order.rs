//! What the slopes `w` of total generalized variation add to the splits.
//!
//! The differences become `D x − w`, and a further block holds `GAIN · E w`. Both have the same penalty,
//! so the gain sets how stiff the second order is beside the first.

use super::Penalties;
use crate::numeric::Real;
use crate::numeric::parallel::map_tasks;
use crate::numeric::vector::{clamp, larger, update, vectorized};
use crate::structures::total_variation::{Lattice, Problem, SECOND_ORDER, TotalVariation};
use std::f64::consts::FRAC_1_SQRT_2;

/// From a search over losses, blurs and boundaries. Two or four cost a few percent of the iterations.
pub(super) const GAIN: f64 = 3.0;

/// A backward difference of one slope along one axis, in a plane of the block.
#[derive(Clone, Copy)]
struct Tap {
    plane: usize,
    slope: usize,
    axis: usize,
    gain: f64,
}

pub(super) struct SecondOrder<'a, T> {
    problem: &'a Problem<'a>,
    /// The two axes of each plane.
    planes: Vec<[usize; 2]>,
    taps: Vec<Tap>,
    // Rows of ones where a plane counts: nowhere, all over the domain, and but for its two ends.
    nowhere: Vec<T>,
    everywhere: Vec<T>,
    inside: Vec<T>,
}

impl<'a, T: Real> SecondOrder<'a, T> {
    pub fn new(problem: &'a Problem<'a>) -> Self {
        let lattice = &problem.lattice;
        let pairs = lattice.direction_pairs();
        let mut taps = Vec::new();
        for (plane, &[first, second]) in pairs.iter().enumerate() {
            let tap = |slope: usize, along: usize, factor: f64| {
                let direction = lattice.directions[along];
                Tap { plane, slope, axis: direction.axis, gain: GAIN * factor * direction.gain }
            };
            if first == second {
                taps.push(tap(first, first, 1.0));
            } else {
                taps.extend([tap(first, second, FRAC_1_SQRT_2), tap(second, first, FRAC_1_SQRT_2)]);
            }
        }

        let ones = |span: std::ops::Range<usize>| {
            (0..lattice.width()).map(|place| T::of(span.contains(&place).into())).collect()
        };
        Self {
            problem,
            planes: pairs.iter().map(|pair| pair.map(|own| lattice.directions[own].axis)).collect(),
            taps,
            nowhere: ones(0..0),
            everywhere: ones(0..lattice.domain[2]),
            inside: ones(1..lattice.domain[2] - 1),
        }
    }

    /// The weight of the block's norm.
    pub fn weight(&self) -> f64 {
        self.problem.weight * SECOND_ORDER / GAIN
    }

    /// Of the block, in one strip.
    pub fn len(&self) -> usize {
        self.planes.len() * self.problem.lattice.strip_len()
    }

    /// For a row of the strip's block: one where it counts, and else zero.
    pub fn counts(&self, strip: usize, row: usize) -> &[T] {
        let lattice = &self.problem.lattice;
        if lattice.periodic {
            return &self.everywhere;
        }
        let axes = self.planes[row / lattice.channels];
        let position = lattice.position(strip);
        let is_at_end =
            |axis: usize| axis < 2 && !(1..lattice.domain[axis] - 1).contains(&position[axis]);
        if lattice.domain_extent(strip) == 0 || axes.into_iter().any(is_at_end) {
            &self.nowhere
        } else if axes.contains(&2) {
            &self.inside
        } else {
            &self.everywhere
        }
    }

    /// Takes a strip of the slopes off its differences, and writes its block.
    #[inline(always)]
    pub fn image(&self, strip: usize, slopes: &[T], edges: &mut [T], block: &mut [T]) {
        let lattice = &self.problem.lattice;
        let length = lattice.strip_len();
        for (edges, slope) in edges.chunks_mut(length).zip(slopes.chunks(lattice.field_len())) {
            update(edges, [lattice.strip(slope, strip)], |edge, [slope]| edge - slope);
        }

        block.fill(T::zero());
        for tap in &self.taps {
            let slope = &slopes[tap.slope * lattice.field_len()..];
            let plane = &mut block[tap.plane * length..][..length];
            add_difference(lattice, tap, false, strip, |strip| lattice.strip(slope, strip), plane);
        }
    }

    /// Projects a strip's block onto its dual ball, over the penalty.
    #[inline(always)]
    pub fn project(
        &self,
        strip: usize,
        block: &[T],
        penalties: Penalties,
        norms: &mut [T],
        projection: &mut [T],
    ) {
        let radius = T::of(self.weight() / penalties.edges);
        let width = norms.len();
        norms.fill(T::zero());
        for (row, (own, block)) in projection.chunks_mut(width).zip(block.chunks(width)).enumerate()
        {
            update(own, [block, self.counts(strip, row)], |_, [value, count]| value * count);
            update(norms, [own], |square, [value]| square + value * value);
        }
        if self.problem.variation == TotalVariation::Anisotropic {
            return update::<T, T, 0>(projection, [], |value, []| clamp(value, -radius, radius));
        }

        let least = larger(radius * radius, T::min_positive_value());
        update::<T, T, 0>(norms, [], |square, []| radius / larger(square, least).sqrt());
        for own in projection.chunks_mut(width) {
            update(own, [norms], |value, [factor]| value * factor);
        }
    }

    /// The weighted isotropic norm of a strip's block.
    pub fn norm(&self, strip: usize, block: &[T], norms: &mut [T]) -> f64 {
        norms.fill(T::zero());
        for (row, values) in block.chunks(norms.len()).enumerate() {
            update(norms, [values, self.counts(strip, row)], |square, [value, count]| {
                square + count * value * value
            });
        }
        self.weight() * norms.iter().map(|square| square.sqrt().wide()).sum::<f64>()
    }

    /// The slopes' part of the solve's right-hand side. For each strip, `targets` has those of the
    /// differences and then those of the block.
    pub fn write_sources(&self, targets: &[T], sources: &mut [T]) {
        let lattice = &self.problem.lattice;
        let length = lattice.strip_len();
        let plane_of = |plane: usize, strip: usize| {
            &targets[strip * (lattice.edges_len() + self.len()) + plane * length..][..length]
        };
        let bands =
            sources.chunks_mut(lattice.field_len()).enumerate().flat_map(|(slope, field)| {
                let bands = lattice.bands().zip(field.chunks_mut(lattice.band_strips() * length));
                bands.map(move |(strips, band)| (slope, strips, band))
            });
        map_tasks(bands, |(slope, strips, band)| {
            vectorized!(for (strip, source) in strips.zip(band.chunks_mut(length)) {
                update(source, [plane_of(slope, strip)], |_, [target]| -target);
                for tap in self.taps.iter().filter(|tap| tap.slope == slope) {
                    let plane = |strip| plane_of(lattice.directions.len() + tap.plane, strip);
                    add_difference(lattice, tap, true, strip, plane, source);
                }
            });
        });
    }
}

/// Adds a strip of a tap's backward difference on the periodic grid, or of its adjoint. Either is the
/// sample less a neighbour.
#[inline(always)]
fn add_difference<'f, T: Real>(
    lattice: &Lattice,
    tap: &Tap,
    is_adjoint: bool,
    strip: usize,
    field: impl Fn(usize) -> &'f [T],
    target: &mut [T],
) {
    let gain = T::of(tap.gain);
    let add = |total: T, [own, neighbour]: [T; 2]| total + gain * (own - neighbour);
    let length = lattice.grid[tap.axis];
    let shift = if is_adjoint { 1 } else { length - 1 };
    if tap.axis < 2 {
        let mut position = lattice.position(strip);
        position[tap.axis] = (position[tap.axis] + shift) % length;
        return update(
            target,
            [field(strip), field(position[0] * lattice.grid[1] + position[1])],
            add,
        );
    }

    for (target, own) in target.chunks_mut(length).zip(field(strip).chunks(length)) {
        let (straight, wrapped) = target.split_at_mut(length - shift);
        update(straight, [own, &own[shift..]], add);
        update(wrapped, [&own[length - shift..], own], add);
    }
}
