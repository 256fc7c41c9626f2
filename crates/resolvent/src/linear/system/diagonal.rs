//! A system that is diagonal in a basis with a fast transform.

use super::super::spectrum::Basis;
use super::{Normal, Way};
use crate::numeric::Real;
use crate::numeric::blocks::for_blocks;
use crate::numeric::cosine::Cosine;
use crate::numeric::fourier::{Fourier, LANES, Spectrum};
use crate::numeric::pack::{ComplexPack, Pack};
use crate::numeric::vector::{combine, copy, multiply, update, vectorized};

enum Transform<T> {
    None,
    Cosine(Cosine<T>),
    /// With the inverses in the order of the spectrum.
    Fourier {
        fourier: Box<Fourier<T>>,
        spectrum: Spectrum<T>,
        arranged: Vec<T>,
    },
}

pub(super) struct Diagonalized<T> {
    normals: Vec<Normal>,
    transform: Transform<T>,
    /// Of the eigenvalues. One if they are all alike.
    inverses: Vec<T>,
}

impl<T: Real> Diagonalized<T> {
    /// The normals share a basis.
    pub fn new(normals: Vec<Normal>) -> Self {
        let spectrum = normals.iter().find_map(Normal::spectrum);
        let transform = match spectrum {
            Some((Basis::Cosine(shape), _)) => Transform::Cosine(Cosine::new(shape)),
            Some((&Basis::Fourier(grid), _)) => {
                let fourier = Box::new(Fourier::new(grid));
                let arranged = vec![T::zero(); fourier.blocks() * LANES];
                Transform::Fourier { spectrum: fourier.spectrum(1), fourier, arranged }
            }
            _ => Transform::None,
        };
        let inverses = vec![T::zero(); spectrum.map_or(1, |(_, values)| values.len())];
        Self { normals, transform, inverses }
    }

    pub fn way(&self) -> Way {
        match self.transform {
            Transform::None => Way::Division,
            Transform::Cosine(_) => Way::Cosine,
            Transform::Fourier { .. } => Way::Fourier,
        }
    }

    pub fn set(&mut self, weights: &[f64], shift: f64) {
        let weighted = || self.normals.iter().zip(weights);
        let shift = shift
            + weighted()
                .map(|(normal, weight)| weight * normal.scalar().unwrap_or(0.0))
                .sum::<f64>();
        let gain = if let Transform::Fourier { fourier, .. } = &self.transform {
            fourier.unit()
        } else {
            T::one()
        };
        for_blocks(&mut self.inverses, &|first, block| {
            vectorized!({
                block.fill(T::of(shift));
                for (normal, &weight) in weighted() {
                    if let Some((_, values)) = normal.spectrum() {
                        update(block, [&values[first..]], |total, [value]| {
                            total + T::of(weight * value)
                        });
                    }
                }
                update::<T, T, 0>(block, [], |eigenvalue, []| gain / eigenvalue);
            })
        });
        if let Transform::Fourier { fourier, arranged, .. } = &mut self.transform {
            fourier.arrange(&self.inverses, arranged);
        }
    }

    pub fn solve(&mut self, b: &[T], x: &mut [T]) {
        match &mut self.transform {
            Transform::None if self.inverses.len() == 1 => {
                combine(x, [self.inverses[0].wide()], [b])
            }
            Transform::None => {
                copy(x, b);
                multiply(x, &self.inverses);
            }
            Transform::Cosine(cosine) => {
                copy(x, b);
                cosine.filter(x, &self.inverses);
            }
            Transform::Fourier { fourier, spectrum, arranged } => {
                fourier.begin([b], [spectrum]);
                fourier.filter([spectrum], |run, [blocks]| {
                    vectorized!(for (index, block) in (run.start..).zip(blocks) {
                        (ComplexPack::load(block) * Pack::load(arranged, index * LANES))
                            .store(block);
                    });
                    0.0
                });
                fourier.finish([spectrum], [x]);
            }
        }
    }
}
