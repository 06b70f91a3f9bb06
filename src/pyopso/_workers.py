"""Shares a batch's evaluations among workers: our own processes, an Executor or a map function."""

from __future__ import annotations

import itertools
import math
import operator
import uuid
from collections.abc import Callable, Iterable, Iterator, Sized
from concurrent.futures import Future
from contextlib import contextmanager
from functools import partial
from queue import SimpleQueue
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyopso._compiled import is_instance
from pyopso._pool import evaluate_resident, process_pool, usable_cores
from pyopso._shipping import Evaluator, Outcome, Parcel, checksum

MAX_WORKERS = 1024
# Sending a task costs a few tenths of a millisecond, so "auto" makes none much shorter than this.
_SHORTEST_TASK = 2e-3
# A vectorized objective has a cost per call, so "dynamic" does not go down to single rows.
_CALLS_PER_WORKER = 4
_LIKE_MAP = "like map(task, items), it must give task(item) for each item, in order"

_Rows = NDArray[np.float64]
_Task = Callable[[_Rows], Outcome]
_Report = Callable[[int, Outcome], None]
# Runs a task on each share, reports each outcome with its share's number, and raises any failure.
_Runner = Callable[[list[_Rows], _Report], None]


@contextmanager
def spread(
    evaluate: Evaluator, workers: Any, schedule: str, vectorized: bool
) -> Iterator[Evaluator]:
    """Yield an evaluator that does the work of `evaluate` on `workers`."""
    # A bound `map` hides an owner that can say more: its size, and each result as it is ready.
    owner = getattr(workers, "__self__", None) if callable(workers) else workers
    if is_instance(owner, "distributed", "Client"):
        owner = owner.get_executor()  # type: ignore[union-attr]
    mapper = workers if callable(workers) else getattr(workers, "map", None)
    is_executor = hasattr(owner, "submit") and getattr(workers, "__name__", "map") == "map"

    if is_executor or mapper is not None:
        parcel = Parcel(evaluate, vectorized)
        run = partial(_submit, owner, parcel) if is_executor else partial(_map, mapper, parcel)
        try:
            yield _Farm(run, partial(_width, owner), schedule, vectorized)
        finally:
            parcel.abandoned = True
    elif (count := _process_count(workers)) == 1:
        yield evaluate
    else:
        with process_pool(count, evaluate, vectorized) as pool:
            run = partial(_submit, pool, evaluate_resident)
            yield _Farm(run, lambda: count, schedule, vectorized)


def _process_count(workers: Any) -> int:
    complaint = (
        f"workers is {workers!r}; it must be a process count from 1 to {MAX_WORKERS}, "
        "-1 for every core, an Executor or a map function"
    )
    if isinstance(workers, bool) or not hasattr(workers, "__index__"):
        raise TypeError(complaint)
    count = operator.index(workers)
    if count != -1 and not 1 <= count <= MAX_WORKERS:
        raise ValueError(complaint)
    return usable_cores() if count == -1 else count


def _width(pool: Any) -> int | None:
    """How many tasks a caller's pool runs at once. No standard attribute says."""
    if is_instance(pool, "distributed.cfexecutor", "ClientExecutor"):
        return sum(pool._client.nthreads().values()) or None
    for name in ("num_workers", "_max_workers", "_processes"):
        if isinstance(width := getattr(pool, name, None), int) and width > 0:
            return width
    return None


def _call_once(task: _Task, rows: _Rows, _nonce: str) -> Outcome:
    """Dask answers equal calls with one evaluation, so each call carries a nonce."""
    return task(rows)


def _submit(executor: Any, task: _Task, shares: list[_Rows], report: _Report) -> None:
    pending: dict[Future[Outcome], int] = {}
    ready: SimpleQueue[Future[Outcome]] = SimpleQueue()
    try:
        for number, rows in enumerate(shares):
            future = executor.submit(_call_once, task, rows, uuid.uuid4().hex)
            pending[future] = number
            future.add_done_callback(ready.put)
        while pending:
            future = ready.get()
            report(pending.pop(future), future.result())
            future.result().raise_failure()
    finally:
        for future, number in pending.items():
            if future.done() and not future.cancelled() and future.exception() is None:
                report(number, future.result())
            # Our own pool is about to be killed, and loky cannot fail a cancelled future.
            elif task is not evaluate_resident:
                future.cancel()


def _map(mapper: Any, task: _Task, shares: list[_Rows], report: _Report) -> None:
    results = mapper(task, shares)
    outcomes = []
    for outcome in results if isinstance(results, Iterable) else [results]:
        if not isinstance(outcome, Outcome):
            raise TypeError(f"workers gave a {type(outcome).__name__}; {_LIKE_MAP}")
        number = len(outcomes)
        if number == len(shares) or outcome.checksum != checksum(shares[number]):
            raise ValueError(f"workers gave results out of order; {_LIKE_MAP}")
        report(number, outcome)
        outcomes.append(outcome)
        # A lazy map can stop here. An eager one has done the rest, which should count.
        if not isinstance(results, Sized):
            outcome.raise_failure()
    for outcome in outcomes:
        outcome.raise_failure()
    if len(outcomes) < len(shares):
        raise ValueError(
            f"workers gave {len(outcomes)} results for {len(shares)} tasks; {_LIKE_MAP}"
        )


class _Farm:
    """Cuts each batch into tasks by the schedule, and puts the values back in row order."""

    def __init__(
        self, run: _Runner, width: Callable[[], int | None], schedule: str, vectorized: bool
    ) -> None:
        self._run = run
        self._width = width
        self._schedule = schedule
        self._vectorized = vectorized
        # Seconds per point in recent batches.
        self._mean = 0.0
        self._longest = 0.0

    def __call__(self, rows: _Rows, values: _Rows, done: NDArray[np.bool_]) -> None:
        if len(rows) == 0:
            return
        parts = [slice(*ends) for ends in itertools.pairwise(self._cuts(len(rows)))]
        seconds = np.zeros(len(rows))

        def report(number: int, outcome: Outcome) -> None:
            part = parts[number]
            values[part], seconds[part], done[part] = outcome.values, outcome.seconds, outcome.done

        self._run([rows[part] for part in parts], report)
        self._mean = float(seconds.mean())
        # One batch that happens to hold no slow point does not mean that there are none.
        self._longest = max(float(seconds.max()), 0.8 * self._longest)

    def _cuts(self, count: int) -> list[int]:
        width = self._width()
        if self._schedule == "static" or self._vectorized:
            # These never depend on timing: a vectorized result's last bits may vary with the cut.
            each = _CALLS_PER_WORKER if self._schedule == "dynamic" else 1
            tasks = min(count, each * (width or usable_cores()))
            return [count * task // tasks for task in range(tasks + 1)]
        if self._schedule == "dynamic" or width is None or self._mean == 0.0:
            return list(range(count + 1))
        # Guided self-scheduling: tasks shrink as the batch runs out, and are small enough that one
        # made of the slowest points still ends before the other workers have done the rest.
        fewest = min(math.ceil(_SHORTEST_TASK / self._mean), math.ceil(count / width))
        fraction = self._mean / self._longest / width
        cuts = [0]
        while (left := count - cuts[-1]) > 0:
            cuts.append(cuts[-1] + min(left, max(fewest, int(left * fraction))))
        return cuts
