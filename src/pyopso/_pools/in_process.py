"""Pools whose workers are this process's own threads, for a rank that has no others."""

from __future__ import annotations

import collections
import contextlib
import contextvars
import threading
from collections.abc import Iterator
from queue import Empty, SimpleQueue
from typing import TYPE_CHECKING

from pyopso._pools.overlap import OVERLAPPING
from pyopso._pools.pool import Pool

if TYPE_CHECKING:
    from pyopso._base.types import Floats
    from pyopso._pools.serialization import Outcome
    from pyopso._pools.task import Task


class InlinePool(Pool):
    """Evaluates on the calling thread, inside `collect`."""

    def __init__(self, task: Task) -> None:
        self._task = task
        self._queue: collections.deque[Iterator[Outcome]] = collections.deque()

    def width(self) -> int:
        return 1

    def submit(self, first: int, rows: Floats) -> None:
        self._queue.append(self._task.outcomes(first, rows))

    def collect(self, patience: float | None = None) -> list[Outcome]:
        while self._queue:
            if (outcome := next(self._queue[0], None)) is not None:
                outcome.evaluations.worker.fill(0)
                return [outcome]
            self._queue.popleft()
        return []

    def close(self) -> None:
        self._queue.clear()


class ThreadPool(Pool):
    """Evaluates on other threads. Unlike an executor's, they do not keep the process alive."""

    def __init__(self, task: Task, count: int) -> None:
        self.task = task
        self._queue: SimpleQueue[tuple[int, Floats] | None] = SimpleQueue()
        self._finished: SimpleQueue[Outcome] = SimpleQueue()
        self._threads = [
            # The context holds settings such as NumPy's errstate.
            threading.Thread(target=contextvars.copy_context().run, args=(self._work, number))
            for number in range(count)
        ]
        for thread in self._threads:
            thread.daemon = True
            thread.start()

    def _work(self, number: int) -> None:
        OVERLAPPING.set(True)
        for first, rows in iter(self._queue.get, None):
            for outcome in self.task.outcomes(first, rows):
                outcome.evaluations.worker[:] = number
                self._finished.put(outcome)

    def width(self) -> int:
        return len(self._threads)

    def submit(self, first: int, rows: Floats) -> None:
        self._queue.put((first, rows))

    def collect(self, patience: float | None = None) -> list[Outcome]:
        outcomes = []
        with contextlib.suppress(Empty):
            outcomes.append(self._finished.get(timeout=patience))
            while True:
                outcomes.append(self._finished.get_nowait())
        return outcomes

    def close(self) -> None:
        self.task.abandoned = True
        for _ in self._threads:
            self._queue.put(None)

    def join(self) -> None:
        for thread in self._threads:
            thread.join()
