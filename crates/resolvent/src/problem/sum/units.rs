//! A guess at a typical size for each unknown, each row and the objective. It only steers: the judge never sees it.
//!
//! Ruiz's method evens out the largest entries of the rows and the columns, so tiny entries have no say, and no
//! unit drifts along a chain. Medians of the data then set the levels of the point and of the objective.

use super::instance::{MEDIUM, NEGLIGIBLE};
use crate::error::Result;
use crate::functions::Entry;
use crate::judge::Piece;
use crate::linear::Linear;
use crate::numeric::blocks::peak_of_blocks;
use crate::numeric::scalar::normal_or_one;
use crate::numeric::sparse::Compressed;
use crate::numeric::statistics::median;
use crate::numeric::vector::{largest_size, peak, scale, vectorized};
use crate::problem::memory::Memory;
use std::hash::{DefaultHasher, Hash, Hasher};

/// Each pass halves the logarithm of the imbalance.
const MOST_PASSES: usize = 12;
/// Units stay within this and its inverse, so that products of a few of them are finite.
const LARGEST_UNIT: f64 = 1e70;

#[derive(Clone)]
pub(super) struct Units {
    pub columns: Vec<f64>,
    /// They are alike within a piece whose prox takes only one step.
    pub rows: Vec<f64>,
    /// What one row typically adds to the objective.
    pub objective: f64,
    /// Whether the data tells the levels. A user's own function tells nothing.
    pub is_anchored: bool,
    /// Whether rows and columns have units of their own.
    pub is_entrywise: bool,
}

/// What a piece does along one of the problem's rows, as a function of `A x`.
pub(super) fn entry_of(piece: &Piece, row: usize) -> Entry {
    let index = row - piece.span.start;
    let entry = piece.base.entry(index).scaled(piece.weight).tilted(piece.slope_at(row));
    piece.shift.get(index).map_or(entry, |&shift| entry.translated(shift))
}

/// The sizes that the data suggests, in the present units.
#[derive(Default)]
struct Sizes {
    /// Of the bounds that exclude zero. The solution is at least as large.
    excluding: Vec<f64>,
    /// Of the other bounds, which may stand for infinity.
    admitting: Vec<f64>,
    targets: Vec<f64>,
    slopes: Vec<f64>,
    curvatures: Vec<f64>,
    values: Vec<f64>,
}

impl Units {
    pub fn new(
        maps: &[Linear<f64>],
        pieces: &[Piece],
        entries: Option<&Compressed<f64>>,
        memory: &Memory,
    ) -> Result<Self> {
        let (columns, rows) = match entries {
            // The same maps keep their units, and so their factor.
            Some(entries) => {
                let fingerprint = fingerprint(entries, pieces);
                let mut kept = memory.plan();
                if std::mem::replace(&mut kept.fingerprint, fingerprint) != fingerprint {
                    kept.equilibration = None;
                }
                kept.equilibration.get_or_insert_with(|| equilibrate(entries, pieces)).clone()
            }
            None => {
                let mut rows = Vec::new();
                for map in maps {
                    rows.resize(rows.len() + map.rows(), normal_or_one(map.rough_norm()?));
                }
                (vec![1.0; maps[0].columns()], rows)
            }
        };
        let is_entrywise = entries.is_some();
        let mut units = Self { columns, rows, objective: 1.0, is_anchored: false, is_entrywise };
        units.set_levels(pieces);
        Ok(units)
    }

    fn sizes(&self, pieces: &[Piece]) -> Sizes {
        let mut sizes = Sizes::default();
        let push = |sizes: &mut Vec<f64>, size: f64| sizes.extend(size.is_normal().then_some(size));
        for piece in pieces {
            // A picture is sampled, by an odd step that does not fall in with its rows. A program's few data must
            // not be missed.
            let step = if self.is_entrywise { 1 } else { (piece.span.len() / MEDIUM) | 1 };
            for row in piece.span.clone().step_by(step) {
                let entry = entry_of(piece, row);
                let unit = self.rows[row];
                let points = if admits_zero(piece, &entry) {
                    &mut sizes.admitting
                } else if piece.is_set() {
                    &mut sizes.excluding
                } else {
                    &mut sizes.targets
                };
                push(points, entry.point / unit);
                push(&mut sizes.slopes, entry.slope * unit);
                push(&mut sizes.curvatures, entry.curvature * unit * unit);
                push(&mut sizes.values, entry.value);
            }
        }
        sizes
    }

    fn set_levels(&mut self, pieces: &[Piece]) {
        let mut sizes = self.sizes(pieces);
        let least = NEGLIGIBLE * largest_size(&sizes.excluding).max(largest_size(&sizes.targets));
        let typical = |sizes: &mut Vec<f64>| {
            sizes.retain(|&size| size > least);
            Some(median(sizes)).filter(|size| size.is_normal())
        };
        let limit = typical(&mut sizes.admitting);
        let target = typical(&mut sizes.targets).map(|size| size.min(limit.unwrap_or(size)));
        let of_points = typical(&mut sizes.excluding).into_iter().chain(target).reduce(f64::max);

        let slope = median(&mut sizes.slopes);
        let curvature = median(&mut sizes.curvatures);
        let value = median(&mut sizes.values);
        let of_objective = [slope / curvature, value / slope, (value / curvature).sqrt()];
        let of_objective = of_objective.into_iter().find(|level| level.is_normal());
        let level = of_points.or(limit.into_iter().chain(of_objective).reduce(f64::min));
        self.is_anchored =
            level.is_some() && pieces.iter().all(|piece| !piece.base.properties().is_foreign);

        let level = level.unwrap_or(1.0);
        for unit in self.columns.iter_mut().chain(&mut self.rows) {
            *unit = bounded(*unit * level);
        }
        scale(&mut sizes.slopes, level);
        scale(&mut sizes.curvatures, level * level);
        let parts = [sizes.slopes, sizes.curvatures, sizes.values];
        self.objective = normal_or_one(median(&mut parts.concat()));
    }

    /// A step for a row's prox that weighs its point and its dual alike.
    pub fn step(&self, row: usize) -> f64 {
        self.rows[row].powi(2) / self.objective
    }

    /// The largest entry of a point, in these units.
    pub fn level(&self, x: &[f64]) -> f64 {
        peak_of_blocks(x.len(), &|span| {
            vectorized!(peak([&x[span.clone()], &self.columns[span]], |[x, unit]| (x / unit).abs()))
        })
    }

    /// The largest entry of a dual.
    pub fn dual_level(&self, y: &[f64]) -> f64 {
        self.largest_product(y, &self.rows)
    }

    /// The largest entry of a gradient with respect to `x`.
    pub fn gradient_level(&self, gradient: &[f64]) -> f64 {
        self.largest_product(gradient, &self.columns)
    }

    fn largest_product(&self, values: &[f64], units: &[f64]) -> f64 {
        peak_of_blocks(values.len(), &|span| {
            vectorized!(
                peak([&values[span.clone()], &units[span]], |[value, unit]| (value * unit).abs())
            )
        }) / self.objective
    }
}

pub(super) fn bounded(unit: f64) -> f64 {
    normal_or_one(unit).clamp(LARGEST_UNIT.recip(), LARGEST_UNIT)
}

/// Of all that [`equilibrate`] must respect.
fn fingerprint(entries: &Compressed<f64>, pieces: &[Piece]) -> u64 {
    let mut hasher = DefaultHasher::new();
    let values = bytemuck::cast_slice::<f64, u8>(&entries.values);
    (entries.width, &entries.starts, &entries.indices, values).hash(&mut hasher);
    for piece in pieces {
        (&piece.span, piece.is_separable(), piece.hessian().is_some()).hash(&mut hasher);
    }
    hasher.finish()
}

/// Whether the entry's typical point is only a limit on its size.
fn admits_zero(piece: &Piece, entry: &Entry) -> bool {
    if piece.is_separable() {
        let has_bound = entry.domain.nearest_end() > 0.0;
        return has_bound && entry.domain.low <= 0.0 && 0.0 <= entry.domain.high;
    }
    entry.width >= entry.point
}

/// The units of the columns and of the rows, up to the level.
fn equilibrate(entries: &Compressed<f64>, pieces: &[Piece]) -> (Vec<f64>, Vec<f64>) {
    // Rows that must share a unit are one line. A row with one entry suits any unit of its column, so it has no
    // say itself. But its slope, its curvature and its width do, in a line for each.
    let mut lines: Vec<Option<usize>> = (0..entries.lines()).map(Some).collect();
    let mut borders = [0; 3].map(|_| vec![0.0_f64; entries.width]);
    for piece in pieces {
        if !piece.is_separable() && piece.hessian().is_none() {
            lines[piece.span.clone()].fill(Some(piece.span.start));
            continue;
        }
        for row in piece.span.clone() {
            if let Some((column, gain)) = entries.only_entry(row) {
                lines[row] = None;
                let Entry { slope, curvature, width, .. } = entry_of(piece, row);
                let sizes =
                    [slope, curvature.sqrt(), if width > 0.0 { width.recip() } else { 0.0 }];
                for (border, size) in borders.iter_mut().zip(sizes) {
                    border[column] = border[column].max(size * gain.abs());
                }
            }
        }
    }

    let mut gains = vec![1.0; entries.lines()];
    for border in &borders {
        let mut sizes: Vec<_> = border.iter().copied().filter(|size| size.is_normal()).collect();
        gains.push(normal_or_one(median(&mut sizes)).recip());
    }
    let mut columns = vec![1.0; entries.width];
    for _ in 0..MOST_PASSES {
        let mut of_lines = vec![0.0_f64; gains.len()];
        let mut of_columns = vec![0.0_f64; columns.len()];
        let mut visit = |line: usize, column: usize, entry: f64| {
            let size = entry.abs() * gains[line] * columns[column];
            of_lines[line] = of_lines[line].max(size);
            of_columns[column] = of_columns[column].max(size);
        };
        for (row, line) in lines.iter().enumerate() {
            if let Some(line) = *line {
                entries.entries(row).for_each(|(column, entry)| visit(line, column, entry));
            }
        }
        for (border, line) in borders.iter().zip(entries.lines()..) {
            border.iter().enumerate().for_each(|(column, &entry)| visit(line, column, entry));
        }

        let mut is_even = true;
        let largest = of_lines.into_iter().chain(of_columns);
        for (factor, size) in gains.iter_mut().chain(&mut columns).zip(largest) {
            *factor = bounded(*factor / normal_or_one(size).sqrt());
            is_even &= (0.5..=2.0).contains(&normal_or_one(size));
        }
        if is_even {
            break;
        }
    }

    let mut norms = vec![0.0_f64; entries.lines()];
    for (row, line) in lines.iter().enumerate() {
        let squares = entries.entries(row).map(|(column, entry)| (entry * columns[column]).powi(2));
        let norm = &mut norms[line.unwrap_or(row)];
        *norm = norm.max(squares.sum::<f64>().sqrt());
    }
    let rows = lines.iter().enumerate().map(|(row, line)| bounded(norms[line.unwrap_or(row)]));
    (columns, rows.collect())
}

#[cfg(test)]
mod tests {
    use super::super::instance::Instance;
    use crate::functions::Function;
    use crate::linear::Linear;
    use ndarray::Array2;

    #[test]
    fn tiny_entries_have_no_say_and_a_column_in_other_units_is_evened_out() -> crate::Result<()> {
        let columns = |change: &dyn Fn(&mut Array2<f64>)| {
            let mut kernel = Array2::from_shape_fn((30, 30), |(row, column)| {
                (-(row.abs_diff(column) as f64).powi(2) / 2.0).exp()
            });
            change(&mut kernel);
            let problem = Function::l1().translate(&[1.0; 30])?.at(&Linear::dense(&kernel)?);
            let instance =
                Instance::new(&problem.terms, 30, 0.0, f64::EPSILON, &Default::default());
            instance.map(|instance| instance.units.columns)
        };
        let plain = columns(&|_| {})?;
        assert_eq!(
            plain,
            columns(&|kernel| kernel.mapv_inplace(|own| own * f64::from(own > 0.1)))
                .map(|cut| cut.iter().map(|unit| unit * plain[0] / cut[0]).collect::<Vec<_>>())?
        );

        let odd = columns(&|kernel| kernel.column_mut(7).mapv_inplace(|own| own * 1e-9))?;
        // The column's largest entry ends within √2 of one, in a row that has grown to even out its neighbours.
        let expected = (-0.5_f64).exp() / 2.0_f64.sqrt()..2.0_f64.sqrt();
        assert!(expected.contains(&(odd[7] * 1e-9 / odd[20])), "{odd:?}");
        Ok(())
    }
}
