//! Arrays from image files and back, with what it takes to show them as they were.

use super::appearance::Appearance;
use super::element::{Element, rounded};
use super::stored::{PIECE, Stored};
use anyhow::Result;
use ndarray::{ArrayD, Axis, CowArray, IxDyn, Slice, concatenate};
use resolvent::Real;
use std::io::Write;
use std::ops::Range;

/// The type in which a file stores its values.
#[derive(Clone, Copy, PartialEq)]
pub enum Depth {
    U8,
    U16,
    U32,
    I8,
    I16,
    I32,
    F32,
    F64,
}

impl Depth {
    /// The least and the greatest value.
    pub fn limits(self) -> (f64, f64) {
        match self {
            Self::U8 => (0.0, u8::MAX.into()),
            Self::U16 => (0.0, u16::MAX.into()),
            Self::U32 => (0.0, u32::MAX.into()),
            Self::I8 => (i8::MIN.into(), i8::MAX.into()),
            Self::I16 => (i16::MIN.into(), i16::MAX.into()),
            Self::I32 => (i32::MIN.into(), i32::MAX.into()),
            Self::F32 => (f32::MIN.into(), f32::MAX.into()),
            Self::F64 => (f64::MIN, f64::MAX),
        }
    }

    /// The alpha of an opaque pixel.
    fn opaque(self) -> f64 {
        if matches!(self, Self::F32 | Self::F64) { 1.0 } else { self.limits().1 }
    }
}

/// Values in the narrower float type that holds them exactly.
#[derive(Clone)]
pub enum Values {
    F32(ArrayD<f32>),
    F64(ArrayD<f64>),
}

/// Evaluates an expression for the array of either type.
macro_rules! with_array {
    ($values:expr, $array:ident => $body:expr) => {
        match $values {
            Values::F32($array) => $body,
            Values::F64($array) => $body,
        }
    };
}
pub(crate) use with_array;

impl From<ArrayD<f32>> for Values {
    fn from(array: ArrayD<f32>) -> Self {
        Self::F32(array)
    }
}

impl From<ArrayD<f64>> for Values {
    fn from(array: ArrayD<f64>) -> Self {
        Self::F64(array)
    }
}

impl Values {
    pub fn read(stored: &Stored, window: &[Range<usize>]) -> Result<Self> {
        Ok(if stored.element.number.is_single() {
            Self::F32(stored.read(window)?)
        } else {
            Self::F64(stored.read(window)?)
        })
    }

    pub fn depth(&self) -> Depth {
        if matches!(self, Self::F32(_)) { Depth::F32 } else { Depth::F64 }
    }

    pub fn shape(&self) -> &[usize] {
        with_array!(self, array => array.shape())
    }

    pub fn into_f64(self) -> ArrayD<f64> {
        match self {
            Self::F32(array) => array.mapv(f64::from),
            Self::F64(array) => array,
        }
    }
}

#[derive(Clone)]
pub struct Picture {
    /// Upright: `[pages,] rows, columns [, channels]` for an image file.
    pub values: Values,
    /// Where the values are instead, if they are not [loaded](Self::loaded). Then `values` is empty, and only tells their type.
    pub stored: Option<Stored>,
    pub channel_axis: Option<usize>,
    /// A letter out of `TZCYXS` for each axis, if the file or the user has named them.
    pub axes: Option<String>,
    /// Has the shape of one channel.
    pub alpha: Option<ArrayD<f32>>,
    pub depth: Depth,
    /// Whether it is a plain array, whose channel axis is a guess.
    pub is_bare: bool,
    pub appearance: Appearance,
}

impl Picture {
    /// From `[pages,] rows, columns, samples` as stored, where a last sample may be alpha. The
    /// orientation is a code of Exif.
    pub(super) fn from_samples(
        samples: Values,
        has_alpha: bool,
        depth: Depth,
        orientation: Option<u16>,
        mut appearance: Appearance,
    ) -> Self {
        fn arrange<T: Real>(
            mut samples: ArrayD<T>,
            has_alpha: bool,
            orientation: Option<u16>,
        ) -> (ArrayD<T>, Option<ArrayD<f32>>) {
            let last = Axis(samples.ndim() - 1);
            let rows = last.0 - 2;
            let columns = last.0 - 1;
            let code = orientation.filter(|&code| code <= 8).unwrap_or(1);
            if code >= 5 {
                samples.swap_axes(rows, columns);
            }
            if matches!(code, 3 | 4 | 7 | 8) {
                samples.invert_axis(Axis(rows));
            }
            if matches!(code, 2 | 3 | 6 | 7) {
                samples.invert_axis(Axis(columns));
            }

            let colours = samples.len_of(last) - usize::from(has_alpha);
            let alpha = has_alpha
                .then(|| samples.index_axis(last, colours).mapv(|alpha| alpha.wide() as f32));
            samples.slice_axis_inplace(last, Slice::from(..colours));
            (if colours == 1 { samples.remove_axis(last) } else { samples }, alpha)
        }

        let axes = samples.shape().len();
        let orientation =
            appearance.exif.as_deref_mut().and_then(super::exif::take_orientation).or(orientation);
        let (values, alpha) = with_array!(samples, samples => {
            let (values, alpha) = arrange(samples, has_alpha, orientation);
            (Values::from(values), alpha)
        });
        let channel_axis = (values.shape().len() == axes).then_some(axes - 1);
        Self {
            values,
            stored: None,
            channel_axis,
            axes: None,
            alpha,
            depth,
            is_bare: false,
            appearance,
        }
    }

    /// A plain array without channels.
    pub fn bare(values: Values) -> Self {
        let depth = values.depth();
        Self {
            values,
            stored: None,
            channel_axis: None,
            axes: None,
            alpha: None,
            depth,
            is_bare: true,
            appearance: Appearance::default(),
        }
    }

    /// A plain array that stays in its file.
    pub fn in_file(stored: Stored) -> Self {
        let empty = if stored.element.number.is_single() {
            Values::F32(ArrayD::zeros(vec![0]))
        } else {
            Values::F64(ArrayD::zeros(vec![0]))
        };
        Self { stored: Some(stored), ..Self::bare(empty) }
    }

    pub fn loaded(mut self) -> Result<Self> {
        if let Some(stored) = self.stored.take() {
            self.values = Values::read(&stored, &stored.all())?;
        }
        Ok(self)
    }

    pub fn shape(&self) -> &[usize] {
        self.stored.as_ref().map_or(self.values.shape(), |stored| &stored.shape)
    }

    /// A range on each axis.
    pub fn window(&self, ranges: &[Range<usize>]) -> Result<Values> {
        match &self.stored {
            Some(stored) => Values::read(stored, ranges),
            None => Ok(
                with_array!(&self.values, values => values.slice_each_axis(|own| ranges[own.axis.0].clone().into()).to_owned().into()),
            ),
        }
    }

    /// Visits the values piece by piece: in row-major order, unless they are in a file that has another.
    pub fn visit(&self, mut visit: impl FnMut(&[f64]) -> Result<()>) -> Result<()> {
        match &self.stored {
            Some(stored) => stored.visit(&stored.all(), visit),
            None => with_array!(&self.values, values => visit_array(values.view(), &mut visit)),
        }
    }

    /// The least and the greatest value that is a number.
    pub fn range(&self) -> Result<(f64, f64)> {
        let mut range = (f64::INFINITY, f64::NEG_INFINITY);
        self.visit(|piece| {
            range =
                piece.iter().fold(range, |(low, high), &value| (low.min(value), high.max(value)));
            Ok(())
        })?;
        Ok(range)
    }

    /// Hands over the values less `zero`, as bytes.
    pub(super) fn write_values(
        &self,
        element: Element,
        zero: f64,
        mut write: impl FnMut(&[u8]) -> Result<()>,
    ) -> Result<()> {
        let mut bytes = Vec::new();
        if let (Values::F32(values), None) = (&self.values, &self.stored)
            && let Some(all) = values.as_slice().filter(|_| zero == 0.0)
        {
            return all.chunks(PIECE).try_for_each(|piece| {
                element.encode(piece, &mut bytes);
                write(&bytes)
            });
        }
        self.visit(|piece| {
            if zero == 0.0 {
                element.encode(piece, &mut bytes);
            } else {
                element.encode(
                    &piece.iter().map(|&value| rounded(value).trunc() - zero).collect::<Vec<_>>(),
                    &mut bytes,
                );
            }
            write(&bytes)
        })
    }

    /// As [`Self::write_values`], with the channels last and alpha after them.
    pub(super) fn write_pixels(
        &self,
        element: Element,
        write: impl FnMut(&[u8]) -> Result<()>,
    ) -> Result<()> {
        if self.alpha.is_none()
            && self.channel_axis.is_none_or(|axis| axis + 1 == self.shape().len())
        {
            return self.write_values(element, 0.0, write);
        }
        let whole = self.clone().loaded()?;
        let pixels =
            with_array!(&whole.values, values => whole.interleaved(values).into_owned().into());
        Self::bare(pixels).write_values(element, 0.0, write)
    }

    /// Other values, to be shown as this picture is but without its transparency.
    pub fn like(&self, values: Values) -> Self {
        let axes = self.axes.clone();
        Self {
            values,
            stored: None,
            axes,
            alpha: None,
            appearance: self.appearance.clone(),
            ..*self
        }
    }

    /// Keeps the transparency as it is when the values are stored as another type.
    pub fn rescale_alpha(&mut self, stored: Depth) {
        let factor = (stored.opaque() / self.depth.opaque()) as f32;
        if let Some(alpha) = &mut self.alpha {
            *alpha *= factor;
        }
    }

    pub fn channels(&self) -> usize {
        self.channel_axis.map_or(1, |axis| self.shape()[axis])
    }

    pub fn spatial_shape(&self) -> Vec<usize> {
        let lengths = self.shape().iter().enumerate();
        lengths
            .filter(|&(axis, _)| Some(axis) != self.channel_axis)
            .map(|(_, &length)| length)
            .collect()
    }

    pub fn describe(&self) -> String {
        if let Some(letters) = self.axes.as_ref().filter(|letters| letters.contains(['T', 'C'])) {
            let shape: Vec<_> = self.shape().iter().map(usize::to_string).collect();
            return format!("{} stack with the axes {letters}", shape.join("×"));
        }
        let shape: Vec<_> = self.spatial_shape().iter().map(usize::to_string).collect();
        let kind =
            ["signal", "image", "volume"].get(shape.len().wrapping_sub(1)).unwrap_or(&"array");
        let channels = if self.channels() > 1 {
            format!(" with {} channels", self.channels())
        } else {
            String::new()
        };
        format!("{} {kind}{channels}", shape.join("×"))
    }

    /// The array with its channels last and alpha after them.
    pub fn interleaved<'a, T: Real>(&self, values: &'a ArrayD<T>) -> CowArray<'a, T, IxDyn> {
        let mut view = values.view();
        match self.channel_axis {
            Some(axis) => (axis + 1..view.ndim()).for_each(|next| view.swap_axes(next - 1, next)),
            None => view.insert_axis_inplace(Axis(view.ndim())),
        }
        let last = Axis(view.ndim() - 1);
        match &self.alpha {
            None => view.into(),
            Some(alpha) => {
                let alpha = alpha.mapv(|alpha| T::of(alpha.into())).insert_axis(last);
                concatenate(last, &[view.view(), alpha.view()])
                    .expect("alpha has the shape of a channel")
                    .into()
            }
        }
    }

    /// All samples in file order, each times `gain`.
    pub(super) fn pixels(&self, element: Element, gain: f64) -> Result<Vec<u8>> {
        let count = self.shape().iter().product::<usize>() * element.number.size();
        resolvent::memory::require(2.0 * count as f64, "write it as .tif or .npy")?;
        let mut pixels = resolvent::memory::on_huge_pages(Vec::with_capacity(count));
        if gain == 1.0 {
            self.write_pixels(element, |bytes| Ok(pixels.write_all(bytes)?))?;
            return Ok(pixels);
        }

        let mut values = Vec::<f64>::new();
        let mut own = Vec::new();
        let wide = Element::native(super::element::Number::F64);
        self.write_pixels(wide, |bytes| {
            values.clear();
            wide.decode(bytes, &mut values);
            values.iter_mut().for_each(|value| *value *= gain);
            element.encode(&values, &mut own);
            pixels.extend_from_slice(&own);
            Ok(())
        })?;
        Ok(pixels)
    }

    /// The colour profile, unless it is for other channels than the picture has.
    pub(super) fn icc_profile(&self) -> Option<&[u8]> {
        let profile = self.appearance.icc_profile.as_deref()?;
        (profile.get(16..20) != Some(b"CMYK") || self.channels() == 4).then_some(profile)
    }
}

fn visit_array<T: Real>(
    values: ndarray::ArrayViewD<'_, T>,
    visit: &mut impl FnMut(&[f64]) -> Result<()>,
) -> Result<()> {
    let mut piece = Vec::with_capacity(PIECE);
    if let Some(all) = values.as_slice() {
        return all.chunks(PIECE).try_for_each(|own| {
            piece.clear();
            piece.extend(own.iter().map(|value| value.wide()));
            visit(&piece)
        });
    }
    for row in values.rows() {
        piece.extend(row.iter().map(|value| value.wide()));
        if piece.len() >= PIECE {
            visit(&piece)?;
            piece.clear();
        }
    }
    visit(&piece)
}
