//! A system for several arrays of one shape, which one basis makes diagonal in each pair of them.
//!
//! Each map's symbol, a small matrix at each frequency, is read from its responses to impulses. A random
//! vector then shows whether that is exact. If not, it preconditions.

use super::super::spectrum::{Basis, cosine_spectrum};
use super::{Linear, Way};
use crate::error::Result;
use crate::numeric::cosine::Cosine;
use crate::numeric::fourier::{Complex, Fourier, LANES, Spectrum};
use crate::numeric::parallel::map_tasks;
use crate::numeric::vector::{cast, distance, largest_size, norm, update, vectorized, zeros};
use crate::numeric::{Real, random};
use ndarray::ArrayViewD;

/// The frequencies in one task.
const SPAN: usize = 2048;
// A response counts as none below these units of rounding of the largest, and a symbol as exact within these.
const NO_RESPONSE: f64 = 8.0;
const EXACT: f64 = 300.0;

enum Transform<T> {
    None,
    Cosine(Cosine<T>),
    Fourier(Box<Fourier<T>>, Spectrum<T>),
}

/// A map's `AᵀA`: for each pair of channels on or below the diagonal that it joins, a table of gains.
type Symbol<T> = Vec<(usize, usize, Vec<Complex<T>>)>;

pub(super) struct Channels<T> {
    basis: Basis,
    transform: Transform<T>,
    /// The values in one channel.
    size: usize,
    symbols: Vec<Symbol<T>>,
    pub is_exact: bool,
    /// For each pair of channels in the factor `L D Lᴴ`, by rows. The diagonal holds the inverse of `D`.
    pairs: Vec<(usize, usize)>,
    factor: Vec<Vec<Complex<T>>>,
    coefficients: Vec<Vec<Complex<T>>>,
}

/// The same span of each table, for each task.
fn spans<T>(tables: &mut [Vec<T>]) -> impl Iterator<Item = (usize, Vec<&mut [T]>)> {
    let length = tables[0].len();
    let mut chunks: Vec<_> = tables.iter_mut().map(|table| table.chunks_mut(SPAN)).collect();
    (0..length)
        .step_by(SPAN)
        .map(move |first| (first, chunks.iter_mut().filter_map(Iterator::next).collect()))
}

impl<T: Real> Channels<T> {
    /// `normals` are the symmetric maps to add up. Each channel has `size` values.
    pub fn new(normals: &[Linear<T>], basis: Basis, size: usize) -> Result<Self> {
        let count = normals[0].columns() / size;
        let (transform, frequencies) = match &basis {
            Basis::Standard => (Transform::None, size),
            Basis::Cosine(shape) => (Transform::Cosine(Cosine::new(shape)), size),
            &Basis::Fourier(grid) => {
                let fourier = Box::new(Fourier::new(grid));
                let spectrum = fourier.spectrum(1);
                let frequencies = spectrum.len() * LANES;
                (Transform::Fourier(fourier, spectrum), frequencies)
            }
        };
        let coefficients = vec![vec![Complex::default(); frequencies]; count];
        let mut system = Self {
            basis,
            transform,
            size,
            symbols: Vec::new(),
            is_exact: true,
            pairs: Vec::new(),
            factor: Vec::new(),
            coefficients,
        };
        for normal in normals {
            let symbol = system.symbol(normal)?;
            system.is_exact = system.is_exact && system.matches(&symbol, normal)?;
            system.symbols.push(symbol);
        }

        // The factor fills in where two channels both meet an earlier one.
        for row in 0..count {
            for column in 0..=row {
                let is_given =
                    system.symbols.iter().flatten().any(|own| (own.0, own.1) == (row, column));
                let fills = (0..column).any(|earlier| {
                    system.pairs.contains(&(row, earlier))
                        && system.pairs.contains(&(column, earlier))
                });
                if row == column || is_given || fills {
                    system.pairs.push((row, column));
                }
            }
        }
        system.factor = vec![vec![Complex::default(); frequencies]; system.pairs.len()];
        Ok(system)
    }

    pub fn way(&self) -> Way {
        match self.transform {
            Transform::None => Way::Division,
            Transform::Cosine(_) => Way::Cosine,
            Transform::Fourier(..) => Way::Fourier,
        }
    }

    fn symbol(&self, normal: &Linear<T>) -> Result<Symbol<T>> {
        let mut symbol = Vec::new();
        for column in 0..self.coefficients.len() {
            let mut probe = zeros(normal.columns());
            let own = &mut probe[column * self.size..][..self.size];
            match self.basis.shape() {
                Some(shape) => {
                    own[shape.iter().fold(0, |place, length| place * length + length / 2)] =
                        T::one()
                }
                None => own.fill(T::one()),
            }
            let responses = normal.times(&probe)?;
            let floor = NO_RESPONSE * T::PRECISION.epsilon() * largest_size(&responses);
            for (row, response) in responses
                .chunks(self.size)
                .enumerate()
                .skip(column)
                .filter(|(_, response)| largest_size(response) > floor)
            {
                symbol.push((row, column, self.gains(response)));
            }
        }
        Ok(symbol)
    }

    fn gains(&self, response: &[T]) -> Vec<Complex<T>> {
        match (&self.transform, self.basis.shape()) {
            (Transform::Fourier(fourier, _), Some(shape)) => {
                let response = ArrayViewD::from_shape(shape, response).expect("the same size");
                fourier.arranged(
                    &fourier
                        .transfer(&response.into_dimensionality().expect("three axes").to_owned()),
                )
            }
            (_, Some(shape)) => {
                let wide = cast(response);
                cosine_spectrum(shape, ArrayViewD::from_shape(shape, &wide).expect("the same size"))
                    .into_iter()
                    .map(|gain| T::of(gain).into())
                    .collect()
            }
            _ => response.iter().map(|&gain| gain.into()).collect(),
        }
    }

    fn matches(&mut self, symbol: &Symbol<T>, normal: &Linear<T>) -> Result<bool> {
        let mut probe = random::gaussian(&mut random::seeded(1), normal.columns());
        let expected = normal.times(&probe)?;
        self.forward(&mut probe);
        let inputs = self.coefficients.clone();
        self.coefficients.iter_mut().for_each(|table| table.fill(Complex::default()));
        for &(row, column, ref gains) in symbol {
            update(
                &mut self.coefficients[row],
                [gains, &inputs[column]],
                |total, [gain, input]| total + gain * input,
            );
            if row != column {
                update(
                    &mut self.coefficients[column],
                    [gains, &inputs[row]],
                    |total, [gain, input]| total + gain.conj() * input,
                );
            }
        }
        self.backward(&mut probe);
        Ok(distance(&probe, &expected) <= EXACT * T::PRECISION.epsilon() * norm(&expected))
    }

    /// Transforms into the coefficients. It spoils `values`.
    fn forward(&mut self, values: &mut [T]) {
        for (channel, table) in values.chunks_mut(self.size).zip(&mut self.coefficients) {
            match &mut self.transform {
                Transform::Fourier(fourier, spectrum) => {
                    fourier.to_arranged(channel, spectrum, table);
                    continue;
                }
                Transform::Cosine(cosine) => cosine.apply(channel, false),
                Transform::None => {}
            }
            vectorized!(update(table, [channel], |_, [value]| value.into()));
        }
    }

    fn backward(&mut self, values: &mut [T]) {
        for (channel, table) in values.chunks_mut(self.size).zip(&mut self.coefficients) {
            if let Transform::Fourier(fourier, spectrum) = &mut self.transform {
                fourier.invert_arranged(table, spectrum, channel);
                continue;
            }
            vectorized!(update(channel, [table], |_, [value]| value.re));
            if let Transform::Cosine(cosine) = &self.transform {
                cosine.apply(channel, true);
            }
        }
    }

    /// Factorizes `shift · I + Σ weight · symbol` at each frequency.
    pub fn set(&mut self, weights: &[f64], shift: f64) {
        let pairs = &self.pairs;
        let place = |pair: (usize, usize)| pairs.binary_search(&pair).ok();
        map_tasks(spans(&mut self.factor), |(first, mut tables)| {
            let length = tables[0].len();
            let mut pivots = vec![vec![Complex::default(); length]; self.coefficients.len()];
            for (index, &(row, column)) in pairs.iter().enumerate() {
                let (earlier, [own, ..]) = tables.split_at_mut(index) else {
                    unreachable!("it has a table")
                };
                own.fill(T::of(if row == column { shift } else { 0.0 }).into());
                for (symbol, &weight) in self.symbols.iter().zip(weights) {
                    for (_, _, gains) in symbol.iter().filter(|own| (own.0, own.1) == (row, column))
                    {
                        let weight = T::of(weight);
                        vectorized!(update(own, [&gains[first..]], move |total, [gain]| total
                            + gain * weight));
                    }
                }
                if row == column {
                    // Where the pivot is lost to rounding, this much of the diagonal stands in.
                    update(&mut pivots[row], [own], |_, [entry]| {
                        (entry.re.abs() * T::of(NO_RESPONSE * T::PRECISION.epsilon())).into()
                    });
                }
                for (shared, pivots) in pivots.iter().enumerate().take(column) {
                    if let (Some(left), Some(right)) =
                        (place((row, shared)), place((column, shared)))
                    {
                        vectorized!(update(
                            own,
                            [earlier[left], earlier[right], pivots],
                            |total, [left, right, pivot]| total - left * right.conj() * pivot.re
                        ));
                    }
                }

                if row == column {
                    update(&mut pivots[row], [own], |floor, [entry]| {
                        entry.re.abs().max(floor.re).into()
                    });
                    update(own, [&pivots[row]], |_, [pivot]| pivot.re.recip().into());
                } else {
                    vectorized!(update(own, [&pivots[column]], |entry, [pivot]| entry / pivot.re));
                }
            }
        });
    }

    /// Replaces a right side by the solution.
    pub fn solve(&mut self, values: &mut [T]) {
        self.forward(values);
        let entries = || self.pairs.iter().zip(&self.factor);
        map_tasks(spans(&mut self.coefficients), |(first, mut channels)| {
            vectorized!({
                for (&(row, column), gains) in entries().filter(|(pair, _)| pair.0 != pair.1) {
                    let (earlier, later) = channels.split_at_mut(row);
                    update(later[0], [&gains[first..], earlier[column]], |total, [gain, value]| {
                        total - gain * value
                    });
                }
                for (&(row, _), inverses) in entries().filter(|(pair, _)| pair.0 == pair.1) {
                    update(channels[row], [&inverses[first..]], |value, [inverse]| {
                        value * inverse.re
                    });
                }
                for (&(row, column), gains) in entries().rev().filter(|(pair, _)| pair.0 != pair.1)
                {
                    let (earlier, later) = channels.split_at_mut(row);
                    update(earlier[column], [&gains[first..], later[0]], |total, [gain, value]| {
                        total - gain.conj() * value
                    });
                }
            })
        });
        self.backward(values);
    }
}
