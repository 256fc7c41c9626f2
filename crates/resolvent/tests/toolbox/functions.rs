//! Every prox against its defining properties, and some against known values.

use crate::support::{assert_close, distance, dot, gaussian, matrix, plus, times};
use resolvent::functions::{Function, Metric, Prox, Workspace};
use resolvent::linear::Linear;
use resolvent::ndarray::Array2;
use resolvent::{Real, Result};

const SIZE: usize = 9;

fn catalogue<T: Real>() -> Result<Vec<Function<T>>> {
    let values = |seed| gaussian::<T>(seed, SIZE);
    let (sizes, labels): (Vec<_>, Vec<_>) =
        values(1).into_iter().map(|value| (value.abs(), T::one().copysign(value))).unzip();
    let (wide, falling) = (
        matrix::<T>(2, 4, SIZE),
        (0..SIZE).map(|i| T::of((4 - i / 2) as f64 / 4.0)).collect::<Vec<_>>(),
    );
    let gram = matrix::<f64>(2, 4, SIZE);
    let ball = Function::l2_ball(1.5)?;
    Ok(vec![
        Function::zero(),
        Function::linear(&values(3))?,
        Function::l1(),
        Function::weighted_l1(&sizes)?,
        Function::l2(),
        Function::squared_l2(),
        Function::l_infinity(),
        Function::group_l21(&[7, 7, 2, 2, 2, 9, 7, 0, 0])?,
        Function::l21(3)?,
        Function::elastic_net(0.5, 2.0)?,
        Function::sorted_l1(&falling)?,
        Function::nuclear((3, 3))?,
        Function::spectral((3, 3))?,
        Function::total_variation_1d(&sizes[1..])?,
        Function::total_variation(&[3, 3])?,
        Function::anisotropic_total_variation(&[3, 3])?,
        Function::quadratic(&gram.t().dot(&gram).mapv(T::of), &values(4))?,
        Function::least_squares(&Linear::dense(&wide)?, &gaussian(5, 4))?,
        Function::huber(0.7)?,
        Function::hinge(&labels)?,
        Function::squared_hinge(&labels)?,
        Function::logistic(&labels)?,
        Function::quantile(0.2)?,
        Function::kullback_leibler(&[&[T::zero()], &sizes[1..]].concat())?,
        Function::log_barrier(),
        Function::within(&times(-1.0, &sizes), &[T::infinity()])?,
        Function::point(&values(6))?,
        Function::half_space(&values(7), -0.5)?,
        Function::affine_set(&wide, &gaussian(8, 4))?,
        Function::simplex(2.0)?,
        Function::l1_ball(1.5)?,
        Function::nuclear_ball((3, 3), 2.0)?,
        Function::second_order_cone(),
        Function::psd_cone(3)?,
        Function::power_cone(0.3)?,
        Function::l2().scale(3.0)?.translate(&values(9))?.tilt(&values(10))?,
        Function::l1().scale(0.3)?.translate(&values(9))?.tilt(&values(10))?,
        Function::simplex(1.0)?.translate(&times(100.0, &values(9)))?,
        Function::l1().conjugate(),
        Function::huber(0.7)?.conjugate(),
        Function::l_infinity().envelope(0.4)?,
        ball.distance()?,
        Function::separable_sum(&[(Function::l1(), 4), (ball.clone(), 5)])?,
        Function::l1().precompose(&Linear::dct(&[3, 3])?.scale(2.0)?)?,
        ball.precompose(&Linear::dct(&[SIZE])?)?,
        ball,
    ])
}

/// Each function with points of several sizes, and steps.
fn samples() -> impl Iterator<Item = (Function<f64>, Vec<f64>, f64)> {
    let points = |function: Function<f64>| {
        (0..24).map(move |seed| {
            (
                function.clone(),
                times([0.1, 1.0, 8.0][seed as usize % 3], &gaussian(seed + 20, SIZE)),
                [0.05, 0.7, 3.0, 40.0][seed as usize % 4],
            )
        })
    };
    catalogue().unwrap().into_iter().flat_map(points)
}

/// An inner iteration bounds its error by the root of a gap.
fn tolerance(function: &Function<f64>) -> f64 {
    if function.properties().name.contains("linear map") { 1e-4 } else { 1e-9 }
}

#[test]
fn every_prox_is_firmly_nonexpansive() {
    for (function, point, step) in samples() {
        let other = plus(&point, 0.5, &gaussian(99, SIZE));
        let moved = plus(
            &function.prox(&point, step).unwrap(),
            -1.0,
            &function.prox(&other, step).unwrap(),
        );
        assert!(
            dot(&moved, &moved) <= dot(&moved, &plus(&point, -1.0, &other)) + tolerance(&function),
            "{function:?}"
        );
    }
}

#[test]
fn every_prox_yields_a_subgradient() {
    for (function, point, step) in samples() {
        let result = function.prox(&point, step).unwrap();
        let (value, slope) =
            (function.value(&result).unwrap(), times(step.recip(), &plus(&point, -1.0, &result)));
        assert!(value.is_finite(), "{function:?}");
        for seed in 0..12 {
            // Proxes of nearby points lie in the domain.
            let near = plus(&result, 10f64.powi(-(seed % 4)), &gaussian(seed as u64, SIZE));
            for other in [function.prox(&near, 1e-3).unwrap(), near] {
                let tangent = value + dot(&slope, &plus(&other, -1.0, &result));
                assert!(
                    function.value(&other).unwrap()
                        >= tangent - tolerance(&function) * (1.0 + value.abs()),
                    "{function:?}"
                );
            }
        }
        if function.properties().smoothness.is_some() {
            let mut gradient = slope.clone();
            function.gradient(&result, &mut gradient).unwrap();
            assert!(distance(&gradient, &slope) < 1e-9, "{function:?}");
        }
    }
}

#[test]
fn conjugates_meet_fenchel_and_moreau() {
    let mut finite = 0;
    for (function, point, step) in samples() {
        let result = function.prox(&point, step).unwrap();
        let dual = function.conjugate().prox(&times(step.recip(), &point), step.recip()).unwrap();
        assert!(
            distance(&plus(&result, step, &dual), &point) < tolerance(&function),
            "{function:?}"
        );
        let Some(conjugate) = function.conjugate_value(&dual).unwrap() else { continue };
        // Rounding may put a subgradient just outside a thin domain, where no bound follows.
        if conjugate.is_finite() {
            finite += 1;
            assert!(
                (function.value(&result).unwrap() + conjugate - dot(&result, &dual)).abs() < 1e-8,
                "{function:?}"
            );
        }
        let other = gaussian(98, SIZE);
        assert!(
            function.value(&result).unwrap() + function.conjugate_value(&other).unwrap().unwrap()
                >= dot(&result, &other) - 1e-9,
            "{function:?}"
        );
    }
    assert!(finite > 950, "{finite}");
}

fn projections_are_inside<T: Real>() {
    for function in
        catalogue::<T>().unwrap().into_iter().filter(|function| function.properties().is_indicator)
    {
        for (seed, size) in [1e-6, 1.0, 30.0, 1e6].into_iter().cycle().take(40).enumerate() {
            let projection =
                function.prox(&times(size, &gaussian(seed as u64, SIZE)), 1.0).unwrap();
            assert_eq!(function.value(&projection).unwrap(), 0.0, "{function:?} at size {size}");
        }
        assert!(
            function.value(&[T::of(-50.0); SIZE]).unwrap().is_infinite()
                || function.value(&[T::of(50.0); SIZE]).unwrap().is_infinite()
        );
    }
}

#[test]
fn every_set_holds_its_own_projection() {
    projections_are_inside::<f32>();
    projections_are_inside::<f64>();
}

#[test]
fn a_prox_in_a_metric_is_stationary_and_meets_moreau() {
    let root = matrix::<f64>(1, SIZE, SIZE);
    let entries: Vec<_> = (1..=SIZE).map(|i| i as f64 / 3.0).collect();
    for metric in [
        Metric::diagonal(&entries).unwrap(),
        Metric::dense(&(root.t().dot(&root) + Array2::<f64>::eye(SIZE))).unwrap(),
    ] {
        for function in
            catalogue::<f64>().unwrap().into_iter().filter(|function| tolerance(function) < 1e-6)
        {
            let point = gaussian(2, SIZE);
            let result = function.prox_in(&metric, &point).unwrap();
            let slope = metric.matrix().times(&plus(&point, -1.0, &result)).unwrap();
            assert!(
                distance(&function.prox(&plus(&result, 1.0, &slope), 1.0).unwrap(), &result) < 1e-8,
                "{function:?}"
            );
            let by_identity = function.conjugate_prox_in(&metric, &point).unwrap();
            assert!(
                distance(&by_identity, &function.conjugate().prox_in(&metric, &point).unwrap())
                    < 1e-8,
                "{function:?}"
            );
        }
    }
}

#[test]
fn inexact_proxes_bound_their_errors() {
    let (point, shift) = (
        gaussian::<f64>(1, 5000),
        Linear::convolution(&[5000], &[1.0, 2.0, 0.5], resolvent::linear::Padding::Zero).unwrap(),
    );
    let least_squares = Function::least_squares(&shift, &gaussian(2, 5000)).unwrap();
    let exact = [
        Function::total_variation_1d(&[1.0]).unwrap().prox(&point, 0.8).unwrap(),
        least_squares.prox(&point, 0.8).unwrap(),
    ];
    for (function, exact) in
        [Function::total_variation(&[5000]).unwrap(), least_squares].iter().zip(exact)
    {
        let (mut workspace, mut result) = (Workspace::default(), point.clone());
        for accuracy in [10.0, 0.1, 1e-3] {
            let error = function
                .prox_into(&point, Prox::new(0.8, accuracy), &mut result, &mut workspace)
                .unwrap();
            assert!(
                distance(&result, &exact) <= error && 0.0 < error && error <= accuracy,
                "{function:?}: {error}"
            );
        }
    }
}

#[test]
fn known_values() {
    let centre = [1.5, -2.0];
    assert_eq!(Function::l1().translate(&centre).unwrap().value(&centre).unwrap(), 0.0);
    for inside in [[0.3, 0.4], [0.0, 0.0]] {
        assert_eq!(Function::l2_ball(1.0).unwrap().prox(&inside, 1.0).unwrap(), inside);
    }
    assert_close(
        &Function::total_variation_1d(&[0.5, 0.2]).unwrap().prox(&[6.0, 6.3, 13.8], 1.0).unwrap(),
        &[6.25, 6.25, 13.6],
        1e-14,
    );
    let shrunk = |matrix: Array2<f64>| {
        Function::nuclear(matrix.dim()).unwrap().prox(matrix.as_slice().unwrap(), 1.0).unwrap()
    };
    for side in [32, 33, 34] {
        let diagonal = |top: usize| {
            Array2::from_shape_fn(
                (side, side),
                |(i, j)| if i == j { (top - i) as f64 } else { 0.0 },
            )
        };
        assert_close(&shrunk(diagonal(side)), diagonal(side - 1).as_slice().unwrap(), 1e-11);
    }
    assert_close(&shrunk(Array2::ones((4, 9))), &[5.0 / 6.0; 36], 1e-13);
    assert_eq!(shrunk(Array2::zeros((4, 9))), [0.0; 36]);
    assert!(Function::nuclear((1, 2)).unwrap().prox(&[1.0, f64::NAN], 1.0).is_err());
}

#[test]
fn bad_parameters_are_refused() {
    let skewed = Linear::dense(&matrix::<f64>(1, 2, 2)).unwrap();
    for (function, cause) in [
        (Function::l1().scale(-1.0), "weight"),
        (Function::hinge(&[0.0]), "1 or −1"),
        (Function::within(&[2.0], &[1.0]), "no number"),
        (Function::sorted_l1(&[1.0, 2.0]), "never rise"),
        (Function::quadratic(&-Array2::eye(2), &[0.0; 2]), "negative eigenvalue"),
        (Function::affine_set(&Array2::ones((2, 2)), &[0.0, 1.0]), "contradict"),
        (Function::l1().precompose(&skewed), "orthogonal"),
        (Function::least_squares(&skewed, &[0.0, f64::INFINITY]), "finite"),
        (Function::l1().distance(), "a set"),
    ] {
        assert!(function.unwrap_err().to_string().contains(cause), "{cause}");
    }
}
