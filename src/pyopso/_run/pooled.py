"""Runs an engine on a pool of workers or ranks, in batches or one trial at a time."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, nullcontext
from functools import partial
from typing import TYPE_CHECKING

from pyopso._evaluate.objective import abandon, drive
from pyopso._evaluate.trials import observe, suggest
from pyopso._pools.scheduler import Scheduler
from pyopso._pools.workers import evaluates_in_place, open_pool
from pyopso._run.concurrency import Trials, TrialScheduler
from pyopso.errors import InvalidValueError

if TYPE_CHECKING:
    from pyopso._core import Engine
    from pyopso._evaluate.calling import Calling
    from pyopso._evaluate.evaluations import Evaluator
    from pyopso._evaluate.objective import Runner
    from pyopso._pools.pool import Pool


def runner_on_workers(evaluate: Evaluator, calling: Calling) -> Runner:
    refuse_static_trials(calling)
    if evaluates_in_place(calling):
        return lambda engine: drive(engine, nullcontext(evaluate), calling)
    return lambda engine: drive_pool(engine, partial(open_pool, evaluate, calling), calling)


def refuse_static_trials(calling: Calling) -> None:
    if calling.concurrent and calling.schedule == "static":
        raise InvalidValueError(
            "schedule 'static' does not apply with concurrency or asynchronous, which give each "
            "point to whichever worker is free",
            option="schedule",
        )


def drive_pool(engine: Engine, opened: Callable[[], Pool], calling: Calling) -> None:
    """Opens the pool, runs to the end, and closes it."""

    @contextmanager
    def batches() -> Iterator[Evaluator]:
        with closing(opened()) as pool:
            yield Scheduler(pool, calling)

    if not calling.concurrent:
        drive(engine, batches(), calling)
        return
    concurrency = engine.result(sys.maxsize)["concurrency"]
    trials = Trials(
        engine.done,
        partial(suggest, engine, calling.differentiable),
        partial(observe, engine),
        concurrency,
    )
    try:
        with closing(opened()) as pool:
            TrialScheduler(pool, trials, calling.vectorized).run()
    except BaseException as error:
        abandon(engine, error)
        raise
