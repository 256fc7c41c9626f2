//! Expressions, and the unknowns of a problem.

use crate::arguments::{Vector, lengths, owned};
use crate::functions::Function;
use crate::linear::Linear;
use crate::running::to_python;
use numpy::{IntoPyArray, PyArray1, PyReadonlyArrayDyn};
use pyo3::exceptions::{PyIndexError, PyKeyError};
use pyo3::prelude::*;
use resolvent::Error;
use resolvent::problem::{self, ArrayMap, Index, Side, Unknown};

type Inner = problem::Expression<f64>;

#[pyclass(frozen, dict, from_py_object, module = "resolvent._native")]
#[derive(Clone)]
pub struct Expression(Inner);

fn wrap(expression: resolvent::Result<Inner>) -> PyResult<Expression> {
    expression.map(Expression).map_err(|error| match error {
        Error::InvalidParameter { name: "index", reason, .. } => PyIndexError::new_err(reason),
        error => to_python(error),
    })
}

/// A map with its input shape, its output shape, whether it is complex, and its symbol.
#[derive(FromPyObject)]
struct GivenMap(Linear, Vec<usize>, Vec<usize>, bool, String);

impl From<GivenMap> for ArrayMap<f64> {
    fn from(GivenMap(linear, input_shape, output_shape, is_complex, symbol): GivenMap) -> Self {
        Self { linear: linear.0, input_shape, output_shape, is_complex, symbol }
    }
}

#[derive(FromPyObject)]
enum GivenIndex<'py> {
    Places(PyReadonlyArrayDyn<'py, isize>),
    Mask(PyReadonlyArrayDyn<'py, bool>),
    Slice([Option<isize>; 3]),
    Ellipsis(#[allow(dead_code)] Bound<'py, pyo3::types::PyEllipsis>),
}

/// `None` is a new axis.
fn index_of(given: Option<GivenIndex<'_>>) -> Index {
    match given {
        Some(GivenIndex::Places(places)) => Index::Places(places.as_array().to_owned()),
        Some(GivenIndex::Mask(mask)) => Index::Mask(mask.as_array().to_owned()),
        Some(GivenIndex::Slice(slice)) => Index::Slice(slice),
        Some(GivenIndex::Ellipsis(_)) => Index::Ellipsis,
        None => Index::NewAxis,
    }
}

fn side(is_left: bool) -> Side {
    if is_left { Side::Left } else { Side::Right }
}

#[pymethods]
impl Expression {
    #[staticmethod]
    fn variable(name: String, shape: Vec<i64>, is_complex: bool, key: u128) -> PyResult<Self> {
        wrap(Inner::unknown(Unknown { key, name, shape: lengths(&shape)?, is_complex }))
    }

    #[staticmethod]
    fn array(
        values: Vector<'_>,
        shape: Vec<usize>,
        is_complex: bool,
        text: &str,
    ) -> PyResult<Self> {
        wrap(Inner::array(owned(&values)?, &shape, is_complex, text))
    }

    #[staticmethod]
    fn concatenate(parts: Vec<Self>, axis: isize) -> PyResult<Self> {
        wrap(Inner::concatenate(&parts.into_iter().map(|part| part.0).collect::<Vec<_>>(), axis))
    }

    #[getter]
    fn shape(&self) -> Vec<usize> {
        self.0.shape().to_vec()
    }

    #[getter]
    fn is_complex(&self) -> bool {
        self.0.is_complex()
    }

    #[getter]
    fn text(&self) -> String {
        format!("{:?}", self.0)
    }

    fn constant<'py>(&self, py: Python<'py>) -> Option<Bound<'py, PyArray1<f64>>> {
        self.0.constant().map(|values| crate::running::array(py, values))
    }

    fn with_text(&self, text: &str) -> Self {
        Self(self.0.clone().with_text(text))
    }

    fn plus(&self, other: &Self) -> PyResult<Self> {
        wrap(self.0.plus(&other.0))
    }

    fn minus(&self, other: &Self) -> PyResult<Self> {
        wrap(self.0.minus(&other.0))
    }

    fn negated(&self) -> PyResult<Self> {
        wrap(self.0.negated())
    }

    fn times(&self, factors: &Self) -> PyResult<Self> {
        wrap(self.0.times(&factors.0))
    }

    fn beside(&self, shape: Vec<usize>) -> PyResult<Self> {
        wrap(self.0.beside(&shape))
    }

    fn through(&self, map: &Linear, shape: Vec<usize>, is_complex: bool) -> PyResult<Self> {
        wrap(self.0.through(&map.0, &shape, is_complex))
    }

    fn mapped(&self, map: GivenMap) -> PyResult<Self> {
        wrap(self.0.mapped(&map.into()))
    }

    fn times_matrix(&self, matrix: GivenMap, is_left: bool) -> PyResult<Self> {
        wrap(self.0.times_matrix(&matrix.into(), side(is_left)))
    }

    fn times_matrices(&self, matrices: &Self, is_left: bool) -> PyResult<Self> {
        wrap(self.0.times_matrices(&matrices.0, side(is_left)))
    }

    fn index(&self, key: Vec<Option<GivenIndex<'_>>>) -> PyResult<Self> {
        wrap(self.0.index(&key.into_iter().map(index_of).collect::<Vec<_>>()))
    }

    fn reshape(&self, shape: Vec<usize>) -> PyResult<Self> {
        wrap(self.0.reshaped(&shape))
    }

    fn transpose(&self, axes: Vec<isize>) -> PyResult<Self> {
        wrap(self.0.transpose(&axes))
    }

    fn sum(&self, axes: Vec<isize>, keeps_axes: bool) -> PyResult<Self> {
        wrap(self.0.reduced(&axes, keeps_axes))
    }

    fn diag(&self, offset: isize) -> PyResult<Self> {
        wrap(self.0.diag(offset))
    }

    fn trace(&self, offset: isize, axes: [isize; 2]) -> PyResult<Self> {
        wrap(self.0.trace_along(offset, axes))
    }

    fn to_complex(&self) -> PyResult<Self> {
        wrap(self.0.to_complex())
    }

    fn real(&self) -> PyResult<Self> {
        wrap(self.0.real())
    }

    fn imaginary(&self) -> PyResult<Self> {
        wrap(self.0.imaginary())
    }

    fn conjugate(&self) -> PyResult<Self> {
        wrap(self.0.conjugate())
    }

    fn require_scalar(&self) -> PyResult<()> {
        self.0.require_scalar().map_err(to_python)
    }

    /// The function of its linear part that gives the term `function(self)`.
    fn taken_up_by(&self, function: &Function, takes_moduli: bool) -> PyResult<Function> {
        function.0.of_linear_part(&self.0, takes_moduli).map(Function).map_err(to_python)
    }
}

#[pyclass(frozen, module = "resolvent._native")]
pub struct Unknowns(problem::Unknowns);

fn inner(expressions: &[Expression]) -> Vec<&Inner> {
    expressions.iter().map(|expression| &expression.0).collect()
}

#[pymethods]
impl Unknowns {
    #[new]
    fn new(expressions: Vec<Expression>) -> Self {
        Self(problem::Unknowns::of(&inner(&expressions)))
    }

    #[getter]
    fn length(&self) -> usize {
        self.0.length()
    }

    #[getter]
    fn count(&self) -> usize {
        self.0.list().len()
    }

    /// The arguments of `Expression.variable` for each.
    fn variables(&self) -> Vec<(&str, &[usize], bool, u128)> {
        let list = self.0.list().iter();
        list.map(|own| (&own.name[..], &own.shape[..], own.is_complex, own.key)).collect()
    }

    fn start(&self, key: u128) -> Option<usize> {
        self.0.span(key).map(|span| span.start)
    }

    fn maps(&self, py: Python<'_>, expressions: Vec<Expression>) -> PyResult<Vec<Option<Linear>>> {
        let maps = py.detach(|| self.0.maps(&inner(&expressions))).map_err(to_python)?;
        Ok(maps.into_iter().map(|map| map.map(Linear)).collect())
    }

    fn value<'py>(
        &self,
        expression: &Expression,
        x: Vector<'py>,
    ) -> PyResult<Bound<'py, PyArray1<f64>>> {
        let used = problem::Unknowns::of(&[&expression.0]);
        if let Some(stranger) = used.list().iter().find(|own| self.0.span(own.key).is_none()) {
            let message = format!("the unknown {} is in no term of this problem", stranger.name);
            return Err(PyKeyError::new_err(message));
        }
        let (py, x) = (x.py(), x.as_slice()?);
        Ok(py.detach(|| self.0.value(&expression.0, x)).map_err(to_python)?.into_pyarray(py))
    }
}

/// Whether one shape can stand for the other.
#[pyfunction]
pub fn fits(shape: Vec<usize>, other: Vec<usize>) -> bool {
    problem::fits(&shape, &other)
}

/// The text, or the two ends of a long one.
#[pyfunction]
pub fn shortened(text: &str) -> String {
    problem::shortened(text)
}
