//! Each method on problems whose answer is known, and its refusal of bad parameters.

use crate::support::{assert_close, gaussian, matrix, plus, solve, times};
use resolvent::engine::{Driver, Iteration, Status};
use resolvent::functions::{Convex, Function, Metric, Monotone, Properties, Prox, Workspace};
use resolvent::linear::Linear;
use resolvent::methods::*;
use resolvent::ndarray::{Array2, array};
use resolvent::{Error, Result};

type Run = Box<Iteration<f64, dyn Method<f64>>>;

fn boxed(run: Result<Iteration<f64, impl Method<f64> + 'static>>) -> Run {
    Box::new(run.unwrap())
}

fn run(run: &mut Run, driver: Driver<'_>) -> Result<Status> {
    driver.tolerance(1e-10).run(&mut **run).map(|summary| summary.status())
}

fn finish(mut iteration: Run) -> Vec<f64> {
    assert_eq!(run(&mut iteration, Driver::new()).unwrap(), Status::Converged);
    iteration.x().to_vec()
}

/// The methods with a limit on the step, at this share of it, on ½(x − 3)² + ½|x|.
fn limited(share: f64) -> Vec<Run> {
    let (f, g, one) = (
        &Function::squared_l2().translate(&[3.0]).unwrap(),
        &Function::l1().scale(0.5).unwrap(),
        &Linear::identity(1),
    );
    let (x, metric) = (&[-1.0], |value: f64| Metric::diagonal(&[value]).unwrap());
    let both = &Function::elastic_net(0.5, 1.0).unwrap().tilt(&[-3.0]).unwrap();
    let (minus, alpha) = (&one.scale(-1.0).unwrap(), Some(share.recip()));
    vec![
        boxed(forward_backward(f, g).step_size(2.0 * share).start(x)),
        boxed(forward_backward(f, g).accelerated().step_size(share).start(x)),
        boxed(forward_backward(f, g).metric(metric(4.0)).step_size(8.0 * share).start(x)),
        boxed(
            generalized_forward_backward(f, [g, &Function::zero()])
                .weights(&[3.0, 1.0])
                .step_size(2.0 * share)
                .start(x),
        ),
        boxed(davis_yin(f, g, Function::zero()).step_size(2.0 * share).start(x)),
        boxed(
            forward_douglas_rachford(f, g, Function::affine_set(&array![[0.0]], &[0.0]).unwrap())
                .step_size(2.0 * share)
                .start(x),
        ),
        boxed(proximal_point(both).step_size(9.0).relaxation_matrix(metric(2.0 * share)).start(x)),
        boxed(pdhg(g, f, one).primal_step(share).dual_steps(&[1.0]).start(x)),
        boxed(pdhg(g, f, one).dual_first().primal_step(share).dual_steps(&[1.0]).start(x)),
        boxed(
            condat_vu(Function::zero())
                .smooth(f)
                .term(g, one)
                .primal_step(share)
                .dual_steps(&[0.5])
                .start(x),
        ),
        boxed(generalized_douglas_rachford(g, f, metric(0.5 / share), &metric(2.0)).start(x)),
        boxed(theta_method(g, f, one).theta(0.5).steps(share / 1.5, share / 1.5).start(x)),
        boxed(theta_method(g, f, one).theta(-0.5).steps(share / 1.5, share / 1.5).start(x)),
        boxed(implicit(g, f, one, &Linear::identity(2)).steps(share, share).start(x)),
        boxed(
            admm(Block::new(g, one).linearized(alpha), Block::new(f, minus), &[0.0])
                .penalty(1.0)
                .start(x, x),
        ),
        boxed(
            admm(Block::new(g, one), Block::new(f, minus), &[0.0])
                .dual_share(share)
                .penalty(1.0)
                .start(x, x),
        ),
    ]
}

#[test]
fn every_method_finds_the_scalar_optimum_at_several_steps() {
    let (f, g, one) = (
        &Function::squared_l2().translate(&[3.0]).unwrap(),
        &Function::l1().scale(0.5).unwrap(),
        &Linear::identity(1),
    );
    let (x, minus) = (&[-1.0], &one.scale(-1.0).unwrap());
    for share in [0.1, 0.5, 0.95] {
        let step = 20.0 * share * share;
        let unlimited = [
            boxed(forward_backward(f, g).backtracking().step_size(step).start(x)),
            boxed(douglas_rachford(f, g).step_size(step).start(x)),
            boxed(peaceman_rachford(g, f).step_size(step).start(x)),
            boxed(consensus([f, g]).step_size(step).start(x)),
            boxed(sharing([f], g).step_size(step).start(x)),
            boxed(admm(Block::new(f, one), Block::new(g, minus), &[0.0]).penalty(step).start(x, x)),
            boxed(
                admm(Block::new(f, one).proximal(0.5), Block::new(g, minus).proximal(2.0), &[0.0])
                    .penalty(step)
                    .start(x, x),
            ),
        ];
        for (number, iteration) in limited(share).into_iter().chain(unlimited).enumerate() {
            assert!((finish(iteration)[0] - 2.5).abs() < 1e-7, "method {number} at {share}");
        }
    }
}

#[test]
fn ten_times_the_limit_is_refused_and_unchecked_never_converges() {
    for (number, (mut checked, mut unchecked)) in
        limited(10.0).into_iter().zip(limited(10.0)).enumerate()
    {
        let error = run(&mut checked, Driver::new()).unwrap_err();
        assert!(
            matches!(error, Error::Condition { .. }) && error.to_string().contains(['<', '≤']),
            "{error}"
        );
        assert_ne!(
            run(&mut unchecked, Driver::new().check_conditions(false).max_iterations(300)).unwrap(),
            Status::Converged,
            "method {number}"
        );
    }
    let mut reflections = boxed(peaceman_rachford(Function::l1(), Function::l2()).start(&[1.0]));
    assert!(matches!(run(&mut reflections, Driver::new()), Err(Error::Condition { .. })));
}

#[test]
fn default_steps_suit_an_ill_conditioned_diagonal() {
    let entries: Vec<_> = (0..900).map(|i| 0.01 + 0.99 * f64::from(i) / 899.0).collect();
    let (diagonal, hidden) = (entries.clone(), entries.clone());
    let multiply = |entries: Vec<f64>| {
        move |x: &[f64], image: &mut [f64]| (0..900).for_each(|i| image[i] = entries[i] * x[i])
    };
    let smooth = Function::least_squares(
        &Linear::from_fn((900, 900), multiply(diagonal), multiply(hidden)),
        &entries,
    )
    .unwrap();
    assert!(smooth.properties().smoothness.unwrap() >= 1.0);
    assert_close(
        &finish(boxed(gradient_descent(&smooth).accelerated().start(&[0.0; 900]))),
        &[1.0; 900],
        1e-4,
    );
    let metric =
        Metric::diagonal(&entries.iter().map(|entry| entry * entry).collect::<Vec<_>>()).unwrap();
    let mut preconditioned = boxed(gradient_descent(&smooth).metric(metric).start(&[0.0; 900]));
    assert_eq!(
        run(&mut preconditioned, Driver::new().max_iterations(15)).unwrap(),
        Status::Converged
    );
}

/// `Σ cosh(xᵢ − 1)`, whose gradient has no Lipschitz constant.
struct Catenary;

impl Convex<f64> for Catenary {
    fn value(&self, x: &[f64]) -> Result<f64> {
        Ok(x.iter().map(|x| (x - 1.0).cosh()).sum())
    }

    fn prox(
        &self,
        _: &[f64],
        _: Prox<'_, f64>,
        _: &mut [f64],
        _: &mut Workspace<f64>,
    ) -> Result<f64> {
        Err(Error::Unsupported("no prox".into()))
    }

    fn properties(&self) -> Properties {
        let mut properties = Properties::named("a catenary");
        properties.smoothness = Some(f64::INFINITY);
        properties
    }

    fn gradient(&self, x: &[f64], gradient: &mut [f64]) -> Result<()> {
        gradient.iter_mut().zip(x).for_each(|(slope, x)| *slope = (x - 1.0).sinh());
        Ok(())
    }
}

#[test]
fn backtracking_needs_no_lipschitz_constant() {
    let method = || forward_backward(Function::new(Catenary), Function::l1().scale(0.5).unwrap());
    for method in [method(), method().accelerated()] {
        assert_close(&finish(boxed(method.start(&[9.0, -7.0]))), &[1.0 - 0.5_f64.asinh(); 2], 1e-7);
    }
}

#[test]
fn constrained_methods_find_the_least_norm_solution() {
    let (entries, c) = (matrix::<f64>(1, 3, 7), gaussian(2, 3));
    let (map, square) = (&Linear::dense(&entries).unwrap(), &Function::squared_l2());
    let expected = map.transpose().times(&solve(&entries.dot(&entries.t()), &c)).unwrap();
    for iteration in [
        boxed(augmented_lagrangian(Block::new(square, map), &c).start(&[0.0; 7])),
        boxed(augmented_lagrangian(Block::new(square, map).linearized(None), &c).start(&[0.0; 7])),
        boxed(linearized_bregman(Function::zero(), map, &c).start()),
        boxed(
            admm(
                Block::new(square, map),
                Block::new(Function::point(&[0.0]).unwrap(), &Linear::identity(3)),
                &c,
            )
            .start(&[0.0; 7], &[0.0; 3]),
        ),
        boxed(pdhg(square, Function::point(&c).unwrap(), map).preconditioned().start(&[0.0; 7])),
    ] {
        assert_close(&finish(iteration), &expected, 1e-7);
    }
    let mut hasty = boxed(linearized_bregman(Function::zero(), map, &c).step_size(10.0).start());
    assert!(matches!(run(&mut hasty, Driver::new()), Err(Error::Condition { .. })));
}

#[test]
fn linearized_bregman_recovers_a_sparse_vector() {
    let (map, mut sparse) = (Linear::dense(&matrix::<f64>(1, 20, 40)).unwrap(), vec![0.0; 40]);
    (sparse[3], sparse[17]) = (1.0, -2.0);
    let h = Function::l1().scale(20.0).unwrap();
    assert_close(
        &finish(boxed(linearized_bregman(h, &map, &map.times(&sparse).unwrap()).start())),
        &sparse,
        1e-7,
    );
}

#[test]
fn blocks_exchange_at_one_price() {
    let wishes: Vec<Vec<f64>> = (0..3).map(|seed| gaussian(seed, 40_000)).collect();
    let blocks = wishes.iter().zip([1.0, 2.0, 4.0]).map(|(wish, weight)| {
        Function::squared_l2().translate(wish).unwrap().scale(weight).unwrap()
    });
    let mut iteration = boxed(exchange(blocks).start(&vec![0.0; 120_000]));
    assert_eq!(run(&mut iteration, Driver::new()).unwrap(), Status::Converged);
    let price = times(1.0 / 1.75, &plus(&plus(&wishes[0], 1.0, &wishes[1]), 1.0, &wishes[2]));
    assert_close(&iteration.duals()[3], &price, 1e-6);
    assert_close(&iteration.x()[80_000..], &plus(&wishes[2], -0.25, &price), 1e-6);
}

#[test]
fn a_parallel_sum_of_l1_and_a_square_is_the_huber_loss() {
    let (map, centre) =
        (Linear::dense(&matrix::<f64>(1, 6, 4)).unwrap(), times(4.0, &gaussian::<f64>(2, 4)));
    let (near, ball) =
        (Function::squared_l2().translate(&centre).unwrap(), Function::l2_ball(3.0).unwrap());
    let base =
        || condat_vu(&ball).smooth(&near).term(Function::l1(), &Linear::gradient(&[4]).unwrap());
    let parallel = finish(boxed(
        base().parallel_term(Function::l1(), Function::squared_l2(), &map).start(&[0.0; 4]),
    ));
    assert_close(
        &parallel,
        &finish(boxed(base().term(Function::huber(1.0).unwrap(), &map).start(&[0.0; 4]))),
        1e-7,
    );
}

#[test]
fn operators_need_be_no_gradients() {
    // A rotation with damping is cocoercive, and the normal cone of a box has a closed resolvent.
    let rotation = array![[1.0, 2.0], [-2.0, 1.0]];
    let field = || {
        Monotone::cocoercive(0.2, |x: &[f64], image| {
            image.copy_from_slice(&[x[0] + 2.0 * x[1] - 5.0, x[1] - 2.0 * x[0] + 1.0])
        })
        .unwrap()
    };
    let walls = || {
        Monotone::from_resolvent(|point: &[f64], _, result| {
            (0..2).for_each(|i| result[i] = point[i].min(1.0))
        })
    };
    for iteration in [
        boxed(forward_backward(field(), walls()).start(&[0.0; 2])),
        boxed(
            douglas_rachford(Monotone::affine(&rotation, &[-5.0, 1.0]).unwrap(), walls())
                .start(&[0.0; 2]),
        ),
        boxed(
            condat_vu(Function::zero())
                .smooth(field())
                .term(walls(), &Linear::identity(2))
                .start(&[0.0; 2]),
        ),
    ] {
        assert_close(&finish(iteration), &[1.0, 1.0], 1e-4);
    }
    assert!(Monotone::affine(&-Array2::<f64>::eye(2), &[0.0; 2]).is_err());
    assert!(forward_backward(field(), walls()).accelerated().start(&[0.0; 2]).is_err());
}
