//! The cosine transform.

use super::{Facts, Linear, LinearMap, Normal, Structured, affordable_size};
use crate::error::Result;
use crate::numeric::Real;
use crate::numeric::cosine::Cosine;
use std::sync::Arc;

struct CosineTransform<T> {
    shape: Vec<usize>,
    cosine: Cosine<T>,
}

impl<T: Real> Linear<T> {
    /// The orthonormal discrete cosine transform (type II) of an array of `shape`.
    ///
    /// # Errors
    /// If the shape is empty.
    pub fn dct(shape: &[usize]) -> Result<Self> {
        affordable_size(shape)?;
        Ok(Self::orthogonal(CosineTransform { shape: shape.to_vec(), cosine: Cosine::new(shape) }))
    }

    pub(super) fn orthogonal(map: impl Structured<T> + 'static) -> Self {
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

impl<T: Real> Structured<T> for CosineTransform<T> {
    fn recast(self: Arc<Self>) -> Arc<dyn Structured<T::Other>> {
        Arc::new(CosineTransform { shape: self.shape.clone(), cosine: Cosine::new(&self.shape) })
    }
}
