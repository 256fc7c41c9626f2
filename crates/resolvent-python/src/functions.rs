//! Convex functions.

use crate::arguments::{Vector, choice, count, lengths, matrix_shape, owned};
use crate::linear::Linear;
use crate::running::{call_into, to_python};
use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1, PyReadonlyArray2};
use pyo3::prelude::*;
use resolvent::functions::{Convex, Metric, Properties, Prox, Workspace};

type Inner = resolvent::functions::Function<f64>;

#[pyclass(frozen, dict, from_py_object, module = "resolvent._native")]
#[derive(Clone)]
pub struct Function(pub Inner);

fn wrap(function: resolvent::Result<Inner>) -> PyResult<Function> {
    function.map(Function).map_err(to_python)
}

/// A metric as Python gives it.
#[derive(FromPyObject)]
pub enum GivenMetric<'py> {
    Matrix(PyReadonlyArray2<'py, f64>),
    Diagonal(Vector<'py>),
}

impl GivenMetric<'_> {
    pub fn checked(&self) -> PyResult<Metric<f64>> {
        let metric = match self {
            Self::Matrix(matrix) => Metric::dense(matrix.as_array()),
            Self::Diagonal(diagonal) => Metric::diagonal(&owned(diagonal)?),
        };
        metric.map_err(to_python)
    }
}

#[pymethods]
impl Function {
    #[staticmethod]
    fn zero() -> Self {
        Self(Inner::zero())
    }

    #[staticmethod]
    fn linear(values: Vector<'_>) -> PyResult<Self> {
        wrap(Inner::linear(&owned(&values)?))
    }

    #[staticmethod]
    fn l1(values: Vector<'_>) -> PyResult<Self> {
        wrap(Inner::weighted_l1(&owned(&values)?))
    }

    #[staticmethod]
    fn l2() -> Self {
        Self(Inner::l2())
    }

    #[staticmethod]
    fn squared_l2() -> Self {
        Self(Inner::squared_l2())
    }

    #[staticmethod]
    fn l_infinity() -> Self {
        Self(Inner::l_infinity())
    }

    #[staticmethod]
    fn group_l21(groups: PyReadonlyArray1<'_, usize>) -> PyResult<Self> {
        wrap(Inner::group_l21(&owned(&groups)?))
    }

    #[staticmethod]
    fn l21(planes: i64) -> PyResult<Self> {
        wrap(Inner::l21(count("planes", planes)?))
    }

    #[staticmethod]
    fn elastic_net(l1: f64, l2: f64) -> PyResult<Self> {
        wrap(Inner::elastic_net(l1, l2))
    }

    #[staticmethod]
    fn sorted_l1(values: Vector<'_>) -> PyResult<Self> {
        wrap(Inner::sorted_l1(&owned(&values)?))
    }

    #[staticmethod]
    fn nuclear(shape: Vec<i64>) -> PyResult<Self> {
        wrap(Inner::nuclear(matrix_shape(&shape)?))
    }

    #[staticmethod]
    fn spectral(shape: Vec<i64>) -> PyResult<Self> {
        wrap(Inner::spectral(matrix_shape(&shape)?))
    }

    #[staticmethod]
    fn total_variation_1d(values: Vector<'_>) -> PyResult<Self> {
        wrap(Inner::total_variation_1d(&owned(&values)?))
    }

    #[staticmethod]
    #[pyo3(signature = (shape, tv=None, inner_steps=None))]
    fn total_variation(
        shape: Vec<i64>,
        tv: Option<&str>,
        inner_steps: Option<i64>,
    ) -> PyResult<Self> {
        let is_isotropic = choice("tv", tv.unwrap_or("iso"), &[("iso", true), ("aniso", false)])?;
        let gradient = resolvent::linear::Linear::gradient(&lengths(&shape)?).map_err(to_python)?;
        let norm =
            if is_isotropic { Inner::l21(shape.len()).map_err(to_python)? } else { Inner::l1() };
        wrap(match inner_steps {
            Some(steps) => norm.of_in_steps(&gradient, count("inner_steps", steps)?),
            None => norm.of(&gradient),
        })
    }

    #[staticmethod]
    fn quadratic(matrix: PyReadonlyArray2<'_, f64>, values: Vector<'_>) -> PyResult<Self> {
        wrap(Inner::quadratic(matrix.as_array(), &owned(&values)?))
    }

    #[staticmethod]
    fn least_squares(map: Linear, values: Vector<'_>) -> PyResult<Self> {
        wrap(Inner::least_squares(&map.0, &owned(&values)?))
    }

    #[staticmethod]
    fn huber(width: f64) -> PyResult<Self> {
        wrap(Inner::huber(width))
    }

    #[staticmethod]
    fn hinge(values: Vector<'_>) -> PyResult<Self> {
        wrap(Inner::hinge(&owned(&values)?))
    }

    #[staticmethod]
    fn squared_hinge(values: Vector<'_>) -> PyResult<Self> {
        wrap(Inner::squared_hinge(&owned(&values)?))
    }

    #[staticmethod]
    fn logistic(values: Vector<'_>) -> PyResult<Self> {
        wrap(Inner::logistic(&owned(&values)?))
    }

    #[staticmethod]
    fn quantile(level: f64) -> PyResult<Self> {
        wrap(Inner::quantile(level))
    }

    #[staticmethod]
    fn kullback_leibler(values: Vector<'_>) -> PyResult<Self> {
        wrap(Inner::kullback_leibler(&owned(&values)?))
    }

    #[staticmethod]
    fn log_barrier() -> Self {
        Self(Inner::log_barrier())
    }

    #[staticmethod]
    #[pyo3(name = "box")]
    fn within(low: Vector<'_>, high: Vector<'_>) -> PyResult<Self> {
        wrap(Inner::within(&owned(&low)?, &owned(&high)?))
    }

    #[staticmethod]
    fn half_space(values: Vector<'_>, offset: f64) -> PyResult<Self> {
        wrap(Inner::half_space(&owned(&values)?, offset))
    }

    #[staticmethod]
    fn affine_set(matrix: PyReadonlyArray2<'_, f64>, values: Vector<'_>) -> PyResult<Self> {
        wrap(Inner::affine_set(matrix.as_array(), &owned(&values)?))
    }

    #[staticmethod]
    fn simplex(total: f64) -> PyResult<Self> {
        wrap(Inner::simplex(total))
    }

    #[staticmethod]
    fn l1_ball(radius: f64) -> PyResult<Self> {
        wrap(Inner::l1_ball(radius))
    }

    #[staticmethod]
    fn l2_ball(radius: f64) -> PyResult<Self> {
        wrap(Inner::l2_ball(radius))
    }

    #[staticmethod]
    fn nuclear_ball(shape: Vec<i64>, radius: f64) -> PyResult<Self> {
        wrap(Inner::nuclear_ball(matrix_shape(&shape)?, radius))
    }

    #[staticmethod]
    fn quadratic_form(map: Linear, values: Vector<'_>) -> PyResult<Self> {
        wrap(Inner::quadratic_form(&map.0, &owned(&values)?))
    }

    #[staticmethod]
    fn exponential_cone() -> Self {
        Self(Inner::exponential_cone())
    }

    #[staticmethod]
    fn power_cone(exponent: f64) -> PyResult<Self> {
        Inner::power_cone(exponent).map(Self).map_err(to_python)
    }

    #[staticmethod]
    fn negative_entropy() -> Self {
        Self(Inner::negative_entropy())
    }

    #[staticmethod]
    fn log_sum_exp() -> Self {
        Self(Inner::log_sum_exp())
    }

    #[staticmethod]
    fn negative_log_det(side: i64) -> PyResult<Self> {
        wrap(Inner::negative_log_det(count("side", side)?))
    }

    #[staticmethod]
    fn along(inner: Self, shape: Vec<i64>, axis: i64) -> PyResult<Self> {
        wrap(inner.0.along(&lengths(&shape)?, count("axis", axis)?))
    }

    #[staticmethod]
    fn on_complex(inner: Self, length: usize) -> PyResult<Self> {
        wrap(inner.0.on_complex(length))
    }

    #[staticmethod]
    fn smooth(value: Py<PyAny>, gradient: Py<PyAny>, smoothness: Option<f64>) -> PyResult<Self> {
        let value = move |x: &[f64]| {
            let mut result = [0.0];
            call_into(&value, x, None, &mut result).map(|()| result[0])
        };
        wrap(Inner::smooth(
            value,
            move |x, result| call_into(&gradient, x, None, result),
            smoothness,
        ))
    }

    #[staticmethod]
    fn denoiser(denoise: Py<PyAny>, step: f64) -> PyResult<Self> {
        wrap(Inner::denoiser(move |x, result| call_into(&denoise, x, None, result), step))
    }

    #[staticmethod]
    fn second_order_cone() -> Self {
        Self(Inner::second_order_cone())
    }

    #[staticmethod]
    fn psd_cone(side: i64) -> PyResult<Self> {
        wrap(Inner::psd_cone(count("side", side)?))
    }

    #[staticmethod]
    fn scale(inner: Self, weight: f64) -> PyResult<Self> {
        wrap(inner.0.scale(weight))
    }

    #[staticmethod]
    fn translate(inner: Self, values: Vector<'_>) -> PyResult<Self> {
        wrap(inner.0.translate(&owned(&values)?))
    }

    #[staticmethod]
    fn tilt(inner: Self, values: Vector<'_>) -> PyResult<Self> {
        wrap(inner.0.tilt(&owned(&values)?))
    }

    #[staticmethod]
    fn conjugate(inner: Self) -> Self {
        Self(inner.0.conjugate())
    }

    #[staticmethod]
    fn envelope(inner: Self, width: f64) -> PyResult<Self> {
        wrap(inner.0.envelope(width))
    }

    #[staticmethod]
    fn distance(inner: Self) -> PyResult<Self> {
        wrap(inner.0.distance())
    }

    #[staticmethod]
    fn precompose(inner: Self, map: Linear) -> PyResult<Self> {
        wrap(inner.0.precompose(&map.0))
    }

    #[staticmethod]
    fn separable_sum(parts: Vec<(Self, i64)>) -> PyResult<Self> {
        let parts = parts.into_iter().map(|(part, length)| Ok((part.0, count("parts", length)?)));
        wrap(Inner::separable_sum(&parts.collect::<PyResult<Vec<_>>>()?))
    }

    #[staticmethod]
    #[pyo3(signature = (name, is_indicator, value, prox, gradient, smoothness=None))]
    fn custom(
        name: &str,
        is_indicator: bool,
        value: Py<PyAny>,
        prox: Py<PyAny>,
        gradient: Py<PyAny>,
        smoothness: Option<f64>,
    ) -> Self {
        let mut properties = Properties::named(name.to_owned());
        properties.smoothness = smoothness;
        properties.is_indicator = is_indicator;
        Self(Inner::new(Custom { properties, value, prox, gradient }))
    }

    #[getter]
    fn name(&self) -> &str {
        &self.0.properties().name
    }

    #[getter]
    fn size(&self) -> Option<usize> {
        self.0.properties().size
    }

    fn unchanged(&self) -> Self {
        Self(self.0.unchanged())
    }

    fn changes<'py>(&self, py: Python<'py>) -> Vec<(&'static str, Bound<'py, PyArray1<f64>>)> {
        self.0.changes().into_iter().map(|(name, values)| (name, values.into_pyarray(py))).collect()
    }

    fn value(&self, x: Vector<'_>) -> PyResult<f64> {
        self.0.value(x.as_slice()?).map_err(to_python)
    }

    fn conjugate_value(&self, y: Vector<'_>) -> PyResult<Option<f64>> {
        self.0.conjugate_value(y.as_slice()?).map_err(to_python)
    }

    fn gradient<'py>(&self, x: Vector<'py>) -> PyResult<Bound<'py, PyArray1<f64>>> {
        let mut gradient = x.as_array().to_vec();
        self.0.gradient(x.as_slice()?, &mut gradient).map_err(to_python)?;
        Ok(gradient.into_pyarray(x.py()))
    }

    fn prox<'py>(
        &self,
        point: Vector<'py>,
        step: f64,
        metric: Option<GivenMetric<'py>>,
    ) -> PyResult<Bound<'py, PyArray1<f64>>> {
        let py = point.py();
        let point = point.as_slice()?;
        let metric = metric.map(|metric| metric.checked()).transpose()?;
        let result = py.detach(|| match metric {
            Some(metric) => self.0.scale(step)?.prox_in(&metric, point),
            None => self.0.prox(point, step),
        });
        Ok(result.map_err(to_python)?.into_pyarray(py))
    }
}

struct Custom {
    properties: Properties,
    value: Py<PyAny>,
    prox: Py<PyAny>,
    gradient: Py<PyAny>,
}

impl Convex<f64> for Custom {
    fn value(&self, x: &[f64]) -> resolvent::Result<f64> {
        let mut value = [0.0];
        call_into(&self.value, x, None, &mut value).map(|()| value[0])
    }

    fn prox(
        &self,
        point: &[f64],
        request: Prox<'_, f64>,
        result: &mut [f64],
        _: &mut Workspace<f64>,
    ) -> resolvent::Result<f64> {
        call_into(&self.prox, point, Some(request.step), result).map(|()| 0.0)
    }

    fn properties(&self) -> Properties {
        self.properties.clone()
    }

    fn gradient(&self, x: &[f64], gradient: &mut [f64]) -> resolvent::Result<()> {
        call_into(&self.gradient, x, None, gradient)
    }
}
