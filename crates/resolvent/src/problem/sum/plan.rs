//! Which method suits a sum of terms, and in which form it gets them.

use super::certifier::Pair;
use super::instance::Instance;
use super::stepper::{Interior, Lift, Splitting, Stepper, Transfer};
use super::terms::Forms;
use crate::error::{Error, Result};
use crate::linear::{Linear, Normal, NormalSystem};
use crate::numeric::{Precision, Real};
use crate::problem::{Algorithm, Problem, Term};

/// Up to this many unknowns, a factorization costs less than the iterations that it saves.
const SMALL: usize = 300;
/// Up to this many entries, even the analysis of a sparse factor that proves too costly costs little.
const FEW_ENTRIES: usize = 200_000;
/// An equation's penalty is this many times an inequality's, as in OSQP.
const EQUATION_PENALTY: f64 = 1e3;

pub(super) struct Choice<'a> {
    pub stepper: Box<dyn Stepper + 'a>,
    pub algorithm: Algorithm,
    pub reason: String,
}

pub(super) struct Plan<'a> {
    /// For its options. Its terms are those that the user gave.
    pub problem: &'a Problem<f64>,
    pub forms: &'a Forms,
    pub instance: &'a Instance,
    /// Whether the user's options need a method that is a plain fixed-point iteration.
    pub needs_splitting: bool,
}

impl<'a> Plan<'a> {
    pub fn choose(&self, start: &Pair) -> Result<Choice<'a>> {
        let algorithm = self.problem.algorithm;
        if algorithm == Algorithm::InteriorPoint {
            let needs = "piecewise quadratic terms, and matrices with an affordable sparse factor";
            let refusal = || {
                Error::Unsupported(format!(
                    "the method {algorithm} does not apply: it needs {needs}"
                ))
            };
            let stepper = Box::new(Interior::new(self.instance)?.ok_or_else(refusal)?);
            return Ok(Choice { stepper, algorithm, reason: "it was asked for".into() });
        }
        if algorithm != Algorithm::Auto {
            return Ok(Choice {
                stepper: self.as_given(algorithm, start)?,
                algorithm,
                reason: "it was asked for".into(),
            });
        }

        if self.suits_interior_point()
            && let Some(interior) = Interior::new(self.instance)?
        {
            let reason = "every term is piecewise quadratic, and the linear system has a cheap sparse factor";
            return Ok(Choice {
                stepper: Box::new(interior),
                algorithm: Algorithm::InteriorPoint,
                reason: reason.into(),
            });
        }
        self.splitting(start)
    }

    /// The best of the splitting methods.
    pub fn splitting(&self, start: &Pair) -> Result<Choice<'a>> {
        let (algorithm, reason) = self.splitting_method();
        let keeps_inner_maps = self.instance.size > SMALL && self.forms.has_inner_maps();
        let is_scalable = self.instance.units.is_entrywise
            && self.problem.step_size.is_none()
            && !keeps_inner_maps;
        let plain_terms_allow = algorithm == Algorithm::Admm
            && (self.instance.size <= SMALL || self.instance.scaled.is_some())
            || self
                .instance
                .terms
                .iter()
                .all(|term| !term.is_plain || term.function.properties().is_separable);
        let stepper = if is_scalable && plain_terms_allow {
            self.equilibrated(algorithm, start)?
        } else {
            self.as_given(algorithm, start)?
        };
        Ok(Choice { stepper, algorithm, reason: reason.into() })
    }

    fn is_composite(&self) -> bool {
        let mut rough = self.forms.working.iter().filter(|term| !term.is_smooth());
        let has_smooth = self.forms.working.iter().any(Term::is_smooth);
        has_smooth && rough.next().is_none_or(|term| term.map.is_none()) && rough.next().is_none()
    }

    fn suits_interior_point(&self) -> bool {
        let Some(scaled) = &self.instance.scaled else { return false };
        let is_free = !self.needs_splitting
            && self.problem.step_size.is_none()
            && self.problem.acceleration.is_none();
        let is_cheap_otherwise = self.is_composite() && scaled.rows.values.len() > FEW_ENTRIES;
        is_free && !is_cheap_otherwise
    }

    /// With the reason in words.
    fn splitting_method(&self) -> (Algorithm, &'static str) {
        let size = self.instance.size;
        let terms = &self.forms.working;
        let rough: Vec<_> = terms.iter().filter(|term| !term.is_smooth()).collect();
        let maps: Vec<_> = terms.iter().map(|term| term.map_or_identity(size)).collect();
        let has_hessian = terms.iter().any(|term| term.function.hessian().is_some());
        let is_diagonal = !has_hessian && Normal::share_a_basis(maps.iter().map(Linear::normal));
        let is_direct =
            NormalSystem::is_direct(&maps, size) && (!has_hessian || size <= 10 * SMALL);

        let has_unknown_smoothness =
            terms.iter().any(|term| term.function.properties().smoothness == Some(f64::INFINITY));
        if self.is_composite()
            && (has_unknown_smoothness || !(is_diagonal || (is_direct && size <= SMALL)))
        {
            return (
                Algorithm::Accelerated,
                "all terms but at most one plain one are smooth, and a linear solve would be costly",
            );
        }
        if is_diagonal {
            return (
                Algorithm::Admm,
                "the linear maps share a basis in which their system is diagonal",
            );
        }
        if is_direct {
            return (
                Algorithm::Admm,
                "the linear maps are small enough for one cached factorization",
            );
        }
        if self.instance.scaled.as_ref().is_some_and(|scaled| scaled.analyze().is_some()) {
            return (
                Algorithm::Admm,
                "the linear maps are sparse, and their system has a cheap factor",
            );
        }

        if rough.len() == terms.len() || rough.iter().any(|term| term.map.is_some()) {
            (
                Algorithm::Pdhg,
                "a term that is not smooth has a linear map, and a linear solve would be costly",
            )
        } else if rough.len() == 2 {
            (
                Algorithm::DavisYin,
                "two plain terms are not smooth, and a linear solve would be costly",
            )
        } else {
            (
                Algorithm::GeneralizedForwardBackward,
                "several plain terms are not smooth, and a linear solve would be costly",
            )
        }
    }

    /// The method on the terms in the user's units, each with the prox that it came with.
    fn as_given(&self, algorithm: Algorithm, start: &Pair) -> Result<Box<dyn Stepper + 'a>> {
        let mut transfers = Vec::new();
        let mut duals = Vec::new();
        for (term, inner) in self.instance.terms.iter().zip(&self.forms.lifts) {
            let y = &start.y[term.span.clone()];
            transfers.push(if let Some(inner) = inner {
                Transfer::Lift(Box::new(Lift::new(inner)?))
            } else {
                Transfer::Same
            });
            duals.push(if let Some(inner) = inner {
                inner.transpose().times(y)?
            } else {
                y.to_vec()
            });
        }
        let is_auto = self.problem.algorithm == Algorithm::Auto;
        let terms = if is_auto { self.forms.working.clone() } else { self.problem.terms.clone() };
        let problem = Problem {
            terms,
            start: Some(start.x.clone()),
            start_duals: Some(duals),
            ..self.problem.clone()
        };
        match self.problem.precision {
            Some(Precision::F32) => self.launch::<f32>(&problem, algorithm, false, transfers),
            _ => self.launch::<f64>(&problem, algorithm, false, transfers),
        }
    }

    /// The method on the terms in the problem's own units.
    fn equilibrated(&self, algorithm: Algorithm, start: &Pair) -> Result<Box<dyn Stepper + 'a>> {
        let instance = self.instance;
        let units = &instance.units;
        let columns = Linear::diagonal(&units.columns)?;
        let mut terms = Vec::new();
        let mut transfers = Vec::new();
        let mut duals = Vec::new();
        for (index, term) in instance.terms.iter().enumerate() {
            let stays_plain = term.is_plain && algorithm != Algorithm::Admm;
            let gains =
                if stays_plain { units.columns.clone() } else { self.row_gains(index, algorithm) };
            let map = match &instance.scaled {
                _ if stays_plain => None,
                Some(scaled)
                    if scaled.rows.values.len()
                        <= FEW_ENTRIES.max(instance.rows * instance.size / 4) =>
                {
                    let mut rows = crate::numeric::sparse::Compressed::empty(instance.size);
                    term.span.clone().for_each(|row| rows.push_line(scaled.rows.entries(row)));
                    Some(Linear::from_rows(
                        rows.scaled(|row| units.rows[term.span.start + row] / gains[row], |_| 1.0),
                    ))
                }
                _ => {
                    let inverses: Vec<_> = gains.iter().map(|gain| gain.recip()).collect();
                    Some(Linear::diagonal(&inverses)?.compose(&term.map)?.compose(&columns)?)
                }
            };

            let factors: Vec<_> = gains.iter().map(|gain| units.objective / gain).collect();
            duals.push(
                start.y[term.span.clone()]
                    .iter()
                    .zip(&factors)
                    .map(|(y, factor)| y / factor)
                    .collect(),
            );
            transfers.push(Transfer::Times(factors));
            terms.push(Term {
                function: term.function.of_diagonal(gains).scale(units.objective.recip())?,
                map,
            });
        }

        let x = start.x.iter().zip(&units.columns).map(|(x, unit)| x / unit).collect();
        let problem = Problem {
            terms,
            start: Some(x),
            start_duals: Some(duals),
            is_equilibrated: true,
            ..self.problem.clone()
        };
        self.launch::<f64>(&problem, algorithm, true, transfers)
    }

    /// The unit of each of a term's rows, as the method is to see it.
    fn row_gains(&self, index: usize, algorithm: Algorithm) -> Vec<f64> {
        let term = &self.instance.terms[index];
        let mut gains = self.instance.units.rows[term.span.clone()].to_vec();
        let properties = term.function.properties();
        let pieces = self.instance.pieces.iter().filter(|piece| piece.term == index);

        // Only the prox of a separable function takes a step for each entry, and a gradient gains nothing.
        let is_quadratic = properties.curvature.is_some() || term.function.hessian().is_some();
        let takes_gradient = properties.smoothness.is_some()
            && !matches!(algorithm, Algorithm::Admm | Algorithm::Pdhg);
        for piece in pieces {
            let own = &mut gains[piece.span.start - term.span.start..][..piece.span.len()];
            if is_quadratic || takes_gradient || !piece.is_separable() {
                own.fill(crate::numeric::vector::largest_size(own));
            } else if algorithm == Algorithm::Admm && !properties.is_point {
                for (gain, row) in own.iter_mut().zip(piece.span.clone()) {
                    let domain = piece.entry(row).domain;
                    *gain /= if domain.low == domain.high { EQUATION_PENALTY.sqrt() } else { 1.0 };
                }
            }
        }
        gains
    }

    fn launch<T: Real>(
        &self,
        problem: &Problem<f64>,
        algorithm: Algorithm,
        is_scaled: bool,
        transfers: Vec<Transfer>,
    ) -> Result<Box<dyn Stepper + 'a>> {
        let running = problem.cast::<T>().launch_as(algorithm)?;
        Ok(Box::new(Splitting { instance: self.instance, running, is_scaled, transfers }))
    }
}
