"""Our own method as a user would write it in JAX: relaxed ADMM on periodic, isotropic L2-TV."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from experiments.data import Array

RELAXATION = 1.8


def _differences(x: Any) -> Any:
    return jnp.stack([jnp.roll(x, -1, axis) - x for axis in (0, 1)])


def _adjoint(planes: Any) -> Any:
    return jnp.roll(planes[0], 1, 0) - planes[0] + jnp.roll(planes[1], 1, 1) - planes[1]


def _steps(count: int, x: Any, state: Any, offset: Any, gain: Any, threshold: float) -> Any:
    def step(_: int, carried: Any) -> Any:
        x, state = carried
        length = jnp.sqrt(state[0] ** 2 + state[1] ** 2)
        split = state * (1 - threshold / jnp.maximum(length, threshold))
        spectrum = offset + gain * jnp.fft.rfft2(_adjoint(2 * split - state))
        x = jnp.fft.irfft2(spectrum, x.shape)
        return x, state + RELAXATION * (_differences(x) - split)

    return jax.lax.fori_loop(0, count, step, (x, state))


# The count is an argument of the compiled loop, so that only the first call compiles.
_compiled_steps = jax.jit(_steps)


def admm(
    blur: Any, seen: Array, weight: float, count: int, penalty: float, watch: Any = None
) -> Array:
    down = 4 * np.sin(np.pi * np.fft.fftfreq(seen.shape[0])) ** 2
    along = 4 * np.sin(np.pi * np.fft.rfftfreq(seen.shape[1])) ** 2
    system = abs(blur.transfer) ** 2 + penalty * np.add.outer(down, along)
    offset = jnp.asarray(blur.transfer.conj() * blur.spectrum(seen) / system, jnp.complex64)
    constants = (offset, jnp.asarray(penalty / system, jnp.float32), weight / penalty)

    x = jnp.asarray(seen)
    state = _differences(x)
    if watch is None:
        return np.asarray(_compiled_steps(count, x, state, *constants)[0])
    for _ in range(count):
        x, state = _compiled_steps(1, x, state, *constants)
        watch(np.asarray(x))
    return np.asarray(x)
