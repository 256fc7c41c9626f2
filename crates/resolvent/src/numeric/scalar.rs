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

/// The sum, as if added up in twice the precision (Ogita, Rump and Oishi's Sum2).
pub(crate) fn accurate_sum(terms: impl IntoIterator<Item = f64>) -> f64 {
    let mut total = 0.0;
    let mut error = 0.0;
    for term in terms {
        let next = total + term;
        let added = next - total;
        error += (total - (next - added)) + (term - added);
        total = next;
    }
    total + error
}

/// Two numbers whose sum is exactly `a · b`.
pub(crate) fn exact_product(a: f64, b: f64) -> [f64; 2] {
    [a * b, a.mul_add(b, -(a * b))]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_cancels_leaves_the_last_digits() {
        let near_one = 1.0 + 2.0_f64.powi(-40);
        let terms = exact_product(near_one, near_one).into_iter().chain([1e6, -1.0, -1e6]);
        assert_eq!(accurate_sum(terms), 2.0_f64.powi(-39) + 2.0_f64.powi(-80));
    }
}
