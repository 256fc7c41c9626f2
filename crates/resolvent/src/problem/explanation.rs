//! What the plan has found in a problem.

use super::Algorithm;
use std::fmt;

/// The method that a problem would get, from [`Problem::explain`](super::Problem::explain).
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Explanation {
    /// The method.
    pub method: Algorithm,
    /// Why, as a clause to follow "because".
    pub reason: String,
    /// Whether the run is to end on a duality gap. Otherwise the optimality conditions may end it.
    pub expects_gap: bool,
    /// Small changes that would allow a faster route.
    pub hints: Vec<String>,
}

impl fmt::Display for Explanation {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let test = if self.expects_gap {
            "A duality gap decides"
        } else {
            "The optimality conditions may decide"
        };
        write!(
            formatter,
            "The method is {}, because {}. {test} when to stop.",
            self.method, self.reason
        )?;
        self.hints.iter().try_for_each(|hint| write!(formatter, "\nHint: {hint}."))
    }
}
