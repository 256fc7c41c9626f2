//! The x-step: how the loss and the blur enter the linear system.

use super::slope_system::SlopeSystem;
use super::{Admm, Penalties, folds_loss, solves_border};
use crate::kernels::total_variation::system::{Coupling, Shares, System};
use crate::numeric::Real;
use crate::numeric::blur::Blur;
use crate::numeric::vector::{update, vectorized, zeros};
use crate::structures::total_variation::Problem;

pub(super) enum Solve<T> {
    Scene(Box<System<T>>),
    WithSlopes(Box<SlopeSystem<T>>),
}

impl Penalties {
    fn shares(self) -> Shares {
        Shares { loss: self.loss / self.edges, bounds: self.bounds / self.edges }
    }
}

impl<T: Real> Solve<T> {
    /// Also returns the blur, if that is applied outside the solve.
    pub fn new(problem: &Problem<'_>, penalties: Penalties, data: &[T]) -> (Self, Option<Blur<T>>) {
        let lattice = &problem.lattice;
        if problem.has_slopes {
            let system = SlopeSystem::new(lattice, problem.transfer().as_deref());
            return (Self::WithSlopes(Box::new(system)), None);
        }

        let of_colour = |gain: &f64| lattice.laplacian_weights().map(|weight| gain * gain * weight);
        let weights: Vec<_> = problem.colours.gains.iter().map(of_colour).collect();
        let (system, blur) = match &problem.kernel {
            None => (System::new(problem, &weights, Coupling::Source), None),
            Some(kernel) if solves_border(problem) => {
                let system = System::with_border(problem, &weights, penalties.shares());
                (system, Some(Blur::new(lattice.grid, kernel)))
            }
            Some(_) if folds_loss(problem) => {
                let mut data = data.to_vec();
                let to_axes = problem.colours.to_axes();
                lattice.for_strips([&mut data], &|_, [values]| to_axes.apply(values));
                (System::new(problem, &weights, Coupling::Data(&data)), None)
            }
            Some(_) => (System::new(problem, &weights, Coupling::Target), None),
        };
        (Self::Scene(Box::new(system)), blur)
    }

    /// Whether the system holds the data.
    pub fn has_data(&self) -> bool {
        matches!(self, Self::Scene(system) if system.has_data())
    }
}

impl<T: Real> Admm<'_, T> {
    pub(super) fn solve(&mut self, measure: bool) {
        if std::mem::replace(&mut self.solved, true) {
            return;
        }
        let Self { splits, penalties, source, x, blurred, scratch, .. } = self;
        let problem = splits.problem;
        let system = match &mut self.system {
            Solve::Scene(system) => system,
            Solve::WithSlopes(system) => return system.solve(*penalties, source, x, blurred),
        };

        let shares = penalties.shares();
        if let Some(blur) = &mut self.blur {
            blur.prepare(blurred, true);
            let add_loss = |strip: usize, source: &mut [T]| {
                scratch.with(source.len(), |own| {
                    blur.write(blurred, true, strip, own);
                    let share = T::of(shares.loss);
                    vectorized!(update(source, [own], |value, [own]| value + share * own));
                });
            };
            system.solve_for_source(shares, source, &add_loss, problem);
        } else if system.has_data() {
            self.folded_loss = system.solve_for_data(shares, source, measure);
        } else if blurred.is_empty() {
            system.solve_for_source(shares, source, &|_, _| {}, problem);
        } else {
            system.solve_for_target(shares, source, blurred);
            if !splits.to_channels.is_identity() {
                problem.lattice.for_strips([blurred], &|_, [own]| splits.to_channels.apply(own));
            }
        }

        let fields: [&mut [T]; 2] = if solves_border(problem) { [source, x] } else { [x, &mut []] };
        system.finish(fields, &|_, [solution, before]| {
            splits.to_channels.apply(solution);
            vectorized!(update(before, [solution], |x, [change]| x + change));
            [0.0; 2]
        });
    }

    /// Sets `blurred` to the blurred `x`.
    pub(super) fn blur_scene(&mut self) {
        let Self { x, blurred, .. } = self;
        match (&mut self.blur, &mut self.system) {
            _ if blurred.is_empty() => {}
            (Some(blur), _) => {
                blur.prepare(x, false);
                let lattice = &self.splits.problem.lattice;
                lattice.for_strips([blurred], &|strip, [own]| blur.write(x, false, strip, own));
            }
            (None, Solve::Scene(system)) => system.blur(x, blurred),
            (None, Solve::WithSlopes(system)) => system.blur(&x[..blurred.len()], blurred),
        }
    }

    /// `Kx − y` for a folded loss, after a solve.
    pub(super) fn misfit(&mut self) -> Vec<T> {
        let splits = &self.splits;
        let lattice = &splits.problem.lattice;
        let mut misfit = zeros(lattice.field_len());
        match &mut self.system {
            Solve::Scene(system) if system.has_data() => {
                system.misfit(self.penalties.shares(), &self.source, &mut misfit);
                lattice.for_strips([&mut misfit], &|_, [own]| splits.to_channels.apply(own));
            }
            _ => lattice.for_strips([&mut misfit], &|strip, [own]| {
                let rows = [&self.blurred, &splits.data].map(|field| lattice.strip(field, strip));
                vectorized!(update(own, rows, |_, [predicted, y]| predicted - y));
            }),
        }
        misfit
    }
}
