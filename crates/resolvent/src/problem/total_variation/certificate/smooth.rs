//! The value and the bound for a regularizer `f(R x)` whose conjugate is finite.
//!
//! For any `q`, `p` and `r` with `Kᵀq + Rᵀp + r = 0`, the optimum is at least `−loss*(q) − support(r) − f*(p)`. What an
//! offer lacks of the equality is a divergence. So it is cancelled by the differences of a potential, which one
//! transform gives, and that costs only its square.

use super::dual::{Balance, DualBound};
use super::{Certifier, ROUNDING, differences};
use crate::numeric::Real;
use crate::numeric::cosine::Cosine;
use crate::numeric::fourier::{Complex, Convolution, Fourier};
use crate::numeric::sliding::{Linear, Ratio};
use crate::numeric::vector::{dot, larger, largest_size, norm, sum, update, vectorized};
use crate::structures::total_variation::{
    Adaptive, Coefficient, Dual, Lattice, Loss, Mixing, Prior, Smooth,
};
use ndarray::Axis;
use std::f64::consts::PI;

/// At least the Laplacian's greatest eigenvalue.
const LAPLACIAN_NORM: f64 = 12.0;

/// What is known of `p` once `Rᵀp` is in the field.
struct Added {
    /// For the adaptive regularizer, `f*(p)` and its change to first order if the field is cancelled.
    conjugate: f64,
    first_order: f64,
    /// The norm of the point at which `p` is the gradient, if it is given so.
    anchor: f64,
    /// Bounds the entries of `Rᵀp`'s rounding, and their norm.
    rounding_peak: f64,
    rounding_norm: f64,
}

/// Writes a strip of a field on the colour axes.
type Read<'a> = &'a (dyn Fn(usize, &mut [f64]) + Sync);

impl Certifier<'_> {
    /// The regularizer at the field, over the problem's weight.
    pub(super) fn smooth_variation(&self, smooth: Smooth) -> f64 {
        let Smooth { knee, reach } = smooth;
        let weighted = Mixing::new(self.problem.colours.weighted());
        let value = |length: f64| {
            let near = if length < knee { length } else { knee };
            near * (length - 0.5 * near) * knee.recip() + length * length * (0.5 / reach)
        };
        self.sum_over_lengths(
            &|_, edges| {
                edges
                    .chunks_mut(self.problem.lattice.strip_len())
                    .for_each(|own| weighted.apply(own))
            },
            value,
        )
    }

    /// The same, raised by what its sum may have lost.
    pub(super) fn adaptive_variation(&self, adaptive: &Adaptive) -> f64 {
        let to_axes = self.problem.colours.to_axes();
        let read = |strip: usize, values: &mut [f64]| {
            values.copy_from_slice(self.problem.lattice.strip(&self.field, strip));
            to_axes.apply(values);
        };
        let [twice, _] = self.filter(adaptive, |own| own.weight, &read, &mut []);
        let rounding = ROUNDING * adaptive.greatest_weight() * dot(&self.field, &self.field);
        (0.5 * twice + rounding) / self.problem.weight
    }

    /// For the adaptive regularizer, `p` is its gradient at the `anchor`.
    pub(super) fn bound_by_potential<T: Real>(
        &mut self,
        dual: &Dual<'_, T>,
        anchor: &[T],
    ) -> DualBound {
        let problem = self.problem;
        if problem.kernel.is_none() && problem.loss == Loss::L2 && !problem.is_censored() {
            return DualBound { value: self.bound_by_loss(dual, anchor), shrinkage: 0.0 };
        }

        let Balance { shifts, doubt } = self.balance(dual);
        let (gauge, loss_peak) = self.load_loss_multiplier(dual.loss, &shifts, doubt);
        if let Some(blur) = &self.blur {
            blur.apply(&mut self.field, true);
        }
        let added = self.add_other_terms(dual, anchor);

        let samples = problem.lattice.field_len() as f64;
        let least_gain = problem.colours.gains.fold(f64::INFINITY, |least, &gain| least.min(gain));
        let blur_error = (ROUNDING * loss_peak + doubt) * problem.kernel_size() * samples.sqrt();
        let miss = (blur_error + ROUNDING * norm(dual.bounds)) / least_gain + added.rounding_norm;
        let of_regularizer = self.cancel_field(dual, &added, miss);

        let scale = (gauge * (1.0 + ROUNDING)).max(1.0).recip();
        let of_loss = self.conjugate(dual.loss, &shifts, doubt, scale);
        let value = -of_loss - scale * (self.support_at(dual.bounds) + of_regularizer);
        DualBound { value, shrinkage: 1.0 - scale }
    }

    /// A squared loss on every sample takes up the whole rest: `q = −Rᵀp − r`.
    fn bound_by_loss<T: Real>(&mut self, dual: &Dual<'_, T>, anchor: &[T]) -> f64 {
        let problem = self.problem;
        let lattice = &problem.lattice;
        lattice.for_strips([&mut self.field], &|_, [values]| values.fill(0.0));
        let added = self.add_other_terms(dual, anchor);
        let negated = Mixing::new(-problem.colours.weighted().reversed_axes());
        lattice.for_strips([&mut self.field], &|_, [values]| negated.apply(values));

        let gains = &problem.colours.gains;
        let of_bounds = ROUNDING * largest_size(dual.bounds);
        let doubt = (added.rounding_peak + of_bounds) * gains.sum();
        let of_loss = self.conjugate(&self.field, &vec![0.0; lattice.channels], doubt, 1.0);

        let of_regularizer = match problem.prior {
            Prior::Smooth(smooth) => {
                self.smooth_conjugate(smooth, &|strip, edges| (dual.edges)(strip, edges))
            }
            _ => added.conjugate + added.anchor * added.rounding_norm,
        };
        -of_loss - self.support_at(dual.bounds) - of_regularizer
    }

    /// Adds `r` to the field, turns it to the colour axes, divides each by its gain, and adds what `p` gives there.
    fn add_other_terms<T: Real>(&mut self, dual: &Dual<'_, T>, anchor: &[T]) -> Added {
        let problem = self.problem;
        let lattice = &problem.lattice;
        let colours = &problem.colours;
        let unweighted = Mixing::new(&colours.axes / &colours.gains.view().insert_axis(Axis(1)));
        lattice.for_strips([&mut self.field], &|strip, [values]| {
            if !dual.bounds.is_empty() {
                let bounds = lattice.strip(dual.bounds, strip);
                vectorized!(update(values, [bounds], |value, [r]| value + r.wide()));
            }
            unweighted.apply(values);
        });

        let Prior::Adaptive(adaptive) = &problem.prior else {
            let rounding_peak = ROUNDING * self.add_divergence(dual.edges);
            let rounding_norm = rounding_peak * (lattice.field_len() as f64).sqrt();
            return Added {
                conjugate: 0.0,
                first_order: 0.0,
                anchor: 0.0,
                rounding_peak,
                rounding_norm,
            };
        };

        let to_axes = colours.to_axes();
        let read = |strip: usize, values: &mut [f64]| {
            vectorized!(update(values, [lattice.strip(anchor, strip)], |_, [x]| x.wide()));
            to_axes.apply(values);
        };
        let mut field = std::mem::take(&mut self.field);
        let [twice, with_miss] = self.filter(adaptive, |own| own.weight, &read, &mut field);
        self.field = field;

        let rounding = ROUNDING * adaptive.greatest_weight();
        let anchor_norm = norm(anchor);
        Added {
            conjugate: 0.5 * twice,
            first_order: -with_miss,
            anchor: anchor_norm,
            rounding_peak: rounding * largest_size(anchor),
            rounding_norm: rounding * anchor_norm,
        }
    }

    /// At least `f*` at the `p` that cancels the field, whose error has a norm of up to `miss`.
    fn cancel_field<T: Real>(&mut self, dual: &Dual<'_, T>, added: &Added, miss: f64) -> f64 {
        let problem = self.problem;
        let lattice = &problem.lattice;
        let weights = match problem.prior {
            Prior::Adaptive(_) => [1.0; 3],
            _ => lattice.laplacian_weights(),
        };
        let divergence = norm(&self.field);
        into_potential(lattice, weights, &mut self.field);
        let potential = norm(&self.field);
        let miss = miss + ROUNDING * (divergence + LAPLACIAN_NORM * potential);

        // The regularizer is strongly convex in the differences, with this modulus.
        let (conjugate, modulus) = match &problem.prior {
            Prior::Smooth(smooth) => {
                let add_offer = |strip: usize, edges: &mut [f64]| {
                    self.spares.with(edges.len(), |offered| {
                        (dual.edges)(strip, offered);
                        vectorized!(update(edges, [offered], |flow, [p]| p + flow));
                    });
                };
                (self.smooth_conjugate(*smooth, &add_offer), problem.weight / smooth.reach)
            }
            Prior::Adaptive(adaptive) => {
                let modulus = adaptive.stiffness * adaptive.overlap();
                let rounding = ROUNDING * LAPLACIAN_NORM / modulus * potential * potential;
                let second_order = self.cost_of_potential(adaptive) + rounding;
                (
                    added.conjugate + added.first_order + second_order + 2.0 * added.anchor * miss,
                    modulus,
                )
            }
            Prior::Variation => unreachable!("its conjugate is not finite"),
        };

        // So the root of its conjugate is Lipschitz, and Poincaré's inequality bounds the flow that cancels the miss.
        let eigenvalue = |axis: usize| {
            weights[axis] * (2.0 * (0.5 * PI / lattice.domain[axis] as f64).sin()).powi(2)
        };
        let eigenvalues = lattice.directions.iter().map(|direction| eigenvalue(direction.axis));
        let least = eigenvalues.fold(f64::INFINITY, f64::min);
        (conjugate.sqrt() + miss / (2.0 * modulus * least).sqrt()).powi(2)
    }

    /// `½ Σ δ² / w`, for the change `δ = λ F u / overlap` of `p`, whose adjoint is the Laplacian of the field `u`.
    fn cost_of_potential(&self, adaptive: &Adaptive) -> f64 {
        let gain = |Coefficient { weight, eigenvalue }: Coefficient| {
            let factor = (eigenvalue / adaptive.overlap()).powi(2);
            let Linear { of_square, of_level } = weight.denominator;
            Ratio {
                numerator: Linear::new(factor * of_square, factor * of_level),
                denominator: if eigenvalue > 0.0 { weight.numerator } else { weight.denominator },
            }
        };
        let read = |strip: usize, values: &mut [f64]| {
            values.copy_from_slice(self.problem.lattice.strip(&self.field, strip));
        };
        0.5 * self.filter(adaptive, gain, &read, &mut [])[0]
    }

    /// Filters a field and adds that to `target`, unless it is empty. Returns the field's products with the filtered
    /// one and with the new target, over the domain.
    fn filter(
        &self,
        adaptive: &Adaptive,
        gain: impl Fn(Coefficient) -> Ratio,
        read: Read<'_>,
        target: &mut [f64],
    ) -> [f64; 2] {
        let lattice = &self.problem.lattice;
        let load = |strip: usize, values: &mut [f64], guide: &mut [f64]| {
            read(strip, values);
            vectorized!(update(guide, [lattice.strip(&adaptive.pilot, strip)], |_, [own]| {
                f64::from(own)
            }));
        };
        adaptive.sliding.filter(&adaptive.gains(gain), &load, target, &|strip, filtered, target| {
            self.scratch.with(filtered.len(), |field| {
                read(strip, field);
                let extent = lattice.domain_extent(strip);
                field.chunks_mut(lattice.width()).for_each(|row| row[extent..].fill(0.0));
                vectorized!({
                    update(target, [filtered], |value, [own]| value + own);
                    [sum([filtered, field], |[a, b]| a * b), sum([target, field], |[a, b]| a * b)]
                })
            })
        })
    }

    /// `f*(p)`, where `change` turns a strip of the field's differences into one of `p`.
    fn smooth_conjugate(&self, smooth: Smooth, change: Read<'_>) -> f64 {
        let weight = self.problem.weight;
        let Smooth { knee, reach } = smooth;
        let near_curvature = knee.recip() + reach.recip();
        let conjugate = |pull: f64| {
            let slope = pull * weight.recip();
            let beyond = larger(slope - knee * near_curvature, 0.0);
            slope * slope * (0.5 / near_curvature)
                + beyond * beyond * (0.5 * (reach - near_curvature.recip()))
        };
        // The last digit of a slope counts by the length at which it is reached.
        let amplification = 1.0 + reach / knee;
        (1.0 + ROUNDING * amplification) * weight * self.sum_over_lengths(change, conjugate)
    }

    #[inline(always)]
    fn sum_over_lengths(&self, change: Read<'_>, term: impl Fn(f64) -> f64 + Sync) -> f64 {
        let problem = self.problem;
        differences::sum_over_lengths(
            &problem.lattice,
            problem.variation,
            &self.field,
            change,
            term,
            &self.scratch,
        )
    }
}

/// Replaces a field `e` by a `u` with `L u = −e` on the domain, but for the mean. `L` is the Laplacian with these
/// weights on the axes.
fn into_potential(lattice: &Lattice, weights: [f64; 3], field: &mut [f64]) {
    let half_turns = if lattice.periodic { PI } else { 0.5 * PI };
    let [outers, middles, inners] = [0, 1, 2].map(|axis| {
        let length = lattice.domain[axis];
        let eigenvalue = |k: usize| {
            weights[axis] * (2.0 * (half_turns * k as f64 / length as f64).sin()).powi(2)
        };
        (0..length).map(eigenvalue).collect::<Vec<_>>()
    });
    let gain = |eigenvalue: f64| if eigenvalue > 0.0 { -eigenvalue.recip() } else { 0.0 };

    if lattice.periodic {
        let frequencies = Fourier::<f64>::frequencies(lattice.grid);
        let gains: Vec<_> = frequencies
            .map(|[i, j, k]| Complex::from(gain(outers[i] + middles[j] + inners[k])))
            .collect();
        return Convolution::of_table(lattice.grid, &gains).apply(field, false);
    }

    let [grid, domain] = [lattice.grid, lattice.domain];
    let cosine = Cosine::within(
        &[grid[0], grid[1], lattice.channels, grid[2]],
        &[domain[0], domain[1], 1, domain[2]],
    );
    cosine.apply(field, false);
    lattice.for_strips([field], &|strip, [values]| {
        let extent = lattice.domain_extent(strip);
        let [outer, middle] = lattice.position(strip);
        let across = if extent > 0 { outers[outer] + middles[middle] } else { 0.0 };
        vectorized!(for row in values.chunks_mut(lattice.width()) {
            update(&mut row[..extent], [&inners], |value, [inner]| value * gain(across + inner));
            row[extent..].fill(0.0);
        });
    });
    cosine.apply(field, true);
}
