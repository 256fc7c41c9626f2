//! Sums of terms, a user's own map, and the methods whose problem is no plain sum.

use crate::functions::{Function, metric};
use crate::linear::Linear;
use crate::running::{Dict, Options, array, call_into, report, to_python};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use resolvent::engine::rates::pointwise_bounds;
use resolvent::engine::{Iteration, Operator};
use resolvent::methods::{self, Block, Method};
use resolvent::problem::Problem;
use std::sync::{Arc, Mutex, PoisonError};

#[pyfunction]
pub fn minimize<'py>(
    terms: Vec<(Function, Option<Linear>)>,
    options: Dict<'py>,
) -> PyResult<Dict<'py>> {
    let (py, options) = (options.py(), Options(options));
    let terms = terms.into_iter().map(|(function, map)| {
        map.map_or_else(|| function.0.clone().into(), |map| function.0.at(&map.0))
    });
    let problem: Problem<f64> = terms
        .reduce(|sum, term| sum + term)
        .ok_or_else(|| PyValueError::new_err("a problem needs at least one term"))?;
    let problem =
        options.set(problem.method(options.method()?), "step_size", Problem::step_size)?;
    let problem = options
        .acceleration()?
        .into_iter()
        .fold(problem.start_from(&options.vector("x0")?), Problem::acceleration);
    let solution = options.run(|driver| problem.solve_with(driver))?;
    let fields = report(py, solution.summary(), solution.method())?;
    fields.set_item("x", array(py, solution.x()))?;
    fields.set_item("objective", solution.objective())?;
    fields.set_item("reason", solution.reason())?;
    fields.set_item(
        "duals",
        solution.duals().iter().map(|dual| array(py, dual)).collect::<Vec<_>>(),
    )?;
    fields.set_item("primal_residual", solution.primal_residual())?;
    fields.set_item("dual_residual", solution.dual_residual())?;
    Ok(fields)
}

struct Callable(Py<PyAny>, f64);

impl Operator<f64> for Callable {
    fn apply(&mut self, z: &[f64], image: &mut [f64], _: f64) -> resolvent::Result<f64> {
        call_into(&self.0, z, None, image).map(|()| 0.0)
    }

    fn averagedness(&self) -> f64 {
        self.1
    }
}

#[pyfunction]
pub fn fixed_point<'py>(operator: Py<PyAny>, options: Dict<'py>) -> PyResult<Dict<'py>> {
    let (py, options) = (options.py(), Options(options));
    let (start, averagedness) = (options.vector::<f64>("x0")?, options.need("averagedness")?);
    let mut iteration = Iteration::new(Callable(operator, averagedness), start.clone())
        .accelerated(options.acceleration()?.unwrap_or_default())
        .with_averages();
    let summary = options.run(|driver| driver.run(&mut iteration))?;
    let distance =
        start.iter().zip(iteration.point()).map(|(start, end)| start - end).fold(0.0, f64::hypot);
    let fields = report(py, &summary, "krasnoselskii-mann")?;
    fields.set_item("x", array(py, iteration.point()))?;
    fields.set_item("average", array(py, iteration.average().unwrap_or_default()))?;
    fields.set_item(
        "estimated_bounds",
        array(py, &pointwise_bounds(summary.trace(), distance, averagedness)),
    )?;
    Ok(fields)
}

fn finish<'py, M: Method<f64>>(
    options: &Options<'py>,
    name: &str,
    iteration: resolvent::Result<Iteration<f64, M>>,
) -> PyResult<Dict<'py>> {
    let (py, iteration) = (
        options.0.py(),
        iteration.map_err(to_python)?.accelerated(options.acceleration()?.unwrap_or_default()),
    );
    let mut iteration: Box<Iteration<f64, dyn Method<f64> + '_>> = Box::new(iteration);
    let summary = options.run(|driver| driver.run(&mut *iteration))?;
    let (fields, pairs) = (report(py, &summary, name)?, iteration.operator().subgradients());
    fields.set_item("x", array(py, iteration.x()))?;
    fields
        .set_item("points", pairs.iter().map(|(point, _)| array(py, point)).collect::<Vec<_>>())?;
    fields.set_item("duals", pairs.iter().map(|(_, dual)| array(py, dual)).collect::<Vec<_>>())?;
    Ok(fields)
}

#[pyfunction]
pub fn run_method<'py>(
    name: &str,
    functions: Vec<Function>,
    maps: Vec<Linear>,
    options: Dict<'py>,
) -> PyResult<Dict<'py>> {
    let (functions, maps): (Vec<_>, Vec<_>) = (
        functions.into_iter().map(|function| function.0).collect(),
        maps.into_iter().map(|map| map.0).collect(),
    );
    let options = &Options(options);
    let start = || options.vector::<f64>("x0");
    match (name, &functions[..], &maps[..]) {
        ("admm", [f, g], [a, b]) => {
            let block = |function, map| {
                options.flag(
                    options.set(Block::new(function, map), "proximal", Block::proximal)?,
                    "linearized",
                    |block| block.linearized(None),
                )
            };
            let method = options.set(
                methods::admm(block(f, a)?, block(g, b)?, &options.vector("c")?),
                "penalty",
                methods::Admm::penalty,
            )?;
            finish(
                options,
                name,
                options
                    .set(method, "dual_share", methods::Admm::dual_share)?
                    .start(&vec![0.0; a.columns()], &vec![0.0; b.columns()]),
            )
        }
        ("linearized-bregman", [h], [a]) => finish(
            options,
            name,
            options
                .set(
                    methods::linearized_bregman(h, a, &options.vector("c")?),
                    "step_size",
                    methods::LinearizedBregman::step_size,
                )?
                .start(),
        ),
        ("sharing", [blocks @ .., shared], []) => finish(
            options,
            name,
            options
                .set(methods::sharing(blocks, shared), "step_size", |method, step: f64| {
                    method.step_size(step)
                })?
                .start(&start()?),
        ),
        ("generalized-douglas-rachford", [f, g], []) => finish(
            options,
            name,
            methods::generalized_douglas_rachford(
                f,
                g,
                metric(options, "p")?,
                &metric(options, "q")?,
            )
            .start(&start()?),
        ),
        ("implicit", [f, g], [map, memory, lower @ ..]) => {
            let method = lower
                .iter()
                .fold(methods::implicit(f, g, map, memory), methods::Implicit::lower_block);
            finish(
                options,
                name,
                options
                    .set(method, "steps", |method, (primal, dual)| method.steps(primal, dual))?
                    .start(&vec![0.0; map.columns()]),
            )
        }
        ("metric-resolvent", [], [metric, correction @ ..]) => {
            // This closure cannot fail, so an exception waits here while a NaN ends the run.
            let (solve, failure): (Py<PyAny>, _) =
                (options.need("solve")?, Arc::new(Mutex::new(None)));
            let shared = Arc::clone(&failure);
            let method = methods::metric_resolvent(metric, move |input, output| {
                if let Err(error) = call_into(&solve, input, None, output) {
                    output.fill(f64::NAN);
                    *shared.lock().unwrap_or_else(PoisonError::into_inner) = Some(error);
                }
            });
            let fields = finish(
                options,
                name,
                correction
                    .iter()
                    .fold(method, methods::MetricResolvent::correction)
                    .start(&start()?),
            );
            let failure = failure.lock().unwrap_or_else(PoisonError::into_inner).take();
            failure.map_or(fields, |error| Err(to_python(error)))
        }
        _ => Err(PyValueError::new_err(format!("there is no method {name:?} with these terms"))),
    }
}
