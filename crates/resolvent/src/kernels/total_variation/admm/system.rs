//! The linear system of the x-step, which the Fourier transform makes diagonal.

use super::Penalties;
use crate::numeric::Real;
use crate::numeric::fourier::{Block, Fourier, LANES, Run, Spectrum, narrowed};
use crate::numeric::pack::{ComplexPack, Pack};
use crate::numeric::vector::widest;
use crate::structures::total_variation::Lattice;
use std::f64::consts::PI;

type Lanes<T> = Pack<T, LANES>;

/// How the loss enters the system.
enum Coupling<T> {
    /// A squared loss on the whole grid is part of the system.
    Folded { transfer: Spectrum<T>, data: Spectrum<T> },
    /// The loss has a split of its own on the blurred image, and a spectrum for it.
    Blurred { transfer: Spectrum<T>, spectrum: Spectrum<T> },
    /// There is no blur, and the source has the loss's share.
    Direct,
}

/// The eigenvalues of `DᵀD` are sums of one for the inner frequency, and one for the place in its tile.
struct Laplacian<T> {
    inner: Vec<T>,
    across: Vec<T>,
}

impl<T: Real> Laplacian<T> {
    /// Those of each block from the start of `run`, plus `shift`.
    #[inline(always)]
    fn along(&self, run: Run, shift: T) -> impl Iterator<Item = Lanes<T>> {
        let inner = Pack::load(&self.inner, run.tile * LANES) + Pack::splat(shift);
        self.across[run.place..].iter().map(
            #[inline(always)]
            move |&across| inner + Pack::splat(across),
        )
    }
}

pub(crate) struct System<T> {
    fourier: Fourier<T>,
    coupling: Coupling<T>,
    spectrum: Spectrum<T>,
    laplacian: Laplacian<T>,
    /// How often each inner frequency stands in the full spectrum, for Parseval's identity.
    multiplicities: Vec<T>,
}

impl<T: Real> System<T> {
    /// `folded` is the data, if a loss with a blur is to be part of the system.
    pub fn new(lattice: &Lattice, transfer: Option<&[Block<f64>]>, folded: Option<&[T]>) -> Self {
        let fourier = Fourier::new(lattice.grid);
        let coupling = match (transfer.map(narrowed), folded) {
            (Some(transfer), Some(data)) => {
                Coupling::Folded { transfer, data: fourier.transform(data) }
            }
            (Some(transfer), None) => {
                Coupling::Blurred { transfer, spectrum: fourier.spectrum(lattice.channels) }
            }
            (None, _) => Coupling::Direct,
        };

        let eigenvalue = |axis: usize, frequency: usize| {
            let direction = lattice.directions.iter().find(|direction| direction.axis == axis);
            let gain = direction.map_or(0.0, |direction| direction.gain);
            (2.0 * gain * (PI * frequency as f64 / lattice.grid[axis] as f64).sin()).powi(2)
        };
        // The lanes beyond the last frequency hold zeros, which must not be divided by zero.
        let width = lattice.width();
        let lanes = 0..fourier.tiles() * LANES;
        let inner = lanes
            .clone()
            .map(|k| T::of(if 2 * k <= width { eigenvalue(2, k) } else { 1.0 }))
            .collect();
        let multiplicities =
            lanes.map(|k| T::of(if k == 0 || 2 * k == width { 1.0 } else { 2.0 })).collect();
        let laplacian = Laplacian { inner, across: fourier.by_place(eigenvalue) };
        Self {
            spectrum: fourier.spectrum(lattice.channels),
            fourier,
            coupling,
            laplacian,
            multiplicities,
        }
    }

    /// Minimizes over `x`, given the `source`: the adjoint of the targets of all splits but a blurred one,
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
        let Self { fourier, laplacian, multiplicities, .. } = self;
        let loss_share = T::of(penalties.loss / penalties.edges);
        let bounds_share = T::of(penalties.bounds / penalties.edges);
        let unit = fourier.unit();
        let mut loss = 0.0;

        match &mut self.coupling {
            Coupling::Folded { transfer, data } => {
                fourier.begin([source], [&mut self.spectrum]);
                loss = fourier.filter([&mut self.spectrum], |run, [blocks]| {
                    let tables = transfer[run.shared_start..].iter().zip(&data[run.start..]);
                    widest!({
                        let mut squares = Pack::splat(T::zero());
                        for ((block, (gain, y)), rest) in
                            blocks.iter_mut().zip(tables).zip(laplacian.along(run, bounds_share))
                        {
                            let gain = ComplexPack::load(gain);
                            let y = ComplexPack::load(y);
                            let x =
                                solved(ComplexPack::load(block), y, gain, rest, [loss_share, unit]);
                            x.store(block);
                            if measure {
                                squares = squares + (gain * x - y * unit).norm_sqr();
                            }
                        }
                        (std::hint::black_box(squares)
                            * Pack::load(multiplicities, run.tile * LANES))
                        .fold(T::add)
                    })
                });
            }
            Coupling::Blurred { transfer, spectrum } => {
                fourier.begin([source, blurred], [&mut self.spectrum, spectrum]);
                fourier.filter([&mut self.spectrum, spectrum], |run, [blocks, targets]| {
                    let tables = targets.iter_mut().zip(&transfer[run.shared_start..]);
                    widest!(for ((block, (target, gain)), rest) in
                        blocks.iter_mut().zip(tables).zip(laplacian.along(run, bounds_share))
                    {
                        let gain = ComplexPack::load(gain);
                        let x = solved(
                            ComplexPack::load(block),
                            ComplexPack::load(target),
                            gain,
                            rest,
                            [loss_share, unit],
                        );
                        x.store(block);
                        (gain * x).store(target);
                    });
                    0.0
                });
                fourier.finish([&mut self.spectrum, spectrum], [x, blurred]);
                return 0.0;
            }
            Coupling::Direct => {
                fourier.begin([source], [&mut self.spectrum]);
                fourier.filter([&mut self.spectrum], |run, [blocks]| {
                    widest!(for (block, diagonal) in
                        blocks.iter_mut().zip(laplacian.along(run, bounds_share + loss_share))
                    {
                        (ComplexPack::load(block) * (Pack::splat(unit) / diagonal)).store(block);
                    });
                    0.0
                });
            }
        }

        fourier.finish([&mut self.spectrum], [x]);
        0.5 * loss / unit.wide()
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
        let loss_share = Pack::splat(T::of(penalties.loss / penalties.edges));
        let bounds_share = T::of(penalties.bounds / penalties.edges);
        let unit = Pack::splat(self.fourier.unit());
        let laplacian = &self.laplacian;
        self.fourier.begin([source], [&mut self.spectrum]);
        self.fourier.filter([&mut self.spectrum], |run, [blocks]| {
            let tables = transfer[run.shared_start..].iter().zip(&data[run.start..]);
            widest!(for ((block, (gain, y)), rest) in
                blocks.iter_mut().zip(tables).zip(laplacian.along(run, bounds_share))
            {
                let gain = ComplexPack::load(gain);
                let misfit = gain * ComplexPack::load(block) - ComplexPack::load(y) * rest;
                (misfit * (unit / (loss_share * gain.norm_sqr() + rest))).store(block);
            });
            0.0
        });
        self.fourier.finish([&mut self.spectrum], [misfit]);
    }
}

/// The coefficients of `x`, for a `target` of the blurred image and the `rest` of the system's diagonal.
#[inline(always)]
fn solved<T: Real>(
    source: ComplexPack<T>,
    target: ComplexPack<T>,
    gain: ComplexPack<T>,
    rest: Lanes<T>,
    [loss_share, unit]: [T; 2],
) -> ComplexPack<T> {
    let diagonal = Pack::splat(loss_share) * gain.norm_sqr() + rest;
    (gain.conj() * target * loss_share + source) * (Pack::splat(unit) / diagonal)
}
