//! Meeting the dual's equation one unknown at a time.
//!
//! A term that takes an unknown through an orthogonal block can cancel that unknown's residual exactly. That
//! upsets the term's other unknowns, so those must come later.

use super::Certifier;
use crate::error::Result;
use crate::linear::{Form, Linear};
use crate::numeric::vector::add;
use crate::problem::sum::instance::Instance;

/// A term, and its block that cancels the residual from this column on.
pub(super) struct Pivot {
    term: usize,
    start: usize,
    block: Linear<f64>,
    gain: f64,
}

/// In the order of their use. Empty unless they cover all unknowns.
pub(super) fn pivots(instance: &Instance) -> Vec<Pivot> {
    // The dual of a set may have to stay in a cone.
    let has_room = |term: usize| {
        let properties = instance.terms[term].function.properties();
        !properties.is_indicator || properties.is_point
    };
    // A change costs a smooth term least.
    let mut order: Vec<_> = (0..instance.terms.len())
        .filter(|&term| !instance.is_rigid(term) && has_room(term))
        .collect();
    order.sort_by_key(|&term| {
        let properties = instance.terms[term].function.properties();
        (properties.smoothness.is_none(), properties.is_indicator)
    });

    let mut pivots: Vec<Pivot> = Vec::new();
    loop {
        let next = order.iter().find_map(|&term| {
            let Form::SideBySide { starts, maps } = instance.terms[term].map.form() else {
                return None;
            };
            let is_open = |(start, _): &(&usize, &Linear<f64>)| {
                pivots.iter().all(|pivot| pivot.start != **start)
            };
            let [(&start, block)] = starts.iter().zip(maps).filter(is_open).collect::<Vec<_>>()[..]
            else {
                return None;
            };
            Some(Pivot {
                term,
                start,
                block: block.clone(),
                gain: block.normal().scalar().filter(|&gain| gain > 0.0)?,
            })
        });
        let Some(next) = next else { break };
        pivots.push(next);
    }

    if pivots.iter().map(|pivot| pivot.block.columns()).sum::<usize>() != instance.size {
        pivots.clear();
    }
    pivots.reverse();
    pivots
}

impl Certifier<'_> {
    /// Changes the dual so that its residual vanishes, if there are pivots.
    pub(super) fn eliminate(&self, y: &mut [f64], residual: &mut [f64]) -> Result<()> {
        let instance = self.instance;
        for Pivot { term, start, block, gain } in &self.pivots {
            let term = &instance.terms[*term];
            let mut change = instance.judge.spares.lend(term.span.len());
            block.apply(&residual[*start..][..block.columns()], &mut change)?;
            add(&mut y[term.span.clone()], -gain.recip(), &change);

            let mut effect = instance.judge.spares.lend(instance.size);
            term.map.adjoint(&change, &mut effect)?;
            add(residual, -gain.recip(), &effect);
        }
        if self.pivots.is_empty() { Ok(()) } else { instance.judge.matrix.adjoint(y, residual) }
    }
}
