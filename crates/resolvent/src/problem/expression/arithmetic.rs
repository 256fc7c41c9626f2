//! Sums and products entry by entry, and Rust's operators.

use super::node::{Node, Operation};
use super::shape::{Strided, common, padded, row_major, size_of_shape};
use super::{Expression, Shared, planes};
use crate::error::{Error, Result};
use crate::linear::{Linear, from_planes};
use crate::memory::require_doubles;
use crate::numeric::Real;
use crate::numeric::vector::{add, scale};
use std::ops::{Add, Mul, Neg, Sub};

impl<T: Real> Expression<T> {
    #[doc(hidden)]
    pub fn plus(&self, other: &Self) -> Result<Self> {
        Self::written(&format!("{} + {}", self.text, other.grouped()), || self.added(other))
    }

    #[doc(hidden)]
    pub fn minus(&self, other: &Self) -> Result<Self> {
        let text = format!("{} − {}", self.text, other.grouped());
        Self::written(&text, || self.added(&other.scaled(-1.0)?))
    }

    #[doc(hidden)]
    pub fn negated(&self) -> Result<Self> {
        Self::written(&format!("−{}", self.grouped()), || self.scaled(-1.0))
    }

    /// Entry by entry, by an [array](Self::array).
    #[doc(hidden)]
    pub fn times(&self, factors: &Self) -> Result<Self> {
        let text = format!("{} {}", factors.grouped(), self.grouped());
        Self::written(&text, || self.multiplied(factors))
    }

    /// In the shape that it shares with an operand of the shape `other`.
    #[doc(hidden)]
    pub fn beside(&self, other: &[usize]) -> Result<Self> {
        Self::written(&self.text, || self.spread(&common(&self.shape, other)?))
    }

    /// In a shape that it broadcasts to, or that has its size.
    fn spread(&self, shape: &[usize]) -> Result<Self> {
        if size_of_shape(shape)? == self.size() {
            return Ok(self.clone().with_shape(shape));
        }
        let own_axes = row_major(&padded(&self.shape, shape.len()));
        let axes = own_axes.into_iter().zip(shape).map(|(own, &length)| {
            if own.length == length { own } else { Strided { length, stride: 0 } }
        });
        self.viewed(0, &axes.collect::<Vec<_>>())
    }

    fn added(&self, other: &Self) -> Result<Self> {
        self.require_finite_array().and(other.require_finite_array())?;
        // Of two shapes that only fit, an array's gives way, and else the flatter one.
        let other_leads =
            !other.node.is_zero() && (self.node.is_zero() || other.shape.len() > self.shape.len());
        let shape = common(&self.shape, &other.shape)?;
        let shape = if other_leads { common(&other.shape, &self.shape)? } else { shape };

        let mut first = self.spread(&shape)?;
        let mut second = other.spread(&shape)?;
        if first.is_complex != second.is_complex {
            first = first.to_complex()?;
            second = second.to_complex()?;
        }

        let constant = match (first.constant(), second.constant()) {
            (Some(own), Some(others)) => {
                require_doubles(own.len())?;
                let mut total = own.to_vec();
                add(&mut total, 1.0, others);
                Some(Shared::new(total))
            }
            _ => first.constant.or(second.constant),
        };
        let node = if first.node.is_zero() {
            second.node
        } else if second.node.is_zero() {
            first.node
        } else {
            Node::new(first.node.length, Operation::Sum, vec![first.node, second.node])
        };
        Ok(Self { node, constant, fault: first.fault.or(second.fault), ..first })
    }

    fn scaled(&self, factor: f64) -> Result<Self> {
        if !factor.is_finite() {
            return Err(Error::Shape(format!("the factor {factor} is not finite")));
        }
        let mut scaled = self.clone();
        if !self.node.is_zero() {
            scaled.node = Node::new(self.len(), Operation::Scale(factor), vec![self.node.clone()]);
        }
        if let Some(values) = self.constant() {
            require_doubles(values.len())?;
            let mut values = values.to_vec();
            scale(&mut values, factor);
            scaled.constant = Some(Shared::new(values));
        }
        Ok(scaled)
    }

    fn multiplied(&self, factors: &Self) -> Result<Self> {
        factors.require_array()?;
        let shape = common(&self.shape, &factors.shape)?;
        if factors.len() == 1 {
            return Ok(self.scaled(factors.constant_or_zeros()[0].wide())?.with_shape(&shape));
        }

        // A few whole copies, as for coils, need no map that makes them.
        let size = size_of_shape(&shape)?;
        let has_whole_copies =
            shape.ends_with(&self.shape) && size <= self.size().saturating_pow(2);
        let argument = if has_whole_copies { self.clone() } else { self.spread(&shape)? };
        crate::memory::require_values(2 * size)?;
        let values = factors.spread(&shape)?.constant_or_zeros();

        if factors.is_complex {
            let product = || Linear::complex_diagonal(&from_planes(&values), argument.size());
            return argument.to_complex()?.image(&shape, true, product);
        }
        argument.real_image(&shape, || {
            if size == argument.size() {
                return Linear::diagonal(&values);
            }
            let diagonals = values.chunks(argument.size()).map(Linear::diagonal);
            Linear::stack(&diagonals.collect::<Result<Vec<_>>>()?)
        })
    }

    /// Checks a factor.
    pub(super) fn require_array(&self) -> Result<()> {
        if !self.node.is_zero() {
            return Err(Error::Shape("a product of unknowns is not linear".into()));
        }
        self.require_finite_array()
    }

    /// An expression with unknowns passes.
    pub(super) fn require_finite_array(&self) -> Result<()> {
        let values = self.constant().filter(|_| self.node.is_zero()).unwrap_or_default();
        if values.iter().all(|value| value.is_finite()) {
            return Ok(());
        }
        Err(Error::Shape("a constant is not finite".into()))
    }

    /// A slice beside it holds all of its real values.
    fn operand(&self, values: &[T]) -> Result<Self> {
        if values.len() != self.len() {
            return Err(Error::Shape(format!(
                "{} has {} real values, but a constant beside it has {}",
                self.text,
                self.len(),
                values.len()
            )));
        }
        Self::array(values.to_vec(), &self.shape, self.is_complex, "c")
    }

    fn flat_image(&self, map: &Linear<T>) -> Result<Self> {
        let planes = planes(self.is_complex);
        if !map.rows().is_multiple_of(planes) {
            return Err(Error::Shape(
                "a map of complex values must give an even number of real ones".into(),
            ));
        }
        self.through(map, &[map.rows() / planes], self.is_complex)
    }
}

macro_rules! arithmetic {
    ($own:ty) => {
        arithmetic!($own, Add, add, plus);
        arithmetic!($own, Sub, sub, minus);

        impl<T: Real> Mul<$own> for f64 {
            type Output = Expression<T>;

            fn mul(self, expression: $own) -> Expression<T> {
                let text = format!("{self} {}", expression.grouped());
                expression.keeping_fault(Expression::written(&text, || expression.scaled(self)))
            }
        }

        impl<T: Real> Neg for $own {
            type Output = Expression<T>;

            fn neg(self) -> Expression<T> {
                self.keeping_fault(self.negated())
            }
        }

        impl<T: Real> Mul<$own> for &Linear<T> {
            type Output = Expression<T>;

            fn mul(self, expression: $own) -> Expression<T> {
                let text = format!("A {}", expression.grouped());
                expression.keeping_fault(Expression::written(&text, || expression.flat_image(self)))
            }
        }
    };
    ($own:ty, $operator:ident, $method:ident, $operation:ident) => {
        impl<T: Real> $operator<&Expression<T>> for $own {
            type Output = Expression<T>;

            fn $method(self, other: &Expression<T>) -> Expression<T> {
                self.keeping_fault(other.require_sound().and_then(|()| self.$operation(other)))
            }
        }

        impl<T: Real> $operator<Expression<T>> for $own {
            type Output = Expression<T>;

            fn $method(self, other: Expression<T>) -> Expression<T> {
                self.$method(&other)
            }
        }

        impl<T: Real> $operator<&[T]> for $own {
            type Output = Expression<T>;

            fn $method(self, values: &[T]) -> Expression<T> {
                self.keeping_fault(self.operand(values).and_then(|array| self.$operation(&array)))
            }
        }
    };
}

arithmetic!(Expression<T>);
arithmetic!(&Expression<T>);
