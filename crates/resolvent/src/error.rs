//! The library's error type.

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
