//! Setting up a separation and running it.

use super::{Separation, noise};
use crate::engine::{Driver, Team};
use crate::error::{Result, require_positive};
use crate::numeric::dense::product;
use crate::numeric::parallel::{map_tasks, with_threads};
use crate::numeric::vector::{larger, update, vectorized, zeros};
use crate::numeric::{Precision, Real, View};
use crate::problem::Algorithm;
use crate::problem::low_rank::{Solved, solve_dense};
use crate::structures::low_rank::{Factors, Matrix, Model};
use ndarray::{Array2, ArrayView2, ArrayViewMut2, AsArray, Axis, Ix2, ShapeBuilder, s};
use std::time::Instant;

// The bytes for each value, besides the data and the result.
const LEAN_BYTES: usize = 3;
const WHOLE_BYTES: usize = 24;

// The rank weight over the sparse weight is the root of the longer side (Candès, Li, Ma and Wright). With
// few columns that lets whatever lingers in some of them into the low-rank part. So it grows as a power
// of the aspect ratio, up to a share of the root of the shorter side.
const ASPECT_POWER: f64 = 0.2;
const GREATEST_GROWTH: f64 = 0.25;
// The sparse weight is this many standard deviations of the noise, which counts as at least a share of
// the data's size.
const NOISE_MULTIPLE: f64 = 2.0;
const LEAST_NOISE: f64 = 1e-3;

/// Splits a matrix into a low-rank part and a sparse one. For a video, make each frame a row or a
/// column. NaN marks a missing entry.
pub fn separate<'a, T: Real>(matrix: impl AsArray<'a, T, Ix2>) -> Separate<'a, T> {
    Separate { data: matrix.into(), options: Options::default() }
}

/// A separation that is ready to [`solve`](Self::solve). Every option has a default.
#[derive(Clone)]
#[must_use]
pub struct Separate<'a, T> {
    data: View<'a, T, Ix2>,
    options: Options<'a>,
}

#[derive(Clone, Default)]
struct Options<'a> {
    sparse_weight: Option<f64>,
    rank_weight: Option<f64>,
    is_non_negative: bool,
    is_exact: bool,
    method: Algorithm,
    precision: Option<Precision>,
    earlier: Option<&'a Factors>,
    team: Team,
}

impl<'a, T: Real> Separate<'a, T> {
    /// Sets the weight of `‖S‖₁`: the size of a residual beyond which it counts as sparse. The
    /// default comes from the noise, or from the rank weight if that is set.
    pub fn sparse_weight(mut self, weight: f64) -> Self {
        self.options.sparse_weight = Some(weight);
        self
    }

    /// Sets the weight of `‖L‖∗`. The default is the sparse weight times the root of the longer side,
    /// and more for a very oblong matrix such as a video.
    pub fn rank_weight(mut self, weight: f64) -> Self {
        self.options.rank_weight = Some(weight);
        self
    }

    /// Requires `L ≥ 0`.
    pub fn non_negative(mut self) -> Self {
        self.options.is_non_negative = true;
        self
    }

    /// Requires `L + S = M` and drops the squared term: principal component pursuit. Only the ratio
    /// of the weights then matters, and the rank weight's default is 1.
    pub fn exact(mut self) -> Self {
        self.options.is_exact = true;
        self
    }

    /// Picks the method: for comparison, GFB or Condat–Vũ. The default is far faster and leaner.
    pub fn method(mut self, method: Algorithm) -> Self {
        self.options.method = method;
        self
    }

    /// Fixes the precision of the sweeps. The default is `f32` for a large matrix, where that
    /// reaches the tolerance. The certificate is computed in `f64` either way.
    pub fn precision(mut self, precision: Precision) -> Self {
        self.options.precision = Some(precision);
        self
    }

    /// Starts from the result for a similar matrix of the same shape.
    pub fn start_from(mut self, earlier: &'a Separation<T>) -> Self {
        self.options.earlier = Some(&earlier.factors);
        self
    }

    /// Makes the matrix this process's rows of a taller one, which `team` splits together. The parts
    /// are then those of its own rows, and the certificate is for the whole. The traffic grows with
    /// the number of columns, and not with that of the rows.
    pub fn across(mut self, team: &Team) -> Self {
        self.options.team = team.clone();
        self
    }

    /// Solves to a relative gap of 1e-4.
    ///
    /// # Errors
    /// If the matrix is empty, all missing or holds an infinity, or a weight is not positive.
    pub fn solve(self) -> Result<Separation<T>> {
        self.solve_with(Driver::new())
    }

    /// Solves with the tolerance, limits and observers of `driver`.
    ///
    /// # Errors
    /// As for [`Self::solve`] and [`Driver::run`].
    pub fn solve_with(self, driver: Driver<'_>) -> Result<Separation<T>> {
        let start = Instant::now();
        // The two parts, and the vectors of the methods that keep whole matrices.
        let is_lean = matches!(self.options.method, Algorithm::Auto | Algorithm::Accelerated)
            && !self.options.is_exact;
        let bytes_per_value = 2 * size_of::<T>() + if is_lean { LEAN_BYTES } else { WHOLE_BYTES };
        crate::memory::require(
            bytes_per_value as f64 * self.data.len() as f64,
            "take fewer or smaller frames, or share them among MPI ranks",
        )?;
        let matrix = Matrix::new(self.data.view(), self.options.team.clone())?;
        with_threads(driver.thread_limit()?, matrix.len() / 4, || {
            let (weights, noise, model, solved) = self.options.run(&matrix, driver, start)?;

            // The parts lie in memory as the data does.
            let is_by_columns = self.data.t().is_standard_layout();
            let shape = self.data.raw_dim().set_f(is_by_columns);
            let [mut low_rank, mut sparse] = [0; 2].map(|_| {
                Array2::from_shape_vec(shape, zeros(self.data.len())).expect("as many values")
            });

            let Solved { low_rank: mut factors, summary, method, precision } = solved;
            factors.left *= matrix.scale;
            let values = factors.values(&matrix.team);
            let factors = if matrix.is_transposed { factors.transposed() } else { factors };

            let parts = [low_rank.view_mut(), sparse.view_mut()];
            let sides = [&factors.left, &factors.right];
            let width = if model.is_exact { 0.0 } else { weights[0] };
            let least = if model.is_non_negative { 0.0 } else { f64::NEG_INFINITY };
            if is_by_columns {
                write_parts(
                    self.data.t(),
                    [sides[1], sides[0]],
                    [width, least],
                    parts.map(ArrayViewMut2::reversed_axes),
                );
            } else {
                write_parts(self.data.view(), sides, [width, least], parts);
            }
            Ok(Separation {
                low_rank,
                sparse,
                factors,
                values,
                summary,
                weights,
                noise,
                method,
                precision,
            })
        })
    }
}

impl Options<'_> {
    fn run(
        &self,
        matrix: &Matrix<'_>,
        driver: Driver<'_>,
        start: Instant,
    ) -> Result<([f64; 2], Option<f64>, Model, Solved)> {
        let sides = [matrix.all_rows as f64, matrix.shape().1 as f64];
        let rows = sides[0].max(sides[1]);
        let columns = sides[0].min(sides[1]);
        let growth = (rows / columns).powf(ASPECT_POWER).min(GREATEST_GROWTH * columns.sqrt());
        let ratio = rows.sqrt() * growth.max(1.0);

        let given = |name, weight: Option<f64>| {
            weight.map(|weight| require_positive(name, weight)).transpose()
        };
        let mut noise = None;
        let weights = match (
            given("sparse weight", self.sparse_weight)?,
            given("rank weight", self.rank_weight)?,
        ) {
            (Some(sparse), Some(rank)) => [sparse, rank],
            (Some(sparse), None) => [sparse, if self.is_exact { 1.0 } else { sparse * ratio }],
            (None, Some(rank)) => [rank / ratio, rank],
            (None, None) if self.is_exact => [ratio.recip(), 1.0],
            (None, None) => {
                let sparse = NOISE_MULTIPLE
                    * noise
                        .insert(matrix.scale * noise::estimate(matrix)?)
                        .max(LEAST_NOISE * matrix.scale);
                [sparse, sparse * ratio]
            }
        };

        let [width, rank_weight] =
            weights.map(|weight| if self.is_exact { weight } else { weight / matrix.scale });
        let model = Model {
            width,
            rank_weight,
            is_non_negative: self.is_non_negative,
            is_exact: self.is_exact,
        };
        let first = self.earlier.map(|earlier| matrix.adopt(earlier)).transpose()?;
        let solved =
            solve_dense(model, matrix, first, (self.method, self.precision), driver, start)?;
        Ok((weights, noise, model, solved))
    }
}

/// Works in tiles along the rows, by which the parts are stored. `L` is `left · rightᵀ` but at least
/// `least`, and `S` is the rest beyond `width`.
fn write_parts<T: Real>(
    data: ArrayView2<'_, T>,
    [left, right]: [&Array2<f64>; 2],
    [width, least]: [f64; 2],
    [mut low_rank, mut sparse]: [ArrayViewMut2<'_, T>; 2],
) {
    const LENGTH: usize = 4096;
    let height = (16 * LENGTH / data.ncols()).max(16);
    let bands = low_rank
        .axis_chunks_iter_mut(Axis(0), height)
        .zip(sparse.axis_chunks_iter_mut(Axis(0), height));
    map_tasks(bands.zip((0..).step_by(height)), |((mut low_rank, mut sparse), first)| {
        let rows = first..first + low_rank.nrows();
        for columns in
            (0..data.ncols()).step_by(LENGTH).map(|start| start..data.ncols().min(start + LENGTH))
        {
            let tile =
                product(left.slice(s![rows.clone(), ..]), right.slice(s![columns.clone(), ..]).t());
            for (row, low) in
                tile.as_slice().expect("it is stored by rows").chunks(columns.len()).enumerate()
            {
                let data = data.slice(s![first + row, columns.clone()]);
                let data = data.as_standard_layout();
                let data = data.as_slice().expect("it is standard");
                let [low_rank, sparse] = [
                    low_rank.slice_mut(s![row, columns.clone()]),
                    sparse.slice_mut(s![row, columns.clone()]),
                ]
                .map(|part| part.into_slice().expect("it is stored by rows"));

                vectorized!({
                    update(low_rank, [low], |_, [low]| T::of(larger(low, least)));
                    for ((sparse, data), &low) in sparse.iter_mut().zip(data).zip(low) {
                        let residual = data.wide() - larger(low, least);
                        *sparse =
                            T::of(larger(residual - width, 0.0) - larger(-residual - width, 0.0));
                    }
                });
            }
        }
    });
}
