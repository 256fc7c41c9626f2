//! A blur from a file.

use super::picture::{self, Format};
use super::table::{Table, TableOptions};
use super::{SizeLimit, reading};
use anyhow::{Context, Result};
use ndarray::{ArrayD, Axis};
use std::path::Path;

/// Reads an image, whose colours are averaged, an array, or a grid of numbers as text.
pub fn read(path: &Path, limit: SizeLimit) -> Result<ArrayD<f64>> {
    if reading(path, || Format::of_file(path))?.is_none() {
        let table = Table::read(path, &TableOptions::default(), limit)?;
        return reading(path, || Ok(table.full_grid()?.into_dyn()));
    }
    let picture = picture::read(path, limit)?;
    let mut values = picture.values.into_f64();
    if let Some(axis) = picture.channel_axis.filter(|_| !picture.is_bare) {
        values = values.mean_axis(Axis(axis)).context("an image has channels")?;
    }
    // A blur painted on a transparent ground is as strong as it is opaque.
    Ok(match picture.alpha {
        Some(alpha) => values * alpha.mapv(f64::from),
        None => values,
    })
}
