"""Data that another thread changes during a solve gives no false proof."""

import numpy as np
import pytest
import resolvent as rv


@pytest.mark.parametrize(
    "solve", [rv.denoise, rv.separate, lambda a, **rest: rv.fit(a, a[:, 0], 0.1, **rest)]
)
def test_a_solve_notices(solve):
    data = np.asfortranarray(np.random.default_rng(0).normal(size=(64, 30)))
    with pytest.raises(RuntimeError, match="changed during the solve"):
        solve(data, callback=lambda _: data.fill(0))
