//! Solving one part of the data: its blur, its defaults, and the run.

use super::axes::Axes;
use super::defaults::{boundary, floor, method, weight};
use super::options::Options;
use super::psf::{Sampling, measured};
use super::restoration::{Part, State};
use super::{BlurKind, Boundary, Loss, Psf, Regularizer, blind, samples};
use crate::engine::Driver;
use crate::error::{Error, Result, require_non_negative, require_positive};
use crate::kernels::total_variation::Start;
use crate::numeric::parallel::with_threads;
use crate::numeric::{EitherView, Precision, Real};
use crate::problem::Algorithm;
use crate::problem::total_variation::{self, Settings};
use crate::structures::total_variation::{Layout, Model, Problem, Reading};
use ndarray::{ArrayD, ArrayViewD, ArrayViewMutD, IxDyn, aview1, s};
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

pub(super) fn solve(
    data: EitherView<'_, IxDyn>,
    readings: Option<ArrayViewD<'_, Reading>>,
    mut setting: Setting<'_>,
    earlier: Option<&State>,
    driver: &mut Driver<'_>,
    start: Instant,
) -> Result<Solved> {
    let build = |model: &Model| Problem::new(data.clone(), readings.clone(), model);
    let mut found_psf = None;
    if let Some(kinds) = setting.unknown_blur {
        let found = blind::estimate(&build(&setting.model)?, kinds, driver.thread_limit()?)?;
        setting.set_blur(&found.text.parse()?)?;
        setting.warnings.extend(found.warning);
        found_psf = Some(found.text);
    }

    let mut chosen_boundary = None;
    if let Some(kernel) = setting.large_kernel.take() {
        let is_free = setting.weight.is_none() && setting.options.boundary.is_none();
        if is_free && setting.axes.parts() == 1 && boundary::wraps_smoothly(&build(&setting.model)?)
        {
            setting.model.boundary = Boundary::Periodic;
            setting.model.kernel = kernel;
            chosen_boundary = Some(Boundary::Periodic);
        } else if setting.options.boundary.is_none() {
            setting.warnings.push(
                "the PSF is about as large as the data, so the open boundary is slow; crop \
                 the PSF, or give --boundary periodic if the data is dark at its edges"
                    .into(),
            );
        }
    }

    let mut problem = build(&setting.model)?;
    let mut floor = None;
    if setting.weight.is_none() && setting.options.bounds.is_empty() {
        floor = floor::choose(&problem);
    }
    if let Some(floor) = floor {
        setting.model.bounds.0 = floor;
        problem = build(&setting.model)?;
    }

    let (weight, estimated_noise) = match setting.weight {
        Some(weight) => (weight, None),
        None => {
            let choice = weight::choose(&problem);
            (choice.weight, Some(choice.noise))
        }
    };
    problem.weight = weight / problem.weight_unit();
    if problem.weight > GREATEST_WEIGHT {
        let reason = format!("{weight:e} is over {GREATEST_WEIGHT:e} times the size of the data");
        return Err(Error::parameter("weight", reason));
    }
    // With no weight or no neighbours, both regularizers are nothing.
    problem.has_slopes = setting.options.regularizer == Regularizer::Tgv
        && problem.weight > 0.0
        && !problem.lattice.directions.is_empty();

    let first = earlier.map_or_else(|| Ok(Start::default()), |state| state.start_for(&problem))?;
    let Options { method, penalty, precision, .. } = *setting.options;
    let is_free =
        method == Algorithm::Auto && penalty.is_none() && precision != Some(Precision::F32);
    let has_dark_field = is_free && !problem.has_slopes && method::has_dark_field(&problem);
    let settings = Settings {
        method,
        has_dark_field,
        penalty,
        precision,
        rise: earlier.and_then(|state| state.rise),
        ..Settings::default()
    };
    let ending = with_threads(driver.thread_limit()?, problem.lattice.field_len(), || {
        total_variation::solve(&problem, settings, first, driver, start)
    })?;

    let count = |reading| (0..problem.lattice.channels).map(|c| problem.count(c, reading)).sum();
    let (time, channel) = setting.axes.position(setting.index);
    let part = Part {
        time,
        channel,
        weight,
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
        let grid = (lattice.grid[0], lattice.grid[1], lattice.channels, lattice.grid[2]);
        let scene = aview1(scene).into_shape_with_order(grid).expect("a field");
        let [outer, middle, inner] = lattice.frame.clone();
        let framed = scene.slice(s![outer, middle, .., inner]);
        self.layout.arrange(x).zip_mut_with(&framed, |x, &value| *x = T::of(value));
    }
}
