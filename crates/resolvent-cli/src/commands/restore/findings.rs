//! What a restoration found, as text, as JSON and as pictures.

use super::input::Input;
use crate::formats::picture::{Picture, Values};
use crate::output::{listed, quoted, rounded};
use crate::report::Extras;
use ndarray::{ArrayD, IxDyn};
use resolvent::Precision;
use resolvent::engine::Summary;
use resolvent::models::restore::{Boundary, Choices, Part, Reading, Restoration};
use resolvent::problem::Algorithm;
use serde_json::{Value, json};

/// The parts of a long time series are all in the JSON, but only so many in the text.
const MOST_LISTED_PARTS: usize = 12;

/// A [`Restoration`] without its array.
pub struct Findings {
    pub summary: Summary,
    pub precision: Precision,
    pub method: Algorithm,
    pub warnings: Vec<String>,
    pub parts: Vec<Part>,
    pub choices: Choices,
    readings: Option<ArrayD<Reading>>,
}

impl Findings {
    pub fn of<T>(result: &Restoration<T, IxDyn>) -> Self {
        Self {
            summary: result.summary().clone(),
            precision: result.precision(),
            method: result.method(),
            warnings: result.warnings().to_vec(),
            parts: result.parts().to_vec(),
            choices: result.choices().clone(),
            readings: result.readings().cloned(),
        }
    }

    pub fn lines(&self, picture: &Picture, input: &Input) -> Vec<String> {
        let mut lines = Vec::new();
        if let [part] = &self.parts[..] {
            lines.push(format!("{}; {}", picture.describe(), describe(part)));
        } else {
            lines.push(format!("{}, solved in {} parts", picture.describe(), self.parts.len()));
            for part in self.parts.iter().take(MOST_LISTED_PARTS) {
                lines.push(format!(
                    "time {}, channel {}: {}",
                    part.time,
                    part.channel,
                    describe(part)
                ));
            }
        }

        let options = self.options(input);
        if !options.is_empty() {
            lines.push(format!("to repeat these choices: {options}"));
        }
        lines
    }

    /// The options that state what was chosen.
    fn options(&self, input: &Input) -> String {
        let choices = &self.choices;
        let mut options = Vec::new();
        for index in 0..choices.psfs.len() {
            let source = self.psf_source(index, input).unwrap_or_default();
            options.push(format!("--psf {}", quoted(source)));
        }
        options.extend(choices.regularizer.map(|own| format!("--regularizer {own}")));
        if !choices.weights.is_empty() {
            options.push(format!("--weight {}", listed(&choices.weights)));
        }
        if let Some(level) = choices.saturation {
            options.push(format!("--saturation {level}"));
        }
        options.extend(choices.lower_bounds.iter().map(|low| format!("--bounds {low},inf")));
        if choices.boundary == Some(Boundary::Periodic) {
            options.push("--boundary periodic".into());
        }
        if let Some(spacing) = input.spacing.as_ref().filter(|_| input.is_spacing_from_file) {
            options.push(format!("--spacing {}", listed(spacing)));
        }
        options.join(" ")
    }

    /// The blur of a part as it was found or given.
    fn psf_source<'a>(&'a self, index: usize, input: &'a Input) -> Option<&'a str> {
        let found = self.choices.psfs.get(index).and_then(Option::as_deref);
        found.or_else(|| Some(&input.psf_sources[index.checked_rem(input.psf_sources.len())?]))
    }

    pub fn to_json(&self, input: &Input) -> Value {
        let of_part = |(index, part): (usize, &Part)| {
            let proof = part.summary.certificate();
            json!({
                "time": part.time,
                "channel": part.channel,
                "weight": part.weight,
                "estimated_noise": part.estimated_noise,
                "psf": self.psf_source(index, input),
                "psf_shape": part.psf.shape(),
                "missing": part.missing,
                "saturated": part.saturated,
                "status": part.summary.status().to_string(),
                "iterations": part.summary.iterations(),
                "objective": proof.map(|proof| proof.objective()),
                "gap": proof.map(|proof| proof.gap()),
            })
        };
        json!({
            "regularizer": self.parts[0].regularizer.to_string(),
            "weight": self.parts[0].weight,
            "estimated_noise": self.parts[0].estimated_noise,
            "psf": self.psf_source(0, input),
            "axes": input.axes,
            "spacing": input.spacing,
            "options": self.options(input),
            "parts": self.parts.iter().enumerate().map(of_part).collect::<Vec<_>>(),
        })
    }

    /// What the report shows besides the data and the result.
    pub fn pictures(&self, data: &Picture, input: &Input) -> Extras {
        let at_first_time = self.parts.iter().filter(|part| part.time == 0 && part.psf.len() > 1);
        let mut psfs: Vec<_> = at_first_time.map(|part| (part.channel, part.psf.clone())).collect();
        psfs.dedup_by(|later, earlier| later.1 == earlier.1);

        let censored = self.readings.as_ref().map(|readings| {
            let shade = |reading| match reading {
                Reading::Missing => 0.0,
                Reading::Saturated => 0.5,
                _ => 1.0,
            };
            data.like(Values::F32(readings.mapv(shade)))
        });
        Extras { psfs, censored, notes: self.lines(data, input).split_off(1) }
    }
}

fn describe(part: &Part) -> String {
    let mut text = format!("weight {}", rounded(part.weight, 4));
    if let Some(noise) = part.estimated_noise {
        text += &format!(", chosen for an estimated noise of {}", rounded(noise, 3));
    }
    for (count, kind) in [(part.missing, "missing"), (part.saturated, "saturated")] {
        if count > 0 {
            text += &format!("; {count} {kind} samples");
        }
    }
    text
}
