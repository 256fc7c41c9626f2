//! A smooth function that is known only by its value and gradient, and a denoiser in the place of a prox.

use super::{Convex, Function, Properties, Prox, Workspace};
use crate::engine::Momentum;
use crate::error::{Result, require_non_negative, require_positive};
use crate::numeric::Real;
use crate::numeric::vector::{add, combine, distance, dot, norm, zeros};

/// The prox's inner iteration stops here, and reports what it reached.
const MOST_INNER_STEPS: usize = 2000;
/// Its estimate of the curvature falls by this factor in each step, and doubles when that proves too low.
const RELIEF: f64 = 0.9;
const ROUNDING_UNITS: f64 = 16.0;

#[allow(clippy::missing_errors_doc)]
impl<T: Real> Function<T> {
    /// A smooth convex function from its `value` and its `gradient`, `|x, gradient|`. `smoothness` is the
    /// gradient's Lipschitz constant, if you know one. Its prox is an inner iteration, and it gives no gap.
    pub fn smooth(
        value: impl Fn(&[T]) -> Result<f64> + Send + Sync + 'static,
        gradient: impl Fn(&[T], &mut [T]) -> Result<()> + Send + Sync + 'static,
        smoothness: Option<f64>,
    ) -> Result<Self> {
        let smoothness =
            smoothness.map_or(Ok(f64::INFINITY), |own| require_non_negative("smoothness", own))?;
        Ok(Self::new(Smooth { value: Box::new(value), gradient: Box::new(gradient), smoothness }))
    }

    /// Lets `denoise`, `|noisy, clean|`, stand for the prox with this `step`, which a problem then keeps: plug and
    /// play. For a denoiser of noise with the deviation σ, and least squares on data whose noise is `s`, the step
    /// is `(σ / s)²`. Such a problem has no objective and no gap, and need not converge.
    pub fn denoiser(
        denoise: impl Fn(&[T], &mut [T]) -> Result<()> + Send + Sync + 'static,
        step: f64,
    ) -> Result<Self> {
        Ok(Self::new(Denoiser {
            denoise: Box::new(denoise),
            step: require_positive("step", step)?,
        }))
    }
}

type Value<T> = dyn Fn(&[T]) -> Result<f64> + Send + Sync;
type Mapping<T> = dyn Fn(&[T], &mut [T]) -> Result<()> + Send + Sync;

struct Smooth<T> {
    value: Box<Value<T>>,
    gradient: Box<Mapping<T>>,
    smoothness: f64,
}

impl<T: Real> Smooth<T> {
    /// The gradient of `step · f(x) + ½ ‖x − point‖²`.
    fn slope(&self, x: &[T], point: &[T], step: f64, slope: &mut [T]) -> Result<()> {
        (self.gradient)(x, slope)?;
        crate::numeric::vector::blend(slope, step, 1.0, x);
        add(slope, -1.0, point);
        Ok(())
    }
}

impl<T: Real> Convex<T> for Smooth<T> {
    fn value(&self, x: &[T]) -> Result<f64> {
        (self.value)(x)
    }

    /// Accelerated gradient steps from the last result. No curvature is below one, so the slope bounds the error.
    fn prox(
        &self,
        point: &[T],
        request: Prox<'_, T>,
        result: &mut [T],
        workspace: &mut Workspace<T>,
    ) -> Result<f64> {
        let create = || Ok((point.to_vec(), 1.0, [0; 3].map(|_| zeros::<T>(point.len()))));
        let (latest, curvature, [ahead, slope, next_slope]) = workspace.state(create)?;
        let mut momentum = Momentum::default();
        let mut error = f64::INFINITY;
        ahead.copy_from_slice(latest);
        self.slope(ahead, point, request.step, slope)?;
        for _ in 0..MOST_INNER_STEPS {
            combine(result, [1.0, -f64::recip(*curvature)], [ahead, slope]);
            self.slope(result, point, request.step, next_slope)?;
            let rounding =
                ROUNDING_UNITS * T::PRECISION.epsilon() * *curvature * (norm(ahead) + norm(point));
            if !(0.0..=norm(slope) + rounding).contains(&distance(next_slope, slope)) {
                *curvature *= 2.0;
                continue;
            }

            error = norm(next_slope);
            momentum.advance(dot(slope, result) > dot(slope, latest));
            combine(ahead, [1.0 + momentum.factor(), -momentum.factor()], [result, latest]);
            latest.copy_from_slice(result);
            if error <= request.accuracy.max(rounding) {
                break;
            }
            *curvature = (RELIEF * *curvature).max(1.0);
            self.slope(ahead, point, request.step, slope)?;
        }
        result.copy_from_slice(latest);
        Ok(error)
    }

    fn properties(&self) -> Properties {
        Properties {
            smoothness: Some(self.smoothness),
            is_inexact: true,
            ..Properties::named("a smooth function")
        }
    }

    fn gradient(&self, x: &[T], gradient: &mut [T]) -> Result<()> {
        (self.gradient)(x, gradient)
    }
}

struct Denoiser<T> {
    denoise: Box<Mapping<T>>,
    step: f64,
}

impl<T: Real> Convex<T> for Denoiser<T> {
    fn value(&self, _: &[T]) -> Result<f64> {
        Ok(f64::NAN)
    }

    fn prox(
        &self,
        point: &[T],
        _: Prox<'_, T>,
        result: &mut [T],
        _: &mut Workspace<T>,
    ) -> Result<f64> {
        (self.denoise)(point, result).map(|()| 0.0)
    }

    fn properties(&self) -> Properties {
        Properties { fixed_step: Some(self.step), ..Properties::named("a denoiser") }
    }
}
