//! Solving all the data: what holds for the whole, and then each channel at each time.

use super::axes::Axes;
use super::defaults::saturation;
use super::options::Options;
use super::part::{self, Setting, Solved};
use super::restoration::{Choices, Outcome};
use super::samples::{self, Samples};
use super::{Footprint, Loss, Psf, Reading, Regularizer};
use crate::engine::Driver;
use crate::error::{Error, Result, require_positive};
use crate::numeric::Real;
use crate::problem::total_variation::DEFAULT_TOLERANCE;
use crate::problem::total_variation::is_general;
use ndarray::{ArrayD, ArrayViewD, Zip};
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
    Ok(footprint_of(shape, options, &axes, &settings_of(options, &axes)?, tolerance))
}

fn footprint_of(
    shape: &[usize],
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
    let colours =
        shape.iter().product::<usize>() / (axes.parts() * spatial.iter().product::<usize>()).max(1);
    Footprint::new(options, blur, colours, tolerance)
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
    let footprint =
        footprint_of(data.shape(), options, &axes, &settings, driver.chosen_tolerance());
    let needed =
        footprint.bytes_for(&axes.spatial_shape()) + size_of::<T>() as f64 * data.len() as f64;
    crate::memory::require(
        needed,
        "check the size of the blur, or let the command work in tiles (--memory)",
    )?;

    *x = ArrayD::from_elem(data.raw_dim(), T::zero());
    let known = known_samples(&data, &axes, options)?;
    let are_counts = options.loss == Loss::Poisson;
    samples::check("data", data.view(), known.as_ref().map(|own| own.view()), are_counts)?;

    let is_general = check_method(options)?;
    let is_tgv = options.regularizer == Regularizer::Tgv;
    if is_tgv && (is_general || options.penalty.is_some() || earlier.is_some()) {
        return Err(Error::Unsupported(
            "tgv chooses its own method, and takes no penalty or warm start".into(),
        ));
    }
    let mut chosen_saturation = None;
    let is_free = options.weights.is_empty() && options.saturation.is_none();
    // The L1 loss already gives outliers little say.
    if is_free && !options.psfs.is_empty() && options.loss != Loss::L1 && !is_general {
        chosen_saturation = saturation::detect(&data, known.as_ref(), &axes);
    }
    let saturation = options.saturation.or(chosen_saturation).unwrap_or(f64::INFINITY);
    if saturation.is_nan() {
        return Err(Error::parameter("saturation", "it is NaN"));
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

    let readings = classify(&data, known.as_ref(), saturation);
    let mut solved = Vec::new();
    for (part, setting) in settings.into_iter().enumerate() {
        let own_readings = readings.as_ref().map(|readings| axes.select(readings.view(), part));
        let own_data = axes.select(data.view(), part);
        let mut samples = Samples::new(own_data, own_readings.as_ref(), axes.colour_in_part())?;
        let mut warnings = Vec::new();
        if are_counts {
            samples.raise_negatives(&mut warnings);
        }

        let mut own =
            part::solve(samples.view(), own_readings, setting, earlier, &mut driver, start)?;
        own.write_into(axes.select(x.view_mut(), part));
        own.warnings.extend(warnings);
        if axes.parts() > 1 {
            own.state = None;
        }
        solved.push(own);
    }

    let mut outcome = join(solved, &axes, options, tolerance);
    outcome.choices.saturation = chosen_saturation;
    outcome.warnings.extend(doubts_about_the_whole(data.shape(), known.as_ref(), options));
    outcome.readings = readings;
    Ok(outcome)
}

/// `None` if no sample is masked.
fn known_samples<T: Real>(
    data: &ArrayViewD<'_, T>,
    axes: &Axes,
    options: &Options,
) -> Result<Option<ArrayD<bool>>> {
    if options.mask.is_none() && !options.masks_nan {
        return Ok(None);
    }
    let mut known = data.mapv(|value| !(options.masks_nan && value.is_nan()));
    if let Some(mask) = &options.mask {
        let mask = axes.align_mask(mask)?;
        Zip::from(&mut known).and_broadcast(mask).for_each(|known, &is_set| *known &= is_set);
    }
    Ok(Some(known))
}

/// `None` if all samples are measured.
fn classify<T: Real>(
    data: &ArrayViewD<'_, T>,
    known: Option<&ArrayD<bool>>,
    saturation: f64,
) -> Option<ArrayD<Reading>> {
    if known.is_none() && saturation == f64::INFINITY {
        return None;
    }
    let mut readings =
        data.mapv(
            |value| {
                if value.wide() >= saturation { Reading::Saturated } else { Reading::Measured }
            },
        );
    if let Some(known) = known {
        readings.zip_mut_with(known, |reading, &is_known| {
            if !is_known {
                *reading = Reading::Missing;
            }
        });
    }
    readings.iter().any(|&reading| reading != Reading::Measured).then_some(readings)
}

/// Whether the method is a general one, if it takes the options at all.
fn check_method(options: &Options) -> Result<bool> {
    options.penalty.map(|penalty| require_positive("penalty", penalty)).transpose()?;
    let is_general = is_general(options.method, options.loss)?;
    if is_general && options.penalty.is_some() {
        return Err(Error::Unsupported(format!(
            "the method {} has its own steps; only admm takes a penalty",
            options.method
        )));
    }
    Ok(is_general)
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
