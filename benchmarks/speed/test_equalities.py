"""The time to come within 1e-5 of the optimum under dense linear equalities, beside SLSQP."""

import numpy as np
import pytest
from scipy import optimize
from threadpoolctl import threadpool_limits

import pyopso
from benchmarks.rounds import median_seconds
from benchmarks.targets import at_least


@pytest.mark.parametrize(("dim", "rows"), [(60, 20), (150, 50), (300, 100)])
def test_dense_equalities(benchmark, dim, rows):
    rng = np.random.default_rng(dim)
    matrix = rng.normal(size=(rows, dim))
    totals = matrix @ rng.uniform(-1, 1, dim)
    centre, weights = rng.uniform(-2, 2, dim), rng.uniform(1, 10, dim)
    problem = {"bounds": [(-5, 5)] * dim}
    problem["constraints"] = optimize.LinearConstraint(matrix, totals, totals)

    def fun(x):
        return weights @ (x - centre) ** 2

    def slsqp(**options):
        start = np.zeros(dim)
        return optimize.minimize(fun, start, method="SLSQP", tol=1e-10, **problem, **options)

    def stop_at_target(x):
        if fun(x) <= target and abs(matrix @ x - totals).max() <= 1e-8:
            raise StopIteration

    def ours():
        assert pyopso.minimize(fun, target=target, seed=1, threads=1, **problem).success

    target = slsqp().fun * (1 + 1e-5)
    with threadpool_limits(1):
        rivals = {"pyopso": ours, "SLSQP": lambda: slsqp(callback=stop_at_target)}
        seconds = median_seconds(benchmark, rivals, rounds=7)
    at_least(
        f"{rows} dense equalities in {dim} variables: lead over SLSQP",
        seconds["SLSQP"] / seconds["pyopso"],
        1,
    )
