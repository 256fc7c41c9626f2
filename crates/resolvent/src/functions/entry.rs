//! What a function does along one entry of its argument.

/// A closed interval, whose ends may be infinite.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Interval {
    pub low: f64,
    pub high: f64,
}

impl Interval {
    pub const WHOLE: Self = Self { low: f64::NEG_INFINITY, high: f64::INFINITY };

    /// The support function, at `direction` once that is moved to where it is finite.
    pub fn support(self, direction: &mut f64) -> f64 {
        let end = if *direction > 0.0 { self.high } else { self.low };
        if end.is_infinite() {
            *direction = 0.0;
            return 0.0;
        }
        end * *direction
    }

    /// Where the support function is finite.
    pub fn barrier_cone(self) -> Self {
        let low = if self.low.is_finite() { f64::NEG_INFINITY } else { 0.0 };
        Self { low, high: if self.high.is_finite() { f64::INFINITY } else { 0.0 } }
    }

    /// The least size of an end that is neither zero nor infinite, or zero.
    pub fn nearest_end(self) -> f64 {
        let sizes = [self.low.abs(), self.high.abs()].into_iter();
        sizes.filter(|size| size.is_normal()).reduce(f64::min).unwrap_or(0.0)
    }

    fn moved(self, offset: f64) -> Self {
        Self { low: self.low + offset, high: self.high + offset }
    }
}

/// The domains hold for a separable function. The typical sizes are zero where the function has none;
/// they set the units of a problem, and prove nothing.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Entry {
    pub domain: Interval,
    /// The domain of the conjugate.
    pub slopes: Interval,
    pub point: f64,
    pub slope: f64,
    pub curvature: f64,
    pub value: f64,
    /// How wide a bounded set is, at least.
    pub width: f64,
    /// The function on its domain, up to a constant, if it is piecewise quadratic.
    pub piecewise: Option<Piecewise>,
}

/// `slope · z + curvature/2 · z² + ramp(z)`.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Piecewise {
    pub slope: f64,
    pub curvature: f64,
    pub ramp: Option<Ramp>,
}

/// `max y (sign · z − knee) − softness/2 · y²` over `0 ≤ y ≤ cap`: a hinge, which may be rounded.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Ramp {
    pub sign: f64,
    pub knee: f64,
    pub cap: f64,
    pub softness: f64,
}

/// A ramp with its slope, about the point of least value: `max y (z − centre) − softness/2 · y²` over the `slopes`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Kink {
    pub centre: f64,
    pub slopes: Interval,
    pub softness: f64,
}

impl Piecewise {
    /// All of it but the curvature, if it has a ramp.
    pub fn as_kink(self) -> Option<Kink> {
        let Ramp { sign, knee, cap, softness } = self.ramp?;
        let ends = [self.slope, self.slope + sign * cap];
        let slopes = Interval { low: ends[0].min(ends[1]), high: ends[0].max(ends[1]) };
        Some(Kink { centre: sign * knee - softness * self.slope, slopes, softness })
    }

    /// With the slope `low` left of zero, and `high` right of it.
    pub fn kink(low: f64, high: f64) -> Self {
        let ramp = Ramp { sign: 1.0, knee: 0.0, cap: high - low, softness: 0.0 };
        Self { slope: low, curvature: 0.0, ramp: (high > low).then_some(ramp) }
    }
}

impl Entry {
    pub const UNKNOWN: Self = Self {
        domain: Interval::WHOLE,
        slopes: Interval::WHOLE,
        point: 0.0,
        slope: 0.0,
        curvature: 0.0,
        value: 0.0,
        width: 0.0,
        piecewise: None,
    };

    /// That of `factor · f(z)`.
    pub fn scaled(mut self, factor: f64) -> Self {
        self.slopes = Interval { low: factor * self.slopes.low, high: factor * self.slopes.high };
        self.slope *= factor;
        self.curvature *= factor;
        self.value *= factor;
        if let Some(piecewise) = &mut self.piecewise {
            piecewise.slope *= factor;
            piecewise.curvature *= factor;
            if let Some(ramp) = &mut piecewise.ramp {
                ramp.cap *= factor;
                ramp.softness /= factor;
            }
        }
        self
    }

    /// That of `f(z − shift)`.
    pub fn translated(mut self, shift: f64) -> Self {
        self.domain = self.domain.moved(shift);
        self.point = if self.domain.nearest_end() > 0.0 {
            self.domain.nearest_end()
        } else {
            self.point.max(shift.abs())
        };
        if let Some(piecewise) = &mut self.piecewise {
            piecewise.slope -= piecewise.curvature * shift;
            if let Some(ramp) = &mut piecewise.ramp {
                ramp.knee += ramp.sign * shift;
            }
        }
        self
    }

    /// That of `f(z) + slope · z`.
    pub fn tilted(mut self, slope: f64) -> Self {
        self.slopes = self.slopes.moved(slope);
        self.slope = self.slope.max(slope.abs());
        if let Some(piecewise) = &mut self.piecewise {
            piecewise.slope += slope;
        }
        self
    }

    /// That of the conjugate.
    pub fn conjugate(self) -> Self {
        Self {
            domain: self.slopes,
            slopes: self.domain,
            point: self.slope,
            slope: self.point,
            curvature: if self.curvature > 0.0 { self.curvature.recip() } else { 0.0 },
            value: self.value,
            width: 0.0,
            piecewise: None,
        }
    }
}

#[cfg(test)]
mod tests {
    use crate::functions::Function;

    #[test]
    fn the_pieces_add_up_to_the_function() -> crate::Result<()> {
        let functions = [
            Function::<f64>::huber(0.7)?,
            Function::hinge(&[-1.0])?,
            Function::squared_hinge(&[1.0])?,
            Function::quantile(0.2)?,
            Function::elastic_net(0.5, 2.0)?,
            Function::linear(&[-3.0])?,
            Function::l1(),
        ];
        for function in functions {
            let function = function.translate(&[0.4])?.scale(2.5)?.tilt(&[-0.3])?;
            let piecewise = function.entry(0).piecewise.unwrap();
            let constant = |z: f64| {
                let ramp = piecewise.ramp.map_or(0.0, |ramp| {
                    let excess = ramp.sign * z - ramp.knee;
                    let y = (excess / ramp.softness).clamp(0.0, ramp.cap);
                    y * (excess - 0.5 * ramp.softness * y)
                });
                function.value(&[z]).unwrap()
                    - z * (piecewise.slope + 0.5 * piecewise.curvature * z)
                    - ramp
            };
            for z in [-3.0, -0.5, 0.5, 1.0, 4.0] {
                assert!((constant(z) - constant(0.0)).abs() < 1e-12, "{function:?} at {z}");
            }
        }
        Ok(())
    }
}
