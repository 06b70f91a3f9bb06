"""Decides which points go to a worker together."""

from __future__ import annotations

import itertools
import math
from typing import TYPE_CHECKING

import numpy as np

from pyopso._pools.cores import usable_cores

if TYPE_CHECKING:
    from pyopso._base.types import Floats
    from pyopso._evaluate.calling import Calling
    from pyopso._pools.pool import Pool
    from pyopso._pools.serialization import Outcome

# Sending a task costs a few tenths of a millisecond, so none is made much shorter than this.
_SHORTEST_TASK = 2e-3
# What this process spends on one.
_HANDLING = 1e-4
# A vectorized objective has a cost per call, so "dynamic" does not go down to single rows.
_CALLS_PER_WORKER = 4
# A task of trials is small enough for each worker to have this many outstanding.
_TASKS_PER_WORKER = 3


class Scheduler:
    """Cuts rows into tasks. `concurrency` is 0 for whole batches.

    A vectorized result's last bits may vary with the cut, which then never depends on timing.
    """

    def __init__(self, pool: Pool, calling: Calling, concurrency: int) -> None:
        self._pool, self._concurrency = pool, concurrency
        self._schedule, self._vectorized = calling.schedule or "auto", calling.vectorized
        # Whether the trials are as many as the workers only because that is the default.
        self._widened = not calling.concurrent
        self._follows_pool = pool.elastic and calling.elastic
        self._rank, self._ranks = calling.rank, calling.ranks
        self._submitted = self._returned = 0
        # Rows that wait for enough others to fill a vectorized call.
        self._held: Floats | None = None
        # The seconds of the points since the last batch began, or of all trials.
        self._seconds, self._timed, self._slowest = 0.0, 0, 0.0
        # Seconds per point in recent batches.
        self._mean = self._longest = 0.0

    def room(self) -> int | None:
        """How many more points the pool could begin at once, if the run follows that."""
        if not self._follows_pool:
            return None
        return max((self._pool.width() or 1) - (self._submitted - self._returned), 0)

    def submit(self, rows: Floats | None) -> None:
        if self._held is not None:
            fresh = [rows] if rows is not None and len(rows) else []
            rows = np.concatenate([self._held, *fresh])
        if rows is None or not len(rows):
            return
        cut = self._trial_cuts if self._concurrency else self._batch_cuts
        cuts = cut(len(rows), self._pool.width())
        for first, end in itertools.pairwise(cuts):
            self._pool.submit(self._submitted + first, rows[first:end])
        self._submitted += cuts[-1]
        self._held = rows[cuts[-1] :] if cuts[-1] < len(rows) else None

    def collect(self, patience: float) -> list[Outcome]:
        outcomes = self._pool.collect(patience) if self._returned < self._submitted else []
        for outcome in outcomes:
            record = outcome.evaluations
            if self._ranks > 1:  # Each has a pool, and numbers its workers from 0.
                record.worker = record.worker * self._ranks + self._rank
            seconds = [each for each in record.seconds.tolist() if each > 0]
            self._seconds += sum(seconds)
            self._slowest = max([self._slowest, *seconds])
            self._timed += len(record)
            self._returned += len(record)
        return outcomes

    def _worth_a_task(self) -> int:
        return math.ceil(_SHORTEST_TASK / self._mean) if self._mean > 0 else 1

    def _trial_cuts(self, count: int, width: int | None) -> list[int]:
        most = 1 if self._follows_pool else self._concurrency
        size = max(1, most // (_TASKS_PER_WORKER * (width or most)))
        if not self._vectorized:
            self._mean = self._seconds / max(self._timed, 1)
            size = min(size, self._worth_a_task())
            if self._mean > 0 and self._widened:
                # This process spends on each task, and the search waits for a task's last point.
                size = max(size, round(math.sqrt(most * _HANDLING / self._mean)))
        elif count >= size or self._returned < self._submitted:
            count -= count % size  # A short call goes out only when the search can offer no more.
        return [*range(0, count, size), count]

    def _batch_cuts(self, count: int, width: int | None) -> list[int]:
        if self._schedule == "static" or self._vectorized:
            each = _CALLS_PER_WORKER if self._schedule == "dynamic" else 1
            tasks = min(count, each * (width or usable_cores()))
            return [count * task // tasks for task in range(tasks + 1)]
        self._mean = self._seconds / max(self._timed, 1)
        # One batch that happens to hold no slow point does not mean that there are none.
        self._longest = max(self._slowest, 0.8 * self._longest)
        self._seconds, self._timed, self._slowest = 0.0, 0, 0.0
        if width is None or self._mean == 0.0:
            return list(range(count + 1))
        fewest = min(self._worth_a_task(), math.ceil(count / width))
        # Guided self-scheduling: tasks shrink as the batch runs out, and are small enough that one
        # made of the slowest points still ends before the other workers have done the rest.
        fraction = 0.0 if self._schedule == "dynamic" else self._mean / self._longest / width
        cuts = [0]
        while (left := count - cuts[-1]) > 0:
            cuts.append(cuts[-1] + min(left, max(fewest, int(left * fraction))))
        return cuts
