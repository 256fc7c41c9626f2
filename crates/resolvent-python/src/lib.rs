//! The extension module behind the Python package. Conversions, defaults and docs are in Python.

mod arguments;
mod expression;
mod functions;
mod linear;
mod methods;
mod models;
mod regression;
mod restore;
mod running;
mod solvers;
mod steady;

use pyo3::prelude::*;

/// Runs the `resolvent` command, and returns its exit code.
#[pyfunction]
fn command(py: Python<'_>, arguments: Vec<std::ffi::OsString>) -> u8 {
    py.detach(|| resolvent_cli::run(arguments))
}

#[pymodule]
mod _native {
    #[pymodule_export]
    use super::{
        command,
        expression::{Expression, Unknowns, fits, shortened},
        functions::Function,
        linear::Linear,
        methods::{
            admm, condat_vu, generalized_douglas_rachford, generalized_forward_backward, implicit,
            linearized_bregman, metric_resolvent, sharing, theta_method,
        },
        models::{State, complete, separate},
        regression::{cross_validate, fit, fit_path},
        restore::restoration_terms,
        restore::restore,
        solvers::{explain, fixed_point, minimize},
    };

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
}
