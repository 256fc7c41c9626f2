//! The linear system `loss · KᵀK + DᵀD + bounds · I`, which the Fourier transform makes diagonal.
//!
//! All fields are on the colour axes, and the differences have a gain on each.

use crate::linear::system::{Border, Framed};
use crate::numeric::Real;
use crate::numeric::fourier::{Fourier, LANES, Laplacian, Spectrum, narrowed};
use crate::numeric::pack::{ComplexPack, Pack};
use crate::numeric::parallel::StripWork;
use crate::numeric::vector::widest;
use crate::structures::total_variation::Problem;

type Lanes<T> = Pack<T, LANES>;

/// The factors in the system.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Shares {
    pub loss: f64,
    pub bounds: f64,
}

/// How the loss's part of the right-hand side comes.
pub(crate) enum Coupling<'a, T> {
    /// It is the adjoint blur of this data, which stays.
    Data(&'a [T]),
    /// It is that of a target, which comes with each solve.
    Target,
    /// It is part of the source.
    Source,
}

pub(crate) struct System<T> {
    fourier: Fourier<T>,
    /// Empty without a blur.
    transfer: Spectrum<T>,
    /// That of the data, or room for that of the target.
    second: Spectrum<T>,
    has_data: bool,
    channels: usize,
    /// Empty while it is released.
    spectrum: Spectrum<T>,
    /// For each colour axis.
    laplacians: Vec<Laplacian<T>>,
    border: Option<Border<T>>,
    /// How often each inner frequency stands in the full spectrum, for Parseval's identity.
    multiplicities: Vec<T>,
}

/// Whether [`System::with_border`] applies.
pub(crate) fn has_border(problem: &Problem<'_>) -> bool {
    let lattice = &problem.lattice;
    let is_picture = lattice.grid[0] > 1 && lattice.grid[1] == 1;
    let is_small = |shape: &[usize]| Framed::is_affordable([shape[0], shape[2]]);
    is_picture
        && !lattice.periodic
        && problem.kernel.as_ref().is_some_and(|own| is_small(own.shape()))
}

impl<T: Real> System<T> {
    /// `weights` multiply the squared differences, for each colour axis and each axis of the grid.
    pub fn new(problem: &Problem<'_>, weights: &[[f64; 3]], coupling: Coupling<'_, T>) -> Self {
        let lattice = &problem.lattice;
        let fourier = Fourier::new(lattice.grid);
        let second = match coupling {
            Coupling::Data(data) => fourier.transform(data),
            Coupling::Target => fourier.spectrum(lattice.channels),
            Coupling::Source => Spectrum::zeros(0),
        };
        let multiplicity = |k| T::of(if k == 0 || 2 * k == lattice.width() { 1.0 } else { 2.0 });
        Self {
            transfer: narrowed(problem.transfer().as_deref().unwrap_or_default()),
            second,
            has_data: matches!(coupling, Coupling::Data(_)),
            channels: lattice.channels,
            spectrum: Spectrum::zeros(0),
            laplacians: weights.iter().map(|&own| Laplacian::new(&fourier, own)).collect(),
            border: None,
            multiplicities: (0..fourier.tiles() * LANES).map(multiplicity).collect(),
            fourier,
        }
    }

    /// The system in which the loss counts only on the frame, for these shares alone. Its solves are not exact.
    pub fn with_border(problem: &Problem<'_>, weights: &[[f64; 3]], shares: Shares) -> Self {
        let lattice = &problem.lattice;
        let framed = Framed {
            grid: [lattice.grid[0], lattice.grid[2]],
            frame: [lattice.frame[0].clone(), lattice.frame[2].clone()],
            kernel: problem.kernel.as_ref().expect("a border has a blur"),
            shift: shares.bounds / shares.loss,
            weights: weights
                .iter()
                .map(|own| [own[0] / shares.loss, own[2] / shares.loss])
                .collect(),
        };
        Self { border: Some(Border::new(&framed)), ..Self::new(problem, weights, Coupling::Source) }
    }

    /// Frees the work space until the next solve.
    pub fn release(&mut self) {
        self.spectrum = Spectrum::zeros(0);
    }

    fn reserve(&mut self) {
        if self.spectrum.is_empty() {
            self.spectrum = self.fourier.spectrum(self.channels);
        }
    }

    /// Solves for a [`Coupling::Source`], and leaves the solution for [`Self::finish`]. `complete` first
    /// rewrites each strip of the source.
    pub fn solve_for_source(
        &mut self,
        shares: Shares,
        source: &mut [T],
        complete: &(dyn Fn(usize, &mut [T]) + Sync),
        problem: &Problem<'_>,
    ) {
        self.reserve();
        let Self { fourier, transfer, spectrum, laplacians, .. } = self;
        if let Some(border) = &mut self.border {
            problem.lattice.for_strips([source], &|strip, [values]| complete(strip, values));
            border.correct(source);
            fourier.begin([source], [spectrum]);
        } else {
            fourier.begin_after(complete, source, spectrum);
        }

        let [loss, bounds] = [shares.loss, shares.bounds].map(T::of);
        let unit = Pack::splat(fourier.unit());
        fourier.filter([spectrum], |run, [blocks]| {
            let laplacian = &laplacians[run.channel];
            if transfer.is_empty() {
                widest!(for (block, diagonal) in
                    blocks.iter_mut().zip(laplacian.along(run, bounds + loss))
                {
                    (ComplexPack::load(block) * (unit / diagonal)).store(block);
                });
                return 0.0;
            }
            let tables = transfer[run.shared_start..].iter().zip(laplacian.along(run, bounds));
            widest!(for (block, (gain, rest)) in blocks.iter_mut().zip(tables) {
                let diagonal = Pack::splat(loss) * ComplexPack::load(gain).norm_sqr() + rest;
                (ComplexPack::load(block) * (unit / diagonal)).store(block);
            });
            0.0
        });
    }

    /// The same for [`Coupling::Data`]. With `measure`, it returns the loss.
    pub fn solve_for_data(&mut self, shares: Shares, source: &[T], measure: bool) -> f64 {
        self.reserve();
        let Self { fourier, transfer, second: data, spectrum, laplacians, multiplicities, .. } =
            self;
        let [loss, bounds] = [shares.loss, shares.bounds].map(T::of);
        let unit = fourier.unit();

        fourier.begin([source], [spectrum]);
        let squares = fourier.filter([spectrum], |run, [blocks]| {
            let tables = transfer[run.shared_start..].iter().zip(&data[run.start..]);
            let rests = laplacians[run.channel].along(run, bounds);
            widest!({
                let mut squares = Pack::splat(T::zero());
                for ((block, (gain, y)), rest) in blocks.iter_mut().zip(tables).zip(rests) {
                    let gain = ComplexPack::load(gain);
                    let y = ComplexPack::load(y);
                    let x = solved(ComplexPack::load(block), y, gain, rest, [loss, unit]);
                    x.store(block);
                    if measure {
                        squares = squares + (gain * x - y * unit).norm_sqr();
                    }
                }
                (std::hint::black_box(squares) * Pack::load(multiplicities, run.tile * LANES))
                    .fold(T::add)
            })
        });
        0.5 * squares / unit.wide()
    }

    /// The same for a [`Coupling::Target`], which it replaces by the blurred solution.
    pub fn solve_for_target(&mut self, shares: Shares, source: &[T], target: &mut [T]) {
        self.reserve();
        let Self { fourier, transfer, second, spectrum, laplacians, .. } = self;
        let [loss, bounds] = [shares.loss, shares.bounds].map(T::of);
        let unit = fourier.unit();

        fourier.begin([source, target], [spectrum, second]);
        fourier.filter([spectrum, second], |run, [blocks, targets]| {
            let tables = targets.iter_mut().zip(&transfer[run.shared_start..]);
            let rests = laplacians[run.channel].along(run, bounds);
            widest!(
                for ((block, (target, gain)), rest) in blocks.iter_mut().zip(tables).zip(rests) {
                    let gain = ComplexPack::load(gain);
                    let x = solved(
                        ComplexPack::load(block),
                        ComplexPack::load(target),
                        gain,
                        rest,
                        [loss, unit],
                    );
                    x.store(block);
                    (gain * x).store(target);
                }
            );
            0.0
        });
        fourier.finish([second], [target]);
    }

    /// Writes the solution to the first field, as [`Fourier::finish_before`] does.
    pub fn finish(&mut self, fields: [&mut [T]; 2], after: StripWork<'_, T, 2>) -> [f64; 2] {
        self.fourier.finish_before(&mut self.spectrum, fields, after)
    }

    pub fn has_data(&self) -> bool {
        self.has_data
    }

    /// For a [`Coupling::Target`].
    pub fn blur(&mut self, x: &[T], blurred: &mut [T]) {
        blurred.copy_from_slice(x);
        self.fourier.convolve(blurred, &mut self.second, &self.transfer, false);
    }

    /// For [`Coupling::Data`], `Kx − y` at the solution for `source`. It is formed without that
    /// subtraction, which would leave few digits of it in `f32`.
    pub fn misfit(&mut self, shares: Shares, source: &[T], misfit: &mut [T]) {
        self.reserve();
        let Self { transfer, second: data, laplacians, .. } = self;
        let loss_share = Pack::splat(T::of(shares.loss));
        let bounds_share = T::of(shares.bounds);
        let unit = Pack::splat(self.fourier.unit());
        self.fourier.begin([source], [&mut self.spectrum]);
        self.fourier.filter([&mut self.spectrum], |run, [blocks]| {
            let tables = transfer[run.shared_start..].iter().zip(&data[run.start..]);
            widest!(for ((block, (gain, y)), rest) in
                blocks.iter_mut().zip(tables).zip(laplacians[run.channel].along(run, bounds_share))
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
