//! Arrays from image files and back, with what it takes to show them as they were.

use super::appearance::Appearance;
use ndarray::{ArrayD, Axis, CowArray, IxDyn, Slice, concatenate};
use resolvent::Real;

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
    pub fn shape(&self) -> &[usize] {
        with_array!(self, array => array.shape())
    }

    pub fn into_f64(self) -> ArrayD<f64> {
        match self {
            Self::F32(array) => array.mapv(f64::from),
            Self::F64(array) => array,
        }
    }

    /// The least and the greatest value that is a number.
    pub fn range(&self) -> (f64, f64) {
        let start = (f64::INFINITY, f64::NEG_INFINITY);
        with_array!(self, array => array.fold(start, |(low, high), value| (low.min(value.wide()), high.max(value.wide()))))
    }
}

#[derive(Clone)]
pub struct Picture {
    /// Upright: `[pages,] rows, columns [, channels]` for an image file.
    pub values: Values,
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
        Self { values, channel_axis, axes: None, alpha, depth, is_bare: false, appearance }
    }

    /// A plain array without channels.
    pub fn bare(values: Values) -> Self {
        let depth = if matches!(values, Values::F32(_)) { Depth::F32 } else { Depth::F64 };
        Self {
            values,
            channel_axis: None,
            axes: None,
            alpha: None,
            depth,
            is_bare: true,
            appearance: Appearance::default(),
        }
    }

    /// Other values, to be shown as this picture is but without its transparency.
    pub fn like(&self, values: Values) -> Self {
        let axes = self.axes.clone();
        Self { values, axes, alpha: None, appearance: self.appearance.clone(), ..*self }
    }

    /// Keeps the transparency as it is when the values are stored as another type.
    pub fn rescale_alpha(&mut self, stored: Depth) {
        let factor = (stored.opaque() / self.depth.opaque()) as f32;
        if let Some(alpha) = &mut self.alpha {
            *alpha *= factor;
        }
    }

    pub fn channels(&self) -> usize {
        self.channel_axis.map_or(1, |axis| self.values.shape()[axis])
    }

    pub fn spatial_shape(&self) -> Vec<usize> {
        let lengths = self.values.shape().iter().enumerate();
        lengths
            .filter(|&(axis, _)| Some(axis) != self.channel_axis)
            .map(|(_, &length)| length)
            .collect()
    }

    pub fn describe(&self) -> String {
        if let Some(letters) = self.axes.as_ref().filter(|letters| letters.contains(['T', 'C'])) {
            let shape: Vec<_> = self.values.shape().iter().map(usize::to_string).collect();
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

    /// All samples in file order, each times `gain` and then converted.
    pub(super) fn samples<S>(&self, gain: f64, convert: impl Fn(f64) -> S) -> Vec<S> {
        with_array!(&self.values, values => {
            let interleaved = self.interleaved(values);
            let mut samples = Vec::with_capacity(interleaved.len());
            interleaved.iter().for_each(|value| samples.push(convert(gain * value.wide())));
            samples
        })
    }

    /// The colour profile, unless it is for other channels than the picture has.
    pub(super) fn icc_profile(&self) -> Option<&[u8]> {
        let profile = self.appearance.icc_profile.as_deref()?;
        (profile.get(16..20) != Some(b"CMYK") || self.channels() == 4).then_some(profile)
    }
}
