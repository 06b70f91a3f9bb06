"""Warns, once, when waiting for whole batches leaves most workers idle."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from pyopso._base.raising import warn
from pyopso._pools.serialization import SLOW

if TYPE_CHECKING:
    from pyopso._base.types import Floats

# A shorter run is not worth tuning, and its first batches may hold the objective's start-up.
_FEWEST_BATCHES = 3
_FEWEST_SECONDS = 1.0


class IdleWarning:
    """Counts only the waiting that no schedule could avoid, and none that a busy machine causes."""

    def __init__(self) -> None:
        self._batches = self._points = 0
        self._elapsed = self._busy = self._available = 0.0
        self._given = False

    def note(self, seconds: Floats, width: int) -> None:
        """Takes the time of each evaluation of a batch."""
        if self._given:
            return
        rounds = math.ceil(len(seconds) / width)
        elapsed = max(float(seconds.max()), rounds * float(seconds.mean()))
        self._batches += 1
        self._points += len(seconds)
        self._elapsed += elapsed
        self._busy += float(seconds.sum())
        self._available += width * elapsed
        settled = self._batches >= _FEWEST_BATCHES and self._elapsed >= _FEWEST_SECONDS
        if settled and SLOW * self._points <= self._busy < self._available / 2:
            self._given = True
            warn(
                f"the {width} workers are busy at most {self._busy / self._available:.0%} of the "
                f"time, since each batch, of {self._points / self._batches:.0f} points on average, "
                'waits for its slowest. With the default method or pso, set concurrency="auto" or '
                "asynchronous=True; with another, use more particles or fewer workers",
            )
