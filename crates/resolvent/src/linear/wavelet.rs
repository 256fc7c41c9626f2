//! Orthogonal, periodic wavelet transforms.

use super::lines::{for_lines, line_index, line_stride};
use super::{Linear, LinearMap, Structured, Wavelet, affordable_size};
use crate::error::{Error, Result};
use crate::numeric::Real;
use crate::numeric::parallel::Spares;
use crate::numeric::vector::{copy, update, vectorized};
use std::sync::Arc;

/// No length can be halved more often.
const MOST_LEVELS: usize = 64;

struct Transform<T> {
    shape: Vec<usize>,
    levels: usize,
    wavelet: Wavelet,
    /// The low-pass and the high-pass filter.
    filters: [Vec<T>; 2],
    spares: Spares<T>,
}

impl<T: Real> Linear<T> {
    /// The periodic wavelet transform of an array of `shape`. Each level splits the leading corner
    /// into averages, which come first on each axis, and details.
    ///
    /// # Errors
    /// Unless every length can be halved `levels` times.
    pub fn wavelet(shape: &[usize], wavelet: Wavelet, levels: usize) -> Result<Self> {
        if shape.iter().any(|length| (length.trailing_zeros() as usize) < levels) {
            return Err(Error::Shape(format!(
                "the lengths {shape:?} cannot all be halved {levels} times"
            )));
        }
        Self::wavelet_of_any_size(shape, wavelet, levels)
    }

    /// As [`Self::wavelet`]. The last sample of an odd length joins the averages as it is, which keeps the
    /// transform orthogonal.
    ///
    /// # Errors
    /// If the shape is empty.
    pub fn wavelet_of_any_size(shape: &[usize], wavelet: Wavelet, levels: usize) -> Result<Self> {
        affordable_size(shape)?;
        Ok(Self::orthogonal(Transform::new(shape, wavelet, levels.min(MOST_LEVELS))))
    }
}

impl<T: Real> Transform<T> {
    fn new(shape: &[usize], wavelet: Wavelet, levels: usize) -> Self {
        let low: Vec<_> = wavelet.taps().iter().map(|&tap| T::of(tap)).collect();
        let high = low
            .iter()
            .rev()
            .enumerate()
            .map(|(k, &tap)| if k % 2 == 0 { tap } else { -tap })
            .collect();
        Self {
            shape: shape.to_vec(),
            levels,
            wavelet,
            filters: [low, high],
            spares: Spares::default(),
        }
    }

    fn run(&self, input: &[T], image: &mut [T], is_inverse: bool) -> Result<()> {
        copy(image, input);
        let mut spare = self.spares.lend(image.len());
        let last = self.shape.len() - 1;
        let width = self.shape[last];
        for count in 0..self.levels {
            let level = if is_inverse { self.levels - 1 - count } else { count };
            let corner: Vec<_> = self
                .shape
                .iter()
                .map(|length| (0..level).fold(*length, |length, _| length.div_ceil(2)))
                .collect();
            let is_inside = |line: usize| {
                (0..last).all(|axis| line_index(&self.shape, axis, line) < corner[axis])
            };

            // Each axis goes from one array to the other, and a copy evens out their number.
            let mut source = &mut *image;
            let mut target = &mut spare[..];
            for axis in 0..self.shape.len().next_multiple_of(2) {
                for_lines(target, width, &|line, values, scratch| {
                    if !is_inside(line) {
                        return;
                    }
                    let own = &source[line * width..][..corner[last]];
                    let values = &mut values[..own.len()];
                    if axis < last {
                        self.across_lines(source, (axis, corner[axis]), line, values, is_inverse);
                    } else if axis > last || own.len() == 1 {
                        values.copy_from_slice(own);
                    } else if is_inverse {
                        self.join_line(own, values, scratch);
                    } else {
                        self.split_line(own, values, scratch);
                    }
                });
                std::mem::swap(&mut source, &mut target);
            }
        }
        Ok(())
    }

    /// Writes one line of the transform along an axis before the last, of whose samples `length` take part.
    fn across_lines(
        &self,
        source: &[T],
        (axis, length): (usize, usize),
        line: usize,
        values: &mut [T],
        is_inverse: bool,
    ) {
        let index = line_index(&self.shape, axis, line);
        let stride = line_stride(&self.shape, axis);
        let at = |other: usize| {
            &source[(line + other * stride - index * stride) * self.shape[self.shape.len() - 1]..]
        };
        let half = length / 2;
        let first_detail = length - half;
        let (unpaired, its_source) =
            if is_inverse { (length - 1, half) } else { (half, length - 1) };
        if length % 2 == 1 && index == unpaired {
            return values.copy_from_slice(&at(its_source)[..values.len()]);
        }

        let [low, high] = &self.filters;
        let wrapped = |place: usize, back: usize| (place + back * (2 * half - 1)) % (2 * half);
        values.fill(T::zero());
        vectorized!(for pair in (0..low.len()).step_by(2) {
            let (taps, lines) = if is_inverse {
                let k = pair + (index + self.wavelet.lead()) % 2;
                let place = wrapped(index + self.wavelet.lead(), k) / 2;
                ([low[k], high[k]], [at(place), at(first_detail + place)])
            } else {
                let (filter, place) =
                    if index < half { (low, index) } else { (high, index - first_detail) };
                let sample = |k: usize| at(wrapped(2 * place + k, self.wavelet.lead()));
                ([filter[pair], filter[pair + 1]], [sample(pair), sample(pair + 1)])
            };
            update(values, lines, move |total, [one, other]| {
                total + (taps[0] * one + taps[1] * other)
            });
        });
    }

    fn split_line(&self, line: &[T], values: &mut [T], scratch: &mut Vec<T>) {
        let [low, high] = &self.filters;
        let half = line.len() / 2;
        let padded = half + low.len() / 2;
        scratch.resize(4 * padded, T::zero());
        let (turned, phases) = scratch.split_at_mut(2 * padded);
        let (evens, odds) = phases.split_at_mut(padded);
        repeat_from(&line[..2 * half], self.wavelet.lead() * (2 * half - 1), turned);

        values.fill(T::zero());
        if line.len() % 2 == 1 {
            values[half] = line[2 * half];
        }
        vectorized!({
            for ((even, odd), pair) in
                evens.iter_mut().zip(odds.iter_mut()).zip(turned.as_chunks().0)
            {
                [*even, *odd] = *pair;
            }
            for (filter, first) in [(low, 0), (high, line.len() - half)] {
                for (k, &[one, other]) in filter.as_chunks().0.iter().enumerate() {
                    update(
                        &mut values[first..first + half],
                        [&evens[k..], &odds[k..]],
                        move |total, [even, odd]| total + (one * even + other * odd),
                    );
                }
            }
        });
    }

    fn join_line(&self, line: &[T], values: &mut [T], scratch: &mut Vec<T>) {
        let [low, high] = &self.filters;
        let half = line.len() / 2;
        let reach = low.len() / 2 - 1;
        scratch.resize(6 * half + 2 * reach, T::zero());
        let (bands, rest) = scratch.split_at_mut(2 * (half + reach));
        let (averages, details) = bands.split_at_mut(half + reach);
        let (phases, turned) = rest.split_at_mut(2 * half);
        repeat_from(&line[..half], reach * (half - 1), averages);
        repeat_from(&line[line.len() - half..], reach * (half - 1), details);

        phases.fill(T::zero());
        vectorized!({
            for (k, (&low, &high)) in low.iter().zip(high).enumerate() {
                let sources = [&averages[reach - k / 2..], &details[reach - k / 2..]];
                update(
                    &mut phases[k % 2 * half..][..half],
                    sources,
                    move |total, [average, detail]| total + (low * average + high * detail),
                );
            }
            for (pair, (&even, &odd)) in
                turned.as_chunks_mut().0.iter_mut().zip(phases[..half].iter().zip(&phases[half..]))
            {
                *pair = [even, odd];
            }
        });
        repeat_from(turned, self.wavelet.lead(), &mut values[..2 * half]);
        if line.len() % 2 == 1 {
            values[2 * half] = line[half];
        }
    }
}

/// Fills `target` with repeats of `period`, from its sample `first` on.
fn repeat_from<T: Copy>(period: &[T], first: usize, mut target: &mut [T]) {
    let mut source = &period[first % period.len()..];
    while !target.is_empty() {
        let part = target.split_off_mut(..source.len().min(target.len())).unwrap_or_default();
        part.copy_from_slice(&source[..part.len()]);
        source = period;
    }
}

impl<T: Real> LinearMap<T> for Transform<T> {
    fn shape(&self) -> (usize, usize) {
        (self.shape.iter().product(), self.shape.iter().product())
    }

    fn apply(&self, x: &[T], image: &mut [T]) -> Result<()> {
        self.run(x, image, false)
    }

    fn adjoint(&self, y: &[T], image: &mut [T]) -> Result<()> {
        self.run(y, image, true)
    }

    fn norm_bound(&self) -> f64 {
        1.0
    }
}

impl<T: Real> Structured<T> for Transform<T> {
    fn recast(self: Arc<Self>) -> Arc<dyn Structured<T::Other>> {
        Arc::new(Transform::new(&self.shape, self.wavelet, self.levels))
    }
}
