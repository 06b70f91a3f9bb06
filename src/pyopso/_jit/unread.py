"""Runs a function whose source cannot be read, as that of one typed at the prompt.

Python itself runs a copy of it, whose libraries and built-in functions lead to the stand-ins. Its
branches on the variables are found by running it once for each way through them.
"""

from __future__ import annotations

import builtins
from collections.abc import Callable
from types import BuiltinFunctionType, CellType, FunctionType, ModuleType
from typing import Any

import numpy as np

from pyopso._jit.flow import Exit, Unreachable, attempt
from pyopso._jit.journal import MISSING, Attribute
from pyopso._jit.recording import Recording
from pyopso._jit.source import names_in
from pyopso._jit.stand_in import StandIn
from pyopso._jit.traced import lift

_MOST_PATHS = 256
_BUILT_IN = (
    "abs all any bool complex divmod float int isinstance len map max min pow print round "
    "sorted sum"
)
_CREATORS = frozenset(
    getattr(np, name)
    for name in "zeros ones empty full eye zeros_like ones_like empty_like full_like".split()  # noqa: SIM905
)


class Routed:
    """A module or a function, whose calls go through the recording."""

    def __init__(self, recording: Recording, target: Any, fills: bool) -> None:
        self._recording, self.target, self._fills = recording, target, fills

    def __call__(self, *args: Any, **options: Any) -> Any:
        result = self._recording.call(self.target, *args, **options)
        if (
            self._fills
            and self.target in _CREATORS
            and not isinstance(result, StandIn)
            and result.dtype.kind in "fc"
        ):
            return lift(self._recording, result).copy()  # Then it can be given traced numbers.
        return result

    def __getattr__(self, name: str) -> Any:
        if name == "dtype":  # That of float and int, which NumPy asks for.
            return np.dtype(self.target)
        return _routed(self._recording, getattr(self.target, name), self._fills)

    def __or__(self, other: Any) -> Any:
        return self.target | unrouted(other)


def unrouted(value: Any) -> Any:
    if type(value) is tuple and any(type(it) is Routed for it in value):
        return tuple(map(unrouted, value))
    return value.target if type(value) is Routed else value


def _routed(recording: Recording, value: Any, fills: bool) -> Any:
    functions = FunctionType | BuiltinFunctionType | np.ufunc | type(np.sum)
    routes = (
        isinstance(value, ModuleType | functions)
        or hasattr(value, "py_func")
        or hasattr(value, "logpdf")
    )
    return Routed(recording, value, fills) if routes or value is np.float64 else value


def routed_copy(recording: Recording, function: FunctionType, fills: bool) -> FunctionType:
    scope = dict(function.__globals__)
    for name in names_in(function.__code__):
        if name in scope:
            scope[name] = _routed(recording, scope[name], fills)
        elif name in _BUILT_IN.split():
            scope[name] = Routed(recording, getattr(builtins, name), fills)
    cells = []
    for cell in function.__closure__ or ():
        value = Attribute(cell, "cell_contents").get(recording.journal)
        routed = value if value is MISSING else _routed(recording, value, fills)
        cells.append(cell if routed is value else CellType(routed))
    copy = FunctionType(function.__code__, scope, None, function.__defaults__, tuple(cells))
    copy.__kwdefaults__ = function.__kwdefaults__
    return copy


def on_every_path(recording: Recording, run: Callable[[], Any]) -> Any:
    """Merges what `run` gives for each set of answers to the conditions that it asks about."""
    journal, entry = recording.journal, recording.guard
    end, start = Exit(recording), journal.snapshot()
    plans: list[dict[int, bool]] = [{}]
    answers: dict[int, bool] = {}
    asked: set[int] = set()
    paths = 1

    def decide(condition: int) -> bool:
        nonlocal paths
        if condition not in answers:
            paths += 1
            if paths > _MOST_PATHS:
                recording.refuse(
                    f"it has over {_MOST_PATHS} ways through its branches, and its source cannot "
                    "be read. Define it in a file or a notebook, without yield, match or class"
                )
            plans.append(answers | {condition: False})
            answers[condition] = True
        if condition not in asked:
            asked.add(condition)
            holds = condition if answers[condition] else recording.negation(condition)
            recording.guard = recording.both(recording.guard, holds)
        return answers[condition]

    def all_paths() -> None:
        nonlocal answers
        while plans:
            answers, recording.guard = plans.pop(), entry
            asked.clear()
            journal.restore(start)
            try:
                end.arrive(attempt(recording, run))
            except Unreachable:
                continue
        raise Unreachable

    recording.decide = decide
    try:
        return end.close(all_paths)
    finally:
        recording.decide = None
        journal.release(start)
