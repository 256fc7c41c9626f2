//! A bound on the differences that cancel a given divergence.
//!
//! Neighbouring cells of the domain are merged in pairs, one axis at a time. Evening out two cells
//! of uniform densities `a` and `b` and lengths `m` and `n` takes a flow of at most
//! `|a − b| m n / (m + n)` on each line through them. When one cell is left its density is the
//! mean, which is zero, and the flows of all rounds together have cancelled the field.

use crate::numeric::vector::{larger, peak, update, vectorized};
use crate::structures::total_variation::Lattice;

/// For a field that sums to zero in each channel of the domain: on each axis, a bound on a flow
/// with that divergence. It spoils the field.
pub(super) fn flow_bounds(lattice: &Lattice, field: &mut [f64]) -> [f64; 3] {
    let width = lattice.width();
    let extent = lattice.domain[2];
    let rows = (0..lattice.strips() * lattice.channels)
        .filter(|row| lattice.domain_extent(row / lattice.channels) > 0);
    for (kept, row) in rows.enumerate().filter(|&(kept, row)| kept * extent != row * width) {
        field.copy_within(row * width..row * width + extent, kept * extent);
    }

    let mut cells = lattice.domain;
    let mut bounds = [0.0; 3];
    let mut length = 1;
    while cells != [1; 3] {
        for axis in 0..3 {
            if cells[axis] > 1 {
                let block =
                    [cells[1] * lattice.channels * cells[2], lattice.channels * cells[2], 1][axis];
                let last_length = lattice.domain[axis] - (cells[axis] - 1) * length;
                let values = &mut field[..cells.iter().product::<usize>() * lattice.channels];
                bounds[axis] += vectorized!(merge(
                    values,
                    cells[axis],
                    block,
                    length as f64,
                    last_length as f64
                ));
                cells[axis] = cells[axis].div_ceil(2);
            }
        }
        length *= 2;
    }
    bounds
}

/// Merges pairs along the middle axis of `[..][count][block]`, in place. Returns the largest flow.
#[inline(always)]
fn merge(values: &mut [f64], count: usize, block: usize, length: f64, last_length: f64) -> f64 {
    let mut largest = 0.0;
    let mut target = 0;
    for line in (0..values.len()).step_by(count * block) {
        for cell in (0..count).step_by(2) {
            let source = line + cell * block;
            if cell + 1 < count {
                let second_length = if cell + 2 == count { last_length } else { length };
                let share = if second_length == length {
                    0.5
                } else {
                    second_length / (length + second_length)
                };

                let (first, second) = values[source..source + 2 * block].split_at_mut(block);
                let jump = if block == 1 {
                    (first[0] - second[0]).abs()
                } else {
                    peak([first, second], |[a, b]| (a - b).abs())
                };
                largest = larger(jump * length * share, largest);
                update(first, [second], |a, [b]| a + share * (b - a));
            }

            if block == 1 {
                values[target] = values[source];
            } else {
                values.copy_within(source..source + block, target);
            }
            target += block;
        }
    }
    largest
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::structures::total_variation::Boundary;

    #[test]
    fn bounds_the_only_flow_on_a_line() {
        for length in 2..40 {
            let lattice = Lattice::new([1, 1, length], [1; 3], 1, Boundary::Open, [1.0; 3]);
            let flow = |edge: usize| {
                if edge.is_multiple_of(length) { 0.0 } else { (edge as f64 * 0.7).sin() + 2.0 }
            };
            let mut field: Vec<_> =
                (0..lattice.width()).map(|point| flow(point) - flow(point + 1)).collect();
            let largest = (0..length).map(flow).fold(0.0, f64::max);
            let bound = flow_bounds(&lattice, &mut field)[2];
            assert!(
                largest <= bound + 1e-12 && bound < 6.0 * largest,
                "{length}: {largest} and {bound}"
            );
        }
    }
}
