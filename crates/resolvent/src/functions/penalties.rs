//! Penalties and constraints that act on each entry alone.

use super::entrywise::{Scalar, entrywise, finite, non_negative, paired, parameter, simple};
use super::{Entry, Form, Function, Piecewise, Properties};
use crate::error::{Error, Result, require_non_negative};
use crate::numeric::Real;
use crate::numeric::scalar::positive_root;
use crate::numeric::vector::clamp;

#[allow(clippy::missing_errors_doc)]
impl<T: Real> Function<T> {
    /// Zero everywhere.
    pub fn zero() -> Self {
        Self::affine("the zero function", &[0.0])
    }

    /// `Σ coefficientsᵢ xᵢ`.
    pub fn linear(coefficients: &[T]) -> Result<Self> {
        Ok(Self::affine("a linear function", &finite("list of coefficients", coefficients)?))
    }

    /// `Σ |xᵢ|`.
    pub fn l1() -> Self {
        Self::absolute(&[1.0])
    }

    /// `Σ weightsᵢ |xᵢ|`, for weights that are not negative.
    pub fn weighted_l1(weights: &[T]) -> Result<Self> {
        Ok(Self::absolute(&non_negative("list of weights", weights)?))
    }

    /// `½ ‖x‖²`.
    pub fn squared_l2() -> Self {
        entrywise::<ElasticNet, T>(Properties::named("the squared L2 norm"), vec![[0.0, 1.0]])
    }

    /// `l1 · ‖x‖₁ + l2/2 · ‖x‖²`, for weights that are not negative.
    pub fn elastic_net(l1: f64, l2: f64) -> Result<Self> {
        let weights =
            [require_non_negative("L1 weight", l1)?, require_non_negative("L2 weight", l2)?];
        Ok(entrywise::<ElasticNet, T>(Properties::named("the elastic net"), vec![weights]))
    }

    /// `−Σ ln xᵢ`.
    pub fn log_barrier() -> Self {
        simple::<LogBarrier, T>("the log barrier", &[0.0])
    }

    /// The indicator of the box `low ≤ x ≤ high`, whose ends may be infinite.
    pub fn within(low: &[T], high: &[T]) -> Result<Self> {
        // A constraint matrix with no rows comes with no bounds.
        if low.is_empty() && high.is_empty() {
            let mut nothing = Self::within(&[T::zero()], &[T::zero()])?;
            nothing.properties.size = Some(0);
            return Ok(nothing);
        }
        let low =
            parameter("lower bound", low, "it must be below infinity", |low| low < f64::INFINITY)?;
        let high = parameter("upper bound", high, "it must be above minus infinity", |high| {
            high > f64::NEG_INFINITY
        })?;
        let ends = paired(&low, &high)?;
        if let Some([low, high]) = ends.iter().find(|[low, high]| low > high) {
            return Err(Error::parameter("box", format!("no number lies from {low} up to {high}")));
        }
        Ok(entrywise::<Interval, T>(
            Properties {
                is_indicator: true,
                is_point: ends.iter().all(|[low, high]| low == high),
                ..Properties::named("a box")
            },
            ends,
        ))
    }

    /// The indicator of `x = point`.
    pub fn point(point: &[T]) -> Result<Self> {
        Self::within(point, point)
    }

    fn affine(name: &str, slopes: &[f64]) -> Self {
        entrywise::<Slope, T>(
            Properties { is_homogeneous: true, ..Properties::named(name) },
            slopes.iter().map(|&slope| [slope, 0.0]).collect(),
        )
    }

    fn absolute(weights: &[f64]) -> Self {
        entrywise::<Absolute, T>(
            Properties { is_homogeneous: true, ..Properties::named("the L1 norm") },
            weights.iter().map(|&weight| [weight, 0.0]).collect(),
        )
    }
}

struct Slope;

impl Scalar for Slope {
    fn describe([slope, _]: [f64; 2], entry: &mut Entry) {
        entry.piecewise = Some(Piecewise::kink(slope, slope));
    }

    fn value(x: f64, [slope, _]: [f64; 2]) -> f64 {
        slope * x
    }

    fn prox(point: f64, step: f64, [slope, _]: [f64; 2]) -> f64 {
        point - step * slope
    }

    #[inline(always)]
    fn slopes([slope, _]: [f64; 2]) -> (f64, f64) {
        (slope, slope)
    }

    #[inline(always)]
    fn conjugate(_: f64, _: [f64; 2]) -> f64 {
        0.0
    }

    fn curvatures(_: [f64; 2]) -> (f64, f64) {
        (0.0, 0.0)
    }

    fn slope(_: f64, [slope, _]: [f64; 2]) -> f64 {
        slope
    }
}

struct Absolute;

impl Scalar for Absolute {
    fn describe([weight, _]: [f64; 2], entry: &mut Entry) {
        entry.piecewise = Some(Piecewise::kink(-weight, weight));
    }

    fn value(x: f64, [weight, _]: [f64; 2]) -> f64 {
        weight * x.abs()
    }

    #[inline(always)]
    fn prox(point: f64, step: f64, [weight, _]: [f64; 2]) -> f64 {
        point - clamp(point, -step * weight, step * weight)
    }

    #[inline(always)]
    fn slopes([weight, _]: [f64; 2]) -> (f64, f64) {
        (-weight, weight)
    }

    #[inline(always)]
    fn conjugate(_: f64, _: [f64; 2]) -> f64 {
        0.0
    }
}

struct ElasticNet;

impl Scalar for ElasticNet {
    fn describe([l1, l2]: [f64; 2], entry: &mut Entry) {
        entry.slope = l1;
        entry.piecewise = Some(Piecewise { curvature: l2, ..Piecewise::kink(-l1, l1) });
    }

    fn value(x: f64, [l1, l2]: [f64; 2]) -> f64 {
        l1 * x.abs() + 0.5 * l2 * x * x
    }

    #[inline(always)]
    fn prox(point: f64, step: f64, weights: [f64; 2]) -> f64 {
        Absolute::prox(point, step, weights) * (1.0 + step * weights[1]).recip()
    }

    #[inline(always)]
    fn slopes([l1, l2]: [f64; 2]) -> (f64, f64) {
        if l2 == 0.0 { (-l1, l1) } else { (f64::NEG_INFINITY, f64::INFINITY) }
    }

    #[inline(always)]
    fn conjugate(y: f64, [l1, l2]: [f64; 2]) -> f64 {
        if y.abs() <= l1 { 0.0 } else { (y.abs() - l1).powi(2) / (2.0 * l2) }
    }

    fn curvatures([l1, l2]: [f64; 2]) -> (f64, f64) {
        (l2, if l1 == 0.0 { l2 } else { f64::INFINITY })
    }

    #[inline(always)]
    fn slope(x: f64, [_, l2]: [f64; 2]) -> f64 {
        l2 * x
    }
}

struct LogBarrier;

impl Scalar for LogBarrier {
    fn form<'a, T>() -> Form<'a, T> {
        Form::LogBarrier
    }

    #[inline(always)]
    fn domain(_: [f64; 2]) -> (f64, f64) {
        (0.0, f64::INFINITY)
    }

    fn describe(_: [f64; 2], entry: &mut Entry) {
        entry.value = 1.0;
    }

    fn value(x: f64, _: [f64; 2]) -> f64 {
        if x > 0.0 { -x.ln() } else { f64::INFINITY }
    }

    fn prox(point: f64, step: f64, _: [f64; 2]) -> f64 {
        positive_root(point, step)
    }

    #[inline(always)]
    fn slopes(_: [f64; 2]) -> (f64, f64) {
        (f64::NEG_INFINITY, 0.0)
    }

    #[inline(always)]
    fn conjugate(y: f64, _: [f64; 2]) -> f64 {
        -1.0 - y.abs().ln()
    }
}

struct Interval;

impl Scalar for Interval {
    fn describe([low, high]: [f64; 2], entry: &mut Entry) {
        entry.width = if (high - low).is_finite() { high - low } else { 0.0 };
        entry.piecewise = Some(Piecewise::default());
    }

    fn value(x: f64, [low, high]: [f64; 2]) -> f64 {
        if (low..=high).contains(&x) { 0.0 } else { f64::INFINITY }
    }

    #[inline(always)]
    fn prox(point: f64, _: f64, [low, high]: [f64; 2]) -> f64 {
        clamp(point, low, high)
    }

    #[inline(always)]
    fn domain([low, high]: [f64; 2]) -> (f64, f64) {
        (low, high)
    }

    #[inline(always)]
    fn slopes([low, high]: [f64; 2]) -> (f64, f64) {
        let cone = super::Interval { low, high }.barrier_cone();
        (cone.low, cone.high)
    }

    #[inline(always)]
    fn conjugate(y: f64, [low, high]: [f64; 2]) -> f64 {
        if y == 0.0 { 0.0 } else { (y * low).max(y * high) }
    }
}
