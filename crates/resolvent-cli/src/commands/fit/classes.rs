//! A classifier's classes, and their weights.

use crate::formats::columns::{MOST_LEVELS, folded};
use crate::formats::table::Decimal;
use anyhow::{Context, Result, ensure};
use resolvent::engine::Team;
use std::cmp::Ordering;
use std::collections::{BTreeSet, HashMap};

/// Numbers come first, and compare by value.
fn order(a: &str, b: &str, decimal: Decimal) -> Ordering {
    match (decimal.parse(a), decimal.parse(b)) {
        (Some(a), Some(b)) => (a + 0.0).total_cmp(&(b + 0.0)),
        (first, second) => first.is_none().cmp(&second.is_none()).then(a.cmp(b)),
    }
}

fn are_alike(a: &str, b: &str, decimal: Decimal) -> bool {
    order(a, b, decimal).is_eq() || folded(a) == folded(b)
}

/// The classes among `all` labels in rising order, and each label as its class's number.
pub fn classes_of(
    all: &BTreeSet<String>,
    labels: &[&str],
    decimal: Decimal,
) -> Result<(Vec<String>, Vec<f64>)> {
    let mut sorted: Vec<_> = all.iter().collect();
    sorted.sort_by(|a, b| order(a, b, decimal));
    let mut classes: Vec<String> = Vec::new();
    let mut numbers = HashMap::new();
    for label in sorted {
        let place = classes.iter().position(|class| are_alike(class, label, decimal));
        numbers.insert(label.as_str(), place.unwrap_or(classes.len()) as f64);
        classes.extend(place.is_none().then(|| label.clone()));
        ensure!(
            classes.len() <= MOST_LEVELS,
            "the target has over {MOST_LEVELS} classes; for a quantity, give --loss squared"
        );
    }
    ensure!(
        classes.len() > 1,
        "a classifier needs two classes or more, but the target has only {}",
        classes.join("")
    );
    Ok((classes, labels.iter().map(|label| numbers[label]).collect()))
}

/// Multiplies the sample `weights` as `--class-weight` says.
pub fn weigh(
    items: &[String],
    classes: &[String],
    targets: &[f64],
    weights: &mut [f64],
    team: &Team,
) -> Result<()> {
    let mut factors = vec![1.0; classes.len()];
    if items == ["balanced"] {
        factors.fill(0.0);
        targets
            .iter()
            .zip(&*weights)
            .for_each(|(&target, weight)| factors[target as usize] += weight);
        team.sum(&mut factors);
        factors.iter_mut().filter(|total| **total > 0.0).for_each(|total| *total = total.recip());
    } else {
        for item in items {
            let (name, factor) = item
                .rsplit_once('=')
                .context("--class-weight takes `balanced`, or CLASS=WEIGHT pairs")?;
            let class =
                classes.iter().position(|class| are_alike(class, name.trim(), Decimal::Point));
            let class = class.with_context(|| {
                format!("there is no class `{name}`; the classes are {}", classes.join(", "))
            })?;
            let factor =
                factor.trim().parse().ok().filter(|&own: &f64| own > 0.0 && own.is_finite());
            factors[class] = factor.with_context(|| {
                format!("the weight of the class `{name}` must be a positive number")
            })?;
        }
    }
    targets.iter().zip(weights).for_each(|(&target, weight)| *weight *= factors[target as usize]);
    Ok(())
}
