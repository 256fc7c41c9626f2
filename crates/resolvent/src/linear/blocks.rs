//! Maps of parts of a vector.

use super::{Facts, Form, Linear, LinearMap, Normal, Structured, checked_size};
use crate::error::{Error, Result, require_length};
use crate::numeric::Real;
use crate::numeric::parallel::Spares;
use crate::numeric::vector::add;
use std::sync::Arc;

/// Maps side by side.
struct Row<T> {
    columns: usize,
    starts: Vec<usize>,
    maps: Vec<Linear<T>>,
    spares: Spares<T>,
}

/// One map down a diagonal.
struct Repeated<T>(Linear<T>, usize);

impl<T: Real> Linear<T> {
    /// `Σ Aᵢ xᵢ`, where each `xᵢ` is the part of a vector of `columns` values from its start on.
    ///
    /// # Errors
    /// If there is no block, their outputs differ in length, or their parts overlap or are not in order.
    pub fn side_by_side(columns: usize, blocks: &[(usize, Self)]) -> Result<Self> {
        checked_size(&[blocks.len(), columns])?;
        let mut end = 0;
        for (start, map) in blocks {
            require_length("a block's output", map.rows(), blocks[0].1.rows())?;
            if *start < end || start.saturating_add(map.columns()) > columns {
                return Err(Error::Shape(format!(
                    "the block at {start} overlaps the one before, or does not fit into {columns} columns"
                )));
            }
            end = start + map.columns();
        }
        if let [(_, only)] = blocks
            && only.columns() == columns
        {
            return Ok(only.clone());
        }

        let (starts, maps): (Vec<_>, Vec<_>) = blocks.iter().cloned().unzip();
        let facts = Facts {
            normal: Normal::General,
            frame: maps.iter().map(Self::frame).sum(),
            has_tight_bound: maps.iter().all(|map| map.facts.has_tight_bound)
                && maps.iter().filter(|map| map.frame().is_none()).count() <= 1,
            cost: columns + maps.iter().map(Self::cost).sum::<usize>(),
        };
        Ok(Self::with_facts(Row { columns, starts, maps, spares: Spares::default() }, facts)
            .bounded())
    }

    /// The map on each of `count` consecutive vectors, such as the channels of a picture.
    ///
    /// # Errors
    /// If the count is zero.
    pub fn repeated(&self, count: usize) -> Result<Self> {
        if checked_size(&[count])? == 1 {
            return Ok(self.clone());
        }
        super::affordable_size(&[count, self.rows().max(self.columns())])?;
        Ok(match self.form() {
            Form::Identity => Self::identity(count * self.rows()),
            Form::Diagonal(factors) => Self::diagonal(&factors.repeat(count))?,
            Form::Selection(indices) => {
                let all = (0..count).flat_map(|copy| {
                    indices.iter().map(move |index| copy * self.columns() + index)
                });
                Self::of_indices(count * self.columns(), all.collect())
            }
            Form::Scaled(map, factor) => map.repeated(count)?.scale(factor)?,
            Form::Composed([outer, inner]) => {
                outer.repeated(count)?.compose(&inner.repeated(count)?)?
            }
            _ => {
                let normal = self.normal().scalar().map_or(Normal::General, Normal::Scalar);
                let facts = Facts { normal, cost: count * self.cost(), ..self.facts.clone() };
                Self {
                    norm: self.norm.clone(),
                    ..Self::with_facts(Repeated(self.clone(), count), facts).bounded()
                }
            }
        })
    }
}

impl<T: Real> LinearMap<T> for Row<T> {
    fn shape(&self) -> (usize, usize) {
        (self.maps[0].rows(), self.columns)
    }

    fn apply(&self, x: &[T], image: &mut [T]) -> Result<()> {
        for (index, (&start, map)) in self.starts.iter().zip(&self.maps).enumerate() {
            let own = &x[start..start + map.columns()];
            if index == 0 {
                map.apply(own, image)?;
            } else if let Some(gain) = map.as_multiple_of_identity() {
                add(image, gain, own);
            } else {
                let mut part = self.spares.lend(image.len());
                map.apply(own, &mut part)?;
                add(image, 1.0, &part);
            }
        }
        Ok(())
    }

    fn adjoint(&self, y: &[T], image: &mut [T]) -> Result<()> {
        let mut end = 0;
        for (&start, map) in self.starts.iter().zip(&self.maps) {
            image[end..start].fill(T::zero());
            end = start + map.columns();
            map.adjoint(y, &mut image[start..end])?;
        }
        image[end..].fill(T::zero());
        Ok(())
    }

    fn norm_bound(&self) -> f64 {
        self.maps.iter().map(Linear::norm_bound).fold(0.0, f64::hypot)
    }
}

impl<T: Real> Structured<T> for Row<T> {
    fn recast(self: Arc<Self>) -> Arc<dyn Structured<T::Other>> {
        let maps = self.maps.iter().map(Linear::recast).collect();
        Arc::new(Row {
            columns: self.columns,
            starts: self.starts.clone(),
            maps,
            spares: Spares::default(),
        })
    }

    fn form(&self) -> Form<'_, T> {
        Form::SideBySide { starts: &self.starts, maps: &self.maps }
    }
}

impl<T: Real> LinearMap<T> for Repeated<T> {
    fn shape(&self) -> (usize, usize) {
        (self.1 * self.0.rows(), self.1 * self.0.columns())
    }

    fn apply(&self, x: &[T], image: &mut [T]) -> Result<()> {
        x.chunks(self.0.columns())
            .zip(image.chunks_mut(self.0.rows().max(1)))
            .try_for_each(|(x, image)| self.0.apply(x, image))
    }

    fn adjoint(&self, y: &[T], image: &mut [T]) -> Result<()> {
        let rows = self.0.rows();
        image
            .chunks_mut(self.0.columns())
            .enumerate()
            .try_for_each(|(copy, image)| self.0.adjoint(&y[copy * rows..][..rows], image))
    }

    fn norm_bound(&self) -> f64 {
        self.0.norm_bound()
    }
}

impl<T: Real> Structured<T> for Repeated<T> {
    fn recast(self: Arc<Self>) -> Arc<dyn Structured<T::Other>> {
        Arc::new(Repeated(self.0.recast(), self.1))
    }

    fn form(&self) -> Form<'_, T> {
        Form::Repeated(&self.0, self.1)
    }
}
