//! What the pages of a microscope's TIFF mean: ImageJ's and OME's descriptions of a stack.

mod imagej;
mod ome;

pub use imagej::swap_metadata;

use anyhow::Result;

/// The axes along which the pages run, and the size of a sample.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Stack {
    /// A letter out of `TZC` and a length for each axis, the slowest first.
    pub axes: Vec<(char, usize)>,
    /// In micrometres along z, y and x, where the file tells.
    pub spacing: [Option<f64>; 3],
    /// The page of each plane, if they are not stored in order.
    pub pages: Option<Vec<usize>>,
}

/// A TIFF's description, in a dialect that tells about stacks.
#[derive(Clone)]
pub enum Description {
    ImageJ(String),
    Ome(String),
}

/// The planes that a description is written for.
pub struct Planes<'a> {
    pub axes: &'a [(char, usize)],
    pub height: usize,
    pub width: usize,
    /// The colours of a pixel.
    pub samples: usize,
    /// In OME's words, such as `uint16`.
    pub number_type: &'static str,
}

impl Description {
    pub fn recognize(text: String) -> Option<Self> {
        if text.starts_with("ImageJ=") || text.starts_with("SCIFIO=") {
            return Some(Self::ImageJ(text));
        }
        (text.contains("<OME") || text.contains(":OME")).then_some(Self::Ome(text))
    }

    /// `resolution` is in pixels per unit, down and across, from the TIFF's own tags.
    pub fn stack(&self, resolution: Option<[f64; 2]>) -> Result<Stack> {
        let mut stack = match self {
            Self::ImageJ(text) => imagej::read(text, resolution),
            Self::Ome(text) => ome::read(text),
        }?;
        stack.axes.retain(|&(_, length)| length != 1);
        stack.spacing =
            stack.spacing.map(|step| step.filter(|step| step.is_normal() && *step > 0.0));
        Ok(stack)
    }

    /// The text for `planes`, with all that still holds of an `earlier` description.
    pub fn text_for(
        planes: &Planes<'_>,
        earlier: Option<&Self>,
        resolution: Option<[f64; 2]>,
    ) -> String {
        let stack = earlier.and_then(|earlier| earlier.stack(resolution).ok()).unwrap_or_default();
        match earlier {
            Some(Self::Ome(text)) if stack.axes == planes.axes => {
                ome::update(text, planes).unwrap_or_else(|_| ome::write(planes, stack.spacing))
            }
            Some(Self::ImageJ(text)) if imagej::can_hold(planes) => imagej::write(planes, text),
            None if imagej::can_hold(planes) => imagej::write(planes, ""),
            _ => ome::write(planes, stack.spacing),
        }
    }
}

impl Planes<'_> {
    fn length(&self, wanted: char) -> usize {
        self.axes.iter().find(|(letter, _)| *letter == wanted).map_or(1, |(_, length)| *length)
    }

    fn count(&self) -> usize {
        self.axes.iter().map(|(_, length)| length).product()
    }
}

/// How many micrometres a unit of length is.
fn micrometres(unit: &str) -> Option<f64> {
    Some(match unit.trim().to_lowercase().as_str() {
        "å" | "angstrom" | "\\u00c5" => 1e-4,
        "nm" | "nanometer" | "nanometre" => 1e-3,
        "µm" | "μm" | "um" | "\\u00b5m" | "micron" | "microns" | "micrometer" | "micrometre" => {
            1.0
        }
        "mm" => 1e3,
        "cm" => 1e4,
        "m" | "meter" => 1e6,
        _ => return None,
    })
}
