"""Under a cap on its memory, a solve raises an error, where a failed allocation would abort."""

import subprocess
import sys

import pytest

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells its limits")

SCRIPT = """
import resource, warnings
import numpy as np, resolvent as rv

warnings.simplefilter("ignore")
random = np.random.default_rng(0)
{data}
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + {spare} * 10**6, resource.RLIM_INFINITY))
try:
    {solve}
    print("solved")
except MemoryError as error:
    print("refused:", error)
"""


def outcome(data, solve, spare):
    script = SCRIPT.format(data=data, solve=solve, spare=spare)
    ended = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert ended.returncode == 0, ended.stderr
    return ended.stdout


def test_a_dense_problem_that_does_not_fit_is_refused():
    data = "A = random.standard_normal((2500, 2500))"
    solve = "rv.minimize(rv.LeastSquares(A, A[0]) + rv.L1() @ rv.Gradient(2500), max_iter=3)"
    assert outcome(data, solve, spare=150).startswith("refused: it needs about")


def test_andersons_history_counts():
    data = "gains = random.random(2_000_000)"
    solve = "rv.fixed_point(lambda x: gains * x, gains, acceleration={!r}, max_iter=15)"
    assert outcome(data, solve.format("anderson"), spare=450).startswith("refused: it needs about")
    assert outcome(data, solve.format("none"), spare=450) == "solved\n"


def test_a_program_that_is_too_large_for_clarabel_goes_to_a_splitting_method():
    data = "import scipy.sparse as sp; n = 200_000; y = random.random(n)"
    bends = "sp.diags([1.0, -2.0, 1.0], [0, 1, 2], (n - 2, n))"
    terms = f"rv.SquaredL2().translate(y) + rv.L1() @ {bends}"
    solve = f"print(rv.minimize({terms}, max_iter=3, threads=1).method)"
    assert outcome(data, solve, spare=600) == "pdhg\nsolved\n"
