//! The least change of the multipliers that meets `Aᵀy = 0`.
//!
//! With a *mobility* for each row on the diagonal of `W`, and the quadratics' matrix `P`, it is `W A t`, where
//! `(P + AᵀW A) t = −Aᵀy`. The quadratics' anchor moves by `t`. A row near the edge of its domain has little
//! mobility, as in affine scaling. What still leaves the domain is projected back, and the change repeated.

use super::super::instance::{FEW_ENTRIES, Instance, NEGLIGIBLE};
use super::{Change, Miss, Next, Rounds, SHIFT, apply_changes, solve_undamped};
use crate::error::Result;
use crate::functions::{Interval, Side};
use crate::judge::{Columns, Kind, Multipliers, Piece};
use crate::linear::MOST_ENTRIES;
use crate::numeric::dense::{Eigen, symmetric_part};
use crate::numeric::saddle::Saddle;
use crate::numeric::scalar::normal_or_one;
use crate::numeric::sparse::Compressed;
use crate::numeric::vector::{distance, largest_size, multiply, norm};
use ndarray::Array2;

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
    /// The square root of `W`.
    roots: Compressed<f64>,
    gains: Vec<f64>,
}

impl System {
    /// The change of the multipliers, and after it `t`.
    fn solve(&mut self, mut targets: Vec<f64>) -> Option<Vec<f64>> {
        let rows = self.roots.lines();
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
        let scaled = both[..rows].to_vec();
        self.roots.multiply(&scaled, &mut both[..rows]);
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
                && coupled_side(piece, self.side).is_none()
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

    /// Adds a piece's rows of the square root of `W`.
    fn push_roots(
        &self,
        piece: &Piece,
        y: &[f64],
        level: f64,
        roots: &mut Compressed<f64>,
    ) -> Option<()> {
        let units = &self.instance.units.rows;
        if let Some(side) = coupled_side(piece, self.side) {
            let gain = self.objective.sqrt() / units[piece.span.start];
            let unit = self.objective / units[piece.span.start];
            let matrix = Array2::from_shape_fn((side, side), |(i, j)| -y[i * side + j] / unit);
            let eigen = Eigen::of(symmetric_part(&matrix).view()).ok()?;
            let root = 0.5 * gain * eigen.map(|value| (value.max(0.0) + level * level).sqrt());
            push_matrix_roots(&root, gain, piece.span.start, roots);
            return Some(());
        }

        let largest = largest_size(y);
        for (row, &y) in piece.span.clone().zip(y) {
            let size = if piece.is_separable() { y.abs() } else { largest };
            let is_mobile = matches!(piece.kind, Kind::Known);
            let mobility = if is_mobile { self.mobility(piece, row, y, size, level) } else { 0.0 };
            let root = (mobility * self.objective).sqrt() / units[row];
            roots.push_line((root > 0.0).then_some((row, root)));
        }
        Some(())
    }

    fn factorize(&self, y: &[f64], level: f64) -> Option<System> {
        let instance = self.instance;
        let (entries, hessian) = instance.factorable()?;
        let mut matrix = Compressed::empty(instance.size);
        let mut roots = Compressed::empty(instance.rows);
        for (piece, normal) in instance.pieces().iter().zip(&self.normals) {
            let column = matrix.width;
            matrix.width += usize::from(normal.is_some());
            for (index, row) in piece.span.clone().enumerate() {
                let across = normal.as_ref().map(|normal| (column, normal[index]));
                matrix.push_line(entries.entries(row).chain(across));
            }
            self.push_roots(piece, &y[piece.span.clone()], level, &mut roots)?;
        }
        let matrix = roots.times(&matrix, MOST_ENTRIES)?;

        let mut diagonal = vec![0.0; matrix.width];
        matrix.cells().for_each(|(_, column, entry)| diagonal[column] += entry * entry);
        let mut curvatures = Compressed::empty(matrix.width);
        for (column, own) in diagonal.iter_mut().enumerate() {
            if column >= instance.size {
                // A multiplier on a curved edge has all but no mobility across it.
                curvatures.push_line([(column, NEGLIGIBLE * *own)]);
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

/// The side of a semidefinite cone whose mobility couples its entries. That is costly, but a ray often has no
/// other way to its last digits. Each of its rows has four entries for each row of the matrix.
fn coupled_side(piece: &Piece, domain: Side) -> Option<usize> {
    piece.matrix_side().filter(|side| domain == Side::Primal && 4 * side.pow(3) <= FEW_ENTRIES)
}

/// A semidefinite multiplier `−R²` of low rank must keep to the face that its range spans, and turn that. So it
/// changes by `R S + S R` for a symmetric `S`, with `root` half of `R`. Its skew part has the `free` gain.
fn push_matrix_roots(root: &Array2<f64>, free: f64, first: usize, roots: &mut Compressed<f64>) {
    let side = root.nrows();
    let row = |i: usize, j: usize| first + i * side + j;
    for (i, j) in ndarray::indices((side, side)) {
        let symmetric = (0..side).flat_map(|k| {
            let (left, right) = (root[(i, k)], root[(k, j)]);
            [(row(k, j), left), (row(j, k), left), (row(i, k), right), (row(k, i), right)]
        });
        roots.push_line(symmetric.chain([(row(i, j), free), (row(j, i), -free)]));
    }
}
