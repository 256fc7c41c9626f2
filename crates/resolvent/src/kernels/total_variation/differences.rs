//! A strip's neighbours and differences on the periodic grid.

use crate::numeric::Real;
use crate::numeric::vector::{larger, update};
use crate::structures::total_variation::Lattice;

/// For each point of a strip, the greatest value of its neighbours on the periodic grid.
pub(crate) fn highest_neighbours(
    lattice: &Lattice,
    field: &[f64],
    strip: usize,
    highest: &mut [f64],
) {
    let width = lattice.width();
    for (highest, own) in highest.chunks_mut(width).zip(lattice.strip(field, strip).chunks(width)) {
        highest[..width - 1].copy_from_slice(&own[1..]);
        highest[width - 1] = own[0];
        highest[0] = highest[0].max(own[width - 1]);
        update(&mut highest[1..], [own], |after, [before]| larger(after, before));
    }
    for axis in (0..2).filter(|&axis| lattice.grid[axis] > 1) {
        for shift in [1, lattice.grid[axis] - 1] {
            let mut position = lattice.position(strip);
            position[axis] = (position[axis] + shift) % lattice.grid[axis];
            let neighbours = lattice.strip(field, position[0] * lattice.grid[1] + position[1]);
            update(highest, [neighbours], |most, [neighbour]| larger(most, neighbour));
        }
    }
}

/// The strip's forward differences on the periodic grid, those that do not count included.
#[inline(always)]
pub(crate) fn differences<T: Real>(lattice: &Lattice, field: &[T], strip: usize, edges: &mut [T]) {
    let own = lattice.strip(field, strip);
    let width = lattice.width();
    let [outer, middle] = lattice.position(strip);
    for (direction, edges) in lattice.directions.iter().zip(edges.chunks_mut(own.len())) {
        let gain = T::of(direction.gain);
        let difference = |_, [next, own]: [T; 2]| gain * (next - own);
        if direction.axis == 2 {
            for (edges, own) in edges.chunks_mut(width).zip(own.chunks(width)) {
                update(&mut edges[..width - 1], [&own[1..], own], difference);
                edges[width - 1] = gain * (own[0] - own[width - 1]);
            }
        } else {
            let next = match direction.axis {
                0 => (outer + 1) % lattice.grid[0] * lattice.grid[1] + middle,
                _ => outer * lattice.grid[1] + (middle + 1) % lattice.grid[1],
            };
            update(edges, [lattice.strip(field, next), own], difference);
        }
    }
}
