//! What each column of a table holds, and which features it gives.

use super::model::Feature;
use super::table::{Table, date, is_missing, is_missing_text};
use anyhow::{Context, Result, bail, ensure};
use serde::{Deserialize, Serialize};
use std::collections::{BTreeMap, HashSet};
use unicode_normalization::UnicodeNormalization;

/// A column of text with more values than this holds names or notes, unless they repeat.
pub const MOST_LEVELS: usize = 100;
/// Then each comes up this often on average, and the most frequent are kept.
const ROWS_PER_REPEATED_LEVEL: usize = 10;
/// Of so many rows or more, a text that differs in most is no category either.
const FEWEST_ROWS_FOR_NAMES: usize = 20;
/// A column of numbers with more than one text in so many cells is one of codes.
const CELLS_PER_STRAY: usize = 10;
const ID_WORDS: [&str; 9] = ["id", "pid", "uid", "key", "index", "idx", "order", "row", "rownames"];

/// A column to predict from.
#[derive(Clone, Serialize, Deserialize)]
pub struct Column {
    name: String,
    kind: Kind,
    gaps: usize,
}

#[derive(Clone, Serialize, Deserialize)]
enum Kind {
    Empty,
    /// `strays` counts the texts among the gaps.
    Number {
        sum: f64,
        strays: usize,
        is_id: bool,
    },
    /// The sum for each format that fits.
    Date(Vec<Option<f64>>),
    /// How often each comes up.
    Text(BTreeMap<String, usize>),
}

/// What was done to which columns.
#[derive(Default)]
pub struct Note(BTreeMap<&'static str, Vec<String>>);

impl Note {
    pub fn add(&mut self, what: &'static str, item: String) {
        self.0.entry(what).or_default().push(item);
    }

    pub fn text(&self) -> Option<String> {
        let parts: Vec<_> =
            self.0.iter().map(|(what, items)| format!("{what}: {}", items.join(", "))).collect();
        (!parts.is_empty()).then(|| parts.join("; "))
    }
}

/// Spreadsheets and programs spell truth values in different cases.
pub fn folded(text: &str) -> &str {
    let word =
        ["true", "false", "yes", "no"].into_iter().find(|word| text.eq_ignore_ascii_case(word));
    word.unwrap_or(text)
}

/// Whether `NA` stands among other codes, as for Namibia or North America.
pub fn has_na_code(table: &Table, column: usize) -> bool {
    let mut codes = HashSet::new();
    let are_codes = table
        .rows
        .iter()
        .map(|row| row.cell(column).trim())
        .filter(|cell| !is_missing_text(cell))
        .all(|cell| {
            codes.insert(cell);
            (2..=5).contains(&cell.len())
                && cell.bytes().all(|byte| byte.is_ascii_uppercase())
                && folded(cell) == cell
        });
    are_codes && codes.len() > 1
}

/// Two levels that differ only in case, in a last full stop, or in how their letters are encoded.
fn look_alikes<'a>(levels: &[&'a String]) -> Option<[&'a String; 2]> {
    let mut seen = BTreeMap::new();
    levels.iter().find_map(|&level| {
        let plain = level.trim_end_matches('.').nfkc().collect::<String>().to_lowercase();
        seen.insert(plain, level).map(|earlier| [earlier, level])
    })
}

fn is_id_name(name: &str) -> bool {
    let last_word = name.rsplit(|letter: char| !letter.is_alphanumeric()).next().unwrap_or(name);
    let is_joined = ["Id", "ID"]
        .iter()
        .any(|end| name.strip_suffix(end).is_some_and(|rest| rest.ends_with(char::is_lowercase)));
    is_joined
        || ID_WORDS.iter().any(|word| last_word.eq_ignore_ascii_case(word))
        || name.starts_with("Unnamed: ")
}

impl Column {
    /// Unless it `prepares`, a column is text or numbers, and has no gaps.
    pub fn of(table: &Table, column: usize, is_text: bool, prepares: bool) -> Self {
        let name = table.name(column);
        let cells = || table.rows.iter().map(|row| row.cell(column).trim());
        if !is_text {
            let numbers: Vec<_> = cells()
                .filter_map(|cell| table.decimal.parse(cell))
                .filter(|value| value.is_finite())
                .collect();
            let gaps = table.rows.len() - numbers.len();
            let strays = gaps - cells().filter(|cell| is_missing(cell)).count();
            if !prepares || CELLS_PER_STRAY * strays <= numbers.len() + strays {
                let mut seen = HashSet::new();
                let is_id =
                    is_id_name(&name) && numbers.iter().all(|value| value.fract() == 0.0) && {
                        seen.extend(numbers.iter().map(|value| value.to_bits()));
                        2 * seen.len() > table.rows.len()
                    };
                let kind = if numbers.is_empty() && prepares {
                    Kind::Empty
                } else {
                    Kind::Number { sum: numbers.iter().sum(), strays, is_id }
                };
                return Self { name, kind, gaps };
            }
        }

        if prepares {
            let dates = || cells().filter(|cell| !is_missing(cell));
            let sums: Vec<Option<f64>> = date::FORMATS
                .iter()
                .map(|format| dates().map(|cell| date::days(cell, format)).sum())
                .collect();
            if sums.iter().any(Option::is_some) {
                return Self {
                    name,
                    kind: Kind::Date(sums),
                    gaps: table.rows.len() - dates().count(),
                };
            }
        }

        let has_na_code = has_na_code(table, column);
        let mut counts = BTreeMap::new();
        cells()
            .filter(|&cell| !is_missing_text(cell) || (has_na_code && cell == "NA"))
            .for_each(|cell| *counts.entry(cell).or_insert(0) += 1);
        let gaps = table.rows.len() - counts.values().sum::<usize>();
        let levels = counts.into_iter().map(|(level, count)| (level.to_owned(), count)).collect();
        Self { name, kind: Kind::Text(levels), gaps }
    }

    /// Adds the values in another table's columns, which may come in another order.
    pub fn merge(all: &mut [Self], others: Vec<Self>) -> Result<()> {
        let mut others: BTreeMap<_, _> =
            others.into_iter().map(|other| (other.name.clone(), other)).collect();
        for Self { name, kind, gaps } in all {
            let other =
                others.remove(name).with_context(|| format!("it has no column `{name}`"))?;
            *gaps += other.gaps;
            match (kind, other.kind) {
                (_, Kind::Empty) => {}
                (kind @ Kind::Empty, other) => *kind = other,
                (Kind::Text(levels), Kind::Text(more)) => more
                    .into_iter()
                    .for_each(|(level, count)| *levels.entry(level).or_insert(0) += count),
                (Kind::Date(sums), Kind::Date(more)) => sums
                    .iter_mut()
                    .zip(more)
                    .for_each(|(sum, more)| *sum = sum.zip(more).map(|(a, b)| a + b)),
                (
                    Kind::Number { sum, strays, is_id },
                    Kind::Number { sum: more, strays: more_strays, is_id: is_also_id },
                ) => {
                    *sum += more;
                    *strays += more_strays;
                    *is_id &= is_also_id;
                }
                _ => bail!("column `{name}` holds text in one, and numbers in the other"),
            }
        }
        others.keys().next().map_or(Ok(()), |name| bail!("it also has a column `{name}`"))
    }

    /// Itself, or one feature for each value of its text, in a table of so many rows.
    pub fn stated_features(self, rows: usize) -> Result<Vec<Feature>> {
        let Kind::Text(levels) = &self.kind else { return Ok(vec![Feature::of(&self.name)]) };
        ensure!(
            levels.len() <= MOST_LEVELS && (levels.len() < rows || rows < 4),
            "column `{}` holds {} different texts, too many to be categories; drop it with --ignore, or give --prepare",
            self.name,
            levels.len()
        );
        Ok(self.levels(levels.keys()))
    }

    fn levels<'a>(&self, levels: impl Iterator<Item = &'a String>) -> Vec<Feature> {
        let mut seen = HashSet::new();
        let distinct: Vec<_> = levels.filter(|level| seen.insert(folded(level))).collect();
        if let Some([first, second]) = look_alikes(&distinct) {
            crate::output::warn(format_args!(
                "in column `{}`, `{first}` and `{second}` look alike but count as different categories",
                self.name
            ));
        }
        distinct
            .into_iter()
            .map(|level| Feature { level: Some(level.clone()), ..Feature::of(&self.name) })
            .collect()
    }

    /// The features that are of use, with one for its gaps. Every number has its mean as a fill.
    pub fn prepared_features(self, rows: usize, note: &mut Note) -> Result<Vec<Feature>> {
        let Self { name, kind, gaps } = &self;
        let filled = rows - gaps;
        let number = |sum: f64| Feature { fill: Some(sum / filled as f64), ..Feature::of(name) };
        let mut features = match kind {
            Kind::Empty => return Ok(left_out(note, "left out as empty", name)),
            Kind::Number { is_id: true, .. } => {
                return Ok(left_out(note, "left out as ids or free text", name));
            }
            Kind::Number { sum, strays, .. } => {
                if *strays > 0 {
                    note.add("texts among numbers count as gaps", format!("{name} ({strays})"));
                }
                vec![number(*sum)]
            }
            Kind::Date(sums) => {
                let fitting = date::FORMATS
                    .iter()
                    .zip(sums)
                    .find_map(|(format, sum)| Some((*format, (*sum)?)));
                let (format, sum) = fitting.with_context(|| {
                    format!("the files spell the dates in `{name}` differently")
                })?;
                note.add("dates count as days since 1970", format!("{name} ({format})"));
                vec![Feature { date: Some(format.into()), ..number(sum) }]
            }
            Kind::Text(levels) => {
                let count = levels.len();
                let is_mostly_new = (2 * count > filled && filled >= FEWEST_ROWS_FOR_NAMES)
                    || (count == rows && rows >= 4);
                if is_mostly_new || count > MOST_LEVELS.max(filled / ROWS_PER_REPEATED_LEVEL) {
                    return Ok(left_out(note, "left out as ids or free text", name));
                }
                let mut kept: Vec<_> = levels.keys().collect();
                if count > MOST_LEVELS {
                    note.add("only the most frequent values count", name.clone());
                    kept.sort_by_key(|&level| std::cmp::Reverse(levels[level]));
                    kept.truncate(MOST_LEVELS);
                }
                self.levels(kept.into_iter())
            }
        };

        if *gaps > 0 {
            let what = if matches!(kind, Kind::Text(_)) {
                "a gap is a category"
            } else {
                "gaps are filled with the mean, and marked"
            };
            note.add(what, format!("{name} ({gaps})"));
            features.push(Feature { missing: true, ..Feature::of(name) });
        }
        Ok(features)
    }
}

fn left_out(note: &mut Note, why: &'static str, name: &str) -> Vec<Feature> {
    note.add(why, name.into());
    Vec::new()
}

#[cfg(test)]
mod tests {
    use super::is_id_name;

    #[test]
    fn ids_are_told_by_a_whole_word() {
        assert!(
            ["id", "PassengerId", "customer_ID", "PID", "Unnamed: 0"].into_iter().all(is_id_name)
        );
        assert!(!["paid", "ACID", "humid", "year", "id_checks"].into_iter().any(is_id_name));
    }
}
