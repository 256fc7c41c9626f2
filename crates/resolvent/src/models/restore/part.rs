//! Solving one part of the data: its blur, its defaults, and the run.

use super::analysis::levels::Levels;
use super::axes::Axes;
use super::defaults::{boundary, floor, method, regularizer};
use super::options::Options;
use super::psf::{Sampling, measured};
use super::restoration::{Part, State};
use super::{BlurKind, Boundary, Loss, Psf, Regularizer, Survey, blind, prior, samples};
use crate::engine::Driver;
use crate::error::{Error, Result, require_non_negative, require_positive};
use crate::kernels::total_variation::Start;
use crate::numeric::parallel::{map_tasks, with_threads};
use crate::numeric::{EitherView, Precision, Real};
use crate::problem::Algorithm;
use crate::problem::total_variation::{self, Settings};
use crate::structures::total_variation::{Layout, Model, Problem, Reading};
use ndarray::{ArrayD, ArrayViewD, ArrayViewMutD, IxDyn, aview1};
use std::time::Instant;

/// In working units, a larger weight overflows `f32`.
const GREATEST_WEIGHT: f64 = 1e30;

/// The length that an unknown blur is taken to have, for the memory.
const LIKELY_BLUR: usize = 33;

/// What the options say about one part.
pub(super) struct Setting<'a> {
    options: &'a Options,
    axes: &'a Axes,
    index: usize,
    /// With no blur yet, if that is unknown.
    model: Model,
    unknown_blur: Option<&'a [BlurKind]>,
    weight: Option<f64>,
    pub regularizer: Option<Regularizer>,
    /// A measured PSF before its border was cut, if it is about as large as the data.
    large_kernel: Option<ArrayD<f64>>,
    warnings: Vec<String>,
}

pub(super) struct Solved {
    pub part: Part,
    pub found_psf: Option<String>,
    pub floor: Option<f64>,
    pub chosen_boundary: Option<Boundary>,
    pub warnings: Vec<String>,
    pub state: Option<State>,
    layout: Layout,
}

impl<'a> Setting<'a> {
    pub fn new(options: &'a Options, axes: &'a Axes, index: usize) -> Result<Self> {
        let shape = axes.spatial_shape();
        let weight = axes.value_for("weights", &options.weights, index)?;
        let weight = weight.map(|&weight| require_non_negative("weight", weight)).transpose()?;
        let bounds = axes.value_for("bounds", &options.bounds, index)?;
        let background = axes.value_for("backgrounds", &options.backgrounds, index)?;
        let model = Model {
            kernel: ArrayD::ones(vec![1; shape.len()]),
            loss: options.loss,
            variation: options.variation,
            boundary: options.boundary.unwrap_or_default(),
            bounds: bounds.copied().unwrap_or((f64::NEG_INFINITY, f64::INFINITY)),
            background: background.copied().unwrap_or(0.0),
            channel_axis: axes.colour_in_part(),
            spacing: checked_spacing(options, shape.len())?,
        };
        model.check()?;

        let psf = axes.value_for("PSFs", &options.psfs, index)?;
        let unknown_blur = psf.and_then(Psf::unknown_kinds);
        let mut setting = Self {
            options,
            axes,
            index,
            model,
            unknown_blur,
            weight,
            regularizer: options.regularizer,
            large_kernel: None,
            warnings: Vec::new(),
        };
        if let Some(psf) = psf.filter(|_| unknown_blur.is_none()) {
            setting.set_blur(psf)?;
        }
        Ok(setting)
    }

    /// The blur's length on each spatial axis.
    pub fn blur_shape(&self) -> Vec<usize> {
        let guess =
            |length: &usize| if self.unknown_blur.is_some() { LIKELY_BLUR } else { *length };
        self.model.kernel.shape().iter().map(guess).collect()
    }

    pub fn kernel_shape(&self) -> &[usize] {
        self.model.kernel.shape()
    }

    /// About those of the solver's grid.
    pub fn samples(&self) -> usize {
        let lengths = self.axes.spatial_shape().into_iter().zip(self.blur_shape());
        self.axes.colours() * lengths.map(|(own, blur)| own + blur - 1).product::<usize>()
    }

    fn set_blur(&mut self, psf: &Psf) -> Result<()> {
        let mut kernel = psf.sample(&Sampling {
            shape: &self.axes.spatial_shape(),
            spacing: self.options.spacing.as_deref(),
            depth_axis: self.axes.depth_among_spatial(),
        })?;
        if psf.is_measured() {
            self.warnings.extend(measured::faults(&kernel));
        }
        if self.model.loss == Loss::Poisson {
            samples::check("PSF", kernel.view(), None, true)?;
            if let Some(raised) =
                samples::without_negatives("PSF", kernel.view(), &mut self.warnings)
            {
                kernel = &raised / raised.sum();
            }
        }
        if psf.is_measured() && self.model.boundary == Boundary::Open {
            let trimmed = measured::trim(kernel.clone());
            if boundary::is_large(trimmed.shape(), &self.axes.spatial_shape()) {
                self.large_kernel = Some(kernel);
            }
            kernel = trimmed;
        }
        self.model.kernel = kernel;
        Ok(())
    }
}

fn checked_spacing(options: &Options, axes: usize) -> Result<Vec<f64>> {
    let spacing = options.spacing.clone().unwrap_or_else(|| vec![1.0; axes]);
    if spacing.len() != axes {
        let reason = format!(
            "it needs one value for each of the {axes} spatial axes, but has {}",
            spacing.len()
        );
        return Err(Error::parameter("spacing", reason));
    }
    spacing.into_iter().map(|step| require_positive("spacing", step)).collect()
}

/// The problem of one part, and what was chosen for it.
pub(super) struct Posed<'a> {
    pub problem: Problem<'a>,
    weight: f64,
    pub regularizer: Regularizer,
    survey: Option<Survey>,
    found_psf: Option<String>,
    floor: Option<f64>,
    chosen_boundary: Option<Boundary>,
}

impl Setting<'_> {
    /// Chooses what is not stated.
    pub fn pose<'a>(
        &mut self,
        data: EitherView<'a, IxDyn>,
        readings: Option<ArrayViewD<'_, Reading>>,
        threads: Option<usize>,
    ) -> Result<Posed<'a>> {
        let build = |model: &Model| Problem::new(data.clone(), readings.clone(), model);
        let mut found_psf = None;
        if let Some(kinds) = self.unknown_blur {
            let found = blind::estimate(&build(&self.model)?, kinds, threads)?;
            self.set_blur(&found.text.parse()?)?;
            self.warnings.extend(found.warning);
            found_psf = Some(found.text);
        }
        let chosen_boundary = self.choose_boundary(&build)?;

        let mut problem = build(&self.model)?;
        let has_own_shape =
            matches!(self.regularizer, Some(Regularizer::Smooth | Regularizer::Adaptive));
        let mut survey =
            self.axes.value_for("surveys", &self.options.surveys, self.index)?.cloned();
        let mut floor = None;
        if survey.is_none() && (self.weight.is_none() || has_own_shape) {
            let levels = Levels::of(&problem);
            if self.weight.is_none() && self.options.bounds.is_empty() {
                floor = floor::choose(&problem, levels.as_ref());
            }
            if let Some(floor) = floor {
                self.model.bounds.0 = floor;
                problem = build(&self.model)?;
            }
            survey = Some(Survey::of(&problem, levels.as_ref())?);
        }

        let default = survey.as_ref().filter(|_| self.weight.is_none());
        let weight = default.map_or(self.weight.unwrap_or(0.0), |own| own.choice.weight);
        let regularizer = self.regularizer.unwrap_or_else(|| {
            default.map_or(Regularizer::Tv, |own| regularizer::choose(&problem, self.options, own))
        });
        problem.weight = weight / problem.weight_unit();
        if problem.weight > GREATEST_WEIGHT {
            let reason =
                format!("{weight:e} is over {GREATEST_WEIGHT:e} times the size of the data");
            return Err(Error::parameter("weight", reason));
        }

        // With no weight or no neighbours, all regularizers are nothing.
        if problem.weight > 0.0 && !problem.lattice.directions.is_empty() {
            problem.has_slopes = regularizer == Regularizer::Tgv;
            if let (Regularizer::Smooth | Regularizer::Adaptive, Some(survey)) =
                (regularizer, &survey)
            {
                prior::set(&mut problem, regularizer, survey, weight)?;
            }
        }
        Ok(Posed { problem, weight, regularizer, survey, found_psf, floor, chosen_boundary })
    }

    /// A PSF that is about as large as the data is far cheaper with a periodic boundary.
    fn choose_boundary<'a>(
        &mut self,
        build: &dyn Fn(&Model) -> Result<Problem<'a>>,
    ) -> Result<Option<Boundary>> {
        let Some(kernel) = self.large_kernel.take().filter(|_| self.options.boundary.is_none())
        else {
            return Ok(None);
        };
        if self.weight.is_none()
            && self.axes.parts() == 1
            && boundary::wraps_smoothly(&build(&self.model)?)
        {
            self.model.boundary = Boundary::Periodic;
            self.model.kernel = kernel;
            return Ok(Some(Boundary::Periodic));
        }
        self.warnings.push(
            "the PSF is about as large as the data, so the open boundary is slow; crop \
             the PSF, or give --boundary periodic if the data is dark at its edges"
                .into(),
        );
        Ok(None)
    }
}

pub(super) fn solve(
    data: EitherView<'_, IxDyn>,
    readings: Option<ArrayViewD<'_, Reading>>,
    mut setting: Setting<'_>,
    earlier: Option<&State>,
    driver: &mut Driver<'_>,
    start: Instant,
) -> Result<Solved> {
    let threads = driver.thread_limit()?;
    let (posed, ending) = with_threads(threads, setting.samples(), || {
        let posed = setting.pose(data, readings, threads)?;
        let problem = &posed.problem;
        let first =
            earlier.map_or_else(|| Ok(Start::default()), |state| state.start_for(problem))?;
        let Options { method, penalty, precision, .. } = *setting.options;
        let is_free =
            method == Algorithm::Auto && penalty.is_none() && precision != Some(Precision::F32);
        let is_plain = !problem.has_slopes && !problem.is_smooth();
        let settings = Settings {
            method,
            has_dark_field: is_free && is_plain && method::has_dark_field(problem),
            penalty,
            precision,
            rise: earlier.and_then(|state| state.rise),
            ..Settings::default()
        };
        let ending = total_variation::solve(problem, settings, first, driver, start)?;
        Ok((posed, ending))
    })?;
    let Posed { problem, weight, regularizer, survey, found_psf, floor, chosen_boundary } = posed;
    let estimated_noise =
        survey.as_ref().filter(|_| setting.weight.is_none()).map(|own| own.choice.deviation);

    let count = |reading| (0..problem.lattice.channels).map(|c| problem.count(c, reading)).sum();
    let (time, channel) = setting.axes.position(setting.index);
    let part = Part {
        time,
        channel,
        weight,
        regularizer,
        survey,
        estimated_noise,
        psf: setting.model.kernel,
        missing: count(Reading::Missing),
        saturated: count(Reading::Saturated),
        summary: ending.summary,
        method: ending.method,
        precision: ending.precision,
    };
    Ok(Solved {
        part,
        found_psf,
        floor,
        chosen_boundary,
        warnings: setting.warnings,
        state: Some(State {
            lattice: problem.lattice.clone(),
            scene: ending.scene,
            multipliers: ending.multipliers,
            working_weight: problem.weight,
            rise: ending.rise,
        }),
        layout: problem.layout,
    })
}

impl Solved {
    /// Copies the scene within the frame to an array with the part's shape.
    pub fn write_into<T: Real>(&self, x: ArrayViewMutD<'_, T>) {
        let State { lattice, scene, .. } = self.state.as_ref().expect("it is not dropped yet");
        let mut x = self.layout.arrange(x);
        let first_middle = lattice.frame[1].start;
        map_tasks(x.outer_iter_mut().zip(lattice.frame[0].clone()), |(mut plane, outer)| {
            let mut values = vec![0.0; lattice.strip_len()];
            for (middle, mut rows) in (first_middle..).zip(plane.outer_iter_mut()) {
                scene.read(outer * lattice.grid[1] + middle, &mut values);
                for (mut row, values) in rows.outer_iter_mut().zip(values.chunks(lattice.width())) {
                    row.zip_mut_with(&aview1(&values[lattice.frame[2].clone()]), |x, &value| {
                        *x = T::of(value)
                    });
                }
            }
        });
    }
}
