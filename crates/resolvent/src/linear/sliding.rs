//! The sliding cosine transform, with its coefficients written out.

use super::{Facts, Linear, LinearMap, Normal, Structured, affordable_size};
use crate::error::{Error, Result};
use crate::numeric::Real;
use crate::numeric::sliding::{continued, cosine};
use crate::numeric::vector::{add, scale, zeros};
use std::sync::Arc;

/// The windows along one axis.
#[derive(Clone, Copy)]
pub(crate) struct Windows {
    length: usize,
    side: usize,
    is_periodic: bool,
}

impl Windows {
    pub fn new(length: usize, side: usize, is_periodic: bool) -> Self {
        Self { length, side: if length > 1 { side } else { 1 }, is_periodic }
    }

    /// The window at a place ends on the sample with that index.
    pub fn places(self) -> usize {
        if self.is_periodic { self.length } else { self.length + self.side - 1 }
    }

    /// The factor on a window's orthonormal transform. One that overhangs an edge has a mirror image among the
    /// others, so each counts by its share inside.
    pub fn factor(self, place: usize) -> f64 {
        let inside = (place + 1).min(self.length) - (place + 1).saturating_sub(self.side);
        let counted = if self.is_periodic { self.side } else { inside };
        (counted as f64).sqrt() / self.side as f64
    }

    /// The samples that the windows cover, in order.
    fn samples(self) -> impl Iterator<Item = usize> {
        let indices = 1 - self.side as isize..self.places() as isize;
        indices.map(move |index| continued(index, self.length, self.is_periodic))
    }
}

/// The transform along one axis: from `[outer, sample, inner]` to `[frequency, outer, place, inner]`.
#[derive(Clone, Copy)]
struct Stage {
    outer: usize,
    windows: Windows,
    inner: usize,
}

impl<T: Real> Linear<T> {
    /// The orthonormal cosine transform of every window with `side` samples on each axis of an array of `shape`,
    /// scaled so that `AᵀA = I`. The output has an axis for each frequency, and then one for each place.
    ///
    /// The window at a place ends on the sample with that index. Unless the array is `periodic`, it is mirrored at its
    /// edges, and an axis has `side − 1` further places. On an axis of length one, the side is one.
    ///
    /// # Errors
    /// If the shape is empty, or the side is zero.
    pub fn sliding_dct(shape: &[usize], side: usize, periodic: bool) -> Result<Self> {
        let mut size = affordable_size(shape)?;
        if side == 0 {
            return Err(Error::parameter("side", "it must be at least one"));
        }
        affordable_size(&[side])?;

        let mut map: Option<Self> = None;
        let mut inner = 1;
        for &length in shape.iter().rev() {
            let windows = Windows::new(length, side, periodic);
            let stage = Stage { outer: size / (length * inner), windows, inner };
            size = affordable_size(&[windows.side, stage.outer, windows.places(), inner])?;
            inner *= windows.places();

            let cost = size.saturating_mul(2 * windows.side);
            let facts =
                Facts { normal: Normal::Scalar(1.0), frame: None, has_tight_bound: true, cost };
            let own = Self::with_facts(stage, facts);
            map = Some(map.map_or(Ok(own.clone()), |earlier| own.compose(&earlier))?);
        }
        Ok(map.expect("it has an axis").with_orthogonal_columns(1.0))
    }
}

impl Stage {
    /// The length of the coefficients for one frequency and one outer index.
    fn block_len(&self) -> usize {
        self.windows.places() * self.inner
    }

    fn scale_places<T: Real>(&self, block: &mut [T]) {
        for (place, values) in block.chunks_mut(self.inner).enumerate() {
            scale(values, self.windows.factor(place));
        }
    }

    fn basis(&self) -> Vec<Vec<f64>> {
        let side = self.windows.side;
        (0..side)
            .map(|frequency| (0..side).map(|at| cosine(side, frequency, at)).collect())
            .collect()
    }
}

impl<T: Real> LinearMap<T> for Stage {
    fn shape(&self) -> (usize, usize) {
        (
            self.windows.side * self.outer * self.block_len(),
            self.outer * self.windows.length * self.inner,
        )
    }

    fn apply(&self, x: &[T], image: &mut [T]) -> Result<()> {
        let basis = self.basis();
        let mut padded = Vec::new();
        image.fill(T::zero());
        for (outer, x) in x.chunks(self.windows.length * self.inner).enumerate() {
            padded.clear();
            for sample in self.windows.samples() {
                padded.extend_from_slice(&x[sample * self.inner..][..self.inner]);
            }

            for (frequency, cosines) in basis.iter().enumerate() {
                let block = &mut image[(frequency * self.outer + outer) * self.block_len()..]
                    [..self.block_len()];
                for (at, &cosine) in cosines.iter().enumerate() {
                    add(block, cosine, &padded[at * self.inner..][..self.block_len()]);
                }
                self.scale_places(block);
            }
        }
        Ok(())
    }

    fn adjoint(&self, y: &[T], image: &mut [T]) -> Result<()> {
        let basis = self.basis();
        let mut block = zeros(self.block_len());
        let mut padded = zeros(self.block_len() + (self.windows.side - 1) * self.inner);
        image.fill(T::zero());
        for (outer, x) in image.chunks_mut(self.windows.length * self.inner).enumerate() {
            padded.fill(T::zero());
            for (frequency, cosines) in basis.iter().enumerate() {
                block.copy_from_slice(
                    &y[(frequency * self.outer + outer) * self.block_len()..][..self.block_len()],
                );
                self.scale_places(&mut block);
                for (at, &cosine) in cosines.iter().enumerate() {
                    add(&mut padded[at * self.inner..][..block.len()], cosine, &block);
                }
            }

            for (sample, values) in self.windows.samples().zip(padded.chunks(self.inner)) {
                add(&mut x[sample * self.inner..][..self.inner], 1.0, values);
            }
        }
        Ok(())
    }

    fn norm_bound(&self) -> f64 {
        1.0
    }
}

impl<T: Real> Structured<T> for Stage {
    fn recast(self: Arc<Self>) -> Arc<dyn Structured<T::Other>> {
        self
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::random;
    use crate::numeric::vector::distance;

    #[test]
    fn it_is_a_tight_frame_at_any_size() -> Result<()> {
        let shapes: [&[usize]; 5] = [&[9], &[2, 5], &[6, 1, 7], &[3, 4, 2], &[1]];
        for (shape, side, periodic) in ndarray::indices((5, 5, 2)) {
            let map = Linear::<f64>::sliding_dct(shapes[shape], side + 1, periodic == 1)?;
            map.check_adjoint()?;
            let x = random::gaussian(&mut random::seeded(1), map.columns());
            assert!(distance(&map.transpose().times(&map.times(&x)?)?, &x) < 1e-13);
        }
        Ok(())
    }

    #[test]
    fn an_inner_place_holds_the_transform_of_its_window() -> Result<()> {
        let x: Vec<f64> = random::gaussian(&mut random::seeded(1), 5 * 6);
        let all = Linear::sliding_dct(&[5, 6], 3, false)?.times(&x)?;
        let window = Linear::crop(&[5, 6], &[1..4, 2..5])?;
        let expected = Linear::dct(&[3, 3])?.compose(&window)?.times(&x)?;
        for (frequency, expected) in expected.into_iter().enumerate() {
            assert!((3.0 * all[(frequency * 7 + 3) * 8 + 4] - expected).abs() < 1e-14);
        }
        Ok(())
    }
}
