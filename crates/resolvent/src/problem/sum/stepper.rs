//! The iterations that a sum of terms can run on, behind one face.

use super::instance::{Instance, Piece};
use super::units::Units;
use crate::engine::{FixedPointMap, Relaxation, Step, StepReport};
use crate::error::Result;
use crate::kernels::interior_point::{InteriorPoint, Program};
use crate::linear::{Linear, NormalSystem};
use crate::methods::NO_OVERRELAXATION;
use crate::numeric::Real;
use crate::numeric::vector::{add, copy, multiply, scale, update};
use crate::problem::Running;
use crate::problem::timing::Proof;

/// The interior-point method is stuck after so many steps that have not halved its distance from a
/// solution, or after so many in all.
const PATIENCE: usize = 15;
/// Its steps near a solution are cheap digits, so unless the problem is large it aims at this share of the tolerance.
const AIM: f64 = 1e-3;
const MOST_CHEAP_ROWS: usize = 50_000;
const MOST_INTERIOR_STEPS: usize = 200;
/// Before it nears a solution, it offers a candidate in every so many steps, which may give a ray.
const RAY_INTERVAL: usize = 4;
/// A lift's system has this shift beside its map's squared norm, and so is solved twice.
const LIFT_SHIFT: f64 = 1e-13;

pub(super) trait Stepper {
    fn map(&self) -> &dyn FixedPointMap;

    fn map_mut(&mut self) -> &mut dyn FixedPointMap;

    /// Writes the candidate, in the user's units and in the rows of the [`Instance`].
    fn write(&mut self, x: &mut [f64], y: &mut [f64]) -> Result<()>;

    fn proof(&self, _tolerance: f64) -> Proof {
        Proof::Periodically
    }

    /// Whether further steps are of no use.
    fn is_stuck(&self) -> bool {
        false
    }

    /// Whether each step near a solution gains digits, so that a few more are always worth taking.
    fn is_superlinear(&self) -> bool {
        false
    }

    /// For ADMM, the inverses of its penalties.
    fn step_sizes(&self) -> Vec<f64> {
        Vec::new()
    }

    /// For each term, whether the method took it as one function of `x`.
    fn took_as_plain(&self, _term: usize) -> bool {
        false
    }
}

/// How a term's dual in a method becomes that of the instance.
pub(super) enum Transfer {
    Same,
    /// Entry by entry.
    Times(Vec<f64>),
    Lift(Box<Lift>),
    /// The offsets may be empty.
    Affine {
        map: Linear<f64>,
        offsets: Vec<f64>,
    },
}

/// Finds `y` from `Aᵀy`, for a term whose function the method took with its inner map `A`.
pub(super) struct Lift {
    map: Linear<f64>,
    system: NormalSystem<f64>,
}

impl Lift {
    pub fn new(map: &Linear<f64>) -> Result<Self> {
        let mut system = NormalSystem::new(vec![map.transpose()], map.rows())?;
        system.set(&[1.0], (LIFT_SHIFT * map.safe_norm()?.powi(2)).max(f64::MIN_POSITIVE))?;
        Ok(Self { map: map.clone(), system })
    }

    pub fn write(&mut self, image: &[f64], y: &mut [f64]) -> Result<()> {
        y.fill(0.0);
        for _ in 0..2 {
            let mut miss = self.map.transpose().times(y)?;
            add(&mut miss, -1.0, image);
            let mut change = vec![0.0; y.len()];
            self.system.solve(&self.map.times(&miss)?, &mut change, 0.0)?;
            add(y, -1.0, &change);
        }
        Ok(())
    }
}

/// One of the papers' methods, on terms that the plan may have rewritten.
pub(super) struct Splitting<'a, T: Real> {
    pub instance: &'a Instance,
    pub running: Running<T>,
    /// Whether its unknowns are in the problem's own units.
    pub is_scaled: bool,
    pub transfers: Vec<Transfer>,
}

impl<T: Real> Stepper for Splitting<'_, T> {
    fn map(&self) -> &dyn FixedPointMap {
        &self.running
    }

    fn map_mut(&mut self) -> &mut dyn FixedPointMap {
        &mut self.running
    }

    fn write(&mut self, x: &mut [f64], y: &mut [f64]) -> Result<()> {
        copy(x, self.running.iteration.x());
        if self.is_scaled {
            multiply(x, &self.instance.units.columns);
        }
        let terms = self.instance.terms.iter().zip(&mut self.transfers);
        for (index, (term, transfer)) in terms.enumerate() {
            let y = &mut y[term.span.clone()];
            let mut dual = self.running.spares.lend(self.running.rows(index));
            self.running.write_dual(index, &mut dual)?;
            match transfer {
                Transfer::Same => copy(y, &dual),
                Transfer::Times(factors) => {
                    copy(y, &dual);
                    multiply(y, factors);
                }
                Transfer::Lift(lift) => lift.write(&crate::numeric::vector::cast(&dual), y)?,
                Transfer::Affine { map, offsets } => {
                    let mut wide = self.instance.spares.lend(dual.len());
                    copy(&mut wide, &dual);
                    map.apply(&wide, y)?;
                    if !offsets.is_empty() {
                        add(y, 1.0, offsets);
                    }
                }
            }
        }
        Ok(())
    }

    fn step_sizes(&self) -> Vec<f64> {
        self.running.iteration.operator().step_sizes()
    }

    fn took_as_plain(&self, term: usize) -> bool {
        self.running.took_as_plain(term)
    }
}

pub(super) struct Interior<'a> {
    instance: &'a Instance,
    method: InteriorPoint<'a>,
    steps: usize,
    /// Each part of the distance when it last halved, and the last step in which one did.
    milestones: [f64; 2],
    last_progress: usize,
    least_distance: f64,
    has_failed: bool,
}

impl<'a> Interior<'a> {
    pub fn applies(instance: &Instance) -> bool {
        let is_piecewise = |piece: &Piece| {
            piece.hessian.is_some()
                || piece.span.clone().all(|row| piece.entry(row).piecewise.is_some())
        };
        instance.scaled.is_some()
            && instance.pieces.iter().all(is_piecewise)
            && instance.has_cheap_factor()
    }

    /// `None` unless the problem is piecewise quadratic, with an affordable factor.
    pub fn new(instance: &'a Instance) -> Result<Option<Self>> {
        let Some(scaled) = &instance.scaled else { return Ok(None) };
        let Units { rows, objective, .. } = &instance.units;
        let mut program = Program::new(&scaled.rows, scaled.hessian.as_ref());
        let mut slopes = vec![0.0; instance.rows];
        for piece in &instance.pieces {
            if piece.hessian.is_some() {
                piece
                    .function
                    .gradient(&vec![0.0; piece.span.len()], &mut slopes[piece.span.clone()])?;
            } else if !piece.span.clone().all(|row| {
                program.set_row(row, piece.entry(row).scaled(objective.recip()), rows[row])
            }) {
                return Ok(None);
            }
        }
        multiply(&mut slopes, rows);
        scale(&mut slopes, objective.recip());
        scaled.rows.add_transposed(&slopes, &mut program.linear);

        let start = |saddle| Self {
            instance,
            method: InteriorPoint::new(program, saddle),
            steps: 0,
            milestones: [f64::INFINITY; 2],
            last_progress: 0,
            least_distance: f64::INFINITY,
            has_failed: false,
        };
        Ok(instance.saddle().map(start))
    }
}

impl FixedPointMap for Interior<'_> {
    fn step(&mut self, _: &Step) -> Result<StepReport> {
        self.has_failed = !self.method.step();
        self.steps += 1;
        let distance = self.method.distance();
        let parts = [distance.infeasibility, distance.complementarity / self.instance.rows as f64];
        for (milestone, part) in self.milestones.iter_mut().zip(parts) {
            if part < 0.5 * *milestone && part > f64::EPSILON {
                *milestone = part;
                self.last_progress = self.steps;
            }
        }
        // The distance swings, and a stuck method gives way to another, so the report shows its least value.
        self.least_distance = self.least_distance.min(parts[0] + parts[1]);
        Ok(StepReport::new(self.least_distance).with_scale(1.0))
    }

    fn averagedness(&self) -> f64 {
        NO_OVERRELAXATION
    }

    fn default_relaxation(&self) -> Relaxation {
        Relaxation::constant(1.0)
    }
}

impl Stepper for Interior<'_> {
    fn map(&self) -> &dyn FixedPointMap {
        self
    }

    fn map_mut(&mut self) -> &mut dyn FixedPointMap {
        self
    }

    fn write(&mut self, x: &mut [f64], y: &mut [f64]) -> Result<()> {
        let units = &self.instance.units;
        update(x, [self.method.x(), &units.columns], |_, [x, unit]| x * unit);
        update(y, [self.method.duals(), &units.rows], |_, [y, unit]| y * units.objective / unit);
        for piece in self.instance.pieces.iter().filter(|piece| piece.hessian.is_some()) {
            let term = &self.instance.terms[piece.term];
            let image = term.map.times(x)?;
            piece.function.gradient(
                &image[piece.span.start - term.span.start..][..piece.span.len()],
                &mut y[piece.span.clone()],
            )?;
        }
        Ok(())
    }

    fn proof(&self, tolerance: f64) -> Proof {
        let distance = self.method.distance();
        let relative = distance.complementarity / self.method.objective_size().max(1.0);
        let is_near = relative
            <= (if self.instance.rows <= MOST_CHEAP_ROWS { AIM } else { 1.0 } * tolerance)
                .max(f64::EPSILON);
        let is_slow = distance.infeasibility > tolerance && self.steps.is_multiple_of(RAY_INTERVAL)
            || self.steps > self.last_progress + 1;
        if is_near || is_slow || self.is_stuck() { Proof::Now } else { Proof::Later }
    }

    fn is_stuck(&self) -> bool {
        self.has_failed
            || self.steps > self.last_progress + PATIENCE
            || self.steps >= MOST_INTERIOR_STEPS
    }

    fn is_superlinear(&self) -> bool {
        true
    }
}
