//! A sum of functions on the parts of a vector.

use super::{Builtin, Convex, Entry, Function, Properties, Prox, Side, Workspace};
use crate::error::Result;
use crate::linear::{Linear, checked_size};
use crate::numeric::Real;
use std::ops::Range;
use std::sync::Arc;

#[allow(clippy::missing_errors_doc)]
impl<T: Real> Function<T> {
    /// `Σ fᵢ(xᵢ)`, where `x` joins parts of the given lengths.
    pub fn separable_sum(parts: &[(Self, usize)]) -> Result<Self> {
        let mut end = 0;
        let mut place = |(function, length): &(Self, usize)| {
            function.require_size(checked_size(&[*length])?)?;
            end += length;
            Ok((function.clone(), end - length..end))
        };
        let parts: Vec<_> = parts.iter().map(&mut place).collect::<Result<_>>()?;
        checked_size(&[parts.len()]).map(|_| Self::builtin(Parts(parts)))
    }
}

struct Parts<T>(Vec<(Function<T>, Range<usize>)>);

impl<T: Real> Convex<T> for Parts<T> {
    fn value(&self, x: &[T]) -> Result<f64> {
        self.0.iter().map(|(function, span)| function.value(&x[span.clone()])).sum()
    }

    fn prox(
        &self,
        point: &[T],
        request: Prox<'_, T>,
        result: &mut [T],
        workspace: &mut Workspace<T>,
    ) -> Result<f64> {
        let accuracy = request.accuracy / (self.0.len() as f64).sqrt();
        let mut error = 0.0;
        for ((function, span), workspace) in self.0.iter().zip(workspace.split(0, self.0.len()).1) {
            // The scales are alike within a part that is not separable.
            let scales = request.scales.map(|scales| &scales[span.clone()]);
            let takes_scales =
                function.properties.is_separable || function.builtin.pieces(span.len()).is_some();
            let request = match scales {
                Some(scales) if !takes_scales => {
                    Prox::new(request.step * scales[0].wide(), accuracy)
                }
                _ => Prox { accuracy, scales, ..request },
            };
            error = function
                .prox_into(&point[span.clone()], request, &mut result[span.clone()], workspace)?
                .hypot(error);
        }
        Ok(error)
    }

    fn properties(&self) -> Properties {
        let parts = || self.0.iter().map(|(function, _)| &function.properties);
        Properties {
            size: self.0.last().map(|(_, span)| span.end),
            smoothness: parts().try_fold(0.0, |most, part| Some(part.smoothness?.max(most))),
            strong_convexity: parts()
                .map(|part| part.strong_convexity)
                .fold(f64::INFINITY, f64::min),
            is_separable: parts().all(|part| part.is_separable),
            is_indicator: parts().all(|part| part.is_indicator),
            is_homogeneous: parts().all(|part| part.is_homogeneous),
            is_foreign: parts().any(|part| part.is_foreign),
            is_doubtful: parts().any(|part| part.is_doubtful),
            fixed_step: parts().find_map(|part| part.fixed_step),
            is_inexact: parts().any(|part| part.is_inexact),
            extent: parts().map(|part| part.extent).fold(0.0, f64::max),
            ..Properties::named("a separable sum")
        }
    }

    fn gradient(&self, x: &[T], gradient: &mut [T]) -> Result<()> {
        self.0.iter().try_for_each(|(function, span)| {
            function.gradient(&x[span.clone()], &mut gradient[span.clone()])
        })
    }

    fn conjugate(&self, y: &[T]) -> Result<Option<f64>> {
        self.0.iter().map(|(function, span)| function.conjugate_value(&y[span.clone()])).sum()
    }

    fn dual_gauge(&self, y: &[T]) -> Result<f64> {
        self.0.iter().try_fold(0.0, |most, (function, span)| {
            Ok(function.dual_gauge(&y[span.clone()])?.max(most))
        })
    }
}

impl<T: Real> Builtin<T> for Parts<T> {
    fn recast(self: Arc<Self>) -> Arc<dyn Builtin<T::Other>> {
        Arc::new(Parts(
            self.0.iter().map(|(function, span)| (function.recast(), span.clone())).collect(),
        ))
    }

    fn entry(&self, index: usize) -> Entry {
        let (function, span) = &self.0[self.0.partition_point(|(_, span)| span.end <= index)];
        function.entry(index - span.start)
    }

    fn project(&self, side: Side, values: &mut [T]) -> Option<Result<()>> {
        Some(
            self.0
                .iter()
                .try_for_each(|(function, span)| function.project(side, &mut values[span.clone()])),
        )
    }

    fn support(&self, side: Side, direction: &mut [T]) -> Option<Result<f64>> {
        let has_quadratic = self.0.iter().any(|(function, _)| function.hessian().is_some());
        (!has_quadratic).then(|| {
            self.0
                .iter()
                .map(|(function, span)| function.support(side, &mut direction[span.clone()]))
                .sum()
        })
    }

    fn pieces(&self, _: usize) -> Option<Vec<(Function<T>, Range<usize>)>> {
        let mut pieces = Vec::new();
        for (function, span) in &self.0 {
            for (piece, own) in function.pieces(span.len()) {
                pieces.push((piece, span.start + own.start..span.start + own.end));
            }
        }
        Some(pieces)
    }

    fn definition(&self, length: usize) -> Result<Option<(Function<T>, Linear<T>)>> {
        let definitions = self
            .0
            .iter()
            .map(|(function, span)| function.definition(span.len()))
            .collect::<Result<Vec<_>>>()?;
        if definitions.iter().all(Option::is_none) {
            return Ok(None);
        }

        let mut outers = Vec::new();
        let mut maps = Vec::new();
        for ((function, span), definition) in self.0.iter().zip(definitions) {
            let (outer, map) =
                definition.unwrap_or_else(|| (function.clone(), Linear::identity(span.len())));
            outers.push((outer, map.rows()));
            maps.push(map.compose(&Linear::of_indices(length, span.clone().collect()))?);
        }
        Ok(Some((Function::separable_sum(&outers)?, Linear::stack(&maps)?)))
    }
}
