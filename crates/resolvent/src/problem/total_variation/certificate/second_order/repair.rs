//! Cancelling what a dual lacks of its equality. The bound trusts nothing of this.
//!
//! Second differences along the axes can cancel any residual that is orthogonal to the *trends*: the
//! functions that are affine along each axis. A trend that is added to `q` makes it so. The rest is
//! routed from short distances to long ones, on Alpert's multiwavelets, which keeps the change small.

use super::operators::{Plane, axis_of, zero_plane};
use crate::numeric::dense::Singular;
use crate::structures::total_variation::Lattice;
use ndarray::{Array1, Array2, ArrayViewMut4, Axis, Zip};

/// The blocks of one round are so many times as long as those of the last.
const GROWTH: usize = 4;

/// The place of a sample along a line, from −1 to 1.
fn coordinate(index: usize, length: usize) -> f64 {
    (2 * index + 1) as f64 / length as f64 - 1.0
}

/// The number of trends in a basis. Bit `i` of a trend's index says whether it rises along direction `i`.
pub(super) fn trend_count(lattice: &Lattice) -> usize {
    1 << lattice.directions.len()
}

/// The values of each trend of the basis at the ends of each row, were that to reach from −1 to 1:
/// its level, and its rise.
fn row_trends(lattice: &Lattice, position: [usize; 2]) -> impl Iterator<Item = [f64; 2]> {
    (0..trend_count(lattice)).map(move |trend| {
        let mut factor = 1.0;
        let mut rises_along_row = false;
        for (_, direction) in
            lattice.directions.iter().enumerate().filter(|(bit, _)| trend >> bit & 1 == 1)
        {
            match position.get(direction.axis) {
                Some(&index) => factor *= coordinate(index, lattice.domain[direction.axis]),
                None => rises_along_row = true,
            }
        }
        if rises_along_row { [0.0, factor] } else { [factor, 0.0] }
    })
}

fn coordinates(length: usize) -> Array1<f64> {
    (0..length).map(|index| coordinate(index, length)).collect()
}

/// For each channel, a row of its products with the trends.
pub(super) fn moments(lattice: &Lattice, plane: &Plane) -> Array2<f64> {
    let along = coordinates(lattice.domain[2]);
    let mut moments = Array2::zeros((lattice.channels, trend_count(lattice)));
    let places = ndarray::indices((lattice.domain[0], lattice.domain[1], lattice.channels));
    for ((outer, middle, channel), row) in places.into_iter().zip(plane.rows()) {
        let [total, lean] = [row.sum(), row.dot(&along)];
        for (trend, [level, rise]) in row_trends(lattice, [outer, middle]).enumerate() {
            moments[[channel, trend]] += level * total + rise * lean;
        }
    }
    moments
}

/// The sum of the trends, with a row of coefficients for each channel.
pub(super) fn trend(lattice: &Lattice, coefficients: &Array2<f64>) -> Plane {
    let along = coordinates(lattice.domain[2]);
    let mut plane = zero_plane(lattice);
    let places = ndarray::indices((lattice.domain[0], lattice.domain[1], lattice.channels));
    for ((outer, middle, channel), mut row) in places.into_iter().zip(plane.rows_mut()) {
        let [mut level, mut rise] = [0.0; 2];
        for (own, coefficient) in
            row_trends(lattice, [outer, middle]).zip(coefficients.row(channel))
        {
            level += coefficient * own[0];
            rise += coefficient * own[1];
        }
        row.zip_mut_with(&along, |value, place| *value = level + rise * place);
    }
    plane
}

/// `None` if the matrix is singular to half of the digits.
pub(super) fn inverse(matrix: &Array2<f64>) -> Option<Array2<f64>> {
    let factors = Singular::of(matrix.view()).ok()?;
    let least = f64::EPSILON.sqrt() * factors.values[0];
    let inverses: Vec<_> = factors.values.iter().map(|value| value.recip()).collect();
    factors
        .values
        .iter()
        .all(|&value| value > least)
        .then(|| factors.with_values(&inverses).reversed_axes())
}

/// Changes the planes `∂ᵢwᵢ` of `second` so as to cancel all of `residual` but its trend.
pub(super) fn route(lattice: &Lattice, mut residual: Plane, second: &mut [Plane]) {
    let longest = lattice.domain.into_iter().max().unwrap_or(1);
    let mut length = 1;
    while length < longest {
        length *= GROWTH;
        for (plane, &direction) in second.iter_mut().zip(&lattice.directions) {
            let axis = axis_of(direction);
            let blocks = residual.axis_chunks_iter_mut(axis, length);
            for (block, plane) in blocks.zip(plane.axis_chunks_iter_mut(axis, length)) {
                route_block(block, plane, axis, direction.gain.powi(-2));
            }
        }
    }
}

/// Leaves of each line of `block` its affine fit. The double sums of the rest vanish at both ends, and
/// `factor` times those are taken off `plane`.
fn route_block(
    mut block: ArrayViewMut4<'_, f64>,
    mut plane: ArrayViewMut4<'_, f64>,
    axis: Axis,
    factor: f64,
) {
    let length = block.len_of(axis);
    if length <= 2 {
        return;
    }
    let along = coordinates(length);
    let squares = along.dot(&along);
    Zip::from(block.lanes_mut(axis)).and(plane.lanes_mut(axis)).for_each(
        |mut line, mut multipliers| {
            let [mut level, mut rise] = [0.0; 2];
            for index in 0..length {
                level += line[index];
                rise += line[index] * along[index];
            }

            let [mut single, mut double] = [0.0; 2];
            for index in 0..length {
                if index + 1 < length {
                    multipliers[index] -= factor * double;
                }
                let fit = level / length as f64 + rise / squares * along[index];
                single += std::mem::replace(&mut line[index], fit) - fit;
                double += single;
            }
        },
    );
}
