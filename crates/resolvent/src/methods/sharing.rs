//! Sharing and exchange.

use super::backward::Backward;
use super::balance::{Balance, nudge};
use super::{Method, StepSize, checked_start};
use crate::engine::{Iteration, Operator, Team};
use crate::error::{Error, Result};
use crate::functions::{Function, Monotone};
use crate::methods::REFLECTION_GAIN;
use crate::numeric::Real;
use crate::numeric::parallel::LazyPool;
use crate::numeric::vector::{add, combine, dot, zeros};

/// Minimizes `Σ fᵢ(xᵢ) + g(Σ xᵢ)` over N blocks of one length, solved in parallel (Ren §3.1):
///
/// ```text
/// y = (Σ zᵢ − J_Nγg (Σ zᵢ)) / (N γ),   xᵢ = J_γfᵢ (zᵢ − 2γ y),   zᵢ ← xᵢ + γ y
/// ```
///
/// This is Douglas–Rachford splitting, so it converges for every γ. The default balances the primal
/// and the dual progress. The solution joins the blocks, and the last dual, `y`, is their price.
pub fn sharing<T: Real>(
    blocks: impl IntoIterator<Item = impl Into<Monotone<T>>>,
    shared: impl Into<Monotone<T>>,
) -> Sharing<T> {
    let blocks = blocks.into_iter().map(Backward::new).collect();
    Sharing {
        blocks,
        shared: Backward::new(shared),
        step: 1.0,
        step_size: None,
        balance: Balance::default(),
        pool: LazyPool::default(),
        team: Team::default(),
        count: 0,
        x: Vec::new(),
        price: Vec::new(),
    }
}

/// Minimizes `Σ fᵢ(xᵢ)` subject to `Σ xᵢ = 0`: [`sharing`] with a point as `g`.
pub fn exchange<T: Real>(blocks: impl IntoIterator<Item = impl Into<Monotone<T>>>) -> Sharing<T> {
    sharing(blocks, Function::zero().conjugate())
}

/// See [`sharing`].
#[must_use]
pub struct Sharing<T> {
    blocks: Vec<Backward<T>>,
    shared: Backward<T>,
    step: f64,
    step_size: Option<StepSize>,
    balance: Balance<T>,
    pool: LazyPool,
    team: Team,
    /// N.
    count: usize,
    x: Vec<T>,
    price: Vec<T>,
}

impl<T: Real> Sharing<T> {
    /// Sets γ.
    pub fn step_size(mut self, step: impl Into<StepSize>) -> Self {
        self.step_size = Some(step.into());
        self
    }

    /// Makes the blocks those of all processes of `team`. Each gives its own with their start, and the
    /// same `g`. A step sums one vector of a block's length.
    pub fn across(mut self, team: &Team) -> Self {
        self.team = team.clone();
        self.balance.team = team.clone();
        self
    }

    /// Starts at `x`, which joins the blocks.
    ///
    /// # Errors
    /// If the sizes do not fit.
    pub fn start(mut self, x: &[T]) -> Result<Iteration<T, Self>> {
        self.x = checked_start(x)?;
        if !x.len().is_multiple_of(self.blocks.len()) {
            return Err(Error::Shape(format!(
                "{} values do not divide into {} blocks",
                x.len(),
                self.blocks.len()
            )));
        }
        self.price = zeros(x.len() / self.blocks.len());
        self.team.require_same_length("a block", self.price.len())?;
        self.count = self.team.place(self.blocks.len()).1;
        self.blocks
            .iter_mut()
            .zip(x.chunks(self.price.len()))
            .try_for_each(|(block, x)| block.begin(x))?;
        self.shared.begin(&self.price)?;
        Ok(Iteration::new(self, x.to_vec()))
    }
}

impl<T: Real> Operator<T> for Sharing<T> {
    fn prepare(&mut self, index: usize, z: &mut [T], _: bool) -> Result<bool> {
        if let Some(schedule) = &self.step_size {
            return schedule.update(index, &mut self.step);
        }
        let before = self.step;
        let pairs = || self.blocks.iter().map(Backward::subgradient).collect();
        let ratio = if self.balance.is_due(index) {
            self.balance.ratio(index, pairs(), &vec![1.0; self.blocks.len()])
        } else {
            None
        };
        let has_changed = ratio.is_some_and(|ratio| nudge(&mut self.step, ratio));
        z.chunks_mut(self.price.len())
            .filter(|_| has_changed)
            .for_each(|z| add(z, self.step - before, &self.price));
        Ok(has_changed)
    }

    fn apply(&mut self, z: &[T], image: &mut [T], accuracy: f64) -> Result<f64> {
        let length = self.price.len();
        let step = self.step;
        let root = (self.count as f64).sqrt();
        self.shared.input.fill(T::zero());
        z.chunks(length).for_each(|z| add(&mut self.shared.input, 1.0, z));
        self.team.sum_vector(&mut self.shared.input);
        self.shared.step = root * root * step;
        let shared_error = REFLECTION_GAIN
            * self.shared.evaluate(accuracy * root / (2.0 * REFLECTION_GAIN))?
            / root;
        self.shared.write_dual(&mut self.price, &mut []);
        let price = &self.price;
        let blocks = self
            .blocks
            .iter_mut()
            .zip(z.chunks(length))
            .zip(self.x.chunks_mut(length).zip(image.chunks_mut(length)));
        let errors = self.pool.map(blocks, |((block, z), (x, image))| {
            block.step = step;
            let error = block.evaluate_from(z, -2.0, price, 0.5 * accuracy / root)?;
            x.copy_from_slice(&block.output);
            combine(image, [1.0, step], [x, price]);
            Ok(error)
        })?;
        Ok(shared_error + self.team.norm(errors.into_iter().fold(0.0, f64::hypot)))
    }

    fn inner_product(&self, a: &[T], b: &[T]) -> f64 {
        self.team.total(dot(a, b))
    }

    fn team(&self) -> Team {
        self.team.clone()
    }

    fn averagedness(&self) -> f64 {
        0.5
    }
}

impl<T: Real> Method<T> for Sharing<T> {
    fn x(&self) -> &[T] {
        &self.x
    }

    fn subgradients(&self) -> Vec<(Vec<T>, Vec<T>)> {
        self.blocks.iter().chain([&self.shared]).map(Backward::subgradient).collect()
    }
}
