"""Every change that a traced function makes, so that it can be undone or merged with another's.

A snapshot copies nothing. Before a place is changed, each snapshot that has not yet seen it change
is given its old value. Objects that were made after a snapshot are no part of it.
"""

from __future__ import annotations

import abc
import copy
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, ClassVar, TypeAlias

import numpy as np


class _Missing:
    def __repr__(self) -> str:
        return "nothing"


#: The value of a place that has none.
MISSING: Any = _Missing()
PlaceKey: TypeAlias = tuple[int, Any]


def root_of(array: Any) -> Any:
    """The array that owns a view's memory."""
    root = array
    while (array := getattr(array, "base", None)) is not None:
        root = array if isinstance(array, np.ndarray) else root
    return root


@dataclass(eq=False)
class Place(abc.ABC):
    holder: Any
    name: Any = MISSING

    @property
    def key(self) -> PlaceKey:
        return id(self.holder), self.name

    @abc.abstractmethod
    def get(self, journal: Journal) -> Any: ...

    @abc.abstractmethod
    def put(self, journal: Journal, value: Any) -> None: ...


class Item(Place):
    """Of a dict, which may hold variables or attributes."""

    def get(self, journal: Journal) -> Any:
        return dict.get(self.holder, self.name, MISSING)

    def put(self, journal: Journal, value: Any) -> None:
        if value is MISSING:
            self.holder.pop(self.name, None)
        else:
            self.holder[self.name] = value


class Attribute(Place):
    """One that is not in a dict: a slot, that of a class, or a closure's `cell_contents`."""

    def get(self, journal: Journal) -> Any:
        try:
            return getattr(self.holder, self.name)
        except (AttributeError, ValueError):
            return MISSING

    def put(self, journal: Journal, value: Any) -> None:
        kind: Any = type if isinstance(self.holder, type) else object
        if value is not MISSING:
            kind.__setattr__(self.holder, self.name, value)
        elif self.get(journal) is not MISSING:
            kind.__delattr__(self.holder, self.name)


class Elements(Place):
    """All the ids of a traced array and its views."""

    def get(self, journal: Journal) -> Any:
        return self.holder.copy("K")

    def put(self, journal: Journal, value: Any) -> None:
        self.holder[...] = value


class Contents(Place):
    """All that a list, a set or a deque holds, or the stand-in that holds it for the time."""

    def get(self, journal: Journal) -> Any:
        found = journal.stand_ins.get(id(self.holder))
        return copy.copy(self.holder) if found is None else found[1]

    def put(self, journal: Journal, value: Any) -> None:
        if type(value) is not type(self.holder):
            journal.stand_ins[id(self.holder)] = self.holder, value
            return
        journal.stand_ins.pop(id(self.holder), None)
        self.holder.clear()
        (self.holder.update if isinstance(value, set) else self.holder.extend)(value)


class Hidden(Place):
    """The state of a random generator or an iterator, which cannot be put back."""

    REASON: ClassVar = (
        "whether a random number is drawn, or an iterator or another object is changed, depends "
        "on the variables. Make the numbers beforehand, as an array"
    )

    def get(self, journal: Journal) -> Any:
        return object()

    def put(self, journal: Journal, value: Any) -> None:
        journal.lost[id(self.holder)] = self.holder, self.REASON


@dataclass(eq=False)
class Snapshot:
    tick: int
    saved: dict[PlaceKey, tuple[Place, Any]] = field(default_factory=dict)


class Journal:
    """Its tables go by an object's id, and hold the object so that the id stays its own."""

    _ALIASED = (
        "which array or list a name stands for depends on the variables, and it is changed in "
        "place while another name for it is still in use. Copy it first"
    )

    def __init__(self) -> None:
        self.snapshots: list[Snapshot] = []
        self.tick = 0
        #: What takes the place of plain arrays, lists and tables that now hold traced numbers.
        self.stand_ins: dict[int, tuple[Any, Any]] = {}
        #: Objects whose contents are no longer known, with the reason.
        self.lost: dict[int, tuple[Any, Any]] = {}
        self._births: dict[int, tuple[Any, int]] = {}
        #: Copies of items that a computed index picked. A change to them would not reach the item.
        self.frozen: dict[int, Any] = {}
        #: Snapshots to come back to for a while, which make nothing shared.
        self._marks: list[Snapshot] = []
        #: Lists that only collect what is appended, and of which nothing is known.
        self.sinks: dict[int, Any] = {}
        self._sources: dict[int, list[Any]] = {}
        self._merged: dict[int, list[Any]] = {}

    def born(self, holder: Any, tick: int | None = None) -> None:
        self._births.setdefault(id(holder), (holder, self.tick if tick is None else tick))

    def reborn(self, holder: Any) -> None:
        """For an object whose whole state has just been set."""
        self._births[id(holder)] = holder, self.tick
        self.lost.pop(id(holder), None)

    def birth(self, holder: Any) -> int:
        """Below 0 for what was there before the call."""
        found = self._births.get(id(holder))
        return -1 if found is None else found[1]

    def freeze(self, holder: Any) -> None:
        self.frozen[id(holder)] = holder

    def is_shared(self, holder: Any) -> bool:
        """Whether a change to it would have to be noted."""
        tied = id(holder) in self._merged or id(holder) in self._sources
        return tied or self.birth(holder) < self.snapshots[-1].tick

    def tie(self, merged: Any, source: Any) -> None:
        """They are the same object for some points, so changing either loses the other."""
        self._sources.setdefault(id(merged), []).append(source)
        self._merged.setdefault(id(source), []).append(merged)

    def tie_as(self, shadow: Any, array: Any) -> None:
        """Gives the ids that stand for a plain array the ties of that."""
        for merged in self._merged.get(id(array), ()):
            self.tie(merged, shadow)

    def snapshot(self) -> Snapshot:
        self.tick += 1
        self.snapshots.append(Snapshot(self.tick))
        return self.snapshots[-1]

    def mark(self) -> Snapshot:
        self.tick += 1
        self._marks.append(Snapshot(self.tick))
        return self._marks[-1]

    @contextmanager
    def as_at(self, mark: Snapshot) -> Iterator[None]:
        """For a while, all is as it was at the mark."""
        now = self.snapshot()
        for place, old in list(mark.saved.values()):
            if not isinstance(place, Hidden):
                self.put(place, old)
        yield
        self.restore(now)
        self.release(now)

    def release(self, snapshot: Snapshot) -> None:
        self.snapshots.remove(snapshot)

    def restore(self, snapshot: Snapshot) -> None:
        for place, value in list(snapshot.saved.values()):
            self.put(place, value)
        snapshot.saved.clear()

    def put(self, place: Place, value: Any) -> None:
        self._remember(place)
        place.put(self, value)

    def will_change(self, place: Place) -> None:
        """For a change that the function itself makes."""
        holder = place.holder
        if id(holder) in self.frozen:
            raise TypeError("what a computed index picked cannot be changed in place here. Copy it")
        self._remember(place)
        if id(holder) in self._merged or id(holder) in self._sources:
            for other in _reached(_reached([holder], self._sources), self._merged):
                if other is not holder:
                    self.lost.setdefault(id(other), (other, self._ALIASED))

    def assign(self, place: Place, value: Any) -> None:
        self.will_change(place)
        place.put(self, value)

    def _remember(self, place: Place) -> None:
        birth, key = self.birth(place.holder), place.key
        unaware = [
            it for it in (*self.snapshots, *self._marks) if birth < it.tick and key not in it.saved
        ]
        if unaware:
            old = place, place.get(self)
            for snapshot in unaware:
                snapshot.saved[key] = old


def _reached(objects: list[Any], edges: dict[int, list[Any]]) -> list[Any]:
    found, waiting = {id(it): it for it in objects}, list(objects)
    while waiting:
        new = [it for it in edges.get(id(waiting.pop()), ()) if id(it) not in found]
        found.update((id(it), it) for it in new)
        waiting += new
    return list(found.values())
