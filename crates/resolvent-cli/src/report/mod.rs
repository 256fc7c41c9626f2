//! The report: one page that needs no other file. The templates escape all text.

mod chart;
mod convergence;
mod image;
mod models;
mod regression;
mod restoration;

pub use models::sample;
pub use restoration::Extras;

use crate::output::rounded;
use anyhow::Result;
use maud::{DOCTYPE, Markup, PreEscaped, html};
use resolvent::Precision;
use resolvent::engine::{Status, StoppingRule, Summary};
use std::io::Write;
use std::path::Path;

/// Even if text did get through as markup, it could run and load nothing.
const POLICY: &str = "default-src 'none'; img-src data:; style-src 'unsafe-inline'";

/// What a command adds to the page.
pub struct Report {
    /// What was solved, such as "Deblurring cat.png".
    subject: String,
    /// The chance that the gap is too small.
    gap_risk: f64,
    pictures: Markup,
}

/// How the solve went.
pub struct Run<'a> {
    pub summary: &'a Summary,
    pub method: &'a str,
    pub precision: Precision,
    /// The problem's size and weights.
    pub details: &'a str,
    pub warnings: &'a [String],
    pub advice: Option<&'a str>,
}

impl Report {
    fn new(subject: String, pictures: Markup) -> Self {
        Self { subject, gap_risk: 0.0, pictures }
    }

    pub fn write(&self, file: &mut impl Write, run: &Run<'_>) -> Result<()> {
        let page = html! {
            (DOCTYPE)
            html lang="en" {
                head {
                    meta charset="utf-8";
                    meta name="viewport" content="width=device-width, initial-scale=1";
                    meta http-equiv="Content-Security-Policy" content=(POLICY);
                    title { (self.subject) }
                    style { (PreEscaped(include_str!("style.css"))) }
                }
                body {
                    h1 { (self.subject) }
                    (self.verdict(run))
                    section #result { h2 { "Result" } (self.pictures) }
                    section #convergence { h2 { "Convergence" } (convergence::section(run.summary)?) }
                    footer { "Made by Resolvent " (env!("CARGO_PKG_VERSION")) }
                }
            }
        };
        Ok(file.write_all(page.into_string().as_bytes())?)
    }

    fn verdict(&self, run: &Run<'_>) -> Markup {
        let summary = run.summary;
        let (class, ending) = match summary.status() {
            Status::Converged if run.warnings.is_empty() => ("met", "Converged."),
            Status::Converged => ("short", "Converged."),
            Status::Diverged => ("short", "Diverged."),
            _ => ("short", "Stopped short of the tolerance."),
        };

        html! {
            section #verdict class=(class) {
                p .lead {
                    strong { (ending) } " "
                    @match summary.certificate().filter(|proof| proof.gap().is_finite()) {
                        Some(proof) if summary.stopping_rule() == StoppingRule::ZeroOptimum => {
                            "The objective is " (rounded(proof.objective(), 7))
                            ", which is zero to rounding: the result fits the data exactly."
                        }
                        Some(proof) => {
                            "The objective is " (rounded(proof.objective(), 7)) ", which is at most "
                            (rounded_up(proof.gap())) " above the best possible. That is a relative gap of "
                            (rounded_up(proof.relative_gap())) ", where " (format!("{:e}", summary.tolerance()))
                            " was asked for."
                        }
                        None => "No bound on the distance from the optimum was proved.",
                    }
                }
                @if self.gap_risk > 0.0 {
                    p { "At this size the bound rests on a random test, which fails with a chance below " (rounded(self.gap_risk, 1)) "." }
                }
                @if let Some(advice) = run.advice {
                    p { (advice) " The best result so far was written." }
                }
                @for warning in run.warnings {
                    p .warning { strong { "Warning: " } (warning) "." }
                }
                p { "In detail: " (run.details) "." }
                p {
                    "The method " (run.method) " took " (summary.iterations())
                    @if summary.iterations() == 1 { " iteration" } @else { " iterations" }
                    " in " (run.precision) ", and " (rounded(summary.seconds(), 2)) " s."
                }
            }
        }
    }
}

/// A page gets passed around, so it does not give away folders.
fn name(path: &Path) -> std::ffi::os_str::Display<'_> {
    path.file_name().unwrap_or(path.as_os_str()).display()
}

/// Two digits of a bound, which must stay one.
fn rounded_up(bound: f64) -> String {
    let unit = 10f64.powf(bound.log10().floor() - 1.0);
    rounded(if unit.is_normal() { (bound / unit).ceil() * unit } else { bound }, 2)
}
