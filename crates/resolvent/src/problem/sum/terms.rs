//! A problem's terms in the forms that its parts need.

use crate::error::Result;
use crate::functions::{Function, Side};
use crate::linear::{Form, Linear};
use crate::numeric::Precision;
use crate::problem::Term;

/// A user's adjoint is refused beyond this relative miss, which allows for a map that works in `f32`.
const GREATEST_ADJOINT_MISS: f64 = 1e-4;

#[derive(Default)]
pub(super) struct Forms {
    /// With every map that a function hides moved outside. The certifier works on these.
    pub defined: Vec<Term<f64>>,
    /// With a map left inside where that has an exact prox. The methods work on these.
    pub working: Vec<Term<f64>>,
    /// For each working term that keeps a map inside, that map.
    pub lifts: Vec<Option<Linear<f64>>>,
    /// For each term whose dual the user sees as `Aᵀy`, that `A`.
    pub hidden: Vec<Option<Linear<f64>>>,
}

/// The terms with a domain that `x` can be projected onto.
pub(super) struct Domains {
    /// As functions of `x`. The separable ones come last, so that their bounds hold exactly.
    pub sets: Vec<Function<f64>>,
    /// Whether no other term has a domain.
    pub are_all: bool,
}

impl Forms {
    /// Unless `may_rewrite`, the methods take the terms as they are given.
    pub fn new(given: &[Term<f64>], size: usize, may_rewrite: bool) -> Result<Self> {
        let mut forms = Self::default();
        for term in given {
            let unfolded = term.unfolded()?;
            let mut function = unfolded.function.clone();
            let mut inner: Option<Linear<f64>> = None;
            let length = unfolded.map.as_ref().map_or(size, Linear::rows);
            while let Some((outer, map)) =
                function.definition(inner.as_ref().map_or(length, Linear::rows))?
            {
                inner = Some(inner.map_or(Ok(map.clone()), |inner| map.compose(&inner))?);
                function = outer;
            }

            // The dual of a tall inner map cannot be told from its image, unless any will do.
            let is_liftable = inner.as_ref().is_some_and(|inner| {
                inner.rows() <= inner.columns() || function.properties().is_point
            });
            let inner = inner.filter(|_| is_liftable || may_rewrite);
            let defined = match &inner {
                Some(inner) => {
                    Term { function, map: Some(inner.compose(&unfolded.map_or_identity(size))?) }
                }
                None => unfolded.clone(),
            };
            forms.working.push(if is_liftable { unfolded } else { defined.clone() });
            forms.lifts.push(inner.clone().filter(|_| is_liftable));
            forms.hidden.push(inner);
            forms.defined.push(defined);
        }
        Ok(forms)
    }

    pub fn has_inner_maps(&self) -> bool {
        self.lifts.iter().any(Option::is_some)
    }

    pub fn domains(&self, size: usize) -> Result<Domains> {
        let mut domains = Vec::new();
        let mut are_all = true;
        for Term { function, map } in &self.working {
            if !has_domain(function, map.as_ref().map_or(size, Linear::rows))? {
                continue;
            }
            let diagonal = map
                .as_ref()
                .filter(|_| function.properties().is_separable)
                .and_then(Linear::as_diagonal);
            match (map, diagonal) {
                (None, _) => domains.push(function.clone()),
                (_, Some(gains)) => domains.push(function.domain().of_diagonal(gains)),
                (Some(map), _) if map.frame().is_some_and(|frame| frame > 0.0) => {
                    domains.push(function.domain().precompose(map)?)
                }
                _ => {
                    are_all &=
                        !function.properties().is_indicator && function.properties().is_separable
                }
            }
        }
        domains.sort_by_key(|function| function.properties().is_separable);
        Ok(Domains { sets: domains, are_all })
    }

    /// Checks the adjoints of the user's own maps. Returns the relative rounding error of the terms.
    pub fn rounding(&self, given: Precision) -> Result<f64> {
        let has_foreign = self.defined.iter().any(|term| term.function.properties().is_foreign);
        let mut epsilon = if has_foreign { given.epsilon() } else { f64::EPSILON };
        let maps =
            self.defined.iter().filter_map(|term| term.map.as_ref()).flat_map(Linear::descendants);
        for map in maps.filter(|map| matches!(map.form(), Form::Foreign)) {
            epsilon = epsilon.max(map.require_adjoint(GREATEST_ADJOINT_MISS)? / 16.0);
        }
        Ok(epsilon)
    }
}

/// The indicator of a function's domain, piece by piece.
pub(super) fn domain_of(function: &Function<f64>, length: usize) -> Result<Function<f64>> {
    let mut parts = Vec::new();
    for (piece, span) in function.pieces(length) {
        let domain = if piece.properties().is_indicator {
            piece
        } else if !has_domain(&piece, span.len())? {
            Function::zero()
        } else if piece.properties().is_separable {
            let ends = (0..span.len()).map(|index| piece.entry(index).domain);
            let (low, high): (Vec<_>, Vec<_>) = ends.map(|own| (own.low, own.high)).unzip();
            Function::within(&low, &high)?
        } else {
            piece.domain()
        };
        parts.push((domain, span.len()));
    }
    if let [(only, _)] = &parts[..] { Ok(only.clone()) } else { Function::separable_sum(&parts) }
}

/// Whether the function is known to be infinite somewhere.
fn has_domain(function: &Function<f64>, length: usize) -> Result<bool> {
    if function.properties().is_indicator || function.properties().smoothness.is_some() {
        return Ok(function.properties().is_indicator);
    }
    let far = f64::MAX.sqrt().sqrt();
    for value in [far, -far] {
        let mut probe = vec![value; length];
        function.project(Side::Primal, &mut probe)?;
        if probe.iter().any(|&entry| entry != value) {
            return Ok(true);
        }
    }
    Ok(false)
}
