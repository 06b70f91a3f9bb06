"""Fronts from 80 evaluations, on pymoo's problems. The models were tuned on none of these.

A score is the hypervolume of all that a solver evaluated, over that of a front from 20,000
evaluations. Each objective is scaled so that this front spans [0, 1], and the volume reaches 1.1.
"""

from __future__ import annotations

import argparse
import time
from functools import partial
from typing import Any

import moocore
import numpy as np
from pymoo.problems import get_problem

import pyopso
from benchmarks.quality.cache import cached, print_row
from benchmarks.quality.trials import Array

BUDGET = 80
PROBLEMS: dict[str, dict[str, int]] = {
    "zdt3": {"n_var": 6},
    "dtlz7": {"n_var": 6, "n_obj": 3},
    "wfg4": {"n_var": 6, "n_obj": 2},
    "kursawe": {},
    "tnk": {},
    "osy": {},
    "truss2d": {},
}


class Watched:
    """A problem that keeps the objectives of its feasible points."""

    def __init__(self, name: str) -> None:
        self.problem = get_problem(name, **PROBLEMS[name])
        self.bounds = np.column_stack([self.problem.xl, self.problem.xu])
        self.names = [f"f{k}" for k in range(self.problem.n_obj)]
        self.seen: list[Any] = []

    def __call__(self, rows: Array) -> dict[str, Array]:
        with np.errstate(all="ignore"):
            values, limits = self.problem.evaluate(rows, return_values_of=["F", "G"])
        self.seen += values[(limits <= 0).all(axis=1) & np.isfinite(values).all(axis=1)].tolist()
        return dict(zip(self.names, values.T, strict=True), g=limits)


def run_pyopso(watched: Watched, seed: int, **options: Any) -> Any:
    if watched.problem.n_ieq_constr:
        options |= {"output_bounds": {"g": (None, 0)}, "constraint_tol": 0}
    options = {"maxfev": BUDGET, "objectives": watched.names, "vectorized": True, **options}
    return pyopso.pareto(watched, watched.bounds.tolist(), seed=seed, **options)


def run_tpe(watched: Watched, seed: int) -> None:
    import optuna

    def objective(trial: optuna.Trial) -> list[float]:
        x = [trial.suggest_float(f"x{k}", *ends) for k, ends in enumerate(watched.bounds)]
        outputs = watched(np.array([x]))
        trial.set_user_attr("g", outputs["g"][0].tolist())
        return [outputs[name][0] for name in watched.names]

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    limits = (lambda trial: trial.user_attrs["g"]) if watched.problem.n_ieq_constr else None
    sampler = optuna.samplers.TPESampler(seed=seed, constraints_func=limits)
    study = optuna.create_study(directions=["minimize"] * len(watched.names), sampler=sampler)
    study.optimize(objective, BUDGET)


def run_random(watched: Watched, seed: int) -> None:
    watched(np.random.default_rng(seed).uniform(*watched.bounds.T, (BUDGET, len(watched.bounds))))


SOLVERS: dict[str, Any] = {
    "pyopso": run_pyopso,
    "pyopso-concurrency-8": partial(run_pyopso, concurrency=8),
    "pyopso-no-models": partial(run_pyopso, models=False),
    "tpe": run_tpe,
    "random": run_random,
}


def evaluated(solver: str, name: str, seed: int) -> Any:
    """The objectives of the feasible points, and the milliseconds for each evaluation."""
    watched, start = Watched(name), time.process_time()
    SOLVERS[solver](watched, seed)
    return watched.seen, 1e3 * (time.process_time() - start) / BUDGET


def score(seen: Any, front: Array) -> float:
    def volume(points: Array) -> float:
        scaled = (points - front.min(axis=0)) / np.ptp(front, axis=0)
        return float(moocore.hypervolume(scaled, ref=np.full(front.shape[1], 1.1)))

    return volume(np.array(seen)) / volume(front) if seen else 0.0


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--solvers", nargs="+", choices=SOLVERS, default=list(SOLVERS))
    options = parser.parse_args()
    fronts = {name: run_pyopso(Watched(name), 0, maxfev=20_000).fun for name in PROBLEMS}
    print_row(["", *PROBLEMS, "Mean", "ms"], heading=True)
    for solver in options.solvers:
        scores, times = [], []
        for name, front in fronts.items():
            cases = [(name, seed) for seed in range(options.seeds)]
            runs = [cached(solver, ("front", *c), partial(evaluated, solver, *c)) for c in cases]
            scores.append(np.mean([score(seen, front) for seen, _ in runs]))
            times += [each for _, each in runs]
        cells = [f"{one:.2f}" for one in (*scores, np.mean(scores))]
        print_row([solver, *cells, f"{np.median(times):.1f}"])


if __name__ == "__main__":
    main()
