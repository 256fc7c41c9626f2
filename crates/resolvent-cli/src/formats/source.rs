//! Inputs as files that can be read more than once.
//!
//! A pipe or standard input is copied to a temporary file when it is first asked for, and a gzipped file is unpacked to one.

use crate::output::is_standard_stream;
use crate::signals::Scratch;
use anyhow::{Context, Result};
use std::cell::RefCell;
use std::collections::HashMap;
use std::fs::File;
use std::io::{self, BufRead, BufReader};
use std::path::{Path, PathBuf};

const GZIP: [u8; 3] = [0x1f, 0x8b, 8];
/// A text is held as bytes, decoded, and as cells.
const BYTES_PER_TEXT_BYTE: f64 = 5.0;

thread_local! {
    static COPIES: RefCell<HashMap<PathBuf, (Scratch, PathBuf)>> = RefCell::default();
}

/// A regular file with the content of `path`, which lasts until [`forget`].
pub fn local(path: &Path) -> Result<PathBuf> {
    if let Some(copy) = COPIES.with_borrow(|copies| copies.get(path).map(|(_, copy)| copy.clone()))
    {
        return Ok(copy);
    }
    let mut reader: Box<dyn BufRead> = if is_standard_stream(path) {
        Box::new(io::stdin().lock())
    } else {
        Box::new(BufReader::new(File::open(path)?))
    };
    let is_packed = reader.fill_buf()?.starts_with(&GZIP);
    if !is_packed && !is_standard_stream(path) && path.is_file() {
        return Ok(path.into());
    }

    let folder = Scratch::new(&std::env::temp_dir())
        .context("there is no room for a temporary copy; set TMPDIR")?;
    let copy = folder.path().join("input").with_extension(super::extension(path));
    let mut file = File::create(&copy)?;
    if is_packed {
        io::copy(&mut flate2::bufread::MultiGzDecoder::new(reader), &mut file)
            .context("the gzip file is truncated or damaged, or TMPDIR is full")?;
    } else {
        io::copy(&mut reader, &mut file).context("it could not be copied to TMPDIR")?;
    }
    COPIES.with_borrow_mut(|copies| copies.insert(path.into(), (folder, copy.clone())));
    Ok(copy)
}

pub fn open(path: &Path) -> Result<File> {
    Ok(File::open(local(path)?)?)
}

/// All of a file that is parsed in memory.
pub fn bytes(path: &Path) -> Result<Vec<u8>> {
    let path = local(path)?;
    resolvent::memory::require(
        BYTES_PER_TEXT_BYTE * std::fs::metadata(&path)?.len() as f64,
        "split the file",
    )?;
    Ok(std::fs::read(path)?)
}

pub fn forget_one(path: &Path) {
    COPIES.with_borrow_mut(|copies| copies.remove(path));
}

/// Deletes the copies.
pub fn forget() {
    COPIES.take();
}
