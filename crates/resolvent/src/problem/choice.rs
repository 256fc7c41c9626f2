//! Which method suits a sum of terms.

use super::{Algorithm, Term};
use crate::error::Result;
use crate::linear::{Normal, NormalSystem};
use crate::numeric::Real;

/// Up to this many unknowns, a factorization costs less than the iterations that it saves.
const SMALL: usize = 300;

/// The method, and the reason in words.
pub(super) fn choose<T: Real>(given: &[Term<T>], size: usize) -> Result<(Algorithm, &'static str)> {
    let terms = given.iter().map(Term::unfolded).collect::<Result<Vec<_>>>()?;
    let rough: Vec<_> = terms.iter().filter(|term| !term.is_smooth()).collect();
    let has_smooth = rough.len() < terms.len();
    let has_rough_map = rough.iter().any(|term| term.map.is_some());
    let has_unknown_smoothness =
        terms.iter().any(|term| term.function.properties().smoothness == Some(f64::INFINITY));
    let maps: Vec<_> = terms.iter().map(|term| term.map_or_identity(size)).collect();
    let is_structured = !matches!(
        maps.iter().fold(Normal::Scalar(0.0), |total, map| total.plus(map.normal())),
        Normal::General
    );
    let is_direct = NormalSystem::is_direct(&maps, size);
    let is_composite = has_smooth && rough.len() <= 1 && !has_rough_map;
    Ok(match () {
        () if is_composite
            && (has_unknown_smoothness || !(is_structured || (is_direct && size <= SMALL))) =>
        {
            (
                Algorithm::Accelerated,
                "all terms but at most one plain one are smooth, and a linear solve would be costly",
            )
        }
        () if is_structured => {
            (Algorithm::Admm, "the linear maps share a basis in which their system is diagonal")
        }
        () if is_direct => {
            (Algorithm::Admm, "the linear maps are small enough for one cached factorization")
        }
        () if has_smooth && !has_rough_map && rough.len() == 2 => (
            Algorithm::DavisYin,
            "two plain terms are not smooth, and a linear solve would be costly",
        ),
        () if has_smooth && !has_rough_map => (
            Algorithm::GeneralizedForwardBackward,
            "several plain terms are not smooth, and a linear solve would be costly",
        ),
        () => (
            Algorithm::Pdhg,
            "a term that is not smooth has a linear map, and a linear solve would be costly",
        ),
    })
}
