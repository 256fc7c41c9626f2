//! Lower bounds on the optimum, from multipliers that are only nearly feasible.
//!
//! For any `q`, `p` and `r` with `Kᵀq + Dᵀp + r = 0` and `p` in the dual ball of radius `weight`,
//! the optimum is at least `−loss*(q) − support(r)`. What an offer lacks of the equality is
//! cancelled by a change of `p` whose size is bounded, and all three are scaled into their sets.

use super::routing::flow_bounds;
use super::{Certifier, ROUNDING, Scene, differences, losses};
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

/// What makes `q + r` sum to zero in each channel, as differences do.
pub(super) struct Balance {
    /// To take off `q` at the measured samples.
    pub shifts: Vec<f64>,
    /// How far rounding may have left them from the exact ones.
    pub doubt: f64,
}

impl Certifier<'_> {
    /// Keeps the bound that `dual` gives, if it is the best so far.
    pub fn offer_dual<T: Real>(&mut self, best: &mut Scene, dual: &Dual<'_, T>) -> DualBound {
        self.offer_dual_at(best, dual, &[])
    }

    /// The same, with the point at which the adaptive regularizer's multipliers are its gradient.
    pub fn offer_dual_at<T: Real>(
        &mut self,
        best: &mut Scene,
        dual: &Dual<'_, T>,
        anchor: &[T],
    ) -> DualBound {
        let bound = if self.problem.is_smooth() {
            self.bound_by_potential(dual, anchor)
        } else if self.problem.has_slopes {
            self.bound_with_slopes(dual)
        } else if self.blur.is_some() {
            self.bound_by_routing(dual)
        } else {
            self.bound_without_blur(dual)
        };
        best.offer_bound(bound.value);
        bound
    }

    /// As [`Self::offer_dual`], but the regularizer's multipliers are left to the routing.
    pub fn offer_slopes_of_loss(&mut self, best: &mut Scene, loss: &[f64], bounds: &[f64]) {
        let dual = Dual { loss, bounds, edges: &|_, edges| edges.fill(0.0) };
        let bound = if self.problem.has_slopes {
            self.bound_with_slopes(&dual)
        } else {
            self.bound_by_routing(&dual)
        };
        best.offer_bound(bound.value);
    }

    /// For a fixed `p` the Lagrangian separates, and each sample is minimized in closed form.
    fn bound_without_blur<T: Real>(&mut self, dual: &Dual<'_, T>) -> DualBound {
        let problem = self.problem;
        problem.lattice.for_strips([&mut self.field], &|_, [values]| values.fill(0.0));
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
                let readings = row.readings;
                losses::tilted_minimizers(
                    problem.loss,
                    slopes,
                    row.data,
                    readings,
                    range,
                    minimizers,
                );

                let tilt = sum([slopes, minimizers], |[slope, x]| slope * x);
                let tilt_size = range[0].abs().max(range[1].abs())
                    * sum([slopes], |[slope]| slope.abs() + scale * reach);
                losses::forgive(readings, row.data, minimizers);
                let loss = losses::total(problem.loss, minimizers, row.data);
                loss + tilt - ROUNDING * (loss + tilt_size)
            },
        );
        DualBound { value, shrinkage: 1.0 - scale }
    }

    fn bound_by_routing<T: Real>(&mut self, dual: &Dual<'_, T>) -> DualBound {
        let problem = self.problem;
        let Balance { shifts, doubt } = self.balance(dual);
        let (gauge, loss_peak) = self.load_loss_multiplier(dual.loss, &shifts, doubt);
        if let Some(blur) = &self.blur {
            blur.apply(&mut self.field, true);
        }
        let blur_error = (ROUNDING * loss_peak + doubt) * problem.kernel_size();

        let mut scale = (gauge * (1.0 + ROUNDING)).max(1.0).recip();
        let support = if problem.weight == 0.0 {
            // With no total variation to take up the rest, the bounds take all of it.
            self.support(blur_error, |row, multipliers| {
                update(multipliers, [&self.field[row..]], |_, [value]| -value)
            })
        } else {
            if !dual.bounds.is_empty() {
                problem.lattice.for_strips([&mut self.field], &|strip, [values]| {
                    let bounds = problem.lattice.strip(dual.bounds, strip);
                    vectorized!(update(values, [bounds], |value, [r]| value + r.wide()));
                });
            }
            let reach = self.add_divergence(dual.edges);
            let correction = self.correction_size(blur_error + ROUNDING * reach);
            scale = scale.min(self.ball_scale(reach + correction));
            self.support_at(dual.bounds)
        };

        let conjugate = self.conjugate(dual.loss, &shifts, doubt, scale);
        DualBound { value: -conjugate - scale * support, shrinkage: 1.0 - scale }
    }

    /// At least the loss's conjugate at `scale` times any `q` within `doubt` of the shifted offer.
    pub(super) fn conjugate<T: Real>(
        &self,
        offered: &[T],
        shifts: &[f64],
        doubt: f64,
        scale: f64,
    ) -> f64 {
        let problem = self.problem;
        self.sum_over_frame(
            #[inline(always)]
            |row, [multipliers, _]| {
                let offered = &problem.lattice.strip(offered, row.strip)[row.span];
                losses::admit(offered, row.readings, shifts[row.channel], multipliers);
                update::<f64, f64, 0>(multipliers, [], |q, []| scale * q);
                losses::conjugate(problem.loss, multipliers, scale * doubt, row.data)
            },
        )
    }

    pub(super) fn balance<T: Real>(&self, dual: &Dual<'_, T>) -> Balance {
        let problem = self.problem;
        let lattice = &self.problem.lattice;
        if problem.weight == 0.0 {
            return Balance { shifts: vec![0.0; lattice.channels], doubt: 0.0 };
        }

        let means = (0..lattice.channels).map(|channel| {
            let sums = lattice.sums_over_strips::<f64, 0>([], &|strip, []| {
                let start = strip * lattice.strip_len() + channel * lattice.width();
                let offered = &dual.loss[start..][lattice.frame_span(strip)];
                let bounds = dual
                    .bounds
                    .get(start..start + lattice.domain_extent(strip))
                    .unwrap_or_default();
                self.scratch.with(offered.len(), |admitted| {
                    vectorized!({
                        losses::admit(offered, problem.readings(strip, channel), 0.0, admitted);
                        [
                            sum([admitted], |[q]| q) + sum([bounds], |[r]| r),
                            sum([admitted], |[q]| q.abs()) + sum([bounds], |[r]| r.abs()),
                        ]
                    })
                })
            });
            sums.map(|sum| sum / problem.count(channel, Reading::Measured) as f64)
        });
        let (shifts, sizes): (Vec<_>, Vec<_>) = means.map(|[mean, size]| (mean, size)).unzip();
        Balance { shifts, doubt: ROUNDING * largest_size(&sizes) }
    }

    /// Sets the field to the shifted `q`, and zero outside the frame. Returns its gauge and
    /// its largest size.
    pub(super) fn load_loss_multiplier<T: Real>(
        &mut self,
        offered: &[T],
        shifts: &[f64],
        doubt: f64,
    ) -> (f64, f64) {
        let problem = self.problem;
        let lattice = &problem.lattice;
        let bands = self.field.chunks_mut(lattice.band_strips() * lattice.strip_len());
        let parts = map_tasks(lattice.bands().zip(bands), |(strips, band)| {
            let mut gauge = 0.0;
            let mut largest = 0.0;
            vectorized!(for (row, values) in
                (strips.start * lattice.channels..).zip(band.chunks_mut(lattice.width()))
            {
                let strip = row / lattice.channels;
                let channel = row % lattice.channels;
                let span = lattice.frame_span(strip);
                let offered = &offered[row * lattice.width()..][span.clone()];
                values.fill(0.0);
                losses::admit(
                    offered,
                    problem.readings(strip, channel),
                    shifts[channel],
                    &mut values[span],
                );
                gauge = larger(losses::dual_gauge(problem.loss, values, doubt), gauge);
                largest = larger(peak([values], |[q]| q.abs()), largest);
            });
            (gauge, largest)
        });
        parts.into_iter().fold((0.0, 0.0), |most, own| (own.0.max(most.0), own.1.max(most.1)))
    }

    /// Adds `Dᵀp` to the field, and returns the dual norm of `p`, or infinity for a NaN.
    pub(super) fn add_divergence(&mut self, edges: &(dyn Fn(usize, &mut [f64]) + Sync)) -> f64 {
        let problem = self.problem;
        differences::add_adjoint(
            &problem.lattice,
            problem.variation,
            edges,
            &mut self.field,
            &self.scratch,
        )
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
                (lattice.channels as f64).sqrt() * sizes.fold(0.0, f64::hypot)
            }
            TotalVariation::Anisotropic => sizes.fold(0.0, f64::max),
        }
    }

    /// The factor that brings a `p` of dual norm `reach` into the ball.
    pub(super) fn ball_scale(&self, reach: f64) -> f64 {
        let reach = reach * (1.0 + ROUNDING);
        if reach <= self.problem.weight { 1.0 } else { self.problem.weight / reach }
    }

    /// The support function of the bounds at an `r` that is a field, or empty for zero.
    pub(super) fn support_at<T: Real>(&self, bounds: &[T]) -> f64 {
        if bounds.is_empty() {
            return 0.0;
        }
        self.support(0.0, |row, multipliers| {
            update(multipliers, [&bounds[row..]], |_, [r]| r.wide())
        })
    }

    /// At least that function at any `r` within `doubt` of the one whose rows `read` writes, from an
    /// index into the field.
    fn support(&self, doubt: f64, read: impl Fn(usize, &mut [f64]) + Sync) -> f64 {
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
                            let at = |r: f64| {
                                if r == 0.0 { 0.0 } else { r * if r > 0.0 { high } else { low } }
                            };
                            total += sum([multipliers], |[r]| {
                                let term = larger(at(r - doubt), at(r + doubt));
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
