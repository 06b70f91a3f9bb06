"""Warns of a limit that meant less than its user probably thought."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from pyopso._base.raising import warn
from pyopso._results.result import Result, Status

# The points for each variable in a generation of SciPy's differential evolution.
_GENERATION = 15
# Fewer iterations are a trial run, of which nobody expects an answer.
_FEWEST_ITERATIONS = 10
# Whoever gives one of these has thought about evaluations.
_SIZES = ("maxfev", "particles", "concurrency", "asynchronous", "noise")


def review_maxiter(result: Result, options: Mapping[str, Any]) -> None:
    """Warns if `maxiter` ended the default method early and while it was still gaining."""
    if (result.method, result.status) != ("adaptive", Status.MAXITER):
        return
    if result.nit < _FEWEST_ITERATIONS or any(options.get(name) for name in _SIZES):
        return
    generations = _GENERATION * len(result.x) * (result.nit + 1)
    earlier, last = result.history["fun"][[len(result.history) // 2, -1]].tolist()
    first = float(result.history["fun"][0])
    if 2 * result.nfev < generations and abs(earlier - last) > 1e-6 * abs(first - last):
        warn(
            f"maxiter={result.nit} ended the search while it was still improving: this method "
            f"counts every small batch as an iteration. Give maxfev={generations} for the effort "
            "of as many generations in SciPy, or no limit",
        )
