"""Lists that are indexed by a traced number, or whose length depends on the variables."""

from __future__ import annotations

import copy
import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from pyopso._jit.flow import spread
from pyopso._jit.indexing import Computed, from_start, gather, scatter
from pyopso._jit.journal import Contents
from pyopso._jit.layouts import Either, Layout, Ragged, layout_of, merge, rebuild
from pyopso._jit.nodes import Loop, Operation
from pyopso._jit.recording import Exhausted, Recording
from pyopso._jit.selection import Selection
from pyopso._jit.shadows import resolved
from pyopso._jit.stand_in import StandIn, stand_in_among
from pyopso._jit.traced import BOOL, FLOAT, INT, Traced, lift, traced

#: The items that may be appended to a table after the loop that made it.
SPARE_ROWS = 64
_HISTORY = "it reads a list that it also appends to from call to call"


class Rows:
    """Items of one layout, with an array of ids for each of its leaves."""

    def __init__(
        self, recording: Recording, items: Sequence[Any], room: int = 0, samples: Sequence[Any] = ()
    ) -> None:
        """`samples` are like the items that will be added, in the `room` after these."""
        self._recording, self._samples = recording, [*items[:1], *samples]
        self.layout: Layout = layout_of(recording, items, samples)
        self.capacity = len(items) + room
        leaves = self.layout.pack(recording, items or samples[:1])
        self.columns = [np.zeros((self.capacity, *leaf.shape[1:]), np.int32) for leaf in leaves]
        for column, leaf in zip(self.columns, leaves, strict=True):
            column[: len(items)] = leaf[: len(items)]
            recording.journal.born(column)
        self._items = list(items)
        #: The items that were added and did not fit, and the loop of each addition.
        self.strays: list[Any] = []
        self.additions: list[Loop] = []

    def extended(self, room: int, samples: Sequence[Any]) -> Rows:
        if not all(map(self.fits, samples)):
            return Rows(self._recording, self.items(self.capacity), room, samples)
        other = copy.copy(self)
        other.capacity, other.strays, other.additions = self.capacity + room, [], []
        other.columns = [np.pad(it, [(0, room)] + [(0, 0)] * (it.ndim - 1)) for it in self.columns]
        for column in other.columns:
            self._recording.journal.born(column)
        return other

    def __len__(self) -> int:
        return self.capacity

    def get(self, place: int) -> Any:
        """The place is an id."""
        index = (Computed(place, inside=True),)
        leaves = [gather(self._recording, column, index) for column in self.columns]
        return rebuild(self._recording, self.layout, leaves, frozen=True)

    def fits(self, item: Any) -> bool:
        return layout_of(self._recording, self._items, [*self._samples, item]) == self.layout

    def set(self, place: int, item: Any) -> None:
        if not self.fits(item):
            if not self.is_open:
                self._recording.refuse("the items of a list that a loop has filled must be alike")
            self.strays.append(item)
            return
        leaves = self.layout.pack(self._recording, [item])
        for column, leaf in zip(self.columns, leaves, strict=True):
            scatter(self._recording, column, (Computed(place, inside=True),), leaf[0])

    @property
    def is_open(self) -> bool:
        return all(id(column) in self._recording.buffers for column in self.columns)

    def items(self, count: int) -> list[Any]:
        recording = self._recording
        rows = [(it[:count].tolist() if it.ndim == 1 else it[:count]) for it in self.columns]
        first = rebuild(recording, self.layout, [it[0] for it in rows]) if count else None
        if rows and type(first) is Traced:
            flags = rows[1] if len(rows) > 1 else [first.python] * count
            return [
                Traced(recording, it, first.dtype, flag)
                for it, flag in zip(rows[0], flags, strict=True)
            ]
        return [rebuild(recording, self.layout, [it[row] for it in rows]) for row in range(count)]

    def stacked(self) -> Any:
        """All its rows as one array."""
        first = self.items(1)[0]
        if isinstance(first, Traced) and self.columns:
            return traced(self._recording, self.columns[0], first.dtype).copy()
        return lift(self._recording, self.items(self.capacity))


def _place(recording: Recording, items: Any, index: Any) -> int:
    index = lift(recording, index)
    if index.dtype == FLOAT or index.ndim:
        raise TypeError("list indices must be integers or slices")
    if type(items) is Ragged:
        return int(from_start(recording, index.id, items.length.id))
    return int(from_start(recording, index.id, recording.constant(len(items)), len(items)))


def _rows_of(recording: Recording, items: Any) -> Rows:
    rows = items.rows if type(items) is Ragged else items
    if not len(rows):
        raise IndexError("list index out of range")
    return rows if isinstance(rows, Rows) else Rows(recording, list(rows))


def item_at(recording: Recording, items: Any, index: Any) -> Any:
    """Of a list, a tuple or a `Ragged`."""
    if isinstance(index, slice):
        return as_array(recording, items)[index]
    return _rows_of(recording, items).get(_place(recording, items, index))


def as_array(recording: Recording, items: Any) -> Any:
    if type(items) is not Ragged:
        return lift(recording, items)
    rows = items.rows
    return Selection.leading(
        rows.stacked() if isinstance(rows, Rows) else lift(recording, rows), items.length
    )


def unified(recording: Recording, items: Either) -> Ragged:
    """One table for a list of numbers that is held in several ways."""
    arrays = [as_array(recording, case) for _, case in items.cases]
    rows = [it.values if isinstance(it, Selection) else it for it in arrays]
    values, length, most = 0, 0, max(map(len, rows))
    for (condition, _), array, own in zip(items.cases, arrays, rows, strict=True):
        padded = np.pad(own, [(0, most - len(own))] + [(0, 0)] * (own.ndim - 1))
        values = np.where(Traced(recording, condition, BOOL), padded, values)  # type: ignore[assignment]
        length = merge(recording, condition, array.shape[0], length)
    return Ragged(Rows(recording, list(values)), lift(recording, length))  # type: ignore[call-overload]


def _by_cases(recording: Recording, owner: list[Any], change: Callable[[], Any]) -> Any:
    """For a list that is held in one way for some points, and in another for the rest."""

    def one(case: Any) -> Any:
        recording.journal.put(Contents(owner), case)
        return change()

    return spread(recording, one, owner)


def set_item(recording: Recording, owner: list[Any], index: Any, value: Any) -> None:
    journal, items = recording.journal, resolved(recording, owner)
    if type(items) is Either:
        _by_cases(recording, owner, lambda: set_item(recording, owner, index, value))
        return
    if type(items) is not Ragged and not isinstance(index, StandIn):
        journal.will_change(Contents(owner))
        owner[index] = value
        return
    place = _place(recording, items, index)
    if type(items) is Ragged and isinstance(items.rows, Rows):
        items.rows.set(place, value)
        return
    recording.scattered[id(owner)] = owner
    old = items.rows if type(items) is Ragged else items
    rows = Rows(recording, old, 0, [value])
    rows.set(place, value)
    new = rows.items(len(old))
    journal.assign(Contents(owner), Ragged(new, items.length) if type(items) is Ragged else new)


def append(recording: Recording, owner: list[Any], item: Any) -> None:
    journal = recording.journal
    place = Contents(owner)
    if journal.birth(owner) < 0 and place.key not in journal.snapshots[0].saved:
        journal.sinks.setdefault(id(owner), (owner, _HISTORY))
    if id(owner) in journal.sinks:
        return
    items = resolved(recording, owner)
    if type(items) is Either:
        _by_cases(recording, owner, lambda: append(recording, owner, item))
        return
    if type(items) is not Ragged:
        journal.will_change(place)
        owner.append(item)
        return
    rows, length = items.rows, items.length
    if isinstance(rows, Rows):
        full = recording.operate(Operation.LESS_EQUAL, recording.constant(rows.capacity), length.id)
        recording.fail_if(full, Exhausted())
        rows.additions.append(recording.loop)
        if not rows.is_open and len(rows.additions) > SPARE_ROWS:
            recording.refuse("it appends too often to a list whose length depends on the variables")
        rows.set(length.id, item)
    else:
        ends = [
            recording.operate(Operation.EQUAL, length.id, recording.constant(at))
            for at in range(len(rows))
        ]
        rows = [
            *(merge(recording, end, item, old) for end, old in zip(ends, rows, strict=True)),
            item,
        ]
    journal.assign(place, Ragged(rows, length + 1))


def growth(rows: Rows, loop: Loop) -> int:
    """The most items that one turn of the loop adds."""

    def times(inner: Loop | None) -> float:
        if inner is loop or inner is None:
            return 1
        return 0 if inner.abandoned else inner.limit * times(inner.parent)

    return math.ceil(sum(map(times, rows.additions)))


def call_method(
    recording: Recording, owner: list[Any], name: str, *args: Any, **options: Any
) -> Any:
    """One that changes a list."""
    journal = recording.journal
    if name == "append":
        return append(recording, owner, *args)
    if name == "extend":
        for item in spread(recording, list, *args):
            append(recording, owner, item)
        return None
    if name == "clear":
        journal.sinks.pop(id(owner), None)
        return journal.assign(Contents(owner), [])
    if id(owner) in journal.sinks:
        return None
    if name == "sort":
        return journal.assign(Contents(owner), recording.call(sorted, owner, **options))
    items = resolved(recording, owner)
    if type(items) is Either:
        return _by_cases(recording, owner, lambda: call_method(recording, owner, name, *args))
    if type(items) is Ragged and name == "pop" and not args:
        last = item_at(recording, items, -1)
        journal.assign(Contents(owner), Ragged(items.rows, items.length - 1))
        return last
    if type(items) is Ragged:
        recording.refuse(
            f"the length of a list depends on the variables, so {name} cannot be compiled"
        )
    if name == "remove" and stand_in_among([args, items]) is not None:
        name, args = "pop", (recording.call(owner.index, *args),)
    if name == "pop" and stand_in_among(args) is not None:
        place = Traced(recording, _place(recording, items, args[0]), INT)
        pairs = enumerate(itertools.pairwise(items))
        taken = item_at(recording, items, place)
        journal.assign(
            Contents(owner), [merge(recording, (at < place).id, *it) for at, it in pairs]
        )
        return taken
    journal.will_change(Contents(owner))
    return getattr(owner, name)(*args, **options)
