"""The table of the kinds of objective. Each is loaded only if it is used."""

from __future__ import annotations

import functools
import importlib
from types import FunctionType
from typing import Any, cast

from pyopso._base.optional import is_instance
from pyopso._evaluate.objective import Objective
from pyopso._evaluate.python import PythonObjective

# The module and the class of a `fun`, and those of its kind.
_KINDS = (
    ("_evaluate.builtin", "Function", "_evaluate.builtin", "BuiltinObjective"),
    ("_jit.function", "Jit", "_jit.objective", "TracedObjective"),
    ("_evaluate.device", "OnDevice", "_evaluate.device", "DeviceObjective"),
    ("_programs.program", "Program", "_programs.program", "ProgramObjective"),
)
_ANY_OTHER = ("_evaluate.compiled", "PointerObjective")


@functools.cache
def _loaded(module: str, kind: str) -> type[Objective]:
    return cast("type[Objective]", getattr(importlib.import_module(f"pyopso.{module}"), kind))


def objective_of(fun: Any) -> Objective:
    if type(fun) is FunctionType:
        return PythonObjective(fun)
    if isinstance(fun, Objective):
        return fun
    fitting = (row[2:] for row in _KINDS if is_instance(fun, f"pyopso.{row[0]}", row[1]))
    module, kind = next(fitting, _ANY_OTHER)
    return _loaded(module, kind).of(fun) or PythonObjective(fun)
