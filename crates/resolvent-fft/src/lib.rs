//! Fourier transforms: single ones by `rustfft`, and many at once in [`lanes`]. Internal to Resolvent.
//!
//! A planner brings every kernel into the crate that names it with a float type. No public kernel here is generic,
//! so they are compiled once.

pub mod lanes;

use lanes::{Plan, Work};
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

impl Transforms for f32 {
    #[inline(never)]
    fn perform(plan: &Plan<Self>, work: Work<'_, '_, Self>) {
        lanes::in_single(plan, work)
    }

    #[inline(never)]
    fn plans(length: usize, is_scalar: bool) -> Plans<Self> {
        plans(length, is_scalar)
    }
}

impl Transforms for f64 {
    #[inline(never)]
    fn perform(plan: &Plan<Self>, work: Work<'_, '_, Self>) {
        lanes::in_double(plan, work)
    }

    #[inline(never)]
    fn plans(length: usize, is_scalar: bool) -> Plans<Self> {
        plans(length, is_scalar)
    }
}
