//! The x-step for an image without a blur, with no transform along its columns.
//!
//! After the rows' transforms, each column solves `(2 + c) xᵢ − xᵢ₋₁ − xᵢ₊₁ = bᵢ` on a ring. The answer
//! is `Σ r^|k| bᵢ₊ₖ / √(c² + 4c)` for a root `r` below one: a recursion downward plus one upward. Both run
//! on whole rows, so nothing is transposed, and a band needs only one carried row from each side.

use crate::kernels::total_variation::lattice::Lattice;
use crate::numeric::Real;
use crate::numeric::fourier::{Complex, Fourier};
use crate::numeric::parallel::{Scratch, map_tasks};
use crate::numeric::vector::{quick_sum, update, vectorized, zeros};
use bytemuck::{cast_slice, cast_slice_mut};

/// All rows here are a strip's spectrum, with the real and imaginary parts as values of their own.
pub(crate) struct Recursion<T> {
    lattice: Lattice,
    /// The data as a field, if its loss is part of the system.
    data: Vec<T>,
    /// For each band, a row for each direction: first what it passes on, then what it receives.
    carries: Vec<T>,
    /// `1 − r`, which keeps its digits where `r` is near one.
    leak: Vec<T>,
    gain: Vec<T>,
    /// `r` to the power of a band's height, the last band's and the image's.
    decays: [Vec<f64>; 3],
    scratch: Scratch<T>,
}

impl<T: Real> Recursion<T> {
    pub fn suits(lattice: &Lattice) -> bool {
        lattice.grid[0] > 1 && lattice.grid[1] == 1
    }

    pub fn new(lattice: &Lattice, data: Vec<T>) -> Self {
        let row = 2 * lattice.channels * (lattice.width() / 2 + 1);
        Self {
            lattice: lattice.clone(),
            data,
            carries: zeros(2 * row * lattice.bands().count()),
            leak: zeros(row),
            gain: zeros(row),
            decays: [0; 3].map(|_| zeros(row)),
            scratch: Scratch::new(),
        }
    }

    /// Sets the system to the outer axis's `DᵀD` plus `shift` and, for each column, its `eigenvalues`.
    pub fn prepare(&mut self, eigenvalues: &[T], shift: f64) {
        let lattice = &self.lattice;
        let height = lattice.strips();
        let half = lattice.width() / 2 + 1;
        let heights = [lattice.band_strips(), (height - 1) % lattice.band_strips() + 1, height];
        let stiffness = lattice.directions[0].gain.powi(2);
        for (column, eigenvalue) in eigenvalues[..half].iter().enumerate() {
            let diagonal = eigenvalue.wide() + shift;
            let root = diagonal.sqrt() * (diagonal + 4.0 * stiffness).sqrt();
            let leak = T::of((diagonal + root) / (2.0 * stiffness + diagonal + root));
            let decays = heights.map(|height| (1.0 - leak.wide()).powi(height as i32));
            for place in (2 * column..self.leak.len()).step_by(2 * half).flat_map(|re| [re, re + 1])
            {
                self.leak[place] = leak;
                self.gain[place] = T::of((root * lattice.width() as f64).recip());
                for (row, decay) in self.decays.iter_mut().zip(decays) {
                    row[place] = decay;
                }
            }
        }
    }

    /// Solves for `source + share · data`. With `measure`, returns `½ ‖x − data‖²`.
    pub fn solve(
        &mut self,
        fourier: &Fourier<T>,
        spectrum: &mut [Complex<T>],
        (source, share): (&[T], T),
        x: &mut [T],
        measure: bool,
    ) -> f64 {
        let row = self.leak.len();
        let strips = self.lattice.band_strips();
        let band = strips * self.lattice.strip_len();
        let spectrum = cast_slice_mut::<_, T>(spectrum);
        let bands = spectrum.chunks_mut(strips * row).zip(self.carries.chunks_mut(2 * row));
        map_tasks(bands.zip(x.chunks_mut(band)).enumerate(), |(index, ((rows, carries), x))| {
            let mut source = &source[index * band..][..x.len()];
            if !self.data.is_empty() {
                let sources = [source, &self.data[index * band..]];
                vectorized!(update(x, sources, |_, [value, y]| value + share * y));
                source = x;
            }
            fourier.transform_rows(source, cast_slice_mut(rows));
            carries.fill(T::zero());
            let (down, up) = carries.split_at_mut(row);
            vectorized!(for (above, below) in rows.chunks(row).zip(rows.rchunks(row)) {
                update(down, [above, &self.leak], recur);
                update(up, [below, &self.leak], recur);
            });
        });

        self.pass_carries(0, 0..self.lattice.bands().count());
        self.pass_carries(row, (0..self.lattice.bands().count()).rev());

        let bands = spectrum.chunks(strips * row).zip(self.carries.chunks_mut(2 * row));
        let losses = map_tasks(
            bands.zip(x.chunks_mut(band)).enumerate(),
            |(index, ((rows, carries), x))| {
                self.scratch.with(rows.len(), |solved| {
                    vectorized!(solve_band(rows, carries, &self.leak, &self.gain, solved));
                    fourier.invert_rows(cast_slice(solved), x);
                });
                if !measure || self.data.is_empty() {
                    return 0.0;
                }
                vectorized!(quick_sum([x, &self.data[index * band..]], |[x, y]| (x - y) * (x - y)))
            },
        );
        0.5 * losses.iter().sum::<f64>()
    }

    /// Turns what each band passes on from a start at zero into what it receives on the ring.
    fn pass_carries(&mut self, offset: usize, order: impl Iterator<Item = usize> + Clone) {
        let row = self.leak.len();
        let last = self.lattice.bands().count() - 1;
        let mut carried = vec![0.0; row];
        let decays = &self.decays;
        vectorized!(for is_closed in [false, true] {
            for band in order.clone() {
                let own = &mut self.carries[2 * row * band + offset..][..row];
                let decay = &decays[usize::from(band == last)];
                for ((carried, own), decay) in carried.iter_mut().zip(own).zip(decay) {
                    let received = std::mem::replace(carried, own.wide() + decay * *carried);
                    *own = if is_closed { T::of(received) } else { *own };
                }
            }
            update(&mut carried, [&decays[2]], |once, [decay]| once / (1.0 - decay));
        });
    }
}

#[inline(always)]
fn recur<T: Real>(carried: T, [value, leak]: [T; 2]) -> T {
    value + (carried - leak * carried)
}

#[inline(always)]
fn solve_band<T: Real>(rows: &[T], carries: &mut [T], leak: &[T], gain: &[T], solved: &mut [T]) {
    let row = leak.len();
    let (down, up) = carries.split_at_mut(row);
    for (values, solved) in rows.chunks(row).zip(solved.chunks_mut(row)) {
        update(down, [values, leak], recur);
        solved.copy_from_slice(down);
    }
    for (values, solved) in rows.rchunks(row).zip(solved.rchunks_mut(row)) {
        update(solved, [up, leak, gain], |down, [up, leak, gain]| gain * recur(up, [down, leak]));
        update(up, [values, leak], recur);
    }
}

#[cfg(test)]
mod tests {
    use super::super::system::System;
    use super::super::{Divergence, Penalties};
    use super::*;
    use crate::kernels::total_variation::Boundary;
    use crate::numeric::random;

    #[test]
    fn the_answer_meets_its_equations() {
        for (height, width, channels) in [(2, 1, 1), (3, 8, 2), (16, 5, 1), (53, 12, 3)] {
            let spacing = [2.0, 1.0, 1.0];
            let lattice =
                Lattice::new([height, 1, width], [1; 3], channels, Boundary::Periodic, spacing);
            let [source, data]: [Vec<f64>; 2] =
                [0, 1].map(|seed| random::gaussian(&mut random::seeded(seed), lattice.field_len()));
            for share in [1e-4, 1.0, 1e6] {
                let mut x = data.clone();
                let penalties = Penalties { edges: 1.0, loss: share, bounds: 0.0 };
                System::new(&lattice, None, Some(data.clone())).solve(
                    penalties,
                    &source,
                    &mut x,
                    &mut [],
                    false,
                );
                let mut left: Vec<_> = x.iter().zip(&data).map(|(x, y)| share * (x - y)).collect();
                Divergence::new(&lattice).run(&lattice, &mut left, 0.., |mut band, _| {
                    let mut edges = vec![0.0; lattice.edges_len()];
                    for strip in band.strips() {
                        lattice.differences(&x, strip, &mut edges);
                        band.add(strip, &edges);
                    }
                });
                let worst = crate::numeric::vector::distance(&left, &source);
                assert!(
                    worst < 1e-12 * (share + 1.0 / share),
                    "{height}×{width}, {share}: {worst}"
                );
            }
        }
    }
}
