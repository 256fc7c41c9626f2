//! A table of eigenvalues, which for a selection is only written out when it is read.

use std::ops::Deref;
use std::sync::{Arc, OnceLock};

#[derive(Clone)]
pub(crate) struct Eigenvalues(Arc<Table>);

enum Table {
    Full(Vec<f64>),
    /// One value at the indices, and zero elsewhere. A problem may pick each of its unknowns by a map of its own.
    Picked {
        length: usize,
        indices: Arc<[usize]>,
        value: f64,
        full: OnceLock<Vec<f64>>,
    },
}

impl Eigenvalues {
    pub fn picked(length: usize, indices: Arc<[usize]>, value: f64) -> Self {
        Self(Arc::new(Table::Picked { length, indices, value, full: OnceLock::new() }))
    }

    pub fn times(&self, factor: f64) -> Self {
        match &*self.0 {
            Table::Full(values) => values.iter().map(|value| factor * value).collect(),
            Table::Picked { length, indices, value, .. } => {
                Self::picked(*length, indices.clone(), factor * value)
            }
        }
    }
}

impl Deref for Eigenvalues {
    type Target = [f64];

    fn deref(&self) -> &[f64] {
        match &*self.0 {
            Table::Full(values) => values,
            Table::Picked { length, indices, value, full } => full.get_or_init(|| {
                let mut values = vec![0.0; *length];
                indices.iter().for_each(|&index| values[index] = *value);
                values
            }),
        }
    }
}

impl From<Vec<f64>> for Eigenvalues {
    fn from(values: Vec<f64>) -> Self {
        Self(Arc::new(Table::Full(values)))
    }
}

impl FromIterator<f64> for Eigenvalues {
    fn from_iter<I: IntoIterator<Item = f64>>(values: I) -> Self {
        Vec::from_iter(values).into()
    }
}
