//! The iterations that a sum of terms can run on, behind one face.

use super::instance::{Instance, Pair};
use super::polish::SHIFT;
use crate::engine::FixedPointMap;
use crate::error::Result;
use crate::linear::{Linear, NormalSystem};
use crate::numeric::Real;
use crate::numeric::vector::{add, copy, multiply};
use crate::problem::Running;
use crate::problem::timing::Proof;

/// Candidates for the two kinds of ray.
pub(super) struct Rays {
    pub direction: Vec<f64>,
    pub separator: Vec<f64>,
}

pub(super) trait Stepper {
    fn map(&self) -> &dyn FixedPointMap;

    fn map_mut(&mut self) -> &mut dyn FixedPointMap;

    /// Writes the candidate, in the user's units and in the rows of the [`Instance`].
    fn write(&mut self, pair: &mut Pair) -> Result<()>;

    /// What may be the rays of a problem without a solution, if it has its own.
    fn rays(&self) -> Option<Rays> {
        None
    }

    fn proof(&self) -> Proof {
        Proof::Periodically
    }

    /// Whether its candidate is the outcome of a whole solve, and so worth every effort.
    fn has_ended_round(&self) -> bool {
        false
    }

    /// Whether further steps are of no use.
    fn is_stuck(&self) -> bool {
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
        system.set(&[1.0], (SHIFT * map.safe_norm()?.powi(2)).max(f64::MIN_POSITIVE))?;
        Ok(Self { map: map.clone(), system })
    }

    pub fn write(&mut self, image: &[f64], y: &mut [f64]) -> Result<()> {
        // The second solve makes up for the shift.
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

    fn write(&mut self, pair: &mut Pair) -> Result<()> {
        let x = &mut pair.x;
        copy(x, self.running.iteration.x());
        if self.is_scaled {
            multiply(x, &self.instance.units.columns);
        }
        let terms = self.instance.terms.iter().zip(&mut self.transfers);
        for (index, (term, transfer)) in terms.enumerate() {
            let y = &mut pair.multipliers.y[term.span.clone()];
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
                    let mut wide = self.instance.judge.spares.lend(dual.len());
                    copy(&mut wide, &dual);
                    map.apply(&wide, y)?;
                    if !offsets.is_empty() {
                        add(y, 1.0, offsets);
                    }
                }
            }
        }
        pair.anchor_at_point();
        Ok(())
    }

    fn step_sizes(&self) -> Vec<f64> {
        self.running.iteration.operator().step_sizes()
    }

    fn took_as_plain(&self, term: usize) -> bool {
        self.running.took_as_plain(term)
    }
}
