"""Cooperative runs on a shifted Rastrigin in 256 variables, with each point evaluated in full."""

import numba
import numpy as np

from pyopso import functions

SHIFT = np.random.default_rng(1).uniform(-2, 2, 256)


def numpy_rastrigin(points):
    z = points - SHIFT
    return (z * z - 10 * np.cos(2 * np.pi * z) + 10).sum(axis=1)


@numba.njit
def compiled_rastrigin(x):
    total = 0.0
    for j in range(len(x)):
        z = x[j] - SHIFT[j]
        total += z * z - 10 * np.cos(2 * np.pi * z) + 10
    return total


COOPERATIVE = {"bounds": (-5.12, 5.12), "dim": 256, "method": "cooperative"}
RASTRIGINS = {
    "built-in": COOPERATIVE | {"fun": functions.rastrigin.shifted(SHIFT), "maxiter": 400},
    "numba": COOPERATIVE | {"fun": compiled_rastrigin, "maxiter": 20},
    "NumPy": COOPERATIVE | {"fun": numpy_rastrigin, "vectorized": True, "maxiter": 10},
}
