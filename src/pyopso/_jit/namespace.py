"""Stands in for the functions that NumPy never hands over, such as np.array and np.zeros.

NumPy itself is left alone. The user's function, and those that it calls in its own module, run as
copies that see a stand-in under the names by which they know NumPy.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache, partial
from types import CellType, CodeType, FunctionType, MethodType
from typing import Any

import numpy as np

from pyopso._jit import algebra, reductions, shapes  # noqa: F401
from pyopso._jit.recording import Recording
from pyopso._jit.traced import FUNCTIONS, lift, recording_in

_CONVERTERS = ("array", "asarray", "asanyarray", "ascontiguousarray")


@lru_cache(maxsize=256)
def names_in(code: CodeType) -> frozenset[str]:
    """The global names and the attributes that some code uses."""
    inner = [names_in(it) for it in code.co_consts if isinstance(it, CodeType)]
    return frozenset(code.co_names).union(*inner)


def _convert(name: str, value: Any, dtype: Any = None, *more: Any, **options: Any) -> Any:
    recording = recording_in(value)
    if recording is None:
        return getattr(np, name)(value, dtype, *more, **options)
    array = lift(recording, value)
    copy = bool(options.get("copy", name == "array"))
    array = array.astype(array.dtype if dtype is None else dtype, copy=copy)
    missing = options.get("ndmin", 0) - array.ndim
    return array.reshape((1,) * missing + array.shape) if missing > 0 else array


def _handed_over(function: Any, *arguments: Any, **options: Any) -> Any:
    """NumPy does not look inside lists, and would compute on their items as objects."""
    recording = recording_in([arguments, list(options.values())])
    if recording is None:
        return function(*arguments, **options)
    if arguments and isinstance(arguments[0], list | tuple) and recording_in(arguments[0]):
        with suppress(ValueError):  # The parts that concatenate takes may differ in length.
            joins = function.__name__.endswith(("stack", "concatenate", "select"))
            arguments = arguments if joins else (lift(recording, arguments[0]), *arguments[1:])
    return FUNCTIONS[function](recording, *arguments, **options)


def _creators(recording: Recording) -> dict[str, Callable[..., Any]]:
    """Arrays of floats are made ready to be filled in. Others are likely indices or masks."""

    def filled(fill: float, shape: Any, dtype: Any = float) -> Any:
        return full(shape, fill, dtype or float)

    def full(shape: Any, fill_value: Any, dtype: Any = None) -> Any:
        if recording_in(fill_value) or np.dtype(dtype or np.result_type(fill_value)) == float:
            return shapes.full(recording, shape, fill_value, dtype)
        return np.full(shape, fill_value, dtype)

    return {
        "zeros": partial(filled, 0.0),
        "empty": partial(filled, 0.0),
        "ones": partial(filled, 1.0),
        "full": full,
        "eye": lambda *sizes, **options: lift(recording, np.eye(*sizes, **options)),
        "zeros_like": partial(shapes.zeros_like, recording),
        "empty_like": partial(shapes.zeros_like, recording),
        "ones_like": partial(shapes.ones_like, recording),
        "full_like": partial(shapes.full_like, recording),
    }


_ALWAYS = {name: partial(_convert, name) for name in _CONVERTERS}
_ALWAYS |= {
    name: partial(_handed_over, function)
    for name, function in vars(np).items()
    if callable(function) and function in FUNCTIONS
}


class _NumPy:
    def __init__(self, stand_ins: dict[str, Any]) -> None:
        vars(self).update(stand_ins)

    def __getattr__(self, name: str) -> Any:
        return getattr(np, name)


class Namespace:
    """With a recording, np.zeros and the like give traced arrays, which can be filled in.

    That is a second resort, since such an array can no longer be used as plain data.
    """

    def __init__(self, recording: Recording | None = None) -> None:
        self._stand_ins = _ALWAYS | (_creators(recording) if recording else {})
        self._by_id = {id(getattr(np, name)): it for name, it in self._stand_ins.items()}
        self._copies: dict[FunctionType, Any] = {}

    def adapt(self, function: Any) -> Any:
        """The function itself if it needs no stand-in."""
        if isinstance(function, MethodType):
            return MethodType(self.adapt(function.__func__), function.__self__)
        if isinstance(function, partial):
            return partial(self.adapt(function.func), *function.args, **function.keywords)
        if not isinstance(function, FunctionType):
            return function
        if function not in self._copies:
            self._copies[function] = function  # What a call of itself gets.
            self._copies[function] = self._copy(function)
        return self._copies[function]

    def _copy(self, function: FunctionType) -> FunctionType:
        scope, names = function.__globals__, names_in(function.__code__)

        def swapped(value: Any) -> Any:
            if value is np and not names.isdisjoint(self._stand_ins):
                return _NumPy(self._stand_ins)
            if isinstance(value, FunctionType) and value.__globals__ is scope:
                return self.adapt(value)
            return self._by_id.get(id(value), value)

        changes = {
            name: new
            for name in names
            if name in scope and (new := swapped(scope[name])) is not scope[name]
        }
        cells = list(function.__closure__ or ())
        for place, cell in enumerate(cells):
            if (new := swapped(contents_of(cell))) is not contents_of(cell):
                cells[place] = CellType(new)
        if not changes and list(map(id, cells)) == list(map(id, function.__closure__ or ())):
            return function
        copy = FunctionType(
            function.__code__, scope | changes, None, function.__defaults__, tuple(cells)
        )
        copy.__kwdefaults__ = function.__kwdefaults__
        return copy


def contents_of(cell: CellType) -> Any:
    try:
        return cell.cell_contents
    except ValueError:
        return None
