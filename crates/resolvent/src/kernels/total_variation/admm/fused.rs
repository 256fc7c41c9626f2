//! The sweep over a strip's differences, with each value kept in registers from first to last.

use crate::kernels::total_variation::admm::Measurement;
use crate::kernels::total_variation::variation::Shrinkage;
use crate::numeric::Real;
use crate::numeric::fourier::LANES;
use crate::numeric::pack::Pack;
use crate::numeric::vector::{larger, widest};

/// The squared step, and with a measurement the variation, `⟨A x, u⟩`, the drift and the violation.
type Sums<T, const N: usize> = [Pack<T, N>; 5];

#[derive(Clone, Copy)]
pub(crate) struct Fused<T> {
    pub weight: f64,
    pub shrinkage: Shrinkage<T>,
    pub relaxation: f64,
    /// The penalty, and the one to change to.
    pub penalties: (f64, f64),
    pub measure: bool,
}

/// `R` rows whose differences share a norm.
struct Rows<'a, T, const R: usize> {
    state: [&'a mut [T]; R],
    /// `A x` before, and the targets after.
    image: [&'a mut [T]; R],
    /// One where a difference counts, and else zero.
    counts: [&'a [T]; R],
}

impl<T: Real> Fused<T> {
    /// Moves `state`, and turns `image` into the targets. Both hold `R` rows.
    pub fn sweep<'a, const R: usize>(
        self,
        state: &mut [T],
        image: &mut [T],
        counts: impl Fn(usize) -> &'a [T],
    ) -> Measurement {
        let width = state.len() / R;
        let mut state = state.chunks_exact_mut(width);
        let mut image = image.chunks_exact_mut(width);
        let rows = Rows::<T, R> {
            state: std::array::from_fn(|_| state.next().expect("R rows")),
            image: std::array::from_fn(|_| image.next().expect("R rows")),
            counts: std::array::from_fn(counts),
        };
        let [squares, variation, product, drift, violation] = if self.measure {
            widest!(self.run::<R, true>(rows, width))
        } else {
            widest!(self.run::<R, false>(rows, width))
        };
        let penalty = self.penalties.0;
        let objective = self.weight * variation;
        Measurement {
            squared_residual: penalty * squares,
            objective,
            slack: objective - penalty * product,
            drift: penalty * drift,
            violation: penalty * violation,
            ..Measurement::default()
        }
    }

    #[inline(always)]
    fn run<const R: usize, const MEASURE: bool>(
        self,
        mut rows: Rows<'_, T, R>,
        width: usize,
    ) -> [f64; 5] {
        for row in 0..R {
            rows.state[row] = &mut std::mem::take(&mut rows.state[row])[..width];
            rows.image[row] = &mut std::mem::take(&mut rows.image[row])[..width];
            rows.counts[row] = &rows.counts[row][..width];
        }
        let constants = [self.relaxation, self.penalties.0 / self.penalties.1].map(T::of);
        let mut wide = [Pack::splat(T::zero()); 5];
        let mut narrow = [Pack::splat(T::zero()); 5];
        for block in 0..width / LANES {
            rows.advance::<LANES, MEASURE>(block * LANES, self.shrinkage, constants, &mut wide);
        }
        // Passing through memory keeps the sums above in vector registers.
        let wide = std::hint::black_box(wide);
        for at in width - width % LANES..width {
            rows.advance::<1, MEASURE>(at, self.shrinkage, constants, &mut narrow);
        }

        let mut totals = [0.0; 5];
        for index in 0..if MEASURE { 4 } else { 1 } {
            totals[index] = wide[index].fold(T::add) + narrow[index].fold(T::add);
        }
        if MEASURE {
            totals[4] = wide[4].fold(larger).max(narrow[4].fold(larger));
        }
        totals
    }
}

impl<T: Real, const R: usize> Rows<'_, T, R> {
    #[inline(always)]
    fn advance<const N: usize, const MEASURE: bool>(
        &mut self,
        at: usize,
        shrinkage: Shrinkage<T>,
        [relaxation, rescaling]: [T; 2],
        sums: &mut Sums<T, N>,
    ) {
        let relaxation = Pack::splat(relaxation);
        let rescaling = Pack::splat(rescaling);
        let [mut state, mut image, mut counts, mut step] = [[Pack::<T, N>::splat(T::zero()); R]; 4];
        for row in 0..R {
            state[row] = Pack::load(self.state[row], at);
            image[row] = Pack::load(self.image[row], at);
            counts[row] = Pack::load(self.counts[row], at);
        }

        let old = project(masked(state, counts), shrinkage);
        for row in 0..R {
            step[row] = image[row] - (state[row] - old[row]);
            state[row] = state[row] + relaxation * step[row];
            sums[0] = sums[0] + step[row] * step[row];
        }
        let new = project(masked(state, counts), shrinkage);

        if MEASURE {
            let counted = masked(image, counts);
            sums[1] =
                sums[1] + if R == 1 { counted[0].abs() } else { squared_norm(counted).sqrt() };
            for row in 0..R {
                let drift = relaxation * step[row] - (new[row] - old[row]);
                sums[2] = sums[2] + image[row] * old[row];
                sums[3] = sums[3] + drift * drift;
                sums[4] = step[row].abs().max(sums[4]);
            }
        }

        for row in 0..R {
            let point = state[row] - new[row];
            let rescaled = rescaling * new[row];
            (point + rescaled).store(self.state[row], at);
            (point - rescaled).store(self.image[row], at);
        }
    }
}

#[inline(always)]
fn masked<T: Real, const N: usize, const R: usize>(
    mut values: [Pack<T, N>; R],
    factors: [Pack<T, N>; R],
) -> [Pack<T, N>; R] {
    for row in 0..R {
        values[row] = values[row] * factors[row];
    }
    values
}

#[inline(always)]
fn squared_norm<T: Real, const N: usize, const R: usize>(values: [Pack<T, N>; R]) -> Pack<T, N> {
    let mut total = values[0] * values[0];
    for &value in &values[1..] {
        total = total + value * value;
    }
    total
}

#[inline(always)]
fn project<T: Real, const N: usize, const R: usize>(
    values: [Pack<T, N>; R],
    shrinkage: Shrinkage<T>,
) -> [Pack<T, N>; R] {
    let radius = Pack::splat(shrinkage.radius);
    let outer = Pack::splat(shrinkage.outer);
    if R == 1 {
        let near = Pack::splat(shrinkage.inner) * values[0];
        return [outer * values[0] + radius.min(Pack::splat(-shrinkage.radius).max(near)); R];
    }
    let least = Pack::splat(shrinkage.linear_square());
    masked(values, [outer + radius / squared_norm(values).max(least).sqrt(); R])
}
