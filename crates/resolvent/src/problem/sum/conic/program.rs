//! The conic program for a step from a centre, and its units.

use super::super::instance::Instance;
use super::super::units::bounded;
use super::lift::Lift;
use crate::error::Result;
use crate::kernels::interior_point::{Columns, Cone, Outcome, Program};
use crate::numeric::scalar::normal_or_one;
use crate::numeric::sparse::Compressed;
use crate::numeric::statistics::quantile;
use crate::numeric::vector::{add, dot, largest_size, multiply, scale, weighted_size};
use std::ops::Range;

/// A far bound or a heavy weight gets a unit of its own, in which it is at most this.
const GREATEST_DATUM: f64 = 100.0;

/// `constant + ½ vᵀP v + ⟨slopes, v⟩` with `matrix · v + offsets` in the cones, in the user's units. `v` is the step
/// from the centre, and then the lift's further unknowns.
pub(super) struct Conic<'a> {
    instance: &'a Instance,
    pub centre: Vec<f64>,
    pub lift: Lift<'a>,
    hessian: Compressed<f64>,
    slopes: Vec<f64>,
    matrix: Compressed<f64>,
}

#[derive(Clone)]
pub(super) struct Scaling {
    columns: Vec<f64>,
    rows: Vec<f64>,
    pub objective: f64,
    /// Whether it is a guess from the data, on which Clarabel may improve.
    is_rough: bool,
}

impl Scaling {
    /// Takes an outcome to the user's units.
    pub fn undo(&self, outcome: &mut Outcome) {
        multiply(&mut outcome.x, &self.columns);
        multiply(&mut outcome.slacks, &self.rows);
        for (dual, unit) in outcome.duals.iter_mut().zip(&self.rows) {
            *dual *= self.objective / unit;
        }
    }
}

impl<'a> Conic<'a> {
    /// `None` unless every piece has a conic form, and the factor is cheap.
    pub fn new(instance: &'a Instance, centre: Vec<f64>) -> Result<Option<Self>> {
        let Some(lift) = Lift::new(instance, &centre)? else { return Ok(None) };
        let Some((entries, quadratics)) = instance.factorable() else { return Ok(None) };

        // From the program's unknowns to the lift's variables.
        let further = lift.costs.len() - instance.rows;
        let mut variables = entries.clone();
        variables.width += further;
        (instance.size..variables.width).for_each(|column| variables.push_line([(column, 1.0)]));
        let matrix = lift.rows.times(&variables, usize::MAX).expect("there is no limit");

        let mut slopes = vec![0.0; instance.size];
        instance.judge.matrix.adjoint(&lift.costs[..instance.rows], &mut slopes)?;
        slopes.extend(&lift.costs[instance.rows..]);

        let mut cells: Vec<_> = quadratics.cells().collect();
        for (variable, &curvature) in lift.curvatures.iter().enumerate().filter(|own| *own.1 > 0.0)
        {
            let own = variables.entries(variable);
            cells.extend(own.map(|(column, entry)| (column, column, curvature * entry * entry)));
        }
        let hessian = Compressed::from_entries((slopes.len(), slopes.len()), cells.iter().copied());
        Ok(Some(Self { instance, centre, lift, hessian: hessian.merged(), slopes, matrix }))
    }

    /// The rows that share a unit, and whether they are an inequality.
    fn blocks(&self) -> impl Iterator<Item = (Range<usize>, Cone)> {
        let mut end = 0;
        self.lift.cones.iter().flat_map(move |&cone| {
            let start = end;
            end += cone.rows();
            let length =
                if matches!(cone, Cone::Zero(_) | Cone::NonNegative(_)) { 1 } else { cone.rows() };
            (start..end).step_by(length).map(move |first| (first..first + length, cone))
        })
    }

    /// The unit of each row, at least `least(block)`, that makes its largest entry one.
    fn row_units(&self, columns: &[f64], least: impl Fn(Range<usize>, Cone) -> f64) -> Vec<f64> {
        let mut rows = vec![0.0; self.matrix.lines()];
        for (block, cone) in self.blocks() {
            let entries = block.clone().flat_map(|row| self.matrix.entries(row));
            let largest =
                entries.map(|(column, entry)| entry.abs() * columns[column]).fold(0.0, f64::max);
            rows[block.clone()].fill(bounded(largest.max(least(block, cone))));
        }
        rows
    }

    /// The problem's own units, which suit a step from the origin.
    pub fn own_units(&self) -> Scaling {
        self.with_limits(self.typical_columns(), self.instance.units.objective)
    }

    /// The same, at the level of what is left to do from the centre.
    pub fn local_units(&self) -> Scaling {
        let mut columns = self.typical_columns();
        let rows = self.row_units(&columns, |_, _| 0.0);
        let typical = |sizes: &mut dyn Iterator<Item = f64>| {
            let mut sizes: Vec<_> = sizes.map(f64::abs).filter(|size| size.is_normal()).collect();
            normal_or_one(quantile(&mut sizes, 0.75))
        };
        let level =
            typical(&mut self.lift.offsets.iter().zip(rows).map(|(offset, unit)| offset / unit));
        scale(&mut columns, level);

        let costs = columns.iter().enumerate().map(|(column, unit)| {
            unit * (self.slopes[column].abs() + unit * self.hessian.get(column, column))
        });
        let objective = typical(&mut { costs });
        self.with_limits(columns, objective)
    }

    fn typical_columns(&self) -> Vec<f64> {
        [&self.instance.units.columns, &self.lift.units[self.instance.rows..]].concat()
    }

    fn with_limits(&self, mut columns: Vec<f64>, objective: f64) -> Scaling {
        let most = GREATEST_DATUM * objective;
        for (column, unit) in columns.iter_mut().enumerate() {
            let of_curvature = (most / self.hessian.get(column, column)).sqrt();
            *unit = unit.min(most / self.slopes[column].abs()).min(of_curvature);
        }
        let rows = self.row_units(&columns, |block, cone| match cone {
            Cone::NonNegative(_) => self.lift.offsets[block.start] / GREATEST_DATUM,
            _ => 0.0,
        });
        Scaling { columns, rows, objective, is_rough: true }
    }

    /// Units for the step from an outcome on, in which its objective, its slacks and its duals are at most about
    /// one. That takes out offsets, and sets a heavy weight or a far bound apart from the rest.
    pub fn refined_units(&self, scaling: &Scaling, outcome: &Outcome) -> Scaling {
        let Outcome { x, slacks, duals, .. } = outcome;
        let mut misses = vec![0.0; slacks.len()];
        self.matrix.multiply(x, &mut misses);
        add(&mut misses, 1.0, &self.lift.offsets);
        add(&mut misses, -1.0, slacks);
        let mut bent = vec![0.0; x.len()];
        self.hessian.multiply(x, &mut bent);
        let objective = self.lift.constant + dot(&self.slopes, x) + 0.5 * dot(&bent, x);
        let size = objective.abs() + dot(slacks, duals).abs() + weighted_size(duals, &misses);
        let objective = bounded(size / (slacks.len().max(1) as f64).sqrt());

        let mut columns: Vec<_> =
            self.hessian.diagonal().iter().map(|own| (objective / own).sqrt()).collect();
        let mut least = vec![0.0; slacks.len()];
        for (block, _) in self.blocks() {
            let slack = largest_size(&slacks[block.clone()]);
            let most = objective / largest_size(&duals[block.clone()]);
            // On the edge of a cone both can be large.
            least[block.start] = slack.min((slack * most).sqrt());
            let unit = scaling.rows[block.start].min(most).max(least[block.start]);
            for (column, entry) in block.flat_map(|row| self.matrix.entries(row)) {
                columns[column] = columns[column].min(unit / entry.abs());
            }
        }
        columns.iter_mut().for_each(|unit| *unit = bounded(*unit));
        let rows = self.row_units(&columns, |block, _| least[block.start]);
        Scaling { columns, rows, objective, is_rough: false }
    }

    pub fn in_units(&self, scaling: &Scaling) -> Program {
        let Scaling { columns, rows, objective, is_rough } = scaling;
        let by_columns = |matrix: Compressed<f64>| Columns {
            rows: matrix.indices.iter().map(|&row| row as usize).collect(),
            starts: matrix.starts,
            values: matrix.values,
        };
        let lower = self.hessian.cells().filter(|(row, column, _)| column <= row);
        let hessian = Compressed::from_entries((columns.len(), columns.len()), lower)
            .scaled(|row| columns[row] / objective, |column| columns[column]);
        let matrix =
            self.matrix.transposed().scaled(|column| -columns[column], |row| rows[row].recip());
        Program::new(
            by_columns(hessian),
            self.slopes.iter().zip(columns).map(|(slope, unit)| slope * unit / objective).collect(),
            by_columns(matrix),
            self.lift.offsets.iter().zip(rows).map(|(offset, unit)| offset / unit).collect(),
            &self.lift.cones,
            *is_rough,
        )
    }

    /// What the cones' duals add to the multipliers of the problem's rows.
    pub fn row_duals(&self, outcome: &Outcome) -> Vec<f64> {
        let mut duals = vec![0.0; self.lift.costs.len()];
        self.lift.rows.add_transposed(&outcome.duals, &mut duals);
        duals.truncate(self.instance.rows);
        scale(&mut duals, -1.0);
        duals
    }

    pub fn write(&self, outcome: &Outcome, x: &mut [f64], y: &mut [f64]) -> Result<()> {
        let step = &outcome.x[..x.len()];
        x.copy_from_slice(&self.centre);
        add(x, 1.0, step);

        self.instance.judge.matrix.apply(step, y)?;
        for (row, dual) in self.row_duals(outcome).into_iter().enumerate() {
            y[row] = self.lift.costs[row] + self.lift.curvatures[row] * y[row] + dual;
        }
        Ok(())
    }
}
