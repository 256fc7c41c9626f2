//! The certifier's own total variation, and the adjoint of its differences.
//!
//! Both visit only the differences that count, from the one list that [`runs`] gives.

use crate::numeric::parallel::{Scratch, map_tasks};
use crate::numeric::vector::{larger, peak, sum, update, vectorized};
use crate::structures::total_variation::{Lattice, TotalVariation};

/// Consecutive differences in one row: `gain · (field[head + i] − field[tail + i])`.
struct Run {
    tail: usize,
    head: usize,
    length: usize,
    gain: f64,
    /// Where it starts in its row, and among the strip's edges.
    column: usize,
    edge: usize,
}

/// Visits the strip's differences that count.
#[inline(always)]
fn runs(lattice: &Lattice, strip: usize, mut visit: impl FnMut(Run)) {
    let width = lattice.width();
    for (index, direction) in lattice.directions.iter().enumerate() {
        let extent = lattice.edge_extent(strip, direction.axis);
        let mut next = lattice.position(strip);
        if let Some(place) = next.get_mut(direction.axis) {
            *place = (*place + 1) % lattice.grid[direction.axis];
        }

        for channel in 0..lattice.channels {
            let own = (strip * lattice.channels + channel) * width;
            let run = |column, head, length| Run {
                tail: own + column,
                head,
                length,
                gain: direction.gain,
                column,
                edge: (index * lattice.channels + channel) * width + column,
            };
            if direction.axis < 2 {
                let next_strip = next[0] * lattice.grid[1] + next[1];
                visit(run(0, (next_strip * lattice.channels + channel) * width, extent));
                continue;
            }
            visit(run(0, own + 1, extent.min(width - 1)));
            if extent == width {
                visit(run(width - 1, own, 1));
            }
        }
    }
}

pub(super) fn variation(
    lattice: &Lattice,
    kind: TotalVariation,
    field: &[f64],
    scratch: &Scratch<f64>,
) -> f64 {
    let totals = map_tasks(lattice.bands(), |strips| {
        scratch.with(lattice.width(), |squares| {
            let mut total = 0.0;
            vectorized!(for strip in strips {
                squares.fill(0.0);
                runs(
                    lattice,
                    strip,
                    #[inline(always)]
                    |Run { tail, head, length, gain, column, .. }| {
                        let ends = [&field[head..][..length], &field[tail..]];
                        match kind {
                            TotalVariation::Isotropic => {
                                update(&mut squares[column..][..length], ends, |square, [a, b]| {
                                    square + (gain * (a - b)) * (gain * (a - b))
                                });
                            }
                            TotalVariation::Anisotropic => {
                                total += gain * sum(ends, |[a, b]| (a - b).abs());
                            }
                        }
                    },
                );
                if kind == TotalVariation::Isotropic {
                    total += sum([squares], |[square]| square.sqrt());
                }
            });
            total
        })
    });
    totals.iter().sum()
}

/// Sums `term` of the lengths of the field's differences, after `change` has rewritten each strip of them.
#[inline(always)]
pub(super) fn sum_over_lengths(
    lattice: &Lattice,
    kind: TotalVariation,
    field: &[f64],
    change: &(dyn Fn(usize, &mut [f64]) + Sync),
    term: impl Fn(f64) -> f64 + Sync,
    scratch: &Scratch<f64>,
) -> f64 {
    lattice.sum_over_strips::<f64, 0>([], &|strip, []| {
        scratch.with(lattice.edges_len() + lattice.width(), |scratch| {
            let (edges, squares) = scratch.split_at_mut(lattice.edges_len());
            edges.fill(0.0);
            squares.fill(0.0);
            vectorized!(runs(
                lattice,
                strip,
                #[inline(always)]
                |Run { tail, head, length, gain, edge, .. }| {
                    update(
                        &mut edges[edge..][..length],
                        [&field[head..], &field[tail..]],
                        |_, [a, b]| gain * (a - b),
                    );
                }
            ));
            change(strip, edges);

            let mut total = 0.0;
            vectorized!({
                runs(
                    lattice,
                    strip,
                    #[inline(always)]
                    |Run { length, column, edge, .. }| {
                        let own = [&edges[edge..][..length]];
                        match kind {
                            TotalVariation::Isotropic => {
                                update(&mut squares[column..][..length], own, |square, [own]| {
                                    square + own * own
                                });
                            }
                            TotalVariation::Anisotropic => {
                                total += sum(own, |[own]| term(own.abs()))
                            }
                        }
                    },
                );
                if kind == TotalVariation::Isotropic {
                    total += sum([squares], |[square]| term(square.sqrt()));
                }
            });
            total
        })
    })
}

/// Adds `Dᵀp` to the field, and returns an upper bound on the dual norm of `p`, or infinity for a NaN.
/// `edges` writes a strip of `p`.
pub(super) fn add_adjoint(
    lattice: &Lattice,
    kind: TotalVariation,
    edges: &(dyn Fn(usize, &mut [f64]) + Sync),
    field: &mut [f64],
    scratch: &Scratch<f64>,
) -> f64 {
    // The heads of a band's last differences lie in the first plane of the next band.
    let plane_len = lattice.grid[1] * lattice.strip_len();
    let band_len = lattice.band_strips() * lattice.strip_len();
    let bands = map_tasks(lattice.bands().zip(field.chunks_mut(band_len)), |(strips, band)| {
        let start = strips.start * lattice.strip_len();
        let mut owed = vec![0.0; if lattice.grid[0] > 1 { plane_len } else { 0 }];
        let mut largest = 0.0;
        scratch.with(lattice.edges_len() + lattice.width(), |scratch| {
            let (multipliers, squares) = scratch.split_at_mut(lattice.edges_len());
            vectorized!(for strip in strips {
                edges(strip, multipliers);
                squares.fill(0.0);
                runs(
                    lattice,
                    strip,
                    #[inline(always)]
                    |Run { tail, head, length, gain, column, edge }| {
                        let own = [&multipliers[edge..]];
                        update(&mut band[tail - start..][..length], own, |sum, [p]| sum - gain * p);
                        let heads = if (start..start + band.len()).contains(&head) {
                            &mut band[head - start..]
                        } else {
                            &mut owed[head % plane_len..]
                        };
                        update(&mut heads[..length], own, |sum, [p]| sum + gain * p);

                        let squares = &mut squares[column..][..length];
                        match kind {
                            TotalVariation::Isotropic => {
                                update(squares, own, |square, [p]| square + p * p);
                            }
                            TotalVariation::Anisotropic => {
                                update(squares, own, |square, [p]| larger(p * p, square));
                            }
                        }
                    },
                );
                largest = larger(peak([squares], |[square]| square), largest);
            });
        });
        (owed, largest)
    });

    let mut largest = 0.0;
    for (strips, (owed, own)) in lattice.bands().zip(bands) {
        let next = &mut field[strips.end % lattice.strips() * lattice.strip_len()..][..owed.len()];
        vectorized!(update(next, [&owed], |sum, [owed]| sum + owed));
        largest = larger(own, largest);
    }
    let total =
        lattice.sum_over_strips([field], &|_, [values]| vectorized!(sum([values], |[own]| own)));
    if total.is_finite() { root_above(largest) } else { f64::INFINITY }
}

/// At least the root of a sum of squares, of which some may have underflowed.
pub(super) fn root_above(squares: f64) -> f64 {
    (squares + f64::MIN_POSITIVE).sqrt()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linear::Linear;
    use crate::numeric::random;
    use crate::numeric::vector::distance;
    use crate::structures::total_variation::Boundary;

    #[test]
    fn both_agree_with_the_general_gradient_across_bands() {
        // These sizes are fast ones, so there is no padding.
        let shape = [12, 3, 5];
        let size = 180;
        for boundary in [Boundary::Open, Boundary::Periodic] {
            let lattice = Lattice::new(shape, [1; 3], 1, boundary, [1.0; 3]);
            let gradient = match boundary {
                Boundary::Open => Linear::<f64>::gradient(&shape).unwrap(),
                Boundary::Periodic => Linear::periodic_gradient(&shape).unwrap(),
            };
            let planes: Vec<f64> = random::gaussian(&mut random::seeded(1), 3 * size);

            let slopes = gradient.times(&planes[..size]).unwrap();
            let length = |point: usize| slopes[point..].iter().step_by(size).map(|own| own * own);
            for (kind, expected) in [
                (TotalVariation::Anisotropic, slopes.iter().map(|slope| slope.abs()).sum::<f64>()),
                (TotalVariation::Isotropic, (0..size).map(|i| length(i).sum::<f64>().sqrt()).sum()),
            ] {
                let found = variation(&lattice, kind, &planes[..size], &Scratch::new());
                assert!((found - expected).abs() < 1e-10);
            }

            let edges = |strip: usize, edges: &mut [f64]| {
                for (row, plane) in edges.chunks_mut(shape[2]).zip(planes.chunks(size)) {
                    row.copy_from_slice(lattice.strip(plane, strip));
                }
            };
            let mut field = vec![0.0; size];
            add_adjoint(&lattice, TotalVariation::Isotropic, &edges, &mut field, &Scratch::new());
            assert!(distance(&field, &gradient.transpose().times(&planes).unwrap()) < 1e-12);
        }
    }
}
