//! The optimality conditions, row by row and column by column.
//!
//! One prox turns the candidate into a point `z` and a true subgradient `y` of `f` there. At a solution,
//! `A x = z` and `Aᵀy = 0`. Each row and each column is measured against the size of what cancels in it,
//! between a floor and a cap in the problem's own units. A third test weighs both by what they would
//! change in the objective.

use super::Certifier;
use crate::error::Result;
use crate::functions::{Prox, Workspace};
use crate::numeric::vector::{copy, distance, norm, update};
use crate::problem::sum::instance::Piece;

/// The floor, as a share of a row's or a column's unit.
const LEAST_ACTIVITY: f64 = 1e-2;
/// A row of a narrow set is measured against the set's width, down to this share of its usual size.
const NARROWEST: f64 = 1e-6;
/// A smooth piece gives its gradient, unless its curvature times the step is above this. It is then nearly
/// a constraint, whose gradient magnifies rounding.
const STIFFEST: f64 = 1e4;

pub(in super::super) struct Conditions {
    /// The worst of the relative violations.
    pub violation: f64,
    /// That of the rows alone.
    pub infeasibility: f64,
    /// With each term at its own point.
    pub objective: f64,
    pub primal_residual: f64,
    pub dual_residual: f64,
}

fn ratio(part: f64, whole: f64) -> f64 {
    match part.abs() / whole {
        _ if part == 0.0 => 0.0,
        ratio if ratio.is_nan() => f64::INFINITY,
        ratio => ratio,
    }
}

impl Certifier<'_> {
    /// Writes a `point` near a piece's `image`, and a `subgradient` there that is near `y`.
    pub(super) fn graph_point(
        &self,
        piece: &Piece,
        image: &[f64],
        y: &[f64],
        point: &mut [f64],
        subgradient: &mut [f64],
    ) -> Result<()> {
        let units = &self.instance.units;
        let properties = piece.function.properties();
        let step = self.level / (self.dual_level * units.objective);
        let mut squares = self.instance.spares.lend(image.len());
        update(&mut squares, [&units.rows[piece.span.clone()]], |_, [unit]| unit * unit);

        let is_soft = |smoothness: f64| smoothness * step * squares[0] <= STIFFEST;
        if properties.smoothness.is_some_and(|smoothness| {
            is_soft(smoothness) || properties.is_foreign || piece.hessian.is_some()
        }) {
            copy(point, image);
            return piece.function.gradient(image, subgradient);
        }

        update(subgradient, [image, y, &squares], |_, [image, y, square]| {
            image + step * square * y
        });
        let request = if piece.is_separable() {
            Prox { scales: Some(&squares), ..Prox::new(step, 0.0) }
        } else {
            Prox::new(step * squares[0], 0.0)
        };
        piece.function.prox_into(subgradient, request, point, &mut Workspace::default())?;
        update(subgradient, [point, &squares], |input, [point, square]| {
            (input - point) / (step * square)
        });
        Ok(())
    }

    pub fn conditions(&self, x: &[f64], y: &[f64]) -> Result<Conditions> {
        let instance = self.instance;
        let units = &instance.units;
        if !(self.level + self.dual_level + norm(x) + norm(y)).is_finite() {
            let worst = f64::INFINITY;
            return Ok(Conditions {
                violation: worst,
                infeasibility: worst,
                objective: worst,
                primal_residual: worst,
                dual_residual: worst,
            });
        }
        let [mut image, mut points, mut duals, mut activity] =
            [0; 4].map(|_| instance.spares.lend(instance.rows));
        instance.apply(x, &mut image)?;
        instance.row_activity(x, &mut activity);

        let mut objective = 0.0;
        let mut objective_error = 0.0;
        let mut infeasibility = 0.0_f64;
        let floor = LEAST_ACTIVITY * self.modest(self.level);
        for piece in &instance.pieces {
            let span = piece.span.clone();
            self.graph_point(
                piece,
                &image[span.clone()],
                &y[span.clone()],
                &mut points[span.clone()],
                &mut duals[span.clone()],
            )?;
            let is_set = piece.function.properties().is_indicator;
            if !is_set {
                objective += piece.function.value(&points[span.clone()])?;
            }

            for row in span {
                let miss = image[row] - points[row];
                let unit = units.rows[row];
                let mut size = activity[row]
                    .min(self.greatest_activity() * unit)
                    .max(floor * unit)
                    .max(points[row].abs());
                if is_set
                    && miss != 0.0
                    && let width = piece.entry(row).width
                    && width > 0.0
                {
                    size = size.min(width.max(NARROWEST * size));
                }
                infeasibility = infeasibility.max(ratio(miss, size));
                objective_error += miss.abs() * duals[row].abs().max(y[row].abs());
            }
        }

        let [mut residual, mut activity] = [0; 2].map(|_| instance.spares.lend(instance.size));
        instance.adjoint(&duals, &mut residual)?;
        instance.column_activity(&duals, &mut activity);
        let floor = LEAST_ACTIVITY * self.modest(self.dual_level);
        let mut violation = infeasibility;
        for column in 0..instance.size {
            let unit = units.objective / units.columns[column];
            let size = activity[column].min(self.greatest_activity() * unit).max(floor * unit);
            violation = violation.max(ratio(residual[column], size));
            objective_error += (residual[column] * x[column]).abs();
        }

        // A user's function may have no value, so its share of the objective is estimated.
        let mut scale = objective.abs().max(self.least_scale());
        for piece in instance.pieces.iter().filter(|piece| piece.function.properties().is_foreign) {
            scale = scale.max(
                LEAST_ACTIVITY
                    * norm(&duals[piece.span.clone()])
                    * norm(&points[piece.span.clone()]),
            );
        }
        violation = violation.max(if objective.is_finite() {
            ratio(objective_error, scale)
        } else {
            f64::INFINITY
        });
        Ok(Conditions {
            violation,
            infeasibility,
            objective,
            primal_residual: distance(&image, &points),
            dual_residual: norm(&residual),
        })
    }
}
