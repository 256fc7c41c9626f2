//! A map as a signal-flow graph: each vertex is a vector, the sum of what its edges bring.
//!
//! A part that several operations apply to the same vector is one vertex. The adjoint is the same graph with
//! its edges reversed.

use crate::error::{Error, Result};
use crate::linear::{Form, Linear};
use crate::memory;
use crate::numeric::Real;
use crate::numeric::vector::add;
use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;

const INPUT: usize = 0;
const OUTPUT: usize = 1;
/// Squaring a map over and over doubles its edges each time, which this ends.
const MOST_EDGES: usize = 1 << 24;
/// With its vertex, and the tables that find and order them.
const BYTES_PER_EDGE: f64 = 400.0;

/// A part of a vertex.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Span {
    vertex: usize,
    pub start: usize,
    pub length: usize,
}

impl Span {
    fn part(self, start: usize, length: usize) -> Self {
        Self { start: self.start + start, length, ..self }
    }

    fn range(self) -> Range<usize> {
        self.start..self.start + self.length
    }
}

/// `target += gain · leaf · source`.
#[derive(Clone, Copy)]
pub(super) struct Edge {
    pub source: Span,
    pub target: Span,
    pub gain: f64,
    /// Its index, or `None` for the identity.
    pub leaf: Option<usize>,
    pub is_adjoint: bool,
    /// In a sweep, whether no later edge reads its source.
    is_last_read: bool,
}

impl Edge {
    fn reversed(self) -> Self {
        Self { source: self.target, target: self.source, is_adjoint: !self.is_adjoint, ..self }
    }
}

pub(super) struct FlowGraph<T> {
    pub leaves: Vec<Linear<T>>,
    /// Each comes after all that lead to its source.
    edges: Vec<Edge>,
    /// Of each vertex.
    lengths: Vec<usize>,
}

impl<T: Real> FlowGraph<T> {
    pub fn new(map: &Linear<T>) -> Result<Self> {
        let mut builder = Builder {
            graph: Self { leaves: Vec::new(), edges: Vec::new(), lengths: Vec::new() },
            images: HashMap::new(),
            leaf_indices: HashMap::new(),
            pending: Vec::new(),
        };
        let source = builder.vertex(map.columns());
        let target = builder.vertex(map.rows());
        builder.pending.push(Task { map, source, target, is_reversed: false });

        let mut next_check = 1;
        while let Some(task) = builder.pending.pop() {
            builder.expand(task);
            let count = builder.graph.edges.len();
            if count > MOST_EDGES {
                return Err(Error::Unsupported(format!(
                    "a map takes more than {MOST_EDGES} products to apply"
                )));
            }
            if count >= next_check {
                memory::require(BYTES_PER_EDGE * count as f64, "build the map in fewer steps")?;
                next_check = 2 * count;
            }
        }
        Ok(builder.graph.ordered())
    }

    /// Depth first from the output, which keeps few vertices alive at a time.
    fn ordered(self) -> Self {
        let mut incoming = vec![Vec::new(); self.lengths.len()];
        for (index, edge) in self.edges.iter().enumerate().rev() {
            incoming[edge.target.vertex].push(index);
        }

        let mut edges = Vec::with_capacity(self.edges.len());
        let mut path = vec![OUTPUT];
        while let Some(&vertex) = path.last() {
            let Some(edge) = incoming[vertex].last().map(|&index| self.edges[index]) else {
                path.pop();
                continue;
            };
            if incoming[edge.source.vertex].is_empty() {
                edges.push(edge);
                incoming[vertex].pop();
            } else {
                path.push(edge.source.vertex);
            }
        }
        Self { edges, ..self }
    }

    pub fn shape(&self) -> (usize, usize) {
        (self.lengths[OUTPUT], self.lengths[INPUT])
    }

    pub fn recast(&self) -> FlowGraph<T::Other> {
        FlowGraph {
            leaves: self.leaves.iter().map(Linear::recast).collect(),
            edges: self.edges.clone(),
            lengths: self.lengths.clone(),
        }
    }

    /// Roughly those of one product.
    pub fn multiplications(&self) -> usize {
        let of_edge = |edge: &Edge| match edge.leaf.map(|index| &self.leaves[index]) {
            None => edge.source.length,
            Some(leaf) => match leaf.form() {
                Form::Selection(indices) => indices.len(),
                Form::Sparse(matrix) => matrix.values.len(),
                _ => leaf.cost(),
            },
        };
        self.edges.iter().map(of_edge).sum()
    }

    /// Carries a value from the input to the output, or back. `carry` gets each edge with the values of its
    /// source and of its target, and returns false to give up.
    pub fn sweep<V: Default>(
        &self,
        is_adjoint: bool,
        start: V,
        mut carry: impl FnMut(Edge, &mut V, &mut V) -> Result<bool>,
    ) -> Result<Option<V>> {
        let count = self.edges.len();
        let edges = (0..count).map(|index| {
            if is_adjoint { self.edges[count - 1 - index].reversed() } else { self.edges[index] }
        });
        let mut readers = vec![0usize; self.lengths.len()];
        edges.clone().for_each(|edge| readers[edge.source.vertex] += 1);

        let (first, last) = if is_adjoint { (OUTPUT, INPUT) } else { (INPUT, OUTPUT) };
        let mut values: Vec<V> = self.lengths.iter().map(|_| V::default()).collect();
        values[first] = start;
        for mut edge in edges {
            readers[edge.source.vertex] -= 1;
            edge.is_last_read = readers[edge.source.vertex] == 0;
            let mut source = std::mem::take(&mut values[edge.source.vertex]);
            if !carry(edge, &mut source, &mut values[edge.target.vertex])? {
                return Ok(None);
            }
            if !edge.is_last_read {
                values[edge.source.vertex] = source;
            }
        }
        Ok(Some(values.swap_remove(last)))
    }

    pub fn apply(&self, is_adjoint: bool, input: &[T], image: &mut [T]) -> Result<()> {
        let mut spare = Vec::new();
        // The vectors of finished vertices. New ones would cost more in page faults than most products do.
        let mut free: Vec<Vec<T>> = Vec::new();
        let result = self.sweep(is_adjoint, input.to_vec(), |edge, source, target| {
            if target.is_empty() {
                let length = self.lengths[edge.target.vertex];
                *target = free.pop().unwrap_or_default();
                memory::require_doubles(length.saturating_sub(target.capacity()))?;
                target.clear();
                target.resize(length, T::zero());
            }
            let read = &source[edge.source.range()];
            self.add_image(edge, read, &mut target[edge.target.range()], &mut spare)?;
            if edge.is_last_read {
                free.push(std::mem::take(source));
            }
            Ok(true)
        })?;
        image.copy_from_slice(&result.expect("it never gives up"));
        Ok(())
    }

    fn add_image(
        &self,
        edge: Edge,
        source: &[T],
        target: &mut [T],
        spare: &mut Vec<T>,
    ) -> Result<()> {
        let Some(leaf) = edge.leaf.map(|index| &self.leaves[index]) else {
            add(target, edge.gain, source);
            return Ok(());
        };

        // The adjoint of a map with few entries must not cost as much as its long side.
        let gain = T::of(edge.gain);
        match leaf.form() {
            Form::Selection(indices) if edge.is_adjoint => {
                for (&index, &value) in indices.iter().zip(source) {
                    target[index] += gain * value;
                }
            }
            Form::Sparse(matrix) if edge.is_adjoint && matrix.values.len() < target.len() => {
                for (row, column, entry) in matrix.cells() {
                    target[column] += gain * entry * source[row];
                }
            }
            _ => {
                spare.resize(target.len().max(spare.len()), T::zero());
                let spare = &mut spare[..target.len()];
                leaf.either_way(edge.is_adjoint, source, spare)?;
                add(target, edge.gain, spare);
            }
        }
        Ok(())
    }

    pub fn norm_bound(&self) -> Result<f64> {
        let norms: Vec<_> = self.leaves.iter().map(Linear::norm_bound).collect();
        let bound = self.sweep(false, 1.0, |edge, source, target| {
            let product = edge.gain.abs() * edge.leaf.map_or(1.0, |index| norms[index]) * *source;
            // Zero times an unknown map is zero.
            if !product.is_nan() {
                *target += product;
            }
            Ok(true)
        })?;
        Ok(bound.expect("it never gives up"))
    }
}

/// An operation whose edges are still to be made. Within a transpose they are made in reverse.
#[derive(Clone, Copy)]
struct Task<'a, T> {
    map: &'a Linear<T>,
    source: Span,
    target: Span,
    is_reversed: bool,
}

struct Builder<'a, T> {
    graph: FlowGraph<T>,
    /// By the map's address, its source and the direction.
    images: HashMap<(usize, Span, bool), Span>,
    /// By address.
    leaf_indices: HashMap<usize, usize>,
    pending: Vec<Task<'a, T>>,
}

impl<'a, T: Real> Builder<'a, T> {
    fn vertex(&mut self, length: usize) -> Span {
        self.graph.lengths.push(length);
        Span { vertex: self.graph.lengths.len() - 1, start: 0, length }
    }

    fn expand(&mut self, task: Task<'a, T>) {
        let Task { map, source, target, is_reversed } = task;
        let Some(operation) = operation_of(map) else { return self.connect(task, 1.0) };

        match operation.form() {
            Form::Scaled(map, factor) => self.connect(Task { map, ..task }, factor),
            Form::Composed([outer, inner]) => {
                let source = self.image(inner, source, is_reversed);
                self.connect(Task { map: outer, source, ..task }, 1.0);
            }
            Form::Sum([first, second]) => {
                // The larger goes first, so that the other's result does not wait for it.
                let maps =
                    if first.nodes < second.nodes { [second, first] } else { [first, second] };
                maps.into_iter().for_each(|map| self.connect(Task { map, ..task }, 1.0));
            }
            Form::Transposed(map) => {
                let end = self.image(map, target, !is_reversed);
                self.push_edge(Task { target: end, ..task }, None, 1.0);
            }
            Form::Stacked(maps) => {
                let mut start = 0;
                for map in maps {
                    self.connect(Task { map, target: target.part(start, map.rows()), ..task }, 1.0);
                    start += map.rows();
                }
            }
            Form::SideBySide { starts, maps } => {
                for (&start, map) in starts.iter().zip(maps) {
                    let source = source.part(start, map.columns());
                    self.connect(Task { map, source, ..task }, 1.0);
                }
            }
            Form::Repeated(map, count) => {
                for copy in 0..count {
                    let source = source.part(copy * map.columns(), map.columns());
                    let target = target.part(copy * map.rows(), map.rows());
                    self.connect(Task { map, source, target, is_reversed }, 1.0);
                }
            }
            _ => unreachable!("an operation has operands"),
        }
    }

    /// Adds `gain` times the task's image to its target.
    fn connect(&mut self, task: Task<'a, T>, gain: f64) {
        if operation_of(task.map).is_some() || matches!(task.map.form(), Form::Identity) {
            let source = self.image(task.map, task.source, task.is_reversed);
            return self.push_edge(Task { source, ..task }, None, gain);
        }

        let leaves = &mut self.graph.leaves;
        let index = *self.leaf_indices.entry(address(task.map)).or_insert_with(|| {
            leaves.push(task.map.clone());
            leaves.len() - 1
        });
        self.push_edge(task, Some(index), gain);
    }

    fn push_edge(&mut self, task: Task<'a, T>, leaf: Option<usize>, gain: f64) {
        let edge = Edge {
            source: task.source,
            target: task.target,
            gain,
            leaf,
            is_adjoint: false,
            is_last_read: false,
        };
        self.graph.edges.push(if task.is_reversed { edge.reversed() } else { edge });
    }

    /// Where `map · source` lies.
    fn image(&mut self, map: &'a Linear<T>, source: Span, is_reversed: bool) -> Span {
        if matches!(map.form(), Form::Identity) {
            return source;
        }
        let key = (address(map), source, is_reversed);
        if let Some(&known) = self.images.get(&key) {
            return known;
        }

        let target = self.vertex(map.rows());
        self.images.insert(key, target);
        self.pending.push(Task { map, source, target, is_reversed });
        target
    }
}

/// The map with its form in view, or `None` for a leaf. Copies of a plain map are one leaf.
fn operation_of<T: Real>(map: &Linear<T>) -> Option<&Linear<T>> {
    if let Some(deep) = map.map.as_deep() {
        return deep.root.as_ref();
    }
    let is_leaf = match map.form() {
        Form::Repeated(copied, _) => !copied.is_deep(),
        _ => map.operands().is_empty(),
    };
    (!is_leaf).then_some(map)
}

fn address<T>(map: &Linear<T>) -> usize {
    Arc::as_ptr(&map.map).addr()
}
