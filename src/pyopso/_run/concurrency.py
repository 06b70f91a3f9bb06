"""Keeps a pool busy with the trials of a search that need not wait for whole batches."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pyopso._evaluate.evaluations import Evaluations
from pyopso._pools.scheduler import rows_per_task
from pyopso._pools.serialization import Outcome, raise_failure
from pyopso.errors import StateError

if TYPE_CHECKING:
    from pyopso._base.types import Floats
    from pyopso._pools.pool import Pool

# A task is small enough for each worker to have this many outstanding.
_TASKS_PER_WORKER = 3


class Trials(NamedTuple):
    """What a search offers to its driver."""

    done: Callable[[], bool]
    #: Gives the ids and the rows of at most so many new trials.
    suggest: Callable[[int], tuple[Any, Floats]]
    #: Passes over rows that are pending.
    observe: Callable[[Any, Evaluations], None]
    #: The most that can be outstanding.
    concurrency: int


class TrialScheduler:
    """Hands out every trial that the search allows, and gives it each result as that comes."""

    def __init__(self, pool: Pool, trials: Trials, vectorized: bool) -> None:
        self._pool, self._trials, self._vectorized = pool, trials, vectorized
        width = pool.width() or trials.concurrency
        self._largest_task = max(1, trials.concurrency // (_TASKS_PER_WORKER * width))
        # The id of each trial that is outstanding, by the number that its row has in the pool.
        self._ids: dict[int, int] = {}
        self._suggested = 0
        # The last rows suggested, if they have not been submitted.
        self._held: list[Floats] = []
        self._seconds, self._timed = 0.0, 0

    def run(self) -> None:
        """Returns once the search is done. It waits for the trials that it handed out."""
        while not self._trials.done():
            self._suggest()
            if self._trials.done():
                return
            if not self._ids:
                raise StateError("the search waits for trials that this run did not hand out")
            self._submit()
            while not (outcomes := self._pool.collect()):
                pass
            self._observe(outcomes)

    def _suggest(self) -> None:
        ids, rows = self._trials.suggest(self._trials.concurrency - len(self._ids))
        self._ids.update(enumerate(map(int, ids), self._suggested))
        self._suggested += len(ids)
        self._held += list(rows)

    def _submit(self) -> None:
        size, count = self._largest_task, len(self._held)
        if not self._vectorized:
            size = min(size, rows_per_task(self._seconds / max(self._timed, 1)))
        elif count >= size or count < len(self._ids):
            # A vectorized result's last bits may vary with the cut, which must therefore not depend
            # on timing. So a short task goes out only when the search can offer nothing more.
            count -= count % size
        first = self._suggested - len(self._held)
        for row in range(0, count, size):
            self._pool.submit(first + row, np.array(self._held[row : row + size]))
        del self._held[:count]

    def _observe(self, outcomes: list[Outcome]) -> None:
        for outcome in outcomes:
            self._seconds += outcome.seconds
            self._timed += len(outcome)
            ids = [self._ids.pop(row) for row in range(outcome.first, outcome.rows.stop)]
            self._trials.observe(ids, outcome.evaluations)
        raise_failure(outcomes)
