"""An objective that returns a dict: which entry is minimised, and which are bounded."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from pyopso._base.numbers import limits_of, reals, shown
from pyopso._base.options import suggestion
from pyopso._base.raising import about
from pyopso._base.types import Floats
from pyopso._core import Engine
from pyopso.errors import InvalidTypeError, InvalidValueError

FLOATS = frozenset([float, np.float64])
_SINGLE = FLOATS | {int, bool, str, type(None)}


class Limits(NamedTuple):
    """Of a constraint or an output. Scalar limits of an output hold for each of its numbers."""

    name: str
    lower: Floats
    upper: Floats
    #: 1 or -1 for an output that is a further objective, to be minimised or maximised.
    direction: int = 0


def _limits(name: Any, pair: Any) -> Limits:
    if not isinstance(name, str):
        raise InvalidTypeError(f"the names in output_bounds must be strings; got {shown(name)}")
    expected = f"output_bounds of {name!r} must be a (low, high) pair, with None for no limit"
    if hasattr(pair, "lb") and hasattr(pair, "ub"):
        pair = pair.lb, pair.ub
    if not isinstance(pair, tuple | list | np.ndarray) or len(pair) != 2:
        raise InvalidValueError(f"{expected}; got {shown(pair)}")
    low, high = (np.array(side, object) for side in pair)
    sides = limits_of(low, -np.inf, expected), limits_of(high, np.inf, expected)
    try:
        lower, upper = np.broadcast_arrays(*sides)
    except ValueError:
        raise InvalidValueError(f"{expected}; its two sides differ in shape") from None
    if not (lower.size and np.all((lower <= upper) & (lower < np.inf) & (upper > -np.inf))):
        raise InvalidValueError(f"no number lies within output_bounds of {name!r}: {pair!r}")
    return Limits(name, lower, upper)


class Outputs:
    #: Whether a result is a dict. With several objectives it may be a vector.
    named = True
    #: Whether there are several objectives, and whether they say that the first is maximised.
    several = maximizes = False

    def __init__(self, objective: str, bounded: tuple[Limits, ...] = ()) -> None:
        self.objective, self.bounded = objective, bounded
        self.names = tuple(one.name for one in bounded)
        self._ones = tuple((name, 1) for name in self.names)
        self._needed = (objective, *self.names)
        self._single = (objective, *(one.name for one in bounded if one.direction))

    @property
    def option(self) -> str:
        """The one that says what to optimise."""
        return "objectives" if self.several else "objective"

    @classmethod
    def of(cls, objective: Any, output_bounds: Any) -> Outputs | None:
        """From the two keywords."""
        if not isinstance(output_bounds, Mapping | None):
            text = f"output_bounds must be a dict of names to pairs; got {shown(output_bounds)}"
            raise InvalidTypeError(text, option="output_bounds")
        if objective is None:
            if output_bounds:
                text = "output_bounds needs objective, the name of the output to optimise"
                raise InvalidValueError(text, option="output_bounds")
            return None
        if not isinstance(objective, str):
            text = f"objective must be the name of an output; got {shown(objective)}"
            raise InvalidTypeError(text, option="objective")
        with about("output_bounds"):
            return cls(objective, tuple(_limits(*item) for item in (output_bounds or {}).items()))

    def declare(self, engine: Engine) -> None:
        for name, lower, upper, direction in self.bounded:
            text = name.replace("\0", "?").encode(errors="replace")
            if direction:
                engine.add_objectives(text, 1, direction < 0)
            else:
                engine.add_output(text, lower.ravel(), upper.ravel(), lower.size == 1)

    def needed(self) -> dict[str, str]:
        """The outputs that the run computes with, and the option that names each."""
        options = {self.objective: self.option}
        for one in self.bounded:
            options.setdefault(one.name, self.option if one.direction else "output_bounds")
        return options

    def _entry(self, returned: Any, name: str, option: str) -> Any:
        if not isinstance(returned, Mapping):
            given = (
                f"objective={self.objective!r}"
                if self.option == "objective"
                else "named objectives"
            )
            text = f"with {given}, fun must return a dict; got {shown(returned)}"
            raise InvalidTypeError(text, option=self.option)
        if name not in returned:
            names = [str(key) for key in returned]
            raise InvalidValueError(
                f"{option} names {name!r}, which fun did not return{suggestion(name, names)}. Its "
                f"outputs are {', '.join(map(repr, names[:20])) or 'none'}",
                option=option,
            )
        return returned[name]

    def _numbers(self, returned: Any, name: str, option: str) -> Floats:
        entry = self._entry(returned, name, option)
        with about(option):
            return reals(entry, f"output {name!r} must be real numbers")

    def as_returned(self, returned: Any) -> Any:
        """The output that `objective` names, for a fit, which takes more than real numbers."""
        return self._entry(returned, self.objective, self.option)

    def main(self, returned: Any) -> Floats:
        """The output that `objective` names."""
        return self._numbers(returned, self.objective, self.option)

    def components(self, returned: Any) -> list[Floats]:
        """The numbers of each bounded output."""
        return [
            self._numbers(returned, one.name, self.option if one.direction else "output_bounds")
            for one in self.bounded
        ]

    def split(self, returned: Any) -> tuple[float, list[Floats]]:
        """The value of one point, and its `components`."""
        value = self.main(returned)
        if value.size != 1:
            text = f"output {self.objective!r} must be one number; got shape {value.shape}"
            raise InvalidValueError(text, option=self.option)
        return value.item(), self.components(returned)

    def plain_numbers(self, returned: Any) -> list[float] | None:
        """The same at little cost, for the usual dict that holds only single values."""
        if type(returned) is not dict or not _SINGLE.issuperset(map(type, returned.values())):
            return None
        numbers = [returned.get(name) for name in self._needed]
        plain = FLOATS.issuperset(map(type, numbers)) and numbers[0] == numbers[0]
        return numbers if plain else None  # type: ignore[return-value]

    def plain_sizes(self, count: int) -> tuple[tuple[str, int], ...]:
        """Each bounded output's name and size, given the count of `plain_numbers`."""
        return self._ones

    def by_columns(
        self, returned: Any, count: int
    ) -> tuple[Floats | None, list[Floats], dict[str, Any] | None]:
        """The values of so many points, their bounded outputs, and a copy of all their columns.

        The values are None if this is no plain dict of arrays, and must go by `rows_of`.
        """
        if type(returned) is not dict or "$type" in returned or not count:
            return None, [], None
        columns: dict[str, Any] = {}
        for name, item in returned.items():
            if type(name) is not str:
                return None, [], None
            whole = type(item) is np.ndarray and item.ndim and len(item) == count
            columns[name] = item.copy() if whole else list(_column(item, count))
        needed = []
        for name in self._needed:
            column = columns.get(name)
            if type(column) is not np.ndarray or column.dtype.kind not in "biuf":
                return None, [], None
            if column.size != count and (name in self._single or not column.size):
                return None, [], None
            needed.append(column)
        return needed.pop(0).ravel(), needed, columns

    def rows_of(self, columns: Any, count: int) -> list[dict[str, Any]]:
        """A dict for each point, from a dict of columns. Any other entry holds for all points."""
        if hasattr(columns, "columns") and hasattr(columns, "to_dict"):
            columns = columns.to_dict("list")
        needed = self.needed()
        arrays = {name: self._numbers(columns, name, option) for name, option in needed.items()}
        for name, array in arrays.items():
            if array.shape[:1] != (count,) and (array.ndim or count > 1):
                raise InvalidValueError(
                    f"output {name!r} must have a row for each of the {count} points; "
                    f"got shape {array.shape}",
                    option=needed[name],
                )
        full = {key: _column(item, count) for key, item in columns.items()}
        return [dict(zip(full, row, strict=True)) for row in zip(*full.values(), strict=True)]

    def count_in_columns(self, results: Any) -> int | None:
        """For how many points a user has told columns. None if there is a result for each."""
        if isinstance(results, list | tuple):
            return None
        has_first = self.objective in getattr(results, "keys", tuple)()
        return int(np.size(results[self.objective])) if has_first else 1


def _column(item: Any, count: int) -> Any:
    sized = isinstance(item, list | tuple) or np.any(getattr(item, "ndim", 0))
    return item if sized and len(item) == count else [item] * count
