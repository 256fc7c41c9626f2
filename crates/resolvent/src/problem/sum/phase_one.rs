//! The least total violation of the rows' bounds, `min ‖s‖₁` with `low ≤ A x + s ≤ high`.
//!
//! That program always has a solution. If its optimum is not zero, its dual is a ray of infeasibility.

use super::instance::Instance;
use crate::engine::Driver;
use crate::error::Result;
use crate::functions::Function;
use crate::linear::Linear;
use crate::numeric::Precision;
use crate::problem::Algorithm;
use std::time::Instant;

const TOLERANCE: f64 = 1e-10;

/// That dual, in the user's units. It is only a candidate.
pub(super) fn dual(instance: &Instance) -> Result<Option<Vec<f64>>> {
    let Some(scaled) = &instance.scaled else { return Ok(None) };
    let units = &instance.units.rows;
    let mut low = Vec::new();
    let mut high = Vec::new();
    for piece in &instance.pieces {
        for row in piece.span.clone() {
            let domain = piece.entry(row).domain;
            low.push(domain.low / units[row]);
            high.push(domain.high / units[row]);
        }
    }

    let columns = instance.size + instance.rows;
    let slack = (instance.size, Linear::identity(instance.rows));
    let rows = Linear::side_by_side(
        columns,
        &[(0, Linear::from_rows(scaled.rows.clone())), slack.clone()],
    )?;
    let program = Function::within(&low, &high)?.at(&rows)
        + Function::l1().at(&Linear::side_by_side(columns, &[slack])?);
    let program = program.method(Algorithm::InteriorPoint);

    // The method may refuse a factor of the larger program.
    let found = super::run(
        &program,
        columns,
        Precision::F64,
        Driver::new().tolerance(TOLERANCE),
        Instant::now(),
    )
    .ok();
    Ok(found
        .map(|found| found.duals[0].iter().zip(units).map(|(dual, unit)| dual / unit).collect()))
}
