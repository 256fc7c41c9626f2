//! How the brightness of the data is distributed, with the noise averaged out over small blocks.

use crate::numeric::parallel::map_tasks;
use crate::numeric::statistics::quantile;
use crate::numeric::{EitherView, Real};
use crate::structures::total_variation::Problem;
use ndarray::ArrayView4;

/// The sides of a block in a signal, an image and a volume. Each has 64 samples.
const SIDES: [usize; 3] = [64, 8, 4];
const BLOCKS_PER_TASK: usize = 4096;
const LEAST_BLOCKS: usize = 9;
/// On a dark field, the median is less than this share of the way from the dark to the brightest.
const GREATEST_DARK_MEDIAN: f64 = 0.25;

/// Quantiles of the blocks' means in all channels, in the data's units.
pub(in super::super) struct Levels {
    pub darkest: f64,
    /// The 5% quantile.
    pub dark: f64,
    /// The 25% quantile.
    pub dim: f64,
    pub median: f64,
    pub brightest: f64,
    /// The mean with each block weighted by its height above the darkest: where the light is.
    pub typical_light: f64,
}

impl Levels {
    /// `None` if the data has too few blocks.
    pub fn of(problem: &Problem<'_>) -> Option<Self> {
        let mut means = match &problem.data {
            EitherView::F32(data) => block_means(data),
            EitherView::F64(data) => block_means(data),
        };
        if means.len() < LEAST_BLOCKS {
            return None;
        }
        let darkest = quantile(&mut means, 0.0);
        let light: f64 = means.iter().map(|mean| mean - darkest).sum();
        let weighted: f64 = means.iter().map(|mean| (mean - darkest).powi(2)).sum();
        Some(Self {
            darkest,
            dark: quantile(&mut means, 0.05),
            dim: quantile(&mut means, 0.25),
            median: quantile(&mut means, 0.5),
            brightest: quantile(&mut means, 1.0),
            typical_light: darkest + weighted / light.max(f64::MIN_POSITIVE),
        })
    }

    /// The typical light over the brightest: near 1 if the lights fill whole blocks, and less if
    /// they are points or lines.
    pub fn fullness(&self) -> f64 {
        (self.typical_light - self.darkest) / (self.brightest - self.darkest)
    }

    /// Whether the data shows lights on a dark field.
    pub fn is_mostly_dark(&self) -> bool {
        self.median - self.dark < GREATEST_DARK_MEDIAN * (self.brightest - self.dark)
    }
}

fn block_means<T: Real>(data: &ArrayView4<'_, T>) -> Vec<f64> {
    let (outer, middle, _, inner) = data.dim();
    let axes = [outer, middle, inner].iter().filter(|&&length| length > 1).count();
    let side = SIDES[axes.max(1) - 1];
    let blocks = data.exact_chunks((side.min(outer), side.min(middle), 1, side.min(inner)));
    let mean = |block: ArrayView4<'_, T>| {
        block.fold(0.0, |total, value| total + value.wide()) / block.len() as f64
    };
    map_tasks(blocks.into_iter().collect::<Vec<_>>().chunks(BLOCKS_PER_TASK), |own| {
        own.iter().cloned().map(mean).collect::<Vec<_>>()
    })
    .concat()
}
