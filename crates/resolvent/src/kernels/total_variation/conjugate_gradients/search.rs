//! The step that minimizes along the direction.

use super::ConjugateGradients;
use super::gradient::{Regularizer, Variation, into_slopes, keep_admitted, write_blurred};
use crate::numeric::Real;
use crate::numeric::vector::{quick_sum, update, widest};

/// A search takes the secant's root once the slope has fallen to this share, or after so many trials.
const NEAR_SLOPE: f64 = 0.4;
const MOST_TRIALS: usize = 12;
/// A trial keeps this share of the bracket away from its ends, and without one goes at most so much further.
const MARGIN: f64 = 0.1;
const GREATEST_EXPANSION: f64 = 10.0;

/// A step, and the objective's slope there.
#[derive(Clone, Copy)]
struct Trial {
    step: f64,
    slope: f64,
}

impl<T: Real> ConjugateGradients<'_, T> {
    /// `slope` is that at `x`. It sets `work` to the blurred direction, and `previous` to the adaptive regularizer's
    /// gradient at the direction.
    pub(super) fn search(&mut self, slope: f64) -> f64 {
        let of_loss = self.blur_direction();
        let longest = self.longest_step();
        match &self.regularizer {
            Regularizer::Smooth(variation) => {
                let slope_at =
                    |step| self.slope_of_loss(step) + self.slope_of_variation(variation, step);
                find_root(slope, self.step, longest, slope_at)
            }
            Regularizer::Adaptive { filter, weights } => {
                let curvature = filter.product(weights, &self.direction, &mut self.previous);
                if self.data.is_empty() {
                    let step = -slope / (of_loss + curvature);
                    return if step.is_finite() { step.clamp(0.0, longest) } else { 0.0 };
                }
                let rest = slope - self.slope_of_loss(0.0);
                find_root(slope, self.step, longest, |step| {
                    self.slope_of_loss(step) + rest + step * curvature
                })
            }
        }
    }

    /// For a quadratic loss it keeps only the measured samples, and returns the loss's curvature.
    fn blur_direction(&mut self) -> f64 {
        let Self { problem, blur, direction, work, data, .. } = self;
        if let Some(blur) = blur {
            blur.prepare(direction, false);
        }
        problem.lattice.sum_over_strips([work], &|strip, [blurred]| {
            write_blurred(blur.as_ref(), direction, false, strip, blurred);
            if !data.is_empty() {
                return 0.0;
            }
            widest!({
                keep_admitted(problem, strip, blurred);
                quick_sum([blurred], |[value]| value * value)
            })
        })
    }

    fn slope_of_loss(&self, step: f64) -> f64 {
        let lattice = &self.problem.lattice;
        let step = T::of(step);
        lattice.sum_over_strips::<T, 0>([], &|strip, []| {
            if lattice.frame_span(strip).is_empty() {
                return 0.0;
            }
            let [predicted, change, data] =
                [&self.predicted, &self.work, &self.data].map(|field| lattice.strip(field, strip));
            self.scratch.with(data.len(), |slopes| {
                widest!({
                    update(slopes, [predicted, change], |_, [own, change]| own + step * change);
                    into_slopes(self.problem, strip, data, slopes);
                    quick_sum([slopes, change], |[slope, change]| slope * change)
                })
            })
        })
    }

    fn slope_of_variation(&self, variation: &Variation<'_, T>, step: f64) -> f64 {
        let lattice = &self.problem.lattice;
        let step = T::of(step);
        lattice.sum_over_strips::<T, 0>([], &|strip, []| {
            self.scratch.with(lattice.edges_len() + variation.scratch_len(), |scratch| {
                let (changes, scratch) = scratch.split_at_mut(lattice.edges_len());
                let (edges, scratch) = scratch.split_at_mut(changes.len());
                let (pulls, norms) = scratch.split_at_mut(changes.len());
                widest!({
                    variation.write_differences(&self.x, strip, edges);
                    variation.write_differences(&self.direction, strip, changes);
                    update(edges, [changes], |edge, [change]| edge + step * change);
                    variation.write_pulls(strip, edges, norms, pulls);
                    quick_sum([pulls, changes], |[pull, change]| pull * change)
                })
            })
        })
    }
}

/// Nearly the root of a rising function that is `first_slope < 0` at zero, by secants from `guess`. It is at
/// most `longest`.
fn find_root(first_slope: f64, guess: f64, longest: f64, slope_at: impl Fn(f64) -> f64) -> f64 {
    let mut below = Trial { step: 0.0, slope: first_slope };
    let mut above = Trial { step: f64::INFINITY, slope: f64::INFINITY };
    let mut step = guess.min(longest);
    for _ in 0..MOST_TRIALS {
        let trial = Trial { step, slope: slope_at(step) };
        let root = below.step + (step - below.step) * below.slope / (below.slope - trial.slope);
        if trial.slope.abs() <= -NEAR_SLOPE * first_slope
            && root > 0.0
            && root < longest.min(above.step)
        {
            return root;
        }

        if trial.slope < 0.0 {
            below = trial;
        } else {
            above = trial;
        }
        if below.step >= longest {
            break;
        }
        step = if above.step.is_finite() {
            let share = below.slope / (below.slope - above.slope);
            let share = if share.is_nan() { MARGIN } else { share.clamp(MARGIN, 1.0 - MARGIN) };
            below.step + (above.step - below.step) * share
        } else {
            let farthest = longest.min(GREATEST_EXPANSION * step);
            if root > step { root.min(farthest) } else { farthest }
        };
    }
    below.step
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_search_ends_near_the_root_or_at_the_longest_step() {
        assert_eq!(find_root(-6.0, 2.5, f64::INFINITY, |step| 2.0 * step - 6.0), 3.0);
        assert_eq!(find_root(-6.0, 0.5, 1.0, |step| 2.0 * step - 6.0), 1.0);

        // As for counts, the slope has a pole at the longest step. That is at most twice the guess.
        let steep = |step: f64| 1.0 / (1.0 - step) - 5.0;
        for guess in [0.5, 1.0] {
            assert!((find_root(-4.0, guess, 1.0, steep) - 0.8).abs() < 0.15, "{guess}");
        }
    }
}
