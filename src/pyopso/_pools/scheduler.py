"""Decides which rows of a batch go to a worker together."""

from __future__ import annotations

import itertools
import math
from typing import TYPE_CHECKING

import numpy as np

from pyopso._pools.cores import usable_cores
from pyopso._pools.idleness import IdleWarning
from pyopso._pools.serialization import raise_failure

if TYPE_CHECKING:
    from pyopso._base.types import Floats
    from pyopso._evaluate.calling import Calling
    from pyopso._evaluate.evaluations import Evaluations
    from pyopso._pools.pool import Pool

# Sending a task costs a few tenths of a millisecond, so "auto" makes none much shorter than this.
_SHORTEST_TASK = 2e-3
# A vectorized objective has a cost per call, so "dynamic" does not go down to single rows.
_CALLS_PER_WORKER = 4


def rows_per_task(mean: float) -> int:
    """The fewest points of this many seconds that are worth a task. 0 is a cost not yet known."""
    return math.ceil(_SHORTEST_TASK / mean) if mean > 0 else 1


class Scheduler:
    """Cuts each batch into tasks by the schedule, and puts the values back in row order."""

    def __init__(self, pool: Pool, calling: Calling) -> None:
        self._pool = pool
        self._schedule = calling.schedule or "auto"
        self._vectorized = calling.vectorized
        self._rank, self._ranks = calling.rank, calling.ranks
        # Seconds per point in recent batches.
        self._mean = 0.0
        self._longest = 0.0
        self._idle = IdleWarning()

    def __call__(self, rows: Floats, out: Evaluations) -> None:
        if len(rows) == 0:
            return
        width = self._pool.width()
        for first, end in itertools.pairwise(self._cuts(len(rows), width)):
            self._pool.submit(first, rows[first:end])
        left = len(rows)
        while left:
            outcomes = self._pool.collect()
            for outcome in outcomes:
                if self._ranks > 1:  # Each has a pool, and numbers its workers from 0.
                    outcome.evaluations.worker *= self._ranks
                    outcome.evaluations.worker += self._rank
                out.assign(outcome.rows, outcome.evaluations)
                left -= len(outcome)
            raise_failure(outcomes)
        seconds = np.nan_to_num(out.seconds)
        self._mean = float(seconds.mean())
        # One batch that happens to hold no slow point does not mean that there are none.
        self._longest = max(float(seconds.max()), 0.8 * self._longest)
        if width is not None:
            self._idle.note(seconds, width)

    def _cuts(self, count: int, width: int | None) -> list[int]:
        if self._schedule == "static" or self._vectorized:
            # These never depend on timing: a vectorized result's last bits may vary with the cut.
            each = _CALLS_PER_WORKER if self._schedule == "dynamic" else 1
            tasks = min(count, each * (width or usable_cores()))
            return [count * task // tasks for task in range(tasks + 1)]
        if self._schedule == "dynamic" or width is None or self._mean == 0.0:
            return list(range(count + 1))
        # Guided self-scheduling: tasks shrink as the batch runs out, and are small enough that one
        # made of the slowest points still ends before the other workers have done the rest.
        fewest = min(rows_per_task(self._mean), math.ceil(count / width))
        fraction = self._mean / self._longest / width
        cuts = [0]
        while (left := count - cuts[-1]) > 0:
            cuts.append(cuts[-1] + min(left, max(fewest, int(left * fraction))))
        return cuts
