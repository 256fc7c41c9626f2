//! The usual Condat–Vũ step in place, with one sweep for each resolvent.

use super::{CANCELLATION_UNITS, PrimalDual};
use crate::engine::Relaxed;
use crate::error::Result;
use crate::methods::sweep::{Squares, Tile};
use crate::methods::{REFLECTION_GAIN, SLACK};
use crate::numeric::Real;
use crate::numeric::vector::{add, sum, update, vectorized};

impl<T: Real> PrimalDual<T> {
    pub(super) fn can_fuse(&self) -> bool {
        let is_plain = self
            .terms
            .iter()
            .all(|term| term.backward.metric.is_none() && term.parallel.function.is_none());
        is_plain && self.primal.metric.is_none() && !self.is_dual_first && self.coupling() <= SLACK
    }

    pub(super) fn fused_step(
        &mut self,
        z: &mut [T],
        relaxation: f64,
        accuracy: f64,
    ) -> Result<Relaxed> {
        let (x, mut rest) = z.split_at_mut(self.primal.input.len());
        let mut parts = Vec::new();
        for term in &self.terms {
            let length = term.spare.len();
            parts.push(rest.split_off_mut(..2 * length).unwrap_or_default().split_at_mut(length));
        }

        let [slope, part] = &mut self.spare;
        self.terms[0].map.adjoint(parts[0].0, slope)?;
        for (term, (dual, _)) in self.terms.iter().zip(&parts).skip(1) {
            term.map.adjoint(dual, part)?;
            add(slope, 1.0, part);
        }
        if !self.forward.is_zero() {
            add(slope, 1.0, self.forward.evaluate(x)?);
        }

        let tau = self.primal.step;
        let (primal_error, of_primal) = self.primal.sweep(
            accuracy * tau.sqrt() / (2.0 * REFLECTION_GAIN),
            [x, &mut []],
            &|tile| descend(tile, slope, T::of(tau)),
            &|tile| relax_primal(tile, T::of(relaxation)),
        )?;
        let mut squares = Squares::default()
            .plus((1.0 + CANCELLATION_UNITS * T::PRECISION.epsilon()) / tau, of_primal);

        let dual_accuracy = accuracy / (2.0 * REFLECTION_GAIN * (parts.len() as f64).sqrt());
        let mut dual_error = 0.0_f64;
        for (term, (dual, mapped)) in self.terms.iter_mut().zip(parts) {
            term.map.apply(&self.primal.output, &mut term.spare)?;
            let sigma = term.sigma();
            let next_mapped = &term.spare;
            let (error, own) = term.backward.sweep(
                dual_accuracy / sigma.sqrt(),
                [dual, mapped],
                &|tile| ascend(tile, next_mapped, T::of(sigma.recip())),
                &|tile| relax_dual(tile, next_mapped, sigma, T::of(relaxation)),
            )?;
            dual_error = dual_error.hypot(sigma.sqrt() * error);
            squares = squares.plus(1.0, own);
        }
        Ok(Relaxed::from_squares(
            squares.residual,
            squares.iterate,
            REFLECTION_GAIN * (primal_error / tau.sqrt() + dual_error),
        ))
    }
}

fn descend<T: Real>(tile: &mut Tile<'_, T>, slope: &[T], tau: T) {
    let sources = [&*tile.others[0], &slope[tile.span.clone()]];
    vectorized!(update(tile.input, sources, move |_, [x, slope]| x - tau * slope));
}

fn relax_primal<T: Real>(tile: &mut Tile<'_, T>, relaxation: T) -> Squares {
    let Tile { output, others: [x, _], .. } = tile;
    vectorized!({
        let residual = sum([output, x], |[next, x]| (next - x).wide().powi(2));
        update(x, [output], move |x, [next]| x + relaxation * (next - x));
        Squares { residual, iterate: sum([x], |[x]| x.wide().powi(2)) }
    })
}

fn ascend<T: Real>(tile: &mut Tile<'_, T>, next_mapped: &[T], inverse_sigma: T) {
    let sources = [&*tile.others[0], tile.others[1], &next_mapped[tile.span.clone()]];
    vectorized!(update(tile.input, sources, move |_, [dual, mapped, next]| (next + next - mapped)
        + inverse_sigma * dual));
}

fn relax_dual<T: Real>(
    tile: &mut Tile<'_, T>,
    next_mapped: &[T],
    sigma: f64,
    relaxation: T,
) -> Squares {
    let next_mapped = &next_mapped[tile.span.clone()];
    let Tile { input, output, others: [dual, mapped], .. } = tile;
    let inverse_sigma = T::of(sigma.recip());
    let sigma = T::of(sigma);
    let square =
        move |dual: T, mapped: T| dual.wide() * (inverse_sigma * dual - (mapped + mapped)).wide();
    vectorized!({
        let sources = [&**input, output, dual, mapped, next_mapped];
        let residual = sum(sources, move |[input, output, dual, mapped, next]| {
            square(sigma * (input - output) - dual, next - mapped)
        });
        update(dual, [input, output], move |dual, [input, output]| {
            dual + relaxation * (sigma * (input - output) - dual)
        });
        update(mapped, [next_mapped], move |mapped, [next]| mapped + relaxation * (next - mapped));
        Squares {
            residual,
            iterate: sum([dual, mapped], move |[dual, mapped]| square(dual, mapped)),
        }
    })
}

#[cfg(test)]
mod tests {
    use crate::engine::Driver;
    use crate::functions::Function;
    use crate::linear::Linear;
    use crate::methods::condat_vu;
    use crate::numeric::random;
    use crate::numeric::vector::distance;

    #[test]
    fn it_takes_the_plain_steps_iterates() -> crate::Result<()> {
        let data: Vec<f64> = random::gaussian(&mut random::seeded(1), 70 * 90);
        let method = || -> crate::Result<_> {
            let method = condat_vu(Function::within(&[-1.0], &[1.0])?)
                .smooth(Function::squared_l2().translate(&data)?);
            method
                .term(Function::l21(2)?, &Linear::gradient(&[70, 90])?)
                .term(Function::l2(), &Linear::dct(&[70, 90])?)
                .start(&data)
        };
        let mut fused = method()?;
        let mut plain = method()?;

        // Diagnostics need the plain step.
        let driver = || {
            Driver::new().max_iterations(20).relaxation(crate::engine::Relaxation::constant(1.01))
        };
        let residuals = [driver().run(&mut fused)?, driver().diagnostics(true).run(&mut plain)?]
            .map(|summary| summary.residual().unwrap());
        assert!(distance(fused.point(), plain.point()) < 1e-10);
        assert!((residuals[0] / residuals[1] - 1.0).abs() < 1e-10);
        Ok(())
    }
}
