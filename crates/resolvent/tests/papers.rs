//! Each method's stated averagedness, and the papers' conditions and rates at their edges.

#[allow(dead_code)]
#[path = "toolbox/support.rs"]
mod support;

use resolvent::engine::{Driver, ErrorBudget, Iteration, Relaxation, Status};
use resolvent::functions::{Function, Metric};
use resolvent::linear::Linear;
use resolvent::methods::*;
use resolvent::ndarray::{Array2, array};
use resolvent::{Error, Result};
use support::{assert_close, distance, gaussian, matrix, plus, solve, times};

type Run = Box<Iteration<f64, dyn Method<f64>>>;

fn boxed(run: Result<Iteration<f64, impl Method<f64> + 'static>>) -> Run {
    Box::new(run.unwrap())
}

fn metric(seed: u64, side: usize, least: f64) -> Metric<f64> {
    let root = matrix::<f64>(seed, side, side);
    Metric::dense(&(root.dot(&root.t()) + Array2::<f64>::eye(side) * least)).unwrap()
}

/// Every averaged method on four unknowns, with steps near their limits.
fn methods(x: &[f64]) -> Result<Vec<Run>> {
    let map = &Linear::dense(&matrix(1, 3, 4))?;
    let map = &map.scale(map.safe_norm()?.recip())?;
    let smooth = &Function::least_squares(map, &gaussian(2, 3))?;
    let f = &Function::l1().scale(0.1)?;
    let g = &Function::l2().translate(&gaussian(3, 3))?;
    let ball = &Function::l2_ball(2.0)?;
    let minus = &Linear::identity(3).scale(-1.0)?;
    let c = &gaussian(4, 3);
    let u = &x[..3];
    let plane = Function::affine_set(&array![[1.0, 2.0, 0.0, -1.0]], &[0.0])?;
    let diagonal = |value: f64| Metric::diagonal(&[value, 2.0 * value, value, 3.0 * value]);
    let halving = metric_resolvent(&Linear::identity(4), |v: &[f64], result| {
        result.copy_from_slice(&times(0.1, v))
    });
    Ok(vec![
        boxed(gradient_descent(smooth).step_size(1.7).start(x)),
        boxed(proximal_point(f).step_size(3.0).start(x)),
        boxed(proximal_point(f).step_size(3.0).relaxation_matrix(diagonal(0.6)?).start(x)),
        boxed(forward_backward(smooth, f).step_size(1.7).start(x)),
        boxed(forward_backward(smooth, f).metric(diagonal(2.0)?).step_size(3.0).start(x)),
        boxed(
            generalized_forward_backward(smooth, [f, ball])
                .weights(&[1.0, 3.0])
                .step_size(1.7)
                .start(x),
        ),
        boxed(davis_yin(smooth, f, ball).step_size(1.7).start(x)),
        boxed(forward_douglas_rachford(smooth, f, plane).step_size(1.7).start(x)),
        boxed(douglas_rachford(smooth, f).step_size(4.0).start(x)),
        boxed(peaceman_rachford(f, Function::squared_l2()).step_size(4.0).start(x)),
        boxed(generalized_douglas_rachford(f, ball, diagonal(0.5)?, &diagonal(2.3)?).start(x)),
        boxed(consensus([smooth, f, ball]).step_size(2.0).start(x)),
        boxed(sharing([f, ball], Function::l2()).step_size(2.0).start(x)),
        boxed(pdhg(f, g, map).primal_step(1.9).dual_steps(&[0.45]).start(x)),
        boxed(pdhg(f, g, map).dual_first().primal_step(1.9).dual_steps(&[0.45]).start(x)),
        boxed(
            condat_vu(f).smooth(smooth).term(g, map).primal_step(0.9).dual_steps(&[0.45]).start(x),
        ),
        boxed(
            condat_vu(f)
                .parallel_term(g, Function::squared_l2(), map)
                .primal_step(0.5)
                .dual_steps(&[0.5])
                .start(x),
        ),
        boxed(theta_method(f, g, map).theta(0.5).steps(0.6, 0.6).start(x)),
        boxed(
            theta_method(f, g, map)
                .theta(-0.7)
                .metrics(metric(5, 4, 1.5), metric(6, 3, 1.5))
                .start(x),
        ),
        boxed(implicit(f, g, map, &Linear::identity(7)).steps(0.8, 0.8).start(x)),
        boxed(
            implicit(f, g, map, &Linear::identity(7))
                .metrics(metric(5, 4, 1.5), metric(6, 3, 1.5))
                .start(x),
        ),
        boxed(
            admm(Block::new(Function::squared_l2(), map), Block::new(g, minus), c)
                .penalty(2.0)
                .start(x, u),
        ),
        boxed(
            admm(Block::new(f, map).linearized(None), Block::new(g, minus), c)
                .penalty(2.0)
                .start(x, u),
        ),
        boxed(
            admm(
                Block::new(smooth, &Linear::identity(4)).proximal(0.5),
                Block::new(f, &Linear::identity(4)),
                &[0.0; 4],
            )
            .dual_share(0.6)
            .penalty(2.0)
            .start(x, x),
        ),
        boxed(
            augmented_lagrangian(Block::new(Function::squared_l2(), map), c).penalty(2.0).start(x),
        ),
        boxed(augmented_lagrangian(Block::new(f, map).linearized(None), c).penalty(2.0).start(x)),
        boxed(halving.correction(&Linear::identity(4).scale(1.5)?).start(x)),
    ])
}

/// Takes a step with the relaxation ½, which every map allows, and returns the point and its displacement.
fn step(run: &mut Run) -> (Vec<f64>, Vec<f64>) {
    let before = run.point().to_vec();
    let driver =
        Driver::new().tolerance(0.0).max_iterations(1).relaxation(Relaxation::constant(0.5));
    driver.error_budget(ErrorBudget::exact()).run(&mut **run).unwrap();
    let displacement = times(2.0, &plus(&before, -1.0, run.point()));
    (before, displacement)
}

/// T is α-averaged just if `I − T` is `1/(2α)`-cocoercive. This is the α that two runs' iterates need.
fn needed(first: &mut Run, second: &mut Run) -> f64 {
    let (a, b) = (step(first), step(second));
    let change = plus(&a.1, -1.0, &b.1);
    let operator = first.operator();
    let square = operator.inner_product(&change, &change);
    let product = operator.inner_product(&change, &plus(&a.0, -1.0, &b.0));
    if square < 1e-14 { 0.0 } else { 0.5 * square / product.max(0.0) }
}

#[test]
fn no_sample_refutes_a_methods_averagedness() -> Result<()> {
    let mut worst = vec![0.0_f64; methods(&[0.0; 4])?.len() + 1];
    for seed in 0..30 {
        let [first, second] =
            [0, 100].map(|offset| times(0.2 * seed as f64 + 0.1, &gaussian(seed + offset, 4)));
        let mut pairs: Vec<_> = methods(&first)?.into_iter().zip(methods(&second)?).collect();

        let map = Linear::dense(&matrix(seed, 3, 4))?;
        let bregman = || {
            linearized_bregman(Function::l1(), &map, &gaussian(seed, 3))
                .step_size(1.7 / map.safe_norm().unwrap().powi(2))
                .start()
        };
        pairs.push((boxed(bregman()), boxed(bregman())));

        for (number, (mut first, mut second)) in pairs.into_iter().enumerate() {
            // Some states do not depend on the start, so the second run is also a step ahead.
            step(&mut second);
            for _ in 0..12 {
                let share = needed(&mut first, &mut second) / first.operator().averagedness();
                assert!(share <= 1.0 + 1e-6, "method {number} needs {share} times its α");
                worst[number] = worst[number].max(share);
            }
        }
    }
    // No sample was idle.
    assert!(worst.iter().all(|&share| share > 0.1), "{worst:?}");
    Ok(())
}

fn quarter_turn(correction: f64) -> Result<Iteration<f64, MetricResolvent<f64>>> {
    let identity = Linear::identity(2);
    let system = array![[1.0, -1.0], [1.0, 1.0]];
    let method = metric_resolvent(&identity, move |v: &[f64], result| {
        result.copy_from_slice(&solve(&system, v))
    });
    method.correction(&identity.scale(correction)?).start(&[3.0, 4.0])
}

#[test]
fn a_metric_resolvent_that_circles_is_refused() -> Result<()> {
    let mut run = quarter_turn(2.0)?;
    assert_eq!(run.operator().rate_constant(), None);
    assert!(matches!(Driver::new().max_iterations(10).run(&mut run), Err(Error::Condition { .. })));
    Ok(())
}

#[test]
fn a_metric_resolvent_keeps_xues_rate() -> Result<()> {
    // S = I / m and G = (2 − m) I, so the constant is √(m / (2 − m)).
    let mut run = quarter_turn(1.8)?;
    let constant = run.operator().rate_constant().unwrap();
    assert!((constant - 3.0).abs() < 1e-12);

    let distance = 5.0 / 1.8_f64.sqrt();
    let summary = Driver::new().trace(true).run(&mut run)?;
    assert_eq!(summary.status(), Status::Converged);
    assert!(
        summary
            .trace()
            .iter()
            .zip(1..)
            .all(|(row, k)| row.residual <= constant * distance / f64::from(k).sqrt())
    );
    Ok(())
}

#[test]
fn rens_matrices_reach_the_solution_and_enter_the_conditions() -> Result<()> {
    let map = &Linear::dense(&(matrix::<f64>(1, 3, 4) * 0.3))?;
    let f = &Function::squared_l2().translate(&gaussian(2, 4))?;
    let g = &Function::l1().scale(0.4)?;
    let x = &[0.0; 4];
    let identity = &Linear::identity(7);
    let finish =
        |mut run: Run| Driver::new().tolerance(1e-10).run(&mut *run).map(|_| run.x().to_vec());
    let expected = finish(boxed(pdhg(f, g, map).start(x)))?;

    for theta in [-0.5, 0.0, 0.8] {
        let with = |least| {
            theta_method(f, g, map).theta(theta).metrics(metric(5, 4, least), metric(6, 3, least))
        };
        assert_close(&finish(boxed(with(3.0).start(x)))?, &expected, 1e-7);
        assert!(matches!(finish(boxed(with(0.01).start(x))), Err(Error::Condition { .. })));
    }
    let with =
        |least| implicit(f, g, map, identity).metrics(metric(5, 4, least), metric(6, 3, least));
    assert_close(&finish(boxed(with(3.0).start(x)))?, &expected, 1e-7);
    assert!(matches!(
        finish(boxed(with(3.0).gamma(1.0, 1e4).start(x))),
        Err(Error::Condition { .. })
    ));
    Ok(())
}

#[test]
fn gamma_admits_an_inner_loop_that_the_identity_does_not() -> Result<()> {
    // With L = 1, τ = σ = 1 and this M, B has −½ above its diagonal and 3/2 below, which A takes.
    let one = &Linear::identity(1);
    let memory = &Linear::dense(&array![[1.0, -0.5], [-0.5, 1.0]])?;
    let f = &Function::squared_l2().translate(&[3.0])?;
    let g = &Function::l1().scale(0.5)?;
    let run = |gamma: f64| -> Result<f64> {
        let mut run = implicit(f, g, one, memory)
            .lower_block(&one.scale(1.5)?)
            .steps(1.0, 1.0)
            .gamma(gamma, 1.0)
            .start(&[0.0])?;
        Driver::new().tolerance(1e-10).run(&mut run).map(|_| run.x()[0])
    };
    assert!(matches!(run(1.0), Err(Error::Condition { .. })));
    assert!((run(2.0)? - 2.5).abs() < 1e-7);
    Ok(())
}

#[test]
fn vus_ergodic_criterion_is_that_of_the_means_and_falls_as_one_over_k() -> Result<()> {
    let (tau, sigma) = (0.5, 0.25);
    let method = condat_vu(Function::zero())
        .smooth(Function::squared_l2().translate(&[3.0])?)
        .term(Function::l1(), &Linear::identity(1));
    let mut run = method.primal_step(tau).dual_steps(&[sigma]).start(&[0.0])?;
    let summary = Driver::new()
        .tolerance(0.0)
        .max_iterations(20)
        .diagnostics(true)
        .trace(true)
        .run(&mut run)?;

    // Without relaxation the steps add up to the whole way, from zero to (x, v).
    let [x, v] = [0, 1].map(|index| run.point()[index] / 20.0);
    let expected = distance(&[x / tau - v - x, v / sigma - x], &[0.0; 2]);
    let found = summary.trace()[19].criterion.unwrap().ergodic.unwrap();
    assert!((found - expected).abs() < 1e-12 && (20.0 * found - 5.0_f64.sqrt()).abs() < 0.01);
    Ok(())
}
