//! `complete`.

use super::solving::{Outcome, Solve, SolverOptions, method_among};
use crate::destination::{Destination, Files, Staged};
use crate::formats::TABLE_EXTENSIONS;
use crate::formats::entries::Entries;
use crate::formats::matrix::{Frame, MatrixOutput, warn_of};
use crate::formats::reader::{self, Format};
use crate::formats::table::{TableOptions, Writer};
use crate::formats::{market, output_extension, reading};
use crate::output::{self, rounded};
use crate::report::Report;
use anyhow::{Context, Result, ensure};
use clap::{Args, ValueEnum};
use ndarray::Array2;
use resolvent::engine::Status;
use resolvent::models::lowrank::{self, Center, Completion};
use resolvent::problem::Algorithm;
use serde_json::json;
use std::collections::HashMap;
use std::path::PathBuf;

/// Without a query, entries are completed to at most this many cells.
const MOST_CELLS: usize = 20_000_000;
/// A model is no better than the means if it keeps this share of their error.
const NO_GAIN: f64 = 0.99;

#[derive(Args)]
pub struct Complete {
    /// A table with gaps, a .npy matrix with NaN, or a Matrix Market file
    input: PathBuf,
    /// Where to write the result; the extension gives the format
    #[arg(long, short)]
    output: PathBuf,
    /// The weight of the sum of the singular values; more gives a simpler matrix, of lower rank [default: the best on held-out cells]
    #[arg(long, allow_hyphen_values = true)]
    weight: Option<f64>,
    /// Allow no negative values
    #[arg(long)]
    nonneg: bool,
    /// Write the model's values in the observed cells too
    #[arg(long)]
    smooth: bool,
    /// Give every column the same spread first, for columns in different units [default: whatever best predicts held-out cells]
    #[arg(long)]
    standardize: bool,
    /// The offsets to fit beside the low-rank matrix [default: whatever best predicts held-out cells; none with --weight]
    #[arg(long)]
    center: Option<CenterName>,
    /// Keep the result within the observed range [default: for ratings, without --weight]
    #[arg(long)]
    clip: bool,
    /// Fill the gaps of a tall table by regression on the rest of their rows, with this ridge; 0 for never
    /// [default: whatever best predicts held-out cells]
    #[arg(long, value_name = "RIDGE")]
    refit: Option<f64>,
    /// Read the table as row,column,value, with any text as ids
    #[arg(long)]
    triples: bool,
    /// The triples' columns, by name or by number from 1 [default: judged from the header]
    #[arg(long, value_name = "ROW,COLUMN,VALUE", value_delimiter = ',')]
    columns: Vec<String>,
    /// For triples or Matrix Market: a table of the row,column pairs to write [default: all]
    #[arg(long, value_name = "FILE")]
    query: Option<PathBuf>,
    /// Columns of a table to pass through untouched
    #[arg(long, value_name = "COL,..", value_delimiter = ',')]
    ignore: Vec<String>,
    /// The splitting method; auto takes the least time and memory
    #[arg(long, default_value = "auto", value_parser = method_among(&["auto", "gfb", "condat-vu"]))]
    method: Algorithm,
    #[command(flatten)]
    table: TableOptions,
    #[command(flatten)]
    solver: SolverOptions,
}

#[derive(Clone, Copy, ValueEnum)]
enum CenterName {
    None,
    Columns,
    Both,
}

enum Output {
    Matrix(MatrixOutput),
    Triples(Destination),
}

impl Complete {
    pub fn run(&self) -> Result<Status> {
        let mut files =
            Files::reading([Some(&*self.input), self.query.as_deref()].into_iter().flatten());
        let solve = self.solver.prepare(&mut files)?;
        if self.has_triples() || market::is_market(&self.input) {
            return self.run_on_entries(&mut files, &solve);
        }
        ensure!(self.query.is_none(), "--query needs --triples or a Matrix Market file");

        let output = MatrixOutput::claim(&mut files, &self.output)?;
        let limit = self.solver.max_samples;
        let (frame, data): (_, Array2<f64>) = if reading(&self.input, || {
            Format::of_file(&self.input)
        })?
        .is_some()
        {
            let picture = reader::read(&self.input, limit)?;
            let shape = picture.values.shape().to_vec();
            (
                None,
                picture.values.into_f64().into_dimensionality().ok().with_context(|| {
                    format!("{} has shape {shape:?}, but must be a matrix", self.input.display())
                })?,
            )
        } else {
            Frame::read(&self.input, &self.table, &self.ignore, limit)
                .map(|(frame, data)| (Some(frame), data))?
        };
        if frame.is_some() && !self.standardize && self.weight.is_some() {
            suggest_standardizing(&data);
        }

        let result = self.solve(resolvent::complete(&data), &solve)?;
        let name = |side: usize, index: usize| match &frame {
            Some(frame) if side == 0 => format!("line {}", frame.table.rows[index].line),
            Some(frame) => frame.table.name(frame.columns[index]),
            None => index.to_string(),
        };

        let mut whole = result.to_dense();
        whole.zip_mut_with(&data, |value, &seen| {
            *value = if self.smooth || seen.is_nan() { *value } else { seen }
        });
        let report = solve
            .wants_report()
            .then(|| Report::of_completion(&self.input, &result, Some([data.view(), whole.view()])))
            .transpose()?;
        conclude(&solve, &result, report, output.stage(whole.view(), frame.as_ref())?, name)
    }

    fn has_triples(&self) -> bool {
        self.triples || !self.columns.is_empty()
    }

    fn run_on_entries(&self, files: &mut Files, solve: &Solve<'_>) -> Result<Status> {
        let as_triples = self.has_triples() || self.query.is_some();
        let extension = output_extension(&self.output);
        ensure!(
            !as_triples || TABLE_EXTENSIONS.contains(&&*extension),
            "cannot write {}: triples need a name that ends in .csv or .tsv",
            self.output.display()
        );
        let output = if as_triples {
            Output::Triples(files.claim(&self.output)?)
        } else {
            Output::Matrix(MatrixOutput::claim(files, &self.output)?)
        };
        let entries = if self.has_triples() {
            let merges = self.weight.is_none() || self.center.is_some();
            Entries::read_triples(
                &self.input,
                &self.table,
                &self.columns,
                merges,
                self.solver.max_samples,
            )
        } else {
            market::read(&self.input, self.table.encoding.as_deref(), self.solver.max_samples)
        }?;
        let query =
            self.query.as_ref().map(|path| entries.read_query(path, &self.table)).transpose()?;
        let (rows, columns) = entries.shape;
        ensure!(
            query.is_some() || rows.saturating_mul(columns) <= MOST_CELLS,
            "all {rows}×{columns} cells are too many to write; name those you want with --query"
        );
        let result = self.solve(
            resolvent::complete_entries(
                entries.shape,
                &entries.rows,
                &entries.columns,
                &entries.values,
            ),
            solve,
        )?;

        let cells = entries.rows.iter().copied().zip(entries.columns.iter().copied());
        let seen = cells.zip(entries.values.iter().copied()).filter(|_| !self.smooth);
        let staged = match &output {
            Output::Matrix(matrix) => {
                let mut whole = result.to_dense();
                seen.for_each(|(cell, value)| whole[cell] = value);
                matrix.stage(whole.view(), None)?
            }
            Output::Triples(destination) => {
                let ids = |(row, column)| [entries.id(0, row), entries.id(1, column)];
                let pairs = query.unwrap_or_else(|| {
                    ndarray::indices(entries.shape).into_iter().map(ids).collect()
                });
                let answers = answer(&entries, &pairs, &result, seen);
                destination.stage(|file| {
                    write_triples(&entries, &pairs, &answers, &extension)
                        .and_then(|writer| writer.finish(file))
                })?
            }
        };
        let report = solve
            .wants_report()
            .then(|| Report::of_completion(&self.input, &result, None))
            .transpose()?;
        conclude(solve, &result, report, staged, |side, index| entries.id(side, index))
    }

    fn solve(&self, mut request: lowrank::Complete<'_>, solve: &Solve<'_>) -> Result<Completion> {
        request = request.method(self.method);
        if let Some(weight) = self.weight {
            request = request.weight(weight);
        }
        if let Some(precision) = self.solver.precision() {
            request = request.precision(precision);
        }
        if let Some(center) = self.center {
            request = request.center(match center {
                CenterName::None => Center::None,
                CenterName::Columns => Center::Columns,
                CenterName::Both => Center::Both,
            });
        }
        if self.clip {
            request = request.clip();
        }
        match self.refit {
            Some(ridge) if ridge != 0.0 => request = request.refit(ridge),
            None if !self.smooth => {}
            _ => request = request.without_choosing_refit(),
        }
        request = if self.nonneg { request.non_negative() } else { request };
        Ok(if self.standardize { request.standardize() } else { request }
            .solve_with(solve.driver()?)?)
    }
}

#[derive(Clone, Copy)]
struct Answer {
    value: f64,
    /// Whether the model knows only one of the ids, or neither.
    is_baseline: bool,
}

fn answer(
    entries: &Entries,
    pairs: &[[String; 2]],
    result: &Completion,
    seen: impl Iterator<Item = ((usize, usize), f64)>,
) -> Vec<Answer> {
    let cells: Vec<_> =
        pairs.iter().map(|[row, column]| (entries.find(0, row), entries.find(1, column))).collect();
    let known = cells.iter().filter_map(|&(row, column)| row.zip(column));
    let mut values: HashMap<_, _> =
        known.map(|cell| (cell, result.predict(cell.0, cell.1))).collect();
    for (cell, value) in seen {
        values.entry(cell).and_modify(|own| *own = value);
    }

    let answer = |&(row, column): &(Option<usize>, Option<usize>)| {
        let value = row.zip(column).map_or(f64::NAN, |cell| values[&cell]);
        let baseline = result.baseline(row, column).filter(|_| value.is_nan());
        Answer { value: baseline.unwrap_or(value), is_baseline: baseline.is_some() }
    };
    let answers: Vec<_> = cells.iter().map(answer).collect();

    let unknown: Vec<_> = pairs
        .iter()
        .zip(&answers)
        .filter(|(_, own)| own.is_baseline || own.value.is_nan())
        .collect();
    let fate = if unknown.iter().any(|(_, own)| own.is_baseline) {
        "get the baseline of the other id"
    } else {
        "are left empty"
    };
    warn_of(
        &format!("these cells have an id that the data lacks, and {fate}"),
        unknown.iter().map(|([row, column], _)| format!("({row}, {column})")),
    );
    answers
}

/// If there are baselines, a fourth column marks them.
fn write_triples(
    entries: &Entries,
    pairs: &[[String; 2]],
    answers: &[Answer],
    extension: &str,
) -> Result<Writer> {
    let width = 3 + usize::from(answers.iter().any(|own| own.is_baseline));
    let mut writer = Writer::like(entries.table.as_ref(), extension);
    if let Some([row, column, value]) = &entries.names {
        writer.row(&[row, column, value, "source"][..width])?;
    }
    for ([row, column], answer) in pairs.iter().zip(answers) {
        let source = if answer.is_baseline { "baseline" } else { "model" };
        writer.row(&[row, column, &writer.number(answer.value), source][..width])?;
    }
    Ok(writer)
}

/// Those that repeat the choices, if the weight was chosen.
fn chosen_options(result: &Completion) -> Vec<String> {
    if result.held_out_error().is_none() {
        return Vec::new();
    }
    let mut options = vec![
        "--weight".into(),
        result.weight().to_string(),
        "--center".into(),
        result.center().to_string(),
    ];
    options.extend(result.is_standardized().then(|| "--standardize".into()));
    options.extend(result.range().map(|_| "--clip".into()));
    options
        .extend(result.refit().into_iter().flat_map(|ridge| ["--refit".into(), ridge.to_string()]));
    options
}

/// `name` tells a row (side 0) or a column (side 1) by its index.
fn conclude<'a>(
    solve: &'a Solve<'_>,
    result: &Completion,
    report: Option<Report>,
    staged: Staged<'a>,
    name: impl Fn(usize, usize) -> String,
) -> Result<Status> {
    let empty = [result.empty_rows(), result.empty_columns()];
    let values = result.singular_values();
    for (side, kind) in ["rows", "columns"].into_iter().enumerate() {
        warn_of(
            &format!("these {kind} are all missing, so they are left empty"),
            empty[side].iter().map(|&index| name(side, index)),
        );
    }

    let mut line = format!("rank {}; weight {}", values.len(), rounded(result.weight(), 4));
    if let Some((error, of_means)) = result.held_out_error().zip(result.error_of_means()) {
        let unit = if result.is_standardized() { " deviations" } else { "" };
        line += &format!(
            ", chosen on held-out cells, whose root mean square error is {}{unit}, against {} for the columns' means",
            rounded(error, 3),
            rounded(of_means, 3)
        );
        if error > NO_GAIN * of_means {
            output::warn("on held-out cells, the model is no better than each column's mean");
        }
    }
    let mut lines = vec![line];
    if result.refit().is_some() {
        lines.push("the gaps are refitted by regression on their rows; the duality gap is that of the low-rank model".into());
    }
    let options = chosen_options(result);
    if !options.is_empty() {
        lines.push(format!("to repeat these choices: {}", options.join(" ")));
    }

    let fields = json!({
        "weight": result.weight(),
        "held_out_error": result.held_out_error(),
        "error_of_means": result.error_of_means(),
        "options": options,
        "gap_risk": result.gap_risk(),
        "rank": values.len(),
        "singular_values": values,
        "empty_rows": empty[0],
        "empty_columns": empty[1],
    });
    solve.conclude(
        Outcome {
            summary: result.summary(),
            method: result.method().to_string(),
            precision: result.precision(),
            fields,
            lines,
            report,
            tiles: None,
        },
        vec![staged],
    )
}

fn suggest_standardizing(data: &Array2<f64>) {
    let size = |column: ndarray::ArrayView1<'_, f64>| {
        let (count, squares) = column
            .iter()
            .filter(|value| !value.is_nan())
            .fold((0.0, 0.0), |(count, squares), value| (count + 1.0, squares + value * value));
        (squares / count).sqrt()
    };
    let sizes = data.columns().into_iter().map(size).filter(|&size| size > 0.0);
    let (least, greatest) = sizes.fold((f64::INFINITY, 0.0_f64), |(least, greatest), size| {
        (least.min(size), greatest.max(size))
    });
    const TOLERABLE_RATIO: f64 = 30.0;
    if greatest > TOLERABLE_RATIO * least {
        output::warn(format_args!(
            "the columns differ {}-fold in size, so the large ones decide the fit; if their units differ, give --standardize",
            rounded(greatest / least, 2)
        ));
    }
}
