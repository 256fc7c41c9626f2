use super::*;
use crate::linear::Linear;
use crate::numeric::random;
use ndarray::{Array2, array};

/// With the entries, or with the map alone.
fn judge(
    functions: &[(Function<f64>, usize)],
    matrix: &Array2<f64>,
    has_entries: bool,
) -> Result<Judge> {
    let map = Linear::dense(matrix)?;
    let entries = map.entries(usize::MAX)?.filter(|_| has_entries);
    let function = Function::separable_sum(functions)?;
    let terms = std::iter::once((&function, 0..matrix.nrows()));
    Judge::new(
        terms,
        entries.map_or(Matrix::Map(map), Matrix::Entries),
        matrix.ncols(),
        0.0,
        f64::EPSILON,
    )
}

struct Bracket {
    upper: f64,
    lower: f64,
    is_zero: bool,
    violation: f64,
}

fn bracket(judge: &Judge, x: &[f64], y: &[f64]) -> Result<Bracket> {
    let mut multipliers = Multipliers { y: y.to_vec(), anchor: Vec::new() };
    let primal = judge.primal(x)?;
    let dual = judge.dual(x, &primal, &mut multipliers)?;
    Ok(Bracket {
        upper: judge.upper_bound(&primal),
        lower: judge.lower_bound(&dual),
        is_zero: judge.is_zero_optimum(x, &primal, &dual)?,
        violation: judge.conditions(x, &mut multipliers, &|_| 1.0)?.violation(),
    })
}

#[test]
fn no_candidate_lifts_the_bound_above_the_optimum_in_any_units() -> Result<()> {
    // ½ (a + b − 3)² + |a − b| + |2 a| is least at (0, 2), where it is 2½. Its dual is (−1, −1, 1).
    let functions = [(Function::squared_l2().translate(&[3.0])?, 1), (Function::l1(), 2)];
    let mut random = random::seeded(1);
    for (unit, has_entries) in [(1.0, true), (1.0, false), (2e-30, true), (4e30, false)] {
        let matrix = array![[unit, 1.0], [unit, -1.0], [2.0 * unit, 0.0]];
        let judge = judge(&functions, &matrix, has_entries)?;
        for fault in [0.0, 1e-12, 1e-3, 1.0, 1e6, f64::NAN] {
            let noise: Vec<f64> = random::gaussian(&mut random, 5);
            let x = [fault * noise[0] / unit, 2.0 + fault * noise[1]];
            let y = [0, 1, 2].map(|row| [-1.0, -1.0, 1.0][row] + fault * noise[2 + row]);
            let found = bracket(&judge, &x, &y)?;

            assert!(found.lower <= 2.5 && 2.5 <= found.upper + 1e-15 && !found.is_zero);
            assert_eq!(found.upper - found.lower < 1e-13, fault == 0.0);
            assert_eq!(found.violation < 1e-9, fault < 1e-9);
        }
    }
    Ok(())
}

#[test]
fn a_column_of_tiny_entries_must_hold_like_any_other() -> Result<()> {
    // The second unknown can fit the second datum, so the optimum is zero and not ½.
    let functions = [(Function::squared_l2().translate(&[1.0, 1.0])?, 2)];
    let judge = judge(&functions, &array![[1.0, 0.0], [0.0, 1e-40]], true)?;
    let found = bracket(&judge, &[1.0, 0.0], &[0.0, -1.0])?;
    assert!(found.lower == f64::NEG_INFINITY && found.violation >= 1.0);
    Ok(())
}

#[test]
fn an_offset_excuses_no_gap_and_passes_for_no_zero() -> Result<()> {
    // The rising fit to 1e8 + (0, 2, 1) is 1e8 + (0, 1½, 1½).
    let data = [1e8, 1e8 + 2.0, 1e8 + 1.0];
    let rises = Function::within(&[0.0], &[f64::INFINITY])?;
    let functions = [(Function::squared_l2().translate(&data)?, 3), (rises, 2)];
    let matrix = array![
        [1.0, 0.0, 0.0],
        [0.0, 1.0, 0.0],
        [0.0, 0.0, 1.0],
        [-1.0, 1.0, 0.0],
        [0.0, -1.0, 1.0]
    ];
    let judge = judge(&functions, &matrix, true)?;

    let solved = bracket(&judge, &[1e8, 1e8 + 1.5, 1e8 + 1.5], &[0.0, -0.5, 0.5, 0.0, -0.5])?;
    assert!(solved.upper == 0.25 && (0.25 - 1e-14..=0.25).contains(&solved.lower));
    let flat = bracket(&judge, &[1e8 + 1.0; 3], &[0.0; 5])?;
    assert!(flat.upper == 1.0 && flat.lower <= 0.0 && !flat.is_zero && flat.violation >= 1.0);
    assert_eq!(bracket(&judge, &data, &[0.0; 5])?.upper, f64::INFINITY);
    Ok(())
}

#[test]
fn a_zero_needs_every_row_to_be_rounding_however_light() -> Result<()> {
    let weighted = Function::weighted_l1(&[1e12, 1.0])?.translate(&[0.1 + 0.2, 1.0])?;
    let judge = judge(&[(weighted, 2)], &Array2::eye(2), true)?;
    assert!(bracket(&judge, &[0.3, 1.0], &[0.0; 2])?.is_zero);
    assert!(!bracket(&judge, &[0.3, 1.0 + 1e-9], &[0.0; 2])?.is_zero);
    Ok(())
}

#[test]
fn a_ray_must_hold_to_rounding() -> Result<()> {
    // Least −a, with a − b ≥ 1 and (1 + tilt) b − a ≥ 0: the wedge opens for ever, is empty or neither.
    let functions =
        [(Function::linear(&[-1.0])?, 1), (Function::within(&[1.0, 0.0], &[f64::INFINITY])?, 2)];
    for tilt in [1e-8, 0.0, -1e-8] {
        let judge = judge(&functions, &array![[1.0, 0.0], [1.0, -1.0], [-1.0, 1.0 + tilt]], true)?;
        let separator = judge.separator(&mut [0.0, -1.0, -1.0])?;
        assert_eq!(judge.proves_infeasible(&separator), tilt == 0.0);
        assert_eq!(judge.proves_unbounded(&judge.direction(&[1.0, 1.0])?), tilt >= 0.0);
    }
    Ok(())
}

#[test]
fn the_objective_keeps_a_residual_below_the_last_digit_of_its_datum() -> Result<()> {
    let functions = [(Function::l1().translate(&[1e8])?, 1)];
    let judge = judge(&functions, &array![[1.0, 1.0]], true)?;
    assert_eq!(bracket(&judge, &[1e8, 1e-9], &[0.0])?.upper, 1e-9);
    Ok(())
}
