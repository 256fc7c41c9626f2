//! Methods that the papers show to be the same give the same iterates.

use crate::support::{advance, assert_close, gaussian, matrix, plus, solve, times};
use resolvent::engine::Iteration;
use resolvent::functions::{Function, Metric};
use resolvent::linear::Linear;
use resolvent::methods::*;
use resolvent::ndarray::{Array2, Axis, aview1, concatenate};

const STEPS: usize = 12;

fn lasso() -> (Function<f64>, Function<f64>, Linear<f64>, Vec<f64>) {
    let map = Linear::dense(&(0.2 * matrix::<f64>(1, 4, 4))).unwrap();
    (
        Function::least_squares(&map, &gaussian(2, 4)).unwrap(),
        Function::l1().scale(0.1).unwrap(),
        map,
        gaussian(3, 4),
    )
}

#[track_caller]
fn assert_same(
    mut a: Iteration<f64, impl Method<f64>>,
    mut b: Iteration<f64, impl Method<f64>>,
    length: usize,
) {
    for _ in 0..STEPS {
        advance(&mut a, 1.2);
        advance(&mut b, 1.2);
        assert_close(&a.point()[..length], &b.point()[..length], 1e-12);
    }
}

#[test]
fn gfb_with_one_term_is_forward_backward() {
    let (f, g, _, x) = lasso();
    assert_same(
        generalized_forward_backward(&f, [&g]).start(&x).unwrap(),
        forward_backward(&f, &g).start(&x).unwrap(),
        4,
    );
}

#[test]
fn theta_one_is_pdhg_and_every_theta_is_the_implicit_scheme() {
    let (f, g, map, x) = lasso();
    let (theta, hybrid) = (
        |theta| theta_method(&f, &g, &map).theta(theta).steps(0.7, 0.5).start(&x).unwrap(),
        || pdhg(&f, &g, &map).primal_step(0.7).dual_steps(&[0.5]),
    );
    assert_same(theta(1.0), hybrid().dual_first().start(&x).unwrap(), 8);
    assert_same(theta(-1.0), hybrid().start(&x).unwrap(), 8);
    // Ren's (99).
    let (entries, eye) = (map.to_dense().unwrap(), Array2::eye(4));
    let memory = Linear::dense(&blocks(&[
        &[&eye, &(0.6 * 0.7 * &entries.t())],
        &[&(0.6 * 0.5 * &entries), &eye],
    ]))
    .unwrap();
    assert_same(
        theta(0.6),
        implicit(&f, &g, &map, &memory)
            .steps(0.7, 0.5)
            .lower_block(&map.scale(0.4 * 0.5).unwrap())
            .start(&x)
            .unwrap(),
        8,
    );
}

#[test]
fn rens_form_with_identities_is_douglas_rachford() {
    let ((f, g, _, x), identity) = (lasso(), Metric::diagonal(&[1.0; 4]).unwrap());
    let mut general =
        generalized_douglas_rachford(&f, &g, identity.clone(), &identity).start(&x).unwrap();
    let mut plain = douglas_rachford(&f, &g).step_size(1.0).start(&x).unwrap();
    for _ in 0..STEPS {
        advance(&mut general, 1.2);
        advance(&mut plain, 1.2);
        assert_close(
            &plus(&general.point()[..4], 1.0, &general.point()[4..8]),
            plain.point(),
            1e-12,
        );
    }
}

fn blocks(rows: &[&[&Array2<f64>]]) -> Array2<f64> {
    let rows: Vec<_> = rows
        .iter()
        .map(|row| {
            concatenate(Axis(1), &row.iter().map(|block| block.view()).collect::<Vec<_>>()).unwrap()
        })
        .collect();
    concatenate(Axis(0), &rows.iter().map(|row| row.view()).collect::<Vec<_>>()).unwrap()
}

/// Xue's examples on `f = ½‖x − p‖²` and `g = ½‖u − q‖²`, where `𝒜 b = K b − d`. The matrices are his,
/// and `(𝒜 + Q)⁻¹` is plain elimination.
struct Examples {
    a: Array2<f64>,
    b: Array2<f64>,
    p: Vec<f64>,
    q: Vec<f64>,
    c: Vec<f64>,
}

impl Examples {
    fn new() -> Self {
        Self {
            a: 0.3 * matrix::<f64>(1, 3, 3),
            b: matrix(2, 3, 3),
            p: gaussian(3, 3),
            q: gaussian(4, 3),
            c: gaussian(5, 3),
        }
    }

    fn near(centre: &[f64]) -> Function<f64> {
        Function::squared_l2().translate(centre).unwrap()
    }

    fn resolvent(k: Array2<f64>, d: Vec<f64>, q: &Array2<f64>) -> MetricResolvent<f64> {
        let system = k + q;
        metric_resolvent(&Linear::dense(q).unwrap(), move |v, result| {
            result.copy_from_slice(&solve(&system, &plus(v, 1.0, &d)))
        })
    }
}

#[test]
fn relaxed_and_proximal_admm_are_metric_resolvent_steps() {
    let (Examples { a, b, p, q, c }, i, o, tau) =
        (Examples::new(), &Array2::eye(3), &Array2::zeros((3, 3)), 0.8);
    let k = blocks(&[&[i, o, &-&a.t()], &[o, i, &-&b.t()], &[&a, &b, o]]);
    for (gamma, weight) in [(1.5, 0.0), (1.0, 0.4)] {
        let proximal = tau * weight * i;
        let metric = blocks(&[
            &[&proximal, o, o],
            &[o, &(tau * b.t().dot(&b) + &proximal), &((1.0 - gamma) * &b.t())],
            &[o, &-&b, &(i / tau)],
        ]);
        let correction =
            Linear::dense(&blocks(&[&[i, o, o], &[o, i, o], &[o, &(-tau * &b), &(gamma * i)]]))
                .unwrap();
        let mut resolvent = Examples::resolvent(k.clone(), [&p[..], &q, &c].concat(), &metric)
            .correction(&correction)
            .start(&[0.0; 9])
            .unwrap();
        advance(&mut resolvent, 1.0);
        // The library begins its cycle at u, so it starts half a step later.
        let block = |centre, map| {
            Block::new(Examples::near(centre), &Linear::dense(map).unwrap()).proximal(weight)
        };
        let x = times(gamma, &resolvent.x()[..3]);
        let x = plus(&x, 1.0 - gamma, &solve(&a, &c));
        let mut method =
            admm(block(&p, &a), block(&q, &b), &c).penalty(tau).start(&x, &[0.0; 3]).unwrap();
        for _ in 0..STEPS {
            advance(&mut method, gamma);
            assert_close(method.operator().u(), &resolvent.point()[3..6], 1e-10);
            advance(&mut resolvent, 1.0);
            assert_close(method.x(), &resolvent.point()[..3], 1e-10);
        }
    }
}

#[test]
fn both_orders_of_pdhg_are_metric_resolvent_steps() {
    let (Examples { a, p, q, .. }, i) = (Examples::new(), &Array2::eye(3));
    for sign in [1.0, -1.0] {
        let metric = blocks(&[&[&(i / 0.5), &(sign * &a)], &[&(sign * &a.t()), &(i / 0.7)]]);
        let k = blocks(&[&[i, &-&a], &[&a.t().to_owned(), i]]);
        let mut resolvent = Examples::resolvent(k, [times(-1.0, &q), p.clone()].concat(), &metric)
            .start(&[0.0; 6])
            .unwrap();
        let method = pdhg(Examples::near(&p), Examples::near(&q), &Linear::dense(&a).unwrap())
            .primal_step(0.7)
            .dual_steps(&[0.5]);
        let mut method =
            if sign > 0.0 { method.dual_first() } else { method }.start(&[0.0; 3]).unwrap();
        for _ in 0..STEPS {
            advance(&mut method, 1.0);
            advance(&mut resolvent, 1.0);
            assert_close(&[&method.duals()[1], method.x()].concat(), resolvent.point(), 1e-12);
        }
    }
}

#[test]
fn the_lagrangian_methods_are_metric_resolvent_steps() {
    let (Examples { a, p, c, .. }, i, o, tau) =
        (Examples::new(), &Array2::eye(3), &Array2::zeros((3, 3)), 0.8);
    let (map, h, normal) = (Linear::dense(&a).unwrap(), Examples::near(&p), a.t().dot(&a));
    let follow = |method: &mut dyn FnMut() -> Vec<f64>,
                  corner: &Array2<f64>,
                  first: Vec<f64>,
                  metric: Array2<f64>| {
        let k = blocks(&[&[corner, &-&a.t()], &[&a, o]]);
        let mut resolvent =
            Examples::resolvent(k, [first, c.clone()].concat(), &metric).start(&[0.0; 6]).unwrap();
        for _ in 0..STEPS {
            advance(&mut resolvent, 1.0);
            assert_close(&method(), &resolvent.point()[..3], 1e-11);
        }
    };
    fn stepping(mut run: Iteration<f64, impl Method<f64>>) -> impl FnMut() -> Vec<f64> {
        move || {
            advance(&mut run, 1.0);
            run.x().to_vec()
        }
    }
    for (block, corner) in [
        (Block::new(&h, &map), o.clone()),
        (Block::new(&h, &map).linearized(Some(3.0 / tau)), 3.0 * i - tau * &normal),
    ] {
        let method = augmented_lagrangian(block, &c).penalty(tau).start(&[0.0; 3]).unwrap();
        follow(&mut stepping(method), i, p.clone(), blocks(&[&[&corner, o], &[o, &(i / tau)]]));
    }
    let (rho, pulled) = (0.6, a.t().dot(&aview1(&c)).to_vec());
    let method =
        linearized_bregman(h.scale(rho * tau).unwrap(), &map, &c).step_size(rho).start().unwrap();
    follow(
        &mut stepping(method),
        &((tau + 1.0 / rho) * i - &normal),
        plus(&times(tau, &p), -1.0, &pulled),
        blocks(&[&[o, o], &[o, i]]),
    );
}

#[test]
fn a_metric_resolvent_outside_its_condition_is_refused() {
    let identity = Linear::identity(2);
    let method =
        metric_resolvent(&identity, |v: &[f64], result| result.copy_from_slice(&times(0.5, v)));
    let mut run = method.correction(&identity.scale(2.5).unwrap()).start(&[1.0; 2]).unwrap();
    assert!(
        resolvent::engine::Driver::new()
            .run(&mut run)
            .unwrap_err()
            .to_string()
            .contains("that is 1.25")
    );
}
