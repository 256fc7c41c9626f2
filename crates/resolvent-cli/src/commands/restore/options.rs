//! The options of `denoise` and `deblur`.

use crate::commands::solving::method_among;
use crate::formats::picture::Depth;
use anyhow::{Context, Result};
use clap::{Args, ValueEnum};
use resolvent::models::restore::{Boundary, Loss, Regularizer, TotalVariation};
use resolvent::problem::Algorithm;
use std::path::PathBuf;

#[derive(Args, Default)]
pub struct Blur {
    /// The blur. Repeat the option to give one for each channel
    ///
    /// auto: estimate its kind and its numbers from the picture
    ///
    /// disk, motion or gaussian: estimate only its numbers
    ///
    /// disk:RADIUS, motion:LENGTH,DEGREES, gaussian:SIGMA or none
    ///
    /// widefield:na=1.4,wavelength=520nm[,immersion=oil][,sample=1.33][,depth=5um]
    ///
    /// confocal: the same, and [,excitation=488nm][,pinhole=AIRY_UNITS]
    ///
    /// FILE: an image, a stack, .npy or a text grid
    #[arg(long, required = true)]
    pub psf: Vec<PathBuf>,
    /// What lies beyond the edge: an unknown scene, or the opposite edge [default: open]
    #[arg(long)]
    pub boundary: Option<BoundaryName>,
}

#[derive(Args)]
pub struct Model {
    /// A PNG, TIFF, JPEG, .npy, FITS, NIfTI, MRC, WebP, BMP or PNM file. Or several, or a folder of them
    #[arg(required = true)]
    pub input: Vec<PathBuf>,
    /// Where to write the result; the extension gives the format. For several inputs, a folder
    #[arg(long, short)]
    pub output: PathBuf,
    /// For several inputs, the results' extension [default: each input's]
    #[arg(long, value_name = "EXTENSION")]
    pub format: Option<String>,
    /// For several inputs, skip those that already have a result newer than the input
    #[arg(long)]
    pub skip_existing: bool,
    /// Work in overlapping tiles if the whole needs more memory than this, such as 2G [default: what
    /// is available]
    #[arg(long, value_name = "SIZE", value_parser = parse_size)]
    pub memory: Option<f64>,
    /// The number type of the output; the values are not rescaled [default: the input's, and floats
    /// for .npy]
    #[arg(long, value_name = "TYPE")]
    pub output_type: Option<TypeName>,
    /// How much to smooth: the weight of the regularizer, in the data's units. A stack may have
    /// one for each channel [default: from the estimated noise]
    #[arg(long, value_delimiter = ',', allow_hyphen_values = true)]
    pub weight: Vec<f64>,
    /// The kind of noise: Gaussian, outliers, or photon counts
    #[arg(long, default_value = "l2")]
    pub loss: LossName,
    /// What makes the result smooth
    #[arg(long, default_value = "auto")]
    pub regularizer: RegularizerName,
    /// The kind of total variation: iso treats edges of all directions alike, and aniso favours
    /// horizontal and vertical ones
    #[arg(long, default_value = "iso")]
    pub tv: VariationName,
    /// Keep all values in this range; either end may be inf or left out. Repeat the option to give
    /// one for each channel of a stack
    #[arg(long, value_name = "LO,HI", value_parser = parse_bounds, allow_hyphen_values = true)]
    pub bounds: Vec<(f64, f64)>,
    /// Fill in missing samples: those that are black or zero in this file, or with `nan` those
    /// that are NaN
    #[arg(long, value_name = "FILE|nan")]
    pub mask: Option<PathBuf>,
    /// The level at which the sensor clipped; the scene may be brighter there [default: found
    /// in the data by deblur without --weight, and else none]
    #[arg(long, value_name = "LEVEL|none", value_parser = parse_saturation, allow_hyphen_values = true)]
    pub saturation: Option<f64>,
    /// A constant that was added to the scene, such as a camera's offset; it is removed from
    /// the result. A stack may have one for each channel
    #[arg(long, value_name = "B", value_delimiter = ',', allow_hyphen_values = true)]
    pub background: Vec<f64>,
    /// The distance between samples on each axis, such as Z,Y,X for a volume [default: from an
    /// ImageJ or OME stack, in micrometres]
    #[arg(long, value_name = "D,..", value_delimiter = ',', allow_hyphen_values = true)]
    pub spacing: Option<Vec<f64>>,
    /// A letter for each axis: Z, Y and X for space, T and C for times and channels that are solved
    /// one by one, S for colours [default: from an ImageJ or OME stack]
    #[arg(long, value_name = "TZCYX", conflicts_with = "channel_axis")]
    pub axes: Option<String>,
    /// The axis of a .npy array that holds colours, or `none` [default: a last axis of length 3
    /// or 4, after two or more others]
    #[arg(long, value_name = "AXIS", allow_hyphen_values = true)]
    pub channel_axis: Option<String>,
    /// The splitting method; auto is the fastest, and the others are for total variation
    #[arg(long, default_value = "auto", value_parser = method_among(&["auto", "admm", "linearized-admm", "pdhg", "condat-vu", "gfb", "theta"]))]
    pub method: Algorithm,
}

/// Bytes, or with K, M, G or T so many powers of 1024.
fn parse_size(text: &str) -> Result<f64> {
    let text = text.trim().to_uppercase();
    let text = text.trim_end_matches('B').trim_end_matches('I');
    let power = "KMGT".find(|letter| text.ends_with(letter)).map_or(0, |place| place as i32 + 1);
    let number = text[..text.len() - usize::from(power > 0)]
        .trim()
        .parse()
        .ok()
        .filter(|&own: &f64| own > 0.0);
    Ok(number.context("give a size such as 500M or 2G")? * 1024_f64.powi(power))
}

#[derive(Clone, Copy, ValueEnum)]
pub enum LossName {
    L2,
    L1,
    Poisson,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum RegularizerName {
    /// tv if a weight is given, and else whichever suits the data
    Auto,
    /// Total variation: keeps edges, and turns shading into steps
    Tv,
    /// Total generalized variation: keeps edges and shading, and is slow
    Tgv,
    /// Total variation with a rounded tip, on decorrelated colours: the fastest
    Smooth,
    /// Spares the detail that a first, rough answer shows: the best for photographs
    Adaptive,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum VariationName {
    Iso,
    Aniso,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum BoundaryName {
    Open,
    Periodic,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum TypeName {
    U8,
    U16,
    F32,
}

impl From<LossName> for Loss {
    fn from(name: LossName) -> Self {
        match name {
            LossName::L2 => Self::L2,
            LossName::L1 => Self::L1,
            LossName::Poisson => Self::Poisson,
        }
    }
}

impl From<RegularizerName> for Regularizer {
    fn from(name: RegularizerName) -> Self {
        match name {
            RegularizerName::Tv => Self::Tv,
            RegularizerName::Tgv => Self::Tgv,
            RegularizerName::Smooth => Self::Smooth,
            RegularizerName::Adaptive => Self::Adaptive,
            RegularizerName::Auto => Self::Auto,
        }
    }
}

impl From<VariationName> for TotalVariation {
    fn from(name: VariationName) -> Self {
        match name {
            VariationName::Iso => Self::Isotropic,
            VariationName::Aniso => Self::Anisotropic,
        }
    }
}

impl From<BoundaryName> for Boundary {
    fn from(name: BoundaryName) -> Self {
        match name {
            BoundaryName::Open => Self::Open,
            BoundaryName::Periodic => Self::Periodic,
        }
    }
}

impl From<TypeName> for Depth {
    fn from(name: TypeName) -> Self {
        match name {
            TypeName::U8 => Self::U8,
            TypeName::U16 => Self::U16,
            TypeName::F32 => Self::F32,
        }
    }
}

fn parse_bounds(text: &str) -> Result<(f64, f64)> {
    let (low, high) = text.split_once(',').context("give two numbers with a comma between them")?;
    let end =
        |text: &str, open: f64| if text.trim().is_empty() { Ok(open) } else { text.trim().parse() };
    Ok((end(low, f64::NEG_INFINITY)?, end(high, f64::INFINITY)?))
}

fn parse_saturation(text: &str) -> Result<f64> {
    if text == "none" { Ok(f64::INFINITY) } else { text.parse().context("give a number or `none`") }
}
