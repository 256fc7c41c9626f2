//! The model as a sum of terms, in the data's units.

use super::axes::Axes;
use super::{Loss, Reading, TotalVariation};
use crate::error::Result;
use crate::functions::Function;
use crate::linear::{Linear, Padding, Windows};
use crate::structures::total_variation::{Adaptive, Layout, Prior, Problem, SECOND_ORDER};
use ndarray::{ArrayD, ArrayView1, Axis, Slice};

/// The model of a restoration, for other solvers and as the start of a model of your own.
///
/// Its unknown is the *scene*: the result, and around it whatever the blur reaches under the open boundary. After that
/// come the slopes of total generalized variation, and for each saturated count the excess of its prediction.
#[derive(Clone)]
#[non_exhaustive]
pub struct Terms {
    /// Each function, with the map from the unknown to its argument.
    pub pairs: Vec<(Function<f64>, Linear<f64>)>,
    /// The scene has the data's axes.
    pub scene_shape: Vec<usize>,
    /// Where the result starts on each of them.
    pub origin: Vec<usize>,
}

impl Terms {
    /// Their sum.
    pub fn problem(&self) -> crate::problem::Problem<f64> {
        let terms = self.pairs.iter().map(|(function, map)| function.at(map));
        terms.reduce(|sum, term| sum + term).expect("it has a loss")
    }

    /// Puts the unknowns of all parts into one.
    pub(super) fn join(parts: Vec<PartTerms>, axes: &Axes, shape: &[usize]) -> Result<Self> {
        let mut origin = vec![0; shape.len()];
        let mut scene_shape = shape.to_vec();
        for (index, &axis) in axes.spatial().iter().enumerate() {
            let margins = || parts.iter().map(|part| part.margins[index]);
            origin[axis] = margins().map(|[before, _]| before).max().unwrap_or(0);
            scene_shape[axis] +=
                origin[axis] + margins().map(|[_, after]| after).max().unwrap_or(0);
        }
        let mut next = scene_shape.iter().product();
        let size = next + parts.iter().map(|part| part.further).sum::<usize>();
        let places =
            ArrayD::from_shape_vec(&scene_shape[..], (0..next).collect()).expect("as many values");

        let mut pairs = Vec::new();
        for (index, part) in parts.into_iter().enumerate() {
            let mut own = places.view();
            for (&axis, [before, after]) in axes.spatial().iter().zip(part.margins) {
                own.slice_axis_inplace(
                    Axis(axis),
                    Slice::from(origin[axis] - before..origin[axis] + shape[axis] + after),
                );
            }
            let by_channel =
                part.layout.arrange(axes.select(own, index)).permuted_axes([2, 0, 1, 3]);
            let indices: Vec<_> =
                by_channel.iter().copied().chain(next..next + part.further).collect();
            next += part.further;

            let of_part = selection(size, &indices)?;
            for (function, map) in part.pairs {
                pairs.push((function, after(&map, &of_part)?));
            }
        }
        Ok(Self { pairs, scene_shape, origin })
    }
}

/// Those of one part. Its unknown has the scene channel by channel, and then the further values.
pub(super) struct PartTerms {
    pairs: Vec<(Function<f64>, Linear<f64>)>,
    layout: Layout,
    /// On each spatial axis, how far the scene reaches before and after the data.
    margins: Vec<[usize; 2]>,
    further: usize,
}

impl PartTerms {
    pub fn of(problem: &Problem<'_>, blur_shape: &[usize]) -> Result<Self> {
        let lattice = &problem.lattice;
        let margin = |&length: &usize| {
            if lattice.periodic { [0; 2] } else { [length - 1 - length / 2, length / 2] }
        };
        let mut shape: Vec<_> =
            lattice.directions.iter().map(|own| lattice.domain[own.axis]).collect();
        if shape.is_empty() {
            shape.push(1);
        }

        let samples: usize = shape.iter().product();
        let scene = lattice.channels * samples;
        let slopes = if problem.has_slopes { shape.len() * scene } else { 0 };
        let saturated =
            (0..lattice.channels).map(|channel| problem.count(channel, Reading::Saturated));
        let excesses = if problem.loss == Loss::Poisson { saturated.sum() } else { 0 };
        let mut builder =
            Builder { problem, shape, samples, size: scene + slopes + excesses, pairs: Vec::new() };

        builder.add_loss()?;
        if problem.weight > 0.0 && !lattice.directions.is_empty() {
            match &problem.prior {
                Prior::Adaptive(adaptive) => builder.add_adaptive(adaptive)?,
                _ => builder.add_variation()?,
            }
        }
        let (low, high) = problem.bounds;
        if low.is_finite() || high.is_finite() {
            builder.pairs.push((Function::within(&[low], &[high])?, builder.unknowns(0, scene)?));
        }
        let margins = blur_shape.iter().map(margin).collect();
        Ok(Self {
            pairs: builder.pairs,
            layout: problem.layout,
            margins,
            further: slopes + excesses,
        })
    }
}

struct Builder<'a> {
    problem: &'a Problem<'a>,
    /// Of one channel of the scene, without the axes of length one.
    shape: Vec<usize>,
    samples: usize,
    size: usize,
    pairs: Vec<(Function<f64>, Linear<f64>)>,
}

impl Builder<'_> {
    fn unknowns(&self, start: usize, count: usize) -> Result<Linear<f64>> {
        selection(self.size, &(start..start + count).collect::<Vec<_>>())
    }

    /// A map on each channel of the scene, once they are mixed by `mixing`.
    fn on_colours(&self, map: &Linear<f64>, mixing: &ndarray::Array2<f64>) -> Result<Linear<f64>> {
        let channels = self.problem.lattice.channels;
        let mut colours = self.unknowns(0, channels * self.samples)?;
        if *mixing != ndarray::Array2::<f64>::eye(channels) {
            let of_axis = |shares: ArrayView1<'_, f64>| {
                let blocks = shares.iter().enumerate().map(|(channel, &share)| {
                    Ok((channel * self.samples, Linear::identity(self.samples).scale(share)?))
                });
                Linear::side_by_side(self.size, &blocks.collect::<Result<Vec<_>>>()?)
            };
            colours =
                Linear::stack(&mixing.outer_iter().map(of_axis).collect::<Result<Vec<_>>>()?)?;
        }
        after(&if channels > 1 { map.repeated(channels)? } else { map.clone() }, &colours)
    }

    fn add_loss(&mut self) -> Result<()> {
        let problem = self.problem;
        let lattice = &problem.lattice;
        let mut blur = Linear::identity(self.samples);
        if let Some(kernel) = &problem.kernel {
            let padding = if lattice.periodic { Padding::Periodic } else { Padding::Zero };
            let axes: Vec<_> =
                (0..3).filter(|&axis| lattice.domain[axis].max(kernel.shape()[axis]) > 1).collect();
            let on_axes =
                |lengths: &[usize]| axes.iter().map(|&axis| lengths[axis]).collect::<Vec<_>>();
            let taps = kernel.to_shape(on_axes(kernel.shape())).expect("as many values");
            blur = Linear::convolution(&on_axes(&lattice.domain), taps.view(), padding)?;
        }
        let predicted = self.on_colours(&blur, &ndarray::Array2::eye(lattice.channels))?;

        for reading in [Reading::Measured, Reading::Saturated] {
            let (places, data) = self.data_with(reading);
            if places.is_empty() {
                continue;
            }
            let mut map = after(&selection(predicted.rows(), &places)?, &predicted)?;
            let is_saturated = reading == Reading::Saturated;
            let targets: Vec<_> = data.iter().map(|datum| datum - problem.background).collect();
            let function = match problem.loss {
                Loss::L2 if is_saturated => {
                    Function::within(&targets, &[f64::INFINITY])?.envelope(1.0)?
                }
                Loss::L2 => Function::squared_l2().translate(&targets)?,
                Loss::L1 if is_saturated => Function::quantile(0.0)?.translate(&targets)?,
                Loss::L1 => Function::l1().translate(&targets)?,
                Loss::Poisson => Function::kullback_leibler(&data)?
                    .translate(&vec![-problem.background; data.len()])?,
            };
            if is_saturated && problem.loss == Loss::Poisson {
                let excess = self.unknowns(self.size - data.len(), data.len())?;
                map = map.plus(&excess.scale(-1.0)?)?;
                self.pairs.push((Function::within(&[0.0], &[f64::INFINITY])?, excess));
            }
            self.pairs.push((function, map));
        }
        Ok(())
    }

    /// The places in the scene of the samples with this reading, and their values.
    fn data_with(&self, wanted: Reading) -> (Vec<usize>, Vec<f64>) {
        let lattice = &self.problem.lattice;
        let mut values = vec![0.0; lattice.strip_len()];
        let mut found = Vec::new();
        for strip in 0..lattice.strips() {
            self.problem.read_raw(strip, &mut values);
            let [outer, middle] = lattice.position(strip);
            for (channel, row) in values.chunks(lattice.width()).enumerate() {
                let start = channel * self.samples
                    + (outer * lattice.domain[1] + middle) * lattice.domain[2];
                let readings = self.problem.readings(strip, channel);
                for (index, column) in lattice.frame_span(strip).enumerate() {
                    if readings.get(index).copied().unwrap_or(Reading::Measured) == wanted {
                        found.push((start + column, row[column]));
                    }
                }
            }
        }
        found.sort_unstable_by_key(|&(place, _)| place);
        found.into_iter().unzip()
    }

    /// Plain, generalized or smooth.
    fn add_variation(&mut self) -> Result<()> {
        let problem = self.problem;
        let lattice = &problem.lattice;
        let weight = problem.weight * problem.objective_unit() / problem.scale;
        let gains: Vec<_> = lattice.directions.iter().map(|direction| direction.gain).collect();
        let norm = |planes: usize| match problem.variation {
            TotalVariation::Isotropic => Function::l21(lattice.channels * planes),
            TotalVariation::Anisotropic => Ok(Function::l1()),
        };

        let gradient = if lattice.periodic {
            Linear::periodic_gradient(&self.shape)?
        } else {
            Linear::gradient(&self.shape)?
        };
        let mut differences = self.on_colours(&gradient, &problem.colours.weighted())?;
        if problem.has_slopes {
            let slopes = self.unknowns(lattice.channels * self.samples, differences.rows())?;
            differences = differences.plus(&slopes.scale(-1.0)?)?;
            let bends = Linear::symmetrized_gradient(&self.shape, lattice.periodic)?
                .repeated(lattice.channels)?;
            let pairs = lattice.direction_pairs();
            let of_pairs: Vec<_> =
                pairs.iter().map(|&[first, second]| gains[first] * gains[second]).collect();
            let bends = self.with_gains(&of_pairs, &bends.compose(&slopes)?)?;
            self.pairs.push((norm(pairs.len())?.scale(SECOND_ORDER * weight)?, bends));
        }

        let differences = self.with_gains(&gains, &differences)?;
        let mut function = norm(gains.len())?;
        if let Prior::Smooth(smooth) = problem.prior {
            function = function.envelope(smooth.knee * problem.scale)?;
            let squares = Function::squared_l2().scale(weight / (smooth.reach * problem.scale))?;
            self.pairs.push((squares, differences.clone()));
        }
        self.pairs.push((function.scale(weight)?, differences));
        Ok(())
    }

    /// Multiplies each plane of each channel.
    fn with_gains(&self, gains: &[f64], map: &Linear<f64>) -> Result<Linear<f64>> {
        if gains.iter().all(|&gain| gain == 1.0) {
            return Ok(map.clone());
        }
        let factors: Vec<_> =
            (0..map.rows()).map(|row| gains[row / self.samples % gains.len()]).collect();
        Linear::diagonal(&factors)?.compose(map)
    }

    fn add_adaptive(&mut self, adaptive: &Adaptive) -> Result<()> {
        let lattice = &self.problem.lattice;
        let side = adaptive.sliding.side as usize;
        let frame = Linear::sliding_dct(&self.shape, side, lattice.periodic)?;
        let coefficients = self.on_colours(&frame, &self.problem.colours.axes)?;
        crate::memory::require_doubles(2 * coefficients.rows())?;

        let mut factors = vec![1.0];
        for windows in self.shape.iter().map(|&length| Windows::new(length, side, lattice.periodic))
        {
            let along = |earlier: f64| {
                (0..windows.places()).map(move |place| earlier * windows.factor(place))
            };
            factors = factors.into_iter().flat_map(along).collect();
        }
        let [outer, middle, inner] = lattice.domain;
        let grid = (lattice.grid[0], lattice.grid[1], lattice.channels, lattice.grid[2]);
        let pilot = ndarray::ArrayView4::from_shape(grid, &adaptive.pilot).expect("it is a field");
        let pilot =
            pilot.slice(ndarray::s![..outer, ..middle, .., ..inner]).permuted_axes([2, 0, 1, 3]);
        let pilot: Vec<_> = pilot.iter().map(|&value| f64::from(value)).collect();
        let mut values = frame.repeated(lattice.channels)?.times(&pilot)?;

        let root = (side.pow(self.shape.len() as u32) as f64).sqrt();
        let level = |(first, factor): (&f64, &f64)| adaptive.level.at(first / (factor * root));
        let levels: Vec<_> = values.iter().zip(&factors).map(level).collect();
        for (values, coefficient) in values.chunks_mut(factors.len()).zip(adaptive.coefficients()) {
            for ((value, factor), &level) in values.iter_mut().zip(&factors).zip(&levels) {
                *value = coefficient.weight.at((*value / factor).powi(2), level).sqrt();
            }
        }
        self.pairs
            .push((Function::squared_l2(), Linear::diagonal(&values)?.compose(&coefficients)?));
        Ok(())
    }
}

fn selection(length: usize, indices: &[usize]) -> Result<Linear<f64>> {
    if indices.iter().copied().eq(0..length) {
        Ok(Linear::identity(length))
    } else {
        Linear::select(length, indices)
    }
}

/// Their product, with no needless identity.
fn after(outer: &Linear<f64>, inner: &Linear<f64>) -> Result<Linear<f64>> {
    if inner.as_multiple_of_identity() == Some(1.0) {
        return Ok(outer.clone());
    }
    if outer.as_multiple_of_identity() == Some(1.0) {
        Ok(inner.clone())
    } else {
        outer.compose(inner)
    }
}
