//! The default weight.
//!
//! For the squared loss it is `σ · √(σ / contrast) · ‖k‖^0.8` up to a constant, where `σ` is the
//! noise. The exponents and constants are fitted to the weights that gave the least error on
//! photographs with known blur and noise.

use super::problem::Problem;
use super::{Loss, TotalVariation, noise};
use crate::numeric::vector::sum;

/// The contrast is measured between samples this far apart.
const LAG: usize = 4;

/// The weight in the data's units, and the estimate of the noise behind it.
pub(super) fn choose(problem: &Problem<'_>) -> (f64, f64) {
    let lattice = &problem.lattice;
    let level =
        problem.channels.iter().map(|channel| channel.mean).sum::<f64>() / lattice.channels as f64;
    let estimate = match problem.loss {
        Loss::Poisson => noise::estimate(&problem.data, true) * level.sqrt(),
        _ => noise::estimate(&problem.data, false),
    };
    let spread = spread(problem);
    // Even clean data needs some weight to be deblurred.
    let noise = estimate.max(if problem.kernel.is_some() { 2e-3 * spread } else { 0.0 });
    let contrast = (spread * spread - noise * noise).max(0.1 * noise * noise).sqrt();
    let noisiness = if noise > 0.0 { noise / contrast } else { 0.0 };

    let sharpness = problem
        .kernel
        .as_ref()
        .map_or(1.0, |kernel| kernel.fold(0.0, |total, value| total + value * value).sqrt());
    let (channels, axes) = (lattice.channels as f64, lattice.directions.len().max(1) as f64);
    let is_anisotropic = problem.variation == TotalVariation::Anisotropic;
    let coupling =
        if is_anisotropic { 0.76_f64.powf(axes.min(2.0) - 1.0) } else { channels.powf(0.15) };
    let squared = noise * noisiness.sqrt() * if problem.kernel.is_some() { 0.9 } else { 0.75 };
    let weight = match problem.loss {
        Loss::L2 => squared,
        // Near the data, the Poisson loss is the squared one over the level.
        Loss::Poisson => (0.9 * squared / level.max(f64::MIN_POSITIVE)).min(1.0),
        // Without a blur, a lone outlier goes only if the weight is above a fixed threshold.
        Loss::L1 if problem.kernel.is_none() => {
            1.1 / axes * (channels * noisiness.max(1.0)).powf(0.3)
        }
        Loss::L1 => 0.45 * noisiness.max(0.03).powf(0.3),
    };
    (weight * coupling * sharpness.powf(0.8) * lattice.finest_spacing, estimate)
}

/// The standard deviation that differences over [`LAG`] samples show, from a sample of strips.
fn spread(problem: &Problem<'_>) -> f64 {
    let lattice = &problem.lattice;
    let [mut own, mut below] = [0; 2].map(|_| vec![0.0; lattice.strip_len()]);
    let lag = LAG.min(lattice.frame[2].len() - 1);
    let (mut along, mut down, mut count) = (0.0, 0.0, 0);
    for strip in lattice.sample_strips() {
        problem.read(strip, &mut own);
        problem.read((strip + LAG * lattice.grid[1]).min(lattice.strips() - 1), &mut below);
        for (own, below) in own.chunks(lattice.width()).zip(below.chunks(lattice.width())) {
            let (own, below) = (&own[lattice.frame[2].clone()], &below[lattice.frame[2].clone()]);
            along += sum([&own[lag..], own], |[a, b]| (a - b) * (a - b)) / (own.len() - lag) as f64;
            down += sum([own, below], |[a, b]| (a - b) * (a - b)) / own.len() as f64;
            count += lattice.directions.len().clamp(1, 2);
        }
    }
    problem.scale * (0.5 * (along + down) / count as f64).sqrt()
}
