//! Losses that act on each entry alone.

use super::entrywise::{Scalar, non_negative, parameter, simple};
use super::{Entry, Form, Function, Piecewise, Ramp};
use crate::error::{Error, Result, require_positive};
use crate::numeric::Real;
use crate::numeric::scalar::{binary_entropy, kullback_leibler, positive_root, sigmoid, softplus};
use crate::numeric::vector::clamp;

#[allow(clippy::missing_errors_doc)]
impl<T: Real> Function<T> {
    /// `Σ xᵢ²/2` up to a size of `width`, and straight lines beyond.
    pub fn huber(width: f64) -> Result<Self> {
        Ok(simple::<Huber, T>("the Huber loss", &[require_positive("width", width)?]))
    }

    /// `Σ max(0, 1 − labelsᵢ xᵢ)`, for labels of 1 and −1.
    pub fn hinge(labels: &[T]) -> Result<Self> {
        Ok(simple::<Hinge, T>("the hinge loss", &signs(labels)?))
    }

    /// `Σ max(0, 1 − labelsᵢ xᵢ)²`, for labels of 1 and −1.
    pub fn squared_hinge(labels: &[T]) -> Result<Self> {
        Ok(simple::<SquaredHinge, T>("the squared hinge loss", &signs(labels)?))
    }

    /// `Σ ln(1 + exp(−labelsᵢ xᵢ))`, for labels of 1 and −1.
    pub fn logistic(labels: &[T]) -> Result<Self> {
        Ok(simple::<Logistic, T>("the logistic loss", &signs(labels)?))
    }

    /// `Σ max(level · xᵢ, (level − 1) · xᵢ)`, for a level from 0 to 1.
    pub fn quantile(level: f64) -> Result<Self> {
        if !(0.0..=1.0).contains(&level) {
            return Err(Error::parameter(
                "quantile level",
                format!("it must be from 0 to 1, but is {level}"),
            ));
        }
        let mut function = simple::<Quantile, T>("the quantile loss", &[level]);
        function.properties.is_homogeneous = true;
        Ok(function)
    }

    /// `Σ xᵢ − countsᵢ + countsᵢ ln(countsᵢ / xᵢ)` for `x ≥ 0`: the Poisson loss.
    pub fn kullback_leibler(counts: &[T]) -> Result<Self> {
        Ok(simple::<KullbackLeibler, T>(
            "the Kullback–Leibler divergence",
            &non_negative("list of counts", counts)?,
        ))
    }
}

fn signs<T: Real>(labels: &[T]) -> Result<Vec<f64>> {
    parameter("list of labels", labels, "every label must be 1 or −1", |label| label.abs() == 1.0)
}

/// From zero to `−label`.
fn margin_slopes(label: f64) -> (f64, f64) {
    (0f64.min(-label), 0f64.max(-label))
}

fn describe_margin(ramp: Ramp, entry: &mut Entry) {
    entry.point = 1.0;
    entry.piecewise = Some(Piecewise { ramp: Some(ramp), ..Piecewise::default() });
}

struct Huber;

impl Scalar for Huber {
    fn describe([width, _]: [f64; 2], entry: &mut Entry) {
        let ramp = Ramp { sign: 1.0, knee: -width, cap: 2.0 * width, softness: 1.0 };
        entry.piecewise = Some(Piecewise { slope: -width, curvature: 0.0, ramp: Some(ramp) });
    }

    fn value(x: f64, width: [f64; 2]) -> f64 {
        let slope = Self::slope(x, width);
        slope * (x - 0.5 * slope)
    }

    #[inline(always)]
    fn prox(point: f64, step: f64, [width, _]: [f64; 2]) -> f64 {
        let inner = point / (1.0 + step);
        if inner.abs() <= width { inner } else { point - (step * width).copysign(point) }
    }

    #[inline(always)]
    fn slopes([width, _]: [f64; 2]) -> (f64, f64) {
        (-width, width)
    }

    #[inline(always)]
    fn conjugate(y: f64, _: [f64; 2]) -> f64 {
        0.5 * y * y
    }

    fn curvatures(_: [f64; 2]) -> (f64, f64) {
        (0.0, 1.0)
    }

    #[inline(always)]
    fn slope(x: f64, [width, _]: [f64; 2]) -> f64 {
        clamp(x, -width, width)
    }
}

pub(crate) struct Hinge;

impl Scalar for Hinge {
    fn describe([label, _]: [f64; 2], entry: &mut Entry) {
        describe_margin(Ramp { sign: -label, knee: -1.0, cap: 1.0, softness: 0.0 }, entry);
    }

    fn value(x: f64, [label, _]: [f64; 2]) -> f64 {
        (1.0 - label * x).max(0.0)
    }

    #[inline(always)]
    fn prox(point: f64, step: f64, [label, _]: [f64; 2]) -> f64 {
        point + label * clamp(1.0 - label * point, 0.0, step)
    }

    #[inline(always)]
    fn slopes([label, _]: [f64; 2]) -> (f64, f64) {
        margin_slopes(label)
    }

    #[inline(always)]
    fn conjugate(y: f64, [label, _]: [f64; 2]) -> f64 {
        label * y
    }
}

struct SquaredHinge;

impl Scalar for SquaredHinge {
    fn describe([label, _]: [f64; 2], entry: &mut Entry) {
        describe_margin(
            Ramp { sign: -label, knee: -1.0, cap: f64::INFINITY, softness: 0.5 },
            entry,
        );
    }

    fn value(x: f64, label: [f64; 2]) -> f64 {
        Hinge::value(x, label).powi(2)
    }

    fn prox(point: f64, step: f64, label: [f64; 2]) -> f64 {
        point - Self::slope(point, label) * step / (1.0 + 2.0 * step)
    }

    #[inline(always)]
    fn slopes([label, _]: [f64; 2]) -> (f64, f64) {
        if label > 0.0 { (f64::NEG_INFINITY, 0.0) } else { (0.0, f64::INFINITY) }
    }

    #[inline(always)]
    fn conjugate(y: f64, [label, _]: [f64; 2]) -> f64 {
        label * y + 0.25 * y * y
    }

    fn curvatures(_: [f64; 2]) -> (f64, f64) {
        (0.0, 2.0)
    }

    fn slope(x: f64, label: [f64; 2]) -> f64 {
        -2.0 * label[0] * Hinge::value(x, label)
    }
}

// Newton's method doubles the digits, so it ends at this change, relative to a margin within limits. From
// far away it gains about one in each step.
const LAST_NEWTON_CHANGE: f64 = 1e-9;
const LARGEST_MARGIN: f64 = 1e6;
const MOST_NEWTON_STEPS: usize = 800;

pub(crate) struct Logistic;

impl Scalar for Logistic {
    fn form<'a, T>() -> Form<'a, T> {
        Form::Logistic
    }

    fn describe(_: [f64; 2], entry: &mut Entry) {
        entry.point = 1.0;
    }

    fn value(x: f64, [label, _]: [f64; 2]) -> f64 {
        softplus(-label * x)
    }

    /// Newton's method on `m − start − step · sigmoid(−m)`, which is convex left of zero and
    /// concave right of it. From zero, or from nearer the root on that side, it never overshoots.
    fn prox(point: f64, step: f64, [label, _]: [f64; 2]) -> f64 {
        let start = label * point;
        let mut margin = clamp(0.0, start, start + step);
        for _ in 0..MOST_NEWTON_STEPS {
            let miss = sigmoid(-margin);
            let change = (margin - start - step * miss) / (1.0 + step * miss * (1.0 - miss));
            margin -= change;
            if change.is_nan()
                || change.abs()
                    <= LAST_NEWTON_CHANGE
                        * margin.abs().clamp(LARGEST_MARGIN.recip(), LARGEST_MARGIN)
            {
                break;
            }
        }
        label * margin
    }

    #[inline(always)]
    fn slopes([label, _]: [f64; 2]) -> (f64, f64) {
        margin_slopes(label)
    }

    #[inline(always)]
    fn conjugate(y: f64, _: [f64; 2]) -> f64 {
        -binary_entropy(y.abs())
    }

    fn curvatures(_: [f64; 2]) -> (f64, f64) {
        (0.0, 0.25)
    }

    fn slope(x: f64, [label, _]: [f64; 2]) -> f64 {
        -label * sigmoid(-label * x)
    }
}

struct Quantile;

impl Scalar for Quantile {
    fn describe([level, _]: [f64; 2], entry: &mut Entry) {
        entry.piecewise = Some(Piecewise::kink(level - 1.0, level));
    }

    fn value(x: f64, [level, _]: [f64; 2]) -> f64 {
        (level * x).max((level - 1.0) * x)
    }

    #[inline(always)]
    fn prox(point: f64, step: f64, [level, _]: [f64; 2]) -> f64 {
        point - clamp(point, step * (level - 1.0), step * level)
    }

    #[inline(always)]
    fn slopes([level, _]: [f64; 2]) -> (f64, f64) {
        (level - 1.0, level)
    }

    #[inline(always)]
    fn conjugate(_: f64, _: [f64; 2]) -> f64 {
        0.0
    }
}

pub(crate) struct KullbackLeibler;

impl Scalar for KullbackLeibler {
    #[inline(always)]
    fn domain(_: [f64; 2]) -> (f64, f64) {
        (0.0, f64::INFINITY)
    }

    fn form<'a, T>() -> Form<'a, T> {
        Form::Poisson
    }

    fn describe([count, _]: [f64; 2], entry: &mut Entry) {
        entry.point = count;
    }

    fn value(x: f64, [count, _]: [f64; 2]) -> f64 {
        if x < 0.0 { f64::INFINITY } else { kullback_leibler(x, count) }
    }

    #[inline(always)]
    fn prox(point: f64, step: f64, [count, _]: [f64; 2]) -> f64 {
        positive_root(point - step, step * count)
    }

    #[inline(always)]
    fn slopes(_: [f64; 2]) -> (f64, f64) {
        (f64::NEG_INFINITY, 1.0)
    }

    #[inline(always)]
    fn conjugate(y: f64, [count, _]: [f64; 2]) -> f64 {
        if count == 0.0 { 0.0 } else { -count * (-y).ln_1p() }
    }
}
