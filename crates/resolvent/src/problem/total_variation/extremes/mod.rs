//! The solutions at the two ends of the weight's range: the data, and a constant or a plane.
//!
//! An iterate is off by its rounding, which at either end can cost more than the whole objective.
//! These are only candidates, and go through the certifier like any other.

mod constant;
mod plane;

use super::certificate::{Certifier, Scene};
use crate::structures::total_variation::{Dual, Problem};

/// Below this weight, in working units, the data is worth a try.
const LIGHT_WEIGHT: f64 = 1e-4;

pub(super) fn offer(problem: &Problem<'_>, certifier: &mut Certifier<'_>, best: &mut Scene) {
    let lattice = &problem.lattice;
    let has_no_variation = problem.weight == 0.0 || lattice.directions.is_empty();
    if problem.kernel.is_none() && (has_no_variation || problem.weight < LIGHT_WEIGHT) {
        certifier.offer_data(best);
    }
    if problem.kernel.is_none() && has_no_variation {
        let zero = Dual::<f64> { loss: &[], bounds: &[], edges: &|_, edges| edges.fill(0.0) };
        certifier.offer_dual(best, &zero);
    }

    // The slopes of the loss are up to about one, and even for noise their sums along a line grow as
    // the root of its length. A lighter weight cannot hold them.
    let longest = lattice.domain.into_iter().max().unwrap_or(1) as f64;
    let is_heavy = !has_no_variation && problem.weight >= longest.sqrt();
    if problem.has_slopes && !lattice.periodic {
        plane::offer(problem, is_heavy, certifier, best);
    } else if is_heavy {
        constant::offer(problem, certifier, best);
    }
}
