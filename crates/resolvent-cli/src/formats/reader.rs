//! Telling the format of a picture's file, and handing it to its decoder.

use super::picture::Picture;
use super::{SizeLimit, extension, jpeg, npy, png, reading, tiff};
use anyhow::{Context, Result, bail, ensure};
use std::fs::File;
use std::io::Read;
use std::path::Path;

#[derive(Clone, Copy, PartialEq)]
pub enum Format {
    Png,
    Tiff,
    Jpeg,
    Npy,
}

impl Format {
    pub fn named_by(path: &Path) -> Option<Self> {
        Some(match extension(path).as_str() {
            "png" => Self::Png,
            "tif" | "tiff" => Self::Tiff,
            "jpg" | "jpeg" => Self::Jpeg,
            "npy" => Self::Npy,
            _ => return None,
        })
    }

    pub fn for_output(path: &Path) -> Result<Self> {
        Self::named_by(path).with_context(|| {
            format!(
                "cannot write {}: the name must end in .png, .tif, .jpg or .npy",
                path.display()
            )
        })
    }

    /// Goes by the content, since names are often wrong.
    pub fn of_file(path: &Path) -> Result<Option<Self>> {
        let mut start = Vec::new();
        File::open(path)?.take(6).read_to_end(&mut start)?;
        ensure!(!start.is_empty(), "it is empty");
        Ok(match start[..] {
            [0x89, b'P', b'N', b'G', ..] => Some(Self::Png),
            [b'I', b'I', 42 | 43, 0, ..] | [b'M', b'M', 0, 42 | 43, ..] => Some(Self::Tiff),
            [0xff, 0xd8, 0xff, ..] => Some(Self::Jpeg),
            [0x93, b'N', b'U', b'M', b'P', b'Y'] => Some(Self::Npy),
            _ => None,
        })
    }
}

pub fn read(path: &Path, limit: SizeLimit) -> Result<Picture> {
    reading(path, || match Format::of_file(path)? {
        Some(Format::Npy) => npy::read(path, limit),
        Some(Format::Png) => png::read(std::fs::read(path)?, limit),
        Some(Format::Tiff) => tiff::read(std::fs::read(path)?, limit),
        Some(Format::Jpeg) => jpeg::read(std::fs::read(path)?, limit),
        None => bail!("it is no PNG, TIFF, JPEG or .npy file"),
    })
}
