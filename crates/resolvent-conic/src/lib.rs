//! Clarabel's interior-point method, behind types that are not generic, so that it is compiled once.

use clarabel::algebra::CscMatrix;
use clarabel::solver::{
    DefaultInfo, DefaultSettings, DefaultSolver, IPSolver, SolverStatus, SupportedConeT,
};

/// Clarabel's own tests end a run only this near rounding. The caller's rule comes earlier.
const LAST_TOLERANCE: f64 = 1e-14;
/// It ends a run whose residuals jump above a hundred times this.
const FEASIBILITY_TOLERANCE: f64 = 1e-12;

/// A cone for some consecutive rows.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Cone {
    /// So many equations.
    Zero(usize),
    /// So many inequalities.
    NonNegative(usize),
    /// `‖s[1..]‖ ≤ s[0]`, of this length.
    SecondOrder(usize),
    /// `s[1] exp(s[0] / s[1]) ≤ s[2]`.
    Exponential,
    /// `|s[2]| ≤ s[0]^α s[1]^(1 − α)`.
    Power(f64),
}

impl Cone {
    /// The number of its rows.
    pub fn rows(self) -> usize {
        match self {
            Self::Zero(rows) | Self::NonNegative(rows) | Self::SecondOrder(rows) => rows,
            Self::Exponential | Self::Power(_) => 3,
        }
    }
}

/// A sparse matrix by columns, with rising rows in each.
pub struct Columns {
    /// Where each column begins, and the last one ends.
    pub starts: Vec<usize>,
    /// The row of each entry.
    pub rows: Vec<usize>,
    /// The entries.
    pub values: Vec<f64>,
}

/// `minimize ½ xᵀP x + qᵀx` with `s = b − A x` in the cones.
pub struct Program {
    hessian: CscMatrix<f64>,
    slopes: Vec<f64>,
    matrix: CscMatrix<f64>,
    offsets: Vec<f64>,
    cones: Vec<SupportedConeT<f64>>,
    is_rough: bool,
}

/// How near an iterate is to a solution.
#[derive(Clone, Copy, Debug)]
pub struct Progress {
    /// The steps so far.
    pub steps: usize,
    /// At the iterate.
    pub objective: f64,
    /// From the objective to the dual's.
    pub gap: f64,
    /// The larger of the primal and the dual residual, each relative in norm.
    pub residual: f64,
}

/// What the vectors of an [`Outcome`] stand for. It is Clarabel's claim, and proves nothing.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Claim {
    /// A solution, or a point on the way to one.
    Point,
    /// The duals are a ray of infeasibility, or the point is a direction of descent.
    Ray,
}

/// The last iterate.
pub struct Outcome {
    /// What it stands for.
    pub claim: Claim,
    /// The point.
    pub x: Vec<f64>,
    /// `s`.
    pub slacks: Vec<f64>,
    /// `z`, with `P x + q + Aᵀz = 0` at a solution.
    pub duals: Vec<f64>,
}

impl Program {
    /// `hessian` is the upper triangle of `P`. If it `is_rough`, Clarabel improves on its units. Else it
    /// keeps them, and refines each linear solve.
    pub fn new(
        hessian: Columns,
        slopes: Vec<f64>,
        matrix: Columns,
        offsets: Vec<f64>,
        cones: &[Cone],
        is_rough: bool,
    ) -> Self {
        let converted = |own: Columns, height: usize| {
            CscMatrix::new(height, own.starts.len() - 1, own.starts, own.rows, own.values)
        };
        let cones = cones.iter().map(|cone| match *cone {
            Cone::Zero(rows) => SupportedConeT::ZeroConeT(rows),
            Cone::NonNegative(rows) => SupportedConeT::NonnegativeConeT(rows),
            Cone::SecondOrder(rows) => SupportedConeT::SecondOrderConeT(rows),
            Cone::Exponential => SupportedConeT::ExponentialConeT(),
            Cone::Power(exponent) => SupportedConeT::PowerConeT(exponent),
        });
        Self {
            hessian: converted(hessian, slopes.len()),
            matrix: converted(matrix, offsets.len()),
            slopes,
            offsets,
            cones: cones.collect(),
            is_rough,
        }
    }

    /// Steps until `stops` says so, or Clarabel gets no further. `stops` also sees the first point. The same
    /// program always takes the same steps. `None` if Clarabel refuses it.
    pub fn solve(
        &self,
        mut stops: Box<dyn FnMut(Progress) -> bool + Send + Sync>,
    ) -> Option<Outcome> {
        let has_triples = self.cones.iter().any(|cone| {
            matches!(cone, SupportedConeT::ExponentialConeT() | SupportedConeT::PowerConeT(_))
        });
        let settings = DefaultSettings {
            verbose: false,
            max_threads: 1,
            presolve_enable: false,
            equilibrate_enable: self.is_rough,
            // It takes a quarter of the time, and only those cones and a solve for the last digits need it.
            iterative_refinement_enable: has_triples || !self.is_rough,
            tol_gap_abs: LAST_TOLERANCE,
            tol_gap_rel: LAST_TOLERANCE,
            tol_feas: FEASIBILITY_TOLERANCE,
            tol_infeas_abs: LAST_TOLERANCE,
            tol_infeas_rel: LAST_TOLERANCE,
            ..DefaultSettings::default()
        };
        let Self { hessian, slopes, matrix, offsets, cones, .. } = self;
        let mut solver =
            DefaultSolver::new(hessian, slopes, matrix, offsets, cones, settings).ok()?;
        solver.set_termination_callback(move |info: &DefaultInfo<f64>| {
            stops(Progress {
                steps: info.iterations as usize,
                objective: info.cost_primal,
                gap: info.gap_abs,
                residual: info.res_primal.max(info.res_dual),
            })
        });
        solver.solve();

        let has_ray = matches!(
            solver.info.status,
            SolverStatus::PrimalInfeasible
                | SolverStatus::DualInfeasible
                | SolverStatus::AlmostPrimalInfeasible
                | SolverStatus::AlmostDualInfeasible
        );
        let claim = if has_ray { Claim::Ray } else { Claim::Point };
        let solution = solver.solution;
        Some(Outcome { claim, x: solution.x, slacks: solution.s, duals: solution.z })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_point_is_projected_onto_a_half_line_with_its_multiplier() {
        // ½ x² − 3 x with x ≤ 1.
        let one = || Columns { starts: vec![0, 1], rows: vec![0], values: vec![1.0] };
        let program =
            Program::new(one(), vec![-3.0], one(), vec![1.0], &[Cone::NonNegative(1)], true);
        let outcome = program.solve(Box::new(|progress| progress.gap < 1e-12)).unwrap();
        assert_eq!(outcome.claim, Claim::Point);
        assert!((outcome.x[0] - 1.0).abs() < 1e-10 && (outcome.duals[0] - 2.0).abs() < 1e-10);
    }
}
