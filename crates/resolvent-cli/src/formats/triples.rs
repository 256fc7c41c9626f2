//! Which columns of a table hold the row, the column and the value of its triples.

use super::table::{Row, Table};
use crate::output;
use anyhow::{Result, bail, ensure};

const VALUE_WORDS: [&str; 8] =
    ["rating", "ratings", "value", "score", "stars", "rate", "grade", "count"];
const TIME_WORDS: [&str; 6] = ["timestamp", "time", "date", "datetime", "ts", "created"];
const ID_WORDS: [&str; 7] = ["user", "customer", "row", "item", "movie", "product", "col"];
/// Whole numbers in this range are seconds or milliseconds since 1970.
const TIMESTAMPS: std::ops::Range<f64> = 5e8..5e12;
const ADVICE: &str = "name them with --columns ROW,COLUMN,VALUE";

fn has_word(table: &Table, column: usize, words: &[&str]) -> bool {
    let name = table.name(column).to_lowercase();
    name.split(|letter: char| !letter.is_alphanumeric()).any(|word| words.contains(&word))
}

/// `given` are the names in `--columns`.
pub fn find_columns(table: &Table, given: &[String]) -> Result<[usize; 3]> {
    if !given.is_empty() {
        let found = table.find_all(given)?;
        let [row, column, value] = found[..] else {
            bail!("--columns takes three columns, ROW,COLUMN,VALUE")
        };
        ensure!(row != column && row != value && column != value, "--columns names a column twice");
        return Ok([row, column, value]);
    }

    let all: Vec<_> =
        (0..table.width).filter(|&column| table.width == 3 || !is_counter(table, column)).collect();
    ensure!(all.len() >= 3, "triples need three columns, but it has {}", all.len());
    let is_time = |column: usize| {
        let is_stamp = |row: &Row| {
            table
                .number(row, column)
                .is_ok_and(|value| value.fract() == 0.0 && TIMESTAMPS.contains(&value))
        };
        has_word(table, column, &TIME_WORDS) || table.rows.iter().all(is_stamp)
    };

    let named: Vec<_> = all
        .iter()
        .copied()
        .filter(|&column| {
            has_word(table, column, &VALUE_WORDS)
                && !is_time(column)
                && !has_word(table, column, &["id"])
        })
        .collect();
    if let [value] = named[..] {
        let mut ids: Vec<_> = all
            .iter()
            .copied()
            .filter(|&column| {
                column != value && (all.len() == 3 || !has_word(table, column, &TIME_WORDS))
            })
            .collect();
        if ids.len() > 2 && value != all[2] {
            ids.retain(|&column| {
                ID_WORDS.iter().any(|word| table.name(column).to_lowercase().starts_with(word))
            });
        } else {
            ids.truncate(2);
        }
        let [row, column] = ids[..] else {
            bail!("it is not clear which columns hold the ids; {ADVICE}")
        };
        return Ok([row, column, value]);
    }

    if all.len() > 3 {
        ensure!(
            !is_time(all[2]),
            "the third column seems to hold times, and not the values; {ADVICE}"
        );
        output::warn(format_args!(
            "only the first three columns are read as row, column and value; for others, {ADVICE}"
        ));
    }
    Ok([all[0], all[1], all[2]])
}

/// Whether a column only numbers the rows, as pandas and R write it.
fn is_counter(table: &Table, column: usize) -> bool {
    table.is_index(column) || (column == 0 && ["Unnamed: 0", "index"].contains(&&*table.name(0)))
}
