"""The solvers that the quality benchmarks compare, each with its library's defaults.

A solver runs until its trial ends it. One that stops of its own accord is started again.
"""

from __future__ import annotations

import contextlib
import logging
import tempfile
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from benchmarks.quality.trials import FinishedError, Trial

Solver = Callable[[Trial, int], None]
WORKERS = 128


def run_pyopso(trial: Trial, seed: int, **options: Any) -> None:
    import pyopso

    pyopso.minimize(
        trial.batch,
        trial.bounds,
        vectorized=True,
        integrality=trial.integrality if trial.integrality.any() else None,
        maxfev=trial.budget,
        seed=seed,
        **options,
    )


def run_evolution(trial: Trial, seed: int, tol: float) -> None:
    from scipy.optimize import differential_evolution

    # The generations end early enough to leave the polish a fifth of the budget.
    generations = max(1, int(0.8 * (trial.budget - trial.used)) // (15 * trial.dim) - 1)
    differential_evolution(
        trial.single,
        trial.bounds,
        integrality=trial.integrality,
        maxiter=generations,
        tol=tol,
        rng=seed,
    )


def run_annealing(trial: Trial, seed: int) -> None:
    from scipy.optimize import dual_annealing

    dual_annealing(trial.single, trial.bounds, maxiter=trial.budget, rng=seed)


def run_pyswarms(trial: Trial, seed: int) -> None:
    # pyswarms opens a log file in the working folder, and has no default coefficients.
    logging.disable(logging.CRITICAL)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        from pyswarms.single import GlobalBestPSO

        np.random.seed(seed)  # noqa: NPY002 - its only source of random numbers
        constriction = {"w": 0.7298, "c1": 1.49618, "c2": 1.49618}
        swarm = GlobalBestPSO(40, trial.dim, constriction, bounds=(trial.lower, trial.upper))
        swarm.optimize(trial.batch, iters=trial.budget // 40 + 1, verbose=False)


def run_pygmo(trial: Trial, seed: int) -> None:
    import pygmo

    class Problem:
        def fitness(self, x: Any) -> tuple[float]:
            return (trial.single(x),)

        def get_bounds(self) -> tuple[Any, Any]:
            return trial.lower, trial.upper

    population = pygmo.population(Problem(), 40, seed=seed)
    pygmo.algorithm(pygmo.pso(gen=trial.budget // 40, seed=seed)).evolve(population)


def run_pymoo(trial: Trial, seed: int) -> None:
    from pymoo.algorithms.soo.nonconvex.pso import PSO
    from pymoo.core.problem import Problem
    from pymoo.optimize import minimize

    class Batched(Problem):  # type: ignore[misc]
        def _evaluate(self, points: Any, out: dict[str, Any], *_: Any, **__: Any) -> None:
            out["F"] = trial.batch(points)

    problem = Batched(n_var=trial.dim, xl=trial.lower, xu=trial.upper)
    minimize(problem, PSO(), ("n_eval", trial.budget), seed=seed)


def run_cma(trial: Trial, seed: int, size: int = 0) -> None:
    import cma

    # Restarts with a doubled population (IPOP) unless given one. No bounds, as COCO allows.
    generator = np.random.default_rng(seed)
    size, growth = (size, 1) if size else (4 + int(3 * np.log(trial.dim)), 2)
    while True:
        options = {"popsize": size, "seed": int(generator.integers(1, 2**31)), "verbose": -9}
        strategy = cma.CMAEvolutionStrategy(generator.uniform(-4, 4, trial.dim), 2.0, options)
        while not strategy.stop():
            points = strategy.ask()
            strategy.tell(points, trial.batch(np.array(points)).tolist())
        size *= growth


def run_descent(trial: Trial, seed: int) -> None:
    from scipy.optimize import minimize

    def with_differences(x: Any) -> tuple[float, Any]:
        steps = np.where(x + 1e-8 > trial.upper, -1e-8, 1e-8)
        values = trial.batch(np.vstack([x, x + np.diag(steps)]))
        return values[0], (values[1:] - values[0]) / steps

    start = np.random.default_rng(seed).uniform(trial.lower, trial.upper)
    minimize(with_differences, start, jac=True, bounds=trial.bounds, method="L-BFGS-B")


def run_natural(trial: Trial, seed: int) -> None:
    from crfmnes import CRFMNES

    # The population doubles at each restart, as in IPOP-CMA-ES.
    generator = np.random.default_rng(seed)
    size = 2 * int(2 + 1.5 * np.log(trial.dim) + 0.5)
    width = trial.upper - trial.lower
    while True:
        start = (trial.lower + width * generator.uniform(0.1, 0.9, trial.dim))[:, np.newaxis]
        first = 0.2 * width.mean()
        strategy = CRFMNES(
            trial.dim,
            lambda x: trial.single(x.ravel()),
            start,
            first,
            size,
            seed=int(generator.integers(2**31)),
        )
        best, stalled = np.inf, 0
        with contextlib.suppress(ValueError, OverflowError):
            while stalled < 100 + 30 * trial.dim / size and strategy.sigma > 1e-12 * first:
                value = strategy.one_iteration()[1].min()
                best, stalled = (value, 0) if value < best - 1e-11 else (best, stalled + 1)
        size *= 2


def run_minion(trial: Trial, seed: int, name: str) -> None:
    import minionpy

    solver = getattr(minionpy, name)(
        lambda points: trial.batch(np.array(points)).tolist(),
        [(float(low), float(high)) for low, high in trial.bounds],
        x0=[np.random.default_rng(seed).uniform(trial.lower, trial.upper).tolist()],
        maxevals=trial.budget - trial.used,
        seed=seed % 2**31,
    )
    try:
        solver.optimize()
    except RuntimeError as error:  # minionpy passes on every exception as one of these.
        if trial.finished:
            raise FinishedError from error
        raise


SOLVERS: dict[str, Solver] = {
    "pyopso": run_pyopso,
    "pyopso-adaptive": partial(run_pyopso, method="adaptive"),
    "pyopso-cooperative": partial(run_pyopso, method="cooperative", polish=True),
    "pyopso-unpolished": partial(run_pyopso, method="adaptive", polish=False),
    "pyopso-concurrent": partial(run_pyopso, concurrency=WORKERS),
    "pyopso-pso": partial(run_pyopso, method="pso"),
    "pyswarms": run_pyswarms,
    "pygmo-pso": run_pygmo,
    "pymoo-pso": run_pymoo,
    "scipy-de": partial(run_evolution, tol=0.01),
    "scipy-de-tol0": partial(run_evolution, tol=0.0),
    "scipy-annealing": run_annealing,
    "cma-ipop": run_cma,
    "cma-wide": partial(run_cma, size=WORKERS),
    "scipy-lbfgsb": run_descent,
    "crfmnes": run_natural,
    "cma-bipop": partial(run_minion, name="BIPOP_aCMAES"),
    "jso": partial(run_minion, name="jSO"),
    "lsrtde": partial(run_minion, name="LSRTDE"),
    "arrde": partial(run_minion, name="ARRDE"),
}


def solve(name: str, trial: Trial) -> float:
    with warnings.catch_warnings(), contextlib.suppress(FinishedError):
        warnings.simplefilter("ignore")
        for restart in range(trial.budget):
            SOLVERS[name](trial, trial.seed + 100_000 * restart)
    return trial.score()
