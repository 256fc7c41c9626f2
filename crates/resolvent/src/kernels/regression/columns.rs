//! The columns of a working set in the metric of the curvatures, with the intercept minimized out.

use crate::numeric::dense::product;
use crate::numeric::parallel::map_tasks;
use crate::numeric::sparse::Compressed;
use crate::numeric::vector::{dot, sum, update, vectorized, zeros};
use crate::structures::regression::{Problem, Storage};
use ndarray::{Array2, Axis, s};

/// Beyond this many features, their Gram matrix costs more than it saves.
const MOST_GRAM: usize = 3000;
/// A Gram matrix costs about as much as one sweep over the columns for so many features.
const FEATURES_FOR_A_SWEEP: f64 = 25.0;
// Sparse columns may get one up to so many features, and their sweeps then have this limit.
const MOST_SPARSE_GRAM: usize = 1200;
const MOST_SPARSE_SWEEPS: usize = 300;
// So many sweeps, and one for so many features, cost about as much as a direct solve.
const SWEEPS_BEFORE_SOLVING: usize = 20;
const FEATURES_PER_EXTRA_SWEEP: usize = 3;
/// Up to so many features, a direct solve costs next to nothing.
const FEW_FEATURES: usize = 40;
pub(super) const MOST_SWEEPS: usize = 3000;
const BLOCK: usize = 96;
/// Centring leaves this share of a column's square in doubt.
const ROUNDING: f64 = 1e-12;

pub(crate) enum Columns {
    /// Their Gram matrix and, if they are dense, one centred column in each row. A sweep keeps the
    /// correlations, and so needs no samples.
    Gram { rows: Option<Array2<f64>>, gram: Array2<f64> },
    /// One centred column in each row. A sweep keeps the weighted residuals.
    Dense(Array2<f64>),
    /// A sweep keeps the weighted residuals and, last, the shift that centring would have made.
    Sparse(Compressed<f64>),
}

impl Columns {
    /// Also returns their means less their shifts, and turns the weighted residuals into what a sweep keeps.
    /// `centring` is the inverse of the total curvature, or zero without an intercept, and `sweeps` a
    /// guess at how many will follow.
    pub fn gather(
        problem: &Problem<'_>,
        features: &[usize],
        roots: &[f64],
        centring: f64,
        sweeps: f64,
        kept: &mut Vec<f64>,
    ) -> (Self, Vec<f64>) {
        let team = &problem.team;
        let (rows, mut gram, means) = if let Storage::Sparse(all) = &problem.design.0 {
            let entries = features.iter().enumerate().flat_map(|(line, &feature)| {
                all.entries(feature).map(move |(sample, value)| {
                    (line, sample, (value - problem.shifts[feature]) * roots[sample])
                })
            });
            let columns = Compressed::from_entries((features.len(), roots.len()), entries);

            let times = |vector: &[f64]| -> Vec<f64> {
                (0..features.len())
                    .map(|line| {
                        columns.entries(line).map(|(sample, value)| value * vector[sample]).sum()
                    })
                    .collect()
            };
            let mut means: Vec<_> = times(roots).iter().map(|total| centring * total).collect();
            if !team.is_shared() && !gram_pays(&columns, sweeps) {
                kept.push(0.0);
                return (Self::Sparse(columns), means);
            }
            team.sum(&mut means);
            *kept = times(kept);
            let lower = columns.transposed().lower_gram();
            let gram = Array2::from_shape_fn(lower.dim(), |(row, column)| {
                lower[[row.max(column), row.min(column)]]
            });
            (None, gram, means)
        } else {
            let (rows, means) = centred_rows(problem, features, roots, centring);
            let is_cheaper =
                features.len() > MOST_GRAM || sweeps * FEATURES_FOR_A_SWEEP < features.len() as f64;
            if is_cheaper && !team.is_shared() {
                return (Self::Dense(rows), means);
            }
            *kept = map_tasks(0..rows.nrows(), |line| dot(row(&rows, line), kept));
            let gram = gram_of(&rows);
            (Some(rows), gram, means)
        };

        team.sum(kept);
        team.sum_lower(&mut gram);
        if rows.is_none() && centring > 0.0 {
            for ((row, column), entry) in gram.indexed_iter_mut() {
                let least = if row == column { ROUNDING * *entry } else { f64::NEG_INFINITY };
                *entry = (*entry - means[row] * means[column] / centring).max(least);
            }
        }
        (Self::Gram { rows, gram }, means)
    }

    /// The sweeps after which a Gram matrix and a direct solve are the better way.
    pub fn most_sweeps(&self) -> usize {
        match self {
            Self::Gram { gram, .. } if gram.nrows() <= FEW_FEATURES => 0,
            Self::Gram { gram: matrix, .. } | Self::Dense(matrix)
                if matrix.nrows() <= MOST_GRAM =>
            {
                SWEEPS_BEFORE_SOLVING + matrix.nrows() / FEATURES_PER_EXTRA_SWEEP
            }
            Self::Sparse(columns) if columns.lines() <= MOST_SPARSE_GRAM => MOST_SPARSE_SWEEPS,
            _ => MOST_SWEEPS,
        }
    }

    /// Each centred column's square.
    pub fn diagonal(&self, means: &[f64], total_curvature: f64) -> Vec<f64> {
        match self {
            Self::Gram { gram, .. } => gram.diag().to_vec(),
            Self::Dense(rows) => {
                map_tasks(0..rows.nrows(), |line| dot(row(rows, line), row(rows, line)))
            }
            Self::Sparse(columns) => {
                let centred = |(line, mean): (usize, &f64)| {
                    let square = columns.entries(line).map(|(_, value)| value * value).sum::<f64>();
                    (square - total_curvature * mean * mean).max(ROUNDING * square)
                };
                means.iter().enumerate().map(centred).collect()
            }
        }
    }
}

#[inline(always)]
pub(crate) fn row(matrix: &Array2<f64>, line: usize) -> &[f64] {
    matrix.row(line).to_slice().expect("it is stored by rows")
}

/// Whether the Gram matrix of sparse columns costs less than so many sweeps over them.
fn gram_pays(columns: &Compressed<f64>, sweeps: f64) -> bool {
    /// The passes over the entries that a sweep makes, and that their transposition does.
    const SWEEP_PASSES: f64 = 2.0;
    const TRANSPOSITION_PASSES: f64 = 6.0;
    /// A dense sweep's vector instructions do so many products in the time of a sparse one.
    const DENSE_SPEED: f64 = 8.0;

    let mut counts = vec![0.0; columns.width];
    columns.indices.iter().for_each(|&sample| counts[sample as usize] += 1.0);
    let entries = columns.values.len() as f64;
    let cells = (columns.lines() as f64).powi(2);
    let cost = 0.5 * dot(&counts, &counts)
        + TRANSPOSITION_PASSES * entries
        + cells * (TRANSPOSITION_PASSES + sweeps / DENSE_SPEED);
    columns.lines() <= MOST_SPARSE_GRAM
        && (sweeps > MOST_SPARSE_SWEEPS as f64 || cost < sweeps * SWEEP_PASSES * entries)
}

fn centred_rows(
    problem: &Problem<'_>,
    features: &[usize],
    roots: &[f64],
    centring: f64,
) -> (Array2<f64>, Vec<f64>) {
    let mut values = zeros(features.len() * roots.len());
    let mut means =
        map_tasks(values.chunks_mut(roots.len()).zip(features), |(values, &feature)| {
            problem.design.add_column(feature, problem.shifts[feature], 1.0, values);
            centring * vectorized!(sum([values, roots], |[value, root]| value * root * root))
        });
    problem.team.sum(&mut means);
    map_tasks(values.chunks_mut(roots.len()).zip(&means), |(values, mean)| {
        vectorized!(update(values, [roots], |value, [root]| (value - mean) * root));
    });
    (Array2::from_shape_vec((features.len(), roots.len()), values).expect("as many values"), means)
}

pub(super) fn gram_of(rows: &Array2<f64>) -> Array2<f64> {
    let mut gram = Array2::zeros((rows.nrows(), rows.nrows()));
    let firsts = (0..).step_by(BLOCK);
    let bands = rows.axis_chunks_iter(Axis(0), BLOCK).zip(firsts.clone());
    let blocks = map_tasks(bands, |(band, first)| product(band, rows.slice(s![first.., ..]).t()));
    for (block, first) in blocks.into_iter().zip(firsts) {
        gram.slice_mut(s![first..first + block.nrows(), first..]).assign(&block);
        gram.slice_mut(s![first.., first..first + block.nrows()]).assign(&block.t());
    }
    gram
}
