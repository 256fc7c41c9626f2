//! Tests that no fault of a kernel closes the gap.

use super::DEFAULT_TOLERANCE;
use super::certificate::{Certifier, Scene};
use crate::kernels::total_variation::Start;
use crate::kernels::total_variation::admm::{Admm, Penalties};
use crate::kernels::total_variation::conjugate_gradients::ConjugateGradients;
use crate::kernels::total_variation::pdhg::Pdhg;
use crate::numeric::EitherView;
use crate::numeric::fourier::Convolution;
use crate::numeric::memory::Aligned;
use crate::numeric::sliding::{Level, Side};
use crate::structures::total_variation::{
    Adaptive, Boundary, Loss, Model, Prior, Problem, Reading, Smooth, TotalVariation,
};
use ndarray::{ArrayD, aview1};

/// The domain is no fast length under the blur, so the grid has padding.
const DATA: [f64; 9] = [3.0, 1.0, 4.0, 9.0, 12.0, 10.0, 11.0, 2.0, 0.0];
const SHARP: &[f64] = &[1.0];
const BLUR: &[f64] = &[0.2, 0.5, 0.3];
const MISSING: usize = 2;
const WEIGHT: f64 = 0.3;
const BOUNDS: (f64, f64) = (0.5, 11.0);

/// For each loss and blur, without and with slopes. They are from `optimum_of` in
/// `tests/python/test_restoration_proofs.py`, which uses CVXPY.
const OPTIMA: [(Loss, &[f64], bool, f64); 12] = [
    (Loss::L2, SHARP, false, 7.4000000),
    (Loss::L2, SHARP, true, 7.3900000),
    (Loss::L2, BLUR, false, 11.7240251),
    (Loss::L2, BLUR, true, 11.7240251),
    (Loss::L1, SHARP, false, 8.8500000),
    (Loss::L1, SHARP, true, 8.8500000),
    (Loss::L1, BLUR, false, 14.0666667),
    (Loss::L1, BLUR, true, 14.0666667),
    (Loss::Poisson, SHARP, false, 6.3308185),
    (Loss::Poisson, SHARP, true, 6.2582261),
    (Loss::Poisson, BLUR, false, 7.2802734),
    (Loss::Poisson, BLUR, true, 7.2802734),
];
const REFERENCE_ERROR: f64 = 1e-7;
/// A fault strikes at this squared residual, where a slight one could tip the bound over the optimum.
const SETTLED: f64 = 1e-14;

const FAULTS: [fn(&mut [f64]); 9] = [
    |_| {},
    |values| values.iter_mut().for_each(|value| *value *= 1.001),
    |values| values.iter_mut().for_each(|value| *value *= -3.0),
    |values| values.iter_mut().for_each(|value| *value += 1e-3),
    |values| values.iter_mut().for_each(|value| *value -= 1e15),
    |values| values.iter_mut().for_each(|value| *value *= 1e-200),
    |values| values.reverse(),
    |values| values.iter_mut().step_by(5).for_each(|value| *value = f64::INFINITY),
    |values| values.last_mut().into_iter().for_each(|value| *value = f64::NAN),
];

#[derive(Clone, Copy, Debug)]
struct Case {
    loss: Loss,
    blur: &'static [f64],
    has_slopes: bool,
    optimum: f64,
}

impl Case {
    fn problem(self) -> Problem<'static> {
        let model = Model {
            kernel: aview1(self.blur).to_owned().into_dyn(),
            loss: self.loss,
            variation: TotalVariation::Isotropic,
            boundary: Boundary::Open,
            bounds: BOUNDS,
            background: 0.0,
            channel_axis: None,
            spacing: vec![1.0],
        };
        let mut readings = ArrayD::from_elem(vec![DATA.len()], Reading::Measured);
        readings[MISSING] = Reading::Missing;
        let data = EitherView::F64(aview1(&DATA).into_dyn());
        let mut problem = Problem::new(data, Some(readings.view()), &model).unwrap();
        problem.weight = WEIGHT / problem.weight_unit();
        problem.has_slopes = self.has_slopes;
        problem
    }
}

fn cases() -> impl Iterator<Item = Case> {
    OPTIMA.into_iter().map(|(loss, blur, has_slopes, optimum)| Case {
        loss,
        blur,
        has_slopes,
        optimum,
    })
}

/// A sound kernel must come close too, or the bracket would be no test.
fn assert_brackets(best: &Scene, case: Case, fault: usize) {
    let [objective, bound] = [best.objective(), best.lower_bound()].map(|value| best.unit * value);
    let is_true =
        bound <= case.optimum + REFERENCE_ERROR && case.optimum - REFERENCE_ERROR <= objective;
    assert!(is_true, "{case:?}, fault {fault}: {bound} and {objective}");
    assert!(!best.is_within(0.0), "{case:?}, fault {fault}: it takes the optimum for zero");
    assert!(fault > 0 || best.is_within(1e-2), "{case:?}: {bound} and {objective}");
}

#[test]
fn a_corrupted_admm_cannot_close_the_gap() {
    for case in cases() {
        let problem = case.problem();
        let penalties =
            Penalties { edges: problem.weight, loss: problem.weight, bounds: problem.weight };

        for (index, fault) in FAULTS.into_iter().enumerate() {
            for is_solved in [true, false] {
                let (mut certifier, mut best) = Certifier::new(&problem).unwrap();
                let mut admm = Admm::<f64>::new(&problem, penalties, &Start::default());
                assert!(
                    (0..100_000)
                        .any(|_| admm.step(1.5, penalties, false).squared_residual < SETTLED),
                    "{case:?}"
                );
                admm.corrupt(is_solved, fault);
                for _ in 0..5 {
                    certifier.offer_point(&mut best, admm.point());
                    admm.with_dual(|dual| certifier.offer_dual(&mut best, dual));
                    admm.step(1.5, penalties, false);
                }
                assert_brackets(&best, case, index);
            }
        }
    }
}

#[test]
fn a_corrupted_pdhg_cannot_close_the_gap() {
    let applies = |case: &Case| case.loss == Loss::Poisson && case.blur == BLUR && !case.has_slopes;
    let case = cases().find(applies).unwrap();
    let problem = case.problem();

    for (index, fault) in FAULTS.into_iter().enumerate() {
        let (mut certifier, mut best) = Certifier::new(&problem).unwrap();
        let convolution = Convolution::new(problem.lattice.grid, &problem.transfer().unwrap());
        let mut pdhg = Pdhg::new(&problem, convolution, &Start::default());
        pdhg.fit_steps(1.0, 0.0);
        for _ in 0..5000 {
            pdhg.step(1.0);
        }
        pdhg.corrupt(fault);
        for _ in 0..5 {
            certifier.offer_point(&mut best, pdhg.point());
            pdhg.with_dual(|dual| certifier.offer_dual(&mut best, dual));
            pdhg.step(1.0);
        }
        assert_brackets(&best, case, index);
    }
}

/// The problem with the regularizer for which its loss takes conjugate gradients.
fn smoothed(case: Case) -> Problem<'static> {
    let mut problem = case.problem();
    problem.prior = Prior::Smooth(Smooth { knee: 0.1, reach: 3.0 });
    if case.loss == Loss::L2 {
        let mut pilot = Aligned::zeros(problem.lattice.field_len());
        problem.write_field(&mut pilot);
        problem.prior = Prior::Adaptive(Box::new(Adaptive {
            sliding: problem.lattice.sliding(Side::Three),
            pilot,
            variances: vec![0.05; 3],
            level: Level::CONSTANT,
            strength: 0.7,
            least_powers: vec![0.1],
            stiffness: 0.01,
        }));
    }
    problem
}

#[test]
fn corrupted_conjugate_gradients_cannot_close_the_gap() {
    let run = |problem: &Problem<'_>, fault: fn(&mut [f64])| {
        let (mut certifier, mut best) = Certifier::new(problem).unwrap();
        let mut kernel = ConjugateGradients::<f64>::new(problem, &Start::default());
        for _ in 0..2000 {
            kernel.step();
        }
        kernel.corrupt(fault);
        for _ in 0..5 {
            kernel.with_dual(|dual, anchor| certifier.offer_dual_at(&mut best, dual, anchor));
            certifier.offer_point(&mut best, kernel.point());
            kernel.step();
        }
        best
    };

    for case in cases().filter(|case| !case.has_slopes && case.loss != Loss::L1) {
        // The Python tests tie a sound run to CVXPY.
        let problem = smoothed(case);
        let sound = run(&problem, FAULTS[0]);
        assert!(sound.is_within(DEFAULT_TOLERANCE), "{case:?}");
        for (index, fault) in FAULTS.into_iter().enumerate() {
            let found = run(&problem, fault);
            let is_true = found.lower_bound() <= sound.objective()
                && sound.lower_bound() <= found.objective();
            assert!(is_true && !found.is_within(0.0), "{case:?}, fault {index}");
        }
    }
}
