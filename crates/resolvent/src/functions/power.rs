//! The projection onto the power cone.

use crate::numeric::scalar::positive_root;

/// With its exponent.
#[derive(Clone, Copy)]
pub(super) struct PowerCone(pub f64);

impl PowerCone {
    fn mean(self, a: f64, b: f64) -> f64 {
        a.powf(self.0) * b.powf(1.0 - self.0)
    }

    /// A point of the polar cone, which is near the given one if that is nearly in it.
    pub fn into_polar(self, [a, b, c]: [f64; 3]) -> [f64; 3] {
        let [a, b] = [a.min(0.0), b.min(0.0)];
        let height = self.mean(a.abs() / self.0, b.abs() / (1.0 - self.0));
        [a, b, c.max(-height).min(height)]
    }

    /// If `|c|` falls by `d` to `r`, then `a` rises to the root of `a' (a' − a) = α r d`, and `b` likewise.
    /// The right `d` puts that point on the boundary (Hien, *Differential properties of Euclidean projection
    /// onto power cone*).
    pub fn nearest(self, [a, b, c]: [f64; 3]) -> [f64; 3] {
        let height = c.abs();
        if a >= 0.0 && b >= 0.0 && self.mean(a, b) >= height {
            return [a, b, c];
        }
        if a <= 0.0 && b <= 0.0 && self.mean(-a / self.0, -b / (1.0 - self.0)) >= height {
            return [0.0; 3];
        }

        let raised = |fall: f64| {
            let product = (height - fall) * fall;
            [positive_root(a, self.0 * product), positive_root(b, (1.0 - self.0) * product)]
        };
        // Positive numbers are in the order of their bits, so this finds a tiny fall to all its digits.
        let (mut low, mut high) = (0, height.to_bits());
        while high - low > 1 {
            let middle = low + (high - low) / 2;
            let fall = f64::from_bits(middle);
            let [a, b] = raised(fall);
            if self.mean(a, b) < height - fall { low = middle } else { high = middle }
        }
        let fall = f64::from_bits(high);
        let [a, b] = raised(fall);
        [a, b, (height - fall).copysign(c)]
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::random;
    use crate::numeric::vector::{dot, norm};

    #[test]
    fn a_point_splits_into_orthogonal_parts_in_the_cone_and_its_polar() {
        let values: Vec<f64> = random::gaussian(&mut random::seeded(1), 21_000);
        for seven in values.chunks(7) {
            let cone = PowerCone(0.5 + 0.45 * seven[6].tanh());
            let point = [0, 1, 2].map(|index| seven[index] * (2.0 * seven[index + 3]).exp());
            let [a, b, c] = cone.nearest(point);
            let rest = [point[0] - a, point[1] - b, point[2] - c];
            let slack = 1e-7 * norm(&point);

            assert!(a >= 0.0 && b >= 0.0 && c.abs() <= cone.mean(a, b), "{point:?}");
            assert!(dot(&[a, b, c], &rest).abs() <= slack * norm(&point), "{point:?}");
            let polar = cone.mean((slack - rest[0]) / cone.0, (slack - rest[1]) / (1.0 - cone.0));
            assert!(rest[2].abs() <= polar + slack, "{point:?}");
        }
    }
}
