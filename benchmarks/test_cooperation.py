"""The cooperative method at 256 variables, with its defaults and the budget of Nedjah et al."""

import numpy as np
import pytest
from rounds import median_seconds
from shifts import shifted

import pyopso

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


def test_two_threads_against_one(benchmark):
    fun = shifted("rastrigin", 256, 1)  # Every point is evaluated in full.

    def on(threads):
        return lambda: pyopso.minimize(
            fun, method="cooperative", maxiter=400, threads=threads, seed=1
        )

    seconds = median_seconds(benchmark, {f"threads={n}": on(n) for n in (1, 2)}, rounds=15)
    assert seconds["threads=1"] / seconds["threads=2"] >= 1.7
