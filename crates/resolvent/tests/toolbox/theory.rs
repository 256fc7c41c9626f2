//! The bounds on problems with a known solution, and the diagnostics.

use crate::support::{assert_close, distance, gaussian, matrix, plus, times};
use resolvent::Result;
use resolvent::engine::rates::*;
use resolvent::engine::*;
use resolvent::functions::{Function, Metric};
use resolvent::linear::Linear;
use resolvent::methods::*;

/// A slow rotation about zero, which errs by all that it may.
struct Rotation(u64);

impl Operator<f64> for Rotation {
    fn apply(&mut self, z: &[f64], image: &mut [f64], accuracy: f64) -> Result<f64> {
        let ((sine, cosine), noise) = (0.3_f64.sin_cos(), gaussian::<f64>(self.0, 2));
        self.0 += 1;
        image.copy_from_slice(&plus(
            &[cosine * z[0] - sine * z[1], sine * z[0] + cosine * z[1]],
            accuracy / noise[0].hypot(noise[1]),
            &noise,
        ));
        Ok(accuracy)
    }
}

fn traced(steps: usize) -> Driver<'static> {
    Driver::new().trace(true).diagnostics(true).tolerance(0.0).max_iterations(steps)
}

#[test]
fn the_bounds_hold_with_and_without_errors() {
    for (size, relaxation) in [(0.0, 0.5), (0.0, 0.95), (0.01, 0.5), (3.0, 0.2)] {
        let mut run = Iteration::new(Rotation(0), vec![3.0, 4.0]);
        let driver = traced(300)
            .error_budget(ErrorBudget::absolute(size, 2.5))
            .relaxation(Relaxation::constant(relaxation));
        let summary = driver.run(&mut run).unwrap();
        let (trace, mut closest) = (summary.trace(), [0.0_f64; 2]);
        for ((row, pointwise), ergodic) in
            trace.iter().zip(pointwise_bounds(trace, 5.0, 1.0)).zip(ergodic_bounds(trace, 5.0))
        {
            closest = [
                closest[0].max((row.residual - row.error) / pointwise),
                closest[1].max(row.ergodic_residual.unwrap() / ergodic),
            ];
            assert_eq!(row.error, row.allowed_error);
        }
        assert!(
            closest.iter().all(|&share| share <= 1.0 && (size > 0.0 || share > 0.4)),
            "{closest:?}"
        );
        assert!(distance(run.average().unwrap(), &[0.0; 2]) < 1.0);
    }
}

fn terms() -> (Function<f64>, [Function<f64>; 2]) {
    let smooth =
        Function::least_squares(&Linear::dense(&matrix(1, 6, 10)).unwrap(), &gaussian(2, 6))
            .unwrap();
    (smooth, [Function::l1().scale(0.3).unwrap(), Function::within(&[-0.2], &[0.2]).unwrap()])
}

/// The trace of a run, and the distance from its start to its limit.
fn study<M: Method<f64>>(mut run: Iteration<f64, M>) -> (Vec<Progress>, f64, f64) {
    let start = run.point().to_vec();
    let summary = traced(20_000).tolerance(1e-12).run(&mut run).unwrap();
    assert_eq!(summary.status(), Status::Converged);
    (
        summary.trace().to_vec(),
        run.operator().norm(&plus(&start, -1.0, run.point())),
        run.averagedness(),
    )
}

#[test]
fn the_estimated_bounds_cover_the_steps_since_the_map_last_changed() {
    let ((smooth, [l1, bounds]), x) = (terms(), [1.0; 10]);
    let step = smooth.properties().smoothness.unwrap().recip();
    let method = || generalized_forward_backward(&smooth, [&l1, &bounds]);
    let (trace, start, alpha) = study(method().start(&x).unwrap());
    let estimated = EstimatedBounds::of(&trace).unwrap();
    assert_eq!(estimated.first_row, 0);
    assert!(distance(&estimated.pointwise, &pointwise_bounds(&trace, start, alpha)) < 1e-12);
    let schedule = StepSize::schedule(move |index| if index < 7 { 0.5 * step } else { step });
    let (trace, ..) = study(method().step_size(schedule).start(&x).unwrap());
    assert_eq!(EstimatedBounds::of(&trace).unwrap().first_row, 7);
    let (trace, ..) = study(forward_backward(&smooth, &l1).accelerated().start(&x).unwrap());
    assert!(EstimatedBounds::of(&trace).is_none());
}

#[test]
fn the_termination_criteria_stay_under_their_bounds() {
    let ((smooth, [l1, bounds]), x) = (terms(), [1.0; 10]);
    let step = 1.5 / smooth.properties().smoothness.unwrap();
    let (trace, start, alpha) = study(
        generalized_forward_backward(&smooth, [&l1, &bounds]).step_size(step).start(&x).unwrap(),
    );
    for ((row, pointwise), ergodic) in
        trace.iter().zip(pointwise_bounds(&trace, start, alpha)).zip(ergodic_bounds(&trace, start))
    {
        let criterion = row.criterion.unwrap();
        assert!(
            row.residual <= pointwise
                && criterion.pointwise <= row.residual / step + 1e-14
                && criterion.ergodic.unwrap() <= ergodic / step
        );
    }
    assert!(trace[3].criterion.unwrap().pointwise > 0.1 * trace[3].residual / step);

    let (trace, start, alpha) =
        study(douglas_rachford(&smooth, &l1).step_size(0.2).start(&x).unwrap());
    for (row, pointwise) in trace[1..].iter().zip(pointwise_bounds(&trace, start, alpha)) {
        assert!(row.criterion.unwrap().pointwise <= 2.0 * pointwise / 0.2);
    }
    assert!(
        trace[3].criterion.unwrap().pointwise > 1e-3
            && trace.last().unwrap().criterion.unwrap().pointwise < 1e-9
    );

    // With these steps the method's norm is at least √(½ / τ) times the Euclidean one.
    let (tau, identity) = (0.3 * step, Linear::identity(10));
    let (trace, start, alpha) = study(
        condat_vu(&bounds)
            .smooth(&smooth)
            .term(&l1, &identity)
            .primal_step(tau)
            .dual_steps(&[tau])
            .start(&x)
            .unwrap(),
    );
    for (row, pointwise) in trace.iter().zip(pointwise_bounds(&trace, start, alpha)) {
        assert!(
            row.residual <= pointwise
                && row.criterion.unwrap().pointwise <= (2.0 / tau).sqrt() * pointwise
        );
    }
    assert!(trace[3].criterion.unwrap().pointwise > 1e-3);
}

#[test]
fn xues_rates_hold_under_strong_convexity() {
    let (function, metric) =
        (Function::elastic_net(0.01, 0.5).unwrap(), Metric::diagonal(&[4.0, 1.0, 2.0]).unwrap());
    for relaxation in [0.5, 1.0, 1.6] {
        let mut run = proximal_point(&function)
            .metric(metric.clone())
            .step_size(1.0)
            .start(&[9.0; 3])
            .unwrap();
        let (start, rate) =
            (run.operator().norm(run.point()), linear_rate(0.5, 4.0, relaxation).unwrap());
        for steps in 1..20 {
            crate::support::advance(&mut run, relaxation);
            assert!(run.operator().norm(run.point()) <= start * rate.powi(steps));
            assert!(
                relaxation != 1.0
                    || function.value(run.x()).unwrap()
                        <= objective_bound(0.5, 4.0, start, steps as usize)
            );
        }
    }
    assert_eq!((linear_rate(0.5, 4.0, 1.9), objective_bound(0.0, 4.0, 2.0, 10)), (None, 0.2));
}

#[test]
fn a_varying_step_with_summable_changes_converges() {
    let (smooth, [l1, bounds]) = terms();
    let limit = 1.5 / smooth.properties().smoothness.unwrap();
    let finish = |step: StepSize| {
        let mut run = generalized_forward_backward(&smooth, [&l1, &bounds])
            .step_size(step)
            .start(&[1.0; 10])?;
        Driver::new().tolerance(1e-11).run(&mut run).map(|_| run.x().to_vec())
    };
    let varying =
        finish(StepSize::schedule(move |k| limit * (1.0 + 0.3 / 1.1_f64.powi(k as i32)))).unwrap();
    assert_close(&varying, &finish(limit.into()).unwrap(), 1e-7);
    assert!(
        finish(StepSize::schedule(move |k| limit * (1.0 + k as f64 / 9.0)))
            .unwrap_err()
            .to_string()
            .contains("step · L < 2")
    );
}

#[test]
fn the_linear_regime_is_found_and_a_power_law_is_not() {
    let mut run = Iteration::new(
        |z: &[f64], image: &mut [f64]| image.copy_from_slice(&[0.3 * z[0], 0.9 * z[1]]),
        vec![1e4, 1.0],
    );
    let summary = traced(120).run(&mut run).unwrap();
    let regime = LinearRegime::detect(summary.trace()).unwrap();
    let left = regime.iterations_left(1e-9);
    assert!((regime.rate - 0.95).abs() < 1e-4 && (10..50).contains(&regime.start), "{regime:?}");
    let rest = Driver::new()
        .stopping_rule(StoppingRule::AbsoluteResidual)
        .tolerance(1e-9)
        .run(&mut run)
        .unwrap();
    assert!(rest.iterations().abs_diff(left) <= 1);
    let mut slow =
        Iteration::new(|z: &[f64], image: &mut [f64]| image[0] = z[0] - z[0].powi(3), vec![0.5]);
    assert!(LinearRegime::detect(traced(3000).run(&mut slow).unwrap().trace()).is_none());
}

#[test]
fn sampling_finds_the_averagedness() {
    let mut stiff = |z: &[f64], image: &mut [f64]| {
        (0..50).for_each(|i| image[i] = if i == 7 { -1.4 } else { 0.9 } * z[i])
    };
    assert!((sampled_averagedness(&mut stiff, &[0.0; 50], 1.0).unwrap() - 1.2).abs() < 1e-6);
    let (smooth, [l1, _]) = terms();
    let step = 1.5 / smooth.properties().smoothness.unwrap();
    let mut composed = |z: &[f64], image: &mut [f64]| {
        smooth.gradient(z, image).unwrap();
        image.copy_from_slice(&l1.prox(&plus(z, -step, image), step).unwrap());
    };
    let sampled = sampled_averagedness(&mut composed, &[0.0; 10], 1.0).unwrap();
    assert!(
        0.7 < sampled
            && sampled <= composed_averagedness(&[0.5, 0.75])
            && (composed_averagedness(&[0.5, 0.75]) - 0.8).abs() < 1e-15
    );
    assert_eq!(
        (relaxed_averagedness(0.5, 1.5), relaxed_averagedness(0.8, 1.5)),
        (Some(0.75), None)
    );
    // This wiggles too fast to be averaged, yet always moves towards zero.
    let mut wiggle =
        |z: &[f64], image: &mut [f64]| image.copy_from_slice(&times(0.5 * (40.0 * z[0]).sin(), z));
    assert!(sampled_averagedness(&mut wiggle, &[0.0], 1.0).unwrap() > 1.0);
    assert!(sampled_quasi_averagedness(&mut wiggle, &[0.0], 1.0).unwrap() <= 0.75);
    assert!(sampled_quasi_averagedness(&mut wiggle, &[1.0], 1.0).is_err());
    assert!((local_rate(2.0, 1.0, 0.5) - 0.75_f64.sqrt()).abs() < 1e-15);
}

#[test]
fn acceleration_saves_iterations_and_keeps_the_answer() {
    let count = |acceleration| {
        let mut run = Iteration::new(Rotation(0), vec![3.0, 4.0]).accelerated(acceleration);
        let summary = Driver::new().error_budget(ErrorBudget::exact()).run(&mut run).unwrap();
        assert_close(run.point(), &[0.0; 2], 1e-4);
        summary.iterations()
    };
    assert!(
        count(Acceleration::Anderson(3)) < 10
            && 3 * count(Acceleration::Halpern) < count(Acceleration::None)
    );
    // Secant steps on this gradient overshoot and cycle without a safeguard.
    let slope = |x: f64| x / 10.0 + 24.9 * x.clamp(-1.0, 1.0);
    let mut run = Iteration::new(
        move |z: &[f64], image: &mut [f64]| image[0] = z[0] - slope(z[0]) / 25.0,
        vec![2.1],
    )
    .accelerated(Acceleration::Anderson(1));
    assert_eq!(
        Driver::new().relaxation(Relaxation::constant(0.9)).run(&mut run).unwrap().status(),
        Status::Converged
    );
}
