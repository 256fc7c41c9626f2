"""Problems as they arise, each in a benign form: near the origin, and with moderate numbers."""

from dataclasses import dataclass, field

import numpy as np
import scipy.linalg


@dataclass
class Term:
    """`weight * kind(matrix @ x - target)`, or a constraint on that difference."""

    kind: str
    matrix: np.ndarray
    target: np.ndarray | float = 0.0
    weight: float = 1.0

    def __post_init__(self):
        self.matrix = np.atleast_2d(self.matrix).astype(float)
        self.target = np.zeros(len(self.matrix)) + self.target


CONSTRAINTS = ["equal", "below", "ball"]


@dataclass
class Problem:
    terms: list
    # "optimal", "infeasible" or "unbounded", where the construction tells.
    status: str | None = None
    optimum: float | None = None
    # The troubles that leave its solution as it is.
    troubles: list = field(default_factory=lambda: ["offset", "weight", "units"])

    @property
    def size(self):
        return self.terms[0].matrix.shape[1]


def pick(random, choices):
    return choices[random.integers(len(choices))]


def within(matrix, low, high):
    matrix = np.atleast_2d(matrix)
    return [Term("below", matrix, high), Term("below", -matrix, -np.asarray(low))]


def differences(size, order=1):
    return np.diff(np.eye(size), order, axis=0)


def kernel(random):
    """A discretized integral equation, whose entries decay to nothing."""
    size = random.integers(10, 70)
    distance = np.arange(size)[:, None] - np.arange(size)
    width = random.uniform(0.6, 2.5)
    matrix = pick(
        random,
        [
            np.exp(-((distance / width) ** 2) / 2),
            np.exp(-abs(distance) * 2 / width),
            np.exp(-abs(distance) / width) * (distance >= 0),
            np.exp(-np.outer(np.linspace(0, 8, size), np.geomspace(0.1, 10, size))),
        ],
    )
    truth = (random.random(size) < 0.2) * random.uniform(0.5, 2, size)
    data = matrix @ truth + 10 ** random.uniform(-3, -1) * random.standard_normal(size)
    weight, identity = 10 ** random.uniform(-3, 0), np.eye(size)
    priors = [
        [Term("below", -identity)],
        [Term("absolute", identity, weight=weight)],
        [Term("squares", identity, weight=weight**2)],
        [Term("absolute", differences(size), weight=weight), Term("below", -identity)],
        within(identity, 0, 1),
    ]
    loss = pick(random, ["squares", "squares", "absolute", "huber", "length"])
    return Problem([Term(loss, matrix, data), *pick(random, priors)], "optimal")


def dynamics(random):
    """A linear system that is steered over a horizon."""
    states, steps = 2 * random.integers(1, 5), random.integers(5, 30)
    half = states // 2
    stiffness = np.eye(half, k=1) + np.eye(half, k=-1) - 2 * np.eye(half)
    springs = np.block([[0 * stiffness, np.eye(half)], [stiffness, -0.1 * np.eye(half)]])
    step = pick(
        random,
        [
            scipy.linalg.expm(random.uniform(0.05, 0.5) * springs),
            np.eye(states) - 0.2 * random.random((states, states)) / half,
            np.diag(random.uniform(0.05, 1.05, states)) + 0.1 * np.eye(states, k=1),
        ],
    )
    inputs = random.integers(0, 3)
    places = np.eye(states * (steps + 1) + inputs * steps)
    x, u = places[: states * (steps + 1)], places[states * (steps + 1) :]
    moves = x[states:] - np.kron(np.eye(steps), step) @ x[:-states]
    moves -= np.kron(np.eye(steps), random.standard_normal((states, inputs))) @ u

    terms = [Term("equal", moves), Term("equal", x[:states], random.standard_normal(states))]
    terms.append(Term(pick(random, ["squares", "squares", "absolute"]), x))
    if inputs:
        terms.append(Term(pick(random, ["squares", "absolute", "largest"]), u, weight=0.1))
        terms += pick(random, [[], within(u, -0.5, 0.5), [Term("ball", u, weight=2.0)]])
    return Problem(terms, "optimal")


def chain(random):
    """A curve through noisy points, whose neighbours are tied."""
    size = pick(random, [3, 10, 50, 200])
    time = np.linspace(-1, 1, size)
    curve = pick(random, [np.tanh(3 * time), time**2, np.sign(time)])
    data = curve + random.uniform(0.1, 1) * random.standard_normal(size)
    weight = 10 ** random.uniform(-1, 1)
    ties = [
        [Term("below", -differences(size))],
        [Term("below", -differences(size, 2))],
        [Term("absolute", differences(size), weight=weight)],
        [Term("absolute", differences(size, 2), weight=weight)],
        [Term("squares", differences(size, 2), weight=weight**2)],
        within(differences(size), -0.1, 0.1),
    ]
    loss = pick(random, ["squares", "squares", "absolute", "huber"])
    return Problem([Term(loss, np.eye(size), data), *pick(random, ties)], "optimal")


def network(random):
    """The cheapest flow from a few sources to a few sinks. Its equations are dependent."""
    nodes = random.integers(5, 40)
    ring = [(node, (node + 1) % nodes) for node in range(nodes)]
    edges = ring + [random.choice(nodes, 2, replace=False) for _ in range(2 * nodes)]
    incidence = np.zeros((nodes, len(edges)))
    for edge, ends in enumerate(edges):
        incidence[list(ends), edge] = -1, 1
    supply = np.zeros(nodes)
    supply[random.choice(nodes, 4, replace=False)] = [3, 1, -2, -2]

    flows = np.eye(len(edges))
    capacity = random.integers(1, 6, len(edges))
    terms = [Term("linear", random.uniform(1, 9, len(edges))), Term("equal", incidence, supply)]
    terms += within(flows, 0, capacity) + pick(random, [[], [Term("squares", flows)]])
    return Problem(terms, troubles=["offset", "weight", "units", "round-off", "far bounds"])


def big_m(random):
    """The relaxation of a choice of depots, each of which ships only while it is open."""
    depots, customers = random.integers(2, 6), random.integers(3, 10)
    places = np.eye(depots * (customers + 1))
    opened, shipped = places[:depots], places[depots:].reshape(depots, customers, -1)
    costs = np.concatenate([random.uniform(10, 99, depots), random.random(depots * customers)])
    terms = [
        Term("linear", costs),
        Term("equal", shipped.sum(0), random.uniform(1, 5, customers)),
        Term("below", shipped.sum(1) - 10 ** random.uniform(2, 9) * opened),
        Term("below", -places),
        Term("below", opened, 1),
    ]
    return Problem(terms, "optimal", troubles=["units", "far bounds"])


def regression(random):
    """A robust or constrained fit with an intercept, on features that may be powers."""
    rows, columns = random.integers(15, 80), random.integers(2, 8)
    powers = np.vander(random.uniform(-1, 1, rows), columns, increasing=True)
    features = pick(random, [powers, np.c_[np.ones(rows), random.normal(size=(rows, columns - 1))]])
    data = features @ random.standard_normal(columns) + 0.3 * random.standard_t(2, rows)
    loss = pick(random, ["squares", "absolute", "huber", "length", "largest"])
    slopes = np.eye(columns)[1:]
    priors = [[], [Term("absolute", slopes)], [Term("below", -slopes)], [Term("ball", slopes)]]
    return Problem([Term(loss, features, data), *pick(random, priors)], "optimal")


def margin(random):
    """The widest margin between two classes that can be separated, or their logistic fit."""
    rows, columns = random.integers(10, 60), random.integers(2, 6)
    features, normal = random.normal(size=(rows, columns)), random.standard_normal(columns)
    labels = np.sign(features @ normal)
    features += 0.3 * np.outer(labels, normal / np.linalg.norm(normal))
    scores = labels[:, None] * np.c_[features, np.ones(rows)]
    loss = pick(random, [Term("below", -scores, -1)] * 2 + [Term("softplus", -scores)])
    return Problem([Term("squares", np.eye(columns + 1)), loss], "optimal")


def exact_fit(random):
    """Data that some point fits exactly."""
    columns = random.integers(2, 20)
    matrix = random.integers(-4, 5, (pick(random, [columns // 2, 2 * columns]), columns))
    truth = random.integers(0, 4, columns) / pick(random, [1, 3])
    loss = pick(random, ["squares", "absolute", "huber", "length", "largest"])
    others = pick(random, [[], [Term("below", -np.eye(columns))], within(matrix[:1], -999, 999)])
    return Problem([Term(loss, matrix, matrix @ truth), *others], "optimal", 0.0, ["units"])


def nearly_infeasible(random):
    """A chain of steps that only just reaches its end, or only just fails to."""
    size = random.integers(3, 40)
    room = pick(random, [-1, 1]) * 10 ** random.uniform(-9, -2)
    ends = np.eye(size)[[0, -1]]
    objective = Term(pick(random, ["squares", "absolute"]), np.eye(size), random.normal(size=size))
    terms = [objective, Term("equal", ends, [0, (size - 1) * (1 - room)])]
    terms.append(Term("below", differences(size), 1))
    return Problem(terms, "optimal" if room > 0 else "infeasible", troubles=["units"])


def nearly_unbounded(random):
    """A wedge that closes far away, or opens."""
    tilt = pick(random, [-1, 1]) * 2.0 ** -random.integers(3, 28)
    terms = [Term("linear", [-1, 0]), Term("below", [[-1, 1], [1 + tilt, -1], [0, -1]], [0, 1, 0])]
    if tilt > 0:
        return Problem(terms, "optimal", -1 / tilt, troubles=[])
    return Problem(terms, "unbounded", troubles=[])


FAMILIES = [kernel, dynamics, chain, network, big_m, regression, margin] * 2
FAMILIES += [exact_fit, nearly_infeasible, nearly_unbounded]
