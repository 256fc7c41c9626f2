//! The pieces as cones and costs, on the rows' change from a centre and on further unknowns.

use super::super::instance::Instance;
use crate::error::Result;
use crate::functions::{Change, Form, Function, Interval, Piecewise};
use crate::kernels::interior_point::Cone;
use crate::numeric::sparse::Compressed;
use crate::numeric::vector::dot;

/// A constant plus multiples of some variables. The first variables are the changes of the problem's rows.
#[derive(Clone, Default)]
struct Affine {
    terms: Vec<(usize, f64)>,
    constant: f64,
}

impl Affine {
    fn constant(constant: f64) -> Self {
        Self { terms: Vec::new(), constant }
    }

    fn plus(&self, factor: f64, other: &Self) -> Self {
        let added = other.terms.iter().map(|&(variable, own)| (variable, factor * own));
        Self {
            terms: self.terms.iter().copied().chain(added).collect(),
            constant: self.constant + factor * other.constant,
        }
    }

    fn shifted(&self, constant: f64) -> Self {
        Self { terms: self.terms.clone(), constant: self.constant + constant }
    }

    fn times(&self, factor: f64) -> Self {
        Self::default().plus(factor, self)
    }

    fn sum(parts: &[Self]) -> Self {
        Self {
            terms: parts.iter().flat_map(|part| part.terms.iter().copied()).collect(),
            constant: parts.iter().map(|part| part.constant).sum(),
        }
    }
}

/// `constant + ⟨costs, v⟩ + ½ Σ curvatures · v²` with `rows · v + offsets` in the cones. The quadratics that are
/// not separable add their matrix.
pub(super) struct Lift<'a> {
    instance: &'a Instance,
    pub rows: Compressed<f64>,
    pub offsets: Vec<f64>,
    pub cones: Vec<Cone>,
    pub costs: Vec<f64>,
    /// Only a further unknown has one, or a row with a single entry.
    pub curvatures: Vec<f64>,
    pub constant: f64,
    /// A typical size for each variable.
    pub units: Vec<f64>,
}

impl<'a> Lift<'a> {
    /// `None` if a piece has no such form.
    pub fn new(instance: &'a Instance, centre: &[f64]) -> Result<Option<Self>> {
        let mut lift = Self {
            instance,
            rows: Compressed::empty(0),
            offsets: Vec::new(),
            cones: Vec::new(),
            costs: vec![0.0; instance.rows],
            curvatures: vec![0.0; instance.rows],
            constant: instance.judge.constant,
            units: instance.units.rows.clone(),
        };
        let image = instance.judge.image(centre)?;
        for piece in instance.pieces() {
            let u = &image[piece.span.clone()];
            lift.costs[piece.span.clone()][..piece.slope.len()].copy_from_slice(&piece.slope);
            lift.constant += piece.constant + dot(&piece.slope, u);

            if let Some(hessian) = piece.hessian() {
                let mut gradient = vec![0.0; u.len()];
                hessian.apply(u, &mut gradient)?;
                crate::numeric::vector::add(
                    &mut lift.costs[piece.span.clone()],
                    piece.weight,
                    &gradient,
                );
                lift.constant += 0.5 * piece.weight * dot(&gradient, u);
                continue;
            }
            let argument = |row: usize| Affine { terms: vec![(row, 1.0)], constant: image[row] };
            let arguments: Vec<_> = piece.span.clone().map(argument).collect();
            if lift.add_function(&piece.base, piece.weight, &arguments).is_none() {
                return Ok(None);
            }
        }
        lift.rows.width = lift.costs.len();
        Ok(Some(lift))
    }

    fn add_function(&mut self, function: &Function<f64>, weight: f64, u: &[Affine]) -> Option<()> {
        match function.form() {
            Form::Changed(inner, Change::Scale(factor)) => {
                self.add_function(inner, weight * factor, u)?;
            }
            Form::Changed(inner, Change::Translate(shift)) => {
                let moved: Vec<_> =
                    u.iter().zip(shift).map(|(u, shift)| u.shifted(-shift)).collect();
                self.add_function(inner, weight, &moved)?;
            }
            Form::Changed(inner, Change::Tilt(slope)) => {
                u.iter().zip(slope).for_each(|(u, slope)| self.add_cost(weight * slope, u));
                self.add_function(inner, weight, u)?;
            }
            Form::Along(inner, [before, length, after]) => {
                for line in 0..before * after {
                    let place =
                        |index: usize| (line / after * length + index) * after + line % after;
                    let own: Vec<_> = (0..length).map(|index| u[place(index)].clone()).collect();
                    self.add_function(inner, weight, &own)?;
                }
            }

            Form::SecondOrderCone => self.require(Cone::SecondOrder(u.len()), u),
            Form::ExponentialCone => self.require_triples(Cone::Exponential, u)?,
            Form::PowerCone(exponent) => self.require_triples(Cone::Power(exponent), u)?,
            Form::Simplex(total) => {
                self.require(Cone::NonNegative(u.len()), u);
                self.require(Cone::Zero(1), &[Affine::sum(u).shifted(-total)]);
            }
            Form::Euclidean if function.properties().is_indicator => {
                let radius = Affine::constant(function.entry(0).width);
                self.require(Cone::SecondOrder(u.len() + 1), &[&[radius], u].concat());
            }
            Form::L1Ball(radius) => {
                let sizes: Vec<_> =
                    u.iter().map(|u| self.above_size(std::slice::from_ref(u))).collect();
                self.require(
                    Cone::NonNegative(1),
                    &[Affine::sum(&sizes).times(-1.0).shifted(radius)],
                );
            }

            Form::Euclidean => self.add_norm(weight, u),
            Form::Planes(planes) if u.len().is_multiple_of(planes) => {
                let width = u.len() / planes;
                for place in 0..width {
                    self.add_norm(
                        weight,
                        &u[place..].iter().step_by(width).cloned().collect::<Vec<_>>(),
                    );
                }
            }
            Form::Groups(groups) => {
                let mut members = vec![Vec::new(); groups.iter().max()? + 1];
                groups.iter().zip(u).for_each(|(&group, u)| members[group].push(u.clone()));
                members.iter().for_each(|group| self.add_norm(weight, group));
            }
            Form::Maximum => {
                let largest = self.above_size(u);
                self.add_cost(weight, &largest);
            }
            Form::LogSumExp => {
                let level = self.unknown(1.0);
                self.add_cost(weight, &level);
                self.require_exponentials_below_one(u.iter().map(|u| u.plus(-1.0, &level)));
            }
            _ if function.planes() == Some(1) => {
                for (index, u) in u.iter().enumerate() {
                    self.add_entry(function, index, weight, u)?;
                }
            }
            _ => return None,
        }
        Some(())
    }

    fn add_entry(
        &mut self,
        function: &Function<f64>,
        index: usize,
        weight: f64,
        u: &Affine,
    ) -> Option<()> {
        let entry = function.entry(index);
        match function.form() {
            Form::Logistic => {
                let label = if entry.slopes.low < 0.0 { 1.0 } else { -1.0 };
                let loss = self.unknown(1.0);
                self.add_cost(weight, &loss);
                let exponents = [loss.times(-1.0), loss.times(-1.0).plus(-label, u)];
                self.require_exponentials_below_one(exponents.into_iter());
            }
            Form::Poisson => {
                let count = entry.point;
                self.add_cost(weight, &u.shifted(-count));
                if count == 0.0 {
                    self.require(Cone::NonNegative(1), std::slice::from_ref(u));
                } else {
                    self.add_relative_entropy(weight, count, Affine::constant(count), u.clone());
                }
            }
            Form::LogBarrier => {
                self.add_relative_entropy(weight, 1.0, Affine::constant(1.0), u.clone())
            }
            Form::Entropy => {
                self.add_relative_entropy(
                    weight,
                    self.unit_of(u),
                    u.clone(),
                    Affine::constant(1.0),
                );
            }
            _ => {
                self.require_within(entry.domain, u);
                self.add_piecewise(weight, entry.piecewise?, u);
            }
        }
        Some(())
    }

    fn require_within(&mut self, Interval { low, high }: Interval, u: &Affine) {
        if low == high {
            return self.require(Cone::Zero(1), &[u.shifted(-low)]);
        }
        if low.is_finite() {
            self.require(Cone::NonNegative(1), &[u.shifted(-low)]);
        }
        if high.is_finite() {
            self.require(Cone::NonNegative(1), &[u.times(-1.0).shifted(high)]);
        }
    }

    /// A kink splits its argument into a part above it, a part below it and a rounded part. So its multiplier
    /// is that of one row, and no difference of two that are as large as the weight.
    fn add_piecewise(&mut self, weight: f64, piecewise: Piecewise, u: &Affine) {
        if piecewise.curvature > 0.0 {
            self.add_square(weight * piecewise.curvature, u);
        }
        let Some(kink) = piecewise.as_kink() else {
            return self.add_cost(weight * piecewise.slope, u);
        };

        let unit = self.unit_of(u);
        let mut rest = u.shifted(-kink.centre);
        if kink.softness > 0.0 {
            let rounded = self.unknown(unit);
            self.add_square(weight / kink.softness, &rounded);
            rest = rest.plus(-1.0, &rounded);
        }
        for (sign, slope) in [(1.0, kink.slopes.high), (-1.0, kink.slopes.low)] {
            if slope.is_normal() {
                let part = self.unknown(unit);
                self.add_cost(weight * slope * sign, &part);
                rest = rest.plus(-sign, &part);
                self.require(Cone::NonNegative(1), &[part]);
            }
        }

        // A part that costs nothing is the slack of an inequality.
        if kink.slopes.high == 0.0 {
            self.require(Cone::NonNegative(1), &[rest]);
        } else if kink.slopes.low == 0.0 {
            self.require(Cone::NonNegative(1), &[rest.times(-1.0)]);
        } else {
            self.require(Cone::Zero(1), &[rest]);
        }
    }

    /// `curvature / 2 · u²`. A row with several entries gets an unknown, so that its matrix is not squared.
    fn add_square(&mut self, curvature: f64, u: &Affine) {
        let entries = self.instance.entries().expect("a problem with a factor has them");
        let is_single = |variable: usize| {
            variable >= entries.lines() || entries.entries(variable).nth(1).is_none()
        };
        if let [(variable, factor)] = u.terms[..]
            && is_single(variable)
        {
            self.curvatures[variable] += curvature * factor * factor;
            self.costs[variable] += curvature * factor * u.constant;
            self.constant += 0.5 * curvature * u.constant * u.constant;
            return;
        }
        let copy = self.unknown(self.unit_of(u));
        self.require(Cone::Zero(1), &[u.plus(-1.0, &copy)]);
        self.add_square(curvature, &copy);
    }

    fn add_norm(&mut self, weight: f64, u: &[Affine]) {
        let length = self.unknown(u.iter().map(|u| self.unit_of(u)).fold(0.0, f64::max));
        self.add_cost(weight, &length);
        self.require(Cone::SecondOrder(u.len() + 1), &[&[length], u].concat());
    }

    /// `weight · a ln(a / b)`, whose typical size is `weight · unit`.
    fn add_relative_entropy(&mut self, weight: f64, unit: f64, a: Affine, b: Affine) {
        let entropy = self.unknown(unit);
        self.add_cost(weight, &entropy);
        self.require(Cone::Exponential, &[entropy.times(-1.0), a, b]);
    }

    fn require_exponentials_below_one(&mut self, exponents: impl Iterator<Item = Affine>) {
        let mut powers = Vec::new();
        for exponent in exponents {
            let power = self.unknown(1.0);
            self.require(Cone::Exponential, &[exponent, Affine::constant(1.0), power.clone()]);
            powers.push(power);
        }
        self.require(Cone::NonNegative(1), &[Affine::sum(&powers).times(-1.0).shifted(1.0)]);
    }

    /// An unknown that is at least the size of each of `u`.
    fn above_size(&mut self, u: &[Affine]) -> Affine {
        let size = self.unknown(u.iter().map(|u| self.unit_of(u)).fold(0.0, f64::max));
        for u in u {
            self.require(Cone::NonNegative(2), &[size.plus(1.0, u), size.plus(-1.0, u)]);
        }
        size
    }

    fn unknown(&mut self, unit: f64) -> Affine {
        self.costs.push(0.0);
        self.curvatures.push(0.0);
        self.units.push(unit);
        Affine { terms: vec![(self.costs.len() - 1, 1.0)], constant: 0.0 }
    }

    fn unit_of(&self, u: &Affine) -> f64 {
        let sizes = u.terms.iter().map(|&(variable, factor)| factor.abs() * self.units[variable]);
        sizes.fold(0.0, f64::max)
    }

    fn add_cost(&mut self, weight: f64, u: &Affine) {
        u.terms.iter().for_each(|&(variable, factor)| self.costs[variable] += weight * factor);
        self.constant += weight * u.constant;
    }

    fn require_triples(&mut self, cone: Cone, u: &[Affine]) -> Option<()> {
        let (triples, []) = u.as_chunks::<3>() else { return None };
        triples.iter().for_each(|triple| self.require(cone, triple));
        Some(())
    }

    fn require(&mut self, cone: Cone, u: &[Affine]) {
        for u in u {
            self.rows.push_line(u.terms.iter().copied());
            self.offsets.push(u.constant);
        }
        match (self.cones.last_mut(), cone) {
            (Some(Cone::Zero(rows)), Cone::Zero(more))
            | (Some(Cone::NonNegative(rows)), Cone::NonNegative(more)) => *rows += more,
            (_, Cone::SecondOrder(1)) => self.cones.push(Cone::NonNegative(1)),
            _ => self.cones.push(cone),
        }
    }
}
