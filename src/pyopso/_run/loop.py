"""The one loop: take points from the engine, have them evaluated, and hand back the results."""

from __future__ import annotations

import math
import sys
import time
from contextlib import closing, suppress
from typing import TYPE_CHECKING

from pyopso._base.options import options_of
from pyopso._base.raising import reason
from pyopso._evaluate.calling import Calling, with_needs
from pyopso._evaluate.objective import InPython, Runner
from pyopso._results.record import PENDING, Record
from pyopso.errors import Error

if TYPE_CHECKING:
    from pyopso._core import Engine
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


def _in_place(engine: Engine, runner: InPython) -> None:
    """The fast path, for a pool that would be only this thread."""
    evaluate, calling = runner.evaluate, runner.calling
    ask = engine.ask if runner.ask is None else lambda: runner.ask(engine)

    def keep(record: Record, rows: slice) -> None:
        engine.keep(rows.start, record.take(rows))

    # Where every evaluation fills the same columns, one record serves all batches of its size.
    by_columns = calling.vectorized and not calling.parallel_constraints
    differentiable = calling.differentiable
    plain = not (differentiable or calling.on_error.skipping)
    plain = plain and (by_columns or not calling.outputs)
    out, size = None, -1
    try:
        while not engine.done():
            rows = with_needs(engine, ask()) if differentiable else ask()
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


def _on_pool(engine: Engine, pool: Pool, calling: Calling) -> None:
    from pyopso._pools.serialization import raise_failure
    from pyopso._run.scheduler import Batches, Trials

    concurrency = engine.result(sys.maxsize)["concurrency"]
    if calling.concurrent and not concurrency:  # A resumed run whose pool had grown has no number.
        concurrency = pool.width() or 1
    parts = engine, pool, calling
    scheduler = Trials(*parts, concurrency) if concurrency else Batches(*parts)
    deadline = time.monotonic() + options_of(engine).get("maxtime", math.inf)
    while not engine.done():
        scheduler.submit()
        outcomes = pool.collect(_PATIENCE) if scheduler.outstanding and not engine.done() else []
        for outcome in outcomes:
            scheduler.take(outcome)
        raise_failure(outcomes)
        if concurrency and not outcomes and time.monotonic() > deadline and pool.is_empty():
            engine.recall()  # No trial has begun, so the run need wait for none.
            engine.suggest(0)
