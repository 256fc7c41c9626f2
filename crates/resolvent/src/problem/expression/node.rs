//! The graph of an expression's linear part. Nothing here recurses, so it may have any depth.

use crate::error::Result;
use crate::linear::Linear;
use std::collections::{HashMap, HashSet};
use std::sync::Arc;

/// An array to solve for.
#[derive(Clone, Debug)]
pub struct Unknown {
    /// Its identity, which copies share.
    pub key: u128,
    /// For messages.
    pub name: String,
    /// Empty for a scalar.
    pub shape: Vec<usize>,
    /// If so, its values lie as planes.
    pub is_complex: bool,
}

impl Unknown {
    /// The number of its real values.
    pub(super) fn length(&self) -> usize {
        super::planes(self.is_complex) * self.shape.iter().product::<usize>()
    }
}

pub(super) enum Operation<T> {
    Zero,
    Unknown(Unknown),
    Map(Linear<T>),
    Scale(f64),
    /// Of two operands.
    Sum,
    /// The operands one after another.
    Join,
}

/// A vector of real values that depends linearly on the unknowns.
pub(super) struct Node<T> {
    pub length: usize,
    pub operation: Operation<T>,
    pub operands: Vec<Arc<Self>>,
    /// The longest path to a leaf.
    height: usize,
}

/// Which operand of a node is visited first.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum First {
    Leftmost,
    /// Few results then wait for the other operand's.
    Highest,
}

impl<T> Node<T> {
    pub fn new(length: usize, operation: Operation<T>, operands: Vec<Arc<Self>>) -> Arc<Self> {
        let height = operands.iter().map(|operand| operand.height + 1).max().unwrap_or(0);
        Arc::new(Self { length, operation, operands, height })
    }

    pub fn zero(length: usize) -> Arc<Self> {
        Self::new(length, Operation::Zero, Vec::new())
    }

    pub fn is_zero(&self) -> bool {
        matches!(self.operation, Operation::Zero)
    }

    fn address(&self) -> *const Self {
        self
    }

    /// All that the roots are made of, each once and after its operands.
    pub fn in_order<'a>(roots: &[&'a Self], first: First) -> Vec<&'a Self> {
        enum Visit<'a, T> {
            Enter(&'a Node<T>),
            Leave(&'a Node<T>),
        }

        let mut order = Vec::new();
        let mut entered = HashSet::new();
        let mut pending: Vec<_> = roots.iter().rev().map(|&root| Visit::Enter(root)).collect();
        while let Some(visit) = pending.pop() {
            match visit {
                Visit::Leave(node) => order.push(node),
                Visit::Enter(node) if entered.insert(node.address()) => {
                    let mut operands: Vec<_> = node.operands.iter().rev().collect();
                    if first == First::Highest {
                        operands.sort_by_key(|operand| operand.height);
                    }
                    pending.push(Visit::Leave(node));
                    pending.extend(operands.into_iter().map(|operand| Visit::Enter(&**operand)));
                }
                Visit::Enter(_) => {}
            }
        }
        order
    }

    /// The result of each root, where `step` gives a node's from those of its operands. A shared node is
    /// worked out once, and its result dropped after the last use.
    pub fn evaluate<V: Clone>(
        roots: &[&Self],
        mut step: impl FnMut(&Self, &[&V]) -> Result<V>,
    ) -> Result<Vec<V>> {
        let order = Self::in_order(roots, First::Highest);
        let mut uses = HashMap::<_, usize>::new();
        let operands = order.iter().flat_map(|node| &node.operands).map(|operand| &**operand);
        for node in operands.chain(roots.iter().copied()) {
            *uses.entry(node.address()).or_default() += 1;
        }

        let mut results = HashMap::new();
        for node in order {
            let given: Vec<_> = node.operands.iter().map(|own| &results[&own.address()]).collect();
            let result = step(node, &given)?;
            results.insert(node.address(), result);
            for operand in &node.operands {
                let left = uses.get_mut(&operand.address()).expect("it was counted");
                *left -= 1;
                if *left == 0 {
                    results.remove(&operand.address());
                }
            }
        }
        Ok(roots.iter().map(|root| results[&root.address()].clone()).collect())
    }
}

/// Takes the operands apart one by one, where the default would recurse.
impl<T> Drop for Node<T> {
    fn drop(&mut self) {
        let mut pending = std::mem::take(&mut self.operands);
        while let Some(operand) = pending.pop() {
            if let Some(mut last) = Arc::into_inner(operand) {
                pending.append(&mut last.operands);
            }
        }
    }
}
