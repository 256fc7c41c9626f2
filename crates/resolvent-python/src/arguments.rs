//! Checked conversions of the arguments of constructors.

use numpy::{Element, PyReadonlyArray1};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

pub type Vector<'py> = PyReadonlyArray1<'py, f64>;

pub fn owned<V: Element + Copy>(array: &PyReadonlyArray1<'_, V>) -> PyResult<Vec<V>> {
    // This copy, and the one that the library keeps.
    let bytes = 2.0 * size_of::<V>() as f64 * array.as_array().len() as f64;
    resolvent::memory::require(bytes, "make the problem smaller")
        .map_err(crate::running::to_python)?;
    Ok(array.as_array().to_vec())
}

pub fn count(name: &str, value: i64) -> PyResult<usize> {
    usize::try_from(value).map_err(|_| {
        PyValueError::new_err(format!("invalid {name}: it must not be negative, but is {value}"))
    })
}

pub fn lengths(shape: &[i64]) -> PyResult<Vec<usize>> {
    shape.iter().map(|&length| count("shape", length)).collect()
}

pub fn matrix_shape(shape: &[i64]) -> PyResult<(usize, usize)> {
    let [rows, columns] = lengths(shape)?[..] else {
        let message = format!("invalid shape: a matrix has two lengths, but this is {shape:?}");
        return Err(PyValueError::new_err(message));
    };
    Ok((rows, columns))
}

/// The value that `text` names.
pub fn choice<V: Copy>(name: &str, text: &str, choices: &[(&str, V)]) -> PyResult<V> {
    if let Some(&(_, value)) = choices.iter().find(|(own, _)| *own == text) {
        return Ok(value);
    }
    let names: Vec<_> = choices.iter().map(|(own, _)| *own).collect();
    Err(PyValueError::new_err(format!("invalid {name}: {text:?} is none of {}", names.join(", "))))
}
