//! Many transforms side by side, one in each lane of a vector.
//!
//! An image has hundreds of lines of one length. Taken together they need no shuffles within a transform, and a
//! filter needs no sorted frequencies. `rustfft` takes one line at a time, and has no kernels for AVX-512.

mod butterflies;
mod plan;
mod rows;

pub use plan::Plan;

use crate::vector::Vector;
use std::ops::Range;

/// The transforms in a block.
pub const LANES: usize = 16;
/// So many blocks stay in the first cache.
pub const CACHED_BLOCKS: usize = 128;

/// The real parts, and then the imaginary ones.
pub type Block<T> = [[T; LANES]; 2];

/// Up to twice [`LANES`] rows of at least that many values.
#[derive(Clone, Copy)]
pub struct Rows {
    /// How many there are.
    pub count: usize,
    /// From the start of one to that of the next.
    pub stride: usize,
}

/// A step of a transform.
pub enum Work<'a, 'b, T> {
    /// These passes, on whole runs of the first.
    Forward(Range<usize>, &'a mut [Block<T>]),
    /// Undoes them, but for a factor.
    Inverse(Range<usize>, &'a mut [Block<T>]),
    /// Copies rows into the lanes of a line.
    Load(&'a [T], Rows, &'a mut [Block<T>]),
    /// Copies them back.
    Store(&'a [Block<T>], Rows, &'a mut [T]),
    /// From a transformed line to the rows' spectra, with a block for each row in each tile.
    Separate(&'a [Block<T>], &'a mut [&'b mut [Block<T>]]),
    /// The other way.
    Join(&'a [&'b mut [Block<T>]], &'a mut [Block<T>]),
}

#[inline(always)]
pub(crate) fn perform<V: Vector>(
    token: V::Token,
    plan: &Plan<V::Scalar>,
    work: Work<'_, '_, V::Scalar>,
) {
    match work {
        Work::Forward(passes, blocks) => {
            for pass in &plan.passes[passes] {
                butterflies::run::<V, false>(token, pass, blocks);
            }
        }
        Work::Inverse(passes, blocks) => {
            for pass in plan.passes[passes].iter().rev() {
                butterflies::run::<V, true>(token, pass, blocks);
            }
        }
        Work::Load(values, rows, line) => rows::load::<V>(token, values, rows, line),
        Work::Store(line, rows, values) => rows::store::<V>(token, line, rows, values),
        Work::Separate(line, tiles) => rows::separate::<V>(token, line, &plan.places[0], tiles),
        Work::Join(tiles, line) => rows::join::<V>(token, tiles, &plan.places[0], line),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::vector::Portable;
    use crate::{Transforms, vector};
    use rustfft::num_complex::Complex;

    /// Takes 19 rows through every step and back, beside `rustfft`.
    fn check<T: Transforms + Into<f64>>(tolerance: f64, run: impl Fn(&Plan<T>, Work<'_, '_, T>)) {
        for width in [16, 30, 56, 105, 128, 143, 262] {
            let plan = Plan::new(&[width], false);
            let rows = Rows { count: 19, stride: width };
            let values: Vec<_> =
                (0..19 * width).map(|at| T::from_f64((at as f64).powi(2).sin()).unwrap()).collect();
            let mut line = vec![[[T::zero(); LANES]; 2]; width];
            let mut spectra = vec![line[0]; 19 * (width / 2 + 1).div_ceil(LANES)];
            let mut tiles: Vec<_> = spectra.chunks_mut(19).collect();
            run(&plan, Work::Load(&values, rows, &mut line));
            run(&plan, Work::Forward(0..plan.depth(), &mut line));
            run(&plan, Work::Separate(&line, &mut tiles));
            for (index, row) in values.chunks(width).enumerate() {
                let mut wanted: Vec<_> =
                    row.iter().map(|&value| Complex::new(value.into(), 0.0)).collect();
                f64::plans(width, true).forward.process(&mut wanted);
                for (k, wanted) in wanted.iter().enumerate().take(width / 2 + 1) {
                    let [re, im] = tiles[k / LANES][index].map(|part| part[k % LANES].into());
                    assert!((Complex::new(re, im) - wanted).norm() < tolerance, "{width}: {k}");
                }
            }

            let mut back = vec![T::zero(); values.len()];
            run(&plan, Work::Join(&tiles, &mut line));
            run(&plan, Work::Inverse(0..plan.depth(), &mut line));
            run(&plan, Work::Store(&line, rows, &mut back));
            assert!(
                back.into_iter()
                    .zip(values)
                    .all(|(back, value)| (back.into() / width as f64 - value.into()).abs()
                        < tolerance)
            );
        }
    }

    #[test]
    fn every_instruction_set_agrees_with_rustfft() {
        check(1e-4, f32::perform);
        check(1e-12, f64::perform);
        check(1e-12, |plan, work| perform::<Portable<f64>>((), plan, work));
        #[cfg(target_arch = "x86_64")]
        if let Some(token) = pulp::x86::V3::try_new() {
            check(1e-4, |plan, work| perform::<vector::x86::Single256>(token, plan, work));
            check(1e-12, |plan, work| perform::<vector::x86::Double256>(token, plan, work));
        }
    }
}
