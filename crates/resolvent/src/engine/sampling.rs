//! Sampling checks of a user's map. They can refute a claim, and never prove one.

use super::Operator;
use crate::error::{Error, Result};
use crate::numeric::vector::{add, blend, combine, zeros};
use crate::numeric::{Real, random};

const SAMPLES: usize = 200;
/// Pairs lie at four distances, each this share of the last.
const CLOSER: f64 = 0.3;

/// The least α for which `operator` is α-averaged on pairs of points sampled within about `radius`
/// of `centre`, in its own norm. Above 1, the map expands.
///
/// # Errors
/// If the map fails.
pub fn sampled_averagedness<T: Real>(
    operator: &mut impl Operator<T>,
    centre: &[T],
    radius: f64,
) -> Result<f64> {
    sample(operator, centre, radius, true)
}

/// As [`sampled_averagedness`], but each pair holds `fixed_point`. A result below 1 is what a
/// quasi-averaged map shows (Ren, chapter 2), which need not even be continuous.
///
/// # Errors
/// If the map fails, or moves `fixed_point`.
pub fn sampled_quasi_averagedness<T: Real>(
    operator: &mut impl Operator<T>,
    fixed_point: &[T],
    radius: f64,
) -> Result<f64> {
    let moved = displacement(operator, fixed_point)?;
    let moved = operator.norm(&moved);
    if moved > T::PRECISION.epsilon().sqrt() * (radius + operator.norm(fixed_point)) {
        return Err(Error::parameter("fixed point", format!("the map moves it by {moved:e}")));
    }
    sample(operator, fixed_point, radius, false)
}

fn displacement<T: Real>(operator: &mut impl Operator<T>, z: &[T]) -> Result<Vec<T>> {
    let mut image = zeros(z.len());
    operator.apply(z, &mut image, 0.0)?;
    blend(&mut image, -1.0, 1.0, z);
    Ok(image)
}

/// T is α-averaged just if `I − T` is `1/(2α)`-cocoercive.
fn sample<T: Real>(
    operator: &mut impl Operator<T>,
    centre: &[T],
    radius: f64,
    moves_both: bool,
) -> Result<f64> {
    let mut random = random::seeded(1);
    let length = centre.len();
    let unit = radius / (length as f64).sqrt();
    let mut base = centre.to_vec();
    let mut other = zeros(length);
    let mut direction = zeros(length);
    let mut needed: f64 = 0.0;
    for round in 0..SAMPLES {
        // Random directions miss a rare bad one. Following the change finds it, as a power method does.
        if round % 10 == 0 {
            direction = random::gaussian(&mut random, length);
            if moves_both {
                combine(&mut base, [1.0, unit], [centre, &random::gaussian(&mut random, length)]);
            }
        }
        let size = crate::numeric::vector::norm(&direction).max(f64::MIN_POSITIVE);
        crate::numeric::vector::scale(
            &mut direction,
            radius * CLOSER.powi(round as i32 / 10 % 4) / size,
        );
        combine(&mut other, [1.0, 1.0], [&base, &direction]);

        let mut change = displacement(operator, &other)?;
        add(&mut change, -1.0, &displacement(operator, &base)?);
        let size = operator.norm(&change);
        let along = operator.norm(&direction);
        if size.is_nan() || size > T::PRECISION.epsilon().sqrt() * along {
            add(&mut direction, -1.0, &change);
            let product = along * along + size * size - operator.norm(&direction).powi(2);
            needed = needed.max(if product > 0.0 { size * size / product } else { f64::INFINITY });
            direction = change;
        }
    }
    Ok(needed)
}
