//! A checked problem, placed on its lattice.
//!
//! The solver works in *working units*: each channel less its offset, over one power of two. That
//! keeps `f32` accurate on data of any size, and changes the objective by a factor only.

use super::{Boundary, Colours, Lattice, Layout, Loss, Prior, Reading, TotalVariation};
use crate::error::{Error, Result, require_non_negative};
use crate::numeric::fourier::{Fourier, Spectrum};
use crate::numeric::parallel::map_tasks;
use crate::numeric::vector::{extremes, sum, update, vectorized, zeros};
use crate::numeric::{EitherView, Precision, Real};
use ndarray::{Array3, ArrayD, ArrayView1, ArrayView4, ArrayViewD, Axis, Ix4, IxDyn, s};

/// Squares of values beyond this size, or its inverse, leave the range of `f64`.
const LARGEST: f64 = 1e120;

/// The model of one part of the data, but for its weight.
#[derive(Clone)]
pub(crate) struct Model {
    /// It has the data's spatial axes.
    pub kernel: ArrayD<f64>,
    pub loss: Loss,
    pub variation: TotalVariation,
    pub boundary: Boundary,
    pub bounds: (f64, f64),
    pub background: f64,
    pub channel_axis: Option<usize>,
    /// One for each spatial axis.
    pub spacing: Vec<f64>,
}

impl Model {
    pub fn check(&self) -> Result<()> {
        let (low, high) = self.bounds;
        if !(low <= high && low < f64::INFINITY && high > f64::NEG_INFINITY) {
            let reason = format!("no number lies from {low} up to {high}");
            return Err(Error::parameter("bounds", reason));
        }
        if self.loss == Loss::Poisson && high <= 0.0 {
            let reason = format!("the Poisson loss needs a positive upper bound, but it is {high}");
            return Err(Error::parameter("bounds", reason));
        }
        if self.loss == Loss::Poisson {
            require_non_negative("background", self.background)?;
        }
        if self.background.is_nan() || self.background.abs() > LARGEST {
            return Err(Error::parameter("background", format!("it is {:e}", self.background)));
        }
        Ok(())
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Channel {
    /// The datum that is zero in working units.
    pub offset: f64,
    pub mean: f64,
    pub least: f64,
    pub greatest: f64,
}

pub(crate) struct Problem<'a> {
    pub layout: Layout,
    pub lattice: Lattice,
    pub data: EitherView<'a, Ix4>,
    /// A field; empty if every sample is measured.
    readings: Vec<Reading>,
    /// `None` if there is no blur.
    pub kernel: Option<Array3<f64>>,
    pub loss: Loss,
    pub variation: TotalVariation,
    pub prior: Prior,
    /// They are plain for total variation.
    pub colours: Colours,
    /// Whether the variation is the generalized one.
    pub has_slopes: bool,
    /// In working units, and for the lattice's differences.
    pub weight: f64,
    /// In the data's units.
    pub bounds: (f64, f64),
    /// What the data has on top of the blurred scene. The blur sums to one, so in working units
    /// it is part of the scene.
    pub background: f64,
    pub channels: Vec<Channel>,
    pub scale: f64,
}

impl<'a> Problem<'a> {
    /// The problem of total variation with a weight of zero. `data` is finite, also where it is missing.
    pub fn new(
        data: EitherView<'a, IxDyn>,
        readings: Option<ArrayViewD<'_, Reading>>,
        model: &Model,
    ) -> Result<Self> {
        match data {
            EitherView::F32(data) => Self::from_view(data, readings, model),
            EitherView::F64(data) => Self::from_view(data, readings, model),
        }
    }

    fn from_view<T: Real>(
        data: ArrayViewD<'a, T>,
        readings: Option<ArrayViewD<'_, Reading>>,
        model: &Model,
    ) -> Result<Self> {
        let axes = Layout::spatial_axes(data.shape(), model.channel_axis)?;
        let mut kernel = model.kernel.clone();
        let mut spacing = model.spacing.clone();
        if let Some(axis) = model.channel_axis {
            kernel.insert_axis_inplace(Axis(axis));
            spacing.insert(axis, 1.0);
        }
        let is_long = |&axis: &usize| data.shape()[axis].max(kernel.shape()[axis]) > 1;
        let layout =
            Layout::new(&axes.into_iter().filter(is_long).collect::<Vec<_>>(), model.channel_axis);
        let data = layout.arrange(data);
        let kernel = layout.arrange(kernel).remove_axis(Axis(2));
        let (outer, middle, channels, inner) = data.dim();
        let spacing = layout.lattice_axes().map(|axis| axis.map_or(1.0, |axis| spacing[axis]));
        let lattice = Lattice::new(
            [outer, middle, inner],
            kernel.dim().into(),
            channels,
            model.boundary,
            spacing,
        );

        let mut bounds = model.bounds;
        if model.loss == Loss::Poisson {
            bounds.0 = bounds.0.max(0.0);
        }
        let seen_bounds = (bounds.0 + model.background, bounds.1 + model.background);
        let channels = survey(&data, model.loss, seen_bounds);
        let readings = match readings {
            Some(readings) => readings_field(layout.arrange(readings), &lattice)?,
            None => Vec::new(),
        };
        let reach = |channel: &Channel| {
            (channel.greatest - channel.offset).max(channel.offset - channel.least)
        };
        let reach = channels.iter().map(reach).fold(0.0, f64::max);
        if reach != 0.0 && !(1.0 / LARGEST..=LARGEST).contains(&reach) {
            let reason =
                format!("its values vary by {reach:e}, outside {:e} to {LARGEST:e}", 1.0 / LARGEST);
            return Err(Error::parameter("data", reason));
        }
        Ok(Self {
            layout,
            prior: Prior::Variation,
            colours: Colours::plain(lattice.channels),
            lattice,
            data: T::erase(data),
            kernel: (kernel.len() > 1).then_some(kernel),
            readings,
            loss: model.loss,
            variation: model.variation,
            has_slopes: false,
            weight: 0.0,
            bounds,
            background: model.background,
            channels,
            scale: if reach == 0.0 { 1.0 } else { reach.log2().ceil().exp2() },
        })
    }

    /// The objective in the data's units over that in working units.
    pub fn objective_unit(&self) -> f64 {
        self.scale.powi(self.loss.degree())
    }

    /// The user's weight over [`Self::weight`].
    pub fn weight_unit(&self) -> f64 {
        self.objective_unit() / self.scale * self.lattice.finest_spacing
    }

    /// The sum of the sizes of the blur's taps.
    pub fn kernel_size(&self) -> f64 {
        self.kernel.as_ref().map_or(1.0, |kernel| kernel.iter().map(|tap| tap.abs()).sum())
    }

    /// The blur's transform on the grid.
    pub fn transfer(&self) -> Option<Spectrum<f64>> {
        self.kernel.as_ref().map(|kernel| Fourier::new(self.lattice.grid).of_kernel(kernel))
    }

    /// Whether the regularizer is differentiable.
    pub fn is_smooth(&self) -> bool {
        !matches!(self.prior, Prior::Variation)
    }

    /// The precision of the data, which is that of the answer.
    pub fn precision(&self) -> Precision {
        match self.data {
            EitherView::F32(_) => Precision::F32,
            EitherView::F64(_) => Precision::F64,
        }
    }

    /// The value of the scene that is zero in working units.
    pub fn scene_offset(&self, channel: usize) -> f64 {
        self.channels[channel].offset - self.background
    }

    /// A value of the scene in working units.
    pub fn to_working(&self, channel: usize, value: f64) -> f64 {
        (value - self.scene_offset(channel)) / self.scale
    }

    pub fn working_bounds(&self, channel: usize) -> (f64, f64) {
        (self.to_working(channel, self.bounds.0), self.to_working(channel, self.bounds.1))
    }

    /// The least and the greatest datum, less the background.
    pub fn scene_range(&self, channel: usize) -> [f64; 2] {
        let channel = self.channels[channel];
        [channel.least - self.background, channel.greatest - self.background]
    }

    /// The mean of the data.
    pub fn mean_level(&self) -> f64 {
        self.channels.iter().map(|channel| channel.mean).sum::<f64>() / self.channels.len() as f64
    }

    /// Whether a sample is missing or saturated.
    pub fn is_censored(&self) -> bool {
        !self.readings.is_empty()
    }

    /// The readings of a strip's row within the frame. Empty if the problem is not censored.
    #[inline(always)]
    pub fn readings(&self, strip: usize, channel: usize) -> &[Reading] {
        if self.readings.is_empty() {
            return &[];
        }
        let row = &self.lattice.strip(&self.readings, strip)[channel * self.lattice.width()..];
        &row[self.lattice.frame_span(strip)]
    }

    /// How many samples of a channel have this reading.
    pub fn count(&self, channel: usize, wanted: Reading) -> usize {
        if !self.is_censored() {
            return if wanted == Reading::Measured { self.lattice.frame_len() } else { 0 };
        }
        let readings = (0..self.lattice.strips()).flat_map(|strip| self.readings(strip, channel));
        readings.filter(|&&reading| reading == wanted).count()
    }

    /// Whether the solution without bounds might break them. For plain total variation without a blur it stays in
    /// the range of the data, since clipping to that range lowers both terms.
    pub fn bounds_matter(&self) -> bool {
        let (low, high) = self.bounds;
        if self.kernel.is_some() || self.has_slopes || self.is_smooth() {
            return low.is_finite() || high.is_finite();
        }
        (0..self.channels.len()).any(|channel| {
            let [least, greatest] = self.scene_range(channel);
            least < low || greatest > high
        })
    }

    /// The number of the slopes' values.
    pub fn slopes_len(&self) -> usize {
        if self.has_slopes { self.lattice.directions.len() * self.lattice.field_len() } else { 0 }
    }

    /// A strip of the data in its own units. Outside the frame, the nearest sample stands in.
    pub fn read_raw(&self, strip: usize, values: &mut [f64]) {
        fn read<T: Real>(
            data: &ArrayView4<'_, T>,
            lattice: &Lattice,
            strip: usize,
            values: &mut [f64],
        ) {
            let frame = &lattice.frame;
            let position = lattice.position(strip);
            let [outer, middle] = [0, 1].map(|axis| {
                position[axis].clamp(frame[axis].start, frame[axis].end - 1) - frame[axis].start
            });
            let rows = data.slice(s![outer, middle, .., ..]);
            for (row, values) in rows.outer_iter().zip(values.chunks_mut(lattice.width())) {
                widen(row, &mut values[frame[2].clone()]);
                values[..frame[2].start].fill(row[0].wide());
                values[frame[2].end..].fill(row[row.len() - 1].wide());
            }
        }
        match &self.data {
            EitherView::F32(data) => read(data, &self.lattice, strip, values),
            EitherView::F64(data) => read(data, &self.lattice, strip, values),
        }
    }

    /// As [`Self::read_raw`], in working units.
    #[inline(always)]
    pub fn read(&self, strip: usize, values: &mut [f64]) {
        self.read_raw(strip, values);
        self.shift_and_scale(values, 0.0);
    }

    /// Takes a strip of the scene to working units.
    #[inline(always)]
    pub fn strip_to_working(&self, values: &mut [f64]) {
        self.shift_and_scale(values, self.background);
    }

    #[inline(always)]
    fn shift_and_scale(&self, values: &mut [f64], background: f64) {
        let factor = self.scale.recip();
        for (row, channel) in values.chunks_mut(self.lattice.width()).zip(&self.channels) {
            let offset = channel.offset - background;
            update::<f64, f64, 0>(row, [], |value, []| (value - offset) * factor);
        }
    }

    /// The data as a field in working units.
    pub fn field<T: Real>(&self) -> Vec<T> {
        let mut field = zeros(self.lattice.field_len());
        self.write_field(&mut field);
        field
    }

    pub fn write_field<T: Real>(&self, field: &mut [T]) {
        let lattice = &self.lattice;
        let bands =
            lattice.bands().zip(field.chunks_mut(lattice.band_strips() * lattice.strip_len()));
        map_tasks(bands, |(strips, band)| {
            let mut values = vec![0.0; lattice.strip_len()];
            vectorized!(for (strip, own) in strips.zip(band.chunks_mut(values.len())) {
                self.read(strip, &mut values);
                update(own, [&values], |_, [value]| T::of(value));
            });
        });
    }

    /// The mean absolute difference between neighbours, in working units, from a sample of strips.
    pub fn roughness(&self) -> f64 {
        let lattice = &self.lattice;
        let [mut own, mut next] = [0; 2].map(|_| vec![0.0; lattice.strip_len()]);
        let mut total = 0.0;
        let mut count = 0;
        for strip in lattice.sample_strips() {
            self.read(strip, &mut own);
            self.read((strip + lattice.grid[1]).min(lattice.strips() - 1), &mut next);
            for (own, next) in own.chunks(lattice.width()).zip(next.chunks(lattice.width())) {
                total += sum([&own[1..], own], |[a, b]| (a - b).abs())
                    + sum([own, next], |[a, b]| (a - b).abs());
                count += own.len() * lattice.directions.len().clamp(1, 2);
            }
        }
        total / count as f64
    }
}

fn widen<T: Real>(row: ArrayView1<'_, T>, values: &mut [f64]) {
    match row.as_slice() {
        Some(row) => vectorized!(update(values, [row], |_, [y]| y.wide())),
        None => (0..row.len()).zip(values).for_each(|(index, value)| *value = row[index].wide()),
    }
}

/// The readings as a field, or nothing if all samples are measured.
fn readings_field(readings: ArrayView4<'_, Reading>, lattice: &Lattice) -> Result<Vec<Reading>> {
    let is_measured = |reading: &Reading| *reading == Reading::Measured;
    if readings.iter().all(is_measured) {
        return Ok(Vec::new());
    }
    if !readings.axis_iter(Axis(2)).all(|channel| channel.iter().any(is_measured)) {
        return Err(Error::parameter("saturation", "it leaves no sample of a channel unsaturated"));
    }

    let grid = (lattice.grid[0], lattice.grid[1], lattice.channels, lattice.grid[2]);
    let mut field = ndarray::Array4::from_elem(grid, Reading::Measured);
    let [outer, middle, inner] = lattice.frame.clone();
    field.slice_mut(s![outer, middle, .., inner]).assign(&readings);
    Ok(field.into_raw_vec_and_offset().0)
}

fn survey<T: Real>(data: &ArrayView4<'_, T>, loss: Loss, (low, high): (f64, f64)) -> Vec<Channel> {
    let survey_channel = |values: ndarray::ArrayView3<'_, T>| {
        let share = (values.len() as f64).recip();
        let mut least = f64::INFINITY;
        let mut greatest = f64::NEG_INFINITY;
        let mut mean = 0.0;
        // Through a copy, so that the data's strides do not change the rounding.
        let mut copy = vec![0.0; values.len_of(Axis(2))];
        for row in values.rows() {
            widen(row, &mut copy);
            let (low, high) = extremes(&copy);
            least = least.min(low);
            greatest = greatest.max(high);
            mean += vectorized!(sum([&copy], |[value]| share * value));
        }
        let mean = f64::clamp(mean, least, greatest);
        // The Poisson loss changes under a shift, and the others do not.
        let offset = if loss == Loss::Poisson { 0.0 } else { mean.clamp(low, high) };
        Channel { offset, mean, least, greatest }
    };
    map_tasks(data.axis_iter(Axis(2)), survey_channel)
}
