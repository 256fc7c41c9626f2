//! Gaps against optima from CVXPY, which `scripts/restore_optima.py` stores.

use crate::scenes::{convolve, shapes, with_noise};
use resolvent::engine::{Certificate, Driver, Status};
use resolvent::models::restore::{Boundary, Loss, Psf, Restore, TotalVariation};
use resolvent::ndarray::{ArrayD, IxDyn, array};
use resolvent::{Precision, Real};
use serde_json::{Value, from_value};

/// How far the stored optima can be trusted.
const REFERENCE_ERROR: f64 = 1e-7;

pub fn cases() -> Vec<Value> {
    serde_json::from_str(include_str!("../data/restore.json")).unwrap()
}

fn numbers(value: &Value) -> Vec<f64> {
    from_value(value.clone()).unwrap()
}

pub fn data<T: Real>(case: &Value) -> ArrayD<T> {
    let mut shape: Vec<usize> = from_value(case["shape"].clone()).unwrap();
    shape.push(from_value(case["channels"].clone()).unwrap());
    ArrayD::from_shape_vec(shape, numbers(&case["data"])).unwrap().mapv(T::of)
}

pub fn request<'a, T: Real>(case: &Value, data: &'a ArrayD<T>) -> Restore<'a, T, IxDyn> {
    let psf_shape: Vec<usize> = from_value(case["psf_shape"].clone()).unwrap();
    let psf = Psf::from_array(&ArrayD::from_shape_vec(psf_shape, numbers(&case["psf"])).unwrap())
        .unwrap();
    let request = resolvent::deblur(data, psf)
        .channel_axis(data.ndim() - 1)
        .spacing(&numbers(&case["spacing"]))
        .weight(case["weight"].as_f64().unwrap())
        .boundary(if case["boundary"] == "open" { Boundary::Open } else { Boundary::Periodic })
        .total_variation(if case["tv"] == "iso" {
            TotalVariation::Isotropic
        } else {
            TotalVariation::Anisotropic
        })
        .loss(match case["loss"].as_str() {
            Some("l2") => Loss::L2,
            Some("l1") => Loss::L1,
            _ => Loss::Poisson,
        });
    match from_value(case["bounds"].clone()).unwrap() {
        Some((low, high)) => request.bounds(low, high),
        None => request,
    }
}

pub fn assert_brackets(certificate: Certificate, case: &Value) {
    let (objective, optimum) = (certificate.objective(), case["optimum"].as_f64().unwrap());
    let is_true = objective - certificate.gap() <= optimum * (1.0 + REFERENCE_ERROR)
        && optimum * (1.0 - REFERENCE_ERROR) <= objective;
    assert!(is_true && certificate.gap().is_finite(), "{certificate:?} for {case}");
}

fn is_linear_program(case: &Value) -> bool {
    case["loss"] == "l1" && (case["tv"] == "aniso" || case["shape"][1].is_null())
}

fn every_iteration_is_bracketed<T: Real>(tolerance: f64) {
    for case in cases() {
        let data = data::<T>(&case);
        // These are linear programs, on which each further digit takes thousands of iterations.
        let tolerance = if is_linear_program(&case) { 1e-4 } else { tolerance };
        let driver = Driver::new().tolerance(tolerance).certify_every(1).trace(true);
        let result = request(&case, &data).precision(T::PRECISION).solve_with(driver).unwrap();
        assert_eq!(result.summary().status(), Status::Converged, "{result:?} for {case}");
        assert!(result.certificate().relative_gap() <= tolerance);
        for row in result.summary().trace() {
            assert_brackets(row.certificate.unwrap(), &case);
        }
    }
}

#[test]
fn the_gap_holds_at_every_iteration_in_f64() {
    every_iteration_is_bracketed::<f64>(1e-6);
}

#[test]
fn the_gap_holds_at_every_iteration_in_f32() {
    every_iteration_is_bracketed::<f32>(1e-4);
}

#[test]
fn the_gap_holds_when_a_limit_stops_the_run() {
    for case in cases() {
        let data = data::<f32>(&case);
        for limit in [0, 1, 2, 7] {
            let result = request(&case, &data)
                .solve_with(Driver::new().tolerance(1e-12).max_iterations(limit))
                .unwrap();
            assert_eq!(
                (result.summary().status(), result.summary().iterations()),
                (Status::MaxIterations, limit)
            );
            assert_brackets(result.certificate(), &case);
            assert!(
                case["bounds"].is_null() || result.x().iter().all(|x| (2.0..=12.5).contains(x))
            );
        }
    }
}

#[test]
fn a_tolerance_beyond_f32_stalls_with_a_true_gap() {
    for case in cases().into_iter().filter(|case| !is_linear_program(case)).step_by(5) {
        let data = data::<f32>(&case);
        let result = request(&case, &data)
            .precision(Precision::F32)
            .solve_with(Driver::new().tolerance(1e-14))
            .unwrap();
        assert_eq!(result.summary().status(), Status::Stalled, "{result:?} for {case}");
        assert!(result.certificate().relative_gap() < 1e-4, "{result:?} for {case}");
        assert_brackets(result.certificate(), &case);
    }
}

#[test]
fn the_objective_is_that_of_the_returned_array() {
    let kernel = array![[1.0, 2.0, 0.0, 1.0], [4.0, 3.0, 1.0, 0.5]];
    // Large enough for several bands and threads, and of no fast size.
    let data = with_noise(&convolve(&shapes(173, 149), &kernel), 4.0).mapv(|value| value as f32);
    let result = resolvent::deblur(&data, Psf::from_array(&kernel).unwrap())
        .boundary(Boundary::Periodic)
        .weight(1.5)
        .solve()
        .unwrap();
    let x = result.x().mapv(f64::from);
    let loss =
        0.5 * (convolve(&x, &kernel) - data.mapv(f64::from)).mapv(|misfit| misfit * misfit).sum();
    let gradient = |((i, j), own): ((usize, usize), &f64)| {
        (x[[(i + 1) % 173, j]] - own).hypot(x[[i, (j + 1) % 149]] - own)
    };
    let objective = loss + 1.5 * x.indexed_iter().map(gradient).sum::<f64>();
    assert!((result.certificate().objective() / objective - 1.0).abs() < 1e-12);
    assert_eq!(result.summary().status(), Status::Converged);
}

#[test]
fn the_general_methods_reach_the_same_optima() {
    for name in ["linearized-admm", "pdhg", "condat-vu", "gfb", "theta"] {
        for case in cases().into_iter().filter(|case| !is_linear_program(case)).step_by(5) {
            let data = data::<f64>(&case);
            let outcome = request(&case, &data)
                .method(name.parse().unwrap())
                .solve_with(Driver::new().trace(true));
            if case["loss"] != "l2" && ["condat-vu", "gfb"].contains(&name) {
                assert!(outcome.unwrap_err().to_string().contains("does not apply"));
                continue;
            }
            let result = outcome.unwrap();
            assert_eq!(
                (result.summary().status(), &*result.method().to_string()),
                (Status::Converged, name),
                "{result:?} for {case}"
            );
            result
                .summary()
                .trace()
                .iter()
                .filter_map(|row| row.certificate)
                .for_each(|certificate| assert_brackets(certificate, &case));
        }
    }
}
