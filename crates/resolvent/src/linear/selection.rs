//! Maps that pick some of their input's values.

use super::eigenvalues::Eigenvalues;
use super::spectrum::Basis;
use super::{Facts, Form, Linear, LinearMap, Normal, Structured};
use crate::error::Result;
use crate::numeric::Real;
use crate::numeric::blocks::for_blocks;
use std::sync::Arc;

struct Selection {
    indices: Arc<[usize]>,
    columns: usize,
}

impl<T: Real> Linear<T> {
    /// The values at `indices`, which are below `columns` and all different.
    pub(crate) fn of_indices(columns: usize, indices: Vec<usize>) -> Self {
        let indices: Arc<[usize]> = indices.into();
        let normal = if indices.len() == columns {
            Normal::Scalar(1.0)
        } else {
            Normal::Spectrum(Basis::Standard, Eigenvalues::picked(columns, indices.clone(), 1.0))
        };
        let facts = Facts { normal, frame: Some(1.0), has_tight_bound: true, cost: columns };
        Self::with_facts(Selection { indices, columns }, facts)
    }
}

impl<T: Real> LinearMap<T> for Selection {
    fn shape(&self) -> (usize, usize) {
        (self.indices.len(), self.columns)
    }

    fn apply(&self, x: &[T], image: &mut [T]) -> Result<()> {
        for_blocks(image, &|first, block| {
            block
                .iter_mut()
                .zip(&self.indices[first..])
                .for_each(|(value, &index)| *value = x[index]);
        });
        Ok(())
    }

    fn adjoint(&self, y: &[T], image: &mut [T]) -> Result<()> {
        image.fill(T::zero());
        y.iter().zip(&*self.indices).for_each(|(&value, &index)| image[index] = value);
        Ok(())
    }

    fn norm_bound(&self) -> f64 {
        1.0
    }
}

impl<T: Real> Structured<T> for Selection {
    fn recast(self: Arc<Self>) -> Arc<dyn Structured<T::Other>> {
        self
    }

    fn form(&self) -> Form<'_, T> {
        Form::Selection(&self.indices)
    }
}
