//! Telling the format of a picture's file, and handing it to its decoder.

use super::picture::Picture;
use super::science::{fits, mrc, nifti};
use super::{SizeLimit, extension, jpeg, npy, png, raster, reading, source, tiff, unpacked_name};
use anyhow::{Context, Result, bail, ensure};
use std::io::Read;
use std::path::Path;

const SIGNATURE_BYTES: u64 = 256;

#[derive(Clone, Copy, PartialEq)]
pub enum Format {
    Png,
    Tiff,
    Jpeg,
    Npy,
    Fits,
    Nifti,
    Mrc,
    WebP,
    Bmp,
    Pnm,
}

impl Format {
    pub fn named_by(path: &Path) -> Option<Self> {
        let format = match extension(&unpacked_name(path)).as_str() {
            "png" => Self::Png,
            "tif" | "tiff" => Self::Tiff,
            "jpg" | "jpeg" => Self::Jpeg,
            "npy" => Self::Npy,
            "fits" | "fit" | "fts" => Self::Fits,
            "nii" => Self::Nifti,
            "mrc" | "mrcs" | "map" | "rec" | "st" => Self::Mrc,
            "webp" => Self::WebP,
            "bmp" => Self::Bmp,
            "pgm" | "ppm" | "pnm" => Self::Pnm,
            _ => return None,
        };
        (extension(path) != "gz" || matches!(format, Self::Fits | Self::Nifti | Self::Mrc))
            .then_some(format)
    }

    pub fn for_output(path: &Path) -> Result<Self> {
        Self::named_by(path).with_context(|| {
            format!("cannot write {}: the name must end in .png, .tif, .jpg, .npy, .fits, .nii, .nii.gz, .mrc, .webp, .bmp, .pgm or .ppm", path.display())
        })
    }

    /// Goes by the content, since names are often wrong.
    pub fn of_file(path: &Path) -> Result<Option<Self>> {
        let mut start = Vec::new();
        source::open(path)?.take(SIGNATURE_BYTES).read_to_end(&mut start)?;
        ensure!(!start.is_empty(), "it is empty");
        let by_name = Self::named_by(path);
        Ok(match start[..] {
            [0x89, b'P', b'N', b'G', ..] => Some(Self::Png),
            [b'I', b'I', 42 | 43, 0, ..] | [b'M', b'M', 0, 42 | 43, ..] => Some(Self::Tiff),
            [0xff, 0xd8, 0xff, ..] => Some(Self::Jpeg),
            [0x93, b'N', b'U', b'M', b'P', b'Y', ..] => Some(Self::Npy),
            [b'R', b'I', b'F', b'F', _, _, _, _, b'W', b'E', b'B', b'P', ..] => Some(Self::WebP),
            [b'B', b'M', _, _, _, _, 0, 0, 0, 0, ..] => Some(Self::Bmp),
            // A table may start with a column named P1.
            [b'P', b'1'..=b'7', b'\n' | b'\r' | b' ', ..] if !is_named_as_text(path) => {
                Some(Self::Pnm)
            }
            _ if start.starts_with(b"SIMPLE  =") => Some(Self::Fits),
            _ if mrc::is_mrc(&start) || (by_name == Some(Self::Mrc) && start.contains(&0)) => {
                Some(Self::Mrc)
            }
            _ if nifti::is_nifti(&start) => Some(Self::Nifti),
            _ => None,
        })
    }
}

fn is_named_as_text(path: &Path) -> bool {
    super::TABLE_EXTENSIONS.contains(&&*extension(&unpacked_name(path)))
}

pub fn read(path: &Path, limit: SizeLimit) -> Result<Picture> {
    let picture = open(path, limit, f64::INFINITY)?;
    reading(path, || picture.loaded())
}

/// Leaves the values in their file if they lie there as plain numbers. A TIFF's that take over `most_bytes` are
/// unpacked to such a file.
pub fn open(path: &Path, limit: SizeLimit, most_bytes: f64) -> Result<Picture> {
    reading(path, || {
        let format = Format::of_file(path)?;
        let path = &source::local(path)?;
        match format {
            Some(Format::Npy) => npy::open(path, limit),
            Some(Format::Tiff) => tiff::open(path, limit, most_bytes),
            Some(Format::Fits) => fits::open(path, limit),
            Some(Format::Nifti) => nifti::open(path, limit),
            Some(Format::Mrc) => mrc::open(path, limit),
            Some(Format::Png) => png::read(source::bytes(path)?, limit),
            Some(Format::Jpeg) => jpeg::read(source::bytes(path)?, limit),
            Some(other) => raster::read(&source::bytes(path)?, other, limit),
            None => {
                bail!("it is no PNG, TIFF, JPEG, .npy, FITS, NIfTI, MRC, WebP, BMP or PNM file")
            }
        }
    })
}
