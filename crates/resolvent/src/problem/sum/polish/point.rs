//! The least change of a point, or of a direction, that puts its rows into their domains.

use super::super::instance::Instance;
use super::super::units::entry_of;
use super::{Change, Miss, Next, Rounds, SHIFT, apply_changes, solve_undamped};
use crate::error::Result;
use crate::functions::{Form, Interval};
use crate::judge::{Piece, Rows};
use crate::numeric::saddle::Saddle;
use crate::numeric::scalar::normal_or_one;
use crate::numeric::sparse::Compressed;
use crate::numeric::vector::{distance, multiply, norm, weighted_size};

/// For each row that is kept at a bound or at a kink, its value of `A x − shift`.
pub(in super::super) type Held = Vec<Option<f64>>;

pub(in super::super) fn has_smooth_edge(piece: &Piece) -> bool {
    let form = piece.base.form();
    piece.is_set()
        && matches!(
            form,
            Form::SecondOrderCone | Form::ExponentialCone | Form::PowerCone(_) | Form::Euclidean
        )
}

pub(in super::super) fn repair_point(instance: &Instance, x: &mut [f64], held: Held) -> Result<()> {
    Repair::new(instance, held, true).map_or(Ok(()), |repair| repair.run(x).map(|_| ()))
}

/// The repair with the bounds that are round-off taken for zero, if there are any and it succeeds.
pub(in super::super) fn repair_without_round_off(
    instance: &Instance,
    x: &[f64],
    held: Held,
) -> Result<Option<Vec<f64>>> {
    let round_off = instance.judge.round_off(&instance.judge.row_activity(x, true)?);
    let mut cleaned = Vec::new();
    for piece in instance.pieces().iter().filter(|piece| piece.is_set() && piece.is_separable()) {
        for row in piece.span.clone() {
            let given = entry_of(piece, row).domain;
            let [low, high] =
                [given.low, given.high].map(|end| if end.abs() <= round_off { 0.0 } else { end });
            if (Interval { low, high }) != given {
                let shift = piece.shift_at(row);
                cleaned.push((row, Interval { low: low - shift, high: high - shift }));
            }
        }
    }

    for mut held in [held, vec![None; instance.rows]].into_iter().filter(|_| !cleaned.is_empty()) {
        for &(row, Interval { low, high }) in &cleaned {
            let nearer =
                |value: f64| if (value - low).abs() <= (value - high).abs() { low } else { high };
            held[row] = held[row].map(nearer);
        }
        let mut repaired = x.to_vec();
        if let Some(repair) = Repair::new(instance, held, true)
            && (Repair { cleaned: &cleaned, ..repair }).run(&mut repaired)?
        {
            return Ok(Some(repaired));
        }
    }
    Ok(None)
}

/// So that the objective has a finite slope at infinity along it.
pub(in super::super) fn repair_direction(instance: &Instance, d: &mut [f64]) -> Result<()> {
    Repair::new(instance, vec![None; instance.rows], false)
        .map_or(Ok(()), |repair| repair.run(d).map(|_| ()))
}

#[derive(Clone, Copy)]
enum Equation {
    Row(usize),
    /// A piece's move along its normal.
    Edge(usize),
    /// A row of the quadratics' matrix, which must annul a direction.
    Curvature(usize),
}

struct Repair<'a> {
    instance: &'a Instance,
    entries: &'a Compressed<f64>,
    hessian: &'a Compressed<f64>,
    /// A row that leaves its domain joins these.
    held: Held,
    /// For each piece that may only slide along its edge, the outward normal.
    normals: Vec<Option<Vec<f64>>>,
    is_point: bool,
    /// Rows with another domain than their own.
    cleaned: &'a [(usize, Interval)],
}

/// The factorized equations, each of length one in unknowns that are scaled by their freedom.
struct System {
    matrix: Compressed<f64>,
    saddle: Saddle,
    freedoms: Vec<f64>,
    lengths: Vec<f64>,
}

impl System {
    fn solve(&mut self, targets: impl Iterator<Item = f64>) -> Option<Vec<f64>> {
        let targets = targets.zip(&self.lengths).map(|(target, length)| target / length).collect();
        let mut changes = solve_undamped(targets, |targets| {
            let mut change =
                Change { values: vec![0.0; self.freedoms.len()], effect: targets.to_vec() };
            let is_solved = self.saddle.solve(&mut change.values, &mut change.effect).is_finite();
            self.matrix.multiply(&change.values, &mut change.effect);
            is_solved.then_some(change)
        })?;
        multiply(&mut changes, &self.freedoms);
        Some(changes)
    }
}

impl<'a> Repair<'a> {
    fn new(instance: &'a Instance, held: Held, is_point: bool) -> Option<Self> {
        let (entries, hessian) = instance.factorable()?;
        let normals = vec![None; instance.pieces().len()];
        Some(Self { instance, entries, hessian, held, normals, is_point, cleaned: &[] })
    }

    fn rows(&self, x: &[f64]) -> Result<Rows<'a>> {
        let judge = &self.instance.judge;
        let mut rows = if self.is_point { judge.rows(x)? } else { judge.direction(x)?.rows };
        for &(row, Interval { low, high }) in self.cleaned {
            rows.inside[row] = rows.image[row].max(low).min(high);
        }
        Ok(rows)
    }

    /// Says whether all equations hold in the end.
    fn run(mut self, x: &mut [f64]) -> Result<bool> {
        let instance = self.instance;
        let mut rounds = Rounds::new();
        let mut system = None;
        let mut has_new_equations = self.fix_unknowns(x);
        loop {
            let rows = self.rows(x)?;
            let activity = instance.judge.row_activity(x, self.is_point)?;
            if self.hold_strays(&rows, &activity) {
                has_new_equations = true;
                if self.fix_unknowns(x) {
                    continue;
                }
            }

            let equations = self.equations();
            let misses: Vec<_> =
                equations.iter().map(|&own| self.miss(own, x, &rows, &activity)).collect();
            match rounds.next(&misses, std::mem::take(&mut has_new_equations)) {
                Next::End => return Ok(!misses.iter().any(|miss| miss.fails)),
                Next::Factorize => system = self.factorize(&equations, x, rounds.level),
                Next::Solve => {}
            }
            let Some(system) = &mut system else { return Ok(false) };
            let targets = misses.iter().map(|&miss| rounds.to_mend(miss));
            let Some(changes) = system.solve(targets) else { return Ok(false) };
            apply_changes(x, &changes, |column| {
                changes[column].abs() / instance.units.columns[column]
            });
        }
    }

    /// A held row with one entry sets its unknown exactly. Says whether any has moved.
    fn fix_unknowns(&self, x: &mut [f64]) -> bool {
        let mut fixed = x.to_vec();
        for piece in self.instance.pieces() {
            for row in piece.span.clone() {
                if let (Some(value), Some((column, entry))) =
                    (self.held[row], self.entries.only_entry(row))
                {
                    let shift = if self.is_point { piece.shift_at(row) } else { 0.0 };
                    fixed[column] = (value + shift) / entry;
                }
            }
        }
        let has_moved = fixed != x;
        x.copy_from_slice(&fixed);
        has_moved
    }

    fn fails(&self, miss: f64, activity: f64) -> bool {
        miss.abs() > 0.25 * self.instance.judge.rounding() * activity
    }

    /// Holds what has left its domain, and says whether anything is new.
    fn hold_strays(&mut self, rows: &Rows<'_>, activity: &[f64]) -> bool {
        let mut is_new = false;
        for (index, piece) in self.instance.pieces().iter().enumerate() {
            let miss = |row: usize| rows.image[row] - rows.inside[row];
            let strays: Vec<_> =
                piece.span.clone().filter(|&row| self.fails(miss(row), activity[row])).collect();
            if strays.is_empty() {
                continue;
            }

            // A semidefinite cone takes a new normal in each round, which ends if the cone is met inside.
            let has_corners = piece.matrix_side().is_some();
            let is_apex = rows.inside[piece.span.clone()].iter().all(|&value| value == 0.0);
            if piece.is_separable() {
                for row in strays {
                    is_new |= self.held[row].is_none();
                    self.held[row].get_or_insert(rows.inside[row]);
                }
            } else if is_apex || !(has_smooth_edge(piece) || has_corners) {
                // Alternating projections.
                for row in piece.span.clone() {
                    is_new |= self.held[row].replace(rows.inside[row]).is_none();
                }
            } else if self.held[piece.span.start].is_none()
                && (self.normals[index].is_none() || has_corners)
            {
                self.normals[index] = Some(piece.span.clone().map(miss).collect());
                is_new = true;
            }
        }
        is_new
    }

    fn equations(&self) -> Vec<Equation> {
        let rows = (0..self.instance.rows).filter(|&row| self.held[row].is_some());
        let edges = (0..self.normals.len()).filter(|&piece| self.normals[piece].is_some());
        let curvatures = (0..self.instance.size)
            .filter(|&row| !self.is_point && self.hessian.entries(row).next().is_some());
        let equations = rows.map(Equation::Row).chain(edges.map(Equation::Edge));
        equations.chain(curvatures.map(Equation::Curvature)).collect()
    }

    fn miss(&self, equation: Equation, x: &[f64], rows: &Rows<'_>, activity: &[f64]) -> Miss {
        let units = &self.instance.units;
        let (value, unit, fails) = match equation {
            Equation::Row(row) => {
                let value = self.held[row].unwrap_or(0.0) - rows.image[row];
                (value, units.rows[row], self.fails(value, activity[row]))
            }
            Equation::Edge(piece) => {
                let span = self.instance.pieces()[piece].span.clone();
                let normal = self.normals[piece].as_deref().unwrap_or_default();
                let outside = distance(&rows.image[span.clone()], &rows.inside[span.clone()]);
                // It aims a little inside, where rounding cannot push it out again.
                let margin =
                    self.instance.judge.epsilon * weighted_size(normal, &activity[span.clone()]);
                // One normal stands for several negative eigenvalues, so a matrix is reflected.
                let is_matrix = self.instance.pieces()[piece].matrix_side().is_some();
                let length = if is_matrix { 2.0 * outside } else { outside };
                let value = if outside > 0.0 { -length * norm(normal) - 2.0 * margin } else { 0.0 };
                let fails = span
                    .clone()
                    .any(|row| self.fails(rows.image[row] - rows.inside[row], activity[row]));
                (value, norm(normal) * units.rows[span.start], fails)
            }
            Equation::Curvature(row) => {
                let terms = self.hessian.entries(row).map(|(column, entry)| entry * x[column]);
                let value = -terms.clone().sum::<f64>();
                let unit = self.hessian.get(row, row) * units.columns[row];
                (value, unit, self.fails(value, terms.map(f64::abs).sum()))
            }
        };
        Miss { value, level: value.abs() / unit, fails }
    }

    fn factorize(&self, equations: &[Equation], x: &[f64], level: f64) -> Option<System> {
        let instance = self.instance;
        let mut freedoms: Vec<_> = x
            .iter()
            .zip(&instance.units.columns)
            .map(|(x, unit)| (unit * (x.abs() + level * unit)).sqrt())
            .collect();
        let mut matrix = Compressed::empty(instance.size);
        for &equation in equations {
            match equation {
                Equation::Row(row) => {
                    matrix.push_line(self.entries.entries(row));
                    self.entries
                        .only_entry(row)
                        .iter()
                        .for_each(|&(column, _)| freedoms[column] = 0.0);
                }
                Equation::Edge(piece) => {
                    let normal = self.normals[piece].iter().flatten();
                    matrix.push_line(instance.pieces()[piece].span.clone().zip(normal).flat_map(
                        |(row, factor)| {
                            self.entries
                                .entries(row)
                                .map(move |(column, entry)| (column, factor * entry))
                        },
                    ));
                }
                Equation::Curvature(row) => matrix.push_line(self.hessian.entries(row)),
            }
        }

        let matrix = matrix.merged().scaled(|_| 1.0, |column| freedoms[column]).without_zeros();
        let length = |line: usize| {
            normal_or_one(norm(&matrix.values[matrix.starts[line]..matrix.starts[line + 1]]))
        };
        let lengths: Vec<_> = (0..equations.len()).map(length).collect();
        let matrix = matrix.scaled(|line| lengths[line].recip(), |_| 1.0);
        let mut saddle = Saddle::analyze(&matrix, None)?;
        saddle.factorize(0.0, 1.0, &vec![SHIFT.recip(); equations.len()])?;
        Some(System { matrix, saddle, freedoms, lengths })
    }
}
