//! The objective at exactly the point that the user would get.

use super::{Certifier, Point, Scene, differences, losses};
use crate::error::{Error, Result};
use crate::numeric::parallel::map_tasks;
use crate::numeric::vector::{cast, clamp, update, vectorized, zeros};
use crate::numeric::{Precision, Real};
use crate::structures::total_variation::{Loss, Prior, Problem, Reading, Stored};

/// Under the Poisson loss, a prediction of zero is infinitely bad wherever there is a count. So a
/// point is at least this, in working units.
const LEAST_POISSON_VALUE: f64 = 1e-14;

/// Writes a strip of a point, in the data's units.
type Write<'a> = &'a (dyn Fn(usize, &mut [f64]) + Sync);

/// Lends a strip of a blurred point, in working units.
pub(super) type Predicted<'a> = &'a (dyn Fn(usize) -> &'a [f64] + Sync);

/// The values of the output's type that lie within the bounds.
#[derive(Clone, Copy)]
pub(super) struct Representable {
    low: f64,
    high: f64,
    single: bool,
}

impl Representable {
    pub fn new(problem: &Problem<'_>) -> Result<Self> {
        let (mut low, mut high) = problem.bounds;
        let single = problem.precision() == Precision::F32;
        if single {
            let round_up = |value: f64| {
                let near = (value as f32).max(f32::MIN);
                f64::from(if f64::from(near) < value { near.next_up() } else { near })
            };
            low = round_up(low);
            high = -round_up(-high);
        }
        if low > high {
            return Err(Error::parameter("bounds", "no f32 lies between them"));
        }
        Ok(Self { low, high, single })
    }

    #[inline(always)]
    fn round(self, values: &mut [f64]) {
        update::<f64, f64, 0>(values, [], |value, []| {
            let value = clamp(value, self.low, self.high);
            if self.single { f64::from(value as f32) } else { value }
        });
    }
}

impl Certifier<'_> {
    /// Keeps a field in working units, moved into the bounds, if it is the best point so far. Its slopes
    /// follow it, unless they are zero.
    pub fn offer_point<T: Real>(&mut self, best: &mut Scene, x: &[T]) {
        let problem = self.problem;
        let least =
            if problem.loss == Loss::Poisson { LEAST_POISSON_VALUE } else { f64::NEG_INFINITY };
        let slopes = cast(&x[problem.lattice.field_len()..]);
        self.offer(best, &slopes, &|strip, values| {
            let width = problem.lattice.width();
            let rows = values.chunks_mut(width).zip(problem.lattice.strip(x, strip).chunks(width));
            vectorized!(for (channel, (values, x)) in rows.enumerate() {
                let offset = problem.scene_offset(channel);
                update(values, [x], |_, [x]| {
                    offset + problem.scale * clamp(x.wide(), least, f64::INFINITY)
                });
            });
        });
    }

    /// Offers the data itself.
    pub fn offer_data(&mut self, best: &mut Scene) {
        let problem = self.problem;
        self.offer(best, &[], &|strip, values| {
            problem.read_raw(strip, values);
            update::<f64, f64, 0>(values, [], |datum, []| datum - problem.background);
        });
    }

    pub(super) fn best_constant(&self) -> Scene {
        let problem = self.problem;
        let means = problem.channels.iter().map(|channel| channel.mean - problem.background);
        let mut strip: Vec<_> =
            means.flat_map(|mean| std::iter::repeat_n(mean, problem.lattice.width())).collect();
        self.representable.round(&mut strip);
        let mut flat = strip.clone();
        problem.strip_to_working(&mut flat);

        // The blur sums to one, so it leaves a constant as it is.
        let mut best = Scene::new(
            Point { scene: Stored::F64(strip), slopes: Vec::new() },
            0.0,
            problem.objective_unit(),
        );
        self.keep_if_best(&mut best, &|_| &flat, 0.0, |_| {});
        best
    }

    fn offer(&mut self, best: &mut Scene, slopes: &[f64], point: Write<'_>) {
        let problem = self.problem;
        let lattice = &self.problem.lattice;
        let representable = self.representable;
        let write = |strip: usize, values: &mut [f64]| {
            point(strip, values);
            vectorized!(representable.round(values));
        };

        lattice.for_strips([&mut self.field], &|strip, [values]| {
            write(strip, values);
            vectorized!(problem.strip_to_working(values));
            // The padding is in no term, but its rounding would spread in a transform.
            let extent = lattice.domain_extent(strip);
            values.chunks_mut(lattice.width()).for_each(|row| row[extent..].fill(0.0));
        });
        let variation = match &problem.prior {
            Prior::Smooth(smooth) => self.smooth_variation(*smooth),
            Prior::Adaptive(adaptive) => self.adaptive_variation(adaptive),
            Prior::Variation if problem.has_slopes => self.generalized_variation(slopes),
            Prior::Variation => {
                differences::variation(lattice, problem.variation, &self.field, &self.scratch)
            }
        };
        if let Some(blur) = &self.blur {
            blur.apply(&mut self.field, false);
        }

        let predicted = |strip| lattice.strip(&self.field, strip);
        self.keep_if_best(best, &predicted, variation, |kept| {
            self.store(&write, &mut kept.scene);
            kept.slopes = slopes.to_vec();
        });
    }

    /// The point's values are exact in the data's precision.
    fn store(&self, point: Write<'_>, stored: &mut Stored) {
        let lattice = &self.problem.lattice;
        match stored {
            Stored::F64(field) if field.len() == lattice.field_len() => {
                lattice.for_strips([field], &|strip, [values]| point(strip, values));
            }
            Stored::F32(field) => lattice.for_strips([field], &|strip, [values]| {
                self.scratch.with(values.len(), |wide| {
                    point(strip, wide);
                    vectorized!(update(values, [wide], |_, [value]| value as f32));
                });
            }),
            Stored::F64(_) => {
                *stored = match self.problem.precision() {
                    Precision::F32 => Stored::F32(zeros(lattice.field_len())),
                    Precision::F64 => Stored::F64(zeros(lattice.field_len())),
                };
                self.store(point, stored);
            }
        }
    }

    fn keep_if_best(
        &self,
        best: &mut Scene,
        predicted: Predicted<'_>,
        variation: f64,
        write: impl FnOnce(&mut Point),
    ) {
        let loss = self.loss(predicted);
        let objective = loss + self.problem.weight * variation;
        best.offer_point(objective, write);

        let may_be_zero = objective == best.objective() && best.lower_bound() <= 0.0;
        // A differentiable regularizer is far smaller than the differences that it stands for.
        let is_measurable = variation == 0.0 || !self.problem.is_smooth();
        if may_be_zero && is_measurable && self.is_exact(predicted, loss, variation) {
            best.offer_zero_optimum();
        }
    }

    fn loss(&self, predicted: Predicted<'_>) -> f64 {
        let loss = self.problem.loss;
        self.sum_over_misfits(
            predicted,
            #[inline(always)]
            |predicted, data| losses::total(loss, predicted, data),
        )
    }

    /// Sums `term` over the rows of the predictions and the data. What costs nothing is made equal.
    #[inline(always)]
    pub(super) fn sum_over_misfits(
        &self,
        predicted: Predicted<'_>,
        term: impl Fn(&[f64], &[f64]) -> f64 + Sync,
    ) -> f64 {
        self.sum_over_frame(
            #[inline(always)]
            |row, [forgiven, _]| {
                let mut predicted = &predicted(row.strip)[row.span];
                if !row.readings.is_empty() {
                    forgiven.copy_from_slice(predicted);
                    losses::forgive(row.readings, row.data, forgiven);
                    predicted = forgiven;
                }
                term(predicted, row.data)
            },
        )
    }

    /// Sums `term` over the rows of the data. It gets twice a row's length of scratch.
    #[inline(always)]
    pub(super) fn sum_over_frame(
        &self,
        term: impl Fn(FrameRow<'_>, [&mut [f64]; 2]) -> f64 + Sync,
    ) -> f64 {
        let problem = self.problem;
        let lattice = &self.problem.lattice;
        let totals = map_tasks(lattice.bands(), |strips| {
            self.scratch.with(lattice.strip_len() + 2 * lattice.frame[2].len(), |scratch| {
                let (data, spare) = scratch.split_at_mut(lattice.strip_len());
                let (first, second) = spare.split_at_mut(lattice.frame[2].len());
                let mut total = 0.0;
                vectorized!(for strip in
                    strips.filter(|&strip| !lattice.frame_span(strip).is_empty())
                {
                    problem.read(strip, data);
                    for channel in 0..lattice.channels {
                        let start = channel * lattice.width() + lattice.frame[2].start;
                        let span = start..start + first.len();
                        let readings = problem.readings(strip, channel);
                        total += term(
                            FrameRow { strip, channel, data: &data[span.clone()], span, readings },
                            [first, second],
                        );
                    }
                });
                total
            })
        });
        totals.iter().sum()
    }
}

/// One channel of one strip of the data.
pub(super) struct FrameRow<'a> {
    pub strip: usize,
    pub channel: usize,
    /// Its place in the strip.
    pub span: std::ops::Range<usize>,
    pub data: &'a [f64],
    /// Empty if the problem is not censored.
    pub readings: &'a [Reading],
}
