//! The optimality conditions, for a candidate that has no gap. They bound nothing.

use super::dual::Tangent;
use super::{Judge, Kind, Multipliers, Piece, Rows, relative};
use crate::error::Result;
use crate::functions::Form;
use crate::numeric::vector::{
    add, blend, combine, copy, distance, dot, largest_size, norm, scale, weighted_size,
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
        // `⟨y, u⟩` in the objective, and with its slope at the origin in the columns.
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

            let at_origin = piece.slope_at_origin(step_of(piece))?;
            for (index, size) in sizes[span.clone()].iter_mut().enumerate() {
                *size = y[index].abs() + at_origin[index].abs();
            }
            piece.share(&mut sizes[span]);
            hidden_value += dot(y, u).abs();
            hidden_size += weighted_size(&at_origin, u);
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
    /// a block may be in other units, so it counts for no more than would make its term as large as the objective.
    fn share_among_blocks(&self, x: &[f64], objective: f64, sizes: &mut [f64]) -> Result<()> {
        let is_block = |piece: &&Piece| matches!(piece.base.form(), Form::SemidefiniteCone);
        let starts = self.pieces.iter().filter(is_block).map(|block| block.span.start);
        let largest = starts.map(|start| sizes[start]).fold(0.0, f64::max);
        if largest > 0.0 {
            let activity = self.row_activity(x, true)?;
            for block in self.pieces.iter().filter(is_block) {
                let first = block.span.start;
                let shared = largest.min(objective.abs() / activity[first]).max(sizes[first]);
                sizes[block.span.clone()].fill(shared);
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
        if self.base.properties().smoothness.is_some() {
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

    /// No longer than the least subgradient there. It is zero for a set, and where the slope is not finite.
    fn slope_at_origin(&self, step: f64) -> Result<Vec<f64>> {
        let mut origin = vec![0.0; self.span.len()];
        let mut slope = if self.slope.is_empty() { origin.clone() } else { self.slope.clone() };
        let is_found = !self.is_set()
            && self.move_to_graph(step, &mut origin, &mut slope).is_ok()
            && norm(&slope).is_finite();
        if !is_found {
            slope.fill(0.0);
        }
        Ok(slope)
    }
}
