//! `AᵀA` for a scan with several coils, `A = weights · FFT · sensitivities`.
//!
//! Each coil's part runs from end to end in the cache. And along an axis on which its weights do not change,
//! the transform meets its inverse, and neither is needed.

use super::{Complex, Form, Linear};
use crate::error::Result;
use crate::numeric::Real;
use crate::numeric::parallel::{Spares, map_tasks};
use crate::numeric::vector::{add, copy, multiply};
use ndarray::{ArrayViewD, Axis};

struct Coil<T> {
    sensitivity: Linear<T>,
    transform: Linear<T>,
    squared_weights: Vec<T>,
}

pub(crate) struct CoilGram<T> {
    coils: Vec<Coil<T>>,
    spares: Spares<T>,
}

impl<T: Real> CoilGram<T> {
    /// `None` unless the map is such a scan.
    pub fn of(map: &Linear<T>) -> Option<Self> {
        let (gain, factors) = map.factors();
        let [outer, transform, inner] = &factors[..] else { return None };
        let Form::Diagonal(weights) = outer.form() else { return None };
        let Form::ComplexDiagonals(sensitivities) = inner.form() else { return None };
        let (shape, axes) = transform.map.fourier_axes()?;

        let length = inner.columns() / 2;
        let count = inner.rows() / inner.columns();
        let (weights, imaginary_weights) = weights.split_at(count * length);
        if count < 2 || shape[0] != count || axes.contains(&0) || weights != imaginary_weights {
            return None;
        }

        let (real, imaginary) = sensitivities.split_at(count * length);
        let mut coils = Vec::new();
        for ((weights, real), imaginary) in
            weights.chunks(length).zip(real.chunks(length)).zip(imaginary.chunks(length))
        {
            let grid = ArrayViewD::from_shape(&shape[1..], weights).ok()?;
            let changes = |&axis: &usize| {
                grid.axis_iter(Axis(axis)).any(|slice| slice != grid.index_axis(Axis(axis), 0))
            };
            let needed: Vec<_> = axes.iter().map(|axis| axis - 1).filter(changes).collect();
            let factors: Vec<_> =
                real.iter().zip(imaginary).map(|(&re, &im)| Complex::new(re, im)).collect();
            coils.push(Coil {
                sensitivity: Linear::complex_diagonal(&factors, length).ok()?,
                transform: Linear::fft(&shape[1..], &needed).ok()?,
                squared_weights: weights
                    .iter()
                    .map(|&weight| T::of((gain * weight.wide()).powi(2)))
                    .collect(),
            });
        }
        Some(Self { coils, spares: Spares::default() })
    }

    pub fn apply(&self, x: &[T], image: &mut [T]) -> Result<()> {
        let parts = map_tasks(self.coils.iter(), |coil| {
            let [mut picture, mut spectrum] = [0; 2].map(|_| self.spares.lend(x.len()));
            coil.sensitivity.apply(x, &mut picture)?;
            coil.transform.apply(&picture, &mut spectrum)?;
            spectrum
                .chunks_mut(x.len() / 2)
                .for_each(|plane| multiply(plane, &coil.squared_weights));
            coil.transform.adjoint(&spectrum, &mut picture)?;
            coil.sensitivity.adjoint(&picture, &mut spectrum).map(|()| spectrum)
        });
        for (index, part) in parts.into_iter().enumerate() {
            if index == 0 { copy(image, &part?) } else { add(image, 1.0, &part?) }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linear::from_planes;
    use crate::numeric::random;
    use crate::numeric::vector::{distance, norm};

    #[test]
    fn it_is_the_adjoint_after_the_map() -> Result<()> {
        let values = |length| random::gaussian::<f64>(&mut random::seeded(length as u64), length);
        let coils = Linear::complex_diagonal(&from_planes(&values(120)), 20)?;
        let spectra = Linear::fft(&[3, 4, 5], &[1, 2])?.compose(&coils)?;
        for weights in [values(60), values(5).repeat(12)] {
            let scan = Linear::diagonal(&weights)?.on_complex().compose(&spectra)?.scale(3.0)?;
            let x = values(40);
            let mut image = vec![0.0; 40];
            CoilGram::of(&scan).unwrap().apply(&x, &mut image)?;
            assert!(
                distance(&image, &scan.transpose().times(&scan.times(&x)?)?) < 1e-12 * norm(&image)
            );
        }
        Ok(())
    }
}
