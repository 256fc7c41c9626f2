//! The entries of a flow graph, by carrying an identity matrix through it from its shorter side.

use super::flow::{Edge, FlowGraph};
use crate::error::Result;
use crate::linear::entries::has_room;
use crate::numeric::Real;
use crate::numeric::sparse::Compressed;

/// An entry of the matrix from the shorter side to a vertex.
#[derive(Clone, Copy)]
struct Cell {
    /// In the vertex.
    place: usize,
    /// On the shorter side.
    origin: usize,
    value: f64,
}

/// That matrix as a list, which costs nothing for the places without entries.
#[derive(Default)]
struct Cells {
    list: Vec<Cell>,
    /// So many at the front are sorted and distinct.
    merged: usize,
}

impl Cells {
    fn merge(&mut self) {
        if self.merged == self.list.len() {
            return;
        }
        self.list.sort_by_key(|cell| (cell.place, cell.origin));
        self.list.dedup_by(|next, kept| {
            let is_same = (next.place, next.origin) == (kept.place, kept.origin);
            if is_same {
                kept.value += next.value;
            }
            is_same
        });
        self.list.retain(|cell| cell.value != 0.0);
        self.merged = self.list.len();
    }
}

/// Those of sorted cells that lie in `length` places from `start` on.
fn within(cells: &[Cell], start: usize, length: usize) -> &[Cell] {
    let rest = &cells[cells.partition_point(|cell| cell.place < start)..];
    &rest[..rest.partition_point(|cell| cell.place < start + length)]
}

/// An entry of a leaf, with the cells of the source that it multiplies.
struct Product<'a> {
    /// In the target.
    place: usize,
    factor: f64,
    cells: &'a [Cell],
}

impl<T: Real> FlowGraph<T> {
    /// As [`Linear::entries`](crate::linear::Linear::entries).
    pub fn entries(&self, most: usize) -> Result<Option<Compressed<f64>>> {
        let (rows, columns) = self.shape();
        let is_adjoint = rows <= columns;
        let side = rows.min(columns);
        if !has_room(side, most)? {
            return Ok(None);
        }

        let list = (0..side).map(|place| Cell { place, origin: place, value: 1.0 }).collect();
        let mut totals = vec![0.0; side];
        let found =
            self.sweep(is_adjoint, Cells { list, merged: side }, |edge, source, target| {
                source.merge();
                let source = within(&source.list, edge.source.start, edge.source.length);
                if !self.carry(edge, source, &mut target.list, &mut totals, most)? {
                    return Ok(false);
                }
                // Merging each time that the list has doubled takes a constant share of the time.
                if target.list.len() <= 2 * target.merged {
                    return Ok(true);
                }
                target.merge();
                Ok(has_room(target.merged, most)? && has_room(2 * target.merged, usize::MAX)?)
            })?;

        let Some(mut found) = found else { return Ok(None) };
        found.merge();
        let cells = found.list.iter().map(|&Cell { place, origin, value }| {
            if is_adjoint { (origin, place, value) } else { (place, origin, value) }
        });
        Ok(Some(Compressed::from_entries((rows, columns), cells)))
    }

    /// Appends what an edge brings, unless that takes more than `most` multiplications. `totals` is a zero for
    /// each origin.
    fn carry(
        &self,
        edge: Edge,
        source: &[Cell],
        target: &mut Vec<Cell>,
        totals: &mut [f64],
        most: usize,
    ) -> Result<bool> {
        if edge.leaf.is_none() {
            target.extend(source.iter().map(|cell| Cell {
                place: cell.place - edge.source.start + edge.target.start,
                origin: cell.origin,
                value: edge.gain * cell.value,
            }));
            return Ok(true);
        }

        let Some(mut products) = self.products(edge, source, most)? else { return Ok(false) };
        let count: usize = products.iter().map(|product| product.cells.len()).sum();
        let cells = edge.target.length.saturating_mul(totals.len());
        if count > most || !has_room(count.min(cells), most)? {
            return Ok(false);
        }

        products.sort_by_key(|product| product.place);
        let mut touched = Vec::new();
        for line in products.chunk_by(|one, next| one.place == next.place) {
            for product in line {
                for cell in product.cells {
                    if totals[cell.origin] == 0.0 {
                        touched.push(cell.origin);
                    }
                    totals[cell.origin] += product.factor * cell.value;
                }
            }
            for origin in touched.drain(..) {
                let value = edge.gain * std::mem::take(&mut totals[origin]);
                target.push(Cell { place: line[0].place, origin, value });
            }
        }
        Ok(true)
    }

    fn products<'a>(
        &self,
        edge: Edge,
        source: &'a [Cell],
        most: usize,
    ) -> Result<Option<Vec<Product<'a>>>> {
        let leaf = &self.leaves[edge.leaf.expect("the edge has a leaf")];
        let product = |place: usize, factor: f64, cells: &'a [Cell]| Product {
            place: edge.target.start + place,
            factor,
            cells,
        };

        if edge.is_adjoint {
            let lines: Vec<_> = source.chunk_by(|one, next| one.place == next.place).collect();
            let rows: Vec<_> = lines.iter().map(|line| line[0].place - edge.source.start).collect();
            let Some(entries) = leaf.entries_in(&rows, most)? else { return Ok(None) };
            let products =
                entries.cells().map(|(line, column, entry)| product(column, entry, lines[line]));
            return Ok(Some(products.collect()));
        }

        let Some(entries) = leaf.entries(most)? else { return Ok(None) };
        let products = entries.cells().map(|(row, column, entry)| {
            product(row, entry, within(source, edge.source.start + column, 1))
        });
        Ok(Some(products.collect()))
    }
}
