//! `complete`.

use super::solving::{Outcome, Solve, SolverOptions, method_among};
use crate::formats::entries::Entries;
use crate::formats::matrix::{Frame, MatrixOutput, TABLE_EXTENSIONS, warn_of};
use crate::formats::reader::{self, Format};
use crate::formats::table::{TableOptions, Writer};
use crate::formats::{extension, market, reading};
use crate::output::{self, Destination, Files, Staged, rounded};
use crate::report::Report;
use anyhow::{Context, Result, ensure};
use clap::Args;
use ndarray::Array2;
use resolvent::engine::Status;
use resolvent::models::lowrank::{self, Completion};
use resolvent::problem::Algorithm;
use serde_json::json;
use std::collections::HashMap;
use std::path::PathBuf;

/// Without a query, entries are completed to at most this many cells.
const MOST_CELLS: usize = 20_000_000;

#[derive(Args)]
pub struct Complete {
    /// A table with gaps, a .npy matrix with NaN, or a Matrix Market file
    input: PathBuf,
    /// Where to write the result; the extension gives the format
    #[arg(long, short)]
    output: PathBuf,
    /// The weight of the nuclear norm; more gives a lower rank [default: the best on held-out cells]
    #[arg(long, allow_hyphen_values = true)]
    weight: Option<f64>,
    /// Allow no negative values
    #[arg(long)]
    nonneg: bool,
    /// Write the model's values in the observed cells too
    #[arg(long)]
    smooth: bool,
    /// Give every column the same spread first, for columns in different units
    #[arg(long)]
    standardize: bool,
    /// Read the table as row,column,value, with any text as ids
    #[arg(long)]
    triples: bool,
    /// For triples or Matrix Market: a table of the row,column pairs to write [default: all]
    #[arg(long, value_name = "FILE")]
    query: Option<PathBuf>,
    /// Columns of a table to pass through untouched
    #[arg(long, value_name = "COL,..", value_delimiter = ',')]
    ignore: Vec<String>,
    /// The splitting method; auto is the fastest and the leanest
    #[arg(long, default_value = "auto", value_parser = method_among(&["auto", "gfb", "condat-vu"]))]
    method: Algorithm,
    #[command(flatten)]
    table: TableOptions,
    #[command(flatten)]
    solver: SolverOptions,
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
        if self.triples || extension(&self.input) == "mtx" {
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
        if frame.is_some() && !self.standardize {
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

    fn run_on_entries(&self, files: &mut Files, solve: &Solve<'_>) -> Result<Status> {
        let as_triples = self.triples || self.query.is_some();
        let extension = extension(&self.output);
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
        let entries = if self.triples {
            Entries::read_triples(&self.input, &self.table)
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
        let seen = entries
            .rows
            .iter()
            .copied()
            .zip(entries.columns.iter().copied())
            .zip(entries.values.iter().copied())
            .filter(|_| !self.smooth);

        let staged = match &output {
            Output::Matrix(matrix) => {
                let mut whole = result.to_dense();
                seen.for_each(|(cell, value)| whole[cell] = value);
                matrix.stage(whole.view(), None)?
            }
            Output::Triples(destination) => {
                let all = || {
                    (0..rows)
                        .flat_map(|row| (0..columns).map(move |column| (row, column)))
                        .map(|(row, column)| [entries.id(0, row), entries.id(1, column)])
                        .collect()
                };
                let pairs = query.unwrap_or_else(all);
                let cell =
                    |[row, column]: &[String; 2]| entries.find(0, row).zip(entries.find(1, column));
                let mut values: HashMap<_, _> = pairs
                    .iter()
                    .filter_map(cell)
                    .map(|cell| (cell, result.predict(cell.0, cell.1)))
                    .collect();
                seen.for_each(|(cell, value)| {
                    values.get_mut(&cell).into_iter().for_each(|wanted| *wanted = value)
                });
                let unknown: Vec<_> = pairs.iter().filter(|pair| cell(pair).is_none()).collect();
                warn_of(
                    "these cells have an id that the data lacks, and are left empty",
                    unknown.iter().map(|[row, column]| format!("({row}, {column})")),
                );
                destination.stage(|file| {
                    let mut writer = Writer::like(entries.table.as_ref(), &extension);
                    entries
                        .table
                        .iter()
                        .flat_map(|table| &table.header)
                        .try_for_each(|header| writer.row(header.cells.iter().take(3)))?;
                    pairs.iter().try_for_each(|pair| {
                        writer.row([
                            &pair[0],
                            &pair[1],
                            &writer.number(cell(pair).map_or(f64::NAN, |cell| values[&cell])),
                        ])
                    })?;
                    writer.finish(file)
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
        request = if self.nonneg { request.non_negative() } else { request };
        Ok(if self.standardize { request.standardize() } else { request }
            .solve_with(solve.driver()?)?)
    }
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
    if let Some(error) = result.held_out_error() {
        line += &format!(
            ", chosen on held-out cells, whose root mean square error is {}",
            rounded(error, 3)
        );
    }

    let fields = json!({
        "weight": result.weight(),
        "held_out_error": result.held_out_error(),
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
            lines: vec![line],
            report,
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
