//! What a file says about its picture besides the values, kept to be written back.

use super::stack::{Description, Stack};
use anyhow::Result;

/// What a viewer needs besides the values.
#[derive(Clone, Default)]
pub struct Appearance {
    pub icc_profile: Option<Vec<u8>>,
    /// Without its orientation, which reading applies.
    pub exif: Option<Vec<u8>>,
    pub png: PngHints,
    pub tiff: TiffHints,
}

/// PNG's own ways to describe colour and pixel size.
#[derive(Clone, Default)]
pub struct PngHints {
    pub(super) gamma: Option<png::ScaledFloat>,
    pub(super) chromaticities: Option<png::SourceChromaticities>,
    pub(super) srgb: Option<png::SrgbRenderingIntent>,
    pub(super) pixel_size: Option<png::PixelDimensions>,
}

/// TIFF's own ways to describe colour and pixel size.
#[derive(Clone, Default)]
pub struct TiffHints {
    pub(super) is_cmyk: bool,
    pub(super) is_premultiplied: bool,
    /// The unit, then pixels in one along a row and down a column.
    pub(super) resolution: Option<(u16, [(u32, u32); 2])>,
    pub(super) description: Option<Description>,
    /// The colours in which a microscope's grey levels are displayed.
    pub(super) display_table: Option<Vec<u16>>,
    /// ImageJ's labels, colour tables and ranges in this machine's byte order, and their sizes.
    pub(super) imagej_metadata: Option<(Vec<u8>, Vec<u32>)>,
}

impl TiffHints {
    /// What the description says of the pages, if there is one.
    pub fn stack(&self) -> Option<Result<Stack>> {
        Some(self.description.as_ref()?.stack(self.pixels_per_unit()))
    }

    pub fn forget_description(&mut self) {
        self.description = None;
        self.imagej_metadata = None;
    }

    /// Down and across.
    pub(super) fn pixels_per_unit(&self) -> Option<[f64; 2]> {
        let (_, [across, down]) = self.resolution?;
        Some([down, across].map(|(pixels, units)| f64::from(pixels) / f64::from(units)))
    }
}
