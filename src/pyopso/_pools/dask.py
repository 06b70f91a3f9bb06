"""A Dask cluster as a pool. Its workers come and go."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Iterator
from typing import Any

from pyopso._base.types import Floats
from pyopso._evaluate.calling import Calling
from pyopso._pools.executors import ExecutorPool, width_of
from pyopso._pools.processes import ProcessPool
from pyopso._pools.serialization import SLOW, Outcome
from pyopso._pools.task import Task
from pyopso._results.record import Evaluator

# Asking the scheduler for its workers takes a few milliseconds.
_WIDTH_SECONDS = 0.2


class _Supervised(Task):
    """Nothing can stop a thread of Dask's, so under `timeout` it evaluates in a child process."""

    def __init__(self, evaluate: Evaluator, calling: Calling) -> None:
        super().__init__(evaluate, calling.vectorized)
        self._pool = evaluate, calling._replace(workers=None, constraints=())

    def outcomes(
        self, first: int, rows: Floats, slow: float = SLOW, backup: object = None
    ) -> Iterator[Outcome]:
        """Only the first, since the rest are submitted again. A failed batch has several parts."""
        rows = rows if self._pool[1].vectorized else rows[:1]
        with contextlib.closing(ProcessPool(1, *self._pool, alone=False)) as pool:
            pool.submit(first, rows)
            while not (outcomes := pool.collect()):
                pass
        yield outcomes[0]


class DaskPool(ExecutorPool):
    elastic = True
    # Its workers import the script without running it, so a name would lack what the script set.
    _by_name = False

    def __init__(self, executor: Any, evaluate: Evaluator, calling: Calling) -> None:
        plain = calling.timeout is None
        task = Task(evaluate, calling.vectorized) if plain else _Supervised(evaluate, calling)
        super().__init__(executor, task, calling)
        self._width, self._asked = 1, -_WIDTH_SECONDS

    def width(self) -> int:
        if time.monotonic() > self._asked + _WIDTH_SECONDS:
            self._width, self._asked = width_of(self._workers) or 1, time.monotonic()
            # A cluster that adapts grows only while tasks are waiting.
            cluster = self._workers._client.cluster
            if (adaptive := getattr(cluster, "_adaptive", None)) and adaptive.periodic_callback:
                self._width *= 2 if len(cluster.observed) < adaptive.maximum else 1
        return self._width

    def is_empty(self) -> bool:
        return not self._workers._client.nthreads()
