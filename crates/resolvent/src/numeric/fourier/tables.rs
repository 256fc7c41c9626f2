//! Spectra as plain lists of coefficients, for code that looks at single frequencies.
//!
//! A *table* lies as `[middle][inner][outer]`, by rising frequency. An *arranged* list has the order of a spectrum's
//! lanes, those beyond the last frequency included.

use super::{Block, Complex, Fourier, LANES, block_of, read_block};
use crate::numeric::Real;
use crate::numeric::parallel::map_tasks;
use crate::numeric::vector::vectorized;
use ndarray::Array3;

impl<T: Real> Fourier<T> {
    /// The frequency of each entry in a table.
    pub(crate) fn frequencies(shape: [usize; 3]) -> impl Iterator<Item = [usize; 3]> {
        ndarray::indices((shape[1], shape[2] / 2 + 1, shape[0]))
            .into_iter()
            .map(|(middle, inner, outer)| [outer, middle, inner])
    }

    /// The table of a field with one channel.
    pub(crate) fn table(&self, field: &[T]) -> Vec<Complex<T>> {
        self.table_of(&self.transform(field))
    }

    /// The table of a kernel whose centre is at `size / 2`.
    pub(crate) fn transfer(&self, kernel: &Array3<T>) -> Vec<Complex<T>> {
        self.table_of(&self.of_kernel(kernel))
    }

    fn table_of(&self, spectrum: &[Block<T>]) -> Vec<Complex<T>> {
        let [outers, middles] = [0, 1].map(|axis| &self.columns.places[axis]);
        let half = self.shape[2] / 2 + 1;
        let mut table = Vec::with_capacity(self.strips() * half);
        for middle in middles {
            for inner in 0..half {
                let tile = &spectrum[inner / LANES * self.strips()..];
                table.extend(outers.iter().map(|outer| {
                    let [re, im] = &tile[outer * middles.len() + middle];
                    Complex::new(re[inner % LANES], im[inner % LANES])
                }));
            }
        }
        table
    }

    /// The lanes beyond the last frequency repeat it.
    pub(crate) fn arrange<V: Copy + Send + Sync>(&self, table: &[V], arranged: &mut [V]) {
        let [outers, middles] = [0, 1].map(|axis| &self.columns.places[axis]);
        let half = self.shape[2] / 2 + 1;
        let tiles_per_task = self.tiles_per_task();
        map_tasks(
            arranged.chunks_mut(tiles_per_task * self.strips() * LANES).enumerate(),
            |(task, tiles)| {
                for (tile, values) in
                    (task * tiles_per_task..).zip(tiles.chunks_mut(self.strips() * LANES))
                {
                    for (middle, middle_place) in middles.iter().enumerate() {
                        let starts: [_; LANES] = std::array::from_fn(|lane| {
                            (middle * half + (tile * LANES + lane).min(half - 1)) * outers.len()
                        });
                        for (outer, place) in outers.iter().enumerate() {
                            let block =
                                &mut values[(place * middles.len() + middle_place) * LANES..];
                            block
                                .iter_mut()
                                .zip(starts)
                                .for_each(|(own, start)| *own = table[start + outer]);
                        }
                    }
                }
            },
        );
    }

    pub(crate) fn arranged<V: Copy + Send + Sync>(&self, table: &[V]) -> Vec<V> {
        let mut arranged = vec![table[0]; self.blocks() * LANES];
        self.arrange(table, &mut arranged);
        arranged
    }

    /// Writes a field's arranged coefficients, by way of `spectrum`.
    pub(crate) fn to_arranged(
        &self,
        field: &[T],
        spectrum: &mut [Block<T>],
        arranged: &mut [Complex<T>],
    ) {
        self.begin([field], [spectrum]);
        let length = self.tiles_per_task() * self.strips();
        map_tasks(
            spectrum.chunks_mut(length).zip(arranged.chunks_mut(length * LANES)),
            |(tiles, values)| {
                tiles.chunks_mut(self.strips()).for_each(|tile| {
                    super::descend(&self.columns, 0, 0, [tile], [1, 0], &mut |_, _| {})
                });
                vectorized!(for (block, values) in
                    tiles.iter().zip(values.as_chunks_mut::<LANES>().0)
                {
                    read_block(block, values);
                });
            },
        );
    }

    /// The inverse of [`Self::to_arranged`], which is normalized.
    pub(crate) fn invert_arranged(
        &self,
        arranged: &[Complex<T>],
        spectrum: &mut [Block<T>],
        field: &mut [T],
    ) {
        let unit = self.unit();
        let length = self.tiles_per_task() * self.strips();
        map_tasks(
            spectrum.chunks_mut(length).zip(arranged.chunks(length * LANES)),
            |(tiles, values)| {
                vectorized!(for (block, values) in
                    tiles.iter_mut().zip(values.as_chunks::<LANES>().0)
                {
                    *block = block_of(values);
                    block.as_flattened_mut().iter_mut().for_each(|value| *value *= unit);
                });
                tiles.chunks_mut(self.strips()).for_each(|tile| {
                    super::descend(&self.columns, 0, 0, [tile], [0, 1], &mut |_, _| {})
                });
            },
        );
        self.finish([spectrum], [field]);
    }
}
