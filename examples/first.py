"""Minimises a function of one's own, then a built-in one."""

import numpy as np

import pyopso


def rosenbrock(x: np.ndarray) -> float:
    return float(np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2))


print(pyopso.minimize(rosenbrock, [(-5, 5)] * 5, seed=1), end="\n\n")
print(pyopso.minimize(pyopso.functions.rastrigin, dim=30, seed=1))
