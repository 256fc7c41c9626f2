//! LIBSVM files: on each line a label, then `index:value` pairs.

use super::table::text;
use super::{SizeLimit, extension, reading};
use anyhow::{Context, Result, ensure};
use std::io::Read;
use std::path::Path;

/// The samples, as compressed rows whose columns are the file's own indices.
#[derive(Default)]
pub struct Samples {
    /// Each with its line. It is empty where a line has none.
    pub labels: Vec<(usize, String)>,
    pub starts: Vec<usize>,
    pub indices: Vec<usize>,
    pub values: Vec<f64>,
}

/// Goes by the extension, or else by whether the start has pairs after a first word.
pub fn is_libsvm(path: &Path) -> Result<bool> {
    let mut start = Vec::new();
    reading(path, || Ok(super::source::open(path)?.take(4096).read_to_end(&mut start)?))?;
    start.retain(|&byte| byte != 0);
    let start = String::from_utf8_lossy(&start);
    let first = start
        .lines()
        .map(|line| line.split('#').next().unwrap_or_default())
        .find(|line| line.split_whitespace().count() > 1);
    let has_pairs = first.is_some_and(|line| {
        line.split_whitespace().skip(1).take(3).any(|field| pair(field).is_some())
            && !line.contains([',', ';'])
    });
    Ok(has_pairs || ["svm", "libsvm", "svmlight"].contains(&&*extension(path)))
}

fn pair(field: &str) -> Option<(usize, f64)> {
    let (index, value) = field.split_once(':')?;
    Some((
        index.parse::<u32>().ok()? as usize,
        value.parse().ok().filter(|value: &f64| value.is_finite())?,
    ))
}

pub fn read(path: &Path, encoding: Option<&str>, limit: SizeLimit) -> Result<Samples> {
    reading(path, || {
        let (text, _) = text::decode(&crate::formats::source::bytes(path)?, encoding)?;
        let mut samples = Samples { starts: vec![0], ..Samples::default() };
        for (line, number) in text.lines().zip(1..) {
            let mut fields =
                line.split('#').next().unwrap_or_default().split_whitespace().peekable();
            if fields.peek().is_none() {
                continue;
            }
            samples.labels.push((
                number,
                fields.next_if(|field| !field.contains(':')).unwrap_or_default().to_owned(),
            ));
            let mut pairs = Vec::new();
            for field in fields.filter(|field| !field.starts_with("qid:")) {
                pairs.push(pair(field).with_context(|| format!("line {number}: `{field}` is not an index and a finite value with a colon between them"))?);
            }
            pairs.sort_by_key(|&(index, _)| index);
            ensure!(
                pairs.windows(2).all(|pair| pair[0].0 < pair[1].0),
                "line {number} gives an index twice"
            );
            samples.indices.extend(pairs.iter().map(|pair| pair.0));
            samples.values.extend(pairs.iter().map(|pair| pair.1));
            samples.starts.push(samples.values.len());
        }
        limit.check(&[samples.values.len().max(samples.labels.len()) as u64]).map(|()| samples)
    })
}
