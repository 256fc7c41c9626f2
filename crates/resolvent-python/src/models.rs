//! The low-rank models. Arrays are borrowed as they lie.

use crate::running::{Dict, Options, array, report};
use crate::steady::unchanged;
use numpy::{Element, IntoPyArray, PyReadonlyArray2};
use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use resolvent::Real;
use resolvent::models::lowrank::{Center, Complete, Completion, Separate, Separation};
use std::any::Any;

/// What a warm start needs of an earlier result.
#[pyclass(frozen, module = "resolvent._native")]
pub struct State(Box<dyn Any + Send + Sync>);

impl State {
    pub fn new(result: impl Any + Send + Sync) -> Self {
        Self(Box::new(result))
    }
}

pub fn earlier<'a, R: Any>(state: &'a Option<Bound<'_, State>>) -> PyResult<Option<&'a R>> {
    let downcast = |state: &'a Bound<'_, State>| {
        state.get().0.downcast_ref().ok_or_else(|| {
            PyTypeError::new_err("a warm start needs a result of the same function and dtype")
        })
    };
    state.as_ref().map(downcast).transpose()
}

#[pyfunction]
pub fn separate<'py>(data: &Bound<'py, PyAny>, options: Dict<'py>) -> PyResult<Dict<'py>> {
    match data.extract::<PyReadonlyArray2<'py, f32>>() {
        Ok(data) => separate_array(&data, &Options(options)),
        Err(_) => separate_array::<f64>(&data.extract()?, &Options(options)),
    }
}

fn separate_array<'py, T: Real + Element>(
    data: &PyReadonlyArray2<'py, T>,
    options: &Options<'py>,
) -> PyResult<Dict<'py>> {
    let py = data.py();
    let state = options.get("start")?;
    let mut request = resolvent::separate(data.as_array()).method(options.method()?);
    request = options.set(
        options.set(request, "sparse_weight", Separate::sparse_weight)?,
        "rank_weight",
        Separate::rank_weight,
    )?;
    request = options.flag(
        options.flag(request, "nonneg", Separate::non_negative)?,
        "exact",
        Separate::exact,
    )?;
    if let Some(precision) = options.precision()? {
        request = request.precision(precision);
    }
    if let Some(earlier) = earlier::<Separation<T>>(&state)? {
        request = request.start_from(earlier);
    }
    let mut result =
        unchanged(&data.as_array(), || options.run(|driver| request.solve_with(driver)))?;
    let fields = report(py, result.summary(), result.method())?;
    let (low_rank, sparse) = result.take_parts();
    fields.set_item("low_rank", low_rank.into_pyarray(py))?;
    fields.set_item("sparse", sparse.into_pyarray(py))?;
    fields.set_item("sparse_weight", result.sparse_weight())?;
    fields.set_item("rank_weight", result.rank_weight())?;
    fields.set_item("estimated_noise", result.estimated_noise())?;
    fields.set_item("precision", result.precision().to_string())?;
    add_factors(&fields, &result.singular_values(), result.singular_vectors())?;
    fields.set_item("_state", State::new(result))?;
    Ok(fields)
}

fn add_factors(
    fields: &Dict<'_>,
    values: &[f64],
    (left, right): (numpy::ndarray::Array2<f64>, numpy::ndarray::Array2<f64>),
) -> PyResult<()> {
    fields.set_item("rank", values.len())?;
    fields.set_item("singular_values", array(fields.py(), values))?;
    fields.set_item("left_vectors", left.into_pyarray(fields.py()))?;
    fields.set_item("right_vectors", right.into_pyarray(fields.py()))
}

/// `data` is a matrix, or `None` with the entries among the options.
#[pyfunction]
pub fn complete<'py>(data: &Bound<'py, PyAny>, options: Dict<'py>) -> PyResult<Dict<'py>> {
    let py = data.py();
    let options = Options(options);
    let state = options.get("start")?;
    let mut request = match data.extract::<PyReadonlyArray2<'py, f32>>() {
        Ok(data) => resolvent::complete(data.as_array()),
        Err(_) if data.is_none() => resolvent::complete_entries::<f64>(
            options.need("shape")?,
            &options.vector("rows")?,
            &options.vector("columns")?,
            &options.vector("values")?,
        ),
        Err(_) => resolvent::complete(data.extract::<PyReadonlyArray2<'py, f64>>()?.as_array()),
    };

    request = options.set(request.method(options.method()?), "weight", Complete::weight)?;
    request = options.flag(request, "nonneg", Complete::non_negative)?;
    request = options.flag(request, "clip", Complete::clip)?;
    request = options.set(request, "standardize", |request, scales| {
        if scales { request.standardize() } else { request.without_standardizing() }
    })?;
    request = options.set(request, "refit", |request, ridge: f64| {
        if ridge == 0.0 { request.without_choosing_refit() } else { request.refit(ridge) }
    })?;
    if let Some(center) = options.choice(
        "center",
        &[("none", Center::None), ("columns", Center::Columns), ("both", Center::Both)],
    )? {
        request = request.center(center);
    }
    if let Some(precision) = options.precision()? {
        request = request.precision(precision);
    }
    if let Some(earlier) = earlier::<Completion>(&state)? {
        request = request.start_from(earlier);
    }
    let result = options.run(|driver| request.solve_with(driver))?;

    let fields = report(py, result.summary(), result.method())?;
    fields.set_item("x", (!data.is_none()).then(|| result.to_dense().into_pyarray(py)))?;
    fields.set_item("weight", result.weight())?;
    fields.set_item("held_out_error", result.held_out_error())?;
    fields.set_item("error_of_means", result.error_of_means())?;
    fields.set_item("row_offsets", array(py, result.row_offsets()))?;
    let chosen = pyo3::types::PyDict::new(py);
    chosen.set_item("weight", result.weight())?;
    chosen.set_item("center", result.center().to_string())?;
    chosen.set_item("standardize", result.is_standardized())?;
    chosen.set_item("clip", result.range().is_some())?;
    chosen.set_item("refit", result.refit())?;
    fields.set_item("options", chosen)?;
    fields.set_item("range", result.range())?;
    let refitted = result.refit().map(|_| result.to_dense().into_pyarray(py));
    fields.set_item("_refitted", refitted)?;
    let baselines = |count: usize, cell: fn(usize) -> [Option<usize>; 2]| {
        let values: Option<Vec<_>> =
            (0..count).map(cell).map(|[row, column]| result.baseline(row, column)).collect();
        values.filter(|_| data.is_none()).map(|values| array(py, &values))
    };
    let of_rows = baselines(result.row_offsets().len(), |row| [Some(row), None]);
    fields.set_item(
        "_baselines",
        of_rows.zip(baselines(result.column_units().len(), |column| [None, Some(column)])),
    )?;
    fields.set_item("gap_risk", result.gap_risk())?;
    fields.set_item("empty_rows", result.empty_rows())?;
    fields.set_item("empty_columns", result.empty_columns())?;
    fields.set_item("column_units", result.column_units())?;
    fields.set_item("precision", result.precision().to_string())?;
    add_factors(&fields, &result.singular_values(), result.singular_vectors())?;
    fields.set_item("_state", State::new(result))?;
    Ok(fields)
}
