//! The route for a loss on a matrix's entries plus its nuclear norm.

mod certificate;
mod dense;
mod general;
mod schemes;
mod steps;

pub(crate) use certificate::{gap_risk, norm_estimate};
pub(crate) use dense::{Solved, solve_dense};

use super::best::{Affine, Best};
use super::solver::{Defaults, Findings, Occasion, Route, Solver, Stepped};
use super::timing::Proof;
use crate::engine::{Driver, Relaxation, Step, Summary, Team};
use crate::error::Result;
use crate::kernels::low_rank::{Accelerated, Observed};
use crate::numeric::sparse::Compressed;
use crate::numeric::vector::norm;
use crate::structures::low_rank::Factors;
use certificate::{Certifier, Data};
use schemes::{Continuation, Scheme};
use std::time::Instant;

const DEFAULT_TOLERANCE: f64 = 1e-4;

// The share of the tolerance that a scheme may give up for a quicker proof. It shrinks by a factor
// with each proof that falls short of its promise.
const FIRST_SLACK: f64 = 0.4;
const SLACK_SHRINKAGE: f64 = 0.9;
/// The share of the tolerance by which the bound on the dual's spectral norm may be too large.
const SPECTRAL_MARGIN: f64 = 0.2;

// From observed entries alone, rounding ends progress at this relative gap, or at that if the spectral
// bound is randomized.
const SPARSE_RESOLUTION: f64 = 1e-7;
const RANDOMIZED_RESOLUTION: f64 = 1e-4;

/// Those that an iterate is off by.
const ROUNDING_UNITS: f64 = 16.0;

/// The relative gap that even `f64` may leave, where the loss's slope is the difference of matrices
/// of this norm and must be within the rank weight.
fn unprovable_gap(norm: f64, rank_weight: f64) -> f64 {
    ROUNDING_UNITS * f64::EPSILON * norm / rank_weight
}

struct LowRank<'a> {
    scheme: Box<dyn Scheme + 'a>,
    certifier: Certifier<'a>,
    /// The relative gap below which rounding may end progress.
    resolution: f64,
    slack: f64,
}

/// What a solve from observed entries starts with, in working units.
pub(crate) struct SparseStart {
    pub point: Factors,
    /// One for which that point is about the solution.
    pub weight: f64,
}

/// Completes a tall matrix from its observed entries. The certificate is of `objective`.
pub(crate) fn solve_sparse(
    data: &Compressed<f64>,
    weight: f64,
    first: SparseStart,
    objective: Affine,
    driver: Driver<'_>,
    start: Instant,
) -> Result<(Factors, Summary)> {
    let loss = Observed::new(data);
    let longest_step = loss.longest_step();
    let kernel = Accelerated::new(Box::new(loss), first.point, longest_step, Team::default());
    let scheme = Box::new(Continuation::new(kernel, weight, first.weight));
    let certifier =
        Certifier { data: Data::Sparse(data), rank_weight: weight, team: Team::default() };
    let resolution = if gap_risk(data) == 0.0 { SPARSE_RESOLUTION } else { RANDOMIZED_RESOLUTION };
    let resolution = resolution.max(unprovable_gap(norm(&data.values), weight));
    run(LowRank { scheme, certifier, resolution, slack: FIRST_SLACK }, objective, driver, start)
}

fn run(
    mut route: LowRank<'_>,
    objective: Affine,
    driver: Driver<'_>,
    start: Instant,
) -> Result<(Factors, Summary)> {
    // A caller's budget is on the distance from the exact threshold, so none of that is waived.
    if driver.has_error_budget() {
        route.slack = 0.0;
    }
    let mut best = Best::new(Factors::zero(route.certifier.shape()), 0.0, 1.0);
    best.report_as(objective);
    let mut solver = Solver::new(route, best);
    let summary = driver.run_since(start, &mut solver)?;
    Ok((solver.best.point, summary))
}

impl Route for LowRank<'_> {
    type Point = Factors;

    fn defaults(&self) -> Defaults {
        let relaxation = Relaxation::constant(self.scheme.relaxation());
        Defaults {
            team: self.certifier.team.clone(),
            ..Defaults::new(DEFAULT_TOLERANCE, relaxation)
        }
    }

    fn averagedness(&self) -> f64 {
        self.scheme.averagedness()
    }

    fn prepare(&mut self, checked: bool) -> Result<()> {
        self.scheme.prepare(checked)
    }

    fn step(&mut self, step: &Step, best: &mut Best<Factors>) -> Result<Stepped> {
        let norm_unit = best.unit.sqrt();
        let mut working = *step;
        working.accuracy /= norm_unit;
        let stepped = self.scheme.step(&working, self.slack * step.tolerance)?;

        let may_stall = best.objective().is_finite() && !self.scheme.is_cycling();
        let resolution =
            if may_stall { self.resolution * best.unit * best.objective() } else { 0.0 };
        let report = stepped.report.scaled(norm_unit).with_resolution(resolution);
        Ok(Stepped { report, ..stepped })
    }

    fn current_point(&mut self, best: &Best<Factors>) -> Result<Vec<f64>> {
        let factors = self.scheme.point().unwrap_or(&best.point);
        let mut entries = vec![0.0; factors.left.nrows() * factors.right.nrows()];
        factors.write(&mut entries);
        Ok(entries)
    }

    fn prove(&mut self, best: &mut Best<Factors>, occasion: Occasion) -> Result<Findings> {
        let check = self.scheme.check(&self.certifier, SPECTRAL_MARGIN * occasion.tolerance)?;
        let gap = self.certifier.offer(best, check)?;
        if gap > occasion.tolerance && occasion.was_promised {
            self.scheme.widen();
            self.slack *= SLACK_SHRINKAGE;
        }
        Ok(Findings { gap: Some(gap), ..Findings::default() })
    }
}

/// A step whose residual, as a share of the threshold, is to time the proofs.
fn estimated(report: crate::engine::StepReport, relative_residual: f64) -> Stepped {
    Stepped { report, proof: Proof::ByEstimate, relative_residual: Some(relative_residual) }
}
