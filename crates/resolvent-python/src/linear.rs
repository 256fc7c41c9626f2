//! Linear maps.

use crate::arguments::{Vector, choice, count, lengths, matrix_shape, owned};
use crate::running::{call_into, to_python};
use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1, PyReadonlyArray2, PyReadonlyArrayDyn};
use pyo3::prelude::*;
use resolvent::linear::{Complex, LinearMap, Padding, Wavelet};

type Inner = resolvent::linear::Linear<f64>;

#[pyclass(frozen, dict, from_py_object, module = "resolvent._native")]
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
        wrap(Inner::csr(shape, &owned(&starts)?, &owned(&indices)?, &owned(&values)?))
    }

    #[staticmethod]
    fn diagonal(values: Vector<'_>) -> PyResult<Self> {
        wrap(Inner::diagonal(&owned(&values)?))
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
    fn sliding_dct(shape: Vec<i64>, side: i64, periodic: bool) -> PyResult<Self> {
        wrap(Inner::sliding_dct(&lengths(&shape)?, count("side", side)?, periodic))
    }

    #[staticmethod]
    #[pyo3(signature = (shape, levels, wavelet=None))]
    fn wavelet(shape: Vec<i64>, levels: i64, wavelet: Option<&str>) -> PyResult<Self> {
        let wavelets = [
            ("haar", Wavelet::Haar),
            ("db1", Wavelet::Haar),
            ("db2", Wavelet::Daubechies2),
            ("db3", Wavelet::Daubechies3),
            ("db4", Wavelet::Daubechies4),
            ("db5", Wavelet::Daubechies5),
            ("db6", Wavelet::Daubechies6),
            ("db7", Wavelet::Daubechies7),
            ("db8", Wavelet::Daubechies8),
            ("sym2", Wavelet::Symlet2),
            ("sym3", Wavelet::Symlet3),
            ("sym4", Wavelet::Symlet4),
            ("sym5", Wavelet::Symlet5),
            ("sym6", Wavelet::Symlet6),
            ("sym7", Wavelet::Symlet7),
            ("sym8", Wavelet::Symlet8),
        ];
        let wavelet = choice("wavelet", wavelet.unwrap_or("haar"), &wavelets)?;
        wrap(Inner::wavelet_of_any_size(&lengths(&shape)?, wavelet, count("levels", levels)?))
    }

    #[staticmethod]
    fn callables(shape: Vec<i64>, apply: Py<PyAny>, adjoint: Py<PyAny>) -> PyResult<Self> {
        Ok(Self(Inner::new(Callables { shape: matrix_shape(&shape)?, apply, adjoint })))
    }

    #[staticmethod]
    fn stack(parts: Vec<Self>) -> PyResult<Self> {
        wrap(Inner::stack(&parts.into_iter().map(|part| part.0).collect::<Vec<_>>()))
    }

    #[staticmethod]
    fn fft(shape: Vec<i64>, axes: Vec<i64>) -> PyResult<Self> {
        wrap(Inner::fft(&lengths(&shape)?, &lengths(&axes)?))
    }

    #[staticmethod]
    fn complex_diagonal(values: PyReadonlyArray1<'_, Complex<f64>>, length: i64) -> PyResult<Self> {
        wrap(Inner::complex_diagonal(&owned(&values)?, count("length", length)?))
    }

    #[staticmethod]
    fn select(length: i64, indices: PyReadonlyArray1<'_, usize>) -> PyResult<Self> {
        wrap(Inner::select(count("length", length)?, &owned(&indices)?))
    }

    #[staticmethod]
    fn sum_along(shape: Vec<i64>, axis: i64) -> PyResult<Self> {
        wrap(Inner::sum_along(&lengths(&shape)?, count("axis", axis)?))
    }

    #[staticmethod]
    fn graph_differences(nodes: i64, ends: PyReadonlyArray1<'_, usize>) -> PyResult<Self> {
        let edges: Vec<_> =
            owned(&ends)?.as_chunks().0.iter().map(|&[from, to]| (from, to)).collect();
        wrap(Inner::graph_differences(count("nodes", nodes)?, &edges))
    }

    #[staticmethod]
    fn second_differences(shape: Vec<i64>, periodic: bool) -> PyResult<Self> {
        wrap(Inner::second_differences(&lengths(&shape)?, periodic))
    }

    #[staticmethod]
    fn symmetrized_gradient(shape: Vec<i64>, periodic: bool) -> PyResult<Self> {
        wrap(Inner::symmetrized_gradient(&lengths(&shape)?, periodic))
    }

    #[staticmethod]
    fn radon(shape: Vec<i64>, degrees: Vector<'_>) -> PyResult<Self> {
        wrap(Inner::radon(matrix_shape(&shape)?, &owned(&degrees)?))
    }

    fn repeated(&self, copies: i64) -> PyResult<Self> {
        wrap(self.0.repeated(count("count", copies)?))
    }

    fn repeated_complex(&self, copies: i64) -> PyResult<Self> {
        wrap(self.0.repeated_complex(count("count", copies)?))
    }

    fn entries<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, numpy::PyArray2<f64>>> {
        Ok(self.0.to_dense().map_err(to_python)?.into_pyarray(py))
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
        let x = x.as_slice()?;
        Ok(py.detach(|| self.0.times(x)).map_err(to_python)?.into_pyarray(py))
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
