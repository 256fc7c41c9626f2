//! Large arrays on large pages.

use super::Real;
use bytemuck::Pod;
use ndarray::Array2;
use std::marker::PhantomData;
use std::ops::{Deref, DerefMut, Range};

const HUGE_PAGE: usize = 2 << 20;

/// Asks Linux for huge pages, before the memory is first touched. That saves most page faults, and a
/// tenth of the time in separating a video (2.1 s, and 2.3 s with such pages turned off).
#[allow(unsafe_code)]
pub fn on_huge_pages<T>(mut values: Vec<T>) -> Vec<T> {
    let start = values.as_mut_ptr().cast::<u8>();
    let skipped = start.addr().next_multiple_of(HUGE_PAGE) - start.addr();
    let length =
        (values.capacity() * size_of::<T>()).saturating_sub(skipped) / HUGE_PAGE * HUGE_PAGE;
    if length > 0 {
        // SAFETY: the range lies inside the vector's allocation, and this advice changes no content.
        // If it is refused, the pages stay small.
        #[cfg(target_os = "linux")]
        unsafe {
            libc::madvise(start.wrapping_add(skipped).cast(), length, libc::MADV_HUGEPAGE);
        }
    }
    values
}

pub(crate) fn filled<T: Copy>(length: usize, value: T) -> Vec<T> {
    let mut values = on_huge_pages(Vec::with_capacity(length));
    values.resize(length, value);
    values
}

/// Values that start on a cache line, so that no vector load straddles two.
pub(crate) struct Aligned<V> {
    bytes: Vec<u8>,
    span: Range<usize>,
    values: PhantomData<V>,
}

impl<V: Pod> Aligned<V> {
    /// A large one is not touched until it is used.
    pub fn zeros(length: usize) -> Self {
        const LINE: usize = 64;
        let bytes = on_huge_pages(vec![0; length * size_of::<V>() + LINE]);
        let start = bytes.as_ptr().addr().wrapping_neg() % LINE;
        Self { bytes, span: start..start + length * size_of::<V>(), values: PhantomData }
    }
}

impl<V: Pod> Deref for Aligned<V> {
    type Target = [V];

    #[inline(always)]
    fn deref(&self) -> &[V] {
        bytemuck::cast_slice(&self.bytes[self.span.clone()])
    }
}

impl<V: Pod> DerefMut for Aligned<V> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [V] {
        bytemuck::cast_slice_mut(&mut self.bytes[self.span.clone()])
    }
}

/// Stored by rows.
pub(crate) fn zero_matrix<T: Real>(shape: (usize, usize)) -> Array2<T> {
    Array2::from_shape_vec(shape, super::vector::zeros(shape.0 * shape.1)).expect("as many values")
}
