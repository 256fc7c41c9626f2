//! A loss on a matrix's entries plus its nuclear norm, with the iterate kept in factors.

mod accelerated;
mod douglas_rachford;
mod observed;
mod streaming;

pub(crate) use crate::functions::singular::{Relief, Thresholder};
pub(crate) use accelerated::Accelerated;
pub(crate) use douglas_rachford::DouglasRachford;
pub(crate) use observed::{Observed, sample};
pub(crate) use streaming::Huber;

use crate::numeric::Real;
use crate::numeric::vector::larger;

/// The part of a residual `M − L` that is not sparse: minus the loss's gradient. NaN gives 0.
#[inline(always)]
pub(crate) fn clipped<T: Real>(residual: T, width: T) -> T {
    // A test for NaN would be a branch, which keeps the loops from vector instructions.
    let above = larger(residual, T::zero());
    let below = larger(-residual, T::zero());
    larger(-below, -width) - larger(-above, -width)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::{Driver, Relaxation, Team};
    use crate::functions::Function;
    use crate::linear::Linear;
    use crate::methods::{douglas_rachford, forward_backward};
    use crate::numeric::random;
    use crate::numeric::sparse::Compressed;
    use crate::numeric::vector::distance;
    use crate::structures::low_rank::{Factors, Matrix, Model};
    use ndarray::Array2;

    const SHAPE: (usize, usize) = (9, 6);
    const MODEL: Model =
        Model { width: 0.7, rank_weight: 1.5, is_non_negative: false, is_exact: false };

    fn data() -> Vec<f64> {
        random::gaussian(&mut random::seeded(1), SHAPE.0 * SHAPE.1)
    }

    fn nuclear() -> Function<f64> {
        Function::nuclear(SHAPE).unwrap().scale(MODEL.rank_weight).unwrap()
    }

    fn entries(factors: &Factors) -> Vec<f64> {
        factors.left.dot(&factors.right.t()).into_iter().collect()
    }

    #[test]
    fn the_accelerated_kernel_takes_the_plain_methods_iterates() {
        let data = data();
        let is_seen: Vec<_> = (0..data.len()).map(|index| index % 4 != 1).collect();
        let holed = Array2::from_shape_fn(SHAPE, |(row, column)| {
            let index = row * SHAPE.1 + column;
            if is_seen[index] { data[index] } else { f64::NAN }
        });
        let matrix = Matrix::new(holed.view(), Team::default()).unwrap();
        let cells = holed.indexed_iter().filter(|(_, value)| !value.is_nan());
        let cells = cells.map(|((row, column), &value)| (row, column, value));
        let observed = Compressed::from_entries(SHAPE, cells);

        let mask = Linear::mask(&is_seen).unwrap();
        let losses: [(Box<dyn accelerated::SmoothLoss>, _); 2] = [
            (Box::new(Huber::<f64>::new(&matrix, MODEL)), Function::huber(MODEL.width).unwrap()),
            (Box::new(Observed::new(&observed)), Function::squared_l2()),
        ];
        for (loss, function) in losses {
            let term = (function.translate(&data).unwrap(), Some(mask.clone()));
            let smooth = Function::new(crate::functions::SmoothSum::new(vec![term]).unwrap());
            let method = forward_backward(smooth, nuclear()).accelerated().step_size(1.0);
            let mut plain = method.start(&vec![0.0; data.len()]).unwrap();
            let mut tuned = Accelerated::new(loss, Factors::zero(SHAPE), 1.0, Team::default());

            for index in 0..12 {
                tuned.step(MODEL.rank_weight, false, 0.0).unwrap();
                Driver::new().max_iterations(1).run(&mut plain).unwrap();
                assert!(distance(&entries(tuned.point()), plain.x()) < 1e-9, "step {index}");
            }
        }
    }

    #[test]
    fn the_douglas_rachford_kernel_takes_the_plain_methods_iterates() {
        let data = data();
        let values = Array2::from_shape_vec(SHAPE, data.clone()).unwrap();
        let matrix = Matrix::new(values.view(), Team::default()).unwrap();
        let model = Model { is_exact: true, ..MODEL };
        let step = 0.8;
        let relaxation = 1.6;

        let loss = Function::l1().scale(model.width).unwrap().translate(&data).unwrap();
        let start: Vec<_> = data.iter().map(|&value| clipped(value, step * model.width)).collect();
        let mut plain = douglas_rachford(loss, nuclear()).step_size(step).start(&start).unwrap();
        let mut tuned = DouglasRachford::<f64>::new(&matrix, model, Factors::zero(SHAPE));
        for index in 0..12 {
            tuned.step(step, relaxation, 0.0).unwrap();
            let driver = Driver::new().max_iterations(1);
            driver.relaxation(Relaxation::constant(relaxation)).run(&mut plain).unwrap();
            assert!(distance(&entries(tuned.point()), plain.x()) < 1e-9, "step {index}");
        }
    }
}
