"""Scores pyopso and its peers with 10 to 50 evaluations for each variable.

A score maps the final error, on a log scale from 1e3 down to 1e-2, to 0 to 1. A cell is the mean
over the functions and instances. The models were tuned on BBOB's instances 1 to 10, so these begin
at 11. They were not tuned on CEC 2014, whose errors are scored from 1e8 down to 1.
"""

from __future__ import annotations

import argparse
import contextlib
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from benchmarks.quality.cache import cached, print_row
from benchmarks.quality.trials import Array, FinishedError

BUDGETS = (10, 20, 50)
# For each suite: its functions, half the width of its box, and the exponents of the errors that
# score 0 and 1.
SUITES = {"bbob": (range(1, 25), 5.0, 3, -2), "cec2014": (range(1, 31), 100.0, 8, 0)}
Function = Callable[[Array], float]


def error_function(suite: str, dim: int, number: int, instance: int) -> Function:
    if suite == "bbob" and dim > 40:  # COCO's own code has no room for more.
        from cma import bbobbenchmarks

        function, least = bbobbenchmarks.instantiate(number, iinstance=instance)
        return lambda x: float(function(x) - least)
    if suite == "bbob":
        import cocoex

        bare = cocoex.BareProblem("bbob", number, dim, instance)
        return lambda x: float(bare(x) - bare.best_value())
    import pygmo

    fitness = pygmo.problem(pygmo.cec2014(number, dim)).fitness
    return lambda x: float(fitness(x)[0] - 100 * number)


def run_pyopso(fun: Function, edge: Array, budget: int, seed: int, **options: Any) -> None:
    import pyopso

    pyopso.minimize(fun, np.c_[-edge, edge], maxfev=budget, seed=seed, **options)


def run_cobyqa(fun: Function, edge: Array, budget: int, seed: int) -> None:
    from scipy.optimize import minimize

    # It starts at the centre, and then at random points.
    generator = np.random.default_rng(seed)
    start = 0 * edge
    options = {"maxfev": budget, "initial_tr_radius": 0.4 * edge[0]}
    while True:
        minimize(fun, start, method="COBYQA", bounds=np.c_[-edge, edge], options=options)
        start = generator.uniform(-edge, edge)


def run_lq_cma(fun: Function, edge: Array, budget: int, seed: int) -> None:
    import cma

    # As in its paper: without bounds, and restarted with a doubled population.
    generator = np.random.default_rng(seed)
    options = {"seed": seed, "verbose": -9, "maxfevals": 2 * budget}
    start = partial(generator.uniform, -0.8 * edge, 0.8 * edge)
    cma.fmin_lq_surr2(fun, start, 0.4 * edge[0], options, restarts=9)


SOLVERS: dict[str, Callable[[Function, Array, int, int], None]] = {
    "pyopso": run_pyopso,
    "pyopso-concurrency-8": partial(run_pyopso, concurrency=8),
    "cobyqa": run_cobyqa,
    "lq-cma": run_lq_cma,
}


def trace(solver: str, suite: str, dim: int, budget: int, number: int, instance: int) -> Any:
    """The error of each evaluation in turn."""
    function = error_function(suite, dim, number, instance)
    errors: list[float] = []

    def fun(x: Array) -> float:
        if len(errors) >= budget * dim or (errors and errors[-1] < 1e-2):
            raise FinishedError
        errors.append(function(np.ascontiguousarray(x, dtype=float)))
        return errors[-1]

    with warnings.catch_warnings(), contextlib.suppress(FinishedError):
        warnings.simplefilter("ignore")
        SOLVERS[solver](fun, np.full(dim, SUITES[suite][1]), budget * dim, 100 * instance + number)
    return errors


def cell(solver: str, dim: int, budget: int, options: argparse.Namespace) -> float:
    suite, instances = options.suite, range(options.first, options.first + options.instances)
    numbers, _, worst, best = SUITES[suite]
    # A peer takes no account of its budget, so its longest run holds the others.
    planned = budget if solver.startswith("pyopso") else max(options.budgets)
    errors = []
    for instance in instances:
        for number in numbers[:: options.every]:
            case = (suite, dim, planned, number, instance)
            errors.append(min(cached(solver, case, partial(trace, solver, *case))[: budget * dim]))
    exponents = np.log10(np.clip(errors, 10.0**best, 10.0**worst))
    return float(np.mean((worst - exponents) / (worst - best)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--suite", choices=SUITES, default="bbob")
    parser.add_argument("--dims", nargs="+", type=int, default=[5, 10])
    parser.add_argument("--budgets", nargs="+", type=int, default=BUDGETS, help="for each variable")
    parser.add_argument("--every", type=int, default=1, help="take every so many functions")
    parser.add_argument("--instances", type=int, default=5, help="how many")
    parser.add_argument("--first", type=int, default=11, help="the first instance; 1 for tuning")
    parser.add_argument("--solvers", nargs="+", choices=SOLVERS, default=list(SOLVERS))
    options = parser.parse_args()
    columns = [(dim, budget) for dim in options.dims for budget in options.budgets]
    print_row(["", *(f"d = {dim}, {budget} d" for dim, budget in columns), "Mean"], heading=True)
    for solver in options.solvers:
        scores = [cell(solver, *column, options) for column in columns]
        print_row([solver, *(f"{score:.3f}" for score in [*scores, np.mean(scores)])])


if __name__ == "__main__":
    main()
