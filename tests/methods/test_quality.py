"""Floors under the default method's quality, which stand in for pinned bits.

A score is the mean, over some compiled functions and seeds, of the decades by which the error fell
below 100, as a share of ten. Each floor lies 0.02 to 0.09 under what was measured.
"""

import pickle

import numpy as np
import pytest

from pyopso import Optimizer, functions, minimize

NAMES = ["rosenbrock", "schwefel_1_2", "schwefel_2_21", "rastrigin", "ackley", "griewank"]
SETTINGS = {
    "short": (5, {"maxfev": 2500}, 0.85),
    "long": (12, {"maxfev": 30_000}, 0.96),
    "large": (80, {"maxfev": 24_000}, 0.65),
    "unlimited": (4, {}, 0.91),
    "slots": (6, {"maxfev": 4000, "concurrency": 100}, 0.55),
    "integers": (8, {"maxfev": 8000, "integrality": [True, False] * 4}, 0.74),
}


def score(dim, options):
    errors = []
    for seed in range(6):
        shift = np.random.default_rng(seed).integers(-3, 4, dim)
        for name in NAMES:
            result = minimize(getattr(functions, name).shifted(shift), seed=seed, **options)
            errors.append(result.fun)
    return np.mean(2 - np.log10(np.clip(errors, 1e-8, 100))) / 10


@pytest.mark.parametrize("name", SETTINGS)
def test_a_score_stays_above_its_floor(name):
    dim, options, floor = SETTINGS[name]
    assert score(dim, options) > floor


def test_descents_take_most_of_the_budget_on_a_cluster_of_atoms():
    first, second = np.triu_indices(10, 1)
    differences = 0

    def energy(points):
        nonlocal differences
        differences += len(points) * (np.ptp(points, axis=0).max() < 1e-3)
        atoms = points.reshape(-1, 10, 3)
        sixth = (((atoms[:, first] - atoms[:, second]) ** 2).sum(axis=2) + 1e-9) ** -3
        return (4 * sixth * (sixth - 1)).sum(axis=1)

    minimize(energy, [(-3, 3)] * 30, vectorized=True, maxfev=60_000, seed=1)
    assert differences > 30_000


def test_a_covariance_of_linear_cost_goes_on_from_a_pickle_to_the_same_bits():
    def run(optimizer, batches):
        for _ in range(batches):
            points = optimizer.ask()
            optimizer.tell(np.cumsum(points, axis=1).std(axis=1))
        return points

    optimizer = Optimizer([(-5, 5)] * 70, noise=True, maxfev=20_000, seed=1)
    run(optimizer, 30)
    copy = pickle.loads(pickle.dumps(optimizer))
    assert np.array_equal(run(copy, 5), run(optimizer, 5))
