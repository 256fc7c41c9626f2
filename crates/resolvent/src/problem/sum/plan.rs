//! Which method suits a sum of terms.

use super::conic::{Demands, Interior};
use super::formulation::Formulation;
use super::instance::{FEW_ENTRIES, Instance, LARGE, Pair, SMALL};
use super::stepper::Stepper;
use super::terms::Domains;
use crate::engine::Driver;
use crate::error::{Error, Result};
use crate::judge::{Kind, Piece};
use crate::linear::{CoilGram, NormalSystem, picture_basis};
use crate::methods::Penalty;
use crate::numeric::{LARGEST_SINGLE_UNIT, LEAST_SINGLE_TOLERANCE, Precision};
use crate::problem::{Algorithm, Term};

/// A method's place in a run.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Turn {
    /// A splitting method that has the run to itself.
    Only,
    /// One that hands over to Clarabel if it is slow.
    First,
    Interior,
    /// One that took over from Clarabel at this step.
    Last(usize),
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

pub(super) struct Plan<'a> {
    pub formulation: Formulation<'a>,
    pub instance: &'a Instance,
    /// Whether every constraint is a plain set, and every conjugate known.
    pub expects_gap: bool,
    /// The splitting method that was asked for, or else the best, with the reason in words.
    pub algorithm: Algorithm,
    pub reason: String,
    /// Whether the driver's options need a plain fixed-point iteration.
    needs_splitting: bool,
    demands: Demands,
    tolerance: f64,
}

impl<'a> Plan<'a> {
    pub fn new(
        formulation: Formulation<'a>,
        domains: &Domains,
        driver: &Driver<'_>,
        tolerance: f64,
    ) -> Result<Self> {
        let Formulation { problem, instance, .. } = formulation;
        let (mut algorithm, mut reason) = (problem.algorithm, "it was asked for");
        let mut condition = "";
        if formulation.is_automatic() {
            (algorithm, reason) = splitting_method(&formulation);
            if algorithm == Algorithm::Admm && formulation.is_peeled() {
                condition = ", once masks and diagonal maps are moved into their functions";
            }
        }
        Ok(Self {
            formulation,
            instance,
            expects_gap: domains.are_all && instance.judge.has_conjugates(),
            algorithm,
            reason: format!("{reason}{condition}"),
            needs_splitting: driver.needs_splitting(),
            demands: Demands::of(driver),
            tolerance,
        })
    }

    /// The method that goes first.
    pub fn choose(&self, start: &Pair) -> Result<Choice<'a>> {
        let refusal = |needs: &str| {
            let method = self.algorithm;
            Error::Unsupported(format!("the method {method} does not apply: it needs {needs}"))
        };
        if self.algorithm == Algorithm::ProximalNewton {
            return Err(refusal("a squared or logistic loss of a matrix, and an L1 norm"));
        }
        if self.algorithm == Algorithm::InteriorPoint {
            let needs = "terms with a conic form that is not semidefinite, and matrices with an affordable sparse factor that fits the memory";
            return self.interior(self.reason.clone())?.ok_or_else(|| refusal(needs));
        }
        if let Some(choice) = self.preferred_interior()? {
            return Ok(choice);
        }
        let may_hand_over = self.allows_interior() && !self.prefers_interior();
        let turn = if may_hand_over { Turn::First } else { Turn::Only };
        self.splitting(start, self.reason.clone(), turn)
    }

    /// Clarabel, if it is to go first and can take the problem.
    pub fn preferred_interior(&self) -> Result<Option<Choice<'a>>> {
        let reason = "the terms are a conic program whose linear system has a cheap sparse factor, which Clarabel solves in few steps";
        if self.prefers_interior() { self.interior(reason.into()) } else { Ok(None) }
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

    pub fn splitting(&self, start: &Pair, reason: String, turn: Turn) -> Result<Choice<'a>> {
        let wanted = self.formulation.problem.precision;
        let may_widen = wanted.is_none() && self.suits_single();
        let precision = wanted.unwrap_or(if may_widen { Precision::F32 } else { Precision::F64 });
        let stepper =
            self.formulation.launch(self.algorithm, start, precision, Penalty::Automatic)?;
        Ok(Choice { turn, stepper, algorithm: self.algorithm, reason, may_widen, precision })
    }

    /// Starts the splitting method anew, in `f64`.
    pub fn resume(&self, start: &Pair, penalty: Penalty) -> Result<Box<dyn Stepper + 'a>> {
        self.formulation.launch(self.algorithm, start, Precision::F64, penalty)
    }

    /// Whether ADMM runs on several cones in units of the plan's choice.
    pub fn balances_cones(&self) -> bool {
        let sets = || self.instance.pieces().iter().filter(|piece| piece.is_set());
        let is_cone = |set: &Piece| !set.is_separable() && set.base.properties().is_homogeneous;
        self.allows_interior()
            && sets().any(is_cone)
            && sets().filter(|set| !set.base.properties().is_point).count() > 1
            && self.algorithm == Algorithm::Admm
            && self.formulation.equilibrates(Algorithm::Admm)
    }

    /// Whether ADMM's penalties may change in every step at little cost.
    pub fn allows_fall(&self) -> bool {
        self.is_free()
            && self.algorithm == Algorithm::Admm
            && !self.instance.units.is_entrywise
            && picture_basis(&self.formulation.maps()).is_some()
    }

    fn suits_single(&self) -> bool {
        let Instance { size, terms, units, .. } = self.instance;
        let moderate = LARGEST_SINGLE_UNIT.recip()..LARGEST_SINGLE_UNIT;
        let has_foreign =
            terms.iter().any(|term| term.function.properties().is_foreign || term.map.is_foreign());
        let has_factor = self.algorithm == Algorithm::Admm && units.is_entrywise;
        *size >= LARGE
            && self.tolerance >= LEAST_SINGLE_TOLERANCE
            && !self.needs_splitting
            && moderate.contains(&units.objective)
            && moderate.contains(&units.columns[0])
            && !has_foreign
            && !has_factor
    }

    /// Whether the user's options leave the steps to the plan.
    fn is_free(&self) -> bool {
        !self.needs_splitting && self.formulation.problem.step_size.is_none()
    }

    fn allows_interior(&self) -> bool {
        self.is_free()
            && self.formulation.is_automatic()
            && self.formulation.problem.acceleration.is_none()
            && self.instance.entries().is_some()
    }

    /// Splitting is slow to settle on the faces of polyhedra, and to meet a constraint that it cannot project
    /// onto. On curved terms with plain sets, and on a large matrix under one prox, it is mostly the faster.
    fn prefers_interior(&self) -> bool {
        let is_piecewise = |piece: &Piece| {
            !matches!(piece.kind, Kind::Known) || piece.base.entry(0).piecewise.is_some()
        };
        let is_large =
            self.instance.entries().is_some_and(|own| own.values.len() > FEW_ENTRIES / 2);
        let is_polyhedral = self.instance.pieces().iter().all(is_piecewise);
        self.allows_interior()
            && (is_polyhedral || !self.expects_gap)
            && !(is_large && is_composite(&self.formulation.forms.working))
    }
}

/// Whether the terms are smooth but for at most one, which has a prox as a function of `x`.
fn is_composite(terms: &[Term<f64>]) -> bool {
    let has_prox = |term: &Term<f64>| {
        term.map.as_ref().is_none_or(|map| map.frame().is_some() && map.rows() == map.columns())
    };
    let mut rough = terms.iter().filter(|term| !term.is_smooth());
    terms.iter().any(Term::is_smooth) && rough.next().is_none_or(has_prox) && rough.next().is_none()
}

/// With the reason in words.
fn splitting_method(formulation: &Formulation<'_>) -> (Algorithm, &'static str) {
    let terms = &formulation.forms.working;
    let has_unknown_smoothness =
        terms.iter().any(|term| term.function.properties().smoothness == Some(f64::INFINITY));
    let has_coils = terms.iter().flat_map(|term| &term.map).any(|map| CoilGram::of(map).is_some());
    let rough: Vec<_> = terms.iter().filter(|term| !term.is_smooth()).collect();
    let has_rough_map = rough.iter().any(|term| term.map.is_some());

    let instance = formulation.instance;
    let maps = formulation.maps();
    let has_hessian = terms.iter().any(|term| term.function.hessian().is_some());
    let is_diagonal = !has_hessian && NormalSystem::is_diagonal(&maps);
    let is_direct = NormalSystem::is_direct(&maps, instance.size)
        && (!has_hessian || instance.size <= 10 * SMALL);
    let is_trivial = is_diagonal || is_direct && instance.size <= SMALL;

    use Algorithm::{Accelerated, Admm, DavisYin, GeneralizedForwardBackward, Pdhg};
    if is_composite(terms) && (has_unknown_smoothness || has_coils || !is_trivial) {
        let reason =
            "all terms but at most one plain one are smooth, and a linear solve would be costly";
        (Accelerated, reason)
    } else if is_diagonal {
        (Admm, "the linear maps share a basis in which their system is diagonal")
    } else if NormalSystem::has_channels(&maps) && !instance.units.is_entrywise {
        let reason = "the unknowns are arrays of one shape, and a transform splits their linear system, or nearly, into a small block for each frequency";
        (Admm, reason)
    } else if is_direct {
        (Admm, "the linear maps are small enough for one cached factorization")
    } else if instance.factorable().is_some() {
        (Admm, "the linear maps are sparse, and their system has a cheap factor")
    } else if instance.size >= LARGE && has_rough_map && picture_basis(&maps).is_some() {
        let reason = "a fast transform nearly solves the linear system, and so preconditions conjugate gradients";
        (Admm, reason)
    } else if has_rough_map || rough.len() == terms.len() {
        (Pdhg, "a term that is not smooth has a linear map, and a linear solve would be costly")
    } else if rough.len() == 2 {
        (DavisYin, "two plain terms are not smooth, and a linear solve would be costly")
    } else {
        let reason = "several plain terms are not smooth, and a linear solve would be costly";
        (GeneralizedForwardBackward, reason)
    }
}
