"""A solve among threads, signals, forks and exceptions."""

import subprocess
import sys

import numpy as np
import pytest
import resolvent as rv

NOISE = np.random.default_rng(0).random((300, 300))


def script(code):
    head = (
        "import numpy as np, resolvent as rv; noise = np.random.default_rng(0).random((400, 400))"
    )
    line = [sys.executable, "-c", f"{head}\n{code}"]
    return subprocess.run(line, capture_output=True, text=True, timeout=120, check=False)


@pytest.mark.parametrize(
    "call", ["rv.deblur(noise, 'gaussian:1', 0.1)", "rv.separate(noise, 1, 9)"]
)
def test_a_child_solves_after_a_fork(call):
    done = script(
        f"import os; {call}\n"
        f"if os.fork() == 0: print({call}.status, flush=True); os._exit(0)\nos.wait()"
    )
    assert done.stdout == "converged\n", done.stderr


def test_ctrl_c_ends_an_endless_solve():
    # The timer is Python code, so it only fires if the solve has released the GIL.
    done = script(
        "import os, threading; threading.Timer(0.3, os.kill, [os.getpid(), 2]).start()\n"
        "rv.deblur(noise, 'gaussian:3', 0.1, loss='l1', tol=1e-14, max_iter=10**9)"
    )
    assert done.stderr.endswith("KeyboardInterrupt\n")


def test_a_callback_stops_a_solve():
    with pytest.warns(rv.ConvergenceWarning, match="interrupted after 3"):
        rv.denoise(NOISE, 0.3, callback=lambda row: row.iteration == 3)


def test_a_short_solve_warns():
    with pytest.warns(rv.ConvergenceWarning, match="max_iterations after 2"):
        assert rv.denoise(NOISE, 0.3, max_iter=2).gap > 0


def test_a_users_exception_reaches_the_caller():
    error = KeyError("mine")

    def fail(*_):
        raise error

    failing = type("Failing", (), {"prox": fail})()
    for call in [
        lambda: rv.minimize(rv.L1() + failing, [1.0]),
        lambda: rv.minimize(rv.L1() @ rv.Operator((1, 1), fail, fail) + rv.SquaredL2()),
        lambda: rv.fixed_point(fail, [1.0]),
        lambda: rv.denoise(NOISE, 0.1, callback=fail),
        lambda: rv.methods.metric_resolvent(np.eye(1), fail, [1.0]),
    ]:
        with pytest.raises(KeyError) as caught:
            call()
        assert caught.value is error


def test_the_stubs_match_the_module():
    line = [sys.executable, "-m", "mypy.stubtest", "resolvent._native"]
    done = subprocess.run(
        [*line, "--mypy-config-file", "pyproject.toml"], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout
