//! Nesterov's momentum with restarts, as every accelerated method here uses it.

/// After `k` steps since the last restart the factor is `k / (k + OFFSET)`. Three is the least offset
/// that keeps the rate `1 / k²` (Su, Boyd and Candès).
const OFFSET: f64 = 3.0;

#[derive(Clone, Copy, Default)]
pub(crate) struct Momentum {
    /// The steps since the last restart.
    pub age: usize,
}

impl Momentum {
    /// The share of the last move by which the next step looks ahead.
    pub fn factor(self) -> f64 {
        self.age as f64 / (self.age as f64 + OFFSET)
    }

    /// Counts a step, or restarts if that step opposed the momentum (O'Donoghue and Candès).
    pub fn advance(&mut self, is_uphill: bool) {
        self.age = if is_uphill { 0 } else { self.age + 1 };
    }
}
