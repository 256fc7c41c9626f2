//! The lines of an array along its last axis, as the unit of parallel work.

use crate::numeric::blocks::BLOCK;
use crate::numeric::parallel::map_tasks;

/// Calls `work` with each line of `values`, its number, and a scratch vector that its task keeps.
pub(super) fn for_lines<T: Send>(
    values: &mut [T],
    width: usize,
    work: &(impl Fn(usize, &mut [T], &mut Vec<T>) + Sync + ?Sized),
) {
    let height = BLOCK.div_ceil(width);
    map_tasks(values.chunks_mut(height * width).enumerate(), |(task, lines)| {
        let mut scratch = Vec::new();
        for (line, number) in lines.chunks_mut(width).zip(task * height..) {
            work(number, line, &mut scratch);
        }
    });
}

/// For an axis before the last: how many lines apart its neighbours are.
pub(super) fn line_stride(shape: &[usize], axis: usize) -> usize {
    shape[axis + 1..shape.len() - 1].iter().product()
}

/// A line's index on such an axis.
pub(super) fn line_index(shape: &[usize], axis: usize, line: usize) -> usize {
    line / line_stride(shape, axis) % shape[axis]
}
