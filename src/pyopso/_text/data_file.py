"""A fit's measurements, from a text file or a DataFrame."""

from __future__ import annotations

from typing import Any

import numpy as np

from pyopso._base.numbers import is_whole, shown
from pyopso._base.optional import is_instance
from pyopso._base.options import path_of
from pyopso._base.types import Floats
from pyopso._text.block import Expected
from pyopso._text.cells import loose
from pyopso._text.table import FrameTable, Table, TextTable, listed
from pyopso.errors import InvalidValueError


def _place(table: Table, column: Any, option: str) -> int:
    if isinstance(column, str):
        if (place := table.find(column)) is None:
            raise table.lacks(option, column)
        return place
    is_index = is_whole(column)
    if is_index and -table.width <= column < table.width:
        return int(column % table.width)
    filled = [j for j in range(table.width) if any(map(str.strip, table.texts(j)))]
    if column is None and len(filled) == 1:
        return filled[0]
    raise InvalidValueError(
        f"{table.title} has {table.width} columns, so {option} must name one or give its index; "
        f"got {shown(column)}" + (f". Its header is {listed(table.names)}" if table.names else ""),
        option=option,
    )


def read_data(
    source: Any, column: Any, sigma: Any, objective: Any, *, omit: bool = False
) -> tuple[Floats, Any]:
    """The data, and `sigma`, which may name another column. `objective` is the likely name.

    With `omit`, a cell without a value is NaN.
    """
    names = (objective if column is None else column, sigma)
    wanted = {loose(name) for name in names if isinstance(name, str)}
    table: Table
    if is_instance(source, "pandas", "DataFrame"):
        table = FrameTable(source, "data")
    else:
        least = max(column + 1, -column) if isinstance(column, int) else 1
        expected = Expected(lambda name: loose(name) in wanted, least_columns=least)
        table = TextTable(path_of("data", source), expected, "data")
    if column is None and table.width > 1 and isinstance(objective, str):
        column = objective
    places = [_place(table, column, "column")]
    places += [_place(table, sigma, "sigma")] if isinstance(sigma, str) else []
    columns = [table.numbers(j, places) for j in places]
    if not len(columns[0]):
        raise table.refusal(f"{table.title} has no rows of data")
    for j, numbers in zip(places, columns, strict=True):
        excused = np.isnan(columns[0]) & omit
        for row in np.flatnonzero(~np.isfinite(numbers) & ~excused).tolist():
            raise table.fault_in(row, j, f"{table.texts(j)[row]!r} is not a finite number")
    return columns[0], columns[1] if isinstance(sigma, str) else sigma
