//! The entries of a map, as a sparse matrix.

use super::{Form, Linear};
use crate::error::Result;
use crate::numeric::Real;
use crate::numeric::sparse::Compressed;
use ndarray::Axis;

/// A map that can only be applied shows its entries if it has at most so many, zeros included.
const MOST_PROBED: usize = 250_000;
/// In a probed transform, an entry below this many units of rounding of the largest is zero.
const TRANSFORM_ROUNDING: f64 = 64.0;

type Entries = Result<Option<Compressed<f64>>>;

impl<T: Real> Linear<T> {
    /// By rows, with rising indices. `None` if they cannot be had, or would be more than `most`. The time
    /// follows the entries and the rows, and not the columns.
    pub(crate) fn entries(&self, most: usize) -> Entries {
        self.entries_in(&Vec::from_iter(0..self.rows()), most)
    }

    /// The same for some of the rows, which must rise.
    pub(super) fn entries_in(&self, rows: &[usize], most: usize) -> Entries {
        if rows.is_empty() {
            return Ok(Some(Compressed::empty(self.columns())));
        }
        let entries = match self.entries_by_form(rows, most)? {
            Some(entries) => Some(entries),
            None => self.probed(most)?.map(|whole| picked(whole, rows)),
        };
        Ok(entries.filter(|entries| entries.values.len() <= most))
    }

    fn entries_by_form(&self, rows: &[usize], most: usize) -> Entries {
        if let Some(deep) = self.map.as_deep() {
            return Ok(deep.entries(most)?.map(|whole| picked(whole, rows)));
        }

        let lines = Lines { rows, width: self.columns(), most };
        match self.form() {
            Form::Identity => lines.of(rows.len(), |row| [(row, 1.0)]),
            Form::Selection(indices) => lines.of(rows.len(), |row| [(indices[row], 1.0)]),
            Form::Diagonal(factors) => {
                let count = rows.iter().filter(|&&row| factors[row] != T::zero()).count();
                lines.of(count, |row| [(row, factors[row].wide())])
            }
            Form::ComplexDiagonals(planes) => {
                lines.of(2 * rows.len(), |row| complex_row(planes, self.columns() / 2, row))
            }
            Form::Dense(matrix) => lines.of(rows.len() * matrix.ncols(), |row| {
                matrix.index_axis_move(Axis(0), row).into_iter().map(|own| own.wide()).enumerate()
            }),
            Form::Sparse(matrix) => {
                let count = rows.iter().map(|&row| matrix.line_length(row)).sum();
                let line = |row| matrix.entries(row).map(|(column, entry)| (column, entry.wide()));
                Ok(lines.of(count, line)?.map(|entries| entries.merged().without_zeros()))
            }
            Form::Gradient { shape, is_periodic } => {
                lines.of(2 * rows.len(), |row| gradient_row(shape, is_periodic, row))
            }
            Form::Stencil(stencil) => {
                Ok(has_room(self.cost(), most)?.then(|| picked(stencil.entries(), rows)))
            }

            Form::Transposed(map) => {
                Ok(map.entries(most)?.map(|whole| picked(whole.transposed(), rows)))
            }
            Form::Scaled(map, factor) => {
                let entries = map.entries_in(rows, most)?;
                Ok(entries.map(|entries| entries.scaled(|_| factor, |_| 1.0).without_zeros()))
            }
            Form::Composed([outer, inner]) => lines.of_product(outer, inner),
            Form::Sum(maps) => lines.of_sum(&[0, 0], maps),
            Form::SideBySide { starts, maps } => lines.of_sum(starts, maps),
            Form::Stacked(maps) => lines.of_stack(maps),
            Form::Repeated(map, _) => lines.of_copies(map),
            Form::Convolution { .. } | Form::OnGrid { .. } | Form::Foreign | Form::Other => {
                Ok(None)
            }
        }
    }

    fn probed(&self, most: usize) -> Entries {
        if self.rows().saturating_mul(self.columns()) > most.min(MOST_PROBED) {
            return Ok(None);
        }
        let matrix = self.to_dense()?;
        crate::error::require_finite("linear map", &matrix.view())?;
        let largest = matrix.fold(0.0, |most, entry| entry.abs().max(most));
        let is_transform = self.map.as_deep().is_none()
            && matches!(self.form(), Form::Convolution { .. } | Form::OnGrid { .. } | Form::Other);
        let floor =
            if is_transform { TRANSFORM_ROUNDING * T::PRECISION.epsilon() * largest } else { 0.0 };

        let mut entries = Compressed::empty(self.columns());
        for row in matrix.rows() {
            let line = row.iter().copied().enumerate();
            entries.push_line(line.filter(|(_, entry)| entry.abs() > floor));
        }
        Ok(Some(entries))
    }
}

/// Whether `count` entries are at most `most`. It is an error if they are, but do not fit into the memory.
pub(super) fn has_room(count: usize, most: usize) -> Result<bool> {
    if count > most {
        return Ok(false);
    }
    crate::memory::require_values(count).map(|()| true)
}

/// The rows that are wanted of a map with `width` columns.
#[derive(Clone, Copy)]
struct Lines<'a> {
    rows: &'a [usize],
    width: usize,
    most: usize,
}

impl Lines<'_> {
    /// From the entries of each row, of which there are `count` in all. Zeros are left out.
    fn of<Line>(self, count: usize, line: impl Fn(usize) -> Line) -> Entries
    where
        Line: IntoIterator<Item = (usize, f64)>,
    {
        if !has_room(count, self.most)? {
            return Ok(None);
        }
        let mut entries = Compressed::empty(self.width);
        entries.indices.reserve(count);
        entries.values.reserve(count);
        for &row in self.rows {
            entries.push_line(line(row).into_iter().filter(|&(_, entry)| entry != 0.0));
        }
        Ok(Some(entries))
    }

    fn of_product<T: Real>(self, outer: &Linear<T>, inner: &Linear<T>) -> Entries {
        let Some(mut left) = outer.entries_in(self.rows, self.most)? else { return Ok(None) };

        // Only the rows of the inner map that the outer one reads.
        let mut read = Vec::new();
        if left.values.len() < inner.rows() {
            read = distinct(left.indices.iter().map(|&index| index as usize));
            for index in &mut left.indices {
                *index = read.partition_point(|&row| row < *index as usize) as u32;
            }
        } else {
            read.extend(0..inner.rows());
        }
        let Some(right) = inner.entries_in(&read, self.most)? else { return Ok(None) };

        let count = left.multiplications(&right).min(self.rows.len().saturating_mul(self.width));
        Ok(if has_room(count, self.most)? { left.times(&right, self.most) } else { None })
    }

    /// Each map takes the columns from its start on.
    fn of_sum<T: Real>(self, starts: &[usize], maps: &[Linear<T>]) -> Entries {
        let mut parts = Vec::new();
        for map in maps {
            let Some(part) = map.entries_in(self.rows, self.most)? else { return Ok(None) };
            parts.push(part);
        }
        crate::memory::require_values(parts.iter().map(|part| part.values.len()).sum())?;

        let cells = parts.iter().zip(starts).flat_map(|(part, &start)| {
            part.cells().map(move |(row, column, entry)| (row, start + column, entry))
        });
        let entries = Compressed::from_entries((self.rows.len(), self.width), cells);
        Ok(Some(entries.merged().without_zeros()))
    }

    fn of_stack<T: Real>(self, maps: &[Linear<T>]) -> Entries {
        let mut parts = Vec::new();
        let mut count = 0;
        let mut start = 0;
        let mut rest = self.rows;
        for map in maps {
            let (own, later) = rest.split_at(rest.partition_point(|&row| row < start + map.rows()));
            let own: Vec<_> = own.iter().map(|row| row - start).collect();
            let Some(part) = map.entries_in(&own, self.most)? else { return Ok(None) };
            count += part.values.len();
            if count > self.most {
                return Ok(None);
            }
            parts.push(part);
            start += map.rows();
            rest = later;
        }
        crate::memory::require_values(count)?;
        Ok(Some(Compressed::stacked(self.width, parts)))
    }

    fn of_copies<T: Real>(self, map: &Linear<T>) -> Entries {
        let own_rows = distinct(self.rows.iter().map(|row| row % map.rows()));
        let Some(own) = map.entries_in(&own_rows, self.most)? else { return Ok(None) };
        let line_of = |row: usize| own_rows.partition_point(|&own| own < row % map.rows());

        let count = self.rows.iter().map(|&row| own.line_length(line_of(row))).sum();
        self.of(count, |row| {
            let start = row / map.rows() * map.columns();
            own.entries(line_of(row)).map(move |(column, entry)| (start + column, entry))
        })
    }
}

/// In rising order.
fn distinct(indices: impl Iterator<Item = usize>) -> Vec<usize> {
    let mut sorted: Vec<_> = indices.collect();
    sorted.sort_unstable();
    sorted.dedup();
    sorted
}

fn picked(whole: Compressed<f64>, rows: &[usize]) -> Compressed<f64> {
    if rows.len() == whole.lines() {
        return whole;
    }
    let mut entries = Compressed::empty(whole.width);
    rows.iter().for_each(|&row| entries.push_line(whole.entries(row)));
    entries
}

/// For complex factors that multiply a vector of `length`.
fn complex_row<T: Real>(planes: &[T], length: usize, row: usize) -> [(usize, f64); 2] {
    let count = planes.len() / 2;
    let real = planes[row % count].wide();
    let imaginary = planes[count + row % count].wide();
    let column = row % length;
    if row < count {
        [(column, real), (length + column, -imaginary)]
    } else {
        [(column, imaginary), (length + column, real)]
    }
}

fn gradient_row(shape: &[usize], is_periodic: bool, row: usize) -> [(usize, f64); 2] {
    let size: usize = shape.iter().product();
    let (axis, index) = (row / size, row % size);
    let length = shape[axis];
    let stride: usize = shape[axis + 1..].iter().product();
    if index / stride % length + 1 < length {
        [(index, -1.0), (index + stride, 1.0)]
    } else if is_periodic && length > 1 {
        [(index - (length - 1) * stride, 1.0), (index, -1.0)]
    } else {
        [(index, 0.0); 2]
    }
}

#[cfg(test)]
mod tests {
    use super::super::{Complex, Padding};
    use super::*;
    use ndarray::{Array2, array};

    #[test]
    fn the_entries_are_those_that_the_map_applies() -> Result<()> {
        let gradient = Linear::<f64>::gradient(&[2, 3])?;
        let blur =
            Linear::convolution(&[2, 3], &array![[1.0, 2.0], [0.0, -1.0]], Padding::Reflect)?;
        let factors = Linear::diagonal(&[1.0, 0.0, 2.0, 3.0, -1.0, 5.0])?;
        let map = Linear::stack(&[
            gradient.transpose().compose(&Linear::periodic_gradient(&[2, 3])?)?,
            blur.plus(&factors.scale(-2.0)?)?,
            Linear::dense(&array![[1.0, 0.0], [2.0, 3.0]])?
                .compose(&Linear::of_indices(6, vec![4, 1]))?,
        ])?;

        let mut found = Array2::zeros((map.rows(), 6));
        map.entries(1000)?
            .unwrap()
            .cells()
            .for_each(|(row, column, entry)| found[[row, column]] = entry);
        assert!((found - map.to_dense()?).iter().all(|miss| miss.abs() < 1e-14));
        assert!(map.entries(20)?.is_none());
        Ok(())
    }

    #[test]
    fn a_few_rows_of_a_large_map_need_only_their_own_entries() -> Result<()> {
        const SIZE: usize = 1000;
        let factors: Vec<_> = (0..SIZE).map(|index| Complex::new(index as f64, 1.0)).collect();
        let differences = Linear::<f64>::gradient(&[SIZE])?.repeated(2)?;
        let whole = Linear::stack(&[
            differences.compose(&Linear::complex_diagonal(&factors, SIZE)?)?,
            differences.plus(&Linear::identity(2 * SIZE).scale(3.0)?)?,
        ])?;
        let map = Linear::select(4 * SIZE, &[3500, 7, 1007, 7])?.compose(&whole)?;

        let mut found = Array2::zeros((4, 2 * SIZE));
        for (row, column, entry) in map.entries(20)?.unwrap().cells() {
            found[[row, column]] = entry;
        }
        assert_eq!(found, map.to_dense()?);
        Ok(())
    }
}
