//! An array that lies in a file as plain numbers, and is read and written by windows.

use super::SizeLimit;
use super::element::{Element, Number};
use crate::signals::Scratch;
use anyhow::{Result, ensure};
use ndarray::{ArrayD, ArrayViewD};
use resolvent::Real;
use resolvent::memory::on_huge_pages;
use std::fs::File;
use std::io::{Read, Seek, SeekFrom, Write};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

/// So many values are converted at a time, which stays in the cache.
pub const PIECE: usize = 1 << 16;
/// So many places of the last axis are transposed at a time, which fills whole cache lines.
const BLOCK: usize = 32;

#[derive(Clone)]
pub struct Stored {
    pub path: PathBuf,
    pub offset: u64,
    pub element: Element,
    pub shape: Vec<usize>,
    /// Whether the first axis runs fastest.
    pub is_fortran: bool,
    /// A value is `scale` times the stored number, plus `zero`.
    pub scale: f64,
    pub zero: f64,
    /// The stored number that stands for NaN.
    pub blank: Option<f64>,
    /// Keeps a temporary file.
    _folder: Option<Arc<Scratch>>,
}

impl Stored {
    pub fn new(path: &Path, offset: u64, element: Element, shape: Vec<usize>) -> Self {
        Self {
            path: path.into(),
            offset,
            element,
            shape,
            is_fortran: false,
            scale: 1.0,
            zero: 0.0,
            blank: None,
            _folder: None,
        }
    }

    /// Zeros, in a temporary file within `parent`.
    pub fn temporary(parent: &Path, number: Number, shape: Vec<usize>) -> Result<Self> {
        let folder = Scratch::new(parent)?;
        let stored = Self::new(&folder.path().join("values"), 0, Element::native(number), shape);
        File::create(&stored.path)?.set_len(stored.bytes())?;
        Ok(Self { _folder: Some(folder.into()), ..stored })
    }

    pub fn bytes(&self) -> u64 {
        self.shape.iter().fold(self.element.number.size() as u64, |bytes, &length| {
            bytes.saturating_mul(length as u64)
        })
    }

    pub fn all(&self) -> Vec<Range<usize>> {
        self.shape.iter().map(|&length| 0..length).collect()
    }

    /// Requires the file to hold all values. One that does is no bomb, so the default limit does not apply.
    pub fn checked(self, limit: SizeLimit) -> Result<Self> {
        let shape: Vec<_> = self.shape.iter().map(|&length| length as u64).collect();
        let held = std::fs::metadata(&self.path)?.len().saturating_sub(self.offset);
        let is_whole = self.bytes() <= held;
        if is_whole { limit.for_streams() } else { limit }.check_count(&shape)?;
        ensure!(
            is_whole,
            "it is truncated: its header promises {} bytes of values, and {held} follow",
            self.bytes()
        );
        Ok(self)
    }

    /// Visits a window's values in the file's order, piece by piece.
    pub fn visit<T: Real>(
        &self,
        window: &[Range<usize>],
        mut visit: impl FnMut(&[T]) -> Result<()>,
    ) -> Result<()> {
        let mut file = File::open(&self.path)?;
        let size = self.element.number.size();
        let is_plain = self.scale == 1.0 && self.zero == 0.0 && self.blank.is_none();
        let mut bytes = Vec::new();
        let mut values = Vec::new();
        for run in self.runs(window) {
            file.seek(SeekFrom::Start(self.offset + (size * run.start) as u64))?;
            for first in run.clone().step_by(PIECE) {
                bytes.resize(size * PIECE.min(run.end - first), 0);
                file.read_exact(&mut bytes)?;
                values.clear();
                self.element.decode(&bytes, &mut values);
                if !is_plain {
                    values
                        .iter_mut()
                        .for_each(|value: &mut T| *value = T::of(self.meaning(value.wide())));
                }
                visit(&values)?;
            }
        }
        Ok(())
    }

    fn meaning(&self, stored: f64) -> f64 {
        if Some(stored) == self.blank { f64::NAN } else { self.scale * stored + self.zero }
    }

    /// In row-major order, whatever the file's.
    pub fn read<T: Real>(&self, window: &[Range<usize>]) -> Result<ArrayD<T>> {
        let shape: Vec<_> = window.iter().map(Range::len).collect();
        let count = shape.iter().map(|&length| length as f64).product::<f64>();
        resolvent::memory::require(count * size_of::<T>() as f64, super::SMALLER)?;

        let append = |window: &[Range<usize>], values: &mut Vec<T>| {
            self.visit(window, |piece| {
                values.extend_from_slice(piece);
                Ok(())
            })
        };
        if !(self.is_fortran && shape.len() > 1) {
            let mut values = on_huge_pages(Vec::with_capacity(count as usize));
            append(window, &mut values)?;
            return Ok(ArrayD::from_shape_vec(shape, values)?);
        }

        let mut values = on_huge_pages(vec![T::zero(); count as usize]);
        let last = shape.len() - 1;
        let mut slab = Vec::new();
        let mut part = window.to_vec();
        for start in window[last].clone().step_by(BLOCK) {
            part[last] = start..window[last].end.min(start + BLOCK);
            slab.clear();
            append(&part, &mut slab)?;
            place_slab(&slab, &shape, start - window[last].start, &mut values);
        }
        Ok(ArrayD::from_shape_vec(shape, values)?)
    }

    /// Into a file in row-major order, with no scale.
    pub fn write<T: Real>(&self, origin: &[usize], part: ArrayViewD<'_, T>) -> Result<File> {
        let window: Vec<_> =
            origin.iter().zip(part.shape()).map(|(&start, length)| start..start + length).collect();
        let part = part.as_standard_layout();
        let mut rest = part.as_slice().expect("it is in standard layout");
        let mut file = File::options().write(true).open(&self.path)?;
        let mut bytes = Vec::new();
        for run in self.runs(&window) {
            file.seek(SeekFrom::Start(
                self.offset + (self.element.number.size() * run.start) as u64,
            ))?;
            for piece in rest.split_off(..run.len()).unwrap_or_default().chunks(PIECE) {
                self.element.encode(piece, &mut bytes);
                file.write_all(&bytes)?;
            }
        }
        Ok(file)
    }

    /// Where a window's values lie among the file's.
    fn runs(&self, window: &[Range<usize>]) -> impl Iterator<Item = Range<usize>> + use<> {
        let mut shape = self.shape.clone();
        let mut window = window.to_vec();
        if self.is_fortran {
            shape.reverse();
            window.reverse();
        }
        let cut = window
            .iter()
            .zip(&shape)
            .rposition(|(range, &length)| range.len() < length)
            .unwrap_or(0);
        let length: usize = window[cut..].iter().map(Range::len).product();
        let outer: Vec<_> = window[..cut].iter().map(Range::len).collect();
        ndarray::indices(outer).into_iter().map(move |index| {
            let place = |axis: usize| window[axis].start + if axis < cut { index[axis] } else { 0 };
            let start = (0..shape.len()).fold(0, |start, axis| start * shape[axis] + place(axis));
            start..start + length
        })
    }
}

/// Copies column-major values, which begin at `start` on the last axis, into a row-major array.
fn place_slab<T: Real>(slab: &[T], shape: &[usize], start: usize, result: &mut [T]) {
    let [first, middle @ .., last] = shape else { return };
    let plane: usize = middle.iter().product();
    for (place, index) in ndarray::indices(middle).into_iter().enumerate() {
        let reversed =
            (0..middle.len()).rev().fold(0, |total, axis| total * middle[axis] + index[axis]);
        for row in 0..*first {
            let target = &mut result[(row * plane + place) * last + start..];
            let source = slab[reversed * first + row..].iter().step_by(plane * first);
            target.iter_mut().zip(source).for_each(|(own, &value)| *own = value);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::{BLOCK, place_slab};
    use ndarray::{ArrayD, IxDyn, ShapeBuilder};

    #[test]
    fn column_major_values_are_reordered() {
        for shape in [&[3, 70][..], &[2, 3, 4, 37]] {
            let values: Vec<_> =
                (0..shape.iter().product()).map(|index: usize| index as f32).collect();
            let array = ArrayD::from_shape_vec(IxDyn(shape).f(), values.clone()).unwrap();
            let mut result = vec![0.0; values.len()];
            for (index, slab) in
                values.chunks(BLOCK * values.len() / shape[shape.len() - 1]).enumerate()
            {
                place_slab(slab, shape, index * BLOCK, &mut result);
            }
            assert!(result.iter().eq(&array));
        }
    }
}
