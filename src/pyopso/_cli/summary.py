"""A result as text for people."""

from __future__ import annotations

import os
import shutil
import sys
from collections.abc import Mapping
from typing import Any

import numpy as np

from pyopso._pools.launcher import rank_variables
from pyopso._problem.variables import Choice, Integer, Real
from pyopso._results import render
from pyopso._results.fields import Field, fields_of
from pyopso._results.limits import on_limits
from pyopso._results.result import Result
from pyopso._results.values import brief, count_on_bounds

# Of no use without Python, or without --json.
_UNSHOWN = ("history", "residuals", "jac", "cov", "correlation")
_WIDEST = 100
# On a terminal a longer field comes first, so that the verdict stays on the screen.
_MOST_LINES = 12
_LAST = ("active_bounds", "active_limits", "outputs", "x", "front")


class _Exact(float):
    """Shows every digit, in any format."""

    def __format__(self, spec: str) -> str:
        return repr(self)


def _exact(value: Any) -> Any:
    if isinstance(value, np.ndarray) and value.dtype.kind == "f" and value.ndim:
        return np.frompyfunc(_Exact, 1, 1)(value)
    if isinstance(value, dict):
        return type(value)({key: _exact(item) for key, item in value.items()})
    if isinstance(value, list):
        return list(map(_exact, value))
    return _Exact(value) if isinstance(value, float) else value


def _in_words(kind: Any) -> str:
    """Says how a variable was understood, since 16,32 is a range and CO,NO a choice."""
    if isinstance(kind, Choice):
        return f"one of {', '.join(map(brief, kind.values))}"
    if isinstance(kind, Real | Integer):
        sort = "whole number" if isinstance(kind, Integer) else "real number"
        return f"any {sort} from {brief(kind.low)} to {brief(kind.high)}"
    return brief(kind)


def summary(result: Result, bounds: Any) -> str:
    """With every variable, since it may be all that is kept. Only a terminal's is rounded."""
    facts = {key: value for key, value in result.items() if key not in _UNSHOWN}
    if "evaluations" in facts:
        facts["evaluations"] = f"{len(facts['evaluations'])} rows, which --json prints"
    if not count_on_bounds(facts.get("active_bounds", 0)):
        facts.pop("active_bounds", None)
    named = bounds.items() if isinstance(bounds, Mapping) else ()
    rows = [[brief(name), _in_words(kind)] for name, kind in named]
    kinds = [Field("bounds", rows=rows)] if rows else []
    limits = [Field("active_limits", brief(text, None))] if (text := on_limits(result)) else []
    # Some MPI launchers give a rank a terminal, wherever their own output goes.
    if not sys.stdout.isatty() or rank_variables(os.environ):
        exact = {key: value if key == "stderr" else _exact(value) for key, value in facts.items()}
        fields = fields_of(exact, None) + kinds + limits
        whole = [
            [brief(name), brief(one, None)] for name, one in (exact.get("outputs") or {}).items()
        ]
        fields = [one._replace(rows=whole) if one.label == "outputs" else one for one in fields]
        fields.sort(key=lambda one: _LAST.index(one.label) if one.label in _LAST else -1)
        return render.as_text(fields, sys.maxsize)
    width = min(shutil.get_terminal_size().columns, _WIDEST)
    fields = kinds + fields_of(facts, None) + limits
    fields.sort(key=lambda one: len(one.rows) + len(one.text) // width <= _MOST_LINES)
    return f"{render.as_text(fields, width)}\n\nNumbers are rounded; --json gives every digit."
