//! The low-rank and the regression models. Arrays are borrowed as they lie.

use crate::running::{Dict, Options, array, report, to_python};
use numpy::{Element, IntoPyArray, PyReadonlyArray2};
use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use resolvent::Real;
use resolvent::models::lowrank::{Complete, Completion, Separate, Separation};
use resolvent::models::regression::{self, Design, Fit};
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
    let mut result = options.run(|driver| request.solve_with(driver))?;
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
    request = options.flag(
        options.flag(request, "nonneg", Complete::non_negative)?,
        "standardize",
        Complete::standardize,
    )?;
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
    fields.set_item("gap_risk", result.gap_risk())?;
    fields.set_item("empty_rows", result.empty_rows())?;
    fields.set_item("empty_columns", result.empty_columns())?;
    fields.set_item("column_units", result.column_units())?;
    fields.set_item("precision", result.precision().to_string())?;
    add_factors(&fields, &result.singular_values(), result.singular_vectors())?;
    fields.set_item("_state", State::new(result))?;
    Ok(fields)
}

/// `data` is a matrix, or `None` with compressed rows or columns among the options.
#[pyfunction]
pub fn fit<'py>(data: &Bound<'py, PyAny>, options: Dict<'py>) -> PyResult<Dict<'py>> {
    let py = data.py();
    let options = Options(options);
    let single = data.extract::<PyReadonlyArray2<'py, f32>>();
    let double = data.extract::<PyReadonlyArray2<'py, f64>>();
    let design = match (&single, &double) {
        (Ok(data), _) => data.as_array().into(),
        (_, Ok(data)) => data.as_array().into(),
        _ => {
            let build = if options.need("by_rows")? { Design::csr } else { Design::csc };
            build(
                options.need("shape")?,
                &options.vector("starts")?,
                &options.vector("indices")?,
                &options.vector("values")?,
            )
            .map_err(to_python)?
        }
    };

    let optional =
        |name| options.get::<Py<PyAny>>(name)?.map(|_| options.vector::<f64>(name)).transpose();
    let targets = options.vector("targets")?;
    let shares = optional("sample_weight")?;
    let start = optional("start")?;
    let intercept = options.get("start_intercept")?.unwrap_or(0.0);

    let losses = [
        ("squared", regression::Loss::Squared),
        ("logistic", regression::Loss::Logistic),
        ("hinge", regression::Loss::Hinge),
    ];
    let mut request =
        resolvent::fit(design, &targets).loss(options.choice("loss", &losses)?.unwrap_or_default());
    request = options.set(
        options.set(options.set(request, "weight", Fit::weight)?, "l1_ratio", Fit::l1_ratio)?,
        "seed",
        Fit::seed,
    )?;
    request = options.flag(
        options.flag(request, "nonneg", Fit::non_negative)?,
        "standardize",
        Fit::standardize,
    )?;
    request = options.flag(request, "without_intercept", Fit::without_intercept)?;
    if let Some(shares) = &shares {
        request = request.sample_weights(shares);
    }
    if let Some(start) = &start {
        request = request.start_from(start, intercept);
    }
    let result = options.run(|driver| request.solve_with(driver))?;

    let fields = report(py, result.summary(), "coordinate-descent")?;
    fields.set_item("coefficients", array(py, result.coefficients()))?;
    fields.set_item("intercept", result.intercept())?;
    fields.set_item("weight", result.weight())?;
    fields.set_item("cross_validation", result.cross_validation())?;
    Ok(fields)
}
