//! The two float types.

use ndarray::{ArrayBase, ArrayView, Dimension, ViewRepr};
use std::fmt;

/// [`ArrayView`] with its element type spelled out, which lets a struct's lifetime shrink.
pub(crate) type View<'a, T, D> = ArrayBase<ViewRepr<&'a T>, D, T>;

/// An iteration in `f32` can reach a tolerance down to this.
pub(crate) const LEAST_SINGLE_TOLERANCE: f64 = 1e-5;
/// It needs sizes within this and its inverse, so that their cubes are finite.
pub(crate) const LARGEST_SINGLE_UNIT: f64 = 1e12;

/// A float type, as a value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Precision {
    /// Single precision.
    F32,
    /// Double precision.
    F64,
}

impl Precision {
    pub(crate) fn epsilon(self) -> f64 {
        match self {
            Self::F32 => f64::from(f32::EPSILON),
            Self::F64 => f64::EPSILON,
        }
    }
}

impl fmt::Display for Precision {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match self {
            Self::F32 => "f32",
            Self::F64 => "f64",
        })
    }
}

/// `f32` or `f64`. No other type can implement it.
pub trait Real:
    sealed::Sealed + num_traits::Float + num_traits::NumAssign + Default + fmt::Display
{
    /// Which of the two types this is.
    const PRECISION: Precision;

    /// The value of this type nearest to `value`.
    fn of(value: f64) -> Self;

    /// The same value as `f64`.
    fn wide(self) -> f64;
}

/// The value as a `B`, if that is its type.
pub(crate) fn same_type<A: 'static, B: 'static>(value: A) -> Option<B> {
    (&mut Some(value) as &mut dyn std::any::Any).downcast_mut::<Option<B>>()?.take()
}

pub(crate) use sealed::EitherView;

mod sealed {
    use super::{ArrayView, Dimension, View};

    /// A view of either float type, so that a model is compiled once for both.
    #[derive(Clone)]
    pub enum EitherView<'a, D: Dimension> {
        F32(View<'a, f32, D>),
        F64(View<'a, f64, D>),
    }

    pub trait Sealed:
        bytemuck::Pod
        + num_traits::FloatConst
        + resolvent_fft::Transforms
        + resolvent_dense::Products
    {
        /// The other float type.
        type Other: super::Real;

        fn erase<D: Dimension>(view: ArrayView<'_, Self, D>) -> EitherView<'_, D>;
    }
}

macro_rules! implement_real {
    ($float:ty, $name:ident, $other:ty) => {
        impl sealed::Sealed for $float {
            type Other = $other;

            fn erase<D: Dimension>(view: ArrayView<'_, Self, D>) -> EitherView<'_, D> {
                EitherView::$name(view)
            }
        }

        impl Real for $float {
            const PRECISION: Precision = Precision::$name;

            #[inline(always)]
            fn of(value: f64) -> Self {
                value as $float
            }

            #[inline(always)]
            fn wide(self) -> f64 {
                self as f64
            }
        }
    };
}

implement_real!(f32, F32, f64);
implement_real!(f64, F64, f32);
