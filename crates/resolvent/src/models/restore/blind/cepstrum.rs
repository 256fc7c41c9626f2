//! Likely motions, from the cepstrum.
//!
//! A motion cuts evenly spaced stripes out of the spectrum. The transform of the spectrum's
//! logarithm then has a pit at the motion's own length and direction.

use super::shapes::Blur;
use crate::models::restore::analysis::periodogram::Periodogram;
use crate::numeric::fourier::Fourier;
use ndarray::Array2;

/// The spectrum is tapered at each of these frequencies, since noise hides the outer stripes.
const TAPERS: [f64; 2] = [0.12, 0.3];
const PITS_PER_TAPER: usize = 4;
const LEAST_LENGTH: f64 = 2.5;
/// The rings over which the spectrum's mean fall is taken, per cycle a pixel.
const RINGS: f64 = 200.0;

/// The motions of the deepest pits, up to a length of `longest`.
pub(super) fn motions(periodogram: &Periodogram, longest: f64) -> Vec<Blur> {
    let [rows, _, columns] = periodogram.shape;
    let ripples = ripples(periodogram);
    let fourier = Fourier::<f64>::new(periodogram.shape);

    let mut motions = Vec::new();
    for taper in TAPERS {
        let tapered =
            |&(frequency, ripple): &(f64, f64)| ripple * (-(frequency / taper).powi(2)).exp();
        // The ripples are real and even, so their forward transform is the inverse one too.
        let table = fourier.table(&ripples.iter().map(tapered).collect::<Vec<_>>());
        let at = |down: isize, across: isize| {
            let down = if across < 0 { -down } else { down };
            table[across.unsigned_abs() * rows + down.rem_euclid(rows as isize) as usize].re
        };

        let reach = (longest as isize).min(columns as isize / 2 - 1);
        let mut pits = Vec::new();
        for across in 0..=reach {
            for down in (-reach..=reach).filter(|&down| across > 0 || down > 0) {
                let length = (down as f64).hypot(across as f64);
                let mut around =
                    (-1..=1).flat_map(|i| (-1..=1).map(move |j| (down + i, across + j)));
                if (LEAST_LENGTH..longest).contains(&length)
                    && around.all(|(i, j)| at(i, j) >= at(down, across))
                {
                    let degrees = (-down as f64).atan2(across as f64).to_degrees();
                    // The scene's own cepstrum fades with the distance.
                    pits.push((at(down, across) * length.sqrt(), Blur::Motion { length, degrees }));
                }
            }
        }
        pits.sort_by(|a, b| a.0.total_cmp(&b.0));
        motions.extend(pits.into_iter().take(PITS_PER_TAPER).map(|(_, motion)| motion));
    }
    motions
}

/// At every frequency of a tile: its size, and the log power less the mean of that on its ring.
fn ripples(periodogram: &Periodogram) -> Array2<(f64, f64)> {
    let [rows, _, columns] = periodogram.shape;
    let mut ripples = Array2::from_shape_fn((rows, columns), |(row, column)| {
        let is_mirrored = column > columns / 2;
        let index =
            if is_mirrored { (0, columns - column, (rows - row) % rows) } else { (0, column, row) };
        let [down, _, across] = periodogram.frequency(index);
        (down.hypot(across), (periodogram.power[index] + f64::MIN_POSITIVE).ln())
    });

    let mut totals = [0.0; RINGS as usize];
    let mut counts = [0.0; RINGS as usize];
    for &(frequency, log_power) in &ripples {
        totals[(frequency * RINGS) as usize] += log_power;
        counts[(frequency * RINGS) as usize] += 1.0;
    }
    for (frequency, log_power) in &mut ripples {
        let ring = (*frequency * RINGS) as usize;
        *log_power -= totals[ring] / counts[ring];
    }
    ripples
}
