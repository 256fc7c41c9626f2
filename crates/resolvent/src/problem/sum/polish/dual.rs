//! The least change of the multipliers that meets `Aᵀy = 0`.
//!
//! With a *mobility* for each row on the diagonal of `W`, and the quadratics' matrix `P`, it is `W A t`, where
//! `(P + AᵀW A) t = −Aᵀy`. The quadratics' anchor moves by `t`. A row near the edge of its domain has little
//! mobility, as in affine scaling. What still leaves the domain is projected back, and the change repeated.

use super::super::instance::Instance;
use super::{Change, Miss, Next, Rounds, SHIFT, apply_changes, solve_undamped};
use crate::error::Result;
use crate::functions::{Interval, Side};
use crate::judge::{Columns, Kind, Multipliers, Piece};
use crate::numeric::saddle::Saddle;
use crate::numeric::scalar::normal_or_one;
use crate::numeric::sparse::Compressed;
use crate::numeric::vector::{distance, largest_size, multiply, norm};

/// On a curved edge, a multiplier has this share of its mobility across the edge.
const ACROSS_EDGE: f64 = 1e-8;

pub(in super::super) fn repair_dual(
    instance: &Instance,
    multipliers: &mut Multipliers,
) -> Result<()> {
    Repair::new(instance, Side::Dual, &multipliers.y).run(multipliers)
}

/// As [`repair_dual`], for a ray of infeasibility of about unit size.
pub(in super::super) fn repair_separator(instance: &Instance, y: Vec<f64>) -> Result<Vec<f64>> {
    let mut ray = Multipliers { y, anchor: Vec::new() };
    Repair::new(instance, Side::Primal, &ray.y).run(&mut ray)?;
    Ok(ray.y)
}

struct Repair<'a> {
    instance: &'a Instance,
    /// The multipliers are to be in the conjugates' domains, or in the barrier cones of the functions' own.
    side: Side,
    /// For each piece whose multiplier is to slide along its edge, the normal there.
    normals: Vec<Option<Vec<f64>>>,
    /// The objective's unit, in which the largest multiplier is one.
    objective: f64,
    /// For each row, whether a change has pushed it out of its interval. It then stays at that end.
    is_blocked: Vec<bool>,
}

/// The factorized system, scaled to a unit diagonal. Each normal adds a column.
struct System {
    matrix: Compressed<f64>,
    curvatures: Compressed<f64>,
    saddle: Saddle,
    /// The square roots of the mobilities.
    roots: Vec<f64>,
    gains: Vec<f64>,
}

impl System {
    /// The change of the multipliers, and after it `t`.
    fn solve(&mut self, mut targets: Vec<f64>) -> Option<Vec<f64>> {
        let rows = self.roots.len();
        targets.resize(self.gains.len(), 0.0);
        multiply(&mut targets, &self.gains);
        let mut both = solve_undamped(targets, |targets| {
            let mut values = [&vec![0.0; rows], targets].concat();
            let (changes, step) = values.split_at_mut(rows);
            let is_solved = self.saddle.solve(step, changes).is_finite();
            let mut effect = vec![0.0; step.len()];
            self.curvatures.multiply(step, &mut effect);
            self.matrix.add_transposed(changes, &mut effect);
            is_solved.then_some(Change { values, effect })
        })?;
        multiply(&mut both[..rows], &self.roots);
        multiply(&mut both[rows..], &self.gains);
        Some(both)
    }
}

impl<'a> Repair<'a> {
    fn new(instance: &'a Instance, side: Side, y: &[f64]) -> Self {
        let objective = instance.units.objective * normal_or_one(instance.units.dual_level(y));
        let normals = vec![None; instance.pieces().len()];
        Self { instance, side, normals, objective, is_blocked: vec![false; instance.rows] }
    }

    fn run(mut self, multipliers: &mut Multipliers) -> Result<()> {
        let instance = self.instance;
        let units = &instance.units;
        let mut rounds = Rounds::new();
        let mut system = None;
        loop {
            let given = multipliers.y.clone();
            let Columns { residual, activity, .. } = self.admit(multipliers)?;
            let has_new_normals =
                rounds.count > 0 && self.note_edges(&given, &multipliers.y, rounds.level);
            let miss = |column: usize| Miss {
                value: -residual[column],
                level: residual[column].abs() * units.columns[column] / self.objective,
                fails: residual[column].abs() > 0.25 * instance.judge.rounding() * activity[column],
            };
            let misses: Vec<_> = (0..instance.size).map(miss).collect();
            match rounds.next(&misses, has_new_normals) {
                Next::End => return Ok(()),
                Next::Factorize => system = self.factorize(&multipliers.y, rounds.level),
                Next::Solve => {}
            }
            let Some(system) = &mut system else { return Ok(()) };
            let targets = misses.iter().map(|&miss| rounds.to_mend(miss));
            let Some(both) = system.solve(targets.collect()) else { return Ok(()) };
            let (changes, step) = both.split_at(instance.rows);
            apply_changes(&mut multipliers.y, changes, |row| changes[row].abs() * units.rows[row]);
            apply_changes(&mut multipliers.anchor, step, |column| {
                step[column].abs() / units.columns[column]
            });
            if self.side == Side::Dual {
                super::super::certifier::scale_into_domains(instance, &mut multipliers.y)?;
            }
        }
    }

    /// Moves the multipliers into their domains, and gives their equations.
    fn admit(&self, multipliers: &mut Multipliers) -> Result<Columns<'a>> {
        let judge = &self.instance.judge;
        match self.side {
            Side::Dual => judge.dual_columns(multipliers),
            Side::Primal => Ok(judge.separator(&mut multipliers.y)?.columns),
        }
    }

    /// A projection shows the edges that a change at this `level` has crossed. Says whether any that matters is new.
    fn note_edges(&mut self, given: &[f64], projected: &[f64], level: f64) -> bool {
        let units = &self.instance.units;
        let mut is_new = false;
        for (piece, normal) in self.instance.pieces().iter().zip(&mut self.normals) {
            if piece.is_separable() && matches!(piece.kind, Kind::Known) {
                for row in piece.span.clone().filter(|&row| given[row] != projected[row]) {
                    self.is_blocked[row] = true;
                    is_new |= (given[row] - projected[row]).abs() * units.rows[row]
                        > 0.01 * level * self.objective;
                }
            }
            let (given, projected) = (&given[piece.span.clone()], &projected[piece.span.clone()]);
            let is_curved = matches!(piece.kind, Kind::Known) && !piece.is_separable();
            if is_curved
                && normal.is_none()
                && norm(projected) > 0.0
                && distance(given, projected) > self.instance.judge.rounding() * norm(given)
            {
                *normal = Some(
                    given.iter().zip(projected).map(|(outside, inside)| outside - inside).collect(),
                );
                is_new = true;
            }
        }
        is_new
    }

    /// In the problem's units. `level` is that of the misses, and so of the changes that are needed.
    fn mobility(&self, piece: &Piece, row: usize, y: f64, size: f64, level: f64) -> f64 {
        let unit = self.objective / self.instance.units.rows[row];
        let entry = piece.base.entry(row - piece.span.start).scaled(piece.weight);
        let most = size / unit + level.sqrt();
        if !piece.is_separable() {
            return match (piece.is_set(), self.side) {
                (true, _) => size / unit + level,
                (false, Side::Primal) => 0.0,
                (false, Side::Dual) => most,
            };
        }

        let (y, Interval { low, high }) = match self.side {
            Side::Dual => (y - piece.slope_at(row), entry.slopes),
            Side::Primal => (y, entry.domain.barrier_cone()),
        };
        // The support function of a box has a kink at zero.
        let has_kink = piece.is_set() && entry.domain.low < entry.domain.high;
        let room = if has_kink { y.abs() } else { (y - low).min(high - y).max(0.0) };
        let is_blocked = (room == 0.0 || y == 0.0) && self.is_blocked[row];
        if low < high && !is_blocked { (room / unit).min(most) + level } else { 0.0 }
    }

    fn factorize(&self, y: &[f64], level: f64) -> Option<System> {
        let instance = self.instance;
        let units = &instance.units;
        let (entries, hessian) = instance.factorable()?;
        let mut matrix = Compressed::empty(instance.size);
        let mut roots = vec![0.0; instance.rows];
        for (piece, normal) in instance.pieces().iter().zip(&self.normals) {
            let is_mobile = matches!(piece.kind, Kind::Known);
            let largest = largest_size(&y[piece.span.clone()]);
            let column = matrix.width;
            matrix.width += usize::from(normal.is_some());
            for (index, row) in piece.span.clone().enumerate() {
                let size = if piece.is_separable() { y[row].abs() } else { largest };
                if is_mobile {
                    let mobility = self.mobility(piece, row, y[row], size, level);
                    roots[row] = (mobility * self.objective).sqrt() / units.rows[row];
                }
                let across = normal.as_ref().map(|normal| (column, normal[index]));
                matrix.push_line(entries.entries(row).chain(across).filter(|_| roots[row] > 0.0));
            }
        }
        let matrix = matrix.scaled(|row| roots[row], |_| 1.0);

        let mut diagonal = vec![0.0; matrix.width];
        matrix.cells().for_each(|(_, column, entry)| diagonal[column] += entry * entry);
        let mut curvatures = Compressed::empty(matrix.width);
        for (column, own) in diagonal.iter_mut().enumerate() {
            if column >= instance.size {
                curvatures.push_line([(column, ACROSS_EDGE * *own)]);
            } else {
                curvatures.push_line(hessian.entries(column).filter(|_| self.side == Side::Dual));
                *own += curvatures.get(column, column);
            }
        }

        let gain = |own: &f64| if own.is_normal() { own.sqrt().recip() } else { 0.0 };
        let gains: Vec<_> = diagonal.iter().map(gain).collect();
        let matrix = matrix.scaled(|_| 1.0, |column| gains[column]);
        let curvatures = curvatures.scaled(|row| gains[row], |column| gains[column]);
        let mut saddle = Saddle::analyze(&matrix, Some(&curvatures))?;
        saddle.factorize(1.0, SHIFT, &vec![1.0; instance.rows])?;
        Some(System { matrix, curvatures, saddle, roots, gains })
    }
}
