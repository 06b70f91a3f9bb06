"""The values that one parameter of a model can take, as a variable to search."""

from __future__ import annotations

import numbers
from collections.abc import Sequence
from typing import Any

from pyopso._problem.variables import Choice, Integer


class Levels:
    """A list of values. Numbers are searched in rising order, and anything else as labels."""

    def __init__(self, values: Sequence[Any]) -> None:
        ordered = isinstance(values, range) or all(
            isinstance(one, numbers.Real) and not isinstance(one, bool) and one == one
            for one in values
        )
        self.values = values if isinstance(values, range) or not ordered else sorted(values)
        self._ordered = ordered
        count = len(values)
        #: Its values stand for places in the list, since the list's own need not be comparable.
        self.variable = Integer(0, count - 1) if ordered else Choice(map(str, range(count)))

    def value(self, place: int | str) -> Any:
        return self.values[int(place)]

    def place(self, index: int) -> int | str:
        return index if self._ordered else str(index)
