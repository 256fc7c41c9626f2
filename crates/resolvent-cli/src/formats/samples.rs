//! From the cells of a table or a LIBSVM file to a design and its targets.

use super::libsvm;
use super::model::Feature;
use super::table::{Decimal, Row, Table, is_missing_text};
use anyhow::{Context, Result, bail, ensure};
use ndarray::Array2;
use resolvent::models::regression::Design;
use std::collections::{BTreeSet, HashMap};

/// A column of text with more values than this holds names or notes, and no categories.
const MOST_LEVELS: usize = 100;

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
    pub fn of_samples(samples: &libsvm::Samples, features: &[Feature]) -> Result<Self> {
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
        let (mut starts, mut kept) = (vec![0], (Vec::<usize>::new(), Vec::new()));
        for ends in samples.starts.windows(2) {
            kept.extend((ends[0]..ends[1]).filter_map(|entry| {
                Some((*places.get(&samples.indices[entry])?, samples.values[entry]))
            }));
            starts.push(kept.0.len());
        }
        Ok(Self::Sparse(Design::csr(
            (samples.labels.len(), features.len()),
            &starts,
            &kept.0,
            &kept.1,
        )?))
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

/// A column's features: itself, or one for each value of its text.
pub fn features_of(
    table: &Table,
    rows: &[&Row],
    (column, is_text): (usize, bool),
) -> Result<Vec<Feature>> {
    let feature = |level: Option<&str>| Feature {
        column: table.name(column),
        level: level.map(str::to_owned),
        coefficient: 0.0,
    };
    if !is_text {
        return Ok(vec![feature(None)]);
    }
    let (levels, name): (BTreeSet<_>, _) =
        (rows.iter().map(|row| row.cell(column).trim()).collect(), table.name(column));
    let is_category = levels.len() <= MOST_LEVELS && (levels.len() < rows.len() || rows.len() < 4);
    ensure!(
        is_category,
        "column `{name}` holds {} different texts, too many to be categories; drop it with --ignore, or make it numbers",
        levels.len()
    );
    Ok(levels.into_iter().map(|level| feature(Some(level))).collect())
}

/// The two classes, the lesser first, and each label as 0 or 1. Numbers compare by value.
pub fn classes_of(labels: &[&str], decimal: Decimal) -> Result<([String; 2], Vec<f64>)> {
    let order = |a: &&str, b: &&str| match (decimal.parse(a), decimal.parse(b)) {
        (Some(a), Some(b)) => (a + 0.0).total_cmp(&(b + 0.0)),
        (first, second) => first.is_none().cmp(&second.is_none()).then(a.cmp(b)),
    };
    let mut classes: Vec<_> = labels.iter().copied().collect::<BTreeSet<_>>().into_iter().collect();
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
