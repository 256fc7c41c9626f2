//! The proxes of the losses, on rows of values.

use crate::numeric::Real;
use crate::numeric::vector::{clamp, larger, update};
use crate::structures::total_variation::Loss;

impl Loss {
    /// What the prox of `loss / penalty` takes off each misfit `m − y`.
    #[inline(always)]
    pub(super) fn shrinkage<T: Real>(
        self,
        misfits: &[T],
        data: &[T],
        penalty: f64,
        shrinkage: &mut [T],
    ) {
        match self {
            Self::L2 => {
                let share = T::of(1.0 / (1.0 + penalty));
                update(shrinkage, [misfits], |_, [misfit]| share * misfit);
            }
            Self::L1 => {
                let most = T::of(1.0 / penalty);
                update(shrinkage, [misfits], |_, [misfit]| clamp(misfit, -most, most));
            }
            Self::Poisson => {
                let penalty = T::of(penalty);
                let two = T::of(2.0);
                // The root of the prox's quadratic, in the form that subtracts no near equals.
                update(shrinkage, [misfits, data], |_, [misfit, y]| {
                    let excess = penalty * (misfit + y) - T::one();
                    let root = (excess * excess + two * two * penalty * y).sqrt();
                    two * misfit / larger(two + (excess + root), two)
                });
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::functions::Function;
    use crate::numeric::vector::distance;

    #[test]
    fn the_shrinkage_is_that_of_the_catalogues_prox() {
        let data = [0.0, 0.3, 2.0, 7.0];
        let predicted = [0.5, 0.1, 2.5, 1.0];
        let functions = [
            (Loss::L2, Function::squared_l2().translate(&data).unwrap()),
            (Loss::L1, Function::l1().translate(&data).unwrap()),
            (Loss::Poisson, Function::kullback_leibler(&data).unwrap()),
        ];
        for (loss, function) in functions {
            let misfits: [f64; 4] = std::array::from_fn(|i| predicted[i] - data[i]);
            let mut shrunk = [0.0; 4];
            loss.shrinkage(&misfits, &data, 2.5, &mut shrunk);
            update(&mut shrunk, [&predicted], |taken, [predicted]| predicted - taken);
            assert!(
                distance(&shrunk, &function.prox(&predicted, 0.4).unwrap()) < 1e-13,
                "{loss:?}"
            );
        }
    }
}
