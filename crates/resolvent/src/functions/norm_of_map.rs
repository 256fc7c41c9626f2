//! A norm of a linear map, whose prox is an inner iteration.

use super::{Builtin, Convex, Function, Properties, Prox, Workspace};
use crate::engine::Momentum;
use crate::error::Result;
use crate::linear::Linear;
use crate::numeric::Real;
use crate::numeric::blocks::BLOCK;
use crate::numeric::parallel::map_tasks;
use crate::numeric::vector::{add, blend, combine, dot, norm, sum, update, vectorized};
use std::sync::{Arc, Mutex, PoisonError};

/// An inexact prox stops here even if it is short of the accuracy, and reports what it reached.
const MOST_INNER_STEPS: usize = 20_000;

#[allow(clippy::missing_errors_doc)]
impl<T: Real> Function<T> {
    /// `f(map · x)` for any map, where `f` is a norm or another finite homogeneous function. The
    /// prox is an accelerated, warm-started iteration on the dual, whose gap bounds its error.
    pub fn of(&self, map: &Linear<T>) -> Result<Self> {
        self.with_inner_iteration(map, None)
    }

    /// As [`Self::of`], but each prox takes `steps` inner steps whatever the budget, for research.
    /// No theorem covers that.
    pub fn of_in_steps(&self, map: &Linear<T>, steps: usize) -> Result<Self> {
        self.with_inner_iteration(map, Some(steps.max(1)))
    }

    fn with_inner_iteration(&self, map: &Linear<T>, fixed_steps: Option<usize>) -> Result<Self> {
        self.require_size(map.rows())?;
        if !self.properties.is_homogeneous || self.properties.is_indicator {
            return Err(self.lacks("the homogeneity of a norm"));
        }
        let squared_norm = map.safe_norm()?.powi(2).max(f64::MIN_POSITIVE);
        Ok(Self::builtin(NormOfMap {
            outer: self.clone(),
            map: map.clone(),
            squared_norm,
            fixed_steps,
        })
        .unfolding_to(self.clone(), map.clone()))
    }
}

struct NormOfMap<T> {
    outer: Function<T>,
    map: Linear<T>,
    squared_norm: f64,
    fixed_steps: Option<usize>,
}

/// The dual iteration of a [`NormOfMap`]'s prox.
struct DualIterate<T> {
    /// A subgradient of the outer function.
    dual: Vec<T>,
    ahead: Vec<T>,
    image: Vec<T>,
    next: Vec<T>,
    workspace: Workspace<T>,
}

impl<T: Real> NormOfMap<T> {
    /// Writes the point that `dual` gives, and its image.
    fn recover(
        &self,
        point: &[T],
        step: f64,
        dual: &[T],
        result: &mut [T],
        image: &mut [T],
    ) -> Result<()> {
        self.map.adjoint(dual, result)?;
        blend(result, -step, 1.0, point);
        self.map.apply(result, image)
    }
}

/// Turns the prox of `input` into the next dual. Returns the product that is positive if its step opposes the momentum.
fn finish_step<T: Real>(
    next: &mut [T],
    input: &[T],
    [ahead, dual]: [&[T]; 2],
    inverse_step: T,
) -> f64 {
    let products = map_tasks(next.chunks_mut(BLOCK).zip((0..).step_by(BLOCK)), |(next, first)| {
        vectorized!({
            update(next, [&input[first..]], move |prox, [input]| (input - prox) * inverse_step);
            sum([next, &ahead[first..], &dual[first..]], |[next, ahead, dual]| {
                (ahead - next).wide() * (next - dual).wide()
            })
        })
    });
    products.into_iter().sum()
}

impl<T: Real> Convex<T> for NormOfMap<T> {
    fn value(&self, x: &[T]) -> Result<f64> {
        self.outer.value(&self.map.times(x)?)
    }

    fn prox(
        &self,
        point: &[T],
        request: Prox<'_, T>,
        result: &mut [T],
        workspace: &mut Workspace<T>,
    ) -> Result<f64> {
        let [dual, ahead, image, next] = [0; 4].map(|_| Vec::new());
        let iterate = workspace.state(|| {
            Ok(DualIterate { dual, ahead, image, next, workspace: Workspace::default() })
        })?;
        let DualIterate { dual, ahead, image, next, workspace } = iterate;
        [&mut *dual, image, next]
            .into_iter()
            .for_each(|values| values.resize(self.map.rows(), T::zero()));
        ahead.clone_from(dual);

        let step = request.step;
        let mut momentum = Momentum::default();
        let mut next_check = self.fixed_steps.unwrap_or(1);
        let inner_step = step * self.squared_norm;
        for count in 1.. {
            // A projected gradient step on the dual, by Moreau's identity.
            self.recover(point, step, ahead, result, image)?;
            add(image, inner_step, ahead);
            self.outer.prox_into(image, Prox::new(inner_step, 0.0), next, workspace)?;
            momentum
                .advance(finish_step(next, image, [ahead, dual], T::of(inner_step.recip())) > 0.0);
            combine(ahead, [1.0 + momentum.factor(), -momentum.factor()], [next, dual]);
            std::mem::swap(dual, next);
            if count < next_check {
                continue;
            }
            next_check = (count + 1 + count / 8).min(MOST_INNER_STEPS);

            // The prox's problem is strongly convex in the point, and its dual is in `Aᵀ dual`.
            self.recover(point, step, dual, result, image)?;
            let value = self.outer.value(image)?;
            let gap = (value - dot(dual, image)).max(0.0);
            let floor = T::PRECISION.epsilon() * (value + norm(dual) * norm(point));
            let error = (step * (gap + floor)).sqrt();
            if self.fixed_steps.is_some()
                || error <= request.accuracy
                || gap <= floor
                || count >= MOST_INNER_STEPS
                || error.is_nan()
            {
                return Ok(error);
            }
        }
        unreachable!("the count is limited")
    }

    fn properties(&self) -> Properties {
        let name = format!("{} of a linear map", self.outer.properties.name);
        Properties { size: Some(self.map.columns()), is_inexact: true, ..Properties::named(name) }
    }
}

impl<T: Real> Builtin<T> for NormOfMap<T> {
    fn recast(self: Arc<Self>) -> Arc<dyn Builtin<T::Other>> {
        Arc::new(NormOfMap {
            outer: self.outer.recast(),
            map: self.map.recast(),
            squared_norm: self.squared_norm,
            fixed_steps: self.fixed_steps,
        })
    }

    fn write_inner_dual(&self, workspace: &Workspace<T>, dual: &mut Vec<T>) {
        if let Some(iterate) = workspace.existing::<DualIterate<T>>() {
            dual.clone_from(&iterate.dual);
        }
    }
}

/// The inner dual of a function's latest prox. It is empty before the first.
pub(crate) type InnerDual<T> = Arc<Mutex<Vec<T>>>;

impl<T: Real> Function<T> {
    /// The same function, which shares its inner dual after each prox.
    pub(crate) fn watched(&self) -> (Self, InnerDual<T>) {
        let dual = InnerDual::default();
        (Self::new(Watched(self.clone(), dual.clone())), dual)
    }
}

struct Watched<T>(Function<T>, InnerDual<T>);

impl<T: Real> Convex<T> for Watched<T> {
    fn value(&self, x: &[T]) -> Result<f64> {
        self.0.value(x)
    }

    fn prox(
        &self,
        point: &[T],
        request: Prox<'_, T>,
        result: &mut [T],
        workspace: &mut Workspace<T>,
    ) -> Result<f64> {
        let error = self.0.prox_into(point, request, result, workspace)?;
        self.0.builtin.write_inner_dual(
            workspace,
            &mut self.1.lock().unwrap_or_else(PoisonError::into_inner),
        );
        Ok(error)
    }

    fn properties(&self) -> Properties {
        self.0.properties.clone()
    }
}
