"""Passes points from an engine to a pool and their results back, and decides which go together.

A vectorized result's last bits may vary with that cut, which then never depends on timing.
"""

from __future__ import annotations

import itertools
import math
from typing import TYPE_CHECKING

import numpy as np

from pyopso._evaluate.calling import Calling, with_needs
from pyopso._pools.cores import usable_cores
from pyopso._results.record import Record
from pyopso.errors import StateError

if TYPE_CHECKING:
    from pyopso._base.types import Floats
    from pyopso._core import Engine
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


def _worth_a_task(mean: float) -> int:
    return math.ceil(_SHORTEST_TASK / mean) if mean > 0 else 1


class Batches:
    """The next batch comes once the last is complete."""

    def __init__(self, engine: Engine, pool: Pool, calling: Calling) -> None:
        self._engine, self._pool, self._calling = engine, pool, calling
        self._batch = Record.pending(0)
        # The number of the batch's first row. Those of all batches count on.
        self._first = self.outstanding = 0
        # The seconds of the slowest point in recent batches.
        self._longest = 0.0

    def submit(self) -> None:
        if self.outstanding:
            return
        rows, last = self._engine.ask(), self._batch
        if self._calling.differentiable:
            rows = with_needs(self._engine, rows)
        self._first += len(last)
        self._batch, self.outstanding = Record.pending(len(rows)), len(rows)
        if not self.outstanding:
            self._engine.tell_record(self._batch)
            return
        for first, end in itertools.pairwise(self._cuts(len(rows), last.seconds.tolist())):
            self._pool.submit(self._first + first, rows[first:end])

    def take(self, outcome: Outcome) -> None:
        first, record, calling = outcome.first - self._first, outcome.evaluations, self._calling
        if calling.ranks > 1:  # Each has a pool, and numbers its workers from 0.
            record.worker = record.worker * calling.ranks + calling.rank
        self._engine.keep(first, record)
        self._batch.assign(slice(first, first + len(record)), record)
        self.outstanding -= int(np.count_nonzero(record.status))
        if not self.outstanding:
            self._engine.tell_record(self._batch)

    def _cuts(self, count: int, last_seconds: list[float]) -> list[int]:
        schedule, width = self._calling.schedule, self._pool.width()
        if schedule == "static" or self._calling.vectorized:
            each = _CALLS_PER_WORKER if schedule == "dynamic" else 1
            tasks = min(count, each * (width or usable_cores()))
            return [count * task // tasks for task in range(tasks + 1)]
        timed = [each for each in last_seconds if each > 0]
        # One batch that happens to hold no slow point does not mean that there are none.
        self._longest = max([0.8 * self._longest, *timed])
        if width is None or not timed:
            return list(range(count + 1))
        mean = sum(timed) / len(last_seconds)
        fewest = min(_worth_a_task(mean), math.ceil(count / width))
        # Guided self-scheduling: tasks shrink as the batch runs out, and are small enough that one
        # made of the slowest points still ends before the other workers have done the rest.
        fraction = 0.0 if schedule == "dynamic" else mean / self._longest / width
        cuts = [0]
        while (left := count - cuts[-1]) > 0:
            cuts.append(cuts[-1] + min(left, max(fewest, int(left * fraction))))
        return cuts


class Trials:
    """Points come whenever the search allows more to be outstanding. Their ids number the rows."""

    def __init__(self, engine: Engine, pool: Pool, calling: Calling, concurrency: int) -> None:
        self._engine, self._pool, self._calling = engine, pool, calling
        self._concurrency, self._with_needs = concurrency, calling.differentiable
        self._follows_pool = pool.elastic and calling.elastic
        self._may_relay = pool.relays and concurrency <= (pool.width() or 0)
        self.outstanding = 0
        # Trials that wait for enough others to fill a vectorized call.
        self._held: tuple[list[int], Floats] | None = None
        self._seconds, self._timed = 0.0, 0

    def submit(self) -> None:
        pool, held = self._pool, self._held
        most = (pool.width() or 1) if self._follows_pool else self._concurrency
        room = most - self.outstanding - (len(held[0]) if held else 0)
        ids, rows = self._engine.suggest(max(room, 0))
        if ids and self._with_needs:
            rows = with_needs(self._engine, rows)
        if held:
            ids, rows = held[0] + ids, np.concatenate([held[1], rows]) if ids else held[1]
        if not (ids or self.outstanding or self._engine.done()):
            raise StateError("the search waits for trials that this run did not hand out")
        mean = self._seconds / self._timed if self._timed else 0.0
        count = len(ids)
        size = self._task_size(mean) if count > 1 or self._calling.vectorized else 1
        # A short call goes out only when the search can offer no more.
        if self._calling.vectorized and (count >= size or self.outstanding):
            count -= count % size
            self._held = (ids[count:], rows[count:]) if count < len(ids) else None
        else:
            self._held = None
        first = 0
        for end in range(1, count + 1):  # Those that the journal answered leave gaps.
            if end == count or end - first == size or ids[end] != ids[end - 1] + 1:
                pool.submit(ids[first], rows[first:end])
                first = end
        self.outstanding += count
        if self._may_relay and 0 < mean < _SHORTEST_TASK:
            self.outstanding += pool.relay(self._engine, most)

    def take(self, outcome: Outcome) -> None:
        count = len(outcome)
        self._seconds += outcome.seconds
        self._timed += count
        self.outstanding -= count
        self._engine.observe(outcome.first, outcome.evaluations)

    def _task_size(self, mean: float) -> int:
        if self._follows_pool or self._may_relay:
            return 1
        most = self._concurrency
        size = max(1, most // (_TASKS_PER_WORKER * (self._pool.width() or most)))
        if self._calling.vectorized:
            return size
        size = min(size, _worth_a_task(mean))
        if mean > 0 and not self._calling.concurrent:  # One trial for each worker, by default.
            # This process spends on each task, and the search waits for a task's last point.
            size = max(size, round(math.sqrt(most * _HANDLING / mean)))
        return size
