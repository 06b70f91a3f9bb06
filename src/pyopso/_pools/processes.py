"""The worker processes behind `workers=N`. They hold one objective and live for one run.

Each has a connection of its own and shares no lock or queue, so any can be killed at any moment.
"""

from __future__ import annotations

import collections
import contextlib
import math
import sys
import time
from collections.abc import Iterable
from concurrent.futures import BrokenExecutor
from dataclasses import dataclass

import numpy as np

from pyopso._base.affinity import worker_environment
from pyopso._base.types import Floats
from pyopso._core import Engine, pack_points
from pyopso._evaluate.calling import Calling
from pyopso._pools.backup import Backup
from pyopso._pools.cores import thread_limits, usable_cores
from pyopso._pools.failure import Failure
from pyopso._pools.listener import Connection, Listener, can_be_read, receive, send
from pyopso._pools.pool import Pool
from pyopso._pools.process_tree import Ending, Process
from pyopso._pools.sending import pickled
from pyopso._pools.serialization import SLOW, Outcome, message, unpacked
from pyopso._pools.starting import Starter
from pyopso._pools.task import Task
from pyopso._pools.termination import await_own_signal, fate, was_asked_to_end
from pyopso._pools.worker import STARTED, Terms, serve
from pyopso._results.record import Evaluator, Record

# A dead worker's connection stays open if a child that it forked holds it, so it is also polled.
_CHECK_SECONDS = 0.5
# How long an idle worker may take to exit by itself, flushing its files on the way.
_EXIT_SECONDS = 10.0
# How long one that is still loading the objective may take to do so.
_LOADING_SECONDS = 0.05
# So many deaths in a row before a worker is ready mean that it never will be.
_MAX_STARTS = 3
# While tasks are shorter than this, a busy worker is sent its next one, so that it need not wait
# for the parent. That must fit in the connection's buffer, or both sides could block in sending.
_PREFETCH_SECONDS = 0.05
_PREFETCH_BYTES = 4096
# Trials are relayed until all workers have been silent for this long.
_SILENCE_SECONDS = 0.01


@dataclass(eq=False)
class _Worker:
    number: int
    process: Process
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
    def __init__(
        self, count: int, evaluate: Evaluator, calling: Calling, alone: bool = True
    ) -> None:
        """A pool is not `alone` if others evaluate the same objective."""
        self._task, self._count, self._calling = Task(evaluate, calling.vectorized), count, calling
        option = "workers" if calling.has_workers else "timeout"
        self._payload = pickled(self._task, option, separate=count > 1 or not alone)
        environment = thread_limits(max(1, usable_cores(calling.host_share) // count))
        self._starter = Starter(count, serve, environment | worker_environment(), self._payload)
        # To time each point, the parent must hear of the one before it.
        slow = SLOW if calling.timeout is None else 0.0
        backs_up = calling.on_error.skipping and slow > 0 and not calling.vectorized
        self._terms = Terms(self._starter.surroundings, slow, backs_up)
        has_more = calling.outputs or calling.parallel_constraints or calling.differentiable
        is_plain = not (has_more or calling.vectorized or calling.timeout)
        self.relays = is_plain and sys.platform != "win32"
        self._workers: dict[int, _Worker] = {}
        self._idle: collections.deque[_Worker] = collections.deque()
        self._queue: collections.deque[tuple[int, Floats]] = collections.deque()
        self._endings: collections.deque[Ending] = collections.deque()
        self._next_check = 0.0
        # The seconds of the longest recent task.
        self._longest = 0.0
        self._listener: Listener[_Worker] = Listener()
        # The rows whose workers somebody else has ended, and which have had their second try.
        self._repeated: set[int] = set()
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
        if self._queue and all(outcome.failure is None for outcome in outcomes):
            self._dispatch()
            self._prefetch(worker for worker in ready if not worker.connection.closed)
        return outcomes

    def relay(self, engine: Engine, most: int) -> int:
        workers = list(self._workers.values())
        tasks = [worker.task for worker in workers if worker.task]
        if not tasks or self._queue or any(one.starts or one.prefetched for one in workers):
            return 0
        ids = np.array([worker.task[0] if worker.task else -1 for worker in workers], np.int64)
        points = np.concatenate([(worker.task or tasks[0])[1] for worker in workers])
        sockets = [worker.connection.fileno() for worker in workers]
        try:
            engine.relay(sockets, ids, points, most, _SILENCE_SECONDS, _CHECK_SECONDS)
        finally:
            for worker, trial, point in zip(workers, ids.tolist(), points, strict=True):
                if not worker.task or worker.task[0] != trial:
                    worker.task = (trial, point[np.newaxis]) if trial >= 0 else None
                    self._begin_call(worker)
            self._idle = collections.deque(worker for worker in workers if not worker.task)
        return len(workers) - len(self._idle) - len(tasks)

    def close(self) -> None:
        workers = list(self._workers.values())
        try:
            self._endings.append(Ending([it.process for it in workers if it.task]))
            for worker in workers:
                worker.connection.close()
            loading, deadline = [it.process for it in workers if it.starts], time.monotonic()
            for process in loading:
                process.join(max(0.0, deadline + _LOADING_SECONDS - time.monotonic()))
            self._endings.append(Ending(loading))
            while self._endings:
                self._endings.popleft().finish()
            deadline = time.monotonic() + _EXIT_SECONDS
            for worker in workers:
                worker.process.join(max(0.0, deadline - time.monotonic()))
        finally:
            self._listener.close()
            Ending([worker.process for worker in workers]).finish()

    def _start(self, number: int, starts: int) -> None:
        process, connection = self._starter.start()
        self._workers[number] = worker = _Worker(number, process, connection, starts)
        self._listener.add(connection, worker)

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
            send(worker.connection, pack_points(*self._queue[0]))
        except ConnectionError:  # It has died, which `collect` will see.
            return None
        return self._queue.popleft()

    def _begin_call(self, worker: _Worker) -> None:
        worker.since = time.monotonic()
        if self._calling.timeout is not None:
            self._next_check = min(self._next_check, self._deadline(worker))

    def _deadline(self, worker: _Worker) -> float:
        if self._calling.timeout is None or worker.task is None:
            return math.inf
        points = len(worker.task[1]) if self._calling.vectorized else 1
        return worker.since + points * self._calling.timeout

    def _hear(self, worker: _Worker) -> list[Outcome]:
        try:
            received = receive(worker.connection)
        except (EOFError, OSError):
            return self._after_death(worker)
        news = unpacked(received)
        if isinstance(news, Outcome):
            assert worker.task is not None
            first, rows = worker.task
            if self._queue:  # Only then may a task be sent ahead.
                self._longest = max(news.seconds, 0.99 * self._longest)
            if (done := len(news)) < len(rows):
                worker.task = first + done, rows[done:]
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
                send(worker.connection, message((self._terms, worker.number)))
                send(worker.connection, self._payload)
                if self._terms.backs_up:
                    worker.backup = Backup.send(worker.connection, worker.process.pid or 0)
        else:
            self._starter.note_imports(news)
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
        worker.process.join(_CHECK_SECONDS)
        code = worker.process.exitcode
        end = "closed its connection" if code is None else fate(code)
        if worker.starts >= _MAX_STARTS:
            raise BrokenExecutor(f"a worker process died while loading fun. It {end}")
        error = BrokenExecutor(f"a worker process died while evaluating fun. It {end}")
        if signalled := was_asked_to_end(code):
            await_own_signal()
        return self._replace(worker, error, signalled)

    def _replace(self, worker: _Worker, error: Exception, signalled: bool = False) -> list[Outcome]:
        self._endings.append(Ending([worker.process]))
        del self._workers[worker.number]
        self._listener.remove(worker.connection)
        worker.connection.close()
        if worker in self._idle:
            self._idle.remove(worker)
        if worker.prefetched:
            self._queue.appendleft(worker.prefetched)
        calling = self._calling
        first, rows = worker.task or (0, np.empty(0))
        kept = Outcome(first, worker.backup.read() if worker.backup else Record.pending(0))
        first, rows = kept.rows.stop, rows[len(kept) :]
        blameless = worker.task is None or (signalled and first not in self._repeated)
        if blameless or calling.on_error.skips(error):
            if self._count == 1:  # Or it would repeat the random draws of the one before.
                self._payload = pickled(self._task)
            self._start(worker.number, worker.starts + 1)
        seconds, outcomes = max(time.monotonic() - worker.since - kept.seconds, 0.0), []
        if not blameless:
            outcomes = self._lose(first, rows, error, calling.on_error, at_once=calling.vectorized)
        elif len(rows):
            self._repeated.add(first)
            self._queue.appendleft((first, rows))
        for lost in outcomes:
            lost.evaluations.seconds[0] = seconds
            lost.evaluations.started[0] = time.time() - seconds
        outcomes = [kept, *outcomes] if len(kept) else outcomes
        for outcome in outcomes:
            outcome.evaluations.worker[:] = worker.number
        return outcomes
