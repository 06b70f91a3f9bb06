"""Noisy functions with 60 to 300 evaluations. The models were tuned on none of these.

A cell is the true error of the answer, in standard deviations of the noise: its geometric mean over
the seeds, and then over the functions. Lower is better.
"""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import pyopso
from benchmarks.quality.cache import cached, print_row
from benchmarks.quality.trials import Array

Function = Callable[[Array], float]


def camel(u: Array) -> float:
    x, y = 4 * u[0] - 2, 2 * u[1] - 1
    return float((4 - 2.1 * x**2 + x**4 / 3) * x**2 + x * y + (4 * y**2 - 4) * y**2 + 1.0316285)


def zakharov(u: Array) -> float:
    x = 3 * u - 1
    weighted = 0.5 * np.arange(1, len(x) + 1) @ x
    return float(x @ x + weighted**2 + weighted**4)


def peak(u: Array) -> float:
    return float(1 - np.exp(-4 * np.sum((u - 0.35) ** 2 * np.linspace(0.5, 2, len(u)))))


def costs(u: Array) -> float:
    x = 0.2 + 3 * u
    return float(np.sum(x + 1 / x - 2))


def cone(u: Array) -> float:
    return float(np.abs(u - np.linspace(0.25, 0.6, len(u))).sum())


# Each has its least value, 0, in the unit box. Then come its variables and the noise.
FUNCTIONS: dict[str, tuple[Function, int, float]] = {
    "camel": (camel, 2, 0.2),
    "zakharov": (zakharov, 4, 0.5),
    "peak": (peak, 4, 0.05),
    "costs": (costs, 6, 0.1),
    "cone": (cone, 5, 0.05),
}


def run_pyopso(fun: Function, dim: int, budget: int, seed: int, **options: Any) -> Any:
    return pyopso.minimize(fun, [(0, 1)] * dim, maxfev=budget, seed=seed, **options).x


def run_process(fun: Function, dim: int, budget: int, seed: int) -> Any:
    """Random points, and then the minimum of scikit-learn's Gaussian process."""
    from scipy.optimize import minimize
    from sklearn.gaussian_process import GaussianProcessRegressor, kernels

    points = np.random.default_rng(seed).random((budget, dim))
    kernel = kernels.ConstantKernel() * kernels.RBF(np.full(dim, 0.5)) + kernels.WhiteKernel(0.1)
    process = GaussianProcessRegressor(kernel, normalize_y=True)
    process.fit(points, [fun(x) for x in points])
    start = points[process.predict(points).argmin()]
    return minimize(lambda x: process.predict([x])[0], start, bounds=[(0, 1)] * dim).x


SOLVERS: dict[str, Callable[[Function, int, int, int], Any]] = {
    "pyopso-noise": partial(run_pyopso, noise=True),
    "pyopso-undeclared": run_pyopso,
    "pyopso-no-models": partial(run_pyopso, noise=True, models=False),
    "random-and-process": run_process,
}


def log_error(solver: str, name: str, budget: int, seed: int) -> float:
    function, dim, noise = FUNCTIONS[name]
    generator = np.random.default_rng([seed, 1])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        x = SOLVERS[solver](lambda x: function(x) + noise * generator.normal(), dim, budget, seed)
    return float(np.log(max(function(x) / noise, 1e-3)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--budgets", nargs="+", type=int, default=[60, 150, 300])
    parser.add_argument("--seeds", type=int, default=6)
    parser.add_argument("--solvers", nargs="+", choices=SOLVERS, default=list(SOLVERS))
    options = parser.parse_args()
    print_row(["", "Evaluations", *FUNCTIONS, "All"], heading=True)
    for budget in options.budgets:
        for solver in options.solvers:
            logs = []
            for name in FUNCTIONS:
                cases = [(name, budget, seed) for seed in range(options.seeds)]
                runs = [
                    cached(solver, ("noise", *c), partial(log_error, solver, *c)) for c in cases
                ]
                logs.append(np.mean(runs))
            print_row([solver, budget, *(f"{one:.2f}" for one in np.exp([*logs, np.mean(logs)]))])


if __name__ == "__main__":
    main()
