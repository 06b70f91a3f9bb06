"""An objective that returns a dict: which entry is minimised, and which are bounded."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pyopso._base.numbers import reals, shown
from pyopso._base.options import suggestion
from pyopso._base.raising import about
from pyopso._core import Engine
from pyopso._evaluate.evaluations import Returned
from pyopso.errors import InvalidTypeError, InvalidValueError

if TYPE_CHECKING:
    from pyopso._base.types import Floats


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
    sides = []
    for side, endless in zip(pair, (-np.inf, np.inf), strict=True):
        entries = np.array(side, dtype=object)
        sides.append(reals(np.where(np.equal(entries, np.array(None)), endless, entries), expected))
    try:
        lower, upper = np.broadcast_arrays(*sides)
    except ValueError:
        raise InvalidValueError(f"{expected}; its two sides differ in shape") from None
    if not (lower.size and np.all((lower <= upper) & (lower < np.inf) & (upper > -np.inf))):
        raise InvalidValueError(f"no number lies within output_bounds of {name!r}: {pair!r}")
    return Limits(name, lower, upper)


class Outputs(NamedTuple):
    objective: str
    bounded: tuple[Limits, ...] = ()

    @property
    def option(self) -> str:
        """The one that says what to optimise."""
        return "objectives" if any(one.direction for one in self.bounded) else "objective"

    @property
    def named(self) -> bool:
        """Whether a result is a dict. With several objectives it may be a vector."""
        return True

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

    def _numbers(self, returned: Any, name: str, option: str) -> Floats:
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
        with about(option):
            return reals(returned[name], f"output {name!r} must be real numbers")

    def main(self, returned: Any) -> Floats:
        """The output that `objective` names."""
        return self._numbers(returned, self.objective, self.option)

    def split(self, returned: Any) -> tuple[float, Returned]:
        """The value of one point, and the rest."""
        value = self.main(returned)
        if value.size != 1:
            text = f"output {self.objective!r} must be one number; got shape {value.shape}"
            raise InvalidValueError(text, option=self.option)
        return value.item(), self.others(returned)

    def others(self, returned: Any) -> Returned:
        # Copies, since a simulator may fill the same arrays again.
        components = (
            self._numbers(
                returned, one.name, self.option if one.direction else "output_bounds"
            ).flatten()
            for one in self.bounded
        )
        kept = {key: _copy(item) for key, item in returned.items()}
        return Returned(tuple(components), kept)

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

    def rows_told(self, results: Any) -> Any:
        """A result for each point, from those or from a dict of columns."""
        if isinstance(results, list | tuple):
            return results
        has_first = self.objective in getattr(results, "keys", tuple)()
        return self.rows_of(results, np.size(results[self.objective]) if has_first else 1)


def _copy(item: Any) -> Any:
    return item.copy() if isinstance(item, np.ndarray | list | dict) else item


def _column(item: Any, count: int) -> Any:
    sized = isinstance(item, list | tuple) or np.any(getattr(item, "ndim", 0))
    return item if sized and len(item) == count else [item] * count
