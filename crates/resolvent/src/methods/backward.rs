//! One term's resolvent, with its last input and result.

use crate::error::{Result, require_length};
use crate::functions::{Function, Metric, Monotone, Prox, Workspace};
use crate::numeric::Real;
use crate::numeric::blocks::for_blocks;
use crate::numeric::scalar::normal_or_one;
use crate::numeric::vector::{blend, combine, dot, update, vectorized, zeros};

/// The resolvent in the metric `Q / step`, where `Q` is the identity unless it is set.
pub(super) struct Backward<T> {
    pub function: Function<T>,
    pub metric: Option<Metric<T>>,
    pub step: f64,
    pub input: Vec<T>,
    pub output: Vec<T>,
    /// The step of the last evaluation.
    pub used_step: f64,
    pub workspace: Workspace<T>,
}

impl<T: Real> Backward<T> {
    pub fn new(operator: impl Into<Monotone<T>>) -> Self {
        Self {
            function: operator.into().0,
            metric: None,
            step: 1.0,
            input: Vec::new(),
            output: Vec::new(),
            used_step: 1.0,
            workspace: Workspace::default(),
        }
    }

    pub fn begin(&mut self, point: &[T]) -> Result<()> {
        self.function.require_size(point.len())?;
        self.metric.iter().try_for_each(|metric| {
            require_length("the metric", metric.matrix().rows(), point.len())
        })?;
        self.input = point.to_vec();
        self.output = point.to_vec();
        Ok(())
    }

    /// Evaluates at the input. The accuracy and the returned error are in the norm of `Q`.
    pub fn evaluate(&mut self, accuracy: f64) -> Result<f64> {
        let request = Prox::new(self.step, accuracy);
        self.used_step = self.step;
        match &self.metric {
            Some(metric) => self.function.prox_in_metric(
                metric,
                &self.input,
                request,
                &mut self.output,
                &mut self.workspace,
            ),
            None => {
                self.function.prox_into(&self.input, request, &mut self.output, &mut self.workspace)
            }
        }
    }

    /// Evaluates at `base + sign · step · Q⁻¹ direction`.
    pub fn evaluate_from(
        &mut self,
        base: &[T],
        sign: f64,
        direction: &[T],
        accuracy: f64,
    ) -> Result<f64> {
        match &self.metric {
            Some(metric) => metric
                .inverse_matrix()
                .apply(direction, &mut self.input)
                .map(|()| blend(&mut self.input, sign * self.step, 1.0, base))?,
            None => combine(&mut self.input, [1.0, sign * self.step], [base, direction]),
        }
        self.evaluate(accuracy)
    }

    /// Writes the subgradient at the output. Only a metric needs `spare`.
    pub fn write_dual(&self, dual: &mut [T], spare: &mut [T]) {
        let inverse = T::of(self.used_step.recip());
        let write = |target: &mut [T]| {
            for_blocks(target, &|first, block| {
                let sources = [&self.input[first..], &self.output[first..]];
                vectorized!(
                    update(block, sources, move |_, [input, output]| (input - output) * inverse)
                );
            });
        };
        match &self.metric {
            Some(metric) => {
                write(spare);
                metric.matrix().apply(spare, dual).expect("a metric has this size and cannot fail");
            }
            None => write(dual),
        }
    }

    pub fn subgradient(&self) -> (Vec<T>, Vec<T>) {
        let [mut dual, mut spare] = [0; 2].map(|_| zeros(self.input.len()));
        self.write_dual(&mut dual, &mut spare);
        (self.output.clone(), dual)
    }

    /// The least and the greatest eigenvalue of `Q`.
    pub fn metric_range(&self) -> (f64, f64) {
        self.metric.as_ref().map_or((1.0, 1.0), Metric::range)
    }

    /// `⟨a, Q b⟩`.
    pub fn inner_product(&self, a: &[T], b: &[T]) -> f64 {
        self.metric.as_ref().map_or_else(|| dot(a, b), |metric| metric.inner_product(a, b))
    }
}

/// A cocoercive operator, which may be absent, with its last value.
pub(super) struct Forward<T> {
    pub function: Option<Function<T>>,
    pub lipschitz: f64,
    pub value: Vec<T>,
}

impl<T: Real> Forward<T> {
    pub fn new(operator: Option<Monotone<T>>) -> Self {
        Self { function: operator.map(|operator| operator.0), lipschitz: 0.0, value: Vec::new() }
    }

    pub fn begin(&mut self, length: usize) -> Result<()> {
        self.value = zeros(length);
        if let Some(function) = &self.function {
            function.require_size(length)?;
            self.lipschitz = function.smoothness()?;
            if let Some((outer, map)) = function.unfolded() {
                self.lipschitz = outer.smoothness()? * map.safe_norm()?.powi(2);
            }
        }
        Ok(())
    }

    /// As [`Self::begin`], for a method that cannot search for its step.
    pub fn begin_known(&mut self, length: usize) -> Result<()> {
        self.begin(length)?;
        self.function
            .iter()
            .filter(|_| self.lipschitz.is_infinite())
            .try_for_each(|function| Err(function.lacks("a known Lipschitz constant")))
    }

    pub fn is_zero(&self) -> bool {
        self.function.as_ref().is_none_or(|function| {
            function.properties().curvature == Some(0.0)
                && function.properties().size.is_none()
                && function.entry(0).slope == 0.0
        })
    }

    pub fn evaluate(&mut self, x: &[T]) -> Result<&[T]> {
        self.function.iter().try_for_each(|function| function.gradient(x, &mut self.value))?;
        Ok(&self.value)
    }

    /// `1 / L`, or 1 if that says nothing.
    pub fn natural_step(&self) -> f64 {
        normal_or_one(self.lipschitz.recip())
    }

    /// `(I / step − B) from − (I / step − B) to`, which the papers' termination criteria are made of.
    pub fn stationarity(&mut self, step: f64, from: &[T], to: &[T]) -> Result<f64> {
        Ok(crate::numeric::vector::norm(&self.stationarity_vector(step, from, to)?))
    }

    pub fn stationarity_vector(&mut self, step: f64, from: &[T], to: &[T]) -> Result<Vec<T>> {
        let mut total = self.evaluate(to)?.to_vec();
        self.evaluate(from)?;
        let inverse = T::of(step.recip());
        update(&mut total, [from, to, &self.value], |at_to, [from, to, at_from]| {
            inverse * (from - to) - (at_from - at_to)
        });
        Ok(total)
    }
}
