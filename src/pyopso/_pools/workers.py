"""Shares a batch's evaluations among workers: our own processes, an Executor or a map function."""

from __future__ import annotations

from typing import Any

import numpy as np

from pyopso._base.numbers import shown
from pyopso._base.optional import is_instance
from pyopso._evaluate.calling import Calling
from pyopso._pools.cores import usable_cores
from pyopso._pools.dask import DaskPool
from pyopso._pools.executors import ExecutorPool, MapPool, MultiprocessingExecutor, width_of
from pyopso._pools.pool import Pool
from pyopso._pools.processes import ProcessPool
from pyopso._pools.task import Task
from pyopso._results.record import Evaluator
from pyopso.errors import InvalidTypeError, InvalidValueError

MAX_WORKERS = 1024


def checked_workers(calling: Calling) -> Any:
    """Reduces `workers` to a process count, an executor or a map function."""
    workers = 1 if calling.workers is None else _reduced(calling.workers, calling.host_share)
    if calling.timeout is not None and not (isinstance(workers, int) or _is_dask(workers)):
        raise InvalidValueError(
            "timeout needs pyopso's own worker processes or a Dask client, since a task cannot be "
            "stopped in your pool; give workers as a number, or leave timeout out",
            option="timeout",
        )
    return workers


def _is_dask(workers: Any) -> bool:
    return is_instance(workers, "distributed.cfexecutor", "ClientExecutor")


def _reduced(workers: Any, host_share: float) -> Any:
    # The owner of a bound `map` can say more: its size, and each result as soon as it is ready.
    bound = getattr(workers, "__name__", None) in ("map", "imap")
    owner = getattr(workers, "__self__", workers) if bound else workers
    if is_instance(owner, "distributed", "Client"):
        return owner.get_executor()
    if is_instance(owner, "multiprocessing.pool", "Pool"):
        return MultiprocessingExecutor(owner)
    complaint = (
        f"workers must be a process count from 1 to {MAX_WORKERS}, -1 for every core, an Executor "
        f"or a map function; got {shown(workers)}"
    )
    if isinstance(workers, bool) or (isinstance(workers, type) and workers is not map):
        raise InvalidTypeError(complaint, option="workers")
    if hasattr(owner, "submit"):
        return owner
    if callable(mapper := getattr(workers, "map", workers)):
        return mapper
    if not isinstance(workers, int | np.integer):
        raise InvalidTypeError(complaint, option="workers")
    if workers != -1 and not 1 <= workers <= MAX_WORKERS:
        raise InvalidValueError(complaint, option="workers")
    return usable_cores(host_share) if workers == -1 else int(workers)


def open_pool(evaluate: Evaluator, calling: Calling) -> Pool:
    """The pool that `workers` and `timeout` ask for, which the caller must close."""
    workers = checked_workers(calling)
    if isinstance(workers, int):
        return ProcessPool(workers, evaluate, calling)
    kind: type[ExecutorPool | MapPool] = ExecutorPool if hasattr(workers, "submit") else MapPool
    if _is_dask(workers):
        return DaskPool(workers, evaluate, calling)
    return kind(workers, Task(evaluate, calling.vectorized), calling)


def worker_count(calling: Calling) -> int | None:
    """How many evaluations the workers run at once, if that can be known."""
    workers = checked_workers(calling)
    return workers if isinstance(workers, int) else width_of(workers)


def evaluates_in_place(calling: Calling) -> bool:
    """Whether `workers` and `timeout` come to no pool at all, as -1 does on one core."""
    return calling.timeout is None and checked_workers(calling) == 1
