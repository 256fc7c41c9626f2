//! Sparse regression. The design is borrowed as it lies.

use crate::arguments::owned;
use crate::running::{Dict, Options, array, report, to_python};
use crate::steady::{thinned, unchanged};
use numpy::{PyReadonlyArray1, PyReadonlyArray2};
use pyo3::prelude::*;
use resolvent::models::regression::{Design, Fit, Fitted, Fold, Loss};

const LOSSES: [(&str, Loss); 4] = [
    ("squared", Loss::Squared),
    ("logistic", Loss::Logistic),
    ("multinomial", Loss::Logistic),
    ("hinge", Loss::Hinge),
];

/// `data` is a matrix, or `None` with compressed rows or columns among the options.
fn with_request<R>(
    data: &Bound<'_, PyAny>,
    options: &Options<'_>,
    work: impl FnOnce(Fit<'_>) -> PyResult<R>,
) -> PyResult<R> {
    let single = data.extract::<PyReadonlyArray2<'_, f32>>();
    let double = data.extract::<PyReadonlyArray2<'_, f64>>();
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
    let sample_weights = optional("sample_weight")?;
    let start = optional("start")?;

    let mut request =
        resolvent::fit(design, &targets).loss(options.choice("loss", &LOSSES)?.unwrap_or_default());
    request = options.set(request, "weight", Fit::weight)?;
    request = options.set(request, "l1_ratio", Fit::l1_ratio)?;
    request = options.set(request, "seed", Fit::seed)?;
    request = options.flag(request, "nonneg", Fit::non_negative)?;
    request = options.flag(request.without_standardizing(), "standardize", Fit::standardize)?;
    request = options.flag(request, "without_intercept", Fit::without_intercept)?;
    if let Some(weights) = &sample_weights {
        request = request.sample_weights(weights);
    }
    if let Some(start) = &start {
        request = request.start_from(start, options.get("start_intercept")?.unwrap_or(0.0));
    }
    match (&single, &double) {
        (Ok(data), _) => unchanged(&thinned(data.as_array()), || work(request)),
        (_, Ok(data)) => unchanged(&thinned(data.as_array()), || work(request)),
        _ => work(request),
    }
}

fn fields_of<'py>(py: Python<'py>, result: &Fitted) -> PyResult<Dict<'py>> {
    let fields = report(py, result.summary(), "coordinate-descent")?;
    fields.set_item("coefficients", array(py, result.coefficients()))?;
    fields.set_item("intercept", array(py, result.intercepts()))?;
    fields.set_item("weight", result.weight())?;
    fields.set_item("is_standardized", result.is_standardized())?;
    fields.set_item("cross_validation", result.cross_validation())?;
    fields.set_item("held_out_score", result.held_out().map(|own| own.score))?;
    fields.set_item("trivial_score", result.held_out().map(|own| own.trivial_score))?;
    fields.set_item("is_useful", result.held_out().is_none_or(|own| own.is_useful))?;
    Ok(fields)
}

#[pyfunction]
pub fn fit<'py>(data: &Bound<'py, PyAny>, options: Dict<'py>) -> PyResult<Dict<'py>> {
    let options = Options(options);
    fields_of(
        data.py(),
        &with_request(data, &options, |request| options.run(|driver| request.solve_with(driver)))?,
    )
}

#[pyfunction]
pub fn fit_path<'py>(data: &Bound<'py, PyAny>, options: Dict<'py>) -> PyResult<Vec<Dict<'py>>> {
    let options = Options(options);
    let weights = options.vector("weights")?;
    let results = with_request(data, &options, |request| {
        options.run(|driver| {
            let driver = std::sync::Mutex::new(driver);
            request.path(&weights, || {
                driver.lock().unwrap_or_else(std::sync::PoisonError::into_inner).without_observers()
            })
        })
    })?;
    results.iter().map(|result| fields_of(data.py(), result)).collect()
}

#[pyfunction]
pub fn cross_validate<'py>(
    data: &Bound<'py, PyAny>,
    options: Dict<'py>,
) -> PyResult<Vec<Vec<f64>>> {
    let options = Options(options);
    let weights = options.vector("weights")?;
    let folds: Vec<(PyReadonlyArray1<'py, usize>, PyReadonlyArray1<'py, usize>)> =
        options.need("folds")?;
    let folds = folds
        .iter()
        .map(|(training, held_out)| Ok(Fold::new(owned(training)?, owned(held_out)?)))
        .collect::<PyResult<Vec<_>>>()?;
    with_request(data, &options, |request| {
        options.run(|driver| request.cross_validate(&weights, &folds, driver))
    })
}
