//! Davis–Yin splitting, and the methods that are special cases of it.

use super::backward::{Backward, Forward};
use super::balance::{Balance, nudge};
use super::{
    Method, NO_OVERRELAXATION, StepSize, averagedness_after_forward, checked_start, require,
};
use crate::engine::{Criterion, Iteration, Operator};
use crate::error::{Error, Result};
use crate::functions::{Function, Monotone, Prox};
use crate::methods::REFLECTION_GAIN;
use crate::numeric::vector::{add, blend, combine, norm, zeros};
use crate::numeric::{Real, random};

/// Solves `0 ∈ A₁ x + A₂ x + B x` (Davis and Yin's three-operator splitting):
///
/// ```text
/// x = J_γA₂ (z),   u = J_γA₁ (2x − z − γ B x),   z ← z + u − x
/// ```
///
/// It converges if `γ L < 2`. The default step is `1 / L`.
pub fn davis_yin<T: Real>(
    smooth: impl Into<Monotone<T>>,
    first: impl Into<Monotone<T>>,
    second: impl Into<Monotone<T>>,
) -> DavisYin<T> {
    DavisYin { forward: Forward::new(Some(smooth.into())), ..douglas_rachford(first, second) }
}

/// Solves `0 ∈ A₁ x + A₂ x`, as [`davis_yin`] does without `B`. It converges for every γ, and the
/// default balances the primal and the dual progress. Its [criterion](crate::engine::Criterion) is
/// Proposition 5.8's, one step late. See Liang, Fadili and Peyré, §5.2.
pub fn douglas_rachford<T: Real>(
    first: impl Into<Monotone<T>>,
    second: impl Into<Monotone<T>>,
) -> DavisYin<T> {
    let backward = [Backward::new(first), Backward::new(second)];
    DavisYin {
        forward: Forward::new(None),
        backward,
        variant: Variant::Plain,
        step_size: None,
        balance: Balance::default(),
        earlier_dual: Vec::new(),
    }
}

/// [`douglas_rachford`] with the whole reflection, `z ← z + 2 (u − x)`. It converges if a term is
/// both smooth and μ-strongly convex, which makes it a contraction. The default step is `1 / √(μL)`.
/// See Lions and Mercier.
pub fn peaceman_rachford<T: Real>(
    first: impl Into<Monotone<T>>,
    second: impl Into<Monotone<T>>,
) -> DavisYin<T> {
    DavisYin { variant: Variant::Reflected, ..douglas_rachford(first, second) }
}

/// Solves `0 ∈ A x + B x` for `x` in a linear subspace, given by its indicator. It is [`davis_yin`]
/// with the projection `P` as `J_γA₂` and `P B` as `B`, and converges if `γ L < 2`. See Liang,
/// Fadili and Peyré, Remark 5.7.
pub fn forward_douglas_rachford<T: Real>(
    smooth: impl Into<Monotone<T>>,
    other: impl Into<Monotone<T>>,
    subspace: Function<T>,
) -> DavisYin<T> {
    DavisYin { variant: Variant::Subspace, ..davis_yin(smooth, other, subspace) }
}

#[derive(Clone, Copy, PartialEq)]
enum Variant {
    Plain,
    Reflected,
    Subspace,
}

/// See [`davis_yin`].
#[must_use]
pub struct DavisYin<T> {
    forward: Forward<T>,
    backward: [Backward<T>; 2],
    variant: Variant,
    step_size: Option<StepSize>,
    balance: Balance<T>,
    /// The first term's subgradient at the last criterion.
    earlier_dual: Vec<T>,
}

impl<T: Real> DavisYin<T> {
    /// Sets γ.
    pub fn step_size(mut self, step: impl Into<StepSize>) -> Self {
        self.step_size = Some(step.into());
        self
    }

    /// Starts at `z = x`.
    ///
    /// # Errors
    /// If the sizes differ, or a term is not of the kind that the method needs.
    pub fn start(mut self, x: &[T]) -> Result<Iteration<T, Self>> {
        let z = checked_start(x)?;
        self.forward.begin_known(x.len())?;
        self.backward.iter_mut().try_for_each(|backward| backward.begin(x))?;
        if self.variant == Variant::Subspace && !is_subspace(&self.backward[1].function, x.len())? {
            return Err(Error::Unsupported("forward–Douglas–Rachford needs the indicator of a linear subspace as its last term".into()));
        }
        self.earlier_dual = zeros(x.len());
        self.set_step(
            self.curvatures().map_or(self.forward.natural_step(), |(least, greatest)| {
                (least * greatest).sqrt().recip()
            }),
        );
        Ok(Iteration::new(self, z))
    }

    fn set_step(&mut self, step: f64) {
        self.backward.iter_mut().for_each(|backward| backward.step = step);
    }

    /// For Peaceman–Rachford: μ and L of a term that has both.
    fn curvatures(&self) -> Option<(f64, f64)> {
        let of = |backward: &Backward<T>| {
            Some((
                backward.function.properties().strong_convexity,
                backward.function.properties().smoothness?,
            ))
        };
        self.backward.iter().filter_map(of).find(|&(least, greatest)| {
            self.variant == Variant::Reflected && least > 0.0 && greatest.is_finite()
        })
    }
}

/// The projection of a subspace, and of no other set, is odd and commutes with scaling.
fn is_subspace<T: Real>(set: &Function<T>, length: usize) -> Result<bool> {
    const FAR: f64 = 1e6;
    let probe: Vec<T> = random::gaussian(&mut random::seeded(1), length);
    let mut miss =
        set.prox(&probe.iter().map(|&value| T::of(-FAR) * value).collect::<Vec<_>>(), 1.0)?;
    blend(&mut miss, FAR.recip(), 1.0, &set.prox(&probe, 1.0)?);
    let moves_zero = norm(&set.prox(&zeros(length), 1.0)?) > 0.0;
    Ok(set.properties().is_indicator
        && !moves_zero
        && norm(&miss) <= T::PRECISION.epsilon().sqrt() * norm(&probe))
}

impl<T: Real> Operator<T> for DavisYin<T> {
    fn prepare(&mut self, index: usize, z: &mut [T], checked: bool) -> Result<bool> {
        let mut step = self.backward[0].step;
        let mut has_changed = false;
        if let Some(schedule) = &self.step_size {
            has_changed = schedule.update(index, &mut step)?;
        } else if self.forward.lipschitz == 0.0
            && self.variant != Variant::Reflected
            && self.balance.is_due(index)
        {
            let ratio = self.balance.ratio(index, self.subgradients(), &[1.0; 2]);
            has_changed = ratio.is_some_and(|ratio| nudge(&mut step, ratio));
            if has_changed {
                let (x, dual) = self.backward[1].subgradient();
                combine(z, [1.0, step], [&x, &dual]);
            }
        }
        self.set_step(step);

        let load = step * self.forward.lipschitz;
        require(checked, load < 2.0, "three-operator splitting", "step · L < 2", load)?;
        let contracts = self.variant != Variant::Reflected || self.curvatures().is_some();
        require(
            checked,
            contracts,
            "Peaceman–Rachford splitting",
            "a smooth term has a strong convexity above 0",
            0.0,
        )
        .map(|()| has_changed)
    }

    fn apply(&mut self, z: &[T], image: &mut [T], accuracy: f64) -> Result<f64> {
        let reach = if self.variant == Variant::Reflected { 2.0 } else { 1.0 };
        let [first, second] = &mut self.backward;
        second.input.copy_from_slice(z);
        let second_error =
            REFLECTION_GAIN * second.evaluate(accuracy / (2.0 * REFLECTION_GAIN * reach))?;
        let slope = self.forward.evaluate(&second.output)?;
        let projected = if self.variant == Variant::Subspace {
            second
                .function
                .prox_into(slope, Prox::new(1.0, 0.0), image, &mut second.workspace)
                .map(|_| &*image)?
        } else {
            slope
        };
        combine(&mut first.input, [2.0, -1.0, -first.step], [&second.output, z, projected]);
        let first_error = first.evaluate(accuracy / (2.0 * reach))?;
        combine(image, [reach, -reach], [&first.output, &second.output]);
        add(image, 1.0, z);
        Ok(reach * (first_error + second_error))
    }

    fn averagedness(&self) -> f64 {
        let step = self.backward[0].step;
        match self.curvatures() {
            Some(ends) => {
                0.5 + 0.5
                    * <[f64; 2]>::from(ends)
                        .iter()
                        .map(|end| (1.0 - step * end).abs() / (1.0 + step * end))
                        .fold(0.0, f64::max)
            }
            None if self.variant == Variant::Reflected => NO_OVERRELAXATION,
            None => averagedness_after_forward(step * self.forward.lipschitz),
        }
    }

    fn criterion(&mut self, _: &[T]) -> Result<Option<Criterion>> {
        let mut total = std::mem::replace(&mut self.earlier_dual, self.backward[0].subgradient().1);
        add(&mut total, 1.0, &self.subgradients()[1].1);
        add(&mut total, 1.0, &self.forward.value);
        Ok(Some(Criterion::new(norm(&total), None)))
    }
}

impl<T: Real> Method<T> for DavisYin<T> {
    fn x(&self) -> &[T] {
        &self.backward[1].output
    }

    fn subgradients(&self) -> Vec<(Vec<T>, Vec<T>)> {
        let mut pairs: Vec<_> = self.backward.iter().map(Backward::subgradient).collect();
        // The subspace's normal takes up what the projection removed from the forward step.
        if self.variant == Variant::Subspace
            && let Ok(projected) = self.backward[1].function.prox(&self.forward.value, 1.0)
        {
            add(&mut pairs[1].1, 1.0, &projected);
            add(&mut pairs[1].1, -1.0, &self.forward.value);
        }
        pairs
    }
}
