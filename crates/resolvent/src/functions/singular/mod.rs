//! The nuclear norm's prox without a whole factorization.

mod factors;
mod threshold;

pub(crate) use factors::Factors;
pub(crate) use threshold::{Relief, Thresholder};

use super::{Prox, Workspace};
use crate::engine::Team;
use crate::error::Result;
use crate::numeric::Real;
use crate::numeric::dense::product;
use crate::numeric::vector::copy;
use ndarray::{Array2, ArrayView2};

/// With fewer rows or columns, a whole factorization is as quick.
pub(super) const LEAST_TRUNCATED_SIDE: usize = 48;

struct Truncation {
    thresholder: Thresholder,
    /// The argument, and then the result.
    values: Vec<f64>,
}

/// Lowers the singular values by the step, on a subspace that the workspace keeps. Returns the error.
pub(super) fn shrink<T: Real>(
    shape: (usize, usize),
    point: &[T],
    request: Prox<'_, T>,
    result: &mut [T],
    workspace: &mut Workspace<T>,
) -> Result<f64> {
    let Truncation { thresholder, values } = workspace.state(|| {
        let thresholder =
            Thresholder::new(&Array2::zeros((shape.0.min(shape.1), 0)), Team::default());
        Ok(Truncation { thresholder, values: vec![0.0; point.len()] })
    })?;
    copy(values, point);

    let is_wide = shape.0 < shape.1;
    let matrix = ArrayView2::from_shape(shape, &values[..]).expect("the size is checked");
    let tall = if is_wide { matrix.reversed_axes() } else { matrix };
    let (factors, error) = thresholder.shrink_dense(tall, request.step, request.accuracy)?;

    let factors = if is_wide { factors.transposed() } else { factors };
    factors.write(values);
    copy(result, values);
    Ok(error)
}

impl Thresholder {
    /// As [`Self::shrink`], for a matrix in memory.
    pub fn shrink_dense(
        &mut self,
        matrix: ArrayView2<'_, f64>,
        level: f64,
        accuracy: f64,
    ) -> Result<(Factors, f64)> {
        self.shrink(level, accuracy, &mut |basis| {
            let image = product(matrix, basis.view());
            let normal_image = product(matrix.t(), image.view());
            (image, normal_image)
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::functions::Function;
    use crate::numeric::random;
    use crate::numeric::vector::{add, distance};

    #[test]
    fn the_truncated_prox_is_within_its_error_of_the_exact_one() -> Result<()> {
        let gaussian = |seed, shape: (usize, usize)| {
            Array2::from_shape_vec(
                shape,
                random::gaussian::<f64>(&mut random::seeded(seed), shape.0 * shape.1),
            )
            .unwrap()
        };
        for shape in [(90, 60), (60, 90)] {
            let mut point: Vec<_> =
                gaussian(1, (shape.0, 4)).dot(&gaussian(2, (4, shape.1))).into_iter().collect();
            add(&mut point, 0.3, gaussian(3, shape).as_slice().unwrap());
            let nuclear = Function::nuclear(shape)?;

            let mut result = vec![0.0; point.len()];
            let error = nuclear.prox_into(
                &point,
                Prox::new(8.0, 1e-3),
                &mut result,
                &mut Workspace::default(),
            )?;
            assert!(0.0 < error && error <= 1e-3);
            assert!(distance(&result, &nuclear.prox(&point, 8.0)?) <= error);
        }
        Ok(())
    }
}
