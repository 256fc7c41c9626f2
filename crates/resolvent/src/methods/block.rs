//! One block of a problem with a linear constraint.

use super::backward::Backward;
use super::{SAFETY, SLACK, require};
use crate::error::{Error, Result, require_length, require_non_negative};
use crate::functions::{Function, Monotone};
use crate::linear::{Linear, NormalSystem};
use crate::numeric::Real;
use crate::numeric::vector::{add, blend, combine, dot, zeros};

/// The proximal weight of a block without curvature, in units of rounding of `‖A‖²`.
const LEAST_SHIFT: f64 = 1e3;

/// A function `f(x)` whose variable enters a constraint as `A x`, with the way to solve
///
/// ```text
/// minimize  f(x) + ρ/2 ‖A x − v‖² + ρ/2 ‖x − x_before‖²_P
/// ```
///
/// With `P = 0` that is a prox if `AᵀA` is a multiple of the identity, and a linear solve if `f` is
/// a squared norm or least squares. Otherwise the block is [linearized](Self::linearized).
#[must_use]
pub struct Block<T> {
    backward: Backward<T>,
    map: Linear<T>,
    linearizes: bool,
    /// With linearization the α of `P = αI − AᵀA`, and else the p of `P = pI`.
    weight: Option<f64>,
    quadratic: Option<Quadratic<T>>,
    spare: Vec<T>,
}

/// `f(x) = curvature/2 ‖M x‖² − ⟨pull, x⟩`, and its system with the constraint's map.
struct Quadratic<T> {
    system: NormalSystem<T>,
    curvature: f64,
    pull: Vec<T>,
    /// A lower bound on the system's eigenvalues.
    floor: f64,
}

impl<T: Real> Block<T> {
    /// The block for `function` and the constraint's `map`.
    pub fn new(function: impl Into<Monotone<T>>, map: &Linear<T>) -> Self {
        Self {
            backward: Backward::new(function),
            map: map.clone(),
            linearizes: false,
            weight: None,
            quadratic: None,
            spare: zeros(map.rows()),
        }
    }

    /// Sets `P = weight · I` (proximal ADMM), which makes the subproblem strongly convex.
    pub fn proximal(self, weight: f64) -> Self {
        Self { linearizes: false, weight: Some(weight), ..self }
    }

    /// Sets `P = αI − AᵀA`, which turns the subproblem into one prox. It needs `α ≥ ‖A‖²` (Ren,
    /// Theorem 3.26), and `None` takes that norm.
    pub fn linearized(self, alpha: Option<f64>) -> Self {
        Self { linearizes: true, weight: alpha, ..self }
    }

    pub(super) fn map(&self) -> &Linear<T> {
        &self.map
    }

    pub(super) fn x(&self) -> &[T] {
        &self.backward.output
    }

    pub(super) fn subgradient(&self) -> (Vec<T>, Vec<T>) {
        let mut pair = self.backward.subgradient();
        if self.quadratic.is_some()
            && self.backward.function.gradient(&pair.0, &mut pair.1).is_err()
        {
            pair.1.fill(T::nan());
        }
        pair
    }

    /// Returns the block's part of the iterate: `x` and `A x`.
    pub(super) fn begin(&mut self, x: &[T], rows: usize) -> Result<Vec<T>> {
        require_length("the constraint's right side", rows, self.map.rows())?;
        let image = self.map.times(&super::checked_start(x)?)?;
        self.backward.begin(x)?;
        self.weight.map(|weight| require_non_negative("proximal weight", weight)).transpose()?;
        if !self.linearizes && self.map.normal().scalar().is_none_or(|scalar| scalar == 0.0) {
            self.quadratic = Quadratic::of(&self.backward.function, &self.map)?;
            if self.quadratic.is_none() && self.weight.is_some() {
                return Err(Error::Unsupported(
                    "this block's subproblem has no closed form; linearize it".into(),
                ));
            }
            self.linearizes = self.quadratic.is_none();
        }
        if self.linearizes && self.weight.is_none() {
            self.weight = Some((self.map.safe_norm()?.powi(2) / SAFETY).max(f64::MIN_POSITIVE));
        }
        Ok([x, &image].concat())
    }

    pub(super) fn check(&self, checked: bool, method: &'static str) -> Result<()> {
        let ratio =
            if self.linearizes { self.map.safe_norm()?.powi(2) / self.weight() } else { 0.0 };
        require(checked, ratio <= SLACK, method, "‖A‖² / α ≤ 1 in a linearized block", ratio)
    }

    fn weight(&self) -> f64 {
        self.weight.unwrap_or(0.0)
    }

    /// Solves the subproblem from the block's `part` of the iterate, and writes the next. The
    /// accuracy and the error are in the norm of `ρ (AᵀA + P)`.
    pub(super) fn solve(
        &mut self,
        part: &[T],
        target: &[T],
        penalty: f64,
        next: &mut [T],
        accuracy: f64,
    ) -> Result<f64> {
        let (x, image) = part.split_at(self.map.columns());
        let weight = self.weight();
        let backward = &mut self.backward;
        let error = if let Some(quadratic) = &mut self.quadratic {
            // Without any curvature, a singular map leaves x free; it then stays where it was.
            let least = LEAST_SHIFT * T::PRECISION.epsilon() * self.map.safe_norm()?.powi(2);
            let shift = penalty * if quadratic.floor > 0.0 { weight } else { weight.max(least) };
            quadratic.system.set(&[penalty, quadratic.curvature], shift)?;
            self.map.adjoint(target, &mut backward.input)?;
            blend(&mut backward.input, penalty, 1.0, &quadratic.pull);
            add(&mut backward.input, shift, x);
            let root = (shift + quadratic.floor).sqrt();
            quadratic.system.solve(&backward.input, &mut backward.output, accuracy * root)? / root
        } else {
            let total = if self.linearizes {
                weight
            } else {
                weight + self.map.normal().scalar().unwrap_or(0.0)
            };
            combine(&mut self.spare, [1.0, -1.0], [target, image]);
            self.map.adjoint(&self.spare, &mut backward.input)?;
            blend(&mut backward.input, total.recip(), 1.0, x);
            backward.step = (penalty * total).recip();
            backward.evaluate(accuracy * backward.step.sqrt())? / backward.step.sqrt()
        };
        let (next_x, next_image) = next.split_at_mut(x.len());
        next_x.copy_from_slice(&backward.output);
        self.map.apply(next_x, next_image).map(|()| error)
    }

    /// A vector whose movement is that of the block's `part` in the norm of `AᵀA + P`, roughly.
    pub(super) fn watched(&self, part: &[T]) -> Vec<T> {
        let (x, image) = part.split_at(self.map.columns());
        if self.linearizes {
            x.iter().map(|&x| T::of(self.weight().sqrt()) * x).collect()
        } else {
            image.to_vec()
        }
    }

    /// `⟨a, P b⟩` for two parts of the iterate.
    pub(super) fn inner_product(&self, a: &[T], b: &[T]) -> f64 {
        let columns = self.map.columns();
        let is_definite = self.linearizes && self.check(true, "").is_ok();
        let taken = if is_definite { dot(&a[columns..], &b[columns..]) } else { 0.0 };
        if self.weight() == 0.0 {
            0.0
        } else {
            self.weight() * dot(&a[..columns], &b[..columns]) - taken
        }
    }
}

impl<T: Real> Quadratic<T> {
    fn of(function: &Function<T>, constraint: &Linear<T>) -> Result<Option<Self>> {
        let columns = constraint.columns();
        let (outer, map) = function
            .unfolded()
            .cloned()
            .unwrap_or_else(|| (function.clone(), Linear::identity(columns)));
        let Some(curvature) = outer.properties().curvature else { return Ok(None) };
        let mut pull = zeros(columns);
        function.gradient(&zeros(columns), &mut pull)?;
        crate::numeric::vector::scale(&mut pull, -1.0);
        let floor = curvature * map.normal().scalar().unwrap_or(0.0);
        Ok(Some(Self {
            system: NormalSystem::new(vec![constraint.clone(), map], columns)?,
            curvature,
            pull,
            floor,
        }))
    }
}
