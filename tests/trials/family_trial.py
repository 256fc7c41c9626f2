"""Problems as they arise, made hard by offsets, weights, units, round-off or far bounds.

Each is judged in its benign form, against HiGHS if that is a linear program and else Clarabel.

Usage: python tests/trials/family_trial.py FIRST_SEED COUNT
"""

import collections
import sys
import warnings
from dataclasses import dataclass, replace

import cvxpy as cp
import numpy as np
import resolvent as rv
from families import CONSTRAINTS, FAMILIES, Problem, Term, pick
from resolvent.cvxpy import Resolvent

# Of an objective that is called solved, and of a bound. The references are no more accurate.
ACCURACY, BOUND_ACCURACY = 1e-5, 1e-7
# An error in the objective below this is none.
LEAST_ERROR = 1e-9

THEIRS = {
    "squares": lambda z: cp.sum_squares(z) / 2,
    "absolute": cp.norm1,
    "huber": lambda z: cp.sum(cp.huber(z, 0.5)) / 2,
    "length": cp.norm2,
    "largest": cp.norm_inf,
    "excess": lambda z: cp.sum(cp.pos(z)),
    "softplus": lambda z: cp.sum(cp.logistic(z)),
    "linear": cp.sum,
}
OURS = {
    "squares": rv.SquaredL2,
    "absolute": rv.L1,
    "huber": lambda: rv.Huber(0.5),
    "length": rv.L2,
    "largest": rv.LInf,
    "excess": lambda: rv.Quantile(1.0),
    "softplus": lambda: rv.Logistic([-1]),
    "linear": lambda: rv.Linear([1.0]),
}


def as_model(terms, x):
    objective, constraints = 0, []
    for term in terms:
        z = term.matrix @ x - term.target
        if term.kind == "ball":
            constraints.append(cp.norm2(z) <= term.weight)
        elif term.kind in CONSTRAINTS:
            constraints.append(z == 0 if term.kind == "equal" else z <= 0)
        else:
            objective += term.weight * THEIRS[term.kind](z)
    return cp.Problem(cp.Minimize(objective), constraints)


def as_sum(terms):
    total = []
    for term in terms:
        matrix, target = term.matrix, term.target
        is_plain = matrix.shape[0] == matrix.shape[1] and (abs(matrix) == np.eye(len(matrix))).all()
        if term.kind == "below" and is_plain and (matrix <= 0).all():
            total.append(rv.Box(-target))
            continue
        if term.kind == "ball":
            function = rv.L2Ball(term.weight).translate(target)
        elif term.kind in CONSTRAINTS:
            function = rv.Point(target) if term.kind == "equal" else rv.Box(high=target)
        else:
            function = term.weight * OURS[term.kind]().translate(target)
        total.append(function if is_plain and (matrix >= 0).all() else function @ matrix)
    return sum(total)


@dataclass
class Case:
    """The benign point is `columns * (x - offset)`, and our objective `factor` times the benign."""

    name: str
    benign: Problem
    terms: list
    offset: float = 0.0
    columns: np.ndarray | float = 1.0
    factor: float = 1.0
    through_cvxpy: bool = False


def add_offset(case, random):
    case.offset = np.round(10 ** random.uniform(3, 8))
    case.terms = []
    for term in case.benign.terms:
        moved = term.matrix.astype(np.longdouble).sum(1) * case.offset
        case.terms.append(replace(term, target=(term.target + moved).astype(float)))
        # The benign form takes over the rounding of the target.
        term.target = (case.terms[-1].target - moved).astype(float)


def add_weight(case, random):
    """Turn an inequality into its exact penalty, or an equation into a stiff square."""
    weight = 10 ** random.uniform(6, 12)
    for index, term in enumerate(case.terms):
        if term.kind in ["equal", "below"]:
            kind = "squares" if term.kind == "equal" else "excess"
            case.terms[index] = replace(
                term, kind=kind, weight=1e12 if kind == "squares" else weight
            )
            return
    case.factor = weight
    case.terms = [weighted(term, weight) for term in case.terms]


def weighted(term, factor):
    return term if term.kind in CONSTRAINTS else replace(term, weight=factor * term.weight)


def add_units(case, random):
    case.columns = 10 ** random.uniform(-4, 4, pick(random, [1, case.benign.size]))
    case.factor = 10 ** random.uniform(-6, 6)
    for index, term in enumerate(case.terms):
        decades = 4 if term.kind in ["equal", "below"] else 0
        rows = 10 ** random.uniform(-decades, decades, len(term.target))
        matrix = rows[:, None] * term.matrix * case.columns
        case.terms[index] = weighted(
            replace(term, matrix=matrix, target=rows * term.target), case.factor
        )


def add_round_off(case, random):
    for index, term in enumerate(case.terms):
        if term.kind == "equal":
            noise = 1e-17 * random.standard_normal(term.matrix.shape)
            case.terms[index] = replace(term, matrix=term.matrix + noise)


def add_far_bounds(case, random):
    case.terms.append(Term("below", np.eye(case.benign.size), 10 ** random.uniform(6, 20)))


TROUBLES = {
    "offset": add_offset,
    "weight": add_weight,
    "units": add_units,
    "round-off": add_round_off,
    "far bounds": add_far_bounds,
    "none": lambda case, random: None,
}


def generate(seed):
    random = np.random.default_rng(seed)
    family = pick(random, FAMILIES)
    benign = family(random)
    trouble = pick(random, [*benign.troubles, "none"])
    through_cvxpy = random.random() < 0.25
    name = f"{family.__name__}, {trouble}" + ", by CVXPY" * through_cvxpy
    case = Case(name, benign, list(benign.terms), through_cvxpy=through_cvxpy)
    TROUBLES[trouble](case, random)
    return case


def reference(benign):
    """The status and the optimum."""
    if benign.optimum is not None or benign.status in ["infeasible", "unbounded"]:
        return benign.status, benign.optimum
    model = as_model(benign.terms, cp.Variable(benign.size))
    try:
        if model.is_lp():
            tolerances = {f"{side}_feasibility_tolerance": 1e-10 for side in ["primal", "dual"]}
            model.solve(cp.SCIPY, scipy_options={"method": "highs", **tolerances})
        else:
            model.solve(cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-9, tol_feas=1e-9)
    except cp.SolverError:
        return "unknown", None
    if model.status != (benign.status or model.status):
        return "unknown", None
    if model.status == "optimal":
        # A reference that misses its constraints lies below the optimum.
        gains = sum(np.sum(abs(each.dual_value) * each.violation()) for each in model.constraints)
        if gains > BOUND_ACCURACY * abs(model.value) / 4:
            return "unknown", None
    return model.status, model.value


def solve(case, **options):
    """The solution, whose `x` is the problem's own also through CVXPY."""
    if not case.through_cvxpy:
        return rv.minimize(as_sum(case.terms), np.zeros(case.benign.size), **options)
    x = cp.Variable(case.benign.size)
    model = as_model(case.terms, x)
    model.solve(solver=Resolvent(), tol=1e-6, **options)
    solution = model.solver_stats.extra_stats
    solution.x = x.value
    return solution


def judge(case, solution, status, optimum):
    """One of solved, diagnosed, stopped and unjudged, or what is false."""
    if status == "infeasible" and "weight" in case.name:
        return "unjudged"
    if status not in ["optimal", "infeasible", "unbounded"]:
        return "unjudged"
    if solution.gap is not None:
        bound = (solution.objective - solution.gap) / case.factor
        if status != "optimal" or bound > optimum + BOUND_ACCURACY * abs(optimum) + LEAST_ERROR:
            return "false gap"
    if solution.status in ["infeasible", "unbounded"]:
        return "diagnosed" if solution.status == status else f"false {solution.status}"
    if solution.status != "converged":
        return f"stopped ({status})"
    if status != "optimal":
        return "false converged"
    if solution.criterion == "relative_gap" and solution.gap > 1e-6 * abs(solution.objective):
        return "false criterion"

    x = cp.Variable(case.benign.size)
    model = as_model(case.benign.terms, x)
    x.value = case.columns * (solution.x - case.offset)
    violation = max((np.max(each.violation()) for each in model.constraints), default=0)
    if violation == 0:
        # The reference may be the one that is too high.
        optimum = min(optimum, model.objective.value)
    errors = np.array([model.objective.value, solution.objective / case.factor]) - optimum
    is_optimal = abs(errors).max() <= ACCURACY * abs(optimum) + LEAST_ERROR
    return "solved" if violation <= ACCURACY and is_optimal else "false converged"


def trial(seeds):
    """The seeds of each verdict, with their names."""
    verdicts = collections.defaultdict(list)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for seed in seeds:
            case = generate(seed)
            verdicts[judge(case, solve(case), *reference(case.benign))].append((seed, case.name))
    return verdicts


if __name__ == "__main__":
    first, count = map(int, sys.argv[1:])
    for verdict, cases in sorted(trial(range(first, first + count)).items()):
        print(f"{verdict}: {len(cases)}")
        if verdict not in ["solved", "diagnosed"]:
            by_name = collections.defaultdict(list)
            for seed, name in cases:
                by_name[name].append(seed)
            print(*(f"    {name}: {seeds}" for name, seeds in sorted(by_name.items())), sep="\n")
