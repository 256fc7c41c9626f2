//! The solution of total variation under a heavy weight.

use super::super::certificate::{Certifier, Scene};
use crate::numeric::vector::{sum, update, vectorized};
use crate::structures::total_variation::{Loss, Problem, Reading};

/// These leave nothing of the data's range.
const BISECTIONS: usize = 64;

/// Offers the best constant, with the slopes of the loss there as its dual.
pub(super) fn offer(problem: &Problem<'_>, certifier: &mut Certifier<'_>, best: &mut Scene) {
    let lattice = &problem.lattice;
    let data: Vec<f64> = problem.field();
    let [mut point, mut loss, mut bounds] = [0; 3].map(|_| vec![0.0; data.len()]);
    for channel in 0..lattice.channels {
        let slopes = Slopes { problem, data: &data, channel };
        let [below, above] = slopes.bracket();
        let [falling, rising] = [slopes.total(below, -1.0), slopes.total(above, 1.0)];

        // A mixture of the two sides sums to zero, unless a bound holds and takes the rest.
        let share =
            if rising > falling { (-falling / (rising - falling)).clamp(0.0, 1.0) } else { 0.0 };
        let rest =
            (falling.max(0.0) + rising.min(0.0)) / lattice.domain.iter().product::<usize>() as f64;
        let mut other = vec![0.0; lattice.width()];
        for strip in 0..lattice.strips() {
            let start = strip * lattice.strip_len() + channel * lattice.width();
            point[start..][..lattice.width()].fill(above);
            bounds[start..][..lattice.domain_extent(strip)].fill(-rest);

            let own = &mut loss[start..][lattice.frame_span(strip)];
            let other = &mut other[..own.len()];
            slopes.write(strip, below, -1.0, own);
            slopes.write(strip, above, 1.0, other);
            update(own, [other], |below, [above]| below + share * (above - below));
        }
    }
    certifier.offer_point(best, &point);
    certifier.offer_slopes_of_loss(best, &loss, &bounds);
}

/// The slopes of one channel's losses at a constant prediction.
struct Slopes<'a> {
    problem: &'a Problem<'a>,
    data: &'a [f64],
    channel: usize,
}

impl Slopes<'_> {
    /// Two close levels with the best one between them.
    fn bracket(&self) -> [f64; 2] {
        let (low, high) = self.problem.bounds;
        let range = self.problem.scene_range(self.channel);
        let [mut below, mut above] =
            range.map(|end| self.problem.to_working(self.channel, end.clamp(low, high)));
        for _ in 0..BISECTIONS {
            let middle = 0.5 * (below + above);
            if self.total(middle, 1.0) >= 0.0 {
                above = middle;
            } else {
                below = middle;
            }
        }
        [below, above]
    }

    fn total(&self, level: f64, at_kink: f64) -> f64 {
        let lattice = &self.problem.lattice;
        let mut row = vec![0.0; lattice.width()];
        let mut total = 0.0;
        vectorized!(for strip in 0..lattice.strips() {
            let row = &mut row[lattice.frame_span(strip)];
            self.write(strip, level, at_kink, row);
            total += sum([row], |[slope]| slope);
        });
        total
    }

    /// Those of a strip's samples. `at_kink` is the L1 loss's slope where it has many.
    #[inline(always)]
    fn write(&self, strip: usize, level: f64, at_kink: f64, slopes: &mut [f64]) {
        let lattice = &self.problem.lattice;
        let row = &lattice.strip(self.data, strip)[self.channel * lattice.width()..];
        update(slopes, [&row[lattice.frame_span(strip)]], |_, [y]| match self.problem.loss {
            Loss::L2 => level - y,
            Loss::L1 if level == y => at_kink,
            Loss::L1 => (level - y).signum(),
            Loss::Poisson if y == 0.0 => 1.0,
            Loss::Poisson => (level - y) / level,
        });
        for (slope, reading) in slopes.iter_mut().zip(self.problem.readings(strip, self.channel)) {
            *slope = match reading {
                Reading::Measured => *slope,
                Reading::Saturated => slope.min(0.0),
                Reading::Missing => 0.0,
            };
        }
    }
}
