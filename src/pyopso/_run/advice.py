"""Warns of what a run has shown to be amiss in its keywords."""

from __future__ import annotations

import sys
import time
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from pyopso._base.raising import warn
from pyopso._results.result import Result, Status

if TYPE_CHECKING:
    from pyopso._core import Engine
    from pyopso._problem.space import Space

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


class JacWatch:
    """Warns, as soon as the core has found it, that derivatives are wrong."""

    # Looking costs as much as a cheap evaluation.
    _SECONDS_BETWEEN = 1e-3

    def __init__(self, engine: Engine, space: Space) -> None:
        self._engine, self._space = engine, space
        self._due = 0.0
        engine.add_observer(self._look, True)

    def _look(self) -> None:
        if (now := time.monotonic()) >= self._due:
            self._due = now + self._SECONDS_BETWEEN
            self.review(self._engine.result(sys.maxsize))

    def review(self, fields: Mapping[str, Any]) -> None:
        """`fields` are those of the engine's result."""
        if not fields["jac_differs"] or self._due == float("inf"):
            return
        self._due = float("inf")
        variable, component = fields["jac_variable"], fields["jac_component"]
        whose = "jac" if component < 0 else f"the jac of component {component} of the constraints"
        where = "" if variable < 0 else f" along {self._space.labels()[variable]}"
        warn(f"{whose} does not agree with finite differences{where}, so the run uses those")
