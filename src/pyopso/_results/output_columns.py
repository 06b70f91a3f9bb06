"""Turns the dicts that an objective returned into a column for each output."""

from __future__ import annotations

import contextlib
import importlib
import itertools
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from pyopso._problem.descriptions import element_name

if TYPE_CHECKING:
    from numpy.typing import NDArray


def objects(values: Sequence[Any]) -> NDArray[Any]:
    """One item for each value, even if the values are lists."""
    return np.fromiter(values, object, len(values))


def _column(values: list[Any]) -> NDArray[Any]:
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


def output_columns(outputs: Sequence[Mapping[str, Any]]) -> dict[str, NDArray[Any]]:
    names = dict.fromkeys(itertools.chain.from_iterable(outputs))
    return {str(name): _column([row.get(name) for row in outputs]) for name in names}


def flattened(name: str, column: NDArray[Any]) -> dict[str, NDArray[Any]]:
    """A column for each element of an array."""
    return {
        element_name(name, index): column[(slice(None), *index)]
        for index in np.ndindex(column.shape[1:])
    }


def data_frame(columns: dict[str, NDArray[Any]]) -> Any:
    try:
        pandas = importlib.import_module("pandas")
    except ImportError as error:
        raise ImportError("to_frame needs pandas: pip install pandas") from error
    return pandas.DataFrame(columns).infer_objects()
