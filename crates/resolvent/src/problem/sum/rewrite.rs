//! Moving masks, diagonal maps and selections out of the linear system, into the function beside them.

use super::stepper::Transfer;
use crate::error::Result;
use crate::functions::{Function, Side};
use crate::linear::{Form, Linear};
use crate::numeric::vector::{combine, update, zeros};
use crate::problem::Term;

/// A prox with this share of a typical step gives a subgradient at its argument.
const SHORT_STEP: f64 = 1e-7;

/// A term with the outermost factor of its map moved into its function.
#[derive(Clone)]
pub(super) struct Peeled {
    pub term: Term<f64>,
    pub outer: Linear<f64>,
}

/// `None` unless the prox stays cheap.
pub(super) fn peeled(term: &Term<f64>) -> Result<Option<Peeled>> {
    let Some(map) = &term.map else { return Ok(None) };
    let (gain, factors) = map.factors();
    let Some((outer, rest)) = factors.split_first() else { return Ok(None) };
    let function = match outer.form() {
        Form::Diagonal(gains) if term.function.properties().is_separable => {
            term.function.of_diagonal(gains.to_vec())
        }
        Form::Selection(_) => term.function.precompose(outer)?,
        _ => return Ok(None),
    };

    let mut inner = Linear::identity(outer.columns());
    for factor in rest {
        inner = inner.compose(factor)?;
    }
    if gain != 1.0 {
        inner = inner.scale(gain)?;
    }
    let is_plain = matches!(inner.form(), Form::Identity);
    let term = Term { function, map: (!is_plain).then_some(inner) };
    Ok(Some(Peeled { term, outer: outer.clone() }))
}

/// How the dual of a [`peeled`] term becomes that of the given `function`. `step` is a typical one for it.
pub(super) fn transfer(
    function: &Function<f64>,
    outer: &Linear<f64>,
    step: f64,
) -> Result<Transfer> {
    let Form::Diagonal(gains) = outer.form() else {
        return Ok(Transfer::Affine { map: outer.clone(), offsets: Vec::new() });
    };

    // A row with a gain of zero stays at zero, and its dual is a subgradient there.
    let origin = zeros(gains.len());
    let mut offsets = zeros(gains.len());
    if function.properties().smoothness.is_some() {
        function.gradient(&origin, &mut offsets)?;
    } else {
        combine(
            &mut offsets,
            [-(SHORT_STEP * step).recip()],
            [&function.prox(&origin, SHORT_STEP * step)?],
        );
        function.project(Side::Dual, &mut offsets)?;
    }
    update(&mut offsets, [gains], |offset, [gain]| if gain == 0.0 { offset } else { 0.0 });

    let inverses: Vec<_> =
        gains.iter().map(|&gain| if gain == 0.0 { 0.0 } else { gain.recip() }).collect();
    Ok(Transfer::Affine { map: Linear::diagonal(&inverses)?, offsets })
}
