//! Unknowns with a shape, and affine expressions of them.
//!
//! Wherever NumPy gives a formula a meaning, its expression has that shape and value. Each operation adds a
//! [`Node`] to a graph, and works out the constant part at once. The graph becomes linear maps only when all
//! [`Unknowns`] of the problem are known.

mod arithmetic;
mod axes;
mod index;
mod node;
mod product;
mod shape;
mod text;
mod unknowns;

pub use index::Index;
pub use node::Unknown;
pub use product::{ArrayMap, Side};
pub use shape::fits;
pub use text::shortened;
pub use unknowns::Unknowns;

use crate::error::{Error, Result, require_length};
use crate::linear::Linear;
use crate::numeric::Real;
use crate::numeric::vector::zeros;
use node::{Node, Operation};
use shape::size_of_shape;
use std::marker::PhantomData;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use text::tuple;

/// An unknown, or a constant plus linear maps of several. [Apply a function](crate::functions::Function::on) to get a term.
///
/// Expressions add and subtract, with NumPy's broadcasting. Where that fails, a flat one goes with any other of its
/// size. They scale, and a [`Linear`] times one is another. These operators keep a mismatch of shapes, which is
/// reported when the expression becomes a term.
#[derive(Clone)]
#[must_use]
pub struct Expression<T> {
    /// The linear part.
    node: Arc<Node<T>>,
    /// `None` for zero.
    constant: Option<Shared<T>>,
    shape: Vec<usize>,
    is_complex: bool,
    text: String,
    fault: Option<String>,
}

/// Values that clones share. Unlike an `Arc<[T]>`, they are `Send` or `Sync` just where a `Vec<T>` is.
#[derive(Clone)]
struct Shared<T> {
    values: Arc<dyn AsRef<[T]> + Send + Sync>,
    owned: PhantomData<T>,
}

impl<T: Real> Shared<T> {
    fn new(values: Vec<T>) -> Self {
        Self { values: Arc::new(values), owned: PhantomData }
    }
}

impl<T: Real> Expression<T> {
    /// A new real unknown. The name is for messages.
    ///
    /// # Errors
    /// If it has no entries.
    pub fn variable(name: &str, shape: &[usize]) -> Result<Self> {
        Self::new_unknown(name, shape, false)
    }

    /// A new complex unknown. Its maps must be [complex](Linear::on_complex), and its constants [planes](crate::linear::to_planes).
    ///
    /// # Errors
    /// If it has no entries.
    pub fn complex_variable(name: &str, shape: &[usize]) -> Result<Self> {
        Self::new_unknown(name, shape, true)
    }

    fn new_unknown(name: &str, shape: &[usize], is_complex: bool) -> Result<Self> {
        static COUNT: AtomicU64 = AtomicU64::new(0);
        let key = COUNT.fetch_add(1, Ordering::Relaxed).into();
        Self::unknown(Unknown { key, name: name.into(), shape: shape.to_vec(), is_complex })
    }

    #[doc(hidden)]
    pub fn unknown(unknown: Unknown) -> Result<Self> {
        if size_of_shape(&unknown.shape)? == 0 {
            return Err(Error::Shape(format!("the unknown {} has no entries", unknown.name)));
        }
        let Unknown { name, shape, is_complex, .. } = unknown.clone();
        let node = Node::new(unknown.length(), Operation::Unknown(unknown), Vec::new());
        Ok(Self { node, constant: None, shape, is_complex, text: name, fault: None })
    }

    /// An array as an operand. Complex values lie as planes.
    #[doc(hidden)]
    pub fn array(values: Vec<T>, shape: &[usize], is_complex: bool, text: &str) -> Result<Self> {
        require_length("an array", values.len(), planes(is_complex) * size_of_shape(shape)?)?;
        Ok(Self {
            node: Node::zero(values.len()),
            constant: Some(Shared::new(values)),
            shape: shape.to_vec(),
            is_complex,
            text: text.into(),
            fault: None,
        })
    }

    /// Its shape, which is empty for a scalar. The image of a map is flat until it is [reshaped](Self::reshape).
    pub fn shape(&self) -> &[usize] {
        &self.shape
    }

    #[doc(hidden)]
    pub fn is_complex(&self) -> bool {
        self.is_complex
    }

    /// Its real values where all unknowns are zero, unless those are known to be zeros.
    #[doc(hidden)]
    pub fn constant(&self) -> Option<&[T]> {
        self.constant.as_ref().map(|shared| (*shared.values).as_ref())
    }

    /// The number of its entries.
    pub(super) fn size(&self) -> usize {
        self.shape.iter().product()
    }

    /// The number of its real values.
    pub(super) fn len(&self) -> usize {
        self.node.length
    }

    /// Reports a mismatch that an operator has kept.
    pub(super) fn require_sound(&self) -> Result<()> {
        self.fault.clone().map_or(Ok(()), |fault| Err(Error::Shape(fault)))
    }

    /// The same values in another shape.
    pub fn reshape(self, shape: &[usize]) -> Self {
        self.keeping_fault(self.reshaped(shape))
    }

    #[doc(hidden)]
    pub fn reshaped(&self, shape: &[usize]) -> Result<Self> {
        if size_of_shape(shape).ok() != Some(self.size()) {
            return Err(Error::Shape(format!(
                "{} has the shape {}, and cannot take {}",
                self.text,
                tuple(&self.shape),
                tuple(shape)
            )));
        }
        Ok(self.clone().with_shape(shape))
    }

    /// The image of its real values, as an array of `shape`.
    #[doc(hidden)]
    pub fn through(&self, map: &Linear<T>, shape: &[usize], is_complex: bool) -> Result<Self> {
        require_length("the map's input", map.columns(), self.len())?;
        require_length("the map's output", map.rows(), planes(is_complex) * size_of_shape(shape)?)?;
        let node = if self.node.is_zero() {
            Node::zero(map.rows())
        } else {
            Node::new(map.rows(), Operation::Map(map.clone()), vec![self.node.clone()])
        };
        let constant =
            self.constant().map(|values| map.times(values)).transpose()?.map(Shared::new);
        Ok(Self { node, constant, is_complex, ..self.clone().with_shape(shape) })
    }

    /// As [`Self::through`], with a map that is only made if both sides have entries.
    fn image(
        &self,
        shape: &[usize],
        is_complex: bool,
        map: impl FnOnce() -> Result<Linear<T>>,
    ) -> Result<Self> {
        let length = planes(is_complex) * size_of_shape(shape)?;
        if self.len() == 0 {
            let node = Node::zero(length);
            return Ok(Self { node, constant: None, is_complex, ..self.clone().with_shape(shape) });
        }
        let map = if length == 0 { Linear::select(self.len(), &[])? } else { map()? };
        self.through(&map, shape, is_complex)
    }

    /// The same for a real map, which acts on both parts of complex values.
    fn real_image(&self, shape: &[usize], map: impl FnOnce() -> Result<Linear<T>>) -> Result<Self> {
        self.image(shape, self.is_complex, || map()?.repeated(planes(self.is_complex)))
    }

    /// The entries at these flat places, as an array of `shape`.
    fn gathered(&self, mut places: Vec<usize>, shape: &[usize]) -> Result<Self> {
        let size = self.size();
        if places.len() == size && places.iter().copied().eq(0..size) {
            return Ok(self.clone().with_shape(shape));
        }
        if self.is_complex {
            let count = places.len();
            places.extend_from_within(..);
            places[count..].iter_mut().for_each(|place| *place += size);
        }

        // An array needs no map.
        if self.node.is_zero() {
            let pick =
                |values: &[T]| Shared::new(places.iter().map(|&place| values[place]).collect());
            let (node, constant) = (Node::zero(places.len()), self.constant().map(pick));
            return Ok(Self { node, constant, ..self.clone().with_shape(shape) });
        }
        self.image(shape, self.is_complex, || Linear::select(self.len(), &places))
    }

    /// The same values as complex ones.
    #[doc(hidden)]
    pub fn to_complex(&self) -> Result<Self> {
        if self.is_complex {
            return Ok(self.clone());
        }
        self.image(&self.shape, true, || Ok(self.plane(0)?.transpose()))
    }

    #[doc(hidden)]
    pub fn real(&self) -> Result<Self> {
        if !self.is_complex {
            return Ok(self.clone());
        }
        let part = self.image(&self.shape, false, || self.plane(0))?;
        Ok(part.with_text(&format!("Re {}", self.grouped())))
    }

    #[doc(hidden)]
    pub fn imaginary(&self) -> Result<Self> {
        let part = self.to_complex()?.image(&self.shape, false, || self.plane(1))?;
        Ok(part.with_text(&format!("Im {}", self.grouped())))
    }

    #[doc(hidden)]
    pub fn conjugate(&self) -> Result<Self> {
        if !self.is_complex {
            return Ok(self.clone());
        }
        crate::memory::require_values(self.len())?;
        let mut signs = vec![T::one(); self.len()];
        signs[self.size()..].fill(-T::one());
        let conjugate = self.image(&self.shape, true, || Linear::diagonal(&signs))?;
        Ok(conjugate.with_text(&format!("conj({})", self.text)))
    }

    /// The map from complex values of its size to their real or their imaginary parts.
    fn plane(&self, index: usize) -> Result<Linear<T>> {
        Linear::crop(&[2, self.size()], &[index..index + 1, 0..self.size()])
    }

    fn constant_or_zeros(&self) -> Vec<T> {
        self.constant().map_or_else(|| zeros(self.len()), <[T]>::to_vec)
    }

    fn with_shape(self, shape: &[usize]) -> Self {
        Self { shape: shape.to_vec(), ..self }
    }

    /// The outcome of an operation on this expression, or else this one with the fault.
    fn keeping_fault(&self, outcome: Result<Self>) -> Self {
        outcome.unwrap_or_else(|error| Self {
            fault: self.fault.clone().or(Some(error.to_string())),
            ..self.clone()
        })
    }
}

/// The real values for each entry.
fn planes(is_complex: bool) -> usize {
    if is_complex { 2 } else { 1 }
}
