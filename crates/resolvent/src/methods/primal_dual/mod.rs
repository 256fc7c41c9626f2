//! The Condat–Vũ method, and the methods that are special cases of it.

mod criterion;
mod fused;
mod step;
mod steps;

use super::backward::{Backward, Forward};
use super::balance::Balance;
use super::checked_start;
use crate::engine::{Iteration, Team};
use crate::error::{Error, Result, require_length};
use crate::functions::{Metric, Monotone};
use crate::linear::Linear;
use crate::numeric::Real;
use crate::numeric::vector::zeros;

/// The rounding error of the method's norm, where its parts cancel.
const CANCELLATION_UNITS: f64 = 16.0;

/// Solves `0 ∈ C x + B x + Σ Lᵢᵀ (Aᵢ □ Dᵢ)(Lᵢ x)`, such as `minimize f(x) + h(x) + Σ gᵢ(Lᵢ x)`:
///
/// ```text
/// p  = J_τC (x − τ (B x + Σ Lᵢᵀ vᵢ))
/// vᵢ ← J_σᵢAᵢ⁻¹ (vᵢ + σᵢ (Lᵢ (2p − x) − Dᵢ⁻¹ vᵢ)),   x ← p
/// ```
///
/// `plain` is `C`; add the rest by [`smooth`](PrimalDual::smooth), [`term`](PrimalDual::term) and
/// [`parallel_term`](PrimalDual::parallel_term). With `s = τ Σ σᵢ ‖Lᵢ‖²`, it converges if
/// `s + τL/2 < 1` (Condat). With parallel sums it needs `√s + max(τL, σᵢ L(Dᵢ⁻¹))/2 < 1`, which Vũ's
/// condition implies. The default steps meet that, and balance the primal and the dual progress.
/// Its [criteria](crate::engine::Criterion) are those of Propositions 5.13 and 5.12 in Liang, Fadili and
/// Peyré, §5.3, whose weights and offsets are a scaling and a translation of the terms here. The ergodic
/// one is multiplied by their matrix `F`, as in their Remark 5.11.
pub fn condat_vu<T: Real>(plain: impl Into<Monotone<T>>) -> PrimalDual<T> {
    PrimalDual {
        primal: Backward::new(plain),
        forward: Forward::new(None),
        terms: Vec::new(),
        is_dual_first: false,
        preconditions: false,
        given_steps: (None, None),
        balance: Balance::default(),
        averages: Default::default(),
        spare: Default::default(),
    }
}

/// Minimizes `f(x) + g(L x)` by the primal–dual hybrid gradient method (Chambolle and Pock):
/// [`condat_vu`] with one term and no `B`. It converges if `τ σ ‖L‖² ≤ 1` (Ren, Theorem 3.22).
pub fn pdhg<T: Real>(
    f: impl Into<Monotone<T>>,
    g: impl Into<Monotone<T>>,
    map: &Linear<T>,
) -> PrimalDual<T> {
    condat_vu(f).term(g, map)
}

/// Minimizes `f(x) + g(x)` by Ren's generalized Douglas–Rachford splitting (77):
///
/// ```text
/// y = prox_(g*, Q) (v + Q⁻¹ u),   x = prox_(f, P) (u + P⁻¹ (v − 2y)),   (u, v) ← (x, y)
/// ```
///
/// It is [`pdhg`] on the identity in these metrics, and converges if `‖(√Q √P)⁻¹‖ ≤ 1` (his Theorem
/// 3.21). With both the identity, it is [`douglas_rachford`](super::douglas_rachford).
pub fn generalized_douglas_rachford<T: Real>(
    f: impl Into<Monotone<T>>,
    g: impl Into<Monotone<T>>,
    p: Metric<T>,
    q: &Metric<T>,
) -> PrimalDual<T> {
    let mut method = pdhg(f, g, &Linear::identity(p.matrix().rows()))
        .dual_first()
        .primal_step(1.0)
        .dual_steps(&[1.0]);
    method.primal.metric = Some(p);
    method.terms[0].backward.metric = Some(q.inverse());
    method
}

/// See [`condat_vu`]. The iterate joins `x` and, for each term, `vᵢ` and `Lᵢ x`.
#[must_use]
pub struct PrimalDual<T> {
    primal: Backward<T>,
    forward: Forward<T>,
    terms: Vec<Term<T>>,
    is_dual_first: bool,
    preconditions: bool,
    given_steps: (Option<f64>, Option<Vec<f64>>),
    balance: Balance<T>,
    averages: criterion::Averages<T>,
    spare: [Vec<T>; 2],
}

/// The dual step goes through Moreau's identity, so this resolvent's step is `1/σ`.
struct Term<T> {
    backward: Backward<T>,
    parallel: Forward<T>,
    map: Linear<T>,
    /// The metric of the dual variable, if it is not the identity.
    dual_metric: Option<Metric<T>>,
    /// The map's norm between the metrics.
    norm: f64,
    spare: Vec<T>,
}

impl<T: Real> PrimalDual<T> {
    /// Sets `B`.
    pub fn smooth(mut self, smooth: impl Into<Monotone<T>>) -> Self {
        self.forward = Forward::new(Some(smooth.into()));
        self
    }

    /// Adds a term `g(map · x)`.
    pub fn term(mut self, g: impl Into<Monotone<T>>, map: &Linear<T>) -> Self {
        self.terms.push(Term {
            backward: Backward::new(g),
            parallel: Forward::new(None),
            map: map.clone(),
            dual_metric: None,
            norm: 0.0,
            spare: zeros(map.rows()),
        });
        self
    }

    /// Adds the infimal convolution `(g □ l)(map · x)`, for a strongly convex `l`. `inverse` is the
    /// smooth conjugate of `l`, or the cocoercive `D⁻¹`.
    pub fn parallel_term(
        mut self,
        g: impl Into<Monotone<T>>,
        inverse: impl Into<Monotone<T>>,
        map: &Linear<T>,
    ) -> Self {
        self = self.term(g, map);
        if let Some(term) = self.terms.last_mut() {
            term.parallel = Forward::new(Some(inverse.into()));
        }
        self
    }

    /// Updates the duals first, and extrapolates them instead of `x`.
    pub fn dual_first(mut self) -> Self {
        self.is_dual_first = true;
        self
    }

    /// Gives each entry its own step, from the maps' absolute row and column sums (Pock and
    /// Chambolle). A term that is not separable keeps one step for all its entries.
    pub fn preconditioned(mut self) -> Self {
        self.preconditions = true;
        self
    }

    /// Fixes τ. If the dual steps are not given, they are the longest that fit.
    pub fn primal_step(mut self, step: f64) -> Self {
        self.given_steps.0 = Some(step);
        self
    }

    /// Fixes the σᵢ: one for all terms, or one for each. If τ is not given, it is the longest that fits.
    pub fn dual_steps(mut self, steps: &[f64]) -> Self {
        self.given_steps.1 = Some(steps.to_vec());
        self
    }

    /// For terms that act entry by entry or share their own sums, when each process has some entries.
    pub(crate) fn balanced_across(mut self, team: &Team) -> Self {
        self.balance.team = team.clone();
        self
    }

    /// Starts at `x`, with all duals zero.
    ///
    /// # Errors
    /// If there is no term, the sizes differ, a step is not positive or `B` is not cocoercive.
    pub fn start(self, x: &[T]) -> Result<Iteration<T, Self>> {
        self.start_with_duals(x, &[])
    }

    /// The terms without a dual start at zero.
    pub(crate) fn start_with_duals(
        mut self,
        x: &[T],
        duals: &[&[T]],
    ) -> Result<Iteration<T, Self>> {
        let mut z = checked_start(x)?;
        if self.terms.is_empty() {
            return Err(Error::Unsupported(
                "a primal–dual method needs a term with a linear map".into(),
            ));
        }
        self.forward.begin_known(x.len()).and(self.primal.begin(x))?;
        for (index, term) in self.terms.iter_mut().enumerate() {
            require_length("the starting point", x.len(), term.map.columns())?;
            let image = term.map.times(x)?;
            term.backward.begin(&image).and(term.parallel.begin_known(image.len()))?;
            z.extend(duals.get(index).map_or_else(|| zeros(image.len()), |dual| dual.to_vec()));
            z.extend(image);
        }
        self.spare = [0; 2].map(|_| zeros(x.len()));
        self.choose_steps()?;
        Ok(Iteration::new(self, z))
    }
}
