"""pandas' columns and tables, where they meet traced numbers."""

from __future__ import annotations

import sys
from collections import namedtuple
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from pyopso._base.optional import is_instance
from pyopso._jit.journal import Item
from pyopso._jit.layouts import SPLITTERS, Parts
from pyopso._jit.recording import Recording
from pyopso._jit.shadows import resolved
from pyopso._jit.stand_in import StandIn, stand_in_among
from pyopso._jit.traced import FLOAT, LIFTERS, Traced, TracedArray, lift, real_ufunc
from pyopso._jit.ufuncs import where

INDEXERS = ("loc", "iloc", "at", "iat")
# NumPy hands these to a Series' own method, which leaves out NaN.
_SKIPPING = {np.sum: np.nansum, np.mean: np.nanmean, np.std: np.nanstd, np.var: np.nanvar}
_SKIPPING |= {np.min: np.nanmin, np.max: np.nanmax, np.amin: np.nanmin, np.amax: np.nanmax}


def is_series(value: Any) -> bool:
    return is_instance(value, "pandas", "Series")


def is_frame(value: Any) -> bool:
    return is_instance(value, "pandas", "DataFrame")


def _arithmetic(ufunc: np.ufunc) -> Callable[..., Any]:
    return lambda self, *others: ufunc(self, *others)


class Column(TracedArray):
    """A Series. Two that meet must have the same index, since they are not aligned."""

    __slots__ = ("index",)
    rank = 1

    def __init__(self, values: Any, index: Any) -> None:
        super().__init__(values.recording, values.ids, values.dtype)
        self.index = index

    values = property(lambda self: self.like(self.ids))
    add, sub, mul = _arithmetic(np.add), _arithmetic(np.subtract), _arithmetic(np.multiply)
    div, pow, abs = _arithmetic(np.divide), _arithmetic(np.power), _arithmetic(np.abs)
    isna = isnull = _arithmetic(np.isnan)

    def to_numpy(self, dtype: Any = None, copy: bool = False) -> Any:
        return self.values.astype(dtype or self.dtype, copy)

    def copy(self, order: Any = None) -> Column:
        return Column(self.values.copy(), self.index)

    def astype(self, dtype: Any, copy: bool = True) -> Any:
        return self._labelled(self.values.astype(dtype, copy))

    def std(self, ddof: int = 1) -> Any:
        return np.std(self, ddof=ddof)

    def var(self, ddof: int = 1) -> Any:
        return np.var(self, ddof=ddof)

    def shift(self, periods: int = 1, fill_value: Any = np.nan) -> Column:
        source = np.arange(len(self)) - periods
        inside = (source >= 0) & (source < len(self))
        return Column(where(inside, np.roll(self.values, periods), fill_value), self.index)

    def diff(self, periods: int = 1) -> Any:
        return self - self.shift(periods)

    def fillna(self, value: Any) -> Column:
        return self.where(self == self, value)

    def dropna(self) -> Any:
        return self.values[self.values == self.values]

    def where(self, cond: Any, other: Any = np.nan) -> Column:
        return Column(where(cond, self, other), self.index)

    def clip(self, lower: Any = None, upper: Any = None) -> Column:
        return Column(np.clip(self.values, lower, upper), self.index)

    def _labelled(self, result: Any) -> Any:
        return (
            Column(result, self.index)
            if isinstance(result, Traced) and result.shape == self.shape
            else result
        )

    def ufunc(self, ufunc: np.ufunc, *inputs: Any) -> Any:
        operands = [lift(self.recording, it) for it in inputs]
        if any(isinstance(it, Column) and not it.index.equals(self.index) for it in operands):
            self.recording.refuse(
                "it combines two Series whose indexes differ. Align them, or use to_numpy"
            )
        if (leader := self.leader(operands)).rank > self.rank:
            return leader.ufunc(ufunc, *operands)
        result = real_ufunc(self.recording, ufunc, inputs, operands)
        return result if ufunc.signature else self._labelled(result)

    def function(self, function: Any, *arguments: Any, **options: Any) -> Any:
        def bare(value: Any) -> Any:
            if isinstance(value, list | tuple):
                return type(value)(map(bare, value))
            return (
                lift(self.recording, value).values
                if is_series(value) or isinstance(value, Column)
                else value
            )

        first, *others = bare(arguments)
        options = {name: bare(it) for name, it in options.items()}
        if function is np.cumsum:
            return self._labelled(
                where(np.isnan(first), first, np.cumsum(where(np.isnan(first), 0, first)))
            )
        if function in _SKIPPING and self.dtype == FLOAT:
            function = _SKIPPING[function]
        result = self.values.leader([first, others, tuple(options.values())]).function(
            function, first, *others, **options
        )
        return self._labelled(result) if function in (np.clip, np.round) else result

    def __getitem__(self, key: Any) -> Any:
        return self.at_places(
            _places(self.recording, self.index, key, "iloc" if isinstance(key, slice) else "loc")
        )

    def __setitem__(self, key: Any, value: Any) -> None:
        self.values[
            _places(self.recording, self.index, key, "iloc" if isinstance(key, slice) else "loc")
        ] = value

    def __iter__(self) -> Iterator[Any]:
        return iter(self.values)  # type: ignore[no-any-return]

    def at_places(self, places: Any) -> Any:
        found = self.values[places]
        plain = (
            isinstance(found, TracedArray)
            and stand_in_among([places, getattr(places, "start", 0)]) is None
        )
        return Column(found, self.index[places]) if plain else found


def _places(recording: Recording, index: Any, key: Any, by: str) -> Any:
    """The positions that a label or a position stands for."""
    if isinstance(key, StandIn):
        key = key.values if isinstance(key, Column) else key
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


class Row(dict[Any, Any]):
    def __getattr__(self, name: str) -> Any:
        if name not in self:
            raise AttributeError(name)
        return self[name]


class Sheet:
    """A DataFrame with traced columns. The others stay pandas' own."""

    def __init__(
        self, recording: Recording, columns: dict[Any, Any], index: Any, tick: int | None = None
    ) -> None:
        self._recording, self.index, self._columns = recording, index, {}
        self._columns.update({name: self._column(it) for name, it in columns.items()})
        recording.journal.born(self._columns, tick)

    def _column(self, value: Any) -> Any:
        value = resolved(self._recording, value)
        if stand_in_among(value) is None:
            return sys.modules["pandas"].Series(value, self.index)
        if isinstance(value, Column) and not value.index.equals(self.index):
            self._recording.refuse("it stores a Series in a table whose index differs")
        values = lift(self._recording, value)
        return Column(values.like(np.broadcast_to(values.ids, len(self.index)).copy()), self.index)

    def __len__(self) -> int:
        return len(self.index)

    def __getattr__(self, name: str) -> Any:
        if name not in self._columns:
            self._recording.refuse(f"{name} of a DataFrame with traced columns cannot be compiled")
        return self._columns[name]

    columns = property(lambda self: list(self._columns))
    values = property(lambda self: self.to_numpy())

    def to_numpy(self) -> Any:
        return np.column_stack([lift(self._recording, it).values for it in self._columns.values()])

    def copy(self) -> Sheet:
        return Sheet(self._recording, self._columns, self.index)

    def assign(self, **columns: Any) -> Sheet:
        return Sheet(self._recording, self._columns | columns, self.index)

    def itertuples(self, index: bool = True) -> list[Any]:
        columns = {"Index": self.index} | self._columns if index else self._columns
        row: Any = namedtuple("Pandas", list(columns), rename=True)  # type: ignore[misc]
        return list(map(row, *columns.values()))

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, list):
            return Sheet(self._recording, {name: self._columns[name] for name in key}, self.index)
        if isinstance(key, StandIn | slice | np.ndarray) or is_series(key):
            return self.rows(_places(self._recording, self.index, key, "iloc"))
        return self._columns[key]

    def __setitem__(self, name: Any, value: Any) -> None:
        self._recording.journal.assign(Item(self._columns, name), self._column(value))

    def rows(self, places: Any) -> Any:
        picked = {}
        for name, column in self._columns.items():
            if isinstance(column, Column) or (
                isinstance(places, StandIn) and column.dtype.kind in "biuf"
            ):
                picked[name] = lift(self._recording, column).at_places(places)
            elif not isinstance(places, StandIn):
                picked[name] = column.iloc[places]
        whole = isinstance(places, slice | np.ndarray | list)
        return Sheet(self._recording, picked, self.index[places]) if whole else Row(picked)

    def traced_column(self, name: Any) -> Any:
        if not isinstance(self._columns.get(name), Column):
            self[name] = lift(self._recording, self._columns.get(name, np.nan))
        return self._columns[name]


def as_sheet(recording: Recording, frame: Any) -> Any:
    """The stand-in that takes the place of a DataFrame or a Series from now on."""
    journal = recording.journal
    if id(frame) not in journal.stand_ins:
        if is_series(frame):
            ids = recording.constants(frame.to_numpy(np.float64)).copy()
            journal.born(ids, journal.birth(frame))
            own: Any = Column(TracedArray(recording, ids, frame.dtype), frame.index)
        else:
            own = Sheet(recording, dict(frame.items()), frame.index, journal.birth(frame))
        journal.stand_ins[id(frame)] = frame, own
    return journal.stand_ins[id(frame)][1]


class Indexer:
    """`loc`, `iloc`, `at` or `iat`."""

    def __init__(self, recording: Recording, owner: Any, name: str) -> None:
        self._recording, self._owner, self._name = recording, owner, name

    def _parts(self, owner: Any, key: Any) -> tuple[Any, Any]:
        rows, name = key if isinstance(key, tuple) else (key, None)
        if name is not None and self._name in ("iloc", "iat"):
            name = list(owner.columns)[name]
        return _places(self._recording, owner.index, rows, self._name), name

    def __getitem__(self, key: Any) -> Any:
        recording, owner = self._recording, resolved(self._recording, self._owner)
        if not isinstance(owner, Column | Sheet) and stand_in_among(key) is None:
            return getattr(owner, self._name)[key]
        places, name = self._parts(owner, key)
        owner = owner if name is None else owner[name]
        if is_frame(owner):
            owner = Sheet(recording, dict(owner.items()), owner.index)
        return (
            owner.rows(places)
            if isinstance(owner, Sheet)
            else lift(recording, owner).at_places(places)
        )

    def __setitem__(self, key: Any, value: Any) -> None:
        recording, owner = self._recording, resolved(self._recording, self._owner)
        if not isinstance(owner, Column | Sheet):
            if stand_in_among([key, value]) is None and not recording.journal.is_shared(owner):
                getattr(owner, self._name)[key] = value
                return
            owner = as_sheet(recording, owner)
        places, name = self._parts(owner, key)
        (owner if name is None else owner.traced_column(name)).values[places] = value


def constructed(
    recording: Recording, kind: Any, data: Any, index: Any = None, **options: Any
) -> Any:
    """A Series or a DataFrame of traced numbers."""
    pandas = sys.modules["pandas"]
    if kind is pandas.DataFrame and not isinstance(data, dict):
        if isinstance(data, list) and isinstance(data[0], dict):
            data = {name: [row[name] for row in data] for name in data[0]}
        else:
            table = lift(recording, data)
            data = dict(zip(options.get("columns", range(table.shape[1])), table.T, strict=True))
    columns = list(data.values()) if kind is pandas.DataFrame else [data]
    if index is None:
        labelled = [it.index for it in columns if is_series(it) or isinstance(it, Column)]
        index = (
            labelled[0]
            if labelled
            else range(max(len(it) for it in columns if isinstance(it, list) or np.ndim(it)))
        )
    sheet = Sheet(recording, data if kind is pandas.DataFrame else {0: data}, pandas.Index(index))
    return sheet if kind is pandas.DataFrame else sheet[0]


def _lifted(recording: Recording, value: Any) -> Any:
    if is_series(value) and value.dtype.kind in "biuf":
        return Column(lift(recording, value.to_numpy()), value.index)
    return lift(recording, value.to_numpy()) if is_instance(value, "pandas", "Index") else None


def _split(value: Any) -> Parts | None:
    if isinstance(value, Row) or (is_series(value) and value.index.dtype.kind == "O"):
        names, items = zip(*value.items(), strict=True)
        return Parts((Row, *names), items, lambda parts: Row(zip(names, parts, strict=True)))
    if isinstance(value, Column) or (is_series(value) and value.dtype.kind in "biuf"):
        kind = (Column, *value.index.tolist())
        return Parts(kind, [value.to_numpy()], lambda parts: Column(parts[0], value.index))
    return None


LIFTERS.append(_lifted)
SPLITTERS.append(_split)
