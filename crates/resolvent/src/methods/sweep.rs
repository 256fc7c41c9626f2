//! A resolvent fused with the entrywise work before and after it, in tiles that stay in the cache.

use super::backward::Backward;
use crate::error::Result;
use crate::functions::Prox;
use crate::numeric::Real;
use crate::numeric::parallel::map_tasks;
use std::ops::Range;

/// The values of one array in a task.
const TILE: usize = 4096;

/// Squared norms, in the method's own norm.
#[derive(Clone, Copy, Default)]
pub(super) struct Squares {
    pub residual: f64,
    pub iterate: f64,
}

impl Squares {
    pub fn plus(self, factor: f64, other: Self) -> Self {
        Self {
            residual: self.residual + factor * other.residual,
            iterate: self.iterate + factor * other.iterate,
        }
    }

    pub fn total(parts: impl IntoIterator<Item = Self>) -> Self {
        parts.into_iter().fold(Self::default(), |total, part| total.plus(1.0, part))
    }
}

/// The same span of a resolvent's input and output, and of two more arrays, which may be empty.
pub(super) struct Tile<'a, T> {
    pub span: Range<usize>,
    pub input: &'a mut [T],
    pub output: &'a mut [T],
    pub others: [&'a mut [T]; 2],
}

/// Cuts arrays of so many planes into tasks. Each has a tile of every plane, at the same place in it.
fn tasks<T>(arrays: [&mut [T]; 4], planes: usize) -> Vec<Vec<Tile<'_, T>>> {
    let plane = arrays[0].len() / planes;
    let width = TILE.div_ceil(planes);
    let mut tasks: Vec<_> =
        (0..plane.div_ceil(width)).map(|_| Vec::with_capacity(planes)).collect();
    let mut rests = arrays;
    for start in (0..planes).map(|index| index * plane) {
        for (task, first) in tasks.iter_mut().zip((0..plane).step_by(width)) {
            let length = width.min(plane - first);
            let [input, output, one, other] =
                rests.each_mut().map(|rest| rest.split_off_mut(..length).unwrap_or_default());
            task.push(Tile {
                span: start + first..start + first + length,
                input,
                output,
                others: [one, other],
            });
        }
    }
    tasks
}

impl<T: Real> Backward<T> {
    /// Has `before` write the input, evaluates, and hands the output to `after`. Returns the error and the
    /// sum of what `after` gives. There is no metric.
    pub fn sweep(
        &mut self,
        accuracy: f64,
        [one, other]: [&mut [T]; 2],
        before: &(dyn Fn(&mut Tile<'_, T>) + Sync),
        after: &(dyn Fn(&mut Tile<'_, T>) -> Squares + Sync),
    ) -> Result<(f64, Squares)> {
        let length = self.input.len();
        let Some(planes) = self.function.planes().filter(|&planes| length.is_multiple_of(planes))
        else {
            map_tasks(
                tasks([&mut self.input, &mut self.output, &mut *one, &mut *other], 1).into_iter(),
                |mut task| before(&mut task[0]),
            );
            let error = self.evaluate(accuracy)?;
            let squares = map_tasks(
                tasks([&mut self.input, &mut self.output, one, other], 1).into_iter(),
                |mut task| after(&mut task[0]),
            );
            return Ok((error, Squares::total(squares)));
        };

        self.used_step = self.step;
        let request = Prox::new(self.step, 0.0);
        let function = &self.function;
        let squares = map_tasks(
            tasks([&mut self.input, &mut self.output, one, other], planes).into_iter(),
            |mut task| {
                for tile in &mut task {
                    before(tile);
                    tile.output.copy_from_slice(tile.input);
                }
                let first = task[0].span.start;
                function.prox_block(
                    first,
                    request,
                    &mut task.iter_mut().map(|tile| &mut *tile.output).collect::<Vec<_>>(),
                );
                Squares::total(task.iter_mut().map(after))
            },
        );
        Ok((0.0, Squares::total(squares)))
    }
}
