//! The spectra of small patches, of which the quietest show the noise.
//!
//! Picking patches for being quiet would bias their power. So the cosine coefficients are split
//! like a chessboard: one half picks the patches, and the other half is measured in them (after
//! Ponomarenko et al., and Colom, Lebrun, Buades and Morel).

use super::thumbnail::{self, Thumbnail, planar_shape, strip_at};
use crate::numeric::parallel::map_tasks;
use crate::numeric::sliding::cosine;
use crate::numeric::statistics::quantile;
use crate::numeric::vector::vectorized;
use crate::numeric::{EitherView, Real};
use crate::structures::total_variation::{Colours, Problem, Reading};
use ndarray::{ArrayView4, s};

pub(in super::super) const SIDE: usize = 8;
/// So many patches are tried at a time. Where most are blank or not measured, more follow until enough are usable.
const PATCHES_PER_ROUND: usize = 8192;
const MOST_ROUNDS: usize = 16;
const ENOUGH_PATCHES: usize = 1000;
/// With fewer usable patches than this, the statistics are mostly chance.
const LEAST_PATCHES: usize = 200;
const PATCHES_PER_TASK: usize = 512;

pub(in super::super) const BANDS: usize = 6;
/// The upper ends of the bands, in half cycles across a patch.
pub(in super::super) const BAND_ENDS: [f64; BANDS] = [1.5, 2.5, 3.7, 5.2, 7.0, f64::INFINITY];
pub(in super::super) const BAND_CENTRES: [f64; BANDS] = [1.15, 2.15, 3.2, 4.5, 6.1, 8.1];
/// How much each band counts in picking quiet patches. A scene shows most in the lowest.
const BAND_WEIGHTS: [f64; BANDS] = [1.0, 1.0, 1.0, 0.7, 0.4, 0.2];

/// A band's typical power is this quantile over the patches, which edges hardly raise.
const TYPICAL_QUANTILE: f64 = 0.3;
/// A straight edge through the middle of a patch shows in one half alone. So a quiet patch is left
/// out if its other half is this many times as loud as is usual.
const HIDDEN_EDGE: f64 = 30.0;

/// The power in each band, from the lowest frequencies to the highest, in working units.
pub(in super::super) type Bands = [f64; BANDS];
type Square = [[f32; SIDE]; SIDE];

#[derive(Clone)]
pub(in super::super) struct Patch {
    /// Its mean on the first colour axis.
    pub brightness: f64,
    /// For each colour axis, each half's share of the power.
    pub halves: Vec<[Bands; 2]>,
}

pub(in super::super) fn band_of(down: usize, across: usize) -> usize {
    BAND_ENDS.partition_point(|&end| end < (down as f64).hypot(across as f64))
}

/// A sample of the data's patches, from the darkest to the brightest. `None` if too few are measured throughout and
/// away from blank areas.
pub(in super::super) fn of_data(problem: &Problem<'_>, colours: &Colours) -> Option<Vec<Patch>> {
    fn read<T: Real>(
        data: &ArrayView4<'_, T>,
        problem: &Problem<'_>,
        corner: [usize; 3],
        squares: &mut [Square],
    ) {
        let planes =
            if data.dim().1 == 1 { data.view().permuted_axes([1, 0, 2, 3]) } else { data.view() };
        let [plane, row, column] = corner;
        let window = planes.slice(s![plane, row..row + SIDE, .., column..column + SIDE]);
        for ((channel, square), own) in squares.iter_mut().enumerate().zip(&problem.channels) {
            let unit = problem.scale.recip();
            *square =
                square_of(|i, j| ((window[[i, channel, j]].wide() - own.offset) * unit) as f32);
        }
    }

    let is_measured = |[plane, row, column]: [usize; 3]| {
        let rows = ndarray::indices((SIDE, problem.lattice.channels)).into_iter();
        let readings = rows
            .map(|(down, channel)| problem.readings(strip_at(problem, plane, row + down), channel));
        readings.flat_map(|own| &own[column..column + SIDE]).all(|&own| own == Reading::Measured)
    };
    let mut corners = corners(planar_shape(problem))
        .map(|own| (!problem.is_censored() || is_measured(own)).then_some(own));
    sample(&mut corners, colours, colours.gains.len(), &|corner, squares| match &problem.data {
        EitherView::F32(data) => read(data, problem, corner, squares),
        EitherView::F64(data) => read(data, problem, corner, squares),
    })
}

/// The same for the first colour axis of a thumbnail, scaled so that white noise keeps its power.
pub(in super::super) fn of_thumbnail(
    Thumbnail(means): &Thumbnail,
    colours: &Colours,
) -> Option<Vec<Patch>> {
    let (planes, rows, _, columns) = means.dim();
    sample(
        &mut corners([planes, rows, columns]).map(Some),
        colours,
        1,
        &|[plane, row, column], squares| {
            for (channel, square) in squares.iter_mut().enumerate() {
                let mean = |i, j| means[[plane, row + i, channel, column + j]];
                *square = square_of(|i, j| (thumbnail::SIDE as f64 * mean(i, j)) as f32);
            }
        },
    )
}

/// Measures so many colour `axes`, at the `corners` that are there. `read` writes a patch's channels.
fn sample(
    corners: &mut dyn Iterator<Item = Option<[usize; 3]>>,
    colours: &Colours,
    axes: usize,
    read: &(dyn Fn([usize; 3], &mut [Square]) + Sync),
) -> Option<Vec<Patch>> {
    let transform = Transform::new();
    let measure = |corners: &[Option<[usize; 3]>]| {
        let mut squares = vec![Square::default(); colours.gains.len()];
        let mut patches = Vec::new();
        let mut edges_of_blanks = 0;
        vectorized!(for &corner in corners.iter().flatten() {
            read(corner, &mut squares);
            match blank_quarters(&squares) {
                0 => patches.push(transform.measure(&squares, colours, axes)),
                4 => {}
                _ => edges_of_blanks += 1,
            }
        });
        (patches, edges_of_blanks)
    };

    let mut patches = Vec::new();
    let mut edges_of_blanks = 0;
    while patches.len() < ENOUGH_PATCHES {
        let round: Vec<_> = corners.take(PATCHES_PER_ROUND).collect();
        if round.is_empty() {
            break;
        }
        for (more, edges) in map_tasks(round.chunks(PATCHES_PER_TASK), measure) {
            patches.extend(more);
            edges_of_blanks += edges;
        }
    }

    // If most patches that are not blank lie beside a blank area, they are the lines of a clean drawing.
    patches.sort_by(|a, b| a.brightness.total_cmp(&b.brightness));
    (patches.len() >= LEAST_PATCHES.max(edges_of_blanks)).then_some(patches)
}

/// How many quarters of a patch are constant. Those are clipped or painted, and say nothing about the noise.
#[inline(always)]
fn blank_quarters(squares: &[Square]) -> usize {
    const HALF: usize = SIDE / 2;
    let is_blank = |&[top, left]: &[usize; 2]| {
        let is_constant = |square: &Square| {
            square[top..top + HALF]
                .iter()
                .all(|row| row[left..left + HALF] == [square[top][left]; HALF])
        };
        squares.iter().all(is_constant)
    };
    [[0, 0], [0, HALF], [HALF, 0], [HALF, HALF]].iter().filter(|own| is_blank(own)).count()
}

/// The power on a colour axis, in the `share` of the patches that are quietest on it.
pub(in super::super) fn quiet_power(patches: &[Patch], axis: usize, share: f64) -> Bands {
    let tiny = f64::MIN_POSITIVE.sqrt();
    let weights: Bands = std::array::from_fn(|band| {
        let mut powers: Vec<f64> = patches.iter().map(|patch| patch.power(axis, band)).collect();
        BAND_WEIGHTS[band] / quantile(&mut powers, TYPICAL_QUANTILE).max(tiny)
    });
    let loudness = [0, 1].map(|half| {
        let of_patch = |patch: &Patch| {
            patch.halves[axis][half].iter().zip(weights).map(|(own, weight)| own * weight).sum()
        };
        patches.iter().map(of_patch).collect::<Vec<f64>>()
    });

    let mut powers = [tiny; BANDS];
    for (picking, measured) in [(0, 1), (1, 0)] {
        let limit = quantile(&mut loudness[picking].clone(), share);
        let mut quiet: Vec<_> =
            (0..patches.len()).filter(|&own| loudness[picking][own] <= limit).collect();
        let mut others: Vec<f64> = quiet.iter().map(|&own| loudness[measured][own]).collect();
        let loudest = HIDDEN_EDGE * quantile(&mut others, 0.5).max(1.0);
        quiet.retain(|&own| loudness[measured][own] <= loudest);

        for &index in &quiet {
            for (total, own) in powers.iter_mut().zip(patches[index].halves[axis][measured]) {
                *total += own / quiet.len() as f64;
            }
        }
    }
    powers
}

/// The root mean square amplitude in the lowest bands over the mean one: near 1 for an even
/// texture, and larger the more of it is in a few edges.
pub(in super::super) fn sparsity(patches: &[Patch]) -> f64 {
    let powers = patches.iter().map(|patch| patch.power(0, 0) + patch.power(0, 1));
    let amplitudes: f64 = powers.clone().map(f64::sqrt).sum();
    if amplitudes == 0.0 {
        1.0
    } else {
        (powers.sum::<f64>() * patches.len() as f64).sqrt() / amplitudes
    }
}

impl Patch {
    fn power(&self, axis: usize, band: usize) -> f64 {
        self.halves[axis][0][band] + self.halves[axis][1][band]
    }
}

/// By a low-discrepancy sequence. A regular grid could fall in with the blocks of a JPEG.
fn corners([planes, rows, columns]: [usize; 3]) -> impl Iterator<Item = [usize; 3]> {
    // The inverse powers of the root of x⁴ = x + 1, which generalizes the golden ratio.
    const STEPS: [f64; 3] = [0.549_700_477_901_970, 0.671_043_606_703_789, 0.819_172_513_396_164];
    let room = [planes, (rows + 1).saturating_sub(SIDE), (columns + 1).saturating_sub(SIDE)];
    let count = (room.iter().product::<usize>() / 3).min(MOST_ROUNDS * PATCHES_PER_ROUND);
    (0..count).map(move |index| {
        [0, 1, 2].map(|axis| ((index as f64 * STEPS[axis]).fract() * room[axis] as f64) as usize)
    })
}

/// The orthonormal cosine transform of a patch, summed up by bands.
struct Transform {
    basis: Square,
    bands: [[usize; SIDE]; SIDE],
    /// How many coefficients each band has.
    counts: Bands,
}

impl Transform {
    fn new() -> Self {
        let bands = square_of(band_of);
        let mut counts = [0.0; BANDS];
        bands.as_flattened()[1..].iter().for_each(|&band| counts[band] += 1.0);
        Self {
            basis: square_of(|frequency, sample| cosine(SIDE, frequency, sample) as f32),
            bands,
            counts,
        }
    }

    #[inline(always)]
    fn measure(&self, squares: &[Square], colours: &Colours, axes: usize) -> Patch {
        let mut patch = Patch { brightness: 0.0, halves: Vec::with_capacity(axes) };
        for (index, axis) in colours.axes.outer_iter().take(axes).enumerate() {
            // Without its first value, a patch's rounding is relative to its variation.
            let mut centred = Square::default();
            let mut first = 0.0;
            for (square, &share) in squares.iter().zip(&axis) {
                first += share * f64::from(square[0][0]);
                for (own, value) in centred.as_flattened_mut().iter_mut().zip(square.as_flattened())
                {
                    *own += share as f32 * (value - square[0][0]);
                }
            }

            let down = self.along_columns(&centred);
            let mut coefficients = self.along_columns(&square_of(|row, column| down[column][row]));
            let mean = std::mem::take(&mut coefficients[0][0]) / SIDE as f32;
            if index == 0 {
                patch.brightness = first + f64::from(mean);
            }
            patch.halves.push(self.by_bands(&coefficients));
        }
        patch
    }

    #[inline(always)]
    fn by_bands(&self, coefficients: &Square) -> [Bands; 2] {
        let mut sums = [[0.0_f32; BANDS]; 2];
        for (row, (coefficients, bands)) in coefficients.iter().zip(&self.bands).enumerate() {
            for (column, (coefficient, &band)) in coefficients.iter().zip(bands).enumerate() {
                sums[(row + column) % 2][band] += coefficient * coefficient;
            }
        }
        sums.map(|sums| std::array::from_fn(|band| f64::from(sums[band]) / self.counts[band]))
    }

    #[inline(always)]
    fn along_columns(&self, values: &Square) -> Square {
        let mut result = Square::default();
        for (result, basis) in result.iter_mut().zip(&self.basis) {
            for (row, factor) in values.iter().zip(basis) {
                for column in 0..SIDE {
                    result[column] += factor * row[column];
                }
            }
        }
        result
    }
}

#[inline(always)]
fn square_of<T>(entry: impl Fn(usize, usize) -> T) -> [[T; SIDE]; SIDE] {
    std::array::from_fn(|row| std::array::from_fn(|column| entry(row, column)))
}
