//! A squared loss on some entries of a matrix, and its nuclear norm.

use super::spelling::{Base, Sampling, Spelling};
use super::{Outcome, Request, Samples, only};
use crate::error::Result;
use crate::numeric::sparse::Compressed;
use crate::numeric::vector::{dot, scale, zeros};
use crate::problem::best::Affine;
use crate::problem::low_rank::{SparseStart, gap_risk, norm_estimate, solve_sparse};
use crate::structures::low_rank::{Factors, working_scale};

pub(super) struct Completion {
    shape: (usize, usize),
    /// Tall, and in working units.
    data: Compressed<f64>,
    unit: f64,
    weight: f64,
    objective: Affine,
}

impl Completion {
    pub fn recognize(spellings: &[Spelling]) -> Option<Self> {
        let is_sampled = |term: &Spelling| {
            term.base == Base::Squared
                && term.core.is_none()
                && !matches!(term.sampling, Sampling::All)
        };
        let of_loss = &spellings[only(spellings, is_sampled)?];
        let of_norm = &spellings[only(spellings, |term| !is_sampled(term))?];
        let (Base::Nuclear(shape), true) = (&of_norm.base, of_norm.is_plain()) else { return None };

        let samples = Samples::of(of_loss, of_loss.gain, shape.0 * shape.1);
        let mut data = Compressed::empty(shape.1);
        for row in samples.data.chunks(shape.1) {
            data.push_line(row.iter().copied().enumerate().filter(|(_, datum)| !datum.is_nan()));
        }
        if shape.0 < shape.1 {
            data = data.transposed();
        }

        let unit = working_scale(data.values.len(), dot(&data.values, &data.values)).ok()?;
        scale(&mut data.values, unit.recip());
        let Affine { factor, offset } = samples.objective;
        let weight = of_norm.weight * of_norm.gain.abs() / (factor * unit);
        Some(Self {
            shape: *shape,
            data,
            unit,
            weight,
            objective: Affine { factor: factor * unit * unit, offset },
        })
    }

    pub fn reason(&self) -> &'static str {
        if gap_risk(&self.data) == 0.0 {
            return "the terms are a matrix completion, whose tuned kernel keeps the iterate in factors";
        }
        "the terms are a matrix completion, whose tuned kernel keeps the iterate in factors; at this size its \
         gap rests on a randomized bound on a spectral norm"
    }

    pub fn solve(&self, request: Request<'_, '_>) -> Result<Outcome> {
        let point = Factors::zero((self.data.lines(), self.data.width));
        let first = SparseStart { point, weight: 0.5 * norm_estimate(&self.data)? };
        let driver = request.driver.converting(|entries| {
            let tall =
                ndarray::Array2::from_shape_vec((self.data.lines(), self.data.width), entries)
                    .expect("as many entries")
                    * self.unit;
            if self.shape.0 < self.shape.1 { tall.reversed_axes() } else { tall }
                .into_iter()
                .collect()
        });
        let (mut factors, summary) = solve_sparse(
            &self.data,
            self.weight,
            first,
            self.objective.plus(request.constant),
            driver,
            request.start,
        )?;

        factors.left *= self.unit;
        if self.shape.0 < self.shape.1 {
            factors = factors.transposed();
        }
        let mut x = zeros(self.shape.0 * self.shape.1);
        factors.write(&mut x);
        Ok(Outcome { x, duals: Vec::new(), summary, precision: crate::numeric::Precision::F64 })
    }
}
