//! How an expression prints, in formulas and in errors.

use super::Expression;
use crate::error::{Error, Result};
use std::fmt;

/// A longer text loses its middle. One that a loop builds would else grow with each pass, or double.
const MOST_CHARACTERS: usize = 400;

/// The text, or the two ends of a long one.
pub fn shortened(text: &str) -> String {
    let head = text.char_indices().nth(MOST_CHARACTERS / 2);
    let tail = text.char_indices().nth_back(MOST_CHARACTERS / 2);
    match head.zip(tail) {
        Some(((end, _), (start, _))) if end < start => {
            format!("{} … {}", &text[..end], &text[start..])
        }
        _ => text.into(),
    }
}

/// A shape as NumPy prints it.
pub(super) fn tuple(lengths: &[impl fmt::Display]) -> String {
    let lengths: Vec<_> = lengths.iter().map(ToString::to_string).collect();
    format!("({}{})", lengths.join(", "), if lengths.len() == 1 { "," } else { "" })
}

impl<T> Expression<T> {
    /// Its text as a factor.
    pub(super) fn grouped(&self) -> String {
        if self.text.contains(" + ") || self.text.contains(" − ") {
            format!("({})", self.text)
        } else {
            self.text.clone()
        }
    }

    #[doc(hidden)]
    pub fn with_text(self, text: &str) -> Self {
        Self { text: shortened(text), ..self }
    }

    /// Gives an operation's result its text, or names it in the error.
    pub(super) fn written(text: &str, operation: impl FnOnce() -> Result<Self>) -> Result<Self> {
        match operation() {
            Ok(result) => Ok(result.with_text(text)),
            Err(Error::Shape(fault)) => Err(Error::Shape(format!("in {text}: {fault}"))),
            Err(Error::InvalidParameter { name, reason }) => {
                Err(Error::parameter(name, format!("in {text}: {reason}")))
            }
            Err(error) => Err(error),
        }
    }
}

impl<T> fmt::Debug for Expression<T> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.text)
    }
}
