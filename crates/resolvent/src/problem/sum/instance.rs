//! A sum of terms as one function of one tall map, with what a solver needs beside the judge.

use super::units::Units;
use crate::error::Result;
use crate::functions::Function;
use crate::judge::{Judge, Matrix, Multipliers, Piece, Rows};
use crate::linear::{
    LEAST_SPARSITY, Linear, MOST_ENTRIES, NormalSystem, has_affordable_factor, picture_basis,
};
use crate::numeric::sparse::Compressed;
use crate::numeric::vector::{largest_size, peak, update};
use crate::problem::Term;
use crate::problem::memory::Memory;
use std::ops::Range;
use std::sync::OnceLock;

/// Up to this many unknowns, a dense factorization costs less than the iterations that it saves.
pub(super) const SMALL: usize = 300;
/// Beyond this many, the structure of the maps is worth more than a unit for each unknown.
pub(super) const MEDIUM: usize = 1000;
/// From this many on, an iteration is worth starting in `f32`, and a picture's system is worth conjugate gradients.
pub(super) const LARGE: usize = 10_000;
/// The maps' entries are kept if they are this few, or sparse.
pub(super) const FEW_ENTRIES: usize = 400_000;
/// What is within this factor of passing a test is worth the work that may make it pass.
pub(super) const NEAR: f64 = 30.0;
/// A number below this share of another may be a zero with a rounding error.
pub(super) const NEGLIGIBLE: f64 = 1e-9;

/// A candidate: a point and its multipliers.
#[derive(Clone, Default)]
pub(super) struct Pair {
    pub x: Vec<f64>,
    pub multipliers: Multipliers,
}

pub(super) struct Placed {
    pub function: Function<f64>,
    pub map: Linear<f64>,
    pub is_plain: bool,
    pub span: Range<usize>,
}

pub(super) struct Instance {
    pub size: usize,
    pub rows: usize,
    pub terms: Vec<Placed>,
    pub judge: Judge,
    pub units: Units,
    /// That of all quadratics which are not separable, in terms of `x`, once it is asked for. The inner `None`
    /// means that the sparse factor is not affordable.
    hessian: OnceLock<Option<Compressed<f64>>>,
}

impl Instance {
    /// `epsilon` is the relative rounding error of the functions and the maps.
    pub fn new(
        given: &[Term<f64>],
        size: usize,
        constant: f64,
        epsilon: f64,
        memory: &Memory,
    ) -> Result<Self> {
        let mut terms = Vec::new();
        let mut rows = 0;
        for term in given {
            let map = term.map_or_identity(size);
            let span = rows..rows + map.rows();
            rows = span.end;
            let function = term.function.clone();
            terms.push(Placed { function, map, is_plain: term.map.is_none(), span });
        }

        let maps: Vec<_> = terms.iter().map(|term| term.map.clone()).collect();
        let functions = terms.iter().map(|term| (&term.function, term.span.clone()));
        let stacked = Matrix::Map(Linear::stack(&maps)?);
        let mut judge = Judge::new(functions, stacked, size, constant, epsilon)?;
        let entries = if is_picture(&terms, &maps) { None } else { stacked_entries(&maps, size)? };
        let units = Units::new(&maps, &judge.pieces, entries.as_ref(), memory)?;

        let mapped_rows: usize =
            terms.iter().filter(|term| !term.is_plain).map(|term| term.span.len()).sum();
        let cells = size.saturating_mul(if mapped_rows == 0 { size } else { mapped_rows });
        if let Some(entries) = entries
            && entries.values.len() <= FEW_ENTRIES.max(cells / LEAST_SPARSITY)
        {
            judge.matrix = Matrix::Entries(entries);
        }
        Ok(Self { size, rows, terms, judge, units, hessian: OnceLock::new() })
    }

    pub fn pieces(&self) -> &[Piece] {
        &self.judge.pieces
    }

    /// If the maps are sparse or small matrices.
    pub fn entries(&self) -> Option<&Compressed<f64>> {
        self.judge.matrix.entries()
    }

    /// The entries and the quadratics' matrix, if their linear systems have a cheap sparse factor.
    pub fn factorable(&self) -> Option<(&Compressed<f64>, &Compressed<f64>)> {
        let entries = self.entries()?;
        let find =
            || self.joined_hessian(entries).filter(|own| has_affordable_factor(entries, own));
        Some((entries, self.hessian.get_or_init(find).as_ref()?))
    }

    fn joined_hessian(&self, entries: &Compressed<f64>) -> Option<Compressed<f64>> {
        let mut cells = Vec::new();
        for piece in self.pieces() {
            if let Some(hessian) = piece.hessian() {
                let first = piece.span.start;
                cells.extend(hessian.entries()?.cells().map(|(row, column, entry)| {
                    (first + row, first + column, piece.weight * entry)
                }));
            }
        }
        if cells.is_empty() {
            return Some(Compressed::from_entries((self.size, self.size), std::iter::empty()));
        }
        let blocks = Compressed::from_entries((self.rows, self.rows), cells.iter().copied());
        entries.transposed().times(&blocks.times(entries, MOST_ENTRIES)?, MOST_ENTRIES)
    }

    /// Whether a term's dual has no freedom of its own.
    pub fn is_rigid(&self, term: usize) -> bool {
        self.terms[term].function.properties().curvature == Some(0.0)
            || self.pieces_of(term).iter().any(|piece| piece.hessian().is_some())
    }

    pub fn pieces_of(&self, term: usize) -> &[Piece] {
        let pieces = self.pieces();
        let start = pieces.partition_point(|piece| piece.term < term);
        &pieces[start..pieces.partition_point(|piece| piece.term <= term)]
    }

    /// The candidate of zeros.
    pub fn origin(&self) -> Pair {
        let has_quadratic = self.pieces().iter().any(|piece| piece.hessian().is_some());
        let anchor = vec![0.0; if has_quadratic { self.size } else { 0 }];
        let multipliers = Multipliers { y: vec![0.0; self.rows], anchor };
        Pair { x: vec![0.0; self.size], multipliers }
    }

    /// Makes zeros of a point's entries that are at most this `share` of its largest, or of their units.
    pub fn round_to_zero(&self, x: &mut [f64], share: f64) {
        let level = share * self.units.level(x).max(1.0);
        update(x, [&self.units.columns], |x, [unit]| if x.abs() <= level * unit { 0.0 } else { x });
    }

    /// Likewise for a dual. A matrix loses whole rows with their columns, and any other piece that couples
    /// its rows becomes zero only as a whole.
    pub fn round_dual_to_zero(&self, y: &mut [f64], share: f64) {
        let least = share * self.units.dual_level(y).max(1.0) * self.units.objective;
        for piece in self.pieces() {
            let (y, units) = (&mut y[piece.span.clone()], &self.units.rows[piece.span.clone()]);
            if piece.is_separable() {
                update(y, [units], |y, [unit]| if y.abs() * unit <= least { 0.0 } else { y });
            } else if let Some(side) = piece.matrix_side() {
                let is_slight: Vec<_> =
                    y.chunks(side).map(|row| largest_size(row) * units[0] <= least).collect();
                for (index, y) in y.iter_mut().enumerate() {
                    if is_slight[index / side] || is_slight[index % side] {
                        *y = 0.0;
                    }
                }
            } else if largest_size(y) * units[0] <= least {
                y.fill(0.0);
            }
        }
    }

    /// In the rows' units.
    pub fn largest_miss(&self, rows: &Rows<'_>) -> f64 {
        let sources = [&rows.image[..], &rows.inside, &self.units.rows];
        peak(sources, |[own, inside, unit]| (own - inside).abs() / unit)
    }
}

impl Pair {
    /// Takes the quadratics' multipliers at the point.
    pub fn anchor_at_point(&mut self) {
        if !self.multipliers.anchor.is_empty() {
            self.multipliers.anchor.copy_from_slice(&self.x);
        }
    }
}

fn is_picture(terms: &[Placed], maps: &[Linear<f64>]) -> bool {
    let couples_entries = terms.iter().any(|term| !term.function.properties().is_separable);
    maps[0].columns() > MEDIUM
        && (picture_basis(maps).is_some() || NormalSystem::has_channels(maps) && couples_entries)
}

/// `None` if they cannot be had, or are too many.
pub(super) fn stacked_entries(
    maps: &[Linear<f64>],
    size: usize,
) -> Result<Option<Compressed<f64>>> {
    let mut room = MOST_ENTRIES;
    let mut parts = Vec::new();
    for map in maps {
        let Some(entries) = map.entries(room)? else { return Ok(None) };
        room -= entries.values.len();
        parts.push(entries);
    }
    Ok(Some(Compressed::stacked(size, parts)))
}
