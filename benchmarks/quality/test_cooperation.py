"""The cooperative method at 256 variables, with its defaults and the budget of Nedjah et al."""

import numpy as np
import pytest

import pyopso
from benchmarks.rastrigins import RASTRIGINS
from benchmarks.rounds import median_seconds, twice_at_once
from benchmarks.shifts import shifted
from benchmarks.targets import at_least

BUDGET = 1024 * 6000


def runs(name, method, seeds, **options):
    return [
        pyopso.minimize(
            shifted(name, 256, seed), method=method, maxfev=BUDGET, seed=seed, **options
        )
        for seed in range(100, 100 + seeds)  # Not the seeds that the method was tuned on.
    ]


@pytest.mark.parametrize("name", ["sphere", "rastrigin", "schwefel"])
def test_separable_functions_are_solved(name):
    results = runs(name, "cooperative", 20, target=1e-4)
    solved = sum(result.success for result in results)
    nfev = [result.nfev for result in results]
    print(f"\n{name}: {solved} of 20, median {np.median(nfev):.0f} evaluations, most {max(nfev)}")
    assert solved >= 19


def progress(results):
    """The median best value after an eighth, a quarter, half and all of the budget."""
    marks = BUDGET // np.array([8, 4, 2, 1])
    rows = [r.history["fun"][np.searchsorted(r.history["nfev"], marks)] for r in results]
    return np.median(rows, axis=0)


@pytest.mark.parametrize("name", ["rosenbrock", "schwefel_1_2"])
def test_coupled_functions_improve_steadily(name):
    results = {
        "cooperative": runs(name, "cooperative", 20),
        "cooperative, 64 groups": runs(name, "cooperative", 5, groups=64),
        "pso": runs(name, "pso", 5),
    }
    for label, found in results.items():
        values = " ".join(f"{value:.3g}" for value in progress(found))
        print(f"\n{name}, {label}: {values}; worst {max(r.fun for r in found):.3g}", end="")
    assert (np.diff(progress(results["cooperative"])) < 0).all()
    assert name != "rosenbrock" or max(r.fun for r in results["cooperative"]) < 256


@pytest.mark.parametrize("kind", ["built-in", "numba"])
def test_two_threads_against_one(benchmark, kind):
    def on(threads):
        return lambda: pyopso.minimize(**RASTRIGINS[kind], threads=threads, seed=1)

    rivals = {"threads=1": on(1), "threads=2": on(2), "2 copies": twice_at_once(on(1))}
    seconds = median_seconds(benchmark, rivals, rounds=21)
    at_least(
        f"two threads on cooperative, {kind}: gain",
        seconds["threads=1"] / seconds["threads=2"],
        1.7,
    )
