//! The library's error type.

use crate::memory::in_words;
use crate::numeric::Real;
use ndarray::{ArrayView, Dimension};

/// Why a problem could not be set up or solved.
///
/// A solve that merely stops short is no error: see [`Status`](crate::engine::Status).
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A parameter is outside its range.
    #[error("invalid {name}: {reason}")]
    #[non_exhaustive]
    InvalidParameter {
        /// The parameter, in words.
        name: &'static str,
        /// What it must be, and what it is.
        reason: String,
    },
    /// Arrays have shapes that do not fit the problem or each other.
    #[error("{0}")]
    Shape(String),
    /// An array holds a NaN, an infinity or another value that the problem cannot take.
    #[error("the {array} holds {value} at index {index:?}: {requirement}")]
    #[non_exhaustive]
    InvalidValue {
        /// The array, in words.
        array: &'static str,
        /// The position of the first such value, counted from zero on each axis.
        index: Vec<usize>,
        /// The value.
        value: f64,
        /// What the values must be.
        requirement: &'static str,
    },
    /// Hand-picked parameters break a method's convergence condition.
    #[error("{method} is only known to converge if {condition}, but {found}")]
    #[non_exhaustive]
    Condition {
        /// The method.
        method: &'static str,
        /// Its condition.
        condition: String,
        /// The values that break it.
        found: String,
    },
    /// A function or a method lacks what is asked of it.
    #[error("{0}")]
    Unsupported(String),
    /// A dense factorization of this kind did not converge.
    #[error("the {0} factorization failed")]
    Factorization(&'static str),
    /// A lower bound is above the objective, so one of the two was computed wrongly.
    #[error(
        "the lower bound {lower_bound:e} is above the objective {objective:e}, so one of them is wrong and nothing is proved"
    )]
    #[non_exhaustive]
    Contradiction {
        /// The objective at the best point.
        objective: f64,
        /// What should have been at most that.
        lower_bound: f64,
    },
    /// The problem needs more memory than the process may have.
    #[error("it needs about {} of memory, but only {} is available; {advice}", in_words(*needed), in_words(*available))]
    #[non_exhaustive]
    Memory {
        /// An estimate, in bytes.
        needed: f64,
        /// In bytes.
        available: f64,
        /// The way out.
        advice: &'static str,
    },
    /// The operating system refused to start the threads.
    #[error("could not start threads: {0}")]
    Threads(String),
    /// A user's own map failed. The error is passed on untouched.
    #[error(transparent)]
    Callback(Box<dyn std::error::Error + Send + Sync>),
}

/// The result of a call into this library.
pub type Result<T> = std::result::Result<T, Error>;

impl Error {
    pub(crate) fn parameter(name: &'static str, reason: impl Into<String>) -> Self {
        Self::InvalidParameter { name, reason: reason.into() }
    }
}

pub(crate) fn require_positive(name: &'static str, value: f64) -> Result<f64> {
    if value > 0.0 && value.is_finite() {
        return Ok(value);
    }
    Err(Error::parameter(name, format!("it must be positive and finite, but is {value}")))
}

pub(crate) fn require_non_negative(name: &'static str, value: f64) -> Result<f64> {
    if value >= 0.0 && value.is_finite() {
        return Ok(value);
    }
    Err(Error::parameter(name, format!("it must be finite and not negative, but is {value}")))
}

pub(crate) fn require_length(what: &str, length: usize, wanted: usize) -> Result<()> {
    if length == wanted {
        Ok(())
    } else {
        Err(Error::Shape(format!("{what} has length {length}, but must have {wanted}")))
    }
}

/// Reports the first value of `values` that `accepts` refuses.
pub(crate) fn require_values<T: Real, D: Dimension>(
    array: &'static str,
    values: &ArrayView<'_, T, D>,
    requirement: &'static str,
    accepts: impl Fn(f64) -> bool,
) -> Result<()> {
    // The search in index order is slow, so it waits until there is something to find.
    if values.fold(true, |sound, value| sound & accepts(value.wide())) {
        return Ok(());
    }
    let values = values.view().into_dyn();
    let refused = values.indexed_iter().find(|(_, value)| !accepts(value.wide()));
    refused.map_or(Ok(()), |(index, value)| {
        Err(Error::InvalidValue {
            array,
            index: index.slice().to_vec(),
            value: value.wide(),
            requirement,
        })
    })
}

pub(crate) fn require_finite<T: Real, D: Dimension>(
    array: &'static str,
    values: &ArrayView<'_, T, D>,
) -> Result<()> {
    require_values(array, values, "every value must be finite", f64::is_finite)
}
