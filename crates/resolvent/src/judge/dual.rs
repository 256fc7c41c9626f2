//! Lower bounds on the optimum.
//!
//! For any `y` and any solution `x*`, with `r = Aᵀy` and the Lagrangian `L = ⟨y, A x⟩ − f*(y)`,
//!
//! ```text
//! optimum ≥ L + ⟨r, x* − x⟩
//! ```
//!
//! A bound is given only if every entry of `r` is rounding. It is `L`, less `Σ |r| |x|` and the rounding of `L`.

use super::{Judge, Kind, Piece, Primal, VALUE_UNITS, relative};
use crate::error::Result;
use crate::functions::Side;
use crate::numeric::parallel::Loan;
use crate::numeric::vector::{add, copy, dot, peak, scale, update, vectorized, weighted_size};

/// A transform's rounding is relative to its largest entries, so small ones hold to no more than this.
const ROUGH_ERROR: f64 = 1e-3;

/// A candidate for the dual.
#[derive(Clone, Default)]
pub(crate) struct Multipliers {
    pub y: Vec<f64>,
    /// A quadratic's part of `y` is its gradient at this point, so its matrix is never inverted. Empty if
    /// there is no quadratic.
    pub anchor: Vec<f64>,
}

/// The equation `Aᵀy = 0`.
pub(crate) struct Columns<'a> {
    pub residual: Loan<'a, f64>,
    pub activity: Loan<'a, f64>,
    /// The worst backward error.
    pub error: f64,
}

pub(crate) struct Dual<'a> {
    pub columns: Columns<'a>,
    /// Whether the columns hold to rounding, as a bound needs it.
    is_feasible: bool,
    pub lagrangian: f64,
    /// What the columns' residuals and the rows' misses could change in the objective, to first order.
    pub effect: f64,
    /// What rounding could change in the objective and in the Lagrangian.
    pub rounding: f64,
}

/// A piece's part of the Lagrangian, `⟨y, u⟩ − f*(y)`: the value at `u` of a tangent that lies below it.
#[derive(Clone, Copy, Default)]
pub(super) struct Tangent {
    pub value: f64,
    /// Of what was added up in it.
    pub size: f64,
    /// That of a quadratic's product.
    pub rounding: f64,
}

impl Judge {
    /// Moves the multipliers into the conjugates' domains, and evaluates them at the point `x`.
    pub fn dual(
        &self,
        x: &[f64],
        primal: &Primal<'_>,
        multipliers: &mut Multipliers,
    ) -> Result<Dual<'_>> {
        let mut sizes = self.spares.lend(self.rows);
        let tangents = self.tangents(&primal.rows.image, multipliers, &mut sizes)?;
        let dual = self.lagrangian(x, primal, &multipliers.y, &sizes, &tangents)?;
        Ok(Dual { is_feasible: self.holds(&dual.columns, &sizes)?, ..dual })
    }

    /// A map without entries has only an upper bound on its activity. Beside that, a multiplier that dies away
    /// along a chain would pass, although nothing cancels it at the chain's end. So each column must also hold
    /// roughly beside a lower bound.
    fn holds(&self, columns: &Columns<'_>, sizes: &[f64]) -> Result<bool> {
        if columns.error > self.rounding() || self.matrix.entries().is_some() {
            return Ok(columns.error <= self.rounding());
        }
        let mut least = self.spares.lend(self.columns);
        self.matrix.least_activity(true, sizes, &mut least)?;
        Ok(worst_error(&columns.residual, &least) <= ROUGH_ERROR)
    }

    /// The bound, if the columns hold to rounding, and else minus infinity.
    pub fn lower_bound(&self, dual: &Dual<'_>) -> f64 {
        let bound = dual.lagrangian - dual.effect - dual.rounding;
        if dual.is_feasible && self.has_conjugates() && bound.is_finite() {
            bound
        } else {
            f64::NEG_INFINITY
        }
    }

    /// Whether the objective at a feasible point is zero to rounding, and the bound is not below zero by more.
    pub fn is_zero_optimum(&self, x: &[f64], primal: &Primal<'_>, dual: &Dual<'_>) -> Result<bool> {
        // A Lagrangian below zero by more than its own doubt is a true bound, which leaves the optimum open.
        let cancelled = weighted_size(&dual.columns.activity, x);
        let doubt = dual.effect + dual.rounding + VALUE_UNITS * self.epsilon * cancelled;
        let has_bound = self.lower_bound(dual).is_finite() && -dual.lagrangian <= doubt;
        Ok(has_bound
            && self.upper_bound(primal).is_finite()
            && self.objective_vanishes(x, primal)?)
    }

    /// As [`Self::dual`], for the columns alone.
    pub fn dual_columns(&self, multipliers: &mut Multipliers) -> Result<Columns<'_>> {
        let mut sizes = self.spares.lend(self.rows);
        self.move_inside(multipliers, &mut sizes, |_, _, _| Ok(()))?;
        self.columns(&multipliers.y, &sizes)
    }

    /// Moves the multipliers inside, and returns each piece's tangent at its rows of `image`.
    pub(super) fn tangents(
        &self,
        image: &[f64],
        multipliers: &mut Multipliers,
        sizes: &mut [f64],
    ) -> Result<Vec<Tangent>> {
        let mut tangents = Vec::with_capacity(self.pieces.len());
        self.move_inside(multipliers, sizes, |piece, v, sizes| {
            let u = &image[piece.span.clone()];
            let base = self.base_tangent(piece, u, v, sizes)?;
            tangents.push(Tangent {
                value: piece.weight * base.value + dot(&piece.slope, u) + piece.constant,
                size: piece.weight * base.size
                    + weighted_size(&piece.slope, u)
                    + piece.constant_size,
                rounding: piece.weight * base.rounding,
            });
            Ok(())
        })?;
        Ok(tangents)
    }

    /// `v` is the base's dual, whose entries have these `sizes`, or for a quadratic its anchor.
    fn base_tangent(&self, piece: &Piece, u: &[f64], v: &[f64], sizes: &[f64]) -> Result<Tangent> {
        let mut scratch = self.spares.lend(u.len());
        let conjugate = match &piece.kind {
            Kind::Linear => return Ok(Tangent::default()),
            Kind::Quadratic(hessian) => {
                hessian.apply(v, &mut scratch)?;
                let value = dot(&scratch, u) - 0.5 * dot(&scratch, v);
                let size = weighted_size(&scratch, u) + weighted_size(&scratch, v);

                // The matrix is convex only to rounding, so far from its anchor a tangent may lie above it.
                let mut distances = self.spares.lend(u.len());
                update(&mut distances, [u, v], |_, [u, v]| (u - v).abs());
                hessian.activity(false, &distances, &mut scratch)?;
                let size = size + 0.5 * dot(&scratch, &distances);
                let rounding = 2.0 * hessian.rounding((v, &[]), v, None, self.epsilon)?;
                return Ok(Tangent { value, size, rounding });
            }
            // Each multiplier of a box meets the distance to its own bound, so that large bounds do not cancel.
            Kind::Known if piece.is_set() && piece.base.planes() == Some(1) => {
                update(
                    &mut scratch,
                    [u, v],
                    |_, [u, v]| if v == 0.0 { u } else { v * f64::INFINITY },
                );
                piece.base.project(Side::Primal, &mut scratch)?;
                update(&mut scratch, [u], |bound, [u]| u - bound);
                return Ok(Tangent {
                    value: dot(v, &scratch),
                    size: weighted_size(v, &scratch),
                    rounding: 0.0,
                });
            }
            Kind::Known if piece.is_set() && piece.base.properties().is_homogeneous => 0.0,
            Kind::Known | Kind::Opaque => piece.base.conjugate_value(v)?.unwrap_or(f64::INFINITY),
        };
        let size = weighted_size(sizes, u) + conjugate.abs();
        Ok(Tangent { value: dot(v, u) - conjugate, size, rounding: 0.0 })
    }

    /// Writes the size of what makes up each entry of `y`. `visit` gets each piece with the arguments
    /// of [`Self::base_tangent`].
    fn move_inside(
        &self,
        Multipliers { y, anchor }: &mut Multipliers,
        sizes: &mut [f64],
        mut visit: impl FnMut(&Piece, &[f64], &[f64]) -> Result<()>,
    ) -> Result<()> {
        if !weighted_size(y, y).is_finite() {
            y.fill(0.0);
        }
        let anchors = if anchor.is_empty() { None } else { Some(self.image(anchor)?) };
        let mut duals = self.spares.lend(self.rows);
        for piece in &self.pieces {
            let y = &mut y[piece.span.clone()];
            let sizes = &mut sizes[piece.span.clone()];
            let v = &mut duals[piece.span.clone()];
            if let Some(hessian) = piece.hessian() {
                let anchor =
                    &anchors.as_ref().expect("a quadratic has an anchor")[piece.span.clone()];
                hessian.apply(anchor, y)?;
                scale(y, piece.weight);
                if !piece.slope.is_empty() {
                    add(y, 1.0, &piece.slope);
                }
                update(v, [anchor], |_, [value]| piece.weight * value.abs());
                hessian.activity(false, v, sizes)?;
                visit(piece, anchor, sizes)?;
            } else {
                piece.project_dual(y, v, sizes)?;
                update(sizes, [v], |_, [v]| v.abs());
                piece.share(sizes);
                visit(piece, v, sizes)?;
                scale(sizes, piece.weight);
            }
            if !piece.slope.is_empty() {
                update(sizes, [&piece.slope], |size, [slope]| size + slope.abs());
            }
        }
        Ok(())
    }

    fn columns(&self, y: &[f64], sizes: &[f64]) -> Result<Columns<'_>> {
        let mut activity = self.spares.lend(self.columns);
        self.matrix.activity(true, sizes, &mut activity)?;
        self.columns_beside(y, activity)
    }

    pub(super) fn columns_beside<'a>(
        &'a self,
        y: &[f64],
        activity: Loan<'a, f64>,
    ) -> Result<Columns<'a>> {
        let mut residual = self.spares.lend(self.columns);
        self.matrix.adjoint(y, &mut residual)?;
        let error = worst_error(&residual, &activity);
        Ok(Columns { residual, activity, error })
    }

    pub(super) fn lagrangian(
        &self,
        x: &[f64],
        primal: &Primal<'_>,
        y: &[f64],
        sizes: &[f64],
        tangents: &[Tangent],
    ) -> Result<Dual<'_>> {
        let columns = self.columns(y, sizes)?;
        let mut lagrangian = self.constant;
        let mut size = self.constant.abs();
        let mut rounding =
            self.matrix.rounding((x, &self.shift), y, Some(&columns.activity), self.epsilon)?;
        for tangent in tangents {
            lagrangian += tangent.value;
            size += tangent.size;
            rounding += tangent.rounding;
        }
        rounding += VALUE_UNITS * self.epsilon * size;

        // Once to get from the Lagrangian to the values inside, and once more for what the misses may gain.
        let effect = weighted_size(&columns.residual, x) + 2.0 * primal.rows.effect(y);
        Ok(Dual { columns, is_feasible: false, lagrangian, effect, rounding })
    }
}

fn worst_error(residual: &[f64], activity: &[f64]) -> f64 {
    vectorized!(peak([residual, activity], |[miss, size]| relative(miss, size)))
}

impl Piece {
    /// Writes the base's dual `v`, the nearest to `(y − slope) / weight`. Only the entries of `y` that were
    /// outside change, so that the others keep their last digits.
    fn project_dual(&self, y: &mut [f64], v: &mut [f64], scratch: &mut [f64]) -> Result<()> {
        copy(scratch, y);
        if !self.slope.is_empty() {
            add(scratch, -1.0, &self.slope);
        }
        if self.weight != 1.0 {
            vectorized!(update::<f64, f64, 0>(scratch, [], |value, []| value / self.weight));
        }
        copy(v, scratch);
        self.base.project(Side::Dual, v)?;

        let weight = self.weight;
        if self.slope.is_empty() {
            vectorized!(update(y, [v, scratch], |y, [v, was]| if v == was {
                y
            } else {
                weight * v
            }));
        } else {
            let moved =
                |y, [v, was, slope]: [f64; 3]| if v == was { y } else { slope + weight * v };
            update(y, [v, scratch, &self.slope], moved);
        }
        Ok(())
    }
}
