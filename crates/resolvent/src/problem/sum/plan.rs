//! Which method suits a sum of terms, and in which form it gets them.

use super::conic::{Demands, Interior};
use super::instance::{FEW_ENTRIES, Instance, Pair};
use super::rewrite;
use super::stepper::{Lift, Splitting, Stepper, Transfer};
use super::terms::Forms;
use super::units::entry_of;
use crate::engine::Driver;
use crate::error::{Error, Result};
use crate::judge::{Kind, Piece};
use crate::linear::{CoilGram, Linear, NormalSystem, picture_basis};
use crate::methods::Penalty;
use crate::numeric::Precision;
use crate::problem::{Algorithm, Problem, Term};

/// Up to this many unknowns, a factorization costs less than the iterations that it saves.
pub(super) const SMALL: usize = 300;
/// An equation's penalty is this many times an inequality's, as in OSQP.
const EQUATION_PENALTY: f64 = 1e3;

/// From this many unknowns on, a picture's system is worth preconditioned conjugate gradients, and an iteration
/// is worth starting in `f32`.
pub(super) const LARGE: usize = 10_000;
// That needs a tolerance of at least this, and units within this and its inverse.
const LEAST_SINGLE_TOLERANCE: f64 = 1e-5;
const LARGEST_SINGLE_UNIT: f64 = 1e12;

const INTERIOR_REASON: &str = "the terms are a conic program whose linear system has a cheap sparse factor, which Clarabel solves in few steps";

/// A method's place in a run.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Turn {
    /// A splitting method that has the run to itself.
    Only,
    /// One that hands over to Clarabel if it is slow.
    First,
    Interior,
    /// One that took over from Clarabel at this step.
    Last {
        since: usize,
    },
}

pub(super) struct Choice<'a> {
    pub turn: Turn,
    pub stepper: Box<dyn Stepper + 'a>,
    pub algorithm: Algorithm,
    pub reason: String,
    /// Whether it is in `f32` by the plan's own choice.
    pub may_widen: bool,
    pub precision: Precision,
}

/// A problem for a method, and how its duals become those of the instance.
type Rewritten = (Problem<f64>, Vec<Transfer>);
/// A term, and the map that was moved into its function.
type Peeled = (Term<f64>, Option<Linear<f64>>);

pub(super) struct Plan<'a> {
    /// For its options. Its terms are those that the user gave.
    problem: &'a Problem<f64>,
    forms: &'a Forms,
    pub instance: &'a Instance,
    /// Whether the user's options need a method that is a plain fixed-point iteration.
    needs_splitting: bool,
    demands: Demands,
    tolerance: f64,
    /// If that leaves a better linear system: the working terms, with what was moved into each function.
    peeled: Option<Vec<Peeled>>,
    /// On the rows' units, from the iterates. Empty until they are first balanced.
    factors: Vec<f64>,
}

impl<'a> Plan<'a> {
    pub fn new(
        problem: &'a Problem<f64>,
        forms: &'a Forms,
        instance: &'a Instance,
        driver: &Driver<'_>,
        tolerance: f64,
    ) -> Result<Self> {
        let needs_splitting = driver.needs_splitting();
        let demands =
            Demands { most_steps: driver.most_iterations(), inspects: driver.inspects_steps() };
        let mut plan = Self {
            problem,
            forms,
            instance,
            needs_splitting,
            demands,
            tolerance,
            peeled: None,
            factors: Vec::new(),
        };
        let may_peel = matches!(problem.algorithm, Algorithm::Auto | Algorithm::Admm)
            && problem.step_size.is_none();
        if may_peel
            && !instance.units.is_entrywise
            && !forms.has_inner_maps()
            && !NormalSystem::is_diagonal(&plan.maps())
        {
            let mut peeled = Vec::new();
            for term in &forms.working {
                peeled.push(
                    rewrite::peeled(term)?
                        .map_or_else(|| (term.clone(), None), |(term, outer)| (term, Some(outer))),
                );
            }
            plan.peeled = peeled.iter().any(|(_, outer)| outer.is_some()).then_some(peeled);
        }
        Ok(plan)
    }

    /// Those of ADMM's linear system.
    fn maps(&self) -> Vec<Linear<f64>> {
        let map = |term: &Term<f64>| term.map_or_identity(self.instance.size);
        match &self.peeled {
            Some(peeled) => peeled.iter().map(|(term, _)| map(term)).collect(),
            None => self.forms.working.iter().map(map).collect(),
        }
    }

    pub fn is_automatic(&self) -> bool {
        self.problem.algorithm == Algorithm::Auto
    }

    pub fn is_warm(&self) -> bool {
        self.problem.start_duals.is_some()
    }

    /// The method that goes first, with the reason in words.
    pub fn method(&self, expects_gap: bool) -> Result<(Algorithm, String)> {
        if self.prefers_interior(expects_gap)
            && Interior::new(self.instance, self.demands)?.is_some()
        {
            return Ok((Algorithm::InteriorPoint, INTERIOR_REASON.into()));
        }
        Ok((self.splitting_algorithm(), self.splitting_reason()))
    }

    fn splitting_reason(&self) -> String {
        if !self.is_automatic() {
            return "it was asked for".into();
        }
        let (algorithm, reason) = self.splitting_method();
        if algorithm == Algorithm::Admm && self.peeled.is_some() {
            return format!(
                "{reason}, once masks and diagonal maps are moved into their functions"
            );
        }
        reason.into()
    }

    pub fn choose(&self, start: &Pair, expects_gap: bool) -> Result<Choice<'a>> {
        let algorithm = self.problem.algorithm;
        let refusal = |needs: &str| {
            Error::Unsupported(format!("the method {algorithm} does not apply: it needs {needs}"))
        };
        if algorithm == Algorithm::ProximalNewton {
            return Err(refusal("a squared or logistic loss of a matrix, and an L1 norm"));
        }
        if algorithm == Algorithm::InteriorPoint {
            let needs = "terms with a conic form that is not semidefinite, and matrices with an affordable sparse factor";
            return self.interior("it was asked for".into())?.ok_or_else(|| refusal(needs));
        }

        let mut turn = if self.allows_interior() { Turn::First } else { Turn::Only };
        if self.prefers_interior(expects_gap) {
            if let Some(choice) = self.interior(INTERIOR_REASON.into())? {
                return Ok(choice);
            }
            turn = Turn::Only;
        }
        self.splitting(start, self.splitting_reason(), turn)
    }

    /// `None` if Clarabel cannot take the problem.
    pub fn interior(&self, reason: String) -> Result<Option<Choice<'a>>> {
        Ok(Interior::new(self.instance, self.demands)?.map(|interior| Choice {
            turn: Turn::Interior,
            stepper: Box::new(interior),
            algorithm: Algorithm::InteriorPoint,
            reason,
            may_widen: false,
            precision: Precision::F64,
        }))
    }

    /// The method that was asked for, or else the best of the splitting methods.
    pub fn splitting(&self, start: &Pair, reason: String, turn: Turn) -> Result<Choice<'a>> {
        let algorithm = self.splitting_algorithm();
        let may_widen = self.problem.precision.is_none() && self.suits_single(algorithm);
        let precision = self.problem.precision.unwrap_or(if may_widen {
            Precision::F32
        } else {
            Precision::F64
        });
        Ok(Choice {
            turn,
            stepper: self.resume(start, precision, Penalty::Automatic)?,
            algorithm,
            reason,
            may_widen,
            precision,
        })
    }

    pub fn splitting_algorithm(&self) -> Algorithm {
        if self.is_automatic() { self.splitting_method().0 } else { self.problem.algorithm }
    }

    /// Starts that method.
    pub fn resume(
        &self,
        start: &Pair,
        precision: Precision,
        penalty: Penalty,
    ) -> Result<Box<dyn Stepper + 'a>> {
        let algorithm = self.splitting_algorithm();
        let is_scaled = self.equilibrates(algorithm);
        let (mut problem, transfers) = if is_scaled {
            self.equilibrated(algorithm, start)?
        } else {
            self.as_given(algorithm, start)?
        };
        problem.penalty = if is_scaled && penalty == Penalty::Automatic {
            Penalty::Equilibrated
        } else {
            penalty
        };
        let instance = self.instance;
        Ok(match precision {
            Precision::F32 => Box::new(Splitting {
                instance,
                running: problem.cast::<f32>().launch_as(algorithm)?,
                is_scaled,
                transfers,
                earlier: None,
            }),
            _ => Box::new(Splitting {
                instance,
                running: problem.launch_as(algorithm)?,
                is_scaled,
                transfers,
                earlier: None,
            }),
        })
    }

    fn equilibrates(&self, algorithm: Algorithm) -> bool {
        let instance = self.instance;
        let keeps_inner_maps = instance.size > SMALL && self.forms.has_inner_maps();
        let is_scalable = self.is_automatic()
            && instance.units.is_entrywise
            && self.problem.step_size.is_none()
            && !keeps_inner_maps;
        let has_factor = algorithm == Algorithm::Admm
            && (instance.size <= SMALL || instance.entries().is_some());
        let plain_terms_allow = instance
            .terms
            .iter()
            .all(|term| !term.is_plain || term.function.properties().is_separable);
        is_scalable && (has_factor || plain_terms_allow)
    }

    /// Whether ADMM runs on several cones in units of the plan's choice.
    pub fn balances_cones(&self) -> bool {
        let sets = || self.instance.pieces().iter().filter(|piece| piece.is_set());
        let is_cone = |set: &Piece| !set.is_separable() && set.base.properties().is_homogeneous;
        self.allows_interior()
            && sets().any(is_cone)
            && sets().filter(|set| !set.base.properties().is_point).count() > 1
            && self.splitting_algorithm() == Algorithm::Admm
            && self.equilibrates(Algorithm::Admm)
    }

    /// Starts ADMM anew from a candidate, if that suggests other penalties for the cones.
    pub fn rebalanced(&mut self, pair: &Pair) -> Result<Option<Box<dyn Stepper + 'a>>> {
        self.factors.resize(self.instance.rows, 1.0);
        if !super::balance::rebalance(self.instance, pair, &mut self.factors)? {
            return Ok(None);
        }
        self.resume(pair, Precision::F64, Penalty::Balanced).map(Some)
    }

    /// Whether ADMM's penalties may change in every step at little cost, and are the plan's to choose.
    pub fn allows_fall(&self) -> bool {
        let is_free = !self.needs_splitting && self.problem.step_size.is_none();
        is_free
            && self.splitting_algorithm() == Algorithm::Admm
            && !self.instance.units.is_entrywise
            && picture_basis(&self.maps()).is_some()
    }

    fn suits_single(&self, algorithm: Algorithm) -> bool {
        let instance = self.instance;
        let units = &instance.units;
        let is_moderate = [units.objective, units.columns[0]]
            .iter()
            .all(|unit| (LARGEST_SINGLE_UNIT.recip()..LARGEST_SINGLE_UNIT).contains(unit));
        let is_own = instance
            .terms
            .iter()
            .all(|term| !term.function.properties().is_foreign && !term.map.is_foreign());
        let has_factor = algorithm == Algorithm::Admm && units.is_entrywise;
        instance.size >= LARGE
            && self.tolerance >= LEAST_SINGLE_TOLERANCE
            && !self.needs_splitting
            && is_moderate
            && is_own
            && !has_factor
    }

    fn is_composite(&self) -> bool {
        let mut rough = self.forms.working.iter().filter(|term| !term.is_smooth());
        let has_smooth = self.forms.working.iter().any(Term::is_smooth);
        has_smooth
            && rough.next().is_none_or(|term| {
                term.map
                    .as_ref()
                    .is_none_or(|map| map.frame().is_some() && map.rows() == map.columns())
            })
            && rough.next().is_none()
    }

    fn allows_interior(&self) -> bool {
        self.is_automatic()
            && self.instance.entries().is_some()
            && !self.needs_splitting
            && self.problem.step_size.is_none()
            && self.problem.acceleration.is_none()
    }

    /// Splitting is slow to settle on the faces of polyhedra, and to meet a constraint that it cannot project
    /// onto. On curved terms with plain sets, and on a large matrix under one prox, it is mostly the faster.
    fn prefers_interior(&self, expects_gap: bool) -> bool {
        let is_piecewise = |piece: &Piece| {
            !matches!(piece.kind, Kind::Known) || piece.base.entry(0).piecewise.is_some()
        };
        let is_large =
            self.instance.entries().is_some_and(|own| own.values.len() > FEW_ENTRIES / 2);
        let is_polyhedral = self.instance.pieces().iter().all(is_piecewise);
        self.allows_interior()
            && (is_polyhedral || !expects_gap)
            && !(is_large && self.is_composite())
    }

    /// With the reason in words.
    fn splitting_method(&self) -> (Algorithm, &'static str) {
        let size = self.instance.size;
        let terms = &self.forms.working;
        let rough: Vec<_> = terms.iter().filter(|term| !term.is_smooth()).collect();
        let maps = self.maps();
        let has_hessian = terms.iter().any(|term| term.function.hessian().is_some());
        let is_diagonal = !has_hessian && NormalSystem::is_diagonal(&maps);
        let is_direct =
            NormalSystem::is_direct(&maps, size) && (!has_hessian || size <= 10 * SMALL);

        let has_unknown_smoothness =
            terms.iter().any(|term| term.function.properties().smoothness == Some(f64::INFINITY));
        let has_coils = terms
            .iter()
            .filter_map(|term| term.map.as_ref())
            .any(|map| CoilGram::of(map).is_some());
        if self.is_composite()
            && (has_unknown_smoothness
                || has_coils
                || !(is_diagonal || (is_direct && size <= SMALL)))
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
        if NormalSystem::has_channels(&maps) && !self.instance.units.is_entrywise {
            return (
                Algorithm::Admm,
                "the unknowns are arrays of one shape, and a transform splits their linear system, or nearly, into a small block for each frequency",
            );
        }
        if is_direct {
            return (
                Algorithm::Admm,
                "the linear maps are small enough for one cached factorization",
            );
        }
        if self.instance.factorable().is_some() {
            return (
                Algorithm::Admm,
                "the linear maps are sparse, and their system has a cheap factor",
            );
        }

        if size >= LARGE
            && picture_basis(&maps).is_some()
            && rough.iter().any(|term| term.map.is_some())
        {
            return (
                Algorithm::Admm,
                "a fast transform nearly solves the linear system, and so preconditions conjugate gradients",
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
    fn as_given(&self, algorithm: Algorithm, start: &Pair) -> Result<Rewritten> {
        let mut terms = if self.is_automatic() {
            self.forms.working.clone()
        } else {
            self.problem.terms.clone()
        };
        let mut transfers = Vec::new();
        let mut duals = Vec::new();
        for (index, term) in self.instance.terms.iter().enumerate() {
            let y = &start.multipliers.y[term.span.clone()];
            let peeled = self
                .peeled
                .as_ref()
                .filter(|_| algorithm == Algorithm::Admm)
                .map(|peeled| &peeled[index]);
            if let Some((peeled, Some(outer))) = peeled {
                let units = &self.instance.units;
                terms[index] = peeled.clone();
                transfers.push(rewrite::transfer(
                    &term.function,
                    outer,
                    units.rows[term.span.start].powi(2) / units.objective,
                )?);
                duals.push(outer.transpose().times(y)?);
            } else if let Some(inner) = &self.forms.lifts[index] {
                transfers.push(Transfer::Lift(Box::new(Lift::new(inner)?)));
                duals.push(inner.transpose().times(y)?);
            } else {
                transfers.push(Transfer::Same);
                duals.push(y.to_vec());
            }
        }
        Ok((self.problem.with_terms(terms, start.x.clone(), duals), transfers))
    }

    /// The method on the terms in the problem's own units.
    fn equilibrated(&self, algorithm: Algorithm, start: &Pair) -> Result<Rewritten> {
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
            let map = match instance.entries() {
                _ if stays_plain => None,
                Some(entries)
                    if entries.values.len()
                        <= (FEW_ENTRIES / 2).max(instance.rows * instance.size / 4) =>
                {
                    let mut rows = crate::numeric::sparse::Compressed::empty(instance.size);
                    term.span.clone().for_each(|row| rows.push_line(entries.entries(row)));
                    Some(Linear::from_rows(
                        rows.scaled(|row| gains[row].recip(), |column| units.columns[column]),
                    ))
                }
                _ => {
                    let inverses: Vec<_> = gains.iter().map(|gain| gain.recip()).collect();
                    Some(Linear::diagonal(&inverses)?.compose(&term.map)?.compose(&columns)?)
                }
            };

            let factors: Vec<_> = gains.iter().map(|gain| units.objective / gain).collect();
            duals.push(
                start.multipliers.y[term.span.clone()]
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
        Ok((self.problem.with_terms(terms, x, duals), transfers))
    }

    /// The unit of each of a term's rows, as the method is to see it.
    fn row_gains(&self, index: usize, algorithm: Algorithm) -> Vec<f64> {
        let term = &self.instance.terms[index];
        let mut gains = self.instance.units.rows[term.span.clone()].to_vec();
        if !self.factors.is_empty() {
            crate::numeric::vector::multiply(&mut gains, &self.factors[term.span.clone()]);
        }
        let properties = term.function.properties();
        let pieces = self.instance.pieces_of(index);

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
                    let domain = entry_of(piece, row).domain;
                    *gain /= if domain.low == domain.high { EQUATION_PENALTY.sqrt() } else { 1.0 };
                }
            }
        }
        gains
    }
}
