//! Everything between two solves, in one pass over memory.

use super::entrywise::{Absolute, Bounds, Poisson, Row, Squared, Stepping};
use super::fused::Fused;
use super::second_order::SecondOrder;
use super::splits::Splits;
use super::{Admm, Penalties, solves_border};
use crate::kernels::total_variation::admm::Measurement;
use crate::kernels::total_variation::divergence::Band;
use crate::kernels::total_variation::variation::Shrinkage;
use crate::numeric::Real;
use crate::numeric::blur::Blur;
use crate::numeric::vector::{peak, quick_sum, update, vectorized, widest};
use crate::structures::total_variation::{Loss, TotalVariation};

/// Which norm a block is in.
#[derive(Clone, Copy, PartialEq)]
enum Order {
    First,
    Second,
}

struct Sweep<'a, T> {
    splits: &'a Splits<'a, T>,
    x: &'a [T],
    blur: Option<&'a Blur<T>>,
    /// Whether the solve is for the change of `x`, and so gets the targets less `A x`.
    is_change: bool,
    relaxation: T,
    before: Penalties,
    after: Penalties,
    measure: bool,
}

impl<T: Real> Admm<'_, T> {
    /// Relaxes the state towards `x`, changes to `penalties` and prepares the next solve.
    pub(crate) fn sweep(
        &mut self,
        relaxation: f64,
        penalties: Penalties,
        measure: bool,
    ) -> Measurement {
        if let Some(blur) = &mut self.blur {
            blur.prepare(&self.x, false);
        }
        let splits = &self.splits;
        let scratch = &self.scratch;
        let lattice = &self.splits.problem.lattice;
        let sweep = Sweep {
            splits,
            x: &self.x,
            blur: self.blur.as_ref(),
            is_change: solves_border(splits.problem),
            relaxation: T::of(relaxation),
            before: self.penalties,
            after: penalties,
            measure,
        };

        let mut blurred = self.blurred.chunks_mut(lattice.band_strips() * lattice.strip_len());
        let norms_len = splits.second.end.max(1);
        let mut targets = self.targets.chunks_mut(lattice.band_strips() * norms_len);
        let shares = self
            .state
            .chunks_mut(lattice.band_strips() * splits.strip_len())
            .map(|states| (states, blurred.next(), targets.next()));
        let (source, slope_sources) = self.source.split_at_mut(lattice.field_len());
        let parts =
            self.divergence.run(lattice, source, shares, |mut band, (states, blurred, targets)| {
                scratch.with(4 * splits.strip_len() + 2 * lattice.width(), |scratch| {
                    let mut blurred = blurred.unwrap_or_default().chunks_mut(lattice.strip_len());
                    let mut targets = targets.unwrap_or_default().chunks_mut(norms_len);
                    let mut total = Measurement::default();
                    widest!(for (strip, state) in
                        band.strips().zip(states.chunks_mut(splits.strip_len()))
                    {
                        sweep.strip(strip, state, blurred.next(), scratch, &mut band, &mut total);
                        if let Some(targets) = targets.next() {
                            targets.copy_from_slice(&scratch[..norms_len]);
                        }
                    });
                    total
                })
            });
        if let Some(second_order) = &splits.second_order {
            second_order.write_sources(&self.targets, slope_sources);
        }

        self.penalties = penalties;
        self.solved = false;
        parts.into_iter().fold(Measurement::default(), Measurement::join)
    }
}

impl<T: Real> Sweep<'_, T> {
    /// Leaves the strip's targets at the start of `scratch`.
    #[inline(always)]
    fn strip(
        &self,
        strip: usize,
        state: &mut [T],
        mut blurred: Option<&mut [T]>,
        scratch: &mut [T],
        band: &mut Band<'_, T>,
        total: &mut Measurement,
    ) {
        let splits = self.splits;
        let (image, spare) = scratch.split_at_mut(state.len());
        let (before, spare) = spare.split_at_mut(state.len());
        if let (Some(blur), Some(blurred)) = (self.blur, &mut blurred) {
            blur.write(self.x, false, strip, blurred);
        }
        splits.image(strip, self.x, blurred.as_deref(), image);
        if self.is_change {
            before.copy_from_slice(image);
        }

        self.norm(Order::First, strip, state, image, spare, total);
        if splits.second_order.is_some() {
            self.norm(Order::Second, strip, state, image, spare, total);
        }
        self.loss(strip, state, image, spare, total);
        self.bounds(strip, state, image, total);

        if self.is_change {
            update(image, [before], |target, [own]| target - own);
        }
        self.aim(strip, image, blurred.as_deref_mut(), band);
        if self.measure && splits.loss.is_empty() && !splits.data.is_empty() {
            let lattice = &splits.problem.lattice;
            let rows = [lattice.strip(self.x, strip), lattice.strip(&splits.data, strip)];
            total.objective += 0.5
                * match blurred {
                    Some(misfits) => quick_sum([misfits], |[misfit]| misfit * misfit),
                    None => quick_sum(rows, |[x, y]| (x - y) * (x - y)),
                };
        }
    }

    /// Sweeps the block of a norm: in one pass, if that joins a usual number of rows.
    fn norm(
        &self,
        order: Order,
        strip: usize,
        state: &mut [T],
        image: &mut [T],
        spare: &mut [T],
        total: &mut Measurement,
    ) {
        let splits = self.splits;
        let width = splits.problem.lattice.width();
        let second_order = splits.second_order.as_ref().filter(|_| order == Order::Second);
        let weight = second_order.map_or(splits.problem.weight, SecondOrder::weight);
        let fused = Fused {
            weight,
            shrinkage: match second_order {
                Some(_) => Shrinkage::ball(T::of(weight / self.before.edges)),
                None => Shrinkage::of_prox(splits.problem, self.before.edges),
            },
            relaxation: self.relaxation.wide(),
            penalties: (self.before.edges, self.after.edges),
            measure: self.measure,
        };
        let counts = |row: usize| match second_order {
            Some(second_order) => second_order.counts(strip, row),
            None => splits.counts(strip, row),
        };

        let block =
            if order == Order::First { splits.edges.clone() } else { splits.second.clone() };
        let [state, image] = [&mut state[block.clone()], &mut image[block]];
        let measurement = match (splits.problem.variation, state.len() / width) {
            (TotalVariation::Anisotropic, _) | (_, 1) => {
                let rows = state.chunks_mut(width).zip(image.chunks_mut(width)).enumerate();
                let parts = rows
                    .map(|(row, (state, image))| fused.sweep::<1>(state, image, |_| counts(row)));
                parts.fold(Measurement::default(), Measurement::join)
            }
            (_, 2) => fused.sweep::<2>(state, image, counts),
            (_, 3) => fused.sweep::<3>(state, image, counts),
            (_, 6) => fused.sweep::<6>(state, image, counts),
            _ => self.norm_in_passes(second_order, strip, state, image, spare),
        };
        *total = total.join(measurement);
    }

    /// For an isotropic norm that joins any number of rows: the second order's, or else the first's.
    fn norm_in_passes(
        &self,
        second_order: Option<&SecondOrder<'_, T>>,
        strip: usize,
        state: &mut [T],
        step: &mut [T],
        spare: &mut [T],
    ) -> Measurement {
        let Self { splits, relaxation, before, after, .. } = *self;
        let (old, spare) = spare.split_at_mut(state.len());
        let (new, norms) = spare.split_at_mut(state.len());
        let norms = &mut norms[..splits.problem.lattice.width()];
        let project = |state: &[T], multipliers: &mut [T], norms: &mut [T]| {
            vectorized!(match second_order {
                Some(own) => own.project(strip, state, before, norms, multipliers),
                None => splits.edge_multipliers(strip, before, state, multipliers, norms),
            })
        };

        let mut own = Measurement::default();
        vectorized!({
            project(state, old, norms);
            if self.measure {
                own.objective = match second_order {
                    Some(second_order) => second_order.norm(strip, step, norms),
                    None => splits.edge_norm(strip, step, norms),
                };
                own.slack = own.objective - before.edges * quick_sum([step, old], |[a, u]| a * u);
                own.violation =
                    before.edges * peak([step, state, old], |[a, s, u]| (a - s + u).abs());
            }
            relax(state, step, old, relaxation);
            project(state, new, norms);

            own.squared_residual = before.edges * quick_sum([step], |[step]| step * step);
            if self.measure {
                let drift = |[step, old, new]: [T; 3]| (relaxation * step - (new - old)).powi(2);
                own.drift = before.edges * quick_sum([step, old, new], drift);
            }
            reflect(state, new, step, T::of(before.edges / after.edges));
        });
        own
    }

    fn stepping(&self, penalties: (f64, f64)) -> Stepping {
        Stepping { relaxation: self.relaxation.wide(), penalties, measure: self.measure }
    }

    #[inline(always)]
    fn loss(
        &self,
        strip: usize,
        state: &mut [T],
        image: &mut [T],
        spare: &mut [T],
        total: &mut Measurement,
    ) {
        let splits = self.splits;
        let width = splits.problem.lattice.width();
        let stepping = self.stepping((self.before.loss, self.after.loss));
        let penalty = T::of(self.before.loss);
        for (channel, start) in splits.loss.clone().step_by(width).enumerate() {
            let limits = splits.loss_limits(strip, channel, spare);
            let row =
                Row { state: &mut state[start..][..width], image: &mut image[start..], limits };
            let data = &splits.problem.lattice.strip(&splits.data, strip)[channel * width..];
            let part = match splits.problem.loss {
                Loss::L2 => stepping.sweep(Squared(penalty), row),
                Loss::L1 => stepping.sweep(Absolute(penalty), row),
                Loss::Poisson => stepping.sweep(Poisson { penalty, data }, row),
            };
            *total = total.join(part);
            total.loss.add(&part);
        }
    }

    fn bounds(&self, strip: usize, state: &mut [T], image: &mut [T], total: &mut Measurement) {
        let problem = self.splits.problem;
        let width = problem.lattice.width();
        let stepping = self.stepping((self.before.bounds, self.after.bounds));
        for (channel, start) in self.splits.bounds.clone().step_by(width).enumerate() {
            let (low, high) = problem.working_bounds(channel);
            let [penalty, weight, low, high] =
                [self.before.bounds, problem.weight, low, high].map(T::of);
            let limits = self.splits.domain_limits(strip);
            let row =
                Row { state: &mut state[start..][..width], image: &mut image[start..], limits };
            let part = stepping.sweep(Bounds { penalty, weight, low, high }, row);
            *total = total.join(part);
            total.bounds.add(&part);
        }
    }

    /// Hands each split's target to the solve, on the colour axes.
    #[inline(always)]
    fn aim(
        &self,
        strip: usize,
        targets: &mut [T],
        blurred: Option<&mut [T]>,
        band: &mut Band<'_, T>,
    ) {
        let splits = self.splits;
        let source = band.values(strip);
        if splits.bounds.is_empty() {
            source.fill(T::zero());
        } else {
            let share = T::of(self.after.bounds / self.after.edges);
            update(source, [&targets[splits.bounds.clone()]], |_, [target]| share * target);
        }

        let misfits = &targets[splits.loss.clone()];
        let is_direct = blurred.is_none() && !splits.data.is_empty();
        if let Some(blurred) = blurred {
            self.aim_blurred(strip, misfits, blurred);
        } else if is_direct {
            let share = T::of(self.after.loss / self.after.edges);
            let data = splits.problem.lattice.strip(&splits.data, strip);
            if misfits.is_empty() {
                update(source, [data], |value, [y]| value + share * y);
            } else {
                update(source, [misfits, data], |value, [misfit, y]| value + share * (misfit + y));
            }
        }
        if is_direct || !splits.bounds.is_empty() {
            splits.to_axes.apply(source);
        }

        let edges = &mut targets[splits.edges.clone()];
        let gains = splits.problem.colours.gains.iter().cycle();
        for (row, &gain) in edges.chunks_mut(splits.problem.lattice.width()).zip(gains) {
            if gain != 1.0 {
                update::<T, T, 0>(row, [], |edge, []| T::of(gain) * edge);
            }
        }
        band.add(strip, edges);
    }

    /// Replaces the blurred image by its target. `misfits` are empty for a folded loss.
    #[inline(always)]
    fn aim_blurred(&self, strip: usize, misfits: &[T], blurred: &mut [T]) {
        let lattice = &self.splits.problem.lattice;
        let data = lattice.strip(&self.splits.data, strip);
        if misfits.is_empty() {
            update(blurred, [data], |own, [y]| y - own);
        } else if self.is_change {
            blurred.copy_from_slice(misfits);
        } else {
            update(blurred, [misfits, data], |_, [misfit, y]| misfit + y);
        }

        if self.is_change {
            lattice.clear_outside_frame(strip, blurred);
        }
        self.splits.to_axes.apply(blurred);
    }
}

/// Moves the state, and turns `image` into the step `A x − z`.
#[inline(always)]
fn relax<T: Real>(state: &mut [T], image: &mut [T], multipliers: &[T], relaxation: T) {
    for ((s, a), &u) in state.iter_mut().zip(image).zip(multipliers) {
        *a -= *s - u;
        *s += relaxation * *a;
    }
}

/// Rescales the multipliers inside the state, and writes the targets `z − u`.
#[inline(always)]
fn reflect<T: Real>(state: &mut [T], multipliers: &[T], targets: &mut [T], rescaling: T) {
    for ((s, &u), target) in state.iter_mut().zip(multipliers).zip(targets) {
        let z = *s - u;
        let rescaled = rescaling * u;
        *s = z + rescaled;
        *target = z - rescaled;
    }
}
