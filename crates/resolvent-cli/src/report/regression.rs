//! The pictures of a fit.

use super::chart::{COLOURS, Mark, Scale, Series, chart};
use super::models::choice;
use super::{Report, name};
use crate::formats::model::Model;
use crate::output::rounded;
use anyhow::Result;
use maud::{Markup, html};
use resolvent::models::regression::Fitted;
use std::path::PathBuf;

const MOST_COEFFICIENTS: usize = 40;

impl Report {
    /// The model has all its features.
    pub fn of_fit(inputs: &[PathBuf], model: &Model, fitted: &Fitted) -> Result<Self> {
        let mut used: Vec<_> = fitted
            .coefficients()
            .iter()
            .copied()
            .enumerate()
            .filter(|&(_, value)| value != 0.0)
            .collect();
        used.sort_by(|a, b| b.1.abs().total_cmp(&a.1.abs()));

        let pictures = html! {
            @if let Some([negative, positive]) = model.classes.as_deref() {
                p { "A positive score predicts “" (positive) "”, and a negative one “" (negative) "”." }
            }
            .row {
                table {
                    caption {
                        "Coefficients in the data's units"
                        @if used.len() > MOST_COEFFICIENTS { ": the " (MOST_COEFFICIENTS) " largest of " (used.len()) }
                    }
                    @for &(index, value) in used.iter().take(MOST_COEFFICIENTS) {
                        @let width = 100.0 * (value / used[0].1).abs();
                        tr {
                            th scope="row" { (label(model, index)) }
                            td .number { (rounded(value, 4)) }
                            td .bar { .negative[value < 0.0] style=(format!("width: {width:.0}%")) {} }
                        }
                    }
                    @for (class, &value) in fitted.intercepts().iter().enumerate() {
                        tr { th scope="row" { "(intercept)" (class_label(model, class)) } td .number { (rounded(value, 4)) } td {} }
                    }
                }
                div {
                    (choice("Cross-validation", "held-out loss", fitted.cross_validation())?)
                    (path(model, fitted)?)
                }
            }
        };

        let more = if inputs.len() > 1 {
            format!(" and {} more", inputs.len() - 1)
        } else {
            String::new()
        };
        Ok(Self::new(format!("Fitting {} in {}{more}", model.target, name(&inputs[0])), pictures))
    }
}

fn class_label(model: &Model, class: usize) -> String {
    model
        .classes
        .as_ref()
        .filter(|classes| classes.len() > 2)
        .map_or_else(String::new, |classes| format!(" for {}", classes[class]))
}

fn label(model: &Model, index: usize) -> String {
    let count = model.features.len();
    model.features[index % count].name() + &class_label(model, index / count)
}

/// The effects that are greatest at the chosen weight, along the search.
fn path(model: &Model, fitted: &Fitted) -> Result<Markup> {
    let steps =
        || fitted.cross_validation().iter().map(|&(weight, _)| weight).zip(fitted.effect_path());
    let mut chosen = steps()
        .find(|&(weight, _)| weight == fitted.weight())
        .map_or_else(Vec::new, |(_, effects)| effects.clone());
    chosen.sort_by(|a, b| b.1.abs().total_cmp(&a.1.abs()));

    let line = |(&(index, _), colour): (&(usize, f64), _)| {
        let effect = |effects: &Vec<(usize, f64)>| {
            effects.iter().find(|own| own.0 == index).map_or(0.0, |own| own.1)
        };
        Series::new(
            label(model, index),
            Mark::Line,
            colour,
            steps().map(|(weight, effects)| (weight, effect(effects))),
        )
    };
    let series: Vec<_> = chosen.iter().zip(COLOURS).map(line).collect();
    chart(
        "The path of the largest effects",
        [Scale::Log("weight"), Scale::Linear("effect of one deviation")],
        &series,
    )
}
