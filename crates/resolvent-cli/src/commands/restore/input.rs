//! What a restoration reads: the picture with its axes and spacing, the blurs and the mask.

use super::options::{Blur, Model};
use crate::formats::picture::Picture;
use crate::formats::reader;
use crate::formats::{self, SizeLimit};
use crate::output::{self, listed, rounded};
use anyhow::{Context, Result, bail, ensure};
use ndarray::ArrayD;
use resolvent::models::restore::Psf;
use std::path::Path;

/// Spacings that differ by less than this share count as the same.
const SPACING_TOLERANCE: f64 = 0.02;
/// A spacing from a file is rounded to so many digits, since TIFF stores it as a fraction.
const SPACING_DIGITS: usize = 7;

pub struct Input {
    /// The letters of all axes. `None` for an array with too many axes, which the solver refuses.
    pub axes: Option<String>,
    pub spacing: Option<Vec<f64>>,
    pub is_spacing_from_file: bool,
    pub psfs: Vec<Psf>,
    /// The text of each of them.
    pub psf_sources: Vec<String>,
    pub mask: Option<ArrayD<bool>>,
    pub masks_nan: bool,
}

impl Input {
    /// The picture's values may stay in a file, and do if they take over `most_bytes`.
    pub fn open(
        path: &Path,
        model: &Model,
        blur: &Blur,
        limit: SizeLimit,
        most_bytes: f64,
    ) -> Result<(Picture, Self)> {
        let mut picture = reader::open(path, limit, most_bytes)?;
        picture.unfold_stack();
        settle_axes(model, &mut picture)?;

        let masks_nan =
            model.mask.as_ref().is_some_and(|mask| mask.as_os_str().eq_ignore_ascii_case("nan"));
        let mask_file = model.mask.as_ref().filter(|_| !masks_nan);
        let mut input = Self {
            axes: picture.all_letters(),
            spacing: model.spacing.clone(),
            is_spacing_from_file: false,
            psfs: Vec::new(),
            psf_sources: Vec::new(),
            mask: mask_file.map(|path| formats::mask::read(path, limit)).transpose()?,
            masks_nan,
        };
        for source in &blur.psf {
            let psfs = read_psfs(source, &picture, limit)?;
            input.psf_sources.extend(psfs.iter().map(|_| source.display().to_string()));
            input.psfs.extend(psfs);
        }
        if input.spacing.is_none() {
            input.take_spacing_from_file(model, &picture);
        }
        Ok((picture, input))
    }

    fn take_spacing_from_file(&mut self, model: &Model, picture: &Picture) {
        let Some(mut spacing) = picture.spacing() else { return };
        let is_needed = self.psfs.iter().any(Psf::needs_spacing);
        // Millimetres and ångströms would put the weight far from the data's units.
        let is_relative = picture.appearance.header.is_some() && !is_needed;
        if is_relative {
            let finest = spacing.iter().copied().fold(f64::INFINITY, f64::min);
            spacing.iter_mut().for_each(|step| *step /= finest);
        }
        let spacing: Vec<f64> = spacing
            .into_iter()
            .map(|step| rounded(step, SPACING_DIGITS).parse().unwrap_or(step))
            .collect();
        // The same spacing on all axes would only change the unit of the weight.
        if !is_needed && spacing.iter().all(|&step| step == spacing[0]) {
            return;
        }

        // A weight that is stated for a lone volume has always been for a spacing of one.
        let has_parts = self.axes.as_ref().is_some_and(|axes| axes.contains(['T', 'C']));
        if !(model.weight.is_empty()
            || is_needed
            || is_relative
            || has_parts
            || model.axes.is_some())
        {
            output::warn(format_args!(
                "the file's spacing is not used, since --weight is given for a spacing of 1; to \
                 use it, add --spacing {}",
                listed(&spacing)
            ));
            return;
        }
        self.spacing = Some(spacing);
        self.is_spacing_from_file = true;
    }
}

/// An image file says whether it has colour. A bare array is guessed at, unless the options tell.
fn settle_axes(model: &Model, picture: &mut Picture) -> Result<()> {
    if let Some(letters) = &model.axes {
        return picture.name_axes(&letters.to_uppercase());
    }
    let axes = picture.shape().len();
    let is_all_spatial = model.spacing.as_ref().is_some_and(|spacing| spacing.len() == axes);
    match model.channel_axis.as_deref() {
        None if picture.is_bare && is_all_spatial => picture.channel_axis = None,
        None => {}
        Some(_) if !picture.is_bare || picture.axes.is_some() => {
            bail!(
                "--channel-axis is for .npy input; another file names its own channels, or takes --axes"
            )
        }
        Some("none") => picture.channel_axis = None,
        Some(text) => {
            let axis: isize = text.parse().with_context(|| {
                format!("--channel-axis takes a number or `none`, not `{text}`")
            })?;
            ensure!(
                (-(axes as isize)..axes as isize).contains(&axis),
                "an array with {axes} axes has no channel axis {axis}"
            );
            picture.channel_axis = Some(axis.rem_euclid(axes as isize) as usize);
        }
    }
    ensure!(
        picture.letters().is_some() || picture.spatial_shape().len() <= 3,
        "an array of shape {:?} has more than three spatial axes; name them with --axes",
        picture.shape()
    );
    Ok(())
}

/// One blur, or one for each channel of a file.
fn read_psfs(source: &Path, data: &Picture, limit: SizeLimit) -> Result<Vec<Psf>> {
    if let Some(text) = source.to_str().filter(|_| !source.is_file()) {
        let named = Psf::from_option(text);
        if named.is_ok() || (text.contains(':') && !text.contains(['/', '\\'])) {
            return Ok(vec![named?]);
        }
    }

    let kernels = formats::kernel::read(source, limit)?;
    if let (Some(own), Some(wanted)) = (&kernels.spacing, data.spacing()) {
        let differs = |(own, wanted): (&f64, &f64)| (own / wanted - 1.0).abs() > SPACING_TOLERANCE;
        if own.iter().rev().zip(wanted.iter().rev()).any(differs) {
            let in_words = |steps: &[f64]| listed(steps.iter().map(|&step| rounded(step, 4)));
            output::warn(format_args!(
                "the PSF has a spacing of {} µm, but the data of {} µm; resample the PSF to the \
                 data's spacing",
                in_words(own),
                in_words(&wanted)
            ));
        }
    }
    let psfs = kernels.channels.iter().map(Psf::from_array).collect::<Result<_, _>>();
    psfs.with_context(|| format!("cannot use {}", source.display()))
}
