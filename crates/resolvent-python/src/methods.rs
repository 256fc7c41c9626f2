//! The methods with all their parameters.

use crate::functions::{Function, GivenMetric};
use crate::linear::Linear;
use crate::running::{Dict, Options, array, call_into, report, show, to_python};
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
            show(watch, self.0.x())?;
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
    let py = options.0.py();
    let mut iteration =
        iteration.map_err(to_python)?.accelerated(options.acceleration()?.unwrap_or_default());
    let mut watched = Watched(&mut iteration, options.get("watch")?);
    let summary = options.run(|driver| driver.run(&mut watched as &mut dyn FixedPointMap))?;
    let fields = report(py, &summary, name)?;
    let pairs = iteration.operator().subgradients();
    fields.set_item("x", array(py, iteration.x()))?;
    fields
        .set_item("points", pairs.iter().map(|(point, _)| array(py, point)).collect::<Vec<_>>())?;
    fields.set_item("duals", pairs.iter().map(|(_, dual)| array(py, dual)).collect::<Vec<_>>())?;
    Ok((fields, iteration))
}

// Each method takes its terms as arguments. Its parameters come with the driver's, in `options`.

#[pyfunction]
pub fn admm(
    f: Function,
    g: Function,
    a: Linear,
    b: Linear,
    options: Dict<'_>,
) -> PyResult<Dict<'_>> {
    let options = &Options(options);
    let block = |function: &Function, map: &Linear| {
        let block = options.set(Block::new(&function.0, &map.0), "proximal", Block::proximal)?;
        options.flag(block, "linearized", |block| block.linearized(None))
    };

    let method = methods::admm(block(&f, &a)?, block(&g, &b)?, &options.vector("c")?);
    let method = options.set(method, "penalty", methods::Admm::penalty)?;
    let method = options.set(method, "dual_share", methods::Admm::dual_share)?;
    finish(options, "admm", method.start(&options.vector("x0")?, &options.vector("u0")?))
}

#[pyfunction]
pub fn generalized_forward_backward(
    smooth: Function,
    terms: Vec<Function>,
    options: Dict<'_>,
) -> PyResult<Dict<'_>> {
    let options = &Options(options);
    let method = methods::generalized_forward_backward(smooth.0, terms.iter().map(|term| &term.0));
    let mut method =
        options.set(method, "weights", |method, weights: Vec<f64>| method.weights(&weights))?;
    if let Some(steps) = options.schedule("step_size")? {
        method = method.step_size(StepSize::schedule(steps));
    }
    finish(options, "gfb", method.start(&options.vector("x0")?))
}

#[pyfunction]
pub fn condat_vu(
    plain: Function,
    smooth: Function,
    terms: Vec<(Function, Linear)>,
    options: Dict<'_>,
) -> PyResult<Dict<'_>> {
    let options = &Options(options);
    let mut method = methods::condat_vu(plain.0).smooth(smooth.0);
    for (function, map) in &terms {
        method = method.term(&function.0, &map.0);
    }

    if let Some([primal, dual]) = options.get::<[f64; 2]>("steps")? {
        method = method.primal_step(primal).dual_steps(&[dual]);
    }
    let method = options.flag(method, "dual_first", PrimalDual::dual_first)?;
    let method = options.flag(method, "preconditioned", PrimalDual::preconditioned)?;
    finish(options, "condat-vu", method.start(&options.vector("x0")?))
}

#[pyfunction]
pub fn theta_method(f: Function, g: Function, a: Linear, options: Dict<'_>) -> PyResult<Dict<'_>> {
    let options = &Options(options);
    let mut method = options.set(methods::theta_method(f.0, g.0, &a.0), "theta", Theta::theta)?;
    if let Some([primal, dual]) = options.get::<[f64; 2]>("steps")? {
        method = method.steps(primal, dual);
    }
    if let Some((p, q)) = options.get::<(GivenMetric<'_>, GivenMetric<'_>)>("metrics")? {
        method = method.metrics(p.checked()?, q.checked()?);
    }
    let method = options.set(method, "inner_steps", Theta::inner_steps)?;

    let (fields, iteration) = solve(options, "theta", method.start(&options.vector("x0")?))?;
    fields.set_item("inner_iterations", iteration.operator().inner_count())?;
    fields.set_item("condition", iteration.operator().condition())?;
    Ok(fields)
}

#[pyfunction]
pub fn linearized_bregman(h: Function, a: Linear, options: Dict<'_>) -> PyResult<Dict<'_>> {
    let options = &Options(options);
    let method = methods::linearized_bregman(h.0, &a.0, &options.vector("c")?);
    let method = options.set(method, "step_size", methods::LinearizedBregman::step_size)?;
    finish(options, "linearized-bregman", method.start())
}

#[pyfunction]
pub fn sharing(blocks: Vec<Function>, shared: Function, options: Dict<'_>) -> PyResult<Dict<'_>> {
    let options = &Options(options);
    let method = methods::sharing(blocks.iter().map(|block| &block.0), &shared.0);
    let method = options.set(method, "step_size", |method, step: f64| method.step_size(step))?;
    finish(options, "sharing", method.start(&options.vector("x0")?))
}

#[pyfunction]
pub fn generalized_douglas_rachford<'py>(
    f: Function,
    g: Function,
    p: GivenMetric<'py>,
    q: GivenMetric<'py>,
    options: Dict<'py>,
) -> PyResult<Dict<'py>> {
    let options = &Options(options);
    let method = methods::generalized_douglas_rachford(&f.0, &g.0, p.checked()?, &q.checked()?);
    finish(options, "generalized-douglas-rachford", method.start(&options.vector("x0")?))
}

#[pyfunction]
pub fn implicit(
    f: Function,
    g: Function,
    a: Linear,
    memory: Linear,
    lower_block: Option<Linear>,
    options: Dict<'_>,
) -> PyResult<Dict<'_>> {
    let options = &Options(options);
    let mut method = methods::implicit(&f.0, &g.0, &a.0, &memory.0);
    if let Some(lower_block) = lower_block {
        method = method.lower_block(&lower_block.0);
    }
    if let Some((primal, dual)) = options.get("steps")? {
        method = method.steps(primal, dual);
    }
    if let Some((p, q)) = options.get::<(GivenMetric<'_>, GivenMetric<'_>)>("metrics")? {
        method = method.metrics(p.checked()?, q.checked()?);
    }
    if let Some((primal, dual)) = options.get("gamma")? {
        method = method.gamma(primal, dual);
    }
    finish(options, "implicit", method.start(&vec![0.0; a.0.columns()]))
}

#[pyfunction]
pub fn metric_resolvent(
    metric: Linear,
    solve: Py<PyAny>,
    correction: Option<Linear>,
    options: Dict<'_>,
) -> PyResult<Dict<'_>> {
    // This closure cannot fail, so an exception waits here while a NaN ends the run.
    let failure = Arc::new(Mutex::new(None));
    let shared = Arc::clone(&failure);
    let mut method = methods::metric_resolvent(&metric.0, move |input, output| {
        if let Err(error) = call_into(&solve, input, None, output) {
            output.fill(f64::NAN);
            *shared.lock().unwrap_or_else(PoisonError::into_inner) = Some(error);
        }
    });
    if let Some(correction) = correction {
        method = method.correction(&correction.0);
    }

    let options = &Options(options);
    let outcome = self::solve(options, "metric-resolvent", method.start(&options.vector("x0")?));
    let fields = outcome.and_then(|(fields, iteration)| {
        fields.set_item("rate_constant", iteration.operator().rate_constant()).map(|()| fields)
    });
    let failure = failure.lock().unwrap_or_else(PoisonError::into_inner).take();
    failure.map_or(fields, |error| Err(to_python(error)))
}
