//! A PSF that is given by its samples: its usual faults, and how much of it matters.

use crate::numeric::statistics::quantile;
use ndarray::{ArrayD, Axis, Dimension, Slice};

/// Smaller PSFs have no border from which to tell an offset.
const LEAST_SAMPLES: usize = 25;
/// An offset shows as a plateau: these two quantiles of the values differ by at most a share of the
/// level, and a smaller share of the peak's height above it. The flank of a cropped bell does not.
const PLATEAU_QUANTILES: [f64; 2] = [0.1, 0.35];
const PLATEAU_SPREAD: f64 = 0.25;
const PLATEAU_RELIEF: f64 = 0.05;
/// An offset matters if it makes up this share of the sum. One above this share of the peak is
/// taken for the blur itself, as in a box.
const LEAST_OFFSET_MASS: f64 = 0.02;
const GREATEST_OFFSET: f64 = 0.7;
/// A centre that is off by this many samples shifts the result by a whole one.
const LEAST_SHIFT: f64 = 0.9;
/// The centroid must be off by at least this share of the core's shift.
const CENTROID_AGREEMENT: f64 = 0.3;
/// A PSF with a side this long is centred on a corner if its light is this many times as far from
/// the middle.
const LEAST_WRAPPED_SIDE: usize = 5;
const CORNER_CLOSENESS: f64 = 1.5;

/// Tails are faint if together they hold this share of the sum, and none this share of the peak.
const FAINT_MASS: f64 = 1e-3;
const FAINT_HEIGHT: f64 = 1e-4;
/// A border thinner than this costs few iterations, so the model stays just as it was stated.
const LEAST_CUT: usize = 3;

/// What seems to be wrong with a PSF that sums to one, each with its cure.
pub(in super::super) fn faults(kernel: &ArrayD<f64>) -> Vec<String> {
    let peak = kernel.fold(0.0, |peak, &value| f64::max(peak, value));
    let mut warnings = Vec::new();

    let offset = offset(kernel, peak);
    if offset != 0.0 {
        warnings.push(format!(
            "the PSF seems to stand on an offset of {:.2}% of its peak, which makes up {:.0}% of \
             its sum and will darken the surroundings of everything bright; subtract the camera's \
             offset (the level of its corners) from the PSF",
            100.0 * offset / peak,
            100.0 * offset * kernel.len() as f64
        ));
    }

    let above = |level: f64| kernel.mapv(|value| (value - level).max(0.0));
    let light = above(offset);
    if is_centred_on_a_corner(&light) {
        warnings.push(
            "the PSF seems to be centred on a corner, as for an FFT, but its centre must be in the \
             middle; swap its halves on every axis, as numpy.fft.fftshift does"
                .into(),
        );
    } else if let Some(shift) = shift(&light, &above(0.5 * (peak + offset))) {
        let centre: Vec<_> = kernel.shape().iter().map(|length| length / 2).collect();
        warnings.push(format!(
            "the PSF is off centre by {shift:.1?} samples, which shifts the result by as much the \
             other way; crop or pad it so that its centre is at index {centre:?}"
        ));
    }
    warnings
}

/// The level on which the PSF stands, or zero.
fn offset(kernel: &ArrayD<f64>, peak: f64) -> f64 {
    if kernel.len() < LEAST_SAMPLES {
        return 0.0;
    }
    let mut values: Vec<f64> = kernel.iter().copied().collect();
    let [low, level] = PLATEAU_QUANTILES.map(|share| quantile(&mut values, share));
    let is_plateau =
        level - low <= (PLATEAU_SPREAD * level.abs()).min(PLATEAU_RELIEF * (peak - level));
    let matters = level.abs() * kernel.len() as f64 >= LEAST_OFFSET_MASS;
    if is_plateau && matters && level < GREATEST_OFFSET * peak { level } else { 0.0 }
}

/// For each axis, the mean over the light of `measure(index, length)`.
fn moments(light: &ArrayD<f64>, measure: impl Fn(usize, usize) -> f64) -> Vec<f64> {
    let total = light.sum();
    let along = |axis: usize| {
        let layers = light.axis_iter(Axis(axis)).enumerate();
        layers.map(|(index, layer)| layer.sum() / total * measure(index, light.shape()[axis])).sum()
    };
    (0..light.ndim()).map(along).collect()
}

fn from_centre(index: usize, length: usize) -> f64 {
    index as f64 - (length / 2) as f64
}

/// Whether the light lies much closer to the first sample, around the edges, than to the centre.
fn is_centred_on_a_corner(light: &ArrayD<f64>) -> bool {
    let around_centre = moments(light, |index, length| from_centre(index, length).abs());
    let around_corner = moments(light, |index, length| index.min(length - index) as f64);
    let is_large = light.shape().iter().any(|&length| length >= LEAST_WRAPPED_SIDE);
    is_large && CORNER_CLOSENESS * around_corner.iter().sum::<f64>() < around_centre.iter().sum()
}

/// How far the PSF is off centre, if its bright core and its centroid agree on that. Either alone
/// may be off in a sound PSF, such as that of a shaken camera or of an aberrated lens.
fn shift(light: &ArrayD<f64>, core: &ArrayD<f64>) -> Option<Vec<f64>> {
    let of_light = moments(light, from_centre);
    let of_core = moments(core, from_centre);
    let is_off = |(light, core): (&f64, &f64)| {
        core.abs() >= LEAST_SHIFT
            && light * core.signum() >= LEAST_SHIFT.max(CENTROID_AGREEMENT * core.abs())
    };
    let to_tenths = |shift: &f64| (10.0 * shift).round() / 10.0 + 0.0;
    of_light.iter().zip(&of_core).any(is_off).then(|| of_core.iter().map(to_tenths).collect())
}

/// Cuts off a wide border of zeros or faint tails, keeping the centre and the sum.
///
/// The open boundary solves for all of the scene that the PSF reaches, and the iteration is slow
/// to settle a part that the data hardly sees.
pub(in super::super) fn trim(kernel: ArrayD<f64>) -> ArrayD<f64> {
    let peak = kernel.fold(0.0, |peak, &value| f64::max(peak, value.abs()));
    let without_zeros = cut(kernel, 0.0, 0.0);
    cut(without_zeros, FAINT_MASS, FAINT_HEIGHT * peak)
}

/// Removes outer layers that hold at most `mass` together and at most `height` in any sample.
fn cut(kernel: ArrayD<f64>, mass: f64, height: f64) -> ArrayD<f64> {
    let mut kept = kernel.view();
    for axis in (0..kernel.ndim()).map(Axis) {
        let mut allowance = mass / kernel.ndim() as f64;
        while kept.len_of(axis) > 1 {
            // The centre stays at `length / 2` if an odd length loses its last layer first.
            let length = kept.len_of(axis);
            let (outermost, rest) =
                if length % 2 == 1 { (length - 1, 0..length - 1) } else { (0, 1..length) };
            let layer = kept.index_axis(axis, outermost);
            allowance -= layer.fold(0.0, |total, value| total + value.abs());
            if allowance < 0.0 || layer.iter().any(|value| value.abs() > height) {
                break;
            }
            kept.slice_axis_inplace(axis, Slice::from(rest));
        }
    }

    let removed = (kernel.raw_dim() - kept.raw_dim()).slice().iter().copied().max();
    if removed.unwrap_or(0) < 2 * LEAST_CUT {
        return kernel;
    }
    &kept / kept.sum()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::models::restore::Psf;
    use ndarray::{Array2, array, s};

    fn bell(side: usize, sigma: f64, centre: [f64; 2]) -> Array2<f64> {
        Array2::from_shape_fn((side, side), |(row, column)| {
            let distance = (row as f64 - centre[0]).hypot(column as f64 - centre[1]);
            (-0.5 * (distance / sigma).powi(2)).exp()
        })
    }

    fn normalized(values: Array2<f64>) -> ArrayD<f64> {
        (&values / values.sum()).into_dyn()
    }

    #[test]
    fn each_fault_is_named_alone() {
        let sound = bell(21, 2.0, [10.0; 2]);
        let wrapped =
            Array2::from_shape_fn((21, 21), |(i, j)| sound[[(i + 10) % 21, (j + 10) % 21]]);
        for (kernel, cause) in [
            (&sound + 0.05, "offset of 4.76%"),
            (bell(15, 1.4, [7.0; 2]) + 0.05, "offset of 4.76%"),
            (&sound - 0.004, "offset of -0.40%"),
            (wrapped, "fftshift"),
            (bell(21, 2.0, [10.0, 13.0]), "off centre by [0.0, 3.0]"),
            (bell(21, 2.0, [9.0, 10.0]), "off centre by [-1.0, 0.0]"),
        ] {
            let found = faults(&normalized(kernel));
            assert!(found.len() == 1 && found[0].contains(cause), "{cause}: {found:?}");
        }
    }

    #[test]
    fn sound_blurs_have_no_faults() {
        let named = ["disk:1", "disk:6", "motion:15,30", "motion:31,0", "gaussian:0.4", "none"];
        let mut kernels =
            named.map(|text| text.parse::<Psf>().unwrap().to_array(2).unwrap()).to_vec();
        let moffat = bell(31, 2.0, [15.0; 2]).mapv(|bell| (1.0 - bell.ln()).powf(-1.5));
        let others = [Array2::ones((9, 9)), Array2::eye(7), bell(5, 1.0, [2.0; 2]), moffat];
        kernels.extend(others.map(normalized));
        kernels.extend([bell(16, 2.0, [7.5; 2]), bell(7, 3.0, [3.0; 2])].map(normalized));
        for kernel in kernels {
            assert_eq!(faults(&kernel), [""; 0], "{kernel:.3}");
        }
    }

    #[test]
    fn zeros_around_any_kernel_are_cut_exactly() {
        let kernel = array![[1.0, 2.0, 0.0, 1.0], [4.0, 3.0, 1.0, 4.0], [0.0, 0.0, 0.0, 16.0]];
        for side in [12, 13] {
            let mut padded = Array2::zeros((side, side));
            padded.slice_mut(s![5..8, 4..8]).assign(&kernel);
            assert_eq!(trim(normalized(padded)), normalized(kernel.clone()));
        }
    }

    #[test]
    fn faint_tails_are_cut_only_if_they_are_wide() {
        assert_eq!(trim(normalized(bell(63, 2.0, [31.0; 2]))).shape(), [17, 17]);
        assert_eq!(trim(normalized(bell(21, 2.0, [10.0; 2]))).shape(), [21, 21]);
        assert_eq!(trim(normalized(bell(63, 2.0, [31.0; 2]) + 1e-3)).shape(), [63, 63]);
    }
}
