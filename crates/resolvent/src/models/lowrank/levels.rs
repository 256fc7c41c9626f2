//! The offsets and scales that are taken off a matrix before its completion.

use crate::numeric::sparse::Compressed;

/// A column whose deviation is below this share of its mean is constant but for rounding.
const LEAST_DEVIATION: f64 = 1e-14;
/// Of the alternation between the rows' and the columns' offsets.
const ROUNDS: usize = 20;
/// At first, an offset is shrunk as if by so many further entries of zero.
const FIRST_SHRINKAGE: f64 = 3.0;

/// Which offsets a completion fits beside its low-rank matrix.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Center {
    /// No offsets.
    None,
    /// Each column's mean.
    Columns,
    /// An offset for each row and each column, shrunk as far as its few entries leave it in doubt.
    Both,
}

impl std::fmt::Display for Center {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.write_str(match self {
            Self::None => "none",
            Self::Columns => "columns",
            Self::Both => "both",
        })
    }
}

#[derive(Clone, Copy, PartialEq)]
pub(super) struct Treatment {
    pub center: Center,
    pub scales: bool,
}

/// A cell is `offset + scale · (row's offset + X)`, with its column's offset and scale.
#[derive(Clone)]
pub(super) struct Levels {
    pub columns: Vec<(f64, f64)>,
    pub rows: Vec<f64>,
    /// The offset of a column with no entries.
    pub mean: f64,
}

impl Levels {
    /// `columns` has a line for each column.
    pub fn of(columns: &Compressed<f64>, Treatment { center, scales }: Treatment) -> Self {
        let has_means = center == Center::Columns || (center == Center::Both && scales);
        let unit = |ends: &[usize]| {
            let values = &columns.values[ends[0]..ends[1]];
            let count = values.len().max(1) as f64;
            let mean = if has_means { values.iter().sum::<f64>() / count } else { 0.0 };
            if !scales || values.is_empty() {
                return (mean, 1.0);
            }
            let deviation =
                (values.iter().map(|value| (value - mean).powi(2)).sum::<f64>() / count).sqrt();
            (mean, if deviation > LEAST_DEVIATION * mean.abs() { deviation } else { 0.0 })
        };
        let mut levels = Self {
            columns: columns.starts.windows(2).map(unit).collect(),
            rows: vec![0.0; columns.width],
            mean: 0.0,
        };
        if center == Center::Both {
            levels.add_offsets(&levels.taken_off(columns.clone()));
        }
        levels
    }

    /// A model of random effects, whose three variances are estimated along the way.
    fn add_offsets(&mut self, columns: &Compressed<f64>) {
        let count = columns.values.len().max(1) as f64;
        let mut sides = [Side::new(columns.lines()), Side::new(columns.width)];
        columns.cells().for_each(|(column, row, _)| {
            sides[0].counts[column] += 1.0;
            sides[1].counts[row] += 1.0;
        });

        self.mean = columns.values.iter().sum::<f64>() / count;
        for _ in 0..ROUNDS {
            for side in 0..2 {
                let mut sums = vec![0.0; sides[side].offsets.len()];
                let mut squares = 0.0;
                for (column, row, value) in columns.cells() {
                    let residual =
                        value - self.mean - sides[0].offsets[column] - sides[1].offsets[row];
                    sums[[column, row][side]] += residual;
                    squares += residual * residual;
                }
                self.mean += sides[side].update(&sums, squares / count);
            }
        }

        let [of_columns, of_rows] = sides;
        for ((offset, scale), more) in self.columns.iter_mut().zip(of_columns.offsets) {
            *offset += *scale * (self.mean + more);
        }
        self.rows = of_rows.offsets;
    }

    pub fn taken_off(&self, mut columns: Compressed<f64>) -> Compressed<f64> {
        for (ends, &(offset, scale)) in columns.starts.windows(2).zip(&self.columns) {
            for (value, &row) in
                columns.values[ends[0]..ends[1]].iter_mut().zip(&columns.indices[ends[0]..])
            {
                *value = if scale > 0.0 {
                    (*value - offset) / scale - self.rows[row as usize]
                } else {
                    0.0
                };
            }
        }
        columns
    }

    pub fn put_back(&self, row: usize, column: usize, value: f64) -> f64 {
        let (offset, scale) = self.columns[column];
        offset + scale * (self.rows[row] + value)
    }
}

/// The rows, or the columns.
struct Side {
    offsets: Vec<f64>,
    counts: Vec<f64>,
    /// The noise's variance over the offsets'.
    shrinkage: f64,
}

impl Side {
    fn new(length: usize) -> Self {
        Self { offsets: vec![0.0; length], counts: vec![0.0; length], shrinkage: FIRST_SHRINKAGE }
    }

    /// From each one's sum of residuals. Returns their common part, which goes to the mean.
    fn update(&mut self, sums: &[f64], noise: f64) -> f64 {
        let seen = self.counts.iter().filter(|&&count| count > 0.0).count().max(1) as f64;
        let mut doubt = 0.0;
        for ((offset, &count), sum) in self
            .offsets
            .iter_mut()
            .zip(&self.counts)
            .zip(sums)
            .filter(|((_, count), _)| **count > 0.0)
        {
            *offset = (sum + count * *offset) / (count + self.shrinkage);
            doubt += noise / (count + self.shrinkage);
        }

        let common = self.offsets.iter().sum::<f64>() / seen;
        self.offsets
            .iter_mut()
            .zip(&self.counts)
            .filter(|(_, count)| **count > 0.0)
            .for_each(|(offset, _)| *offset -= common);
        let variance =
            (self.offsets.iter().map(|offset| offset * offset).sum::<f64>() + doubt) / seen;
        if (noise / variance).is_normal() {
            self.shrinkage = noise / variance;
        }
        common
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn offsets_alone_explain_a_sum_of_offsets() {
        let cell = |row: usize, column: usize| 50.0 + (row as f64).sin() + 2.0 * column as f64;
        let cells = (0..240)
            .filter(|index| index % 7 != 0)
            .map(|index| (index / 30, index % 30, cell(index % 30, index / 30)));
        let levels = Levels::of(
            &Compressed::from_entries((8, 30), cells),
            Treatment { center: Center::Both, scales: false },
        );
        assert!((levels.put_back(7, 0, 0.0) - cell(7, 0)).abs() < 1e-6);
    }
}
