//! Estimating an unknown blur from the spectrum of an image.
//!
//! Each candidate blur is scored by how well it explains the spectrum, together with the best
//! spectra of a scene and of noise. A disk and a motion leave rings and stripes of zeros, which
//! pin their numbers. A Gaussian shows only in how fast the spectrum falls.

mod cepstrum;
mod edges;
mod likelihood;
mod shapes;

use super::analysis::Component;
use super::analysis::periodogram::Periodogram;
use super::{BlurKind, Psf};
use crate::error::{Error, Result};
use crate::numeric::parallel::{map_tasks, with_threads};
use crate::structures::total_variation::Problem;
use edges::Edges;
use likelihood::Spectrum;
use ndarray::{Array3, ArrayView3, Axis, s};
use shapes::Blur;

/// The side of the periodogram's tiles. A blur may span up to a third of one.
const TILE: usize = 256;
const LEAST_SIDE: usize = 32;
/// A large image is also searched at half its size, and so on while both sides are this long.
const LEAST_SHRUNK_SIDE: usize = 384;

/// A blur must lower the cost by this much to count.
const LEAST_EVIDENCE: f64 = 12.0;
/// Any lens is a little soft, so a blur must be at least this wide, as a standard deviation.
const LEAST_WIDTH: f64 = 0.7;
/// A scene with a grain has a spectrum like a motion's. So a motion must also show by its zeros,
/// which then make up this share of its evidence, or by leaving the edges across it no steeper than
/// this share of those along it.
const LEAST_SHARE_OF_ZEROS: f64 = 0.1;
const GREATEST_SLOPE_RATIO: f64 = 0.45;
/// The patterns of a drawing can mimic a blur. So one that explains less than this share of the cost
/// must not have left edges that are this many times as steep as it allows.
const CONVINCING_SHARE: f64 = 0.25;
const GREATEST_STEEPNESS: f64 = 2.0;

/// The most steps of one size in the search around a candidate, and how often that size is halved.
const MOST_STEPS: usize = 4;
const HALVINGS: usize = 3;

/// The estimate, as the text of an option.
pub(super) struct Found {
    pub text: String,
    pub warning: Option<String>,
}

#[derive(Clone, Copy, Debug)]
struct Candidate {
    blur: Blur,
    /// By how much it lowers the cost of having no blur.
    evidence: f64,
}

/// Finds the blur of one of these kinds that explains the problem's data best.
pub(super) fn estimate(
    problem: &Problem<'_>,
    kinds: &[BlurKind],
    threads: Option<usize>,
) -> Result<Found> {
    let mut image = Component::luminance(problem).values;
    let shorter_side = |image: &Array3<f32>| image.shape()[0].min(image.shape()[2]);
    if image.shape()[1] > 1 || shorter_side(&image) < LEAST_SIDE {
        return Err(Error::Unsupported(format!(
            "a blur can be estimated only in an image of at least {LEAST_SIDE}×{LEAST_SIDE} \
             pixels, not in a signal or a volume; give its numbers"
        )));
    }

    let best = with_threads(threads, image.len().max(TILE * TILE), || {
        let mut candidates = search(image.view(), kinds);
        let mut factor = 1.0;
        while shorter_side(&image) / 2 >= LEAST_SHRUNK_SIDE {
            image = halved(image.view());
            factor *= 2.0;
            let enlarged = |own: Candidate| Candidate { blur: own.blur.enlarged(factor), ..own };
            candidates.extend(search(image.view(), kinds).into_iter().map(enlarged));
        }
        Ok(strongest(candidates))
    })?;

    Ok(match best {
        Some(best) => Found { text: best.blur.to_string(), warning: None },
        None => Found {
            text: "none".into(),
            warning: Some(
                "the picture gives no evidence of such a blur, so it was only denoised; if it is \
                 blurred, crop it to the blurred part, or give the blur's numbers"
                    .into(),
            ),
        },
    })
}

/// The best blur of each kind, if it is credible.
fn search(image: ArrayView3<'_, f32>, kinds: &[BlurKind]) -> Vec<Candidate> {
    let periodogram = Periodogram::of(image, [TILE; 3]);
    let spectrum = Spectrum::new(&periodogram);
    let unblurred = spectrum.cost(|_, _| 1.0);
    let score = |blur: Blur| Candidate {
        blur,
        evidence: unblurred - spectrum.cost(|down, across| blur.gain(down, across)),
    };
    let longest = periodogram.shape[0].min(periodogram.shape[2]) as f64 / 3.0;

    let mut found = Vec::new();
    for &kind in kinds {
        let mut starts = Blur::grid(kind, longest);
        if kind == BlurKind::Motion {
            starts.extend(cepstrum::motions(&periodogram, longest));
        }
        let mut starts = map_tasks(starts.into_iter(), score);
        starts.sort_by(|a, b| b.evidence.total_cmp(&a.evidence));
        found
            .extend(strongest(map_tasks(starts.into_iter().take(2), |start| refine(start, score))));
    }

    let edges = Edges::of(image);
    let is_credible = |own: &Candidate| {
        if own.evidence < LEAST_EVIDENCE || own.blur.width() < LEAST_WIDTH {
            return false;
        }
        let Blur::Motion { degrees, .. } = own.blur else {
            let is_convincing = own.evidence >= CONVINCING_SHARE * unblurred;
            let steepest = edges.steepest(0.0).max(edges.steepest(90.0));
            return is_convincing || steepest <= GREATEST_STEEPNESS * own.blur.steepest_edge();
        };
        let without_zeros =
            unblurred - spectrum.cost(|down, across| own.blur.envelope(down, across));
        own.evidence - without_zeros >= LEAST_SHARE_OF_ZEROS * own.evidence
            || edges.steepest(degrees) <= GREATEST_SLOPE_RATIO * edges.steepest(degrees + 90.0)
    };
    found.retain(is_credible);

    for own in &mut found {
        own.blur = fit_to_pixels(own.blur, &periodogram, &spectrum);
    }
    found
}

/// The PSF of a motion is a staircase of pixels, which changes much with small changes of its
/// numbers. So the staircases around the best straight line are compared as they are.
fn fit_to_pixels(blur: Blur, periodogram: &Periodogram, spectrum: &Spectrum) -> Blur {
    let cost = |blur: Blur| {
        let kernel = blur.to_string().parse::<Psf>().ok()?.to_array(2).ok()?;
        let gains = periodogram.gain_of(&kernel.insert_axis(Axis(1)).into_dimensionality().ok()?);
        Some((spectrum.cost_of_table(&gains), blur))
    };
    let costs = map_tasks(blur.staircases().into_iter(), cost).into_iter().flatten();
    costs.min_by(|a, b| a.0.total_cmp(&b.0)).map_or(blur, |(_, best)| best)
}

/// A pattern search with ever smaller steps.
fn refine(mut best: Candidate, score: impl Fn(Blur) -> Candidate) -> Candidate {
    for halving in 0..HALVINGS {
        for _ in 0..MOST_STEPS {
            let neighbours = best.blur.neighbours(0.5_f64.powi(halving as i32));
            match neighbours.into_iter().map(&score).find(|own| own.evidence > best.evidence) {
                Some(better) => best = better,
                None => break,
            }
        }
    }
    best
}

fn strongest(candidates: Vec<Candidate>) -> Option<Candidate> {
    candidates.into_iter().max_by(|a, b| a.evidence.total_cmp(&b.evidence))
}

/// The means of 2×2 pixels.
fn halved(image: ArrayView3<'_, f32>) -> Array3<f32> {
    let rows = image.shape()[0] / 2 * 2;
    let columns = image.shape()[2] / 2 * 2;
    let corner = |row: usize, column: usize| image.slice(s![row..rows;2, .., column..columns;2]);
    (&corner(0, 0) + &corner(0, 1) + corner(1, 0) + corner(1, 1)) / 4.0
}
