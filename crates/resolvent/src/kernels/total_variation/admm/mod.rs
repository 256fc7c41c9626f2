//! ADMM in Douglas–Rachford form, with one state `s` for each split `A`:
//!
//! ```text
//! z = prox(s),  u = s − z
//! x = argmin  folded loss + Σ ρ/2 ‖A x − (z − u)‖²
//! s ← s + λ (A x − z)
//! ```
//!
//! The map is firmly nonexpansive in the norm that the penalties ρ weigh. A change of penalty keeps
//! `z` and the multiplier `ρ u`. An iteration is one Fourier solve and one sweep.
//!
//! With the smooth variation the penalties stay fixed, and the solve knows that there is no data beyond the frame. That
//! solve is not exact, so it is for the change of `x`.

mod entrywise;
mod fused;
mod second_order;
mod slope_system;
mod splits;
mod step;
mod sweep;

use super::Start;
use super::divergence::Divergence;
use super::system::has_border;
use crate::numeric::Real;
use crate::numeric::blur::Blur;
use crate::numeric::memory::Aligned;
use crate::numeric::parallel::{Scratch, map_tasks};
use crate::numeric::vector::{cast, copy, update, vectorized, zeros};
use crate::structures::total_variation::{Dual, Loss, Problem, Stored};
use splits::Splits;
use step::Solve;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Penalties {
    pub edges: f64,
    /// One for a loss that is folded into the linear system.
    pub loss: f64,
    pub bounds: f64,
}

/// Cheap sums from one sweep, in working units.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Measurement {
    pub squared_residual: f64,
    pub objective: f64,
    /// The objective less the Lagrangian: the error that a larger penalty removes.
    pub slack: f64,
    /// How far the proxes' answers moved, squared: the progress that a larger penalty slows.
    pub drift: f64,
    /// The largest distance of the solve's multipliers from the proxes'.
    pub violation: f64,
    /// The parts of the slack and the drift that belong to these splits.
    pub loss: Imbalance,
    pub bounds: Imbalance,
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Imbalance {
    pub slack: f64,
    pub drift: f64,
}

impl Imbalance {
    fn add(&mut self, part: &Measurement) {
        self.slack += part.slack;
        self.drift += part.drift;
    }

    fn join(self, other: Self) -> Self {
        Self { slack: self.slack + other.slack, drift: self.drift + other.drift }
    }
}

impl Measurement {
    pub fn join(self, other: Self) -> Self {
        Self {
            squared_residual: self.squared_residual + other.squared_residual,
            objective: self.objective + other.objective,
            slack: self.slack + other.slack,
            drift: self.drift + other.drift,
            violation: self.violation.max(other.violation),
            loss: self.loss.join(other.loss),
            bounds: self.bounds.join(other.bounds),
        }
    }
}

pub(crate) struct Admm<'a, T> {
    splits: Splits<'a, T>,
    system: Solve<T>,
    /// Unless the blur is applied within the solve.
    blur: Option<Blur<T>>,
    penalties: Penalties,
    state: Aligned<T>,
    /// The scene, and then its slopes.
    x: Aligned<T>,
    /// The target of the blurred image before the solve. After it that image, unless there is a `blur` for it.
    blurred: Aligned<T>,
    /// The right-hand side of the solve.
    source: Aligned<T>,
    /// With slopes, those of the two norms, strip by strip.
    targets: Aligned<T>,
    /// Whether `x` and `blurred` belong to the present state.
    solved: bool,
    /// The folded loss at the last solve that measured it.
    folded_loss: f64,
    divergence: Divergence<T>,
    scratch: Scratch<T>,
}

impl<'a, T: Real> Admm<'a, T> {
    pub fn new(problem: &'a Problem<'a>, penalties: Penalties, start: &Start) -> Self {
        let lattice = &problem.lattice;
        let field = |wanted: bool| Aligned::zeros(if wanted { lattice.field_len() } else { 0 });
        let mut data = field(true);
        problem.write_field(&mut data);

        let mut x = Aligned::zeros(lattice.field_len() + problem.slopes_len());
        if start.x.is_empty() {
            copy(&mut x[..data.len()], &data);
        } else {
            copy(&mut x[..data.len()], &start.x);
        }
        let (system, blur) = Solve::new(problem, penalties, &data);
        let is_in_system = system.has_data();
        let splits = Splits::new(problem, if is_in_system { field(false) } else { data });
        let targets_len = if problem.has_slopes { lattice.strips() * splits.second.end } else { 0 };
        let mut state = Aligned::zeros(lattice.strips() * splits.strip_len());
        if start.multipliers.len() == state.len() {
            copy(&mut state, &start.multipliers);
        }

        let mut admm = Self {
            blurred: field(!is_in_system && problem.kernel.is_some()),
            blur,
            source: Aligned::zeros(x.len()),
            targets: Aligned::zeros(targets_len),
            splits,
            system,
            penalties,
            state,
            x,
            solved: false,
            folded_loss: 0.0,
            divergence: Divergence::new(lattice),
            scratch: Scratch::new(),
        };
        admm.begin_at_x();
        admm
    }

    /// Turns a state that holds the multipliers into one that also holds `x`.
    fn begin_at_x(&mut self) {
        self.blur_scene();
        let splits = &self.splits;
        let lattice = &self.splits.problem.lattice;
        let bands =
            lattice.bands().zip(self.state.chunks_mut(lattice.band_strips() * splits.strip_len()));
        map_tasks(bands, |(strips, states)| {
            self.scratch.with(splits.strip_len(), |image| {
                vectorized!(for (strip, state) in strips.zip(states.chunks_mut(image.len())) {
                    let blurred =
                        (!self.blurred.is_empty()).then(|| lattice.strip(&self.blurred, strip));
                    splits.image(strip, &self.x, blurred, image);
                    for (block, penalty) in splits.blocks(self.penalties) {
                        let share = T::of(penalty.recip());
                        update(&mut state[block.clone()], [&image[block]], |multiplier, [a]| {
                            a + share * multiplier
                        });
                    }
                });
            });
        });
        self.sweep(0.0, self.penalties, false);
    }

    /// Replaces the state by its multipliers.
    fn keep_only_multipliers(&mut self) {
        let splits = &self.splits;
        let lattice = &self.splits.problem.lattice;
        let bands =
            lattice.bands().zip(self.state.chunks_mut(lattice.band_strips() * splits.strip_len()));
        map_tasks(bands, |(strips, states)| {
            self.scratch.with(splits.strip_len() + lattice.width(), |scratch| {
                let (scaled, norms) = scratch.split_at_mut(splits.strip_len());
                vectorized!(for (strip, state) in strips.zip(states.chunks_mut(scaled.len())) {
                    splits.multipliers(strip, self.penalties, state, scaled, norms);
                    for (block, penalty) in splits.blocks(self.penalties) {
                        update(&mut state[block.clone()], [&scaled[block]], |_, [u]| {
                            T::of(penalty) * u
                        });
                    }
                });
            });
        });
    }

    /// Lends the multipliers of the solve, `ρ (A x − z + u)`, which meet the dual's equality. The
    /// bounds keep theirs only where they bind. For plain total variation with no blur the equality comes
    /// free, and `ρ u`, which is in the dual ball, is better.
    #[inline(always)]
    fn with_dual_strip(&self, strip: usize, visit: impl FnOnce(&[T])) {
        let splits = &self.splits;
        let lattice = &self.splits.problem.lattice;
        let length = splits.strip_len();
        self.scratch.with(2 * length + lattice.width(), |scratch| {
            let (image, scratch) = scratch.split_at_mut(length);
            let (dual, norms) = scratch.split_at_mut(length);
            let state = &self.state[strip * length..][..length];
            vectorized!({
                splits.multipliers(strip, self.penalties, state, dual, norms);
                if has_equality(splits.problem) {
                    let blurred =
                        (!self.blurred.is_empty()).then(|| lattice.strip(&self.blurred, strip));
                    splits.image(strip, &self.x, blurred, image);
                    let (free, signed) = dual.split_at_mut(splits.bounds.start);
                    update(free, [image, state], |u, [a, s]| a - s + u + u);
                    update(signed, [&image[free.len()..], &state[free.len()..]], |u, [a, s]| {
                        let solved = a - s + u + u;
                        if solved.signum() * u > T::zero() { solved } else { T::zero() }
                    });
                }
                for (block, penalty) in splits.blocks(self.penalties) {
                    update::<T, T, 0>(&mut dual[block], [], |u, []| T::of(penalty) * u);
                }
                visit(dual);
            });
        });
    }

    /// One block of the dual as a field.
    fn dual_field(&self, block: std::ops::Range<usize>) -> Vec<T> {
        let lattice = &self.splits.problem.lattice;
        let mut field = zeros(lattice.strips() * block.len());
        map_tasks(
            lattice.bands().zip(field.chunks_mut(lattice.band_strips() * lattice.strip_len())),
            |(strips, band)| {
                for (strip, values) in strips.zip(band.chunks_mut(block.len())) {
                    self.with_dual_strip(strip, |dual| {
                        values.copy_from_slice(&dual[block.clone()])
                    });
                }
            },
        );
        field
    }
}

fn has_equality(problem: &Problem<'_>) -> bool {
    problem.kernel.is_some() || problem.has_slopes || problem.is_smooth()
}

/// Whether the solve leaves out what lies beyond the frame.
pub(crate) fn solves_border(problem: &Problem<'_>) -> bool {
    problem.is_smooth() && has_border(problem)
}

/// A squared loss goes into the linear system if it holds wherever that counts it. Without a blur it
/// may as well, since the padding is cut off from the domain. The system with slopes folds no blur.
pub(crate) fn folds_loss(problem: &Problem<'_>) -> bool {
    let holds_everywhere = problem.kernel.is_none()
        || solves_border(problem)
        || (problem.lattice.periodic && !problem.has_slopes);
    problem.loss == Loss::L2 && holds_everywhere && !problem.is_censored()
}

impl<'a, T: Real> Admm<'a, T> {
    /// Takes a step and then changes to `penalties`. Unless `measure` is set, only the residual of
    /// the result is filled in.
    pub fn step(&mut self, relaxation: f64, penalties: Penalties, measure: bool) -> Measurement {
        self.solve(measure);
        let mut measurement = self.sweep(relaxation, penalties, measure);
        measurement.objective += self.folded_loss;
        measurement
    }

    /// The candidate for the point: a field, and then its slopes.
    pub fn point(&mut self) -> &[T] {
        self.solve(true);
        &self.x
    }

    pub fn into_point(mut self) -> Aligned<T> {
        self.solve(false);
        self.x
    }

    /// Lends the candidate for the dual.
    pub fn with_dual<R>(&mut self, visit: impl FnOnce(&Dual<'_, T>) -> R) -> R {
        let problem = self.splits.problem;
        let mut loss = Vec::new();
        let mut bounds = Vec::new();
        if has_equality(problem) {
            self.solve(true);
            if self.blur.is_some() {
                self.blur_scene();
            }
            bounds = self.dual_field(self.splits.bounds.clone());
        }
        if problem.kernel.is_some() || (problem.is_smooth() && !folds_loss(problem)) {
            loss = if folds_loss(problem) {
                self.misfit()
            } else {
                self.dual_field(self.splits.loss.clone())
            };
        }

        let (first, gain) = if problem.has_slopes {
            (self.splits.second.start, second_order::GAIN)
        } else {
            (0, 1.0)
        };
        let edges = |strip, edges: &mut [f64]| {
            self.with_dual_strip(strip, |dual| {
                update(edges, [&dual[first..]], |_, [p]| gain * p.wide())
            })
        };
        visit(&Dual { loss: &loss, bounds: &bounds, edges: &edges })
    }

    /// Starts again from a scene in the data's units, with the present multipliers. `slopes` are in
    /// working units, and empty for zeros.
    pub fn restart(&mut self, scene: &Stored, slopes: &[f64], penalties: Penalties) {
        let problem = self.splits.problem;
        self.keep_only_multipliers();
        let mut values = vec![0.0; problem.lattice.strip_len()];
        let (own_scene, own_slopes) = self.x.split_at_mut(problem.lattice.field_len());
        own_slopes.fill(T::zero());
        copy(&mut own_slopes[..slopes.len()], slopes);
        for (strip, x) in own_scene.chunks_mut(values.len()).enumerate() {
            scene.read(strip, &mut values);
            problem.strip_to_working(&mut values);
            update(x, [&values], |_, [value]| T::of(value));
        }
        self.penalties = penalties;
        self.begin_at_x();
    }

    /// Applies `fault` to all that a step keeps. That is after the next solve if `is_solved`, and else before.
    #[cfg(test)]
    pub fn corrupt(&mut self, is_solved: bool, fault: impl Fn(&mut [T])) {
        if is_solved {
            self.solve(true);
        }
        for values in [&mut self.state, &mut self.x, &mut self.blurred, &mut self.source] {
            fault(values);
        }
    }

    /// The same state in `f64`.
    pub fn widened(self) -> Admm<'a, f64> {
        let problem = self.splits.problem;
        let penalties = self.penalties;
        // All else is freed before the wider arrays are made.
        let state = { self }.state;
        let mut wide = Admm::<f64>::new(problem, penalties, &Start::default());
        copy(&mut wide.state, &state);
        wide.sweep(0.0, penalties, false);
        wide
    }

    /// The multipliers of all splits, strip by strip.
    pub fn into_multipliers(mut self) -> Vec<f32> {
        self.keep_only_multipliers();
        let state = { self }.state;
        cast(&state)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::{Driver, Relaxation};
    use crate::functions::Function;
    use crate::linear::{Linear, Padding};
    use crate::numeric::vector::distance;
    use crate::numeric::{EitherView, random};
    use crate::problem::Algorithm;
    use crate::structures::total_variation::{Boundary, Model, TotalVariation};
    use ndarray::{ArrayD, array};

    #[test]
    fn it_takes_the_iterates_of_admm_on_the_same_sum_of_terms() {
        let shape = [6, 9];
        let kernel = array![[0.1, 0.2, 0.0], [0.1, 0.3, 0.1], [0.0, 0.1, 0.1]];
        let values: Vec<f64> = random::gaussian(&mut random::seeded(1), 54);
        let values = ArrayD::from_shape_vec(&shape[..], values).unwrap().mapv(f64::abs);
        let blur = Linear::convolution(&shape, &kernel, Padding::Periodic).unwrap();
        let gradient = Linear::periodic_gradient(&shape).unwrap();

        for (loss, variation) in [
            (Loss::L2, TotalVariation::Isotropic),
            (Loss::L1, TotalVariation::Anisotropic),
            (Loss::Poisson, TotalVariation::Isotropic),
        ] {
            let model = Model {
                kernel: kernel.clone().into_dyn(),
                loss,
                variation,
                boundary: Boundary::Periodic,
                bounds: (f64::NEG_INFINITY, f64::INFINITY),
                background: 0.0,
                channel_axis: None,
                spacing: vec![1.0; 2],
            };
            let mut problem = Problem::new(EitherView::F64(values.view()), None, &model).unwrap();
            problem.weight = 0.05;
            let data: Vec<f64> = problem.field();
            let bounds = if loss == Loss::Poisson { 1.0 } else { 0.0 };
            let penalties = Penalties { edges: 1.0, loss: 1.0, bounds };
            let mut tuned = Admm::<f64>::new(&problem, penalties, &Start::default());

            let norm = if variation == TotalVariation::Isotropic {
                Function::l21(2).unwrap()
            } else {
                Function::l1()
            };
            let mut sum = norm.scale(problem.weight).unwrap().at(&gradient);
            sum = match loss {
                Loss::L2 => sum + Function::least_squares(&blur, &data).unwrap(),
                Loss::L1 => sum + Function::l1().translate(&data).unwrap().at(&blur),
                Loss::Poisson => {
                    sum + Function::kullback_leibler(&data).unwrap().at(&blur)
                        + Function::within(&[0.0], &[f64::INFINITY]).unwrap()
                }
            };
            let mut plain = sum
                .method(Algorithm::Admm)
                .step_size(1.0)
                .start_from(&data)
                .launch()
                .unwrap()
                .iteration;

            for index in 0..10 {
                let driver = Driver::new().max_iterations(1).relaxation(Relaxation::constant(1.7));
                driver.run(&mut *plain).unwrap();
                assert!(distance(tuned.point(), plain.x()) < 1e-9, "{loss:?}, step {index}");
                tuned.step(1.7, penalties, index % 3 == 0);
            }
        }
    }
}
