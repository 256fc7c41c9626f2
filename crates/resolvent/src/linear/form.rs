//! What the library's own maps tell a plan about themselves.

use super::deep::Deep;
use super::{Linear, LinearMap, Padding};
use crate::error::Result;
use crate::numeric::parallel::Spares;
use crate::numeric::sparse::Compressed;
use crate::numeric::vector::cast_into;
use crate::numeric::{Real, same_type};
use ndarray::{ArrayD, ArrayView2};
use std::sync::Arc;

pub(crate) trait Structured<T: Real>: LinearMap<T> {
    /// The same map in the other precision.
    fn recast(self: Arc<Self>) -> Arc<dyn Structured<T::Other>>;

    fn form(&self) -> Form<'_, T> {
        Form::Other
    }

    fn as_deep(&self) -> Option<&Deep<T>> {
        None
    }

    /// For the FFT, its shape and the axes that it transforms.
    fn fourier_axes(&self) -> Option<(&[usize], &[usize])> {
        None
    }
}

pub(crate) enum Form<'a, T> {
    Identity,
    Diagonal(&'a [T]),
    /// The planes of the factors.
    ComplexDiagonals(&'a [T]),
    /// The input that each output copies. None is copied twice.
    Selection(&'a [usize]),
    Dense(ArrayView2<'a, T>),
    Sparse(&'a Compressed<T>),
    Gradient {
        shape: &'a [usize],
        is_periodic: bool,
    },
    Convolution {
        shape: &'a [usize],
        kernel: &'a ArrayD<f64>,
        padding: Padding,
    },
    Transposed(&'a Linear<T>),
    Scaled(&'a Linear<T>, f64),
    /// The outer map, then the inner.
    Composed(&'a [Linear<T>; 2]),
    Sum(&'a [Linear<T>; 2]),
    Stacked(&'a [Linear<T>]),
    /// Each map takes the part of the input from its start on.
    SideBySide {
        starts: &'a [usize],
        maps: &'a [Linear<T>],
    },
    /// With the number of copies.
    Repeated(&'a Linear<T>, usize),
    Stencil(&'a super::stencil::Stencil),
    /// Another map of pictures of this shape.
    OnGrid {
        shape: &'a [usize],
        is_periodic: bool,
    },
    /// A user's own, whose adjoint is not to be trusted unchecked.
    Foreign,
    /// Also a [deep](super::deep) map, which still has its [parts](Linear::parts).
    Other,
}

impl<'a, T> Form<'a, T> {
    pub(super) fn operands(self) -> &'a [Linear<T>] {
        match self {
            Self::Transposed(map) | Self::Scaled(map, _) | Self::Repeated(map, _) => {
                std::slice::from_ref(map)
            }
            Self::Composed(maps) | Self::Sum(maps) => maps,
            Self::Stacked(maps) | Self::SideBySide { maps, .. } => maps,
            _ => &[],
        }
    }
}

impl<T: Real> Linear<T> {
    pub(crate) fn form(&self) -> Form<'_, T> {
        self.map.form()
    }

    pub(crate) fn recast(&self) -> Linear<T::Other> {
        Linear {
            map: self.map.clone().recast(),
            shape: self.shape,
            nodes: self.nodes,
            facts: self.facts.clone(),
            norm: self.norm.clone(),
        }
    }

    /// The same map in the precision `U`.
    pub(crate) fn cast<U: Real>(&self) -> Linear<U> {
        same_type(self.clone()).or_else(|| same_type(self.recast())).expect("there are two types")
    }

    pub(crate) fn as_multiple_of_identity(&self) -> Option<f64> {
        let (gain, factors) = self.factors();
        factors.is_empty().then_some(gain)
    }

    /// The diagonal, if the map is known to be one.
    pub(crate) fn as_diagonal(&self) -> Option<Vec<T>> {
        match self.form() {
            Form::Identity => Some(vec![T::one(); self.rows()]),
            Form::Diagonal(factors) => Some(factors.to_vec()),
            Form::Transposed(map) => map.as_diagonal(),
            Form::Scaled(map, factor) => {
                Some(map.as_diagonal()?.into_iter().map(|own| T::of(factor) * own).collect())
            }
            Form::Composed([outer, inner]) => Some(
                outer
                    .as_diagonal()?
                    .into_iter()
                    .zip(inner.as_diagonal()?)
                    .map(|(a, b)| a * b)
                    .collect(),
            ),
            _ => None,
        }
    }

    /// The map as a number times a product of others, the outermost first. None is a multiple of the identity.
    pub(crate) fn factors(&self) -> (f64, Vec<Self>) {
        match self.form() {
            Form::Identity => (1.0, Vec::new()),
            Form::Diagonal(gains) if gains.iter().all(|&gain| gain == gains[0]) => {
                (gains[0].wide(), Vec::new())
            }
            Form::Scaled(map, factor) => {
                let (gain, factors) = map.factors();
                (factor * gain, factors)
            }
            Form::Composed([outer, inner]) => {
                let (outer_gain, outer) = outer.factors();
                let (inner_gain, inner) = inner.factors();
                (outer_gain * inner_gain, [outer, inner].concat())
            }
            // What is outermost in a lone block is so in the whole.
            Form::SideBySide { starts: &[start], maps: [block] }
                if matches!(block.form(), Form::Composed(_)) =>
            {
                let (gain, mut factors) = block.factors();
                let inner = factors.pop().unwrap_or_else(|| Self::identity(block.columns()));
                factors.push(
                    Self::side_by_side(self.columns(), &[(start, inner)])
                        .expect("it fitted before"),
                );
                (gain, factors)
            }
            _ => (1.0, vec![self.clone()]),
        }
    }

    pub(super) fn operands(&self) -> &[Self] {
        self.form().operands()
    }

    /// The maps that this one is made of.
    pub(crate) fn parts(&self) -> &[Self] {
        self.map.as_deep().map_or_else(|| self.operands(), Deep::leaves)
    }

    /// Whether a transform of whole arrays makes its normal matrix diagonal.
    pub(crate) fn is_shift_invariant(&self) -> bool {
        match self.form() {
            Form::Stencil(stencil) => stencil.is_periodic,
            Form::SideBySide { .. } | Form::Repeated(..) | Form::Scaled(..) | Form::Composed(_) => {
                self.parts().iter().all(Self::is_shift_invariant)
            }
            Form::Diagonal(_) => self.is_uniform_in_planes(),
            Form::Selection(_) | Form::OnGrid { .. } => false,
            _ => {
                self.normal().scalar().is_some()
                    || self.normal().spectrum().is_some_and(|(basis, _)| basis.shape().is_some())
            }
        }
    }

    /// Whether it is a diagonal without zeros, and with few changes, such as a weight for each plane.
    fn is_uniform_in_planes(&self) -> bool {
        const MOST_CHANGES: usize = 64;
        let Form::Diagonal(gains) = self.form() else { return false };
        !gains.contains(&T::zero())
            && gains.windows(2).filter(|pair| pair[0] != pair[1]).count() <= MOST_CHANGES
    }

    /// Whether it is, or is made of, a user's own.
    pub(crate) fn is_foreign(&self) -> bool {
        self.descendants().iter().any(|map| matches!(map.form(), Form::Foreign))
    }

    /// This map and all that it is made of.
    pub(crate) fn descendants(&self) -> Vec<&Self> {
        std::iter::once(self).chain(self.parts().iter().flat_map(Self::descendants)).collect()
    }
}

/// A user's map.
pub(super) struct Foreign<T>(pub Arc<dyn LinearMap<T>>);

impl<T: Real> LinearMap<T> for Foreign<T> {
    fn shape(&self) -> (usize, usize) {
        self.0.shape()
    }

    fn apply(&self, x: &[T], image: &mut [T]) -> Result<()> {
        self.0.apply(x, image)
    }

    fn adjoint(&self, y: &[T], image: &mut [T]) -> Result<()> {
        self.0.adjoint(y, image)
    }

    fn norm_bound(&self) -> f64 {
        self.0.norm_bound()
    }

    fn absolute_sums(&self) -> Option<[Vec<f64>; 2]> {
        self.0.absolute_sums()
    }
}

impl<T: Real> Structured<T> for Foreign<T> {
    fn recast(self: Arc<Self>) -> Arc<dyn Structured<T::Other>> {
        Arc::new(Foreign(Arc::new(Converted { map: self.0.clone(), spares: Spares::default() })))
    }

    fn form(&self) -> Form<'_, T> {
        Form::Foreign
    }
}

/// A user's map behind conversions of its input and its output.
struct Converted<T> {
    map: Arc<dyn LinearMap<T>>,
    spares: Spares<T>,
}

impl<T: Real> Converted<T> {
    fn run<U: Real>(&self, input: &[U], image: &mut [U], is_adjoint: bool) -> Result<()> {
        self.spares.with(input.len() + image.len(), |values| {
            let (own_input, own_image) = values.split_at_mut(input.len());
            cast_into(own_input, input);
            if is_adjoint {
                self.map.adjoint(own_input, own_image)?
            } else {
                self.map.apply(own_input, own_image)?
            }
            cast_into(image, &*own_image);
            Ok(())
        })
    }
}

impl<T: Real, U: Real> LinearMap<U> for Converted<T> {
    fn shape(&self) -> (usize, usize) {
        self.map.shape()
    }

    fn apply(&self, x: &[U], image: &mut [U]) -> Result<()> {
        self.run(x, image, false)
    }

    fn adjoint(&self, y: &[U], image: &mut [U]) -> Result<()> {
        self.run(y, image, true)
    }

    fn norm_bound(&self) -> f64 {
        self.map.norm_bound()
    }
}
