//! NumPy's indexing, basic and advanced. The time follows the entries that are picked.

use super::Expression;
use super::shape::{Strided, broadcast, lengths, places, row_major, size_of_shape};
use super::text::tuple;
use crate::error::{Error, Result};
use crate::linear::Linear;
use crate::numeric::Real;
use ndarray::{Array1, ArrayD};
use std::fmt;
use std::ops::Range;

/// One item between the brackets.
pub enum Index {
    /// Places on one axis, or a single one as an array without axes. Negative ones count from the end.
    Places(ArrayD<isize>),
    /// It takes as many axes as it has.
    Mask(ArrayD<bool>),
    /// Python's `start:stop:step`.
    Slice([Option<isize>; 3]),
    /// A further axis of length one.
    NewAxis,
    /// All axes that no other item takes.
    Ellipsis,
}

impl Index {
    fn axes(&self) -> usize {
        match self {
            Self::Places(_) | Self::Slice(_) => 1,
            Self::Mask(mask) => mask.ndim(),
            Self::NewAxis | Self::Ellipsis => 0,
        }
    }

    fn is_array(&self) -> bool {
        matches!(self, Self::Places(_) | Self::Mask(_))
    }
}

impl<T: Real> Expression<T> {
    /// The part within a range on each axis.
    pub fn slice(&self, ranges: &[Range<usize>]) -> Self {
        let shape: Vec<_> = ranges.iter().map(Range::len).collect();
        self.keeping_fault(Self::written(&format!("{}{ranges:?}", self.grouped()), || {
            let crop = Linear::crop(&self.shape, ranges)?;
            self.real_image(&shape, || Ok(crop))
        }))
    }

    /// # Errors
    /// A key that NumPy refuses is an invalid parameter with the name "index".
    #[doc(hidden)]
    pub fn index(&self, key: &[Index]) -> Result<Self> {
        let items: Vec<_> = key.iter().map(Index::to_string).collect();
        Self::written(&format!("{}[{}]", self.grouped(), items.join(", ")), || {
            // A scalar may stand for a vector of one entry.
            let is_flattened = self.shape.is_empty() && key.iter().any(|item| item.axes() > 0);
            let (places, shape) =
                View::of(if is_flattened { &[1] } else { &self.shape }, key)?.places()?;
            self.gathered(places, &shape)
        })
    }
}

/// What a key picks.
struct View {
    start: usize,
    /// Those that slices and whole axes give.
    axes: Vec<Strided>,
    /// For each array in the key, what it adds to the flat place. They broadcast together.
    offsets: Vec<ArrayD<usize>>,
    /// How many of the axes come before those of the arrays.
    leading: usize,
}

impl View {
    fn of(shape: &[usize], key: &[Index]) -> Result<Self> {
        let taken: usize = key.iter().map(Index::axes).sum();
        if taken > shape.len() {
            return Err(refusal(format!("{taken} axes are too many for {}", tuple(shape))));
        }
        if key.iter().filter(|item| matches!(item, Index::Ellipsis)).count() > 1 {
            return Err(refusal("there may be only one ellipsis".into()));
        }

        let mut view = Self { start: 0, axes: Vec::new(), offsets: Vec::new(), leading: 0 };
        let all = row_major(shape);
        let mut rest = &all[..];
        for item in key {
            let count = if let Index::Ellipsis = item { shape.len() - taken } else { item.axes() };
            let own = rest.split_off(..count).expect("they were counted");
            match item {
                Index::Places(places) => view.offsets.push(offsets_of_places(places, own[0])?),
                Index::Mask(mask) => view.offsets.push(offsets_of_mask(mask, own)?),
                &Index::Slice(slice) => view.push_slice(slice, own[0])?,
                Index::NewAxis => view.axes.push(Strided { length: 1, stride: 0 }),
                Index::Ellipsis => view.axes.extend(own),
            }
            if item.is_array() {
                view.leading = view.axes.len();
            }
        }
        view.axes.extend(rest);

        // Arrays that stand apart have no place among the other axes, and go first.
        let runs = key.chunk_by(|one, next| one.is_array() == next.is_array());
        if runs.filter(|run| run[0].is_array()).count() > 1 {
            view.leading = 0;
        }
        Ok(view)
    }

    fn push_slice(&mut self, [start, stop, step]: [Option<isize>; 3], axis: Strided) -> Result<()> {
        let length = axis.length as isize;
        let step = step.unwrap_or(1).clamp(-length - 1, length + 1);
        if step == 0 {
            return Err(Error::Shape("a slice's step must not be zero".into()));
        }

        let (low, high) = if step > 0 { (0, length) } else { (-1, length - 1) };
        let (first, last) = if step > 0 { (low, high) } else { (high, low) };
        let inside = |end: isize| if end < 0 { end + length } else { end }.clamp(low, high);
        let start = start.map_or(first, inside);
        let span = ((stop.map_or(last, inside) - start) * step.signum()).max(0);

        self.start += (start.max(0) * axis.stride).unsigned_abs();
        let length = span.unsigned_abs().div_ceil(step.unsigned_abs());
        self.axes.push(Strided { length, stride: step * axis.stride });
        Ok(())
    }

    /// The flat places, and their shape.
    fn places(&self) -> Result<(Vec<usize>, Vec<usize>)> {
        let mut picked = Vec::new();
        for own in &self.offsets {
            picked = broadcast(&picked, own.shape()).ok_or_else(|| {
                let shapes = format!("{} and {}", tuple(&picked), tuple(own.shape()));
                refusal(format!("arrays of the shapes {shapes} do not broadcast"))
            })?;
        }
        let (before, after) = self.axes.split_at(self.leading);
        let shape = [lengths(before), picked.clone(), lengths(after)].concat();
        crate::memory::require_values(size_of_shape(&shape)?)?;

        let mut offsets = ArrayD::<usize>::zeros(picked);
        self.offsets.iter().for_each(|own| offsets += own);
        let outer = places(vec![self.start], before)?;
        let starts = outer.iter().flat_map(|start| offsets.iter().map(move |own| start + own));
        Ok((places(starts.collect(), after)?, shape))
    }
}

fn offsets_of_places(places: &ArrayD<isize>, axis: Strided) -> Result<ArrayD<usize>> {
    let length = axis.length as isize;
    if let Some(place) = places.iter().find(|place| !(-length..length).contains(place)) {
        return Err(refusal(format!("{place} is outside an axis of length {length}")));
    }
    Ok(places.mapv(|place| (place.rem_euclid(length) * axis.stride).unsigned_abs()))
}

fn offsets_of_mask(mask: &ArrayD<bool>, axes: &[Strided]) -> Result<ArrayD<usize>> {
    if mask.shape() != lengths(axes) {
        let shapes =
            format!("{}, but its axes have {}", tuple(mask.shape()), tuple(&lengths(axes)));
        return Err(refusal(format!("the mask has the shape {shapes}")));
    }
    let stride = axes.last().map_or(0, |axis| axis.stride.unsigned_abs());
    let kept = mask.iter().enumerate().filter(|(_, is_kept)| **is_kept);
    Ok(Array1::from_iter(kept.map(|(place, _)| place * stride)).into_dyn())
}

fn refusal(reason: String) -> Error {
    Error::parameter("index", reason)
}

impl fmt::Display for Index {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let array = |shape: &[usize]| {
            format!("array[{}]", shape.iter().map(usize::to_string).collect::<Vec<_>>().join("×"))
        };
        let end = |end: &Option<isize>| end.map_or(String::new(), |end| end.to_string());
        formatter.write_str(&match self {
            Self::Places(places) if places.ndim() == 0 => places.sum().to_string(),
            Self::Places(places) => array(places.shape()),
            Self::Mask(mask) => array(mask.shape()),
            Self::Slice([start, stop, None]) => format!("{}:{}", end(start), end(stop)),
            Self::Slice([start, stop, step]) => [start, stop, step].map(end).join(":"),
            Self::NewAxis => "None".into(),
            Self::Ellipsis => "...".into(),
        })
    }
}
