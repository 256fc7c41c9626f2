//! Smooth functions of linear maps, and any function of an orthogonal one.

use super::{Builtin, Convex, Function, Properties, Prox, Workspace, rounding};
use crate::error::{Error, Result};
use crate::linear::{CoilGram, Linear};
use crate::numeric::Real;
use crate::numeric::parallel::Spares;
use crate::numeric::random;
use crate::numeric::vector::{add, blend, distance, dot, norm, scale, zeros};
use std::sync::Arc;

#[allow(clippy::missing_errors_doc)]
impl<T: Real> Function<T> {
    /// `f(map · x)` for an orthogonal map, or any with `map · mapᵀ = ν I`. The prox stays exact.
    pub fn precompose(&self, map: &Linear<T>) -> Result<Self> {
        self.require_size(map.rows())?;
        let probe = random::gaussian(&mut random::seeded(1), map.rows());
        let mut image = map.times(&map.transpose().times(&probe)?)?;
        let frame = map.frame().unwrap_or_else(|| dot(&image, &probe) / dot(&probe, &probe));
        add(&mut image, -frame, &probe);
        if !(frame > 0.0 && norm(&image) <= 16.0 * rounding::<T>() * frame * norm(&probe)) {
            return Err(Error::parameter("map", "its rows must be orthogonal and of one length"));
        }
        Ok(Self::builtin(Framed { outer: SmoothSum::of(self, map, frame), frame }))
    }
}

/// `Σ fⱼ(Aⱼ x)`, which has no prox.
pub(crate) struct SmoothSum<T> {
    terms: Vec<(Function<T>, Option<Linear<T>>)>,
    /// For each term that has one.
    shortcuts: Vec<Option<Shortcut<T>>>,
    smoothness: Option<f64>,
    spares: Spares<T>,
}

/// A quadratic's gradient, as `curvature · AᵀA x + at_zero`.
struct Shortcut<T> {
    gram: CoilGram<T>,
    curvature: f64,
    at_zero: Vec<T>,
}

impl<T: Real> Shortcut<T> {
    fn of(function: &Function<T>, map: Option<&Linear<T>>) -> Result<Option<Self>> {
        let (Some(curvature), Some(map)) = (function.properties.curvature, map) else {
            return Ok(None);
        };
        let Some(gram) = CoilGram::of(map) else { return Ok(None) };
        let mut slopes = zeros(map.rows());
        function.gradient(&zeros(map.rows()), &mut slopes)?;
        Ok(Some(Self { gram, curvature, at_zero: map.transpose().times(&slopes)? }))
    }
}

impl<T: Real> SmoothSum<T> {
    pub fn new(terms: Vec<(Function<T>, Option<Linear<T>>)>) -> Result<Self> {
        let mut smoothness = 0.0;
        for (function, map) in &terms {
            smoothness +=
                function.smoothness()? * map.as_ref().map_or(Ok(1.0), Linear::safe_norm)?.powi(2);
        }
        let shortcuts = terms
            .iter()
            .map(|(function, map)| Shortcut::of(function, map.as_ref()))
            .collect::<Result<_>>()?;
        Ok(Self { terms, shortcuts, smoothness: Some(smoothness), spares: Spares::default() })
    }

    fn of(function: &Function<T>, map: &Linear<T>, squared_norm: f64) -> Self {
        let smoothness = function.properties.smoothness.map(|smoothness| squared_norm * smoothness);
        Self {
            terms: vec![(function.clone(), Some(map.clone()))],
            shortcuts: vec![None],
            smoothness,
            spares: Spares::default(),
        }
    }
}

impl<T: Real> Convex<T> for SmoothSum<T> {
    fn value(&self, x: &[T]) -> Result<f64> {
        self.terms
            .iter()
            .map(|(function, map)| {
                map.as_ref().map_or_else(|| function.value(x), |map| function.value(&map.times(x)?))
            })
            .sum()
    }

    fn prox(&self, _: &[T], _: Prox<'_, T>, _: &mut [T], _: &mut Workspace<T>) -> Result<f64> {
        Err(Error::Unsupported("a sum of smooth terms has no prox".into()))
    }

    fn properties(&self) -> Properties {
        Properties { smoothness: self.smoothness, ..Properties::named("a sum of smooth terms") }
    }

    fn gradient(&self, x: &[T], gradient: &mut [T]) -> Result<()> {
        if self.terms.is_empty() {
            gradient.fill(T::zero());
        }
        for (index, (function, map)) in self.terms.iter().enumerate() {
            let mut part = self.spares.lend(if index == 0 { 0 } else { x.len() });
            let own = if index == 0 { &mut *gradient } else { &mut part };
            if let Some(shortcut) = &self.shortcuts[index] {
                shortcut.gram.apply(x, own)?;
                blend(own, shortcut.curvature, 1.0, &shortcut.at_zero);
            } else if let Some(map) = map {
                let [mut image, mut slopes] = [0; 2].map(|_| self.spares.lend(map.rows()));
                map.apply(x, &mut image)?;
                function.gradient(&image, &mut slopes)?;
                map.adjoint(&slopes, own)?;
            } else {
                function.gradient(x, own)?;
            }
            if index > 0 {
                add(gradient, 1.0, &part);
            }
        }
        Ok(())
    }
}

struct Framed<T> {
    outer: SmoothSum<T>,
    frame: f64,
}

impl<T: Real> Framed<T> {
    fn parts(&self) -> (&Function<T>, &Linear<T>) {
        let (function, map) = &self.outer.terms[0];
        (function, map.as_ref().expect("it was made with a map"))
    }

    /// The `u` with `Aᵀu` nearest to `y`.
    fn preimage(&self, y: &[T]) -> Result<Vec<T>> {
        let mut preimage = self.parts().1.times(y)?;
        scale(&mut preimage, self.frame.recip());
        Ok(preimage)
    }
}

impl<T: Real> Convex<T> for Framed<T> {
    fn value(&self, x: &[T]) -> Result<f64> {
        self.outer.value(x)
    }

    fn prox(
        &self,
        point: &[T],
        request: Prox<'_, T>,
        result: &mut [T],
        workspace: &mut Workspace<T>,
    ) -> Result<f64> {
        let (function, map) = self.parts();
        let (values, inner) = workspace.split(2 * map.rows(), 1);
        let (image, moved) = values.split_at_mut(map.rows());
        map.apply(point, image)?;
        let error = function.prox_into(
            image,
            Prox::new(self.frame * request.step, self.frame.sqrt() * request.accuracy),
            moved,
            &mut inner[0],
        )?;
        add(moved, -1.0, image);
        map.adjoint(moved, result)?;
        blend(result, self.frame.recip(), 1.0, point);
        Ok(error / self.frame.sqrt())
    }

    fn properties(&self) -> Properties {
        let (function, map) = self.parts();
        let inner = function.properties.clone();
        let extent = inner.extent / self.frame.sqrt();
        Properties {
            size: Some(map.columns()),
            smoothness: self.outer.smoothness,
            strong_convexity: 0.0,
            is_separable: false,
            curvature: None,
            is_point: false,
            extent,
            fixed_step: inner.fixed_step.map(|step| step / self.frame),
            ..inner
        }
    }

    fn gradient(&self, x: &[T], gradient: &mut [T]) -> Result<()> {
        self.outer.gradient(x, gradient)
    }

    fn conjugate(&self, y: &[T]) -> Result<Option<f64>> {
        let (function, map) = self.parts();
        let preimage = self.preimage(y)?;
        let outside = distance(&map.transpose().times(&preimage)?, y);
        Ok(function
            .conjugate_value(&preimage)?
            .map(|value| value + super::at_most::<T>(outside, rounding::<T>() * norm(y))))
    }

    fn dual_gauge(&self, y: &[T]) -> Result<f64> {
        self.parts().0.dual_gauge(&self.preimage(y)?)
    }
}

impl<T: Real> Builtin<T> for Framed<T> {
    fn recast(self: Arc<Self>) -> Arc<dyn Builtin<T::Other>> {
        let (function, map) = self.parts();
        Arc::new(Framed {
            outer: SmoothSum::of(&function.recast(), &map.recast(), self.frame),
            frame: self.frame,
        })
    }

    fn write_inner_dual(&self, workspace: &Workspace<T>, dual: &mut Vec<T>) {
        self.parts().0.builtin.write_inner_dual(workspace.first_part(), dual);
    }

    fn definition(&self, _: usize) -> Result<Option<(Function<T>, Linear<T>)>> {
        let (function, map) = self.parts();
        Ok(Some((function.clone(), map.clone())))
    }
}
