"""`pyopso.jit`, and what it returns."""

from __future__ import annotations

import functools
import sys
from collections.abc import Callable, Mapping
from types import MethodType
from typing import TYPE_CHECKING, Any

from pyopso._base.numbers import shown
from pyopso._jit.inside import INSIDE
from pyopso._jit.libraries import curve_model
from pyopso._jit.points import GivenPoint, Points
from pyopso.errors import InvalidTypeError

if TYPE_CHECKING:
    from pyopso._jit.kept import Kept
    from pyopso._jit.trace import Trace


class Jit:
    """A Python function that the core runs."""

    __wrapped__: Callable[..., Any]

    def __init__(self, function: Callable[..., Any], traces: list[Kept] | None = None) -> None:
        functools.update_wrapper(self, function, updated=())
        #: The last that were used come first.
        self._traces = [] if traces is None else traces
        if isinstance(model := curve_model(function), Jit):  # So a fit of other data reuses them.
            self._traces = model._traces

    def __repr__(self) -> str:
        return f"pyopso.jit({self.__wrapped__!r})"

    def __get__(self, instance: Any, _owner: Any = None) -> Jit:
        return (
            self if instance is None else Jit(MethodType(self.__wrapped__, instance), self._traces)
        )

    def __reduce__(self) -> tuple[Any, ...]:
        # As a decorator, this took the function's name, by which pickle will look for that.
        name = getattr(self, "__qualname__", "")
        found: Any = sys.modules.get(self.__module__)
        for part in name.split("."):
            found = getattr(found, part, None)
        if found is self:
            self.__wrapped__.__qualname__ = f"{name}.__wrapped__"
        return Jit, (self.__wrapped__,)

    def trace(
        self, points: Points, args: tuple[Any, ...], keywords: Mapping[str, Any] | None = None
    ) -> Trace:
        """An earlier one is used again if nothing that the function read has changed."""
        from pyopso._jit.kept import kept_trace

        return kept_trace(self._traces, self.__wrapped__, points, args, keywords or {})

    def __call__(self, x: Any, /, *args: Any, **keywords: Any) -> Any:
        if call := INSIDE.get():
            return call(self.__wrapped__, x, *args, **keywords)
        for kept in self._traces[:1]:
            if kept.takes(self.__wrapped__, x, args, keywords):
                return kept.at(x)
        point = GivenPoint(x)
        return self.trace(point, args, keywords).compiled(point.probes())[0]

    def jac(self, x: Any, /, *args: Any, **keywords: Any) -> Any:
        """The exact gradient, of shape (d,), or for m numbers the Jacobian, of shape (m, d).

        For a dict of variables it is a dict by their names. A dict of outputs gives one of these
        for each output that is numbers.
        """
        point = GivenPoint(x)
        trace = self.trace(point, args, keywords)
        return trace.derivatives(point.row, point.split)


def jit(function: Callable[..., Any], /) -> Jit:
    """Compiles a Python function, so that it runs in the core as a built-in function does.

    It serves as an objective or a constraint. Its first argument is the variables, and the others
    are data. Calling the result gives the same bits as a run does. What cannot be compiled, such as
    a call of a simulator, raises `pyopso.TraceError` when the function is first used.
    """
    if not callable(function):
        raise InvalidTypeError(f"jit takes a function; got {shown(function)}")
    return function if isinstance(function, Jit) else Jit(function)
