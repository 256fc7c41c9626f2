//! What theory says about the speed of an iteration, and what a trace shows of it.
//!
//! The bounds need `distance`, that from the start to the nearest fixed point in the map's own
//! norm. With a stand-in for it, such as the distance to the last iterate, they are estimates.
//! They are for a fixed map without acceleration.

use super::Progress;

/// A relaxation within this share of its limit gains nothing that a bound could show.
const RELAXATION_MARGIN: f64 = 1e-6;
/// In a linear regime, the slopes of the two halves differ by at most this share.
const GREATEST_BEND: f64 = 0.1;

/// For each row of `trace`, a bound on the exact residual (Liang, Fadili and Peyré, Theorem 3.3 and
/// Corollary 3.5). The row's own residual may exceed it by the row's error.
pub fn pointwise_bounds(trace: &[Progress], distance: f64, averagedness: f64) -> Vec<f64> {
    // In terms of the nonexpansive map of which T is the average, steps are αλ and vectors 1/α.
    let gain = |row: &Progress| row.relaxation * (1.0 / averagedness - row.relaxation);
    let slips = || trace.iter().map(|row| row.relaxation * row.error);
    let reach = distance + slips().sum::<f64>();
    if reach == distance {
        // Exact residuals never rise, which gives a sharper form (Remark 3.4).
        return running_sums(trace.iter().map(gain)).map(|gains| distance / gains.sqrt()).collect();
    }
    let (least, greatest) = trace
        .iter()
        .map(gain)
        .fold((f64::INFINITY, 0.0), |(low, high), gain| (gain.min(low), gain.max(high)));
    // The theorem's ν₁ and ν₂ from above: no iterate is further than `reach` from the fixed point.
    let first = 2.0 * reach + slips().fold(0.0, f64::max);
    let second = 8.0 * reach;
    let weighted: f64 = trace.iter().zip(1..).map(|(row, step)| f64::from(step) * row.error).sum();
    let constant = first * slips().sum::<f64>() + second * greatest * weighted;
    (1..=trace.len())
        .map(|step| ((distance * distance + constant) / (least * step as f64)).sqrt())
        .collect()
}

/// For each row of `trace`, a bound on the [ergodic residual](Progress::ergodic_residual) (Liang,
/// Fadili and Peyré, Theorem 3.6).
pub fn ergodic_bounds(trace: &[Progress], distance: f64) -> Vec<f64> {
    let slips: f64 = trace.iter().map(|row| row.relaxation * row.error).sum();
    running_sums(trace.iter().map(|row| row.relaxation))
        .map(|weight| 2.0 * (distance + slips) / weight)
        .collect()
}

/// Both bounds for the last rows of a trace with [diagnostics](super::Driver::diagnostics), in which
/// the map did not change. The last iterate stands in for the fixed point, so they are estimates.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct EstimatedBounds {
    /// The index of the first of those rows.
    pub first_row: usize,
    /// As from [`pointwise_bounds`].
    pub pointwise: Vec<f64>,
    /// As from [`ergodic_bounds`].
    pub ergodic: Vec<f64>,
}

impl EstimatedBounds {
    /// `None` where the bounds do not apply: to an accelerated or a tuned map, one that changes to
    /// the end, or a relaxation beyond its limit.
    pub fn of(trace: &[Progress]) -> Option<Self> {
        let stretch = trace.last()?.stretch.filter(|stretch| stretch.steps > 1)?;
        let first_row = trace.len().checked_sub(stretch.steps)?;
        let rows = &trace[first_row..];
        let applies =
            rows.iter().all(|row| row.relaxation * stretch.averagedness < 1.0 - RELAXATION_MARGIN);
        applies.then(|| Self {
            first_row,
            pointwise: pointwise_bounds(rows, stretch.distance, stretch.averagedness),
            ergodic: ergodic_bounds(rows, stretch.distance),
        })
    }
}

fn running_sums(values: impl Iterator<Item = f64>) -> impl Iterator<Item = f64> {
    values.scan(0.0, |total, value| {
        *total += value;
        Some(*total)
    })
}

/// The factor by which each relaxed step of the metric resolvent of a strongly monotone operator
/// shrinks the distance and the residual (Xue, Propositions 3.3 and 4.4). `metric_norm` is ‖Q‖.
/// `None` if the relaxation is beyond their range.
pub fn linear_rate(strong_monotonicity: f64, metric_norm: f64, relaxation: f64) -> Option<f64> {
    let whole = 2.0 * strong_monotonicity + metric_norm;
    (relaxation > 0.0 && relaxation <= 1.0 + metric_norm / whole)
        .then(|| (1.0 - 2.0 * relaxation * strong_monotonicity / whole).sqrt())
}

/// A bound on the objective's error after `steps` proximal steps in a metric (Xue, Theorem 3.2 and
/// Proposition 3.4). It falls linearly for a strongly convex function, and else as `1 / steps`.
pub fn objective_bound(
    strong_convexity: f64,
    metric_norm: f64,
    distance: f64,
    steps: usize,
) -> f64 {
    let ratio = strong_convexity / metric_norm;
    let growth =
        if ratio > 0.0 { (steps as f64 * ratio.ln_1p()).exp_m1() / ratio } else { steps as f64 };
    0.5 * distance * distance / growth
}

/// The factor by which a step shrinks the distance to the fixed points, where that distance is at
/// most `subregularity` (κ) times the residual: √ζ of Liang, Fadili and Peyré's Theorem 4.2.
pub fn local_rate(subregularity: f64, relaxation: f64, averagedness: f64) -> f64 {
    let share = relaxation * (1.0 / averagedness - relaxation) / (subregularity * subregularity);
    (if share <= 1.0 { 1.0 - share } else { 1.0 / (1.0 + share) }).sqrt()
}

/// The averagedness of a composition of averaged maps (their Remark 2.5, applied pair by pair).
pub fn composed_averagedness(parts: &[f64]) -> f64 {
    let odds: f64 = parts.iter().map(|alpha| alpha / (1.0 - alpha)).sum();
    1.0 / (1.0 + odds.recip())
}

/// The averagedness of `I + relaxation · (T − I)`, or `None` if that may expand (their Lemma 2.4).
pub fn relaxed_averagedness(averagedness: f64, relaxation: f64) -> Option<f64> {
    Some(averagedness * relaxation).filter(|&alpha| alpha > 0.0 && alpha <= 1.0)
}

/// A last stretch of a run in which the residual fell by a steady factor. All of it is an estimate.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct LinearRegime {
    /// The iteration at which it begins.
    pub start: usize,
    /// The factor in each step.
    pub rate: f64,
    residual: f64,
}

impl LinearRegime {
    /// Finds the longest tail of `trace` that falls tenfold or more along a line on a logarithmic
    /// scale. A power of the iteration count bends too much to pass.
    pub fn detect(trace: &[Progress]) -> Option<Self> {
        let positive =
            trace.iter().take_while(|row| row.residual > 0.0 && row.residual.is_finite());
        let logarithms: Vec<_> = positive.map(|row| row.residual.ln()).collect();
        let lengths = std::iter::successors(Some(logarithms.len()), |length| Some(length * 9 / 10));
        lengths.take_while(|&length| length >= 6).find_map(|length| {
            let tail = &logarithms[logarithms.len() - length..];
            let whole = slope(tail);
            let early = slope(&tail[..length / 2]);
            let late = slope(&tail[length / 2..]);
            let is_steady = whole * length as f64 <= -std::f64::consts::LN_10
                && (early - late).abs() <= -GREATEST_BEND * whole;
            let start = trace[logarithms.len() - length].iteration;
            is_steady.then(|| Self { start, rate: late.exp(), residual: tail[length - 1].exp() })
        })
    }

    /// The further iterations until the residual is down to `target`, if the rate holds.
    pub fn iterations_left(&self, target: f64) -> usize {
        ((target / self.residual).ln() / self.rate.ln()).ceil() as usize
    }
}

/// Of the least-squares line through equally spaced values.
fn slope(values: &[f64]) -> f64 {
    let count = values.len() as f64;
    let moment: f64 =
        values.iter().enumerate().map(|(i, value)| (i as f64 - 0.5 * (count - 1.0)) * value).sum();
    12.0 * moment / (count * (count * count - 1.0))
}
