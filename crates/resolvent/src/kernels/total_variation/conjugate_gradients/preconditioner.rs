//! The preconditioners, and the samples that the bounds hold.

use super::gradient::{Regularizer, keep_admitted, write_blurred};
use super::{ConjugateGradients, working_bounds};
use crate::kernels::total_variation::system::{Coupling, Shares, System, has_border};
use crate::numeric::Real;
use crate::numeric::blur::Blur;
use crate::numeric::memory::Aligned;
use crate::numeric::sliding::{Gains, Linear, Ratio};
use crate::numeric::vector::{larger, quick_sum, update, widest, zeros};
use crate::structures::total_variation::{Adaptive, Coefficient, Lattice, Mixing, Prior, Problem};

/// The Laplacian's weight, over the one that would stand for the weights of a flat pilot.
const TYPICAL_SHARE: f64 = 0.25;
/// In the curvature of counts, a sample is at least this share of the smooth variation's knee.
const LEAST_COUNT: f64 = 0.05;

pub(super) enum Preconditioner<T> {
    /// For the adaptive regularizer under a blur: the blur's normal equations, with a Laplacian in its place.
    Fourier { system: Box<System<T>>, to_axes: Mixing<T>, to_channels: Mixing<T> },
    /// For it without a blur: the same sliding filter with the gains `1 / (1 + w)`.
    Sliding(Gains),
    /// For counts: the diagonal `Kᵀ1 / x` of Richardson and Lucy, plus that of the variation.
    Diagonal { coverage: Aligned<T>, least_count: T, of_variation: T },
}

/// Those of the preconditioned gradient, over the samples that are free.
pub(super) struct Products {
    pub with_gradient: f64,
    pub with_previous: f64,
}

const UNIT_SHARES: Shares = Shares { loss: 1.0, bounds: 0.0 };

impl<T: Real> Preconditioner<T> {
    pub fn new(problem: &Problem<'_>, blur: Option<&mut Blur<T>>) -> Self {
        match &problem.prior {
            Prior::Adaptive(adaptive) if blur.is_some() => Self::fourier(problem, adaptive),
            Prior::Adaptive(adaptive) => {
                Self::Sliding(adaptive.gains(|Coefficient { weight, .. }| {
                    let Ratio { numerator: above, denominator: below } = weight;
                    let sum = Linear::new(
                        above.of_square + below.of_square,
                        above.of_level + below.of_level,
                    );
                    Ratio { numerator: below, denominator: sum }
                }))
            }
            Prior::Smooth(smooth) => {
                let gains = &problem.colours.gains;
                let neighbours = 2.0 * problem.lattice.laplacian_weights().iter().sum::<f64>();
                let curvature =
                    problem.weight / smooth.knee * gains.dot(gains) / gains.len() as f64;
                Self::Diagonal {
                    coverage: coverage(problem, blur),
                    least_count: T::of(LEAST_COUNT * smooth.knee),
                    of_variation: T::of(neighbours * curvature),
                }
            }
            Prior::Variation => unreachable!("it has no gradient"),
        }
    }

    fn fourier(problem: &Problem<'_>, adaptive: &Adaptive) -> Self {
        let coefficients: Vec<_> = adaptive.coefficients().collect();
        let of_colour = |own: &[Coefficient]| {
            let of_flat = |Coefficient { weight, eigenvalue }: &Coefficient| {
                weight.numerator.of_level / weight.denominator.of_level / eigenvalue
            };
            let mean = own[1..].iter().map(of_flat).sum::<f64>() / (own.len() - 1) as f64;
            [TYPICAL_SHARE * mean; 3]
        };
        let count = coefficients.len() / problem.lattice.channels;
        let weights: Vec<_> = coefficients.chunks(count).map(of_colour).collect();
        let system = if has_border(problem) {
            System::with_border(problem, &weights, UNIT_SHARES)
        } else {
            System::new(problem, &weights, Coupling::Source)
        };
        let colours = &problem.colours;
        Self::Fourier {
            system: Box::new(system),
            to_axes: colours.to_axes(),
            to_channels: colours.to_channels(),
        }
    }

    pub fn release(&mut self) {
        if let Self::Fourier { system, .. } = self {
            system.release();
        }
    }

    /// Writes the inverse of a strip's diagonal. The squared loss has a curvature of about one.
    #[inline(always)]
    fn write_steps(&self, lattice: &Lattice, strip: usize, x: &[T], steps: &mut [T]) {
        let Self::Diagonal { coverage, least_count, of_variation } = self else {
            return steps.fill(T::one());
        };
        update(steps, [x, lattice.strip(coverage, strip)], |_, [x, coverage]| {
            let count = x + *least_count;
            count / (coverage + *of_variation * count)
        });
    }
}

/// `Kᵀ1`, over the samples that are measured.
fn coverage<T: Real>(problem: &Problem<'_>, mut blur: Option<&mut Blur<T>>) -> Aligned<T> {
    let lattice = &problem.lattice;
    let [mut measured, mut coverage] = [0; 2].map(|_| Aligned::zeros(lattice.field_len()));
    lattice.for_strips([&mut measured], &|strip, [ones]| {
        ones.fill(T::one());
        keep_admitted(problem, strip, ones);
    });
    if let Some(blur) = &mut blur {
        blur.prepare(&measured, true);
    }
    lattice.for_strips([&mut coverage], &|strip, [own]| {
        write_blurred(blur.as_deref(), &measured, true, strip, own);
        update::<T, T, 0>(own, [], |own, []| larger(own, T::zero()));
    });
    coverage
}

/// Replaces each value by `select` of it, of the gradient and of whether a bound holds the sample. It does if a
/// step against the gradient, of the size in `steps`, would reach it.
#[inline(always)]
fn by_bounds<T: Real>(
    problem: &Problem<'_>,
    [x, gradient, steps]: [&[T]; 3],
    values: &mut [T],
    select: impl Fn(T, T, T, bool) -> T,
) {
    let width = problem.lattice.width();
    for (channel, values) in values.chunks_mut(width).enumerate() {
        let [low, high] = working_bounds::<T>(problem, channel);
        let rows = [x, gradient, steps].map(|own| &own[channel * width..]);
        update(values, rows, |value, [x, gradient, step]| {
            let reached = x - step * gradient;
            select(value, gradient, step, (reached <= low) | (reached >= high))
        });
    }
}

impl<T: Real> ConjugateGradients<'_, T> {
    /// Sets `work` to the preconditioned gradient.
    pub(super) fn precondition(&mut self) -> Products {
        let Self { problem, x, gradient, previous, work, scratch, .. } = self;
        let lattice = &problem.lattice;
        let is_bounded = problem.bounds_matter();
        let ones = vec![T::one(); if is_bounded { lattice.strip_len() } else { 0 }];
        let state =
            |strip: usize| [lattice.strip(x, strip), lattice.strip(gradient, strip), &ones[..]];

        let read_free = |strip: usize, values: &mut [T]| {
            values.copy_from_slice(lattice.strip(gradient, strip));
            if is_bounded {
                let free = |own, _, _, is_held| if is_held { T::zero() } else { own };
                widest!(by_bounds(problem, state(strip), values, free));
            }
        };
        let complete = |strip: usize, values: &mut [T], steps: &[T]| {
            let [x, gradient, _] = state(strip);
            widest!({
                if is_bounded {
                    let free = |own, _, _, is_held| if is_held { T::zero() } else { own };
                    by_bounds(problem, [x, gradient, steps], values, free);
                }
                let product = |field| quick_sum([values, field], |[a, b]| a * b);
                let products = [product(gradient), product(lattice.strip(previous, strip))];
                if is_bounded {
                    let held =
                        |own, gradient, step, is_held| if is_held { step * gradient } else { own };
                    by_bounds(problem, [x, gradient, steps], values, held);
                }
                products
            })
        };

        let [with_gradient, with_previous] = match (&mut self.preconditioner, &self.regularizer) {
            (Preconditioner::Fourier { system, to_axes, to_channels }, _) => {
                let read = |strip, values: &mut [T]| {
                    read_free(strip, values);
                    to_axes.apply(values);
                };
                system.solve_for_source(UNIT_SHARES, work, &read, problem);
                system.finish([work, &mut []], &|strip, [values, _]| {
                    to_channels.apply(values);
                    complete(strip, values, &ones)
                })
            }
            (Preconditioner::Sliding(gains), Regularizer::Adaptive { filter, .. }) => {
                filter.apply(gains, &read_free, work, &|strip, filtered, values| {
                    values.copy_from_slice(filtered);
                    complete(strip, values, &ones)
                })
            }
            (diagonal, _) => lattice.sums_over_strips([work], &|strip, [values]| {
                scratch.with(values.len(), |steps| {
                    let [x, gradient, _] = state(strip);
                    widest!({
                        diagonal.write_steps(lattice, strip, x, steps);
                        update(values, [gradient, steps], |_, [gradient, step]| step * gradient);
                    });
                    complete(strip, values, steps)
                })
            }),
        };
        Products { with_gradient, with_previous }
    }

    /// A field, or nothing if no bound matters.
    pub(super) fn multipliers_of_bounds(&self) -> Vec<T> {
        let lattice = &self.problem.lattice;
        let mut multipliers = zeros(if self.problem.bounds_matter() { self.x.len() } else { 0 });
        lattice.for_strips([&mut multipliers], &|strip, [values]| {
            self.scratch.with(values.len(), |steps| {
                if !values.is_empty() {
                    let [x, gradient] =
                        [&self.x, &self.gradient].map(|own| lattice.strip(own, strip));
                    self.preconditioner.write_steps(lattice, strip, x, steps);
                    let held =
                        |_, gradient: T, _, is_held| if is_held { -gradient } else { T::zero() };
                    by_bounds(self.problem, [x, gradient, steps], values, held);
                }
            });
        });
        multipliers
    }
}
