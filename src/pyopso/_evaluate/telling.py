"""Enters in a record what a function returned, or what a user tells."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pyopso._base.numbers import reals
from pyopso._base.types import Floats
from pyopso._problem.outputs import Outputs
from pyopso._results.record import RETURNED, Record
from pyopso.errors import InvalidValueError


def _copy(item: Any) -> Any:
    """A simulator may fill the same arrays again."""
    return item.copy() if isinstance(item, np.ndarray | list | dict) else item


def enter_others(
    outputs: Outputs, out: Record, row: int, returned: Any, value: float, parts: list[Floats]
) -> None:
    """All that one point gave besides its value. `parts` are its bounded outputs."""
    if outputs.named:
        out.column("outputs")[row] = {key: _copy(item) for key, item in returned.items()}
    # A simulator that gives up may return one NaN for an output of any size.
    if parts and (value == value or all(np.isfinite(part).any() for part in parts)):
        sizes = tuple(zip(outputs.names, [part.size for part in parts], strict=True))
        out.components(sizes)[row] = np.concatenate(parts, axis=None)


def enter_one(outputs: Outputs, out: Record, row: int, returned: Any) -> float:
    """Gives the value, and leaves it to the caller to finish the row."""
    if numbers := outputs.plain_numbers(returned):
        if outputs.named:
            out.column("outputs")[row] = dict(returned)
        if outputs.names:
            out.components(outputs.plain_sizes(len(numbers)))[row] = numbers[1:]
        return numbers[0]
    value, parts = outputs.split(returned)
    enter_others(outputs, out, row, returned, value, parts)
    return value


def enter_columns(outputs: Outputs, out: Record, rows: slice, returned: Any) -> None:
    """Finishes the rows for which a vectorized function returned this."""
    count = rows.stop - rows.start
    values, parts, columns = outputs.by_columns(returned, count)
    if values is None:
        for column, blank in ((out.constraints, np.nan), (out.output_row, -1)):
            column[rows] = blank  # The record may have served an earlier batch.
        for row, one in enumerate(outputs.rows_of(returned, count), rows.start):
            out.fun[row] = enter_one(outputs, out, row, one)
        out.status[rows] = RETURNED
        return
    if parts:
        widths = [part.size // count for part in parts]
        table, first = out.components(tuple(zip(outputs.names, widths, strict=True))), 0
        for part, width in zip(parts, widths, strict=True):
            table[rows, first : (first := first + width)] = part.reshape(count, width)
    if columns is not None:
        out.column("outputs")[rows].fill(columns)
        out.column("output_row")[rows] = np.arange(count)
    out.finish(rows, values)


def worst_of(violations: Any, count: int) -> Floats | None:
    """The largest violation of each point, from what a user tells."""
    if violations is None:
        return None
    worst = np.atleast_1d(reals(violations, "violations must be real numbers"))
    if worst.ndim > 2 or len(worst) != count:
        raise InvalidValueError(
            f"violations must have shape ({count},) or ({count}, m); got {worst.shape}"
        )
    return worst if worst.ndim == 1 else worst.max(axis=1, initial=0.0)


def _of_values(results: Any) -> Record:
    if isinstance(results, Sequence) and any(isinstance(one, Mapping) for one in results[:1]):
        raise InvalidValueError(
            "a result is a dict, so objective must name the output to optimise", option="objective"
        )
    numbers = reals(results, "values must be real numbers")
    if numbers.ndim > 1 and numbers.shape != (len(numbers), 1):
        raise InvalidValueError(f"values must have shape (n,); got {numbers.shape}")
    record = Record.pending(numbers.size)
    record.finish(slice(None), numbers.ravel())
    return record


def record_of(results: Any, outputs: Outputs | None, violations: Any = None) -> Record:
    """From what a user tells: numbers, dicts, or a dict of columns. None is a failed dict."""
    if outputs is None:
        record = _of_values(results)
    elif (count := outputs.count_in_columns(results)) is not None:
        record = Record.pending(count)
        enter_columns(outputs, record, slice(0, count), results)
    else:
        record = Record.pending(len(results))
        for row, result in enumerate(results):
            if result is not None:
                record.fun[row] = enter_one(outputs, record, row, result)
        record.status.fill(RETURNED)
    if (worst := worst_of(violations, len(record))) is not None:
        record.violation = worst.copy()
    return record


def enter_constraints(record: Record, tables: dict[str, Floats], outputs: Outputs | None) -> None:
    """Puts the numbers of constraint functions, by name, before those of the bounded outputs."""
    if outputs and outputs.names and not record.sizes:
        return  # No point has its outputs, so all break the limits without end in any case.
    own = [record.constraints] if record.sizes else []
    record.constraints = np.concatenate([*tables.values(), *own], axis=1)
    record.sizes = (*((name, table.shape[1]) for name, table in tables.items()), *record.sizes)
