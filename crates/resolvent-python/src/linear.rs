//! Linear maps.

use crate::arguments::{Vector, choice, count, lengths, matrix_shape, owned};
use crate::running::{call_into, to_python};
use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1, PyReadonlyArray2, PyReadonlyArrayDyn};
use pyo3::prelude::*;
use resolvent::linear::{LinearMap, Padding, Wavelet};

type Inner = resolvent::linear::Linear<f64>;

#[pyclass(frozen, from_py_object, module = "resolvent._native")]
#[derive(Clone)]
pub struct Linear(pub Inner);

fn wrap(map: resolvent::Result<Inner>) -> PyResult<Linear> {
    map.map(Linear).map_err(to_python)
}

#[pymethods]
impl Linear {
    #[staticmethod]
    fn dense(matrix: PyReadonlyArray2<'_, f64>) -> PyResult<Self> {
        wrap(Inner::dense(matrix.as_array()))
    }

    #[staticmethod]
    fn csr(
        shape: Vec<i64>,
        starts: PyReadonlyArray1<'_, usize>,
        indices: PyReadonlyArray1<'_, usize>,
        values: Vector<'_>,
    ) -> PyResult<Self> {
        // A constraint matrix may have no rows.
        let shape = if let [0, columns] = shape[..] {
            (0, count("columns", columns)?)
        } else {
            matrix_shape(&shape)?
        };
        wrap(Inner::csr(shape, &owned(&starts), &owned(&indices), &owned(&values)))
    }

    #[staticmethod]
    fn diagonal(values: Vector<'_>) -> PyResult<Self> {
        wrap(Inner::diagonal(&owned(&values)))
    }

    #[staticmethod]
    fn identity(size: i64) -> PyResult<Self> {
        Ok(Self(Inner::identity(count("size", size)?)))
    }

    #[staticmethod]
    fn gradient(shape: Vec<i64>, periodic: bool) -> PyResult<Self> {
        let shape = lengths(&shape)?;
        wrap(if periodic { Inner::periodic_gradient(&shape) } else { Inner::gradient(&shape) })
    }

    #[staticmethod]
    #[pyo3(signature = (shape, kernel, boundary=None))]
    fn convolution(
        shape: Vec<i64>,
        kernel: PyReadonlyArrayDyn<'_, f64>,
        boundary: Option<&str>,
    ) -> PyResult<Self> {
        let paddings = [
            ("zero", Padding::Zero),
            ("reflect", Padding::Reflect),
            ("periodic", Padding::Periodic),
        ];
        let padding = choice("boundary", boundary.unwrap_or("zero"), &paddings)?;
        wrap(Inner::convolution(&lengths(&shape)?, kernel.as_array(), padding))
    }

    #[staticmethod]
    fn dct(shape: Vec<i64>) -> PyResult<Self> {
        wrap(Inner::dct(&lengths(&shape)?))
    }

    #[staticmethod]
    #[pyo3(signature = (shape, levels, wavelet=None))]
    fn wavelet(shape: Vec<i64>, levels: i64, wavelet: Option<&str>) -> PyResult<Self> {
        let wavelets = [("haar", Wavelet::Haar), ("db2", Wavelet::Daubechies2)];
        let wavelet = choice("wavelet", wavelet.unwrap_or("haar"), &wavelets)?;
        wrap(Inner::wavelet(&lengths(&shape)?, wavelet, count("levels", levels)?))
    }

    #[staticmethod]
    fn callables(shape: Vec<i64>, apply: Py<PyAny>, adjoint: Py<PyAny>) -> PyResult<Self> {
        Ok(Self(Inner::new(Callables { shape: matrix_shape(&shape)?, apply, adjoint })))
    }

    #[staticmethod]
    fn stack(parts: Vec<Self>) -> PyResult<Self> {
        wrap(Inner::stack(&parts.into_iter().map(|part| part.0).collect::<Vec<_>>()))
    }

    fn transpose(&self) -> Self {
        Self(self.0.transpose())
    }

    fn scale(&self, factor: f64) -> PyResult<Self> {
        wrap(self.0.scale(factor))
    }

    fn compose(&self, inner: &Self) -> PyResult<Self> {
        wrap(self.0.compose(&inner.0))
    }

    fn sum(&self, other: &Self) -> PyResult<Self> {
        wrap(self.0.plus(&other.0))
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

struct Callables {
    shape: (usize, usize),
    apply: Py<PyAny>,
    adjoint: Py<PyAny>,
}

impl LinearMap<f64> for Callables {
    fn shape(&self) -> (usize, usize) {
        self.shape
    }

    fn apply(&self, x: &[f64], image: &mut [f64]) -> resolvent::Result<()> {
        call_into(&self.apply, x, None, image)
    }

    fn adjoint(&self, y: &[f64], image: &mut [f64]) -> resolvent::Result<()> {
        call_into(&self.adjoint, y, None, image)
    }
}
