//! The terms as a splitting method gets them: in the problem's own units, or as the user gave them.

use super::balance;
use super::instance::{FEW_ENTRIES, Instance, Pair, SMALL};
use super::rewrite;
use super::stepper::{Lift, Splitting, Stepper, Transfer};
use super::terms::Forms;
use crate::error::Result;
use crate::linear::{LEAST_SPARSITY, Linear, NormalSystem};
use crate::methods::Penalty;
use crate::numeric::sparse::Compressed;
use crate::numeric::vector::{largest_size, multiply};
use crate::numeric::{Precision, Real};
use crate::problem::{Algorithm, Problem, Term};

pub(super) struct Formulation<'a> {
    /// For its options. Its terms are those that the user gave.
    pub problem: &'a Problem<f64>,
    pub forms: &'a Forms,
    pub instance: &'a Instance,
    /// For each working term, its form with a factor moved into its function, if that suits ADMM better.
    peeled: Vec<Option<rewrite::Peeled>>,
    /// On the rows' units, from the iterates. Empty until they are first balanced.
    factors: Vec<f64>,
}

/// A term for a method, its first dual there, and how its duals become those of the instance.
struct Rewritten {
    term: Term<f64>,
    dual: Vec<f64>,
    transfer: Transfer,
}

impl<'a> Formulation<'a> {
    pub fn new(
        problem: &'a Problem<f64>,
        forms: &'a Forms,
        instance: &'a Instance,
    ) -> Result<Self> {
        let peeled = vec![None; forms.working.len()];
        let mut own = Self { problem, forms, instance, peeled, factors: Vec::new() };
        let may_peel = matches!(problem.algorithm, Algorithm::Auto | Algorithm::Admm)
            && problem.step_size.is_none()
            && !instance.units.is_entrywise
            && !forms.has_inner_maps();
        if may_peel && !NormalSystem::is_diagonal(&own.maps()) {
            own.peeled = forms.working.iter().map(rewrite::peeled).collect::<Result<_>>()?;
        }
        Ok(own)
    }

    pub fn is_automatic(&self) -> bool {
        self.problem.algorithm == Algorithm::Auto
    }

    pub fn is_peeled(&self) -> bool {
        self.peeled.iter().any(Option::is_some)
    }

    /// Those of ADMM's linear system.
    pub fn maps(&self) -> Vec<Linear<f64>> {
        let terms = self.forms.working.iter().zip(&self.peeled);
        let terms = terms.map(|(given, peeled)| peeled.as_ref().map_or(given, |own| &own.term));
        terms.map(|term| term.map_or_identity(self.instance.size)).collect()
    }

    pub fn equilibrates(&self, algorithm: Algorithm) -> bool {
        let Instance { size, terms, units, .. } = self.instance;
        let keeps_inner_maps = *size > SMALL && self.forms.has_inner_maps();
        let is_free = self.is_automatic() && self.problem.step_size.is_none();
        let has_factor =
            algorithm == Algorithm::Admm && (*size <= SMALL || self.instance.entries().is_some());
        let plain_terms_allow =
            terms.iter().all(|term| !term.is_plain || term.function.properties().is_separable);
        is_free && units.is_entrywise && !keeps_inner_maps && (has_factor || plain_terms_allow)
    }

    /// Gives the cones the penalties that a candidate suggests. Says whether they have changed.
    pub fn rebalance(&mut self, pair: &Pair) -> Result<bool> {
        self.factors.resize(self.instance.rows, 1.0);
        balance::rebalance(self.instance, pair, &mut self.factors)
    }

    pub fn launch(
        &self,
        algorithm: Algorithm,
        start: &Pair,
        precision: Precision,
        penalty: Penalty,
    ) -> Result<Box<dyn Stepper + 'a>> {
        let is_scaled = self.equilibrates(algorithm);
        let (mut terms, mut duals, mut transfers) = (Vec::new(), Vec::new(), Vec::new());
        for (index, term) in self.instance.terms.iter().enumerate() {
            let y = &start.multipliers.y[term.span.clone()];
            let rewrite = if is_scaled { Self::equilibrated } else { Self::as_given };
            let Rewritten { term, dual, transfer } = rewrite(self, algorithm, index, y)?;
            terms.push(term);
            duals.push(dual);
            transfers.push(transfer);
        }

        let mut x = start.x.clone();
        if is_scaled {
            x.iter_mut().zip(&self.instance.units.columns).for_each(|(x, unit)| *x /= unit);
        }
        let mut problem = self.problem.with_terms(terms, x, duals);
        let is_equilibrated = is_scaled && penalty == Penalty::Automatic;
        problem.penalty = if is_equilibrated { Penalty::Equilibrated } else { penalty };
        match precision {
            Precision::F32 => self.stepper(&problem.cast::<f32>(), algorithm, transfers),
            _ => self.stepper(&problem, algorithm, transfers),
        }
    }

    fn stepper<T: Real>(
        &self,
        problem: &Problem<T>,
        algorithm: Algorithm,
        transfers: Vec<Transfer>,
    ) -> Result<Box<dyn Stepper + 'a>> {
        let (instance, is_scaled) = (self.instance, self.equilibrates(algorithm));
        let running = problem.launch_as(algorithm)?;
        Ok(Box::new(Splitting { instance, running, is_scaled, transfers }))
    }

    /// A term in the user's units, with the prox that it came with.
    fn as_given(&self, algorithm: Algorithm, index: usize, y: &[f64]) -> Result<Rewritten> {
        if let (Some(peeled), Algorithm::Admm) = (&self.peeled[index], algorithm) {
            let own = &self.instance.terms[index];
            let step = self.instance.units.step(own.span.start);
            let transfer = rewrite::transfer(&own.function, &peeled.outer, step)?;
            let dual = peeled.outer.transpose().times(y)?;
            return Ok(Rewritten { term: peeled.term.clone(), dual, transfer });
        }

        let terms = if self.is_automatic() { &self.forms.working } else { &self.problem.terms };
        let (dual, transfer) = match &self.forms.lifts[index] {
            Some(inner) => {
                (inner.transpose().times(y)?, Transfer::Lift(Box::new(Lift::new(inner)?)))
            }
            None => (y.to_vec(), Transfer::Same),
        };
        Ok(Rewritten { term: terms[index].clone(), dual, transfer })
    }

    /// A term in the problem's own units.
    fn equilibrated(&self, algorithm: Algorithm, index: usize, y: &[f64]) -> Result<Rewritten> {
        let Instance { size, rows, terms, units, .. } = self.instance;
        let term = &terms[index];
        let stays_plain = term.is_plain && algorithm != Algorithm::Admm;
        let gains =
            if stays_plain { units.columns.clone() } else { self.row_gains(index, algorithm) };
        let most_entries = (FEW_ENTRIES / 2).max(rows * size / LEAST_SPARSITY);
        let map = match self.instance.entries() {
            _ if stays_plain => None,
            Some(entries) if entries.values.len() <= most_entries => {
                let mut own = Compressed::empty(*size);
                term.span.clone().for_each(|row| own.push_line(entries.entries(row)));
                let own = own.scaled(|row| gains[row].recip(), |column| units.columns[column]);
                Some(Linear::from_rows(own))
            }
            _ => {
                let inverses: Vec<_> = gains.iter().map(|gain| gain.recip()).collect();
                let columns = Linear::diagonal(&units.columns)?;
                Some(Linear::diagonal(&inverses)?.compose(&term.map)?.compose(&columns)?)
            }
        };

        let factors: Vec<_> = gains.iter().map(|gain| units.objective / gain).collect();
        let dual = y.iter().zip(&factors).map(|(y, factor)| y / factor).collect();
        let function = term.function.of_diagonal(gains).scale(units.objective.recip())?;
        Ok(Rewritten { term: Term { function, map }, dual, transfer: Transfer::Times(factors) })
    }

    /// The unit of each of a term's rows, as the method is to see it.
    fn row_gains(&self, index: usize, algorithm: Algorithm) -> Vec<f64> {
        let term = &self.instance.terms[index];
        let mut gains = self.instance.units.rows[term.span.clone()].to_vec();
        if !self.factors.is_empty() {
            multiply(&mut gains, &self.factors[term.span.clone()]);
        }

        // Only the prox of a separable function takes a step for each entry, and a gradient gains nothing.
        let properties = term.function.properties();
        let is_quadratic = properties.curvature.is_some() || term.function.hessian().is_some();
        let takes_gradient = properties.smoothness.is_some()
            && !matches!(algorithm, Algorithm::Admm | Algorithm::Pdhg);
        for piece in self.instance.pieces_of(index) {
            if is_quadratic || takes_gradient || !piece.is_separable() {
                let own = &mut gains[piece.span.start - term.span.start..][..piece.span.len()];
                own.fill(largest_size(own));
            }
        }
        gains
    }
}
