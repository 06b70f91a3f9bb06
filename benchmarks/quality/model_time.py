"""Prints the models' own processor time, in milliseconds an evaluation, on up to 1000 of them."""

from __future__ import annotations

import argparse
import time
from typing import Any

import numpy as np
from scipy.optimize import NonlinearConstraint

import pyopso
from benchmarks.quality.cache import print_row


def cases(dim: int) -> dict[str, dict[str, Any]]:
    rows = np.random.default_rng(1).normal(size=(10, dim))
    limits = NonlinearConstraint(lambda x: rows @ x + 0.1 * x @ x, -np.inf, 1)
    return {
        "plain": {},
        "concurrency=16": {"concurrency": 16},
        "half integers": {"integrality": np.arange(dim) % 2 == 0},
        "10 constraints": {"constraints": limits},
    }


def milliseconds(fun: Any, dim: int, options: dict[str, Any]) -> float:
    start = time.process_time()
    budget = min(100 * dim, 1000)
    options = {"models": True, "seed": 1, "threads": 1, **options}
    result = pyopso.minimize(fun, (-5, 5), dim=dim, maxfev=budget, **options)
    return 1e3 * (time.process_time() - start) / result.nfev


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--dims", nargs="+", type=int, default=[5, 20])
    functions = [pyopso.functions.rosenbrock, pyopso.functions.rastrigin.shifted(1.25)]
    print_row(["Rosenbrock / Rastrigin", *cases(1)], heading=True)
    for dim in parser.parse_args().dims:
        times = [[milliseconds(f, dim, case) for f in functions] for case in cases(dim).values()]
        print_row([f"d = {dim}", *(f"{first:.2f} / {second:.2f}" for first, second in times)])


if __name__ == "__main__":
    main()
