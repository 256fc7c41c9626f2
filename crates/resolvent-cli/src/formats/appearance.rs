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
    /// That of a FITS, NIfTI or MRC file.
    pub header: Option<super::science::Header>,
}

// TIFF's codes for its units.
const INCH: u16 = 2;
const CENTIMETRE: u16 = 3;
const METRES_PER_INCH: f64 = 0.0254;

impl Appearance {
    /// Across and down, from whichever format has told.
    pub(super) fn dots_per_inch(&self) -> Option<[f64; 2]> {
        if let Some(size) = self.png.pixel_size.filter(|size| size.unit == png::Unit::Meter) {
            return Some([size.xppu, size.yppu].map(|count| f64::from(count) * METRES_PER_INCH));
        }
        let [down, across] = self.tiff.pixels_per_unit()?;
        match self.tiff.resolution?.0 {
            INCH => Some([across, down]),
            CENTIMETRE => Some([across, down].map(|count| count * 100.0 * METRES_PER_INCH)),
            _ => None,
        }
    }

    pub(super) fn tiff_resolution(&self) -> Option<(u16, [(u32, u32); 2])> {
        self.tiff
            .resolution
            .or_else(|| Some((INCH, self.dots_per_inch()?.map(|dots| (dots.round() as u32, 1)))))
    }

    pub(super) fn png_pixel_size(&self) -> Option<png::PixelDimensions> {
        self.png.pixel_size.or_else(|| {
            let [xppu, yppu] =
                self.dots_per_inch()?.map(|dots| (dots / METRES_PER_INCH).round() as u32);
            Some(png::PixelDimensions { xppu, yppu, unit: png::Unit::Meter })
        })
    }
}

/// PNG's own ways to describe colour and pixel size.
#[derive(Clone, Default)]
pub struct PngHints {
    pub(super) gamma: Option<png::ScaledFloat>,
    pub(super) chromaticities: Option<png::SourceChromaticities>,
    pub(super) srgb: Option<png::SrgbRenderingIntent>,
    pub(super) pixel_size: Option<png::PixelDimensions>,
    pub(super) texts: Vec<png::text_metadata::TEXtChunk>,
    pub(super) packed_texts: Vec<png::text_metadata::ZTXtChunk>,
    pub(super) unicode_texts: Vec<png::text_metadata::ITXtChunk>,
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
    /// Whether the file calls them grey levels all the same, and not a palette's indices.
    pub(super) is_marked_grey: bool,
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
