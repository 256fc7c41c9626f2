//! Normal matrices `AᵀA` that are diagonal in a basis with a fast transform, or nearly so.

use super::eigenvalues::Eigenvalues;
use super::{Form, Linear, Padding};
use crate::error::Result;
use crate::numeric::cosine::Cosine;
use crate::numeric::fourier::{Fourier, grid_of};
use crate::numeric::vector::{cast, dot, update};
use crate::numeric::{Real, random};
use ndarray::{ArrayD, ArrayViewD, Axis};
use std::f64::consts::PI;

/// The most arrays that one transform solves for together.
const MOST_CHANNELS: usize = 16;
/// The most entries to read for a diagonal preconditioner.
const MOST_JACOBI_ENTRIES: usize = 30_000_000;

/// A basis in which normal matrices may be diagonal.
#[derive(Clone, PartialEq)]
pub(crate) enum Basis {
    Standard,
    Cosine(Vec<usize>),
    /// The eigenvalues lie as in a [`Fourier::table`].
    Fourier([usize; 3]),
}

/// The structure of `AᵀA`.
#[derive(Clone, Default)]
pub(crate) enum Normal {
    Scalar(f64),
    Spectrum(Basis, Eigenvalues),
    #[default]
    General,
}

impl Normal {
    pub fn diagonal(values: Vec<f64>) -> Self {
        Self::Spectrum(Basis::Standard, values.into())
    }

    pub fn scalar(&self) -> Option<f64> {
        if let Self::Scalar(value) = self { Some(*value) } else { None }
    }

    pub fn spectrum(&self) -> Option<(&Basis, &[f64])> {
        if let Self::Spectrum(basis, values) = self { Some((basis, values)) } else { None }
    }

    pub fn share_a_basis<'a>(normals: impl IntoIterator<Item = &'a Self>) -> bool {
        let mut shared = None;
        normals.into_iter().all(|normal| match normal {
            Self::Scalar(_) => true,
            Self::Spectrum(basis, _) => *shared.get_or_insert(basis) == basis,
            Self::General => false,
        })
    }

    pub fn times(&self, factor: f64) -> Self {
        match self {
            Self::Scalar(value) => Self::Scalar(factor * value),
            Self::Spectrum(basis, values) if factor != 1.0 => {
                Self::Spectrum(basis.clone(), values.times(factor))
            }
            _ => self.clone(),
        }
    }

    pub fn plus(&self, other: &Self) -> Self {
        match (self, other) {
            (&Self::Scalar(shift), other) | (other, &Self::Scalar(shift)) => other.shifted(shift),
            (Self::Spectrum(basis, own), Self::Spectrum(same, others)) if basis == same => {
                Self::Spectrum(
                    basis.clone(),
                    own.iter().zip(others.iter()).map(|(own, other)| own + other).collect(),
                )
            }
            _ => Self::General,
        }
    }

    fn shifted(&self, shift: f64) -> Self {
        match self {
            Self::Scalar(value) => Self::Scalar(value + shift),
            Self::Spectrum(basis, values) => {
                Self::Spectrum(basis.clone(), values.iter().map(|value| value + shift).collect())
            }
            Self::General => Self::General,
        }
    }
}

impl Basis {
    pub fn shape(&self) -> Option<&[usize]> {
        match self {
            Self::Standard => None,
            Self::Cosine(shape) => Some(shape),
            Self::Fourier(grid) => Some(grid),
        }
    }
}

/// The basis of a picture that one of the maps acts on, if any does. The unknowns may be several such pictures.
pub(crate) fn picture_basis<T: Real>(maps: &[Linear<T>]) -> Option<Basis> {
    let columns = maps.first()?.columns();
    let mut candidates = Vec::new();
    for part in maps.iter().flat_map(Linear::descendants) {
        // The greatest rank wins. The odd couplings of a stencil's channels have no cosine spectrum, and a Fourier
        // transform's mask has none either.
        let (shape, is_periodic, rank, is_banded) = match part.form() {
            Form::Stencil(stencil) if part.columns() > stencil.shape.iter().product() => {
                (&stencil.shape[..], true, 2, true)
            }
            Form::OnGrid { shape, is_periodic } => {
                (shape, is_periodic, if is_periodic { 2 } else { 0 }, false)
            }
            Form::Stencil(stencil) => (&stencil.shape[..], stencil.is_periodic, 1, true),
            Form::Gradient { shape, is_periodic } => (shape, is_periodic, 1, true),
            Form::Convolution { shape, padding, .. } => {
                (shape, padding == Padding::Periodic, 0, false)
            }
            _ => continue,
        };
        let size: usize = shape.iter().product();
        let is_line = shape.iter().filter(|&&length| length > 1).count() < 2;
        if columns.is_multiple_of(size)
            && columns / size <= MOST_CHANNELS
            && !(is_banded && is_line)
        {
            let basis = if is_periodic {
                grid_of(shape).map(Basis::Fourier)
            } else {
                Some(Basis::Cosine(shape.to_vec()))
            };
            candidates.extend(basis.map(|basis| (rank, basis)));
        }
    }
    candidates.into_iter().max_by_key(|(rank, _)| *rank).map(|(_, basis)| basis)
}

/// If the unknowns are several arrays of one size: a basis for them, and that size.
pub(super) fn channel_basis<T: Real>(maps: &[Linear<T>]) -> Option<(Basis, usize)> {
    let columns = maps.first()?.columns();
    if let Some(basis) = picture_basis(maps) {
        let size = basis.shape()?.iter().product();
        return (size < columns).then_some((basis, size));
    }

    let blocks = || {
        maps.iter()
            .flat_map(Linear::descendants)
            .filter(|part| matches!(part.form(), Form::SideBySide { .. }))
            .flat_map(Linear::parts)
    };
    let size = blocks().next()?.columns();
    let is_entrywise = blocks().all(|block| {
        block.columns() == size
            && (block.normal().scalar().is_some() || block.as_diagonal().is_some())
    });
    (is_entrywise && columns.is_multiple_of(size) && columns / size <= MOST_CHANNELS)
        .then_some((Basis::Standard, size))
}

/// The eigenvalues, in the cosine basis, of the convolution with a mirrored boundary and the part of
/// `kernel` that is even along every axis. They are its transform of a corner's unit vector over that
/// vector's own.
pub(super) fn cosine_spectrum(shape: &[usize], kernel: ArrayViewD<'_, f64>) -> Vec<f64> {
    let mut response = kernel.to_owned();
    for (axis, &length) in shape.iter().enumerate() {
        let mut lengths = response.shape().to_vec();
        let centre = std::mem::replace(&mut lengths[axis], length) / 2;
        let mut folded = ArrayD::zeros(lengths);
        for (index, plane) in response.axis_iter(Axis(axis)).enumerate() {
            let offset = index.abs_diff(centre);
            for target in [offset, offset.saturating_sub(1)] {
                folded.index_axis_mut(Axis(axis), target).scaled_add(0.5, &plane);
            }
        }
        response = folded;
    }

    let mut spectrum = response.into_raw_vec_and_offset().0;
    Cosine::new(shape).apply(&mut spectrum, false);
    let corner = |k: usize, length: usize| {
        let gain = (if k == 0 { 1.0 } else { 2.0 } / length as f64).sqrt();
        gain * (0.5 * PI * k as f64 / length as f64).cos()
    };
    update(&mut spectrum, [&over_axes(shape, corner, 1.0, |a, b| a * b)], |value, [own]| {
        value / own
    });
    spectrum
}

/// For each index of an array, `value(k, length)` of its axes, joined from `neutral` on.
pub(super) fn over_axes(
    shape: &[usize],
    value: impl Fn(usize, usize) -> f64,
    neutral: f64,
    join: impl Fn(f64, f64) -> f64,
) -> Vec<f64> {
    let mut table = vec![neutral];
    for &length in shape {
        let along: Vec<_> = (0..length).map(|k| value(k, length)).collect();
        let mut longer = Vec::with_capacity(table.len() * length);
        for &outer in &table {
            longer.extend(along.iter().map(|&inner| join(outer, inner)));
        }
        table = longer;
    }
    table
}

impl<T: Real> Linear<T> {
    /// A stand-in for `AᵀA` that is diagonal in `basis`, to precondition with.
    pub(super) fn normal_near(&self, basis: &Basis) -> Result<Normal> {
        if self.normal().scalar().is_some()
            || self.normal().spectrum().is_some_and(|(own, _)| own == basis)
        {
            return Ok(self.normal().clone());
        }
        let mean = |map: &Self| match map.normal() {
            Normal::Spectrum(Basis::Standard, values) => {
                Some(values.iter().sum::<f64>() / values.len() as f64)
            }
            normal => normal.scalar(),
        };
        if let Some(mean) = mean(self) {
            return Ok(Normal::Scalar(mean));
        }

        match self.form() {
            Form::Scaled(map, factor) => return Ok(map.normal_near(basis)?.times(factor * factor)),
            Form::Stacked(maps) => {
                return maps.iter().try_fold(Normal::Scalar(0.0), |total, map| {
                    Ok(total.plus(&map.normal_near(basis)?))
                });
            }
            Form::Composed([outer, inner]) if *basis != Basis::Standard => {
                if let Some(mean) = mean(outer) {
                    return Ok(inner.normal_near(basis)?.times(mean));
                }
            }
            _ => {}
        }
        if *basis == Basis::Standard
            && let Some(entries) = self.entries(MOST_JACOBI_ENTRIES)?
        {
            let mut squares = vec![0.0; self.columns()];
            entries.cells().for_each(|(_, column, entry)| squares[column] += entry * entry);
            return Ok(Normal::diagonal(squares));
        }
        self.transpose().compose(self)?.diagonal_near(basis)
    }

    /// The same for a symmetric map itself. On a grid it is taken for a convolution with its response to
    /// an impulse at the centre.
    pub(super) fn diagonal_near(&self, basis: &Basis) -> Result<Normal> {
        let shape = match basis {
            Basis::Cosine(shape) => shape.clone(),
            Basis::Fourier(grid) => grid.to_vec(),
            Basis::Standard => {
                if let Some(entries) = self.entries(MOST_JACOBI_ENTRIES)? {
                    return Ok(Normal::diagonal(entries.diagonal()));
                }
                let probe = random::gaussian(&mut random::seeded(1), self.columns());
                return Ok(Normal::Scalar(dot(&self.times(&probe)?, &probe) / dot(&probe, &probe)));
            }
        };

        let mut impulse = vec![T::zero(); self.columns()];
        impulse[shape.iter().fold(0, |place, length| place * length + length / 2)] = T::one();
        let response = ArrayD::from_shape_vec(&shape[..], cast(&self.times(&impulse)?))
            .expect("the same size");
        let spectrum = if let Basis::Fourier(grid) = basis {
            let response = response.into_dimensionality().expect("three axes");
            Fourier::<f64>::new(*grid).transfer(&response).iter().map(|gain| gain.re).collect()
        } else {
            cosine_spectrum(&shape, response.view())
        };
        // A response that the grid cuts off rings.
        Ok(Normal::Spectrum(basis.clone(), spectrum.into_iter().map(f64::abs).collect()))
    }
}
