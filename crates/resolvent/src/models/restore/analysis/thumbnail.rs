//! The data's means over small squares, in which the noise has mostly averaged out, and the colour axes that they show.

use crate::error::Result;
use crate::numeric::dense::Eigen;
use crate::numeric::parallel::map_tasks;
use crate::numeric::vector::{dot, update, vectorized};
use crate::structures::total_variation::{Colours, Problem};
use ndarray::{Array1, Array2, Array4, Axis, s};

pub(in super::super) const SIDE: usize = 4;
/// An axis's differences are weighted by this power of the first axis's variance over its own, up to a limit.
const GAIN_POWER: f64 = 0.4;
const GREATEST_GAIN: f64 = 8.0;

/// As `[plane, row, channel, column]`, in working units. An image is one plane.
pub(in super::super) struct Thumbnail(pub Array4<f64>);

/// The numbers of planes, rows and columns of the data.
pub(super) fn planar_shape(problem: &Problem<'_>) -> [usize; 3] {
    let [outer, middle, inner] = problem.lattice.frame.clone().map(|range| range.len());
    if middle == 1 { [1, outer, inner] } else { [outer, middle, inner] }
}

/// The lattice's strip for a row of a plane.
pub(super) fn strip_at(problem: &Problem<'_>, plane: usize, row: usize) -> usize {
    let frame = &problem.lattice.frame;
    let [outer, middle] = if frame[1].len() == 1 { [row, plane] } else { [plane, row] };
    (frame[0].start + outer) * problem.lattice.grid[1] + frame[1].start + middle
}

impl Thumbnail {
    pub fn of(problem: &Problem<'_>) -> Self {
        let lattice = &problem.lattice;
        let [planes, rows, columns] = planar_shape(problem);
        let [height, width] = [rows.min(SIDE), columns.min(SIDE)];
        let shape = (planes, rows / height, lattice.channels, columns / width);

        let mut means = vec![0.0; shape.0 * shape.1 * shape.2 * shape.3];
        map_tasks(means.chunks_mut(shape.2 * shape.3).enumerate(), |(index, means)| {
            let [mut sums, mut values] = [0; 2].map(|_| vec![0.0; lattice.strip_len()]);
            let first = index % shape.1 * height;
            vectorized!(for row in first..first + height {
                problem.read(strip_at(problem, index / shape.1, row), &mut values);
                update(&mut sums, [&values], |sum, [value]| sum + value);
            });
            for (means, sums) in means.chunks_mut(shape.3).zip(sums.chunks(lattice.width())) {
                for (mean, sums) in
                    means.iter_mut().zip(sums[lattice.frame[2].clone()].chunks(width))
                {
                    *mean = sums.iter().sum::<f64>() / (height * width) as f64;
                }
            }
        });
        Self(Array4::from_shape_vec(shape, means).expect("as many values"))
    }

    /// The principal axes of the differences between neighbours.
    pub fn colours(&self) -> Result<Colours> {
        let means = &self.0;
        let channels = means.len_of(Axis(2));
        if channels == 1 {
            return Ok(Colours::plain(1));
        }

        let mut covariance = Array2::zeros((channels, channels));
        let across = &means.slice(s![.., .., .., 1..]) - &means.slice(s![.., .., .., ..-1]);
        let down = &means.slice(s![.., 1.., .., ..]) - &means.slice(s![.., ..-1, .., ..]);
        for differences in [across, down].iter().filter(|own| !own.is_empty()) {
            let differences = differences.as_standard_layout();
            let width = differences.len_of(Axis(3));
            for strip in differences.as_slice().expect("in order").chunks(channels * width) {
                for (first, second) in
                    ndarray::indices((channels, channels)).into_iter().filter(|(a, b)| b <= a)
                {
                    let [a, b] = [first, second].map(|channel| &strip[channel * width..][..width]);
                    covariance[[first, second]] += dot(a, b);
                }
            }
        }

        let eigen = Eigen::of(covariance.view())?;
        if eigen.greatest() <= 0.0 {
            return Ok(Colours::plain(channels));
        }
        let mut axes = eigen.vectors.t().slice(s![..;-1, ..]).to_owned();
        for mut axis in axes.outer_iter_mut().filter(|axis| axis.sum() < 0.0) {
            axis *= -1.0;
        }
        let gain = |variance: &f64| {
            (eigen.greatest() / variance.abs()).powf(GAIN_POWER).min(GREATEST_GAIN)
        };
        let gains: Array1<_> = eigen.values.iter().rev().map(gain).collect();
        // This keeps the weight of total variation a good one.
        let unit = (gains.mapv(|gain| gain.powi(-2)).sum() / channels as f64).sqrt();
        Ok(Colours { axes, gains: unit * gains })
    }
}
