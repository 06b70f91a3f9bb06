"""MPI ranks as a pool: rank 0 hands each task to whichever rank is free, itself included."""

from __future__ import annotations

import collections
import math
import operator
import sys
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from pyopso._base.types import Floats
from pyopso._core import pack_points
from pyopso._mpi.link import Fault, Link, nap_after
from pyopso._mpi.own_pool import InlinePool, ThreadPool
from pyopso._pools.failure import Failure
from pyopso._pools.pool import Pool
from pyopso._pools.serialization import SLOW, Outcome, message, packed, raise_failure, unpacked
from pyopso._pools.spinning import Spinning
from pyopso._pools.termination import HeldSignals

# With Python's 5 ms, each call of MPI would wait that long for an objective on another thread.
_SWITCH_SECONDS = 2e-4
# Rank 0 judges whether its own evaluations hold the others up once it has been held up this long.
_STALL_SECONDS = 1.0
# With fewer, a rank may seem slow only because its points were.
_ROWS_TO_JUDGE = 6
# What rank 0 spends on sending a task to another rank, and what it and the others lose if it hands
# one to its own thread. It keeps a shorter task for itself, and does that on the calling thread.
_SENDING_SECONDS, _THREAD_SECONDS = 3e-5, 1e-3
# A slow point there would hold up all ranks. So it first sees this many, and none this slow.
_ROWS_TO_TRUST, _NEVER_FORGOTTEN = 100, 0.1


@dataclass(eq=False)
class _Rank:
    number: int
    #: How many more tasks it can run at once.
    free: int
    #: The number of its first worker, among those of all ranks.
    first_worker: int
    seconds: float = 0.0
    rows: int = 0

    @property
    def cost(self) -> float:
        return self.seconds / max(self.rows, 1)


@dataclass
class _Assignment:
    rank: _Rank
    unreported: int
    began: float


def _time_off_the_cpu() -> float:
    return time.monotonic() - time.thread_time()


class RankPool(Pool):
    """Rank 0's side. `own` is its own pool, and `widths` has the width of each rank's.

    With `batches`, no more tasks come until the last is done.
    """

    def __init__(self, link: Link, own: Pool, widths: Sequence[int], *, batches: bool) -> None:
        self._link, self._own, self._width = link, own, sum(widths)
        self._ranks, first = [], 0
        for number, width in enumerate(widths):
            self._ranks.append(_Rank(number, width, first))
            first += width
        self._free = dict.fromkeys(one for one in [*self._ranks[1:], self._ranks[0]] if one.free)
        self._queue: collections.deque[tuple[int, Floats]] = collections.deque()
        self._assignments: dict[int, _Assignment] = {}
        self._batches = batches
        # Of the reports from other ranks.
        self._seconds, self._reports = 0.0, 0
        self._fastest: _Rank | None = None
        self._stalled, self._retired, self._waited = 0.0, False, _time_off_the_cpu()
        self._others = self._width - widths[0]
        self._shares_the_gil = isinstance(own, ThreadPool)
        self._inline = InlinePool(own.task) if isinstance(own, ThreadPool) else None
        # The seconds for each row of the slowest recent task.
        self._longest, self._rows = 0.0, 0
        self._spinning = Spinning()
        self._switch_interval = sys.getswitchinterval()
        self._open = True
        #: The exception, if any, that this raised because another rank failed.
        self.relayed: BaseException | None = None
        if self._shares_the_gil:
            sys.setswitchinterval(min(self._switch_interval, _SWITCH_SECONDS))

    def width(self) -> int:
        return self._width

    def submit(self, first: int, rows: Floats) -> None:
        self._queue.append((first, rows))
        self._dispatch()

    def _dispatch(self) -> None:
        while self._queue and self._free:
            seconds = self._most_seconds(len(self._queue[0][1]))
            rank = self._ranks[0]
            if not (seconds < _SENDING_SECONDS and self._inline and rank.free > 0):
                rank = min(self._free, key=operator.attrgetter("cost"))
                if self._batches and self._would_finish_last(rank):
                    return
            first, rows = self._queue.popleft()
            assignment = _Assignment(rank, len(rows), time.monotonic())
            self._assignments.update(dict.fromkeys(range(first, first + len(rows)), assignment))
            rank.free -= 1
            if rank.free == 0:
                del self._free[rank]
            if rank.number != 0:
                self._link.post(rank.number, pack_points(first, rows))
            elif self._inline and seconds < _THREAD_SECONDS:
                self._inline.submit(first, rows)
            else:
                self._own.submit(first, rows)

    def _most_seconds(self, rows: int) -> float:
        """Of a task. Nothing is known while one is overdue, since slow points report last."""
        oldest = next(iter(self._assignments.values()), None)
        overdue = oldest and time.monotonic() - oldest.began > SLOW
        return math.inf if overdue or self._rows < _ROWS_TO_TRUST else self._longest * rows

    def _would_finish_last(self, rank: _Rank) -> bool:
        """Whether the fastest rank can do its own task and the rest of the batch in less time."""
        fastest = self._fastest
        if fastest is None or rank.rows < _ROWS_TO_JUDGE:
            return False
        return rank.cost > fastest.cost * (1 + len(self._queue))

    def collect(self, patience: float | None = None) -> list[Outcome]:
        outcomes = self._inline.collect() if self._inline else []
        while self.relayed is None and (received := self._link.receive()):
            if isinstance(news := unpacked(received), Outcome):
                outcomes.append(news)
                continue
            finished, fault = news
            outcomes += finished
            self.relayed = fault.error()
            if not outcomes:
                raise self.relayed
            outcomes[-1].failure = outcomes[-1].failure or Failure(self.relayed)
        for outcome in outcomes:
            self._settle(outcome)
        is_busy = self._ranks[0].free < self._width - self._others
        if is_busy or not (outcomes or self._spinning.goes_on()):
            nap = 0.0 if outcomes else nap_after(self._seconds / max(self._reports, 1) / 2)
            own = self._own.collect(nap)
            self._note_stall()
            for outcome in own:
                self._settle(outcome)
            outcomes += own
        if outcomes:
            self._spinning.end()
        if self._queue and all(outcome.failure is None for outcome in outcomes):
            self._dispatch()
        return outcomes

    def _settle(self, outcome: Outcome) -> None:
        count = len(outcome)
        for row in range(outcome.first, outcome.first + count):
            assignment = self._assignments.pop(row)
        rank, seconds = assignment.rank, outcome.seconds
        fading = 0.9 if self._longest < _NEVER_FORGOTTEN else 1.0
        self._longest, self._rows = max(seconds / count, fading * self._longest), self._rows + count
        rank.seconds, rank.rows = rank.seconds + seconds, rank.rows + count
        if rank.number != 0:
            outcome.evaluations.worker += rank.first_worker
            self._seconds, self._reports = self._seconds + seconds, self._reports + 1
        is_judged = rank.rows >= _ROWS_TO_JUDGE and not (rank.number == 0 and self._retired)
        if is_judged and (self._fastest is None or rank.cost < self._fastest.cost):
            self._fastest = rank
        assignment.unreported -= count
        if assignment.unreported == 0:
            rank.free += 1
            if rank.free > 0:
                self._free[rank] = None

    def _note_stall(self) -> None:
        """Ends rank 0's own evaluations if they keep the GIL, and so cost more than they gain.

        A worker that finishes during a stall waits for half of it on average.
        """
        before, self._waited = self._waited, _time_off_the_cpu()
        seconds, own = self._waited - before, self._ranks[0]
        if own.free > 0 or self._retired or not self._shares_the_gil or seconds < 2 * SLOW:
            return
        self._stalled += seconds
        lost, gained = self._stalled * self._others / 2, max(own.seconds, self._stalled)
        if self._stalled > _STALL_SECONDS and lost > gained:
            self._retired, self._fastest = True, None
            own.free -= self._width - self._others
            self._free.pop(own, None)

    def close(self) -> None:
        """Tells the other ranks to stop. They may first finish the evaluations that they began."""
        if not self._open:
            return
        self._open = False
        sys.setswitchinterval(self._switch_interval)
        for rank in self._ranks[1:]:
            self._link.post(rank.number, message(None))


def serve(link: Link, pool: Pool, signals: HeldSignals) -> BaseException | None:
    """The side of every other rank. Goes on until rank 0 says to stop, or gives what was raised."""
    unsent: list[Outcome] = []
    error = None
    try:
        with signals.released():
            for outcomes in _work(link, pool):
                unsent = [Outcome(outcome.first, outcome.evaluations) for outcome in outcomes]
                raise_failure(outcomes)
                while unsent:
                    link.send(0, packed(unsent.pop(0)))
    except BaseException as caught:
        error = caught
    fault = None if error is None else Fault.of(link.rank, error)
    # Once this has arrived, so has all that was sent before it.
    link.post(0, message((unsent, fault)))
    return error


def _work(link: Link, pool: Pool) -> Iterator[list[Outcome]]:
    unreported, since, spinning = 0, time.monotonic(), Spinning()
    while True:
        while received := link.receive():
            if (task := unpacked(received)) is None:
                return
            pool.submit(*task)
            unreported += len(task[1])
            spinning.end()
        if not unreported and spinning.goes_on():
            continue
        nap = nap_after(time.monotonic() - since)
        if not unreported:
            time.sleep(nap)
        # Workers that are starting need an answer, even before there is a task.
        if outcomes := pool.collect(nap if unreported else 0.0):
            yield outcomes
            unreported, since = unreported - sum(map(len, outcomes)), time.monotonic()
