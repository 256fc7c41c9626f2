//! The gradients of the loss and of the regularizers.

use super::{ConjugateGradients, working_bounds};
use crate::kernels::total_variation::censoring::restrict_multipliers;
use crate::kernels::total_variation::differences::differences;
use crate::kernels::total_variation::variation::{Shrinkage, StripVariation};
use crate::numeric::Real;
use crate::numeric::blur::Blur;
use crate::numeric::memory::Aligned;
use crate::numeric::parallel::Scratch;
use crate::numeric::sliding::{Emit, Gains};
use crate::numeric::vector::{clamp, larger, quick_sum, update, vectorized, widest};
use crate::structures::total_variation::{Adaptive, Loss, Mixing, Prior, Problem};

pub(super) enum Regularizer<'a, T> {
    Smooth(Variation<'a, T>),
    Adaptive { filter: Filter<'a, T>, weights: Gains },
}

pub(super) struct Variation<'a, T> {
    problem: &'a Problem<'a>,
    gradient: Shrinkage<T>,
    to_weighted: Mixing<T>,
    from_weighted: Mixing<T>,
}

/// The sliding filter on the colour axes, with the pilot as its guide.
pub(super) struct Filter<'a, T> {
    adaptive: &'a Adaptive,
    to_axes: Mixing<T>,
    to_channels: Mixing<T>,
}

impl<'a, T: Real> Regularizer<'a, T> {
    pub fn new(problem: &'a Problem<'a>) -> Self {
        let colours = &problem.colours;
        match &problem.prior {
            Prior::Adaptive(adaptive) => Self::Adaptive {
                filter: Filter {
                    adaptive,
                    to_axes: colours.to_axes(),
                    to_channels: colours.to_channels(),
                },
                weights: adaptive.gains(|coefficient| coefficient.weight),
            },
            Prior::Smooth(smooth) => Self::Smooth(Variation {
                problem,
                gradient: Shrinkage {
                    radius: T::of(problem.weight),
                    inner: T::of(problem.weight / smooth.knee),
                    outer: T::of(problem.weight / smooth.reach),
                },
                to_weighted: Mixing::new(colours.weighted()),
                from_weighted: Mixing::new(colours.weighted().reversed_axes()),
            }),
            Prior::Variation => unreachable!("it has no gradient"),
        }
    }

    /// The pilot, or else the data.
    pub fn write_start(&self, problem: &Problem<'_>, x: &mut [T]) {
        let Self::Adaptive { filter, .. } = self else { return problem.write_field(x) };
        problem.lattice.for_strips([x], &|strip, [x]| {
            filter.read_pilot(strip, x);
            filter.to_channels.apply(x);
        });
    }
}

impl<T: Real> Variation<'_, T> {
    /// Writes a strip's differences on the weighted colour axes.
    #[inline(always)]
    pub fn write_differences(&self, field: &[T], strip: usize, edges: &mut [T]) {
        let lattice = &self.problem.lattice;
        differences(lattice, field, strip, edges);
        edges.chunks_mut(lattice.strip_len()).for_each(|own| self.to_weighted.apply(own));
    }

    /// Writes the gradient with respect to the differences. `norms` is a row of scratch.
    #[inline(always)]
    pub fn write_pulls(&self, strip: usize, edges: &[T], norms: &mut [T], pulls: &mut [T]) {
        let Problem { variation: kind, lattice, .. } = self.problem;
        StripVariation { kind: *kind, lattice, strip, norms }.project(edges, self.gradient, pulls);
    }

    /// Two strips of differences and a row.
    pub fn scratch_len(&self) -> usize {
        2 * self.problem.lattice.edges_len() + self.problem.lattice.width()
    }

    /// Returns the differences of a field's strip, and their pulls.
    #[inline(always)]
    fn pulls_of<'s>(&self, field: &[T], strip: usize, scratch: &'s mut [T]) -> [&'s mut [T]; 2] {
        let (edges, scratch) = scratch.split_at_mut(self.problem.lattice.edges_len());
        let (pulls, norms) = scratch.split_at_mut(edges.len());
        self.write_differences(field, strip, edges);
        self.write_pulls(strip, edges, norms, pulls);
        [edges, pulls]
    }
}

impl<T: Real> Filter<'_, T> {
    fn read_pilot(&self, strip: usize, values: &mut [T]) {
        let pilot = &self.adaptive.pilot[strip * values.len()..];
        vectorized!(update(values, [pilot], |_, [value]| T::of(f64::from(value))));
    }

    /// Filters the field whose strips `read` writes. `emit` gets the result in the channels.
    pub fn apply(
        &self,
        gains: &Gains,
        read: &(dyn Fn(usize, &mut [T]) + Sync),
        target: &mut [T],
        emit: Emit<'_, T>,
    ) -> [f64; 2] {
        let load = |strip: usize, values: &mut [T], guide: &mut [T]| {
            read(strip, values);
            self.to_axes.apply(values);
            self.read_pilot(strip, guide);
        };
        self.adaptive.sliding.filter(gains, &load, target, &|strip, filtered, target| {
            self.to_channels.apply(filtered);
            emit(strip, filtered, target)
        })
    }

    /// Filters `field` into `target`, and returns their product.
    pub fn product(&self, gains: &Gains, field: &[T], target: &mut [T]) -> f64 {
        let strip_of = |strip: usize, length: usize| &field[strip * length..][..length];
        let read = |strip, values: &mut [T]| values.copy_from_slice(strip_of(strip, values.len()));
        self.apply(gains, &read, target, &|strip, filtered, target| {
            target.copy_from_slice(filtered);
            [vectorized!(quick_sum([filtered, strip_of(strip, target.len())], |[a, b]| a * b)), 0.0]
        })[0]
    }
}

/// Writes a strip of the blurred field, or of the field if there is no blur.
pub(super) fn write_blurred<T: Real>(
    blur: Option<&Blur<T>>,
    field: &[T],
    is_adjoint: bool,
    strip: usize,
    values: &mut [T],
) {
    match blur {
        Some(blur) => blur.write(field, is_adjoint, strip, values),
        None => values.copy_from_slice(&field[strip * values.len()..][..values.len()]),
    }
}

/// Turns a strip of predictions into the loss's slopes there.
#[inline(always)]
pub(super) fn into_slopes<T: Real>(
    problem: &Problem<'_>,
    strip: usize,
    data: &[T],
    values: &mut [T],
) {
    if problem.loss == Loss::Poisson {
        let least = T::epsilon() * T::epsilon();
        update(values, [data], |predicted, [y]| T::one() - y / larger(predicted, least));
    } else {
        update(values, [data], |predicted, [y]| predicted - y);
    }
    keep_admitted(problem, strip, values);
}

/// Clears the slopes that the frame and the readings rule out.
#[inline(always)]
pub(super) fn keep_admitted<T: Real>(problem: &Problem<'_>, strip: usize, slopes: &mut [T]) {
    let lattice = &problem.lattice;
    lattice.clear_outside_frame(strip, slopes);
    for (channel, row) in slopes.chunks_mut(lattice.width()).enumerate() {
        restrict_multipliers(problem.readings(strip, channel), &mut row[lattice.frame_span(strip)]);
    }
}

impl<T: Real> ConjugateGradients<'_, T> {
    /// Sets `work` to the loss's slopes at a point, or else at `x`, free of the rounding that the steps have gathered.
    /// Returns about the loss.
    pub(super) fn write_slopes_at(&mut self, point: Option<&[T]>) -> f64 {
        let Self { problem, blur, x, work, predicted, scratch, .. } = self;
        let x = point.unwrap_or(x);
        if let Some(blur) = blur {
            blur.prepare(x, false);
        }
        let wide = Scratch::new();
        problem.lattice.sum_over_strips([work, predicted], &|strip, [slopes, predicted]| {
            write_blurred(blur.as_ref(), x, false, strip, slopes);
            predicted.copy_from_slice(&slopes[..predicted.len()]);
            scratch.with(2 * slopes.len(), |scratch| {
                let (data, misfits) = scratch.split_at_mut(slopes.len());
                vectorized!({
                    wide.with(
                        data.len(),
                        #[inline(always)]
                        |wide| {
                            problem.read(strip, wide);
                            update(data, [wide], |_, [y]| T::of(y));
                        },
                    );
                    update(misfits, [slopes, data], |_, [predicted, y]| predicted - y);
                    into_slopes(problem, strip, data, slopes);
                    0.5 * quick_sum([slopes, misfits], |[slope, misfit]| slope * misfit)
                })
            })
        })
    }

    /// Forms the gradient from `x` alone, and forgets the direction.
    pub(super) fn refresh(&mut self) {
        let length = self.x.len();
        self.gradient = Aligned::zeros(length);
        self.previous = Aligned::zeros(length);
        self.direction = Aligned::zeros(length);
        self.objective = self.write_slopes_at(None);
        if let Regularizer::Adaptive { filter, weights } = &self.regularizer {
            self.objective += 0.5 * filter.product(weights, &self.x, &mut self.previous);
        }
        self.objective += self.renew_gradient(1.0, false);
        self.decrement = f64::INFINITY;
        self.is_stale = false;
    }

    /// Takes the step. `work` and `previous` are as [`Self::search`] leaves them.
    pub(super) fn advance(&mut self, step: f64) {
        let Self { problem, x, direction, work, predicted, data, scratch, .. } = self;
        let lattice = &problem.lattice;
        let is_quadratic = data.is_empty();
        let wants_change = matches!(self.regularizer, Regularizer::Adaptive { .. });
        let along = T::of(step);

        let blurred: &mut [T] = if is_quadratic { &mut [] } else { work };
        lattice.for_strips([x, blurred, predicted], &|strip, [x, blurred, predicted]| {
            widest!({
                let rows = x
                    .chunks_mut(lattice.width())
                    .zip(lattice.strip(direction, strip).chunks(lattice.width()));
                for (channel, (x, direction)) in rows.enumerate() {
                    let [low, high] = working_bounds::<T>(problem, channel);
                    update(x, [direction], |x, [d]| clamp(x + along * d, low, high));
                }
            });
            if is_quadratic {
                return;
            }

            let data = lattice.strip(data, strip);
            scratch.with(data.len(), |before| {
                widest!({
                    before.copy_from_slice(predicted);
                    update(predicted, [blurred], |own, [change]| own + along * change);
                    blurred.copy_from_slice(predicted);
                    into_slopes(problem, strip, data, blurred);
                    if wants_change {
                        into_slopes(problem, strip, data, before);
                        update(blurred, [before], |slope, [before]| slope - before);
                    }
                })
            });
        });
        self.renew_gradient(step, is_quadratic);
    }

    /// Makes the new gradient from the adjoint blur of `work`, which is for a step of one if `is_per_step`. For the
    /// adaptive regularizer that is the change of the slopes, and `previous` holds its own change per step. Returns
    /// about the smooth regularizer's value.
    fn renew_gradient(&mut self, step: f64, is_per_step: bool) -> f64 {
        let Self { problem, blur, x, gradient, previous, work, scratch, .. } = self;
        let lattice = &problem.lattice;
        if let Some(blur) = blur {
            blur.prepare(work, true);
        }

        let mut value = 0.0;
        if let Regularizer::Smooth(variation) = &self.regularizer {
            let values =
                self.divergence.run(lattice, previous, std::iter::repeat(()), |mut band, ()| {
                    scratch.with(variation.scratch_len(), |scratch| {
                        let mut value = 0.0;
                        widest!(for strip in band.strips() {
                            write_blurred(blur.as_ref(), work, true, strip, band.values(strip));
                            let [edges, pulls] = variation.pulls_of(x, strip, scratch);
                            value += 0.5 * quick_sum([edges, pulls], |[edge, pull]| edge * pull);
                            for pulls in pulls.chunks_mut(lattice.strip_len()) {
                                variation.from_weighted.apply(pulls);
                            }
                            band.add(strip, pulls);
                        });
                        value
                    })
                });
            value = values.iter().sum();
        } else {
            let [step, share] = [step, if is_per_step { step } else { 1.0 }].map(T::of);
            lattice.for_strips([previous], &|strip, [new]| {
                scratch.with(new.len(), |of_loss| {
                    write_blurred(blur.as_ref(), work, true, strip, of_loss);
                    let rows = [lattice.strip(gradient, strip), of_loss];
                    widest!(update(new, rows, |own, [old, of_loss]| old
                        + (step * own + share * of_loss)));
                });
            });
        }
        std::mem::swap(gradient, previous);
        value
    }

    /// Writes a strip of the smooth regularizer's multipliers.
    pub(super) fn write_edges(&self, strip: usize, edges: &mut [f64]) {
        let Regularizer::Smooth(variation) = &self.regularizer else { return edges.fill(0.0) };
        self.scratch.with(variation.scratch_len(), |scratch| {
            vectorized!({
                let [_, pulls] = variation.pulls_of(&self.x, strip, scratch);
                update(edges, [pulls], |_, [pull]| pull.wide());
            })
        });
    }
}
