//! `fit` against optima from CVXPY, which `scripts/regression_optima.py` stores, and known answers.

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;
use resolvent::engine::{Driver, Status};
use resolvent::models::regression::{Design, Fit, Loss};
use resolvent::ndarray::{Array2, ArrayView2, array};
use resolvent::{Error, fit};
use serde_json::{Value, from_value};

/// The rows of `matrix` in compressed form.
fn compressed(matrix: ArrayView2<'_, f64>) -> (Vec<usize>, Vec<usize>, Vec<f64>) {
    let (mut starts, mut entries) = (vec![0], (Vec::new(), Vec::new()));
    for row in matrix.rows() {
        entries.extend(row.iter().copied().enumerate().filter(|&(_, value)| value != 0.0));
        starts.push(entries.0.len());
    }
    (starts, entries.0, entries.1)
}

fn sparse_forms(matrix: &Array2<f64>) -> [Design<'static>; 2] {
    let (rows, columns) = (compressed(matrix.view()), compressed(matrix.t()));
    [
        Design::csr(matrix.dim(), &rows.0, &rows.1, &rows.2).unwrap(),
        Design::csc(matrix.dim(), &columns.0, &columns.1, &columns.2).unwrap(),
    ]
}

/// Correlated features, of which three matter.
fn planted(samples: usize, features: usize) -> (Array2<f64>, Vec<f64>) {
    let mut random = ChaCha8Rng::seed_from_u64(1);
    let mut design = Array2::from_shape_simple_fn((samples, features), || {
        random.sample::<f64, _>(StandardNormal)
    });
    design.accumulate_axis_inplace(resolvent::ndarray::Axis(1), |before, own| *own += 0.6 * before);
    let targets = design
        .rows()
        .into_iter()
        .map(|row| 2.0 * row[0] - row[7] + row[11] + 0.3 * random.sample::<f64, _>(StandardNormal))
        .collect();
    (design, targets)
}

fn configured<'a>(request: Fit<'a>, case: &Value, shares: &'a [f64]) -> Fit<'a> {
    let request = request
        .weight(case["weight"].as_f64().unwrap())
        .l1_ratio(case["l1_ratio"].as_f64().unwrap())
        .loss(match case["loss"].as_str() {
            Some("squared") => Loss::Squared,
            Some("logistic") => Loss::Logistic,
            _ => Loss::Hinge,
        });
    match case["variant"].as_str() {
        Some("nonneg") => request.non_negative(),
        Some("weighted") => request.sample_weights(shares),
        Some("standardized") => request.standardize(),
        Some("no intercept") => request.without_intercept(),
        _ => request,
    }
}

#[test]
fn the_gap_holds_at_every_iteration() {
    let cases: Vec<Value> = serde_json::from_str(include_str!("data/regression.json")).unwrap();
    for (number, case) in cases.iter().enumerate() {
        let [values, targets, shares]: [Vec<f64>; 3] =
            ["design", "targets", "shares"].map(|key| from_value(case[key].clone()).unwrap());
        let (dense, optimum) = (
            Array2::from_shape_vec((targets.len(), values.len() / targets.len()), values).unwrap(),
            case["optimum"].as_f64().unwrap(),
        );
        for design in sparse_forms(&dense).into_iter().take(1).chain([Design::from(&dense)]) {
            let fitted = configured(fit(design, &targets), case, &shares)
                .solve_with(Driver::new().trace(true))
                .unwrap();
            assert_eq!(
                fitted.summary().status(),
                Status::Converged,
                "case {number}: {:?} after {}",
                fitted.certificate(),
                fitted.summary().iterations()
            );
            for proof in fitted.summary().trace().iter().map(|row| row.certificate.unwrap()) {
                assert!(
                    proof.objective() - proof.gap() <= optimum + 1e-8
                        && optimum - 1e-8 <= proof.objective(),
                    "case {number}: {proof:?}"
                );
            }
        }
    }
}

#[test]
fn a_screened_lasso_meets_its_optimality_conditions() {
    let (design, targets) = planted(120, 900);
    let fitted =
        fit(&design, &targets).weight(0.02).solve_with(Driver::new().tolerance(1e-10)).unwrap();
    let residuals = resolvent::ndarray::aview1(&targets).to_owned()
        - resolvent::ndarray::aview1(&fitted.predict(&design).unwrap());
    assert!(residuals.sum().abs() < 1e-9);
    for (correlation, &coefficient) in
        (design.t().dot(&residuals) / 120.0).into_iter().zip(fitted.coefficients())
    {
        assert!(if coefficient == 0.0 {
            correlation.abs() <= 0.02
        } else {
            (correlation - 0.02_f64.copysign(coefficient)).abs() < 1e-8
        });
    }
}

#[test]
fn a_huge_weight_leaves_the_log_odds() {
    let (design, labels) = (planted(10, 12).0, [1.0, 1.0, 0.0, 1.0, 1.0, 0.0, 1.0, 1.0, 0.0, 1.0]);
    let fitted = fit(&design, &labels).loss(Loss::Logistic).weight(1e9).solve().unwrap();
    assert!(
        fitted.coefficients() == [0.0; 12]
            && (fitted.intercept() - 0.8473).abs() < 1e-4
            && fitted.summary().status() == Status::Converged
    );
}

#[test]
fn zero_and_constant_columns_get_no_coefficient() {
    let (mut design, targets) = planted(40, 12);
    design.column_mut(2).fill(0.0);
    design.column_mut(3).fill(0.7);
    for design in sparse_forms(&design).into_iter().chain([Design::from(&design)]) {
        let fitted =
            fit(design, &targets).weight(1e-3).l1_ratio(0.0).standardize().solve().unwrap();
        assert_eq!(
            (&fitted.coefficients()[2..4], fitted.summary().status()),
            (&[0.0; 2][..], Status::Converged)
        );
    }
}

#[test]
fn a_constant_target_converges_at_once() {
    for (level, weight) in [(0.0, Some(0.1)), (0.0, None), (0.3, None)] {
        let (design, targets) = (planted(20, 12).0, [level; 20]);
        let fitted = weight.into_iter().fold(fit(&design, &targets), Fit::weight).solve().unwrap();
        assert_eq!(
            (fitted.summary().status(), fitted.summary().iterations(), fitted.intercept()),
            (Status::Converged, 0, level)
        );
    }
}

#[test]
fn separable_classes_end_with_a_true_status_at_any_weight() {
    let (design, labels) =
        (array![[-2.0, 1.0], [-1.0, -1.0], [1.0, 0.5], [3.0, 0.0]], [-1.0, -1.0, 1.0, 1.0]);
    let weights: Vec<_> = (1..=11).map(|power| 10f64.powi(-power)).collect();
    for loss in [Loss::Logistic, Loss::Hinge] {
        for fitted in fit(&design, &labels).loss(loss).path(&weights, Driver::new).unwrap() {
            let (status, gap) = (fitted.summary().status(), fitted.certificate().relative_gap());
            assert_eq!(
                status,
                if gap <= 1e-6 { Status::Converged } else { Status::Stalled },
                "{fitted:?}"
            );
            assert!(fitted.weight() < 1e-6 || status == Status::Converged, "{fitted:?}");
            assert!(
                fitted
                    .predict(&design)
                    .unwrap()
                    .iter()
                    .zip(labels)
                    .all(|(score, label)| score * label > 0.0)
            );
        }
    }
}

#[test]
fn every_storage_and_an_offset_give_the_same_fit() {
    let (design, targets) = planted(60, 30);
    let design =
        design.mapv(|value| if value.abs() < 0.8 { 0.0 } else { (8.0 * value).round() / 8.0 });
    let (expected, moved) = (
        fit(&design, &targets).weight(0.05).solve().unwrap(),
        targets.iter().map(|target| target + 100.0).collect::<Vec<_>>(),
    );
    let (single, by_columns) =
        (design.mapv(|value| value as f32), design.t().as_standard_layout().into_owned());
    for design in
        sparse_forms(&design).into_iter().chain([Design::from(&single), by_columns.t().into()])
    {
        let fitted = fit(design, &moved).weight(0.05).solve().unwrap();
        assert!(
            fitted
                .coefficients()
                .iter()
                .zip(expected.coefficients())
                .all(|(a, b)| (a - b).abs() < 1e-5 && (*a == 0.0) == (*b == 0.0))
        );
        assert!((fitted.intercept() - 100.0 - expected.intercept()).abs() < 1e-5);
    }
}

#[test]
fn cross_validation_is_seeded_and_finds_the_signal() {
    let (design, targets) = planted(100, 60);
    let fitted = fit(&design, &targets).solve().unwrap();
    let least =
        fitted.cross_validation().iter().map(|&(_, loss)| loss).fold(f64::INFINITY, f64::min);
    assert!(
        (0.03..0.08).contains(&least) && (fitted.coefficients()[0] - 2.0).abs() < 0.15,
        "{fitted:?}"
    );
    assert_eq!(fitted.weight(), fit(&design, &targets).solve().unwrap().weight());
    assert_ne!(
        fitted.cross_validation(),
        fit(&design, &targets).seed(1).solve().unwrap().cross_validation()
    );
    let warm = fit(&design, &targets)
        .weight(fitted.weight())
        .start_from(fitted.coefficients(), fitted.intercept())
        .solve()
        .unwrap();
    assert_eq!(warm.summary().iterations(), 0);
}

#[test]
fn bad_input_is_named() {
    let (design, targets) = (array![[1.0, 2.0], [3.0, 4.0]], [1.0, 2.0]);
    assert!(
        matches!(fit(&array![[1.0, 2.0], [3.0, f64::NAN]], &targets).solve(), Err(Error::InvalidValue { index, .. }) if index == [1, 1])
    );
    for (request, cause) in [
        (fit(&design, &[1.0]), "length 1"),
        (fit(&design, &targets).weight(0.0), "invalid weight"),
        (fit(&design, &targets).l1_ratio(2.0), "L1 ratio"),
        (fit(&design, &targets).loss(Loss::Hinge), "1 and 0"),
        (fit(&design, &[1.0; 2]).loss(Loss::Logistic), "both classes"),
        (fit(&design, &targets).sample_weights(&[0.0; 2]), "all zero"),
    ] {
        assert!(request.solve().unwrap_err().to_string().contains(cause), "{cause}");
    }
}
