"""The results of a comparison, as numbers, a table and a plot."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from pyopso._base.numbers import shown
from pyopso._comparing.rank_tests import RankTest, against_best, rank_tests, ranks
from pyopso.errors import InvalidValueError
from pyopso.plot import convergence

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from pyopso._base.types import Floats
    from pyopso._results.result import Result

_TESTS = {"friedman": "Friedman", "aligned_ranks": "aligned ranks", "quade": "Quade"}


def _quantile(costs: Floats, fraction: float) -> Floats:
    """Along the last axis. Unlike NumPy's, it keeps an infinite neighbour from giving NaN."""
    ordered, place = np.sort(costs), fraction * (costs.shape[-1] - 1)
    low, high = ordered[..., math.floor(place)], ordered[..., math.ceil(place)]
    if place % 1 == 0:
        return low
    with np.errstate(invalid="ignore"):
        return np.where(low == high, low, (1 - place % 1) * low + place % 1 * high)


def _columns(rows: Sequence[Sequence[str]], labels: int) -> list[str]:
    """The first so many columns are text, and the others numbers."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join(
            cell.ljust(width) if k < labels else cell.rjust(width)
            for k, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in rows
    ]


class Comparison:
    """What `pyopso.compare` found. Printing it gives a table."""

    def __init__(
        self, results: dict[str, dict[str, list[Result]]], costs: Floats, signs: Floats
    ) -> None:
        #: `results[problem][setting]` has a `Result` for each seed.
        self.results = results
        self.problems = list(results)
        self.settings = list(results[self.problems[0]])
        self.seeds = [result.seed for result in results[self.problems[0]][self.settings[0]]]
        #: By problem, setting and seed. A run with no feasible value has the worst infinity.
        self.values = signs[:, None, None] * costs
        medians = _quantile(costs, 0.5)
        #: By problem and setting.
        self.medians = signs[:, None] * medians
        blocks = medians if len(results) > 1 else costs[0].T
        #: For each setting, over the problems' medians, or over the seeds of a single problem.
        self.mean_ranks = ranks(blocks).mean(axis=0)
        #: For each setting, against the one with the least mean rank, which has NaN.
        self.pvalues = against_best(blocks)
        self._blocks = blocks
        self._failures = (costs == math.inf).sum(axis=2)
        quartiles = [signs[:, None] * _quantile(costs, fraction) for fraction in (0.25, 0.75)]
        self._quartiles = np.sort(quartiles, axis=0)

    @functools.cached_property
    def tests(self) -> dict[str, RankTest]:
        """Those of "friedman", "aligned_ranks" and "quade". They need SciPy."""
        return rank_tests(self._blocks)

    def rows(self) -> list[dict[str, Any]]:
        """A record for each problem and setting, as `pandas.DataFrame` takes them."""
        return [
            {
                "problem": problem,
                "setting": setting,
                "median": float(self.medians[p, s]),
                "lower_quartile": float(self._quartiles[0, p, s]),
                "upper_quartile": float(self._quartiles[1, p, s]),
                "nfev": float(np.median([result.nfev for result in runs])),
                "failed": int(self._failures[p, s]),
            }
            for p, (problem, by_setting) in enumerate(self.results.items())
            for s, (setting, runs) in enumerate(by_setting.items())
        ]

    def plot(self, problem: str | None = None, **keywords: Any) -> Axes:
        """The convergence of each setting on one problem, drawn by `pyopso.plot.convergence`."""
        if problem is None and len(self.problems) == 1:
            problem = self.problems[0]
        if problem not in self.problems:
            raise InvalidValueError(
                f"problem must be one of {', '.join(map(repr, self.problems))}; "
                f"got {shown(problem)}",
                option="problem",
            )
        axes = convergence(self.results[problem], **keywords)
        axes.set_title(problem, parse_math=False)
        return axes

    def __repr__(self) -> str:
        records = self.rows()
        values = [[name.replace("_", " ") for name in records[0]]]
        for problem, setting, *spread, nfev, failed in (record.values() for record in records):
            numbers = [f"{number:.6g}" for number in spread]
            values.append([problem, setting, *numbers, f"{nfev:.0f}", str(failed)])
        ranking = [["setting", "mean rank", "p against the best"]]
        for s in np.argsort(self.mean_ranks, kind="stable"):
            pvalue = "" if math.isnan(self.pvalues[s]) else f"{self.pvalues[s]:.2g}"
            ranking.append([self.settings[s], f"{self.mean_ranks[s]:.2f}", pvalue])
        over = f"{len(self.seeds)} seed{'s' * (len(self.seeds) > 1)}"
        if len(self.problems) > 1:
            over = f"{len(self.problems)} problems, each by its median of {over}"
        try:
            tests = ", ".join(f"{_TESTS[key]} {one.pvalue:.2g}" for key, one in self.tests.items())
        except ImportError as error:
            tests = str(error)
        lines = [*_columns(values, 2), "", f"Ranks over {over}:", *_columns(ranking, 1)]
        return "\n".join([*lines, "", f"p if all settings are alike: {tests}"])
