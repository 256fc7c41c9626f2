"""Data that another thread changes during a solve gives no false proof."""

import numpy as np
import pytest

import resolvent as rv


def test_a_restoration_proves_what_it_was_given():
    data = np.random.default_rng(0).normal(size=(64, 64))
    wanted = rv.denoise(data, weight=1)
    found = rv.denoise(data, weight=1, callback=lambda _: data.fill(0))
    assert found.objective == pytest.approx(wanted.objective, abs=wanted.gap)


@pytest.mark.parametrize("solve", [rv.separate, lambda a, **rest: rv.fit(a, a[:, 0], 0.1, **rest)])
def test_a_solve_that_reads_in_place_notices(solve):
    data = np.asfortranarray(np.random.default_rng(0).normal(size=(64, 30)))
    with pytest.raises(RuntimeError, match="changed during the solve"):
        solve(data, callback=lambda _: data.fill(0))
