//! Everything between two solves, in one pass over memory.

use super::fused::Fused;
use super::splits::Splits;
use super::{Admm, Penalties};
use crate::kernels::total_variation::admm::Measurement;
use crate::kernels::total_variation::divergence::Band;
use crate::kernels::total_variation::{Loss, TotalVariation};
use crate::numeric::Real;
use crate::numeric::vector::{quick_sum, update, vectorized};

struct Sweep<'a, T> {
    splits: &'a Splits<'a, T>,
    x: &'a [T],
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
        let splits = &self.splits;
        let scratch = &self.scratch;
        let lattice = &self.splits.problem.lattice;
        let sweep = Sweep {
            splits,
            x: &self.x,
            relaxation: T::of(relaxation),
            before: self.penalties,
            after: penalties,
            measure,
        };

        let mut blurred = self.blurred.chunks_mut(lattice.band_strips() * lattice.strip_len());
        let shares = self
            .state
            .chunks_mut(lattice.band_strips() * splits.strip_len())
            .map(|states| (states, blurred.next()));
        let parts = self.divergence.run(
            lattice,
            &mut self.source,
            shares,
            |mut band, (states, blurred)| {
                scratch.with(3 * splits.strip_len() + lattice.width(), |scratch| {
                    let mut blurred = blurred.unwrap_or_default().chunks_mut(lattice.strip_len());
                    let mut total = Measurement::default();
                    vectorized!(for (strip, state) in
                        band.strips().zip(states.chunks_mut(splits.strip_len()))
                    {
                        sweep.strip(strip, state, blurred.next(), scratch, &mut band, &mut total);
                    });
                    total
                })
            },
        );

        self.penalties = penalties;
        self.solved = false;
        parts.into_iter().fold(Measurement::default(), Measurement::join)
    }
}

impl<T: Real> Sweep<'_, T> {
    #[inline(always)]
    fn strip(
        &self,
        strip: usize,
        state: &mut [T],
        blurred: Option<&mut [T]>,
        scratch: &mut [T],
        band: &mut Band<'_, T>,
        total: &mut Measurement,
    ) {
        let splits = self.splits;
        let relaxation = self.relaxation;
        let (step, scratch) = scratch.split_at_mut(state.len());
        let (old, scratch) = scratch.split_at_mut(state.len());
        let (new, norms) = scratch.split_at_mut(state.len());

        splits.image(strip, self.x, blurred.as_deref(), step);
        let edges = splits.edges.clone();
        let is_fused = self.fuse(strip, &mut state[edges.clone()], &mut step[edges.clone()], total);
        let is_plain_l1 = splits.problem.loss == Loss::L1 && !splits.problem.is_censored();
        if is_fused && splits.bounds.is_empty() && (splits.loss.is_empty() || is_plain_l1) {
            self.fuse_misfits(strip, &mut state[edges.end..], &mut step[edges.end..], total);
            return self.aim(strip, step, blurred, band);
        }

        let rest = if is_fused { edges.end } else { 0 };
        if !is_fused {
            splits.edge_multipliers(strip, self.before, state, old, norms);
        }
        splits.later_multipliers(strip, self.before, state, old);
        if self.measure {
            if !is_fused {
                splits.measure_edges(strip, self.before, [step, state, old], norms, total);
            }
            splits.measure_later(strip, self.before, [step, state, old], total);
        }

        relax(&mut state[rest..], &mut step[rest..], &old[rest..], relaxation);
        if !is_fused {
            splits.edge_multipliers(strip, self.before, state, new, norms);
        }
        splits.later_multipliers(strip, self.before, state, new);

        for ((block, before), (_, after)) in
            splits.blocks(self.before).into_iter().zip(splits.blocks(self.after))
        {
            if block.is_empty() || block.start < rest {
                continue;
            }
            let step = &mut step[block.clone()];
            let new = &new[block.clone()];
            total.squared_residual += before * quick_sum([step], |[step]| step * step);
            if self.measure {
                let drift = |[step, old, new]: [T; 3]| (relaxation * step - (new - old)).powi(2);
                total.drift += before * quick_sum([step, &old[block.clone()], new], drift);
            }
            reflect(&mut state[block], new, step, T::of(before / after));
        }
        self.aim(strip, step, blurred, band);
    }

    /// Sweeps the differences in one pass, and says so, if their norm joins a usual number of rows.
    fn fuse(
        &self,
        strip: usize,
        state: &mut [T],
        image: &mut [T],
        total: &mut Measurement,
    ) -> bool {
        let problem = self.splits.problem;
        let width = self.splits.problem.lattice.width();
        let fused = Fused {
            weight: problem.weight,
            relaxation: self.relaxation.wide(),
            penalties: (self.before.edges, self.after.edges),
            measure: self.measure,
        };
        let counts = |row: usize| self.splits.counts(strip, row);
        let measurement = match (problem.variation, state.len() / width) {
            (TotalVariation::Anisotropic, _) | (_, 1) => {
                let rows = state.chunks_mut(width).zip(image.chunks_mut(width)).enumerate();
                let parts = rows.map(|(row, (state, image))| {
                    fused.sweep::<T, 1>(state, image, |_| counts(row))
                });
                parts.fold(Measurement::default(), Measurement::join)
            }
            (_, 2) => fused.sweep::<T, 2>(state, image, counts),
            (_, 3) => fused.sweep::<T, 3>(state, image, counts),
            (_, 6) => fused.sweep::<T, 6>(state, image, counts),
            _ => return false,
        };
        *total = total.join(measurement);
        true
    }

    /// An L1 loss treats each misfit as the anisotropic variation does a difference.
    fn fuse_misfits(
        &self,
        strip: usize,
        state: &mut [T],
        image: &mut [T],
        total: &mut Measurement,
    ) {
        let fused = Fused {
            weight: 1.0,
            relaxation: self.relaxation.wide(),
            penalties: (self.before.loss, self.after.loss),
            measure: self.measure,
        };
        let width = self.splits.problem.lattice.width();
        for (state, image) in state.chunks_mut(width).zip(image.chunks_mut(width)) {
            let part = fused.sweep::<T, 1>(state, image, |_| self.splits.loss_counts(strip));
            *total = total.join(Measurement { violation: 0.0, ..part });
        }
    }

    /// Hands each split's target to the solve.
    #[inline(always)]
    fn aim(&self, strip: usize, targets: &[T], blurred: Option<&mut [T]>, band: &mut Band<'_, T>) {
        let splits = self.splits;
        let source = band.values(strip);
        if splits.bounds.is_empty() {
            source.fill(T::zero());
        } else {
            let share = T::of(self.after.bounds / self.after.edges);
            update(source, [&targets[splits.bounds.clone()]], |_, [target]| share * target);
        }
        if !splits.loss.is_empty() {
            let sources =
                [&targets[splits.loss.clone()], splits.problem.lattice.strip(&splits.data, strip)];
            let share = T::of(self.after.loss / self.after.edges);
            match blurred {
                Some(blurred) => update(blurred, sources, |_, [misfit, y]| misfit + y),
                None => update(source, sources, |value, [misfit, y]| value + share * (misfit + y)),
            }
        }
        band.add(strip, &targets[splits.edges.clone()]);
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
