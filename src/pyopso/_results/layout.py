"""What the rows of a table mean."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pyopso._problem.descriptions import constants_of, element_name
from pyopso._problem.space import Space
from pyopso._problem.variables import Choice, Integer, Kind, Real
from pyopso._results.output_columns import objects
from pyopso._results.record import STORED, Record

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from pyopso._base.types import Floats

DEFAULT_TOLERANCE = 1e-8


class Component(NamedTuple):
    """One number that a constraint or a bounded output gives, and its limits."""

    name: str
    lower: float = -np.inf
    upper: float = np.inf
    #: The output that it is, or is an element of.
    output: str | None = None
    #: 1 or -1 if it is a further objective, to be minimised or maximised.
    direction: int = 0


class Layout(NamedTuple):
    """The problem of a run, as far as a log can hold it."""

    #: A (low, high) row for each variable, in the user's units. NaN stands for no bound.
    bounds: Floats
    #: As `Space.kinds` gives them. Numbered variables have none.
    kinds: dict[str, Any]
    maximize: bool
    #: The output that is the objective, if the function returns several.
    objective: str | None
    #: None if the log is too old to say.
    components: tuple[Component, ...] | None
    #: The violation up to which a point is feasible.
    tolerance: float
    #: The user's own objects for each Choice. A log has only what `kinds` says of them.
    choices: dict[str, tuple[Any, ...]]
    #: How many evaluations could run at once, on all ranks together, as far as is known.
    workers: int
    #: As `Space.description` gives it.
    description: Any = None

    @property
    def named(self) -> bool:
        return isinstance(self.description, dict)

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        """That of each variable as the user declared it."""
        if not self.named:
            return dict.fromkeys(self.names, ())
        constants = constants_of(self.description)
        return {
            name: tuple(one["shape"]) if isinstance(one, dict) else ()
            for name, one in self.description.items()
            if name not in constants
        }

    @property
    def dim(self) -> int:
        return len(self.bounds)

    @property
    def names(self) -> list[str]:
        return list(self.kinds) or [f"x[{j}]" for j in range(self.dim)]

    def no_rows(self) -> Record:
        widths = self.dim, len(self.logarithmic), len(self.components or ())
        columns = {name: np.empty(0) for name in STORED}
        columns |= dict.fromkeys(("number", "nit", "particle", "worker"), np.empty(0, np.int64))
        columns |= dict.fromkeys(("outputs", "error"), np.empty(0, object))
        for name, width in zip(("x", "logarithms", "constraints"), widths, strict=True):
            columns[name] = np.empty((0, width))
        return Record(**columns)

    def places(self, *, objectives: bool) -> list[int]:
        """Those of the components that are further objectives, or else of the others."""
        return [
            k for k, one in enumerate(self.components or ()) if bool(one.direction) == objectives
        ]

    @property
    def logarithmic(self) -> list[int]:
        """The places of the variables that are searched on a logarithmic scale."""
        return [j for j, kind in enumerate(self.kinds.values()) if kind == "log"]

    def ranks(self, fun: Any, violation: Any) -> tuple[Any, Any, Any]:
        """What the search orders evaluations by, from the most telling on. Less is better."""
        excess = np.where(violation <= self.tolerance, 0.0, violation)
        return np.isnan(fun), excess, -fun if self.maximize else fun

    def ranked(self, fun: Floats, violation: Floats) -> NDArray[np.intp]:
        """Their places, from the best to the worst."""
        return np.lexsort(self.ranks(fun, violation)[::-1])

    def variable(self, name: str, coordinates: Floats) -> NDArray[Any]:
        """The values of one variable, as the objective saw them."""
        kind = self.kinds.get(name)
        if isinstance(kind, list):
            values = self.choices.get(name, kind)
            return np.fromiter(values, object, len(values))[coordinates.astype(np.intp)]
        return coordinates.astype(np.int64) if kind == "integer" else coordinates

    def column(self, name: str, x: Floats, places: Mapping[str, int]) -> NDArray[Any]:
        """The values of one of `shapes`. `places` has that of each of `names`."""
        if name in places:
            return self.variable(name, x[:, places[name]])
        shape = self.description[name]["shape"]
        first = element_name(name, (0,) * len(shape))
        block = x[:, places[first] : places[first] + math.prod(shape)]
        return self.variable(first, block).reshape(-1, *shape)

    def _space(self) -> Space:
        """One whose coordinates are the rows of a table."""
        if self.description is None:
            return Space(*self.bounds.T)

        def kind_of(name: str, shape: tuple[int, ...]) -> Kind:
            first = element_name(name, (0,) * len(shape))
            if isinstance(kind := self.kinds[first], list):
                return Choice(self.choices.get(first, kind), shape=shape)
            return (Integer if kind == "integer" else Real)(0, 0, shape=shape)

        kinds = {name: kind_of(name, shape) for name, shape in self.shapes.items()}
        if self.named:
            return Space.of_names(self.description | constants_of(self.description) | kinds)
        (array,), space = self.description, Space.of_list(list(kinds.values()))
        space.shape, space.dtype = array["shape"], np.int64 if array["kind"] == "integer" else float
        return space

    def batch(self, x: Floats) -> Any:
        """Rows as a vectorized objective saw them."""
        return self._space().batch(x)

    def points(self, x: Floats) -> NDArray[Any]:
        """Rows as any other objective saw them."""
        points = self._space().points(x)
        return objects(points) if self.named else np.asarray(points)
