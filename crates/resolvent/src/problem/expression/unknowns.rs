//! The unknowns of a problem as one vector, and expressions as maps of it.

use super::Expression;
use super::node::{First, Node, Operation, Unknown};
use crate::error::{Error, Result, require_length};
use crate::linear::Linear;
use crate::numeric::Real;
use crate::numeric::sparse::Compressed;
use crate::numeric::vector::{add, scale, zeros};
use std::borrow::Cow;
use std::collections::{BTreeMap, HashMap};
use std::ops::Range;

/// Up to so many unknowns have a block each in a map, which shows the plan their structure. With more, each
/// operation would take time for each of them.
const MOST_BLOCKS: usize = 32;

/// A map of the whole vector, as the sum of maps of its parts. Each is listed under its part's start.
type Blocks<T> = BTreeMap<usize, Linear<T>>;

/// Unknowns that lie one after another in a vector.
#[derive(Clone, Default)]
pub struct Unknowns {
    list: Vec<Unknown>,
    /// By key.
    spans: HashMap<u128, Range<usize>>,
    length: usize,
}

impl Unknowns {
    /// Those of the expressions, in the order in which they first appear.
    pub fn of<T>(expressions: &[&Expression<T>]) -> Self {
        let mut unknowns = Self::default();
        for node in Node::in_order(&roots(expressions), First::Leftmost) {
            if let Operation::Unknown(unknown) = &node.operation
                && !unknowns.spans.contains_key(&unknown.key)
            {
                let start = unknowns.length;
                unknowns.length += node.length;
                unknowns.spans.insert(unknown.key, start..unknowns.length);
                unknowns.list.push(unknown.clone());
            }
        }
        unknowns
    }

    /// In their order.
    pub fn list(&self) -> &[Unknown] {
        &self.list
    }

    /// That of the vector.
    pub fn length(&self) -> usize {
        self.length
    }

    /// Where the unknown with this key lies, if it is one of these.
    pub fn span(&self, key: u128) -> Option<Range<usize>> {
        self.spans.get(&key).cloned()
    }

    fn span_of(&self, unknown: &Unknown) -> Result<Range<usize>> {
        let span = self.span(unknown.key).filter(|span| span.len() == unknown.length());
        span.ok_or_else(|| {
            Error::Shape(format!("the unknown {} is in no term of this problem", unknown.name))
        })
    }

    /// The linear part of each expression, or `None` for the identity. What they share is worked out once.
    ///
    /// # Errors
    /// If one has another unknown.
    pub fn maps<T: Real>(&self, expressions: &[&Expression<T>]) -> Result<Vec<Option<Linear<T>>>> {
        let roots = roots(expressions);
        let all = Node::evaluate(&roots, |node, operands| self.blocks(node, operands))?;
        let map_of = |(blocks, root): (&Blocks<T>, &&Node<T>)| {
            let map = self.whole(blocks, root.length)?;
            Ok((map.as_multiple_of_identity() != Some(1.0)).then_some(map))
        };
        all.iter().zip(&roots).map(map_of).collect()
    }

    fn blocks<T: Real>(&self, node: &Node<T>, operands: &[&Blocks<T>]) -> Result<Blocks<T>> {
        let each = |change: &dyn Fn(&Linear<T>) -> Result<Linear<T>>| {
            operands[0].iter().map(|(&start, block)| Ok((start, change(block)?))).collect()
        };
        match &node.operation {
            Operation::Zero => Ok(Blocks::new()),
            Operation::Unknown(unknown) => {
                Ok([(self.span_of(unknown)?.start, Linear::identity(node.length))].into())
            }
            Operation::Map(map) => each(&|block| map.compose(block)),
            Operation::Scale(factor) => each(&|block| block.scale(*factor)),
            Operation::Sum => self.sum(operands[0], operands[1], node.length),
            Operation::Join => {
                let parts = operands.iter().zip(&node.operands);
                let maps = parts.map(|(blocks, part)| self.whole(blocks, part.length));
                Ok([(0, Linear::joined(maps.collect::<Result<_>>()?)?)].into())
            }
        }
    }

    fn sum<T: Real>(
        &self,
        first: &Blocks<T>,
        second: &Blocks<T>,
        rows: usize,
    ) -> Result<Blocks<T>> {
        let new = second.keys().filter(|start| !first.contains_key(start)).count();
        let spans_all = |block: &Linear<T>| block.columns() == self.length;
        if first.len() + new > MOST_BLOCKS || first.values().chain(second.values()).any(spans_all) {
            return Ok([(0, self.whole(first, rows)?.plus(&self.whole(second, rows)?)?)].into());
        }

        let mut total = first.clone();
        for (&start, block) in second {
            let block = match first.get(&start) {
                Some(own) => own.plus(block)?,
                None => block.clone(),
            };
            total.insert(start, block);
        }
        Ok(total)
    }

    fn whole<T: Real>(&self, blocks: &Blocks<T>, rows: usize) -> Result<Linear<T>> {
        if blocks.is_empty() {
            let nothing = Compressed::from_entries((rows, self.length), std::iter::empty());
            return Ok(Linear::from_rows(nothing).with_orthogonal_columns(0.0));
        }
        Linear::side_by_side(self.length, &Vec::from_iter(blocks.clone()))
    }

    /// The real values of an expression, where the unknowns are `x`.
    ///
    /// # Errors
    /// If `x` has another length, the expression has another unknown, or a user's map fails.
    pub fn value<T: Real>(&self, expression: &Expression<T>, x: &[T]) -> Result<Vec<T>> {
        expression.require_sound()?;
        require_length("the vector of the unknowns", x.len(), self.length)?;
        let mut results = Node::evaluate(&[&*expression.node], |node, given: &[&Cow<'_, [T]>]| {
            if let Operation::Unknown(unknown) = &node.operation {
                return Ok(Cow::Borrowed(&x[self.span_of(unknown)?]));
            }
            crate::memory::require_doubles(node.length)?;
            let mut values = match &node.operation {
                Operation::Map(map) => map.times(given[0])?,
                Operation::Scale(_) | Operation::Sum => given[0].to_vec(),
                Operation::Join => given.iter().flat_map(|part| part.iter().copied()).collect(),
                Operation::Zero | Operation::Unknown(_) => zeros(node.length),
            };
            match node.operation {
                Operation::Scale(factor) => scale(&mut values, factor),
                Operation::Sum => add(&mut values, 1.0, given[1]),
                _ => {}
            }
            Ok(Cow::Owned(values))
        })?;

        let mut values = results.remove(0).into_owned();
        if let Some(constant) = expression.constant() {
            add(&mut values, 1.0, constant);
        }
        Ok(values)
    }
}

fn roots<'a, T>(expressions: &[&'a Expression<T>]) -> Vec<&'a Node<T>> {
    expressions.iter().map(|expression| &*expression.node).collect()
}
