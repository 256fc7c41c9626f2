//! Bad input names its cause.

use resolvent::engine::{Driver, Relaxation};
use resolvent::models::restore::{Loss, Psf};
use resolvent::ndarray::{Array2, Array4, array};
use resolvent::{Error, deblur, denoise};

#[test]
fn a_nan_is_reported_with_its_position() {
    let mut data = Array2::<f32>::ones((4, 6));
    data[[2, 5]] = f32::NAN;
    assert!(
        matches!(denoise(&data).solve(), Err(Error::InvalidValue { index, .. }) if index == [2, 5])
    );
}

#[test]
fn bad_options_are_named() {
    let data = array![[1.0, -2.0], [3.0, 4.0]];
    let earlier_data = Array2::<f64>::eye(3);
    let earlier = denoise(&earlier_data).solve().unwrap();
    for (request, cause) in [
        (denoise(&data).weight(-1.0), "invalid weight"),
        (denoise(&data).weight(f64::NAN), "invalid weight"),
        (denoise(&data).bounds(2.0, 1.0), "invalid bounds"),
        (denoise(&data).spacing(&[1.0]), "each of the 2 spatial axes"),
        (denoise(&data).spacing(&[1.0, 0.0]), "invalid spacing"),
        (denoise(&data).channel_axis(2), "no channel axis 2"),
        (denoise(&data).penalty(0.0), "invalid penalty"),
        (denoise(&data).loss(Loss::Poisson), "-2 at index [0, 1]"),
        (denoise(&data).start_from(&earlier), "same shape"),
        (deblur(&data, Psf::gaussian_per_axis(&[1.0; 3]).unwrap()), "only 2 spatial axes"),
        (deblur(&data, Psf::gaussian(1e9).unwrap()), "limit"),
    ] {
        let message = request.solve().unwrap_err().to_string();
        assert!(message.contains(cause), "{message}");
    }
    let message = denoise(&data)
        .weight(1.0)
        .solve_with(Driver::new().relaxation(Relaxation::constant(2.0)))
        .unwrap_err()
        .to_string();
    assert!(message.contains("relaxation < 1/α = 2"), "{message}");
}

#[test]
fn bad_shapes_and_blurs_are_refused() {
    assert!(matches!(denoise(&Array2::<f64>::zeros((0, 3))).solve(), Err(Error::Shape(_))));
    assert!(matches!(denoise(&Array4::<f64>::zeros((2, 2, 2, 2))).solve(), Err(Error::Shape(_))));
    assert!(
        Psf::from_array(&array![0.1, 0.2, -0.3]).unwrap_err().to_string().contains("sums to zero")
    );
    for text in ["gaussian", "gaussian:-1", "disk:nan", "motion:5", "motion:5,inf", "box:3"] {
        assert!(text.parse::<Psf>().is_err(), "{text}");
    }
}
