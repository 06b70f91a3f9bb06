"""Floors under the default method's quality, which stand in for pinned bits.

A score is the mean, over some compiled functions and seeds, of the decades by which the error fell
below 100, as a share of ten. Each floor lies about 0.04 under what was measured.
"""

import numpy as np
import pytest

from pyopso import functions, minimize

NAMES = ["rosenbrock", "schwefel_1_2", "schwefel_2_21", "rastrigin", "ackley", "griewank"]
SETTINGS = {
    "short": (5, {"maxfev": 2500}, 0.85),
    "long": (12, {"maxfev": 30_000}, 0.96),
    "large": (80, {"maxfev": 24_000}, 0.62),
    "unlimited": (4, {}, 0.91),
    "slots": (6, {"maxfev": 4000, "concurrency": 100}, 0.3),
    "integers": (8, {"maxfev": 8000, "integrality": [True, False] * 4}, 0.57),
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
