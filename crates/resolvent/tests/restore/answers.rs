//! Inputs whose right answer is known.

use crate::scenes::{convolve, largest_difference, shapes, with_noise};
use resolvent::engine::{Driver, Status};
use resolvent::models::restore::{Boundary, Loss, Psf};
use resolvent::ndarray::{Array2, Array3, Axis, array, s, stack};
use resolvent::{deblur, denoise};

const LOSSES: [Loss; 3] = [Loss::L2, Loss::L1, Loss::Poisson];

fn tight() -> Driver<'static> {
    Driver::new().tolerance(1e-10)
}

#[test]
fn two_samples_move_together_by_the_weight() {
    let data = array![[0.0, 1.0]];
    for (weight, expected) in [(0.2, [0.2, 0.8]), (0.5, [0.5, 0.5]), (40.0, [0.5, 0.5])] {
        let result = denoise(&data).weight(weight).solve_with(tight()).unwrap();
        assert_eq!(result.summary().status(), Status::Converged);
        assert!(largest_difference(result.x(), &array![expected]) < 1e-5, "{}", result.x());
    }
}

#[test]
fn scaling_data_and_weight_scales_the_answer() {
    let data = with_noise(&shapes(40, 52), 5.0);
    let solve = |scale: f64| {
        let data = data.mapv(|value| (scale * value) as f32);
        let given = deblur(&data, Psf::gaussian(1.0).unwrap()).weight(scale).solve().unwrap();
        let chosen = denoise(&data).solve().unwrap();
        [given, chosen].map(|result| {
            (
                result.x().mapv(|x| f64::from(x) / scale),
                result.summary().iterations(),
                result.weight() / scale,
            )
        })
    };
    let plain = solve(1.0);
    for scale in [1e6, 1e-6, 257.0] {
        for (scaled, plain) in solve(scale).iter().zip(&plain) {
            assert!(largest_difference(&scaled.0, &plain.0) < 0.05);
            assert!(scaled.1.abs_diff(plain.1) <= plain.1 / 10);
            assert!((scaled.2 / plain.2 - 1.0).abs() < 1e-4);
        }
    }
}

#[test]
fn a_constant_is_returned_at_once() {
    for (level, loss) in
        [1000.0_f32, 0.1, 0.0].into_iter().flat_map(|level| LOSSES.map(|loss| (level, loss)))
    {
        let data = Array2::from_elem((17, 20), level);
        for request in
            [denoise(&data), deblur(&data, Psf::disk(2.0).unwrap()), denoise(&data).weight(3.0)]
        {
            let result = request.loss(loss).solve().unwrap();
            assert_eq!(
                (result.summary().status(), result.summary().iterations()),
                (Status::Converged, 0)
            );
            assert_eq!((result.x(), result.certificate().relative_gap()), (&data, 0.0));
        }
    }
}

#[test]
fn a_blurred_dot_returns_to_its_own_pixel() {
    let mut dot = Array2::zeros((21, 24));
    dot[[9, 13]] = 100.0;
    for side in [5, 4] {
        let kernel =
            Array2::from_shape_fn((side, side), |(i, j)| 1.0 + (3 * i * i + j) as f64 % 7.0);
        let data = convolve(&dot, &kernel);
        for boundary in [Boundary::Open, Boundary::Periodic] {
            let result = deblur(&data, Psf::from_array(&kernel).unwrap())
                .boundary(boundary)
                .weight(1e-3)
                .solve()
                .unwrap();
            assert!(largest_difference(result.x(), &dot) < 1.0, "{side} {boundary:?}");
        }
    }
}

#[test]
fn a_cropped_ramp_does_not_ring() {
    let scene = Array2::from_shape_fn((70, 70), |(i, j)| (2 * j + i) as f64);
    let psf = Psf::gaussian(2.0).unwrap();
    let kernel = psf.to_array(2).unwrap().into_dimensionality().unwrap();
    let crop = |image: &Array2<f64>| image.slice(s![15..55, 15..55]).to_owned();
    let data = crop(&convolve(&scene, &kernel));
    let solve = |boundary| {
        deblur(&data, psf.clone()).boundary(boundary).weight(0.01).solve().unwrap().into_x()
    };
    let deepest_dip = |x: &Array2<f64>| {
        (0..2).flat_map(|axis| x.diff(1, Axis(axis))).fold(0.0, |dip, step| f64::max(dip, -step))
    };
    let open = solve(Boundary::Open);
    // Total variation flattens the ends of a slope, but the slope must never turn back.
    assert!(
        deepest_dip(&open) < 0.1 && largest_difference(&open, &crop(&scene)) < 6.0,
        "{open:.1}"
    );
    assert!(deepest_dip(&solve(Boundary::Periodic)) > 5.0);
}

#[test]
fn any_shape_comes_back_solved() {
    for shape in [(45, 45), (31, 37), (1, 9), (9, 1), (2, 2), (1, 1)] {
        let data = with_noise(&shapes(shape.0, shape.1), 3.0);
        let blurred = || deblur(&data, Psf::gaussian(0.7).unwrap());
        for request in [denoise(&data), blurred(), blurred().boundary(Boundary::Periodic)] {
            for loss in LOSSES {
                let result = request.clone().loss(loss).solve().unwrap();
                assert_eq!(
                    (result.x().dim(), result.summary().status()),
                    (shape, Status::Converged),
                    "{loss:?} {result:?}"
                );
            }
        }
    }
}

#[test]
fn one_bright_spot_in_the_dark_stays_finite() {
    let mut data = Array2::<f32>::zeros((32, 32));
    data[[10, 20]] = 5000.0;
    for request in [denoise(&data), deblur(&data, Psf::gaussian(1.0).unwrap())] {
        let result = request.loss(Loss::Poisson).solve().unwrap();
        assert_eq!(result.summary().status(), Status::Converged, "{result:?}");
        assert!(result.x().iter().all(|x| x.is_finite() && *x >= 0.0));
        assert!(result.x()[[10, 20]] > 500.0);
    }
}

#[test]
fn no_weight_keeps_every_value() {
    let data = array![[-1.5_f32, 1000.25, 1e-20]];
    let result = denoise(&data).weight(0.0).solve().unwrap();
    assert_eq!((result.x(), result.summary().status()), (&data, Status::Converged));
    let clipped = denoise(&data).weight(0.0).bounds(0.0, 10.0).solve().unwrap();
    assert_eq!(
        (clipped.x(), clipped.summary().status()),
        (&array![[0.0, 10.0, 1e-20]], Status::Converged)
    );
}

#[test]
fn no_weight_inverts_a_mild_blur() {
    let (scene, kernel) = (shapes(20, 24), array![[1.0, 6.0, 2.0]]);
    let data = convolve(&scene, &kernel);
    let request =
        deblur(&data, Psf::from_array(&kernel).unwrap()).boundary(Boundary::Periodic).weight(0.0);
    let result = request.clone().solve().unwrap();
    assert_eq!(result.summary().status(), Status::Converged);
    assert!(largest_difference(result.x(), &scene) < 0.05);
    assert_eq!(request.bounds(50.0, 150.0).solve().unwrap().summary().status(), Status::Converged);
}

#[test]
fn the_order_of_axes_in_memory_does_not_matter() {
    let planes = [1.0, 2.0, 3.0].map(|deviation| with_noise(&shapes(18, 25), deviation));
    let first: Array3<f64> = stack(Axis(0), &planes.each_ref().map(|plane| plane.view())).unwrap();
    let expected = denoise(&first).channel_axis(0).weight(4.0).solve().unwrap();
    let last =
        denoise(first.view().permuted_axes([1, 2, 0])).channel_axis(2).weight(4.0).solve().unwrap();
    assert!(largest_difference(&last.into_x().permuted_axes([2, 0, 1]), expected.x()) < 1e-3);
}

#[test]
fn the_number_of_threads_changes_no_bit() {
    let data = with_noise(&shapes(190, 200), 5.0);
    let solve = |threads| {
        deblur(&data, Psf::motion(5.0, 30.0).unwrap())
            .solve_with(Driver::new().threads(threads).max_iterations(25))
            .unwrap()
    };
    let (one, three) = (solve(1), solve(3));
    assert_eq!((one.x(), one.certificate()), (three.x(), three.certificate()));
}

#[test]
fn named_blurs_have_their_shapes() {
    let values = |text: &str| text.parse::<Psf>().unwrap().to_array(2).unwrap();
    assert!(
        largest_difference(
            &values("motion:4,0"),
            &(array![[1.0, 2.0, 2.0, 2.0, 1.0]] / 8.0).into_dyn()
        ) < 1e-12
    );
    assert_eq!(values("motion:9,90").shape(), [9, 1]);
    let rising = values("motion:4,45");
    assert!(rising[[0, 2]] > 0.3 && rising[[0, 0]] == 0.0);
    assert!((values("disk:6")[[6, 6]] * std::f64::consts::PI * 36.0 - 1.0).abs() < 1e-3);
    let gaussian = values("gaussian:1,2");
    assert_eq!(gaussian.shape(), [9, 17]);
    assert!((gaussian[[4, 10]] / gaussian[[4, 8]] - (-0.5_f64).exp()).abs() < 1e-12);
}
