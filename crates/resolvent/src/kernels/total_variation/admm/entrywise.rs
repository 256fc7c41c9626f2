//! The sweep over a row of a split whose prox acts on each value alone: the loss, or the bounds.

use super::Measurement;
use crate::numeric::Real;
use crate::numeric::fourier::LANES;
use crate::numeric::pack::Pack;
use crate::numeric::vector::widest;

/// `y + 2 m` is three times `y` near a fit, where the Poisson loss is `(m − y)² / 2y`.
const POISSON_FACTOR: f64 = 1.5;

pub(super) trait Term<T>: Copy {
    /// What the prox takes off the state, at `at` in the row.
    fn shrinkage<const N: usize>(self, state: Pack<T, N>, at: usize) -> Pack<T, N>;

    /// The term's value, and by how much it exceeds its tangent at the prox's answer.
    fn estimate<const N: usize>(self, seen: Seen<T, N>, at: usize) -> [Pack<T, N>; 2];
}

/// The values before a step.
#[derive(Clone, Copy)]
pub(super) struct Seen<T, const N: usize> {
    image: Pack<T, N>,
    state: Pack<T, N>,
    multiplier: Pack<T, N>,
}

/// With the penalty.
#[derive(Clone, Copy)]
pub(super) struct Squared<T>(pub T);

#[derive(Clone, Copy)]
pub(super) struct Absolute<T>(pub T);

#[derive(Clone, Copy)]
pub(super) struct Poisson<'a, T> {
    pub penalty: T,
    pub data: &'a [T],
}

#[derive(Clone, Copy)]
pub(super) struct Bounds<T> {
    pub penalty: T,
    pub weight: T,
    pub low: T,
    pub high: T,
}

impl<T: Real> Term<T> for Squared<T> {
    #[inline(always)]
    fn shrinkage<const N: usize>(self, state: Pack<T, N>, _: usize) -> Pack<T, N> {
        state * Pack::splat((T::one() + self.0).recip())
    }

    #[inline(always)]
    fn estimate<const N: usize>(self, seen: Seen<T, N>, _: usize) -> [Pack<T, N>; 2] {
        let half = Pack::splat(T::of(0.5));
        let step = seen.image - seen.state + seen.multiplier;
        [half * seen.image * seen.image, half * step * step]
    }
}

impl<T: Real> Term<T> for Absolute<T> {
    #[inline(always)]
    fn shrinkage<const N: usize>(self, state: Pack<T, N>, _: usize) -> Pack<T, N> {
        Pack::splat(self.0.recip()).min(Pack::splat(-self.0.recip()).max(state))
    }

    #[inline(always)]
    fn estimate<const N: usize>(self, seen: Seen<T, N>, _: usize) -> [Pack<T, N>; 2] {
        [seen.image.abs(), seen.image.abs() - Pack::splat(self.0) * seen.multiplier * seen.image]
    }
}

impl<T: Real> Term<T> for Poisson<'_, T> {
    /// The root of the prox's quadratic, in the form that subtracts no near equals.
    #[inline(always)]
    fn shrinkage<const N: usize>(self, state: Pack<T, N>, at: usize) -> Pack<T, N> {
        let y = Pack::load(self.data, at);
        let penalty = Pack::splat(self.penalty);
        let two = Pack::splat(T::of(2.0));
        let excess = penalty * (state + y) - Pack::splat(T::one());
        let root = (excess * excess + two * two * penalty * y).sqrt();
        two * state / (two + (excess + root)).max(two)
    }

    /// Rational stand-ins for the logarithms are fast, and finite outside the domain too.
    #[inline(always)]
    fn estimate<const N: usize>(self, seen: Seen<T, N>, at: usize) -> [Pack<T, N>; 2] {
        let Seen { image, state, multiplier } = seen;
        let y = Pack::load(self.data, at);
        let tiny = Pack::splat(T::min_positive_value());
        let two = Pack::splat(T::of(2.0));
        let step = image - state + multiplier;
        let slope = Pack::splat(T::one()) - Pack::splat(self.penalty) * multiplier;
        [
            Pack::splat(T::of(POISSON_FACTOR)) * image * image
                / (y + two * (image + y).abs() + tiny),
            slope.abs() * step * step / (two * (state - multiplier + y).abs() + step.abs() + tiny),
        ]
    }
}

impl<T: Real> Term<T> for Bounds<T> {
    #[inline(always)]
    fn shrinkage<const N: usize>(self, state: Pack<T, N>, _: usize) -> Pack<T, N> {
        state - Pack::splat(self.high).min(Pack::splat(self.low).max(state))
    }

    /// Clipping a point into the bounds moves it by about its distance from the prox's answer.
    #[inline(always)]
    fn estimate<const N: usize>(self, seen: Seen<T, N>, _: usize) -> [Pack<T, N>; 2] {
        let slope = Pack::splat(self.penalty) * seen.multiplier.abs() + Pack::splat(self.weight);
        let step = seen.image - seen.state + seen.multiplier;
        [Pack::splat(T::zero()), (slope * step.abs()).unless_zero(seen.multiplier)]
    }
}

/// One row of a split.
pub(super) struct Row<'a, T> {
    pub state: &'a mut [T],
    /// `A x` before, and the targets after.
    pub image: &'a mut [T],
    /// The least and the greatest multiplier: infinite, or zero where the term is flat on that side.
    pub limits: [&'a [T]; 2],
}

#[derive(Clone, Copy)]
pub(super) struct Stepping {
    pub relaxation: f64,
    /// The penalty, and the one to change to.
    pub penalties: (f64, f64),
    pub measure: bool,
}

impl Stepping {
    /// Moves the state, and turns the image into the targets.
    pub fn sweep<T: Real>(self, term: impl Term<T>, row: Row<'_, T>) -> Measurement {
        let [squares, objective, slack, drift] = if self.measure {
            widest!(self.run::<T, true>(term, row))
        } else {
            widest!(self.run::<T, false>(term, row))
        };
        let penalty = self.penalties.0;
        Measurement {
            squared_residual: penalty * squares,
            objective,
            slack,
            drift: penalty * drift,
            ..Measurement::default()
        }
    }

    #[inline(always)]
    fn run<T: Real, const MEASURE: bool>(self, term: impl Term<T>, row: Row<'_, T>) -> [f64; 4] {
        let width = row.state.len();
        let limits = [&row.limits[0][..width], &row.limits[1][..width]];
        let mut row = Row { state: row.state, image: &mut row.image[..width], limits };
        let constants = [self.relaxation, self.penalties.0 / self.penalties.1].map(T::of);

        let mut wide = [Pack::splat(T::zero()); 4];
        let mut narrow = [Pack::splat(T::zero()); 4];
        for block in 0..width / LANES {
            row.advance::<LANES, MEASURE>(term, block * LANES, constants, &mut wide);
        }
        // Passing through memory keeps the sums above in vector registers.
        let wide = std::hint::black_box(wide);
        for at in width - width % LANES..width {
            row.advance::<1, MEASURE>(term, at, constants, &mut narrow);
        }

        let mut totals = [0.0; 4];
        for index in 0..if MEASURE { totals.len() } else { 1 } {
            totals[index] = wide[index].fold(T::add) + narrow[index].fold(T::add);
        }
        totals
    }
}

impl<T: Real> Row<'_, T> {
    #[inline(always)]
    fn limited<const N: usize>(&self, values: Pack<T, N>, at: usize) -> Pack<T, N> {
        Pack::load(self.limits[1], at).min(Pack::load(self.limits[0], at).max(values))
    }

    #[inline(always)]
    fn advance<const N: usize, const MEASURE: bool>(
        &mut self,
        term: impl Term<T>,
        at: usize,
        [relaxation, rescaling]: [T; 2],
        sums: &mut [Pack<T, N>; 4],
    ) {
        let state = Pack::load(self.state, at);
        let image = Pack::load(self.image, at);
        let old = self.limited(term.shrinkage(state, at), at);
        let step = image - (state - old);
        let moved = Pack::splat(relaxation) * step;
        let new = self.limited(term.shrinkage(state + moved, at), at);
        sums[0] = sums[0] + step * step;

        if MEASURE {
            // A misfit is free just where a multiplier of its sign is ruled out.
            let seen = Seen {
                image: self.limited(image, at),
                state: self.limited(state, at),
                multiplier: old,
            };
            let [objective, slack] = term.estimate(seen, at);
            let drift = moved - (new - old);
            sums[1] = sums[1] + objective;
            sums[2] = sums[2] + slack;
            sums[3] = sums[3] + drift * drift;
        }

        let point = state + moved - new;
        let rescaled = Pack::splat(rescaling) * new;
        (point + rescaled).store(self.state, at);
        (point - rescaled).store(self.image, at);
    }
}
