//! The entries of a map, as a sparse matrix.

use super::{Form, Linear};
use crate::error::Result;
use crate::numeric::Real;
use crate::numeric::sparse::Compressed;
use ndarray::ArrayView2;

/// A map that can only be applied shows its entries if it has at most so many, zeros included.
const MOST_PROBED: usize = 250_000;
/// In a probed transform, an entry below this many units of rounding of the largest is zero.
const TRANSFORM_ROUNDING: f64 = 64.0;

impl<T: Real> Linear<T> {
    /// By rows, with rising indices. `None` if they cannot be had, or would be more than `most`.
    pub(crate) fn entries(&self, most: usize) -> Result<Option<Compressed<f64>>> {
        let shape = (self.rows(), self.columns());
        let mut parts = Vec::new();
        for part in self.parts() {
            let Some(entries) = part.entries(most)? else { return self.probed(most) };
            parts.push(entries);
        }

        let entries = match self.form() {
            Form::Identity => {
                Compressed::from_entries(shape, (0..shape.0).map(|index| (index, index, 1.0)))
            }
            Form::Diagonal(factors) => {
                let cells =
                    factors.iter().enumerate().map(|(index, factor)| (index, index, factor.wide()));
                Compressed::from_entries(shape, cells.filter(|cell| cell.2 != 0.0))
            }
            Form::Selection(indices) => Compressed::from_entries(
                shape,
                indices.iter().enumerate().map(|(row, &index)| (row, index, 1.0)),
            ),
            Form::Dense(matrix) if matrix.len() <= most => of_dense(matrix, 0.0),
            Form::Sparse(matrix) if matrix.values.len() <= most => {
                matrix.cast().merged().without_zeros()
            }
            Form::Gradient { shape, is_periodic } if 2 * self.rows() <= most => {
                of_gradient(shape, is_periodic)
            }
            Form::Transposed(_) => parts[0].transposed(),
            Form::Scaled(_, factor) => parts.remove(0).scaled(|_| factor, |_| 1.0).without_zeros(),
            Form::Composed(_) => return Ok(parts[0].times(&parts[1], most)),
            Form::Sum(_) => {
                Compressed::from_entries(shape, parts[0].cells().chain(parts[1].cells()))
                    .merged()
                    .without_zeros()
            }
            Form::Stacked(_) => Compressed::stacked(shape.1, parts),
            Form::SideBySide { starts, .. } => {
                let cells = parts.iter().zip(starts).flat_map(|(part, &start)| {
                    part.cells().map(move |(row, column, entry)| (row, start + column, entry))
                });
                Compressed::from_entries(shape, cells)
            }
            Form::Repeated(map, count) => {
                let cells = (0..count).flat_map(|copy| {
                    parts[0].cells().map(move |(row, column, entry)| {
                        (copy * map.rows() + row, copy * map.columns() + column, entry)
                    })
                });
                Compressed::from_entries(shape, cells)
            }
            Form::Stencil(stencil) if self.cost() <= most => stencil.entries(),
            _ => return self.probed(most),
        };
        Ok((entries.values.len() <= most).then_some(entries))
    }

    fn probed(&self, most: usize) -> Result<Option<Compressed<f64>>> {
        if self.rows().saturating_mul(self.columns()) > most.min(MOST_PROBED) {
            return Ok(None);
        }
        let matrix = self.to_dense()?;
        crate::error::require_finite("linear map", &matrix.view())?;
        let largest = matrix.fold(0.0, |most, entry| entry.abs().max(most));
        let is_transform =
            matches!(self.form(), Form::Convolution { .. } | Form::OnGrid { .. } | Form::Other);
        let floor =
            if is_transform { TRANSFORM_ROUNDING * T::PRECISION.epsilon() * largest } else { 0.0 };
        Ok(Some(of_dense(matrix.view(), floor)))
    }
}

fn of_dense<T: Real>(matrix: ArrayView2<'_, T>, floor: f64) -> Compressed<f64> {
    let mut entries = Compressed::empty(matrix.ncols());
    for row in matrix.rows() {
        entries.push_line(
            row.iter()
                .map(|entry| entry.wide())
                .enumerate()
                .filter(|(_, entry)| entry.abs() > floor),
        );
    }
    entries
}

fn of_gradient(shape: &[usize], is_periodic: bool) -> Compressed<f64> {
    let size: usize = shape.iter().product();
    let mut entries = Compressed::empty(size);
    let mut stride = size;
    for &length in shape {
        stride /= length;
        for index in 0..size {
            if index / stride % length + 1 < length {
                entries.push_line([(index, -1.0), (index + stride, 1.0)]);
            } else if is_periodic && length > 1 {
                entries.push_line([(index - (length - 1) * stride, 1.0), (index, -1.0)]);
            } else {
                entries.push_line([]);
            }
        }
    }
    entries
}

#[cfg(test)]
mod tests {
    use super::super::Padding;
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
}
