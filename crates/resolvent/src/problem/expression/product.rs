//! Maps of arrays, and NumPy's `matmul`.

use super::shape::{broadcast, fits, padded, row_major};
use super::text::tuple;
use super::{Expression, planes};
use crate::error::{Error, Result};
use crate::linear::Linear;
use crate::numeric::Real;
use crate::numeric::sparse::Compressed;

/// A map with the shapes of its arrays.
pub struct ArrayMap<T> {
    /// If it is complex, it acts on planes.
    pub linear: Linear<T>,
    /// That of its argument.
    pub input_shape: Vec<usize>,
    /// That of its result.
    pub output_shape: Vec<usize>,
    /// Whether its entries are.
    pub is_complex: bool,
    /// How it prints.
    pub symbol: String,
}

/// Where a matrix stands in a product with an expression.
#[derive(Clone, Copy, PartialEq)]
pub enum Side {
    /// It multiplies each column.
    Left,
    /// It multiplies each row.
    Right,
}

impl<T: Real> Expression<T> {
    #[doc(hidden)]
    pub fn mapped(&self, map: &ArrayMap<T>) -> Result<Self> {
        Self::written(&self.product_text(&map.symbol, Side::Left), || {
            if !fits(&map.input_shape, &self.shape) {
                return Err(Error::Shape(format!(
                    "the map takes the shape {}, but {} has the shape {}",
                    tuple(&map.input_shape),
                    self.text,
                    tuple(&self.shape)
                )));
            }
            self.each_through(&map.linear, map.is_complex, &map.output_shape)
        })
    }

    /// The product with one matrix, whose transpose is given if it stands on the right. A vector is a matrix with one
    /// row, and no axis in its output shape.
    ///
    /// Where NumPy refuses the shapes, the matrix may take all entries as one vector, or else the last axis.
    #[doc(hidden)]
    pub fn times_matrix(&self, matrix: &ArrayMap<T>, side: Side) -> Result<Self> {
        Self::written(&self.product_text(&matrix.symbol, side), || {
            let length = matrix.linear.columns() / planes(matrix.is_complex);
            let last = self.shape.len().saturating_sub(1);
            let axis = if side == Side::Left { last.saturating_sub(1) } else { last };
            if self.shape.get(axis) == Some(&length) {
                self.contracted(matrix, axis)
            } else if self.size() == length {
                self.each_through(&matrix.linear, matrix.is_complex, &matrix.output_shape)
            } else if self.shape.last() == Some(&length) {
                self.contracted(matrix, last)
            } else {
                Err(self.product_mismatch(length))
            }
        })
    }

    /// With the matrix applied to each line along an axis.
    fn contracted(&self, matrix: &ArrayMap<T>, axis: usize) -> Result<Self> {
        let mut order: Vec<_> = (0..self.shape.len()).collect();
        order[axis..].rotate_left(1);
        let lines = self.permuted(&order)?;

        let shape = [&lines.shape[..order.len() - 1], &matrix.output_shape].concat();
        let product = lines.each_through(&matrix.linear, matrix.is_complex, &shape)?;
        if matrix.output_shape.is_empty() {
            Ok(product)
        } else {
            product.permuted(&inverse(&order))
        }
    }

    /// The product with an [array](Self::array) of three axes or more, whose last two hold matrices.
    #[doc(hidden)]
    pub fn times_matrices(&self, matrices: &Self, side: Side) -> Result<Self> {
        Self::written(&self.product_text(&matrices.text, side), || {
            matrices.require_array()?;
            let axes = self.shape.len().max(matrices.shape.len());
            if matrices.shape.len() < 3 {
                return Err(Error::Shape("an array of matrices needs three axes".into()));
            }

            // Each matrix is to multiply a vector from the left.
            let mut order: Vec<_> = (0..axes).collect();
            let mut matrices = matrices.clone().with_shape(&padded(&matrices.shape, axes));
            let mut vectors = self.clone().with_shape(&padded(&self.shape, axes));
            order.swap(axes - 2, axes - 1);
            let has_columns = side == Side::Left && self.shape.len() > 1;
            if side == Side::Right {
                matrices = matrices.permuted(&order)?;
            } else if has_columns {
                vectors = vectors.permuted(&order)?;
            }
            if vectors.shape[axes - 1] != matrices.shape[axes - 1] {
                return Err(self.product_mismatch(matrices.shape[axes - 1]));
            }

            let mut product = vectors.rows_through(&matrices)?;
            if self.shape.len() < 2 {
                product.shape.remove(axes - 2);
            }
            if has_columns { product.permuted(&order) } else { Ok(product) }
        })
    }

    /// Applies each of the matrices to the rows of its own matrix. Both have as many axes.
    fn rows_through(&self, matrices: &Self) -> Result<Self> {
        let batch = self.shape.len() - 2;
        let (own, theirs) = (&self.shape[..batch], &matrices.shape[..batch]);
        if broadcast(own, theirs).is_none() {
            let shapes = format!("{} and {}", tuple(own), tuple(theirs));
            return Err(Error::Shape(format!("the leading axes {shapes} differ")));
        }

        // The axes along which the matrices differ go last, so that one block diagonal map repeats over the others.
        let (varying, fixed): (Vec<_>, Vec<_>) = (0..batch).partition(|&axis| theirs[axis] != 1);
        let order = [&fixed[..], &[batch], &varying, &[batch + 1]].concat();
        let lines = self.permuted(&order)?;
        let (repeats, inputs) = lines.shape.split_at(fixed.len() + 1);

        let mut outputs: Vec<_> = varying.iter().map(|&axis| theirs[axis]).collect();
        outputs.push(matrices.shape[batch]);
        let blocks = matrices.block_diagonal(inputs, &outputs)?;
        let product =
            lines.each_through(&blocks, matrices.is_complex, &[repeats, &outputs].concat())?;
        product.permuted(&inverse(&order))
    }

    /// These matrices as one map between arrays of vectors. An input axis of length one serves all along it.
    fn block_diagonal(&self, inputs: &[usize], outputs: &[usize]) -> Result<Linear<T>> {
        crate::memory::require_values(planes(self.is_complex) * self.len())?;
        let width = inputs[inputs.len() - 1];
        let columns: usize = inputs.iter().product();
        let axes = row_major(inputs);
        let starts: Vec<usize> = ndarray::indices(outputs)
            .into_iter()
            .map(|index| {
                let leading = axes[..axes.len() - 1].iter().enumerate();
                leading
                    .map(|(axis, own)| index[axis] % own.length * own.stride.unsigned_abs())
                    .sum()
            })
            .collect();

        let values = self.constant_or_zeros();
        let (real, imaginary) = values.split_at(self.size());
        let line = |plane: &[T], row: usize, first: usize, sign: f64| {
            let entries = plane[row * width..][..width].iter().map(|&entry| T::of(sign) * entry);
            (first + starts[row]..).zip(entries).collect::<Vec<_>>()
        };
        let mut matrix = Compressed::empty(planes(self.is_complex) * columns);
        let rows = 0..starts.len();
        if self.is_complex {
            for row in rows.clone() {
                matrix.push_line(
                    [line(real, row, 0, 1.0), line(imaginary, row, columns, -1.0)].concat(),
                );
            }
            for row in rows {
                matrix.push_line(
                    [line(imaginary, row, 0, 1.0), line(real, row, columns, 1.0)].concat(),
                );
            }
        } else {
            rows.for_each(|row| matrix.push_line(line(real, row, 0, 1.0)));
        }
        Ok(Linear::from_rows(matrix))
    }

    /// Applies a map to each of the consecutive vectors that it holds. The result has the `shape`.
    fn each_through(&self, map: &Linear<T>, is_complex: bool, shape: &[usize]) -> Result<Self> {
        let count = self.size() * planes(is_complex) / map.columns().max(1);
        if is_complex {
            self.to_complex()?.image(shape, true, || map.repeated_complex(count))
        } else {
            self.image(shape, self.is_complex, || map.repeated(count * planes(self.is_complex)))
        }
    }

    fn product_text(&self, symbol: &str, side: Side) -> String {
        match side {
            Side::Left => format!("{symbol} {}", self.grouped()),
            Side::Right => format!("{} {symbol}", self.grouped()),
        }
    }

    fn product_mismatch(&self, length: usize) -> Error {
        Error::Shape(format!(
            "the matrix takes {length} values, but {} has the shape {}",
            self.text,
            tuple(&self.shape)
        ))
    }
}

fn inverse(order: &[usize]) -> Vec<usize> {
    let mut inverse = vec![0; order.len()];
    order.iter().enumerate().for_each(|(place, &axis)| inverse[axis] = place);
    inverse
}
