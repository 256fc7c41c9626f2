//! Functions of complex vectors.

use super::{Change, Form, Function, Piecewise};
use crate::error::Result;
use crate::linear::Linear;
use crate::numeric::Real;
use crate::numeric::sparse::Compressed;

#[allow(clippy::missing_errors_doc)]
impl<T: Real> Function<T> {
    /// This function of `length` [complex values](crate::linear::to_planes), where that has a meaning. A norm
    /// takes their moduli: L1, L2, L2,1, the nuclear norm and total variation. Squares and points work too.
    pub fn on_complex(&self, length: usize) -> Result<Self> {
        self.require_size(length)?;
        let padded = |real: &[T]| [real, &vec![T::zero(); real.len()]].concat();
        if let Form::Changed(inner, change) = self.form() {
            let inner = inner.on_complex(length)?;
            return match change {
                Change::Scale(factor) => inner.scale(*factor),
                Change::Translate(shift) => inner.translate(&padded(shift)),
                Change::Tilt(slope) => inner.tilt(&padded(slope)),
            };
        }
        if let Some((outer, map)) = self.unfolded() {
            let outer = outer.on_complex(map.rows())?;
            return if outer.properties.curvature.is_some() {
                outer.quadratic_of(&map.on_complex())
            } else {
                outer.of(&map.on_complex())
            };
        }

        match self.form() {
            Form::Euclidean => Ok(self.clone()),
            Form::Planes(planes) => Self::l21(2 * planes),
            Form::Groups(groups) => Self::group_l21(&groups.repeat(2)),
            Form::Nuclear(shape) => {
                Self::nuclear((2 * shape.0, 2 * shape.1))?.scale(0.5)?.of(&real_form(shape))
            }
            _ if self.planes() == Some(1) => self.entrywise_on_complex(length),
            _ => Err(self.lacks("a meaning for complex values")),
        }
    }

    fn entrywise_on_complex(&self, length: usize) -> Result<Self> {
        let entries = || (0..length).map(|index| self.entry(index));
        if self.properties.is_point {
            let real = entries().map(|entry| T::of(entry.domain.low));
            return Self::point(
                &real.chain(std::iter::repeat_n(T::zero(), length)).collect::<Vec<_>>(),
            );
        }
        if self.properties.curvature.is_some()
            && self.properties.size.is_none()
            && self.entry(0).slope == 0.0
        {
            return Ok(self.clone());
        }

        let weight = |piecewise: Option<Piecewise>| {
            piecewise
                .filter(|own| *own == Piecewise::kink(own.slope, -own.slope) && own.slope <= 0.0)
                .map(|own| T::of(-own.slope))
        };
        let weights: Option<Vec<_>> = entries().map(|entry| weight(entry.piecewise)).collect();
        match weights.filter(|_| !self.properties.is_indicator) {
            Some(weights) if weights.iter().all(|&own| own == weights[0]) => {
                Self::l21(2)?.scale(weights[0].wide())
            }
            Some(weights) => Self::l21(2)?.of(&Linear::diagonal(&weights)?.on_complex()),
            None => Err(self.lacks("a meaning for complex values")),
        }
    }
}

/// From `A + iB` to `[[A, −B], [B, A]]`, which has each singular value twice.
fn real_form<T: Real>((rows, columns): (usize, usize)) -> Linear<T> {
    let mut entries = Compressed::empty(2 * rows * columns);
    for (row, column) in ndarray::indices((2 * rows, 2 * columns)) {
        let is_real = row / rows == column / columns;
        let sign = if row < rows && !is_real { -T::one() } else { T::one() };
        entries.push_line([(
            usize::from(!is_real) * rows * columns + row % rows * columns + column % columns,
            sign,
        )]);
    }
    Linear::from_rows(entries).with_orthogonal_columns(2.0)
}
