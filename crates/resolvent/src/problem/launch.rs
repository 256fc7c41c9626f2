//! Starting a method on a problem's terms.

use super::roles::{Roles, Taken};
use super::{Algorithm, Problem, Term};
use crate::engine::{Acceleration, FixedPointMap, Iteration, Relaxation, Step, StepReport, Team};
use crate::error::Result;
use crate::functions::Function;
use crate::linear::Linear;
use crate::methods::{self, Block, Method, Penalty, SumAdmm};
use crate::numeric::Real;
use crate::numeric::parallel::Spares;
use crate::numeric::vector::{scale, zeros};
use std::sync::PoisonError;

// Anderson acceleration pays while its passes over the history stay in the cache.
pub(super) const ANDERSON_MEMORY: usize = 20;
const LARGEST_ACCELERATED_STATE: usize = 20_000;
/// With a hand-picked primal step, the θ-method's two steps times `‖A‖²` make at most this.
const THETA_STEP_PRODUCT: f64 = 0.25;

type Run<T> = Box<Iteration<T, dyn Method<T>>>;

/// A method at work on a problem.
pub(crate) struct Running<T: Real> {
    pub iteration: Run<T>,
    /// In the user's order, with the maps inside their functions moved outside.
    terms: Vec<Term<T>>,
    taken: Vec<Taken<T>>,
    /// For each of the method's subgradients, the terms that it joins.
    slots: Vec<Vec<usize>>,
    pub spares: Spares<T>,
}

impl<T: Real> Running<T> {
    pub fn rows(&self, term: usize) -> usize {
        self.terms[term].map.as_ref().map_or(self.iteration.x().len(), Linear::rows)
    }

    /// For each term, as [`Self::write_dual`].
    pub fn duals(&self) -> Result<Vec<Vec<T>>> {
        let mut duals: Vec<_> = (0..self.terms.len()).map(|term| zeros(self.rows(term))).collect();
        duals.iter_mut().enumerate().try_for_each(|(term, dual)| self.write_dual(term, dual))?;
        Ok(duals)
    }

    /// For a term `f(A x)`, writes a subgradient of `f` near the image of `x`.
    pub fn write_dual(&self, index: usize, dual: &mut [T]) -> Result<()> {
        let x = self.iteration.x();
        let method = self.iteration.operator();
        let term = &self.terms[index];
        let map = term.map_or_identity(x.len());
        match (self.slots.iter().position(|slot| slot.contains(&index)), &self.taken[index]) {
            (_, Taken::Watched(own)) => {
                dual.fill(T::zero());
                let own = own.lock().unwrap_or_else(PoisonError::into_inner);
                dual[..own.len()].copy_from_slice(&own);
            }
            (Some(slot), Taken::Apart) if self.slots[slot].len() == 1 => {
                method.write_dual(slot, dual)
            }
            (Some(slot), Taken::Apart) => {
                let lengths =
                    |terms: &[usize]| terms.iter().map(|&term| self.rows(term)).sum::<usize>();
                let terms = &self.slots[slot];
                let mut joined = self.spares.lend(lengths(terms));
                method.write_dual(slot, &mut joined);
                dual.copy_from_slice(
                    &joined[lengths(&terms[..terms.partition_point(|&term| term < index)])..]
                        [..map.rows()],
                );
            }
            (Some(slot), Taken::Frame(frame)) => {
                let mut own = self.spares.lend(x.len());
                method.write_dual(slot, &mut own);
                map.apply(&own, dual)?;
                scale(dual, frame.recip());
            }
            // A term that is in no slot is smooth.
            (None, _) => {
                let mut image = self.spares.lend(map.rows());
                map.apply(x, &mut image)?;
                term.function.gradient(&image, dual)?;
            }
        }
        Ok(())
    }

    pub fn took_as_plain(&self, term: usize) -> bool {
        !matches!(self.taken[term], Taken::Apart)
    }
}

impl<T: Real> FixedPointMap for Running<T> {
    fn prepare(&mut self, checked: bool) -> Result<()> {
        self.iteration.prepare(checked)
    }

    fn step(&mut self, step: &Step) -> Result<StepReport> {
        self.iteration.step(step)
    }

    fn current_point(&mut self) -> Result<Vec<f64>> {
        Ok(crate::numeric::vector::cast(self.iteration.x()))
    }

    fn averagedness(&self) -> f64 {
        self.iteration.averagedness()
    }

    fn default_relaxation(&self) -> Relaxation {
        self.iteration.default_relaxation()
    }
}

impl<T: Real> Problem<T> {
    /// With the method that was asked for.
    pub(crate) fn launch(&self) -> Result<Running<T>> {
        self.launch_as(self.algorithm)
    }

    pub(super) fn launch_as(&self, algorithm: Algorithm) -> Result<Running<T>> {
        let size = self.size()?;
        let mut roles = Roles::new(&self.terms, algorithm, size)?;
        let x = self.start.clone().unwrap_or_else(|| zeros(size));
        let duals = self.start_duals.as_deref();
        let mut launch = Launch {
            roles: &mut roles,
            x: &x,
            duals,
            step: self.step_size,
            penalty: &self.penalty,
            kept: &self.memory.system,
        };
        let mut iteration = launch.start(&self.team)?;

        let is_exact = roles.terms.iter().all(|term| !term.function.properties().is_inexact);
        let pays = self.algorithm == Algorithm::Auto
            && algorithm == Algorithm::Admm
            && is_exact
            && iteration.point().len() <= LARGEST_ACCELERATED_STATE;
        let default =
            if pays { Acceleration::Anderson(ANDERSON_MEMORY) } else { Acceleration::None };
        iteration.accelerate(self.acceleration.unwrap_or(default));
        Ok(Running {
            iteration,
            terms: roles.terms,
            taken: roles.taken,
            slots: roles.slots,
            spares: Spares::default(),
        })
    }
}

struct Launch<'a, 'terms, T> {
    roles: &'a mut Roles<'terms, T>,
    x: &'a [T],
    duals: Option<&'a [Vec<T>]>,
    penalty: &'a Penalty,
    kept: &'a crate::linear::KeptSystem,
    /// A hand-picked step size.
    step: Option<f64>,
}

impl<T: Real> Launch<'_, '_, T> {
    fn start(&mut self, team: &Team) -> Result<Run<T>> {
        match self.roles.algorithm {
            Algorithm::GradientDescent | Algorithm::ForwardBackward | Algorithm::Accelerated => {
                self.forward_backward()
            }
            Algorithm::ProximalPoint => self.proximal_point(),
            Algorithm::GeneralizedForwardBackward | Algorithm::Consensus => self.in_parallel(),
            Algorithm::DavisYin | Algorithm::ForwardDouglasRachford => self.three_operators(),
            Algorithm::DouglasRachford | Algorithm::PeacemanRachford => self.two_operators(),
            Algorithm::Auto | Algorithm::Admm => self.admm(),
            Algorithm::InteriorPoint | Algorithm::ProximalNewton => self.roles.refuse("a plan"),
            Algorithm::ConjugateGradients => self.roles.refuse("a restoration"),
            Algorithm::Pdhg | Algorithm::CondatVu => self.primal_dual(team),
            Algorithm::LinearizedAdmm => self.linearized_admm(),
            Algorithm::Theta => self.theta(),
            Algorithm::AugmentedLagrangian => self.augmented_lagrangian(),
        }
    }

    /// Hands the hand-picked step to `set`, if there is one.
    fn with_step<M>(&self, method: M, set: impl FnOnce(M, f64) -> M) -> M {
        if let Some(step) = self.step { set(method, step) } else { method }
    }

    fn forward_backward(&mut self) -> Result<Run<T>> {
        let smooth = self.roles.smooth()?;
        let plain = if self.roles.algorithm == Algorithm::GradientDescent {
            self.roles.plain(1, 0, "smooth terms only")?
        } else {
            self.roles.plain(1, 1, "all terms but one plain one to be smooth")?
        };
        let mut method = methods::forward_backward(smooth, &plain[0]);
        if self.roles.algorithm == Algorithm::Accelerated {
            method = method.accelerated();
        }
        Ok(Box::new(self.with_step(method, methods::ForwardBackward::step_size).start(self.x)?))
    }

    fn proximal_point(&mut self) -> Result<Run<T>> {
        let method = methods::proximal_point(&self.roles.plain(1, 1, "a single plain term")?[0]);
        Ok(Box::new(self.with_step(method, methods::ProximalPoint::step_size).start(self.x)?))
    }

    fn in_parallel(&mut self) -> Result<Run<T>> {
        let method = if self.roles.algorithm == Algorithm::Consensus {
            methods::consensus(self.roles.plain(1, usize::MAX, "plain terms only")?)
        } else {
            let smooth = self.roles.smooth()?;
            let plain = self.roles.plain(1, usize::MAX, "every term to be smooth or plain")?;
            methods::generalized_forward_backward(smooth, plain)
        };
        let method = self.with_step(method, methods::GeneralizedForwardBackward::step_size);
        Ok(Box::new(method.start(self.x)?))
    }

    fn three_operators(&mut self) -> Result<Run<T>> {
        let smooth = self.roles.smooth()?;
        let plain = self.roles.plain(2, 2, "all terms but two plain ones to be smooth")?;
        let method = if self.roles.algorithm == Algorithm::DavisYin {
            methods::davis_yin(smooth, &plain[0], &plain[1])
        } else {
            methods::forward_douglas_rachford(smooth, &plain[0], plain[1].clone())
        };
        Ok(Box::new(self.with_step(method, methods::DavisYin::step_size).start(self.x)?))
    }

    fn two_operators(&mut self) -> Result<Run<T>> {
        let plain = self.roles.plain(2, 2, "at most two terms, both plain")?;
        let method = if self.roles.algorithm == Algorithm::DouglasRachford {
            methods::douglas_rachford(&plain[0], &plain[1])
        } else {
            methods::peaceman_rachford(&plain[0], &plain[1])
        };
        Ok(Box::new(self.with_step(method, methods::DavisYin::step_size).start(self.x)?))
    }

    fn admm(&mut self) -> Result<Run<T>> {
        let is_quadratic = |term: &Term<T>| {
            term.function.properties().curvature.is_some() || term.function.hessian().is_some()
        };
        let quadratic = self.roles.take(is_quadratic);
        let quadratic = self.roles.mapped(&quadratic);
        let others = self.roles.separate();
        let penalty = match self.step {
            Some(step) => Penalty::Fixed { step },
            None => self.penalty.clone(),
        };
        Ok(Box::new(SumAdmm::start(
            &quadratic,
            &others,
            penalty,
            self.x,
            &self.separate_duals(0),
            self.kept,
        )?))
    }

    /// The starting duals of the terms that have the slots from `first` on to themselves.
    fn separate_duals(&self, first: usize) -> Vec<&[T]> {
        let Some(duals) = self.duals else { return Vec::new() };
        self.roles.slots[first..].iter().map(|slot| &duals[slot[0]][..]).collect()
    }

    fn primal_dual(&mut self, team: &Team) -> Result<Run<T>> {
        let takes_gradients = self.roles.algorithm == Algorithm::CondatVu;
        let smooth = if takes_gradients { Some(self.roles.smooth()?) } else { None };
        let mut method = methods::condat_vu(self.roles.primal()).balanced_across(team);

        let mut terms = self.roles.separate();
        if terms.is_empty() {
            terms.push((Function::zero(), Linear::identity(self.roles.size)));
        }
        for (function, map) in &terms {
            method = method.term(function, map);
        }
        if let Some(smooth) = smooth {
            method = method.smooth(smooth);
        }
        let method = self.with_step(method, methods::PrimalDual::primal_step);
        Ok(Box::new(method.start_with_duals(self.x, &self.separate_duals(1))?))
    }

    /// For `f(x) + g(u)` with `A x − u = 0`.
    fn linearized_admm(&mut self) -> Result<Run<T>> {
        let f = self.roles.primal();
        let (g, map) = self.roles.stacked()?;
        let first = Block::new(f, &map).linearized(None);
        let second = Block::new(g, &Linear::identity(map.rows()).scale(-1.0)?);

        let method = methods::admm(first, second, &zeros(map.rows()));
        let method = self.with_step(method, |method, step| method.penalty(step.recip()));
        Ok(Box::new(method.start(self.x, &map.times(self.x)?)?))
    }

    fn theta(&mut self) -> Result<Run<T>> {
        let f = self.roles.primal();
        let (g, map) = self.roles.stacked()?;
        let norm = map.safe_norm()?;
        let method = self.with_step(methods::theta_method(f, g, &map), |method, step| {
            method.steps(step, THETA_STEP_PRODUCT / (step * norm * norm).max(norm))
        });
        Ok(Box::new(method.start(self.x)?))
    }

    fn augmented_lagrangian(&mut self) -> Result<Run<T>> {
        let equalities =
            self.roles.take(|term| term.map.is_some() && term.function.properties().is_point);
        let plain = self.roles.plain(1, 1, "one plain term beside the equality")?;
        let [(point, map)] = &self.roles.mapped(&equalities)[..] else {
            return self.roles.refuse("one plain term, and one point at a linear map");
        };
        self.roles.slots.resize(1, Vec::new());
        self.roles.slots.push(equalities);

        let target = point.prox(&zeros(map.rows()), 1.0)?;
        let method = methods::augmented_lagrangian(Block::new(&plain[0], map), &target);
        let method = self.with_step(method, |method, step| method.penalty(step.recip()));
        Ok(Box::new(method.start(self.x)?))
    }
}
