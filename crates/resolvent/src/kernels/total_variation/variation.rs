//! Total variation on one strip of differences.

use crate::numeric::Real;
use crate::numeric::vector::{clamp, larger, quick_sum, update};
use crate::structures::total_variation::{Lattice, Prior, Problem, TotalVariation};

/// The map `s ↦ outer · s + P(inner · s)`, where `P` projects onto the dual ball of `radius`. What the prox of the
/// variation takes off its argument has this form, and so has the gradient of the smooth one.
#[derive(Clone, Copy)]
pub(crate) struct Shrinkage<T> {
    pub radius: T,
    pub inner: T,
    pub outer: T,
}

impl<T: Real> Shrinkage<T> {
    pub fn ball(radius: T) -> Self {
        Self { radius, inner: T::one(), outer: T::zero() }
    }

    /// For the prox of the problem's regularizer over `penalty`.
    pub fn of_prox(problem: &Problem<'_>, penalty: f64) -> Self {
        let step = problem.weight / penalty;
        let Prior::Smooth(smooth) = problem.prior else { return Self::ball(T::of(step)) };
        let [near, far] = [step / smooth.knee, step / smooth.reach];
        Self {
            radius: T::of(step / (1.0 + far)),
            inner: T::of(near / ((1.0 + far) * (1.0 + far + near))),
            outer: T::of(far / (1.0 + far)),
        }
    }

    /// The squared length up to which the map is linear.
    #[inline(always)]
    pub fn linear_square(self) -> T {
        larger((self.radius / self.inner).powi(2), T::min_positive_value())
    }
}

/// A strip's total variation, with a row of scratch.
pub(crate) struct StripVariation<'a, T> {
    pub kind: TotalVariation,
    pub lattice: &'a Lattice,
    pub strip: usize,
    pub norms: &'a mut [T],
}

impl<T: Real> StripVariation<'_, T> {
    #[inline(always)]
    pub fn value(&mut self, edges: &[T]) -> f64 {
        if self.kind == TotalVariation::Isotropic {
            self.square_norms(edges);
            return quick_sum([self.norms], |[square]| square.sqrt());
        }
        let mut total = 0.0;
        for (row, edges) in edges.chunks(self.lattice.width()).enumerate() {
            total += quick_sum([&edges[..self.extent(row)]], |[edge]| edge.abs());
        }
        total
    }

    /// Applies the shrinkage. The differences that do not count become zero.
    #[inline(always)]
    pub fn project(&mut self, edges: &[T], shrinkage: Shrinkage<T>, projection: &mut [T]) {
        let Shrinkage { radius, inner, outer } = shrinkage;
        let width = self.lattice.width();
        let isotropic = self.kind == TotalVariation::Isotropic;
        if isotropic {
            self.square_norms(edges);
            let least = shrinkage.linear_square();
            update::<T, T, 0>(self.norms, [], |square, []| {
                outer + radius / larger(square, least).sqrt()
            });
        }
        for (row, (edges, projection)) in
            edges.chunks(width).zip(projection.chunks_mut(width)).enumerate()
        {
            let (counted, free) = projection.split_at_mut(self.extent(row));
            if isotropic {
                update(counted, [edges, self.norms], |_, [edge, factor]| edge * factor);
            } else {
                update(counted, [edges], |_, [edge]| {
                    outer * edge + clamp(inner * edge, -radius, radius)
                });
            }
            for value in free {
                *value = T::zero();
            }
        }
    }

    #[inline(always)]
    fn extent(&self, row: usize) -> usize {
        self.lattice
            .edge_extent(self.strip, self.lattice.directions[row / self.lattice.channels].axis)
    }

    #[inline(always)]
    fn square_norms(&mut self, edges: &[T]) {
        // The first row sets the norms, which saves clearing them.
        let first = if edges.is_empty() { 0 } else { self.extent(0) };
        update(&mut self.norms[..first], [edges], |_, [edge]| edge * edge);
        for norm in &mut self.norms[first..] {
            *norm = T::zero();
        }
        for (row, edges) in edges.chunks(self.lattice.width()).enumerate().skip(1) {
            let extent = self.extent(row);
            update(&mut self.norms[..extent], [edges], |square, [edge]| square + edge * edge);
        }
    }
}
