//! A loss of a picture or of its periodic blur, its total variation, and perhaps a box.

use super::super::instance::NEAR;
use super::spelling::{Base, Spelling};
use super::{Outcome, Request, Samples, only};
use crate::error::Result;
use crate::kernels::total_variation::Start;
use crate::linear::{Form, Padding};
use crate::numeric::vector::{extremes, largest_size, scale};
use crate::numeric::{EitherView, LARGEST_SINGLE_UNIT, Precision};
use crate::problem::total_variation::{self, Settings};
use crate::structures::total_variation::{
    Boundary, Lattice, Loss, Model, Problem, Reading, TotalVariation,
};
use ndarray::{ArrayD, ArrayViewD};

/// The kernel needs a blur that sums to one, and so one whose sum is at least this share of its size.
const LEAST_KERNEL_SUM: f64 = 0.1;

pub(super) struct Restoration {
    /// The terms' indices.
    loss: usize,
    variation: usize,
    bounds: Option<usize>,
    shape: Vec<usize>,
    model: Model,
    /// That of the loss's map, with the blur's sum.
    gain: f64,
    samples: Samples,
    /// Empty if all are measured.
    readings: Vec<Reading>,
    weight: f64,
}

impl Restoration {
    pub fn recognize(spellings: &[Spelling], size: usize) -> Option<Self> {
        let is_gradient = |term: &Spelling| {
            term.core.as_ref().is_some_and(|core| matches!(core.form(), Form::Gradient { .. }))
        };
        let variation = only(spellings, is_gradient)?;
        let bounds = only(spellings, |term| term.bounds().is_some());
        let loss = only(spellings, |term| !is_gradient(term) && term.bounds().is_none())?;
        let of_loss = &spellings[loss];
        let of_variation = &spellings[variation];
        let Form::Gradient { shape, is_periodic } = of_variation.core.as_ref()?.form() else {
            return None;
        };
        let fits = spellings.len() == 2 + usize::from(bounds.is_some())
            && shape.len() <= 3
            && !shape.contains(&1);
        if !fits || !of_variation.is_centred() {
            return None;
        }

        let kernel = match of_loss.core.as_ref().map(|core| core.form()) {
            None => ArrayD::ones(vec![1; shape.len()]),
            Some(Form::Convolution { shape: own, kernel, padding: Padding::Periodic })
                if own == shape && is_periodic =>
            {
                kernel.clone()
            }
            Some(_) => return None,
        };
        let total = kernel.sum();
        let gain = of_loss.gain * total;
        let is_signed = gain < 0.0 || kernel.iter().any(|tap| tap / total < 0.0);
        let is_long = kernel.shape().iter().zip(shape).any(|(taps, length)| taps > length);
        if total.abs() <= LEAST_KERNEL_SUM * kernel.mapv(f64::abs).sum() || is_long {
            return None;
        }

        let (low, high) = bounds
            .and_then(|index| spellings[index].bounds())
            .unwrap_or((f64::NEG_INFINITY, f64::INFINITY));
        let model = Model {
            loss: match of_loss.base {
                Base::Squared => Loss::L2,
                Base::Absolute => Loss::L1,
                // The model's scene is never negative.
                Base::Poisson if !is_signed && low >= 0.0 && high > 0.0 => Loss::Poisson,
                _ => return None,
            },
            variation: match of_variation.base {
                Base::Absolute => TotalVariation::Anisotropic,
                Base::Planes(planes) if planes == shape.len() => TotalVariation::Isotropic,
                _ => return None,
            },
            kernel: kernel / total,
            boundary: if is_periodic { Boundary::Periodic } else { Boundary::Open },
            bounds: (low, high),
            background: 0.0,
            channel_axis: None,
            spacing: vec![1.0; shape.len()],
        };

        let mut samples = Samples::of(of_loss, gain, size);
        let readings = fill_missing(&mut samples.data)?;
        let weight = of_variation.weight * of_variation.gain.abs() / samples.objective.factor;
        let (least, greatest) = extremes(&samples.data);
        let spread = greatest - least;
        // The kernel works in `f32`.
        let is_moderate = [spread, weight / spread.powi(model.loss.degree() - 1)]
            .iter()
            .all(|size| (LARGEST_SINGLE_UNIT.powi(-2)..LARGEST_SINGLE_UNIT.powi(2)).contains(size));
        let is_finite = model.loss != Loss::Poisson || samples.objective.offset == 0.0;
        (is_moderate && is_finite).then(|| Self {
            loss,
            variation,
            bounds,
            shape: shape.to_vec(),
            model,
            gain,
            samples,
            readings,
            weight,
        })
    }

    pub fn solve(&self, request: Request<'_, '_>, precision: Option<Precision>) -> Result<Outcome> {
        let Request { spellings, x, constant, driver, start } = request;
        let data =
            ArrayViewD::from_shape(&self.shape[..], &self.samples.data).expect("the same size");
        let readings = ArrayViewD::from_shape(&self.shape[..], &self.readings).ok();
        let mut problem = Problem::new(EitherView::F64(data), readings, &self.model)?;
        problem.weight = self.weight / problem.weight_unit();
        let lattice = &problem.lattice;

        // A start far beyond the data tells nothing.
        let mut first = Start::default();
        if let Some(x) = x.filter(|x| largest_size(x) <= NEAR * largest_size(&self.samples.data)) {
            first.x = problem.field();
            for (strip, row) in framed_strips(lattice).zip(x.chunks(lattice.domain[2])) {
                let own = &mut first.x[strip * lattice.width()..][..row.len()];
                own.iter_mut()
                    .zip(row)
                    .for_each(|(own, &value)| *own = problem.to_working(0, value));
            }
        }
        let settings = Settings {
            precision,
            objective: self.samples.objective.plus(constant),
            ..Settings::default()
        };
        let mut driver = driver.converting(|field| {
            let mut x = Vec::new();
            read_rows(lattice, &field, (0, 1), &mut x);
            x.iter().map(|value| problem.scene_offset(0) + problem.scale * value).collect()
        });
        let ending = total_variation::solve(&problem, settings, first, &mut driver, start)?;

        // Each strip has a row of multipliers for each direction, then for a loss that is split off, then for the bounds.
        let rows = ending.multipliers.len() / lattice.field_len();
        let unit = self.samples.objective.factor * problem.objective_unit() / problem.scale;
        let dual = |own: std::ops::Range<usize>, gain: f64| {
            let mut dual = Vec::with_capacity(own.len() * self.samples.data.len());
            for row in own {
                read_rows(lattice, &ending.multipliers, (row, rows), &mut dual);
            }
            scale(&mut dual, unit / gain);
            dual
        };
        let axes = self.shape.len();
        let mut duals = vec![(self.variation, dual(0..axes, spellings[self.variation].gain))];
        if self.model.loss != Loss::L2 {
            let of_loss = &spellings[self.loss];
            let whole = dual(axes..axes + 1, self.gain);
            let own = (0..of_loss.rows(whole.len()))
                .map(|row| of_loss.source(row).map_or(0.0, |entry| whole[entry]));
            duals.push((self.loss, own.collect()));
        }
        if let Some(index) = self.bounds {
            let row = if problem.bounds_matter() && rows > 0 { rows - 1 } else { rows };
            duals.push((index, dual(row..row + 1, spellings[index].gain)));
        }

        let mut x = Vec::with_capacity(self.samples.data.len());
        read_rows(lattice, &ending.scene.to_field(lattice), (0, 1), &mut x);
        Ok(Outcome { x, duals, summary: ending.summary, precision: ending.precision })
    }
}

/// Gives each missing datum the last one before it. `None` if all are missing.
fn fill_missing(data: &mut [f64]) -> Option<Vec<Reading>> {
    if !data.iter().any(|datum| datum.is_nan()) {
        return Some(Vec::new());
    }
    let mut last = *data.iter().find(|datum| !datum.is_nan())?;
    let read = |datum: &mut f64| {
        if datum.is_nan() {
            *datum = last;
            return Reading::Missing;
        }
        last = *datum;
        Reading::Measured
    };
    Some(data.iter_mut().map(read).collect())
}

fn framed_strips(lattice: &Lattice) -> impl Iterator<Item = usize> {
    (0..lattice.strips()).filter(|&strip| lattice.domain_extent(strip) > 0)
}

/// Appends one of the `rows` that each strip has, without the padding. A row beyond them is zero.
fn read_rows<T: Copy + Into<f64>>(
    lattice: &Lattice,
    strips: &[T],
    (row, rows): (usize, usize),
    values: &mut Vec<f64>,
) {
    for strip in framed_strips(lattice) {
        if row < rows {
            values.extend(
                strips[(strip * rows + row) * lattice.width()..][..lattice.domain[2]]
                    .iter()
                    .map(|&value| value.into()),
            );
        } else {
            values.resize(values.len() + lattice.domain[2], 0.0);
        }
    }
}
