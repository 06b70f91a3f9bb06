"""Runs an engine to its end on any kind of objective."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pyopso import _core
from pyopso._numbers import batch_values, one_value, shown
from pyopso.functions import Function

if TYPE_CHECKING:
    from pyopso._space import Space
    from pyopso._types import Flags, Floats

    # Fills in the values of rows that it may keep, and marks each one done as soon as it is.
    Evaluator = Callable[[Floats, Floats, Flags], None]


class Calling(NamedTuple):
    """The options that say how the objective is called."""

    args: tuple[Any, ...] = ()
    vectorized: bool = False
    skips_errors: bool = False
    workers: Any = None
    schedule: str | None = None


def _pointwise(fun: Callable[..., Any], space: Space, calling: Calling) -> Evaluator:
    def skipping(*arguments: Any) -> Any:
        try:
            return fun(*arguments)
        except Exception:
            return np.nan

    called = skipping if calling.skips_errors else fun

    def evaluate(rows: Floats, values: Floats, done: Flags) -> None:
        _core.call_each(called, space.points(rows), calling.args, one_value, values, done)

    return evaluate


class _Vectorized:
    def __init__(self, fun: Callable[..., Any], space: Space, calling: Calling) -> None:
        self._fun, self._space, self._calling = fun, space, calling
        self._layout_is_proven = space.named

    def __call__(self, rows: Floats, values: Floats, done: Flags) -> None:
        count, dim = rows.shape
        # With as many points as variables, a function written for (d, n) would go unnoticed.
        if count == dim > 1 and not self._layout_is_proven:
            self._in_parts(rows, values, done, count - 1)
            return
        skips = self._calling.skips_errors
        try:
            returned = self._fun(
                self._space.batch(rows.copy() if skips else rows), *self._calling.args
            )
        except Exception:
            if not skips:
                raise
            if count > 1:  # Only the points at fault are skipped, whatever batch they came in.
                self._in_parts(rows, values, done, 1)
                return
            returned = np.nan
        else:
            self._layout_is_proven = True
        values[:] = batch_values(returned, count, dim)
        done[:] = True

    def _in_parts(self, rows: Floats, values: Floats, done: Flags, size: int) -> None:
        for start in range(0, len(rows), size):
            part = slice(start, start + size)
            self(rows[part], values[part], done[part])


def _drive(engine: _core.Engine, evaluate: Evaluator) -> None:
    values, done = np.empty(0), np.empty(0, dtype=np.bool_)
    try:
        while not engine.done():
            done.fill(False)
            rows = engine.ask()
            if len(rows) != len(values):
                values, done = np.empty(len(rows)), np.zeros(len(rows), dtype=np.bool_)
            if len(rows):
                evaluate(rows, values, done)
            engine.tell(values, None)
    except BaseException as error:
        abandon(engine, error, values, done)
        raise


def abandon(engine: _core.Engine, error: BaseException, values: Any = (), done: Any = ()) -> None:
    """Tells the other ranks why this one is leaving, and saves the checkpoint."""
    reason = f"{type(error).__name__}: {error}".rstrip(": ").encode(errors="replace")
    try:
        engine.abandon(reason, isinstance(error, KeyboardInterrupt), values, done)
    except OSError as trouble:
        if hasattr(error, "add_note"):
            error.add_note(str(trouble.strerror))


def _builtin(fun: Function, space: Space, calling: Calling) -> Callable[[_core.Engine], None]:
    if space.named:
        raise ValueError("a built-in function takes numbered variables, not named bounds")
    for name, given in (("args", calling.args), ("workers", calling.workers not in (None, 1))):
        if given:
            raise ValueError(f"{name} does not apply to a built-in function")
    native = fun._native(space.dim)
    return lambda engine: engine.run_function(native)


def runner(fun: Any, space: Space, calling: Calling) -> Callable[[_core.Engine], None]:
    """Checks an objective against the options, and returns what runs an engine on it."""
    if isinstance(fun, Function):
        return _builtin(fun, space, calling)
    if not callable(fun):
        raise TypeError(f"fun must be callable; got {shown(fun)}")
    evaluate = (_Vectorized if calling.vectorized else _pointwise)(fun, space, calling)
    return lambda engine: _drive(engine, evaluate)
