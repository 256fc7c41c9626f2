//! Fourier transforms: single ones by `rustfft`, many at once in [`lanes`], and [`local`] filters. Internal to Resolvent.
//!
//! A planner brings every kernel into the crate that names it with a float type. No public kernel here is generic,
//! so they are compiled once.

pub mod lanes;
pub mod local;
mod vector;

use lanes::{Plan, Work};
use local::Filter;
use rustfft::{FftNum, FftPlanner, FftPlannerScalar};
use std::sync::Arc;

pub use rustfft::Fft;

/// The transforms of one length. Neither is normalized.
#[derive(Clone)]
pub struct Plans<T> {
    /// With the negative exponent.
    pub forward: Arc<dyn Fft<T>>,
    /// With the positive one.
    pub inverse: Arc<dyn Fft<T>>,
    /// The scratch that either needs to work in place.
    pub workspace: usize,
}

/// The float types, with their transforms.
pub trait Transforms: FftNum {
    /// The fastest plans for this processor, or with `is_scalar` those without vector instructions.
    fn plans(length: usize, is_scalar: bool) -> Plans<Self>;

    /// Does the work with the widest instructions that the plan allows.
    fn perform(plan: &Plan<Self>, work: Work<'_, '_, Self>);

    /// Applies a filter with the widest instructions, or else with portable ones.
    fn filter(filter: Filter<'_, '_, Self>, is_portable: bool);
}

fn plans<T: FftNum>(length: usize, is_scalar: bool) -> Plans<T> {
    let (forward, inverse) = if is_scalar {
        let mut planner = FftPlannerScalar::new();
        (planner.plan_fft_forward(length), planner.plan_fft_inverse(length))
    } else {
        let mut planner = FftPlanner::new();
        (planner.plan_fft_forward(length), planner.plan_fft_inverse(length))
    };
    let workspace = forward.get_inplace_scratch_len().max(inverse.get_inplace_scratch_len());
    Plans { forward, inverse, workspace }
}

/// Calls a function with the widest of the vectors, unless it must be portable.
macro_rules! dispatch {
    ($is_portable:expr, [$widest:ident, $wide:ident], $module:ident::$function:ident($($argument:expr),*)) => {{
        #[cfg(target_arch = "x86_64")]
        if !$is_portable {
            if let Some(token) = pulp::x86::V4::try_new() {
                return token.vectorize(
                    #[inline(always)]
                    || $module::$function::<vector::x86::$widest>(token, $($argument),*),
                );
            }
            if let Some(token) = pulp::x86::V3::try_new() {
                return token.vectorize(
                    #[inline(always)]
                    || $module::$function::<vector::x86::$wide>(token, $($argument),*),
                );
            }
        }
        $module::$function::<vector::Portable<Self>>((), $($argument),*)
    }};
}

macro_rules! implement_transforms {
    ($float:ty, $vectors:tt) => {
        impl Transforms for $float {
            #[inline(never)]
            fn plans(length: usize, is_scalar: bool) -> Plans<Self> {
                plans(length, is_scalar)
            }

            #[inline(never)]
            fn perform(plan: &Plan<Self>, work: Work<'_, '_, Self>) {
                dispatch!(plan.is_portable, $vectors, lanes::perform(plan, work))
            }

            #[inline(never)]
            #[cfg_attr(not(target_arch = "x86_64"), allow(unused_variables))]
            fn filter(filter: Filter<'_, '_, Self>, is_portable: bool) {
                dispatch!(is_portable, $vectors, local::perform(filter))
            }
        }
    };
}
implement_transforms!(f32, [Single512, Single256]);
implement_transforms!(f64, [Double512, Double256]);
