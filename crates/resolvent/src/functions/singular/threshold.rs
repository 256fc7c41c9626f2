//! Singular value thresholding on a warm-started subspace.
//!
//! One sweep over a matrix `Z` gives `W = Z V` and `ZᵀW` for a basis `V`. From them come singular
//! triplets that are exact for `Z` less their residuals, and the next, better basis. Thresholding
//! is nonexpansive, so those residuals bound the error, if no value above the level lies outside
//! the subspace. Spare vectors watch for one, and the subspace grows as soon as they are used up.
//! The certificate bounds the whole spectrum, so a value that hides for longer cannot end a run.

use super::factors::Factors;
use crate::engine::Team;
use crate::error::Result;
use crate::numeric::dense::{Eigen, Singular, orthonormal, product};
use crate::numeric::random;
use crate::numeric::tall::{cross, joined, times};
use ndarray::{Array2, ArrayView2, s};
use rand_chacha::ChaCha8Rng;

// Sweeps end when the error is small enough, or no longer falls by this factor, or after so many.
// The first basis is random and its values far too low, so the first few never end them.
const STAGNATION: f64 = 0.9;
const MOST_SWEEPS: usize = 40;
const WARM_UP_SWEEPS: usize = 2;
/// With no value above the level there is no residual to go by, only whether the top rises by this.
const RISE: f64 = 1.005;

// The basis has the rank plus some spare vectors, or a share of the rank if that is more. Each failed
// proof adds some, and so does a basis that is used up, besides growing by half.
const FIRST_SPARES: usize = 8;
const RANK_PER_SPARE: usize = 6;
const EXTRA_SPARES: usize = 4;
const MOST_SPARES: usize = 64;

// A Gram matrix squares the condition number, and so blurs values near a low level. That is worth a
// slower factorization only beyond a share of the accuracy, within these shares of the level.
const BLUR_PER_ACCURACY: f64 = 1e-4;
const LEAST_BLUR: f64 = 2e-9;
const GREATEST_BLUR: f64 = 1e-4;

/// From a basis `V`, gives `Z V` and `Zᵀ` times that.
type Sweep<'a> = &'a mut dyn FnMut(&Array2<f64>) -> (Array2<f64>, Array2<f64>);

/// Singular triplets of `Z` within a subspace.
struct Ritz {
    /// `Z V`.
    image: Array2<f64>,
    /// In falling order.
    values: Vec<f64>,
    /// From the basis to the right vectors.
    turn: Array2<f64>,
    right: Array2<f64>,
    /// The part of `ZᵀZ` times the right vectors that leaves the subspace.
    outside: Array2<f64>,
}

/// Lowers the small singular values by a little less than the level. That is the prox of a convex
/// penalty just below the nuclear norm. Its solution has a dual point well inside the spectral ball
/// in just the directions that are slow to settle, and so can be proved much sooner.
#[derive(Clone, Copy, Default)]
pub(crate) struct Relief {
    /// The greatest share of the level that is waived.
    pub share: f64,
    /// The greatest product of a value and its waived share, which is what it adds to the gap.
    pub allowance: f64,
}

impl Relief {
    fn lowered(self, value: f64, level: f64) -> f64 {
        let excess = value - level;
        // The root of `x = excess + level · allowance / x`.
        let beyond = 0.5 * (excess + (excess * excess + 4.0 * level * self.allowance).sqrt());
        beyond.min(excess + self.share * level).max(0.0)
    }
}

pub(crate) struct Thresholder {
    basis: Array2<f64>,
    spare: usize,
    random: ChaCha8Rng,
    sweeps: usize,
    team: Team,
    pub relief: Relief,
}

impl Thresholder {
    /// `guess` spans some of the right singular vectors.
    pub fn new(guess: &Array2<f64>, team: Team) -> Self {
        let mut thresholder = Self {
            basis: Array2::zeros((0, 0)),
            spare: FIRST_SPARES,
            random: random::seeded(1),
            sweeps: 0,
            team,
            relief: Relief::default(),
        };
        thresholder.rebase(guess.view(), guess.ncols() + thresholder.spare);
        thresholder
    }

    /// Keeps more spare vectors from now on.
    pub fn widen(&mut self) {
        self.spare = (self.spare + EXTRA_SPARES).min(MOST_SPARES);
    }

    /// A small matrix or a high rank takes the whole space, which makes the factorization exact.
    fn rebase(&mut self, leading: ArrayView2<'_, f64>, width: usize) {
        let columns = leading.nrows();
        let width = if 3 * width >= 2 * columns { columns } else { width };
        let leading = leading.slice_move(s![.., ..width.min(leading.ncols())]);
        let shape = (columns, width - leading.ncols());
        let fresh =
            Array2::from_shape_vec(shape, random::gaussian(&mut self.random, shape.0 * shape.1))
                .expect("as many values");
        self.basis = orthonormal(joined(&[(1.0, leading), (1.0, fresh.view())]).view())
            .as_standard_layout()
            .into_owned();
    }

    /// Lowers the singular values by `level`. Returns the result and the bound on its error, which
    /// is below `accuracy` unless more sweeps have stopped helping.
    pub fn shrink(
        &mut self,
        level: f64,
        accuracy: f64,
        sweep: Sweep<'_>,
    ) -> Result<(Factors, f64)> {
        let mut earlier_error = f64::INFINITY;
        let mut earlier_top = 0.0;
        for count in 1.. {
            let (image, normal_image) = sweep(&self.basis);
            let normal_image = self.team.summed(normal_image);
            self.sweeps += 1;

            let (values, turn) = ritz(&image, level, accuracy, &self.team)?;
            let right = product(self.basis.view(), turn.view());
            let normal_image = product(normal_image.view(), turn.view());
            let outside = &normal_image
                - &product(right.view(), product(right.t(), normal_image.view()).view());
            let width = values.len();
            let is_whole = width == self.basis.nrows();
            let rank =
                values.iter().take_while(|&&value| self.relief.lowered(value, level) > 0.0).count();
            // The result is within the residuals of the triplets', and that of the exact one.
            let residual = |j: usize| outside.column(j).dot(&outside.column(j)) / values[j].powi(2);
            let error =
                if is_whole { 0.0 } else { 2.0 * (0..rank).map(residual).sum::<f64>().sqrt() };

            let is_full = !is_whole && rank + 2 > width;
            let next_width = if is_full {
                width + width / 2 + EXTRA_SPARES
            } else {
                rank + self.spare.max(rank / RANK_PER_SPARE)
            };
            self.rebase(if is_whole { right.view() } else { normal_image.view() }, next_width);

            let top = values.first().copied().unwrap_or(0.0);
            let is_rising = rank == 0 && top > RISE * earlier_top && count < MOST_SWEEPS;
            let is_ready = !is_full && self.sweeps > WARM_UP_SWEEPS;
            let is_done =
                error <= accuracy || error > STAGNATION * earlier_error || count >= MOST_SWEEPS;
            if is_whole || (is_ready && !is_rising && is_done) {
                let triplets = Ritz { image, values, turn, right, outside };
                return Ok((self.lower(&triplets, rank, level, is_whole)?, error));
            }
            earlier_top = top;
            earlier_error = if is_ready && rank > 0 { error } else { f64::INFINITY };
        }
        unreachable!("the sweeps are limited")
    }

    /// The leading `rank` triplets, with their values lowered.
    fn lower(&self, triplets: &Ritz, rank: usize, level: f64, is_whole: bool) -> Result<Factors> {
        let values = ndarray::aview1(&triplets.values[..rank]);
        let leading = |matrix: &Array2<f64>| matrix.slice(s![.., ..rank]).to_owned();
        let turn = leading(&triplets.turn);
        let right = leading(&triplets.right);
        let lowered = |value| self.relief.lowered(value, level);

        if is_whole || rank == 0 {
            let shares = values.mapv(|value| lowered(value) / value);
            let right = right.as_standard_layout().into_owned();
            return Ok(Factors { left: times(&triplets.image, (turn * &shares).view()), right });
        }
        let rows = right * values + leading(&triplets.outside) / values;
        shrink_projection(&triplets.image, turn / values, &rows, lowered)
    }
}

/// Thresholds `U Uᵀ Z`, for `U = image · turn` and `rows = Zᵀ U`. The right vectors of the triplets
/// themselves lag one iteration behind `Z`, and with momentum that delay makes the iteration swing.
fn shrink_projection(
    image: &Array2<f64>,
    turn: Array2<f64>,
    rows: &Array2<f64>,
    lower: impl Fn(f64) -> f64,
) -> Result<Factors> {
    let Singular { left: right, values, right: mix } = Singular::of(rows.view())?;
    let lowered: Vec<_> = values.into_iter().map(lower).collect();
    let turn = product(turn.view(), mix.view()) * ndarray::aview1(&lowered);
    Ok(Factors { left: times(image, turn.view()), right: right.as_standard_layout().into_owned() })
}

/// The falling singular values of a tall matrix, and its right singular vectors.
fn ritz(
    image: &Array2<f64>,
    level: f64,
    accuracy: f64,
    team: &Team,
) -> Result<(Vec<f64>, Array2<f64>)> {
    let eigen = Eigen::of(team.summed(cross(image, image)).view())?;
    let blur = f64::EPSILON * eigen.greatest() / level;
    if blur > (BLUR_PER_ACCURACY * accuracy).clamp(LEAST_BLUR * level, GREATEST_BLUR * level) {
        // Each process's rows can be replaced by a square with the same Gram matrix.
        let own = Singular::of(image.view())?;
        let width = image.ncols();
        let mut square = Array2::zeros((width, width));
        square
            .slice_mut(s![..own.values.len(), ..])
            .assign(&(own.right * ndarray::aview1(&own.values)).t());
        let stack = team.gather(square.as_slice().expect("a new array is contiguous"));
        let stack =
            ArrayView2::from_shape((team.size() * width, width), &stack).expect("as many values");
        return Singular::of(stack).map(|factors| (factors.values, factors.right));
    }
    Ok((
        eigen.values.iter().rev().map(|value| value.max(0.0).sqrt()).collect(),
        eigen.vectors.slice(s![.., ..;-1]).as_standard_layout().into_owned(),
    ))
}
