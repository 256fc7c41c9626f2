//! Many files, each to a result of its own name in one folder.

use super::job::Job;
use super::options::Model;
use crate::commands::solving::{ENDINGS, rank_of};
use crate::destination::{Destination, Files, Staged};
use crate::formats::reader::Format;
use crate::formats::{frames, source, unpacked_name};
use crate::output::{self, WriteFailed};
use crate::{job, progress, signals};
use anyhow::{Context, Result, bail, ensure};
use resolvent::engine::{Status, Team};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use std::path::{Path, PathBuf};

/// How one file ended.
#[derive(Serialize, Deserialize)]
enum Fate {
    Solved {
        ending: usize,
        verdict: String,
        fields: Value,
    },
    Skipped,
    /// An interrupted result is not written, so that a rerun does not take it for done.
    Interrupted,
    Failed {
        message: String,
        is_write: bool,
    },
}

/// `None` for a single file that goes to a file.
pub fn inputs(model: &Model) -> Result<Option<Vec<PathBuf>>> {
    // A pattern may match only one file.
    let names_folder = Format::named_by(&model.output).is_none()
        && (model.output.is_dir() || model.output.to_string_lossy().ends_with('/'));
    if matches!(&model.input[..], [only] if !only.is_dir()) && !names_folder {
        ensure!(
            model.format.is_none() && !model.skip_existing,
            "--format and --skip-existing need a folder as the output; end its name in /"
        );
        return Ok(None);
    }

    let mut paths = Vec::new();
    for input in &model.input {
        paths.extend(if input.is_dir() {
            frames::pictures_in(input)?
        } else {
            vec![input.clone()]
        });
    }
    ensure!(!paths.is_empty(), "{} holds no pictures", model.input[0].display());
    Ok(Some(paths))
}

fn output_of(model: &Model, input: &Path) -> PathBuf {
    let name = Path::new(input.file_name().unwrap_or_default());
    match &model.format {
        Some(extension) => {
            model.output.join(unpacked_name(name).with_extension(extension.trim_start_matches('.')))
        }
        None => model.output.join(name),
    }
}

pub fn run(shared: &Job<'_>, inputs: &[PathBuf], files: &mut Files) -> Result<Status> {
    let Job { model, team, .. } = shared;
    ensure!(!shared.options.has_side_outputs(), "--trace and --report are for one file");
    ensure!(
        model.output.is_dir() || Format::named_by(&model.output).is_none(),
        "several inputs need a folder as the output, not {}",
        model.output.display()
    );
    if model.format.is_some() {
        Format::for_output(&output_of(model, &inputs[0]))?;
    }
    std::fs::create_dir_all(&model.output)
        .with_context(|| format!("cannot write {}", model.output.display()))?;
    let destinations = inputs
        .iter()
        .map(|input| files.claim(&output_of(model, input)))
        .collect::<Result<Vec<_>>>()?;

    let alone = Job { team: &Team::default(), shows_progress: false, ..*shared };
    let own = (team.rank()..inputs.len()).step_by(team.size());
    let bar = progress::counter(own.len(), "files", shared.shows_progress);
    let mut fates = Vec::new();
    for index in bar.wrap_iter(own) {
        output::forget_warnings(Some(&inputs[index]));
        let fate = restore(&alone, &inputs[index], &destinations[index]).unwrap_or_else(|error| {
            bar.suspend(|| {
                output::tell(format_args!("error: {}: {error:#}", inputs[index].display()))
            });
            Fate::Failed { message: format!("{error:#}"), is_write: error.is::<WriteFailed>() }
        });
        fates.push((index, fate));
        // The blur or the mask may have come through a pipe, and is kept.
        source::forget_one(&inputs[index]);
    }
    bar.finish_and_clear();
    output::forget_warnings(None);

    let mut all = Vec::new();
    job::visit_all(team, fates, |fates| {
        all.extend(fates);
        Ok(())
    })?;
    all.sort_by_key(|(index, _)| *index);
    conclude(shared, inputs, &all.into_iter().map(|(_, fate)| fate).collect::<Vec<_>>())
}

fn restore(job: &Job<'_>, input: &Path, destination: &Destination) -> Result<Fate> {
    let changed = |path: &Path| std::fs::metadata(path).and_then(|own| own.modified()).ok();
    let is_done = changed(destination.name())
        .zip(changed(input))
        .is_some_and(|(result, data)| result >= data);
    if job.model.skip_existing && is_done {
        return Ok(Fate::Skipped);
    }
    if signals::token().is_cancelled() {
        return Ok(Fate::Interrupted);
    }
    job.run(input, destination, |outcome, results| {
        if outcome.status() == Status::Interrupted {
            return Ok(Fate::Interrupted);
        }
        results.into_iter().try_for_each(Staged::publish)?;
        Ok(Fate::Solved {
            ending: rank_of(outcome.status()),
            verdict: outcome.verdict(),
            fields: outcome.to_json(),
        })
    })
}

fn conclude(job: &Job<'_>, inputs: &[PathBuf], fates: &[Fate]) -> Result<Status> {
    let mut worst = 0;
    let mut lines = Vec::new();
    let mut objects = Vec::new();
    for (input, fate) in inputs.iter().zip(fates) {
        let (ending, line, mut object) = match fate {
            Fate::Solved { ending, verdict, fields } => (*ending, verdict.as_str(), fields.clone()),
            Fate::Skipped => (0, "skipped", json!({ "status": "skipped" })),
            Fate::Interrupted => (
                rank_of(Status::Interrupted),
                "interrupted, and not written",
                json!({ "status": "interrupted" }),
            ),
            Fate::Failed { message, .. } => {
                (0, "failed", json!({ "status": "failed", "error": message }))
            }
        };
        worst = worst.max(ending);
        lines.push(format!("{}: {line}", input.display()));
        object["input"] = input.display().to_string().into();
        object["output"] = output_of(job.model, input).display().to_string().into();
        objects.push(object);
    }

    let failures = fates.iter().filter(|fate| matches!(fate, Fate::Failed { .. })).count();
    if job::is_leader(job.team) && job.options.json {
        let status = if failures > 0 { "failed".into() } else { ENDINGS[worst].to_string() };
        output::print(json!({ "status": status, "files": objects }))?;
    } else if job.shows_progress {
        output::print(lines.join("\n"))?;
    }
    if fates.iter().any(|fate| matches!(fate, Fate::Failed { is_write: true, .. })) {
        bail!(WriteFailed(job.model.output.clone()));
    }
    ensure!(failures == 0, "{failures} of {} files failed", inputs.len());
    Ok(ENDINGS[worst])
}
