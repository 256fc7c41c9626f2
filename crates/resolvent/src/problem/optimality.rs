//! How close a method's points and subgradients are to a solution.

use super::{Running, Term};
use crate::engine::Certificate;
use crate::error::Result;
use crate::numeric::Real;
use crate::numeric::vector::{add, combine, distance, dot, norm, zeros};

/// Where a solution or its duals are zero, sizes are relative to this share of the largest seen.
const MEMORY: f64 = 1e-4;

/// The largest sizes seen in a run: of `x`, of a term's pull on it, and of the objective.
#[derive(Default)]
pub(super) struct Scales([f64; 3]);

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

pub(super) fn assess<T: Real>(running: &Running<T>, scales: &mut Scales) -> Result<Assessment<T>> {
    let (terms, x, pairs) = (&running.terms, running.iteration.x(), running.subgradients()?);
    let ratio = |part: f64, whole: f64| if part == 0.0 { 0.0 } else { part / whole };
    let [x_scale, pull_scale, value_scale] = &mut scales.0;
    *x_scale = pairs
        .iter()
        .zip(terms)
        .filter(|(_, term)| term.map.is_none())
        .map(|((point, _), _)| norm(point))
        .fold(x_scale.max(norm(x)), f64::max);
    let (mut total, mut pull) = (zeros::<T>(x.len()), zeros(x.len()));
    let [
        mut primal_residual,
        mut primal,
        mut largest_pull,
        mut slack,
        mut objective,
        mut size,
        mut reach,
    ] = [0.0_f64; 7];
    for (term, (point, dual)) in terms.iter().zip(&pairs) {
        let (map, mut image) = (term.map_or_identity(x.len()), term.image(x)?);
        let (miss, gain) = (distance(&image, point), map.safe_norm()?);
        primal_residual = primal_residual.hypot(miss);
        primal = primal.max(ratio(
            miss,
            norm(&image).max(norm(point)).max(gain * (1e-2 * norm(x)).max(MEMORY * *x_scale)),
        ));
        reach += norm(dual) * (norm(point) + gain * norm(x));
        add(&mut image, -1.0, point);
        slack += dot(dual, &image).abs();
        map.adjoint(dual, &mut pull)?;
        add(&mut total, 1.0, &pull);
        largest_pull = largest_pull.max(norm(&pull)).max(1e-3 * gain * norm(dual));
        let value = if term.function.properties().is_indicator {
            0.0
        } else {
            term.function.value(point)?
        };
        (objective, size) = (objective + value, size + value.abs());
        let properties = term.function.properties();
        if let Some(curvature) = properties.curvature {
            // A quadratic that fits exactly has no pull and no value to measure rounding against.
            *pull_scale = pull_scale.max(1e-2 * gain * curvature * norm(point));
            *value_scale = value_scale.max(curvature * dot(point, point));
        } else if value != 0.0 && norm(dual) == 0.0 && !term.is_smooth() {
            // Far out, rounding swallows a prox's whole move. A long step shows whether it is real.
            let further = term
                .function
                .prox(point, (dot(point, point) / value.abs()).clamp(1e-300, 1e300))?;
            primal = primal.max(ratio(distance(&further, point), norm(point).max(*x_scale)));
        }
    }
    (*pull_scale, *value_scale) = (pull_scale.max(largest_pull), value_scale.max(size).max(reach));
    let dual_residual = norm(&total);
    // Without this, a run down an ever gentler slope with no bottom would pass for converged.
    let drift = ratio(
        slack + dot(x, &total).abs(),
        size.max(MEMORY * reach).max(MEMORY * MEMORY * *value_scale),
    );
    let measures = [primal, ratio(dual_residual, largest_pull.max(MEMORY * *pull_scale)), drift];
    let is_finite = (primal_residual + dual_residual).is_finite()
        && !measures.iter().any(|measure| measure.is_nan());

    let (points, duals): (Vec<_>, Vec<_>) = pairs.into_iter().unzip();
    let (best, upper) =
        if is_finite { best_point(terms, x, points)? } else { (x.to_vec(), f64::INFINITY) };
    let lower = if upper.is_finite() {
        lower_bound(terms, &duals, &total)?
    } else {
        Some(f64::NEG_INFINITY)
    };
    Ok(Assessment {
        x: best,
        duals,
        objective: if upper.is_finite() { upper } else { objective },
        primal_residual,
        dual_residual,
        stationarity: if is_finite {
            measures.into_iter().fold(0.0, f64::max)
        } else {
            f64::INFINITY
        },
        certificate: lower.map(|lower| {
            Certificate::new(upper, lower - 16.0 * T::PRECISION.epsilon() * (reach + size))
        }),
    })
}

/// Of `x` and the plain terms' own points, the one with the least objective. If none is feasible,
/// one that at least lies in a plain term's set.
fn best_point<T: Real>(terms: &[Term<T>], x: &[T], points: Vec<Vec<T>>) -> Result<(Vec<T>, f64)> {
    let objective = |x: &[T]| {
        terms.iter().map(|term| term.function.value(&term.image(x)?)).sum::<Result<f64>>()
    };
    let mut best = (x.to_vec(), objective(x)?);
    for (term, point) in
        terms.iter().zip(points).filter(|(term, point)| term.map.is_none() && point != x)
    {
        let value = objective(&point)?;
        if value < best.1
            || (value == best.1 && (value.is_finite() || term.function.properties().is_indicator))
        {
            best = (point, value);
        }
    }
    Ok(best)
}

/// The duals' pulls must sum to zero. A plain term can take up what they miss by, and then all are
/// scaled into the domains of the conjugates.
fn lower_bound<T: Real>(terms: &[Term<T>], duals: &[Vec<T>], miss: &[T]) -> Result<Option<f64>> {
    let mut best = None;
    for taker in (0..terms.len()).filter(|&index| terms[index].map.is_none()) {
        let mut duals = duals.to_vec();
        add(&mut duals[taker], -1.0, miss);
        let gauge = terms.iter().zip(&duals).try_fold(1.0, |most, (term, dual)| {
            term.function.dual_gauge(dual).map(|gauge| gauge.max(most))
        })?;
        let mut bound = 0.0;
        for (term, dual) in terms.iter().zip(&duals) {
            let mut scaled = zeros(dual.len());
            combine(&mut scaled, [gauge.recip()], [dual]);
            let Some(conjugate) = term.function.conjugate_value(&scaled)? else { return Ok(None) };
            bound -= conjugate;
        }
        best = Some(bound.max(best.unwrap_or(f64::NEG_INFINITY)));
    }
    Ok(best)
}
