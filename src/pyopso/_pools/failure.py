"""An exception on its way from a worker."""

from __future__ import annotations

import contextlib
import inspect
import io
import os
import pickle
import traceback
from types import TracebackType
from typing import Any

import cloudpickle


class WorkerTraceback(Exception):
    """The traceback of an exception that was raised in another process."""


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, obj: Any) -> Any:
        from tblib.pickling_support import pickle_exception, pickle_traceback

        if isinstance(obj, TracebackType):
            return pickle_traceback(obj)
        # Unpickling would call such a constructor with `args`, which many refuse or misread.
        if isinstance(obj, BaseException) and inspect.isfunction(type(obj).__init__):
            return pickle_exception(obj)
        return super().reducer_override(obj)


def _dumps(value: object) -> bytes:
    """Nothing if it cannot be pickled."""
    with contextlib.suppress(Exception), io.BytesIO() as file:
        _Pickler(file).dump(value)
        return file.getvalue()
    return b""


class Failure:
    """An exception that keeps its type, contents and traceback on the way between processes."""

    def __init__(self, error: BaseException) -> None:
        self.error = error

    def __reduce__(self) -> tuple[Any, ...]:
        error = self.error
        trace = f"in process {os.getpid()}\n{''.join(traceback.format_exception(error))}"
        summary, chain = f"{type(error).__name__}: {error}", (error.__cause__, error.__context__)
        unsent = {name: value for name, value in vars(error).items() if not _dumps(value)}
        try:
            error.__cause__ = error.__context__ = None  # The trace tells of them.
            for name in unsent:
                del vars(error)[name]
            return _restore, (_dumps((error, error.__traceback__)), summary, trace)
        finally:
            error.__cause__, error.__context__ = chain
            vars(error).update(unsent)


def _restore(payload: bytes, summary: str, trace: str) -> Failure:
    try:
        error, frames = pickle.loads(payload)
    except Exception:
        error, frames = RuntimeError(f"fun raised {summary}"), None
    error.__cause__ = WorkerTraceback(trace)
    return Failure(error.with_traceback(frames))
