"""Finds, among the values of a Choice, the one that a table or a cell means."""

from __future__ import annotations

import contextlib
import json
from typing import Any

from pyopso._known.source import refusal
from pyopso._problem.descriptions import stable_repr
from pyopso._problem.space import Space
from pyopso._problem.variables import Choice
from pyopso._text.cells import folded


def _same(a: Any, b: Any) -> bool:
    """Equality, except that True is not 1."""
    return isinstance(a, bool) == isinstance(b, bool) and bool(a == b)


class Levels:
    """A Choice, and its values as `Space.kinds` describes them, which is how files have them."""

    def __init__(self, name: str, choice: Choice) -> None:
        self._name, self._choice, self._described = name, choice, stable_repr(choice.values)

    def _only(self, found: list[int], given: Any) -> int:
        values = self._choice.values
        if any(values[index] is not values[found[0]] for index in found):
            first, second = (values[index] for index in found[:2])
            if not (isinstance(first, str | int | float) and first == second):
                raise refusal(
                    f"{given!r} may mean {first!r} or {second!r} of {self._name!r}", self._name
                )
        return found[0] if found else -1

    def of_value(self, value: Any) -> int:
        """The index of one of the user's own objects, or -1."""
        with contextlib.suppress(TypeError, ValueError):
            return int(self._choice._encode(value))
        return -1

    def of_description(self, description: Any) -> int:
        found = [i for i, one in enumerate(self._described) if _same(one, description)]
        return self._only(found, description)

    def of_cell(self, value: Any, text: str) -> int:
        """An object, a number or a flag comes first, then exact text, then text in another case."""
        if not isinstance(value, str | int | float | None) and (own := self.of_value(value)) >= 0:
            return own
        exact, index = self.of_description(text), self.of_description(stable_repr(value))
        if exact >= 0 and (index < 0 or (value is None and text)):  # "NA" may be a choice.
            return exact
        if index >= 0:
            return index
        found = [
            index
            for index, (own, one) in enumerate(
                zip(self._choice.values, self._described, strict=True)
            )
            if folded(text) in map(folded, (str(own), getattr(own, "__name__", json.dumps(one))))
            or (isinstance(one, bool) and type(value) in (int, float) and value == one)
        ]
        return self._only(found, text)


def levels_of(space: Space) -> dict[int, Levels]:
    """Those of each Choice, by its place among the variables."""
    return {
        j: Levels(name, variable)
        for j, (name, variable) in enumerate(space.variables.items())
        if isinstance(variable, Choice)
    }
