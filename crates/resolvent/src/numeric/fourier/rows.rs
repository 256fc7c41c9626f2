//! The transform along the inner axis, between a field and the tiles of its spectrum.

use super::{Block, Complex, Fourier, LANES};
use crate::numeric::Real;
use crate::numeric::parallel::{StripWork, map_tasks};
use crate::numeric::vector::sum_pairs;
use resolvent_fft::Plans;
use resolvent_fft::lanes::{Plan, Rows, Work};

/// The strips in one task: two for each lane.
const BATCH: usize = 2 * LANES;
/// Fewer strips would leave most lanes idle.
const FEWEST_STRIPS: usize = 8;

pub(super) enum RowPlan<T> {
    InLanes(Plan<T>),
    OneByOne(Plans<T>),
}

impl<T: Real> RowPlan<T> {
    pub fn new(strips: usize, width: usize, is_portable: bool) -> Self {
        if strips >= FEWEST_STRIPS && width >= LANES {
            Self::InLanes(Plan::new(&[width], is_portable))
        } else {
            Self::OneByOne(T::plans(width, is_portable))
        }
    }
}

/// For each batch of strips, its part of every tile.
fn batches<T>(
    spectrum: &mut [Block<T>],
    strips: usize,
) -> impl Iterator<Item = Vec<&mut [Block<T>]>> {
    let mut tiles: Vec<_> =
        spectrum.chunks_mut(strips).map(|tile| tile.chunks_mut(BATCH)).collect();
    (0..strips.div_ceil(BATCH)).map(move |_| tiles.iter_mut().filter_map(Iterator::next).collect())
}

impl<T: Real> Fourier<T> {
    /// Transforms along the inner axis, ready for [`Self::filter`]. Several fields share one wait for the threads.
    pub(crate) fn begin<const N: usize>(&self, fields: [&[T]; N], spectra: [&mut [Block<T>]; N]) {
        let tasks = fields.into_iter().zip(spectra).flat_map(|(field, spectrum)| {
            field.chunks(field.len() / self.strips() * BATCH).zip(batches(spectrum, self.strips()))
        });
        map_tasks(tasks, |(values, mut tiles)| self.transform_batch(values, &mut tiles));
    }

    /// As [`Self::begin`], but `before` may rewrite each strip just before, so that it is still in the cache.
    pub(crate) fn begin_after(
        &self,
        before: &(dyn Fn(usize, &mut [T]) + Sync),
        field: &mut [T],
        spectrum: &mut [Block<T>],
    ) {
        let strip_len = field.len() / self.strips();
        let tasks = field.chunks_mut(strip_len * BATCH).zip(batches(spectrum, self.strips()));
        map_tasks(tasks.enumerate(), |(task, (values, mut tiles))| {
            for (strip, values) in (task * BATCH..).zip(values.chunks_mut(strip_len)) {
                before(strip, values);
            }
            self.transform_batch(values, &mut tiles);
        });
    }

    /// The inverse of [`Self::begin`].
    pub(crate) fn finish<const N: usize>(
        &self,
        spectra: [&mut [Block<T>]; N],
        fields: [&mut [T]; N],
    ) {
        let tasks = fields.into_iter().zip(spectra).flat_map(|(field, spectrum)| {
            field
                .chunks_mut(field.len() / self.strips() * BATCH)
                .zip(batches(spectrum, self.strips()))
        });
        map_tasks(tasks, |(values, tiles)| self.invert_batch(&tiles, values));
    }

    /// As [`Self::finish`], but hands each strip to `after` at once, with the same one of `other`, which is a
    /// field or empty. Returns the sums of what `after` returns.
    pub(crate) fn finish_before(
        &self,
        spectrum: &mut [Block<T>],
        [field, other]: [&mut [T]; 2],
        after: StripWork<'_, T, 2>,
    ) -> [f64; 2] {
        let strip_len = field.len() / self.strips();
        let mut others = other.chunks_mut(strip_len * BATCH);
        let fields =
            field.chunks_mut(strip_len * BATCH).map(|own| [own, others.next().unwrap_or_default()]);
        let tasks = fields.zip(batches(spectrum, self.strips())).enumerate();
        let sums = map_tasks(tasks, |(task, ([values, other], tiles))| {
            self.invert_batch(&tiles, values);
            let mut others = other.chunks_mut(strip_len);
            let strips = (task * BATCH..).zip(values.chunks_mut(strip_len));
            let sums =
                strips.map(|(strip, own)| after(strip, [own, others.next().unwrap_or_default()]));
            sum_pairs(sums)
        });
        sum_pairs(sums)
    }

    fn transform_batch(&self, values: &[T], tiles: &mut [&mut [Block<T>]]) {
        let rows = Rows { count: tiles[0].len(), stride: values.len() / tiles[0].len() };
        for (channel, tiles) in tiles.chunks_mut(self.tiles()).enumerate() {
            self.transform_rows(&values[channel * self.shape[2]..], rows, tiles);
        }
    }

    fn invert_batch(&self, tiles: &[&mut [Block<T>]], values: &mut [T]) {
        let rows = Rows { count: tiles[0].len(), stride: values.len() / tiles[0].len() };
        for (channel, tiles) in tiles.chunks(self.tiles()).enumerate() {
            self.invert_rows(tiles, rows, &mut values[channel * self.shape[2]..]);
        }
    }

    fn transform_rows(&self, values: &[T], rows: Rows, tiles: &mut [&mut [Block<T>]]) {
        let width = self.shape[2];
        match &self.rows {
            RowPlan::InLanes(plan) => self.with_line(|line| {
                T::perform(plan, Work::Load(values, rows, line));
                super::descend(plan, 0, 0, [line], [1, 0], &mut |_, _| {});
                T::perform(plan, Work::Separate(line, tiles));
            }),
            RowPlan::OneByOne(plans) => self.with_row(plans, |line, workspace| {
                for (index, row) in values.chunks(rows.stride).enumerate() {
                    line.iter_mut().zip(row).for_each(|(own, &value)| *own = value.into());
                    plans.forward.process_with_scratch(line, workspace);
                    for (tile, values) in tiles.iter_mut().zip(line[..=width / 2].chunks(LANES)) {
                        tile[index] = super::block_of(values);
                    }
                }
            }),
        }
    }

    fn invert_rows(&self, tiles: &[&mut [Block<T>]], rows: Rows, values: &mut [T]) {
        match &self.rows {
            RowPlan::InLanes(plan) => self.with_line(|line| {
                T::perform(plan, Work::Join(tiles, line));
                super::descend(plan, 0, 0, [line], [0, 1], &mut |_, _| {});
                T::perform(plan, Work::Store(line, rows, values));
            }),
            RowPlan::OneByOne(plans) => self.with_row(plans, |line, workspace| {
                for (index, row) in values.chunks_mut(rows.stride).enumerate() {
                    let (rising, falling) = line.split_at_mut(self.shape[2] / 2 + 1);
                    for (tile, values) in tiles.iter().zip(rising.chunks_mut(LANES)) {
                        super::read_block(&tile[index], values);
                    }
                    falling
                        .iter_mut()
                        .rev()
                        .zip(&rising[1..])
                        .for_each(|(own, value)| *own = value.conj());
                    plans.inverse.process_with_scratch(line, workspace);
                    row.iter_mut().zip(&*line).for_each(|(value, own)| *value = own.re);
                }
            }),
        }
    }

    fn with_line(&self, body: impl FnOnce(&mut [Block<T>])) {
        self.scratch
            .with(2 * LANES * self.shape[2], |values| body(bytemuck::cast_slice_mut(values)));
    }

    fn with_row(&self, plans: &Plans<T>, body: impl FnOnce(&mut [Complex<T>], &mut [Complex<T>])) {
        self.scratch.with(2 * (self.shape[2] + plans.workspace), |values| {
            let (line, workspace) = bytemuck::cast_slice_mut(values).split_at_mut(self.shape[2]);
            body(line, workspace)
        });
    }
}
