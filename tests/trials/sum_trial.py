"""Random sums from the whole catalogue, in random units, judged against Clarabel in plain units.

Usage: python tests/trials/sum_trial.py FIRST_SEED COUNT
"""

import collections
import sys
import warnings
from dataclasses import dataclass, field

import cvxpy as cp
import numpy as np
import resolvent as rv
import scipy.sparse

ACCURACY = 1e-4
KINDS = ["usual"] * 6 + ["zero optimum", "rank-deficient", "infeasible", "unbounded"]


def losses(random, y, target):
    """Our functions with makers of CVXPY's expressions. The first six are zero at `target`."""
    labels = random.choice([-1.0, 1.0], y.size)
    misfit, margin = y - target, cp.multiply(labels, y)
    return [
        (rv.SquaredL2().translate(target), lambda: cp.sum_squares(misfit) / 2),
        (rv.L1().translate(target), lambda: cp.norm1(misfit)),
        (rv.L2().translate(target), lambda: cp.norm2(misfit)),
        (rv.LInf().translate(target), lambda: cp.norm_inf(misfit)),
        (rv.Huber(0.5).translate(target), lambda: cp.sum(cp.huber(misfit, 0.5)) / 2),
        (
            rv.Quantile(0.3).translate(target),
            lambda: cp.sum(cp.maximum(0.3 * misfit, -0.7 * misfit)),
        ),
        (rv.Hinge(labels), lambda: cp.sum(cp.pos(1 - margin))),
        (rv.SquaredHinge(labels), lambda: cp.sum_squares(cp.pos(1 - margin))),
        (rv.Logistic(labels), lambda: cp.sum(cp.logistic(-margin))),
        (rv.L1().envelope(2.0).translate(target), lambda: cp.sum(cp.huber(misfit, 2.0)) / 4),
        (
            rv.Box(target - 0.2, target + 0.2).distance(),
            lambda: cp.norm2(cp.pos(cp.abs(misfit) - 0.2)),
        ),
    ]


def penalties(random, y):
    size, half = y.size, y.size // 2
    matrix = cp.reshape(y, (2, half), "C")
    root = random.standard_normal((random.integers(1, size + 2), size))
    counts = random.poisson(3, size) + 1.0
    falling = np.where(np.arange(size) < 2, 2.0, 1.0)
    return [
        (rv.L1(), lambda: cp.norm1(y)),
        (rv.L2(), lambda: cp.norm2(y)),
        (rv.SquaredL2(), lambda: cp.sum_squares(y) / 2),
        (rv.LInf(), lambda: cp.norm_inf(y)),
        (rv.ElasticNet(1, 2), lambda: cp.norm1(y) + cp.sum_squares(y)),
        (rv.TotalVariation1D(), lambda: cp.tv(y)),
        (rv.L1() @ rv.Gradient(size), lambda: cp.tv(y)),
        (
            rv.TotalVariation((2, half), tv="aniso"),
            lambda: sum(cp.sum(cp.abs(cp.diff(matrix, axis=k))) for k in [0, 1]),
        ),
        (rv.GroupL21(np.arange(size) // half), lambda: cp.sum(cp.norm(matrix, axis=1))),
        (rv.L21(2), lambda: cp.sum(cp.norm(matrix, axis=0))),
        (rv.SortedL1(falling), lambda: cp.norm1(y) + cp.sum_largest(cp.abs(y), 2)),
        (rv.Nuclear((2, half)), lambda: cp.normNuc(matrix)),
        (rv.Spectral((2, half)), lambda: cp.sigma_max(matrix)),
        (rv.L1Ball().conjugate(), lambda: cp.norm_inf(y)),
        (rv.Quadratic(root.T @ root, np.zeros(size)), lambda: cp.sum_squares(root @ y) / 2),
        (rv.KullbackLeibler(counts), lambda: cp.sum(cp.kl_div(counts, y))),
        (rv.LogBarrier() + rv.Linear(counts), lambda: counts @ y - cp.sum(cp.log(y))),
    ]


def sets(random, y):
    size = y.size
    rows = random.standard_normal((2, size))
    return [
        (rv.Box(-0.1, 0.3), lambda: [y >= -0.1, y <= 0.3]),
        (rv.Box(0), lambda: [y >= 0]),
        (rv.Simplex(), lambda: [y >= 0, cp.sum(y) == 1]),
        (rv.L1Ball(0.5), lambda: [cp.norm1(y) <= 0.5]),
        (rv.L2Ball(0.3), lambda: [cp.norm2(y) <= 0.3]),
        (rv.HalfSpace(rows[0], -1), lambda: [rows[0] @ y <= -1]),
        (rv.AffineSet(rows, [0.3, 0]), lambda: [rows @ y == [0.3, 0]]),
        (rv.SecondOrderCone(), lambda: [cp.norm2(y[1:]) <= y[0]]),
        (
            rv.NuclearBall((2, size // 2)),
            lambda: [cp.normNuc(cp.reshape(y, (2, size // 2), "C")) <= 1],
        ),
        (
            rv.PSDCone(2) @ np.eye(size)[[0, 1, 1, 2]],
            lambda: [cp.norm2(cp.hstack([y[0] - y[2], 2 * y[1]])) <= y[0] + y[2]],
        ),
        (
            rv.ExponentialCone().translate([0, -1, -2]) @ np.eye(size)[:3],
            lambda: [cp.ExpCone(y[0], y[1] + 1, y[2] + 2)],
        ),
    ]


@dataclass
class Case:
    """One problem twice: ours in the user's units, and CVXPY's in plain ones."""

    y: cp.Variable
    terms: list = field(default_factory=list)
    objective: cp.Expression = 0
    constraints: list = field(default_factory=list)
    # A plain point is `columns * x`, and our objective `factor` times the plain one.
    columns: np.ndarray = None
    factor: float = 1.0
    start: np.ndarray = None


def pick(random, choices):
    return choices[random.integers(len(choices))]


def add_rows(case, random, matrix, low, high):
    rows = 10 ** (random.choice([0, 4]) * random.uniform(-1, 1, len(matrix)))
    scaled = rows[:, None] * matrix
    case.terms.append(
        rv.Box(rows * low, rows * high) @ pick(random, [np.asarray, scipy.sparse.csr_array])(scaled)
    )
    for side, ends in [(-1, low), (1, high)]:
        known = np.isfinite(ends)
        if known.any():
            case.constraints.append(side * (matrix[known] @ case.y - ends[known]) <= 0)


def generate(seed):
    random = np.random.default_rng(seed)
    kind, size = pick(random, KINDS), pick(random, [4, 6, 12])
    case = Case(cp.Variable(size))
    matrix = random.standard_normal((pick(random, [size // 2, 2 * size, 3 * size]), size))
    if kind in ["rank-deficient", "unbounded"]:
        matrix[:, 1] = -2 * matrix[:, 0]
    target = random.standard_normal(len(matrix))
    if kind == "zero optimum":
        target = matrix @ random.standard_normal(size)

    choices = losses(random, matrix @ case.y, target)
    ours, theirs = pick(random, choices[:6] if kind == "zero optimum" else choices)
    case.terms.append(ours @ matrix)
    case.objective = theirs()
    if kind == "unbounded":
        # The loss does not see the direction (2, 1, 0, …).
        slopes = random.standard_normal(size)
        case.terms.append(rv.Linear(slopes))
        case.objective += slopes @ case.y
    for weight in 10 ** random.uniform(
        -1.5, 0.3, random.integers(3) if kind in ["usual", "infeasible"] else 0
    ):
        ours, theirs = pick(random, penalties(random, case.y))
        case.terms.append(weight * ours)
        case.objective += weight * theirs()

    for _ in range(0 if kind == "zero optimum" else pick(random, [0, 0, 1, 1, 1, 2])):
        if random.random() < 0.3:
            rows = random.standard_normal((3, size))
            middle = rows @ random.random(size) / size
            add_rows(case, random, rows, middle - [0, 0.5, np.inf], middle + [0, 0.5, 0.1])
        else:
            ours, theirs = pick(random, sets(random, case.y))
            case.terms.append(ours)
            case.constraints += theirs()
    if kind == "infeasible":
        rows = random.standard_normal((2, size))
        rows = np.vstack([rows, -rows.sum(0)])
        add_rows(
            case,
            random,
            rows,
            np.array([0.5, -0.2, 10 ** random.uniform(-2, 0) - 0.3]),
            np.full(3, np.inf),
        )

    case.factor = 10 ** (pick(random, [0, 6]) * random.uniform(-1, 1))
    case.columns = 10 ** (
        pick(random, [0, 5, 5]) * random.uniform(-1, 1, pick(random, [1, size]))
    ) * np.ones(size)
    case.start = pick(random, [0, 0, 1, 1e3, 1e9]) * random.standard_normal(size) / case.columns
    return case


def reference(case):
    """Clarabel's status and optimum."""
    problem = cp.Problem(cp.Minimize(case.objective), case.constraints)
    try:
        problem.solve(cp.CLARABEL)
    except cp.SolverError:
        return "unknown", None
    # A minimum that is only approached has no point to compare with.
    if problem.status == "optimal" and abs(case.y.value).max() > 1e3:
        return "unknown", None
    return problem.status, problem.value


def solve(case, **options):
    terms = case.factor * sum(case.terms)
    if np.any(case.columns != 1):
        terms @= rv.Diagonal(case.columns)
    return rv.minimize(terms, case.start, **options)


def judge(case, solution, status, optimum):
    """One of solved, diagnosed, stopped and unjudged, or what is false."""
    if status not in ["optimal", "infeasible", "unbounded"]:
        return "unjudged"
    if solution.gap is not None and status != "infeasible":
        bound = (solution.objective - solution.gap) / case.factor
        if status == "unbounded" or bound > optimum + 1e-6 * (1 + abs(optimum)):
            return "false gap"
    if solution.status in ["infeasible", "unbounded"]:
        return "diagnosed" if solution.status == status else f"false {solution.status}"
    if solution.status != "converged":
        return f"stopped ({status})"
    if status != "optimal":
        return "false converged"

    case.y.value = case.columns * solution.x
    size = max(1, abs(case.y.value).max())
    is_feasible = all(np.max(each.violation()) <= ACCURACY * size for each in case.constraints)
    errors = [case.objective.value - optimum, solution.objective / case.factor - optimum]
    is_optimal = np.max(np.abs(errors)) <= ACCURACY * max(abs(optimum), 0.01)
    return "solved" if is_feasible and is_optimal else "false converged"


def trial(seeds):
    """The seeds of each verdict."""
    verdicts = collections.defaultdict(list)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for seed in seeds:
            case = generate(seed)
            verdicts[judge(case, solve(case), *reference(case))].append(seed)
    return verdicts


if __name__ == "__main__":
    first, count = map(int, sys.argv[1:])
    for verdict, seeds in trial(range(first, first + count)).items():
        print(f"{verdict}: {len(seeds)}", seeds if len(seeds) < 100 else "")
