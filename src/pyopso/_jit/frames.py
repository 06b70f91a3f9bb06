"""pandas' tables, where they meet traced numbers."""

from __future__ import annotations

import sys
from collections.abc import Callable, Hashable, Iterator
from functools import partial
from typing import Any

import numpy as np

from pyopso._base.optional import is_instance
from pyopso._jit.columns import (
    METHODS,
    REDUCTIONS,
    Column,
    Masked,
    boxed,
    is_series,
    method_of,
    on_values,
    places_of,
)
from pyopso._jit.journal import Item
from pyopso._jit.layouts import SPLITTERS, Parts
from pyopso._jit.recording import Recording
from pyopso._jit.selection import Selection
from pyopso._jit.shadows import resolved
from pyopso._jit.stand_in import StandIn, refusal, stand_in_among
from pyopso._jit.traced import BOOL, LIFTERS, Traced, TracedArray, lift

INDEXERS = ("loc", "iloc", "at", "iat")
#: These only move or relabel numbers, so pandas itself does them, on objects.
MOVING = frozenset(
    "align apply concat drop head items iterrows itertuples join map melt merge pivot reindex "  # noqa: SIM905
    "rename reset_index set_axis set_index shift sort_index sort_values tail to_dict "
    "to_frame transpose unstack".split()
)
_NUMBER = (Traced, int, float, np.number)
_BY_COLUMN = "astype clip cummax cummin cumprod cumsum diff fillna notna pct_change round"


def is_frame(value: Any) -> bool:
    return is_instance(value, "pandas", "DataFrame")


class Row(dict[Any, Any]):
    def __getattr__(self, name: str) -> Any:
        if name not in self:
            raise AttributeError(name)
        return self[name]


class Sheet(StandIn):
    """A DataFrame with traced columns. The others stay pandas' own."""

    rank, ndim = 5, 2

    def __init__(
        self, recording: Recording, columns: dict[Any, Any], index: Any, tick: int | None = None
    ) -> None:
        self.recording, self.index, self._columns = recording, index, {}
        self._columns.update({name: self._column(name, it) for name, it in columns.items()})
        recording.journal.born(self._columns, tick)

    def _column(self, name: Any, value: Any) -> Any:
        value = resolved(self.recording, value)
        if stand_in_among(value := unboxed(self.recording, value)) is None:
            return sys.modules["pandas"].Series(value, self.index, name=name)
        if isinstance(value, Column) and not value.index.equals(self.index):
            value = value.reindex(self.index)
        values = lift(self.recording, value)
        return Column(
            values.like(np.broadcast_to(values.ids, len(self.index)).copy()), self.index, name
        )

    def __len__(self) -> int:
        return len(self.index)

    def __iter__(self) -> Iterator[Any]:
        return iter(self._columns)

    def __getattr__(self, name: str) -> Any:
        if name in REDUCTIONS:
            return partial(self._reduced, name)
        if name in _BY_COLUMN.split():
            return lambda *args, **options: self.each(
                lambda it: getattr(it, name)(*args, **options)
            )
        if name.startswith("_") or not hasattr(sys.modules["pandas"].DataFrame, name):
            return self._columns[name] if name in self._columns else super().__getattr__(name)
        return method_of(self, name)

    columns = property(lambda self: sys.modules["pandas"].Index(list(self._columns)))
    values = property(lambda self: self.to_numpy())
    shape = property(lambda self: (len(self), len(self._columns)))
    T = property(lambda self: self.transpose())

    def boxed(self) -> Any:
        columns = {name: boxed(it) for name, it in self._columns.items()}
        return sys.modules["pandas"].DataFrame(columns, self.index)

    def to_numpy(self) -> Any:
        return np.column_stack([lift(self.recording, it).values for it in self._columns.values()])

    def copy(self) -> Sheet:
        return self.each(lambda it: it)

    def each(self, change: Callable[[Any], Any]) -> Sheet:
        columns = {name: change(it) for name, it in self._columns.items()}
        return Sheet(self.recording, columns, self.index)

    def _reduced(self, name: str, axis: Any = 0, **options: Any) -> Any:
        axis = {"index": 0, "columns": 1}.get(axis, axis)
        found = REDUCTIONS[name](self.values, axis, **options)
        return found if axis is None else Column(found, self.index if axis else self.columns)

    def assign(self, **columns: Any) -> Sheet:
        made = self.copy()
        for name, value in columns.items():
            made[name] = self.recording.call(value, made) if callable(value) else value
        return made

    def dropna(self) -> Any:
        gaps = [
            np.isnan(it.values) if isinstance(it, Column) else it.isna().to_numpy()
            for it in self._columns.values()
        ]
        return self.rows(~np.any(lift(self.recording, gaps), 0))

    def dot(self, other: Any) -> Any:
        return self @ other

    def _numbers_of(self, other: Any, across: Any) -> Any:
        """Those of an operand, whose labels must be `across` if it is a Series."""
        if isinstance(other, Sheet):
            alike = other.index.equals(self.index) and other.columns.equals(self.columns)
        else:
            alike = not isinstance(other, Column) or other.index.equals(across)
        if not alike or isinstance(other, Masked):
            self.recording.refuse(
                "it combines tables whose labels differ. Align them, or use to_numpy"
            )
        return other.values if isinstance(other, Sheet | Column) else other

    def ufunc(self, ufunc: np.ufunc, *inputs: Any) -> Any:
        operands = [lift(self.recording, it) for it in inputs]
        is_right = ufunc is np.matmul and not isinstance(operands[0], Sheet)
        across, kept = (self.index, self.columns) if is_right else (self.columns, self.index)
        result = ufunc(*(self._numbers_of(it, across) for it in operands))
        if result.ndim == 1:
            return Column(result, kept)
        if ufunc is np.matmul:
            return result
        return Sheet(self.recording, dict(zip(self._columns, result.T, strict=True)), self.index)

    def function(self, function: Any, *arguments: Any, **options: Any) -> Any:
        name = getattr(function, "__name__", "")
        if name not in REDUCTIONS or name == "median":
            return on_values(self.recording, function, arguments, options)
        if not (arguments[1:] or "axis" in options):  # NumPy hands it to pandas, with axis=None.
            self.recording.refuse(
                f"np.{name} of a table differs between pandas' versions. Give axis"
            )
        spread = {"ddof": 0} if name in ("std", "var") else {}
        return self._reduced(name, *arguments[1:], **spread | options)

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, list) or is_instance(key, "pandas", "Index"):
            return Sheet(self.recording, {name: self._columns[name] for name in key}, self.index)
        if isinstance(key, StandIn | slice | np.ndarray) or is_series(key):
            return self.rows(places_of(self.recording, self.index, key, "iloc"))
        return self._columns[key]

    def __setitem__(self, name: Any, value: Any) -> None:
        self.recording.journal.assign(Item(self._columns, name), self._column(name, value))

    def rows(self, places: Any) -> Any:
        if isinstance(places, StandIn) and places.dtype == BOOL:
            return _MaskedRows(self.copy(), places)
        picked = {}
        for name, column in self._columns.items():
            if isinstance(column, Column) or (
                isinstance(places, StandIn) and column.dtype.kind in "biuf"
            ):
                picked[name] = lift(self.recording, column).at_places(places)
            elif not isinstance(places, StandIn):
                picked[name] = column.iloc[places]
        whole = isinstance(places, slice | np.ndarray | list)
        if whole:
            return Sheet(self.recording, picked, self.index[places])
        numbers = [it for it in picked.values() if isinstance(it, _NUMBER) and not np.ndim(it)]
        if len(numbers) < len(self._columns):
            return Row(picked)
        return Column(lift(self.recording, numbers), self.columns)

    def traced_column(self, name: Any) -> Any:
        if not isinstance(name, Hashable):
            return self
        if not isinstance(self._columns.get(name), Column):
            self[name] = lift(self.recording, self._columns.get(name, np.nan))
        return self._columns[name]


class _MaskedRows(Selection):
    """The rows of a table for which a traced condition holds."""

    __slots__ = ("_sheet",)

    def __init__(self, sheet: Sheet, mask: Any) -> None:
        super().__init__(np.arange(len(sheet)), mask)
        self._sheet = sheet

    shape = property(lambda self: (self.length, self._sheet.shape[1]))
    empty = property(lambda self: self.length == 0)

    def __getitem__(self, name: Any) -> Any:
        if not isinstance(name, str):
            self.ufunc()
        return lift(self.recording, self._sheet[name]).at_places(self.mask)

    def __getattr__(self, name: str) -> Any:
        return self[name] if name in self._sheet.columns else super().__getattr__(name)

    ufunc = function = with_values = packed = refusal(
        "the rows of a table depend on the variables. Take its columns one by one"
    )


def unboxed(recording: Recording, value: Any) -> Any:
    """With stand-ins in place of pandas' objects that hold traced numbers."""
    if type(value) in (list, tuple):
        return type(value)(unboxed(recording, it) for it in value)
    if is_series(value) and value.dtype == object:
        items = [np.nan if it is None else it for it in value.tolist()]
        if stand_in_among(items) is not None and all(isinstance(it, _NUMBER) for it in items):
            return Column(lift(recording, items), value.index, value.name)
    elif is_frame(value) and (value.dtypes == object).any():  # noqa: E721
        columns = {name: unboxed(recording, it) for name, it in value.items()}
        if stand_in_among(columns) is not None:
            return Sheet(recording, columns, value.index)
    return value


def moved(recording: Recording, function: Any, *args: Any, **options: Any) -> Any:
    """Calls one of pandas' functions that compute nothing."""

    def given(value: Any) -> Any:
        if not callable(value):
            return boxed(value)
        return lambda *own: boxed(recording.call(value, *unboxed(recording, own)))

    if options.get("inplace"):
        recording.refuse("inplace=True cannot be compiled for traced columns. Assign the result")
    found = function(*map(given, args), **{name: given(it) for name, it in options.items()})
    return unboxed(recording, list(found) if isinstance(found, Iterator) else found)


def _moving(name: str, owner: Any, *args: Any, **options: Any) -> Any:
    return moved(owner.recording, getattr(owner.boxed(), name), *args, **options)


METHODS.update({name: partial(_moving, name) for name in MOVING})


def as_sheet(recording: Recording, frame: Any) -> Any:
    """The stand-in that takes the place of a DataFrame or a Series from now on."""
    journal = recording.journal
    if id(frame) not in journal.stand_ins:
        if is_series(frame):
            ids = recording.constants(frame.to_numpy(np.float64)).copy()
            journal.born(ids, journal.birth(frame))
            own: Any = Column(TracedArray(recording, ids, frame.dtype), frame.index, frame.name)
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
        return places_of(self._recording, owner.index, rows, self._name), name

    def __getitem__(self, key: Any) -> Any:
        recording, owner = self._recording, resolved(self._recording, self._owner)
        if not isinstance(owner, Column | Sheet) and stand_in_among(key) is None:
            return getattr(owner, self._name)[key]
        places, name = self._parts(owner, key)
        owner = owner if name is None else owner[name]
        owner = lift(recording, owner) if is_frame(owner) or isinstance(places, StandIn) else owner
        if is_series(owner):
            return owner.iloc[places]
        return owner.rows(places) if isinstance(owner, Sheet) else owner.at_places(places)

    def __setitem__(self, key: Any, value: Any) -> None:
        recording, owner = self._recording, resolved(self._recording, self._owner)
        if not isinstance(owner, Column | Sheet):
            if stand_in_among([key, value]) is None and not recording.journal.is_shared(owner):
                getattr(owner, self._name)[key] = value
                return
            owner = as_sheet(recording, owner)
        places, name = self._parts(owner, key)
        target = owner if name is None else owner.traced_column(name)
        if isinstance(target, Sheet):
            recording.refuse("a table with traced columns is assigned to one column at a time")
        by_position = self._name.startswith("i") and hasattr(type(value), "to_numpy")
        target.put_at(places, value.to_numpy() if by_position else value)


def constructed(
    recording: Recording, kind: Any, data: Any, index: Any = None, **options: Any
) -> Any:
    """A Series or a DataFrame of traced numbers."""
    pandas = sys.modules["pandas"]
    if kind is pandas.Series and isinstance(data, dict):
        return unboxed(recording, pandas.Series(data, index, object))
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
    return (
        sheet
        if kind is pandas.DataFrame
        else Column(sheet[0], sheet.index, options.get("name", getattr(data, "name", None)))
    )


def _lifted(recording: Recording, value: Any) -> Any:
    if is_frame(value):
        return Sheet(recording, dict(value.items()), value.index)
    if is_series(value) and value.dtype.kind in "biuf":
        return Column(lift(recording, value.to_numpy()), value.index, value.name)
    return lift(recording, value.to_numpy()) if is_instance(value, "pandas", "Index") else None


def _split(value: Any) -> Parts | None:
    if isinstance(value, Row) or (is_series(value) and value.index.dtype.kind == "O"):
        names, items = zip(*value.items(), strict=True)
        return Parts((Row, *names), items, lambda parts: Row(zip(names, parts, strict=True)))
    if isinstance(value, Column) or (is_series(value) and value.dtype.kind in "biuf"):
        kind = (Column, *value.index.tolist())
        return Parts(
            kind, [value.to_numpy()], lambda parts: Column(parts[0], value.index, value.name)
        )
    return None


LIFTERS.append(_lifted)
SPLITTERS.append(_split)
