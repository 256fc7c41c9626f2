//! The objective at a point, and how nearly the point is feasible.

use super::{Judge, Kind, Matrix, Piece, relative};
use crate::error::Result;
use crate::functions::{Form, Side};
use crate::numeric::parallel::Loan;
use crate::numeric::vector::{add, copy, dot, peak, sum, update, vectorized, weighted_size};

/// A prox with this step is the nearest minimizer. With any other, the test that uses it only fails more often.
const ENDLESS_STEP: f64 = 1e100;

/// The rows of a point or of a direction.
pub(crate) struct Rows<'a> {
    pub image: Loan<'a, f64>,
    /// The nearest values that the pieces allow.
    pub inside: Loan<'a, f64>,
    /// The worst backward error of `image = inside`.
    pub error: f64,
}

impl Rows<'_> {
    /// What the misses are worth in the objective, to first order, by the multipliers `y`.
    pub fn effect(&self, y: &[f64]) -> f64 {
        if self.error == 0.0 {
            return 0.0;
        }
        sum([y, &self.image, &self.inside], |[y, own, inside]| (y * (own - inside)).abs())
    }
}

pub(crate) struct Primal<'a> {
    /// Its image is `A x − shift`.
    pub rows: Rows<'a>,
    /// With each piece at its values inside.
    pub objective: f64,
}

impl Judge {
    pub fn primal(&self, x: &[f64]) -> Result<Primal<'_>> {
        self.evaluate(self.rows(x)?)
    }

    pub fn rows(&self, x: &[f64]) -> Result<Rows<'_>> {
        let image = self.image(x)?;
        let mut inside = self.spares.lend(self.rows);
        copy(&mut inside, &image);
        if !(weighted_size(x, x) + weighted_size(&image, &image)).is_finite() {
            return Ok(Rows { image, inside, error: f64::INFINITY });
        }

        for piece in self.pieces.iter().filter(|piece| !piece.is_smooth()) {
            piece.base.project(Side::Primal, &mut inside[piece.span.clone()])?;
        }
        self.compare(x, image, inside, true)
    }

    /// The objective, if the point is feasible to rounding, and else infinity.
    pub fn upper_bound(&self, primal: &Primal<'_>) -> f64 {
        if primal.rows.error <= self.rounding() { primal.objective } else { f64::INFINITY }
    }

    /// `A x − shift`.
    pub fn image(&self, x: &[f64]) -> Result<Loan<'_, f64>> {
        let mut image = self.spares.lend(self.rows);
        self.matrix.apply_shifted(x, &self.shift, &mut image)?;
        for piece in self.pieces.iter().filter(|piece| !piece.shift.is_empty() && piece.is_smooth())
        {
            add(&mut image[piece.span.clone()], -1.0, &piece.shift);
        }
        Ok(image)
    }

    /// `|A| |x|`, plus `|shift|` for a point. For a ray it is never taken too large.
    pub fn row_activity(&self, x: &[f64], is_point: bool) -> Result<Loan<'_, f64>> {
        let mut sizes = self.spares.lend(self.columns);
        update(&mut sizes, [x], |_, [x]| x.abs());
        let mut activity = self.spares.lend(self.rows);
        if is_point {
            self.matrix.activity(false, &sizes, &mut activity)?;
        } else {
            self.matrix.least_activity(false, &sizes, &mut activity)?;
        }
        for piece in &self.pieces {
            let own = &mut activity[piece.span.clone()];
            if is_point && !piece.shift.is_empty() {
                update(own, [&piece.shift], |total, [shift]| total + shift.abs());
            }
            piece.share(own);
        }
        Ok(activity)
    }

    pub(super) fn compare<'a>(
        &self,
        x: &[f64],
        image: Loan<'a, f64>,
        inside: Loan<'a, f64>,
        is_point: bool,
    ) -> Result<Rows<'a>> {
        let mut error = 0.0;
        if *image != *inside {
            let activity = self.row_activity(x, is_point)?;
            let rows = [&image[..], &inside, &activity];
            error = vectorized!(peak(rows, |[own, inside, size]| relative(own - inside, size)));
        }
        Ok(Rows { image, inside, error })
    }

    pub(super) fn evaluate<'a>(&self, rows: Rows<'a>) -> Result<Primal<'a>> {
        if !weighted_size(&rows.inside, &rows.inside).is_finite() {
            return Ok(Primal { rows, objective: f64::INFINITY });
        }
        let mut objective = self.constant;
        for piece in &self.pieces {
            objective += self.value(piece, &rows.inside[piece.span.clone()])?.total;
        }
        let objective = if objective.is_nan() { f64::INFINITY } else { objective };
        Ok(Primal { rows, objective })
    }

    fn value(&self, piece: &Piece, u: &[f64]) -> Result<Value> {
        let mut base = Value { total: 0.0, size: 0.0 };
        if let Some(hessian) = piece.hessian() {
            let mut gradient = self.spares.lend(u.len());
            hessian.apply(u, &mut gradient)?;
            base = Value { total: 0.5 * dot(&gradient, u), size: weighted_size(&gradient, u) };
        } else if !piece.is_set() && !matches!(piece.kind, Kind::Linear) {
            let total = piece.base.value(u)?;
            base = Value { total, size: total.abs() };
        }
        Ok(Value {
            total: piece.weight * base.total + dot(&piece.slope, u) + piece.constant,
            size: piece.weight * base.size + weighted_size(&piece.slope, u) + piece.constant_size,
        })
    }

    /// The worst backward error of `P u = 0`, for a `u` with this activity.
    pub(super) fn bending(&self, hessian: &Matrix, u: &[f64], activity: &[f64]) -> Result<f64> {
        let [mut bent, mut sizes] = [0; 2].map(|_| self.spares.lend(u.len()));
        hessian.apply(u, &mut bent)?;
        hessian.activity(false, activity, &mut sizes)?;
        Ok(peak([&bent, &sizes], |[miss, size]| relative(miss, size)))
    }

    /// Whether the objective is zero to rounding. A piece counts at its least value if its rows equal those of
    /// a minimizer to rounding.
    pub fn objective_vanishes(&self, x: &[f64], primal: &Primal<'_>) -> Result<bool> {
        let activity = self.row_activity(x, true)?;
        let mut objective = self.constant;
        let mut size = self.constant.abs();
        for piece in &self.pieces {
            let u = &primal.rows.inside[piece.span.clone()];
            let mut value = self.value(piece, u)?;
            // The logistic loss has no minimizer. Its residual is that of a probability, beside one.
            if matches!(piece.base.form(), Form::Logistic) && piece.slope.is_empty() {
                if value.total <= piece.weight * self.zero() {
                    continue;
                }
            } else if let Some(hessian) = piece.hessian() {
                let has_slope = piece.slope.iter().any(|&slope| slope != 0.0);
                let activity = &activity[piece.span.clone()];
                if !has_slope && self.bending(hessian, u, activity)? <= self.rounding() {
                    continue;
                }
            } else if let Some(minimizer) = piece.nearest_minimizer(u)? {
                let misses = u.iter().zip(minimizer).map(|(own, least)| own - least);
                let mut errors = misses.zip(&activity[piece.span.clone()]);
                if errors.all(|(miss, &activity)| relative(miss, activity) <= self.rounding()) {
                    let origin = vec![0.0; u.len()];
                    let least = -piece.base.conjugate_value(&origin)?.unwrap_or(f64::NAN);
                    value = Value { total: piece.weight * least, size: piece.weight * least.abs() };
                }
            }
            objective += value.total;
            size += value.size;
        }
        Ok(relative(objective, size) <= self.zero())
    }
}

struct Value {
    total: f64,
    /// Of what was added up.
    size: f64,
}

impl Piece {
    /// For a loss or a penalty without a slope.
    pub fn nearest_minimizer(&self, u: &[f64]) -> Result<Option<Vec<f64>>> {
        if matches!(self.kind, Kind::Known) && !self.is_set() && self.slope.is_empty() {
            return self.base.prox(u, ENDLESS_STEP).map(Some);
        }
        Ok(None)
    }
}
