//! What the library chooses by itself. These count iterations and errors, never time.

use crate::scenes::{convolve, shapes, squared_error, with_noise};
use resolvent::engine::{Driver, Status};
use resolvent::models::restore::{Boundary, Loss, Psf};
use resolvent::ndarray::Array2;
use resolvent::{Precision, deblur, denoise};

fn blurred(sigma: f64, noise: f64) -> (Array2<f64>, Psf) {
    let psf = Psf::gaussian(sigma).unwrap();
    let kernel = psf.to_array(2).unwrap().into_dimensionality().unwrap();
    (with_noise(&convolve(&shapes(64, 64), &kernel), noise), psf)
}

#[test]
fn the_noise_estimate_is_close() {
    for deviation in [0.5, 5.0, 30.0] {
        let data = with_noise(&shapes(150, 150), deviation);
        let result = denoise(&data).solve_with(Driver::new().max_iterations(0)).unwrap();
        assert!(
            (result.estimated_noise().unwrap() / deviation - 1.0).abs() < 0.1,
            "{:?}",
            result.estimated_noise()
        );
    }
}

#[test]
fn default_weights_improve_the_picture() {
    let (scene, (data, psf)) = (shapes(64, 64), blurred(1.5, 3.0));
    for loss in [Loss::L2, Loss::L1, Loss::Poisson] {
        let result =
            deblur(&data, psf.clone()).boundary(Boundary::Periodic).loss(loss).solve().unwrap();
        assert!(squared_error(result.x(), &scene) < 0.4 * squared_error(&data, &scene), "{loss:?}");
    }
    let mut speckled = scene.clone();
    speckled.iter_mut().step_by(11).for_each(|value| *value = 255.0);
    let result = denoise(&speckled).loss(Loss::L1).solve().unwrap();
    assert!(squared_error(result.x(), &scene) < 0.02 * squared_error(&speckled, &scene));
}

#[test]
fn the_automatic_penalty_keeps_up_with_the_best_fixed_one() {
    for (sigma, weight) in [(1.0, 0.3), (2.0, 3.0)] {
        let (data, psf) = blurred(sigma, 3.0);
        let request = deblur(&data, psf).boundary(Boundary::Periodic).weight(weight);
        let automatic = request.clone().solve().unwrap().summary().iterations();
        for share in [0.003, 0.01, 0.03, 0.1, 0.3, 1.0] {
            let driver = Driver::new().max_iterations(automatic * 2 / 3).certify_every(5);
            let fixed = request.clone().penalty(share * weight).solve_with(driver).unwrap();
            assert_eq!(fixed.summary().status(), Status::MaxIterations);
        }
    }
}

#[test]
fn a_warm_start_saves_iterations() {
    let (data, psf) = blurred(2.0, 3.0);
    let request = deblur(&data, psf);
    let earlier = request.clone().weight(1.0).solve().unwrap();
    let cold = request.clone().weight(1.05).solve().unwrap();
    let warm = request.weight(1.05).start_from(&earlier).solve().unwrap();
    assert_eq!(warm.summary().status(), Status::Converged);
    assert!(
        warm.summary().iterations() < cold.summary().iterations() * 3 / 4,
        "{} {}",
        warm.summary().iterations(),
        cold.summary().iterations()
    );
    assert!((warm.certificate().objective() / cold.certificate().objective() - 1.0).abs() < 1e-4);
}

#[test]
fn the_precision_widens_when_f32_cannot_reach_the_tolerance() {
    // The weight multiplies the rounding on the two plateaus.
    let data = Array2::from_shape_fn((8, 100), |(_, j)| f64::from(j < 50));
    let result = denoise(&data).weight(15.0).solve_with(Driver::new().tolerance(1e-5)).unwrap();
    assert_eq!(
        (result.summary().status(), result.precision()),
        (Status::Converged, Precision::F64)
    );
    assert!((result.x()[[3, 10]] - 0.7).abs() < 1e-2);
}
