//! Least squares with a handful of unknowns, for fitting a model to a spectrum.

/// The normal equations of the rows that were added so far.
pub(crate) struct LeastSquares<const N: usize> {
    gram: [[f64; N]; N],
    right_side: [f64; N],
}

impl<const N: usize> LeastSquares<N> {
    pub fn new() -> Self {
        Self { gram: [[0.0; N]; N], right_side: [0.0; N] }
    }

    /// Adds `weight · (row · x − target)²` to the cost.
    #[inline(always)]
    pub fn add(&mut self, row: &[f64; N], target: f64, weight: f64) {
        for ((gram, right_side), &own) in self.gram.iter_mut().zip(&mut self.right_side).zip(row) {
            *right_side += weight * own * target;
            for (entry, &other) in gram.iter_mut().zip(row) {
                *entry += weight * own * other;
            }
        }
    }

    /// Adds `weight · (x[unknown] − target)²` to the cost.
    pub fn add_prior(&mut self, unknown: usize, target: f64, weight: f64) {
        self.gram[unknown][unknown] += weight;
        self.right_side[unknown] += weight * target;
    }

    /// The minimizer. An unknown that the rows do not determine is zero.
    pub fn solve(&self) -> [f64; N] {
        self.solve_for([true; N])
    }

    /// The minimizer with no negative entry, by trying every set of unknowns that may be positive.
    pub fn solve_non_negative(&self) -> [f64; N] {
        let mut best = [0.0; N];
        let mut best_gain = 0.0;
        for set in 1..1_usize << N {
            let x = self.solve_for(std::array::from_fn(|unknown| set >> unknown & 1 == 1));
            // At the minimizer over a set, the cost has fallen by this much.
            let gain: f64 = x.iter().zip(&self.right_side).map(|(x, right)| x * right).sum();
            if gain > best_gain && x.iter().all(|&x| x >= 0.0) {
                best = x;
                best_gain = gain;
            }
        }
        best
    }

    /// Gaussian elimination on the unknowns that are `free`. The others are zero.
    fn solve_for(&self, mut free: [bool; N]) -> [f64; N] {
        const LEAST_PIVOT: f64 = 1e-12;
        let mut gram = self.gram;
        let mut right_side = self.right_side;
        for pivot in 0..N {
            free[pivot] &= gram[pivot][pivot] > LEAST_PIVOT * self.gram[pivot][pivot];
            if !free[pivot] {
                continue;
            }
            let pivot_row = gram[pivot];
            for row in pivot + 1..N {
                let factor = gram[row][pivot] / pivot_row[pivot];
                right_side[row] -= factor * right_side[pivot];
                gram[row].iter_mut().zip(pivot_row).for_each(|(entry, own)| *entry -= factor * own);
            }
        }

        let mut x = [0.0; N];
        for row in (0..N).rev().filter(|&row| free[row]) {
            let known: f64 = (row + 1..N).map(|column| gram[row][column] * x[column]).sum();
            x[row] = (right_side[row] - known) / gram[row][row];
        }
        x
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_falling_line_is_found_and_its_non_negative_fit_is_the_mean() {
        let mut line = LeastSquares::new();
        for t in [0.0, 1.0, 2.0, 3.0] {
            line.add(&[1.0, t, 0.0], 5.0 - t, 1.0);
        }
        let is_near = |x: [f64; 3], y: [f64; 3]| (0..3).all(|i| (x[i] - y[i]).abs() < 1e-12);
        assert!(is_near(line.solve(), [5.0, -1.0, 0.0]));
        assert!(is_near(line.solve_non_negative(), [3.5, 0.0, 0.0]));
    }
}
