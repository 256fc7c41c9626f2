//! A proximal interior-point method for sparse, piecewise quadratic programs.
//!
//! Splitting needs many thousands of steps on a degenerate linear program, where a sparse factor is cheap.
//! This is the proximal method of multipliers with one step of Mehrotra's predictor–corrector method for
//! each subproblem (Pougkakiotis and Gondzio). The proximal terms make every system quasi-definite.
//!
//! Each bound and each kink of a row `z = aᵀx` is a [`Ramp`], whose multiplier `y` and slacks meet
//!
//! ```text
//! sign · z − knee − softness · y + slack − excess = 0,   y · slack = μ,   (cap − y) · excess = μ
//! ```

use crate::functions::{Entry, Ramp};
use crate::numeric::saddle::Saddle;
use crate::numeric::sparse::Compressed;
use crate::numeric::vector::{add, dot, largest_size};

// The proximal weight on the point and on the multipliers, for data of size one. It grows when a system
// cannot be solved to this relative residual, and shrinks again when it can.
const LEAST_PROXIMAL: f64 = 1e-11;
const FIRST_PROXIMAL: f64 = 1e-8;
const GREATEST_PROXIMAL: f64 = 1e-3;
const PROXIMAL_GROWTH: f64 = 30.0;
const PROXIMAL_DECAY: f64 = 0.3;
const SOLVED: f64 = 1e-7;
/// The share of the way to the boundary that a step goes.
const STEP_SHARE: f64 = 0.99;
/// In the first point's least squares, an inequality has this weight beside an equation's one.
const FIRST_INEQUALITY_WEIGHT: f64 = 1e-2;

/// `½ xᵀ P x + ⟨linear, x⟩ + Σ fᵢ(aᵢᵀx)`, in units in which its data is about one.
pub(crate) struct Program<'a> {
    pub rows: &'a Compressed<f64>,
    pub hessian: Option<&'a Compressed<f64>>,
    pub linear: Vec<f64>,
    slopes: Vec<f64>,
    curvatures: Vec<f64>,
    /// Each with its row.
    ramps: Vec<(usize, Ramp)>,
    equations: Vec<(usize, f64)>,
}

impl<'a> Program<'a> {
    /// With no function yet.
    pub fn new(rows: &'a Compressed<f64>, hessian: Option<&'a Compressed<f64>>) -> Self {
        let [slopes, curvatures] = [0; 2].map(|_| vec![0.0; rows.lines()]);
        Self {
            rows,
            hessian,
            linear: vec![0.0; rows.width],
            slopes,
            curvatures,
            ramps: Vec::new(),
            equations: Vec::new(),
        }
    }

    /// Sets a row's function to `f(unit · z)`, where `entry` is that of `f`. False unless it is piecewise quadratic.
    pub fn set_row(&mut self, row: usize, entry: Entry, unit: f64) -> bool {
        let Some(piecewise) = entry.piecewise else { return false };
        self.slopes[row] = piecewise.slope * unit;
        self.curvatures[row] = piecewise.curvature * unit * unit;
        if let Some(Ramp { sign, knee, cap, softness }) = piecewise.ramp {
            self.ramps.push((
                row,
                Ramp {
                    sign,
                    knee: knee / unit,
                    cap: cap * unit,
                    softness: softness / (unit * unit),
                },
            ));
        }

        if entry.domain.low == entry.domain.high {
            self.equations.push((row, entry.domain.low / unit));
            return true;
        }
        for (sign, end) in [(-1.0, entry.domain.low), (1.0, entry.domain.high)] {
            if end.is_finite() {
                self.ramps.push((
                    row,
                    Ramp { sign, knee: sign * end / unit, cap: f64::INFINITY, softness: 0.0 },
                ));
            }
        }
        true
    }
}

/// The variables of a ramp, or their changes. Without a cap, `room` stays one and `excess` zero.
#[derive(Clone, Copy, Default)]
struct Pairs {
    y: f64,
    slack: f64,
    /// `cap − y`, kept apart so that it keeps its digits.
    room: f64,
    excess: f64,
}

#[derive(Clone)]
struct Variables {
    x: Vec<f64>,
    ramps: Vec<Pairs>,
    equations: Vec<f64>,
}

pub(crate) struct InteriorPoint<'a> {
    program: Program<'a>,
    saddle: Saddle,
    point: Variables,
    direction: Variables,
    proximal: f64,
    /// `A x`.
    image: Vec<f64>,
    /// The multiplier of each row.
    duals: Vec<f64>,
    dual_residual: Vec<f64>,
    weights: Vec<f64>,
}

/// How far the point is from a solution.
#[derive(Clone, Copy)]
pub(crate) struct Distance {
    /// The larger of the primal and the dual residual.
    pub infeasibility: f64,
    pub complementarity: f64,
}

impl<'a> InteriorPoint<'a> {
    pub fn new(program: Program<'a>, saddle: Saddle) -> Self {
        let point = Variables {
            x: vec![0.0; program.rows.width],
            ramps: vec![Pairs::default(); program.ramps.len()],
            equations: vec![0.0; program.equations.len()],
        };
        let [image, duals, weights] = [0; 3].map(|_| vec![0.0; program.rows.lines()]);
        let dual_residual = point.x.clone();
        let direction = point.clone();
        let mut method = Self {
            program,
            saddle,
            point,
            direction,
            proximal: FIRST_PROXIMAL,
            image,
            duals,
            dual_residual,
            weights,
        };
        method.begin();
        method
    }

    pub fn x(&self) -> &[f64] {
        &self.point.x
    }

    pub fn duals(&self) -> &[f64] {
        &self.duals
    }

    /// Starts near the equations, with every product of a pair alike and as large as any residual.
    fn begin(&mut self) {
        let program = &self.program;
        let mut targets = vec![0.0; self.weights.len()];
        self.weights.copy_from_slice(&program.curvatures);
        for &(row, ramp) in &program.ramps {
            self.weights[row] += FIRST_INEQUALITY_WEIGHT;
            targets[row] += FIRST_INEQUALITY_WEIGHT * ramp.sign * ramp.knee.min(0.0);
        }
        for &(row, value) in &program.equations {
            self.weights[row] += 1.0;
            targets[row] += value;
        }
        for (row, target) in
            targets.iter_mut().enumerate().filter(|(row, _)| self.weights[*row] > 0.0)
        {
            let slope = if program.curvatures[row] > 0.0 { program.slopes[row] } else { 0.0 };
            *target = (*target - slope) / self.weights[row];
        }
        if self.saddle.factorize(1.0, FIRST_INEQUALITY_WEIGHT.powi(2), &self.weights).is_some() {
            self.saddle.solve(&mut self.point.x, &mut targets);
        }

        self.update_residuals();
        let beyond = |&(row, ramp): &(usize, Ramp)| ramp.sign * self.image[row] - ramp.knee;
        let margin = self.program.ramps.iter().map(beyond).fold(1.0, f64::max);
        let product = margin * largest_size(&self.dual_residual).max(1.0);
        for (pairs, placed) in self.point.ramps.iter_mut().zip(&self.program.ramps) {
            let cap = placed.1.cap;
            let y = (product / (margin + (-beyond(placed)).max(0.0))).min(0.5 * cap);
            let (room, excess) =
                if cap.is_finite() { (cap - y, product / (cap - y)) } else { (1.0, 0.0) };
            *pairs = Pairs { y, slack: product / y, room, excess };
        }
        self.update_residuals();
    }

    fn update_residuals(&mut self) {
        let program = &self.program;
        program.rows.multiply(&self.point.x, &mut self.image);
        for (row, dual) in self.duals.iter_mut().enumerate() {
            *dual = program.slopes[row] + program.curvatures[row] * self.image[row];
        }
        for (&(row, ramp), pairs) in program.ramps.iter().zip(&self.point.ramps) {
            self.duals[row] += ramp.sign * pairs.y;
        }
        for (&(row, _), y) in program.equations.iter().zip(&self.point.equations) {
            self.duals[row] += y;
        }

        self.dual_residual.copy_from_slice(&program.linear);
        program.rows.add_transposed(&self.duals, &mut self.dual_residual);
        if let Some(hessian) = program.hessian {
            hessian.add_transposed(&self.point.x, &mut self.dual_residual);
        }
    }

    fn ramp_residual(&self, index: usize) -> f64 {
        let (row, ramp) = self.program.ramps[index];
        let Pairs { y, slack, excess, .. } = self.point.ramps[index];
        ramp.sign * self.image[row] - ramp.knee - ramp.softness * y + slack - excess
    }

    /// How much a ramp's row must move for its multiplier to move by one.
    fn compliance(&self, index: usize) -> f64 {
        let Pairs { y, slack, room, excess } = self.point.ramps[index];
        self.program.ramps[index].1.softness + self.proximal + slack / y + excess / room
    }

    pub fn distance(&self) -> Distance {
        let relative = |index: usize| {
            self.ramp_residual(index).abs() / self.program.ramps[index].1.knee.abs().max(1.0)
        };
        let equations =
            self.program.equations.iter().map(|&(row, value)| (self.image[row] - value).abs());
        let primal = (0..self.point.ramps.len()).map(relative).chain(equations).fold(0.0, f64::max);
        Distance {
            infeasibility: primal.max(largest_size(&self.dual_residual)),
            complementarity: self.complementarity([0.0; 2]),
        }
    }

    /// The size of the objective's terms, to measure the complementarity against.
    pub fn objective_size(&self) -> f64 {
        let smooth = self.image.iter().enumerate().map(|(row, z)| {
            (z * (self.program.slopes[row] + self.program.curvatures[row] * z)).abs()
        });
        let kinks = self
            .program
            .ramps
            .iter()
            .zip(&self.point.ramps)
            .map(|(&(row, _), pairs)| (pairs.y * self.image[row]).abs());
        smooth.chain(kinks).sum::<f64>() + dot(&self.program.linear, &self.point.x).abs()
    }

    /// The sum of the pairs' products after a primal and a dual step of these lengths.
    fn complementarity(&self, [primal, dual]: [f64; 2]) -> f64 {
        let product = |(own, change): (&Pairs, &Pairs)| {
            (own.y + dual * change.y) * (own.slack + primal * change.slack)
                + (own.room + dual * change.room) * (own.excess + primal * change.excess)
        };
        self.point.ramps.iter().zip(&self.direction.ramps).map(product).sum()
    }

    /// Takes a step, unless no system can be solved.
    pub fn step(&mut self) -> bool {
        while !self.predict() {
            self.proximal *= PROXIMAL_GROWTH;
            if self.proximal > GREATEST_PROXIMAL {
                self.direction.ramps.fill(Pairs::default());
                return false;
            }
        }

        // Mehrotra's rule: aim at the mean product times the cube of the share that the predictor leaves.
        if !self.point.ramps.is_empty() {
            let count: usize = self
                .program
                .ramps
                .iter()
                .map(|(_, ramp)| 1 + usize::from(ramp.cap.is_finite()))
                .sum();
            let present = self.complementarity([0.0; 2]);
            let left = (self.complementarity(self.longest_steps(1.0)) / present).min(1.0);
            if !self.solve(left.powi(3) * present / count as f64).is_finite() {
                self.direction.ramps.fill(Pairs::default());
                return false;
            }
        }

        let [primal, dual] = self.longest_steps(STEP_SHARE);
        add(&mut self.point.x, primal, &self.direction.x);
        add(&mut self.point.equations, dual, &self.direction.equations);
        for (own, change) in self.point.ramps.iter_mut().zip(&self.direction.ramps) {
            own.y += dual * change.y;
            own.room += dual * change.room;
            own.slack += primal * change.slack;
            own.excess += primal * change.excess;
        }
        self.proximal = (PROXIMAL_DECAY * self.proximal).max(LEAST_PROXIMAL);
        self.update_residuals();
        true
    }

    /// Factorizes, and finds the direction towards products of zero. Says whether that is accurate.
    fn predict(&mut self) -> bool {
        self.weights.copy_from_slice(&self.program.curvatures);
        for index in 0..self.point.ramps.len() {
            self.weights[self.program.ramps[index].0] += self.compliance(index).recip();
        }
        for &(row, _) in &self.program.equations {
            self.weights[row] += self.proximal.recip();
        }
        self.direction.ramps.fill(Pairs::default());
        self.saddle.factorize(1.0, self.proximal, &self.weights).is_some()
            && self.solve(0.0) <= SOLVED
    }

    /// Newton's direction towards products of `target`, corrected for the present direction's own products.
    /// Returns the system's relative residual.
    fn solve(&mut self, target: f64) -> f64 {
        // What each pair's product lacks, and so what each ramp's row lacks.
        let lacks = |index: usize| {
            let own = self.point.ramps[index];
            let change = self.direction.ramps[index];
            let lower = target - own.y * own.slack - change.y * change.slack;
            let is_capped = self.program.ramps[index].1.cap.is_finite();
            let upper = if is_capped {
                target - own.room * own.excess - change.room * change.excess
            } else {
                0.0
            };
            [lower, upper, self.ramp_residual(index) + lower / own.y - upper / own.room]
        };
        let lacks: Vec<_> = (0..self.point.ramps.len()).map(lacks).collect();

        let mut targets = vec![0.0; self.weights.len()];
        for (index, &(row, ramp)) in self.program.ramps.iter().enumerate() {
            targets[row] -=
                ramp.sign * lacks[index][2] / (self.compliance(index) * self.weights[row]);
        }
        for &(row, value) in &self.program.equations {
            targets[row] -= (self.image[row] - value) / (self.proximal * self.weights[row]);
        }
        let mut dual_changes = targets.clone();
        crate::numeric::vector::combine(&mut self.direction.x, [-1.0], [&self.dual_residual]);
        let relative_residual = self.saddle.solve(&mut self.direction.x, &mut dual_changes);

        // Where the weight is large, the multiplier's change has more digits than the row's.
        let mut changes = vec![0.0; targets.len()];
        self.program.rows.multiply(&self.direction.x, &mut changes);
        for (row, &weight) in self.weights.iter().enumerate().filter(|(_, weight)| **weight > 1.0) {
            changes[row] = targets[row] + dual_changes[row] / weight;
        }
        for (index, &(row, ramp)) in self.program.ramps.iter().enumerate() {
            let own = self.point.ramps[index];
            let [lower, upper, lack] = lacks[index];
            let y = (ramp.sign * changes[row] + lack) / self.compliance(index);
            let room = if ramp.cap.is_finite() { -y } else { 0.0 };
            self.direction.ramps[index] = Pairs {
                y,
                slack: (lower - own.slack * y) / own.y,
                room,
                excess: (upper - own.excess * room) / own.room,
            };
        }
        for (change, &(row, _)) in self.direction.equations.iter_mut().zip(&self.program.equations)
        {
            *change = dual_changes[row] - self.program.curvatures[row] * changes[row];
        }
        for (&(row, ramp), pairs) in self.program.ramps.iter().zip(&self.direction.ramps) {
            if let Ok(index) =
                self.program.equations.binary_search_by_key(&row, |equation| equation.0)
            {
                self.direction.equations[index] -= ramp.sign * pairs.y;
            }
        }
        relative_residual
    }

    /// The primal and the dual length that go a `share` of the way to the boundary, or one. They may only
    /// differ in a linear program.
    fn longest_steps(&self, share: f64) -> [f64; 2] {
        let mut primal = share;
        let mut dual = share;
        for (own, change) in self.point.ramps.iter().zip(&self.direction.ramps) {
            primal = primal.max(-change.slack / own.slack).max(-change.excess / own.excess);
            dual = dual.max(-change.y / own.y).max(-change.room / own.room);
        }

        let program = &self.program;
        let is_linear = program.hessian.is_none()
            && program.curvatures.iter().all(|&curvature| curvature == 0.0)
            && program.ramps.iter().all(|(_, ramp)| ramp.softness == 0.0);
        if is_linear { [share / primal, share / dual] } else { [share / primal.max(dual); 2] }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::functions::Function;

    #[test]
    fn it_finds_a_solution_with_a_kink_a_bound_and_an_equation() -> crate::Result<()> {
        // ½ (a − 3)² + |b| with a + b = 1 and b ≥ −½ is least at (1½, −½).
        let rows = Compressed::new((4, 2), &[0, 1, 2, 4, 5], &[0, 1, 0, 1, 1], &[1.0; 5])?;
        let functions = [
            Function::<f64>::squared_l2().translate(&[3.0])?,
            Function::l1(),
            Function::point(&[1.0])?,
            Function::within(&[-0.5], &[f64::INFINITY])?,
        ];
        let mut program = Program::new(&rows, None);
        for (row, function) in functions.iter().enumerate() {
            assert!(program.set_row(row, function.entry(0), 1.0));
        }

        let mut method = InteriorPoint::new(program, Saddle::analyze(&rows, None).unwrap());
        assert!((0..12).all(|_| method.step()));
        assert!(crate::numeric::vector::distance(method.x(), &[1.5, -0.5]) < 1e-9);
        assert!(crate::numeric::vector::distance(method.duals(), &[-1.5, -1.0, 1.5, -0.5]) < 1e-9);
        Ok(())
    }
}
