//! A problem's own units: a typical size for each unknown, each row and the objective.
//!
//! They come from the data alone, and change with the user's units just as the solution does. So nothing
//! that is measured in them depends on the user's units, or on the start.
//!
//! 1. Least squares in the logarithms brings every entry, bound, slope and curvature near one (Curtis and
//!    Reid). Its answer is the same in any units.
//! 2. Ruiz's method then evens out the largest entries, since the tiny ones matter little.
//! 3. Quantiles set the levels of the point and of the objective, which no single datum can spoil.

use super::instance::{Piece, Placed};
use crate::error::Result;
use crate::functions::Entry;
use crate::numeric::blocks::{peak_of_blocks, sum_blocks};
use crate::numeric::scalar::normal_or_one;
use crate::numeric::sparse::Compressed;
use crate::numeric::statistics::{median, quantile};
use crate::numeric::vector::{add, blend, dot, largest_size, peak, scale, sum, vectorized};
use crate::problem::memory::Memory;
use std::hash::{DefaultHasher, Hash, Hasher};

// Beside an entry of the matrix, these are the weights of a datum, and of a bound that admits zero. Data may be
// far from the solution's size, so it only settles what the matrix leaves open.
const DATUM_WEIGHT: f64 = 1e-2;
const LOOSE_WEIGHT: f64 = 1e-3;
// The solution is as large as any bound that excludes zero, so a high quantile of those sets the level. Of the
// bounds that admit zero it is a low one, since the large ones may stand for infinity.
const FIRM_QUANTILE: f64 = 0.8;
const LOOSE_QUANTILE: f64 = 0.2;
/// A bound below this share of another is a zero with a rounding error, unless the other stands for infinity.
const NEGLIGIBLE: f64 = 1e-9;
/// A row or a column of a large matrix takes part with about so many of its entries.
const SAMPLED_ENTRIES: usize = 12;
/// A piece tells the levels with about so many of its rows.
const SAMPLED_ROWS: usize = 500;
// The least squares end at this residual, or after so many visits of an equation.
const LOG_ACCURACY: f64 = 1e-5;
const MOST_VISITS: usize = 10_000_000;
const FEWEST_STEPS: usize = 12;
const RUIZ_PASSES: usize = 6;
/// Units stay within this and its inverse, so that products of a few of them are finite.
const LARGEST_UNIT: f64 = 1e140;

/// Which class of bounds sets the level, if there are two.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Anchor {
    Small,
    Large,
}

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
    /// Whether the bounds fall into two classes of sizes, either of which may be that of the solution.
    pub is_ambiguous: bool,
}

impl Units {
    pub fn new(
        terms: &[Placed],
        pieces: &[Piece],
        entries: Option<&Compressed<f64>>,
        anchor: Anchor,
        memory: &Memory,
    ) -> Result<Self> {
        let (columns, rows) = match entries {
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
                for term in terms {
                    rows.resize(term.span.end, normal_or_one(term.map.rough_norm()?));
                }
                (vec![1.0; terms[0].map.columns()], rows)
            }
        };
        let mut units = Self {
            columns,
            rows,
            objective: 1.0,
            is_anchored: false,
            is_entrywise: entries.is_some(),
            is_ambiguous: false,
        };
        units.set_levels(pieces, anchor);
        Ok(units)
    }

    /// The level that the bounds and the losses' targets suggest.
    fn level_of_points(
        &mut self,
        [mut firm, mut loose, mut targets]: [Vec<f64>; 3],
        anchor: Anchor,
    ) -> Option<f64> {
        let largest_firm = largest_size(&firm);
        let largest = largest_size(&loose).max(largest_firm);
        let drop_below =
            |sizes: &mut Vec<f64>, size: f64| sizes.retain(|&own| own > NEGLIGIBLE * size);
        let reference = if anchor == Anchor::Large { largest } else { largest_firm };
        drop_below(&mut firm, reference);
        drop_below(&mut loose, reference);

        let known = |level: f64| level.is_normal().then_some(level);
        let firm = known(quantile(&mut firm, FIRM_QUANTILE));
        let loose = known(quantile(&mut loose, LOOSE_QUANTILE));
        let of_targets = known(median(&mut targets)).map(|level| level.min(loose.unwrap_or(level)));
        let level = firm.into_iter().chain(of_targets).reduce(f64::max).or(loose);
        self.is_ambiguous =
            of_targets.is_none() && level.is_some_and(|level| level < NEGLIGIBLE * largest);
        level
    }

    fn set_levels(&mut self, pieces: &[Piece], anchor: Anchor) {
        let [mut firm, mut loose, mut targets, mut slopes, mut curvatures, mut values] =
            [0; 6].map(|_| Vec::new());
        for piece in pieces {
            // An odd step does not fall in with the rows of a picture. A program's few bounds must not be missed.
            let step = if self.is_entrywise && piece.function.properties().is_indicator {
                1
            } else {
                (piece.span.len() / SAMPLED_ROWS) | 1
            };
            for row in piece.span.clone().step_by(step) {
                let entry = piece.entry(row);
                let unit = self.rows[row];
                let points = if is_loose(piece, &entry) {
                    &mut loose
                } else if piece.function.properties().is_indicator {
                    &mut firm
                } else {
                    &mut targets
                };
                points.push(entry.point / unit);
                slopes.push(entry.slope * unit);
                curvatures.push(entry.curvature * unit * unit);
                values.push(entry.value);
            }
        }
        for sizes in
            [&mut firm, &mut loose, &mut targets, &mut slopes, &mut curvatures, &mut values]
        {
            sizes.retain(|size| size.is_normal());
        }

        let [slope, curvature, value] =
            [&mut slopes, &mut curvatures, &mut values].map(|sizes| median(sizes));
        let from_objective = [slope / curvature, value / slope, (value / curvature).sqrt()];
        let level = self
            .level_of_points([firm, loose, targets], anchor)
            .or_else(|| from_objective.into_iter().find(|level| level.is_normal()));
        self.is_anchored =
            level.is_some() && pieces.iter().all(|piece| !piece.function.properties().is_foreign);

        let level = level.unwrap_or(1.0);
        for unit in self.columns.iter_mut().chain(&mut self.rows) {
            *unit = (*unit * level).clamp(LARGEST_UNIT.recip(), LARGEST_UNIT);
        }
        scale(&mut slopes, level);
        scale(&mut curvatures, level * level);
        self.objective = normal_or_one(median(&mut [slopes, curvatures, values].concat()));
    }

    /// The largest entry of a point, in these units.
    pub fn level(&self, x: &[f64]) -> f64 {
        peak_of_blocks(x.len(), &|span| {
            vectorized!(peak([&x[span.clone()], &self.columns[span]], |[x, unit]| (x / unit).abs()))
        })
    }

    /// Its root mean square.
    pub fn typical_level(&self, x: &[f64]) -> f64 {
        let squares = sum_blocks(x.len(), &|span| {
            vectorized!(sum([&x[span.clone()], &self.columns[span]], |[x, unit]| (x / unit).powi(2)))
        });
        (squares / x.len() as f64).sqrt()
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

/// Of all that [`equilibrate`] must respect.
fn fingerprint(entries: &Compressed<f64>, pieces: &[Piece]) -> u64 {
    let mut hasher = DefaultHasher::new();
    (
        entries.width,
        &entries.starts,
        &entries.indices,
        bytemuck::cast_slice::<f64, u8>(&entries.values),
    )
        .hash(&mut hasher);
    pieces.iter().for_each(|piece| {
        (&piece.span, piece.is_separable(), piece.hessian.is_some()).hash(&mut hasher)
    });
    hasher.finish()
}

/// Whether the entry's typical point is only a limit on its size.
fn is_loose(piece: &Piece, entry: &Entry) -> bool {
    if piece.is_separable() {
        let has_bound = entry.domain.nearest_end() > 0.0;
        return has_bound && entry.domain.low <= 0.0 && 0.0 <= entry.domain.high;
    }
    entry.width >= entry.point
}

/// `unknowns[own] − power · unknowns[other] = target`.
struct Equation {
    own: u32,
    other: u32,
    power: f64,
    target: f64,
    weight: f64,
}

/// The units of the columns and of the rows, up to the level.
fn equilibrate(entries: &Compressed<f64>, pieces: &[Piece]) -> (Vec<f64>, Vec<f64>) {
    // The unknowns are the columns, then the rows, then the objective. Rows that must share a unit all
    // use that of the first.
    let width = entries.width;
    let mut nodes: Vec<usize> = (width..width + entries.lines()).collect();
    for piece in pieces.iter().filter(|piece| !piece.is_separable() && piece.hessian.is_none()) {
        nodes[piece.span.clone()].fill(width + piece.span.start);
    }
    let mut equations = sampled_entries(entries, &nodes);
    let links = equations.len();
    add_data(&mut equations, pieces, &nodes, width + entries.lines());
    let mut logarithms = least_squares(&equations, width + entries.lines() + 1);

    // A row with one entry suits any unit of its column, and so has no say in that.
    let mut degrees = vec![0; logarithms.len()];
    equations[..links].iter().for_each(|link| degrees[link.other as usize] += 1);
    equations.truncate(links);
    equations.retain(|link| degrees[link.other as usize] > 1);
    for _ in 0..RUIZ_PASSES {
        let mut largest = vec![f64::NEG_INFINITY; logarithms.len()];
        for link in &equations {
            let size =
                logarithms[link.own as usize] - logarithms[link.other as usize] - link.target;
            for node in [link.own as usize, link.other as usize] {
                largest[node] = largest[node].max(size);
            }
        }
        for (node, size) in largest.into_iter().enumerate().filter(|(_, size)| size.is_finite()) {
            logarithms[node] += if node < width { -0.5 * size } else { 0.5 * size };
        }
    }

    let columns: Vec<_> = logarithms[..width].iter().map(|logarithm| logarithm.exp()).collect();
    let mut norms = vec![0.0; logarithms.len()];
    for (row, &node) in nodes.iter().enumerate() {
        let squares: f64 =
            entries.entries(row).map(|(column, entry)| (entry * columns[column]).powi(2)).sum();
        norms[node] = squares.sqrt().max(norms[node]);
    }
    let rows = nodes
        .iter()
        .map(|&node| if norms[node].is_normal() { norms[node] } else { logarithms[node].exp() });
    (columns, rows.collect())
}

/// The sample depends on the pattern alone, and so not on the units.
fn sampled_entries(entries: &Compressed<f64>, nodes: &[usize]) -> Vec<Equation> {
    const SCRAMBLE: u64 = 0x9e37_79b9_7f4a_7c15;
    let mut heights = vec![0; entries.width];
    entries.indices.iter().for_each(|&column| heights[column as usize] += 1);

    let mut equations = Vec::new();
    for (row, ends) in entries.starts.windows(2).enumerate() {
        for (column, entry) in entries.entries(row) {
            let mixed = ((row as u64) << 32 | column as u64).wrapping_mul(SCRAMBLE);
            let draw = (mixed ^ (mixed >> 29)).wrapping_mul(SCRAMBLE) >> 32;
            let fewest = (ends[1] - ends[0]).min(heights[column]);
            if (draw * fewest as u64) >> 32 < SAMPLED_ENTRIES as u64 {
                equations.push(Equation {
                    own: column as u32,
                    other: nodes[row] as u32,
                    power: 1.0,
                    target: -entry.abs().ln(),
                    weight: 1.0,
                });
            }
        }
    }
    equations
}

fn add_data(equations: &mut Vec<Equation>, pieces: &[Piece], nodes: &[usize], objective: usize) {
    for piece in pieces {
        for row in piece.span.clone() {
            let entry = piece.entry(row);
            let mut push = |own: usize, power: f64, size: f64, weight: f64| {
                if size.is_normal() {
                    equations.push(Equation {
                        own: own as u32,
                        other: nodes[row] as u32,
                        power,
                        target: size.ln(),
                        weight,
                    });
                }
            };
            push(
                nodes[row],
                0.0,
                entry.point,
                if is_loose(piece, &entry) { LOOSE_WEIGHT } else { DATUM_WEIGHT },
            );
            for (power, size) in [(0.0, entry.value), (1.0, entry.slope), (2.0, entry.curvature)] {
                push(objective, power, size, DATUM_WEIGHT);
            }
        }
    }
}

/// By conjugate gradients on the normal equations, with their diagonal as the preconditioner.
fn least_squares(equations: &[Equation], count: usize) -> Vec<f64> {
    let [mut solution, mut residual, mut diagonal, mut direction] =
        [0; 4].map(|_| vec![0.0; count]);
    for &Equation { own, other, power, target, weight } in equations {
        residual[own as usize] += weight * target;
        residual[other as usize] -= weight * power * target;
        diagonal[own as usize] += weight;
        diagonal[other as usize] += weight * power * power;
    }

    let mut earlier = f64::INFINITY;
    let mut image = vec![0.0; count];
    for _ in 0..(MOST_VISITS / equations.len().max(1)).clamp(FEWEST_STEPS, FEWEST_STEPS + count) {
        for ((value, residual), diagonal) in image.iter_mut().zip(&residual).zip(&diagonal) {
            *value = if *diagonal > 0.0 { residual / diagonal } else { 0.0 };
        }
        if largest_size(&image) <= LOG_ACCURACY {
            break;
        }
        let product = dot(&image, &residual);
        blend(&mut direction, product / earlier, 1.0, &image);
        earlier = product;

        image.fill(0.0);
        for &Equation { own, other, power, weight, .. } in equations {
            let miss = weight * (direction[own as usize] - power * direction[other as usize]);
            image[own as usize] += miss;
            image[other as usize] -= power * miss;
        }
        let length = product / dot(&direction, &image);
        add(&mut solution, length, &direction);
        add(&mut residual, -length, &image);
    }
    solution
}

#[cfg(test)]
mod tests {
    use super::super::instance::Instance;
    use crate::functions::Function;
    use crate::linear::Linear;
    use ndarray::{array, aview1};

    #[test]
    fn the_units_change_with_the_users() -> crate::Result<()> {
        let units = |columns: [f64; 3], rows: [f64; 2], objective: f64| {
            let matrix = array![[1.0, 2.0, 0.0], [0.0, 30.0, -0.5]]
                * aview1(&columns)
                * array![[rows[0]], [rows[1]]];
            let slopes =
                [0, 1, 2].map(|index| objective * columns[index] * [1.0, -4.0, 0.2][index]);
            let problem = Function::linear(&slopes)?
                + Function::point(&[3.0 * rows[0], 7.0 * rows[1]])?.at(&Linear::dense(&matrix)?);
            Instance::new(
                &problem.terms,
                3,
                f64::EPSILON,
                super::Anchor::Small,
                &Default::default(),
            )
            .map(|instance| instance.units)
        };
        let plain = units([1.0; 3], [1.0; 2], 1.0)?;
        let odd = units([1e5, 1e-4, 3.0], [1e-6, 1e3], 1e7)?;

        let ratios = [
            odd.columns[0] * 1e5 / plain.columns[0],
            odd.columns[1] * 1e-4 / plain.columns[1],
            odd.rows[3] / 1e-6 / plain.rows[3],
            odd.objective / 1e7 / plain.objective,
        ];
        assert!(ratios.iter().all(|ratio| (ratio - 1.0).abs() < 0.02), "{ratios:?}");
        Ok(())
    }
}
