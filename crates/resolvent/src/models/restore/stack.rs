//! Solving all the data: what holds for the whole, and then each channel at each time.

use super::axes::Axes;
use super::options::Options;
use super::part::{self, Setting, Solved};
use super::restoration::{Choices, Outcome};
use super::terms::{PartTerms, Terms};
use super::whole::{TGV_REFUSAL, Whole};
use super::{Footprint, Psf, Regularizer};
use crate::engine::Driver;
use crate::error::{Error, Result};
use crate::numeric::Real;
use crate::numeric::parallel::with_threads;
use crate::problem::total_variation::DEFAULT_TOLERANCE;
use ndarray::{ArrayD, ArrayViewD};
use std::time::Instant;

/// A mask that leaves less than this share of the samples is probably inverted.
const LEAST_KNOWN: f64 = 0.1;

fn axes_of(shape: &[usize], options: &Options) -> Result<Axes> {
    let mut axes = Axes::new(shape, options.axes.as_deref(), options.channel_axis)?;
    if options.psfs.len() > 1 {
        axes.separate_colours();
    }
    Ok(axes)
}

/// A mistake in the options of a late part must not cost the solves before it.
fn settings_of<'a>(options: &'a Options, axes: &'a Axes) -> Result<Vec<Setting<'a>>> {
    (0..axes.parts()).map(|part| Setting::new(options, axes, part)).collect()
}

pub(super) fn footprint(
    shape: &[usize],
    options: &Options,
    tolerance: Option<f64>,
) -> Result<Footprint> {
    let axes = axes_of(shape, options)?;
    Ok(footprint_of(options, &axes, &settings_of(options, &axes)?, tolerance))
}

fn footprint_of(
    options: &Options,
    axes: &Axes,
    settings: &[Setting<'_>],
    tolerance: Option<f64>,
) -> Footprint {
    let spatial = axes.spatial_shape();
    let mut blur = vec![1; spatial.len()];
    for own in settings.iter().map(Setting::blur_shape) {
        blur.iter_mut()
            .rev()
            .zip(own.iter().rev())
            .for_each(|(most, &length)| *most = length.max(*most));
    }
    Footprint::new(options, blur, axes.colours(), tolerance)
}

/// Restores `data` into `x`, which is allocated once the memory is known to be there.
pub(super) fn solve<T: Real>(
    data: ArrayViewD<'_, T>,
    x: &mut ArrayD<T>,
    options: &Options,
    earlier: Option<&Outcome>,
    mut driver: Driver<'_>,
) -> Result<Outcome> {
    let start = Instant::now();
    let axes = axes_of(data.shape(), options)?;
    let settings = settings_of(options, &axes)?;
    let footprint = footprint_of(options, &axes, &settings, driver.chosen_tolerance());
    let needed =
        footprint.bytes_for(&axes.spatial_shape()) + size_of::<T>() as f64 * data.len() as f64;
    crate::memory::require(
        needed,
        "check the size of the blur, or let the command work in tiles (--memory)",
    )?;

    *x = ArrayD::from_elem(data.raw_dim(), T::zero());
    let whole = Whole::new(data.view(), &axes, options)?;
    if earlier.is_some() && options.regularizer == Some(Regularizer::Tgv) {
        return Err(Error::Unsupported(TGV_REFUSAL.into()));
    }
    if earlier.is_some_and(|earlier| earlier.state.is_none() || axes.parts() > 1) {
        let reason = "a warm start needs data that is solved as one part";
        return Err(Error::Unsupported(reason.into()));
    }
    let earlier = earlier.and_then(|earlier| earlier.state.as_ref());

    // The parts' gaps add up, and each may meet either tolerance. With half of both, their sum meets one.
    let tolerance = driver.chosen_tolerance().unwrap_or(DEFAULT_TOLERANCE);
    let absolute_tolerance = driver.chosen_absolute_tolerance();
    if absolute_tolerance > 0.0 && axes.parts() > 1 {
        let share = absolute_tolerance / axes.parts() as f64;
        driver = driver.tolerance(0.5 * tolerance).absolute_tolerance(0.5 * share);
    }

    let mut solved = Vec::new();
    for (part, mut setting) in settings.into_iter().enumerate() {
        let mut warnings = Vec::new();
        let (samples, own_readings) = whole.part(part, &mut warnings)?;
        // One option must repeat the choice for all parts.
        setting.regularizer =
            solved.first().map(|first: &Solved| first.part.regularizer).or(options.regularizer);
        let mut own =
            part::solve(samples.view(), own_readings, setting, earlier, &mut driver, start)?;
        let target = axes.select(x.view_mut(), part);
        with_threads(driver.thread_limit()?, target.len(), || {
            own.write_into(target);
            Ok(())
        })?;
        own.warnings.extend(warnings);
        if axes.parts() > 1 {
            own.state = None;
        }
        solved.push(own);
    }

    let mut outcome = join(solved, &axes, options, tolerance);
    outcome.choices.saturation = whole.chosen_saturation;
    outcome.warnings.extend(doubts_about_the_whole(data.shape(), whole.known.as_ref(), options));
    outcome.readings = whole.readings;
    Ok(outcome)
}

/// The model that [`solve`] solves.
pub(super) fn terms<T: Real>(data: ArrayViewD<'_, T>, options: &Options) -> Result<Terms> {
    let axes = axes_of(data.shape(), options)?;
    let settings = settings_of(options, &axes)?;
    let whole = Whole::new(data.view(), &axes, options)?;

    let mut regularizer = options.regularizer;
    let mut parts = Vec::new();
    for (part, mut setting) in settings.into_iter().enumerate() {
        let (samples, readings) = whole.part(part, &mut Vec::new())?;
        setting.regularizer = regularizer;
        let posed =
            with_threads(None, setting.samples(), || setting.pose(samples.view(), readings, None))?;
        regularizer = Some(posed.regularizer);
        parts.push(PartTerms::of(&posed.problem, setting.kernel_shape())?);
    }
    Terms::join(parts, &axes, data.shape())
}

fn doubts_about_the_whole(
    shape: &[usize],
    known: Option<&ArrayD<bool>>,
    options: &Options,
) -> Vec<String> {
    let mut warnings = Vec::new();
    let has_flat_blur = |psf: &Psf| psf.to_array(2).is_ok();
    let names_no_axes =
        options.axes.is_none() && options.channel_axis.is_none() && options.spacing.is_none();
    if names_no_axes && matches!(shape, [_, _, 3 | 4]) && options.psfs.iter().all(has_flat_blur) {
        warnings.push(format!(
            "data of shape {shape:?} looks like a colour image, but was taken for a volume; give \
             its channel axis (channel_axis=-1), or the axes ZYX if it is a volume"
        ));
    }

    if let Some(known) = known.filter(|_| options.mask.is_some()) {
        let share = known.iter().filter(|&&is_known| is_known).count() as f64 / known.len() as f64;
        if share < LEAST_KNOWN {
            warnings.push(format!(
                "the mask keeps only {:.1}% of the samples; it must be true, or white, where they \
                 are known, so invert it if it marks the holes",
                100.0 * share
            ));
        }
    }
    warnings
}

fn join(mut solved: Vec<Solved>, axes: &Axes, options: &Options, tolerance: f64) -> Outcome {
    let mut summary = solved[0].part.summary.clone();
    summary.set_tolerance(tolerance);
    for own in &solved[1..] {
        summary = summary.followed_by(&own.part.summary);
    }

    let mut choices = Choices { boundary: solved[0].chosen_boundary, ..Choices::default() };
    if options.weights.is_empty() {
        choices.weights = solved.iter().map(|own| own.part.weight).collect();
    }
    let regularizer = solved[0].part.regularizer;
    if options.regularizer.is_none() && regularizer != Regularizer::Tv {
        choices.regularizer = Some(regularizer);
    }
    if solved.iter().any(|own| own.found_psf.is_some()) {
        choices.psfs = solved.iter().map(|own| own.found_psf.clone()).collect();
    }
    if solved.iter().any(|own| own.floor.is_some()) {
        let lower_bound = |own: &Solved| own.floor.unwrap_or(f64::NEG_INFINITY);
        choices.lower_bounds = solved.iter().map(lower_bound).collect();
    }

    Outcome {
        summary,
        choices,
        warnings: gather_warnings(&solved, axes),
        readings: None,
        state: solved[0].state.take(),
        parts: solved.into_iter().map(|own| own.part).collect(),
    }
}

/// Each warning once, with the first part that it is about unless it is about all.
fn gather_warnings(solved: &[Solved], axes: &Axes) -> Vec<String> {
    let mut warnings = Vec::new();
    for (part, own) in solved.iter().enumerate() {
        for warning in &own.warnings {
            let has_it = |other: &&Solved| other.warnings.contains(warning);
            if solved[..part].iter().any(|other| has_it(&other)) {
                continue;
            }
            warnings.push(match solved.iter().filter(has_it).count() {
                count if count == solved.len() => warning.clone(),
                1 => format!("{}: {warning}", axes.name(part)),
                count => format!("{} and {} more: {warning}", axes.name(part), count - 1),
            });
        }
    }
    warnings
}

#[cfg(test)]
mod tests {
    use super::super::denoise;
    use crate::engine::{Driver, Status, StoppingRule};
    use crate::numeric::random;
    use ndarray::Array3;

    #[test]
    fn the_criterion_of_several_parts_holds_for_their_sum() -> crate::Result<()> {
        let noise: Vec<f64> = random::gaussian(&mut random::seeded(1), 4 * 24 * 24);
        let frames = Array3::from_shape_fn((4, 24, 24), |(frame, row, column)| {
            [0.3, 0.3, 0.06, 0.006][frame] * noise[(frame * 24 + row) * 24 + column]
        });
        for step in 0..25 {
            let absolute = 3e-4 * 1.25_f64.powi(step);
            let driver = Driver::new().absolute_tolerance(absolute);
            let found = denoise(&frames).axes("TYX").weight(0.05).solve_with(driver)?;

            let summary = found.summary();
            let certificate = summary.certificate().unwrap();
            assert_eq!((summary.status(), summary.tolerance()), (Status::Converged, 1e-4));
            match summary.stopping_rule() {
                StoppingRule::AbsoluteGap => assert!(certificate.gap() <= absolute),
                _ => assert!(certificate.relative_gap() <= 1e-4),
            }
        }
        Ok(())
    }
}
