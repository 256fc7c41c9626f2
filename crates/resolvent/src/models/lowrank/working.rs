//! Observed entries as the kernels take them: tall, without their levels and empty lines, and of a size near one.

use super::levels::{Levels, Treatment};
use crate::error::Result;
use crate::numeric::sparse::Compressed;
use crate::numeric::vector::{dot, scale};
use crate::structures::low_rank::{Factors, working_scale};
use ndarray::{Array2, Axis};

pub(super) struct Working {
    pub data: Compressed<f64>,
    pub levels: Levels,
    /// What the entries were divided by.
    pub unit: f64,
    is_transposed: bool,
    /// The rows and the columns that have entries.
    kept: [Vec<usize>; 2],
}

impl Working {
    /// `columns` has a line for each column.
    pub fn new(columns: Compressed<f64>, treatment: Treatment) -> Result<Self> {
        let levels = Levels::of(&columns, treatment);
        let (mut columns, kept) = without_empty_lines(levels.taken_off(columns));
        let unit = working_scale(columns.values.len(), dot(&columns.values, &columns.values))?;
        scale(&mut columns.values, unit.recip());
        let is_transposed = columns.width < columns.lines();
        Ok(Self {
            data: if is_transposed { columns } else { columns.transposed() },
            levels,
            unit,
            is_transposed,
            kept,
        })
    }

    pub fn in_user_terms(&self, factors: &Factors) -> Factors {
        let mut factors = factors.clone();
        factors.left *= self.unit;
        let mut factors = if self.is_transposed { factors.transposed() } else { factors };

        let lengths = [self.levels.rows.len(), self.levels.columns.len()];
        for ((side, kept), length) in
            [&mut factors.left, &mut factors.right].into_iter().zip(&self.kept).zip(lengths)
        {
            let mut whole = Array2::zeros((length, side.ncols()));
            kept.iter()
                .zip(side.outer_iter())
                .for_each(|(&line, own)| whole.row_mut(line).assign(&own));
            *side = whole;
        }
        factors
    }

    pub fn in_working_terms(&self, factors: &Factors) -> Factors {
        let mut factors = factors.plus(self.unit.recip(), 0.0, factors);
        for (side, kept) in [&mut factors.left, &mut factors.right].into_iter().zip(&self.kept) {
            *side = side.select(Axis(0), kept).as_standard_layout().into_owned();
        }
        if self.is_transposed { factors.transposed() } else { factors }
    }
}

/// The solution is zero in them. Also returns the rows and the columns that are left.
fn without_empty_lines(mut columns: Compressed<f64>) -> (Compressed<f64>, [Vec<usize>; 2]) {
    let mut places = vec![None; columns.width];
    columns.indices.iter().for_each(|&row| places[row as usize] = Some(0));
    let rows: Vec<_> = (0..columns.width).filter(|&row| places[row].is_some()).collect();
    rows.iter().zip(0..).for_each(|(&row, place)| places[row] = Some(place));
    let kept_columns = (0..columns.lines())
        .filter(|&column| columns.starts[column] < columns.starts[column + 1])
        .collect();

    columns.indices.iter_mut().for_each(|row| *row = places[*row as usize].unwrap_or_default());
    columns.starts.dedup();
    columns.width = rows.len();
    (columns, [rows, kept_columns])
}
