//! Work on long vectors in parallel blocks. The blocks ignore the number of threads, and so do the
//! results.

use super::parallel::map_tasks;
use std::ops::Range;

/// The values in one task. A few arrays of this length stay in a core's cache.
pub(crate) const BLOCK: usize = 16_384;
/// A shorter vector is not worth waking a thread.
const SHORTEST_SPLIT: usize = 3 * BLOCK;

/// Calls `work` with each block of `values` and the index of its first value.
pub(crate) fn for_blocks<T: Send>(values: &mut [T], work: &(dyn Fn(usize, &mut [T]) + Sync)) {
    if values.len() < SHORTEST_SPLIT {
        return work(0, values);
    }
    map_tasks(values.chunks_mut(BLOCK).enumerate(), |(index, block)| work(index * BLOCK, block));
}

/// The sum of `work` over the blocks of `0..length`.
pub(crate) fn sum_blocks(length: usize, work: &(dyn Fn(Range<usize>) -> f64 + Sync)) -> f64 {
    fold_blocks(length, work, |a, b| a + b)
}

/// The greatest result of `work` over the blocks of `0..length`.
pub(crate) fn peak_of_blocks(length: usize, work: &(dyn Fn(Range<usize>) -> f64 + Sync)) -> f64 {
    fold_blocks(length, work, f64::max)
}

fn fold_blocks(
    length: usize,
    work: &(dyn Fn(Range<usize>) -> f64 + Sync),
    join: fn(f64, f64) -> f64,
) -> f64 {
    if length < SHORTEST_SPLIT {
        return work(0..length);
    }
    let parts =
        map_tasks((0..length).step_by(BLOCK), |first| work(first..length.min(first + BLOCK)));
    parts.into_iter().reduce(join).expect("there is a block")
}
