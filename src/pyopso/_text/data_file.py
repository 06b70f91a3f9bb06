"""Measured data from a CSV file, however it was saved."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, Any

import numpy as np

from pyopso._base.numbers import shown
from pyopso._base.options import path_bytes, suggestion
from pyopso._text.cells import AmbiguousError, NoNumberError, folded, loose, text_of
from pyopso._text.sheet import Sheet, read_sheet
from pyopso.errors import InvalidValueError

if TYPE_CHECKING:
    from pyopso._base.types import Floats


def _place(sheet: Sheet, path: str, column: Any, option: str) -> int:
    names, count = [text_of(cell) for cell in sheet.header or ()], len(sheet.columns)
    if isinstance(column, int) and not isinstance(column, bool) and -count <= column < count:
        return column
    if column is None and count == 1:
        return 0
    if isinstance(column, str):
        # The header's unit may be left out, but another unit is not taken for it.
        for spelling, wanted in ((str, column), (folded, folded(column)), (loose, folded(column))):
            found = [j for j, name in enumerate(names) if spelling(name) == wanted]
            if len(found) == 1:
                return found[0]
    has = f"its header is {', '.join(map(repr, names[:12]))}" if names else "it has no header"
    if column is None:
        text = f"{path!r} has {count} columns, so column must name one or give its index; {has}"
    else:
        hint = suggestion(str(column), names)
        text = f"{option} must pick one of the {count} columns of {path!r}; got {shown(column)}"
        text += f"{hint}; {has}"
    raise InvalidValueError(text, option=option)


def _numbers(sheet: Sheet, path: str, place: int) -> Floats:
    numbers = []
    for line, cell in zip(sheet.lines, sheet.columns[place], strict=True):
        try:
            numbers.append(sheet.notation.number(cell))
            trouble = "" if np.isfinite(numbers[-1]) else f"{cell!r} is not a finite number"
        except (NoNumberError, AmbiguousError) as error:
            trouble = str(error)
        if trouble:
            raise InvalidValueError(f"data: line {line} of {path!r}: {trouble}", option="data")
    return np.array(numbers)


def read_data(file: Any, column: Any, sigma: Any, objective: Any) -> tuple[Floats, Any]:
    """The data, and `sigma`, which may name another column. `objective` is the likely name."""
    path = os.fsdecode(path_bytes("data", file))
    wanted = {folded(name) for name in (column, sigma, objective) if isinstance(name, str)}
    sheet = read_sheet(
        path, lambda cells: len(wanted & {folded(text_of(c)) for c in cells}), "data"
    )
    if column is None and len(sheet.columns) > 1 and isinstance(objective, str):
        column = objective
    data = _numbers(sheet, path, _place(sheet, path, column, "column"))
    if isinstance(sigma, str):
        sigma = _numbers(sheet, path, _place(sheet, path, sigma, "sigma"))
    return data, sigma
