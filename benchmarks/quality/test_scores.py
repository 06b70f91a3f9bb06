"""Fails if the default method's quality drops. It runs no peer.

Each floor lies about 0.03 under the score that this workload gave when the floor was set, since
other random numbers move a score by about that much.
"""

import pytest

from benchmarks.quality.tune import WORKLOADS

FLOORS = {
    "bbob-500": 0.59,
    "bbob-5": 0.83,
    "bbob-20": 0.70,
    "cec2017-10": 0.55,
    "cec2017-30": 0.40,
    "cec2006": 20 / 24,
    "rounds": 0.55,
    "noise": 0.39,
    # One seed of a few problems moves these by up to 0.15.
    "rugged": 0.6,
    "designs": 0.42,
    "clusters": 0.35,
    "short": 0.67,
    "large": 0.5,
    "noisy": 0.35,
    "engineering": 0.8,
}


@pytest.mark.parametrize("name", WORKLOADS)
def test_a_score_has_not_dropped(name):
    score = WORKLOADS[name](range(11, 12))
    print(f"\n{name}: {score:.3f}")
    assert score >= FLOORS[name]
