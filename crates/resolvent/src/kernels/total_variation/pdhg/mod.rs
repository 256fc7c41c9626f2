//! PDHG for the Poisson loss, with a [step size](steps) for each sample:
//!
//! ```text
//! x⁺ = clamp(x − τ (Kᵀq + Dᵀp)),   x̄ = 2 x⁺ − x
//! q⁺ = prox of σ loss* at q + σ K x̄
//! p⁺ = projection of p + σ D x̄ onto the dual ball
//! ```

mod steps;

use super::Start;
use crate::kernels::total_variation::censoring::restrict_multipliers;
use crate::kernels::total_variation::differences::differences;
use crate::kernels::total_variation::divergence::Divergence;
use crate::kernels::total_variation::variation::{Shrinkage, StripVariation};
use crate::numeric::fourier::Convolution;
use crate::numeric::parallel::{Scratch, map_tasks};
use crate::numeric::scalar::positive_root;
use crate::numeric::vector::{clamp, sum, update, vectorized, zeros};
use crate::structures::total_variation::{Dual, Problem};
use steps::{Iterate, Steps};

pub(crate) struct Pdhg<'a> {
    problem: &'a Problem<'a>,
    convolution: Convolution<f64>,
    steps: Steps,
    data: Vec<f64>,
    x: Vec<f64>,
    /// `x̄ = 2 x⁺ − x`.
    extrapolated: Vec<f64>,
    /// `q`, which is zero outside the frame.
    loss_dual: Vec<f64>,
    /// `p`, strip by strip.
    edge_dual: Vec<f64>,
    /// `Kᵀq + Dᵀp` between two steps, and within one what is being blurred.
    gradient: Vec<f64>,
    divergence: Divergence<f64>,
    scratch: Scratch<f64>,
}

/// The prox of `step` times the Poisson loss's conjugate, by Moreau's identity.
#[inline(always)]
fn conjugate_prox(point: f64, count: f64, step: f64) -> f64 {
    1.0 - positive_root(1.0 - point, step * count)
}

/// The square of a change over its step, which is zero outside the domain.
#[inline(always)]
fn in_metric(change: f64, step: f64) -> f64 {
    if step > 0.0 { change * change / step } else { 0.0 }
}

impl<'a> Pdhg<'a> {
    /// The steps are still to be [fitted](Self::fit_steps).
    pub fn new(problem: &'a Problem<'a>, convolution: Convolution<f64>, start: &Start) -> Self {
        let lattice = &problem.lattice;
        let data: Vec<f64> = problem.field();
        let mut pdhg = Self {
            problem,
            steps: Steps::new(problem),
            convolution,
            x: if start.x.is_empty() { data.clone() } else { start.x.clone() },
            data,
            extrapolated: zeros(lattice.field_len()),
            loss_dual: zeros(lattice.field_len()),
            edge_dual: zeros(lattice.strips() * lattice.edges_len()),
            gradient: zeros(lattice.field_len()),
            divergence: Divergence::new(lattice),
            scratch: Scratch::new(),
        };

        let stored_len = lattice.edges_len() + 2 * lattice.strip_len();
        if start.multipliers.len() == lattice.strips() * stored_len {
            let duals = pdhg.edge_dual.chunks_mut(lattice.edges_len());
            let duals = duals.zip(pdhg.loss_dual.chunks_mut(lattice.strip_len()));
            for ((edges, loss), stored) in duals.zip(start.multipliers.chunks(stored_len)) {
                update(edges, [stored], |_, [p]| p.into());
                update(loss, [&stored[edges.len()..]], |_, [q]| q.into());
            }
            pdhg.gradient.copy_from_slice(&pdhg.loss_dual);
            pdhg.convolution.apply(&mut pdhg.gradient, true);
            pdhg.step_edges(0.0);
        }
        pdhg
    }

    pub fn fit_steps(&mut self, balance: f64, allowance: f64) {
        let iterate = Iterate { x: &self.x, loss_dual: &self.loss_dual };
        self.steps.fit(self.problem, &self.convolution, &iterate, balance, allowance);
    }

    /// Returns the squared residual, in the metric of the steps. So do the three stages.
    pub fn step(&mut self, relaxation: f64) -> f64 {
        let squared_residual = self.step_primal(relaxation);
        self.convolution.apply(&mut self.gradient, false);
        let loss_residual = self.step_loss(relaxation);
        self.convolution.apply(&mut self.gradient, true);
        squared_residual + loss_residual + self.step_edges(relaxation)
    }

    /// Moves `x`, and leaves `x̄` in the gradient's place too.
    fn step_primal(&mut self, relaxation: f64) -> f64 {
        let problem = self.problem;
        let lattice = &problem.lattice;
        let width = lattice.width();
        let band_len = lattice.band_strips() * lattice.strip_len();
        let fields = self.x.chunks_mut(band_len).zip(self.extrapolated.chunks_mut(band_len));
        let bands = fields
            .zip(self.gradient.chunks_mut(band_len))
            .zip(self.steps.primal.chunks(band_len).zip(self.steps.tilt.chunks(band_len)));

        let residuals = map_tasks(bands, |(((x, extrapolated), gradient), (steps, tilts))| {
            let mut residual = 0.0;
            vectorized!(for (row, start) in (0..x.len()).step_by(width).enumerate() {
                let (low, high) = problem.working_bounds(row % lattice.channels);
                let x = &mut x[start..start + width];
                let change = &mut gradient[start..start + width];
                let extrapolated = &mut extrapolated[start..start + width];
                let steps = &steps[start..];

                update(change, [x, steps, &tilts[start..]], |slope, [x, step, tilt]| {
                    clamp(x - step * (slope - tilt), low, high) - x
                });
                residual += sum([change, steps], |[change, step]| in_metric(change, step));
                update(extrapolated, [x, change], |_, [x, change]| x + 2.0 * change);
                update(x, [change], |x, [change]| x + relaxation * change);
                change.copy_from_slice(extrapolated);
            });
            residual
        });
        residuals.iter().sum()
    }

    /// Moves `q`, given `K x̄` in the gradient's place, and leaves it there.
    fn step_loss(&mut self, relaxation: f64) -> f64 {
        let problem = self.problem;
        let lattice = &problem.lattice;
        let band_len = lattice.band_strips() * lattice.strip_len();
        let fields = self.loss_dual.chunks_mut(band_len).zip(self.gradient.chunks_mut(band_len));

        let residuals = map_tasks(lattice.bands().zip(fields), |(strips, (duals, blurred))| {
            let first_row = strips.start * lattice.channels;
            let rows = duals.chunks_mut(lattice.width()).zip(blurred.chunks_mut(lattice.width()));
            let mut residual = 0.0;
            vectorized!(for (row, (dual, blurred)) in (first_row..).zip(rows) {
                let strip = row / lattice.channels;
                let span = lattice.frame_span(strip);
                let start = row * lattice.width() + span.start;
                let steps = &self.steps.loss[start..];
                let framed = &mut dual[span.clone()];
                let next = &mut blurred[span];

                update(next, [framed, &self.data[start..], steps], |blurred, [q, count, step]| {
                    conjugate_prox(q + step * blurred, count, step)
                });
                restrict_multipliers(problem.readings(strip, row % lattice.channels), next);
                residual += sum([next, framed, steps], |[next, q, step]| in_metric(next - q, step));
                update(framed, [next], |q, [next]| q + relaxation * (next - q));
                blurred.copy_from_slice(dual);
            });
            residual
        });
        residuals.iter().sum()
    }

    /// Moves `p`, and adds `Dᵀp` to the gradient.
    fn step_edges(&mut self, relaxation: f64) -> f64 {
        let problem = self.problem;
        let lattice = &problem.lattice;
        let edges_len = lattice.edges_len();
        let duals = self.edge_dual.chunks_mut(lattice.band_strips() * edges_len);

        let residuals =
            self.divergence.run(lattice, &mut self.gradient, duals, |mut band, duals| {
                self.scratch.with(2 * edges_len + lattice.width(), |scratch| {
                    let (ascended, scratch) = scratch.split_at_mut(edges_len);
                    let (next, norms) = scratch.split_at_mut(edges_len);
                    let mut residual = 0.0;
                    vectorized!(
                        for (strip, dual) in band.strips().zip(duals.chunks_mut(edges_len)) {
                            let steps = lattice.strip(&self.steps.edges, strip);
                            differences(lattice, &self.extrapolated, strip, ascended);
                            for (ascended, dual) in
                                ascended.chunks_mut(steps.len()).zip(dual.chunks(steps.len()))
                            {
                                update(ascended, [dual, steps], |edge, [p, step]| p + step * edge);
                            }

                            let mut variation =
                                StripVariation { kind: problem.variation, lattice, strip, norms };
                            variation.project(ascended, Shrinkage::ball(problem.weight), next);
                            for (next, dual) in
                                next.chunks(steps.len()).zip(dual.chunks(steps.len()))
                            {
                                residual += sum([next, dual, steps], |[next, p, step]| {
                                    in_metric(next - p, step)
                                });
                            }
                            update(dual, [next], |p, [next]| p + relaxation * (next - p));
                            band.add(strip, dual);
                        }
                    );
                    residual
                })
            });
        residuals.iter().sum()
    }

    /// The candidate for the point, as a field.
    pub fn point(&self) -> &[f64] {
        &self.x
    }

    /// Lends the candidate for the dual.
    pub fn with_dual<R>(&mut self, visit: impl FnOnce(&Dual<'_, f64>) -> R) -> R {
        self.set_bound_multipliers();
        let edges_len = self.problem.lattice.edges_len();
        let edges = |strip: usize, edges: &mut [f64]| {
            edges.copy_from_slice(&self.edge_dual[strip * edges_len..][..edges_len]);
        };
        visit(&Dual { loss: &self.loss_dual, bounds: &self.extrapolated, edges: &edges })
    }

    /// Puts the bounds' multipliers in the place of `x̄`. They cancel the gradient wherever it
    /// points to the lower bound, and to the upper one where that binds.
    fn set_bound_multipliers(&mut self) {
        let lattice = &self.problem.lattice;
        for (row, multipliers) in self.extrapolated.chunks_mut(lattice.width()).enumerate() {
            let (_, high) = self.problem.working_bounds(row % lattice.channels);
            let start = row * lattice.width();
            update(multipliers, [&self.gradient[start..], &self.x[start..]], |_, [slope, x]| {
                if slope > 0.0 || x >= high { -slope } else { 0.0 }
            });
        }
    }

    /// By how much the point and the multipliers miss complementary slackness: an estimate of the
    /// objective's error.
    pub fn complementarity(&self) -> f64 {
        let problem = self.problem;
        let lattice = &problem.lattice;
        let mut edges = vec![0.0; lattice.edges_len()];
        let mut norms = vec![0.0; lattice.width()];
        let mut total = 0.0;
        vectorized!(for (strip, dual) in self.edge_dual.chunks(edges.len()).enumerate() {
            differences(lattice, &self.x, strip, &mut edges);
            let mut variation =
                StripVariation { kind: problem.variation, lattice, strip, norms: &mut norms };
            total += problem.weight * variation.value(&edges)
                - sum([&edges, dual], |[edge, p]| edge * p);

            for channel in 0..lattice.channels {
                let (low, high) = problem.working_bounds(channel);
                let start = strip * lattice.strip_len() + channel * lattice.width();
                let x = &self.x[start..][..lattice.domain_extent(strip)];
                total += sum(
                    [x, &self.gradient[start..], &self.steps.tilt[start..]],
                    |[x, slope, tilt]| {
                        if x >= high { 0.0 } else { ((slope - tilt) * (x - low)).abs() }
                    },
                );
            }
        });
        total
    }

    /// Applies `fault` to all that a step keeps.
    #[cfg(test)]
    pub fn corrupt(&mut self, fault: impl Fn(&mut [f64])) {
        for values in [&mut self.x, &mut self.loss_dual, &mut self.edge_dual, &mut self.gradient] {
            fault(values);
        }
    }

    /// The multipliers as ADMM keeps them: for each strip the differences', the loss's and the bounds'.
    pub fn multipliers(&mut self) -> Vec<f32> {
        self.set_bound_multipliers();
        let lattice = &self.problem.lattice;
        let mut stored = Vec::new();
        for (strip, edges) in self.edge_dual.chunks(lattice.edges_len()).enumerate() {
            let blocks = [
                edges,
                lattice.strip(&self.loss_dual, strip),
                lattice.strip(&self.extrapolated, strip),
            ];
            stored.extend(blocks.into_iter().flatten().map(|&multiplier| multiplier as f32));
        }
        stored
    }
}
