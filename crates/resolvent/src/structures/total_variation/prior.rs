//! The regularizers that have a finite conjugate. All sizes are in working units.

use super::Lattice;
use crate::numeric::memory::Aligned;
use crate::numeric::sliding::{Gains, Level, Linear, Ratio, Side, Sliding};
use std::f64::consts::PI;

pub(crate) enum Prior {
    /// Total variation, plain or generalized.
    Variation,
    Smooth(Smooth),
    Adaptive(Box<Adaptive>),
}

/// The weight times `Σ φ(t)`, over the lengths `t` of the differences on the weighted colour axes, with
///
/// ```text
/// φ(t) = huber(t) + t² / (2 · reach)
/// ```
///
/// Huber's function is `t² / (2 · knee)` up to the knee, and goes on with a slope of one.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Smooth {
    pub knee: f64,
    pub reach: f64,
}

/// `½ Σ w c²`, over the coefficients `c` of a sliding cosine transform on the colour axes. The weight `w` falls as
/// the same coefficient of the pilot grows, and a window's mean is free:
///
/// ```text
/// w = strength · noise / (pilot² + least_power · noise) + stiffness · λ
/// ```
///
/// Here `λ` is the coefficient's eigenvalue for the Laplacian of a window, and the noise is its variance times
/// the window's level.
pub(crate) struct Adaptive {
    pub sliding: Sliding,
    /// A field on the colour axes.
    pub pilot: Aligned<f32>,
    /// For each colour axis, and on it for each coefficient.
    pub variances: Vec<f64>,
    pub level: Level,
    pub strength: f64,
    /// For each colour axis.
    pub least_powers: Vec<f64>,
    pub stiffness: f64,
}

/// One coefficient of a window, on one colour axis.
#[derive(Clone, Copy)]
pub(crate) struct Coefficient {
    pub weight: Ratio,
    pub eigenvalue: f64,
}

impl Lattice {
    pub fn sliding(&self, side: Side) -> Sliding {
        let Self { grid, domain, channels, periodic, .. } = *self;
        Sliding { grid, domain, channels, is_periodic: periodic, side }
    }
}

impl Adaptive {
    pub fn coefficients(&self) -> impl Iterator<Item = Coefficient> {
        let side = self.sliding.side as usize as f64;
        let of_axis =
            move |frequency: usize| (2.0 * (0.5 * PI * frequency as f64 / side).sin()).powi(2);
        let eigenvalues = self.sliding.frequencies().map(move |own| own.map(of_axis).iter().sum());
        let pairs = self.least_powers.iter().flat_map(move |&least_power| {
            eigenvalues.clone().map(move |eigenvalue: f64| (least_power, eigenvalue))
        });

        pairs.zip(&self.variances).map(|((least_power, eigenvalue), &variance)| {
            let strength = if eigenvalue == 0.0 { 0.0 } else { self.strength };
            let floor = self.stiffness * eigenvalue;
            let weight = Ratio {
                numerator: Linear::new(floor, (strength + floor * least_power) * variance),
                denominator: Linear::new(1.0, least_power * variance),
            };
            Coefficient { weight, eigenvalue }
        })
    }

    /// Those of a filter with the pilot as its guide.
    pub fn gains(&self, gain: impl Fn(Coefficient) -> Ratio) -> Gains {
        Gains { ratios: self.coefficients().map(gain).collect(), is_hard: false, level: self.level }
    }

    /// The share of the windows around a sample that hold a given difference there. So `Fᵀ diag(λ) F` is this
    /// times the Laplacian.
    pub fn overlap(&self) -> f64 {
        let side = self.sliding.side as usize as f64;
        (side - 1.0) / side
    }

    pub fn greatest_weight(&self) -> f64 {
        let of_flat =
            |own: Coefficient| own.weight.numerator.of_level / own.weight.denominator.of_level;
        self.coefficients().map(of_flat).fold(0.0, f64::max)
    }
}
