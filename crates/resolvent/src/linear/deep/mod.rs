//! Maps that loops build, of any depth.
//!
//! The plan looks inside a map by recursion over its [`Form`]. That visits a shared part once for each use, and
//! needs a stack as deep as the map. So a map shows its form only up to [`MOST_NODES`]. Beyond that it is
//! multiplied out if the matrix is small, and else runs as a [`FlowGraph`], with no recursion.

mod entries;
mod flow;

use super::form::Foreign;
use super::{Facts, Form, Linear, LinearMap, Structured};
use crate::error::Result;
use crate::numeric::Real;
use crate::numeric::sparse::Compressed;
use flow::FlowGraph;
use std::sync::{Arc, OnceLock};

const MOST_NODES: usize = 100;

// A map is multiplied out if its shorter side, and the multiplications in each product, are at most these.
const LONGEST_FOLDED_SIDE: usize = 1 << 12;
const COSTLIEST_FOLD: usize = 1 << 21;
/// The matrix is kept if it has so few entries, or halves the work. So a matrix that grows with each pass
/// of a loop is not copied for ever.
const FEW_ENTRIES: usize = 1 << 10;

pub(crate) struct Deep<T: Real> {
    /// The last operation, whose operands may be deep too. A copy in another precision has only its graph.
    root: Option<Linear<T>>,
    graph: OnceLock<FlowGraph<T>>,
}

impl<T: Real> Linear<T> {
    /// The size of the tree of operations over these operands. The breadth of a stack does not count.
    pub(super) fn nodes_over(operands: &[Self]) -> usize {
        let mut sum = 0usize;
        let mut largest = 0;
        for operand in operands {
            sum = sum.saturating_add(operand.nodes);
            largest = operand.nodes.max(largest);
        }
        sum.min(largest.saturating_mul(2)).saturating_add(1)
    }

    fn is_deep(&self) -> bool {
        self.nodes > MOST_NODES
    }

    /// A new operation, in a form that is safe to recurse on.
    pub(super) fn bounded(self) -> Self {
        if self.is_deep() { self.without_form() } else { self }
    }

    /// A new operation as a matrix or a graph, whatever its size.
    pub(super) fn without_form(self) -> Self {
        let deep_operands = self.operands().iter().filter(|operand| operand.is_deep()).count();
        let mut facts = Facts { has_tight_bound: false, ..self.facts.clone() };
        if deep_operands == 0
            && let Some(matrix) = self.multiplied_out()
        {
            facts.cost = matrix.facts.cost;
            return Self { facts, ..matrix };
        }

        // Deep operands mostly share their work, which their sum would count twice at each level.
        if deep_operands > 1 {
            facts.cost = self.rows() + self.operands().iter().map(Self::cost).max().unwrap_or(0);
        }
        Self {
            shape: self.shape,
            nodes: self.nodes.max(MOST_NODES + 1),
            facts,
            norm: Arc::default(),
            map: Arc::new(Deep { root: Some(self), graph: OnceLock::new() }),
        }
    }

    fn multiplied_out(&self) -> Option<Self> {
        let has_exact_entries = |map: &&Self| match map.form() {
            Form::Convolution { .. } | Form::OnGrid { .. } | Form::Foreign | Form::Other => false,
            Form::Stencil(_) => map.cost() <= COSTLIEST_FOLD,
            _ => true,
        };
        if self.rows().min(self.columns()) > LONGEST_FOLDED_SIDE
            || !self.descendants().iter().all(has_exact_entries)
        {
            return None;
        }

        let graph = FlowGraph::new(self).ok()?;
        let matrix = graph.entries(COSTLIEST_FOLD).ok()??.cast::<T>();
        let pays = matrix.values.len() <= FEW_ENTRIES.max(graph.multiplications() / 2);
        let is_finite = matrix.values.iter().all(|entry| entry.is_finite());
        (pays && is_finite).then(|| Self::from_rows(matrix))
    }
}

impl<T: Real> Deep<T> {
    fn graph(&self) -> Result<&FlowGraph<T>> {
        if let Some(graph) = self.graph.get() {
            return Ok(graph);
        }
        let graph = FlowGraph::new(self.root.as_ref().expect("it has a root or a graph"))?;
        Ok(self.graph.get_or_init(|| graph))
    }

    /// The plain maps that it is made of, each once.
    pub(super) fn leaves(&self) -> &[Linear<T>] {
        self.graph().map_or(&[], |graph| &graph.leaves)
    }

    pub(super) fn entries(&self, most: usize) -> Result<Option<Compressed<f64>>> {
        self.graph()?.entries(most)
    }
}

impl<T: Real> LinearMap<T> for Deep<T> {
    fn shape(&self) -> (usize, usize) {
        match &self.root {
            Some(root) => root.shape,
            None => self.graph.get().expect("it has a root or a graph").shape(),
        }
    }

    fn apply(&self, x: &[T], image: &mut [T]) -> Result<()> {
        self.graph()?.apply(false, x, image)
    }

    fn adjoint(&self, y: &[T], image: &mut [T]) -> Result<()> {
        self.graph()?.apply(true, y, image)
    }

    fn norm_bound(&self) -> f64 {
        self.graph().and_then(FlowGraph::norm_bound).unwrap_or(f64::INFINITY)
    }
}

impl<T: Real> Structured<T> for Deep<T> {
    fn recast(self: Arc<Self>) -> Arc<dyn Structured<T::Other>> {
        match self.graph() {
            Ok(graph) => Arc::new(Deep { root: None, graph: graph.recast().into() }),
            // This reports the error when it is applied.
            Err(_) => Arc::new(Foreign(self)).recast(),
        }
    }

    fn as_deep(&self) -> Option<&Deep<T>> {
        Some(self)
    }
}

/// Takes the operands apart one by one, where the default would recurse.
impl<T: Real> Drop for Deep<T> {
    fn drop(&mut self) {
        let mut pending: Vec<_> = self.root.take().into_iter().collect();
        while let Some(map) = pending.pop() {
            // The copies outlive `map`, so that its own drop ends at them.
            if Arc::strong_count(&map.map) == 1 {
                pending.extend(map.map.as_deep().and_then(|deep| deep.root.clone()));
                pending.extend(map.operands().iter().filter(|own| own.is_deep()).cloned());
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::random;
    use ndarray::{Array2, Axis, array, concatenate, s};
    use rand::Rng;

    /// The same map with no entries to show, so that it is never multiplied out.
    fn opaque(matrix: &Array2<f64>) -> Result<Linear<f64>> {
        let forward = Linear::dense(matrix)?;
        let backward = forward.clone();
        Ok(Linear::from_fn(
            matrix.dim(),
            move |x, image| forward.apply(x, image).unwrap(),
            move |y, image| backward.adjoint(y, image).unwrap(),
        ))
    }

    fn assert_is(map: &Linear<f64>, matrix: &Array2<f64>) -> Result<()> {
        let mut entries = Array2::zeros(matrix.dim());
        for (row, column, entry) in map.entries(1000)?.unwrap().cells() {
            entries[[row, column]] = entry;
        }
        let size = matrix.fold(0.0, |most, entry| entry.abs().max(most));
        for found in [map.to_dense()?, map.transpose().to_dense()?.reversed_axes(), entries] {
            assert!((found - matrix).iter().all(|miss| miss.abs() <= 1e-9 * size));
        }
        assert!(map.norm_bound() >= size * (1.0 - 1e-9));
        Ok(())
    }

    #[test]
    fn random_chains_of_every_operation_are_their_matrices() -> Result<()> {
        for seed in 0..20 {
            let mut random = random::seeded(seed);
            let step =
                0.2 * Array2::from_shape_vec((4, 4), random::gaussian(&mut random, 16)).unwrap();
            let leaf = if seed % 2 == 0 { opaque(&step)? } else { Linear::dense(&step)? };
            let mut map = Linear::identity(4);
            let mut matrix = Array2::eye(4);
            let mut doublings = 0;
            for _ in 0..150 {
                (map, matrix) = match random.random_range(0..6) {
                    0 => (map.plus(&leaf.compose(&map)?)?, &matrix + step.dot(&matrix)),
                    1 => (map.compose(&leaf)?.plus(&leaf)?, matrix.dot(&step) + &step),
                    2 => (map.transpose().scale(-0.9)?, -0.9 * &matrix.t()),
                    3 => {
                        let picked = [5, 0, 7, 2];
                        let tall = Linear::stack(&[map, leaf.clone()])?;
                        let both = concatenate![Axis(0), matrix, step];
                        (Linear::select(8, &picked)?.compose(&tall)?, both.select(Axis(0), &picked))
                    }
                    4 => {
                        let wide = Linear::side_by_side(9, &[(0, leaf.clone()), (5, map)])?;
                        let spread = Linear::select(4, &[0, 1, 2, 3, 0, 3, 2, 1, 0])?;
                        (wide.compose(&spread)?, &step + &matrix.slice(s![.., ..;-1]))
                    }
                    _ if doublings < 3 => {
                        doublings += 1;
                        let twice = Linear::stack(&[Linear::identity(4), leaf.clone()])?;
                        let sum = Linear::sum_along(&[2, 4], 0)?;
                        let map = sum.compose(&map.repeated(2)?)?.compose(&twice)?;
                        (map, &matrix + matrix.dot(&step))
                    }
                    _ => continue,
                };
            }
            assert_eq!(map.is_foreign(), seed % 2 == 0);
            assert_is(&map, &matrix)?;
        }
        Ok(())
    }

    #[test]
    fn depth_and_sharing_cost_neither_stack_nor_time() -> Result<()> {
        const STEPS: i32 = 100_000;
        let rate = 1.0 / f64::from(STEPS);
        let step = opaque(&array![[rate, 0.0], [0.0, -rate]])?;
        let mut map = Linear::identity(2);
        for _ in 0..STEPS {
            map = map.plus(&step.compose(&map)?)?;
        }

        let matrix = array![[(1.0 + rate).powi(STEPS), 0.0], [0.0, (1.0 - rate).powi(STEPS)]];
        assert_is(&map, &matrix)?;
        assert_is(&map.transpose().compose(&map)?, &matrix.dot(&matrix))?;
        let single = map.recast().times(&[1.0, 0.0])?;
        assert!((f64::from(single[0]) - matrix[[0, 0]]).abs() < 1e-2);
        Ok(())
    }

    #[test]
    fn small_matrices_are_multiplied_out() -> Result<()> {
        let mut power = Linear::dense(&array![[1.0, 1.0], [0.0, 1.0]])?;
        for _ in 0..40 {
            power = power.compose(&power)?;
        }
        assert_is(&power, &array![[1.0, 2f64.powi(40)], [0.0, 1.0]])
    }
}
