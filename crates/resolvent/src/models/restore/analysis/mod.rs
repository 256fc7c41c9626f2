//! Statistics of the data, from which the defaults and an unknown blur are estimated.

pub(super) mod levels;
pub(super) mod noise;
pub(super) mod patches;
pub(super) mod periodogram;
pub(super) mod thumbnail;
pub(super) mod white_noise;

use crate::numeric::vector::update;
use crate::structures::total_variation::Problem;
use ndarray::Array3;

/// One combination of the channels, as `[outer, middle, inner]` in working units.
pub(super) struct Component {
    pub values: Array3<f32>,
}

impl Component {
    /// The sum of the channels, which holds most of a picture. Noise that is independent between
    /// the channels keeps its variance in it.
    pub fn luminance(problem: &Problem<'_>) -> Self {
        let channels = problem.lattice.channels;
        Self::new(problem, &vec![(channels as f64).sqrt().recip(); channels])
    }

    pub fn new(problem: &Problem<'_>, factors: &[f64]) -> Self {
        let lattice = &problem.lattice;
        let shape = lattice.frame.clone().map(|range| range.len());
        let mut values = vec![0.0_f32; lattice.frame_len()];

        let mut data = vec![0.0; lattice.strip_len()];
        let strips = (0..lattice.strips()).filter(|&strip| !lattice.frame_span(strip).is_empty());
        for (row, strip) in strips.enumerate() {
            let start = row * shape[2];
            problem.read(strip, &mut data);
            for (channel, &factor) in factors.iter().enumerate() {
                let own = &data[channel * lattice.width() + lattice.frame[2].start..];
                let combined = &mut values[start..start + shape[2]];
                update(combined, [own], |total, [value]| total + (factor * value) as f32);
            }
        }
        Self { values: Array3::from_shape_vec(shape, values).expect("the frame's shape") }
    }
}

/// `count` starts of a window of `side` samples, spread evenly from one end of an axis to the other.
fn spread_starts(length: usize, side: usize, count: usize) -> Vec<usize> {
    if count == 1 {
        return vec![(length - side) / 2];
    }
    (0..count).map(|index| index * (length - side) / (count - 1)).collect()
}
