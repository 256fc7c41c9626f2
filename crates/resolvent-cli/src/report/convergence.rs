//! How the gap, the residual and the inner errors fell.

use super::chart::{BLUE, GREEN, GREY, Mark, ORANGE, Scale, Series, chart};
use crate::output::rounded;
use anyhow::Result;
use maud::{Markup, html};
use resolvent::engine::rates::{EstimatedBounds, LinearRegime};
use resolvent::engine::{Progress, Summary};

const LOG: Scale = Scale::Log("iteration");
const LINEAR: Scale = Scale::Count("iteration");

pub fn section(summary: &Summary) -> Result<Markup> {
    let trace = summary.trace();
    if trace.is_empty() {
        return Ok(html! { p { "No iteration was taken." } });
    }
    Ok(html! { (gap(trace, summary.tolerance())?) (residual(trace)?) (inner_errors(trace)?) })
}

fn column(trace: &[Progress], value: impl Fn(&Progress) -> Option<f64>) -> Vec<(f64, f64)> {
    trace.iter().filter_map(|row| Some((row.iteration as f64, value(row)?))).collect()
}

fn gap(trace: &[Progress], tolerance: f64) -> Result<Markup> {
    let series = [
        Series::new("estimated", Mark::Line, GREY, column(trace, |row| row.estimated_gap)),
        Series::new(
            "tolerance",
            Mark::Dashed,
            GREEN,
            [(1.0, tolerance), (trace.len() as f64, tolerance)],
        ),
        Series::new(
            "proved",
            Mark::Dots,
            BLUE,
            column(trace, |row| Some(row.certificate?.relative_gap())),
        ),
    ];
    let scale = Scale::Log("relative gap");
    Ok(html! {
        p { "The gap bounds the objective's error. A proof takes time, so it may be computed only now and then." }
        .row { (chart("Gap, log–log", [LOG, scale], &series)?) (chart("Gap, semilog", [LINEAR, scale], &series)?) }
    })
}

fn residual(trace: &[Progress]) -> Result<Markup> {
    let own = Series::new("residual", Mark::Line, BLUE, column(trace, |row| Some(row.residual)));
    let mut global = vec![own.clone()];
    let mut local = vec![own];
    let bounds = EstimatedBounds::of(trace);
    let regime = LinearRegime::detect(trace);

    if let Some(bounds) = &bounds {
        let rows = &trace[bounds.first_row..];
        let along =
            |values: &[f64]| rows.iter().map(|row| row.iteration as f64).zip(values.to_vec());
        global.extend([
            Series::new("pointwise bound", Mark::Dashed, BLUE, along(&bounds.pointwise)),
            Series::new(
                "ergodic residual",
                Mark::Line,
                ORANGE,
                column(rows, |row| row.ergodic_residual),
            ),
            Series::new("ergodic bound", Mark::Dashed, ORANGE, along(&bounds.ergodic)),
        ]);
    }

    if let (Some(regime), Some(last)) = (regime, trace.iter().rfind(|row| row.residual > 0.0)) {
        let at = |iteration: usize| {
            (
                iteration as f64,
                last.residual * regime.rate.powf(iteration as f64 - last.iteration as f64),
            )
        };
        local.push(Series::new(
            "linear rate",
            Mark::Dashed,
            GREEN,
            [at(regime.start), at(last.iteration)],
        ));
    }

    let scale = Scale::Log("residual");
    Ok(html! {
        p {
            "The residual is how far a step moves the iterate. "
            @match &bounds {
                Some(bounds) => {
                    "The bounds of Liang, Fadili and Peyré apply from iteration " (bounds.first_row + 1)
                    ". They are estimates, with the last iterate in the solution's place. "
                }
                None => "The bounds of Liang, Fadili and Peyré are for a fixed map, so they do not apply to this method, which adapts or has momentum. Its residual may rise where it adapts. ",
            }
            @match regime {
                Some(regime) => {
                    "From iteration " (regime.start) " the residual fell at an estimated linear rate of "
                    (rounded(regime.rate, 4)) ", or tenfold in " (rounded(-regime.rate.log10().recip(), 2)) " iterations."
                }
                None => "The run ended before a steady linear rate showed.",
            }
        }
        .row { (chart("Residual, log–log", [LOG, scale], &global)?) (chart("Residual, semilog", [LINEAR, scale], &local)?) }
    })
}

fn inner_errors(trace: &[Progress]) -> Result<Markup> {
    if trace.iter().all(|row| row.error == 0.0) {
        return Ok(html! { p { "No step drew on the budget for inner errors." } });
    }
    let series = [
        Series::new("budget", Mark::Dashed, GREEN, column(trace, |row| Some(row.allowed_error))),
        Series::new(
            "bound on the error made",
            Mark::Line,
            BLUE,
            column(trace, |row| Some(row.error)),
        ),
    ];
    let within = trace.iter().filter(|row| row.error <= row.allowed_error).count();
    Ok(html! {
        p {
            "Inner work is only as accurate as the budget asks. " (within) " of " (trace.len()) " steps kept to it"
            @if within < trace.len() { "; in the others, more work had stopped helping" }
            ". The gap holds whatever these errors are."
        }
        .row { (chart("Inner errors", [LINEAR, Scale::Log("error")], &series)?) }
    })
}
