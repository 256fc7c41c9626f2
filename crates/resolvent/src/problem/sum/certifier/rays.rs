//! Rays that prove a problem infeasible or unbounded.
//!
//! No point is feasible if `Aᵀy = 0` and the support function of `f`'s domain is negative at `y` (Farkas).
//! The objective has no bottom if some point is feasible and `f`'s slope at infinity is negative along `A d`.

use super::Certifier;
use crate::error::Result;
use crate::functions::Side;
use crate::numeric::saddle::Saddle;
use crate::numeric::vector::{add, copy, multiply, scale};

// In the problem's units, a ray of size one must gain this many times what it misses by, rounding included.
// So a feasible point, or an optimum, would have to be as many times its typical size, and the candidate's.
const MARGIN: f64 = 1e7;
/// A ray with this margin is worth a repair.
const PROMISING_MARGIN: f64 = 3.0;
const MOST_ROUNDS: usize = 20;
const SHIFT: f64 = 1e-12;
/// The weight of a row that a direction may move freely, beside one that holds it.
const FREE_WEIGHT: f64 = 1e-10;

impl Certifier<'_> {
    /// Turns `y` into a ray of infeasibility if it can.
    pub fn proves_infeasible(&mut self, y: &mut [f64]) -> Result<bool> {
        let mut residual = vec![0.0; self.instance.size];
        let margin = self.infeasibility_margin(y, &mut residual)?;
        if margin >= MARGIN || margin * self.level.max(1.0) < PROMISING_MARGIN {
            return Ok(margin >= MARGIN);
        }
        let Some(mut saddle) = self.take_saddle() else { return Ok(false) };

        let mut best = margin;
        for _ in 0..MOST_ROUNDS {
            if saddle.factorize(0.0, SHIFT, &self.mobilities(y, Side::Primal)).is_none() {
                break;
            }
            self.correct(&mut saddle, y, &residual);
            let margin = self.infeasibility_margin(y, &mut residual)?;
            if margin <= std::mem::replace(&mut best, margin) || margin >= MARGIN {
                break;
            }
        }
        self.saddle = Some(Some(saddle));
        Ok(best >= MARGIN)
    }

    /// Moves `y` to where the support function is finite, with a size of one. Returns its gain over its miss.
    fn infeasibility_margin(&self, y: &mut [f64], residual: &mut [f64]) -> Result<f64> {
        let instance = self.instance;
        let level = instance.units.dual_level(y);
        if !level.is_normal() || !y.iter().sum::<f64>().is_finite() {
            return Ok(0.0);
        }
        scale(y, level.recip());

        let mut support = 0.0;
        let mut size = 0.0;
        for piece in &instance.pieces {
            let own = piece.function.support(Side::Primal, &mut y[piece.span.clone()])?;
            support += own;
            size += own.abs();
        }
        if support.is_nan() || support >= 0.0 {
            return Ok(0.0);
        }

        instance.adjoint(y, residual)?;
        let level = self.level.max(1.0);
        let miss: f64 = residual
            .iter()
            .zip(&instance.units.columns)
            .map(|(residual, unit)| (residual * unit).abs())
            .sum();
        Ok(-support / (level * miss + instance.epsilon * (size + instance.units.objective)))
    }

    /// Turns `direction` into one along which the objective falls for ever, if it can.
    pub fn proves_unbounded(&mut self, direction: &mut [f64]) -> Result<bool> {
        let mut misses = vec![0.0; self.instance.rows];
        let margin = self.unboundedness_margin(direction, &mut misses)?;
        if !(PROMISING_MARGIN..MARGIN).contains(&margin) {
            return Ok(margin >= MARGIN);
        }
        let Some(mut saddle) = self.take_saddle() else { return Ok(false) };
        let outcome = self.repair_direction(&mut saddle, direction, &mut misses);
        self.saddle = Some(Some(saddle));
        outcome
    }

    /// Least squares on the rows that have missed their cone so far.
    fn repair_direction(
        &self,
        saddle: &mut Saddle,
        direction: &mut [f64],
        misses: &mut [f64],
    ) -> Result<bool> {
        let units = &self.instance.units;
        let mut weights = vec![FREE_WEIGHT; misses.len()];
        for _ in 0..MOST_ROUNDS {
            for (weight, _) in
                weights.iter_mut().zip(misses.iter()).filter(|(_, miss)| **miss != 0.0)
            {
                *weight = 1.0;
            }
            let mut step = vec![0.0; direction.len()];
            if let Some(hessian) =
                self.instance.scaled.as_ref().and_then(|scaled| scaled.hessian.as_ref())
            {
                let own: Vec<_> = direction
                    .iter()
                    .zip(&units.columns)
                    .map(|(value, unit)| value / unit)
                    .collect();
                hessian.multiply(&own, &mut step);
            }
            if saddle.factorize(1.0, FREE_WEIGHT, &weights).is_none() {
                break;
            }
            saddle.solve(&mut step, misses);
            multiply(&mut step, &units.columns);
            add(direction, -1.0, &step);

            let margin = self.unboundedness_margin(direction, misses)?;
            if !(PROMISING_MARGIN..MARGIN).contains(&margin) {
                return Ok(margin >= MARGIN);
            }
        }
        Ok(false)
    }

    /// Gives `direction` a size of one, and writes by how much each row misses the cone in which its slope at
    /// infinity is finite. Returns the gain over the miss.
    fn unboundedness_margin(&self, direction: &mut [f64], misses: &mut [f64]) -> Result<f64> {
        let instance = self.instance;
        let units = &instance.units;
        let level = units.level(direction);
        if !level.is_normal() || !direction.iter().sum::<f64>().is_finite() {
            return Ok(0.0);
        }
        scale(direction, level.recip());
        instance.apply(direction, misses)?;
        let mut inside = instance.spares.lend(instance.rows);
        copy(&mut inside, misses);

        let mut slope = 0.0;
        let mut size = 0.0;
        let mut miss = 0.0;
        for piece in &instance.pieces {
            let span = piece.span.clone();
            let own = piece.function.support(Side::Dual, &mut inside[span.clone()])?;
            slope += own / units.objective;
            size += own.abs() / units.objective;
            if let Some(hessian) = &piece.hessian {
                let bent = span
                    .clone()
                    .zip(hessian.times(&misses[span.clone()])?)
                    .filter(|(_, value)| *value != 0.0);
                miss += bent
                    .map(|(row, value)| {
                        value.abs() / (piece.entry(row).curvature * units.rows[row])
                    })
                    .sum::<f64>();
            }
            for row in span {
                misses[row] = (misses[row] - inside[row]) / units.rows[row];
                miss += misses[row].abs();
            }
        }
        let margin = -slope / (self.dual_level.max(1.0) * miss + instance.epsilon * (size + 1.0));
        Ok(if margin.is_nan() { 0.0 } else { margin })
    }
}
