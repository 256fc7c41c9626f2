//! The driver, on maps whose behaviour is known in closed form.

use resolvent::engine::{
    CancelToken, Driver, ErrorBudget, Iteration, Operator, Relaxation, Status, StoppingRule,
};
use resolvent::{Error, Real, Result};
use std::ops::ControlFlow;
use std::time::Duration;

/// Contracts towards 2 by `rate`.
fn contraction<T: Real>(rate: f64) -> Iteration<T, impl Operator<T>> {
    Iteration::new(
        move |z: &[T], image: &mut [T]| image[0] = T::of(2.0) + T::of(rate) * (z[0] - T::of(2.0)),
        vec![T::zero()],
    )
}

/// Halves its point, and errs by all that it may.
struct Sloppy;

impl Operator<f64> for Sloppy {
    fn apply(&mut self, z: &[f64], image: &mut [f64], accuracy: f64) -> Result<f64> {
        image[0] = 0.5 * z[0] + accuracy;
        Ok(accuracy)
    }

    fn norm(&self, vector: &[f64]) -> f64 {
        vector[0].abs()
    }
}

#[test]
fn relaxation_makes_a_rotation_converge_at_the_known_rate() {
    let mut iteration = Iteration::new(
        |z: &[f64], image: &mut [f64]| image.copy_from_slice(&[-z[1], z[0]]),
        vec![1.0, 0.0],
    );
    let summary = Driver::new()
        .relaxation(Relaxation::constant(0.25))
        .trace(true)
        .run(&mut iteration)
        .unwrap();
    assert_eq!(
        (summary.status(), summary.trace().len()),
        (Status::Converged, summary.iterations())
    );
    for (k, row) in summary.trace().iter().enumerate() {
        let expected = 2f64.sqrt() * 0.75f64.hypot(0.25).powi(k as i32);
        assert!((row.residual / expected - 1.0).abs() < 1e-12);
    }
}

#[test]
fn a_schedule_is_followed_and_checked() {
    let rising = || Relaxation::schedule(|k, limit| limit * (k + 1) as f64 / 4.0);
    let summary = Driver::new()
        .relaxation(rising())
        .max_iterations(3)
        .trace(true)
        .run(&mut contraction::<f64>(0.9))
        .unwrap();
    assert_eq!(
        summary.trace().iter().map(|row| row.relaxation).collect::<Vec<_>>(),
        [0.25, 0.5, 0.75]
    );
    assert!(matches!(
        Driver::new().relaxation(rising()).run(&mut contraction::<f64>(0.9)),
        Err(Error::Condition { .. })
    ));
}

#[test]
fn each_way_to_stop_has_its_status() {
    let status =
        |driver: Driver<'_>, rate| driver.run(&mut contraction::<f64>(rate)).unwrap().status();
    let token = CancelToken::new();
    token.cancel();
    assert_eq!(status(Driver::new(), 0.5), Status::Converged);
    assert_eq!(status(Driver::new().max_iterations(3), 0.5), Status::MaxIterations);
    assert_eq!(status(Driver::new().time_limit(Duration::ZERO), 0.5), Status::TimeLimit);
    assert_eq!(status(Driver::new().cancel_token(token), 0.5), Status::Interrupted);
    assert_eq!(status(Driver::new(), 3.0), Status::Diverged);
    assert_eq!(status(Driver::new(), f64::NAN), Status::Diverged);
    assert_eq!(
        Driver::new().tolerance(1e-12).run(&mut contraction::<f32>(0.9)).unwrap().status(),
        Status::Stalled
    );
}

#[test]
fn an_observer_sees_each_step_and_may_stop_the_run() {
    let mut seen = Vec::new();
    let driver = Driver::new().observer(|progress| {
        seen.push(progress.iteration);
        if progress.iteration == 3 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    });
    assert_eq!(driver.run(&mut contraction::<f64>(0.9)).unwrap().status(), Status::Interrupted);
    assert_eq!(seen, [1, 2, 3]);
}

#[test]
fn a_second_run_goes_on_where_the_first_stopped() {
    let (mut whole, mut parts) = (contraction::<f64>(0.9), contraction::<f64>(0.9));
    Driver::new().max_iterations(10).run(&mut whole).unwrap();
    for limit in [4, 6] {
        Driver::new().max_iterations(limit).run(&mut parts).unwrap();
    }
    assert_eq!(whole.point(), parts.point());
}

#[test]
fn summable_errors_converge_in_the_maps_own_norm() {
    let mut iteration = Iteration::new(Sloppy, vec![1.0, 5.0]);
    let driver = Driver::new()
        .error_budget(ErrorBudget::absolute(1.0, 3.0))
        .stopping_rule(StoppingRule::AbsoluteResidual);
    let summary = driver.trace(true).run(&mut iteration).unwrap();
    assert_eq!((summary.status(), summary.trace()[1].error), (Status::Converged, 0.125));
    assert!(iteration.point()[0].abs() <= 2e-6);
    let unsummable = Driver::new().error_budget(ErrorBudget::absolute(1.0, 1.0));
    assert!(matches!(unsummable.run(&mut iteration), Err(Error::Condition { .. })));
}

#[test]
fn the_gap_rule_needs_a_map_with_a_gap() {
    let error = Driver::new()
        .stopping_rule(StoppingRule::RelativeGap)
        .run(&mut contraction::<f64>(0.5))
        .unwrap_err();
    assert!(error.to_string().contains("gives no gap"));
}
