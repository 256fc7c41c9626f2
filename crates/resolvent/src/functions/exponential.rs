//! The projection onto the exponential cone.

/// Beyond this ratio `a / b`, a boundary point is on one of the cone's flat edges to within rounding.
const GREATEST_RATIO: f64 = 1e16;
const MOST_STEPS: usize = 200;

type Triple = [f64; 3];

/// The boundary's rays are `(ρ, 1, exp ρ)`. The one that the point projects onto is the root of a rising
/// function of ρ on an interval (Friberg, *Projection onto the exponential cone*).
pub(super) fn project([a, b, c]: Triple) -> Triple {
    if b > 0.0 && b * (a / b).exp() <= c {
        return [a, b, c];
    }
    if a <= 0.0 && b <= 0.0 {
        return [a, 0.0, c.max(0.0)];
    }
    if a > 0.0 && a * (b / a - 1.0).exp() <= -c {
        return [0.0; 3];
    }

    let mut low = if a > 0.0 {
        (1.0 - b / a).clamp(-GREATEST_RATIO, GREATEST_RATIO)
    } else {
        -GREATEST_RATIO
    };
    let mut high =
        if b > 0.0 { (a / b).clamp(-GREATEST_RATIO, GREATEST_RATIO) } else { GREATEST_RATIO };
    // Bisection in `asinh ρ` finds the size of the root as quickly as its digits.
    for _ in 0..MOST_STEPS {
        let is_wide = high - low > 1.0;
        let ratio =
            if is_wide { (0.5 * (low.asinh() + high.asinh())).sinh() } else { 0.5 * (low + high) };
        if ratio <= low || ratio >= high || high - low <= f64::EPSILON {
            break;
        }
        let damping = (-ratio.abs()).exp();
        let (rising, falling) =
            if ratio > 0.0 { (1.0, damping * damping) } else { (damping * damping, 1.0) };
        let value = ((ratio - 1.0) * a + b) * rising
            - (a - ratio * b) * falling
            - (ratio * (ratio - 1.0) + 1.0) * c * damping;
        if value < 0.0 { low = ratio } else { high = ratio }
    }

    // The projection lies along the ray, and what it takes off along the normal there. Near the flat edges
    // the ray is all but an axis, and what it misses goes with an exponentially small weight.
    let ratio = 0.5 * (low + high);
    let damping = (-ratio.abs()).exp();
    let ray = if ratio > 0.0 { [ratio * damping, damping, 1.0] } else { [ratio, 1.0, damping] };
    let length = ((ray[0] * a + ray[1] * b + ray[2] * c)
        / ray.iter().map(|value| value * value).sum::<f64>())
    .max(0.0);
    let on_ray = ray.map(|value| length * value);
    if ratio > 0.0 { on_ray } else { [on_ray[0], on_ray[1], on_ray[2].max(c)] }
}

/// A point of the polar cone `a exp(b / a − 1) ≤ −c`, which is near the given one if that is nearly in it.
pub(super) fn into_polar([a, b, c]: Triple) -> Triple {
    if a > 0.0 && b <= a {
        [a, b, c.min(-a * (b / a - 1.0).exp())]
    } else if a > 0.0 && c < 0.0 {
        [a, b.min(a * (1.0 + (-c).ln() - a.ln())), c]
    } else {
        [0.0, b.min(0.0), c.min(0.0)]
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::random;
    use crate::numeric::vector::norm;

    #[test]
    fn a_point_splits_into_orthogonal_parts_in_the_cone_and_its_polar() {
        let values: Vec<f64> = random::gaussian(&mut random::seeded(1), 30_000);
        for six in values.chunks(6) {
            let point = [0, 1, 2].map(|index| six[index] * (3.0 * six[index + 3]).exp());
            let [a, b, c] = project(point);
            let rest = [point[0] - a, point[1] - b, point[2] - c];
            let slack = 1e-9 * norm(&point);

            assert!(
                b >= 0.0 && (b == 0.0 && a <= slack || b * ((a - slack) / b).exp() <= c + slack),
                "{point:?}"
            );
            assert!(
                (a * rest[0] + b * rest[1] + c * rest[2]).abs() <= slack * norm(&point),
                "{point:?}"
            );
            for ratio in (-400..400).map(|step| (f64::from(step) / 60.0).sinh()) {
                let ray = [ratio, 1.0, ratio.min(300.0).exp()];
                assert!(
                    ray[0] * rest[0] + rest[1] + ray[2] * rest[2] <= slack * norm(&ray),
                    "{point:?}"
                );
            }
        }
    }
}
