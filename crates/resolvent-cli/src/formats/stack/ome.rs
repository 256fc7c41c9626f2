//! OME-XML, as an OME-TIFF holds it.

use super::{Planes, Stack, micrometres};
use anyhow::{Context, Result, ensure};
use roxmltree::{Document, Node};
use std::fmt::Write;
use std::ops::Range;

const NAMESPACE: &str = "http://www.openmicroscopy.org/Schemas/OME/2016-06";

fn children<'a, 'i>(node: Node<'a, 'i>, name: &str) -> impl Iterator<Item = Node<'a, 'i>> {
    node.children().filter(move |child| child.tag_name().name() == name)
}

fn pixels<'a, 'i>(document: &'a Document<'i>) -> Result<Node<'a, 'i>> {
    let images = children(document.root_element(), "Image");
    let all: Vec<_> = images.flat_map(|image| children(image, "Pixels")).collect();
    ensure!(all.len() == 1, "it describes {} images, and only one is supported", all.len());
    Ok(all[0])
}

fn number(node: Node<'_, '_>, name: &str) -> Result<Option<usize>> {
    let parse = |text: &str| text.trim().parse().with_context(|| format!("its {name} is `{text}`"));
    node.attribute(name).map(parse).transpose()
}

pub fn read(text: &str) -> Result<Stack> {
    let document = Document::parse(text)?;
    let pixels = pixels(&document)?;
    let order = pixels.attribute("DimensionOrder").unwrap_or("XYZCT");
    let is_known =
        order.len() == 5 && order.starts_with("XY") && "ZCT".chars().all(|own| order.contains(own));
    ensure!(is_known, "its DimensionOrder is `{order}`");

    // The size along C counts the colours of each pixel too.
    let channel = children(pixels, "Channel").next();
    let samples = channel.map(|channel| number(channel, "SamplesPerPixel")).transpose()?.flatten();
    let mut axes = Vec::new();
    for letter in order[2..].chars().rev() {
        let size = number(pixels, &format!("Size{letter}"))?.unwrap_or(1);
        axes.push((letter, if letter == 'C' { size / samples.unwrap_or(1).max(1) } else { size }));
    }

    let step = |letter: char| {
        let size: f64 = pixels.attribute(&*format!("PhysicalSize{letter}"))?.trim().parse().ok()?;
        let unit = pixels.attribute(&*format!("PhysicalSize{letter}Unit")).unwrap_or("µm");
        Some(size * micrometres(unit)?)
    };
    Ok(Stack { pages: pages(pixels, &axes)?, axes, spacing: ['Z', 'Y', 'X'].map(step) })
}

/// The page of each plane, if the description lists them one by one.
fn pages(pixels: Node<'_, '_>, axes: &[(char, usize)]) -> Result<Option<Vec<usize>>> {
    let mut listed = Vec::new();
    for data in children(pixels, "TiffData") {
        if number(data, "PlaneCount")?.unwrap_or(1) != 1 {
            return Ok(None);
        }
        let mut plane = 0_usize;
        for (letter, length) in axes {
            let index = number(data, &format!("First{letter}"))?.unwrap_or(0);
            plane = plane.saturating_mul(*length).saturating_add(index);
        }
        listed.push((plane, number(data, "IFD")?.unwrap_or(0)));
    }
    listed.sort_unstable();
    let is_in_order = listed.iter().all(|(plane, page)| plane == page);
    Ok((!is_in_order).then(|| listed.into_iter().map(|(_, page)| page).collect()))
}

/// The description of a file with the same axes, whose planes are stored in order.
pub fn update(text: &str, planes: &Planes<'_>) -> Result<String> {
    let document = Document::parse(text)?;
    let pixels = pixels(&document)?;
    let mut edits: Vec<(Range<usize>, String)> = Vec::new();
    for attribute in pixels.attributes() {
        let replacement = match attribute.name() {
            "Type" => format!("Type=\"{}\"", planes.number_type),
            "Interleaved" => format!("Interleaved=\"{}\"", planes.samples > 1),
            "BigEndian" => format!("BigEndian=\"{}\"", cfg!(target_endian = "big")),
            // A restoration may exceed the camera's range.
            "SignificantBits" => String::new(),
            _ => continue,
        };
        edits.push((attribute.range(), replacement));
    }

    // These name the input, and a reader would take its pixels from there.
    let identity = document.root_element().attribute_node("UUID");
    edits.extend(identity.map(|attribute| (attribute.range(), String::new())));
    let mut references = children(pixels, "TiffData");
    let first = references.next().context("it has no TiffData")?.range();
    let name = text[first.start + 1..].split([' ', '\t', '\r', '\n', '/', '>']).next();
    let name = name.unwrap_or("TiffData");
    edits.push((first, format!("<{name} IFD=\"0\" PlaneCount=\"{}\"/>", planes.count())));
    edits.extend(references.map(|reference| (reference.range(), String::new())));

    edits.sort_by_key(|(range, _)| range.start);
    let mut updated = String::new();
    let mut copied = 0;
    for (range, replacement) in edits {
        updated += &text[copied..range.start];
        updated += &replacement;
        copied = range.end;
    }
    Ok(updated + &text[copied..])
}

/// A description with nothing but the axes and the spacing.
pub fn write(planes: &Planes<'_>, spacing: [Option<f64>; 3]) -> String {
    let mut order: String = planes.axes.iter().rev().map(|(letter, _)| letter).collect();
    order.extend("ZCT".chars().filter(|&letter| planes.length(letter) == 1));
    let Planes { width, height, samples, number_type, .. } = planes;
    let mut attributes = format!(
        r#"DimensionOrder="XY{order}" Type="{number_type}" SizeX="{width}" SizeY="{height}" SizeZ="{}" SizeC="{}" SizeT="{}" Interleaved="{}""#,
        planes.length('Z'),
        planes.length('C') * samples,
        planes.length('T'),
        *samples > 1
    );
    for (letter, step) in "ZYX".chars().zip(spacing) {
        if let Some(step) = step {
            let _ = write!(attributes, r#" PhysicalSize{letter}="{step}""#);
        }
    }

    let channel =
        |index| format!(r#"<Channel ID="Channel:0:{index}" SamplesPerPixel="{samples}"/>"#);
    let channels: String = (0..planes.length('C')).map(channel).collect();
    format!(
        r#"<?xml version="1.0" encoding="UTF-8"?><OME xmlns="{NAMESPACE}"><Image ID="Image:0"><Pixels ID="Pixels:0" {attributes}>{channels}<TiffData IFD="0" PlaneCount="{}"/></Pixels></Image></OME>"#,
        planes.count()
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    const SHUFFLED: &str = r#"<o:OME xmlns:o="ome" UUID="urn:old"><o:Image Name="a &amp; b">
        <o:Pixels DimensionOrder="XYCZT" Type='uint8' SizeZ="2" SizeC="1" SizeT="1"
          PhysicalSizeZ="300" PhysicalSizeZUnit="nm" PhysicalSizeX="0.1">
        <o:TiffData FirstZ="1" IFD="0"><o:UUID FileName="in.tif">urn:old</o:UUID></o:TiffData>
        <o:TiffData FirstZ="0" IFD="1"/></o:Pixels></o:Image></o:OME>"#;

    #[test]
    fn planes_are_found_on_their_pages() {
        let stack = read(SHUFFLED).unwrap();
        assert_eq!(stack.axes, [('T', 1), ('Z', 2), ('C', 1)]);
        assert_eq!((stack.spacing, stack.pages), ([Some(0.3), None, Some(0.1)], Some(vec![1, 0])));
    }

    #[test]
    fn an_update_no_longer_points_to_the_input() {
        let planes =
            Planes { axes: &[('Z', 2)], height: 1, width: 1, samples: 1, number_type: "float" };
        let text = update(SHUFFLED, &planes).unwrap();
        assert!(!text.contains("urn:old") && text.contains(r#"Type="float""#), "{text}");
        assert!(text.contains("a &amp; b"));
        assert_eq!(read(&text).unwrap(), Stack { pages: None, ..read(SHUFFLED).unwrap() });
    }
}
