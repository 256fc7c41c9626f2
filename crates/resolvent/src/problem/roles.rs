//! Giving a problem's terms the roles that a method has for them.

use super::{Algorithm, Term};
use crate::error::{Error, Result};
use crate::functions::{Function, InnerDual, SmoothSum};
use crate::linear::Linear;
use crate::numeric::Real;

/// How the dual of a term that was taken as one function of `x` is found.
pub(super) enum Taken<T> {
    /// It was not.
    Apart,
    /// From `Aᵀy`, for a map with `A Aᵀ = ν I`.
    Frame(f64),
    Watched(InnerDual<T>),
}

/// The terms while they are given their roles. Each request takes some of those that are left.
pub(super) struct Roles<'a, T> {
    given: &'a [Term<T>],
    /// In the user's order, with the maps inside their functions moved outside.
    pub terms: Vec<Term<T>>,
    pub taken: Vec<Taken<T>>,
    unassigned: Vec<usize>,
    /// For each of the method's subgradients, the terms that it joins.
    pub slots: Vec<Vec<usize>>,
    pub algorithm: Algorithm,
    /// The length of `x`.
    pub size: usize,
}

impl<'a, T: Real> Roles<'a, T> {
    pub fn new(given: &'a [Term<T>], algorithm: Algorithm, size: usize) -> Result<Self> {
        let terms = given.iter().map(Term::unfolded).collect::<Result<_>>()?;
        let unassigned = (0..given.len()).collect();
        let taken = given.iter().map(|_| Taken::Apart).collect();
        Ok(Self { given, terms, taken, unassigned, slots: Vec::new(), algorithm, size })
    }

    pub fn refuse<R>(&self, needs: &str) -> Result<R> {
        let algorithm = self.algorithm;
        Err(Error::Unsupported(format!("the method {algorithm} does not apply: it needs {needs}")))
    }

    pub fn take(&mut self, wanted: impl Fn(&Term<T>) -> bool) -> Vec<usize> {
        let (taken, rest) = self.unassigned.iter().partition(|&&index| wanted(&self.terms[index]));
        self.unassigned = rest;
        taken
    }

    /// The sum of the smooth terms.
    pub fn smooth(&mut self) -> Result<Function<T>> {
        let mut parts = Vec::new();
        for index in self.take(Term::is_smooth) {
            let Term { function, map } = &self.terms[index];
            parts.push((function.clone(), map.clone()));
        }
        Ok(Function::new(SmoothSum::new(parts)?))
    }

    /// Takes a term as one function of `x` with a prox, if it can be that.
    fn take_as_plain(&mut self, index: usize) -> Option<Function<T>> {
        let Term { function, map } = &self.given[index];
        let mut plain = match map {
            None => function.clone(),
            Some(map) if map.frame().is_some() => function.precompose(map).ok()?,
            Some(map) => function.of(map).or_else(|_| function.quadratic_of(map)).ok()?,
        };

        // Least squares has its gradient for a dual.
        let term = &self.terms[index];
        let takes_gradient = term.is_smooth() && term.map.is_some();
        self.slots.push(if takes_gradient { Vec::new() } else { vec![index] });
        if let Some(own) = term.map.as_ref().filter(|_| !takes_gradient) {
            self.taken[index] = match own.frame() {
                Some(frame) => Taken::Frame(frame),
                None => {
                    let (watched, dual) = plain.watched();
                    plain = watched;
                    Taken::Watched(dual)
                }
            };
        }
        self.unassigned.retain(|&other| other != index);
        Some(plain)
    }

    /// All remaining terms as plain ones, at most `most`, filled up to `least` with zeros.
    pub fn plain(&mut self, least: usize, most: usize, needs: &str) -> Result<Vec<Function<T>>> {
        if self.unassigned.len() > most {
            return self.refuse(needs);
        }
        let mut functions = Vec::new();
        for index in self.unassigned.clone() {
            let Some(function) = self.take_as_plain(index) else { return self.refuse(needs) };
            functions.push(function);
        }
        functions.resize(functions.len().max(least), Function::zero());
        Ok(functions)
    }

    /// The `f` of a primal–dual method: a term with a cheap prox, if another remains to be `g`.
    pub fn primal(&mut self) -> Function<T> {
        let is_cheap =
            |term: &Term<T>| term.map.is_none() && !term.function.properties().is_inexact;
        if self.unassigned.len() > 1
            && let Some(&index) = self.unassigned.iter().find(|&&own| is_cheap(&self.given[own]))
            && let Some(function) = self.take_as_plain(index)
        {
            return function;
        }
        self.slots.push(Vec::new());
        Function::zero()
    }

    /// These terms, each as a function and a map.
    pub fn mapped(&self, indices: &[usize]) -> Vec<(Function<T>, Linear<T>)> {
        let terms = indices.iter().map(|&index| &self.terms[index]);
        terms.map(|term| (term.function.clone(), term.map_or_identity(self.size))).collect()
    }

    /// The remaining terms, each with a slot of its own.
    pub fn separate(&mut self) -> Vec<(Function<T>, Linear<T>)> {
        let taken = self.take(|_| true);
        self.slots.extend(taken.iter().map(|&index| vec![index]));
        self.mapped(&taken)
    }

    /// The remaining terms as one function of one map.
    pub fn stacked(&mut self) -> Result<(Function<T>, Linear<T>)> {
        let taken = self.take(|_| true);
        let terms = self.mapped(&taken);
        self.slots.push(taken);
        if let [only] = &terms[..] {
            return Ok(only.clone());
        }

        let (parts, maps): (Vec<_>, Vec<_>) =
            terms.into_iter().map(|(function, map)| ((function, map.rows()), map)).unzip();
        Ok((Function::separable_sum(&parts)?, Linear::stack(&maps)?))
    }
}
