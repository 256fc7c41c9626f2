//! Convex functions.

use crate::linear::Linear;
use crate::running::{Dict, Options, call_into, to_python};
use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1, PyReadonlyArray2};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use resolvent::functions::{Convex, Metric, Properties, Prox, Workspace};

type Inner = resolvent::functions::Function<f64>;
type Vector<'py> = PyReadonlyArray1<'py, f64>;

#[pyclass(frozen, from_py_object, module = "resolvent._native")]
#[derive(Clone)]
pub struct Function(pub Inner);

/// A metric from its diagonal or its whole matrix.
pub fn metric(options: &Options<'_>, name: &str) -> PyResult<Metric<f64>> {
    match options.need::<PyReadonlyArray2<'_, f64>>(name) {
        Ok(matrix) => Metric::dense(matrix.as_array()),
        Err(_) => Metric::diagonal(&options.vector(name)?),
    }
    .map_err(to_python)
}

#[pymethods]
impl Function {
    #[new]
    fn new(kind: &str, options: Dict<'_>) -> PyResult<Self> {
        let options = Options(options);
        let (values, number) =
            (|| options.vector::<f64>("values"), |name| options.need::<f64>(name));
        let (matrix, map) = (
            || options.need::<PyReadonlyArray2<'_, f64>>("matrix"),
            || options.need::<Linear>("map").map(|map| map.0),
        );
        let inner = || options.need::<Self>("inner").map(|inner| inner.0);
        let function = match kind {
            "zero" => Ok(Inner::zero()),
            "linear" => Inner::linear(&values()?),
            "l1" => Inner::weighted_l1(&values()?),
            "l2" => Ok(Inner::l2()),
            "squared_l2" => Ok(Inner::squared_l2()),
            "l_infinity" => Ok(Inner::l_infinity()),
            "group_l21" => Inner::group_l21(&options.vector("groups")?),
            "l21" => Inner::l21(options.need("planes")?),
            "elastic_net" => Inner::elastic_net(number("l1")?, number("l2")?),
            "sorted_l1" => Inner::sorted_l1(&values()?),
            "nuclear" => Inner::nuclear(options.need("shape")?),
            "spectral" => Inner::spectral(options.need("shape")?),
            "total_variation_1d" => Inner::total_variation_1d(&values()?),
            "total_variation" => {
                let (shape, steps) =
                    (options.need::<Vec<_>>("shape")?, options.get("inner_steps")?);
                let norm = match options.choice("tv", &[("iso", true), ("aniso", false)])? {
                    Some(false) => Ok(Inner::l1()),
                    _ => Inner::l21(shape.len()),
                };
                resolvent::linear::Linear::gradient(&shape).and_then(|gradient| match steps {
                    Some(steps) => norm?.of_in_steps(&gradient, steps),
                    None => norm?.of(&gradient),
                })
            }
            "quadratic" => Inner::quadratic(matrix()?.as_array(), &values()?),
            "least_squares" => Inner::least_squares(&map()?, &values()?),
            "huber" => Inner::huber(number("width")?),
            "hinge" => Inner::hinge(&values()?),
            "squared_hinge" => Inner::squared_hinge(&values()?),
            "logistic" => Inner::logistic(&values()?),
            "quantile" => Inner::quantile(number("level")?),
            "kullback_leibler" => Inner::kullback_leibler(&values()?),
            "log_barrier" => Ok(Inner::log_barrier()),
            "box" => Inner::within(&options.vector("low")?, &options.vector("high")?),
            "half_space" => Inner::half_space(&values()?, number("offset")?),
            "affine_set" => Inner::affine_set(matrix()?.as_array(), &values()?),
            "simplex" => Inner::simplex(number("total")?),
            "l1_ball" => Inner::l1_ball(number("radius")?),
            "l2_ball" => Inner::l2_ball(number("radius")?),
            "nuclear_ball" => Inner::nuclear_ball(options.need("shape")?, number("radius")?),
            "second_order_cone" => Ok(Inner::second_order_cone()),
            "psd_cone" => Inner::psd_cone(options.need("side")?),
            "scale" => inner()?.scale(number("weight")?),
            "translate" => inner()?.translate(&values()?),
            "tilt" => inner()?.tilt(&values()?),
            "conjugate" => Ok(inner()?.conjugate()),
            "envelope" => inner()?.envelope(number("width")?),
            "distance" => inner()?.distance(),
            "precompose" => inner()?.precompose(&map()?),
            "separable_sum" => Inner::separable_sum(
                &options
                    .need::<Vec<(Self, usize)>>("parts")?
                    .into_iter()
                    .map(|(part, length)| (part.0, length))
                    .collect::<Vec<_>>(),
            ),
            "custom" => {
                let mut properties = Properties::named(options.need::<String>("name")?);
                (properties.smoothness, properties.is_indicator) =
                    (options.get("smoothness")?, options.need("is_indicator")?);
                Ok(Inner::new(Custom {
                    properties,
                    value: options.need("value")?,
                    prox: options.need("prox")?,
                    gradient: options.need("gradient")?,
                }))
            }
            _ => return Err(PyValueError::new_err(format!("there is no function {kind:?}"))),
        };
        function.map(Self).map_err(to_python)
    }

    #[getter]
    fn name(&self) -> &str {
        &self.0.properties().name
    }

    #[getter]
    fn size(&self) -> Option<usize> {
        self.0.properties().size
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
        options: Dict<'py>,
    ) -> PyResult<Bound<'py, PyArray1<f64>>> {
        let (options, py, point) = (Options(options), point.py(), point.as_slice()?);
        let (step, metric) = (
            options.need("step")?,
            options.get::<Py<PyAny>>("metric")?.map(|_| metric(&options, "metric")).transpose()?,
        );
        let result = py.detach(|| {
            metric.map_or_else(
                || self.0.prox(point, step),
                |metric| self.0.scale(step)?.prox_in(&metric, point),
            )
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
