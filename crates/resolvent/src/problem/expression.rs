//! Unknowns with a shape, and affine expressions of them.

use crate::error::{Error, Result};
use crate::linear::{Linear, checked_size};
use crate::numeric::Real;
use crate::numeric::vector::{add, scale};
use std::ops::{Add, Mul, Neg, Range, Sub};
use std::sync::Arc;

#[derive(Debug)]
pub(super) struct Unknown {
    pub name: String,
    /// The number of its real values.
    pub length: usize,
}

/// An unknown, or a constant plus linear maps of several. [Apply a function](crate::functions::Function::on) to get a term.
///
/// Expressions add, subtract and scale, and a [`Linear`] times one is another. A mismatch of shapes is kept,
/// and reported when the expression becomes a term.
#[derive(Clone)]
#[must_use]
pub struct Expression<T> {
    pub(super) parts: Vec<(Arc<Unknown>, Linear<T>)>,
    /// Empty for zero.
    pub(super) constant: Vec<T>,
    shape: Vec<usize>,
    pub(super) is_complex: bool,
    pub(super) text: String,
    pub(super) fault: Option<String>,
}

impl<T: Real> Expression<T> {
    /// A new real unknown. The name is for messages.
    ///
    /// # Errors
    /// If the shape is empty.
    pub fn variable(name: &str, shape: &[usize]) -> Result<Self> {
        Self::unknown(name, shape, false)
    }

    /// A new complex unknown. Its maps must be [complex](Linear::on_complex), and its constants [planes](crate::linear::to_planes).
    ///
    /// # Errors
    /// If the shape is empty.
    pub fn complex_variable(name: &str, shape: &[usize]) -> Result<Self> {
        Self::unknown(name, shape, true)
    }

    fn unknown(name: &str, shape: &[usize], is_complex: bool) -> Result<Self> {
        let length = checked_size(shape)? * if is_complex { 2 } else { 1 };
        let parts =
            vec![(Arc::new(Unknown { name: name.into(), length }), Linear::identity(length))];
        Ok(Self {
            parts,
            constant: Vec::new(),
            shape: shape.to_vec(),
            is_complex,
            text: name.into(),
            fault: None,
        })
    }

    /// Its shape. The image of a map is flat until it is [reshaped](Self::reshape).
    pub fn shape(&self) -> &[usize] {
        &self.shape
    }

    /// The number of its real values.
    pub(super) fn len(&self) -> usize {
        self.parts[0].1.rows()
    }

    /// The same values in another shape.
    pub fn reshape(mut self, shape: &[usize]) -> Self {
        if shape.iter().product::<usize>() != self.shape.iter().product() {
            let fault =
                format!("{} has the shape {:?}, and cannot take {shape:?}", self.text, self.shape);
            return self.failing(fault);
        }
        self.shape = shape.to_vec();
        self
    }

    /// The part within a range on each axis.
    pub fn slice(&self, ranges: &[Range<usize>]) -> Self {
        match Linear::crop(&self.shape, ranges) {
            Ok(crop) => {
                let sliced = &if self.is_complex { crop.on_complex() } else { crop } * self;
                Self {
                    text: format!("{}{ranges:?}", self.grouped()),
                    shape: ranges.iter().map(Range::len).collect(),
                    ..sliced
                }
            }
            Err(error) => self.clone().failing(error.to_string()),
        }
    }

    fn failing(mut self, fault: String) -> Self {
        self.fault.get_or_insert(fault);
        self
    }

    fn grouped(&self) -> String {
        if self.text.contains(['+', '−']) {
            format!("({})", self.text)
        } else {
            self.text.clone()
        }
    }

    fn mapped(&self, map: &Linear<T>) -> Result<Self> {
        let parts = self
            .parts
            .iter()
            .map(|(unknown, own)| Ok((unknown.clone(), map.compose(own)?)))
            .collect::<Result<_>>()?;
        let constant =
            if self.constant.is_empty() { Vec::new() } else { map.times(&self.constant)? };
        if self.is_complex && map.rows() % 2 == 1 {
            return Err(Error::Shape(
                "a map of complex values must give an even number of real ones".into(),
            ));
        }
        let shape = vec![map.rows() / if self.is_complex { 2 } else { 1 }];
        Ok(Self {
            parts,
            constant,
            shape,
            is_complex: self.is_complex,
            text: format!("A {}", self.grouped()),
            fault: self.fault.clone(),
        })
    }

    fn plus(mut self, sign: f64, other: &Self) -> Self {
        let is_flat = self.shape.len() == 1 || other.shape.len() == 1;
        if self.len() != other.len()
            || self.is_complex != other.is_complex
            || (!is_flat && self.shape != other.shape)
        {
            let kind = |own: &Self| {
                format!(
                    "{} is {} of shape {:?}",
                    own.text,
                    if own.is_complex { "complex" } else { "real" },
                    own.shape
                )
            };
            let fault = format!("{}, but {}", kind(&self), kind(other));
            return self.failing(fault);
        }

        self.text =
            format!("{} {} {}", self.text, if sign > 0.0 { '+' } else { '−' }, other.grouped());
        self.fault = self.fault.or(other.fault.clone());
        if self.shape.len() == 1 {
            self.shape.clone_from(&other.shape);
        }
        for (unknown, map) in &other.parts {
            let map =
                if sign > 0.0 { map.clone() } else { map.scale(sign).expect("a sign is finite") };
            match self.parts.iter_mut().find(|(own, _)| Arc::ptr_eq(own, unknown)) {
                Some((_, own)) => *own = own.plus(&map).expect("the shapes are checked"),
                None => self.parts.push((unknown.clone(), map)),
            }
        }
        self.shift(sign, &other.constant);
        self
    }

    fn shift(&mut self, sign: f64, values: &[T]) {
        if !values.is_empty() {
            self.constant.resize(values.len(), T::zero());
            add(&mut self.constant, sign, values);
        }
    }

    fn plus_constant(mut self, sign: f64, values: &[T]) -> Self {
        if values.len() != self.len() {
            let fault = format!(
                "{} has {} real values, but a constant beside it has {}",
                self.text,
                self.len(),
                values.len()
            );
            return self.failing(fault);
        }
        self.text += if sign > 0.0 { " + c" } else { " − c" };
        self.shift(sign, values);
        self
    }

    fn times(mut self, factor: f64) -> Self {
        if !factor.is_finite() {
            return self.failing(format!("it has the factor {factor}"));
        }
        self.parts.iter_mut().for_each(|(_, map)| *map = map.scale(factor).expect("it is finite"));
        scale(&mut self.constant, factor);
        self.text = format!("{factor} {}", self.grouped());
        self
    }
}

macro_rules! arithmetic {
    ($own:ty) => {
        arithmetic!($own, Add, add, 1.0);
        arithmetic!($own, Sub, sub, -1.0);

        impl<T: Real> Mul<$own> for f64 {
            type Output = Expression<T>;

            fn mul(self, expression: $own) -> Expression<T> {
                expression.to_owned().times(self)
            }
        }

        impl<T: Real> Neg for $own {
            type Output = Expression<T>;

            fn neg(self) -> Expression<T> {
                -1.0 * self
            }
        }

        impl<T: Real> Mul<$own> for &Linear<T> {
            type Output = Expression<T>;

            fn mul(self, expression: $own) -> Expression<T> {
                expression
                    .mapped(self)
                    .unwrap_or_else(|error| expression.to_owned().failing(error.to_string()))
            }
        }
    };
    ($own:ty, $operator:ident, $method:ident, $sign:expr) => {
        impl<T: Real> $operator<&Expression<T>> for $own {
            type Output = Expression<T>;

            fn $method(self, other: &Expression<T>) -> Expression<T> {
                self.to_owned().plus($sign, other)
            }
        }

        impl<T: Real> $operator<Expression<T>> for $own {
            type Output = Expression<T>;

            fn $method(self, other: Expression<T>) -> Expression<T> {
                self.to_owned().plus($sign, &other)
            }
        }

        impl<T: Real> $operator<&[T]> for $own {
            type Output = Expression<T>;

            fn $method(self, values: &[T]) -> Expression<T> {
                self.to_owned().plus_constant($sign, values)
            }
        }
    };
}

arithmetic!(Expression<T>);
arithmetic!(&Expression<T>);

impl<T> std::fmt::Debug for Expression<T> {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.write_str(&self.text)
    }
}
