//! The sparse system `(h P + S + Aᵀ W A) x = b + Aᵀ W t`, for diagonal `S` and `W`.
//!
//! It is factorized in its quasi-definite form, which keeps the sparsity of `A` and gives the
//! multipliers `y = W (A x − t)` without cancellation:
//!
//! ```text
//! ┌ h P + S   Aᵀ  ┐ ┌ x ┐   ┌ b ┐
//! └    A    −W⁻¹  ┘ └ y ┘ = └ t ┘
//! ```
//!
//! A row of `A` with one entry or none only adds to the diagonal, and is left out.

use super::sparse::Compressed;
use super::vector::largest_size;
use resolvent_dense::SparseLdl;

/// What a pivot becomes if rounding has given it the wrong sign. It is huge, which holds its unknown still.
const REPAIRED_PIVOT: f64 = 1e40;
// Iterative refinement ends at this relative residual, when that no longer halves, or after so many steps.
const REFINED: f64 = 1e-10;
const MOST_REFINEMENTS: usize = 6;
/// A weight of zero would make the diagonal infinite.
const LEAST_WEIGHT: f64 = 1e-200;

#[derive(Clone)]
pub(crate) struct Saddle {
    /// The upper triangle by columns, each with its diagonal last.
    starts: Vec<usize>,
    indices: Vec<usize>,
    values: Vec<f64>,
    signs: Vec<i8>,
    /// The values of `P` in the leading columns.
    hessian: Vec<f64>,
    /// The rows that are in the matrix.
    kept: Vec<usize>,
    /// The others: the row, its column and its entry, and its present weight.
    folded: Vec<(usize, usize, f64, f64)>,
    factor: SparseLdl,
    right_side: Vec<f64>,
    solution: Vec<f64>,
    residual: Vec<f64>,
}

impl Saddle {
    /// `hessian` is all of the symmetric `P`. Both have rising indices in each row.
    pub fn analyze(rows: &Compressed<f64>, hessian: Option<&Compressed<f64>>) -> Option<Self> {
        let columns = rows.width;
        let mut starts = vec![0];
        let mut indices = Vec::new();
        let mut values = Vec::new();
        for column in 0..columns {
            let mut diagonal = 0.0;
            for (row, value) in hessian.iter().flat_map(|hessian| hessian.entries(column)) {
                if row < column {
                    indices.push(row);
                    values.push(value);
                } else if row == column {
                    diagonal = value;
                }
            }
            indices.push(column);
            values.push(diagonal);
            starts.push(indices.len());
        }
        let hessian = values.clone();

        let mut kept = Vec::new();
        let mut folded = Vec::new();
        for row in 0..rows.lines() {
            if rows.entries(row).nth(1).is_none() {
                let (column, entry) = rows.entries(row).next().unwrap_or_default();
                folded.push((row, column, entry, 0.0));
                continue;
            }
            for (column, entry) in rows.entries(row).chain([(columns + kept.len(), 0.0)]) {
                indices.push(column);
                values.push(entry);
            }
            starts.push(indices.len());
            kept.push(row);
        }

        let side = columns + kept.len();
        let signs = (0..side).map(|index| if index < columns { 1 } else { -1 }).collect();
        let factor = SparseLdl::analyze(&starts, &indices)?;
        let [right_side, solution, residual] = [0; 3].map(|_| vec![0.0; side]);
        Some(Self {
            starts,
            indices,
            values,
            signs,
            hessian,
            kept,
            folded,
            factor,
            right_side,
            solution,
            residual,
        })
    }

    /// About the multiplications in one factorization.
    pub fn work(&self) -> f64 {
        self.factor.work()
    }

    /// The values in the factor, which each solve reads twice.
    pub fn stored(&self) -> usize {
        self.factor.stored()
    }

    /// Factorizes for `h`, `S = shift · I` and the `weights` of the rows. Returns how many pivots had the
    /// wrong sign, or `None` on failure.
    pub fn factorize(&mut self, hessian_weight: f64, shift: f64, weights: &[f64]) -> Option<usize> {
        let columns = self.signs.len() - self.kept.len();
        for (value, own) in self.values.iter_mut().zip(&self.hessian) {
            *value = hessian_weight * own;
        }
        for &end in &self.starts[1..=columns] {
            self.values[end - 1] += shift;
        }
        for (row, column, entry, weight) in &mut self.folded {
            *weight = weights[*row];
            self.values[self.starts[*column + 1] - 1] += *weight * *entry * *entry;
        }
        for (&row, &end) in self.kept.iter().zip(&self.starts[columns + 1..]) {
            self.values[end - 1] = -weights[row].max(LEAST_WEIGHT).recip();
        }
        self.factor.factorize(
            &self.starts,
            &self.indices,
            &self.values,
            &self.signs,
            REPAIRED_PIVOT,
        )
    }

    /// Replaces `b` by `x`, and `t` by `y`; an empty `t` stands for zero. Returns the relative residual.
    pub fn solve(&mut self, b: &mut [f64], t: &mut [f64]) -> f64 {
        self.right_side.fill(0.0);
        self.right_side[..b.len()].copy_from_slice(b);
        if !t.is_empty() {
            for &(row, column, entry, weight) in &self.folded {
                self.right_side[column] += entry * weight * t[row];
            }
            for (value, &row) in self.right_side[b.len()..].iter_mut().zip(&self.kept) {
                *value = t[row];
            }
        }

        let relative_residual = self.refine();
        b.copy_from_slice(&self.solution[..b.len()]);
        if !t.is_empty() {
            for &(row, column, entry, weight) in &self.folded {
                t[row] = weight * (entry * b[column] - t[row]);
            }
            for (&value, &row) in self.solution[b.len()..].iter().zip(&self.kept) {
                t[row] = value;
            }
        }
        relative_residual
    }

    fn refine(&mut self) -> f64 {
        let size = largest_size(&self.right_side);
        self.solution.fill(0.0);
        self.residual.copy_from_slice(&self.right_side);
        let mut last = f64::INFINITY;
        for _ in 0..=MOST_REFINEMENTS {
            self.factor.solve(&mut self.residual);
            super::vector::add(&mut self.solution, 1.0, &self.residual);
            self.set_residual();
            let before = std::mem::replace(&mut last, largest_size(&self.residual));
            if last <= REFINED * size || last > 0.5 * before {
                break;
            }
        }
        if !self.solution.iter().sum::<f64>().is_finite() {
            return f64::INFINITY;
        }
        if last == 0.0 { 0.0 } else { last / size }
    }

    fn set_residual(&mut self) {
        self.residual.copy_from_slice(&self.right_side);
        for (column, ends) in self.starts.windows(2).enumerate() {
            let own = self.solution[column];
            let mut total = self.values[ends[1] - 1] * own;
            for (&row, &value) in
                self.indices[ends[0]..ends[1] - 1].iter().zip(&self.values[ends[0]..])
            {
                total += value * self.solution[row];
                self.residual[row] -= value * own;
            }
            self.residual[column] -= total;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_solution_meets_both_blocks_of_equations() {
        let rows = Compressed::new((3, 2), &[0, 2, 3, 3], &[0, 1, 1], &[1.0, 2.0, 3.0]).unwrap();
        let hessian =
            Compressed::new((2, 2), &[0, 2, 4], &[0, 1, 0, 1], &[2.0, 1.0, 1.0, 1.0]).unwrap();
        let mut saddle = Saddle::analyze(&rows, Some(&hessian)).unwrap();
        assert_eq!(saddle.factorize(2.0, 0.5, &[1e6, 2.0, 7.0]), Some(0));

        let mut x = [1.0, -1.0];
        let mut y = [4.0, 5.0, 6.0];
        assert!(saddle.solve(&mut x, &mut y) < 1e-10);
        let misses = [
            4.5 * x[0] + 2.0 * x[1] + y[0] - 1.0,
            2.0 * x[0] + 2.5 * x[1] + 2.0 * y[0] + 3.0 * y[1] + 1.0,
            x[0] + 2.0 * x[1] - y[0] / 1e6 - 4.0,
            3.0 * x[1] - y[1] / 2.0 - 5.0,
            y[2] + 42.0,
        ];
        assert!(largest_size(&misses) < 1e-10, "{misses:?}");
    }
}
