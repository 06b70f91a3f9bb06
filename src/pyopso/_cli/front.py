"""Several objectives on the command line."""

from __future__ import annotations

from typing import Any

from pyopso._cli.report import as_text
from pyopso._results.front import ParetoResult

_UNSHOWN = ("history", "x", "fun", "outputs", "objectives", "evaluations")


def objectives(value: Any) -> Any:
    """From text such as 3, auto, mass,cost or mass,stiffness=max. Other values stay as they are."""
    if not isinstance(value, str) or value == "auto":
        return value
    if value.isdecimal():
        return int(value)
    entries = [[word.strip() for word in entry.split("=", 1)] for entry in value.split(",")]
    senses = {name: (sense or ["min"])[0] for name, *sense in entries}
    return senses if len(senses) == len(entries) else [name for name, *_ in entries]


def _cell(value: Any) -> str:
    text = str(value)
    return text if text.isprintable() and text and " " not in text else repr(text)


def front_summary(result: ParetoResult) -> str:
    """The facts of the run, a blank line, and the front as a table with a header."""
    facts = {key: value for key, value in result.items() if key not in _UNSHOWN}
    facts |= {"status": result.status.name.lower(), "points": len(result.fun)}
    columns = [
        [_cell(name), *map(_cell, column.tolist())] for name, column in result.columns().items()
    ]
    aligned = [[cell.ljust(max(map(len, column))) for cell in column] for column in columns]
    lines = ["  ".join(row).rstrip() for row in zip(*aligned, strict=True)]
    return "\n".join([as_text(facts), "", *lines] if len(result.fun) else [as_text(facts)])
