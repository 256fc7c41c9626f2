//! Solving `(shift · I + Σ weightⱼ AⱼᵀAⱼ + weight · P) x = b` in the cheapest way that the maps allow.

mod border;
mod channels;
mod dense;
mod diagonal;
mod iterative;
mod kept;
mod sparse;

use super::{Linear, Normal};
use crate::error::Result;
use crate::numeric::Real;
pub(crate) use border::{Border, Framed};
use channels::Channels;
use dense::DenseFactor;
use diagonal::Diagonalized;
use iterative::ConjugateGradients;
use iterative::Preconditioner;
pub(crate) use kept::KeptSystem;
use sparse::SparseFactor;
pub(crate) use sparse::{LEAST_SPARSITY, MOST_ENTRIES, has_affordable_factor};

/// Up to this many unknowns, a dense factor is as cheap as a sparse one.
const ALWAYS_DENSE: usize = 300;

/// How a system is solved.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Way {
    Division,
    Fourier,
    Cosine,
    DenseFactor,
    SparseFactor,
    ConjugateGradients,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Measure {
    Residual,
    /// The error in the matrix's own norm, as the preconditioner estimates it.
    Energy,
}

enum Solver<T> {
    Diagonal(Diagonalized<T>),
    /// Diagonal after an orthogonal map, with room for a vector there.
    Rotated(Diagonalized<T>, Linear<T>, [Vec<T>; 2]),
    Channels(Box<Channels<T>>),
    Dense(DenseFactor<T>),
    Sparse(Box<SparseFactor>),
    Iterative(Box<ConjugateGradients<T>>),
}

/// The matrix, by its parts.
struct Matrix<T> {
    maps: Vec<Linear<T>>,
    /// The symmetric `P`.
    hessian: Option<Linear<T>>,
    columns: usize,
    /// One for each map, and then that of `P`.
    weights: Vec<f64>,
    shift: f64,
}

impl<T: Real> Matrix<T> {
    /// The maps for which `AᵀA` is no multiple of the identity, with their indices.
    fn general(&self) -> impl Iterator<Item = (usize, &Linear<T>)> {
        self.maps.iter().enumerate().filter(|(_, map)| map.normal().scalar().is_none())
    }

    /// The shift, plus the terms that are multiples of the identity.
    fn whole_shift(&self) -> f64 {
        let scalars = self.maps.iter().map(|map| map.normal().scalar().unwrap_or(0.0));
        self.shift + scalars.zip(&self.weights).map(|(scalar, weight)| scalar * weight).sum::<f64>()
    }

    fn hessian_weight(&self) -> f64 {
        self.weights.get(self.maps.len()).copied().unwrap_or(0.0)
    }
}

/// If the one map that is not orthogonal is a diagonalized one of an orthogonal `Q`: that, and the normals
/// in terms of `Q x`.
fn rotation<T: Real>(maps: &[Linear<T>]) -> Option<(Linear<T>, Vec<Normal>)> {
    let mut rotation = None;
    let mut normals = Vec::new();
    for map in maps {
        if map.normal().scalar().is_some() {
            normals.push(map.normal().clone());
            continue;
        }
        let (gain, factors) = map.factors();
        let [outer, inner] = &factors[..] else { return None };
        let is_orthogonal = inner.frame() == Some(1.0) && inner.normal().scalar() == Some(1.0);
        if !is_orthogonal
            || outer.normal().spectrum().is_none()
            || rotation.replace(inner.clone()).is_some()
        {
            return None;
        }
        normals.push(outer.normal().times(gain * gain));
    }
    Some((rotation?, normals))
}

pub(crate) struct NormalSystem<T> {
    matrix: Matrix<T>,
    solver: Solver<T>,
}

impl<T: Real> NormalSystem<T> {
    /// Whether a system of these maps is solved by a transform or a dense factor. It costs little to ask.
    pub fn is_direct(maps: &[Linear<T>], columns: usize) -> bool {
        let matrix =
            Matrix { maps: maps.to_vec(), hessian: None, columns, weights: Vec::new(), shift: 0.0 };
        Self::is_diagonal(maps) || DenseFactor::is_affordable(&matrix)
    }

    /// Whether it is solved by transforms alone.
    pub fn is_diagonal(maps: &[Linear<T>]) -> bool {
        Normal::share_a_basis(maps.iter().map(Linear::normal)) || rotation(maps).is_some()
    }

    /// Whether the unknowns are several arrays that one basis may solve for.
    pub fn has_channels(maps: &[Linear<T>]) -> bool {
        super::spectrum::channel_basis(maps).is_some()
    }

    /// One for each map, and then that of the quadratic. Empty until they are set.
    pub fn weights(&self) -> &[f64] {
        &self.matrix.weights
    }

    pub fn new(maps: Vec<Linear<T>>, columns: usize) -> Result<Self> {
        Self::with_hessian(maps, None, columns)
    }

    pub fn with_hessian(
        maps: Vec<Linear<T>>,
        hessian: Option<Linear<T>>,
        columns: usize,
    ) -> Result<Self> {
        let matrix = Matrix { maps, hessian, columns, weights: Vec::new(), shift: f64::NAN };
        let normals = || matrix.maps.iter().map(Linear::normal);
        if matrix.hessian.is_none() && Normal::share_a_basis(normals()) {
            let solver = Solver::Diagonal(Diagonalized::new(normals().cloned().collect()));
            return Ok(Self { matrix, solver });
        }

        if matrix.hessian.is_none()
            && let Some((rotation, normals)) = rotation(&matrix.maps)
        {
            let solver = Solver::Rotated(
                Diagonalized::new(normals),
                rotation,
                [0; 2].map(|_| vec![T::zero(); columns]),
            );
            return Ok(Self { matrix, solver });
        }

        // The factor of a picture's system fills in, and a transform preconditions it well.
        let is_small = columns <= ALWAYS_DENSE && DenseFactor::is_affordable(&matrix);
        let mut channels = None;
        if !is_small && let Some((basis, size)) = super::spectrum::channel_basis(&matrix.maps) {
            let normals = matrix
                .maps
                .iter()
                .map(|map| map.transpose().compose(map))
                .chain(matrix.hessian.clone().map(Ok));
            channels =
                Some(Box::new(Channels::new(&normals.collect::<Result<Vec<_>>>()?, basis, size)?));
        }
        if let Some(exact) = channels.take_if(|channels| channels.is_exact) {
            return Ok(Self { matrix, solver: Solver::Channels(exact) });
        }
        let grid = super::spectrum::picture_basis(&matrix.maps);
        let sparse = if is_small || grid.is_some() { None } else { SparseFactor::new(&matrix)? };
        let solver = if let Some(sparse) = sparse {
            Solver::Sparse(Box::new(sparse))
        } else if DenseFactor::is_affordable(&matrix) {
            Solver::Dense(DenseFactor::new(&matrix)?)
        } else {
            let preconditioner = match channels.filter(|_| grid.is_some()) {
                Some(channels) => Preconditioner::Channels(channels),
                None => Preconditioner::diagonal(&matrix, grid)?,
            };
            Solver::Iterative(Box::new(ConjugateGradients::new(&matrix, preconditioner)))
        };
        Ok(Self { matrix, solver })
    }

    pub fn way(&self) -> Way {
        match &self.solver {
            Solver::Diagonal(diagonal) | Solver::Rotated(diagonal, ..) => diagonal.way(),
            Solver::Channels(channels) => channels.way(),
            Solver::Dense(_) => Way::DenseFactor,
            Solver::Sparse(_) => Way::SparseFactor,
            Solver::Iterative(_) => Way::ConjugateGradients,
        }
    }

    /// Caps the steps of each solve, if it is iterative.
    pub fn limit_steps(&mut self, most: usize) {
        if let Solver::Iterative(iterative) = &mut self.solver {
            iterative.most_steps = most;
        }
    }

    /// Sets the coefficients, and factorizes if they are new. The matrix must be positive definite.
    pub fn set(&mut self, weights: &[f64], shift: f64) -> Result<()> {
        let is_alike = |(new, old): (&f64, &f64)| (new - old).abs() <= 4.0 * f64::EPSILON * old;
        if weights.len() == self.matrix.weights.len()
            && weights.iter().zip(&self.matrix.weights).all(is_alike)
            && shift == self.matrix.shift
        {
            return Ok(());
        }
        self.matrix.weights = weights.to_vec();
        self.matrix.shift = shift;
        match &mut self.solver {
            Solver::Diagonal(diagonal) | Solver::Rotated(diagonal, ..) => {
                diagonal.set(weights, shift)
            }
            Solver::Channels(channels) => channels.set(weights, shift),
            Solver::Dense(dense) => dense.factorize(&self.matrix)?,
            Solver::Sparse(sparse) => sparse.factorize(&self.matrix)?,
            Solver::Iterative(iterative) => iterative.set(&self.matrix),
        }
        Ok(())
    }

    /// Solves, from `x` as a first guess, until the residual `‖b − M x‖` is below `allowed` or down
    /// to rounding. Returns that residual, which is zero for a direct way.
    pub fn solve(&mut self, b: &[T], x: &mut [T], allowed: f64) -> Result<f64> {
        self.solve_to(b, x, allowed, Measure::Residual)
    }

    /// As [`Self::solve`], with another measure of the error.
    pub fn solve_to(
        &mut self,
        b: &[T],
        x: &mut [T],
        allowed: f64,
        measure: Measure,
    ) -> Result<f64> {
        match &mut self.solver {
            Solver::Diagonal(diagonal) => diagonal.solve(b, x),
            Solver::Rotated(diagonal, rotation, [rotated, solved]) => {
                rotation.apply(b, rotated)?;
                diagonal.solve(rotated, solved);
                rotation.adjoint(solved, x)?;
            }
            Solver::Channels(channels) => {
                crate::numeric::vector::copy(x, b);
                channels.solve(x);
            }
            Solver::Dense(dense) => dense.solve(&self.matrix, b, x)?,
            Solver::Sparse(sparse) => sparse.solve(b, x),
            Solver::Iterative(iterative) => {
                return iterative.solve(&self.matrix, b, x, allowed, measure);
            }
        }
        Ok(0.0)
    }
}

#[cfg(test)]
mod tests {
    use super::super::Padding;
    use super::*;
    use crate::numeric::random;
    use crate::numeric::vector::{add, distance, norm};
    use ndarray::{Array2, array};

    #[test]
    fn each_way_is_taken_where_it_fits_and_solves_its_system() -> Result<()> {
        let values = |length| random::gaussian::<f64>(&mut random::seeded(1), length);
        let shape = [50, 60];
        let even = array![[0.0, 1.0, 0.0], [2.0, 3.0, 2.0], [0.0, 1.0, 0.0]];
        let blur = |kernel: &Array2<f64>, padding| Linear::convolution(&shape, kernel, padding);
        let line = Linear::gradient(&[3000])?;
        let dense = |rows, columns| {
            Linear::dense(&Array2::from_shape_vec((rows, columns), values(rows * columns)).unwrap())
        };
        let cases = [
            (vec![Linear::diagonal(&values(9))?], Way::Division),
            (
                vec![blur(&even, Padding::Periodic)?, Linear::periodic_gradient(&shape)?],
                Way::Fourier,
            ),
            (vec![blur(&even, Padding::Reflect)?, Linear::gradient(&shape)?], Way::Cosine),
            (
                vec![
                    blur(&even, Padding::Periodic)?.compose(&Linear::dct(&shape)?)?,
                    Linear::identity(3000),
                ],
                Way::Fourier,
            ),
            (
                vec![
                    Linear::side_by_side(
                        9000,
                        &[
                            (0, Linear::periodic_gradient(&shape)?),
                            (3000, Linear::identity(6000).scale(-1.0)?),
                        ],
                    )?,
                    Linear::side_by_side(
                        9000,
                        &[(3000, Linear::symmetrized_gradient(&shape, true)?)],
                    )?,
                ],
                Way::Fourier,
            ),
            (
                vec![
                    Linear::side_by_side(
                        6000,
                        &[(0, Linear::identity(3000)), (3000, Linear::identity(3000))],
                    )?,
                    Linear::gradient(&shape)?.repeated(2)?,
                ],
                Way::Cosine,
            ),
            (vec![Linear::symmetrized_gradient(&shape, false)?], Way::ConjugateGradients),
            (vec![dense(30, 20)?], Way::DenseFactor),
            (vec![dense(20, 600)?], Way::DenseFactor),
            (vec![line.compose(&line)?], Way::SparseFactor),
            (
                vec![
                    blur(&array![[1.0, 2.0], [0.5, 0.0]], Padding::Zero)?,
                    Linear::gradient(&shape)?,
                ],
                Way::ConjugateGradients,
            ),
        ];

        for (maps, way) in cases {
            let b = values(maps[0].columns());
            let mut x = vec![0.0; b.len()];
            let mut system = NormalSystem::new(maps.clone(), b.len())?;
            system.set(&vec![2.0; maps.len()], 0.1)?;
            system.solve(&b, &mut x, 0.0)?;

            let mut product: Vec<_> = x.iter().map(|x| 0.1 * x).collect();
            for map in &maps {
                add(&mut product, 2.0, &map.transpose().times(&map.times(&x)?)?);
            }
            assert_eq!(system.way(), way);
            assert!(distance(&product, &b) < 1e-10 * norm(&b), "{way:?}");
        }
        Ok(())
    }
}
