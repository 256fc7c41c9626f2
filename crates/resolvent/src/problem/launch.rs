//! Handing a problem's terms to a method.

use super::choice::choose;
use super::{Algorithm, Problem, Term};
use crate::engine::{Acceleration, Iteration, Team};
use crate::error::{Error, Result};
use crate::functions::{Function, SmoothSum};
use crate::linear::Linear;
use crate::methods::{self, Block, Method, SumAdmm};
use crate::numeric::Real;
use crate::numeric::vector::zeros;

type Run<T> = Box<Iteration<T, dyn Method<T>>>;

/// A method at work on a problem.
pub(crate) struct Running<T: Real> {
    pub iteration: Run<T>,
    pub algorithm: Algorithm,
    pub(super) reason: &'static str,
    /// In the user's order, and in the form in which optimality is checked.
    pub(super) terms: Vec<Term<T>>,
    /// For each of the method's subgradients, the terms that it joins.
    slots: Vec<Vec<usize>>,
}

impl<T: Real> Running<T> {
    /// For each term, a point near its image of `x`, and a subgradient there.
    pub fn subgradients(&self) -> Result<Vec<(Vec<T>, Vec<T>)>> {
        let mut pairs = vec![None; self.terms.len()];
        for (slot, (mut point, mut dual)) in
            self.slots.iter().zip(self.iteration.operator().subgradients())
        {
            for &index in slot.iter().rev() {
                let start = point.len()
                    - self.terms[index]
                        .map
                        .as_ref()
                        .map_or(self.iteration.x().len(), Linear::rows)
                        .min(point.len());
                pairs[index] = Some((point.split_off(start), dual.split_off(start)));
            }
        }
        let by_gradient = |term: &Term<T>| {
            let point = term.image(self.iteration.x())?;
            let mut slope = zeros(point.len());
            term.function.gradient(&point, &mut slope).map(|()| (point, slope))
        };
        pairs
            .into_iter()
            .zip(&self.terms)
            .map(|(pair, term)| pair.map_or_else(|| by_gradient(term), Ok))
            .collect()
    }
}

/// The terms while they are dealt out.
struct Deal<'a, T> {
    given: &'a [Term<T>],
    terms: Vec<Term<T>>,
    left: Vec<usize>,
    slots: Vec<Vec<usize>>,
    algorithm: Algorithm,
    size: usize,
}

impl<T: Real> Deal<'_, T> {
    fn refuse<R>(&self, needs: &str) -> Result<R> {
        Err(Error::Unsupported(format!(
            "the method {} does not apply: it needs {needs}",
            self.algorithm
        )))
    }

    fn take(&mut self, wanted: impl Fn(&Term<T>) -> bool) -> Vec<usize> {
        let (taken, left) = self.left.iter().partition(|&&index| wanted(&self.terms[index]));
        self.left = left;
        taken
    }

    /// The sum of the smooth terms.
    fn smooth(&mut self) -> Result<Function<T>> {
        let terms = self
            .take(Term::is_smooth)
            .into_iter()
            .map(|index| (self.terms[index].function.clone(), self.terms[index].map.clone()));
        Ok(Function::new(SmoothSum::new(terms.collect())?))
    }

    /// Takes a term as one function of `x` with a prox, if it can be that.
    fn as_plain(&mut self, index: usize) -> Option<Function<T>> {
        let Term { function, map } = &self.given[index];
        let plain = match map {
            None => function.clone(),
            Some(map) if map.frame().is_some() => function.precompose(map).ok()?,
            Some(map) => function.of(map).or_else(|_| function.quadratic_of(map)).ok()?,
        };
        // Least squares is checked by its gradient, in the form whose conjugate is known.
        let is_by_gradient = self.terms[index].is_smooth() && self.terms[index].map.is_some();
        if !is_by_gradient {
            self.terms[index] = Term { function: plain.clone(), map: None };
        }
        self.slots.push(if is_by_gradient { Vec::new() } else { vec![index] });
        self.left.retain(|&other| other != index);
        Some(plain)
    }

    /// All remaining terms as plain ones, at most `most`, filled up to `least` with zeros.
    fn plain(&mut self, least: usize, most: usize, needs: &str) -> Result<Vec<Function<T>>> {
        let functions: Option<Vec<_>> =
            self.left.clone().into_iter().map(|index| self.as_plain(index)).collect();
        let Some(mut functions) = functions.filter(|functions| functions.len() <= most) else {
            return self.refuse(needs);
        };
        functions.resize(functions.len().max(least), Function::zero());
        Ok(functions)
    }

    /// The `f` of a primal–dual method: a term with a cheap prox, if another remains to be `g`.
    fn primal(&mut self) -> Function<T> {
        let is_cheap = |&index: &usize| {
            self.given[index].map.is_none() && !self.given[index].function.properties().is_inexact
        };
        let cheap = self.left.iter().copied().find(is_cheap).filter(|_| self.left.len() > 1);
        cheap.and_then(|index| self.as_plain(index)).unwrap_or_else(|| {
            self.slots.push(Vec::new());
            Function::zero()
        })
    }

    fn mapped(&self, indices: &[usize]) -> Vec<(Function<T>, Linear<T>)> {
        indices
            .iter()
            .map(|&index| {
                (self.terms[index].function.clone(), self.terms[index].map_or_identity(self.size))
            })
            .collect()
    }

    /// The remaining terms, each with a slot of its own.
    fn each(&mut self) -> Vec<(Function<T>, Linear<T>)> {
        let taken = self.take(|_| true);
        self.slots.extend(taken.iter().map(|&index| vec![index]));
        self.mapped(&taken)
    }

    /// The remaining terms as one function of one map.
    fn stacked(&mut self) -> Result<(Function<T>, Linear<T>)> {
        let taken = self.take(|_| true);
        let (parts, maps): (Vec<_>, Vec<_>) = self
            .mapped(&taken)
            .into_iter()
            .map(|(function, map)| ((function, map.rows()), map))
            .unzip();
        self.slots.push(taken);
        if let ([(function, _)], [map]) = (&parts[..], &maps[..]) {
            return Ok((function.clone(), map.clone()));
        }
        Ok((Function::separable_sum(&parts)?, Linear::stack(&maps)?))
    }

    fn start(&mut self, x: &[T], step: Option<f64>, team: &Team) -> Result<Run<T>> {
        /// Sets a hand-picked step by `$set`, and starts.
        macro_rules! start {
            ($method:expr, $set:expr $(, $second:expr)?) => {{
                let method = $method;
                Box::new(if let Some(step) = step { $set(method, step) } else { method }.start(x $(, $second)?)?)
            }};
        }
        use methods::{
            Admm, AugmentedLagrangian, DavisYin, ForwardBackward, GeneralizedForwardBackward,
            PrimalDual, ProximalPoint, Theta,
        };
        Ok(match self.algorithm {
            Algorithm::GradientDescent | Algorithm::ForwardBackward | Algorithm::Accelerated => {
                let (most, needs) = if self.algorithm == Algorithm::GradientDescent {
                    (0, "smooth terms only")
                } else {
                    (1, "all terms but one plain one to be smooth")
                };
                let method =
                    methods::forward_backward(self.smooth()?, &self.plain(1, most, needs)?[0]);
                start!(
                    if self.algorithm == Algorithm::Accelerated {
                        method.accelerated()
                    } else {
                        method
                    },
                    ForwardBackward::step_size
                )
            }
            Algorithm::ProximalPoint => start!(
                methods::proximal_point(&self.plain(1, 1, "a single plain term")?[0]),
                ProximalPoint::step_size
            ),
            Algorithm::GeneralizedForwardBackward => {
                let method = methods::generalized_forward_backward(
                    self.smooth()?,
                    self.plain(1, usize::MAX, "every term to be smooth or plain")?,
                );
                start!(method, GeneralizedForwardBackward::step_size)
            }
            Algorithm::Consensus => start!(
                methods::consensus(self.plain(1, usize::MAX, "plain terms only")?),
                GeneralizedForwardBackward::step_size
            ),
            Algorithm::DavisYin | Algorithm::ForwardDouglasRachford => {
                let (smooth, plain) = (
                    self.smooth()?,
                    self.plain(2, 2, "all terms but two plain ones to be smooth")?,
                );
                let is_general = self.algorithm == Algorithm::DavisYin;
                let method = if is_general {
                    methods::davis_yin(smooth, &plain[0], &plain[1])
                } else {
                    methods::forward_douglas_rachford(smooth, &plain[0], plain[1].clone())
                };
                start!(method, DavisYin::step_size)
            }
            Algorithm::DouglasRachford | Algorithm::PeacemanRachford => {
                let plain = self.plain(2, 2, "at most two terms, both plain")?;
                let split = if self.algorithm == Algorithm::DouglasRachford {
                    methods::douglas_rachford
                } else {
                    methods::peaceman_rachford
                };
                start!(split(&plain[0], &plain[1]), DavisYin::step_size)
            }
            Algorithm::Auto | Algorithm::Admm => {
                let quadratic = self.take(|term| term.function.properties().curvature.is_some());
                Box::new(SumAdmm::start(&self.mapped(&quadratic), &self.each(), step, x)?)
            }
            Algorithm::Pdhg | Algorithm::CondatVu => {
                let smooth =
                    if self.algorithm == Algorithm::CondatVu { Some(self.smooth()?) } else { None };
                let (method, mut terms) =
                    (methods::condat_vu(self.primal()).balanced_across(team), self.each());
                terms.extend(
                    terms.is_empty().then(|| (Function::zero(), Linear::identity(self.size))),
                );
                let method =
                    terms.iter().fold(method, |method, (function, map)| method.term(function, map));
                start!(smooth.into_iter().fold(method, PrimalDual::smooth), PrimalDual::primal_step)
            }
            Algorithm::LinearizedAdmm => {
                let (f, (g, map)) = (self.primal(), self.stacked()?);
                let blocks = (
                    Block::new(f, &map).linearized(None),
                    Block::new(g, &Linear::identity(map.rows()).scale(-1.0)?),
                );
                start!(
                    methods::admm(blocks.0, blocks.1, &zeros(map.rows())),
                    |method, step: f64| Admm::penalty(method, step.recip()),
                    &map.times(x)?
                )
            }
            Algorithm::Theta => {
                let (f, (g, map)) = (self.primal(), self.stacked()?);
                let norm = map.safe_norm()?;
                start!(methods::theta_method(f, g, &map), |method, step: f64| Theta::steps(
                    method,
                    step,
                    0.25 / (step * norm * norm).max(norm)
                ))
            }
            Algorithm::AugmentedLagrangian => {
                let constraints =
                    self.take(|term| term.map.is_some() && term.function.properties().is_point);
                let (needs, f) = (
                    "one plain term, and one point at a linear map",
                    self.plain(1, 1, "one plain term beside the equality")?,
                );
                let [(point, map)] = &self.mapped(&constraints)[..] else {
                    return self.refuse(needs);
                };
                self.slots.resize(1, Vec::new());
                self.slots.push(constraints);
                let method = methods::augmented_lagrangian(
                    Block::new(&f[0], map),
                    &point.prox(&zeros(map.rows()), 1.0)?,
                );
                start!(method, |method, step: f64| AugmentedLagrangian::penalty(
                    method,
                    step.recip()
                ))
            }
        })
    }
}

impl<T: Real> Problem<T> {
    pub(crate) fn launch(&self) -> Result<Running<T>> {
        let size = self.size()?;
        let (algorithm, reason) = if self.algorithm == Algorithm::Auto {
            choose(&self.terms, size)?
        } else {
            (self.algorithm, "it was asked for")
        };
        let terms = self.terms.iter().map(Term::unfolded).collect::<Result<_>>()?;
        let mut deal = Deal {
            given: &self.terms,
            terms,
            left: (0..self.terms.len()).collect(),
            slots: Vec::new(),
            algorithm,
            size,
        };
        let mut iteration = deal.start(
            &self.start.clone().unwrap_or_else(|| zeros(size)),
            self.step_size,
            &self.team,
        )?;
        // Mixing pays where a step costs more than its passes over the history, or all is in cache.
        let is_exact = deal.terms.iter().all(|term| !term.function.properties().is_inexact);
        let mixes = self.algorithm == Algorithm::Auto
            && algorithm == Algorithm::Admm
            && is_exact
            && iteration.point().len() <= 20_000;
        iteration.accelerate(self.acceleration.unwrap_or(if mixes {
            Acceleration::Anderson(10)
        } else {
            Acceleration::None
        }));
        Ok(Running { iteration, algorithm, reason, terms: deal.terms, slots: deal.slots })
    }
}
