//! Conjugate gradients, preconditioned by the system's nearest diagonal in a fast basis.

use super::super::spectrum::Basis;
use super::channels::Channels;
use super::diagonal::Diagonalized;
use super::{Matrix, Measure};
use crate::error::Result;
use crate::numeric::Real;
use crate::numeric::vector::{add, blend, combine, copy, dot, norm, zeros};

/// Every call cuts the residual by this factor at least, so that a loose budget cannot freeze the outer
/// iteration.
const LEAST_PROGRESS: f64 = 0.3;
/// A residual of this many units of rounding of the right side is as good as none.
const ROUNDING_UNITS: f64 = 8.0;
const MOST_STEPS: usize = 2000;
/// The residual is updated from call to call, and formed anew after so many, before it has drifted.
const CALLS_PER_REFRESH: usize = 20;

pub(super) struct ConjugateGradients<T> {
    preconditioner: Preconditioner<T>,
    /// The last call's solution, and the matrix times that.
    last: Vec<T>,
    last_product: Vec<T>,
    /// The calls since that product was formed anew, if it holds for the present weights.
    age: Option<usize>,
    pub most_steps: usize,
    residual: Vec<T>,
    direction: Vec<T>,
    image: Vec<T>,
    part: Vec<T>,
    rows: Vec<T>,
}

pub(super) enum Preconditioner<T> {
    Diagonal(Diagonalized<T>),
    Channels(Box<Channels<T>>),
}

impl<T: Real> Preconditioner<T> {
    pub fn diagonal(matrix: &Matrix<T>, basis: Option<Basis>) -> Result<Self> {
        let fits = |basis: &Basis| {
            basis.shape().is_some_and(|shape| shape.iter().product::<usize>() == matrix.columns)
        };
        let basis = basis.filter(fits).unwrap_or(Basis::Standard);
        let mut normals =
            matrix.maps.iter().map(|map| map.normal_near(&basis)).collect::<Result<Vec<_>>>()?;
        if let Some(hessian) = &matrix.hessian {
            normals.push(hessian.diagonal_near(&basis)?);
        }
        Ok(Self::Diagonal(Diagonalized::new(normals)))
    }

    fn solve(&mut self, b: &[T], x: &mut [T]) {
        match self {
            Self::Diagonal(diagonal) => diagonal.solve(b, x),
            Self::Channels(channels) => {
                copy(x, b);
                channels.solve(x);
            }
        }
    }
}

impl<T: Real> ConjugateGradients<T> {
    pub fn new(matrix: &Matrix<T>, preconditioner: Preconditioner<T>) -> Self {
        let [last, last_product, residual, direction, image, part] =
            [0; 6].map(|_| zeros(matrix.columns));
        let rows = zeros(matrix.general().map(|(_, map)| map.rows()).max().unwrap_or(0));
        Self {
            preconditioner,
            last,
            last_product,
            age: None,
            most_steps: MOST_STEPS,
            residual,
            direction,
            image,
            part,
            rows,
        }
    }

    pub fn set(&mut self, matrix: &Matrix<T>) {
        match &mut self.preconditioner {
            Preconditioner::Diagonal(diagonal) => diagonal.set(&matrix.weights, matrix.shift),
            Preconditioner::Channels(channels) => channels.set(&matrix.weights, matrix.shift),
        }
        self.age = None;
    }

    /// Sets the image to the matrix times the direction.
    fn multiply(&mut self, matrix: &Matrix<T>) -> Result<()> {
        combine(&mut self.image, [matrix.whole_shift()], [&self.direction]);
        for (index, map) in matrix.general() {
            let rows = &mut self.rows[..map.rows()];
            map.apply(&self.direction, rows)?;
            map.adjoint(rows, &mut self.part)?;
            add(&mut self.image, matrix.weights[index], &self.part);
        }
        if let Some(hessian) = &matrix.hessian {
            hessian.apply(&self.direction, &mut self.part)?;
            add(&mut self.image, matrix.hessian_weight(), &self.part);
        }
        Ok(())
    }

    pub fn solve(
        &mut self,
        matrix: &Matrix<T>,
        b: &[T],
        x: &mut [T],
        allowed: f64,
        measure: Measure,
    ) -> Result<f64> {
        self.age =
            self.age.map(|age| age + 1).filter(|&age| age < CALLS_PER_REFRESH && self.last == x);
        if self.age.is_none() {
            copy(&mut self.direction, x);
            self.multiply(matrix)?;
            std::mem::swap(&mut self.image, &mut self.last_product);
            self.age = Some(0);
        }
        combine(&mut self.residual, [1.0, -1.0], [b, &self.last_product]);
        let mut size = norm(&self.residual);
        let floor = ROUNDING_UNITS * T::PRECISION.epsilon() * norm(b);
        let first_size = size;
        // The measure over the residual.
        let mut ratio = if measure == Measure::Residual { 1.0 } else { 0.0 };

        let mut earlier = f64::INFINITY;
        for _ in 0..self.most_steps {
            let is_enough = ratio * size <= allowed && size <= LEAST_PROGRESS * first_size;
            if is_enough || size <= floor || size.is_nan() {
                break;
            }
            self.preconditioner.solve(&self.residual, &mut self.part);
            let product = dot(&self.residual, &self.part);
            blend(&mut self.direction, product / earlier, 1.0, &self.part);
            earlier = product;
            if measure == Measure::Energy {
                ratio = product.max(0.0).sqrt() / size;
            }

            self.multiply(matrix)?;
            let length = product / dot(&self.direction, &self.image);
            if !(length > 0.0 && length.is_finite()) {
                break;
            }
            add(x, length, &self.direction);
            add(&mut self.residual, -length, &self.image);
            size = norm(&self.residual);
        }

        copy(&mut self.last, x);
        combine(&mut self.last_product, [1.0, -1.0], [b, &self.residual]);
        Ok(ratio * size.max(floor))
    }
}
