//! The spectra of small patches, of which the quietest show the noise.
//!
//! Picking patches for being quiet would bias their power. So the cosine coefficients are split
//! like a chessboard: one half picks the patches, and the other half is measured in them (after
//! Ponomarenko et al., and Colom, Lebrun, Buades and Morel).

use super::Component;
use crate::numeric::statistics::quantile;
use crate::numeric::vector::vectorized;
use ndarray::{ArrayView2, ArrayView3, s};
use std::f32::consts::PI;

const SIDE: usize = 8;
const MOST_PATCHES: usize = 4096;
/// With fewer usable patches than this, the statistics are mostly chance.
const LEAST_PATCHES: usize = 400;

pub(in super::super) const BANDS: usize = 5;
/// The upper ends of the bands, in cycles per sample.
const BAND_ENDS: [f64; BANDS] = [0.13, 0.2, 0.29, 0.4, 1.0];
/// How much each band counts in picking quiet patches. A scene shows most in the lowest.
const BAND_WEIGHTS: [f64; BANDS] = [1.0, 1.0, 0.7, 0.3, 0.1];

/// A band's typical power is this quantile over the patches, which edges hardly raise.
const TYPICAL_QUANTILE: f64 = 0.3;
/// A straight edge through the middle of a patch shows in one half alone. So a quiet patch is left
/// out if its other half is this many times as loud as is usual.
const HIDDEN_EDGE: f64 = 30.0;

/// The power in each band, from the lowest frequencies to the highest.
pub(in super::super) type Bands = [f64; BANDS];

struct Patch {
    level: f64,
    /// Each half's share of the power.
    halves: [Bands; 2],
    /// Each half's power over the typical one.
    loudness: [f64; 2],
}

/// A sample of patches, from the darkest to the brightest.
pub(in super::super) struct Patches(Vec<Patch>);

impl Patches {
    /// `None` if too few patches are measured throughout and not constant.
    pub fn of(component: &Component) -> Option<Self> {
        let planes = as_planes(component.values.view());
        let measured = component.measured.as_ref().map(|measured| as_planes(measured.view()));
        let transform = Transform::new();

        let mut patches = Vec::new();
        let mut candidates = 0;
        for [plane, row, column] in places(planes.dim().into()) {
            let window = s![plane, row..row + SIDE, column..column + SIDE];
            candidates += 1;
            if measured.is_none_or(|measured| measured.slice(window).iter().all(|&is| is)) {
                patches.extend(vectorized!(transform.apply(planes.slice(window))));
            }
        }
        // If nearly all are constant, the rest are the edges of a clean drawing.
        if patches.len() < LEAST_PATCHES.max(candidates / 10) {
            return None;
        }

        let typical: Bands = std::array::from_fn(|band| {
            let mut powers: Vec<f64> = patches.iter().map(|patch| patch.power(band)).collect();
            quantile(&mut powers, TYPICAL_QUANTILE).max(f64::MIN_POSITIVE.sqrt())
        });
        for patch in &mut patches {
            let weighted =
                |half: &Bands, band: usize| BAND_WEIGHTS[band] * half[band] / typical[band];
            patch.loudness = patch.halves.map(|half| (0..BANDS).map(|b| weighted(&half, b)).sum());
        }
        patches.sort_by(|a, b| a.level.total_cmp(&b.level));
        Some(Self(patches))
    }

    /// The power in the quietest `share` of the patches.
    pub fn quiet(&self, share: f64) -> Bands {
        quiet_power(&self.0, share)
    }

    /// As [`Self::quiet`], among the dark, the middling and the bright patches.
    pub fn quiet_by_level(&self, share: f64) -> [Bands; 3] {
        let count = self.0.len();
        [0, 1, 2]
            .map(|third| quiet_power(&self.0[third * count / 3..(third + 1) * count / 3], share))
    }

    /// The root mean square amplitude in the lowest band over the mean one: near 1 for an even
    /// texture, and larger the more of it is in a few edges.
    pub fn sparsity(&self) -> f64 {
        let mean_amplitude = self.mean(|patch| patch.power(0).sqrt());
        if mean_amplitude == 0.0 {
            return 1.0;
        }
        self.mean(|patch| patch.power(0)).sqrt() / mean_amplitude
    }

    fn mean(&self, value: impl Fn(&Patch) -> f64) -> f64 {
        self.0.iter().map(value).sum::<f64>() / self.0.len() as f64
    }
}

impl Patch {
    fn power(&self, band: usize) -> f64 {
        self.halves[0][band] + self.halves[1][band]
    }
}

fn quiet_power(patches: &[Patch], share: f64) -> Bands {
    let mut power = [f64::MIN_POSITIVE.sqrt(); BANDS];
    for (picking, measured) in [(0, 1), (1, 0)] {
        let mut loudness: Vec<f64> = patches.iter().map(|patch| patch.loudness[picking]).collect();
        let limit = quantile(&mut loudness, share);
        let mut quiet: Vec<_> =
            patches.iter().filter(|own| own.loudness[picking] <= limit).collect();

        let mut others: Vec<f64> = quiet.iter().map(|patch| patch.loudness[measured]).collect();
        let loudest = HIDDEN_EDGE * quantile(&mut others, 0.5).max(1.0);
        quiet.retain(|patch| patch.loudness[measured] <= loudest);
        for patch in &quiet {
            for (total, own) in power.iter_mut().zip(patch.halves[measured]) {
                *total += own / quiet.len() as f64;
            }
        }
    }
    power
}

/// The planes of a volume, or the one of an image.
fn as_planes<T>(values: ArrayView3<'_, T>) -> ArrayView3<'_, T> {
    if values.shape()[1] == 1 { values.permuted_axes([1, 0, 2]) } else { values }
}

/// The corners of the patches, by a low-discrepancy sequence. A regular grid could fall in with
/// the blocks of a JPEG.
fn places([planes, rows, columns]: [usize; 3]) -> impl Iterator<Item = [usize; 3]> {
    // The inverse powers of the root of x⁴ = x + 1, which generalizes the golden ratio.
    const STEPS: [f64; 3] = [0.549_700_477_901_970, 0.671_043_606_703_789, 0.819_172_513_396_164];
    let room = [planes, (rows + 1).saturating_sub(SIDE), (columns + 1).saturating_sub(SIDE)];
    let count = (room.iter().product::<usize>() / 3).min(MOST_PATCHES);
    (0..count).map(move |index| {
        [0, 1, 2].map(|axis| ((index as f64 * STEPS[axis]).fract() * room[axis] as f64) as usize)
    })
}

/// The orthonormal cosine transform of a patch, summed up by bands.
struct Transform {
    basis: [[f32; SIDE]; SIDE],
    bands: [[usize; SIDE]; SIDE],
    /// How many coefficients each band has.
    counts: Bands,
}

impl Transform {
    fn new() -> Self {
        let cosine = |frequency: usize, sample: usize| {
            let norm = (if frequency == 0 { 1.0 } else { 2.0 } / SIDE as f32).sqrt();
            norm * (PI * frequency as f32 * (sample as f32 + 0.5) / SIDE as f32).cos()
        };
        let band = |down: usize, across: usize| {
            let frequency = (down as f64).hypot(across as f64) / (2 * SIDE) as f64;
            BAND_ENDS.partition_point(|&end| end < frequency)
        };
        let bands = square(band);
        let mut counts = [0.0; BANDS];
        bands.as_flattened()[1..].iter().for_each(|&band| counts[band] += 1.0);
        Self { basis: square(cosine), bands, counts }
    }

    /// `None` for a constant patch, which is clipped or painted and says nothing about the noise.
    #[inline(always)]
    fn apply(&self, values: ArrayView2<'_, f32>) -> Option<Patch> {
        let first = values[[0, 0]];
        let centred = square(|row, column| values[[row, column]] - first);
        if centred.as_flattened().iter().all(|&value| value == 0.0) {
            return None;
        }
        let down = self.along_columns(&centred);
        let mut coefficients = self.along_columns(&square(|row, column| down[column][row]));
        let level = f64::from(first + std::mem::take(&mut coefficients[0][0]) / SIDE as f32);

        let mut sums = [[0.0_f32; BANDS]; 2];
        for (row, (coefficients, bands)) in coefficients.iter().zip(&self.bands).enumerate() {
            for (column, (coefficient, &band)) in coefficients.iter().zip(bands).enumerate() {
                sums[(row + column) % 2][band] += coefficient * coefficient;
            }
        }
        let halves = sums.map(|sums| std::array::from_fn(|b| f64::from(sums[b]) / self.counts[b]));
        Some(Patch { level, halves, loudness: [0.0; 2] })
    }

    #[inline(always)]
    fn along_columns(&self, values: &[[f32; SIDE]; SIDE]) -> [[f32; SIDE]; SIDE] {
        let mut result = [[0.0; SIDE]; SIDE];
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
fn square<T>(entry: impl Fn(usize, usize) -> T) -> [[T; SIDE]; SIDE] {
    std::array::from_fn(|row| std::array::from_fn(|column| entry(row, column)))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::random;
    use ndarray::Array3;

    #[test]
    fn quiet_patches_show_white_noise_without_bias_beside_a_texture() {
        let noise: Vec<f32> = random::gaussian(&mut random::seeded(1), 300 * 300);
        let mut values = Array3::from_shape_vec((300, 1, 300), noise).unwrap() * 2.0;
        for ((row, _, column), value) in values.slice_mut(s![150.., .., ..]).indexed_iter_mut() {
            *value += 30.0 * (0.9 * row as f32).sin() * (0.5 * column as f32).cos();
        }
        let patches = Patches::of(&Component { values, measured: None }).unwrap();
        for power in patches.quiet(0.1) {
            assert!((power / 4.0 - 1.0).abs() < 0.1, "{power}");
        }
        assert!((patches.sparsity() - 2.0_f64.sqrt()).abs() < 0.2);
    }
}
