"""The worker processes behind `workers=N`. They hold one objective and live for one run."""

from __future__ import annotations

import os
import signal
import threading
import time
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, Executor
from contextlib import contextmanager
from typing import TYPE_CHECKING

import loky

from pyopso._shipping import Outcome, Parcel, pickled, unpack

if TYPE_CHECKING:
    from pyopso._types import Evaluator, Floats

_THREAD_LIMITS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMBA_NUM_THREADS",
    "NUMEXPR_NUM_THREADS",
)

# In a worker: the pickled objective, until the first task unpacks it. An error in unpacking then
# reaches the caller, where one in the initializer would only be logged.
_resident: tuple[bytes, bool] | Parcel


def usable_cores() -> int:
    return int(loky.cpu_count())


@contextmanager
def process_pool(count: int, evaluate: Evaluator, vectorized: bool) -> Iterator[Executor]:
    """Start `count` workers that can run `evaluate_resident`, and end them on leaving."""
    pool = loky.ProcessPoolExecutor(
        count,
        initializer=_move_in,
        initargs=(pickled(evaluate), vectorized, os.getpid()),
        env=_thread_limits(max(1, usable_cores() // count)),
    )
    finished = False
    try:
        yield pool
        finished = True
    except BrokenExecutor as error:
        error.args = (f"a worker process died while evaluating fun. {error}",)
        raise
    finally:
        pool.shutdown(kill_workers=not finished)


def evaluate_resident(rows: Floats) -> Outcome:
    global _resident
    if not isinstance(_resident, Parcel):
        _resident = unpack(*_resident)
    return _resident(rows)


def _thread_limits(share: int) -> dict[str, str]:
    """Hold each library to a worker's share of the cores, or to less if the user asked for it."""

    def limit(name: str) -> int:
        asked = os.environ.get(name) or os.environ.get("OMP_NUM_THREADS", "")
        return min(share, int(asked)) if asked.isdecimal() and int(asked) > 0 else share

    return {name: str(limit(name)) for name in _THREAD_LIMITS}


def _move_in(payload: bytes, vectorized: bool, parent: int) -> None:
    global _resident
    _resident = payload, vectorized
    # Ctrl-C reaches the whole process group, and the parent deals with it. Unlike SIG_IGN, a
    # handler is not inherited by programs that the objective starts.
    signal.signal(signal.SIGINT, lambda *_: None)
    threading.Thread(target=_exit_with, args=(parent,), daemon=True).start()


def _exit_with(parent: int) -> None:
    """A parent that is killed cannot end its workers, so they watch it."""
    while os.getppid() == parent:
        time.sleep(0.25)
    os._exit(1)
