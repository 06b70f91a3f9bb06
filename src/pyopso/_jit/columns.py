"""pandas' Series, where they hold traced numbers."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from pyopso._base.optional import is_instance
from pyopso._jit.recording import Recording
from pyopso._jit.selection import Selection
from pyopso._jit.stand_in import UNKNOWN, StandIn, refusal, stand_in_among
from pyopso._jit.traced import BOOL, FLOAT, Traced, TracedArray, lift, real_ufunc
from pyopso._jit.ufuncs import where

#: Those that a Series and a DataFrame both have. Each takes its owner first.
METHODS: dict[str, Callable[..., Any]] = {}
#: The methods that are a ufunc.
ELEMENTWISE: dict[str, np.ufunc] = {
    name: getattr(np, name) for name in ("add", "subtract", "multiply", "divide", "abs")
}
ELEMENTWISE |= {"sub": np.subtract, "mul": np.multiply, "div": np.divide, "pow": np.power}
ELEMENTWISE |= {"isna": np.isnan, "isnull": np.isnan, "lt": np.less, "gt": np.greater}
#: Those that reduce, and leave out NaN. Each takes an axis.
REDUCTIONS: dict[str, Callable[..., Any]] = {
    name: getattr(np, f"nan{name}")
    for name in "sum prod mean min max median".split()  # noqa: SIM905
}
REDUCTIONS |= {"std": partial(np.nanstd, ddof=1), "var": partial(np.nanvar, ddof=1)}
REDUCTIONS |= {"count": lambda a, axis=None: np.sum(a == a, axis), "any": np.any, "all": np.all}
_SCANS = {
    "cumsum": (np.add, 0),
    "cumprod": (np.multiply, 1),
    "cummax": (np.maximum, -np.inf),
    "cummin": (np.minimum, np.inf),
}
# NumPy hands these to a Series' own method.
_SKIPPING = {
    getattr(np, name): getattr(np, f"nan{name}")
    for name in "sum prod mean std var min max argmin argmax".split()  # noqa: SIM905
} | {np.amin: np.nanmin, np.amax: np.nanmax}


def is_series(value: Any) -> bool:
    return is_instance(value, "pandas", "Series")


def boxed(value: Any) -> Any:
    """With pandas' own objects, of traced numbers, in place of any stand-ins for them."""
    if type(value) in (list, tuple):
        return type(value)(map(boxed, value))
    return value.boxed() if hasattr(type(value), "boxed") else value


def _elementwise(ufunc: np.ufunc, owner: Any, *others: Any, axis: Any = None) -> Any:
    if owner.ndim == 2 and axis in (0, "index") and np.ndim(others[0]) == 1:
        return owner.each(lambda column: ufunc(lift(owner.recording, column), *others))
    return ufunc(owner, *others)


METHODS |= {name: partial(_elementwise, it) for name, it in ELEMENTWISE.items()}


def method_of(owner: Any, name: str) -> Any:
    if name not in METHODS:
        owner.recording.refuse(f"pandas' {name} cannot be compiled for traced numbers. {UNKNOWN}")
    return partial(METHODS[name], owner)


class Column(TracedArray):
    __slots__ = ("index", "name")
    rank = 1

    def __init__(self, values: Any, index: Any, name: Any = None) -> None:
        super().__init__(values.recording, values.ids, values.dtype)
        self.index, self.name = index, name

    values = property(lambda self: self.like(self.ids))
    empty = property(lambda self: not len(self))

    def boxed(self) -> Any:
        items = np.fromiter((it.in_python() for it in self), object, len(self))
        return sys.modules["pandas"].Series(items, self.index, object, self.name)

    def __getattr__(self, name: str) -> Any:
        if name in REDUCTIONS:
            return partial(REDUCTIONS[name], self.values)
        if name in _SCANS:
            return partial(self._scanned, name)
        if name.startswith("_") or name in ("argmax", "argmin", "round", "squeeze"):
            return super().__getattr__(name)
        if hasattr(sys.modules["pandas"].Series, name):
            return method_of(self, name)
        return self[name] if name in self.index else super().__getattr__(name)

    def _scanned(self, name: str) -> Any:
        (ufunc, neutral), gaps = _SCANS[name], np.isnan(self.values)
        totals = ufunc.accumulate(where(gaps, neutral, self.values))
        return Column(where(gaps, self.values, totals), self.index, self.name)

    def to_numpy(self, dtype: Any = None, copy: bool = False) -> Any:
        return self.values.astype(dtype or self.dtype, copy)

    def copy(self, order: Any = None) -> Column:
        return Column(self.values.copy(), self.index, self.name)

    def astype(self, dtype: Any, copy: bool = True) -> Any:
        return self._labelled(self.values.astype(dtype, copy))

    def quantile(self, q: float = 0.5) -> Any:
        return np.nanquantile(self.values, float(q))

    def idxmax(self) -> Any:
        return lift(self.recording, self.index)[np.argmax(self)]

    def idxmin(self) -> Any:
        return lift(self.recording, self.index)[np.argmin(self)]

    def corr(self, other: Any) -> Any:
        a, b = self + 0.0 * other, other + 0.0 * self
        return ((a - a.mean()) * (b - b.mean())).sum() / (a.count() - 1) / (a.std() * b.std())

    def diff(self, periods: int = 1) -> Any:
        return self - self.shift(periods)

    def pct_change(self, periods: int = 1) -> Any:
        return self / self.shift(periods) - 1.0

    def between(self, left: Any, right: Any) -> Any:
        return (self >= left) & (self <= right)

    def notna(self) -> Any:
        return self == self

    def fillna(self, value: Any) -> Column:
        return self.where(self == self, value)

    def dropna(self) -> Any:
        return self[self == self]

    def where(self, cond: Any, other: Any = np.nan) -> Column:
        return Column(where(self._aligned(cond), self, self._aligned(other)), self.index, self.name)

    def mask(self, cond: Any, other: Any = np.nan) -> Column:
        return self.where(~cond, other)

    def clip(self, lower: Any = None, upper: Any = None) -> Column:
        clipped = self
        for limit, passes in ((lower, np.less), (upper, np.greater)):
            if limit is not None:
                clipped = clipped.mask(passes(clipped, limit := self._aligned(limit)), limit)
        return clipped.copy()

    def dot(self, other: Any) -> Any:
        return self @ other

    def _labelled(self, result: Any) -> Any:
        fits = isinstance(result, Traced) and result.shape == self.shape
        return Column(result, self.index, self.name) if fits else result

    def _differs(self, other: Any) -> bool:
        return (isinstance(other, Column) or is_series(other)) and not other.index.equals(
            self.index
        )

    def _aligned(self, other: Any) -> Any:
        return other.reindex(self.index) if self._differs(other) else other

    def ufunc(self, ufunc: np.ufunc, *inputs: Any) -> Any:
        operands = [lift(self.recording, it) for it in inputs]
        if (leader := self.leader(operands)).rank > self.rank:
            return leader.ufunc(ufunc, *operands)
        if any(map(self._differs, operands)):
            return ufunc(*(lift(self.recording, it) for it in operands[0].align(operands[1])))
        result = real_ufunc(self.recording, ufunc, inputs, operands)
        names = {it.name for it in operands if isinstance(it, Column)}
        if ufunc.signature or result.shape != self.shape:
            return result
        return Column(result, self.index, self.name if len(names) == 1 else None)

    def function(self, function: Any, *arguments: Any, **options: Any) -> Any:
        if function in (np.cumsum, np.cumprod):
            return self._scanned(function.__name__)
        if function in _SKIPPING and self.dtype == FLOAT:
            function = _SKIPPING[function]
        result = on_values(self.recording, function, arguments, options)
        return self._labelled(result) if function in (np.clip, np.round) else result

    def __getitem__(self, key: Any) -> Any:
        return self.at_places(self._places(key))

    def __setitem__(self, key: Any, value: Any) -> None:
        by_position = isinstance(key, slice) and hasattr(type(value), "to_numpy")
        self.put_at(self._places(key), value.to_numpy() if by_position else value)

    def put_at(self, places: Any, value: Any) -> None:
        """A Series is taken by its labels."""
        if isinstance(value, Column) or is_series(value):
            value = lift(self.recording, self._aligned(value)).values[places]
        self.values[places] = value

    def _places(self, key: Any) -> Any:
        return places_of(
            self.recording, self.index, key, "iloc" if isinstance(key, slice) else "loc"
        )

    def __iter__(self) -> Iterator[Any]:
        return iter(self.values)  # type: ignore[no-any-return]

    def at_places(self, places: Any) -> Any:
        found = self.values[places]
        if isinstance(found, Selection):
            return Masked(found.values, found.mask)
        if not isinstance(found, TracedArray):
            return found
        ends = [places.start, places.stop] if isinstance(places, slice) else places
        if stand_in_among(ends) is None:
            return Column(found, self.index[places], self.name)
        return Masked(found, lift(self.recording, np.ones(len(found), bool)))


def on_values(recording: Recording, function: Any, arguments: Any, options: Any) -> Any:
    """Calls one of NumPy's functions with the labels taken off its arguments."""

    def bare(value: Any) -> Any:
        if isinstance(value, list | tuple):
            return type(value)(map(bare, value))
        return lift(recording, value).to_numpy() if hasattr(type(value), "to_numpy") else value

    arguments, options = bare(arguments), {name: bare(it) for name, it in options.items()}
    first = stand_in_among([arguments, options])
    assert first is not None
    leader = first.leader([arguments, tuple(options.values())])
    return leader.function(function, *arguments, **options)


class Masked(Selection):
    """A Series whose labels depend on the variables."""

    __slots__ = ()
    rank = 4
    _LABELS = "the labels of a Series depend on the variables. Take its to_numpy() first"

    iloc = property(lambda self: self.to_numpy())
    empty = property(lambda self: self.length == 0)

    def to_numpy(self) -> Selection:
        return Selection(self.values, self.mask)

    def dropna(self) -> Masked:
        return Masked(self.values, self.mask & (self.values == self.values))

    def __getattr__(self, name: str) -> Any:
        if name in ("std", "var"):
            return partial(getattr(np, name), self, ddof=1)
        if name in ("median", "count"):
            return partial(np.median if name == "median" else np.size, self.dropna())
        return (
            partial(ELEMENTWISE[name], self) if name in ELEMENTWISE else super().__getattr__(name)
        )

    def __getitem__(self, key: Any) -> Any:
        if not (isinstance(key, Masked) and key.dtype == BOOL and self.is_like(key)):
            self.recording.refuse(self._LABELS)
        return Masked(self.values.copy(), self.mask & key.values)

    __setitem__ = refusal(_LABELS)

    def ufunc(self, ufunc: np.ufunc, *inputs: Any) -> Any:
        for other in inputs:
            if (
                isinstance(other, Column)
                or is_series(other)
                or (isinstance(other, Masked) and not self.is_like(other))
            ):
                self.recording.refuse(self._LABELS)
        result = super().ufunc(ufunc, *inputs)
        return Masked(result.values, result.mask) if isinstance(result, Selection) else result

    def function(self, function: Any, *arguments: Any, **options: Any) -> Any:
        if function in _SKIPPING and function not in (np.argmin, np.argmax):
            arguments = self.dropna(), *arguments[1:]
        return on_values(self.recording, function, arguments, options)


def places_of(recording: Recording, index: Any, key: Any, by: str) -> Any:
    """The positions that a label or a position stands for."""
    if isinstance(key, StandIn):
        if isinstance(key, Column):
            key = (
                key.reindex(index) if key.dtype == bool and not key.index.equals(index) else key
            ).values
        if by in ("iloc", "iat") or key.dtype == bool:
            return key
        if not (index.dtype.kind == "i" and (np.diff(index) == 1).all()):
            recording.refuse(
                "a label that is computed needs an index that counts in ones. Use iloc"
            )
        outside: Any = np.any((key < index[0]) | (key > index[-1]))
        recording.fail_if(outside.id, KeyError("a label that is not in the index"))
        return key - int(index[0])
    if by in ("iloc", "iat"):
        return np.asarray(key) if is_series(key) else key
    places = sys.modules["pandas"].Series(np.arange(len(index)), index).loc[key]
    return places.to_numpy() if is_series(places) else int(places)
