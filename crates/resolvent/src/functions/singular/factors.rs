//! A low-rank matrix as two factors.

use crate::engine::Team;
use crate::error::{Error, Result};
use crate::numeric::dense::{Eigen, Singular, product};
use crate::numeric::tall::{cross, joined, times};
use ndarray::{Array2, Axis, s};

/// `left · rightᵀ`, both stored by rows. Unless it is a sum, the columns of each are orthogonal.
/// Each process of a team has its own rows of `left`, and all of `right`.
#[derive(Clone)]
pub(crate) struct Factors {
    pub left: Array2<f64>,
    pub right: Array2<f64>,
}

impl Factors {
    pub fn zero((rows, columns): (usize, usize)) -> Self {
        Self { left: Array2::zeros((rows, 0)), right: Array2::zeros((columns, 0)) }
    }

    pub fn require_shape(&self, shape: (usize, usize)) -> Result<()> {
        if (self.left.nrows(), self.right.nrows()) == shape {
            Ok(())
        } else {
            Err(Error::Shape("a warm start needs a matrix of the same shape".into()))
        }
    }

    pub fn rank(&self) -> usize {
        self.left.ncols()
    }

    /// `own · self + factor · other`.
    pub fn plus(&self, own: f64, factor: f64, other: &Self) -> Self {
        if factor == 0.0 {
            return Self { left: self.left.clone(), right: own * &self.right };
        }
        Self {
            left: joined(&[(1.0, self.left.view()), (1.0, other.left.view())]),
            right: joined(&[(own, self.right.view()), (factor, other.right.view())]),
        }
    }

    pub fn inner_product(&self, other: &Self, team: &Team) -> f64 {
        (team.summed(cross(&self.left, &other.left)) * cross(&self.right, &other.right)).sum()
    }

    /// The squared Frobenius norm, if the columns are orthogonal.
    pub fn squared_norm(&self, team: &Team) -> f64 {
        self.values(team).iter().map(|value| value * value).sum()
    }

    /// The size of each rank-one term: the singular values, and in any case a sum that bounds the
    /// nuclear norm.
    pub fn values(&self, team: &Team) -> Vec<f64> {
        let squares = |factor: &Array2<f64>| {
            let mut squares = vec![0.0; factor.ncols()];
            factor.rows().into_iter().for_each(|row| {
                squares.iter_mut().zip(row).for_each(|(square, value)| *square += value * value)
            });
            squares
        };
        let mut left = squares(&self.left);
        team.sum(&mut left);
        left.into_iter()
            .zip(squares(&self.right))
            .map(|(left, right)| left.sqrt() * right.sqrt())
            .collect()
    }

    /// The same matrix with orthogonal columns again, the largest first.
    pub fn orthogonalized(&self, team: &Team) -> Result<Self> {
        let Singular { left: basis, values, right: turn } = Singular::of(self.right.view())?;
        let left = times(&self.left, (turn * ndarray::aview1(&values)).view());
        let turn = Eigen::of(team.summed(cross(&left, &left)).view())?
            .vectors
            .slice(s![.., ..;-1])
            .as_standard_layout()
            .into_owned();
        Ok(Self { left: times(&left, turn.view()), right: product(basis.view(), turn.view()) })
    }

    /// The singular vectors on the left and on the right, as columns, given the [`Self::values`].
    pub fn vectors(&self, values: &[f64]) -> (Array2<f64>, Array2<f64>) {
        let lengths = self.right.map_axis(Axis(0), |column| column.dot(&column).sqrt());
        let positive = |length: f64| length.max(f64::MIN_POSITIVE);
        let lengths = lengths.mapv(positive);
        (&self.left / (&ndarray::aview1(values) / &lengths).mapv(positive), &self.right / lengths)
    }

    /// Writes all entries, by rows.
    pub fn write(&self, values: &mut [f64]) {
        const ROWS_PER_TASK: usize = 64;
        let blocks = self
            .left
            .axis_chunks_iter(Axis(0), ROWS_PER_TASK)
            .zip(values.chunks_mut(ROWS_PER_TASK * self.right.nrows()));
        crate::numeric::parallel::map_tasks(blocks, |(left, values)| {
            let mut block =
                ndarray::ArrayViewMut2::from_shape((left.nrows(), self.right.nrows()), values)
                    .expect("whole rows");
            block.assign(&product(left, self.right.t()));
        });
    }

    pub fn transposed(self) -> Self {
        Self { left: self.right, right: self.left }
    }

    /// Adds `heights[i]` to all of row `i`.
    pub fn raised(&self, heights: Vec<f64>, team: &Team) -> Result<Self> {
        let lift = Self {
            left: ndarray::Array1::from(heights).insert_axis(Axis(1)),
            right: Array2::ones((self.right.nrows(), 1)),
        };
        self.plus(1.0, 1.0, &lift).orthogonalized(team)
    }
}
