"""Tests of whether some treatments differ, from a table with a row for each block.

Smaller values rank first, and ties share their mean rank. The formulas are those of García,
Fernández, Luengo and Herrera, "Advanced nonparametric tests for multiple comparisons in the design
of experiments in computational intelligence and data mining", with sums of squares that allow ties.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from pyopso._base.optional import needed
from pyopso._base.types import Floats


class RankTest(NamedTuple):
    statistic: float
    pvalue: float


_UNDEFINED = RankTest(math.nan, math.nan)
_ALL_TIED = RankTest(0.0, 1.0)


def ranks(values: Floats) -> Floats:
    """From 1, along the last axis."""
    if values.ndim > 1:
        return np.array([ranks(row) for row in values])
    ordered = np.sort(values)
    first, end = (np.searchsorted(ordered, values, side) for side in ("left", "right"))
    return np.asarray((first + end + 1) / 2)


def _stats() -> Any:
    return needed("scipy.stats", "a rank test")


def _from_ranks(ranked: Floats) -> RankTest:
    """Whether the columns' sums differ by more than shuffling each row would make them."""
    centred = ranked - ranked.mean(axis=1, keepdims=True)
    spread, freedom = float(np.sum(centred**2)), ranked.shape[1] - 1
    if spread == 0:
        return _ALL_TIED
    statistic = freedom * float(np.sum(centred.sum(axis=0) ** 2)) / spread
    return RankTest(statistic, float(_stats().chi2.sf(statistic, freedom)))


def friedman(table: Floats) -> RankTest:
    return _from_ranks(ranks(table))


def aligned_ranks(table: Floats) -> RankTest:
    """Hodges and Lehmann's test, which ranks all values together once each row is centred."""
    with np.errstate(all="ignore"):
        aligned = table - table.mean(axis=1, keepdims=True)
    if not np.isfinite(aligned).all():
        return _UNDEFINED
    return _from_ranks(ranks(aligned.ravel()).reshape(table.shape))


def quade(table: Floats) -> RankTest:
    """Quade's test, which weighs each row by the rank of its range."""
    if not np.isfinite(table).all():
        return _UNDEFINED
    n, k = table.shape
    weighted = ranks(np.ptp(table, axis=1))[:, None] * (ranks(table) - (k + 1) / 2)
    total, between = float(np.sum(weighted**2)), float(np.sum(weighted.sum(axis=0) ** 2)) / n
    if total == 0:
        return _ALL_TIED
    if total <= between:  # Every row is the same, which has this chance.
        return RankTest(math.inf, math.exp(-(n - 1) * math.lgamma(k + 1)))
    statistic = (n - 1) * between / (total - between)
    return RankTest(statistic, float(_stats().f.sf(statistic, k - 1, (n - 1) * (k - 1))))


def rank_tests(table: Floats) -> dict[str, RankTest]:
    """All three. They need two rows and two columns."""
    tests = (friedman, aligned_ranks, quade)
    return {test.__name__: test(table) if min(table.shape) > 1 else _UNDEFINED for test in tests}


def against_best(table: Floats) -> Floats:
    """The p-value of each column's mean rank against the least, with Holm's correction."""
    n, k = table.shape
    means = ranks(table).mean(axis=0)
    pvalues = np.full(k, math.nan)
    corrected = 0.0
    for place, column in enumerate(np.argsort(means, kind="stable")[:0:-1] if n > 1 else ()):
        z = (means[column] - means.min()) / math.sqrt(k * (k + 1) / (6 * n))
        corrected = max(corrected, min(1.0, (k - 1 - place) * math.erfc(z / math.sqrt(2))))
        pvalues[column] = corrected
    return pvalues
