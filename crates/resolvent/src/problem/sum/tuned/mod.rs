//! Sums with the structure of a tuned kernel, however they are spelled. Each such route has a certifier
//! of its own.

mod completion;
mod regression;
mod restoration;
mod spelling;

use crate::engine::{Driver, Summary};
use crate::error::Result;
use crate::functions::Side;
use crate::numeric::vector::{add, combine, largest_size, norm, zeros};
use crate::problem::best::Affine;
use crate::problem::{Algorithm, Problem, Solution, Term};
use spelling::{Base, Spelling};
use std::time::Instant;

/// A smaller picture or matrix does not repay a tuned kernel's set-up.
const FEWEST_UNKNOWNS: usize = 2500;

pub(super) struct Tuned<'a> {
    terms: &'a [Term<f64>],
    spellings: Vec<Spelling>,
    size: usize,
    structure: Structure,
}

enum Structure {
    Restoration(Box<restoration::Restoration>),
    Regression(regression::Regression),
    Completion(completion::Completion),
}

struct Outcome {
    x: Vec<f64>,
    /// The duals that the kernel has, with their terms' indices.
    duals: Vec<(usize, Vec<f64>)>,
    summary: Summary,
    precision: crate::numeric::Precision,
}

/// What every tuned route needs.
struct Request<'a, 'd> {
    spellings: &'a [Spelling],
    /// A start that is not zero.
    x: Option<&'a [f64]>,
    constant: f64,
    driver: Driver<'d>,
    start: Instant,
}

impl<'a> Tuned<'a> {
    pub fn recognize(terms: &'a [Term<f64>], size: usize) -> Option<Self> {
        let spellings: Vec<_> = terms.iter().map(Spelling::of).collect::<Option<_>>()?;
        let structure = if let Some(found) = restoration::Restoration::recognize(&spellings, size) {
            Structure::Restoration(Box::new(found))
        } else if let Some(found) = regression::Regression::recognize(&spellings) {
            Structure::Regression(found)
        } else {
            Structure::Completion(completion::Completion::recognize(&spellings)?)
        };
        Some(Self { terms, spellings, size, structure })
    }

    /// Whether its set-up pays, beside the general methods.
    pub fn pays(&self) -> bool {
        match &self.structure {
            Structure::Regression(found) => found.cost >= regression::FEWEST_ENTRIES,
            Structure::Restoration(_) | Structure::Completion(_) => self.size >= FEWEST_UNKNOWNS,
        }
    }

    /// Whether it lets go of the duals that it is started with.
    pub fn drops_duals(&self) -> bool {
        matches!(self.structure, Structure::Restoration(_))
    }

    pub fn algorithm(&self) -> Algorithm {
        match self.structure {
            Structure::Restoration(_) => Algorithm::Admm,
            Structure::Regression(_) => Algorithm::ProximalNewton,
            Structure::Completion(_) => Algorithm::Accelerated,
        }
    }

    pub fn reason(&self) -> &'static str {
        match &self.structure {
            Structure::Restoration(_) => {
                "the terms are a restoration by total variation, whose tuned kernel has a linear solve by FFTs"
            }
            Structure::Regression(_) => {
                "the terms are a sparse linear model, whose tuned kernel works on few columns at a time"
            }
            Structure::Completion(found) => found.reason(),
        }
    }

    pub fn solve(
        &self,
        problem: &Problem<f64>,
        driver: Driver<'_>,
        start: Instant,
    ) -> Result<Solution<f64>> {
        let x = problem.start.as_deref().filter(|x| x.iter().any(|&value| value != 0.0));
        if let Some(x) = x {
            crate::error::require_finite("starting point", &ndarray::aview1(x))?;
        }
        let request =
            Request { spellings: &self.spellings, x, constant: problem.constant, driver, start };
        let outcome = match &self.structure {
            Structure::Restoration(found) => found.solve(request, problem.precision)?,
            Structure::Regression(found) => found.solve(request)?,
            Structure::Completion(found) => found.solve(request)?,
        };
        let mut solution = self.with_duals(outcome)?;
        solution.summary.set_seconds(start.elapsed().as_secs_f64());
        Ok(solution)
    }

    /// A smooth term's dual is its gradient. The plain terms without one take up what the others leave.
    fn with_duals(
        &self,
        Outcome { x, duals: known, summary, precision }: Outcome,
    ) -> Result<Solution<f64>> {
        let mut duals = vec![Vec::new(); self.terms.len()];
        known.into_iter().for_each(|(index, dual)| duals[index] = dual);
        let mut order: Vec<_> = (0..self.terms.len()).collect();
        order.sort_by_key(|&index| {
            (
                !self.terms[index].is_smooth() && duals[index].is_empty(),
                self.terms[index].function.properties().is_indicator,
            )
        });

        let mut residual = zeros(self.size);
        let mut activity = 0.0_f64;
        for index in order {
            let term = &self.terms[index];
            let map = term.map_or_identity(self.size);
            let dual = &mut duals[index];
            if term.is_smooth() {
                *dual = zeros(map.rows());
                term.function.gradient(&map.times(&x)?, dual)?;
            } else if dual.is_empty() {
                *dual = zeros(self.size);
                combine(dual, [-self.spellings[index].gain.recip()], [&residual]);
                if term.function.properties().is_separable {
                    term.function.project(Side::Dual, dual)?;
                }
            }
            let part = map.transpose().times(dual)?;
            activity = activity.max(largest_size(&part));
            add(&mut residual, 1.0, &part);
        }

        let certificate = summary.certificate().expect("a tuned route has one");
        let of_columns = if activity > 0.0 { largest_size(&residual) / activity } else { 0.0 };
        Ok(Solution {
            x,
            duals,
            objective: certificate.objective(),
            primal_residual: 0.0,
            dual_residual: norm(&residual),
            violation: of_columns.max(certificate.relative_gap()),
            ray: None,
            summary,
            algorithm: self.algorithm(),
            reason: self.reason().into(),
            precision,
            memory: Default::default(),
        })
    }
}

/// The index of the one spelling for which `wanted` holds.
fn only(spellings: &[Spelling], wanted: impl Fn(&Spelling) -> bool) -> Option<usize> {
    let mut indices = (0..spellings.len()).filter(|&index| wanted(&spellings[index]));
    indices.next().filter(|_| indices.next().is_none())
}

/// A loss on the entries of its core's image: `objective.factor · Σ base(entry − datum) + objective.offset`.
struct Samples {
    /// NaN where there is none.
    data: Vec<f64>,
    objective: Affine,
}

impl Samples {
    /// For a squared, an absolute or a Poisson loss of `gain` times an image of this `length`.
    fn of(spelling: &Spelling, gain: f64, length: usize) -> Self {
        let is_squared = matches!(spelling.base, Base::Squared);
        let factor = spelling.weight * gain.abs().powi(if is_squared { 2 } else { 1 });
        let mut data = vec![f64::NAN; length];
        let mut offset = 0.0;
        for row in 0..spelling.rows(length) {
            let datum = spelling.shift.get(row).copied().unwrap_or(0.0);
            match spelling.source(row) {
                Some(entry) => data[entry] = datum / gain,
                None => offset += if is_squared { 0.5 * datum * datum } else { datum.abs() },
            }
        }
        Self { data, objective: Affine { factor, offset: spelling.weight * offset } }
    }
}
