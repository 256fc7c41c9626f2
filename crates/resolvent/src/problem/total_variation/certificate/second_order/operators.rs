//! The certifier's own differences for total generalized variation, on arrays of the domain's shape.

use crate::numeric::Real;
use crate::structures::total_variation::{Direction, Lattice, TotalVariation};
use ndarray::{Array3, Array4, ArrayView4, ArrayViewMut4, Axis, Slice, Zip, s};
use std::f64::consts::FRAC_1_SQRT_2;

/// A value for each point of the domain, as `[outer][middle][channel][inner]`.
pub(super) type Plane = Array4<f64>;

/// Where a plane has an axis of the lattice.
pub(super) fn axis_of(direction: Direction) -> Axis {
    Axis([0, 1, 3][direction.axis])
}

pub(super) fn zero_plane(lattice: &Lattice) -> Plane {
    Plane::zeros((lattice.domain[0], lattice.domain[1], lattice.channels, lattice.domain[2]))
}

/// The domain's part of a field, or zeros for an empty one.
pub(super) fn plane_of<T: Real>(lattice: &Lattice, field: &[T]) -> Plane {
    let mut plane = zero_plane(lattice);
    if !field.is_empty() {
        let shape = (lattice.grid[0], lattice.grid[1], lattice.channels, lattice.grid[2]);
        let field = ArrayView4::from_shape(shape, field).expect("a field");
        let [outer, middle, inner] = lattice.domain;
        plane.zip_mut_with(&field.slice(s![..outer, ..middle, .., ..inner]), |own, value| {
            *own = value.wide()
        });
    }
    plane
}

/// Makes `field` the plane on the domain, and zero elsewhere.
pub(super) fn write_field(lattice: &Lattice, plane: &Plane, field: &mut [f64]) {
    field.fill(0.0);
    let shape = (lattice.grid[0], lattice.grid[1], lattice.channels, lattice.grid[2]);
    let mut field = ArrayViewMut4::from_shape(shape, field).expect("a field");
    let [outer, middle, inner] = lattice.domain;
    field.slice_mut(s![..outer, ..middle, .., ..inner]).assign(plane);
}

/// Where the difference of two neighbours is put. Each is minus the adjoint of the other.
#[derive(Clone, Copy, PartialEq)]
enum Step {
    Forward,
    Backward,
}

/// Adds `factor` times the differences of `source`, which wrap around.
fn add_differences(
    target: &mut Plane,
    factor: f64,
    step: Step,
    direction: Direction,
    source: &Plane,
) {
    let axis = axis_of(direction);
    let gain = factor * direction.gain;
    for (earlier, later) in
        [(Slice::from(..-1), Slice::from(1..)), (Slice::from(-1..), Slice::from(..1))]
    {
        Zip::from(target.slice_axis_mut(axis, if step == Step::Forward { earlier } else { later }))
            .and(source.slice_axis(axis, later))
            .and(source.slice_axis(axis, earlier))
            .for_each(|total, later, earlier| *total += gain * (later - earlier));
    }
}

/// Zeroes what does not count of the planes of the second order.
pub(super) fn clear_ends(lattice: &Lattice, planes: &mut [Plane]) {
    for (plane, pair) in
        planes.iter_mut().zip(lattice.direction_pairs()).filter(|_| !lattice.periodic)
    {
        for axis in pair.map(|own| axis_of(lattice.directions[own])) {
            plane.slice_axis_mut(axis, Slice::from(..1)).fill(0.0);
            plane.slice_axis_mut(axis, Slice::from(-1..)).fill(0.0);
        }
    }
}

/// Each term of `E w`: its plane, its slope, the direction of its difference, and its factor.
fn terms(lattice: &Lattice) -> Vec<(usize, usize, Direction, f64)> {
    let mut terms = Vec::new();
    for (plane, [i, j]) in lattice.direction_pairs().into_iter().enumerate() {
        if i == j {
            terms.push((plane, i, lattice.directions[i], 1.0));
        } else {
            terms.push((plane, i, lattice.directions[j], FRAC_1_SQRT_2));
            terms.push((plane, j, lattice.directions[i], FRAC_1_SQRT_2));
        }
    }
    terms
}

/// What counts of `D x − w`.
pub(super) fn first_order(lattice: &Lattice, scene: &Plane, slopes: &[Plane]) -> Vec<Plane> {
    let mut planes: Vec<_> = slopes.iter().map(|slope| -slope).collect();
    for (plane, &direction) in planes.iter_mut().zip(&lattice.directions) {
        add_differences(plane, 1.0, Step::Forward, direction, scene);
        if !lattice.periodic {
            plane.slice_axis_mut(axis_of(direction), Slice::from(-1..)).fill(0.0);
        }
    }
    planes
}

/// What counts of `E w`.
pub(super) fn second_order(lattice: &Lattice, slopes: &[Plane]) -> Vec<Plane> {
    let mut planes = vec![zero_plane(lattice); lattice.direction_pairs().len()];
    for (plane, slope, direction, factor) in terms(lattice) {
        add_differences(&mut planes[plane], factor, Step::Backward, direction, &slopes[slope]);
    }
    clear_ends(lattice, &mut planes);
    planes
}

/// `p = Eᵀs` and `Dᵀp`, for an `s` with [cleared ends](clear_ends). Then `p` is zero where it does not count.
pub(super) fn adjoints(lattice: &Lattice, second: &[Plane]) -> (Vec<Plane>, Plane) {
    let mut first = vec![zero_plane(lattice); lattice.directions.len()];
    for (plane, slope, direction, factor) in terms(lattice) {
        add_differences(&mut first[slope], -factor, Step::Forward, direction, &second[plane]);
    }
    let mut divergence = zero_plane(lattice);
    for (plane, &direction) in first.iter().zip(&lattice.directions) {
        add_differences(&mut divergence, -1.0, Step::Backward, direction, plane);
    }
    (first, divergence)
}

/// At each point, the sum of the squares of all planes and channels.
fn squares(planes: &[Plane]) -> Array3<f64> {
    let mut squares = Array3::zeros(planes[0].index_axis(Axis(2), 0).raw_dim());
    for channel in planes.iter().flat_map(|plane| plane.axis_iter(Axis(2))) {
        squares.zip_mut_with(&channel, |square, value| *square += value * value);
    }
    squares
}

pub(super) fn norm(kind: TotalVariation, planes: &[Plane]) -> f64 {
    match kind {
        TotalVariation::Isotropic => squares(planes).mapv_into(f64::sqrt).sum(),
        TotalVariation::Anisotropic => planes.iter().map(|plane| plane.abs().sum()).sum(),
    }
}

/// At least the dual norm of any planes whose entries are within `doubt` of these.
pub(super) fn dual_norm(kind: TotalVariation, planes: &[Plane], doubt: f64) -> f64 {
    match kind {
        TotalVariation::Isotropic => {
            let entries = (planes.len() * planes[0].len_of(Axis(2))) as f64;
            let largest = squares(planes).fold(0.0, |most, &square| square.max(most));
            super::super::differences::root_above(largest) + entries.sqrt() * doubt
        }
        TotalVariation::Anisotropic => planes.iter().map(largest).fold(0.0, f64::max) + doubt,
    }
}

/// The largest size of an entry, or infinity if one is NaN.
pub(super) fn largest(plane: &Plane) -> f64 {
    let values = plane.as_slice_memory_order().expect("it is contiguous");
    if plane.sum().is_nan() { f64::INFINITY } else { crate::numeric::vector::largest_size(values) }
}
