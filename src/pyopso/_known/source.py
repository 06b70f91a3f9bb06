"""Points with their values, as any source gives them, before they are fitted to a problem."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from pyopso._base.types import Array, Floats
from pyopso._problem.space import Space
from pyopso.errors import InvalidValueError


class Wanted(NamedTuple):
    """What the new run needs of each point."""

    space: Space
    #: The output that is the objective, if the function returns several.
    objective: str | None = None
    #: The outputs that have bounds.
    bounded: Sequence[str] = ()
    #: Whether it has constraints or bounded outputs, from which it works out violations itself.
    constrained: bool = False
    #: Whether the values are a vector of objectives for each point.
    vector: bool = False
    #: Whether the value is a sum of squares, and the objective the output that it comes from.
    fit: bool = False


class Source(NamedTuple):
    #: A column for each variable, in the user's units. A Choice is its index in the new problem,
    #: or -1 for a value that it lacks.
    x: Floats
    values: Floats
    violations: Floats | None
    outputs: Sequence[Mapping[str, Any]] | None
    #: Names a row for a message, as in "line 7 of 'runs.csv'".
    where: Callable[[int], str]
    #: The rows that have no value, although their evaluation is not known to have failed.
    pending: Array | None = None
    #: The rows that say nothing of this problem, by the reason.
    unsuited: Mapping[str, Array] | None = None
    #: The text that stood for `x[row, j]`, if it came from a file.
    cell: Callable[[int, int], str] | None = None
    #: The earlier search's own coordinates of variables on a logarithmic scale, by name.
    logarithms: Mapping[str, Floats] | None = None


class EmptyError(InvalidValueError):
    """`known` has no rows at all."""


def refusal(text: str, variable: str | int | None = None) -> InvalidValueError:
    return InvalidValueError(f"known: {text}", option="known", variable=variable)
