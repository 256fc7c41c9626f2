//! How close a method's points and subgradients are to a solution.
//!
//! For each term `f(A x)` a method gives a point `z` near `A x`, and a subgradient `y` of `f` there.
//! At a solution the primal residuals `A x − z` and the dual residual `Σ Aᵀy` are zero. As in OSQP,
//! each is measured against the sizes of its parts.

use super::certifier::{Candidate, certify};
use super::{Running, Term};
use crate::engine::Certificate;
use crate::error::Result;
use crate::numeric::Real;
use crate::numeric::vector::{add, distance, dot, norm, zeros};

// The parts of a residual can all be zero at a solution, so each size has a floor.
/// A share of the largest such size in the run.
const FLOOR_FROM_HISTORY: f64 = 1e-4;
/// For `A x`: a share of `‖A‖ ‖x‖`.
const IMAGE_FLOOR: f64 = 1e-2;
/// For `Aᵀy`: a share of `‖A‖ ‖y‖`.
const ADJOINT_FLOOR: f64 = 1e-3;
/// For the gradient of a quadratic that fits exactly: a share of what cancels in it.
const GRADIENT_FLOOR: f64 = 1e-2;

/// The largest sizes seen in a run.
#[derive(Default)]
pub(super) struct Scales {
    x: f64,
    /// Of a term's `Aᵀy`.
    adjoint_dual: f64,
    objective: f64,
}

pub(super) struct Assessment<T> {
    pub x: Vec<T>,
    pub duals: Vec<Vec<T>>,
    /// At `x` if that is finite, and else with each term at its own point.
    pub objective: f64,
    pub primal_residual: f64,
    pub dual_residual: f64,
    /// The largest relative violation of the optimality conditions.
    pub stationarity: f64,
    /// `None` if a conjugate is unknown. The gap may be infinite.
    pub certificate: Option<Certificate>,
}

/// Sums and maxima over the terms.
#[derive(Default)]
struct Totals<T> {
    /// `Σ Aᵀy`.
    dual_residual: Vec<T>,
    primal_residual: f64,
    relative_primal_residual: f64,
    largest_adjoint_dual: f64,
    /// `Σ |⟨y, A x − z⟩|`.
    complementarity: f64,
    /// `Σ f(z)`, without the indicators.
    objective: f64,
    /// `Σ |f(z)|`.
    objective_size: f64,
    /// The size of the products `⟨y, z⟩` and `⟨y, A x⟩`, which cancel in the gap.
    rounding_scale: f64,
}

pub(super) fn assess<T: Real>(running: &Running<T>, scales: &mut Scales) -> Result<Assessment<T>> {
    let terms = &running.terms;
    let x = running.iteration.x();
    let (points, duals): (Vec<_>, Vec<_>) = running.subgradients()?.into_iter().unzip();

    scales.x = scales.x.max(norm(x));
    for (term, point) in terms.iter().zip(&points) {
        if term.map.is_none() {
            scales.x = scales.x.max(norm(point));
        }
    }
    let mut totals = Totals { dual_residual: zeros(x.len()), ..Totals::default() };
    for ((term, point), dual) in terms.iter().zip(&points).zip(&duals) {
        totals.add_term(term, x, point, dual, scales)?;
    }
    scales.adjoint_dual = scales.adjoint_dual.max(totals.largest_adjoint_dual);
    scales.objective = scales.objective.max(totals.objective_size).max(totals.rounding_scale);

    let stationarity = totals.stationarity(x, scales);
    let proof = certify(
        terms,
        Candidate {
            x,
            points,
            duals: &duals,
            dual_residual: &totals.dual_residual,
            is_finite: stationarity.is_some(),
            rounding_scale: totals.rounding_scale + totals.objective_size,
        },
    )?;
    Ok(Assessment {
        x: proof.x,
        duals,
        objective: if proof.objective.is_finite() { proof.objective } else { totals.objective },
        primal_residual: totals.primal_residual,
        dual_residual: norm(&totals.dual_residual),
        stationarity: stationarity.unwrap_or(f64::INFINITY),
        certificate: proof.certificate,
    })
}

impl<T: Real> Totals<T> {
    fn add_term(
        &mut self,
        term: &Term<T>,
        x: &[T],
        point: &[T],
        dual: &[T],
        scales: &mut Scales,
    ) -> Result<()> {
        let map = term.map_or_identity(x.len());
        let map_norm = map.safe_norm()?;
        let properties = term.function.properties();

        let mut image = term.image(x)?;
        let residual = distance(&image, point);
        let floor = map_norm * (IMAGE_FLOOR * norm(x)).max(FLOOR_FROM_HISTORY * scales.x);
        self.primal_residual = self.primal_residual.hypot(residual);
        self.note_primal(ratio(residual, norm(&image).max(norm(point)).max(floor)));
        add(&mut image, -1.0, point);
        self.complementarity += dot(dual, &image).abs();
        self.rounding_scale += norm(dual) * (norm(point) + map_norm * norm(x));

        let mut adjoint_dual = zeros(x.len());
        map.adjoint(dual, &mut adjoint_dual)?;
        add(&mut self.dual_residual, 1.0, &adjoint_dual);
        let size = norm(&adjoint_dual).max(ADJOINT_FLOOR * map_norm * norm(dual));
        self.largest_adjoint_dual = self.largest_adjoint_dual.max(size);

        let value = if properties.is_indicator { 0.0 } else { term.function.value(point)? };
        self.objective += value;
        self.objective_size += value.abs();

        if let Some(curvature) = properties.curvature {
            let gradient_floor = GRADIENT_FLOOR * map_norm * curvature * norm(point);
            scales.adjoint_dual = scales.adjoint_dual.max(gradient_floor);
            scales.objective = scales.objective.max(curvature * dot(point, point));
        } else if value != 0.0 && norm(dual) == 0.0 && !term.is_smooth() {
            // Far out, rounding swallows a prox's whole move. A long step shows whether it is real.
            let long_step = (dot(point, point) / value.abs()).clamp(1e-300, 1e300);
            let further = term.function.prox(point, long_step)?;
            self.note_primal(ratio(distance(&further, point), norm(point).max(scales.x)));
        }
        Ok(())
    }

    fn note_primal(&mut self, relative_residual: f64) {
        self.relative_primal_residual = self.relative_primal_residual.max(relative_residual);
    }

    /// The worst of the relative residuals, or `None` if the iterate is not finite.
    fn stationarity(&self, x: &[T], scales: &Scales) -> Option<f64> {
        let dual_residual = norm(&self.dual_residual);
        let dual_scale = self.largest_adjoint_dual.max(FLOOR_FROM_HISTORY * scales.adjoint_dual);
        let dual = ratio(dual_residual, dual_scale);

        // Without this, a run down an ever gentler slope with no bottom would pass for converged.
        let objective_scale = self
            .objective_size
            .max(FLOOR_FROM_HISTORY * self.rounding_scale)
            .max(FLOOR_FROM_HISTORY * FLOOR_FROM_HISTORY * scales.objective);
        let gap = ratio(self.complementarity + dot(x, &self.dual_residual).abs(), objective_scale);

        if !(self.primal_residual + dual_residual).is_finite() || dual.is_nan() || gap.is_nan() {
            return None;
        }
        Some(self.relative_primal_residual.max(dual).max(gap))
    }
}

fn ratio(part: f64, whole: f64) -> f64 {
    if part == 0.0 { 0.0 } else { part / whole }
}
