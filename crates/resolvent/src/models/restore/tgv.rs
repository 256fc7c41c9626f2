//! Restoration by total generalized variation (Bredies, Kunisch and Pock), written as a user would write it:
//!
//! ```text
//! loss(k ∗ u, y) + weight · (‖∇u − w‖ + SECOND_ORDER · ‖E w‖)
//! ```
//!
//! The field `w` takes up slopes, so shading costs nothing and needs no steps.

use super::{Loss, Reading, TotalVariation};
use crate::engine::Driver;
use crate::error::{Error, Result};
use crate::functions::Function;
use crate::linear::{Linear, Padding};
use crate::numeric::Precision;
use crate::numeric::fourier::fast_length;
use crate::problem::total_variation::{DEFAULT_TOLERANCE, Ending};
use crate::problem::{Expression, Formula};
use crate::structures::total_variation::Problem;
use ndarray::{Array4, Axis, s};
use std::time::Instant;

/// The weight of the second order over that of the first, in samples of the finest spacing.
const SECOND_ORDER: f64 = 2.0;
/// Under a blur, an open scene goes on for at least so many free samples beyond the blur's reach, and then wraps around.
const MARGIN: usize = 16;

/// The scene's samples, as `[channel][outer][middle][inner]`. The frame is in the leading corner.
struct Scene<'a> {
    problem: &'a Problem<'a>,
    frame: [usize; 3],
    grid: [usize; 3],
    is_periodic: bool,
}

impl<'a> Scene<'a> {
    fn new(problem: &'a Problem<'a>) -> Self {
        let lattice = &problem.lattice;
        let frame = lattice.frame.clone().map(|range| range.len());
        let has_margin = problem.kernel.is_some() && !lattice.periodic;
        let grid = lattice.domain.map(|length| {
            if has_margin && length > 1 { fast_length(length + MARGIN) } else { length }
        });
        Self { problem, frame, grid, is_periodic: problem.kernel.is_some() || lattice.periodic }
    }

    /// The lengths of the axes that have differences.
    fn shape(&self) -> Vec<usize> {
        self.problem.lattice.directions.iter().map(|direction| self.grid[direction.axis]).collect()
    }

    /// The data in working units, with a ramp across the margin.
    fn data(&self) -> Array4<f64> {
        let lattice = &self.problem.lattice;
        let field = Array4::from_shape_vec(
            (lattice.grid[0], lattice.grid[1], lattice.channels, lattice.grid[2]),
            self.problem.field(),
        )
        .expect("a field");
        let [outer, middle, inner] = lattice.frame.clone();
        let mut data = Array4::zeros((lattice.channels, self.grid[0], self.grid[1], self.grid[2]));
        let framed = field.slice(s![outer, middle, .., inner]).permuted_axes([2, 0, 1, 3]);
        data.slice_mut(s![.., ..self.frame[0], ..self.frame[1], ..self.frame[2]]).assign(&framed);

        for (axis, &length) in self.frame.iter().enumerate() {
            for mut line in data.lanes_mut(Axis(axis + 1)) {
                let slope = (line[0] - line[length - 1]) / (line.len() + 1 - length) as f64;
                (length..line.len()).for_each(|index| line[index] = line[index - 1] + slope);
            }
        }
        data
    }

    /// The places of the samples with this reading.
    fn places(&self, wanted: Reading) -> Vec<usize> {
        let lattice = &self.problem.lattice;
        let mut places = Vec::new();
        for (channel, outer, middle) in
            ndarray::indices((lattice.channels, self.frame[0], self.frame[1]))
        {
            let strip = (lattice.frame[0].start + outer) * lattice.grid[1]
                + lattice.frame[1].start
                + middle;
            let readings = self.problem.readings(strip, channel);
            let first = ((channel * self.grid[0] + outer) * self.grid[1] + middle) * self.grid[2];
            let has_it = |&inner: &usize| {
                readings.get(inner).copied().unwrap_or(Reading::Measured) == wanted
            };
            places.extend((0..self.frame[2]).filter(has_it).map(|inner| first + inner));
        }
        places
    }

    fn misfit(&self, u: &Expression<f64>, data: &[f64]) -> Result<Formula<f64>> {
        let problem = self.problem;
        let mut predicted = u.clone();
        if let Some(kernel) = &problem.kernel {
            let taps: Vec<_> = problem
                .lattice
                .directions
                .iter()
                .map(|direction| kernel.shape()[direction.axis])
                .collect();
            let blur = Linear::convolution(
                &self.shape(),
                &kernel.to_shape(taps).expect("the other axes have one tap"),
                Padding::Periodic,
            )?;
            predicted = &blur.repeated(problem.lattice.channels)? * predicted;
        }

        let mut places = self.places(Reading::Measured);
        let values = |places: &[usize]| places.iter().map(|&place| data[place]).collect::<Vec<_>>();
        let mut loss = match problem.loss {
            Loss::L2 => Function::squared_l2().translate(&values(&places))?,
            Loss::L1 => Function::l1().translate(&values(&places))?,
            Loss::Poisson => Function::kullback_leibler(&values(&places))?,
        };
        let clipped = self.places(Reading::Saturated);
        if !clipped.is_empty() {
            let below = match problem.loss {
                Loss::L2 => Function::squared_hinge(&[1.0])?.scale(0.5)?,
                Loss::L1 => Function::hinge(&[1.0])?,
                Loss::Poisson => {
                    return Err(Error::Unsupported(
                        "tgv takes no saturated samples under the Poisson loss".into(),
                    ));
                }
            };
            let knees: Vec<_> = values(&clipped).iter().map(|level| level - 1.0).collect();
            loss = Function::separable_sum(&[
                (loss, places.len()),
                (below.translate(&knees)?, clipped.len()),
            ])?;
            places.extend(clipped);
        }

        if !places.iter().copied().eq(0..data.len()) {
            predicted = &Linear::select(data.len(), &places)? * predicted;
        }
        loss.scale(problem.objective_unit())?.on(predicted)
    }

    fn variation(&self, u: &Expression<f64>, w: &Expression<f64>) -> Result<Formula<f64>> {
        let problem = self.problem;
        let shape = self.shape();
        let channels = problem.lattice.channels;
        let gains: Vec<_> =
            problem.lattice.directions.iter().map(|direction| direction.gain).collect();
        let by_planes = |gains: &[f64]| {
            let size = shape.iter().product();
            if gains.iter().all(|&gain| gain == 1.0) {
                return Ok(Linear::identity(gains.len() * size));
            }
            Linear::diagonal(
                &gains.iter().flat_map(|&gain| std::iter::repeat_n(gain, size)).collect::<Vec<_>>(),
            )
        };
        let norm = |planes: usize, factor: f64| {
            let is_entrywise =
                problem.variation == TotalVariation::Anisotropic || planes * channels == 1;
            let norm =
                if is_entrywise { Function::l1() } else { Function::l21(planes * channels)? };
            norm.scale(factor * problem.weight * problem.objective_unit())
        };

        let gradient = if self.is_periodic {
            Linear::periodic_gradient(&shape)?
        } else {
            Linear::gradient(&shape)?
        };
        let gradient = by_planes(&gains)?.compose(&gradient)?.repeated(channels)?;
        let mut second_gains: Vec<_> = gains.iter().map(|gain| gain * gain).collect();
        for (axis, gain) in gains.iter().enumerate() {
            second_gains.extend(gains[axis + 1..].iter().map(|other| gain * other));
        }
        let inverses: Vec<_> = gains.iter().map(|gain| gain.recip()).collect();
        let second = Linear::symmetrized_gradient(&shape, self.is_periodic)?
            .compose(&by_planes(&inverses)?)?;
        let second = by_planes(&second_gains)?.compose(&second)?.repeated(channels)?;

        Ok(norm(gains.len(), 1.0)?.on(&gradient * u - w)?
            + norm(second_gains.len(), SECOND_ORDER)?.on(&second * w)?)
    }

    /// The frame of `u`, as a field of the problem's lattice in the data's units.
    fn field(&self, u: Vec<f64>) -> Vec<f64> {
        let lattice = &self.problem.lattice;
        let (low, high) = self.problem.bounds;
        let mut u =
            Array4::from_shape_vec((lattice.channels, self.grid[0], self.grid[1], self.grid[2]), u)
                .expect("a scene");
        for (channel, mut values) in u.outer_iter_mut().enumerate() {
            values.mapv_inplace(|value| {
                (self.problem.scene_offset(channel) + self.problem.scale * value).clamp(low, high)
            });
        }

        let mut field =
            Array4::zeros((lattice.grid[0], lattice.grid[1], lattice.channels, lattice.grid[2]));
        let [outer, middle, inner] = lattice.frame.clone();
        let framed = u
            .slice(s![.., ..self.frame[0], ..self.frame[1], ..self.frame[2]])
            .permuted_axes([1, 2, 0, 3]);
        field.slice_mut(s![outer, middle, .., inner]).assign(&framed);
        field.into_raw_vec_and_offset().0
    }
}

pub(super) fn solve(
    problem: &Problem<'_>,
    precision: Option<Precision>,
    driver: &mut Driver<'_>,
    start: Instant,
) -> Result<Ending> {
    let scene = Scene::new(problem);
    let mut first = scene.data().into_raw_vec_and_offset().0;
    let size = first.len();
    let u = Expression::variable("u", &[size])?;
    let w = Expression::variable("w", &[size * scene.shape().len()])?;

    let mut formula = scene.misfit(&u, &first)? + scene.variation(&u, &w)?;
    if problem.bounds.0.is_finite() || problem.bounds.1.is_finite() {
        let channel = |index: usize| index / (size / problem.lattice.channels);
        let (low, high): (Vec<_>, Vec<_>) =
            (0..size).map(|index| problem.working_bounds(channel(index))).unzip();
        formula = formula + Function::within(&low, &high)?.on(&u)?;
    }

    first.resize(size * (1 + scene.shape().len()), 0.0);
    let mut sum = formula.problem().start_from(&first);
    if let Some(precision) = precision {
        sum = sum.precision(precision);
    }
    let tolerance = driver.chosen_tolerance().unwrap_or(DEFAULT_TOLERANCE);
    let solution = sum.solve_with(driver.lend(start).tolerance(tolerance))?;

    let mut summary = solution.summary().clone();
    summary.set_seconds(start.elapsed().as_secs_f64());
    let scene = scene.field(formula.value_of(&u, solution.x())?);
    Ok(Ending {
        summary,
        method: solution.method(),
        precision: solution.precision(),
        scene,
        multipliers: Vec::new(),
        rise: None,
    })
}
