"""The worker processes behind `workers=N`. They hold one objective and live for one run.

Each has a connection of its own and shares no lock or queue, so any can be killed at any moment.
"""

from __future__ import annotations

import collections
import contextlib
import math
import multiprocessing.resource_tracker
import os
import pickle
import signal
import sys
import time
from collections.abc import Iterable, Iterator
from concurrent.futures import BrokenExecutor
from dataclasses import dataclass
from multiprocessing.connection import Pipe
from multiprocessing.process import BaseProcess
from typing import TYPE_CHECKING

import loky.backend.resource_tracker

from pyopso._base.affinity import unbound, worker_environment
from pyopso._evaluate.evaluations import Evaluations
from pyopso._pools.backup import Backup
from pyopso._pools.cores import thread_limits, usable_cores
from pyopso._pools.listener import Listener, can_be_read
from pyopso._pools.pool import Pool
from pyopso._pools.process_tree import Ending, adopt
from pyopso._pools.serialization import SLOW, Failure, Outcome, pickled
from pyopso._pools.termination import fate
from pyopso._pools.worker import STARTED, Terms, serve

if TYPE_CHECKING:
    from pyopso._base.types import Floats
    from pyopso._evaluate.calling import Calling
    from pyopso._evaluate.evaluations import Evaluator
    from pyopso._pools.listener import Connection

# A dead worker's connection stays open if a child that it forked holds it, so it is also polled.
_CHECK_SECONDS = 0.5
# How long an idle worker may take to exit by itself, flushing its files on the way.
_EXIT_SECONDS = 10.0
# A scheduler signals all of a job's processes in turn. The run must hear of that before it blames a
# point for the death of a worker.
_SIGNAL_SECONDS = 0.25
# So many deaths in a row before a worker is ready mean that it never will be.
_MAX_STARTS = 3
# While tasks are shorter than this, a busy worker is sent its next one, so that it need not wait
# for the parent. That must fit in the connection's buffer, or both sides could block in sending.
_PREFETCH_SECONDS = 0.05
_PREFETCH_BYTES = 4096


@dataclass(eq=False)
class _Worker:
    number: int
    process: BaseProcess
    connection: Connection
    #: How many processes in a row have been started for this number and not become ready.
    starts: int
    #: The number of the first row that it has not reported, and the rows from there on.
    task: tuple[int, Floats] | None = None
    #: The task that it has been sent for after that.
    prefetched: tuple[int, Floats] | None = None
    #: When its present call of the objective began.
    since: float = 0.0
    backup: Backup | None = None


class ProcessPool(Pool):
    def __init__(self, count: int, evaluate: Evaluator, calling: Calling) -> None:
        self._payload = pickled(evaluate, "workers" if calling.has_workers else "timeout")
        self._count, self._calling = count, calling
        self._environment = thread_limits(max(1, usable_cores(calling.host_share) // count))
        self._environment |= worker_environment()
        # To time each point, the parent must hear of the one before it.
        slow = SLOW if calling.timeout is None else 0.0
        backs_up = calling.on_error.skipping and slow > 0 and not calling.vectorized
        self._terms = Terms(calling.vectorized, slow, backs_up)
        self._workers: dict[int, _Worker] = {}
        self._idle: collections.deque[_Worker] = collections.deque()
        self._queue: collections.deque[tuple[int, Floats]] = collections.deque()
        self._endings: collections.deque[Ending] = collections.deque()
        self._next_check = 0.0
        # The seconds of the longest recent task.
        self._longest = 0.0
        self._listener: Listener[_Worker] = Listener()
        _prepare_for(count)
        try:
            for number in range(count):
                self._start(number, 1)
        except BaseException:
            self.close()
            raise

    def width(self) -> int:
        return self._count

    def submit(self, first: int, rows: Floats) -> None:
        self._queue.append((first, rows))
        self._dispatch()

    def collect(self, patience: float | None = None) -> list[Outcome]:
        wait = self._next_check - time.monotonic()
        ready = self._listener.ready(wait if patience is None else min(wait, patience))
        outcomes = [outcome for worker in ready for outcome in self._hear(worker)]
        if time.monotonic() >= self._next_check:
            outcomes += self._check()
        if all(outcome.failure is None for outcome in outcomes):
            self._dispatch()
            self._prefetch(worker for worker in ready if not worker.connection.closed)
        return outcomes

    def close(self) -> None:
        workers = list(self._workers.values())
        try:
            self._endings.append(Ending([it.process for it in workers if it.task or it.starts]))
            for worker in workers:
                worker.connection.close()
            while self._endings:
                self._endings.popleft().finish()
            deadline = time.monotonic() + _EXIT_SECONDS
            for worker in workers:
                worker.process.join(max(0.0, deadline - time.monotonic()))
        finally:
            self._listener.close()
            Ending([worker.process for worker in workers]).finish()

    def _start(self, number: int, starts: int) -> None:
        ours, theirs = Pipe()
        process = loky.backend.get_context("loky").Process(
            target=serve,
            args=(theirs, os.getpid(), self._terms),
            env=self._environment,
        )
        with _ctrl_c_blocked():
            with theirs, unbound():
                process.start()
            self._workers[number] = worker = _Worker(number, process, ours, starts)
            self._listener.add(ours, worker)
            adopt(process)

    def _dispatch(self) -> None:
        while self._idle and self._queue:
            worker = self._idle.popleft()
            worker.task = self._send(worker)
            self._begin_call(worker)

    def _prefetch(self, workers: Iterable[_Worker]) -> None:
        """The last tasks are left for whichever workers become free."""
        if self._calling.timeout is not None or not 0 < self._longest < _PREFETCH_SECONDS:
            return
        for worker in workers:
            if len(self._queue) <= 2 * self._count or self._queue[0][1].nbytes > _PREFETCH_BYTES:
                return
            if worker.task and not worker.prefetched:
                worker.prefetched = self._send(worker)

    def _send(self, worker: _Worker) -> tuple[int, Floats] | None:
        try:
            worker.connection.send_bytes(pickle.dumps(self._queue[0]))
        except ConnectionError:  # It has died, which `collect` will see.
            return None
        return self._queue.popleft()

    def _begin_call(self, worker: _Worker) -> None:
        worker.since = time.monotonic()
        self._next_check = min(self._next_check, self._deadline(worker))

    def _deadline(self, worker: _Worker) -> float:
        if self._calling.timeout is None or worker.task is None:
            return math.inf
        points = len(worker.task[1]) if self._calling.vectorized else 1
        return worker.since + points * self._calling.timeout

    def _hear(self, worker: _Worker) -> list[Outcome]:
        try:
            received = worker.connection.recv_bytes()
        except (EOFError, OSError):
            return self._after_death(worker)
        news = pickle.loads(received)
        if isinstance(news, Outcome):
            assert worker.task is not None
            news.evaluations.worker[:] = worker.number
            rest = worker.task[1][len(news) :]
            self._longest = max(news.seconds, 0.99 * self._longest)
            if len(rest):
                worker.task = news.rows.stop, rest
            else:
                worker.task, worker.prefetched = worker.prefetched, None
            self._begin_call(worker)
            if worker.task is None:
                self._idle.append(worker)
            return [news]
        if isinstance(news, Failure):
            raise news.error
        if news == STARTED:
            with contextlib.suppress(ConnectionError):
                worker.connection.send_bytes(self._payload)
                if self._terms.backs_up:
                    worker.backup = Backup.send(worker.connection, worker.process.pid or 0)
        else:
            worker.starts = 0
            self._idle.append(worker)
        return []

    def _check(self) -> list[Outcome]:
        """Finds the workers that are silent because they hang or have died."""
        now, outcomes = time.monotonic(), []
        while self._endings and self._endings[0].deadline <= now:
            self._endings.popleft().finish()
        for worker in list(self._workers.values()):
            alive = worker.process.is_alive()
            if (alive and now < self._deadline(worker)) or can_be_read(worker.connection):
                continue
            if alive:
                late = TimeoutError(f"fun ran past its timeout of {self._calling.timeout:g} s")
                outcomes += self._replace(worker, late)
            else:
                outcomes += self._after_death(worker)
        deadlines = map(self._deadline, self._workers.values())
        self._next_check = min([now + _CHECK_SECONDS, *deadlines])
        return outcomes

    def _after_death(self, worker: _Worker) -> list[Outcome]:
        deadline = time.monotonic() + _CHECK_SECONDS
        while (code := worker.process.exitcode) is None and time.monotonic() < deadline:
            time.sleep(0.001)
        end = "closed its connection" if code is None else fate(code)
        if sys.platform != "win32" and code in (-signal.SIGTERM, -signal.SIGHUP):
            time.sleep(_SIGNAL_SECONDS)
        if worker.starts >= _MAX_STARTS:
            raise BrokenExecutor(f"a worker process died while loading fun. It {end}")
        error = BrokenExecutor(f"a worker process died while evaluating fun. It {end}")
        return self._replace(worker, error)

    def _replace(self, worker: _Worker, error: Exception) -> list[Outcome]:
        self._endings.append(Ending([worker.process]))
        del self._workers[worker.number]
        self._listener.remove(worker.connection)
        worker.connection.close()
        if worker in self._idle:
            self._idle.remove(worker)
        if worker.prefetched:
            self._queue.appendleft(worker.prefetched)
        calling = self._calling
        if worker.task is None or calling.on_error.skips(error):
            self._start(worker.number, worker.starts + 1)
        if worker.task is None:
            return []
        first, rows = worker.task
        kept = Outcome(first, worker.backup.read() if worker.backup else Evaluations.pending(0))
        seconds = max(time.monotonic() - worker.since - kept.seconds, 0.0)
        outcomes = self._lose(
            kept.rows.stop, rows[len(kept) :], error, calling.on_error, at_once=calling.vectorized
        )
        for lost in outcomes:
            lost.evaluations.seconds[0] = seconds
            lost.evaluations.started[0] = time.time() - seconds
        outcomes = [kept, *outcomes] if len(kept) else outcomes
        for outcome in outcomes:
            outcome.evaluations.worker[:] = worker.number
        return outcomes


def _prepare_for(count: int) -> None:
    if sys.platform != "win32":
        import resource

        # Each worker takes up to three open files, and the usual soft limit is 1024.
        files = 3 * count + 256
        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        if 0 <= soft < files:
            with contextlib.suppress(ValueError, OSError):
                resource.setrlimit(
                    resource.RLIMIT_NOFILE, (files if hard < 0 else min(files, hard), hard)
                )
        # Starting these unblocks SIGINT, so they must not start along with a worker.
        loky.backend.resource_tracker.ensure_running()
        multiprocessing.resource_tracker.ensure_running()


@contextlib.contextmanager
def _ctrl_c_blocked() -> Iterator[None]:
    """A worker inherits the mask, so Ctrl-C waits until it has its handler. Windows has none."""
    with contextlib.ExitStack() as stack:
        if sys.platform != "win32":
            mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
            stack.callback(signal.pthread_sigmask, signal.SIG_SETMASK, mask)
        yield
