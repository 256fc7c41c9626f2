//! Linear maps.

use crate::running::{Dict, Options, call_into, to_python};
use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1, PyReadonlyArray2, PyReadonlyArrayDyn};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use resolvent::linear::{LinearMap, Padding, Wavelet};

type Inner = resolvent::linear::Linear<f64>;

#[pyclass(frozen, from_py_object, module = "resolvent._native")]
#[derive(Clone)]
pub struct Linear(pub Inner);

#[pymethods]
impl Linear {
    #[new]
    fn new(kind: &str, options: Dict<'_>) -> PyResult<Self> {
        let options = Options(options);
        let (shape, parts) = (
            || options.need::<Vec<usize>>("shape"),
            options.get::<Vec<Self>>("parts")?.unwrap_or_default(),
        );
        let parts: Vec<_> = parts.into_iter().map(|part| part.0).collect();
        let map = match (kind, &parts[..]) {
            ("dense", _) => {
                Inner::dense(options.need::<PyReadonlyArray2<'_, f64>>("matrix")?.as_array())
            }
            ("csr", _) => Inner::csr(
                options.need("shape")?,
                &options.vector("starts")?,
                &options.vector("indices")?,
                &options.vector("values")?,
            ),
            ("diagonal", _) => Inner::diagonal(&options.vector("values")?),
            ("identity", _) => Ok(Inner::identity(options.need("size")?)),
            ("gradient", _) if options.need("periodic")? => Inner::periodic_gradient(&shape()?),
            ("gradient", _) => Inner::gradient(&shape()?),
            ("convolution", _) => {
                let padding = options.choice(
                    "boundary",
                    &[
                        ("zero", Padding::Zero),
                        ("reflect", Padding::Reflect),
                        ("periodic", Padding::Periodic),
                    ],
                )?;
                Inner::convolution(
                    &shape()?,
                    options.need::<PyReadonlyArrayDyn<'_, f64>>("kernel")?.as_array(),
                    padding.unwrap_or(Padding::Zero),
                )
            }
            ("dct", _) => Inner::dct(&shape()?),
            ("wavelet", _) => {
                let wavelet = options
                    .choice("wavelet", &[("haar", Wavelet::Haar), ("db2", Wavelet::Daubechies2)])?;
                Inner::wavelet(&shape()?, wavelet.unwrap_or(Wavelet::Haar), options.need("levels")?)
            }
            ("callables", _) => Ok(Inner::new(Callables(
                options.need("shape")?,
                options.need("apply")?,
                options.need("adjoint")?,
            ))),
            ("transpose", [map]) => Ok(map.transpose()),
            ("scale", [map]) => map.scale(options.need("factor")?),
            ("compose", [outer, inner]) => outer.compose(inner),
            ("sum", [first, second]) => first.plus(second),
            ("stack", maps) => Inner::stack(maps),
            _ => return Err(PyValueError::new_err(format!("there is no linear map {kind:?}"))),
        };
        map.map(Self).map_err(to_python)
    }

    #[getter]
    fn shape(&self) -> (usize, usize) {
        (self.0.rows(), self.0.columns())
    }

    fn apply<'py>(
        &self,
        py: Python<'py>,
        x: PyReadonlyArray1<'py, f64>,
    ) -> PyResult<Bound<'py, PyArray1<f64>>> {
        let x = x.as_array().to_vec();
        Ok(py.detach(|| self.0.times(&x)).map_err(to_python)?.into_pyarray(py))
    }

    fn safe_norm(&self, py: Python<'_>) -> PyResult<f64> {
        py.detach(|| self.0.safe_norm()).map_err(to_python)
    }

    fn check_adjoint(&self, py: Python<'_>) -> PyResult<()> {
        py.detach(|| self.0.check_adjoint()).map_err(to_python)
    }
}

struct Callables((usize, usize), Py<PyAny>, Py<PyAny>);

impl LinearMap<f64> for Callables {
    fn shape(&self) -> (usize, usize) {
        self.0
    }

    fn apply(&self, x: &[f64], image: &mut [f64]) -> resolvent::Result<()> {
        call_into(&self.1, x, None, image)
    }

    fn adjoint(&self, y: &[f64], image: &mut [f64]) -> resolvent::Result<()> {
        call_into(&self.2, y, None, image)
    }
}
