//! Turning what a diverging method has found into a ray that the judge accepts.

use super::instance::{Instance, NEAR};
use super::polish::{repair_direction, repair_separator};
use crate::error::Result;
use crate::judge::Gain;
use crate::numeric::vector::scale;

/// Whether a ray of size one is worth a repair, by what it gains and what it misses by in the problem's units.
fn is_promising(instance: &Instance, gain: Gain, miss: f64) -> bool {
    let Instance { judge, units, .. } = instance;
    let is_exact = miss <= judge.zero().sqrt();
    judge.is_negative(gain) && (is_exact || -gain.value / units.objective >= NEAR * miss)
}

/// The ray of infeasibility near `y`, if one is found.
pub(super) fn separator(instance: &Instance, mut y: Vec<f64>) -> Result<Option<Vec<f64>>> {
    let Instance { judge, units, .. } = instance;
    let level = units.dual_level(&y);
    if !level.is_normal() {
        return Ok(None);
    }
    scale(&mut y, level.recip());
    let found = judge.separator(&mut y)?;
    if judge.proves_infeasible(&found) {
        return Ok(Some(y));
    }
    let miss = units.gradient_level(&found.columns.residual);
    if !is_promising(instance, found.support, miss) {
        return Ok(None);
    }

    let mut rounded = y.clone();
    instance.round_dual_to_zero(&mut rounded, NEAR * miss);
    for candidate in [rounded, y] {
        let mut repaired = repair_separator(instance, candidate)?;
        if judge.proves_infeasible(&judge.separator(&mut repaired)?) {
            return Ok(Some(repaired));
        }
    }
    Ok(None)
}

/// The direction of endless descent near `d`, if one is found.
pub(super) fn direction(instance: &Instance, mut d: Vec<f64>) -> Result<Option<Vec<f64>>> {
    let Instance { judge, units, .. } = instance;
    let level = units.level(&d);
    if !level.is_normal() {
        return Ok(None);
    }
    scale(&mut d, level.recip());
    let found = judge.direction(&d)?;
    if judge.proves_unbounded(&found) {
        return Ok(Some(d));
    }
    let miss = instance.largest_miss(&found.rows);
    if !is_promising(instance, found.slope, miss) {
        return Ok(None);
    }

    let mut rounded = d.clone();
    instance.round_to_zero(&mut rounded, (NEAR * miss).max(judge.zero().sqrt()));
    for mut candidate in [rounded, d] {
        repair_direction(instance, &mut candidate)?;
        if judge.proves_unbounded(&judge.direction(&candidate)?) {
            return Ok(Some(candidate));
        }
    }
    Ok(None)
}
