//! Orthogonal transforms that work one axis at a time.

use super::{Facts, Linear, LinearMap, Normal, Structured, checked_size};
use crate::error::{Error, Result};
use crate::numeric::Real;
use crate::numeric::cosine::Cosine;
use crate::numeric::parallel::Spares;
use ndarray::{ArrayViewMutD, Axis, Slice, aview_mut1, aview1};
use std::sync::Arc;

/// An orthogonal wavelet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Wavelet {
    /// Two taps.
    Haar,
    /// Daubechies' four taps, whose details vanish on a slope.
    Daubechies2,
}

struct CosineTransform<T> {
    shape: Vec<usize>,
    cosine: Cosine<T>,
}

struct WaveletTransform<T> {
    shape: Vec<usize>,
    levels: usize,
    /// The low-pass filter.
    taps: Vec<f64>,
    spares: Spares<T>,
}

impl<T: Real> Linear<T> {
    /// The orthonormal discrete cosine transform (type II) of an array of `shape`.
    ///
    /// # Errors
    /// If the shape is empty.
    pub fn dct(shape: &[usize]) -> Result<Self> {
        checked_size(shape)?;
        Ok(Self::orthogonal(CosineTransform { shape: shape.to_vec(), cosine: Cosine::new(shape) }))
    }

    /// The periodic wavelet transform of an array of `shape`. Each level splits the leading corner
    /// into averages, which come first on each axis, and details.
    ///
    /// # Errors
    /// Unless every length can be halved `levels` times.
    pub fn wavelet(shape: &[usize], wavelet: Wavelet, levels: usize) -> Result<Self> {
        checked_size(shape)?;
        if shape.iter().any(|length| (length.trailing_zeros() as usize) < levels) {
            return Err(Error::Shape(format!(
                "the lengths {shape:?} cannot all be halved {levels} times"
            )));
        }
        let root = 3f64.sqrt();
        let taps = match wavelet {
            Wavelet::Haar => vec![4.0, 4.0],
            Wavelet::Daubechies2 => vec![1.0 + root, 3.0 + root, 3.0 - root, 1.0 - root],
        };
        let taps = taps.iter().map(|tap| tap / 32f64.sqrt()).collect();
        Ok(Self::orthogonal(WaveletTransform {
            shape: shape.to_vec(),
            levels,
            taps,
            spares: Spares::default(),
        }))
    }

    fn orthogonal(map: impl Structured<T> + 'static) -> Self {
        let cost = 40 * map.shape().0;
        Self::with_facts(
            map,
            Facts { normal: Normal::Scalar(1.0), frame: Some(1.0), has_tight_bound: true, cost },
        )
    }
}

impl<T: Real> LinearMap<T> for CosineTransform<T> {
    fn shape(&self) -> (usize, usize) {
        (self.shape.iter().product(), self.shape.iter().product())
    }

    fn apply(&self, x: &[T], image: &mut [T]) -> Result<()> {
        image.copy_from_slice(x);
        self.cosine.apply(image, false);
        Ok(())
    }

    fn adjoint(&self, y: &[T], image: &mut [T]) -> Result<()> {
        image.copy_from_slice(y);
        self.cosine.apply(image, true);
        Ok(())
    }

    fn norm_bound(&self) -> f64 {
        1.0
    }
}

impl<T: Real> WaveletTransform<T> {
    fn run(&self, input: &[T], image: &mut [T], is_inverse: bool) -> Result<()> {
        image.copy_from_slice(input);
        let taps = crate::numeric::vector::cast(&self.taps);
        let mut array =
            ArrayViewMutD::from_shape(&self.shape[..], image).expect("the length is checked");
        for count in 0..self.levels {
            let level = if is_inverse { self.levels - 1 - count } else { count };
            let mut corner = array.slice_each_axis_mut(|axis| Slice::from(..axis.len >> level));
            for axis in 0..self.shape.len() {
                let length = self.shape[axis] >> level;
                self.spares.with(2 * length, |buffer| {
                    let (line, spare) = buffer.split_at_mut(length);
                    for mut lane in corner.lanes_mut(Axis(axis)) {
                        aview_mut1(line).assign(&lane);
                        filter_bank(&taps, line, spare, is_inverse);
                        lane.assign(&aview1(line));
                    }
                });
            }
        }
        Ok(())
    }
}

fn filter_bank<T: Real>(taps: &[T], line: &mut [T], result: &mut [T], is_inverse: bool) {
    let half = line.len() / 2;
    result.fill(T::zero());
    for pair in 0..half {
        for (k, (&low, &mirrored)) in taps.iter().zip(taps.iter().rev()).enumerate() {
            let high = if k % 2 == 0 { mirrored } else { -mirrored };
            let sample = (2 * pair + k) % line.len();
            if is_inverse {
                result[sample] += low * line[pair] + high * line[half + pair];
            } else {
                result[pair] += low * line[sample];
                result[half + pair] += high * line[sample];
            }
        }
    }
    line.copy_from_slice(result);
}

impl<T: Real> LinearMap<T> for WaveletTransform<T> {
    fn shape(&self) -> (usize, usize) {
        (self.shape.iter().product(), self.shape.iter().product())
    }

    fn apply(&self, x: &[T], image: &mut [T]) -> Result<()> {
        self.run(x, image, false)
    }

    fn adjoint(&self, y: &[T], image: &mut [T]) -> Result<()> {
        self.run(y, image, true)
    }

    fn norm_bound(&self) -> f64 {
        1.0
    }
}

impl<T: Real> Structured<T> for CosineTransform<T> {
    fn recast(self: Arc<Self>) -> Arc<dyn Structured<T::Other>> {
        Arc::new(CosineTransform { shape: self.shape.clone(), cosine: Cosine::new(&self.shape) })
    }
}

impl<T: Real> Structured<T> for WaveletTransform<T> {
    fn recast(self: Arc<Self>) -> Arc<dyn Structured<T::Other>> {
        Arc::new(WaveletTransform {
            shape: self.shape.clone(),
            levels: self.levels,
            taps: self.taps.clone(),
            spares: Spares::default(),
        })
    }
}
