//! Norms that couple their entries, and their balls.

use super::entrywise::non_negative;
use super::singular;
use super::{Builtin, Convex, Entry, Form, Function, Properties, Prox, Side, Workspace, at_most};
use crate::error::{Error, Result, require_non_negative};
use crate::linear::checked_size;
use crate::numeric::Real;
use crate::numeric::blocks::BLOCK;
use crate::numeric::dense::{Singular, singular_values, spectral_norm};
use crate::numeric::parallel::map_tasks;
use crate::numeric::vector::{
    blend, cast, cast_into, clamp, larger, largest_size, norm, sum, update, vectorized,
};
use ndarray::Array2;
use std::sync::Arc;

#[derive(Clone)]
enum Norm {
    L1,
    L2,
    Infinity,
    /// The vector is this many planes, and a group has one entry from each.
    Planes(usize),
    /// The group of each entry, and the number of groups.
    Groups(Vec<usize>, usize),
    /// Falling weights.
    Sorted(Vec<f64>),
    /// A norm of the singular values of a matrix of this shape.
    Singular((usize, usize), Box<Norm>),
}

#[allow(clippy::missing_errors_doc)]
impl<T: Real> Function<T> {
    /// `‖x‖`.
    pub fn l2() -> Self {
        Self::builtin(NormOrBall(Norm::L2, None, "the L2 norm"))
    }

    /// `max |xᵢ|`.
    pub fn l_infinity() -> Self {
        Self::builtin(NormOrBall(Norm::Infinity, None, "the L∞ norm"))
    }

    /// The sum of the Euclidean norms of groups, where `groups[i]` numbers the group of entry `i`.
    pub fn group_l21(groups: &[usize]) -> Result<Self> {
        checked_size(&[groups.len()])?;
        let mut names = groups.to_vec();
        names.sort_unstable();
        names.dedup();
        let groups =
            groups.iter().map(|group| names.partition_point(|name| name < group)).collect();
        Ok(Self::builtin(NormOrBall(
            Norm::Groups(groups, names.len()),
            None,
            "the group L2,1 norm",
        )))
    }

    /// As [`Self::group_l21`] for a vector of `planes` equal parts, where a group has one entry from
    /// each. Of a [gradient](crate::linear::Linear::gradient), it is the isotropic total variation.
    pub fn l21(planes: usize) -> Result<Self> {
        Ok(Self::builtin(NormOrBall(Norm::Planes(checked_size(&[planes])?), None, "the L2,1 norm")))
    }

    /// `Σ weightsᵢ · (the i-th largest |x|)`, for weights that never rise and start above zero.
    pub fn sorted_l1(weights: &[T]) -> Result<Self> {
        let weights = non_negative("list of weights", weights)?;
        if weights[0] == 0.0 || !weights.iter().rev().is_sorted() {
            return Err(Error::parameter("weights", "they must start above zero and never rise"));
        }
        Ok(Self::builtin(NormOrBall(Norm::Sorted(weights), None, "the sorted L1 norm")))
    }

    /// The sum of the singular values of a matrix of `shape`.
    pub fn nuclear(shape: (usize, usize)) -> Result<Self> {
        Ok(Self::builtin(NormOrBall(Norm::of_matrix(shape, Norm::L1)?, None, "the nuclear norm")))
    }

    /// The largest singular value of a matrix of `shape`.
    pub fn spectral(shape: (usize, usize)) -> Result<Self> {
        Ok(Self::builtin(NormOrBall(
            Norm::of_matrix(shape, Norm::Infinity)?,
            None,
            "the spectral norm",
        )))
    }

    /// The indicator of `‖x‖₁ ≤ radius`.
    pub fn l1_ball(radius: f64) -> Result<Self> {
        Self::dual_ball(Norm::Infinity, radius, "the L1 ball")
    }

    /// The indicator of `‖x‖ ≤ radius`.
    pub fn l2_ball(radius: f64) -> Result<Self> {
        Self::dual_ball(Norm::L2, radius, "the L2 ball")
    }

    /// The indicator of a nuclear norm up to `radius`, for a matrix of `shape`.
    pub fn nuclear_ball(shape: (usize, usize), radius: f64) -> Result<Self> {
        Self::dual_ball(Norm::of_matrix(shape, Norm::Infinity)?, radius, "the nuclear ball")
    }

    fn dual_ball(norm: Norm, radius: f64, name: &'static str) -> Result<Self> {
        Ok(Self::builtin(NormOrBall(norm, Some(require_non_negative("radius", radius)?), name)))
    }
}

impl Norm {
    fn of_matrix(shape: (usize, usize), of_values: Self) -> Result<Self> {
        checked_size(&[shape.0, shape.1]).map(|_| Self::Singular(shape, Box::new(of_values)))
    }

    /// The norm, and the dual norm.
    fn measure<T: Real>(&self, x: &[T]) -> Result<(f64, f64)> {
        Ok(match self {
            Self::L1 => (vectorized!(sum([x], |[x]| x.abs())), largest_size(x)),
            Self::L2 => (norm(x), norm(x)),
            Self::Infinity => Self::L1.measure(x).map(|(own, dual)| (dual, own))?,
            Self::Planes(planes) if x.len().is_multiple_of(*planes) => measure_planes(x, *planes),
            Self::Planes(_) | Self::Groups(..) => {
                Self::L1.measure(self.group_norms(x, &mut Workspace::default())?)?
            }
            Self::Sorted(weights) => {
                let mut sizes: Vec<_> = x.iter().map(|x| x.wide().abs()).collect();
                sizes.sort_by(|a, b| b.total_cmp(a));
                let mut own = 0.0;
                let mut dual = 0.0;
                let mut totals = [0.0; 2];
                for (size, weight) in sizes.iter().zip(weights) {
                    totals = [totals[0] + size, totals[1] + weight];
                    own += size * weight;
                    dual = f64::max(dual, totals[0] / totals[1]);
                }
                (own, dual)
            }
            Self::Singular(shape, of_values) => {
                of_values.measure::<f64>(&singular_values(as_matrix(*shape, x).view())?)?
            }
        })
    }

    /// The dual norm alone, which for the nuclear norm needs no factorization of the matrix.
    fn dual_norm<T: Real>(&self, y: &[T]) -> Result<f64> {
        match self {
            Self::Singular(shape, of_values) if matches!(**of_values, Self::L1) => {
                spectral_norm(as_matrix(*shape, y).view())
            }
            _ => Ok(self.measure(y)?.1),
        }
    }

    fn group_norms<'a, T: Real>(
        &self,
        x: &[T],
        workspace: &'a mut Workspace<T>,
    ) -> Result<&'a mut [T]> {
        let count = match self {
            Self::Groups(_, count) => *count,
            Self::Planes(planes) if x.len().is_multiple_of(*planes) && !x.is_empty() => {
                x.len() / planes
            }
            _ => {
                return Err(Error::Shape(format!(
                    "{} values do not divide into the L2,1 norm's planes",
                    x.len()
                )));
            }
        };
        let (norms, _) = workspace.split(count, 0);
        norms.fill(T::zero());
        vectorized!({
            match self {
                Self::Groups(groups, _) => {
                    groups.iter().zip(x).for_each(|(&group, &x)| norms[group] += x * x)
                }
                _ => {
                    for plane in x.chunks(count) {
                        update(norms, [plane], |square, [x]| square + x * x);
                    }
                }
            }
            update::<T, T, 0>(norms, [], |square, []| square.sqrt());
        });
        Ok(norms)
    }

    /// Projects onto the ball of the dual norm or, with `complement`, writes what that takes off:
    /// the prox of the norm.
    fn project<T: Real>(
        &self,
        point: &[T],
        radius: f64,
        complement: bool,
        result: &mut [T],
        workspace: &mut Workspace<T>,
    ) -> Result<()> {
        let clip = |result: &mut [T], level: f64| {
            vectorized!(update(result, [point], |_, [x]| clamp(x, T::of(-level), T::of(level))))
        };

        let is_complement = match self {
            Self::L1 => {
                clip(result, radius);
                false
            }
            Self::L2 => {
                crate::numeric::vector::combine(result, [(radius / norm(point)).min(1.0)], [point]);
                false
            }
            Self::Infinity => {
                clip(result, water_level(point, radius, f64::abs).max(0.0));
                true
            }
            Self::Planes(_) | Self::Groups(..) => {
                let shares = self.group_norms(point, workspace)?;
                let radius = larger(T::of(radius), T::min_positive_value());
                vectorized!(update::<T, T, 0>(shares, [], |norm, []| radius / larger(norm, radius)));
                match self {
                    Self::Groups(groups, _) => result
                        .iter_mut()
                        .zip(point)
                        .zip(groups)
                        .for_each(|((result, &x), &group)| *result = shares[group] * x),
                    _ => vectorized!(for (result, plane) in
                        result.chunks_mut(shares.len()).zip(point.chunks(shares.len()))
                    {
                        update(result, [plane, shares], |_, [x, share]| share * x);
                    }),
                }
                false
            }
            Self::Sorted(weights) => {
                shrink_sorted(
                    point,
                    weights,
                    radius,
                    result,
                    workspace.state(|| Ok(Default::default()))?,
                );
                true
            }
            Self::Singular(shape, of_values) => {
                let factors = Singular::of(as_matrix(*shape, point).view())?;
                let mut values = factors.values.clone();
                of_values.project::<f64>(
                    &factors.values,
                    radius,
                    complement,
                    &mut values,
                    &mut Workspace::default(),
                )?;
                cast_into(result, &factors.with_values(&values));
                complement
            }
        };

        if is_complement != complement {
            blend(result, -1.0, 1.0, point);
        }
        Ok(())
    }
}

fn as_matrix<T: Real>(shape: (usize, usize), x: &[T]) -> Array2<f64> {
    Array2::from_shape_vec(shape, cast(x)).expect("the size is checked")
}

/// The sum of the groups' norms, and the largest.
fn measure_planes<T: Real>(x: &[T], planes: usize) -> (f64, f64) {
    const RUN: usize = 512;
    let width = x.len() / planes;
    let parts = map_tasks((0..width).step_by(BLOCK), |start| {
        let mut norms = [0.0; RUN];
        let mut total = 0.0;
        let mut largest = 0.0;
        vectorized!(for first in (start..width.min(start + BLOCK)).step_by(RUN) {
            let norms = &mut norms[..RUN.min(width - first)];
            norms.fill(0.0);
            for plane in x.chunks(width) {
                update(norms, [&plane[first..]], |square, [x]| square + x.wide() * x.wide());
            }
            update::<f64, f64, 0>(norms, [], |square, []| square.sqrt());
            total += sum([norms], |[norm]| norm);
            largest = larger(crate::numeric::vector::peak([norms], |[norm]| norm), largest);
        });
        (total, largest)
    });
    parts.into_iter().fold((0.0, 0.0), |(total, largest), own| (total + own.0, own.1.max(largest)))
}

/// The prox of the L2,1 norm in place, on planes of one length.
fn shrink_planes<T: Real>(planes: &mut [&mut [T]], step: f64) {
    const RUN: usize = 512;
    let step = larger(T::of(step), T::min_positive_value());
    let mut shares = [T::zero(); RUN];
    vectorized!(for first in (0..planes[0].len()).step_by(RUN) {
        let shares = &mut shares[..RUN.min(planes[0].len() - first)];
        update(shares, [&planes[0][first..]], |_, [x]| x * x);
        for plane in &planes[1..] {
            update(shares, [&plane[first..]], |square, [x]| square + x * x);
        }
        update::<T, T, 0>(shares, [], move |square, []| step / larger(square.sqrt(), step));
        for plane in planes.iter_mut() {
            update(&mut plane[first..first + shares.len()], [shares], |x, [share]| x - share * x);
        }
    });
}

/// The level above which the heights add up to `total`. Each round averages over those above the
/// last level, which only raises it (Michelot's method).
pub(super) fn water_level<T: Real>(point: &[T], total: f64, height: impl Fn(f64) -> f64) -> f64 {
    let mut level = f64::NEG_INFINITY;
    loop {
        let above = point.iter().map(|x| height(x.wide())).filter(|&height| height > level);
        let (count, sum) =
            above.fold((0.0, 0.0), |(count, sum), height| (count + 1.0, sum + height));
        let next = (sum - total) / count;
        if !(next > level && next.is_finite()) {
            return level;
        }
        level = next;
    }
}

/// Takes the weights off the sorted sizes, and pools neighbours until the result falls again.
fn shrink_sorted<T: Real>(
    point: &[T],
    weights: &[f64],
    step: f64,
    result: &mut [T],
    (order, pools): &mut (Vec<usize>, Vec<(f64, usize)>),
) {
    order.clear();
    order.extend(0..point.len());
    order.sort_unstable_by(|&a, &b| point[b].wide().abs().total_cmp(&point[a].wide().abs()));
    pools.clear();
    for (&index, weight) in order.iter().zip(weights) {
        let mut total = point[index].wide().abs() - step * weight;
        let mut count = 1;
        while let Some((other, size)) =
            pools.pop_if(|(other, size)| *other / *size as f64 <= total / count as f64)
        {
            total += other;
            count += size;
        }
        pools.push((total, count));
    }
    let sizes = pools
        .iter()
        .flat_map(|&(total, count)| std::iter::repeat_n((total / count as f64).max(0.0), count));
    for (&index, size) in order.iter().zip(sizes) {
        result[index] = T::of(size.copysign(point[index].wide()));
    }
}

/// A norm or, with a radius, the ball of its dual norm. Each is the other's conjugate.
struct NormOrBall(Norm, Option<f64>, &'static str);

impl<T: Real> Convex<T> for NormOrBall {
    fn value(&self, x: &[T]) -> Result<f64> {
        Ok(self.0.measure(x)?.0)
    }

    fn prox(
        &self,
        point: &[T],
        request: Prox<'_, T>,
        result: &mut [T],
        workspace: &mut Workspace<T>,
    ) -> Result<f64> {
        if let Form::Nuclear(shape) = Builtin::<T>::form(self)
            && shape.0.min(shape.1) >= singular::LEAST_TRUNCATED_SIDE
            && request.accuracy > 0.0
        {
            return singular::shrink(shape, point, request, result, workspace);
        }
        if let Some(count) = Builtin::<T>::planes(self)
            .filter(|&count| point.len().is_multiple_of(count) && !point.is_empty())
        {
            let width = point.len() / count;
            let mut blocks: Vec<_> =
                result.chunks_mut(width).map(|plane| plane.chunks_mut(BLOCK / 2)).collect();
            let tasks = (0..width).step_by(BLOCK / 2).map(|first| {
                (first, blocks.iter_mut().filter_map(Iterator::next).collect::<Vec<_>>())
            });
            map_tasks(tasks, |(first, mut planes)| {
                for (plane, source) in planes.iter_mut().zip(point.chunks(width)) {
                    plane.copy_from_slice(&source[first..first + plane.len()]);
                }
                shrink_planes(&mut planes, request.step);
            });
            return Ok(0.0);
        }
        self.0
            .project(point, self.1.unwrap_or(request.step), self.1.is_none(), result, workspace)
            .map(|()| 0.0)
    }

    fn properties(&self) -> Properties {
        let size = match &self.0 {
            Norm::Groups(groups, _) => Some(groups.len()),
            Norm::Sorted(weights) => Some(weights.len()),
            Norm::Singular((rows, columns), _) => Some(rows * columns),
            _ => None,
        };
        Properties {
            size,
            is_indicator: self.1.is_some(),
            is_homogeneous: self.1.is_none(),
            ..Properties::named(self.2)
        }
    }

    fn conjugate(&self, y: &[T]) -> Result<Option<f64>> {
        Ok(Some(match self.1 {
            Some(radius) => radius * self.0.measure(y)?.0,
            None => at_most::<T>(self.0.dual_norm(y)?, 1.0),
        }))
    }

    fn dual_gauge(&self, y: &[T]) -> Result<f64> {
        if self.1.is_some() { Ok(0.0) } else { self.0.dual_norm(y) }
    }
}

impl<T: Real> Builtin<T> for NormOrBall {
    fn recast(self: Arc<Self>) -> Arc<dyn Builtin<T::Other>> {
        self
    }

    fn form(&self) -> Form<'_, T> {
        match (&self.0, self.1) {
            (Norm::L2, _) => Form::Euclidean,
            (Norm::Infinity, None) => Form::Maximum,
            (Norm::Infinity, Some(radius)) => Form::L1Ball(radius),
            (Norm::Groups(groups, _), None) => Form::Groups(groups),
            (Norm::Planes(planes), None) => Form::Planes(*planes),
            (Norm::Singular(shape, of_values), None) if matches!(**of_values, Norm::L1) => {
                Form::Nuclear(*shape)
            }
            _ => Form::Other,
        }
    }

    fn entry(&self, _: usize) -> Entry {
        match (&self.0, self.1) {
            (_, Some(radius)) => Entry { point: radius, width: radius, ..Entry::UNKNOWN },
            (Norm::Sorted(weights), None) => Entry { slope: weights[0], ..Entry::UNKNOWN },
            _ => Entry { slope: 1.0, ..Entry::UNKNOWN },
        }
    }

    fn planes(&self) -> Option<usize> {
        if let Form::Planes(planes) = Builtin::<T>::form(self) { Some(planes) } else { None }
    }

    fn prox_block(&self, _: usize, request: Prox<'_, T>, planes: &mut [&mut [T]]) {
        shrink_planes(planes, request.step);
    }

    fn project(&self, side: Side, values: &mut [T]) -> Option<Result<()>> {
        if side == Side::Primal || self.1.is_some() {
            return None;
        }
        // A point inside stays as it is, which Moreau's identity would not quite leave it.
        Some(self.0.dual_norm(values).and_then(|size| {
            if size <= 1.0 {
                return Ok(());
            }
            // Projected points are often outside by rounding alone.
            if size <= 1.0 + super::rounding::<T>().sqrt() {
                crate::numeric::vector::scale(values, size.recip());
                return Ok(());
            }
            let point = values.to_vec();
            self.0.project(&point, 1.0, false, values, &mut Workspace::default())
        }))
    }
}
