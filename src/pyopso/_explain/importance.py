"""Each variable's share of the objective's variation around the best point.

A search narrows the variables that matter most, until each adds about as much as any other to the
variation among its points. So the shares are taken in a region that has the same part of every
range, as wide as the good points lie.
"""

from __future__ import annotations

import numpy as np

from pyopso._base.types import Floats
from pyopso._explain.model import LEAST_RELIABILITY, estimate
from pyopso._explain.survey import Rows, Survey, Unsupported

MOST_VARIABLES = 100
_GAP = 0.02
_LARGEST_DOUBT = 0.15


def _region(survey: Survey, rows: Rows, radius: float, count: int) -> Floats:
    """Two Latin hypercubes in it. A variable with steps has at least the neighbours of its best."""
    rng, dim = np.random.default_rng(0), len(survey.x)
    strata = rng.permuted(np.broadcast_to(np.arange(count)[:, None], (2, count, dim)), axis=1)
    units = (strata + 0.5) / count
    steps = survey.steps * survey.per_unit()
    low, high = np.maximum(survey.low, -radius), np.minimum(survey.high, radius)
    z = low + units * (high - low)
    for j in np.flatnonzero(steps).tolist():
        reach = max(round(radius / steps[j]), 1)
        levels = (
            np.unique(survey.z[rows, j])
            if survey.labelled[j]
            else steps[j] * np.arange(-reach, reach + 1)
        )
        if not survey.labelled[j]:
            levels = levels[(levels >= survey.low[j] - 1e-9) & (levels <= survey.high[j] + 1e-9)]
        z[..., j] = levels[(units[..., j] * len(levels)).astype(np.intp)]
    return np.asarray(z)


def _shares(predicted: Floats, count: int) -> Floats:
    """Total effects, as in Jansen, "Analysis of variance designs for model output"."""
    base, *changed = predicted.reshape(-1, count)
    effects = np.mean((np.array(changed) - base) ** 2, axis=1)
    return np.asarray(effects / (effects.sum() or 1.0))


def importance(survey: Survey) -> tuple[float, Floats | str]:
    """The model's reliability, and the shares or why there are none."""
    free = np.flatnonzero(survey.free)
    if len(free) > MOST_VARIABLES:
        raise Unsupported(
            f"models take up to {MOST_VARIABLES} variables, and there are {len(free)}"
        )
    most = min(20 * len(free) + 60, 300)
    distinct = survey.spread_out(survey.ranked, 2 * most, _GAP)
    if len(distinct) < (least := 2 * len(free) + 8):
        raise Unsupported(
            f"it takes {least} evaluations that lie apart, and there are {len(distinct)}"
        )
    if not np.ptp(survey.values[distinct, 0]):
        raise Unsupported("the objective has the same value at all the points")
    good = survey.ranked[np.isin(survey.ranked, distinct)][: len(distinct) // 2]
    ordered = survey.free & ~survey.labelled
    spreads = np.sqrt(3 * np.mean(survey.z[good][:, ordered] ** 2, axis=0))
    radius = float(np.clip(np.median(spreads), _GAP, 0.5)) if len(spreads) else 0.5
    rows = distinct[
        np.argsort(np.linalg.norm(survey.apart(survey.z[distinct], survey.z[survey.best]), axis=1))
    ][:most]

    count = int(np.clip(8000 // len(free), 128, 1024))
    base, other = _region(survey, rows, radius, count)
    queries = np.concatenate(
        [base, *(np.where(np.arange(len(base.T)) == j, other, base) for j in free)]
    )
    found = estimate(survey, rows, [0], queries, local=False)
    reliability, shares = float(found.reliability[0]), np.zeros(len(survey.x))
    if not reliability >= LEAST_RELIABILITY:
        return reliability, "no model predicts the evaluations near the best well enough"
    shares[free] = _shares(found.predicted, count)
    if (
        max(abs(_shares(one, count) - shares[free]).max() for one in found.variants)
        > _LARGEST_DOUBT
    ):
        return reliability, "the shares depend on which of the evaluations are used"
    return reliability, shares
