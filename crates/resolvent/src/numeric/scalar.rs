//! Functions of single numbers, in forms that neither overflow nor cancel.

#[inline(always)]
pub(crate) fn sigmoid(x: f64) -> f64 {
    1.0 / (1.0 + (-x).exp())
}

/// `ln(1 + exp(x))`.
#[inline(always)]
pub(crate) fn softplus(x: f64) -> f64 {
    x.max(0.0) + (-x.abs()).exp().ln_1p()
}

/// Of a probability, in nats.
pub(crate) fn binary_entropy(chance: f64) -> f64 {
    if chance <= 0.0 || chance >= 1.0 {
        0.0
    } else {
        -chance * chance.ln() - (1.0 - chance) * (-chance).ln_1p()
    }
}

/// `predicted − data + data · ln(data / predicted)`.
#[inline(always)]
pub(crate) fn kullback_leibler(predicted: f64, data: f64) -> f64 {
    let ratio = predicted / data;
    match data {
        0.0 => predicted.max(0.0),
        _ if ratio <= 0.0 => f64::INFINITY,
        _ if ratio.is_infinite() => predicted,
        _ => (data * (ratio - 1.0 - ratio.ln())).max(0.0),
    }
}

/// The value rounded to so many significant decimal digits.
pub(crate) fn to_digits(value: f64, digits: usize) -> f64 {
    format!("{value:.*e}", digits - 1).parse().unwrap_or(value)
}

/// The root of `x² − b x − c` that is not negative, without subtracting near equals.
#[inline(always)]
pub(crate) fn positive_root(b: f64, c: f64) -> f64 {
    let root = (b * b + 4.0 * c).sqrt();
    if b >= 0.0 { 0.5 * (b + root) } else { 2.0 * c / (root - b) }
}

/// A scale, or one if it is zero or not finite and so says nothing.
pub(crate) fn normal_or_one(scale: f64) -> f64 {
    if scale.is_normal() { scale } else { 1.0 }
}
