//! Reading and writing files.

mod appearance;
mod axes;
pub mod band;
pub mod columns;
pub mod element;
pub mod encoder;
pub mod entries;
mod exif;
pub mod frames;
mod jpeg;
pub mod kernel;
pub mod libsvm;
pub mod market;
pub mod mask;
pub mod matrix;
pub mod model;
mod npy;
pub mod picture;
mod png;
mod raster;
pub mod reader;
pub mod samples;
mod scan;
mod science;
pub mod selection;
pub mod source;
mod stack;
pub mod stored;
pub mod table;
mod tiff;
mod triples;
pub mod video;
pub mod writer;

use anyhow::{Context, Result, anyhow, ensure};
use std::fmt;
use std::panic::{self, AssertUnwindSafe};
use std::path::Path;
use std::str::FromStr;

pub const TABLE_EXTENSIONS: [&str; 5] = ["csv", "tsv", "tab", "txt", "dat"];
const SMALLER: &str = "take a smaller part of it; `denoise` and `deblur` stream .npy, TIFF, FITS, NIfTI and MRC files";

/// The most values that an input may hold. It is checked against a header, before any allocation.
#[derive(Clone, Copy)]
pub struct SizeLimit(f64);

impl SizeLimit {
    pub const DEFAULT: Self = Self(1e9);

    /// For values that are held in memory, as floats and as they are stored.
    pub fn check(self, shape: &[u64]) -> Result<()> {
        const BYTES_PER_VALUE: f64 = 8.0;
        self.check_count(shape)?;
        Ok(resolvent::memory::require(
            BYTES_PER_VALUE * shape.iter().map(|&length| length as f64).product::<f64>(),
            SMALLER,
        )?)
    }

    /// The default guards against false headers, and so not against a file that holds what it claims.
    pub fn for_streams(self) -> Self {
        if self.0 == Self::DEFAULT.0 { Self(f64::INFINITY) } else { self }
    }

    pub fn check_count(self, shape: &[u64]) -> Result<()> {
        let samples: f64 = shape.iter().map(|&length| length as f64).product();
        ensure!(samples > 0.0, "it is empty: its shape is {shape:?}");
        ensure!(
            samples <= self.0,
            "its shape {shape:?} makes {samples:.2e} values, over the size limit of {self}; if that is right, raise --max-samples"
        );
        Ok(())
    }
}

impl FromStr for SizeLimit {
    type Err = anyhow::Error;

    fn from_str(text: &str) -> Result<Self> {
        let limit: f64 = text.parse()?;
        ensure!((1.0..=1e15).contains(&limit), "it must be from 1 to 1e15");
        Ok(Self(limit))
    }
}

impl fmt::Display for SizeLimit {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{:e}", self.0)
    }
}

/// Names the file in any error of `read`. A decoder that panics on a file gives an error too.
pub fn reading<T>(path: &Path, read: impl FnOnce() -> Result<T>) -> Result<T> {
    let usual_report = panic::take_hook();
    panic::set_hook(Box::new(|_| {}));
    let outcome = panic::catch_unwind(AssertUnwindSafe(read));
    panic::set_hook(usual_report);
    outcome
        .unwrap_or_else(|_| {
            Err(anyhow!("it is damaged, or laid out in a way that the decoder cannot follow"))
        })
        .with_context(|| format!("cannot read {}", path.display()))
}

/// The extension in lower case, or nothing.
pub fn extension(path: &Path) -> String {
    path.extension().unwrap_or_default().to_string_lossy().to_lowercase()
}

/// The extension that gives an output's format. Standard output takes a table.
pub fn output_extension(path: &Path) -> String {
    if crate::output::is_standard_stream(path) { "csv".into() } else { extension(path) }
}

/// The name without a last `.gz`.
pub fn unpacked_name(path: &Path) -> std::path::PathBuf {
    if extension(path) == "gz" { path.with_extension("") } else { path.into() }
}
