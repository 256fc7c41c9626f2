//! Options, errors and results across the border, and solving without the GIL.

use crate::arguments::owned;
use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1};
use pyo3::exceptions::{PyRuntimeError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::PyDict;
use resolvent::engine::rates::{EstimatedBounds, LinearRegime};
use resolvent::engine::{
    Acceleration, CancelToken, Driver, ErrorBudget, Progress, Relaxation, Summary,
};
use resolvent::{Error, Precision};
use std::ops::ControlFlow;
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

pub type Dict<'py> = Bound<'py, PyDict>;

pub fn to_python(error: Error) -> PyErr {
    match error {
        Error::Callback(inner) => inner
            .downcast::<PyErr>()
            .map_or_else(|other| PyRuntimeError::new_err(other.to_string()), |own| *own),
        Error::Threads(_) | Error::Factorization(_) | Error::Contradiction { .. } => {
            PyRuntimeError::new_err(error.to_string())
        }
        Error::Memory { .. } => pyo3::exceptions::PyMemoryError::new_err(error.to_string()),
        _ => PyValueError::new_err(error.to_string()),
    }
}

/// Keyword arguments, of which `None` stands for the default.
pub struct Options<'py>(pub Dict<'py>);

impl<'py> Options<'py> {
    pub fn get<V: FromPyObjectOwned<'py>>(&self, name: &str) -> PyResult<Option<V>> {
        let named = |error: PyErr| {
            let py = self.0.py();
            let message = format!("invalid {name}: {}", error.value(py));
            if error.is_instance_of::<pyo3::exceptions::PyTypeError>(py) {
                pyo3::exceptions::PyTypeError::new_err(message)
            } else {
                PyValueError::new_err(message)
            }
        };
        self.0
            .get_item(name)?
            .filter(|value| !value.is_none())
            .map(|value| value.extract().map_err(|error: V::Error| named(error.into())))
            .transpose()
    }

    pub fn need<V: FromPyObjectOwned<'py>>(&self, name: &str) -> PyResult<V> {
        self.get(name)?
            .ok_or_else(|| pyo3::exceptions::PyTypeError::new_err(format!("{name} must be given")))
    }

    /// Empty if the option is not there.
    pub fn list<V: FromPyObjectOwned<'py>>(&self, name: &str) -> PyResult<Vec<V>> {
        Ok(self.get(name)?.unwrap_or_default())
    }

    pub fn vector<V: numpy::Element + Copy + 'static>(&self, name: &str) -> PyResult<Vec<V>> {
        owned(&self.need::<PyReadonlyArray1<'py, V>>(name)?)
    }

    /// Applies a builder's setter, if the option is there.
    pub fn set<B, V: FromPyObjectOwned<'py>>(
        &self,
        builder: B,
        name: &str,
        set: impl FnOnce(B, V) -> B,
    ) -> PyResult<B> {
        Ok(match self.get(name)? {
            Some(value) => set(builder, value),
            None => builder,
        })
    }

    pub fn flag<B>(&self, builder: B, name: &str, set: impl FnOnce(B) -> B) -> PyResult<B> {
        self.set(builder, name, |builder, is_on: bool| if is_on { set(builder) } else { builder })
    }

    pub fn choice<V: Copy>(&self, name: &str, choices: &[(&str, V)]) -> PyResult<Option<V>> {
        let text = self.get::<String>(name)?;
        text.map(|text| crate::arguments::choice(name, &text, choices)).transpose()
    }

    /// A number, or one for each step, of which the last stays.
    pub fn schedule(&self, name: &str) -> PyResult<Option<impl Fn(usize) -> f64 + use<>>> {
        let values = match self.get::<Vec<f64>>(name) {
            Ok(values) => values,
            Err(_) => self.get(name)?.map(|value| vec![value]),
        };
        Ok(values.map(|values| {
            move |index: usize| values.get(index).or(values.last()).copied().unwrap_or(f64::NAN)
        }))
    }

    pub fn method(&self) -> PyResult<resolvent::problem::Algorithm> {
        self.get::<String>("method")?
            .map_or(Ok(Default::default()), |name| name.parse().map_err(to_python))
    }

    pub fn precision(&self) -> PyResult<Option<Precision>> {
        self.choice("precision", &[("f32", Precision::F32), ("f64", Precision::F64)])
    }

    pub fn acceleration(&self) -> PyResult<Option<Acceleration>> {
        self.choice(
            "acceleration",
            &[
                ("none", Acceleration::None),
                ("anderson", Acceleration::Anderson(10)),
                ("halpern", Acceleration::Halpern),
            ],
        )
    }

    /// Runs `solve` on another thread, while this one lets Python handle signals.
    pub fn run<R: Send>(
        &self,
        solve: impl FnOnce(Driver<'static>) -> resolvent::Result<R> + Send,
    ) -> PyResult<R> {
        let token = CancelToken::new();
        let failure = Arc::new(OnceLock::new());
        let driver = self.driver(&failure)?.cancel_token(token.clone());
        let outcome = self.0.py().detach(|| {
            std::thread::scope(|scope| {
                let (running, finished) = channel::<()>();
                let worker = scope.spawn(move || {
                    let _running = running;
                    solve(driver)
                });
                while finished.recv_timeout(Duration::from_millis(50))
                    == Err(RecvTimeoutError::Timeout)
                {
                    if let Err(error) = Python::attach(|py| py.check_signals()) {
                        failure.get_or_init(|| error);
                        token.cancel();
                    }
                }
                worker.join()
            })
        });
        if let Some(error) = failure.get() {
            return Err(error.clone_ref(self.0.py()));
        }
        outcome
            .map_err(|_| {
                PyRuntimeError::new_err("the solver failed internally; please report this")
            })?
            .map_err(to_python)
    }

    fn driver(&self, failure: &Arc<OnceLock<PyErr>>) -> PyResult<Driver<'static>> {
        let mut driver = self.set(Driver::new().trace(true), "tol", Driver::tolerance)?;
        driver = self.set(
            self.set(driver, "max_iter", Driver::max_iterations)?,
            "threads",
            Driver::threads,
        )?;
        driver = self.set(driver, "atol", Driver::absolute_tolerance)?;
        driver = self.set(driver, "check_conditions", Driver::check_conditions)?;
        driver = self.set(driver, "diagnostics", Driver::diagnostics)?;

        if let Some(schedule) = self.schedule("relaxation")? {
            driver = driver.relaxation(Relaxation::schedule(move |index, _| schedule(index)));
        }
        driver = self.set(driver, "error_budget", |driver, [share, exponent]: [f64; 2]| {
            driver.error_budget(if share == 0.0 {
                ErrorBudget::exact()
            } else {
                ErrorBudget::relative(share, exponent)
            })
        })?;
        if let Some(seconds) = self.get("time_limit")? {
            driver =
                driver.time_limit(Duration::try_from_secs_f64(seconds).map_err(|error| {
                    PyValueError::new_err(format!("invalid time_limit: {error}"))
                })?);
        }

        let failure = Arc::clone(failure);
        self.set(driver, "observer", |driver, observer: Py<PyAny>| {
            driver.observer(move |progress| {
                let stops = Python::attach(|py| {
                    observer.call1(py, (columns(progress).to_vec(),))?.is_truthy(py)
                });
                if stops
                    .unwrap_or_else(|error| failure.set(error).is_ok() || failure.get().is_some())
                {
                    ControlFlow::Break(())
                } else {
                    ControlFlow::Continue(())
                }
            })
        })
    }
}

/// A row of the trace by name. What was not computed is NaN.
fn columns(row: &Progress) -> [(&'static str, f64); 14] {
    let proof = row.certificate;
    [
        ("iteration", Some(row.iteration as f64)),
        ("seconds", Some(row.seconds)),
        ("residual", Some(row.residual)),
        ("relaxation", Some(row.relaxation)),
        ("allowed_error", Some(row.allowed_error)),
        ("error", Some(row.error)),
        ("objective", proof.map(|proof| proof.objective())),
        ("gap", proof.map(|proof| proof.gap())),
        ("relative_gap", proof.map(|proof| proof.relative_gap())),
        ("estimated_gap", row.estimated_gap),
        ("stationarity", row.stationarity),
        ("ergodic_residual", row.ergodic_residual),
        ("criterion", row.criterion.map(|criterion| criterion.pointwise)),
        ("ergodic_criterion", row.criterion.and_then(|criterion| criterion.ergodic)),
    ]
    .map(|(name, value)| (name, value.unwrap_or(f64::NAN)))
}

/// The fields that every result has.
pub fn report<'py>(
    py: Python<'py>,
    summary: &Summary,
    method: impl ToString,
) -> PyResult<Dict<'py>> {
    let fields = PyDict::new(py);
    let proof = summary.certificate().filter(|proof| proof.gap().is_finite());
    fields.set_item("status", summary.status().to_string())?;
    fields.set_item("method", method.to_string())?;
    fields.set_item("criterion", summary.stopping_rule().to_string())?;
    fields.set_item("tolerance", summary.tolerance())?;
    fields.set_item("iterations", summary.iterations())?;
    fields.set_item("seconds", summary.seconds())?;
    fields.set_item("residual", summary.residual().unwrap_or(0.0))?;
    fields.set_item("objective", summary.certificate().map(|proof| proof.objective()))?;
    fields.set_item("gap", proof.map(|proof| proof.gap()))?;
    fields.set_item("relative_gap", proof.map(|proof| proof.relative_gap()))?;

    let (trace, rows): (_, Vec<_>) =
        (PyDict::new(py), summary.trace().iter().map(columns).collect());
    for (column, (name, _)) in rows.first().into_iter().flatten().enumerate() {
        trace.set_item(name, PyArray1::from_iter(py, rows.iter().map(|row| row[column].1)))?;
    }
    if let Some(EstimatedBounds { first_row, pointwise, ergodic, .. }) =
        EstimatedBounds::of(summary.trace())
    {
        for (name, bounds) in [("estimated_bound", pointwise), ("estimated_ergodic_bound", ergodic)]
        {
            trace.set_item(name, array(py, &[vec![f64::NAN; first_row], bounds].concat()))?;
        }
    }
    fields.set_item("trace", trace)?;

    let regime = LinearRegime::detect(summary.trace());
    fields.set_item("rate", regime.map(|regime| regime.rate))?;
    fields.set_item("linear_from", regime.map(|regime| regime.start))?;
    Ok(fields)
}

pub fn array<'py>(py: Python<'py>, values: &[f64]) -> Bound<'py, PyArray1<f64>> {
    values.to_vec().into_pyarray(py)
}

/// Hands a copy of the point to a callback's `watch`.
pub fn show(watch: &Py<PyAny>, x: &[f64]) -> resolvent::Result<()> {
    Python::attach(|py| watch.call1(py, (array(py, x),)))
        .map(|_| ())
        .map_err(|error| Error::Callback(error.into()))
}

/// Calls a user's `callable` on a copy of `input`, and any further argument, for an array.
pub fn call_into(
    callable: &Py<PyAny>,
    input: &[f64],
    extra: Option<f64>,
    output: &mut [f64],
) -> resolvent::Result<()> {
    Python::attach(|py| {
        let result = match extra {
            Some(extra) => callable.call1(py, (array(py, input), extra)),
            None => callable.call1(py, (array(py, input),)),
        }?;
        let values: PyReadonlyArray1<'_, f64> = result.extract(py)?;
        if values.as_array().len() != output.len() {
            return Err(PyValueError::new_err(format!(
                "a function of yours returned {} values, but must return {}",
                values.as_array().len(),
                output.len()
            )));
        }
        numpy::ndarray::aview_mut1(output).assign(&values.as_array());
        Ok(())
    })
    .map_err(|error: PyErr| Error::Callback(Box::new(error)))
}
