"""MPI ranks as a pool: rank 0 hands each task to whichever rank is free, itself included."""

from __future__ import annotations

import collections
import sys
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from pyopso._mpi.link import LONGEST_NAP, SHORTEST_NAP, Fault, Link, nap_after
from pyopso._pools.in_process import ThreadPool
from pyopso._pools.pool import Pool
from pyopso._pools.serialization import (
    SLOW,
    Failure,
    Outcome,
    message,
    packed_outcome,
    packed_rows,
    raise_failure,
    unpacked_outcome,
    unpacked_rows,
)

if TYPE_CHECKING:
    from pyopso._base.types import Floats
    from pyopso._pools.termination import HeldSignals

# With Python's 5 ms, each call of MPI would wait that long for an objective on another thread.
_SWITCH_SECONDS = 2e-4
# Rank 0 judges whether its own evaluations hold the others up once it has been held up this long.
_STALL_SECONDS = 1.0
# With fewer, a rank may seem slow only because its points were.
_ROWS_TO_JUDGE = 6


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


def _time_off_the_cpu() -> float:
    return time.monotonic() - time.thread_time()


class NoPool(Pool):
    """That of a rank 0 which only hands out points."""

    def width(self) -> int:
        return 0

    def submit(self, first: int, rows: Floats) -> None:
        raise AssertionError("a pool without workers was given a task")

    def collect(self, patience: float | None = None) -> list[Outcome]:
        time.sleep(patience or 0.0)
        return []

    def close(self) -> None:
        pass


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
            rank = min(self._free, key=lambda rank: rank.cost)
            if self._batches and self._would_finish_last(rank):
                return
            first, rows = self._queue.popleft()
            assignment = _Assignment(rank, len(rows))
            self._assignments.update(dict.fromkeys(range(first, first + len(rows)), assignment))
            rank.free -= 1
            if rank.free == 0:
                del self._free[rank]
            if rank.number == 0:
                self._own.submit(first, rows)
            else:
                self._link.post(rank.number, message(packed_rows(first, rows)))

    def _would_finish_last(self, rank: _Rank) -> bool:
        """Whether the fastest rank can do its own task and the rest of the batch in less time."""
        fastest = self._fastest
        if fastest is None or rank.rows < _ROWS_TO_JUDGE:
            return False
        return rank.cost > fastest.cost * (1 + len(self._queue))

    def collect(self, patience: float | None = None) -> list[Outcome]:
        outcomes: list[Outcome] = []
        while self.relayed is None and (received := self._link.receive()):
            finished, fault = received[1]
            outcomes += map(unpacked_outcome, finished)
            if fault is not None:
                self.relayed = fault.error()
                if not outcomes:
                    raise self.relayed
                outcomes[-1].failure = Failure(self.relayed)
        nap = min(max(self._seconds / max(self._reports, 1) / 32, SHORTEST_NAP), LONGEST_NAP)
        outcomes += self._own.collect(0.0 if outcomes else nap)
        self._note_stall()
        for outcome in outcomes:
            self._settle(outcome)
        if all(outcome.failure is None for outcome in outcomes):
            self._dispatch()
        return outcomes

    def _settle(self, outcome: Outcome) -> None:
        for row in range(outcome.first, outcome.rows.stop):
            assignment = self._assignments.pop(row)
        rank, seconds = assignment.rank, outcome.seconds
        outcome.evaluations.worker += rank.first_worker
        rank.seconds, rank.rows = rank.seconds + seconds, rank.rows + len(outcome)
        if rank.number != 0:
            self._seconds, self._reports = self._seconds + seconds, self._reports + 1
        is_judged = rank.rows >= _ROWS_TO_JUDGE and not (rank.number == 0 and self._retired)
        if is_judged and (self._fastest is None or rank.cost < self._fastest.cost):
            self._fastest = rank
        assignment.unreported -= len(outcome)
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
                report, unsent = message(([*map(packed_outcome, unsent)], None)), []
                link.send(0, report)
    except BaseException as caught:
        error = caught
    fault = None if error is None else Fault.of(link.rank, error)
    # Once this has arrived, so has all that was sent before it.
    link.post(0, message((unsent, fault)))
    return error


def _work(link: Link, pool: Pool) -> Iterator[list[Outcome]]:
    unreported, since = 0, time.monotonic()
    while True:
        while received := link.receive():
            if (task := received[1]) is None:
                return
            first, rows = unpacked_rows(task)
            pool.submit(first, rows)
            unreported += len(rows)
        nap = nap_after(time.monotonic() - since)
        if not unreported:
            time.sleep(nap)
        # Workers that are starting need an answer, even before there is a task.
        if outcomes := pool.collect(nap if unreported else 0.0):
            yield outcomes
            unreported, since = unreported - sum(map(len, outcomes)), time.monotonic()
