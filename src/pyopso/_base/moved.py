"""Finds what pickles of earlier releases name in modules that have since moved.

Nothing is loaded until such a pickle is.
"""

from __future__ import annotations

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType

# Without the leading "pyopso.". A package that is gone has no new name.
_MOVED: dict[str, str | None] = {
    "_device": "_evaluate.device",
    "_fitting": None,
    "_fitting.functions": "_api.fits",
    "_front": "_results.front",
    "_function": "_evaluate.builtin",
    "_minimize": "_api.minimize",
    "_objectives": None,
    "_objectives.builtin": "_evaluate.builtin",
    "_objectives.device": "_evaluate.device",
    "_objectives.program": "_programs.program",
    "_optimizer": "_api.optimizer",
    "_pareto": "_api.pareto",
    "_program": "_programs.program",
    "_reports": None,
    "_reports.tables": "_log.tables",
    "_result": "_results.result",
    "_scipy_method": "_adapters.scipy_method",
    "_table": None,
    "_table.layout": "_results.layout",
    "_table.output_columns": "_results.output_columns",
    "_table.rows": "_results.record",
    "_table.table": "_results.table",
    "_trial": "_results.trial",
    "_tuning": None,
    "_tuning.candidates": "_adapters.candidates",
    "_tuning.distributions": "_adapters.distributions",
    "_tuning.levels": "_adapters.levels",
    "_tuning.study": "_adapters.study",
    "_variables": "_problem.variables",
}


class _Finder:
    """Imports an old name as a module that has the contents of the new one."""

    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        package, _, inner = name.partition(".")
        if package != "pyopso" or inner not in _MOVED:
            return None
        return ModuleSpec(name, self, is_package=_MOVED[inner] is None)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        if new := _MOVED[module.__name__.partition(".")[2]]:
            contents = vars(importlib.import_module(f"pyopso.{new}"))
            vars(module).update(contents | vars(module))


sys.meta_path.append(_Finder())
