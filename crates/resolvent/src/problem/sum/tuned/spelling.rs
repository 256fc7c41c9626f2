//! A term in one normal form: `weight · base(gain · S · core · x − shift)`, where `S` masks or selects.

use crate::functions::{self, Change, Function, Interval, Piecewise};
use crate::linear::{Form, Linear};
use crate::numeric::vector::add;
use crate::problem::Term;

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Base {
    /// `½ z²`.
    Squared,
    Absolute,
    /// `|z| + ratio/2 · z²`.
    ElasticNet {
        ratio: f64,
    },
    Planes(usize),
    Nuclear((usize, usize)),
    Bounds(Interval),
    /// Its counts are in the shift.
    Poisson,
    Logistic {
        labels: Vec<f64>,
    },
}

pub(super) enum Sampling {
    All,
    Mask(Vec<bool>),
    Selection(Vec<usize>),
}

pub(super) struct Spelling {
    pub base: Base,
    pub weight: f64,
    /// Empty for zero.
    pub shift: Vec<f64>,
    pub gain: f64,
    pub sampling: Sampling,
    /// `None` for the identity.
    pub core: Option<Linear<f64>>,
}

impl Spelling {
    pub fn of(term: &Term<f64>) -> Option<Self> {
        let mut spelling = Self::of_function(&term.function)?;
        let (gain, factors) = term.map.as_ref().map_or((1.0, Vec::new()), Linear::factors);
        spelling.gain = gain;
        for (place, factor) in factors.into_iter().enumerate() {
            match factor.form() {
                Form::Selection(indices) if place == 0 => {
                    spelling.sampling = Sampling::Selection(indices.to_vec())
                }
                Form::Diagonal(gains)
                    if place == 0 && gains.iter().all(|&gain| gain == 0.0 || gain == 1.0) =>
                {
                    spelling.sampling =
                        Sampling::Mask(gains.iter().map(|&gain| gain == 1.0).collect());
                }
                _ if spelling.core.is_none() => spelling.core = Some(factor),
                _ => return None,
            }
        }
        (spelling.gain.is_normal() && spelling.weight.is_normal()).then_some(spelling)
    }

    fn of_function(mut function: &Function<f64>) -> Option<Self> {
        let mut weight = 1.0;
        let mut shift = Vec::new();
        while let functions::Form::Changed(inner, change) = function.form() {
            match change {
                Change::Scale(factor) => weight *= factor,
                Change::Translate(own) if shift.is_empty() => shift = own.clone(),
                Change::Translate(own) => add(&mut shift, 1.0, own),
                Change::Tilt(_) => return None,
            }
            function = inner;
        }

        let entries =
            || (0..function.properties().size.unwrap_or(0)).map(|index| function.entry(index));
        let has_entries = function.properties().size.is_some() && shift.is_empty();
        let base = match function.form() {
            functions::Form::Planes(planes) => Base::Planes(planes),
            functions::Form::Nuclear(shape) => Base::Nuclear(shape),
            functions::Form::Poisson if has_entries => {
                shift = entries().map(|entry| entry.point).collect();
                Base::Poisson
            }
            functions::Form::Logistic if has_entries => Base::Logistic {
                labels: entries()
                    .map(|entry| if entry.slopes.low < 0.0 { 1.0 } else { -1.0 })
                    .collect(),
            },
            _ => {
                let (base, own_weight) = uniform_base(function)?;
                weight *= own_weight;
                base
            }
        };
        Some(Self { base, weight, shift, gain: 1.0, sampling: Sampling::All, core: None })
    }

    /// Whether its function is of all of the core's image, with no shift.
    pub fn is_centred(&self) -> bool {
        self.shift.is_empty() && matches!(self.sampling, Sampling::All)
    }

    pub fn is_plain(&self) -> bool {
        self.is_centred() && self.core.is_none()
    }

    /// The bounds on `x`, for a plain box.
    pub fn bounds(&self) -> Option<(f64, f64)> {
        let Base::Bounds(Interval { low, high }) = self.base else { return None };
        (self.is_plain() && self.gain > 0.0).then(|| (low / self.gain, high / self.gain))
    }

    /// For a core with an image of this `length`.
    pub fn rows(&self, length: usize) -> usize {
        if let Sampling::Selection(indices) = &self.sampling { indices.len() } else { length }
    }

    /// The entry of the core's image that a row sees.
    pub fn source(&self, row: usize) -> Option<usize> {
        match &self.sampling {
            Sampling::All => Some(row),
            Sampling::Mask(kept) => kept[row].then_some(row),
            Sampling::Selection(indices) => Some(indices[row]),
        }
    }
}

/// With its weight, for a function that is the same on every entry.
fn uniform_base(function: &Function<f64>) -> Option<(Base, f64)> {
    let properties = function.properties();
    let first = function.entry(0);
    let Piecewise { slope, curvature, ramp } =
        first.piecewise.filter(|_| function.planes() == Some(1))?;
    let is_alike = |index| {
        (function.entry(index).piecewise, function.entry(index).domain)
            == (first.piecewise, first.domain)
    };
    if !(1..properties.size.unwrap_or(0)).all(is_alike) {
        return None;
    }

    let is_absolute = ramp.is_some() && ramp == Piecewise::kink(slope, -slope).ramp;
    if properties.is_indicator {
        Some((Base::Bounds(first.domain), 1.0))
    } else if ramp.is_none() && slope == 0.0 {
        Some((Base::Squared, curvature))
    } else if is_absolute && curvature == 0.0 {
        Some((Base::Absolute, -slope))
    } else {
        is_absolute.then_some((Base::ElasticNet { ratio: curvature / -slope }, -slope))
    }
}
