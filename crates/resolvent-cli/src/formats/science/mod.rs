//! FITS, NIfTI and MRC: a header, and then plain numbers with x running fastest.
//!
//! A header is kept as its bytes, and only the fields that describe the numbers are rewritten. So all that this
//! program does not know survives, and the values can be streamed. Libraries for these formats allow neither.

pub mod fits;
pub mod mrc;
pub mod nifti;

use super::picture::{Depth, Picture};
use super::reader::Format;
use super::stored::Stored;
use anyhow::{Context, Result, ensure};
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};

/// All that a file holds besides its values.
#[derive(Clone)]
pub struct Header {
    format: Format,
    /// From the start of the file to the values.
    bytes: Vec<u8>,
    /// Where the values' own header starts in that.
    start: usize,
    values: Stored,
    /// Where that which follows the values starts.
    end: u64,
    /// In micrometres along z, y and x.
    pub spacing: [Option<f64>; 3],
}

impl Header {
    /// The picture's header, if it has this format and still describes the values.
    fn of(picture: &Picture, format: Format) -> Option<&Self> {
        picture
            .appearance
            .header
            .as_ref()
            .filter(|own| own.format == format && own.values.shape == picture.shape())
    }

    fn copy_rest(&self, target: &mut impl Write) -> Result<()> {
        let mut file = File::open(&self.values.path)?;
        file.seek(SeekFrom::Start(self.end))?;
        Ok(io::copy(&mut file, target).map(drop)?)
    }

    /// `letters` name as many axes as the values have, at their end.
    fn into_picture(mut self, letters: &str, depth: Depth) -> Result<Picture> {
        let mut axes: Vec<_> = self
            .values
            .shape
            .iter()
            .rev()
            .copied()
            .zip(letters.chars().rev().map(Some).chain([None].into_iter().cycle()))
            .collect();
        axes.retain(|&(length, letter)| length > 1 || letter == Some('X'));
        axes.reverse();
        let names: Option<String> = axes.iter().map(|&(_, letter)| letter).collect();
        let names = names.with_context(|| {
            format!("arrays with more than {} axes are not supported", letters.len())
        })?;

        self.values.shape = axes.iter().map(|&(length, _)| length).collect();
        self.spacing = self.spacing.map(|step| step.filter(|step| step.is_normal() && *step > 0.0));
        let mut picture =
            Picture { axes: Some(names), depth, ..Picture::in_file(self.values.clone()) };
        picture.appearance.header = Some(self);
        Ok(picture)
    }
}

/// The first bytes of a file, which must have so many.
fn first_bytes(file: &mut File, count: u64, name: &str) -> Result<Vec<u8>> {
    ensure!(count <= file.metadata()?.len(), "the {name} header is truncated or damaged");
    resolvent::memory::require(count as f64, "the header is too large")?;
    let mut bytes = vec![0; count as usize];
    file.rewind()?;
    file.read_exact(&mut bytes)?;
    Ok(bytes)
}

/// A number at its place in a binary header.
#[derive(Clone, Copy)]
struct Field(usize, super::element::Number);

impl Field {
    /// That of a list which starts with this one.
    fn nth(self, index: usize) -> Self {
        Self(self.0 + index * self.1.size(), self.1)
    }

    fn get(self, bytes: &[u8], is_big_endian: bool) -> f64 {
        let mut value = Vec::new();
        super::element::Element { number: self.1, is_big_endian }
            .decode(&bytes[self.0..][..self.1.size()], &mut value);
        value[0]
    }

    fn set(self, bytes: &mut [u8], is_big_endian: bool, value: f64) {
        let mut own = Vec::new();
        super::element::Element { number: self.1, is_big_endian }.encode(&[value], &mut own);
        bytes[self.0..][..own.len()].copy_from_slice(&own);
    }
}
