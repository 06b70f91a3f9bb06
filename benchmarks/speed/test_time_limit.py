"""By how much a run overshoots `maxtime` when one step of its algebra takes seconds."""

from __future__ import annotations

import time
from typing import Any

import numpy as np
from scipy.optimize import NonlinearConstraint

import pyopso
from benchmarks.targets import at_most


def overshoot(solve: Any, *arguments: Any, **options: Any) -> float:
    start = time.monotonic()
    assert solve(*arguments, maxtime=0.5, seed=1, **options).status == pyopso.Status.MAXTIME
    return time.monotonic() - start - 0.5


def test_models_of_many_constraints() -> None:
    rng = np.random.default_rng(1)
    rows, points = rng.normal(size=(250, 200)), rng.uniform(-1, 1, (700, 200))
    limits = NonlinearConstraint(lambda x: rows @ x + 0.01 * x @ x, -np.inf, 40)
    options = {"known": (points, np.sum(points**2, axis=1)), "constraints": limits}
    late = overshoot(pyopso.minimize, lambda x: x @ x, [(-1, 1)] * 200, **options)
    at_most("seconds past maxtime, with models", late, 1)


def test_a_large_fit() -> None:
    rows = np.random.default_rng(1).normal(size=(20_000, 1000))
    options = {"jac": lambda _: rows, "x0": np.zeros(1000), "method": "local"}
    late = overshoot(pyopso.least_squares, lambda x: rows @ x - 1, [(-1, 1)] * 1000, **options)
    at_most("seconds past maxtime, in a fit", late, 1)
