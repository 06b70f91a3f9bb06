"""Student's t, which a fit's limits need also where SciPy is not installed."""

from __future__ import annotations

import functools
import math
import statistics

import numpy as np


@functools.lru_cache
def half_width(level: float, freedom: float) -> float:
    """The t within plus or minus which this share lies. With infinite freedom it is normal."""
    normal = -statistics.NormalDist().inv_cdf((1 - level) / 2)
    if freedom > 5000:  # Fisher's expansion.
        second = (5 * normal**5 + 16 * normal**3 + 3 * normal) / (96 * freedom)
        return normal + ((normal**3 + normal) / 4 + second) / freedom
    # The density of the angle whose tangent is t over the root of the freedom is a cosine's power.
    nodes, weights = np.polynomial.legendre.leggauss(64)
    scale = math.exp(math.lgamma((freedom + 1) / 2) - math.lgamma(freedom / 2)) / math.sqrt(math.pi)
    angle = 0.0
    for _ in range(100):  # The share is concave in the angle, so Newton's steps rise to it.
        share = scale * angle * weights @ np.cos(angle * (nodes + 1) / 2) ** (freedom - 1)
        step = (level - share) / (2 * scale * math.cos(angle) ** (freedom - 1))
        angle += step
        if step < 1e-12 * angle:
            break
    return math.sqrt(freedom) * math.tan(angle)
