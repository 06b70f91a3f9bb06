"""The table of the kinds of objective. Each is loaded only if it is used."""

from __future__ import annotations

from importlib import import_module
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


def objective_of(fun: Any) -> Objective:
    if type(fun) is FunctionType:
        return PythonObjective(fun)
    if isinstance(fun, Objective):
        return fun
    for module, name, home, kind in _KINDS:
        if is_instance(fun, f"pyopso.{module}", name):
            return cast("Objective", getattr(import_module(f"pyopso.{home}"), kind)(fun))
    from pyopso._evaluate.compiled import PointerObjective, function_pointer

    compiled = function_pointer(fun)
    return PythonObjective(fun) if compiled is None else PointerObjective(fun, compiled)
