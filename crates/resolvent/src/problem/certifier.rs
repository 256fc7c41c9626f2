//! The duality gap of a sum of terms, from the terms and a candidate alone.

use super::Term;
use crate::engine::Certificate;
use crate::error::Result;
use crate::numeric::Real;
use crate::numeric::vector::{add, combine, zeros};

/// The lower bound gives up this many units of rounding.
const ROUNDING_UNITS: f64 = 16.0;

pub(super) struct Candidate<'a, T> {
    pub x: &'a [T],
    /// For each term, a point near its image of `x`, and a dual.
    pub points: Vec<Vec<T>>,
    pub duals: &'a [Vec<T>],
    /// `Σ Aᵀy`, as formed from the terms' own maps.
    pub dual_residual: &'a [T],
    pub is_finite: bool,
    /// The size of what cancels in the gap.
    pub rounding_scale: f64,
}

pub(super) struct Proof<T> {
    pub x: Vec<T>,
    /// Infinite if no point is feasible.
    pub objective: f64,
    /// `None` if a conjugate is unknown.
    pub certificate: Option<Certificate>,
}

pub(super) fn certify<T: Real>(terms: &[Term<T>], candidate: Candidate<'_, T>) -> Result<Proof<T>> {
    let (x, objective) = if candidate.is_finite {
        best_point(terms, candidate.x, candidate.points)?
    } else {
        (candidate.x.to_vec(), f64::INFINITY)
    };
    let unproved = Certificate::new(objective, f64::NEG_INFINITY);
    if !objective.is_finite() {
        return Ok(Proof { x, objective, certificate: Some(unproved) });
    }
    let Some(bound) = lower_bound(terms, candidate.duals, candidate.dual_residual)? else {
        return Ok(Proof { x, objective, certificate: None });
    };

    // An indicator admits a point that rounding has left just outside its set, where the objective
    // can be below the optimum. A conjugate's domain is as lenient.
    let epsilon = T::PRECISION.epsilon();
    let mut bound = bound - ROUNDING_UNITS * epsilon * candidate.rounding_scale;
    if bound - objective <= epsilon.sqrt() * candidate.rounding_scale {
        bound = bound.min(objective);
    }
    let certificate = Certificate::new(objective, bound);
    let has_constraint = terms.iter().any(|term| term.function.properties().is_indicator);
    if certificate.is_contradictory() && has_constraint {
        return Ok(Proof { x, objective, certificate: Some(unproved) });
    }
    Ok(Proof { x, objective, certificate: Some(certificate) })
}

/// Of `x` and the plain terms' own points, the one with the least objective. If none is feasible,
/// one that at least lies in a plain term's set.
fn best_point<T: Real>(terms: &[Term<T>], x: &[T], points: Vec<Vec<T>>) -> Result<(Vec<T>, f64)> {
    let objective = |x: &[T]| {
        terms.iter().map(|term| term.function.value(&term.image(x)?)).sum::<Result<f64>>()
    };
    let mut best = x.to_vec();
    let mut least = objective(x)?;
    for (term, point) in terms.iter().zip(points) {
        if term.map.is_some() || point == x {
            continue;
        }
        let value = objective(&point)?;
        let wins_a_tie = value.is_finite() || term.function.properties().is_indicator;
        if value < least || (value == least && wins_a_tie) {
            best = point;
            least = value;
        }
    }
    Ok((best, least))
}

/// A feasible dual has `Σ Aᵀy = 0`. A plain term can take up what that misses by, and then all duals
/// are scaled into the domains of the conjugates.
fn lower_bound<T: Real>(
    terms: &[Term<T>],
    duals: &[Vec<T>],
    dual_residual: &[T],
) -> Result<Option<f64>> {
    if terms.iter().all(|term| term.map.is_some()) {
        return Ok(None);
    }

    let mut best = f64::NEG_INFINITY;
    for plain in (0..terms.len()).filter(|&index| terms[index].map.is_none()) {
        let mut duals = duals.to_vec();
        add(&mut duals[plain], -1.0, dual_residual);
        let mut gauge = 1.0_f64;
        for (term, dual) in terms.iter().zip(&duals) {
            gauge = gauge.max(term.function.dual_gauge(dual)?);
        }

        let mut bound = 0.0;
        for (term, dual) in terms.iter().zip(&duals) {
            let mut scaled = zeros(dual.len());
            combine(&mut scaled, [gauge.recip()], [dual]);
            let Some(conjugate) = term.function.conjugate_value(&scaled)? else { return Ok(None) };
            bound -= conjugate;
        }
        best = best.max(bound);
    }
    Ok(Some(best))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::functions::Function;

    #[test]
    fn no_candidate_lifts_the_bound_above_the_optimum() {
        // ½ (x − 3)² + |x| is least at 2, with the value 2.5 and the duals −1 and 1.
        let loss = Function::<f64>::squared_l2().translate(&[3.0]).unwrap();
        let terms = [loss, Function::l1()].map(|function| Term { function, map: None });
        for (x, first, second) in [(2.0, -1.0, 1.0), (0.0, -3.0, 3.0), (3.0, -9.0, 0.0)] {
            let candidate = Candidate {
                x: &[x],
                points: vec![vec![x]; 2],
                duals: &[vec![first], vec![second]],
                dual_residual: &[first + second],
                is_finite: true,
                rounding_scale: 1.0,
            };
            let certificate = certify(&terms, candidate).unwrap().certificate.unwrap();
            assert_eq!(certificate.objective(), 0.5 * (x - 3.0) * (x - 3.0) + x);
            assert!(certificate.objective() - certificate.gap() <= 2.5);
            assert_eq!(certificate.gap() < 1e-12, x == 2.0);
        }
    }
}
