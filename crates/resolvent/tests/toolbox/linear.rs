//! Every map against its adjoint, its norm and a naive version.

use crate::support::{assert_close, dot, gaussian, matrix};
use resolvent::functions::Function;
use resolvent::linear::{Linear, Padding, Wavelet};
use resolvent::ndarray::{Array2, ArrayD, Dimension, array};
use resolvent::{Error, Real};

const PADDINGS: [Padding; 3] = [Padding::Zero, Padding::Reflect, Padding::Periodic];
/// Arrays and kernels, some longer than the array.
const SHAPES: [(&[usize], &[usize]); 6] = [
    (&[9], &[4]),
    (&[3], &[11]),
    (&[6, 7], &[3, 4]),
    (&[2, 5], &[8, 1]),
    (&[3, 4, 5], &[2, 3, 2]),
    (&[4, 1], &[3, 3]),
];

fn kernel<T: Real>(shape: &[usize]) -> ArrayD<T> {
    ArrayD::from_shape_vec(shape, gaussian(3, shape.iter().product())).unwrap()
}

fn catalogue<T: Real>() -> resolvent::Result<Vec<Linear<T>>> {
    let (dense, parts) = (
        Linear::dense(&matrix::<T>(1, 5, 8))?,
        ([0, 2, 2, 5], [3, 0, 1, 1, 2], gaussian::<T>(2, 5)),
    );
    let mut maps = vec![
        Linear::dense(matrix::<T>(1, 130, 120).t())?,
        Linear::csr((3, 4), &parts.0, &parts.1, &parts.2)?,
        Linear::csc((4, 3), &parts.0, &parts.1, &parts.2)?,
        Linear::diagonal(&gaussian(3, 6))?,
        Linear::mask(&[true, false, true])?,
        Linear::wavelet(&[8, 4], Wavelet::Daubechies2, 2)?,
        Linear::wavelet(&[16], Wavelet::Haar, 3)?,
        dense.compose(&Linear::gradient(&[2, 2])?)?.scale(-3.0)?,
        dense.plus(&Linear::dense(&matrix::<T>(2, 5, 8))?)?.transpose(),
        Linear::stack(&[dense.clone(), Linear::identity(8), Linear::dct(&[8])?])?,
        Linear::from_fn((1, 2), |x, image| image[0] = x[0] + x[1], |y, image| image.fill(y[0])),
    ];
    for (shape, taps) in SHAPES {
        maps.extend([
            Linear::gradient(shape)?,
            Linear::periodic_gradient(shape)?,
            Linear::dct(shape)?,
        ]);
        maps.extend(
            PADDINGS
                .map(|padding| Linear::convolution(shape, &kernel::<T>(taps), padding).unwrap()),
        );
    }
    Ok(maps)
}

fn adjoints_match<T: Real>() {
    for map in catalogue::<T>().unwrap() {
        let (x, y) = (gaussian::<T>(4, map.columns()), gaussian::<T>(5, map.rows()));
        let difference =
            dot(&map.times(&x).unwrap(), &y) - dot(&x, &map.transpose().times(&y).unwrap());
        let size = map.safe_norm().unwrap() * (dot(&x, &x) * dot(&y, &y)).sqrt();
        assert!(difference.abs() <= 4.0 * T::epsilon().wide() * size, "{map:?}");
        map.check_adjoint().unwrap();
    }
}

#[test]
fn every_adjoint_matches_to_rounding() {
    adjoints_match::<f32>();
    adjoints_match::<f64>();
    let wrong = Linear::<f64>::from_fn(
        (2, 2),
        |x, image| image.copy_from_slice(&[x[1], 0.0]),
        |y, image| image.copy_from_slice(&[y[1], 0.0]),
    );
    assert!(wrong.check_adjoint().unwrap_err().to_string().contains("adjoint"));
}

#[test]
fn every_norm_is_safe_and_close() {
    for map in catalogue::<f64>().unwrap() {
        let entries = map.to_dense().unwrap();
        let exact = Function::spectral(entries.dim())
            .unwrap()
            .value(&entries.iter().copied().collect::<Vec<_>>())
            .unwrap();
        let ratio = map.safe_norm().unwrap() / exact;
        assert!(
            (1.0 - 1e-12..=1.06).contains(&ratio) && map.norm_bound() >= exact * (1.0 - 1e-12),
            "{map:?}: {ratio}"
        );
    }
    assert!(
        (Linear::dense(&array![[0.0, 1.0], [0.0, 0.0]]).unwrap().safe_norm().unwrap() - 1.0).abs()
            < 1e-12
    );
    for side in [3, 200] {
        assert!(
            (Linear::dense(&(1e-9 * Array2::<f64>::eye(side))).unwrap().safe_norm().unwrap()
                - 1e-9)
                .abs()
                < 1e-21
        );
    }
}

#[test]
fn convolution_equals_the_direct_sum_in_f32() {
    for ((shape, taps), padding) in
        SHAPES.into_iter().flat_map(|shapes| PADDINGS.map(|padding| (shapes, padding)))
    {
        let (image, kernel) = (
            ArrayD::from_shape_vec(shape, gaussian::<f32>(6, shape.iter().product())).unwrap(),
            kernel::<f32>(taps),
        );
        let direct = ArrayD::from_shape_fn(shape, |point| {
            let source = |axis: usize, tap: &[usize]| {
                let (place, length) = (
                    (point[axis] + taps[axis] / 2) as isize - tap[axis] as isize,
                    shape[axis] as isize,
                );
                let place = match padding {
                    Padding::Zero => (0..length).contains(&place).then_some(place)?,
                    Padding::Periodic => place.rem_euclid(length),
                    _ => place.rem_euclid(2 * length).min((-1 - place).rem_euclid(2 * length)),
                };
                Some(place as usize)
            };
            let sources = |tap: &[usize]| {
                (0..shape.len()).map(|axis| source(axis, tap)).collect::<Option<Vec<_>>>()
            };
            kernel
                .indexed_iter()
                .filter_map(|(tap, value)| Some(value * image[&sources(tap.slice())?[..]]))
                .sum::<f32>()
        });
        let fast = Linear::convolution(shape, &kernel, padding)
            .unwrap()
            .times(image.as_slice().unwrap())
            .unwrap();
        assert_close(&fast, direct.as_slice().unwrap(), 2e-5);
    }
}

#[test]
fn small_maps_have_their_known_entries() {
    let entries = |map: resolvent::Result<Linear<f64>>| map.unwrap().to_dense().unwrap();
    assert_eq!(
        entries(Linear::csr((2, 2), &[0, 2, 3], &[1, 1, 0], &[1.0, 2.0, 5.0])),
        array![[0.0, 3.0], [5.0, 0.0]]
    );
    assert_eq!(
        Linear::gradient(&[2, 2]).unwrap().times(&[1.0, 2.0, 4.0, 8.0]).unwrap(),
        [3.0, 6.0, 0.0, 0.0, 1.0, 0.0, 4.0, 0.0]
    );
    let cosines = Array2::from_shape_fn((5, 5), |(k, j)| {
        (if k == 0 { 0.2_f64 } else { 0.4 }).sqrt()
            * (std::f64::consts::PI * k as f64 * (j as f64 + 0.5) / 5.0).cos()
    });
    assert!((entries(Linear::dct(&[5])) - cosines).iter().all(|error| error.abs() < 1e-14));
    let wavelet = entries(Linear::wavelet(&[8, 4], Wavelet::Daubechies2, 2));
    assert!(
        (wavelet.dot(&wavelet.t()) - Array2::<f64>::eye(32))
            .iter()
            .all(|error| error.abs() < 1e-14)
    );
    let slope: Vec<_> = (0..8).map(f64::from).collect();
    assert_close(
        &Linear::wavelet(&[8], Wavelet::Daubechies2, 1).unwrap().times(&slope).unwrap()[4..7],
        &[0.0; 3],
        1e-14,
    );
}

#[test]
fn the_least_squares_prox_is_stationary_by_every_route() {
    let large = Linear::convolution(&[60, 70], &kernel::<f64>(&[3, 3]), Padding::Reflect).unwrap();
    for map in catalogue::<f64>()
        .unwrap()
        .into_iter()
        .chain([large, Linear::dense(&matrix(1, 20, 600)).unwrap()])
    {
        let (function, point) = (
            Function::least_squares(&map, &gaussian(7, map.rows())).unwrap(),
            gaussian(8, map.columns()),
        );
        let (result, mut slope) = (function.prox(&point, 0.3).unwrap(), point.clone());
        function.gradient(&result, &mut slope).unwrap();
        assert_close(&crate::support::plus(&result, 0.3, &slope), &point, 1e-10);
    }
}

#[test]
fn bad_maps_are_typed_errors() {
    assert!(matches!(Linear::dense(&array![[1.0, f64::NAN]]), Err(Error::InvalidValue { .. })));
    assert!(matches!(Linear::csr((1, 2), &[0, 1], &[2], &[1.0]), Err(Error::Shape(_))));
    assert!(matches!(
        Linear::<f64>::identity(2).compose(&Linear::identity(3)),
        Err(Error::Shape(_))
    ));
    assert!(matches!(Linear::<f64>::wavelet(&[6], Wavelet::Haar, 2), Err(Error::Shape(_))));
    assert!(matches!(Linear::identity(2).times(&[1.0]), Err(Error::Shape(_))));
}
