//! ImageJ's description: lines of `key=value`. Its pages always run through T, Z and C, in that order.

use super::{Planes, Stack, micrometres};
use anyhow::{Context, Result};

const AXES: [(char, &str); 3] = [('T', "frames"), ('Z', "slices"), ('C', "channels")];

fn value<'a>(text: &'a str, wanted: &str) -> Option<&'a str> {
    let mut pairs = text.lines().filter_map(|line| line.split_once('='));
    pairs.find(|(key, _)| key.trim() == wanted).map(|(_, value)| value.trim())
}

pub fn read(text: &str, resolution: Option<[f64; 2]>) -> Result<Stack> {
    let length = |key: &str| {
        let given = value(text, key).unwrap_or("1");
        given.parse::<usize>().with_context(|| format!("it gives `{given}` {key}"))
    };
    let mut axes = Vec::new();
    for (letter, key) in AXES {
        axes.push((letter, length(key)?));
    }
    if axes.iter().all(|&(_, length)| length == 1) {
        axes = vec![('Z', length("images")?)];
    }

    let unit = |own_key: &str| micrometres(value(text, own_key).or(value(text, "unit"))?);
    // ImageJ leaves out a spacing of one unit.
    let depth = value(text, "spacing").unwrap_or("1").parse::<f64>().ok();
    let spacing = [
        depth.zip(unit("zunit")).map(|(depth, unit)| depth.abs() * unit),
        resolution.zip(unit("yunit")).map(|([down, _], unit)| unit / down),
        resolution.zip(unit("unit")).map(|([_, across], unit)| unit / across),
    ];
    Ok(Stack { axes, spacing, pages: None })
}

pub fn can_hold(planes: &Planes<'_>) -> bool {
    let places = planes.axes.iter().map(|(letter, _)| AXES.iter().position(|own| own.0 == *letter));
    let has_its_type = match planes.samples {
        1 => matches!(planes.number_type, "uint8" | "uint16" | "int16" | "float"),
        _ => planes.number_type == "uint8",
    };
    has_its_type && places.is_sorted()
}

/// The description of `planes`, with every other line of an `earlier` one.
pub fn write(planes: &Planes<'_>, earlier: &str) -> String {
    let version = value(earlier, "ImageJ").unwrap_or("1.11a");
    let mut lines = vec![format!("ImageJ={version}"), format!("images={}", planes.count())];
    for (letter, key) in AXES.into_iter().rev().filter(|&(letter, _)| planes.length(letter) > 1) {
        lines.push(format!("{key}={}", planes.length(letter)));
    }
    if planes.axes.len() > 1 || value(earlier, "hyperstack").is_some() {
        lines.push("hyperstack=true".into());
    }

    let written = ["ImageJ", "SCIFIO", "images", "frames", "slices", "channels", "hyperstack"];
    let is_kept =
        |line: &&str| line.split_once('=').is_some_and(|(key, _)| !written.contains(&key));
    lines.extend(earlier.lines().filter(is_kept).map(str::to_owned));
    lines.join("\n") + "\n"
}

/// Turns ImageJ's binary metadata (labels, colour tables, display ranges) to the other byte order.
/// `sizes` are those of its header and of each item. `None` if they do not fit.
pub fn swap_metadata(bytes: &[u8], sizes: &[u32]) -> Option<Vec<u8>> {
    let is_big_endian = bytes.starts_with(b"IJIJ");
    let mut swapped = bytes.to_vec();
    let (header, mut rest) = swapped.split_at_mut_checked(*sizes.first()? as usize)?;
    let mut sizes = sizes[1..].iter();
    for entry in header.get(4..)?.chunks_exact(8) {
        let word = |at: usize| {
            let word = entry[at..at + 4].try_into().expect("four bytes");
            if is_big_endian { u32::from_be_bytes(word) } else { u32::from_le_bytes(word) }
        };
        // Text is UTF-16, and ranges are doubles. All else has a byte order of its own.
        let unit = match &word(0).to_be_bytes() {
            b"info" | b"labl" | b"prop" => 2,
            b"rang" => 8,
            _ => 1,
        };
        for _ in 0..word(4) {
            let (item, later) = rest.split_at_mut_checked(*sizes.next()? as usize)?;
            item.chunks_exact_mut(unit).for_each(<[u8]>::reverse);
            rest = later;
        }
    }
    header.chunks_exact_mut(4).for_each(<[u8]>::reverse);
    Some(swapped)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_plain_stack_runs_along_z_and_each_axis_may_have_its_own_unit() {
        let text = "ImageJ=1.54f\r\nimages=7\r\nunit=\\u00B5m\r\nzunit=nm\r\nspacing=250\r\n";
        let stack = read(text, Some([8.0, 10.0])).unwrap();
        assert_eq!(stack.axes, [('Z', 7)]);
        assert_eq!(stack.spacing, [Some(0.25), Some(0.125), Some(0.1)]);
        assert_eq!(read("ImageJ=1\nunit=pixel", Some([1.0; 2])).unwrap().spacing, [None; 3]);
    }

    #[test]
    fn metadata_that_is_cut_short_is_dropped() {
        let bytes = b"IJIJinfo\0\0\0\x01\0h\0i";
        assert_eq!(swap_metadata(bytes, &[12, 4]).unwrap(), b"JIJIofni\x01\0\0\0h\0i\0");
        assert_eq!(swap_metadata(bytes, &[12, 6]), None);
        assert_eq!(swap_metadata(bytes, &[12]), None);
    }
}
