//! Ren's implicit fixed-point proximity scheme, with its inexact inner loop.

use super::backward::Backward;
use super::{Method, checked_start, require};
use crate::engine::{Iteration, Operator};
use crate::error::{Result, require_length, require_positive};
use crate::functions::{Metric, Monotone};
use crate::linear::Linear;
use crate::methods::REFLECTION_GAIN;
use crate::numeric::Real;
use crate::numeric::dense::{Eigen, Singular, is_symmetric, product, symmetric_part};
use crate::numeric::vector::{add, blend, dot, norm, scale, zeros};
use ndarray::{Array1, Array2, Axis, s};

pub(super) const MOST_INNER_STEPS: usize = 1000;

/// Minimizes `f(x) + g(L x)` with a matrix `M` of your own, on pairs `z = (x, y)`.
///
/// With `Φ = f ⊕ g*`, `R = diag(P/τ, Q/σ)` and `S (x, y) = (−Lᵀy, L x)`, split `I + R⁻¹S = A + B + M`.
/// A step from `w` solves `z = prox_(Φ,R) ((A + B) z + M w)` (Ren's (67)) by the inner loop (93):
///
/// ```text
/// zˡ⁺¹ = prox_(Φ,R) (A zˡ⁺¹ + B zˡ + M w)
/// ```
///
/// `A` has only a block from `x` to `y`, so that this is explicit. The loop ends when its error is
/// within the driver's budget. It converges if `V = R M` is symmetric and positive definite, and
/// `‖Ū^(−½) Γ R B Ū^(−½)‖ < 1`, where the symmetric parts `Ū` of `Γ R (I − A)` and that of `Γ (V − S)` are
/// positive definite (his Theorem 4.5). The check forms these as dense matrices. `P`, `Q` and `Γ` are the
/// identity unless they are set.
pub fn implicit<T: Real>(
    f: impl Into<Monotone<T>>,
    g: impl Into<Monotone<T>>,
    map: &Linear<T>,
    memory: &Linear<T>,
) -> Implicit<T> {
    let none = Linear::identity(0);
    Implicit {
        backward: [Backward::new(f), Backward::new(g)],
        map: map.clone(),
        memory: memory.clone(),
        lower: None,
        steps: None,
        gamma: (1.0, 1.0),
        lagged: none.clone(),
        seminorm: none,
        contraction: f64::INFINITY,
        sensitivity: 1.0,
        spare: Default::default(),
    }
}

/// See [`implicit`]. The iterate joins `x` and `y`.
#[must_use]
pub struct Implicit<T> {
    backward: [Backward<T>; 2],
    map: Linear<T>,
    /// `M`.
    memory: Linear<T>,
    /// The block of `A`.
    lower: Option<Linear<T>>,
    steps: Option<(f64, f64)>,
    gamma: (f64, f64),
    /// `B`.
    lagged: Linear<T>,
    /// `V`.
    seminorm: Linear<T>,
    contraction: f64,
    /// `‖V^(−½) R B‖`, from the last inner change to the error.
    sensitivity: f64,
    spare: [Vec<T>; 3],
}

impl<T: Real> Implicit<T> {
    /// Sets τ and σ. The default for both is `1 / (2 ‖L‖)`, at which `M = I` converges.
    pub fn steps(mut self, primal: f64, dual: f64) -> Self {
        self.steps = Some((primal, dual));
        self
    }

    /// Sets `P` and `Q`. Then τ and σ are one unless they are set.
    pub fn metrics(mut self, p: Metric<T>, q: Metric<T>) -> Self {
        self.backward[0].metric = Some(p);
        self.backward[1].metric = Some(q.inverse());
        self.steps.get_or_insert((1.0, 1.0));
        self
    }

    /// Sets the weights of `x` and of `y` in the diagonal `Γ`. It changes no step, only what the condition admits.
    pub fn gamma(mut self, primal: f64, dual: f64) -> Self {
        self.gamma = (primal, dual);
        self
    }

    /// Sets the block of `A` that carries the new `x` into the update of `y`. The default is zero.
    pub fn lower_block(mut self, block: &Linear<T>) -> Self {
        self.lower = Some(block.clone());
        self
    }

    /// Starts at `x`, with `y` zero.
    ///
    /// # Errors
    /// If the sizes differ, or a step is not positive.
    pub fn start(mut self, x: &[T]) -> Result<Iteration<T, Self>> {
        let columns = x.len();
        let size = x.len() + self.map.rows();
        self.backward[1]
            .begin(&self.map.times(&checked_start(x)?)?)
            .and(self.backward[0].begin(x))?;
        require_length("a side of M", self.memory.rows(), size).and(require_length(
            "a side of M",
            self.memory.columns(),
            size,
        ))?;
        let (tau, sigma) = self
            .steps
            .map_or_else(|| self.map.safe_norm().map(|norm| (0.5 / norm, 0.5 / norm)), Ok)?;
        self.backward[0].step = require_positive("primal step", tau)?;
        self.backward[1].step = require_positive("dual step", sigma)?.recip();

        require_positive("weight in Γ", self.gamma.0)
            .and(require_positive("weight in Γ", self.gamma.1))?;

        self.split(columns)?;
        self.spare = [0; 3].map(|_| zeros(size));
        Ok(Iteration::new(self, [x, &zeros(size - columns)].concat()))
    }

    /// `R` or its inverse.
    fn step_metric(&self, columns: usize, is_inverse: bool) -> Result<Array2<f64>> {
        let size = self.memory.rows();
        let mut whole = Array2::zeros((size, size));
        // The dual's resolvent is that of `g`, in the inverse metric.
        for (backward, span, inverts) in [
            (&self.backward[0], 0..columns, is_inverse),
            (&self.backward[1], columns..size, !is_inverse),
        ] {
            let block = match &backward.metric {
                Some(metric) if inverts => metric.inverse_matrix().to_dense()?,
                Some(metric) => metric.matrix().to_dense()?,
                None => Array2::eye(span.len()),
            };
            let factor = if inverts { backward.step } else { backward.step.recip() };
            whole.slice_mut(s![span.clone(), span]).assign(&(block * factor));
        }
        Ok(whole)
    }

    /// Finds `B` and `V`, and the left side of the condition.
    fn split(&mut self, columns: usize) -> Result<()> {
        let size = self.memory.rows();
        let map = self.map.to_dense()?;
        let memory = self.memory.to_dense()?;
        let mut explicit = Array2::eye(size);
        if let Some(lower) = &self.lower {
            require_length("the lower block's input", lower.columns(), columns)?;
            require_length("the lower block's output", lower.rows(), size - columns)?;
            explicit.slice_mut(s![columns.., ..columns]).assign(&-lower.to_dense()?);
        }
        let mut skew = Array2::zeros((size, size));
        skew.slice_mut(s![columns.., ..columns]).assign(&map);
        skew.slice_mut(s![..columns, columns..]).assign(&-&map.t());

        let times = |left: &Array2<f64>, right: &Array2<f64>| product(left.view(), right.view());
        let lagged = &explicit + &times(&self.step_metric(columns, true)?, &skew) - &memory;
        self.lagged = Linear::dense(&lagged.mapv(T::of))?;
        self.seminorm = Linear::identity(size);

        let metric = self.step_metric(columns, false)?;
        let seminorm = times(&metric, &memory);
        let weighted_lag = times(&metric, &lagged);
        let gamma =
            Array1::from_shape_fn(
                size,
                |index| if index < columns { self.gamma.0 } else { self.gamma.1 },
            )
            .insert_axis(Axis(1));
        let weighted_root =
            |matrix: Array2<f64>| inverse_root::<T>(&symmetric_part(&(matrix * &gamma)));
        let roots = (
            inverse_root::<T>(&seminorm)?,
            weighted_root(times(&metric, &explicit))?,
            weighted_root(&seminorm - &skew)?,
        );
        if let (Some(root), Some(inner_root), Some(_)) = roots {
            let spectral =
                |matrix: Array2<f64>| Singular::of(matrix.view()).map(|factors| factors.values[0]);
            self.contraction =
                spectral(times(&times(&inner_root, &(&weighted_lag * &gamma)), &inner_root))?;
            self.sensitivity = spectral(times(&root, &weighted_lag))?;
            self.seminorm = Linear::dense(&seminorm.mapv(T::of))?;
        }
        Ok(())
    }
}

/// `None` unless the matrix is symmetric and positive definite.
fn inverse_root<T: Real>(matrix: &Array2<f64>) -> Result<Option<Array2<f64>>> {
    let eigen = Eigen::of(matrix.view())?;
    let is_definite = is_symmetric(matrix, T::PRECISION.epsilon().sqrt())
        && eigen.least() > T::PRECISION.epsilon() * eigen.greatest();
    Ok(is_definite.then(|| eigen.map(|value| value.sqrt().recip())))
}

impl<T: Real> Operator<T> for Implicit<T> {
    fn prepare(&mut self, _: usize, _: &mut [T], checked: bool) -> Result<bool> {
        let condition = "R M is symmetric, it, Ū and Γ (R M − S) are positive definite, and ‖Ū^(−½) Γ R B Ū^(−½)‖ < 1";
        require(checked, self.contraction < 1.0, "the implicit scheme", condition, self.contraction)
            .map(|()| false)
    }

    fn apply(&mut self, w: &[T], z: &mut [T], accuracy: f64) -> Result<f64> {
        let [primal, dual] = &mut self.backward;
        let [remembered, input, change] = &mut self.spare;
        let columns = self.map.columns();
        self.memory.apply(w, remembered)?;
        z.copy_from_slice(w);

        let mut error = f64::INFINITY;
        for _ in 0..MOST_INNER_STEPS {
            change.copy_from_slice(z);
            self.lagged.apply(z, input)?;
            add(input, 1.0, remembered);

            let (x, y) = z.split_at_mut(columns);
            primal.input.copy_from_slice(&input[..columns]);
            let primal_slip = primal.evaluate(0.0)? / primal.step.sqrt();
            x.copy_from_slice(&primal.output);
            let dual_input = &mut input[columns..];
            if let Some(lower) = &self.lower {
                lower.apply(x, y)?;
                add(dual_input, 1.0, y);
            }
            scale(dual_input, dual.step);
            match &dual.metric {
                Some(metric) => metric.inverse_matrix().apply(dual_input, &mut dual.input)?,
                None => dual.input.copy_from_slice(dual_input),
            }
            let dual_slip = dual.evaluate(0.0)? / dual.step.sqrt();
            dual.write_dual(y, dual_input);

            blend(change, -1.0, 1.0, z);
            error = self.sensitivity * norm(change) + REFLECTION_GAIN * (primal_slip + dual_slip);
            if error <= accuracy
                || error.is_nan()
                || norm(change) <= 4.0 * T::PRECISION.epsilon() * norm(z)
            {
                break;
            }
        }
        Ok(error)
    }

    fn averagedness(&self) -> f64 {
        0.5
    }

    fn inner_product(&self, a: &[T], b: &[T]) -> f64 {
        self.seminorm.times(b).map_or(f64::NAN, |image| dot(a, &image))
    }
}

impl<T: Real> Method<T> for Implicit<T> {
    fn x(&self) -> &[T] {
        &self.backward[0].output
    }

    fn subgradients(&self) -> Vec<(Vec<T>, Vec<T>)> {
        self.backward.iter().map(Backward::subgradient).collect()
    }
}
