//! A mask from a file.

use super::SizeLimit;
use super::reader;
use anyhow::Result;
use ndarray::{ArrayD, Axis, Zip};
use std::path::Path;

/// True where the data is known: where an array is not zero, or a picture is white and opaque.
pub fn read(path: &Path, limit: SizeLimit) -> Result<ArrayD<bool>> {
    let mut picture = reader::read(path, limit)?;
    picture.unfold_stack();
    let mut values = picture.values.into_f64();
    if picture.is_bare {
        return Ok(values.mapv(|value| value != 0.0 && !value.is_nan()));
    }

    // A brush with soft edges, or JPEG coding, leaves values between the two levels.
    if let Some(axis) = picture.channel_axis {
        values = values.fold_axis(Axis(axis), 0.0, |most: &f64, &value| most.max(value));
    }
    let white = values.fold(0.0, |most: f64, &value| most.max(value));
    let mut known = values.mapv(|value| value > 0.5 * white);
    if let Some(alpha) = picture.alpha {
        let opaque = alpha.fold(0.0, |most: f32, &value| most.max(value));
        Zip::from(&mut known).and(&alpha).for_each(|known, &alpha| *known &= alpha > 0.5 * opaque);
    }
    Ok(known)
}
