"""Warns of what a run has shown to be amiss in its keywords."""

from __future__ import annotations

import sys
import time
from collections.abc import Mapping
from typing import Any

from pyopso._base.raising import warn
from pyopso._core import Engine
from pyopso._problem.space import Space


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
