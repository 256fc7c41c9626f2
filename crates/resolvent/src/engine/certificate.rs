//! A proved bound on the distance from the optimum.

/// A proof that `objective − gap ≤ optimum ≤ objective`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Certificate {
    objective: f64,
    gap: f64,
    least_scale: f64,
}

impl Certificate {
    /// From the objective at a feasible point and a proved lower bound on the optimum.
    pub fn new(objective: f64, lower_bound: f64) -> Self {
        let gap = objective - lower_bound;
        Self {
            objective,
            gap: if gap.is_nan() { f64::INFINITY } else { gap.max(0.0) },
            least_scale: 0.0,
        }
    }

    /// Divides the relative gap by at least `scale`, for a problem whose optimum may be zero.
    #[must_use]
    pub fn with_least_scale(self, scale: f64) -> Self {
        Self { least_scale: scale, ..self }
    }

    /// The proof for the sum of two problems that share no unknowns.
    pub(super) fn plus(self, other: Self) -> Self {
        let scale = |own: Self| own.objective.abs().max(own.least_scale);
        Self {
            objective: self.objective + other.objective,
            gap: self.gap + other.gap,
            least_scale: scale(self) + scale(other),
        }
    }

    /// The objective at the returned point.
    pub fn objective(&self) -> f64 {
        self.objective
    }

    /// An upper bound on `objective − optimum`.
    pub fn gap(&self) -> f64 {
        self.gap
    }

    /// The gap over the size of the objective. It is zero if the gap is.
    pub fn relative_gap(&self) -> f64 {
        if self.gap == 0.0 || self.gap.is_infinite() {
            return self.gap;
        }
        self.gap / self.objective.abs().max(self.least_scale)
    }
}
