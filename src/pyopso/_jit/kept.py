"""Traces that are kept from call to call and from run to run."""

from __future__ import annotations

import operator
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from pyopso._jit.checks import check, checked_trace
from pyopso._jit.compiled import Slot
from pyopso._jit.libraries import curve_model
from pyopso._jit.points import GivenPoint, Points
from pyopso._jit.recording import Recording
from pyopso._jit.trace import Call, Trace
from pyopso._jit.traced import FLOAT, Traced, TracedArray
from pyopso.errors import TraceError

_MOST_KEPT = 4


def _is_same(a: Any, b: Any) -> bool:
    if a is b or type(a) is not type(b):
        return a is b
    if isinstance(a, Traced):
        return (a.dtype, a.python) == (b.dtype, b.python) and np.array_equal(a.ids, b.ids)
    if isinstance(a, np.ndarray):
        return (a.shape, a.dtype, a.strides) == (
            b.shape,
            b.dtype,
            b.strides,
        ) and a.tobytes() == b.tobytes()
    if isinstance(a, dict):
        return list(a) == list(b) and _is_same(list(a.values()), list(b.values()))
    if isinstance(a, list | tuple):
        return len(a) == len(b) and all(map(_is_same, a, b))
    return isinstance(a, int | float | str | np.generic) and repr(a) == repr(b)


def _is_same_curve(a: Any, b: Any) -> bool:
    return curve_model(a) is not None and type(a) is type(b) and _is_same(vars(a), vars(b))


def _form_of(points: Points) -> tuple[Any, Any]:
    """The argument that the function gets, and how that is computed from the coordinates."""
    recording = Recording(points.dim)
    recording.journal.snapshot()
    return points.traced(TracedArray(recording, recording.variables.copy(), FLOAT)), recording.nodes


class Kept:
    def __init__(self, trace: Trace, points: Points, form: tuple[Any, Any]) -> None:
        self.trace, self.form = trace, form
        self._code = getattr(trace.call.function, "__code__", None)
        #: Whether it has been checked inside a run's bounds, and not just at a call's point.
        self.is_probed = not isinstance(points, GivenPoint)
        plain = type(form[0]) is TracedArray and np.array_equal(
            form[0].ids.ravel(), trace.recording.variables
        )
        self._shape = (
            form[0].shape
            if plain and form[0].dtype == FLOAT and not trace.watch.is_partial
            else None
        )

    def is_of(self, function: Any, args: tuple[Any, ...], keywords: Mapping[str, Any]) -> bool:
        call = self.trace.call
        if call.function != function and not _is_same_curve(call.function, function):
            return False
        if getattr(function, "__code__", None) is not self._code:
            return False
        if (
            len(args) == len(call.args)
            and not (keywords or call.keywords)
            and all(map(operator.is_, args, call.args))
        ):
            return True
        return _is_same(args, call.args) and _is_same(dict(keywords), dict(call.keywords))

    def takes(
        self, function: Any, x: Any, args: tuple[Any, ...], keywords: Mapping[str, Any]
    ) -> bool:
        """Whether a direct call can go straight to `at`."""
        fits = type(x) is np.ndarray and x.shape == self._shape and x.dtype is FLOAT
        return fits and self.is_of(function, args, keywords) and self.trace.watch.holds()

    def at(self, x: Any) -> Any:
        compiled = self.trace.compiled
        slot = compiled.returned
        if type(slot) is Slot and not slot.shape and slot.dtype is FLOAT and compiled.tape:
            return compiled.tape.one(x if x.ndim == 1 else x.ravel())[0]
        return compiled(x.reshape(1, -1))[0]


def kept_trace(
    traces: list[Kept],
    function: Callable[..., Any],
    points: Points,
    args: tuple[Any, ...],
    keywords: Mapping[str, Any],
) -> Trace:
    """Takes one from the list, or adds one to it."""
    call = Call(function, args, keywords)
    try:
        form = _form_of(points)
    except TraceError as error:
        raise call.refusal(str(error)) from None
    earlier = None
    for kept in traces:
        alike = kept.form[1] == form[1] and _is_same(kept.form[0], form[0])
        if alike and kept.is_of(function, args, keywords):
            if kept.trace.watch.holds() and not kept.trace.watch.is_partial:
                break
            earlier = kept
    else:
        kept = Kept(checked_trace(call, points, earlier.trace if earlier else None), points, form)
    if not (kept.is_probed or isinstance(points, GivenPoint)):
        check(kept.trace, points)
        kept.is_probed = True
    traces[:] = [kept, *(it for it in traces if it is not kept and it is not earlier)][:_MOST_KEPT]
    return kept.trace
