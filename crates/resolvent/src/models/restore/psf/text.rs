//! A blur from the text of an option.

use super::{BlurKind, Optics, Psf};
use crate::error::{Error, Result};
use std::str::FromStr;

/// No light that a microscope sees is this many micrometres long, so such a number is in nanometres.
const LEAST_NANOMETRES: f64 = 50.0;

impl Psf {
    /// Reads whatever the command's `--psf` takes, but for a file.
    ///
    /// Besides the stated blurs that [`str::parse`] reads, these are `auto`, and `disk`, `motion`
    /// and `gaussian` without numbers.
    ///
    /// # Errors
    /// If the text names no blur, or one with invalid numbers.
    pub fn from_option(text: &str) -> Result<Self> {
        match text.trim() {
            "auto" => Ok(Self::auto()),
            "disk" => Ok(Self::auto_of(BlurKind::Disk)),
            "motion" => Ok(Self::auto_of(BlurKind::Motion)),
            "gaussian" => Ok(Self::auto_of(BlurKind::Gaussian)),
            stated => stated.parse(),
        }
    }
}

impl FromStr for Psf {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let (name, list) = text.split_once(':').unwrap_or((text, ""));
        let numbers: Option<Vec<f64>> =
            list.split(',').map(|number| number.trim().parse().ok()).collect();
        match (name, numbers.as_deref()) {
            ("none", _) if list.is_empty() => Ok(Self::none()),
            ("gaussian", Some(&[sigma])) => Self::gaussian(sigma),
            ("gaussian", Some(sigmas)) => Self::gaussian_per_axis(sigmas),
            ("disk", Some(&[radius])) => Self::disk(radius),
            ("motion", Some(&[length, degrees])) => Self::motion(length, degrees),
            ("widefield", _) => Self::from_optics(parse_optics(list, false)?),
            ("confocal", _) => Self::from_optics(parse_optics(list, true)?),
            _ => Err(Error::parameter(
                "PSF",
                format!(
                    "`{text}` is none of gaussian:SIGMA, disk:RADIUS, motion:LENGTH,DEGREES, \
                     widefield:na=…,wavelength=… and confocal:na=…,wavelength=…"
                ),
            )),
        }
    }
}

/// Reads a list such as `na=1.4,wavelength=520nm,sample=water`.
fn parse_optics(list: &str, is_confocal: bool) -> Result<Optics> {
    let invalid = |reason: String| Error::parameter("PSF", reason);
    let mut settings = Vec::new();
    for item in list.split(',').filter(|item| !item.trim().is_empty()) {
        let (key, value) = item.split_once('=').ok_or_else(|| {
            invalid(format!("`{item}` needs a name, as in na=1.4,wavelength=520nm"))
        })?;
        let key = key.trim().to_lowercase();
        let value = parse_setting(&key, &value.trim().to_lowercase())
            .ok_or_else(|| invalid(format!("`{item}` has no number that {key} can take")))?;
        settings.push((key, value));
    }

    let mut take = |wanted: &str| {
        let place = settings.iter().position(|(key, _)| key == wanted)?;
        Some(settings.remove(place).1)
    };
    let (Some(aperture), Some(wavelength)) = (take("na"), take("wavelength")) else {
        let reason = "a microscope needs na and wavelength, as in na=1.4,wavelength=520nm";
        return Err(invalid(reason.into()));
    };
    let mut optics = Optics::widefield(aperture, wavelength);
    if is_confocal {
        optics = Optics::confocal(aperture, wavelength, take("excitation").unwrap_or(wavelength));
        if let Some(diameter) = take("pinhole") {
            optics = optics.pinhole(diameter);
        }
    }
    if let Some(index) = take("immersion") {
        optics = optics.immersion(index);
    }
    if let Some(index) = take("sample") {
        optics = optics.sample(index);
    }
    if let Some(depth) = take("depth") {
        optics = optics.depth(depth);
    }

    match settings.first() {
        None => Ok(optics),
        Some((key, _)) => Err(invalid(format!(
            "`{key}` is repeated, or is none of na, wavelength, immersion, sample, depth and, for \
             a confocal microscope, excitation and pinhole"
        ))),
    }
}

/// A length in micrometres, a refractive index or a plain number, as `key` calls for.
fn parse_setting(key: &str, value: &str) -> Option<f64> {
    match key {
        "immersion" | "sample" => Optics::index_of(value).or_else(|| value.parse().ok()),
        "wavelength" | "excitation" | "depth" => {
            if let Some(nanometres) = value.strip_suffix("nm") {
                return Some(nanometres.trim().parse::<f64>().ok()? / 1000.0);
            }
            let number: f64 =
                value.trim_end_matches("um").trim_end_matches("µm").trim().parse().ok()?;
            let is_nanometres = key != "depth" && number >= LEAST_NANOMETRES;
            Some(if is_nanometres { number / 1000.0 } else { number })
        }
        _ => value.parse().ok(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn units_and_media_may_be_spelled_out() {
        let expected = Optics::confocal(1.2, 0.52, 0.488).immersion(1.333).depth(60.0).pinhole(2.0);
        for list in [
            "na=1.2,wavelength=0.52,excitation=0.488,immersion=1.333,depth=60,pinhole=2",
            "NA = 1.2, pinhole=2, wavelength=520nm, excitation=488, immersion=Water, depth=60 µm,",
        ] {
            assert_eq!(parse_optics(list, true).unwrap(), expected);
        }
    }

    #[test]
    fn a_bad_list_names_its_fault() {
        for (list, cause) in [
            ("1.4,0.52", "needs a name"),
            ("na=1.4", "needs na and wavelength"),
            ("na=big,wavelength=0.5", "`na=big`"),
            ("na=1,wavelength=0.5,pinhole=1", "`pinhole`"),
            ("na=1,na=1.2,wavelength=0.5", "repeated"),
        ] {
            let message = parse_optics(list, false).unwrap_err().to_string();
            assert!(message.contains(cause), "{message}");
        }
    }
}
