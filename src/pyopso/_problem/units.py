"""Quantities of libraries such as pint, astropy and unyt, which are converted or refused."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from pyopso.errors import InvalidValueError


def unwrapped(given: Any) -> Any:
    """The quantity inside a pandas column or an xarray, or else what was given."""
    if hasattr(getattr(given, "dtype", None), "units") and hasattr(given, "array"):
        return given.array.quantity
    if hasattr(given, "dims") and unit_of(getattr(given, "data", None)) is not None:
        return given.data
    return given


def unit_of(given: Any) -> Any:
    """That of a quantity or of the first in a list, or None."""
    if isinstance(given, list | tuple):
        return unit_of(given[0]) if given else None
    if not callable(getattr(given, "to", None)):
        return None
    unit = getattr(given, "units", None)
    return getattr(given, "unit", None) if unit is None else unit


def _magnitude(quantity: Any) -> Any:
    return quantity.magnitude if hasattr(quantity, "magnitude") else quantity.value


def in_unit(given: Any, unit: Any, what: str, whose: str, power: int = 0) -> Any:
    """The plain numbers of `what` in the unit of `whose`, which may have none.

    With a `power` they are differences, or squares of those, to which no offset of a scale applies.
    """
    given = unwrapped(given)
    own = unit_of(given)
    if own is None and unit is None:
        return given
    if own is not None and isinstance(given, list | tuple):
        return [in_unit(item, unit, what, whose, power) for item in given]
    wanted = "" if unit is None else unit**2 if power == 2 else unit
    if own is None:
        trouble = f"{whose} has the unit {unit}, but {what} has none"
    else:
        try:
            if unit is not None and own == wanted:
                return _magnitude(given)
            zero = type(given)(np.zeros(()), own).to(wanted) if power else None
            numbers = _magnitude(given.to(wanted))
            return numbers if zero is None else numbers - _magnitude(zero)
        except (TypeError, ValueError, KeyError, AttributeError, ArithmeticError):
            other = "has none" if unit is None else f"has {unit}, to which that does not convert"
            trouble = f"{what} has the unit {own}, but {whose} {other}"
    raise InvalidValueError(f"{trouble}. Give units to both or to neither", option="data")


def refuse_units(given: Any, option: str) -> None:
    """For parameters, which the function is given as plain numbers."""
    if isinstance(given, Mapping | list | tuple):
        for item in given.values() if isinstance(given, Mapping) else given:
            if type(item) is not float and type(item) is not int:
                refuse_units(item, option)
    elif (unit := unit_of(given)) is not None:
        raise InvalidValueError(
            f"{option} has the unit {unit}, but parameters are plain numbers; give it without, and "
            "attach the unit in the model",
            option=option,
        )
