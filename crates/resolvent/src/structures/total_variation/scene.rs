//! A field in the data's units and precision.

use super::Lattice;
use crate::numeric::vector::{update, vectorized};

/// A constant one has a single strip.
#[derive(Clone)]
pub(crate) enum Stored {
    F32(Vec<f32>),
    F64(Vec<f64>),
}

impl Stored {
    pub fn read(&self, strip: usize, values: &mut [f64]) {
        let start = strip * values.len();
        match self {
            Self::F32(own) => {
                vectorized!(update(values, [&own[start % own.len()..]], |_, [x]| f64::from(x)));
            }
            Self::F64(own) => values.copy_from_slice(&own[start % own.len()..][..values.len()]),
        }
    }

    pub fn to_field(&self, lattice: &Lattice) -> Vec<f64> {
        let mut field = vec![0.0; lattice.field_len()];
        lattice.for_strips([&mut field], &|strip, [values]| self.read(strip, values));
        field
    }
}
