//! `|A| s` for sizes `s ≥ 0`: how much is added up in each entry of a product.

use super::{Form, Linear};
use crate::error::Result;
use crate::numeric::random;
use crate::numeric::vector::{add, largest_size, norm, scale, update, zeros};

/// A user's map is tried on the sizes themselves, and with so many patterns of signs.
const SIGN_PATTERNS: usize = 3;

/// For a map of the library's without entries.
#[derive(Clone, Copy, PartialEq)]
enum Bound {
    Lower,
    Upper,
}

impl Linear<f64> {
    /// Writes `|A| sizes`, or `|A|ᵀ sizes`. A product or a sum of maps counts factor by factor. For a map
    /// of the library's without entries it writes an upper bound, and for a user's or a deep one a lower one.
    pub(crate) fn activity(
        &self,
        is_adjoint: bool,
        sizes: &[f64],
        totals: &mut [f64],
    ) -> Result<()> {
        self.bound_activity(Bound::Upper, is_adjoint, sizes, totals)
    }

    /// The same, with a lower bound for every map without entries.
    pub(crate) fn least_activity(
        &self,
        is_adjoint: bool,
        sizes: &[f64],
        totals: &mut [f64],
    ) -> Result<()> {
        self.bound_activity(Bound::Lower, is_adjoint, sizes, totals)
    }

    fn bound_activity(
        &self,
        bound: Bound,
        is_adjoint: bool,
        sizes: &[f64],
        totals: &mut [f64],
    ) -> Result<()> {
        match self.form() {
            Form::Identity | Form::Selection(_) => self.either_way(is_adjoint, sizes, totals)?,
            Form::Diagonal(gains) => {
                update(totals, [gains, sizes], |_, [gain, size]| gain.abs() * size);
            }
            Form::Dense(matrix) => {
                totals.fill(0.0);
                for (index, row) in matrix.rows().into_iter().enumerate() {
                    let row = row.to_slice().expect("it lies by rows");
                    if is_adjoint {
                        update(totals, [row], |total, [entry]| total + entry.abs() * sizes[index]);
                    } else {
                        totals[index] = row.iter().zip(sizes).map(|(a, s)| a.abs() * s).sum();
                    }
                }
            }
            Form::Sparse(matrix) => matrix.activity(is_adjoint, sizes, totals),

            Form::Convolution { kernel, .. }
                if bound == Bound::Lower && kernel.iter().all(|&tap| tap >= 0.0) =>
            {
                self.either_way(is_adjoint, sizes, totals)?;
                update::<f64, f64, 0>(totals, [], |total, []| total.abs());
            }
            Form::Gradient { .. }
            | Form::Stencil(_)
            | Form::Convolution { .. }
            | Form::ComplexDiagonals(_)
            | Form::OnGrid { .. }
            | Form::Other
                if bound == Bound::Lower =>
            {
                self.probed_activity(is_adjoint, sizes, totals)?;
            }
            // The rows and the columns of a difference each add up to at least one, and their product is
            // the square of the norm's bound.
            Form::Gradient { .. } | Form::Stencil(_) => {
                totals.fill(self.norm_bound().powi(2) * largest_size(sizes));
            }
            Form::Convolution { kernel, .. } => {
                let taps: f64 = kernel.iter().map(|tap| tap.abs()).sum();
                totals.fill(taps.max(self.norm_bound()) * largest_size(sizes));
            }
            // The bound on a deep map's norm can be exponentially loose, and would excuse any miss.
            Form::Other if self.map.as_deep().is_some() => {
                self.probed_activity(is_adjoint, sizes, totals)?;
            }
            Form::ComplexDiagonals(_) | Form::OnGrid { .. } | Form::Other => {
                totals.fill(self.norm_bound() * norm(sizes));
            }
            Form::Foreign => self.probed_activity(is_adjoint, sizes, totals)?,

            Form::Transposed(map) => map.bound_activity(bound, !is_adjoint, sizes, totals)?,
            Form::Scaled(map, factor) => {
                map.bound_activity(bound, is_adjoint, sizes, totals)?;
                scale(totals, factor.abs());
            }
            Form::Composed([outer, inner]) => {
                let (first, second) = if is_adjoint { (outer, inner) } else { (inner, outer) };
                let mut between = zeros(inner.rows());
                first.bound_activity(bound, is_adjoint, sizes, &mut between)?;
                second.bound_activity(bound, is_adjoint, &between, totals)?;
            }
            Form::Sum(maps) => {
                blocks(maps.iter().map(|map| (0, 0, map)), bound, is_adjoint, sizes, totals)?;
            }
            Form::Stacked(maps) => {
                let mut end = 0;
                let placed = maps.iter().map(|map| {
                    end += map.rows();
                    (end - map.rows(), 0, map)
                });
                blocks(placed, bound, is_adjoint, sizes, totals)?;
            }
            Form::SideBySide { starts, maps } => {
                let placed = starts.iter().zip(maps).map(|(&start, map)| (0, start, map));
                blocks(placed, bound, is_adjoint, sizes, totals)?;
            }
            Form::Repeated(map, count) => {
                let placed = (0..count).map(|copy| (copy * map.rows(), copy * map.columns(), map));
                blocks(placed, bound, is_adjoint, sizes, totals)?;
            }
        }
        Ok(())
    }

    /// Whatever the signs, `|A (± sizes)| ≤ |A| sizes`.
    fn probed_activity(&self, is_adjoint: bool, sizes: &[f64], totals: &mut [f64]) -> Result<()> {
        let mut random = random::seeded(1);
        let mut signed = sizes.to_vec();
        let mut image = zeros(totals.len());
        totals.fill(0.0);
        for pattern in 0..=SIGN_PATTERNS {
            if pattern > 0 {
                random::flip_signs(&mut random, &mut signed);
            }
            self.either_way(is_adjoint, &signed, &mut image)?;
            update(totals, [&image], |total, [value]| total.max(value.abs()));
        }
        Ok(())
    }
}

/// For a map that is the sum of blocks, each with its first row and its first column.
fn blocks<'a>(
    placed: impl Iterator<Item = (usize, usize, &'a Linear<f64>)>,
    bound: Bound,
    is_adjoint: bool,
    sizes: &[f64],
    totals: &mut [f64],
) -> Result<()> {
    totals.fill(0.0);
    for (row, column, map) in placed {
        let rows = row..row + map.rows();
        let columns = column..column + map.columns();
        let (input, output) = if is_adjoint { (rows, columns) } else { (columns, rows) };
        let mut part = zeros(output.len());
        map.bound_activity(bound, is_adjoint, &sizes[input], &mut part)?;
        add(&mut totals[output], 1.0, &part);
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::super::Padding;
    use super::*;
    use ndarray::{array, aview1};

    fn both(map: &Linear<f64>) -> Result<(Vec<f64>, Vec<f64>)> {
        let mut sizes: Vec<f64> = random::gaussian(&mut random::seeded(2), map.columns());
        sizes.iter_mut().for_each(|size| *size = size.abs());
        let mut found = zeros(map.rows());
        map.activity(false, &sizes, &mut found)?;
        Ok((found, map.to_dense()?.mapv(f64::abs).dot(&aview1(&sizes)).to_vec()))
    }

    #[test]
    fn the_librarys_maps_bound_it_from_above_and_a_users_from_below() -> Result<()> {
        let matrix = array![[1.0, -2.0, 0.0, 1e-9], [3.0, 1.0, -1.0, 0.0]];
        let dense = Linear::dense(&matrix)?;
        let maps = [
            Linear::gradient(&[2, 2])?.scale(-3.0)?,
            Linear::symmetrized_gradient(&[3, 4], false)?,
            Linear::convolution(&[3, 4], &array![[1.0, -2.0], [0.5, 1.0]], Padding::Zero)?,
            Linear::dct(&[4])?.plus(&Linear::diagonal(&[1.0, -2.0, 0.0, 4.0])?)?,
            Linear::stack(&[dense.clone(), Linear::select(4, &[3, 3, 0])?])?.repeated(2)?,
            Linear::side_by_side(
                7,
                &[(0, dense.clone()), (5, dense.compose(&dense.transpose())?)],
            )?,
        ];
        for map in maps.iter().flat_map(|map| [map.clone(), map.transpose()]) {
            let (found, exact) = both(&map)?;
            assert!(found.iter().zip(exact).all(|(found, exact)| *found >= exact - 1e-14));
        }

        let (forward, backward) = (dense.clone(), dense);
        let own = Linear::from_fn(
            (2, 4),
            move |x, image| forward.apply(x, image).unwrap(),
            move |y, image| backward.adjoint(y, image).unwrap(),
        );
        let (found, exact) = both(&own)?;
        assert!(found.iter().zip(exact).all(|(&found, exact)| 0.0 < found && found <= exact));
        Ok(())
    }
}
