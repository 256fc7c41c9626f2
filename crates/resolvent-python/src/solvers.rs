//! Sums of terms, and a user's own map.

use crate::arguments::{Vector, owned};
use crate::functions::Function;
use crate::linear::Linear;
use crate::models::{State, earlier};
use crate::running::{Dict, Options, array, call_into, report, show};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use resolvent::engine::{Iteration, Operator};
use resolvent::problem::{Problem, Ray, Solution};

type Terms = Vec<(Function, Option<Linear>)>;

fn problem(terms: Terms, options: &Options<'_>) -> PyResult<Problem<f64>> {
    let terms = terms.into_iter().map(|(function, map)| {
        map.map_or_else(|| function.0.clone().into(), |map| function.0.at(&map.0))
    });
    let problem: Problem<f64> = terms
        .reduce(|sum, term| sum + term)
        .ok_or_else(|| PyValueError::new_err("a problem needs at least one term"))?;

    let mut problem =
        options.set(problem.method(options.method()?), "step_size", Problem::step_size)?;
    problem = options.set(problem, "constant", Problem::plus_constant)?;
    if let Some(solution) = earlier::<Solution<f64>>(&options.get("start")?)? {
        problem = problem.resume(solution);
    }
    problem = problem.start_from(&options.vector("x0")?);
    if let Some(acceleration) = options.acceleration()? {
        problem = problem.acceleration(acceleration);
    }
    if let Some(precision) = options.precision()? {
        problem = problem.precision(precision);
    }
    if let Some(duals) = options.get::<Vec<Vector<'_>>>("duals")? {
        problem = problem.start_duals(&duals.iter().map(owned).collect::<PyResult<Vec<_>>>()?);
    }
    Ok(problem)
}

#[pyfunction]
pub fn explain(terms: Terms, options: Dict<'_>) -> PyResult<String> {
    let options = Options(options);
    let problem = problem(terms, &options)?;
    options.run(|_| problem.explain()).map(|explanation| explanation.to_string())
}

#[pyfunction]
pub fn minimize(terms: Terms, options: Dict<'_>) -> PyResult<Dict<'_>> {
    let py = options.py();
    let options = Options(options);
    let problem = problem(terms, &options)?;

    let watch = options.get::<Py<PyAny>>("watch")?;
    let solution = options.run(|driver| match watch {
        Some(watch) => problem.solve_watching(driver, move |x| show(&watch, x)),
        None => problem.solve_with(driver),
    })?;

    let fields = report(py, solution.summary(), solution.method())?;
    fields.set_item("x", array(py, solution.x()))?;
    fields.set_item("objective", solution.objective())?;
    fields.set_item("reason", solution.reason())?;
    let each =
        |vectors: &[Vec<f64>]| vectors.iter().map(|vector| array(py, vector)).collect::<Vec<_>>();
    fields.set_item("duals", each(solution.duals()))?;
    match solution.ray() {
        Some(Ray::Infeasible(duals)) => fields.set_item("ray", each(duals))?,
        Some(Ray::Unbounded(direction)) => fields.set_item("ray", array(py, direction))?,
        _ => fields.set_item("ray", py.None())?,
    }
    fields.set_item("violation", solution.violation())?;
    fields.set_item("primal_residual", solution.primal_residual())?;
    fields.set_item("dual_residual", solution.dual_residual())?;
    fields.set_item("precision", solution.precision().to_string())?;
    fields.set_item("_state", State::new(solution))?;
    Ok(fields)
}

/// The iterate and its step, three for the averages, and the operator's argument and result.
const ITERATION_VECTORS: usize = 7;

struct Callable(Py<PyAny>, f64, Option<Py<PyAny>>);

impl Operator<f64> for Callable {
    fn apply(&mut self, z: &[f64], image: &mut [f64], _: f64) -> resolvent::Result<f64> {
        self.2.iter().try_for_each(|watch| show(watch, z))?;
        call_into(&self.0, z, None, image).map(|()| 0.0)
    }

    fn averagedness(&self) -> f64 {
        self.1
    }
}

#[pyfunction]
pub fn fixed_point<'py>(operator: Py<PyAny>, options: Dict<'py>) -> PyResult<Dict<'py>> {
    let py = options.py();
    let options = Options(options);
    let acceleration = options.acceleration()?.unwrap_or_default();
    let start = options.need::<Vector<'_>>("x0")?;
    let vectors = ITERATION_VECTORS + acceleration.vectors();
    let bytes = vectors as f64 * (size_of::<f64>() * start.as_array().len()) as f64;
    resolvent::memory::require(bytes, "make x0 smaller, or do without acceleration")
        .map_err(crate::running::to_python)?;

    let start = owned(&start)?;
    let averagedness = options.need("averagedness")?;
    let mut iteration =
        Iteration::new(Callable(operator, averagedness, options.get("watch")?), start)
            .accelerated(acceleration);
    let summary = options.run(|driver| driver.diagnostics(true).run(&mut iteration))?;

    let fields = report(py, &summary, "krasnoselskii-mann")?;
    fields.set_item("x", array(py, iteration.point()))?;
    fields.set_item("average", array(py, iteration.average().unwrap_or_default()))?;

    Ok(fields)
}
