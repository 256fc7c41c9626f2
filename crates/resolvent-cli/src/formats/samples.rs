//! The design of a fit.

use super::libsvm;
use super::model::Feature;
use anyhow::{Context, Result};
use ndarray::Array2;
use resolvent::models::regression::Design;
use std::collections::HashMap;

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
                .filter(|_| feature.level.is_none() && !feature.missing)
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
}
