//! Total variation.

use super::entrywise::non_negative;
use super::{Builtin, Convex, Entry, Function, Properties, Prox, Workspace, at_most, rounding};
use crate::error::Result;
use crate::linear::Linear;
use crate::numeric::Real;
use crate::numeric::vector::cast_into;
use std::collections::VecDeque;
use std::sync::Arc;

#[allow(clippy::missing_errors_doc)]
impl<T: Real> Function<T> {
    /// `Σ weightsᵢ |xᵢ₊₁ − xᵢ|`, with one weight or one for each edge. Its prox is exact and takes
    /// linear time.
    pub fn total_variation_1d(weights: &[T]) -> Result<Self> {
        Ok(Self::builtin(Chain(non_negative("list of weights", weights)?)))
    }

    /// The isotropic total variation of an array of `shape`. Its prox is [inexact](Self::of).
    pub fn total_variation(shape: &[usize]) -> Result<Self> {
        Self::l21(shape.len())?.of(&Linear::gradient(shape)?)
    }

    /// The anisotropic total variation of an array of `shape`. Its prox is [inexact](Self::of).
    pub fn anisotropic_total_variation(shape: &[usize]) -> Result<Self> {
        Self::l1().of(&Linear::gradient(shape)?)
    }
}

struct Chain(Vec<f64>);

#[derive(Default)]
struct Pass {
    /// The kinks of the derivative: where each is, and by how much the slope grows there.
    kinks: VecDeque<(f64, f64)>,
    /// For each sample, the range in which it equals the next one.
    ranges: Vec<(f64, f64)>,
    solution: Vec<f64>,
}

impl Chain {
    fn weight(&self, edge: usize) -> f64 {
        self.0[edge.min(self.0.len() - 1)]
    }

    /// The running sums of `y` over their weights at the most, and its total.
    fn running_sums<T: Real>(&self, y: &[T]) -> (f64, f64) {
        let mut gauge = 0.0;
        let mut total = 0.0;
        for (edge, value) in y.iter().enumerate() {
            total += value.wide();
            if edge + 1 < y.len() && total.abs() > rounding::<T>() * value.wide().abs() {
                gauge = f64::max(gauge, total.abs() / self.weight(edge));
            }
        }
        (gauge, total)
    }
}

impl<T: Real> Convex<T> for Chain {
    fn value(&self, x: &[T]) -> Result<f64> {
        Ok(x.windows(2)
            .enumerate()
            .map(|(edge, pair)| self.weight(edge) * (pair[1].wide() - pair[0].wide()).abs())
            .sum())
    }

    /// Dynamic programming. The least cost of the samples so far, as a function of the last, has a
    /// rising, piecewise linear derivative. Passing an edge clips that to the edge's weight.
    fn prox(
        &self,
        point: &[T],
        request: Prox<'_, T>,
        result: &mut [T],
        workspace: &mut Workspace<T>,
    ) -> Result<f64> {
        let Pass { kinks, ranges, solution } = workspace.state(|| Ok(Pass::default()))?;
        kinks.clear();
        ranges.clear();

        let mut before = 0.0;
        for (index, y) in point.iter().map(|y| y.wide()).enumerate() {
            // The last sample is where the derivative is zero.
            let limit =
                if index + 1 == point.len() { 0.0 } else { request.step * self.weight(index) };

            let mut slope = 1.0;
            let mut offset = -before - y;
            while let Some(&(at, growth)) =
                kinks.front().filter(|(at, _)| slope * at + offset < -limit)
            {
                slope += growth;
                offset -= growth * at;
                kinks.pop_front();
            }
            let low = ((-limit - offset) / slope, slope);

            slope = 1.0;
            offset = before - y;
            while let Some(&(at, growth)) =
                kinks.back().filter(|(at, _)| slope * at + offset > limit)
            {
                slope -= growth;
                offset += growth * at;
                kinks.pop_back();
            }
            let high = ((limit - offset) / slope, -slope);

            kinks.push_front(low);
            kinks.push_back(high);
            ranges.push((low.0, high.0));
            before = limit;
        }

        solution.clear();
        solution.extend(ranges.iter().rev().scan(0.0_f64, |next, &(low, high)| {
            *next = next.max(low).min(high);
            Some(*next)
        }));
        cast_into(result, solution.iter().rev());
        Ok(0.0)
    }

    fn properties(&self) -> Properties {
        Properties {
            size: (self.0.len() > 1).then_some(self.0.len() + 1),
            is_homogeneous: true,
            ..Properties::named("1-D total variation")
        }
    }

    fn conjugate(&self, y: &[T]) -> Result<Option<f64>> {
        let (gauge, total) = self.running_sums(y);
        let size = y.iter().map(|y| y.wide().abs()).sum::<f64>();
        Ok(Some(at_most::<T>(gauge, 1.0) + at_most::<T>(total.abs(), rounding::<T>() * size)))
    }

    fn dual_gauge(&self, y: &[T]) -> Result<f64> {
        Ok(self.running_sums(y).0)
    }
}

impl<T: Real> Builtin<T> for Chain {
    fn recast(self: Arc<Self>) -> Arc<dyn Builtin<T::Other>> {
        self
    }

    fn entry(&self, index: usize) -> Entry {
        Entry { slope: self.weight(index), ..Entry::UNKNOWN }
    }

    fn definition(&self, length: usize) -> Result<Option<(Function<T>, Linear<T>)>> {
        // The gradient's last row is zero.
        let count = if self.0.len() == 1 { 1 } else { length };
        let weights: Vec<_> = (0..count).map(|edge| T::of(self.weight(edge))).collect();
        Ok(Some((Function::weighted_l1(&weights)?, Linear::gradient(&[length])?)))
    }
}
