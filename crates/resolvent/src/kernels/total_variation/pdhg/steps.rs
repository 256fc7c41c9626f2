//! A step size for each sample, in proportion to how bright the scene is around it.
//!
//! For any positive `reach` of the samples and emphases `e` of the data and `c` of the differences,
//!
//! ```text
//! τ = reach / (Kᵀe + c · |D|ᵀ1),   σ_loss = e / (K reach),   σ_edges = c / (|D| reach)
//! ```
//!
//! meet PDHG's condition `‖Σ^½ [K; D] T^½‖ ≤ 1`, by Schur's test. With constants these are Pock and
//! Chambolle's steps. With `reach = x`, a primal step is that of Richardson and Lucy, and with
//! `e = y / K x`, `σ_loss` is the curvature of the Poisson loss.

use crate::kernels::total_variation::differences::highest_neighbours;
use crate::numeric::fourier::Convolution;
use crate::numeric::vector::{dot, larger, update, vectorized, zeros};
use crate::structures::total_variation::{Problem, Reading};

/// A sample's reach is its height above the lower bound, plus its highest neighbour's, plus these
/// shares of the blurred height and of the mean height, so that a dark sample can rise.
const BLURRED_SHARE: f64 = 0.2;
const MEAN_SHARE: f64 = 0.01;
/// The share of a datum's emphasis that is constant.
const LEAST_EMPHASIS: f64 = 0.3;
/// `c` over the weight.
const EDGE_EMPHASIS: f64 = 7.0;
/// The tilt stays below this share of the weight, which the total variation can always balance.
const GREATEST_TILT: f64 = 0.03;

/// Of a convolution, as a share of its greatest value.
const TRANSFORM_ROUNDING: f64 = 64.0 * f64::EPSILON;

/// The iterate that the steps are fitted to.
pub(crate) struct Iterate<'a> {
    pub x: &'a [f64],
    pub loss_dual: &'a [f64],
}

/// Each is a field.
pub(crate) struct Steps {
    /// Zero outside the domain.
    pub primal: Vec<f64>,
    pub loss: Vec<f64>,
    /// The same in all channels, since these may share a norm.
    pub edges: Vec<f64>,
    /// What is taken off the gradient. The multipliers then converge to the inside of their set,
    /// where no error of theirs weakens the proof.
    pub tilt: Vec<f64>,
}

impl Steps {
    pub fn new(problem: &Problem<'_>) -> Self {
        let field = || zeros(problem.lattice.field_len());
        Self { primal: field(), loss: field(), edges: field(), tilt: field() }
    }

    /// A larger `balance` lengthens the primal steps and shortens the dual ones. The tilt lowers
    /// the bound on the optimum by about `allowance`.
    pub fn fit(
        &mut self,
        problem: &Problem<'_>,
        convolution: &Convolution<f64>,
        iterate: &Iterate<'_>,
        balance: f64,
        allowance: f64,
    ) {
        // Until their turn comes, the steps' fields hold what they are made from.
        let Self { primal: reach, loss: blurred, edges: spare, tilt } = self;
        set_heights(problem, iterate.x, spare);
        blurred.copy_from_slice(spare);
        convolution.apply(blurred, false);
        set_reach(problem, spare, blurred, balance, reach);
        set_tilt(problem, spare, reach, allowance, tilt);

        blurred.copy_from_slice(reach);
        convolution.apply(blurred, false);
        set_emphases(problem, iterate.loss_dual, spare);
        // The transform's rounding must not make a step too long.
        let rounding = TRANSFORM_ROUNDING * reach.iter().copied().fold(0.0, f64::max);
        vectorized!(update(blurred, [spare], |blurred, [emphasis]| {
            larger(emphasis, LEAST_EMPHASIS) / (larger(blurred, 0.0) + rounding)
        }));

        let edge_emphasis = EDGE_EMPHASIS * problem.weight;
        let gains = problem.lattice.directions.iter().map(|direction| direction.gain);
        let edge_share = edge_emphasis * 2.0 * gains.sum::<f64>();
        let mut primal = spare.clone();
        convolution.apply(&mut primal, true);
        vectorized!(update(&mut primal, [reach], |coverage, [reach]| {
            reach / (larger(coverage, 0.0) + edge_share)
        }));
        set_edge_steps(problem, reach, edge_emphasis, spare);
        *reach = primal;
    }
}

/// How far the scene lies above the lower bound, and zero outside the domain.
fn set_heights(problem: &Problem<'_>, x: &[f64], heights: &mut [f64]) {
    let lattice = &problem.lattice;
    for (row, heights) in heights.chunks_mut(lattice.width()).enumerate() {
        let (low, _) = problem.working_bounds(row % lattice.channels);
        let (inside, outside) = heights.split_at_mut(lattice.domain_extent(row / lattice.channels));
        update(inside, [&x[row * lattice.width()..]], |_, [x]| larger(x - low, 0.0));
        outside.fill(0.0);
    }
}

fn set_reach(
    problem: &Problem<'_>,
    heights: &[f64],
    blurred: &[f64],
    factor: f64,
    reach: &mut [f64],
) {
    // The data is about one in working units, so this is far below all that matters.
    const LEAST_MEAN: f64 = 1e-9;
    let lattice = &problem.lattice;
    let least = MEAN_SHARE * (heights.iter().sum::<f64>() / heights.len() as f64).max(LEAST_MEAN);
    vectorized!(for (strip, reach) in reach.chunks_mut(lattice.strip_len()).enumerate() {
        highest_neighbours(lattice, heights, strip, reach);
        let sources = [lattice.strip(heights, strip), lattice.strip(blurred, strip)];
        update(reach, sources, |neighbour, [own, blurred]| {
            factor * (own + neighbour + BLURRED_SHARE * blurred.abs() + least)
        });
        for row in reach.chunks_mut(lattice.width()) {
            row[lattice.domain_extent(strip)..].fill(0.0);
        }
    });
}

/// A multiplier's error is inversely proportional to the reach, and so is the tilt.
fn set_tilt(
    problem: &Problem<'_>,
    heights: &[f64],
    reach: &[f64],
    allowance: f64,
    tilt: &mut [f64],
) {
    update(tilt, [reach], |_, [reach]| if reach > 0.0 { reach.recip() } else { 0.0 });
    let factor = allowance / dot(tilt, heights).max(f64::MIN_POSITIVE.sqrt());
    let greatest = GREATEST_TILT * problem.weight;
    update::<f64, f64, 0>(tilt, [], |tilt, []| (factor * tilt).min(greatest));
}

/// Zero where there is no datum. Elsewhere `1 − q` tends to `y / K x`.
fn set_emphases(problem: &Problem<'_>, loss_dual: &[f64], emphases: &mut [f64]) {
    let lattice = &problem.lattice;
    emphases.fill(0.0);
    for (row, emphases) in emphases.chunks_mut(lattice.width()).enumerate() {
        let strip = row / lattice.channels;
        let span = lattice.frame_span(strip);
        let duals = &loss_dual[row * lattice.width() + span.start..];
        let framed = &mut emphases[span];
        update(framed, [duals], |_, [q]| {
            LEAST_EMPHASIS + (1.0 - LEAST_EMPHASIS) * larger(1.0 - q, 0.0)
        });
        let readings = problem.readings(strip, row % lattice.channels);
        update(&mut framed[..readings.len()], [readings], |emphasis, [reading]| {
            if reading == Reading::Missing { 0.0 } else { emphasis }
        });
    }
}

/// All differences at a point share a step, which must suit the one with the greatest reach.
fn set_edge_steps(problem: &Problem<'_>, reach: &[f64], emphasis: f64, steps: &mut [f64]) {
    let lattice = &problem.lattice;
    vectorized!(for (strip, steps) in steps.chunks_mut(lattice.strip_len()).enumerate() {
        highest_neighbours(lattice, reach, strip, steps);
        update(steps, [lattice.strip(reach, strip)], |neighbour, [own]| neighbour + own);
        let (shared, others) = steps.split_at_mut(lattice.width());
        for other in others.chunks(shared.len()) {
            update(shared, [other], |most, [other]| larger(most, other));
        }
        update::<f64, f64, 0>(shared, [], |sum, []| if sum > 0.0 { emphasis / sum } else { 0.0 });
        for other in others.chunks_mut(shared.len()) {
            other.copy_from_slice(shared);
        }
    });
}
