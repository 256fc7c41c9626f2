//! Observed entries as the kernels take them: tall, without their levels, and of a size near one.

use super::levels::{Levels, Treatment};
use crate::error::Result;
use crate::kernels::low_rank::{Factors, working_scale};
use crate::numeric::sparse::Compressed;
use crate::numeric::vector::{dot, scale};

pub(super) struct Working {
    pub data: Compressed<f64>,
    pub levels: Levels,
    /// What the entries were divided by.
    pub unit: f64,
    is_transposed: bool,
}

impl Working {
    /// `columns` has a line for each column.
    pub fn new(columns: Compressed<f64>, treatment: Treatment) -> Result<Self> {
        let levels = Levels::of(&columns, treatment);
        let mut columns = levels.taken_off(columns);
        let unit = working_scale(columns.values.len(), dot(&columns.values, &columns.values))?;
        scale(&mut columns.values, unit.recip());
        let is_transposed = columns.width < columns.lines();
        Ok(Self {
            data: if is_transposed { columns } else { columns.transposed() },
            levels,
            unit,
            is_transposed,
        })
    }

    pub fn in_user_terms(&self, factors: &Factors) -> Factors {
        let mut factors = factors.clone();
        factors.left *= self.unit;
        if self.is_transposed { factors.transposed() } else { factors }
    }

    pub fn in_working_terms(&self, factors: &Factors) -> Factors {
        let factors = factors.plus(self.unit.recip(), 0.0, factors);
        if self.is_transposed { factors.transposed() } else { factors }
    }
}
