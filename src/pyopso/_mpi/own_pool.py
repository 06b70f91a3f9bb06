"""The pool on which one rank evaluates: its workers, or else its own threads."""

from __future__ import annotations

import collections
import contextlib
import contextvars
import sys
import threading
import time
from collections.abc import Iterator
from queue import Empty, SimpleQueue
from typing import Any

from pyopso._base.types import Floats
from pyopso._evaluate.objective import InPython, Objective
from pyopso._mpi.link import Link
from pyopso._pools.overlap import OVERLAPPING
from pyopso._pools.pool import Pool
from pyopso._pools.serialization import Outcome
from pyopso._pools.task import Task
from pyopso._pools.workers import evaluates_in_place, open_pool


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


class NoPool(Pool):
    """That of a rank 0 which only hands out points."""

    def width(self) -> int:
        return 0

    def submit(self, first: int, rows: Floats) -> None:
        raise AssertionError("a pool without workers was given a task")

    def collect(self, patience: float | None = None) -> list[Outcome]:
        if patience:
            time.sleep(patience)
        return []

    def close(self) -> None:
        pass


def own_pool(objective: Objective, runner: InPython, link: Link) -> Pool:
    """That of one rank. Rank 0 must keep its calling thread free to hand out points."""
    evaluate, calling, *_ = runner
    if not evaluates_in_place(calling):
        return open_pool(evaluate, calling)
    task, threads = Task(evaluate, calling.vectorized), calling.threads or 1
    # A Python function may call MPI itself, as PETSc does, and not every job lets two threads.
    mpi: Any = sys.modules["mpi4py.MPI"]
    in_process = objective.is_python and not objective.explains_failures
    if link.rank == 0 and in_process and mpi.Query_thread() < mpi.THREAD_MULTIPLE:
        return InlinePool(task) if link.size == 1 else NoPool()
    return ThreadPool(task, threads) if link.rank == 0 or threads > 1 else InlinePool(task)
