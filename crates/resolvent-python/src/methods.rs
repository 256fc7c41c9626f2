//! The methods with all their parameters.

use crate::functions::{Function, metric};
use crate::linear::Linear;
use crate::running::{Dict, Options, array, call_into, report, to_python};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use resolvent::engine::{FixedPointMap, Iteration, Relaxation, Step, StepReport};
use resolvent::methods::{self, Block, Method, PrimalDual, StepSize, Theta};
use std::sync::{Arc, Mutex, PoisonError};

/// An iteration that shows its solution to a callable after each step.
struct Watched<'a, M>(&'a mut Iteration<f64, M>, Option<Py<PyAny>>);

impl<M: Method<f64>> FixedPointMap for Watched<'_, M> {
    fn prepare(&mut self, checked: bool) -> resolvent::Result<()> {
        self.0.prepare(checked)
    }

    fn step(&mut self, step: &Step) -> resolvent::Result<StepReport> {
        let report = self.0.step(step)?;
        if let Some(watch) = &self.1 {
            Python::attach(|py| watch.call1(py, (array(py, self.0.x()),)))
                .map_err(|error| resolvent::Error::Callback(error.into()))?;
        }
        Ok(report)
    }

    fn averagedness(&self) -> f64 {
        self.0.averagedness()
    }

    fn default_relaxation(&self) -> Relaxation {
        self.0.default_relaxation()
    }
}

fn finish<'py, M: Method<f64>>(
    options: &Options<'py>,
    name: &str,
    iteration: resolvent::Result<Iteration<f64, M>>,
) -> PyResult<Dict<'py>> {
    solve(options, name, iteration).map(|(fields, _)| fields)
}

fn solve<'py, M: Method<f64>>(
    options: &Options<'py>,
    name: &str,
    iteration: resolvent::Result<Iteration<f64, M>>,
) -> PyResult<(Dict<'py>, Iteration<f64, M>)> {
    let (py, mut iteration) = (
        options.0.py(),
        iteration.map_err(to_python)?.accelerated(options.acceleration()?.unwrap_or_default()),
    );
    let mut watched = Watched(&mut iteration, options.get("watch")?);
    let summary = options.run(|driver| driver.run(&mut watched as &mut dyn FixedPointMap))?;
    let (fields, pairs) = (report(py, &summary, name)?, iteration.operator().subgradients());
    fields.set_item("x", array(py, iteration.x()))?;
    fields
        .set_item("points", pairs.iter().map(|(point, _)| array(py, point)).collect::<Vec<_>>())?;
    fields.set_item("duals", pairs.iter().map(|(_, dual)| array(py, dual)).collect::<Vec<_>>())?;
    Ok((fields, iteration))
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
                    .start(&start()?, &options.vector("u0")?),
            )
        }
        ("gfb", [smooth, terms @ ..], []) => {
            let method = methods::generalized_forward_backward(smooth, terms);
            let method = options
                .set(method, "weights", |method, weights: Vec<f64>| method.weights(&weights))?;
            let method = options
                .schedule("step_size")?
                .into_iter()
                .fold(method, |method, steps| method.step_size(StepSize::schedule(steps)));
            finish(options, name, method.start(&start()?))
        }
        ("condat-vu", [plain, smooth, terms @ ..], maps) => {
            let method = terms
                .iter()
                .zip(maps)
                .fold(methods::condat_vu(plain).smooth(smooth), |method, (function, map)| {
                    method.term(function, map)
                });
            let method = options.set(method, "steps", |method, [primal, dual]: [f64; 2]| {
                method.primal_step(primal).dual_steps(&[dual])
            })?;
            let method = options.flag(method, "dual_first", PrimalDual::dual_first)?;
            finish(
                options,
                name,
                options
                    .flag(method, "preconditioned", PrimalDual::preconditioned)?
                    .start(&start()?),
            )
        }
        ("theta", [f, g], [map]) => {
            let method = options.set(methods::theta_method(f, g, map), "theta", Theta::theta)?;
            let method = options.set(method, "steps", |method, [primal, dual]: [f64; 2]| {
                method.steps(primal, dual)
            })?;
            let method = options.set(method, "inner_steps", Theta::inner_steps)?;
            let (fields, iteration) = solve(options, name, method.start(&start()?))?;
            fields.set_item("inner_iterations", iteration.operator().inner_count())?;
            fields.set_item("condition", iteration.operator().condition())?;
            Ok(fields)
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
