"""Pools that belong to the caller: executors, and functions like `map`."""

from __future__ import annotations

import contextlib
import contextvars
import math
import os
import socket
import threading
import zlib
from collections.abc import Callable, Iterable, Iterator, Sized
from concurrent.futures import BrokenExecutor, Future
from functools import partial
from queue import Empty, SimpleQueue
from typing import Any, NamedTuple

from pyopso._base.optional import is_instance
from pyopso._base.types import Floats
from pyopso._evaluate.calling import Calling, OnError
from pyopso._pools.failure import Failure
from pyopso._pools.overlap import OVERLAPPING
from pyopso._pools.pool import Pool
from pyopso._pools.sending import Parcel
from pyopso._pools.serialization import SLOW, Outcome
from pyopso._pools.task import Task
from pyopso._pools.termination import fate
from pyopso.errors import InvalidTypeError, InvalidValueError

_LIKE_MAP = "like map(task, items), it must give task(item) for each item, in order"

_CHECK_SECONDS = 0.1


class _Reply(NamedTuple):
    #: None once the run is over, or if the worker could not unpickle the task.
    outcome: Outcome | None
    #: The host, the process and the thread.
    worker: tuple[str, int, int]
    #: Of the rows, to catch a map that does not keep the order.
    checksum: int


def _checksum(rows: Floats) -> int:
    return zlib.crc32(rows.tobytes())


def _work(parcel: Parcel[Task], rows: Floats, _nonce: str = "", slow: float = SLOW) -> _Reply:
    """Stops after a slow evaluation, since a task can report only by returning.

    Dask answers equal calls with one evaluation, so each call carries a nonce.
    """
    checksum = _checksum(rows)
    worker = socket.gethostname(), os.getpid(), threading.get_ident()
    if (task := parcel.open()) is None:
        return _Reply(None, worker, checksum)
    context = contextvars.copy_context()
    context.run(OVERLAPPING.set, True)
    return _Reply(context.run(next, task.outcomes(0, rows, slow), None), worker, checksum)


def width_of(workers: Any) -> int | None:
    """How many tasks a caller's pool runs at once. No standard attribute says."""
    if workers is map:
        return 1
    pool = getattr(workers, "__self__", workers)
    if is_instance(pool, "distributed.cfexecutor", "ClientExecutor"):
        return sum(pool._client.nthreads().values()) or 1
    for name in ("num_workers", "_max_workers", "_processes"):
        if isinstance(width := getattr(pool, name, None), int) and width > 0:
            return width
    return None


class MultiprocessingExecutor:
    """A `multiprocessing.Pool` with the `submit` of an executor."""

    def __init__(self, pool: Any) -> None:
        self._pool = pool
        self.num_workers = width_of(pool)
        self._processes: set[Any] = set()
        self.check()

    def check(self) -> None:
        """Such a pool replaces a dead worker, and would wait for its task for ever."""
        for process in self._processes:
            code = process.exitcode
            if code or (code == 0 and not getattr(self._pool, "_maxtasksperchild", None)):
                raise BrokenExecutor(
                    f"a worker of the multiprocessing.Pool died. It {fate(code)}. To go on past "
                    'such points, give workers as a number, with on_error="skip"'
                )
        self._processes = {one for one in getattr(self._pool, "_pool", ()) if one.exitcode is None}

    def submit(self, function: Callable[..., Any], *args: Any) -> Future[Any]:
        future: Future[Any] = Future()
        future.set_running_or_notify_cancel()  # Such a pool cannot take a task back.
        self._pool.apply_async(function, args, {}, future.set_result, future.set_exception)
        return future


class _CallersPool(Pool):
    #: Whether to try sending functions by name.
    _by_name = True

    def __init__(self, workers: Any, task: Task, calling: Calling) -> None:
        self._workers, self._task, self._calling = workers, task, calling
        self._parcel = Parcel(task, self._by_name)
        self._numbers: dict[tuple[str, int, int], int] = {}

    def width(self) -> int | None:
        return width_of(self._workers)

    def close(self) -> None:
        self._task.abandoned = True

    def _outcome(self, first: int, reply: _Reply) -> Outcome:
        outcome = reply.outcome
        assert outcome is not None
        outcome.first = first
        outcome.evaluations.worker[:] = self._numbers.setdefault(reply.worker, len(self._numbers))
        return outcome


class ExecutorPool(_CallersPool):
    def __init__(self, workers: Any, task: Task, calling: Calling) -> None:
        super().__init__(workers, task, calling)
        self._pending: dict[Future[_Reply], tuple[int, Floats]] = {}
        self._ready: SimpleQueue[Future[_Reply]] = SimpleQueue()

    def submit(self, first: int, rows: Floats) -> None:
        future = self._workers.submit(_work, self._parcel, rows, os.urandom(16).hex())
        self._pending[future] = first, rows
        future.add_done_callback(self._ready.put)

    def collect(self, patience: float | None = None) -> list[Outcome]:
        outcomes: list[Outcome] = []
        if isinstance(self._workers, MultiprocessingExecutor) and self._ready.empty():
            self._workers.check()
            patience = _CHECK_SECONDS if patience is None else min(patience, _CHECK_SECONDS)
        with contextlib.suppress(Empty):
            outcomes += self._settle(self._ready.get(timeout=patience))
            while True:
                outcomes += self._settle(self._ready.get_nowait())
        return outcomes

    def _settle(self, future: Future[_Reply]) -> list[Outcome]:
        first, rows = self._pending.pop(future)
        try:
            if (reply := future.result()).outcome is None:
                self._parcel.send_by_value()
                self.submit(first, rows)
                return []
            outcome = self._outcome(first, reply)
        except Exception as error:
            # Only Dask outlives a worker. It has tried the task on several by now.
            killed = is_instance(error, "distributed", "KilledWorker")
            on_error = self._calling.on_error if killed else OnError()
            return self._lose(first, rows, error, on_error, at_once=True)
        done = len(outcome)
        if done < len(rows):
            step = len(rows) if self._calling.schedule == "static" else 1
            try:
                for row in range(done, len(rows), step):
                    self.submit(first + row, rows[row : row + step])
            except Exception as error:  # The pool broke, and what it did before still counts.
                outcome.failure = Failure(error)
        return [outcome]

    def close(self) -> None:
        super().close()
        for future in self._pending:
            future.cancel()


class MapPool(_CallersPool):
    """Hands over all the tasks that are queued, and the next only when those are done."""

    def __init__(self, workers: Any, task: Task, calling: Calling) -> None:
        super().__init__(workers, task, calling)
        self._queue: list[tuple[int, Floats]] = []
        self._running: Iterator[list[Outcome]] = iter(())

    def submit(self, first: int, rows: Floats) -> None:
        self._queue.append((first, rows))

    def collect(self, patience: float | None = None) -> list[Outcome]:
        if outcomes := next(self._running, []):
            return outcomes
        if self._queue:
            self._running, self._queue = self._map(self._queue), []
        return next(self._running, [])

    def _map(self, tasks: list[tuple[int, Floats]]) -> Iterator[list[Outcome]]:
        checksums = [_checksum(rows) for _, rows in tasks]
        work = partial(_work, self._parcel, slow=math.inf)
        replies = self._workers(work, [rows for _, rows in tasks])
        outcomes: list[Outcome] = []
        count = 0
        for reply in replies if isinstance(replies, Iterable) else [replies]:
            if not isinstance(reply, _Reply):
                raise InvalidTypeError(
                    f"workers gave a {type(reply).__name__}; {_LIKE_MAP}", option="workers"
                )
            if count == len(tasks) or reply.checksum != checksums[count]:
                raise InvalidValueError(
                    f"workers gave results out of order; {_LIKE_MAP}", option="workers"
                )
            if reply.outcome is None:
                self._parcel.send_by_value()
                self.submit(*tasks[count])
            else:
                outcomes.append(self._outcome(tasks[count][0], reply))
            count += 1
            # A lazy map can stop at a failure. An eager one has done the rest, which should count.
            if not isinstance(replies, Sized) and outcomes and count < len(tasks):
                yield outcomes
                outcomes = []
        if count < len(tasks):
            raise InvalidValueError(
                f"workers gave {count} results for {len(tasks)} tasks; {_LIKE_MAP}",
                option="workers",
            )
        yield outcomes
