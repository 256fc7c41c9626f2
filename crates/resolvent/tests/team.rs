//! Solves across a team of threads, beside the same solves alone.

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use resolvent::engine::{Collective, Driver, Status, Summary, Team};
use resolvent::functions::Function;
use resolvent::methods::{consensus, sharing};
use resolvent::models::lowrank::Separate;
use resolvent::models::regression::{Design, Loss};
use resolvent::ndarray::{Array2, ArrayView2, s};
use resolvent::problem::Algorithm;
use std::ops::{ControlFlow, Range};
use std::sync::Mutex;
use std::sync::mpsc::{Receiver, Sender, channel};

/// Has a channel to and from each rank. One that ends drops them, so the others fail and do not hang.
struct Mesh(usize, Vec<Sender<Vec<f64>>>, Mutex<Vec<Receiver<Vec<f64>>>>);

impl Collective for Mesh {
    fn rank(&self) -> usize {
        self.0
    }

    fn size(&self) -> usize {
        self.1.len()
    }

    fn sum(&self, values: &mut [f64]) {
        self.1.iter().for_each(|sender| sender.send(values.to_vec()).unwrap());
        values.fill(0.0);
        for part in self.2.lock().unwrap().iter().map(|receiver| receiver.recv().unwrap()) {
            assert_eq!(part.len(), values.len());
            values.iter_mut().zip(part).for_each(|(total, value)| *total += value);
        }
    }
}

/// Runs three ranks on very uneven shares of `rows`.
fn together<R: Send>(rows: usize, body: impl Fn(&Team, Range<usize>) -> R + Sync) -> Vec<R> {
    let (mut senders, mut receivers): ([Vec<_>; 3], [Vec<_>; 3]) = Default::default();
    for pair in 0..9 {
        let (sender, receiver) = channel();
        senders[pair / 3].push(sender);
        receivers[pair % 3].push(receiver);
    }
    let (ends, body) = ([0, 1, rows / 3, rows], &body);
    std::thread::scope(|scope| {
        let ranks =
            senders.into_iter().zip(receivers).enumerate().map(|(rank, (senders, receivers))| {
                scope.spawn(move || {
                    body(
                        &Team::new(Mesh(rank, senders, receivers.into())),
                        ends[rank]..ends[rank + 1],
                    )
                })
            });
        ranks.collect::<Vec<_>>().into_iter().map(|rank| rank.join().unwrap()).collect()
    })
}

fn uniform(seed: u64, shape: (usize, usize)) -> Array2<f64> {
    let mut random = ChaCha8Rng::seed_from_u64(seed);
    Array2::from_shape_simple_fn(shape, || random.random_range(-1.0..1.0))
}

fn assert_agree<'a>(alone: &Summary, ranks: impl IntoIterator<Item = &'a Summary>) {
    let (ranks, plain): (Vec<_>, _) = (ranks.into_iter().collect(), alone.certificate().unwrap());
    for summary in &ranks {
        assert_eq!(summary.status(), Status::Converged);
        assert_eq!(
            (summary.iterations(), summary.certificate()),
            (ranks[0].iterations(), ranks[0].certificate())
        );
        let shared = summary.certificate().unwrap();
        assert!(
            (-plain.gap()..=shared.gap()).contains(&(shared.objective() - plain.objective())),
            "{plain:?} {shared:?}"
        );
    }
}

#[test]
fn every_separation_agrees_with_the_one_alone() {
    type Variant = for<'a> fn(Separate<'a, f64>) -> Separate<'a, f64>;
    let mut matrix =
        uniform(1, (90, 2)).dot(&uniform(2, (2, 40))) + 0.01 * uniform(3, (90, 40)) + 0.5;
    matrix.iter_mut().step_by(23).for_each(|value| *value += 3.0);
    matrix[[40, 7]] = f64::NAN;
    let variants: [Variant; 6] = [
        |request| request,
        |request| request.sparse_weight(0.1).non_negative(),
        |request| request.exact(),
        |request| request.sparse_weight(0.2).method(Algorithm::GeneralizedForwardBackward),
        |request| request.exact().method(Algorithm::CondatVu),
        |request| request.sparse_weight(1.0).rank_weight(1e-3),
    ];
    for variant in variants {
        let driver = || Driver::new().tolerance(1e-3).diagnostics(true);
        let alone = variant(resolvent::separate(&matrix)).solve_with(driver()).unwrap();
        let ranks = together(90, |team, rows| {
            let own = variant(resolvent::separate(matrix.slice(s![rows.clone(), ..])));
            let result = own.across(team).solve_with(driver()).unwrap();
            let miss = result.low_rank() - &alone.low_rank().slice(s![rows, ..]);
            assert!(miss.iter().all(|miss| miss.abs() < 0.1));
            result
        });
        assert!((ranks[2].sparse_weight() / alone.sparse_weight() - 1.0).abs() < 1e-9);
        assert_agree(alone.summary(), ranks.iter().map(|result| result.summary()));
    }
}

fn sparse(matrix: ArrayView2<'_, f64>) -> Design<'static> {
    let (mut starts, mut entries) = (vec![0], (Vec::new(), Vec::new()));
    for row in matrix.rows() {
        entries.extend(row.iter().copied().enumerate().filter(|entry| entry.1 != 0.0));
        starts.push(entries.0.len());
    }
    Design::csr(matrix.dim(), &starts, &entries.0, &entries.1).unwrap()
}

#[test]
fn every_fit_agrees_with_the_one_alone_and_chooses_its_weight() {
    let matrix = uniform(1, (120, 12)).mapv(|value| value.max(0.0));
    let scores = &matrix.column(0) - &matrix.column(5) + 0.3 * &uniform(2, (120, 1)).column(0);
    for (loss, is_sparse) in [Loss::Squared, Loss::Logistic, Loss::Hinge]
        .into_iter()
        .flat_map(|loss| [(loss, false), (loss, true)])
    {
        let targets = scores
            .mapv(|score| if loss == Loss::Squared { score + 100.0 } else { score.signum() })
            .to_vec();
        let solve = |team: &Team, rows: Range<usize>, weight: Option<f64>| {
            let own = matrix.slice(s![rows.clone(), ..]);
            let request =
                resolvent::fit(if is_sparse { sparse(own) } else { own.into() }, &targets[rows]);
            weight
                .into_iter()
                .fold(request.loss(loss).standardize().across(team), |request, weight| {
                    request.weight(weight)
                })
                .solve()
                .unwrap()
        };
        let alone = solve(&Team::default(), 0..120, Some(0.02));
        assert_agree(
            alone.summary(),
            together(120, |team, rows| solve(team, rows, Some(0.02)))
                .iter()
                .map(|fitted| fitted.summary()),
        );
        if loss != Loss::Hinge {
            let chosen = together(120, |team, rows| solve(team, rows, None).weight());
            assert!(
                (chosen[1] / solve(&Team::default(), 0..120, None).weight() - 1.0).abs() < 1e-9
            );
        }
    }
}

#[test]
fn a_fit_takes_more_features_than_one_step_can_share() {
    let count = 2100;
    let targets = uniform(1, (count, 1)).mapv(|value| 2.0 + value).into_raw_vec_and_offset().0;
    let ranks = together(count, |team, rows| {
        let (starts, indices): (Vec<_>, Vec<_>) =
            ((0..=rows.len()).collect(), rows.clone().collect());
        let design =
            Design::csr((rows.len(), count), &starts, &indices, &vec![1.0; rows.len()]).unwrap();
        resolvent::fit(design, &targets[rows])
            .without_intercept()
            .weight(0.5 / count as f64)
            .across(team)
            .solve()
            .unwrap()
    });
    assert!(
        ranks[0]
            .coefficients()
            .iter()
            .zip(&targets)
            .all(|(found, target)| (target - found - 0.5).abs() < 1e-6)
    );
}

#[test]
fn blocks_across_ranks_take_the_steps_of_blocks_in_one_place() {
    let block =
        |centre: ndarray::ArrayView1<'_, f64>| Function::l2().translate(&centre.to_vec()).unwrap();
    let blocks: Vec<_> = (100.0 * uniform(1, (9, 2))).rows().into_iter().map(block).collect();
    let solve = |team: &Team, own: Range<usize>| {
        let mut agreed = consensus(&blocks[own.clone()]).across(team).start(&[0.0; 2]).unwrap();
        let mut shared = sharing(&blocks[own.clone()], Function::squared_l2())
            .across(team)
            .start(&vec![0.0; 2 * own.len()])
            .unwrap();
        let driver = || Driver::new().max_iterations(25);
        let residuals = [driver().run(&mut agreed), driver().run(&mut shared)]
            .map(|summary| summary.unwrap().residual().unwrap());
        [agreed.x()[0], shared.x()[0], residuals[0], residuals[1]]
    };
    let (alone, ranks) = (solve(&Team::default(), 0..9), together(9, solve));
    assert!(
        alone.iter().zip(ranks[0]).all(|(alone, shared)| (alone - shared).abs() < 1e-9),
        "{alone:?} {ranks:?}"
    );
}

#[test]
fn one_rank_stops_all_in_the_same_iteration() {
    let matrix = uniform(1, (60, 10));
    let endings = together(60, |team, rows| {
        let stops = team.rank() == 2;
        let driver = Driver::new().tolerance(0.0).observer(move |row| {
            if stops && row.iteration == 3 {
                ControlFlow::Break(())
            } else {
                ControlFlow::Continue(())
            }
        });
        let solve = |driver| {
            resolvent::separate(matrix.slice(s![rows.clone(), ..]))
                .exact()
                .across(team)
                .solve_with(driver)
                .unwrap()
        };
        let hurried =
            Driver::new().time_limit(std::time::Duration::from_secs(if stops { 0 } else { 999 }));
        [solve(driver), solve(hurried)]
            .map(|result| (result.summary().status(), result.summary().iterations()))
    });
    assert_eq!(endings, [[(Status::Interrupted, 3), (Status::TimeLimit, 0)]; 3]);
}

#[test]
fn ranks_that_differ_in_shape_or_options_get_an_error() {
    let matrix = uniform(1, (60, 10));
    let errors = together(60, |team, rows| {
        let narrow = matrix.slice(s![rows.clone(), team.rank() / 2..]);
        let other = resolvent::separate(matrix.slice(s![rows, ..]))
            .sparse_weight(0.5)
            .rank_weight(0.1 + 1e-3 * team.rank() as f64);
        let first = resolvent::separate(narrow).across(team).solve().unwrap_err().to_string();
        (
            first,
            other.across(team).solve_with(Driver::new().max_iterations(2)).unwrap_err().to_string(),
        )
    });
    assert!(
        errors.iter().all(|(shape, options)| shape.contains("9 on rank 2")
            && options.contains("different values")),
        "{errors:?}"
    );
}
