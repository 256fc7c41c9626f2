//! Preconditioned conjugate gradients, for a differentiable objective within bounds (Polak and Ribière):
//!
//! ```text
//! z = P⁻¹ g,    β = max(0, ⟨g − g_old, z⟩ / ⟨g_old, z_old⟩)
//! d = −z + β d
//! x ← x + a d,  with the step a that minimizes along d
//! ```
//!
//! For the adaptive regularizer with a squared loss these are the linear ones. A sample that a bound holds is left
//! out of `P` and goes towards its bound (Bertsekas), and `d` is clipped so that a step of twice the last stays inside.

mod gradient;
mod preconditioner;
mod search;

use super::Start;
use super::divergence::Divergence;
use crate::numeric::Real;
use crate::numeric::blur::Blur;
use crate::numeric::memory::Aligned;
use crate::numeric::parallel::Scratch;
use crate::numeric::vector::{clamp, copy, quick_sum, update, vectorized, widest};
use crate::structures::total_variation::{Dual, Loss, Problem, Reading};
use gradient::Regularizer;
use preconditioner::{Preconditioner, Products};

/// Within bounds, a step is at most so many times the last one.
const GREATEST_GROWTH: f64 = 2.0;
/// Counts start at least this share of their mean above their bound, where the loss's slope is finite.
const FIRST_HEIGHT: f64 = 1e-3;

/// Estimates from one step, in working units.
pub(crate) struct Progress {
    /// `⟨g, P⁻¹ g⟩` before it: about twice the objective's error.
    pub decrement: f64,
    pub objective: f64,
}

pub(crate) struct ConjugateGradients<'a, T> {
    problem: &'a Problem<'a>,
    regularizer: Regularizer<'a, T>,
    blur: Option<Blur<T>>,
    preconditioner: Preconditioner<T>,

    x: Aligned<T>,
    gradient: Aligned<T>,
    direction: Aligned<T>,
    /// The last gradient. Within a step, the adaptive regularizer's gradient at the direction.
    previous: Aligned<T>,
    /// In turn the preconditioned gradient, the blurred direction and the loss's slopes.
    work: Aligned<T>,
    /// The blurred `x` and the data. Both are empty for a quadratic loss, whose steps need neither.
    predicted: Aligned<T>,
    data: Aligned<T>,

    /// Whether the gradient must be formed anew.
    is_stale: bool,
    /// Of the last step. The decrement is infinite if there is no direction to go on from.
    decrement: f64,
    step: f64,
    objective: f64,
    divergence: Divergence<T>,
    scratch: Scratch<T>,
}

impl<'a, T: Real> ConjugateGradients<'a, T> {
    pub fn new(problem: &'a Problem<'a>, start: &Start) -> Self {
        let lattice = &problem.lattice;
        let field = |wanted: bool| Aligned::zeros(if wanted { lattice.field_len() } else { 0 });
        let regularizer = Regularizer::new(problem);
        let is_saturated = |channel| problem.count(channel, Reading::Saturated) > 0;
        let is_quadratic = problem.loss == Loss::L2
            && matches!(regularizer, Regularizer::Adaptive { .. })
            && !(0..lattice.channels).any(is_saturated);

        let mut x = field(true);
        if start.x.is_empty() {
            regularizer.write_start(problem, &mut x);
        } else {
            copy(&mut x, &start.x);
        }
        if problem.bounds_matter() {
            lattice.for_strips([&mut x], &|_, [x]| move_inside(problem, x));
        }
        let mut data = field(!is_quadratic);
        problem.write_field(&mut data);

        let mut blur = problem.kernel.as_ref().map(|kernel| Blur::new(lattice.grid, kernel));
        Self {
            problem,
            preconditioner: Preconditioner::new(problem, blur.as_mut()),
            regularizer,
            blur,
            x,
            gradient: field(false),
            direction: field(false),
            previous: field(false),
            work: field(true),
            predicted: field(!is_quadratic),
            data,
            is_stale: true,
            decrement: f64::INFINITY,
            step: 1.0,
            objective: f64::INFINITY,
            divergence: Divergence::new(lattice),
            scratch: Scratch::new(),
        }
    }

    pub fn step(&mut self) -> Progress {
        if self.is_stale {
            self.refresh();
        }
        let Products { with_gradient: decrement, with_previous } = self.precondition();
        let momentum = ((decrement - with_previous) / self.decrement).max(0.0);

        // Clipping can spoil a direction, but not that of the gradient itself.
        let mut slope = self.turn(momentum);
        if slope >= 0.0 && momentum > 0.0 {
            slope = self.turn(0.0);
        }
        if slope >= 0.0 {
            copy(&mut self.work, &self.gradient);
            slope = self.turn(0.0);
        }

        self.decrement = f64::INFINITY;
        if slope < 0.0 {
            let step = self.search(slope);
            self.advance(step);
            self.objective = (self.objective + 0.5 * step * slope).max(0.0);
            if step > 0.0 {
                self.step = step;
                self.decrement = decrement;
            }
        }
        Progress { decrement: decrement.abs(), objective: self.objective }
    }

    /// The longest step that keeps the bounds.
    fn longest_step(&self) -> f64 {
        if self.problem.bounds_matter() { GREATEST_GROWTH * self.step } else { f64::INFINITY }
    }

    /// Forms the direction from the preconditioned gradient, and returns the objective's slope along it.
    fn turn(&mut self, momentum: f64) -> f64 {
        let share = T::of(self.longest_step().recip());
        let momentum = T::of(momentum);
        let Self { problem, x, gradient, work, direction, .. } = self;
        let lattice = &problem.lattice;

        lattice.sum_over_strips([direction], &|strip, [direction]| {
            widest!({
                update(direction, [lattice.strip(work, strip)], |d, [z]| momentum * d - z);
                if share > T::zero() {
                    let rows = direction.chunks_mut(lattice.width());
                    for (channel, (row, x)) in
                        rows.zip(lattice.strip(x, strip).chunks(lattice.width())).enumerate()
                    {
                        let [low, high] = working_bounds::<T>(problem, channel);
                        update(row, [x], |d, [x]| clamp(d, share * (low - x), share * (high - x)));
                    }
                }
                quick_sum([direction, lattice.strip(gradient, strip)], |[d, g]| d * g)
            })
        })
    }

    /// The candidate for the point.
    pub fn point(&self) -> &[T] {
        &self.x
    }

    /// Lends the candidate for the dual, and the point at which the regularizer's part of it is the gradient.
    pub fn with_dual<R>(&mut self, visit: impl FnOnce(&Dual<'_, T>, &[T]) -> R) -> R {
        if self.is_stale {
            self.refresh();
        }
        let bounds = self.multipliers_of_bounds();
        if matches!(self.preconditioner, Preconditioner::Fourier { .. }) {
            // The search starts afresh after this, which leaves the proof room.
            let ahead = self.look_ahead();
            self.preconditioner.release();
            self.gradient = Aligned::zeros(0);
            self.direction = Aligned::zeros(0);
            self.write_slopes_at(Some(&ahead));
        } else {
            self.write_slopes_at(None);
        }
        // The adaptive regularizer's gradient is only ever updated, and so gathers rounding.
        self.is_stale = matches!(self.regularizer, Regularizer::Adaptive { .. });

        let edges = |strip, edges: &mut [f64]| self.write_edges(strip, edges);
        visit(&Dual { loss: &self.work, bounds: &bounds, edges: &edges }, &self.x)
    }

    /// The point at which the loss's slopes make the best dual. The proof cancels what is left of the
    /// gradient through the regularizer, which is dear at low frequencies. A preconditioned step hands those to the loss.
    fn look_ahead(&mut self) -> Aligned<T> {
        self.precondition();
        let Self { problem, x, work, previous, .. } = self;
        let lattice = &problem.lattice;
        lattice.for_strips([previous], &|strip, [ahead]| {
            let rows = [&*x, &*work].map(|field| lattice.strip(field, strip));
            vectorized!(update(ahead, rows, |_, [x, step]| x - step));
            if problem.bounds_matter() {
                move_inside(problem, ahead);
            }
        });
        std::mem::replace(&mut self.previous, Aligned::zeros(0))
    }

    /// Applies `fault` to all that a step keeps.
    #[cfg(test)]
    pub fn corrupt(&mut self, fault: impl Fn(&mut [T])) {
        for values in [&mut self.x, &mut self.gradient, &mut self.direction, &mut self.predicted] {
            fault(values);
        }
    }
}

fn working_bounds<T: Real>(problem: &Problem<'_>, channel: usize) -> [T; 2] {
    <[f64; 2]>::from(problem.working_bounds(channel)).map(T::of)
}

/// Clips a strip of the start.
fn move_inside<T: Real>(problem: &Problem<'_>, x: &mut [T]) {
    for (channel, row) in x.chunks_mut(problem.lattice.width()).enumerate() {
        let [mut low, high] = working_bounds::<T>(problem, channel);
        if problem.loss == Loss::Poisson {
            low += T::of(FIRST_HEIGHT * problem.channels[channel].mean / problem.scale);
        }
        update::<T, T, 0>(row, [], |x, []| clamp(x, low, high));
    }
}
