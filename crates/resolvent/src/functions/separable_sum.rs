//! A sum of functions on the parts of a vector.

use super::{Convex, Function, Properties, Prox, Workspace};
use crate::error::Result;
use crate::linear::checked_size;
use crate::numeric::Real;
use std::ops::Range;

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
        checked_size(&[parts.len()]).map(|_| Self::new(Parts(parts)))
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
            let request = Prox {
                accuracy,
                scales: request.scales.map(|scales| &scales[span.clone()]),
                ..request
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
