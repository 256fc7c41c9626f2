//! What `fit` says of its model.

use crate::formats::model::{Model, PerClass};
use crate::output::{self, rounded};
use resolvent::models::regression::Fitted;
use serde_json::{Map, Value, json};

/// Longer names do not line up.
const WIDEST_NAME: usize = 48;

fn score_name(model: &Model) -> &'static str {
    if model.classes.is_some() { "accuracy" } else { "R²" }
}

pub fn warn_if_useless(model: &Model, fitted: &Fitted) {
    if fitted.held_out().is_some_and(|held_out| !held_out.is_useful) {
        let trivial = if model.classes.is_some() { "the most frequent class" } else { "the mean" };
        output::warn(format_args!(
            "on held-out rows, the model is no better than always predicting {trivial}"
        ));
    }
}

/// `options` repeat what was chosen, if the weight was. The model has all its features.
pub fn lines(model: &Model, fitted: &Fitted, rows: f64, options: &[String]) -> Vec<String> {
    let all = fitted.coefficients();
    let how = if options.is_empty() { "" } else { ", chosen by cross-validation" };
    let mut first = format!(
        "{rows} rows; weight {}{how}; {} of {} coefficients are not zero",
        rounded(model.weight, 4),
        all.iter().filter(|&&value| value != 0.0).count(),
        all.len()
    );
    if let Some(held_out) = fitted.held_out() {
        first += &format!(
            "; held-out {} {:.3}, against {:.3} for the trivial model",
            score_name(model),
            held_out.score,
            held_out.trivial_score
        );
    }

    let mut lines = vec![first];
    match model.classes.as_deref() {
        Some([negative, positive]) => lines.push(format!(
            "a positive score predicts {positive:?}, and a negative one {negative:?}"
        )),
        Some(classes) => {
            lines.push(format!("the highest score wins; the columns are those of {classes:?}"))
        }
        None => {}
    }

    let used = model.features.iter().filter(|feature| feature.is_used());
    let table: Vec<(String, &PerClass)> = used
        .map(|feature| (feature.name().replace(char::is_control, " "), &feature.coefficient))
        .chain([("(intercept)".into(), &model.intercept)])
        .collect();
    let width =
        table.iter().map(|(name, _)| name.chars().count()).max().unwrap_or(0).min(WIDEST_NAME);
    for (name, values) in table {
        let cells: Vec<_> =
            values.all().iter().map(|&value| format!("{:12}", rounded(value, 6))).collect();
        lines.push(format!("  {name:width$}  {}", cells.join(" ").trim_end()));
    }
    if !options.is_empty() {
        lines.push(format!("to repeat these choices: {}", options.join(" ")));
    }
    lines
}

pub fn fields(model: &Model, fitted: &Fitted, options: &[String]) -> Value {
    let coefficients: Map<_, _> =
        model.features.iter().map(|feature| (feature.name(), json!(feature.coefficient))).collect();
    let curve: Value = fitted
        .cross_validation()
        .iter()
        .map(|(weight, loss)| json!({ "weight": weight, "loss": loss }))
        .collect();
    let held_out = fitted.held_out().map(|own| {
        let measure = if model.classes.is_some() { "accuracy" } else { "r2" };
        json!({ "measure": measure, "score": own.score, "trivial_score": own.trivial_score })
    });
    json!({
        "weight": model.weight,
        "l1_ratio": model.l1_ratio,
        "intercept": model.intercept,
        "coefficients": coefficients,
        "classes": model.classes,
        "cross_validation": curve,
        "held_out": held_out,
        "options": options,
    })
}
