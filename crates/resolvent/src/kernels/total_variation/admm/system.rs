//! The linear system of the x-step, which the Fourier transform makes diagonal.

use super::Penalties;
use super::recursion::Recursion;
use crate::kernels::total_variation::lattice::Lattice;
use crate::numeric::Real;
use crate::numeric::fourier::{Complex, Fourier, Line, narrowed};
use crate::numeric::vector::{quick_sum, vectorized};
use std::f64::consts::PI;

/// How the loss enters the system.
pub(crate) enum Coupling<T> {
    /// A squared loss on the whole grid is part of the system: the transfer function and the data.
    Folded { transfer: Vec<Complex<T>>, data: Vec<Complex<T>> },
    /// The loss has a split of its own on the blurred image, and a spectrum for it.
    Blurred { transfer: Vec<Complex<T>>, spectrum: Vec<Complex<T>> },
    /// The loss has a split of its own on the image itself.
    Direct,
    /// An image without a blur, whose loss is folded or direct.
    Recursive(Box<Recursion<T>>),
}

pub(crate) struct System<T> {
    fourier: Fourier<T>,
    coupling: Coupling<T>,
    spectrum: Vec<Complex<T>>,
    /// The eigenvalues of `DᵀD` along each axis.
    laplacian: [Vec<T>; 3],
    points: f64,
}

impl<T: Real> System<T> {
    /// `folded` is the data, if the loss is to be part of the system.
    pub fn new(
        lattice: &Lattice,
        transfer: Option<&[Complex<f64>]>,
        folded: Option<Vec<T>>,
    ) -> Self {
        let fourier = Fourier::new(lattice.grid);
        let transfer = transfer.map(narrowed);
        let coupling = match (folded, transfer) {
            (data, None) if Recursion::<T>::suits(lattice) => {
                Coupling::Recursive(Box::new(Recursion::new(lattice, data.unwrap_or_default())))
            }
            (Some(data), transfer) => {
                let data = fourier.table(&data);
                let identity = || vec![T::one().into(); data.len() / lattice.channels];
                Coupling::Folded { transfer: transfer.unwrap_or_else(identity), data }
            }
            (None, Some(transfer)) => {
                Coupling::Blurred { transfer, spectrum: fourier.spectrum(lattice.channels) }
            }
            (None, None) => Coupling::Direct,
        };
        let laplacian = [0, 1, 2].map(|axis| {
            let gain = lattice
                .directions
                .iter()
                .find(|direction| direction.axis == axis)
                .map_or(0.0, |direction| direction.gain);
            let length = lattice.grid[axis];
            (0..length)
                .map(|k| T::of((2.0 * gain * (PI * k as f64 / length as f64).sin()).powi(2)))
                .collect()
        });
        let points = lattice.grid.iter().product::<usize>() as f64;
        Self { spectrum: fourier.spectrum(lattice.channels), fourier, coupling, laplacian, points }
    }

    /// Minimizes over `x`. `source` is the adjoint of the targets of all splits but a blurred one,
    /// over the penalty of the differences. `blurred` comes in as that split's target and leaves
    /// as the blurred `x`. With `measure`, returns a folded loss.
    pub fn solve(
        &mut self,
        penalties: Penalties,
        source: &[T],
        x: &mut [T],
        blurred: &mut [T],
        measure: bool,
    ) -> f64 {
        let loss_share = T::of(penalties.loss / penalties.edges);
        let bounds_share = T::of(penalties.bounds / penalties.edges);
        let fourier = &self.fourier;
        let laplacian = &self.laplacian;
        let unit = T::of(self.points.recip());

        let loss = match &mut self.coupling {
            Coupling::Recursive(recursion) => {
                recursion.prepare(&laplacian[2], (loss_share + bounds_share).wide());
                return recursion.solve(
                    fourier,
                    &mut self.spectrum,
                    (source, loss_share),
                    x,
                    measure,
                );
            }
            Coupling::Folded { transfer, data } => {
                fourier.begin([source], [&mut self.spectrum]);
                fourier.filter([&mut self.spectrum], 1, |line, [values]| {
                    let (along, across) = eigenvalues(laplacian, line, values.len(), bounds_share);
                    let transfer = &transfer[line.shared_start..][..values.len()];
                    let data = &data[line.start..][..values.len()];
                    vectorized!({
                        for k in 0..values.len() {
                            let diagonal = loss_share * transfer[k].norm_sqr() + along[k] + across;
                            values[k] = (transfer[k].conj() * data[k] * loss_share + values[k])
                                * (unit / diagonal);
                        }
                        let misfit =
                            |[x, gain, y]: [Complex<T>; 3]| (gain * x - y * unit).norm_sqr();
                        if measure {
                            line.multiplicity * quick_sum([values, transfer, data], misfit)
                        } else {
                            0.0
                        }
                    })
                })
            }
            Coupling::Blurred { transfer, spectrum } => {
                fourier.begin([source, blurred], [&mut self.spectrum, spectrum]);
                fourier.filter([&mut self.spectrum, spectrum], 2, |line, [values, targets]| {
                    let (along, across) = eigenvalues(laplacian, line, values.len(), bounds_share);
                    let transfer = &transfer[line.shared_start..][..values.len()];
                    let targets = &mut targets[..values.len()];
                    vectorized!(solve_blurred(
                        values,
                        targets,
                        transfer,
                        along,
                        [across, loss_share, unit]
                    ));
                    0.0
                });
                fourier.finish([&mut self.spectrum, spectrum], [x, blurred]);
                return 0.0;
            }
            Coupling::Direct => {
                fourier.begin([source], [&mut self.spectrum]);
                fourier.filter([&mut self.spectrum], 1, |line, [values]| {
                    let (along, across) =
                        eigenvalues(laplacian, line, values.len(), bounds_share + loss_share);
                    vectorized!(for (value, &along) in values.iter_mut().zip(along) {
                        *value *= unit / (along + across);
                    });
                    0.0
                })
            }
        };

        fourier.finish([&mut self.spectrum], [x]);
        0.5 * loss * self.points
    }

    /// Blurs `x`, if a split is on the blurred image.
    pub fn blur(&mut self, x: &[T], blurred: &mut [T]) {
        if let Coupling::Blurred { transfer, spectrum } = &mut self.coupling {
            blurred.copy_from_slice(x);
            self.fourier.convolve(blurred, spectrum, transfer, false);
        }
    }

    /// For a folded loss, `Kx − y` at the solution for `source`. It is formed without that
    /// subtraction, which would leave few digits of it in `f32`.
    pub fn misfit(&mut self, penalties: Penalties, source: &[T], misfit: &mut [T]) {
        let Coupling::Folded { transfer, data } = &self.coupling else { return };
        let loss_share = T::of(penalties.loss / penalties.edges);
        let bounds_share = T::of(penalties.bounds / penalties.edges);
        let laplacian = &self.laplacian;
        let unit = T::of(self.points.recip());
        self.fourier.begin([source], [&mut self.spectrum]);
        self.fourier.filter([&mut self.spectrum], 1, |line, [values]| {
            let (along, across) = eigenvalues(laplacian, line, values.len(), bounds_share);
            let transfer = &transfer[line.shared_start..][..values.len()];
            let data = &data[line.start..][..values.len()];
            vectorized!(for k in 0..values.len() {
                let rest = along[k] + across;
                values[k] = (transfer[k] * values[k] - data[k] * rest)
                    * (unit / (loss_share * transfer[k].norm_sqr() + rest));
            });
            0.0
        });
        self.fourier.finish([&mut self.spectrum], [misfit]);
    }
}

#[inline(always)]
fn solve_blurred<T: Real>(
    values: &mut [Complex<T>],
    targets: &mut [Complex<T>],
    transfer: &[Complex<T>],
    along: &[T],
    [across, loss_share, unit]: [T; 3],
) {
    for (((value, target), &gain), &along) in
        values.iter_mut().zip(targets).zip(transfer).zip(along)
    {
        let diagonal = loss_share * gain.norm_sqr() + along + across;
        *value = (gain.conj() * *target * loss_share + *value) * (unit / diagonal);
        *target = gain * *value;
    }
}

/// The eigenvalues along a line, and what the other axes and `shift` add to each.
#[inline(always)]
fn eigenvalues<T: Real>(laplacian: &[Vec<T>; 3], line: Line, length: usize, shift: T) -> (&[T], T) {
    let others =
        (0..3).filter(|&axis| axis != line.axis).map(|axis| laplacian[axis][line.frequency[axis]]);
    (
        &laplacian[line.axis][line.frequency[line.axis]..][..length],
        others.fold(shift, |total, value| total + value),
    )
}
