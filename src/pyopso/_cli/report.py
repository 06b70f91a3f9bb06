"""Results and facts as text for people."""

from __future__ import annotations

import os
import shutil
from collections.abc import Mapping
from typing import Any, TextIO

import numpy as np

from pyopso._pools.launcher import rank_variables
from pyopso._results import render
from pyopso._results.fields import fields_of
from pyopso._results.result import Result
from pyopso._results.values import count_on_bounds, on_bounds

_UNSHOWN = ("history", "x", "residuals", "jac", "cov", "undetermined")
# Of no use without Python, or without --json.
_NOT_FOR_PEOPLE = ("history", "residuals", "jac", "cov")
_WIDEST = 100
# A longer point comes first, so that the verdict stays on the screen.
_MOST_LINES = 12


def _one_line(value: Any) -> str:
    if isinstance(value, np.ndarray):
        value = value.ravel().tolist()
    if isinstance(value, list | tuple):
        return ",".join(map(_one_line, value))
    text = str(value)
    return text if text.isprintable() else repr(text)


def as_text(facts: Mapping[str, Any]) -> str:
    """One fact a line. Numbers keep every digit, since the output may be all that is kept."""
    width = max(map(len, facts))
    lines = []
    for key, value in facts.items():
        if isinstance(value, Mapping):
            entries = [
                f"{name} = {_one_line(item) if isinstance(item, np.ndarray) else item}"
                for name, item in value.items()
            ]
            value = f"\n{'':{width + 2}}".join(entries)
        elif isinstance(value, np.ndarray | list | tuple):
            value = _one_line(value)
        lines.append(f"{key:>{width}}: {value}")
    return "\n".join(lines)


def _rows(evaluations: Any) -> str:
    return f"{len(evaluations)} rows, which --json prints"


def summary(result: Result) -> str:
    """Scripts rely on the order of the lines, and on `x` being last."""
    facts = {key: value for key, value in result.items() if key not in _UNSHOWN}
    active = facts.pop("active_bounds")
    if count_on_bounds(active):
        facts["active_bounds"] = on_bounds(active)
    if outputs := facts.pop("outputs", None):
        facts["outputs"] = {name: _one_line(value) for name, value in outputs.items()}
    if minima := facts.get("minima"):
        numbered = enumerate(minima, 1)
        facts["minima"] = {k: f"{one.fun} at {_one_line(one.x)}" for k, one in numbered}
    if "evaluations" in facts:
        facts["evaluations"] = _rows(facts["evaluations"])
    return as_text(facts | {"status": result.status.name.lower(), "x": result.x})


def for_people(result: Result) -> str:
    """Rounded, but with every variable, since the output may be all that is kept."""
    facts = {key: value for key, value in result.items() if key not in _NOT_FOR_PEOPLE}
    if "evaluations" in facts:
        facts["evaluations"] = _rows(facts["evaluations"])
    width = min(shutil.get_terminal_size().columns, _WIDEST)
    fields = fields_of(facts, None)
    fields.sort(key=lambda one: len(one.rows) + len(one.text) // width <= _MOST_LINES)
    return f"{render.as_text(fields, width)}\n\nNumbers are rounded; --json gives every digit."


def is_terminal(output: TextIO) -> bool:
    """Some MPI launchers give a rank a terminal, wherever their own output goes."""
    return output.isatty() and not rank_variables(os.environ)
