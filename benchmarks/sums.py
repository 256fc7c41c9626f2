"""`minimize` on small sums of terms, with each acceleration.

Usage: scripts/benchmark sums
"""

import warnings

import numpy as np
import resolvent as rv


def problems(size: int) -> dict[str, rv.Sum]:
    random = np.random.default_rng(size)
    matrix = random.standard_normal((2 * size, size))
    target = matrix @ np.repeat(random.standard_normal(10), size // 10)
    target += random.standard_normal(2 * size)
    squares, labels = rv.LeastSquares(matrix, target), np.sign(target)
    return {
        "lasso": squares + rv.L1(size / 4),
        "fused lasso in a box": squares + rv.L1(10) @ rv.Gradient(size) + rv.Box(-1, 1),
        "least deviations": rv.L1().translate(target) @ matrix + rv.L2(),
        "logistic": rv.Logistic(labels) @ matrix + rv.L1(),
        "hinge": rv.Hinge(labels) @ matrix + rv.SquaredL2(),
        "portfolio": squares + rv.Simplex(),
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for acceleration in ["anderson", "halpern"]:
        gains = []
        for terms in [*problems(50).values(), *problems(250).values()]:
            plain, fast = (
                min(rv.minimize(terms, acceleration=name).seconds for _ in range(3))
                for name in ["none", acceleration]
            )
            gains.append(plain / fast)
        mean = np.exp(np.mean(np.log(gains)))
        print(f"{acceleration}: {mean:.2f}× as fast, from {min(gains):.2f} to {max(gains):.2f}")
