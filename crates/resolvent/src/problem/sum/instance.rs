//! A sum of terms as one function of one tall map: `f(A x)`, with the rows of all terms in a row.

use super::units::{Anchor, Units};
use crate::error::Result;
use crate::functions::{Entry, Function};
use crate::linear::{Linear, NormalSystem, is_affordable, picture_basis};
use crate::numeric::parallel::Spares;
use crate::numeric::saddle::Saddle;
use crate::numeric::sparse::Compressed;
use crate::numeric::vector::add;
use crate::problem::Term;
use std::ops::Range;
use std::sync::OnceLock;

/// A picture with more samples has one unit for all, which keeps the structure of its maps.
const LARGEST_SMALL_PICTURE: usize = 1000;
/// The most entries to read for the units.
const MOST_ENTRIES: usize = 30_000_000;
// They are kept if they are few, or at most one in so many of a dense matrix's.
const FEW_ENTRIES: usize = 400_000;
const LEAST_SPARSITY: usize = 4;

/// A part of `f` that is no sum over parts itself, unless it is separable.
pub(super) struct Piece {
    pub function: Function<f64>,
    pub span: Range<usize>,
    /// Its term's index.
    pub term: usize,
    pub hessian: Option<Linear<f64>>,
}

impl Piece {
    pub fn entry(&self, row: usize) -> Entry {
        self.function.entry(row - self.span.start)
    }

    pub fn is_separable(&self) -> bool {
        self.function.properties().is_separable
    }
}

pub(super) struct Placed {
    pub function: Function<f64>,
    pub map: Linear<f64>,
    pub is_plain: bool,
    pub span: Range<usize>,
}

/// The matrices in the problem's own [`Units`].
pub(super) struct Scaled {
    pub rows: Compressed<f64>,
    /// That of all quadratics which are not separable, in terms of `x`.
    pub hessian: Option<Compressed<f64>>,
}

impl Scaled {
    /// `None` if the factor is not affordable.
    fn analyze(&self) -> Option<Saddle> {
        let entries = self.rows.values.len()
            + self.hessian.as_ref().map_or(0, |hessian| hessian.values.len());
        Saddle::analyze(&self.rows, self.hessian.as_ref())
            .filter(|saddle| is_affordable(saddle, entries))
    }
}

pub(super) struct Instance {
    pub size: usize,
    pub rows: usize,
    pub terms: Vec<Placed>,
    pub pieces: Vec<Piece>,
    pub units: Units,
    /// If the maps are sparse or small matrices.
    pub scaled: Option<Scaled>,
    /// The relative rounding error of the functions and the maps.
    pub epsilon: f64,
    pub spares: Spares<f64>,
    /// The analysis of the sparse factor, once it is asked for. The inner `None` means that it is not affordable.
    saddle: OnceLock<Option<Saddle>>,
}

impl Instance {
    pub fn new(
        given: &[Term<f64>],
        size: usize,
        epsilon: f64,
        anchor: Anchor,
        memory: &crate::problem::memory::Memory,
    ) -> Result<Self> {
        let mut terms = Vec::new();
        let mut pieces = Vec::new();
        let mut rows = 0;
        for (index, term) in given.iter().enumerate() {
            let map = term.map_or_identity(size);
            for (function, own) in term.function.pieces(map.rows()) {
                let span = rows + own.start..rows + own.end;
                pieces.push(Piece { hessian: function.hessian(), function, span, term: index });
            }
            let span = rows..rows + map.rows();
            rows = span.end;
            terms.push(Placed {
                function: term.function.clone(),
                map,
                is_plain: term.map.is_none(),
                span,
            });
        }

        let entries = stacked_entries(&terms, size)?;
        let units = Units::new(&terms, &pieces, entries.as_ref(), anchor, memory)?;
        let mut instance = Self {
            size,
            rows,
            terms,
            pieces,
            units,
            scaled: None,
            epsilon,
            spares: Spares::default(),
            saddle: OnceLock::new(),
        };
        let is_kept = |entries: &Compressed<f64>| {
            entries.values.len() <= FEW_ENTRIES.max(instance.mapped_cells() / LEAST_SPARSITY)
        };
        if let Some(entries) = entries.filter(is_kept) {
            instance.scaled = instance.scale(entries)?;
        }
        Ok(instance)
    }

    fn analysis(&self) -> Option<&Saddle> {
        self.saddle.get_or_init(|| self.scaled.as_ref()?.analyze()).as_ref()
    }

    pub fn has_cheap_factor(&self) -> bool {
        self.analysis().is_some()
    }

    /// Ready to be factorized.
    pub fn saddle(&self) -> Option<Saddle> {
        self.analysis().cloned()
    }

    /// Whether a term's dual has no freedom of its own.
    pub fn is_rigid(&self, term: usize) -> bool {
        self.terms[term].function.properties().curvature == Some(0.0)
            || self.pieces.iter().any(|piece| piece.term == term && piece.hessian.is_some())
    }

    /// The cells of the maps, or of a square if there are none.
    fn mapped_cells(&self) -> usize {
        let rows: usize =
            self.terms.iter().filter(|term| !term.is_plain).map(|term| term.span.len()).sum();
        self.size.saturating_mul(if rows == 0 { self.size } else { rows })
    }

    fn scale(&self, entries: Compressed<f64>) -> Result<Option<Scaled>> {
        let Units { columns, rows, objective, .. } = &self.units;
        let rows_in_units = entries.scaled(|row| rows[row].recip(), |column| columns[column]);

        let mut cells = Vec::new();
        for piece in &self.pieces {
            let Some(hessian) = &piece.hessian else { continue };
            let most = FEW_ENTRIES
                .max(piece.span.len().saturating_pow(2) / LEAST_SPARSITY)
                .min(MOST_ENTRIES);
            let Some(hessian) = hessian.entries(most)? else { return Ok(None) };
            let unit = |index: usize| rows[piece.span.start + index] / objective.sqrt();
            let mut map = Compressed::empty(self.size);
            piece.span.clone().for_each(|row| map.push_line(rows_in_units.entries(row)));
            let product = hessian
                .scaled(unit, unit)
                .times(&map, MOST_ENTRIES)
                .and_then(|right| map.transposed().times(&right, MOST_ENTRIES));
            let Some(product) = product else { return Ok(None) };
            cells.extend(product.cells());
        }
        let hessian = (!cells.is_empty()).then(|| {
            Compressed::from_entries((self.size, self.size), cells.iter().copied()).merged()
        });
        Ok(Some(Scaled { rows: rows_in_units, hessian }))
    }

    /// Writes `A x`.
    pub fn apply(&self, x: &[f64], image: &mut [f64]) -> Result<()> {
        self.terms.iter().try_for_each(|term| term.map.apply(x, &mut image[term.span.clone()]))
    }

    /// Writes `Aᵀy`.
    pub fn adjoint(&self, y: &[f64], total: &mut [f64]) -> Result<()> {
        self.terms[0].map.adjoint(&y[self.terms[0].span.clone()], total)?;
        let mut part = self.spares.lend(self.size);
        for term in &self.terms[1..] {
            term.map.adjoint(&y[term.span.clone()], &mut part)?;
            add(total, 1.0, &part);
        }
        Ok(())
    }

    /// Writes `|A| |x|`, the size of what cancels in each row. Without the entries it is estimated.
    pub fn row_activity(&self, x: &[f64], activity: &mut [f64]) {
        let Units { columns, rows, .. } = &self.units;
        let Some(scaled) = &self.scaled else {
            return crate::numeric::vector::combine(
                activity,
                [self.units.typical_level(x)],
                [rows],
            );
        };
        for (row, activity) in activity.iter_mut().enumerate() {
            let sizes = scaled
                .rows
                .entries(row)
                .map(|(column, entry)| (entry * x[column] / columns[column]).abs());
            *activity = rows[row] * sizes.sum::<f64>();
        }
    }

    /// Writes `|A|ᵀ |y|`, likewise.
    pub fn column_activity(&self, y: &[f64], activity: &mut [f64]) {
        let Units { columns, rows, .. } = &self.units;
        if let Some(scaled) = &self.scaled {
            activity.fill(0.0);
            for (row, column, entry) in scaled.rows.cells() {
                activity[column] += (entry * y[row] * rows[row]).abs();
            }
        } else {
            let squares = crate::numeric::vector::sum([y, rows], |[y, unit]| (y * unit).powi(2));
            activity.fill((squares / self.rows.min(self.size) as f64).sqrt());
        }
        crate::numeric::vector::update(activity, [columns], |total, [unit]| total / unit);
    }
}

fn stacked_entries(terms: &[Placed], size: usize) -> Result<Option<Compressed<f64>>> {
    let couples_entries = terms.iter().any(|term| !term.function.properties().is_separable);
    let maps: Vec<_> = terms.iter().map(|term| term.map.clone()).collect();
    if size > LARGEST_SMALL_PICTURE
        && (picture_basis(&maps).is_some() || NormalSystem::has_channels(&maps) && couples_entries)
    {
        return Ok(None);
    }
    let mut room = MOST_ENTRIES;
    let mut parts = Vec::new();
    for map in &maps {
        let Some(entries) = map.entries(room)? else { return Ok(None) };
        room -= entries.values.len();
        parts.push(entries);
    }
    Ok(Some(Compressed::stacked(size, parts)))
}
