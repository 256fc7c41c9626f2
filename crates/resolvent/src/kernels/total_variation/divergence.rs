//! The adjoint of the lattice's differences, added to a field by parallel bands of strips.
//!
//! The differences are never stored whole. A band carries the last ones along each axis, and what
//! it owes to the first plane of the next band is added when all have finished.

use crate::numeric::Real;
use crate::numeric::parallel::map_tasks;
use crate::numeric::vector::{update, vectorized};
use crate::structures::total_variation::Lattice;
use std::ops::Range;

pub(crate) struct Divergence<T> {
    /// For each band, a plane for the outer axis and a strip for the middle one.
    carried: Vec<T>,
}

/// One task's part of the field.
pub(crate) struct Band<'a, T> {
    lattice: &'a Lattice,
    strips: Range<usize>,
    field: &'a mut [T],
    carried: &'a mut [T],
}

impl<T: Real> Divergence<T> {
    pub fn new(lattice: &Lattice) -> Self {
        Self {
            carried: vec![
                T::zero();
                lattice.bands().count() * (lattice.grid[1] + 1) * lattice.strip_len()
            ],
        }
    }

    /// Runs `work` on every band, with one of `shares`. It must [`Band::add`] each strip in order.
    pub fn run<Share: Send, R: Send>(
        &mut self,
        lattice: &Lattice,
        field: &mut [T],
        shares: impl Iterator<Item = Share>,
        work: impl Fn(Band<'_, T>, Share) -> R + Sync + Send,
    ) -> Vec<R> {
        let plane = lattice.grid[1] * lattice.strip_len();
        let band_len = lattice.band_strips() * lattice.strip_len();
        let carried_len = plane + lattice.strip_len();
        let bands = (lattice
            .bands()
            .zip(field.chunks_mut(band_len))
            .zip(self.carried.chunks_mut(carried_len)))
        .map(|((strips, field), carried)| Band { lattice, strips, field, carried });
        let results = map_tasks(bands.zip(shares), |(band, share)| work(band, share));
        if let Some(outer) = lattice.directions.iter().find(|direction| direction.axis == 0) {
            let gain = T::of(outer.gain);
            for (strips, owed) in lattice.bands().zip(self.carried.chunks(carried_len)) {
                let next =
                    &mut field[strips.end % lattice.strips() * lattice.strip_len()..][..plane];
                vectorized!(update(next, [owed], |value, [edge]| value + gain * edge));
            }
        }
        results
    }
}

impl<T: Real> Band<'_, T> {
    pub fn strips(&self) -> Range<usize> {
        self.strips.clone()
    }

    /// The strip's part of the field, to be set before [`Self::add`].
    #[inline(always)]
    pub fn values(&mut self, strip: usize) -> &mut [T] {
        let length = self.lattice.strip_len();
        &mut self.field[(strip - self.strips.start) * length..][..length]
    }

    /// Adds the adjoint of the strip's `edges`.
    #[inline(always)]
    pub fn add(&mut self, strip: usize, edges: &[T]) {
        let lattice = self.lattice;
        let length = lattice.strip_len();
        let width = lattice.width();
        let middles = lattice.grid[1];
        let place = strip - self.strips.start;
        let middle = strip % middles;
        for (direction, edges) in lattice.directions.iter().zip(edges.chunks(length)) {
            let gain = T::of(direction.gain);
            let flow = |value: T, [before, own]: [T; 2]| value + gain * (before - own);
            let values = &mut self.field[place * length..][..length];
            if direction.axis == 2 {
                for (values, edges) in values.chunks_mut(width).zip(edges.chunks(width)) {
                    values[0] = flow(values[0], [edges[width - 1], edges[0]]);
                    update(&mut values[1..], [edges, &edges[1..]], flow);
                }
                continue;
            }

            let (slot, is_first) = if direction.axis == 0 {
                (middle, place < middles)
            } else {
                (middles, middle == 0)
            };
            let carried = &mut self.carried[slot * length..][..length];
            if is_first {
                carried.fill(T::zero());
            }
            for ((value, before), &own) in values.iter_mut().zip(carried).zip(edges) {
                *value = flow(*value, [*before, own]);
                *before = own;
            }

            if direction.axis == 1 && middle + 1 == middles {
                let first = &mut self.field[(place - middle) * length..][..length];
                update(first, [edges], |value, [edge]| value + gain * edge);
            }
        }
    }
}
