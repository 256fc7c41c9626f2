//! The objective and the lower bound of total generalized variation.
//!
//! Take any `q`, `r` and `s` with `Kᵀq + r + Dᵀp = 0`, where `p = Eᵀs`. If `p` and `s` lie in the dual
//! balls of their weights, the optimum is at least `−loss*(q) − support(r)`. An offer is first
//! [repaired](repair). What it then lacks of the equality is cancelled by a change of `q` and `s` whose
//! size is bounded, and all three are scaled into their sets.

mod operators;
mod repair;

use super::{Certifier, DualBound, ROUNDING, losses};
use crate::numeric::Real;
use crate::structures::total_variation::{Dual, Reading, SECOND_ORDER};
use ndarray::{Array1, Array2, Axis, s};
use operators::{Plane, adjoints, dual_norm, largest, plane_of, zero_plane};

/// Taking the affine fit off the lines of one axis after another leaves at most so many times the largest
/// residual on each: a fit is at most 5/3 of it, and there are up to three axes.
const DETRENDED: f64 = 8.0;

/// How a trend of `q` on the measured samples shows in the residual.
pub(super) struct Trends {
    /// One at those samples, and else zero.
    measured: Plane,
    /// For each channel, from the residual's moments to that trend's coefficients.
    inverses: Vec<Array2<f64>>,
}

impl Certifier<'_> {
    /// That of the field, with these slopes or with zeros.
    pub(super) fn generalized_variation(&self, slopes: &[f64]) -> f64 {
        let lattice = &self.problem.lattice;
        let mut fields = slopes.chunks(lattice.field_len());
        let slopes: Vec<_> = lattice
            .directions
            .iter()
            .map(|_| plane_of(lattice, fields.next().unwrap_or_default()))
            .collect();
        let first = operators::first_order(lattice, &plane_of(lattice, &self.field), &slopes);
        let second = operators::second_order(lattice, &slopes);
        let kind = self.problem.variation;
        operators::norm(kind, &first) + SECOND_ORDER * operators::norm(kind, &second)
    }

    /// `None` if the measured samples of a channel do not determine a trend.
    pub(super) fn trends(&mut self) -> Option<Trends> {
        let problem = self.problem;
        let lattice = &problem.lattice;
        let mut measured = zero_plane(lattice);
        self.for_frame_rows(&mut measured, |readings, row| {
            row.fill(1.0);
            for (value, &reading) in row.iter_mut().zip(readings) {
                *value = f64::from(reading == Reading::Measured);
            }
        });

        let count = repair::trend_count(lattice);
        let mut effects = vec![Array2::zeros((count, count)); lattice.channels];
        for trend in 0..count {
            let unit = Array2::from_shape_fn((lattice.channels, count), |(_, own)| {
                f64::from(own == trend)
            });
            let effect = self.blurred_back(&(repair::trend(lattice, &unit) * &measured));
            for (effects, moments) in
                effects.iter_mut().zip(repair::moments(lattice, &effect).rows())
            {
                effects.column_mut(trend).assign(&moments);
            }
        }
        Some(Trends {
            measured,
            inverses: effects.iter().map(repair::inverse).collect::<Option<_>>()?,
        })
    }

    pub(super) fn bound_with_slopes<T: Real>(&mut self, dual: &Dual<'_, T>) -> DualBound {
        let problem = self.problem;
        let lattice = &problem.lattice;
        let bounds = plane_of(lattice, dual.bounds);
        let mut second = self.read_second_order(dual.edges);
        let rest = adjoints(lattice, &second).1 + &bounds;
        // With no blur, the equality says what `q` is, so it need not be offered.
        let mut loss = if dual.loss.is_empty() { -&rest } else { plane_of(lattice, dual.loss) };
        self.admit(&mut loss);

        let needs_repair = !dual.loss.is_empty() || self.blur.is_some() || problem.is_censored();
        if let Some(trends) = self.trends.take_if(|_| needs_repair) {
            let moments = repair::moments(lattice, &(self.blurred_back(&loss) + &rest));
            let mut coefficients = moments.clone();
            for ((mut own, inverse), moments) in
                coefficients.rows_mut().into_iter().zip(&trends.inverses).zip(moments.rows())
            {
                own.assign(&inverse.dot(&moments));
            }
            loss -= &(repair::trend(lattice, &coefficients) * &trends.measured);
            repair::route(lattice, self.blurred_back(&loss) + &rest, &mut second);
            self.trends = Some(trends);
        }

        let (scale, conjugate) = self.judge(loss, &bounds, second);
        DualBound {
            value: -conjugate - scale * self.support_at(dual.bounds),
            shrinkage: 1.0 - scale,
        }
    }

    /// For any `q`, `r` and `s`: a factor that makes an exact dual near them feasible, and at least the
    /// loss's conjugate there.
    fn judge(&mut self, mut loss: Plane, bounds: &Plane, mut second: Vec<Plane>) -> (f64, f64) {
        let problem = self.problem;
        let lattice = &problem.lattice;
        self.admit(&mut loss);
        operators::clear_ends(lattice, &mut second);
        let (first, divergence) = adjoints(lattice, &second);
        let second_peak = second.iter().map(largest).fold(0.0, f64::max);
        let size = problem.kernel_size() * largest(&loss) + largest(bounds) + second_peak;
        let residual = largest(&(self.blurred_back(&loss) + bounds + divergence)) + ROUNDING * size;

        // The changes that cancel it: at most `doubt` in `q`, and `flow` times a length in `p` or its square in `s`.
        let (doubt, flow) = if self.blur.is_none() && !problem.is_censored() {
            (residual, 0.0)
        } else if let Some(trends) = &self.trends {
            let gain =
                trends.inverses.iter().map(|inverse| inverse.abs().sum()).fold(0.0, f64::max);
            let doubt = residual * lattice.domain.iter().product::<usize>() as f64 * gain;
            (doubt, DETRENDED * (residual + problem.kernel_size() * doubt))
        } else {
            return (0.0, 0.0);
        };
        let lengths =
            lattice.directions.iter().map(|own| lattice.domain[own.axis] as f64 / own.gain);
        let length = lengths.fold(0.0, f64::max);

        let kind = problem.variation;
        let first_reach = dual_norm(kind, &first, flow * length / 2.0 + ROUNDING * second_peak);
        let second_reach = dual_norm(kind, &second, flow * length * length / 8.0);
        operators::write_field(lattice, &loss, &mut self.field);
        let gauge = losses::dual_gauge(problem.loss, &self.field, doubt) * (1.0 + ROUNDING);
        let scale = self
            .ball_scale(first_reach.max(second_reach / SECOND_ORDER))
            .min(gauge.max(1.0).recip());
        (scale, self.conjugate(&self.field, &vec![0.0; lattice.channels], doubt, scale))
    }

    fn read_second_order(&self, write: &(dyn Fn(usize, &mut [f64]) + Sync)) -> Vec<Plane> {
        let lattice = &self.problem.lattice;
        let mut planes = vec![zero_plane(lattice); lattice.direction_pairs().len()];
        let mut rows = Array1::zeros(planes.len() * lattice.strip_len());
        for strip in (0..lattice.strips()).filter(|&strip| lattice.domain_extent(strip) > 0) {
            write(strip, rows.as_slice_mut().expect("it is contiguous"));
            let shape = (planes.len(), lattice.channels, lattice.width());
            let rows = rows.view().into_shape_with_order(shape).expect("a strip of each plane");
            let [outer, middle] = lattice.position(strip);
            for (plane, rows) in planes.iter_mut().zip(rows.axis_iter(Axis(0))) {
                plane
                    .slice_mut(s![outer, middle, .., ..])
                    .assign(&rows.slice(s![.., ..lattice.domain[2]]));
            }
        }
        operators::clear_ends(lattice, &mut planes);
        planes
    }

    /// Moves `q` to what the readings allow, and to zero outside the frame.
    fn admit(&self, loss: &mut Plane) {
        let mut offered = Vec::new();
        self.for_frame_rows(loss, |readings, row| {
            row.clone_into(&mut offered);
            losses::admit(&offered, readings, 0.0, row);
        });
    }

    /// Visits each row of the frame with its readings, and zeroes the rest of the plane.
    fn for_frame_rows(&self, plane: &mut Plane, mut visit: impl FnMut(&[Reading], &mut [f64])) {
        let lattice = &self.problem.lattice;
        let places = ndarray::indices((lattice.domain[0], lattice.domain[1], lattice.channels));
        for ((outer, middle, channel), row) in places.into_iter().zip(plane.rows_mut()) {
            let row = row.into_slice().expect("it is contiguous");
            let strip = outer * lattice.grid[1] + middle;
            let span = lattice.frame_span(strip);
            row[..span.start].fill(0.0);
            row[span.end..].fill(0.0);
            visit(self.problem.readings(strip, channel), &mut row[span]);
        }
    }

    /// `Kᵀq`. It spoils the field.
    fn blurred_back(&mut self, loss: &Plane) -> Plane {
        let Some(blur) = &self.blur else { return loss.clone() };
        operators::write_field(&self.problem.lattice, loss, &mut self.field);
        blur.apply(&mut self.field, true);
        plane_of(&self.problem.lattice, &self.field)
    }
}
