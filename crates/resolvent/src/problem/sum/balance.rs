//! A penalty of its own for each cone in ADMM.
//!
//! ADMM is fastest where a cone's point and its multiplier are alike in size, which the data alone does not tell.
//! So now and then the rows get new units from the iterate. That happens ever more rarely, and finitely often.

use super::instance::{Instance, Pair};
use crate::error::Result;
use crate::functions::Side;
use crate::methods::LEAST_FACTOR;
use crate::numeric::vector::{distance, norm, scale};
use std::ops::Range;

/// A cone's point and its multiplier each count as at least this share of a typical one.
const LEAST_SHARE: f64 = 0.03;
/// A unit stays within this factor of the data's. Without a solution, the iterate would drive it off for ever.
const GREATEST_FACTOR: f64 = 10.0;

/// Rows that share a penalty, with the sizes of their point and their multiplier in the present units.
struct Block {
    rows: Range<usize>,
    point: f64,
    dual: f64,
}

/// Moves the `factors` on the rows' units halfway to where the candidate suggests. Says whether they have changed.
pub(super) fn rebalance(instance: &Instance, pair: &Pair, factors: &mut [f64]) -> Result<bool> {
    let blocks = blocks(instance, pair, factors)?;
    let points = norm(&blocks.iter().map(|block| block.point).collect::<Vec<_>>());
    let ratio = norm(&blocks.iter().map(|block| block.dual).collect::<Vec<_>>()) / points;
    if !ratio.is_normal() {
        return Ok(false);
    }

    let least = LEAST_SHARE * points * (2.0 / blocks.len() as f64).sqrt();
    let own_ratio = |block: &Block| (block.dual / ratio + least) / (block.point + least);

    // A penalty is the inverse square of a unit.
    let halfway = |ratio: f64| ratio.clamp(1e-2, 1e2).powf(-0.25);
    let mut moved: Vec<_> = factors.iter().map(|factor| factor * halfway(ratio)).collect();
    for block in &blocks {
        scale(&mut moved[block.rows.clone()], halfway(own_ratio(block)));
    }
    moved.iter_mut().for_each(|own| *own = own.clamp(GREATEST_FACTOR.recip(), GREATEST_FACTOR));

    let change = |block: &Block| 2.0 * (moved[block.rows.start] / factors[block.rows.start]).ln();
    let squares: f64 = blocks.iter().map(|block| change(block).powi(2)).sum();
    let is_worthwhile = (squares / blocks.len() as f64).sqrt().exp() >= LEAST_FACTOR;
    if is_worthwhile {
        factors.copy_from_slice(&moved);
    }
    Ok(is_worthwhile)
}

/// The cones and the inequalities.
fn blocks(instance: &Instance, pair: &Pair, factors: &[f64]) -> Result<Vec<Block>> {
    let Instance { judge, units, .. } = instance;
    let inside = judge.rows(&pair.x)?.inside;
    let mut blocks = Vec::new();
    for piece in
        judge.pieces.iter().filter(|piece| piece.is_set() && !piece.base.properties().is_point)
    {
        let mut apex = vec![0.0; piece.span.len()];
        piece.base.project(Side::Primal, &mut apex)?;
        let length = if piece.is_separable() { 1 } else { apex.len() };
        for (first, apex) in piece.span.clone().step_by(length).zip(apex.chunks(length)) {
            let rows = first..first + length;
            let unit = units.rows[first] * factors[first];
            let point = distance(&inside[rows.clone()], apex) / unit;
            let dual = norm(&pair.multipliers.y[rows.clone()]) * unit / units.objective;
            blocks.push(Block { rows, point, dual });
        }
    }
    Ok(blocks)
}
