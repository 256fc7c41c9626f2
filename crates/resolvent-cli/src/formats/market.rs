//! Matrix Market. An entry that a coordinate file does not list is missing, not zero.

use super::entries::Entries;
use super::table::text;
use super::{SizeLimit, reading};
use anyhow::{Context, Result, bail, ensure};
use ndarray::ArrayView2;
use resolvent::Real;
use std::io::{Read, Write};
use std::path::Path;

const BANNER: &[u8] = b"%%MatrixMarket";

/// By its name, or by its banner, since a pipe has no name.
pub fn is_market(path: &Path) -> bool {
    let mut start = [0; BANNER.len()];
    let is_read =
        super::source::open(path).is_ok_and(|mut file| file.read_exact(&mut start).is_ok());
    super::extension(path) == "mtx" || (is_read && start.eq_ignore_ascii_case(BANNER))
}

pub fn read(path: &Path, encoding: Option<&str>, limit: SizeLimit) -> Result<Entries> {
    reading(path, || {
        let (text, _) = text::decode(&crate::formats::source::bytes(path)?, encoding)?;
        let mut lines = text.lines().map(str::trim).zip(1..).filter(|(line, _)| !line.is_empty());
        let banner = lines.next().context("it is empty")?.0.to_lowercase();
        let (is_coordinate, mirror) = match banner.split_whitespace().collect::<Vec<_>>()[..] {
            [
                "%%matrixmarket",
                "matrix",
                layout @ ("coordinate" | "array"),
                "real" | "double" | "integer",
                symmetry @ ("general" | "symmetric" | "skew-symmetric"),
            ] => (
                layout == "coordinate",
                (symmetry != "general").then_some(if symmetry == "symmetric" { 1.0 } else { -1.0 }),
            ),
            ["%%matrixmarket", ..] => {
                bail!("`{banner}` is not supported: it must be a matrix of real or integer values")
            }
            _ => bail!("its first line must start with %%MatrixMarket"),
        };

        let mut lines = lines.filter(|(line, _)| !line.starts_with('%'));
        let (sizes, number) = lines.next().context("it is truncated: it has no line of sizes")?;
        let sizes: Vec<usize> = sizes
            .split_whitespace()
            .map(str::parse)
            .collect::<Result<_, _>>()
            .with_context(|| format!("line {number} must give the sizes"))?;
        ensure!(
            sizes.len() == 2 + usize::from(is_coordinate),
            "line {number} must give the rows, the columns and, for coordinates, the entries"
        );

        let mut entries = Entries { shape: (sizes[0], sizes[1]), ..Entries::default() };
        // Each row and column takes some tens of values in the factors.
        limit
            .check(&[sizes[0].max(sizes[1]) as u64, 32])
            .and(limit.check(&[sizes[0].min(sizes[1]) as u64]))?;
        ensure!(mirror.is_none() || sizes[0] == sizes[1], "a symmetric matrix must be square");

        let first_row = |column: usize| mirror.map_or(0, |sign| column + usize::from(sign < 0.0));
        let mut cells = (0..sizes[1])
            .flat_map(|column| (first_row(column)..sizes[0]).map(move |row| (row, column)));
        let mut count = 0;
        let mut numbers = Vec::new();
        for (line, number) in lines {
            let mut fields = line.split_whitespace();
            let mut index = |side: usize| fields.next().and_then(|field| entries.find(side, field));
            let cell = if is_coordinate { index(0).zip(index(1)) } else { cells.next() };
            let (row, column) = cell.with_context(|| {
                format!("line {number} is no cell of a {}×{} matrix", sizes[0], sizes[1])
            })?;
            let value = fields
                .next()
                .and_then(|field| field.parse::<f64>().ok())
                .filter(|value| !value.is_infinite() && fields.next().is_none());
            let value = value.with_context(|| {
                format!("line {number} must end in one finite number: `{line}`")
            })?;
            let mirrored = mirror.filter(|_| row != column).map(|sign| (column, row, sign * value));
            for (row, column, value) in
                [(row, column, value)].into_iter().chain(mirrored).filter(|_| !value.is_nan())
            {
                entries.push(row, column, value);
                numbers.push(number);
            }
            count += 1;
        }

        let is_whole = if is_coordinate { count == sizes[2] } else { cells.next().is_none() };
        ensure!(
            is_whole,
            "it is truncated or padded: its {count} entries are not as many as its sizes promise"
        );
        entries.require_distinct(&numbers).map(|()| entries)
    })
}

pub fn write<T: Real>(file: &mut impl Write, values: ArrayView2<'_, T>) -> Result<()> {
    writeln!(
        file,
        "%%MatrixMarket matrix array real general\n{} {}",
        values.nrows(),
        values.ncols()
    )?;
    Ok(values.t().iter().try_for_each(|value| writeln!(file, "{:e}", value.wide()))?)
}
