"""The table of the kinds of objective."""

from __future__ import annotations

from typing import Any

from pyopso._evaluate.builtin import BuiltinObjective
from pyopso._evaluate.compiled import PointerObjective
from pyopso._evaluate.device import DeviceObjective
from pyopso._evaluate.objective import Objective
from pyopso._evaluate.python import PythonObjective
from pyopso._jit.objective import TracedObjective
from pyopso._programs.program import ProgramObjective

# The first that fits is taken, and the last fits anything.
_KINDS: tuple[type[Objective], ...] = (
    BuiltinObjective,
    TracedObjective,
    DeviceObjective,
    ProgramObjective,
    PointerObjective,
    PythonObjective,
)


def objective_of(fun: Any) -> Objective:
    if isinstance(fun, Objective):
        return fun
    return next(found for kind in _KINDS if (found := kind.of(fun)) is not None)
