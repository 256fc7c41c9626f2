//! Lower bounds on the optimum, from multipliers that are only nearly feasible.
//!
//! For any `q`, `p` and `r` with `Kᵀq + Dᵀp + r = 0` and `p` in the dual ball of radius `weight`,
//! the optimum is at least `−loss*(q) − support(r)`. What an offer lacks of the equality is
//! cancelled by a change of `p` whose size is bounded, and all three are scaled into their sets.

use super::routing::flow_bounds;
use super::{Certifier, ROUNDING, Scene};
use crate::kernels::total_variation::censoring::{
    censor_minimizers, forgive_predictions, restrict_multipliers,
};
use crate::kernels::total_variation::divergence::Divergence;
use crate::kernels::total_variation::variation::StripVariation;
use crate::numeric::Real;
use crate::numeric::parallel::map_tasks;
use crate::numeric::vector::{larger, largest_size, peak, sum, update, vectorized};
use crate::structures::total_variation::{Dual, Reading, TotalVariation};

/// The bound that an offer gave.
#[derive(Clone, Copy, Debug)]
pub(crate) struct DualBound {
    pub value: f64,
    /// The share by which the multipliers had to shrink.
    pub shrinkage: f64,
}

/// A row of `q` that the readings allow, less `shift` at the measured samples.
#[inline(always)]
fn admit<T: Real>(offered: &[T], readings: &[Reading], shift: f64, multipliers: &mut [f64]) {
    if readings.is_empty() {
        return update(multipliers, [offered], |_, [q]| q.wide() - shift);
    }
    update(multipliers, [offered], |_, [q]| q.wide());
    restrict_multipliers(readings, multipliers);
    update(
        multipliers,
        [readings],
        |q, [reading]| {
            if reading == Reading::Measured { q - shift } else { q }
        },
    );
}

impl Certifier<'_> {
    /// Keeps the bound that `dual` gives, if it is the best so far.
    pub fn offer_dual<T: Real>(&mut self, best: &mut Scene, dual: &Dual<'_, T>) -> DualBound {
        let bound = if self.blur.is_some() {
            self.bound_with_blur(dual)
        } else {
            self.bound_without_blur(dual)
        };
        best.offer_bound(bound.value);
        bound
    }

    /// For a fixed `p` the Lagrangian separates, and each sample is minimized in closed form.
    fn bound_without_blur<T: Real>(&mut self, dual: &Dual<'_, T>) -> DualBound {
        let problem = self.problem;
        self.field.fill(0.0);
        let reach = self.add_divergence(dual.edges);
        let scale = self.ball_scale(reach);
        let value = self.sum_over_frame(
            #[inline(always)]
            |row, [slopes, minimizers]| {
                let divergence = &problem.lattice.strip(&self.field, row.strip)[row.span];
                update(slopes, [divergence], |_, [value]| scale * value);
                // A solution lies in the range of the data, moved into the bounds.
                let (low, high) = problem.bounds;
                let range = problem
                    .scene_range(row.channel)
                    .map(|end| problem.to_working(row.channel, end.clamp(low, high)));
                problem.loss.tilted_minimizers(slopes, row.data, range.into(), minimizers);
                censor_minimizers(row.readings, slopes, range.into(), minimizers);

                let tilt = sum([slopes, minimizers], |[slope, x]| slope * x);
                let tilt_size = sum([minimizers, slopes], |[x, slope]| {
                    x.abs() * (slope.abs() + problem.weight)
                });
                forgive_predictions(row.readings, row.data, minimizers);
                let loss = problem.loss.total(minimizers, row.data);
                loss + tilt - ROUNDING * (loss + tilt_size)
            },
        );
        DualBound { value, shrinkage: 1.0 - scale }
    }

    fn bound_with_blur<T: Real>(&mut self, dual: &Dual<'_, T>) -> DualBound {
        let problem = self.problem;
        let lattice = &self.problem.lattice;
        let shifts = self.balancing_shifts(dual);
        let (loss_reach, shifted_peak) = self.load_loss_multiplier(dual.loss, &shifts);
        // A shift that takes off nearly all of `q` leaves its own rounding behind.
        let loss_peak = shifted_peak + largest_size(&shifts);
        if let Some(blur) = &self.blur {
            blur.apply(&mut self.field, true);
        }

        let mut scale = (loss_reach * (1.0 + ROUNDING)).max(1.0).recip();
        let support = if problem.weight == 0.0 {
            // With no total variation to take up the rest, the bounds take all of it.
            self.support(|row, multipliers| {
                update(multipliers, [&self.field[row..]], |_, [value]| -value)
            })
        } else {
            if !dual.bounds.is_empty() {
                vectorized!(update(&mut self.field, [dual.bounds], |value, [r]| value + r.wide()));
            }
            let reach = self.add_divergence(dual.edges);
            let kernel_size = problem.kernel.iter().flatten().map(|value| value.abs()).sum::<f64>();
            let rounding = ROUNDING * (loss_peak * kernel_size + reach);
            let correction = self.correction_size(rounding);
            scale = scale.min(self.ball_scale(reach + correction));
            match dual.bounds {
                [] => 0.0,
                bounds => self.support(|row, multipliers| {
                    update(multipliers, [&bounds[row..]], |_, [r]| r.wide())
                }),
            }
        };

        let conjugate = self.sum_over_frame(
            #[inline(always)]
            |row, [multipliers, _]| {
                let offered = &lattice.strip(dual.loss, row.strip)[row.span];
                admit(offered, row.readings, shifts[row.channel], multipliers);
                update::<f64, f64, 0>(multipliers, [], |q, []| scale * q);
                let size = sum([multipliers, row.data], |[q, y]| {
                    (q.abs() + loss_peak) * (q.abs() + y.abs())
                });
                problem.loss.conjugate(multipliers, row.data) + ROUNDING * size
            },
        );
        DualBound { value: -conjugate - scale * support, shrinkage: 1.0 - scale }
    }

    /// Differences sum to zero, so `q + r` must too. Returns what to take off `q` at the measured
    /// samples of each channel.
    fn balancing_shifts<T: Real>(&self, dual: &Dual<'_, T>) -> Vec<f64> {
        let problem = self.problem;
        let lattice = &self.problem.lattice;
        let mut totals = vec![0.0; lattice.channels];
        if problem.weight == 0.0 {
            return totals;
        }

        let mut admitted = vec![0.0; lattice.frame[2].len()];
        vectorized!(for row in 0..lattice.strips() * lattice.channels {
            let strip = row / lattice.channels;
            let channel = row % lattice.channels;
            let start = row * lattice.width();
            let offered = &dual.loss[start..][lattice.frame_span(strip)];
            let admitted = &mut admitted[..offered.len()];
            admit(offered, problem.readings(strip, channel), 0.0, admitted);
            totals[channel] += sum([admitted], |[q]| q);
            if !dual.bounds.is_empty() {
                let offered = &dual.bounds[start..][..lattice.domain_extent(strip)];
                totals[channel] += sum([offered], |[r]| r);
            }
        });
        let shift = |(channel, total)| total / problem.count(channel, Reading::Measured) as f64;
        totals.into_iter().enumerate().map(shift).collect()
    }

    /// Sets the field to the shifted `q`, and zero outside the frame. Returns its dual reach and
    /// its largest size.
    fn load_loss_multiplier<T: Real>(&mut self, offered: &[T], shifts: &[f64]) -> (f64, f64) {
        let problem = self.problem;
        let lattice = &problem.lattice;
        let mut reach = 0.0;
        let mut largest = 0.0;
        let rows = self.field.chunks_mut(lattice.width()).zip(offered.chunks(lattice.width()));
        vectorized!(for (row, (values, offered)) in rows.enumerate() {
            let strip = row / lattice.channels;
            let channel = row % lattice.channels;
            let span = lattice.frame_span(strip);
            let readings = problem.readings(strip, channel);
            values.fill(0.0);
            admit(&offered[span.clone()], readings, shifts[channel], &mut values[span]);
            reach = larger(problem.loss.dual_reach(values), reach);
            largest = larger(peak([values], |[q]| q.abs()), largest);
        });
        (reach, largest)
    }

    /// Adds `Dᵀp` to the field, and returns the dual norm of `p`, or infinity for a NaN.
    fn add_divergence(&mut self, edges: &(dyn Fn(usize, &mut [f64]) + Sync)) -> f64 {
        let kind = self.problem.variation;
        let lattice = &self.problem.lattice;
        let scratch = &self.scratch;
        let reaches = Divergence::new(lattice).run(
            lattice,
            &mut self.field,
            std::iter::repeat(()),
            |mut band, ()| {
                scratch.with(lattice.edges_len() + lattice.width(), |scratch| {
                    let (values, norms) = scratch.split_at_mut(lattice.edges_len());
                    let mut reach = 0.0;
                    vectorized!(for strip in band.strips() {
                        edges(strip, values);
                        reach = larger(
                            StripVariation { kind, lattice, strip, norms }.mask_and_measure(values),
                            reach,
                        );
                        band.add(strip, values);
                    });
                    reach
                })
            },
        );
        let is_finite = vectorized!(sum([&self.field], |[value]| value)).is_finite();
        if is_finite { reaches.into_iter().fold(0.0, f64::max) } else { f64::INFINITY }
    }

    /// Bounds the dual norm of a change of `p` that cancels the field, which is known to within
    /// `rounding` at each point.
    fn correction_size(&mut self, rounding: f64) -> f64 {
        let lattice = &self.problem.lattice;
        let flows = flow_bounds(lattice, &mut self.field);
        let sizes = lattice.directions.iter().map(|direction| {
            (flows[direction.axis] + 2.0 * rounding * lattice.domain[direction.axis] as f64)
                / direction.gain
        });
        match self.problem.variation {
            TotalVariation::Isotropic => {
                (lattice.channels as f64 * sizes.map(|size| size * size).sum::<f64>()).sqrt()
            }
            TotalVariation::Anisotropic => sizes.fold(0.0, f64::max),
        }
    }

    /// The factor that brings a `p` of dual norm `reach` into the ball.
    fn ball_scale(&self, reach: f64) -> f64 {
        let reach = reach * (1.0 + ROUNDING);
        if reach <= self.problem.weight { 1.0 } else { self.problem.weight / reach }
    }

    /// The support function of the bounds, at the `r` whose row from a field index `read` writes.
    fn support(&self, read: impl Fn(usize, &mut [f64]) + Sync) -> f64 {
        let lattice = &self.problem.lattice;
        let totals = map_tasks(lattice.bands(), |strips| {
            self.scratch.with(lattice.domain[2], |multipliers| {
                let mut total = 0.0;
                vectorized!(
                    for strip in strips.filter(|&strip| lattice.domain_extent(strip) > 0) {
                        for channel in 0..lattice.channels {
                            read(
                                strip * lattice.strip_len() + channel * lattice.width(),
                                multipliers,
                            );
                            let (low, high) = self.problem.working_bounds(channel);
                            total += sum([multipliers], |[r]| {
                                let term = if r == 0.0 {
                                    0.0
                                } else {
                                    r * if r > 0.0 { high } else { low }
                                };
                                term + ROUNDING * term.abs()
                            });
                        }
                    }
                );
                total
            })
        });
        totals.iter().sum()
    }
}
