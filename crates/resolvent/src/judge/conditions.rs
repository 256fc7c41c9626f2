//! The optimality conditions, for a candidate that has no gap. They bound nothing.

use super::dual::Tangent;
use super::{Judge, Kind, Multipliers, Piece, Rows, relative};
use crate::error::Result;
use crate::numeric::vector::{
    add, blend, combine, copy, distance, dot, largest_size, norm, scale, update, weighted_size,
};

#[derive(Clone, Copy)]
pub(crate) struct Conditions {
    /// Whether the point is feasible to rounding, as a gap needs it.
    pub is_feasible: bool,
    /// The worst backward error of a row, which for a narrow set is relative to its width.
    pub rows: f64,
    pub columns: f64,
    /// The distance from the objective to the Lagrangian, and the residuals' effect on it, over the objective.
    pub complementarity: f64,
    /// With each piece at its own point.
    pub objective: f64,
    /// The norms of the rows' misses and of `Aᵀy`.
    pub primal_residual: f64,
    pub dual_residual: f64,
}

impl Conditions {
    pub const WORST: Self = Self {
        is_feasible: false,
        rows: f64::INFINITY,
        columns: f64::INFINITY,
        complementarity: f64::INFINITY,
        objective: f64::INFINITY,
        primal_residual: f64::INFINITY,
        dual_residual: f64::INFINITY,
    };

    pub fn violation(&self) -> f64 {
        self.rows.max(self.columns).max(self.complementarity)
    }
}

impl Judge {
    /// The pieces without a conjugate of the library's get a true subgradient, by a prox with the step that
    /// `step_of` proposes. Any step gives one.
    pub fn conditions(
        &self,
        x: &[f64],
        multipliers: &mut Multipliers,
        step_of: &dyn Fn(&Piece) -> f64,
    ) -> Result<Conditions> {
        let Rows { image, mut inside, .. } = self.rows(x)?;
        if !weighted_size(&image, &image).is_finite() {
            return Ok(Conditions::WORST);
        }
        let mut sizes = self.spares.lend(self.rows);
        let mut tangents = self.tangents(&image, multipliers, &mut sizes)?;

        // A user's function may have no value, and nothing shows what cancels in its slope. So it counts with
        // `⟨y, u⟩` in the objective, and with its slope's sensitivity in the columns.
        let mut hidden_value = 0.0;
        let mut hidden_size = 0.0;
        for (piece, tangent) in self.pieces.iter().zip(&mut tangents) {
            if !matches!(piece.kind, Kind::Opaque) && !piece.base.properties().is_foreign {
                continue;
            }
            let span = piece.span.clone();
            let (u, y) = (&mut inside[span.clone()], &mut multipliers.y[span.clone()]);
            copy(u, &image[span.clone()]);
            piece.move_to_graph(step_of(piece), u, y)?;
            let value = if piece.is_set() { 0.0 } else { piece.weight * piece.base.value(u)? };
            let value = value + dot(&piece.slope, u) + piece.constant;
            let rise = dot(y, &image[span.clone()]) - dot(y, u);
            *tangent = Tangent { value: value + rise, ..Tangent::default() };

            let sensitivity = piece.sensitivity(step_of(piece), u, y, self.epsilon);
            for (index, size) in sizes[span.clone()].iter_mut().enumerate() {
                *size = y[index].abs() + sensitivity[index];
            }
            piece.share(&mut sizes[span]);
            hidden_value += dot(y, u).abs();
            hidden_size += weighted_size(&sensitivity, u);
        }

        let primal = self.evaluate(self.compare(x, image, inside, true)?)?;
        self.share_among_blocks(x, primal.objective, &mut sizes)?;
        let dual = self.lagrangian(x, &primal, &multipliers.y, &sizes, &tangents)?;
        let doubt = (primal.objective - dual.lagrangian).abs() + dual.effect;
        let doubt = (doubt - self.zero() * hidden_size).max(0.0 * doubt);
        let is_zero = doubt <= self.zero() * weighted_size(&dual.columns.activity, x)
            && self.objective_vanishes(x, &primal)?;
        Ok(Conditions {
            is_feasible: self.upper_bound(&primal).is_finite(),
            rows: self.row_error(x, &primal.rows)?,
            columns: dual.columns.error,
            complementarity: if is_zero {
                0.0
            } else {
                relative(doubt, primal.objective.abs() + hidden_value)
            },
            objective: primal.objective,
            primal_residual: distance(&primal.rows.image, &primal.rows.inside),
            dual_residual: norm(&dual.columns.residual),
        })
    }

    /// Semidefinite cones are the blocks of one matrix, so each multiplier counts with the size of the largest. But
    /// it may be in other units, so it counts for no more than would make its term as large as the objective.
    fn share_among_blocks(&self, x: &[f64], objective: f64, sizes: &mut [f64]) -> Result<()> {
        let blocks = self.pieces.iter().filter(|piece| piece.matrix_side().is_some());
        let rows = blocks.flat_map(|block| block.span.clone());
        let largest = rows.clone().map(|row| sizes[row]).fold(0.0, f64::max);
        if largest > 0.0 {
            let activity = self.row_activity(x, true)?;
            for row in rows {
                sizes[row] = largest.min(objective.abs() / activity[row]).max(sizes[row]);
            }
        }
        Ok(())
    }

    /// A bound up to this is the round-off of a zero: it is rounding beside the largest of all rows. Programs as
    /// they are published have such bounds on rows whose terms must all be zero, and are infeasible by as little.
    pub fn round_off(&self, activity: &[f64]) -> f64 {
        self.rounding() * largest_size(activity)
    }

    /// The rows' worst backward error, with round-off taken for zero, and with no miss wider than a narrow set allows.
    fn row_error(&self, x: &[f64], rows: &Rows<'_>) -> Result<f64> {
        if rows.error <= self.rounding() {
            return Ok(rows.error);
        }
        let activity = self.row_activity(x, true)?;
        let round_off = self.round_off(&activity);
        let mut error = 0.0_f64;
        for piece in &self.pieces {
            for (index, row) in piece.span.clone().enumerate() {
                let mut miss = (rows.image[row] - rows.inside[row]).abs();
                let bound = (rows.inside[row] + piece.shift_at(row)).abs();
                if piece.is_set() && piece.is_separable() && bound <= round_off {
                    miss = (miss - bound).max(0.0);
                }
                error = error.max(relative(miss, activity[row]));

                if miss > self.rounding() * activity[row]
                    && let width = piece.base.entry(index).width
                    && width > 0.0
                {
                    error = error.max(miss / width);
                }
            }
        }
        Ok(error)
    }
}

impl Piece {
    /// Moves `u` and `y` so that `y` is a subgradient at `u`.
    pub fn move_to_graph(&self, step: f64, u: &mut [f64], y: &mut [f64]) -> Result<()> {
        if self.is_smooth() {
            self.base.gradient(u, y)?;
            scale(y, self.weight);
        } else {
            if !self.slope.is_empty() {
                add(y, -1.0, &self.slope);
            }
            blend(y, step, 1.0, u);
            let point = self.base.prox(y, step * self.weight)?;
            copy(u, &point);
            let input = y.to_vec();
            combine(y, [1.0, -1.0], [&input, &point]);
            scale(y, step.recip());
        }
        if !self.slope.is_empty() {
            add(y, 1.0, &self.slope);
        }
        Ok(())
    }

    /// How far the subgradient `y` at `u` moves for a relative change of `u`. A long secant can reach a pole and a
    /// short one a kink, so it is the lesser of the two. It is zero for a set, and where no slope is finite.
    fn sensitivity(&self, step: f64, u: &[f64], y: &[f64], epsilon: f64) -> Vec<f64> {
        let mut least = vec![f64::INFINITY; u.len()];
        for share in [0.5, epsilon.sqrt()].into_iter().filter(|_| !self.is_set()) {
            let mut point: Vec<_> = u.iter().map(|u| u - share * u).collect();
            let mut slope = y.to_vec();
            if self.move_to_graph(step, &mut point, &mut slope).is_ok() {
                update(&mut least, [&slope, y], |least, [own, y]| {
                    least.min((own - y).abs() / share)
                });
            }
        }
        least.iter().map(|&size| if size.is_finite() { size } else { 0.0 }).collect()
    }
}
