"""The kinds of variable.

Each maps its values to coordinates of the search, between `_limits`, and back. `pyopso.jit` traces
`_decode`.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from pyopso._base.numbers import reals, shown, whole
from pyopso._base.types import Array, Flags, Floats
from pyopso.errors import InvalidTypeError, InvalidValueError

#: The most elements of an array, a permutation or a subset.
MAX_SIZE = 1_000_000
_MAX_WHOLE, _MAX_LOG_INTEGER = 2**51, 10**12
# A value is on a grid within this share of a step.
_ON_GRID = 1e-9


def _number(value: object, expected: str) -> float:
    array = reals(value, expected)
    if array.ndim:
        raise InvalidTypeError(f"{expected}; got {shown(value)}")
    return float(array)


def _range(kind: str, low: object, high: object) -> tuple[float, float]:
    a, b = (_number(end, f"the limits of {kind} must be real numbers") for end in (low, high))
    if not a <= b:
        raise InvalidValueError(f"{kind} needs low <= high; got ({low}, {high})")
    return a, b


def _shape(shape: Any) -> tuple[int, ...]:
    sides = () if shape is None else shape if isinstance(shape, tuple | list) else (shape,)
    checked = tuple(whole("each side of shape", side, 1, MAX_SIZE) for side in sides)
    if math.prod(checked) > MAX_SIZE or len(checked) > 16:
        raise InvalidValueError(
            f"shape may have 16 sides and {MAX_SIZE} elements; got {shown(checked)}"
        )
    return checked


# The core's exp and log give the same bits everywhere, and on a tape too.
def _exp(coordinates: Any) -> Any:
    from pyopso._jit.log_scale import log_scale

    return log_scale(coordinates)


def _log(values: Any) -> Floats:
    from pyopso._jit.log_scale import logarithm

    return logarithm(np.asarray(values, dtype=np.float64))


def from_log_scale(coordinates: Any, low: Any, high: Any, first: Any, last: Any) -> Any:
    """The coordinates `first` and `last` give exactly `low` and `high`."""
    values = np.minimum(np.maximum(_exp(coordinates), low), high)
    return np.where(coordinates >= last, high, np.where(coordinates <= first, low, values))


class Kind:
    """What all kinds of variable have. Its methods work element by element."""

    shape: tuple[int, ...] = ()
    #: Whether the coordinates are whole numbers, and whether they are the values themselves.
    _integral = _direct = True
    _limits: tuple[float, float]

    @property
    def _size(self) -> int:
        return math.prod(self.shape)

    @property
    def _discrete(self) -> bool:
        return self._integral

    def _element(self) -> Any:
        """The kind of each of its coordinates."""
        if not self.shape:
            return self
        element = object.__new__(type(self))
        vars(element).update(vars(self), shape=())
        return element

    def _encode(self, value: Any) -> Any:
        """The coordinates of one value, which is checked."""
        raise NotImplementedError

    def _decode(self, coordinates: Floats) -> Array:
        raise NotImplementedError


class Interval(Kind):
    """What `Real` and `Integer` share. With a step, a coordinate counts the steps from `low`."""

    low: float
    high: float
    # Pickles of the first release have only the limits, and `log` for a `Real`.
    log: bool = False
    step: float | None = None

    def __repr__(self) -> str:
        given = {"log": self.log, "step": self.step, "shape": self.shape}
        more = "".join(f", {name}={value!r}" for name, value in given.items() if value)
        return f"{type(self).__name__}({self.low!r}, {self.high!r}{more})"

    def _set_step(self, step: float) -> None:
        kind = type(self).__name__
        if self.log:
            raise InvalidValueError(f"{kind} takes step or log, not both")
        # Below this, neighbouring values would be hard to tell apart.
        finest = 2**-48 * max(abs(self.low), abs(self.high)) if isinstance(self, Real) else 0
        if not (finest < step < math.inf and math.isfinite(self.high - self.low)):
            raise InvalidValueError(
                f"{kind} with step needs finite limits, and a finite step above {finest:.3g}; got "
                f"({self.low}, {self.high}) and {step}"
            )
        self.step, self._integral, self._direct = step, True, False
        steps = (self.high - self.low) / step
        self._limits = 0.0, float(math.floor(steps + self._tolerance))

    @property
    def _tolerance(self) -> float:
        """How far rounding may put a coordinate from its whole number."""
        if self.step is None or isinstance(self, Integer):
            return 0.0
        return _ON_GRID + 2**-51 * max(abs(self.low), abs(self.high)) / self.step

    def _place(self, values: Floats) -> Floats:
        """The coordinates of values between the limits. A value between steps gets a fraction."""
        if self.step is None:
            return np.clip(_log(values), *self._limits) if self.log else values
        places = (values - self.low) / self.step
        return np.where(abs(places - np.rint(places)) <= self._tolerance, np.rint(places), places)

    def _off_grid(self, values: Floats) -> Flags:
        places = values if self.step is None else self._place(values)
        return np.asarray((places != np.rint(places)) & self._discrete)

    def _encode(self, value: Any) -> Floats:
        counts = isinstance(self, Integer)
        what = f"{'whole' if counts else 'real'} number"
        expected = f"it must hold {what}s" if self.shape else f"it must be a {what}"
        values = reals(value, expected) if self.shape else np.array(_number(value, expected))
        if values.shape != self.shape:
            raise InvalidValueError(f"it must have shape {self.shape}; got {values.shape}")
        wrong = ~((values >= self.low) & (values <= self.high))
        if wrong.any() or (wrong := self._off_grid(values)).any():
            first = float(values[wrong][0])
            raise InvalidValueError(
                f"{first:.17g} is not in {self!r}" if counts else f"{first} is not in {self!r}"
            )
        return self._place(values)


class Real(Interval):
    """A real variable from `low` to `high`, or an array of them with `shape`.

    With `log`, every decade is searched alike. With `step`, its values are `low`, `low + step` and
    so on, as far as `high`.
    """

    _integral = False

    def __init__(
        self,
        low: float,
        high: float,
        log: bool = False,
        *,
        step: float | None = None,
        shape: int | tuple[int, ...] | None = None,
    ) -> None:
        self._limits = self.low, self.high = _range("Real", low, high)
        self.log, self.shape = bool(log), _shape(shape)
        if step is not None:
            self._set_step(_number(step, "the step of Real must be a real number"))
        elif self.log:
            if not (self.low > 0 and self.high < math.inf):
                raise InvalidValueError(
                    f"Real with log needs finite limits above 0; got ({low}, {high})"
                )
            self._limits, self._direct = tuple(_log(self._limits).tolist()), False

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"_direct": not state["log"]} | state)

    def _on_steps(self, counts: Any, step: float) -> Any:
        """In decimal if that is exact, so that three steps of 0.1 are 0.3."""
        from decimal import Decimal

        low, stride = Decimal(repr(self.low)), Decimal(repr(step))
        digits = max(0, *(-int(one.as_tuple().exponent) for one in (low, stride)))
        if digits <= 22 and max(abs(self.low), abs(self.high), step) * 10**digits < 2**52:
            first, each = (float(one.scaleb(digits)) for one in (low, stride))
            return np.minimum((first + counts * each) / float(10**digits), self.high)
        return np.minimum(self.low + counts * step, self.high)

    def _decode(self, coordinates: Floats) -> Array:
        if self.step is not None:
            return self._on_steps(coordinates, self.step)  # type: ignore[no-any-return]
        if not self.log:
            return coordinates.copy()
        return from_log_scale(coordinates, self.low, self.high, *self._limits)  # type: ignore[no-any-return]


class Integer(Interval):
    """A whole number from `low` to `high`, both included, or an array of them with `shape`.

    With `log`, every decade is searched alike. With `step`, its values are `low`, `low + step` and
    so on, as far as `high`.
    """

    low: int
    high: int

    def __init__(
        self,
        low: int,
        high: int,
        log: bool = False,
        *,
        step: int | None = None,
        shape: int | tuple[int, ...] | None = None,
    ) -> None:
        self._limits = _range("Integer", low, high)
        if not all(end.is_integer() and abs(end) <= _MAX_WHOLE for end in self._limits):
            raise InvalidValueError(
                f"Integer needs whole limits within +-2**51; got ({low}, {high})"
            )
        self.low, self.high, self.log, self.shape = int(low), int(high), bool(log), _shape(shape)
        if step is not None:
            stride = _number(step, "the step of Integer must be a whole number")
            if not (stride.is_integer() and stride <= 2 * _MAX_WHOLE):
                raise InvalidValueError(f"Integer needs a whole step up to 2**52; got {step}")
            self._set_step(int(stride))
        elif self.log:
            if not (self.low >= 1 and self.high <= _MAX_LOG_INTEGER):
                raise InvalidValueError(
                    f"Integer with log needs limits from 1 to 1e12; got ({low}, {high})"
                )
            # The coordinate is the logarithm of a number that is then rounded.
            margin = 0.5 if self.low < self.high else 0.0
            self._limits = tuple(_log([self.low - margin, self.high + margin]).tolist())
            self._integral = self._direct = False

    @property
    def _discrete(self) -> bool:
        return True

    def _decode(self, coordinates: Floats) -> Array:
        if self.step is not None:
            coordinates = self.low + coordinates * self.step
        elif self.log:
            coordinates = np.clip(np.rint(_exp(coordinates)), self.low, self.high)
        return coordinates.astype(np.int64)


class Choice(Kind):
    """One of the given values, which may be any objects, or an array of such with `shape`.

    The default method takes numbers that rise or fall as ordered, and all else as labels, of which
    no two are nearer than any others. `ordered` overrides that.
    """

    _direct = False
    ordered: bool | None = None

    def __init__(
        self,
        values: Iterable[Any],
        *,
        shape: int | tuple[int, ...] | None = None,
        ordered: bool | None = None,
    ) -> None:
        if not isinstance(ordered, bool | np.bool_ | None):
            raise InvalidTypeError(f"ordered must be True or False; got {shown(ordered)}")
        self.shape, self.ordered = _shape(shape), None if ordered is None else bool(ordered)
        # A set's order changes between processes, and the result would with it.
        if isinstance(values, str | bytes | set | frozenset) or not isinstance(values, Iterable):
            raise InvalidTypeError(f"Choice needs a list of values; got {shown(values)}")
        self.values = tuple(values)
        if not self.values:
            raise InvalidValueError("Choice needs at least one value")
        self._limits = 0.0, len(self.values) - 1.0
        self._table = np.fromiter(self.values, dtype=object, count=len(self.values))
        kinds = {type(value) for value in self.values}
        if len(kinds) == 1 and kinds <= {bool, int, float, np.int64, np.float64}:
            numbers = np.array(self.values)  # A column that NumPy can compute with.
            self._table = numbers if numbers.tolist() == list(self.values) else self._table

    def __repr__(self) -> str:
        given = {"shape": self.shape or None, "ordered": self.ordered}
        more = "".join(f", {name}={one!r}" for name, one in given.items() if one is not None)
        return f"Choice({list(self.values)!r}{more})"

    @property
    def _numeric(self) -> bool:
        numbers = int | float | np.integer | np.floating | np.bool_
        return all(isinstance(value, numbers) for value in self.values)

    @property
    def _unordered(self) -> bool:
        if len(self.values) < 3:
            return False
        if self.ordered is not None:
            return not self.ordered
        values = list(self.values)
        return not (self._numeric and sorted(values) in (values, values[::-1]))

    def _items(self, value: Any) -> Array:
        """An array of objects in its shape, which may themselves be sequences."""
        items = [value]
        for side in self.shape:
            if not all(hasattr(one, "__len__") and len(one) == side for one in items):
                raise InvalidValueError(f"it must have shape {self.shape}; got {shown(value)}")
            items = [item for one in items for item in one]
        return np.fromiter(items, object, len(items)).reshape(self.shape)

    def _encode(self, value: object) -> Any:
        if not self.shape:
            return self._index(value)
        return [self._index(item) for item in self._items(value).flat]

    def _index(self, value: object) -> int:
        for index, candidate in enumerate(self.values):
            if candidate is value:
                return index
        if value not in self.values:
            raise InvalidValueError(f"{value!r} is not in {self!r}")
        return self.values.index(value)

    def _decode(self, coordinates: Floats) -> Array:
        return self._table[coordinates.astype(np.intp)]


class Arrangement(Kind):
    """What `Permutation` and `Subset` share: an array of different whole numbers below `n`."""

    n: int

    def _element(self) -> Integer:
        return Integer(0, self.n - 1)

    def _holds(self, rows: Floats) -> Flags:
        """Which rows of whole numbers below `n` are values of it."""
        raise NotImplementedError

    def _encode(self, value: Any) -> Floats:
        items = Integer(0, self.n - 1, shape=self.shape)._encode(value)
        if not self._holds(items[np.newaxis])[0]:
            raise InvalidValueError(f"{shown(value)} has an item twice, so is not in {self!r}")
        return items

    def _decode(self, coordinates: Floats) -> Array:
        return coordinates.astype(np.int64)


class Permutation(Arrangement):
    """An order of `n` items: an int array that holds each of 0 to `n - 1` once."""

    def __init__(self, n: int) -> None:
        self.n = whole("the n of Permutation", n, 1, MAX_SIZE)
        self.shape, self._limits = (self.n,), (0.0, self.n - 1.0)

    def __repr__(self) -> str:
        return f"Permutation({self.n})"

    def _holds(self, rows: Floats) -> Flags:
        return np.asarray((np.sort(rows) == np.arange(self.n)).all(axis=1))


class Subset(Arrangement):
    """`k` of `n` items: an int array of different numbers below `n`, in rising order."""

    def __init__(self, n: int, k: int) -> None:
        self.n = whole("the n of Subset", n, 1, _MAX_WHOLE)
        self.k = whole("the k of Subset", k, 1, min(self.n, MAX_SIZE))
        self.shape, self._limits = (self.k,), (0.0, self.n - 1.0)

    def __repr__(self) -> str:
        return f"Subset({self.n}, {self.k})"

    def _holds(self, rows: Floats) -> Flags:
        return np.asarray((np.diff(rows) > 0).all(axis=1))

    def _encode(self, value: Any) -> Floats:
        items = list(value) if isinstance(value, set | frozenset) else value
        return super()._encode(np.sort(np.atleast_1d(reals(items, "it must hold whole numbers"))))
