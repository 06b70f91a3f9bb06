"""Reads real numbers from whatever users pass or return, and says what came instead."""

from __future__ import annotations

import math
import operator
import reprlib
from typing import Any

import numpy as np

from pyopso._base.types import Floats
from pyopso.errors import InvalidTypeError, InvalidValueError


def shown(value: object) -> str:
    """A short description of a value for an error message."""
    if isinstance(value, np.ndarray):
        return f"a {value.dtype} array of shape {value.shape}"
    return "None" if value is None else f"{type(value).__name__} {reprlib.repr(value)}"


def is_whole(value: object) -> bool:
    return isinstance(value, int | np.integer) and not isinstance(value, bool)


def whole(name: str, value: Any, least: int, most: float = math.inf) -> int:
    """A count, which the message calls by that name."""
    option = name if name.isidentifier() else None
    if isinstance(value, bool) or not hasattr(value, "__index__") or np.ndim(value):
        raise InvalidTypeError(f"{name} must be a whole number; got {shown(value)}", option=option)
    if not least <= value <= most:
        span = f"{least} or more" if most == math.inf else f"from {least} to {most}"
        raise InvalidValueError(f"{name} must be {span}; got {value}", option=option)
    return operator.index(value)


def _real(item: Any) -> float:
    if isinstance(item, str | bytes | complex | np.complexfloating):
        raise TypeError
    return float(item)


def _array(value: Any) -> Any:
    """PyTorch refuses to convert a tensor that is part of a graph, or on a GPU."""
    if hasattr(value, "detach") and hasattr(value, "cpu"):
        return np.asarray(value.detach().cpu())
    if isinstance(value, list | tuple) and value and hasattr(value[0], "detach"):
        return np.asarray([_array(item) for item in value])
    return np.asarray(value)


def reals(value: Any, expected: str) -> Floats:
    """`value` as an array of any shape. `expected` begins the message if it is not real numbers."""
    if type(value) is np.ndarray and value.dtype == np.float64:
        return value
    try:
        array = _array(value)
        if array.dtype.kind == "O":
            return np.array([_real(item) for item in array.flat]).reshape(array.shape)
        if array.dtype.kind in "biuf":
            masked = hasattr(value, "filled") and hasattr(value, "mask")
            return np.where(value.mask, np.nan, array) if masked else array.astype(np.float64)
    except (TypeError, ValueError, OverflowError):
        pass
    raise InvalidTypeError(f"{expected}; got {shown(value)}")


def limits_of(side: Any, endless: float, expected: str) -> Floats:
    """Lower or upper limits, among which None stands for no limit, as in SciPy."""
    if (array := np.asarray(side)).dtype.kind == "O":
        side = np.where(np.equal(array, np.array(None)), endless, array)
    return reals(side, expected)


def _refuse_dict(value: Any) -> None:
    if isinstance(value, dict):
        raise InvalidTypeError(
            f"fun must return one real number, unless objective names the output to optimise; "
            f"got {shown(value)}",
            option="objective",
        )


def one_value(value: Any) -> float:
    """What an objective returned for one point."""
    expected = "fun must return one real number"
    _refuse_dict(value)
    array = reals(value, expected)
    if array.size != 1:
        raise InvalidValueError(f"{expected}; got {array.size}, in shape {array.shape}")
    return float(array.flat[0])


LAYOUT = "The layout is (n, d), one point in each row, not SciPy's (d, n)"


def batch_values(value: Any, count: int, dim: int) -> Floats:
    """What a vectorized objective returned for `count` points."""
    _refuse_dict(value)
    array = reals(value, "a vectorized fun must return one real number for each point")
    if array.shape == (count,):
        return array
    if array.shape == (count, 1) or array.size == count == 1:
        return array.reshape(count)
    raise InvalidValueError(
        f"a vectorized fun must return shape ({count},) for points of shape ({count}, {dim}); got "
        f"shape {array.shape}. {LAYOUT}"
    )
