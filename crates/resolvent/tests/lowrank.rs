//! `separate` and `complete` against optima from CVXPY, which `scripts/lowrank_optima.py` stores,
//! and against planted answers.

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;
use resolvent::engine::{Driver, ErrorBudget, Status, Summary};
use resolvent::functions::Function;
use resolvent::ndarray::{Array2, s};
use resolvent::problem::Algorithm;
use resolvent::{Error, Precision, complete, complete_entries, separate};
use serde_json::{Value, from_value};

fn gaussian(seed: u64, shape: (usize, usize)) -> Array2<f64> {
    let mut random = ChaCha8Rng::seed_from_u64(seed);
    Array2::from_shape_simple_fn(shape, || random.sample(StandardNormal))
}

fn planted((rows, columns): (usize, usize), rank: usize) -> Array2<f64> {
    gaussian(1, (rows, rank)).dot(&gaussian(2, (rank, columns)))
}

fn relative_error(found: &Array2<f64>, truth: &Array2<f64>) -> f64 {
    ((found - truth).mapv(|error| error * error).sum() / truth.mapv(|value| value * value).sum())
        .sqrt()
}

fn solve(
    case: &Value,
    method: Algorithm,
    precision: Precision,
    driver: Driver<'_>,
) -> resolvent::Result<Summary> {
    let rows: Vec<Vec<Option<f64>>> = from_value(case["data"].clone()).unwrap();
    let data =
        Array2::from_shape_fn((rows.len(), rows[0].len()), |(i, j)| rows[i][j].unwrap_or(f64::NAN));
    let [sparse_weight, rank_weight]: [f64; 2] = from_value(case["weights"].clone()).unwrap();
    if case["model"] == "complete" {
        let request = complete(&data).weight(rank_weight).method(method).precision(precision);
        return Ok(if case["nonneg"] == true { request.non_negative() } else { request }
            .solve_with(driver)?
            .summary()
            .clone());
    }
    let request = separate(&data)
        .sparse_weight(sparse_weight)
        .rank_weight(rank_weight)
        .method(method)
        .precision(precision);
    let request = if case["nonneg"] == true { request.non_negative() } else { request };
    let result =
        if case["model"] == "exact" { request.exact() } else { request }.solve_with(driver)?;
    // The objective is that of the returned parts.
    let (low_rank, sparse) = (result.low_rank(), result.sparse());
    let nuclear =
        Function::nuclear(data.dim())?.value(&low_rank.iter().copied().collect::<Vec<_>>())?;
    let misfit = (&data - low_rank - sparse)
        .mapv(|value| if value.is_nan() { 0.0 } else { value * value })
        .sum();
    let objective =
        0.5 * misfit + sparse_weight * sparse.mapv(f64::abs).sum() + rank_weight * nuclear;
    assert!(
        (objective / result.certificate().objective() - 1.0).abs() < 1e-7,
        "{objective} for {result:?}"
    );
    assert!(case["nonneg"] == false || low_rank.iter().all(|&value| value >= 0.0));
    Ok(result.summary().clone())
}

#[test]
fn the_gap_holds_at_every_iteration_of_every_method() {
    let cases: Vec<Value> = serde_json::from_str(include_str!("data/lowrank.json")).unwrap();
    for (number, case) in cases.iter().enumerate() {
        let (optimum, auto) = (case["optimum"].as_f64().unwrap(), Algorithm::Auto);
        for (method, precision, tolerance) in [
            (auto, Precision::F64, 1e-6),
            (auto, Precision::F32, 1e-4),
            (Algorithm::GeneralizedForwardBackward, Precision::F64, 1e-4),
            (Algorithm::CondatVu, Precision::F64, 1e-4),
        ] {
            let outcome = solve(
                case,
                method,
                precision,
                Driver::new().tolerance(tolerance).certify_every(1).trace(true),
            );
            if case["model"] == "exact" && method == Algorithm::GeneralizedForwardBackward {
                assert!(matches!(outcome, Err(Error::Unsupported(_))));
                continue;
            }
            let summary = outcome.unwrap();
            assert_eq!(
                summary.status(),
                Status::Converged,
                "case {number} by {method} in {precision}: {:?}",
                summary.certificate()
            );
            for proof in summary.trace().iter().filter_map(|row| row.certificate) {
                assert!(
                    proof.objective() - proof.gap() <= optimum * (1.0 + 1e-7)
                        && optimum * (1.0 - 1e-7) <= proof.objective(),
                    "case {number} by {method}"
                );
            }
        }
    }
}

#[test]
fn one_spike_on_ones_is_split_exactly() {
    let (mut data, mut spike) = (Array2::ones((5, 10)), Array2::zeros((5, 10)));
    (data[[1, 4]], spike[[1, 4]]) = (2.0, 1.0);
    let result =
        separate(&data).exact().sparse_weight(0.1_f64.sqrt()).rank_weight(1.0).solve().unwrap();
    assert_eq!(result.summary().status(), Status::Converged);
    assert!(
        relative_error(result.low_rank(), &Array2::ones((5, 10))) < 1e-4
            && relative_error(result.sparse(), &spike) < 1e-3
    );
}

#[test]
fn the_subspace_finds_every_value_above_the_threshold() {
    // With every entry seen, the answer is one exact threshold. The rank is far above the first guess.
    let data = planted((150, 120), 45) + gaussian(3, (150, 120));
    let exact =
        Function::nuclear(data.dim()).unwrap().prox(data.as_slice().unwrap(), 30.0).unwrap();
    let exact = Array2::from_shape_vec(data.dim(), exact).unwrap();
    let request = separate(&data).sparse_weight(1e6).rank_weight(30.0);
    let result = request.clone().solve_with(Driver::new().tolerance(1e-7)).unwrap();
    assert!(
        relative_error(result.low_rank(), &exact) < 1e-4 && result.singular_values().len() == 45
    );
    for allowed in [30.0, 1e-3] {
        let step = request
            .clone()
            .solve_with(
                Driver::new()
                    .error_budget(ErrorBudget::absolute(allowed, 2.0))
                    .max_iterations(1)
                    .trace(true),
            )
            .unwrap();
        let (error, bound) = (
            (step.low_rank() - &exact).mapv(|error| error * error).sum().sqrt(),
            step.summary().trace()[0].error,
        );
        assert!(error <= bound && bound <= allowed, "{error} {bound}");
    }
}

#[test]
fn default_weights_recover_a_planted_split_at_any_scale() {
    let (truth, spikes) = (
        planted((400, 60), 3),
        gaussian(4, (400, 60)).mapv(|value| if value > 1.7 { 8.0 } else { 0.0 }),
    );
    for scale in [1e-9, 1e9] {
        let data = scale * (&truth + &spikes + 0.02 * gaussian(5, (400, 60)));
        let result = separate(data.t()).solve().unwrap();
        assert_eq!(result.summary().status(), Status::Converged);
        assert!(
            (result.estimated_noise().unwrap() / (0.02 * scale) - 1.0).abs() < 0.4,
            "{:?}",
            result.estimated_noise()
        );
        assert!(relative_error(&(&result.low_rank().t() / scale), &truth) < 0.02);
        let warm = separate(data.t()).start_from(&result).solve().unwrap();
        assert!(warm.summary().iterations() < result.summary().iterations() / 2);
    }
}

#[test]
fn degenerate_matrices_are_solved() {
    for data in [
        Array2::zeros((4, 6)),
        Array2::ones((1, 1)),
        Array2::ones((1, 7)),
        Array2::from_elem((30, 40), -3.0),
    ] {
        for request in [separate(&data), separate(&data).exact(), separate(&data).non_negative()] {
            assert_eq!(request.solve().unwrap().summary().status(), Status::Converged, "{data}");
        }
        assert_eq!(
            complete(&data).weight(0.5).solve().unwrap().summary().status(),
            Status::Converged
        );
    }
}

#[test]
fn a_chosen_weight_predicts_the_gaps() {
    let (truth, hidden) = (planted((90, 120), 3), gaussian(6, (90, 120)));
    let mut data = &truth + 0.1 * gaussian(7, (90, 120));
    data.zip_mut_with(&hidden, |value, &hidden| {
        *value = if hidden > 0.0 { f64::NAN } else { *value }
    });
    let result = complete(&data).solve().unwrap();
    assert_eq!(result.summary().status(), Status::Converged);
    assert!(
        relative_error(&result.to_dense(), &truth) < 0.06
            && (0.1..0.17).contains(&result.held_out_error().unwrap()),
        "{:?}",
        result.path()
    );
    data.column_mut(5).mapv_inplace(|value| 1e4 * value + 1e6);
    let standardized = complete(&data).standardize().solve().unwrap().to_dense();
    assert!(
        relative_error(
            &standardized.slice(s![.., 6..]).to_owned(),
            &truth.slice(s![.., 6..]).to_owned()
        ) < 0.08
    );
}

#[test]
fn a_zero_is_data_and_an_empty_row_is_reported() {
    let result =
        complete_entries((4, 2), &[0, 0, 1, 1, 3], &[0, 1, 0, 1, 0], &[0.0, 5.0, 4.0, 4.0, 4.0])
            .weight(1e-3)
            .solve()
            .unwrap();
    assert!(result.predict(0, 0).abs() < 1e-2 && result.predict(2, 0).is_nan());
    assert_eq!((result.empty_rows(), result.empty_columns()), (vec![2], vec![]));
}

#[test]
fn wide_matrices_are_certified_by_each_kind_of_bound() {
    for side in [700, 4100] {
        // Separate entries are their own singular values, each shrunk by the weight.
        let (places, values): (Vec<_>, Vec<_>) =
            (0..side).map(|i| (i, if i < 3 { 9.0 } else { 0.5 })).unzip();
        let result = complete_entries((side, side), &places, &places, &values)
            .weight(2.0)
            .solve_with(Driver::new().tolerance(1e-2))
            .unwrap();
        let (proof, optimum) = (result.certificate(), 3.0 * 16.0 + 0.125 * (side - 3) as f64);
        assert_eq!(
            (result.summary().status(), result.gap_risk() > 0.0),
            (Status::Converged, side > 4000)
        );
        assert!(proof.objective() - proof.gap() <= optimum && optimum <= proof.objective() + 1e-9);
    }
}

#[test]
fn bad_input_is_named() {
    let (mut data, pair) = (Array2::from_elem((2, 2), f64::NAN), [0, 0]);
    assert!(separate(&data).solve().unwrap_err().to_string().contains("every entry is missing"));
    data[[1, 0]] = f64::INFINITY;
    assert!(
        matches!(complete(&data).solve(), Err(Error::InvalidValue { index, .. }) if index == [1, 0])
    );
    assert!(
        complete_entries((1, 1), &pair, &pair, &[1.0, 2.0])
            .solve()
            .unwrap_err()
            .to_string()
            .contains("twice")
    );
    assert!(
        separate(&Array2::<f64>::eye(2))
            .rank_weight(0.0)
            .solve()
            .unwrap_err()
            .to_string()
            .contains("rank weight")
    );
}
