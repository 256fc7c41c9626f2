//! A bound on the differences that cancel a given divergence.
//!
//! Neighbouring cells of the domain are merged in pairs, one axis at a time. Evening out two cells
//! of uniform densities `a` and `b` and lengths `m` and `n` takes a flow of at most
//! `|a − b| m n / (m + n)` on each line through them. When one cell is left its density is the
//! mean, which is zero, and the flows of all rounds together have cancelled the field.

use crate::numeric::parallel::map_tasks;
use crate::numeric::vector::{larger, peak, update, vectorized};
use crate::structures::total_variation::Lattice;

/// So many rounds stay within a band of planes, and the bands go side by side.
const LOCAL_ROUNDS: usize = 5;

/// For a field that sums to zero in each channel of the domain: on each axis, a bound on a flow
/// with that divergence. It spoils the field.
pub(super) fn flow_bounds(lattice: &Lattice, field: &mut [f64]) -> [f64; 3] {
    let Lattice { grid, domain, channels, .. } = *lattice;
    let planes = 1 << LOCAL_ROUNDS;
    let bands = (0..domain[0])
        .step_by(planes)
        .zip(field.chunks_mut(planes * grid[1] * lattice.strip_len()));
    let parts = map_tasks(bands, |(first, band)| {
        let lengths = [planes.min(domain[0] - first), domain[1], domain[2]];
        let rows =
            (0..lengths[0] * grid[1] * channels).filter(|row| row / channels % grid[1] < domain[1]);
        for (kept, row) in rows.enumerate().filter(|&(kept, row)| kept * domain[2] != row * grid[2])
        {
            band.copy_within(row * grid[2]..row * grid[2] + domain[2], kept * domain[2]);
        }
        let flows: [_; LOCAL_ROUNDS] =
            std::array::from_fn(|round| merge_round(band, lengths, channels, 1 << round));
        let cells: usize = lengths.iter().map(|length| length.div_ceil(planes)).product();
        (flows, band[..cells * channels].to_vec())
    });

    let mut bounds = [0, 1, 2].map(|axis| {
        let of_round =
            |round: usize| parts.iter().map(|(flows, _)| flows[round][axis]).fold(0.0, f64::max);
        (0..LOCAL_ROUNDS).map(of_round).sum::<f64>()
    });
    let mut cells: Vec<_> = parts.into_iter().flat_map(|(_, cells)| cells).collect();
    let mut length = planes;
    while domain.iter().any(|&own| own > length) {
        let flows = merge_round(&mut cells, domain, channels, length);
        bounds = [0, 1, 2].map(|axis| bounds[axis] + flows[axis]);
        length *= 2;
    }
    bounds
}

/// Merges the cells of this `length` in a box of samples, along each axis. Returns the largest flows.
fn merge_round(
    values: &mut [f64],
    lengths: [usize; 3],
    channels: usize,
    length: usize,
) -> [f64; 3] {
    let mut cells = lengths.map(|own| own.div_ceil(length));
    let mut flows = [0.0; 3];
    for axis in 0..3 {
        if cells[axis] > 1 {
            let block = [cells[1] * channels * cells[2], channels * cells[2], 1][axis];
            let last_length = lengths[axis] - (cells[axis] - 1) * length;
            let values = &mut values[..cells.iter().product::<usize>() * channels];
            flows[axis] =
                vectorized!(merge(values, cells[axis], block, length as f64, last_length as f64));
            cells[axis] = cells[axis].div_ceil(2);
        }
    }
    flows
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
