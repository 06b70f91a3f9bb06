"""The space of a problem, which maps the user's points to the core's rows of numbers and back."""

from __future__ import annotations

import copy
import functools
import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from pyopso import _core
from pyopso._base.numbers import reals, shown
from pyopso._base.raising import about
from pyopso._base.types import Floats
from pyopso._problem import bounds as _bounds
from pyopso._problem.descriptions import (
    described,
    described_constant,
    element_kinds,
    element_names,
)
from pyopso._problem.variables import (
    Arrangement,
    Choice,
    Integer,
    Interval,
    Kind,
    Permutation,
    Real,
    Subset,
    from_log_scale,
)
from pyopso.errors import InvalidTypeError, InvalidValueError

# A variable is on a bound within this share of its range.
_ON_BOUND = 1e-9


class Part(NamedTuple):
    """One entry of the bounds, and its coordinates."""

    name: str
    kind: Kind
    span: slice


def _is_ungridded(kind: Kind) -> bool:
    return isinstance(kind, Real) and kind.step is None


class Space:
    """A point is a dict if the variables are `named`, and otherwise an array.

    `Space(lower, upper)` is `plain`: it has no parts, and its points are the rows themselves.
    """

    named = False
    #: Whether points are rows of floats, and whether at least their values are the coordinates.
    plain = direct = True
    parts: Sequence[Part] = ()
    #: For each coordinate or for all, whether it is a whole number.
    integral: Any = False
    #: That of a point that is an array.
    dtype: Any = float
    _description: Any = None

    def __init__(self, lower: Floats, upper: Floats) -> None:
        self.lower, self.upper = lower, upper
        self.dim = len(lower)
        self.shape: tuple[int, ...] = (self.dim,)
        self.constants: dict[str, Any] = {}

    @classmethod
    def _of_kinds(cls, kinds: Mapping[str, Kind], description: Any) -> Space:
        sizes = [kind._size for kind in kinds.values()]
        if sum(sizes) > _bounds.MAX_DIM:
            text = f"bounds may have {_bounds.MAX_DIM} variables; got {sum(sizes)}"
            raise InvalidValueError(text)
        limits = np.repeat(np.reshape([kind._limits for kind in kinds.values()], (-1, 2)), sizes, 0)
        space = cls(limits[:, 0], limits[:, 1])
        ends = zip(kinds.items(), sizes, itertools.accumulate(sizes), strict=True)
        space.parts = [Part(*entry, slice(end - size, end)) for entry, size, end in ends]
        space.plain, space._description = False, description
        space.integral = space.each(lambda kind: kind._integral)
        space.direct = all(kind._direct for kind in kinds.values())
        return space

    @classmethod
    def of_names(cls, bounds: Mapping[str, Any]) -> Space:
        constants, kinds = _bounds.constants_and_kinds(bounds)
        description = {
            name: described(kinds[name]) if name in kinds else described_constant(spec)
            for name, spec in bounds.items()
        }
        space = cls._of_kinds(kinds, description)
        space.named, space.constants = True, constants
        return space

    @classmethod
    def of_list(cls, specs: Sequence[Any], *, alone: bool = False) -> Space:
        """Its points are flat. One kind that is given `alone` keeps its shape and type."""
        kinds = _bounds.listed_kinds(specs)
        whole = (Arrangement, Integer) if alone else Arrangement
        dtype = np.int64 if all(isinstance(one, whole) for one in kinds.values()) else float
        elements = [
            one for kind in kinds.values() for one in [described(kind._element())] * kind._size
        ]
        shape = specs[0].shape if alone else (len(elements),)
        entry = {"shape": list(shape), "kind": "real" if dtype is float else "integer"}
        space = cls._of_kinds(kinds, [entry | {"elements": elements}])
        space.shape, space.dtype = shape, dtype
        return space

    def within(self, lower: Floats, upper: Floats) -> Space:
        """The same variables between other limits, which are coordinates."""
        other = copy.copy(self)
        if self.parts:  # The ends of a logarithmic scale stay what they were.
            other._log_scales = self._log_scales
        other.lower, other.upper = lower, upper
        return other

    def each(self, fact: Callable[[Any], Any]) -> Any:
        """For each coordinate, that fact about its kind."""
        sizes = [span.stop - span.start for _, _, span in self.parts]
        return np.repeat([fact(part.kind) for part in self.parts], sizes, axis=0)

    def description(self) -> Any:
        """The variables as descriptions.py explains, or None if the space is plain."""
        return self._description

    def kinds(self) -> dict[str, Any] | None:
        """The described kind of each coordinate, by its name."""
        return None if self.plain else element_kinds(self._description)

    @functools.cached_property
    def variables(self) -> dict[str, Real | Integer | Choice]:
        """The kind of each coordinate, by its name. A plain space has none."""
        elements = (one for part in self.parts for one in [part.kind._element()] * part.kind._size)
        return dict(zip(self.kinds() or (), elements, strict=True))

    def labels(self) -> list[str]:
        """How a message speaks of each coordinate."""
        return list(self.variables) or [f"x[{j}]" for j in range(self.dim)]

    # From rows to points. Reals are decoded all at once, and each other part by itself.

    @functools.cached_property
    def _log_scales(self) -> tuple[Any, ...]:
        """Where the reals on a log scale are, and their ends as values and as coordinates."""
        (where,) = np.nonzero(self.each(lambda kind: isinstance(kind, Real) and kind.log))
        ends = self.each(lambda kind: (kind.low, kind.high) if isinstance(kind, Real) else (0, 0))
        places = slice(None) if len(where) == self.dim else where
        return (places, *ends[where].T, self.lower[where], self.upper[where]) if len(where) else ()

    @functools.cached_property
    def _others(self) -> list[Part]:
        """The parts that are anything but one real number."""
        return [part for part in self.parts if part.kind.shape or not _is_ungridded(part.kind)]

    @functools.cached_property
    def _reals(self) -> tuple[dict[str, Any], tuple[str, ...], Any]:
        """A point that has only the constants, and the names and the places of the single reals."""
        others = {part.name for part in self._others}
        places = {name: span.start for name, _, span in self.parts if name not in others}
        blank = dict.fromkeys(self._description) | self.constants
        return blank, tuple(places), np.array(list(places.values()), np.int64)

    def _with_reals(self, rows: Floats) -> Floats:
        values = rows.copy()
        if self._log_scales:
            places, *ends = self._log_scales
            values[:, places] = from_log_scale(rows[:, places], *ends)
        return values

    def _other_columns(self, values: Floats) -> dict[str, Any]:
        columns = {}
        for name, kind, span in self._others:
            block = values[:, span].reshape(-1, *kind.shape)
            columns[name] = block.copy() if _is_ungridded(kind) else kind._decode(block)
        return columns

    def batch(self, rows: Floats) -> Any:
        """What a vectorized function is given."""
        if self.plain:
            return rows
        if self.named:
            values = self._with_reals(rows)
            blank, names, places = self._reals
            columns = dict(zip(names, values.T[places], strict=True))
            return blank | columns | self._other_columns(values)
        if not self.direct:
            rows = self._with_reals(rows)
            for _, kind, span in self._others:
                if not _is_ungridded(kind):
                    rows[:, span] = kind._decode(rows[:, span])
        return rows.astype(self.dtype, copy=False).reshape(-1, *self.shape)

    def points(self, rows: Floats) -> Any:
        """What `ask` returns: a sequence of points."""
        if not self.named:
            return rows if self.plain else self.batch(rows)
        values = self._with_reals(rows)
        points = _core.dicts_of(*self._reals, values)
        for name, column in self._other_columns(values).items():
            for point, one in zip(
                points, column if column.ndim > 1 else column.tolist(), strict=True
            ):
                point[name] = one
        return points

    def point(self, row: Floats) -> Any:
        """A row that has NaN stands for no point, and gives NaN in the form of one."""
        if self.plain:
            return row
        if not np.isnan(row).any():
            return self.points(row[np.newaxis])[0]
        blank = self.by_variable(np.full(self.dim, np.nan))
        return self.whole(blank) if self.named else blank

    def whole(self, values: dict[str, Any]) -> dict[str, Any]:
        """A named point with the constants too."""
        return self._description | self.constants | values if self.constants else values

    def by_variable(self, numbers: Any) -> Any:
        """A number for each coordinate, in the form of a point."""
        if not self.named:
            return numbers if self.plain else numbers.reshape(self.shape)
        return {
            name: numbers[span].reshape(kind.shape) if kind.shape else numbers[span.start].item()
            for name, kind, span in self.parts
        }

    # Tables are rows in the user's units, in which a Choice is its index.

    def table(self, rows: Floats) -> Floats:
        if self.direct:
            return rows
        table = self._with_reals(rows)
        for _, kind, span in self._others:
            if isinstance(kind, Interval) and not _is_ungridded(kind):
                table[:, span] = kind._decode(rows[:, span])
        return table

    def coordinates(self, table: Floats) -> Floats:
        """The reverse of `table`, for rows without `misfits`."""
        rows = table.copy()
        for _, kind, span in self.parts:
            if isinstance(kind, Interval):
                rows[:, span] = kind._place(table[:, span])
        return rows

    def misfits(self, table: Floats) -> Any:
        """Which values inside the bounds are not of their kind."""
        faults = (table != np.rint(table)) & np.asarray(self.integral, np.bool_)
        for _, kind, span in self.parts:
            if isinstance(kind, Interval):
                faults[:, span] = kind._off_grid(table[:, span])
            elif isinstance(kind, Arrangement):
                faults[:, span.start] |= ~kind._holds(table[:, span])
        return faults

    def settled(self, rows: Floats) -> Floats:
        """Valid rows near these, which are inside the bounds."""
        rows = np.where(self.integral, np.rint(rows), rows)
        for _, kind, span in self.parts:
            if isinstance(kind, Subset):
                free = np.minimum(np.sort(rows[:, span]), kind.n - kind.k)
                rows[:, span] = free + np.arange(kind.k)
            elif isinstance(kind, Permutation):
                rows[:, span] = np.argsort(rows[:, span], kind="stable")
        return rows

    def active_bounds(self, row: Floats, inside: Any = None) -> Any:
        """For each variable, -1 on its lower bound, 1 on its upper, and otherwise 0.

        `inside` marks those that are known to be clear of their bounds, however near.
        """
        sides = _core.sides(row, self.lower, self.upper, self.integral, _ON_BOUND)
        for _, kind, span in () if self.plain else self._others:
            if not isinstance(kind, Interval):
                sides[span] = 0
            elif isinstance(kind, Integer) and kind.log and not np.isnan(row).any():
                values = kind._decode(row[span])
                sides[span] = (values == kind.high).astype(np.int64) - (values == kind.low)
        if inside is not None:
            sides[inside] = 0
        return self.by_variable(sides)

    def slopes(self, row: Floats) -> Floats:
        """How fast each variable changes with its coordinate."""
        slopes = np.ones(self.dim)
        for _, kind, span in self.parts:
            if isinstance(kind, Interval) and kind.log:
                slopes[span] = kind._decode(row[span]) if isinstance(kind, Real) else 0.0
        return slopes

    def affine(self, used: Any) -> tuple[Floats, Floats]:
        """The scale and offset from coordinates to values, for a linear constraint.

        `used` says which variables it involves, and those must have them.
        """
        scale, offset = np.ones(self.dim), np.zeros(self.dim)
        for name, kind, span in self.parts:
            if isinstance(kind, Interval) and kind.step is not None:
                scale[span], offset[span] = kind.step, kind.low
            elif not kind._direct and np.any(used[span]):
                raise InvalidValueError(
                    f"linear constraints cannot involve {name!r}, which is {kind!r}; use a function"
                )
        return scale, offset

    # Points that the user gives.

    def without_constants(self, point: Mapping[str, Any], option: str) -> dict[str, Any]:
        """A named point may have the constants or leave them out."""
        for name, constant in self.constants.items():
            if name in point and not (_bounds.is_constant(point[name]) and point[name] == constant):
                raise InvalidValueError(
                    f"{option} has {shown(point[name])} for {name!r}, which is the constant "
                    f"{constant!r}",
                    option=option,
                    variable=name,
                )
        return {name: value for name, value in point.items() if name not in self.constants}

    def elements(self, point: Mapping[str, Any], option: str) -> dict[str, Any]:
        """The values of a named point under the names of their coordinates."""
        flat = self.without_constants(point, option)
        for name, kind, _ in self.parts:
            if kind.shape and name in flat:
                expected = f"{option} must have real numbers for {name!r}"
                given = flat.pop(name)
                values = kind._items(given) if isinstance(kind, Choice) else reals(given, expected)
                if values.shape != kind.shape:
                    text = f"{option} must have shape {kind.shape} for {name!r}; got {values.shape}"
                    raise InvalidValueError(text, option=option, variable=name)
                flat |= zip(element_names(name, kind.shape), values.ravel().tolist(), strict=True)
        return flat


def dim_of(x0: Any) -> int:
    return int((np.shape(x0) or (1,))[-1])


def has_kinds(bounds: Any) -> bool:
    """Whether bounds without names are a kind of variable, or a list that holds one."""
    specs = bounds if isinstance(bounds, list | tuple) else [bounds]
    return any(issubclass(sort, Kind) for sort in set(map(type, specs)))


def _repeats(dim: int | None, x0: Any, what: str, one: Any) -> int:
    """For how many variables one pair or one kind is meant."""
    if dim is not None:
        return dim
    if x0 is None:
        raise InvalidValueError(
            f"bounds is one {what}, so dim must say how many variables there are. For one "
            f"variable, write [{one!r}]",
            option="bounds",
        )
    if np.ndim(x0) == 2 and len(x0) > 1:
        raise InvalidValueError(
            f"x0 of shape {np.shape(x0)} is ambiguous with one {what} as bounds. For {len(x0)} "
            f"starting points, give dim={dim_of(x0)}. For one point of {np.size(x0)} variables, "
            "flatten x0 and reshape inside fun",
            option="x0",
        )
    return dim_of(x0)


def make_space(bounds: Any, dim: Any, x0: Any = None) -> Space:
    """The space of any form of bounds. One pair takes its dimension from `dim` or `x0`."""
    if isinstance(bounds, Space):
        return bounds
    if dim is not None:
        dim = _bounds.checked_dim(dim)
    with about("bounds"):
        if (pairs := _core.plain_pairs(bounds)) is not None:
            space = Space(*_bounds.spread(*pairs, dim or len(bounds), "bounds"))
        elif isinstance(bounds, Mapping):
            space = Space.of_names(bounds)
        elif isinstance(bounds, Kind) and bounds.shape:
            space = Space.of_list([bounds], alone=True)
        elif isinstance(bounds, Kind):
            space = Space.of_list([bounds] * _repeats(dim, x0, type(bounds).__name__, bounds))
        elif has_kinds(bounds):
            space = Space.of_list(bounds)
        elif bounds is None:
            raise InvalidTypeError("bounds must be given, unless fun is one of pyopso.functions")
        else:
            lower, upper = _bounds.limits(bounds, "bounds")
            # SciPy's Bounds keeps a scalar as an array of one.
            if lower.ndim == 0 or (lower.size == 1 and hasattr(bounds, "lb") and x0 is not None):
                dim = _repeats(dim, x0, "pair", (lower.item(), upper.item()))
            space = Space(*_bounds.spread(lower, upper, dim or len(lower), "bounds"))
        if dim not in (None, space.dim):
            raise InvalidValueError(f"bounds describe {space.dim} variables, but dim is {dim}")
    return space
