"""Turns the dicts that an objective returned into a column for each output."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pyopso._base.optional import needed
from pyopso._base.types import Array
from pyopso._problem.descriptions import element_name


def objects(values: Sequence[Any]) -> Array:
    """One item for each value, even if the values are lists."""
    return np.fromiter(values, object, len(values))


def _column(values: list[Any]) -> Array:
    """Numbers, and arrays of one shape, get NaN where they are missing. All else gets None."""
    present = [value for value in values if value is not None]
    kinds = set(map(type, present))
    if not (kinds <= {int, float} or kinds <= {list, tuple, np.ndarray} or kinds == {bool}):
        return objects(values)
    with contextlib.suppress(ValueError):  # The lists differ in length.
        numbers = np.array(present)
        if numbers.dtype.kind in "biuf" and len(present) == len(values):
            return numbers
        if numbers.dtype.kind in "iuf":
            column = np.full((len(values), *numbers.shape[1:]), np.nan)
            column[[value is not None for value in values]] = numbers
            return column
    return objects(values)


def output_columns(outputs: Sequence[Mapping[str, Any]]) -> dict[str, Array]:
    names = dict.fromkeys(itertools.chain.from_iterable(outputs))
    return {str(name): _column([row.get(name) for row in outputs]) for name in names}


def flattened(name: str, column: Array) -> dict[str, Array]:
    """A column for each element of an array."""
    return {
        element_name(name, index): column[(slice(None), *index)]
        for index in np.ndindex(column.shape[1:])
    }


def data_frame(columns: dict[str, Array]) -> Any:
    return needed("pandas", "to_frame").DataFrame(columns).infer_objects()
