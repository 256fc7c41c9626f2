//! The method and the precision for a dense matrix.

use super::certificate::{Certifier, Data};
use super::general::General;
use super::schemes::{Continuation, Cycling, Scheme};
use super::steps::Steps;
use super::{DEFAULT_TOLERANCE, FIRST_SLACK, LowRank, ROUNDING_UNITS, run, unprovable_gap};
use crate::engine::{Driver, Summary};
use crate::error::{Error, Result};
use crate::kernels::low_rank::{Accelerated, DouglasRachford, Huber};
use crate::numeric::{Precision, Real};
use crate::problem::Algorithm;
use crate::structures::low_rank::{Factors, Matrix, Model};
use std::time::Instant;

// The proof needs the threshold to stand out from the rounding of the matrix. The contrast is the
// matrix's norm over the threshold, which in an exact split follows the cycling step.
const EXACT_CONTRAST: f64 = 1e3;
const LEAST_CONTRAST: f64 = 10.0;
/// Below this many entries, `f32` saves too little.
const LEAST_SINGLE_ENTRIES: usize = 1_000_000;
// Rounding may end progress at a relative gap of some units times the contrast, within limits.
const FINEST_RESOLUTION: f64 = 1e-9;
const COARSEST_RESOLUTION: f64 = 1e-2;

pub(crate) struct Solved {
    /// In working units, for the tall matrix.
    pub low_rank: Factors,
    pub summary: Summary,
    pub method: Algorithm,
    pub precision: Precision,
}

/// `first` is where to start; the default is each row's median.
pub(crate) fn solve_dense(
    model: Model,
    matrix: &Matrix<'_>,
    first: Option<Factors>,
    (method, precision): (Algorithm, Option<Precision>),
    driver: Driver<'_>,
    start: Instant,
) -> Result<Solved> {
    let method = checked_method(model, method)?;
    // Only the ratio of an exact split's weights matters.
    let factor = if model.is_exact { model.rank_weight.log2().floor().exp2() } else { 1.0 };
    let model =
        Model { width: model.width / factor, rank_weight: model.rank_weight / factor, ..model };
    let contrast = if model.is_exact {
        EXACT_CONTRAST
    } else {
        (matrix.norm / model.rank_weight).max(LEAST_CONTRAST)
    };
    let tolerance = driver.chosen_tolerance().unwrap_or(DEFAULT_TOLERANCE);
    let suits_single = matrix.all_rows * matrix.shape().1 > LEAST_SINGLE_ENTRIES
        && Precision::F32.epsilon() * contrast < 2.0 * tolerance;
    let mut precision =
        precision.unwrap_or(if suits_single { Precision::F32 } else { Precision::F64 });
    if matches!(method, Algorithm::GeneralizedForwardBackward | Algorithm::CondatVu) {
        precision = Precision::F64;
    }

    let first = first.map_or_else(|| matrix.medians().orthogonalized(&matrix.team), Ok)?;
    let scheme = match precision {
        Precision::F32 => scheme::<f32>(model, matrix, first, method),
        Precision::F64 => scheme::<f64>(model, matrix, first, method),
    }?;
    let data = Data::Dense { matrix, model };
    let certifier = Certifier { data, rank_weight: model.rank_weight, team: matrix.team.clone() };
    let resolution = (ROUNDING_UNITS * precision.epsilon() * contrast)
        .clamp(FINEST_RESOLUTION, COARSEST_RESOLUTION);
    let entries = (matrix.all_rows * matrix.shape().1) as f64;
    let loss_size = if model.is_exact { model.width * entries.sqrt() } else { matrix.norm };
    let resolution = resolution.max(unprovable_gap(loss_size, model.rank_weight));

    let unit = factor * matrix.scale.powi(if model.is_exact { 1 } else { 2 });
    let route = LowRank { scheme, certifier, resolution, slack: FIRST_SLACK };
    let (low_rank, summary) = run(route, crate::problem::Affine::times(unit), driver, start)?;
    Ok(Solved { low_rank, summary, method, precision })
}

fn checked_method(model: Model, method: Algorithm) -> Result<Algorithm> {
    let is_smooth = !model.is_exact && !model.is_non_negative;
    match method {
        Algorithm::Auto | Algorithm::Accelerated if is_smooth => Ok(Algorithm::Accelerated),
        Algorithm::Auto | Algorithm::DouglasRachford => Ok(Algorithm::DouglasRachford),
        Algorithm::GeneralizedForwardBackward if !model.is_exact => Ok(method),
        Algorithm::CondatVu => Ok(method),
        _ => Err(Error::Unsupported(format!(
            "the method {method} does not apply to this model; auto and condat-vu always do"
        ))),
    }
}

fn scheme<'a, T: Real>(
    model: Model,
    matrix: &'a Matrix<'a>,
    first: Factors,
    method: Algorithm,
) -> Result<Box<dyn Scheme + 'a>> {
    Ok(match method {
        Algorithm::Accelerated => {
            let loss = Box::new(Huber::<T>::new(matrix, model));
            let kernel = Accelerated::new(loss, first, 1.0, matrix.team.clone());
            Box::new(Continuation::new(kernel, model.rank_weight, 0.0))
        }
        Algorithm::DouglasRachford => {
            let kernel = DouglasRachford::<T>::new(matrix, model, first);
            Box::new(Cycling { kernel, steps: Steps::new(model), scale: matrix.norm })
        }
        _ => Box::new(General::new(matrix, model, first, method)?),
    })
}
