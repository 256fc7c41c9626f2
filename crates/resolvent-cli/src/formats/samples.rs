//! From the cells of a table or a LIBSVM file to a design and its targets.

use super::libsvm;
use super::model::Feature;
use super::table::{Decimal, Row, Table, is_missing_text};
use anyhow::{Context, Result, bail, ensure};
use ndarray::Array2;
use resolvent::models::regression::Design;
use serde::{Deserialize, Serialize};
use std::collections::{BTreeMap, BTreeSet, HashMap};

/// A column of text with more values than this holds names or notes, and no categories.
pub const MOST_LEVELS: usize = 100;

pub enum Matrix {
    Dense(Array2<f64>),
    Sparse(Design<'static>),
}

impl Matrix {
    pub fn design(&self) -> Design<'_> {
        match self {
            Self::Dense(values) => values.into(),
            Self::Sparse(design) => design.clone(),
        }
    }

    /// The samples' values for `features`, whose columns are LIBSVM indices. Others are left out.
    pub fn of_samples(shards: &[libsvm::Samples], features: &[Feature]) -> Result<Self> {
        let index = |feature: &Feature| {
            feature
                .column
                .parse::<usize>()
                .ok()
                .filter(|_| feature.level.is_none())
                .with_context(|| format!("a LIBSVM file has no column `{}`", feature.column))
        };
        let places: HashMap<_, _> = features
            .iter()
            .zip(0..)
            .map(|(feature, place)| Ok((index(feature)?, place)))
            .collect::<Result<_>>()?;
        let mut starts = vec![0];
        let mut kept = (Vec::<usize>::new(), Vec::new());
        for samples in shards {
            for ends in samples.starts.windows(2) {
                kept.extend((ends[0]..ends[1]).filter_map(|entry| {
                    Some((*places.get(&samples.indices[entry])?, samples.values[entry]))
                }));
                starts.push(kept.0.len());
            }
        }
        Ok(Self::Sparse(Design::csr(
            (starts.len() - 1, features.len()),
            &starts,
            &kept.0,
            &kept.1,
        )?))
    }

    /// Dense matrices, one below the other.
    pub fn stacked(mut parts: impl Iterator<Item = Result<Self>>) -> Result<Self> {
        let mut whole = parts.next().context("there is no table")??;
        for part in parts {
            let (Self::Dense(whole), Self::Dense(part)) = (&mut whole, part?) else {
                bail!("only tables can be stacked")
            };
            whole.append(ndarray::Axis(0), part.view())?;
        }
        Ok(whole)
    }

    /// The rows' values for `features`. None of those cells may be missing.
    pub fn of_rows(table: &Table, rows: &[&Row], features: &[Feature]) -> Result<Self> {
        let columns = columns_of(table, features)?;
        let value = |row: &Row, (feature, &column): (&Feature, &usize)| match &feature.level {
            Some(level) => Ok(f64::from(row.cell(column).trim() == level)),
            None => table.number(row, column),
        };
        let values = rows
            .iter()
            .flat_map(|row| features.iter().zip(&columns).map(|pair| value(row, pair)))
            .collect::<Result<_>>()?;
        Ok(Self::Dense(Array2::from_shape_vec((rows.len(), features.len()), values)?))
    }
}

/// Where each feature's column is, by name.
pub fn columns_of(table: &Table, features: &[Feature]) -> Result<Vec<usize>> {
    let mut places = HashMap::new();
    for column in 0..table.width {
        places.entry(table.name(column)).and_modify(|place| *place = None).or_insert(Some(column));
    }
    features
        .iter()
        .map(|feature| {
            places
                .get(&feature.column)
                .copied()
                .flatten()
                .map_or_else(|| table.find(&feature.column), Ok)
        })
        .collect()
}

/// Whether a row has a value in each of `columns`, which say if they hold text. Unless it `may_drop`,
/// a missing one is an error.
pub fn is_complete(
    table: &Table,
    row: &Row,
    columns: &[(usize, bool)],
    may_drop: bool,
) -> Result<bool> {
    let is_missing = |&&(column, is_text): &&(usize, bool)| {
        if is_text {
            is_missing_text(row.cell(column))
        } else {
            super::table::is_missing(row.cell(column))
        }
    };
    match columns.iter().find(is_missing) {
        Some(&(column, _)) if !may_drop => bail!(
            "{}: the value is missing; fill it in, or give --drop-missing to skip such rows",
            table.place(row, column)
        ),
        found => Ok(found.is_none()),
    }
}

/// A column to predict from.
#[derive(Clone, Serialize, Deserialize)]
pub struct Column {
    name: String,
    /// Its different values, if it holds text.
    levels: Option<BTreeSet<String>>,
}

impl Column {
    pub fn of(table: &Table, (column, is_text): (usize, bool)) -> Result<Self> {
        let texts =
            || table.rows.iter().map(|row| row.cell(column).trim()).collect::<BTreeSet<_>>();
        let levels = is_text.then(|| texts().into_iter().map(str::to_owned).collect());
        let column = Self { name: table.name(column), levels };
        column.require_categories(usize::MAX).map(|()| column)
    }

    fn require_categories(&self, rows: usize) -> Result<()> {
        let name = &self.name;
        let count = self.levels.as_ref().map_or(0, BTreeSet::len);
        ensure!(
            count <= MOST_LEVELS && (count < rows || rows < 4),
            "column `{name}` holds {count} different texts, too many to be categories; drop it with --ignore, or make it numbers"
        );
        Ok(())
    }

    /// Adds the values in another table's columns, which may come in another order.
    pub fn merge(all: &mut [Self], others: Vec<Self>) -> Result<()> {
        let mut others: BTreeMap<_, _> =
            others.into_iter().map(|other| (other.name, other.levels)).collect();
        for Self { name, levels } in all {
            match (
                levels,
                others.remove(name).with_context(|| format!("it has no column `{name}`"))?,
            ) {
                (Some(levels), Some(mut more)) => levels.append(&mut more),
                (None, None) => {}
                _ => bail!("column `{name}` holds text in one, and numbers in the other"),
            }
        }
        others.keys().next().map_or(Ok(()), |name| bail!("it also has a column `{name}`"))
    }

    /// Itself, or one feature for each value of its text, in a table of so many rows.
    pub fn features(self, rows: usize) -> Result<Vec<Feature>> {
        self.require_categories(rows)?;
        let feature = |level| Feature { column: self.name.clone(), level, coefficient: 0.0 };
        Ok(self.levels.map_or_else(
            || vec![feature(None)],
            |levels| levels.into_iter().map(Some).map(feature).collect(),
        ))
    }
}

/// The two classes among `all` labels, the lesser first, and each label as 0 or 1. Numbers compare by value.
pub fn classes_of(
    all: &BTreeSet<String>,
    labels: &[&str],
    decimal: Decimal,
) -> Result<([String; 2], Vec<f64>)> {
    let order = |a: &&str, b: &&str| match (decimal.parse(a), decimal.parse(b)) {
        (Some(a), Some(b)) => (a + 0.0).total_cmp(&(b + 0.0)),
        (first, second) => first.is_none().cmp(&second.is_none()).then(a.cmp(b)),
    };
    let mut classes: Vec<_> = all.iter().map(String::as_str).collect();
    classes.sort_by(order);
    classes.dedup_by(|a, b| order(a, b).is_eq());
    let [negative, positive] = classes[..] else {
        bail!(
            "a classifier needs exactly two classes, but the target has {}: {}",
            classes.len(),
            classes[..classes.len().min(6)].join(", ")
        );
    };
    Ok((
        [negative, positive].map(str::to_owned),
        labels.iter().map(|label| f64::from(order(label, &positive).is_eq())).collect(),
    ))
}
