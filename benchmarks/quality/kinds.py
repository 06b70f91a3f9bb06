"""Scores the default method on kinds of problem where a specialist might win.

The problems are in kinds.cpp, which this compiles. A run's score maps its final error, on a log
scale between two limits that each problem sets, to a number from 0 to 1. pyopso was tuned on seeds
below 101, which also pick the shifts, rotations and data.
"""

from __future__ import annotations

import argparse
import ctypes
import functools
import os
import subprocess
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.quality.cache import FOLDER, cached, print_row
from benchmarks.quality.solvers import SOLVERS, solve
from benchmarks.quality.trials import Array, Trial, log_score

FIRST_SEED = 101


class Kind(NamedTuple):
    family: int
    problems: int
    #: 0 where each problem has its own.
    dim: int
    #: The budget is the first, plus the second for each variable.
    evaluations: int
    per_variable: int = 0
    noises: tuple[int, ...] = (0,)


KINDS = {
    "rugged": Kind(0, 20, 10, 50_000),
    "designs": Kind(4, 8, 0, 50_000),
    "clusters": Kind(3, 8, 0, 0, 2000),
    "short": Kind(1, 12, 20, 0, 500),
    "large": Kind(1, 12, 160, 0, 1000),
    "noisy": Kind(2, 8, 10, 20_000, noises=(1, 2, 3)),
    "engineering": Kind(5, 5, 0, 5000),
}
FOR_PEERS = ["rugged", "designs", "clusters", "short", "large"]


@functools.cache
def library() -> ctypes.CDLL:
    source, built = Path(__file__).with_suffix(".cpp"), FOLDER / "kinds.so"
    if not built.exists() or built.stat().st_mtime < source.stat().st_mtime:
        FOLDER.mkdir(parents=True, exist_ok=True)
        flags = ["-std=c++17", "-O2", "-march=native", "-fno-math-errno", "-shared", "-fPIC"]
        subprocess.run([os.environ.get("CXX", "c++"), *flags, source, "-o", built], check=True)
    loaded = ctypes.CDLL(str(built))
    pointer, size = ctypes.c_void_p, ctypes.c_size_t
    loaded.make.restype = pointer
    loaded.describe.argtypes = [pointer, pointer]
    loaded.destroy.argtypes = [pointer]
    for function in (loaded.evaluate, loaded.evaluate_exactly):
        function.argtypes = [pointer, size, size, pointer, pointer]
    return loaded


class Problem:
    def __init__(self, kind: Kind, number: int, noise: int, seed: int) -> None:
        self._handle = library().make(kind.family, number, kind.dim, seed, noise)
        facts = np.zeros(6 + 2 * max(kind.dim, 100))
        library().describe(self._handle, facts.ctypes.data)
        self.minimum, self.worst, self.best = facts[:3]
        self.constraints, integers, self.dim = map(int, facts[3:6])
        self.lower, self.upper = facts[6 : 6 + 2 * self.dim].reshape(2, -1)
        self.integrality = np.arange(self.dim) < integers

    def __del__(self) -> None:
        library().destroy(self._handle)

    def rows(self, points: Array, name: str = "evaluate") -> Array:
        """The value, then the constraints, for each point."""
        points = np.ascontiguousarray(np.atleast_2d(points), dtype=float)
        out = np.empty((len(points), 1 + self.constraints))
        getattr(library(), name)(points.ctypes.data, *points.shape, out.ctypes.data, self._handle)
        return out

    def values(self, points: Array) -> Any:
        return self.rows(points)[slice(None) if points.ndim == 2 else 0, 0]


def error_of_answer(problem: Problem, budget: int, seed: int, noise: bool) -> float:
    import pyopso

    def function(points: Array) -> Any:
        rows = problem.rows(points)
        return {"fun": rows[:, 0], "g": rows[:, 1:]} if problem.constraints else rows[:, 0]

    result = pyopso.minimize(
        function,
        list(zip(problem.lower, problem.upper, strict=True)),
        integrality=problem.integrality,
        **({"objective": "fun", "output_bounds": {"g": (None, 0)}} if problem.constraints else {}),
        vectorized=True,
        noise=noise,
        maxfev=budget,
        seed=seed,
    )
    value, *excesses = problem.rows(result.x, "evaluate_exactly")[0]
    return float(value - problem.minimum) if max(excesses, default=0) <= 1e-6 else np.inf


def run(solver: str, name: str, number: int, noise: int, seed: int) -> float:
    kind = KINDS[name]
    problem = Problem(kind, number, noise, seed)
    budget, seed = kind.evaluations + kind.per_variable * problem.dim, 100 * seed + number
    if name in FOR_PEERS:
        box = (problem.lower, problem.upper, problem.integrality)
        trial = Trial(problem.values, problem.minimum, *box, "clean", budget, seed, problem.best)
        solve(solver, trial)
        error = trial.error
    else:
        error = error_of_answer(problem, budget, seed, noise != 0)
    return log_score(error, problem.worst, problem.best)


def score(solver: str, name: str, seeds: range) -> float:
    kind = KINDS[name]
    cases = [(name, k, z, s) for k in range(kind.problems) for z in kind.noises for s in seeds]
    return float(np.mean([cached(solver, ("kinds", *c), partial(run, solver, *c)) for c in cases]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=list(KINDS))
    parser.add_argument("--solvers", nargs="+", choices=SOLVERS, default=["pyopso"])
    parser.add_argument("--seeds", type=int, default=4)
    options = parser.parse_args()
    seeds = range(FIRST_SEED, FIRST_SEED + options.seeds)
    print_row(["", *options.kinds], heading=True)
    for solver in options.solvers:
        able = KINDS if solver == "pyopso" else FOR_PEERS
        cells = [f"{score(solver, k, seeds):.3f}" if k in able else "" for k in options.kinds]
        print_row([solver, *cells])


if __name__ == "__main__":
    main()
