//! The affine scene that fits best, which costs total generalized variation nothing. It is the solution
//! under a heavy weight, and for data that is a plane.

use super::super::certificate::{Certifier, Scene};
use crate::numeric::dense::Eigen;
use crate::structures::total_variation::{Dual, Loss, Problem, Reading};
use ndarray::{Array1, Array2, aview1};
use std::f64::consts::SQRT_2;

/// Of iteratively reweighted least squares, under a heavy weight. Otherwise the first will do.
const ROUNDS: usize = 100;
/// A reweighting divides by no less than this, in working units.
const LEAST_DIVISOR: f64 = 1e-10;

/// One, and then a point's place on each axis, in samples from the middle of the domain.
type Basis = [f64; 4];

/// A sample that is not missing.
struct Sample {
    /// In a field.
    index: usize,
    is_saturated: bool,
    /// That of the point whose value a blurred plane has there.
    basis: Basis,
}

pub(super) fn offer(
    problem: &Problem<'_>,
    is_heavy: bool,
    certifier: &mut Certifier<'_>,
    best: &mut Scene,
) {
    let lattice = &problem.lattice;
    let data: Vec<f64> = problem.field();
    let pairs = lattice.direction_pairs();
    let mut point = vec![0.0; data.len() + problem.slopes_len()];
    let mut loss = vec![0.0; data.len()];
    let mut second = Array2::zeros((pairs.len(), lattice.channels));

    for channel in 0..lattice.channels {
        let samples = samples_of(problem, channel);
        let Some(plane) =
            fit(problem.loss, &samples, &data, if is_heavy { ROUNDS } else { 1 }, &mut loss)
        else {
            return;
        };
        for strip in 0..lattice.strips() {
            let start = strip * lattice.strip_len() + channel * lattice.width();
            for inner in 0..lattice.width() {
                point[start + inner] = value(&plane, basis_at(problem, strip, inner));
            }
            for (slope, direction) in point.chunks_mut(data.len()).skip(1).zip(&lattice.directions)
            {
                slope[start..][..lattice.width()].fill(direction.gain * plane[1 + direction.axis]);
            }
        }

        // The slopes of the loss are orthogonal to planes, but not to a saddle. A constant in the mixed
        // plane of the second order cancels that.
        for (index, pair) in pairs.iter().enumerate().filter(|(_, [i, j])| i != j) {
            let [a, b] = pair.map(|own| lattice.directions[own]);
            let saddle =
                |own: &Sample| loss[own.index] * own.basis[1 + a.axis] * own.basis[1 + b.axis];
            let counted = |axis: usize| {
                lattice.domain[axis] - if axis == a.axis || axis == b.axis { 2 } else { 0 }
            };
            let count = (0..3).map(counted).product::<usize>().max(1) as f64;
            second[[index, channel]] =
                -samples.iter().map(saddle).sum::<f64>() / (SQRT_2 * a.gain * b.gain * count);
        }
    }

    certifier.offer_point(best, &point);
    if is_heavy {
        let edges = |_, rows: &mut [f64]| {
            rows.chunks_mut(lattice.width())
                .zip(&second)
                .for_each(|(row, &constant)| row.fill(constant));
        };
        certifier.offer_dual(best, &Dual { loss: &loss, bounds: &[], edges: &edges });
    }
}

fn basis_at(problem: &Problem<'_>, strip: usize, inner: usize) -> Basis {
    let [outer, middle] = problem.lattice.position(strip);
    let centred =
        |index: usize, axis: usize| index as f64 - (problem.lattice.domain[axis] / 2) as f64;
    [1.0, centred(outer, 0), centred(middle, 1), centred(inner, 2)]
}

fn value(plane: &Basis, basis: Basis) -> f64 {
    (0..basis.len()).map(|index| plane[index] * basis[index]).sum()
}

fn samples_of(problem: &Problem<'_>, channel: usize) -> Vec<Sample> {
    // A blur moves a plane by its centroid.
    let mut centroid = [0.0; 3];
    if let Some(kernel) = &problem.kernel {
        for (index, tap) in kernel.indexed_iter() {
            for (axis, place) in <[usize; 3]>::from(index).into_iter().enumerate() {
                centroid[axis] += tap * (place as f64 - (kernel.shape()[axis] / 2) as f64);
            }
        }
    }

    let lattice = &problem.lattice;
    let mut samples = Vec::new();
    for strip in 0..lattice.strips() {
        let readings = problem.readings(strip, channel);
        for (place, inner) in lattice.frame_span(strip).enumerate() {
            let reading = readings.get(place).copied().unwrap_or(Reading::Measured);
            let mut basis = basis_at(problem, strip, inner);
            basis[1..].iter_mut().zip(centroid).for_each(|(own, shift)| *own -= shift);
            if reading != Reading::Missing {
                let index = strip * lattice.strip_len() + channel * lattice.width() + inner;
                samples.push(Sample { index, is_saturated: reading == Reading::Saturated, basis });
            }
        }
    }
    samples
}

/// Returns the plane's coefficients, and writes the slopes of the loss there to a field.
fn fit(
    loss: Loss,
    samples: &[Sample],
    data: &[f64],
    rounds: usize,
    slopes: &mut [f64],
) -> Option<Basis> {
    let mut plane = [0.0; 4];
    let mut weights = vec![1.0; samples.len()];
    for _ in 0..rounds {
        let mut gram = [[0.0; 4]; 4];
        let mut gradient = [0.0; 4];
        for (sample, weight) in samples.iter().zip(&weights) {
            let misfit = value(&plane, sample.basis) - data[sample.index];
            for (row, own) in sample.basis.into_iter().enumerate() {
                gradient[row] += weight * own * misfit;
                gram[row]
                    .iter_mut()
                    .zip(sample.basis)
                    .for_each(|(total, other)| *total += weight * own * other);
            }
        }
        // An axis of one sample has no slope.
        let eigen = Eigen::of(ndarray::arr2(&gram).view()).ok()?;
        let least = f64::EPSILON * eigen.greatest();
        let step: Array1<f64> =
            eigen.map(|own| if own > least { own.recip() } else { 0.0 }).dot(&aview1(&gradient));
        plane.iter_mut().zip(step).for_each(|(own, step)| *own -= step);

        for (sample, weight) in samples.iter().zip(&mut weights) {
            let predicted = value(&plane, sample.basis);
            let misfit = predicted - data[sample.index];
            slopes[sample.index] = *weight * misfit;
            *weight = match loss {
                _ if sample.is_saturated && misfit > 0.0 => 0.0,
                Loss::L2 => 1.0,
                Loss::L1 => misfit.abs().max(LEAST_DIVISOR).recip(),
                Loss::Poisson => predicted.max(LEAST_DIVISOR).recip(),
            };
        }
    }
    Some(plane)
}
