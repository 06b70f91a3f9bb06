"""Several objectives. To the core the first is the value, and the others are outputs."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from pyopso._base.numbers import LAYOUT, is_whole, reals, shown
from pyopso._base.options import flag
from pyopso._base.types import Floats
from pyopso._core import MAX_OBJECTIVES, Engine
from pyopso._problem.outputs import FLOATS, Limits, Outputs
from pyopso.errors import InvalidTypeError, InvalidValueError

#: A vector of as many objectives as the first evaluation gives, or of so many, or a dict of names
#: to "min" or "max".
Described = str | int | dict[str, str]

_DIRECTIONS = {"min": 1, "max": -1}
_FORMS = 'a number, a list of names, a dict of names to "min" or "max", or "auto"'


def _refusal(text: str) -> InvalidValueError:
    return InvalidValueError(text, option="objectives")


def _check_count(count: int, subject: str) -> None:
    if not 2 <= count <= MAX_OBJECTIVES:
        advice = "; for one, use minimize" if count == 1 else ""
        raise _refusal(f"{subject} from 2 to {MAX_OBJECTIVES} objectives; got {count}{advice}")


def described(objectives: Any) -> Described:
    """The option in the form that checkpoints and logs hold, as JSON."""
    if isinstance(objectives, str) and objectives == "auto":
        return objectives
    if is_whole(objectives):
        _check_count(int(objectives), "there must be")
        return int(objectives)
    if not isinstance(objectives, Mapping | list | tuple) or not all(
        isinstance(name, str) for name in objectives
    ):
        text = f"objectives must be {_FORMS}; got {shown(objectives)}"
        raise InvalidTypeError(text, option="objectives")
    senses = objectives if isinstance(objectives, Mapping) else dict.fromkeys(objectives, "min")
    if len(senses) < len(objectives):
        raise _refusal(f"objectives names an output twice: {list(objectives)}")
    for name, sense in senses.items():
        if not (isinstance(sense, str) and sense in _DIRECTIONS):
            raise _refusal(f'objectives must give "min" or "max" for {name!r}; got {shown(sense)}')
    _check_count(len(senses), "there must be")
    return dict(senses)


def as_text(objectives: Any) -> str:
    import json

    return json.dumps(described(objectives))


def described_in(options: Mapping[str, Any]) -> Described | None:
    """From the options that the core holds. A C program may have put any text there."""
    import json

    try:
        return described(json.loads(options["objectives"]))
    except (KeyError, TypeError, ValueError):
        return None


def _unlimited(name: str, direction: int) -> Limits:
    return Limits(name, np.array(-np.inf), np.array(np.inf), direction)


class NamedObjectives(Outputs):
    """Some entries of a dict. Those after the first come first among the bounded outputs."""

    several = True

    def __init__(self, senses: dict[str, str], bounded: tuple[Limits, ...]) -> None:
        first, *others = senses
        further = (_unlimited(name, _DIRECTIONS[senses[name]]) for name in others)
        super().__init__(first, (*further, *bounded))
        self.senses, self.maximizes = senses, senses[first] == "max"

    def declare(self, engine: Engine) -> None:
        engine.set_int("maximize", self.maximizes)
        super().declare(engine)

    def split(self, returned: Any) -> tuple[float, list[Floats]]:
        value, parts = super().split(returned)
        for name, numbers in zip(list(self.senses)[1:], parts, strict=False):
            if numbers.size != 1 and not np.isnan(value):
                raise _refusal(f"output {name!r} must be one number; got {numbers.size}")
        return value, parts


class ObjectiveVector(Outputs):
    """A vector, whose elements after the first are one output. Its length may be left open."""

    several, named = True, False

    def __init__(self, length: int | None) -> None:
        super().__init__("fun", (_unlimited("objectives after the first", 1),))
        self.length = length

    def declare(self, engine: Engine) -> None:
        engine.add_objectives(self.names[0].encode(), (self.length or 1) - 1, False)

    def _read(self, returned: Any) -> Floats:
        if isinstance(returned, Mapping):
            raise InvalidTypeError(
                f"fun returned a dict, so objectives must name the outputs to optimise; it has "
                f"{', '.join(map(repr, list(returned)[:20]))}",
                option="objectives",
            )
        try:
            return reals(returned, "the objectives must be real numbers")
        except InvalidTypeError as error:
            error.option = "objectives"
            raise

    def _check_length(self, length: int) -> None:
        if self.length not in (None, length):
            raise _refusal(f"objectives is {self.length}, but an evaluation gave {length} numbers")
        _check_count(length, "an evaluation must give")

    def split(self, returned: Any) -> tuple[float, list[Floats]]:
        vector = self._read(returned).ravel()
        if vector.size == 1 and np.isnan(vector[0]):  # A failure needs no vector.
            return np.nan, []
        self._check_length(vector.size)
        return vector[0], [vector[1:]]

    def plain_numbers(self, returned: Any) -> Any:
        if type(returned) is np.ndarray and returned.ndim == 1:
            returned = returned.tolist()
        elif type(returned) not in (tuple, list):
            return None
        count = len(returned)
        fits = count == self.length if self.length else 2 <= count <= MAX_OBJECTIVES
        plain = fits and FLOATS.issuperset(map(type, returned)) and returned[0] == returned[0]
        return returned if plain else None

    def plain_sizes(self, count: int) -> tuple[tuple[str, int], ...]:
        return ((self.names[0], count - 1),)

    def by_columns(self, returned: Any, count: int) -> tuple[Floats, list[Floats], None]:
        table = self.rows_of(returned, count)
        return table[:, 0], [table[:, 1:]], None

    def rows_of(self, columns: Any, count: int) -> Any:
        """An (n, m) array, from that or from a tuple of the m columns."""
        table = self._read(columns)
        table = table.T if isinstance(columns, tuple) else table
        if table.ndim != 2 or len(table) != count:
            raise _refusal(
                f"the objectives of {count} points must have shape ({count}, m), or be a tuple of "
                f"m columns; got shape {table.shape}. {LAYOUT}"
            )
        self._check_length(table.shape[1])
        return table

    def count_in_columns(self, results: Any) -> int | None:
        if isinstance(results, list) or np.size(results) == 0:
            return None
        shape = self._read(results).shape or (1,)
        return int(shape[-1 if isinstance(results, tuple) else 0])


def objectives_of(options: Mapping[str, Any], saved: Mapping[str, Any]) -> Outputs | None:
    """None for a run with one objective. `saved` has the options of its checkpoint, if any."""
    given = options.get("objectives")
    found = described_in(saved) if given is None else described(given)
    if found is None:
        return None
    if flag("maximize", options.get("maximize")):
        raise InvalidValueError(
            'maximize does not apply to several objectives; name them in a dict, with "max" for '
            "those to maximise, or negate those",
            option="maximize",
        )
    if options.get("objective") is not None:
        raise InvalidValueError(
            "objective does not apply to several objectives; name them all in objectives",
            option="objective",
        )
    if not isinstance(found, dict):
        if options.get("output_bounds"):
            text = "output_bounds needs objectives to be the names of outputs"
            raise InvalidValueError(text, option="output_bounds")
        return ObjectiveVector(found if isinstance(found, int) else None)
    bounded = Outputs.of(next(iter(found)), options.get("output_bounds"))
    return NamedObjectives(found, bounded.bounded if bounded else ())
