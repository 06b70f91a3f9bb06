"""Tours of random cities with a numba function, beside a plain annealer that numba compiles.

Both get the same function and the same number of evaluations. The annealer reverses a random
stretch, and cools geometrically between two temperatures that suit the problem's scale. A cell is a
median over the seeds.
"""

from __future__ import annotations

import argparse
import time
from functools import partial
from typing import Any

import numba
import numpy as np

import pyopso
from benchmarks.quality.cache import print_row

SIZES = {100: 300_000, 500: 1_000_000}
SHARE = 0.2


def tour_length(cities: int) -> Any:
    places = np.random.default_rng(cities).random((cities, 2))
    distances = np.linalg.norm(places[:, np.newaxis] - places, axis=2)

    @numba.njit  # type: ignore[untyped-decorator]
    def length(order: Any) -> float:
        total = distances[order[-1], order[0]]
        for k in range(1, len(order)):
            total += distances[order[k - 1], order[k]]
        return float(total)

    return length


@numba.njit  # type: ignore[untyped-decorator]
def anneal(length: Any, cities: int, evaluations: int, seed: int) -> float:
    np.random.seed(seed)  # noqa: NPY002 - numba's own generator
    order = np.arange(cities)
    best = now = length(order)
    for step in range(1, evaluations):
        a, b = np.random.randint(cities), np.random.randint(cities)  # noqa: NPY002
        a, b = min(a, b), max(a, b) + 1
        trial = order.copy()
        trial[a:b] = order[a:b][::-1]
        value = length(trial)
        temperature = 0.02 ** (step / evaluations) / np.sqrt(cities)
        if value < now - temperature * np.log(np.random.random()):  # noqa: NPY002
            order, now, best = trial, value, min(best, value)
    return float(best)


def measure(cities: int, seeds: int) -> Any:
    """The annealer's length and seconds, then pyopso's, and those with a share of the budget."""
    length, evaluations = tour_length(cities), SIZES[cities]

    def search(count: int, seed: int) -> float:
        order = pyopso.Permutation(cities)
        return pyopso.minimize(length, order, maxfev=count, seed=seed, threads=1).fun

    cells = []
    plain = partial(anneal, length, cities)
    for solver, share in ((plain, 1), (search, 1), (search, SHARE)):
        solver(10_000, 0)
        for seed in range(1, 1 + seeds):
            began = time.process_time()
            cells.append((solver(int(share * evaluations), seed), time.process_time() - began))
    return np.median(np.reshape(cells, (3, seeds, 2)), axis=1).ravel()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cities", nargs="+", type=int, choices=SIZES, default=list(SIZES))
    parser.add_argument("--seeds", type=int, default=3)
    options = parser.parse_args()
    names = ["Annealer's length", "pyopso's", f"With {SHARE} of the budget"]
    print_row(["Cities", *(cell for name in names for cell in (name, "Seconds"))], heading=True)
    for cities in options.cities:
        print_row([cities, *(f"{cell:.3f}" for cell in measure(cities, options.seeds))])


if __name__ == "__main__":
    main()
