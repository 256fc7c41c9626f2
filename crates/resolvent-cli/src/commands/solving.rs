//! What all solving commands share: the driver's options, the trace and the verdict.

use crate::destination::{Destination, Files, Staged};
use crate::formats::SizeLimit;
use crate::output::{self, rounded};
use crate::report::{self, Report};
use crate::{job, progress, signals};
use anyhow::{Context, Result};
use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{Args, ValueEnum};
use resolvent::Precision;
use resolvent::engine::{Driver, Progress, Status, StoppingRule, Summary, Team};
use resolvent::problem::Algorithm;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use std::io::Write;
use std::path::PathBuf;
use std::time::Duration;

#[derive(Args)]
#[command(next_help_heading = "Solver")]
pub struct SolverOptions {
    /// Stop once the objective is proved to be within this fraction of the best possible one [default: 1e-4; for fit, 1e-6]
    #[arg(long, value_name = "GAP", allow_hyphen_values = true)]
    pub tol: Option<f64>,
    /// Stop after this many iterations [default: 20000]
    #[arg(long, value_name = "N")]
    max_iter: Option<usize>,
    /// Stop after this many seconds
    #[arg(long, value_name = "SECONDS", allow_hyphen_values = true)]
    time_limit: Option<f64>,
    /// The precision of the iteration [default: f32 where that reaches the tolerance]
    #[arg(long)]
    precision: Option<PrecisionName>,
    /// Use at most this many threads [default: all cores]
    #[arg(long, value_name = "N")]
    threads: Option<usize>,
    /// Refuse an input with more values than this
    #[arg(long, value_name = "N", default_value_t = SizeLimit::DEFAULT)]
    pub max_samples: SizeLimit,
    /// Print only warnings and errors
    #[arg(long, short)]
    pub quiet: bool,
    /// Print the result as one JSON object
    #[arg(long)]
    pub json: bool,
    /// Write a row for each iteration
    #[arg(long, value_name = "FILE.csv")]
    trace: Option<PathBuf>,
    /// Write a page with the verdict, pictures and the convergence
    #[arg(long, value_name = "FILE.html")]
    report: Option<PathBuf>,
}

#[derive(Clone, Copy, ValueEnum)]
enum PrecisionName {
    F32,
    F64,
}

/// What a command has to say about a finished solve.
pub struct Outcome<'a> {
    pub summary: &'a Summary,
    pub method: String,
    pub precision: Precision,
    /// The command's own JSON fields.
    pub fields: Value,
    /// The same for people.
    pub lines: Vec<String>,
    /// If one is [wanted](Solve::wants_report).
    pub report: Option<Report>,
    /// If the solve was in tiles. The summary is then that of one.
    pub tiles: Option<Tiles>,
}

/// How all tiles of a picture ended.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Tiles {
    pub count: usize,
    pub iterations: usize,
    pub seconds: f64,
    /// Those whose optimum is zero, and which so have no relative gap.
    pub exact: usize,
    /// The largest of the others.
    pub relative_gap: f64,
    /// The worst, as its place in [`ENDINGS`].
    pub ending: usize,
}

/// From the best to the worst.
pub const ENDINGS: [Status; 6] = [
    Status::Converged,
    Status::Stalled,
    Status::MaxIterations,
    Status::TimeLimit,
    Status::Interrupted,
    Status::Diverged,
];

pub fn rank_of(status: Status) -> usize {
    ENDINGS.iter().position(|&own| own == status).unwrap_or(ENDINGS.len() - 1)
}

/// A solve whose side outputs are checked.
pub struct Solve<'a> {
    options: &'a SolverOptions,
    trace: Option<Destination>,
    report: Option<Destination>,
    team: Team,
}

impl SolverOptions {
    pub fn precision(&self) -> Option<Precision> {
        self.precision.map(|name| match name {
            PrecisionName::F32 => Precision::F32,
            PrecisionName::F64 => Precision::F64,
        })
    }

    /// Whether an answer in `f32` might be too coarse for what is asked.
    pub fn wants_double(&self) -> bool {
        self.precision().map_or(self.tol.is_some_and(|tolerance| tolerance < 1e-5), |precision| {
            precision == Precision::F64
        })
    }

    pub fn has_side_outputs(&self) -> bool {
        self.trace.is_some() || self.report.is_some()
    }

    pub fn prepare(&self, files: &mut Files) -> Result<Solve<'_>> {
        let mut claim =
            |path: &Option<PathBuf>| path.as_deref().map(|path| files.claim(path)).transpose();
        Ok(Solve {
            options: self,
            trace: claim(&self.trace)?,
            report: claim(&self.report)?,
            team: Team::default(),
        })
    }
}

impl Solve<'_> {
    pub fn across(self, team: &Team) -> Self {
        Self { team: team.clone(), ..self }
    }

    pub fn wants_report(&self) -> bool {
        self.report.is_some()
    }

    /// From here on, Ctrl-C stops the solve and keeps its result.
    pub fn driver(&self) -> Result<Driver<'static>> {
        let driver = self.silent_driver(Duration::ZERO)?;
        Ok(if self.shows_progress() { driver.observer(progress::bar()) } else { driver })
    }

    pub fn shows_progress(&self) -> bool {
        !self.options.quiet && job::is_leader(&self.team)
    }

    /// Without a progress bar, for a solve that begins when so much of the time is `spent`.
    pub fn silent_driver(&self, spent: Duration) -> Result<Driver<'static>> {
        let options = self.options;
        let mut driver = Driver::new()
            .trace(self.trace.is_some() || self.wants_report())
            .diagnostics(self.wants_report())
            .cancel_token(signals::token());
        if let Some(tolerance) = options.tol {
            driver = driver.tolerance(tolerance);
        }
        if let Some(limit) = options.max_iter {
            driver = driver.max_iterations(limit);
        }
        if let Some(seconds) = options.time_limit {
            driver = driver.time_limit(
                Duration::try_from_secs_f64(seconds)
                    .with_context(|| format!("invalid time limit {seconds}"))?
                    .saturating_sub(spent),
            );
        }
        // Ranks usually share a machine, with one core for each.
        if let Some(threads) = options.threads.or((self.team.size() > 1).then_some(1)) {
            driver = driver.threads(threads);
        }
        Ok(driver)
    }

    /// Publishes the results together with the side outputs, and says how it went.
    pub fn conclude<'a>(
        &'a self,
        outcome: Outcome<'_>,
        mut results: Vec<Staged<'a>>,
    ) -> Result<Status> {
        // No result may appear unless every rank has got this far.
        job::wait_for_all(&self.team);
        if !job::is_leader(&self.team) {
            return Ok(outcome.status());
        }

        if let Some(trace) = &self.trace {
            results.push(trace.stage(|file| write_trace(file, outcome.summary.trace()))?);
        }
        let advice = advice(outcome.status(), outcome.precision);
        if let (Some(page), Some(report)) = (&self.report, &outcome.report) {
            let run = report::Run {
                summary: outcome.summary,
                method: &outcome.method,
                precision: outcome.precision,
                details: &outcome.lines[0],
                warnings: &output::warnings(),
                advice,
            };
            results.push(page.stage(|file| report.write(file, &run))?);
        }

        results.into_iter().try_for_each(Staged::publish)?;
        if self.options.json {
            output::print(outcome.to_json())?;
        } else if !self.options.quiet {
            output::print([outcome.lines.join("\n"), outcome.verdict()].join("\n"))?;
        }
        if let Some(advice) = advice {
            output::warn(format_args!("{advice} The best result so far was written."));
        }
        Ok(outcome.status())
    }
}

impl Outcome<'_> {
    pub fn status(&self) -> Status {
        self.tiles.map_or(self.summary.status(), |tiles| ENDINGS[tiles.ending])
    }

    pub fn to_json(&self) -> Value {
        let summary = self.summary;
        let certificate = self.summary.certificate();
        let mut object = json!({
            "status": summary.status().to_string(),
            "criterion": summary.stopping_rule().to_string(),
            "method": self.method,
            "precision": self.precision.to_string(),
            "iterations": summary.iterations(),
            "seconds": summary.seconds(),
            "objective": certificate.map(|proof| proof.objective()),
            "gap": certificate.map(|proof| proof.gap()),
            "relative_gap": certificate.map(|proof| proof.relative_gap()),
            "tolerance": summary.tolerance(),
            "residual": summary.residual().unwrap_or(0.0),
            "warnings": output::warnings(),
        });
        let of_tiles = self.tiles.map(|tiles| {
            json!({
                "status": self.status().to_string(),
                "iterations": tiles.iterations,
                "seconds": tiles.seconds,
                "objective": null,
                "gap": null,
                "relative_gap": tiles.relative_gap,
                "tiles": tiles.count,
                "criterion": if tiles.exact == tiles.count { StoppingRule::ZeroOptimum } else { StoppingRule::RelativeGap }.to_string(),
                "gap_is_for": "each tile",
            })
        });
        for (key, value) in
            [&self.fields].into_iter().chain(&of_tiles).filter_map(Value::as_object).flatten()
        {
            object[key] = value.clone();
        }
        object
    }

    pub fn verdict(&self) -> String {
        if let Some(Tiles { count, exact, seconds, relative_gap, .. }) = self.tiles {
            let gaps = match exact {
                0 => format!("the relative gap of each tile is at most {relative_gap:.1e}"),
                _ if exact == count => "the optimum of each tile is zero to rounding".into(),
                _ => format!(
                    "the optimum of {exact} is zero to rounding, and the relative gap of each other is at most {relative_gap:.1e}"
                ),
            };
            return format!(
                "{} in {count} tiles and {seconds:.2} s: {gaps}; none is proved for the whole picture",
                self.status()
            );
        }
        let summary = self.summary;
        let mut text = format!(
            "{} after {} iterations in {:.2} s",
            summary.status(),
            summary.iterations(),
            summary.seconds()
        );
        if let Some(proof) = summary.certificate() {
            text += &format!(": objective {}, ", rounded(proof.objective(), 7));
            if summary.stopping_rule() == StoppingRule::ZeroOptimum {
                text += "which is zero to rounding";
            } else {
                text += &format!("relative gap {:.1e}", proof.relative_gap());
            }
        }
        text
    }
}

/// What happened and what to try, for a run that stopped short.
fn advice(status: Status, precision: Precision) -> Option<&'static str> {
    Some(match status {
        Status::Converged => return None,
        Status::MaxIterations => {
            "The iteration limit came before the tolerance: raise --max-iter or --tol."
        }
        Status::TimeLimit => {
            "The time limit came before the tolerance: raise --time-limit or --tol."
        }
        Status::Interrupted => "The run was interrupted: let it run longer, or raise --tol.",
        Status::Stalled if precision == Precision::F32 => {
            "Rounding keeps the gap above the tolerance: try --precision f64."
        }
        Status::Stalled => "Rounding keeps the gap above the tolerance: raise --tol.",
        _ => "The iteration diverged: try --method auto and --precision f64.",
    })
}

/// Parses one of the named methods.
pub fn method_among(names: &'static [&'static str]) -> impl TypedValueParser<Value = Algorithm> {
    PossibleValuesParser::new(names).try_map(|name| name.parse::<Algorithm>())
}

fn write_trace(file: &mut impl Write, trace: &[Progress]) -> Result<()> {
    writeln!(
        file,
        "iteration,seconds,residual,relaxation,allowed_error,error,objective,gap,relative_gap,estimated_gap"
    )?;
    for row in trace {
        let proof = row.certificate;
        let always =
            [row.seconds, row.residual, row.relaxation, row.allowed_error, row.error].map(Some);
        let sometimes = [
            proof.map(|p| p.objective()),
            proof.map(|p| p.gap()),
            proof.map(|p| p.relative_gap()),
            row.estimated_gap,
        ];
        write!(file, "{}", row.iteration)?;
        for cell in always.into_iter().chain(sometimes) {
            write!(file, ",{}", cell.map_or(String::new(), |value| format!("{value:e}")))?;
        }
        writeln!(file)?;
    }
    Ok(())
}
