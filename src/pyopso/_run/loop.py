"""The one loop: take points from the engine, have them evaluated, and hand back the results."""

from __future__ import annotations

import math
import sys
import time
from collections.abc import Callable
from contextlib import closing, suppress
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from pyopso._base.options import options_of
from pyopso._base.raising import reason
from pyopso._evaluate.objective import InPython, Runner
from pyopso._results.record import PENDING, Record
from pyopso.errors import Error, StateError

if TYPE_CHECKING:
    from pyopso._base.types import Floats
    from pyopso._core import Engine
    from pyopso._evaluate.calling import Calling
    from pyopso._pools.pool import Pool

# The engine looks at its clock at least this often, even if no result comes.
_PATIENCE = 0.5


def abandon(engine: Engine, error: BaseException) -> None:
    """Ends the run because of an exception, and saves its checkpoint."""
    try:
        engine.abandon(reason(error), isinstance(error, KeyboardInterrupt))
    except (OSError, RuntimeError) as trouble:
        if hasattr(error, "add_note"):
            error.add_note(str(getattr(trouble, "strerror", trouble)))


def drive(engine: Engine, runner: Runner) -> None:
    """Runs an engine to its end. If that fails, it keeps the evaluations that had finished."""
    if not isinstance(runner, InPython):
        runner(engine)
        return
    try:
        pool = _open_pool(runner)
        if pool is None:
            _in_place(engine, runner)
            return
        with closing(pool):
            _on_pool(engine, pool, runner.calling)
    except BaseException as error:
        abandon(engine, error)
        raise


def _open_pool(runner: InPython) -> Pool | None:
    if runner.pool is not None:
        return runner.pool()  # type: ignore[no-any-return]
    if not runner.calling.needs_pool:
        return None
    from pyopso._pools.workers import evaluates_in_place, open_pool

    in_place = evaluates_in_place(runner.calling)
    return None if in_place else open_pool(runner.evaluate, runner.calling)


def _with_needs(engine: Engine, rows: Floats) -> Floats:
    """The rows that were just asked or suggested, each ending with what it must give."""
    return np.concatenate((rows, engine.needs()[:, np.newaxis]), axis=1)


def _asking(engine: Engine, calling: Calling) -> Callable[[], Floats]:
    return (lambda: _with_needs(engine, engine.ask())) if calling.differentiable else engine.ask


def _in_place(engine: Engine, runner: InPython) -> None:
    """The fast path, for a pool that would be only this thread."""
    evaluate, calling = runner.evaluate, runner.calling
    ask = _asking(engine, calling) if runner.ask is None else lambda: runner.ask(engine)

    def keep(record: Record, rows: slice) -> None:
        engine.keep(rows.start, record.take(rows))

    # Where every evaluation fills the same columns, one record serves all batches of its size.
    by_columns = calling.vectorized and not calling.parallel_constraints
    plain = not (calling.differentiable or calling.on_error.skipping)
    plain = plain and (by_columns or not calling.outputs)
    out, size = None, -1
    try:
        while not engine.done():
            rows = ask()
            if out is None or len(rows) != size:
                out, size = Record.pending(len(rows)), len(rows)
                if calling.journaled:
                    out.on_slow = keep
            if size:
                evaluate(rows, out)
            engine.tell_record(out)
            if plain:
                out.status.fill(PENDING)
            else:
                out = None
    except BaseException:
        with suppress(Error):  # They may have been told already, or be what is at fault.
            if out is not None:
                engine.keep(0, out)
        raise


class _Source(Protocol):
    """Where points come from. Their rows are numbered in the order in which they came."""

    def take(self, room: int | None) -> Floats | None:
        """New rows, if there are any. `room` is how many more the pool could begin at once."""

    def give(self, first: int, record: Record) -> None:
        """Rows that are pending are passed over."""


class _Batches:
    """The next batch comes once the last is complete."""

    def __init__(self, engine: Engine, calling: Calling) -> None:
        self._engine, self._ask = engine, _asking(engine, calling)
        self._batch = Record.pending(0)
        self._first = self._left = 0

    def take(self, room: int | None) -> Floats | None:
        if self._left:
            return None
        rows = self._ask()
        self._first += len(self._batch)
        self._batch, self._left = Record.pending(len(rows)), len(rows)
        if not self._left:
            self._engine.tell_record(self._batch)
        return rows

    def give(self, first: int, record: Record) -> None:
        first -= self._first
        self._engine.keep(first, record)
        self._batch.assign(slice(first, first + len(record)), record)
        self._left -= int(np.count_nonzero(record.status))
        if not self._left:
            self._engine.tell_record(self._batch)


class _Trials:
    """Points come whenever the search allows more to be outstanding."""

    def __init__(self, engine: Engine, calling: Calling, concurrency: int) -> None:
        self._engine, self._with_needs = engine, calling.differentiable
        self._concurrency = concurrency
        self._ids: dict[int, Any] = {}
        self._count = 0

    def take(self, room: int | None) -> Floats | None:
        free = self._concurrency - len(self._ids) if room is None else room
        ids, rows = self._engine.suggest(max(free, 0))
        self._ids.update(enumerate(ids.tolist(), self._count))
        self._count += len(ids)
        if not self._ids and not self._engine.done():
            raise StateError("the search waits for trials that this run did not hand out")
        return _with_needs(self._engine, rows) if self._with_needs and len(ids) else rows

    def give(self, first: int, record: Record) -> None:
        ids = [self._ids.pop(row) for row in range(first, first + len(record))]
        self._engine.observe(ids, record)


def _on_pool(engine: Engine, pool: Pool, calling: Calling) -> None:
    from pyopso._pools.serialization import raise_failure
    from pyopso._run.scheduler import Scheduler

    concurrency = engine.result(sys.maxsize)["concurrency"]
    if calling.concurrent and not concurrency:  # A resumed run whose pool had grown has no number.
        concurrency = pool.width() or 1
    source: _Source = (
        _Trials(engine, calling, concurrency) if concurrency else _Batches(engine, calling)
    )
    scheduler = Scheduler(pool, calling, concurrency)
    deadline = time.monotonic() + options_of(engine).get("maxtime", math.inf)
    while not engine.done():
        scheduler.submit(source.take(scheduler.room()))
        outcomes = scheduler.collect(_PATIENCE) if not engine.done() else []
        for outcome in outcomes:
            source.give(outcome.first, outcome.evaluations)
        raise_failure(outcomes)
        if concurrency and not outcomes and time.monotonic() > deadline and pool.is_empty():
            engine.recall()  # No trial has begun, so the run need wait for none.
            engine.suggest(0)
