//! A blur from a file.

use super::reader::{self, Format};
use super::table::{Table, TableOptions};
use super::{SizeLimit, reading};
use anyhow::{Context, Result};
use ndarray::{ArrayD, Axis};
use std::path::Path;

pub struct Kernels {
    /// One, or one for each channel of a stack.
    pub channels: Vec<ArrayD<f64>>,
    pub spacing: Option<Vec<f64>>,
}

/// Reads an image, whose colours are averaged, a stack, an array, or a grid of numbers as text.
pub fn read(path: &Path, limit: SizeLimit) -> Result<Kernels> {
    if reading(path, || Format::of_file(path))?.is_none() {
        let table = Table::read(path, &TableOptions::default(), limit)?;
        let grid = reading(path, || table.full_grid())?;
        return Ok(Kernels { channels: vec![grid.into_dyn()], spacing: None });
    }
    let mut picture = reader::read(path, limit)?;
    picture.unfold_stack();
    let spacing = picture.spacing();
    // Programs often label the planes of a lone stack as channels, so these count only beside z.
    let letters = picture.letters().filter(|letters| letters.contains('Z'));
    let channel_axis = letters.and_then(|letters| letters.find('C'));

    let mut values = picture.values.into_f64();
    if let Some(axis) = picture.channel_axis.filter(|_| !picture.is_bare) {
        values = values.mean_axis(Axis(axis)).context("an image has channels")?;
    }
    // A blur painted on a transparent ground is as strong as it is opaque.
    if let Some(alpha) = picture.alpha {
        values *= &alpha.mapv(f64::from);
    }
    let channels = match channel_axis {
        Some(axis) => values.axis_iter(Axis(axis)).map(|channel| channel.to_owned()).collect(),
        None => vec![values],
    };
    Ok(Kernels { channels, spacing })
}
