"""Counts the evaluations to a target on BBOB, for runs that are given no budget.

Each run has eight targets, errors from 10 to 1e-6. One that is not met within the cap counts as ten
times the cap. A cell is the geometric mean over the targets, the 24 functions and the instances.
"""

from __future__ import annotations

import argparse
import contextlib
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from benchmarks.quality.bbob import FIRST_INSTANCE, FUNCTIONS
from benchmarks.quality.cache import cached, print_row
from benchmarks.quality.solvers import solve
from benchmarks.quality.trials import Array, FinishedError, make_trial

ERRORS = 10.0 ** np.arange(1, -7, -1)
# Evaluations for each variable. With more variables than bbob has, the suite is bbob-largescale.
CAP, LARGE_CAP, MOST_IN_BBOB = 3000, 300, 40
COMPARED = ["pyopso", "cma-bipop", "jso", "crfmnes"]


def run(solver: str, dim: int, number: int, instance: int) -> float:
    large = dim > MOST_IN_BBOB
    per_variable = LARGE_CAP if large else CAP
    trial = make_trial("largescale" if large else "clean", dim, per_variable, number, instance)
    plain, met = trial.function, np.full(len(ERRORS), 10.0 * trial.budget)

    def function(points: Array) -> Any:
        values = plain(points)
        reached = np.min(values) - trial.minimum <= ERRORS
        met[reached] = np.minimum(met[reached], trial.used + np.size(values))
        return values

    trial.function, trial.goal = function, ERRORS[-1]
    attempt: Callable[[], object] = partial(solve, solver, trial)
    if solver == "pyopso":
        import pyopso

        options = {"target": trial.minimum + trial.goal, "seed": trial.seed, "vectorized": True}
        attempt = partial(pyopso.minimize, trial.batch, trial.bounds, **options)
    with contextlib.suppress(FinishedError):
        attempt()
    return float(np.log(met).mean())


def cell(solver: str, dim: int, instances: range) -> str:
    cases = [(dim, number, instance) for number in FUNCTIONS for instance in instances]
    logs = [cached(solver, ("anytime", *case), partial(run, solver, *case)) for case in cases]
    return f"{np.exp(np.mean(logs)):.0f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--dims", nargs="+", type=int, default=[5, 20, 80])
    parser.add_argument("--solvers", nargs="+", default=COMPARED)
    parser.add_argument("--instances", type=int, default=1, help="how many, from 11 on")
    options = parser.parse_args()
    instances = range(FIRST_INSTANCE, FIRST_INSTANCE + options.instances)
    print_row(["", *(f"d = {dim}" for dim in options.dims)], heading=True)
    for solver in options.solvers:
        print_row([solver, *(cell(solver, dim, instances) for dim in options.dims)])


if __name__ == "__main__":
    main()
