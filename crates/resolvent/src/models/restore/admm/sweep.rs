//! Everything between two solves, in one pass over memory.

use super::splits::Splits;
use super::{Admm, Penalties};
use crate::models::restore::divergence::Band;
use crate::models::restore::penalty::Measurement;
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
    pub(super) fn sweep(
        &mut self,
        relaxation: f64,
        penalties: Penalties,
        measure: bool,
    ) -> Measurement {
        let (splits, scratch, lattice) =
            (&self.splits, &self.scratch, &self.splits.problem.lattice);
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
        (self.penalties, self.solved) = (penalties, false);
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
        let (splits, relaxation) = (self.splits, self.relaxation);
        let (step, scratch) = scratch.split_at_mut(state.len());
        let (old, scratch) = scratch.split_at_mut(state.len());
        let (new, norms) = scratch.split_at_mut(state.len());

        splits.image(strip, self.x, blurred.as_deref(), step);
        splits.multipliers(strip, self.before, state, old, norms);
        if self.measure {
            splits.measure(strip, self.before, [step, state, old], norms, total);
        }
        relax(state, step, old, relaxation);
        splits.multipliers(strip, self.before, state, new, norms);
        for ((block, before), (_, after)) in
            splits.blocks(self.before).into_iter().zip(splits.blocks(self.after))
        {
            if block.is_empty() {
                continue;
            }
            let (step, new) = (&step[block.clone()], &mut new[block.clone()]);
            total.squared_residual += before * quick_sum([step], |[step]| step * step);
            if self.measure {
                let drift = |[step, old, new]: [T; 3]| (relaxation * step - (new - old)).powi(2);
                total.drift += before * quick_sum([step, &old[block.clone()], new], drift);
            }
            reflect(&mut state[block], new, T::of(before / after));
        }
        self.aim(strip, new, blurred, band);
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

/// Rescales the multipliers inside the state, and turns them into the targets `z − u`.
#[inline(always)]
fn reflect<T: Real>(state: &mut [T], multipliers: &mut [T], rescaling: T) {
    for (s, u) in state.iter_mut().zip(multipliers) {
        let (z, rescaled) = (*s - *u, rescaling * *u);
        (*s, *u) = (z + rescaled, z - rescaled);
    }
}
