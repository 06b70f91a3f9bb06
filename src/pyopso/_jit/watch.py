"""All that a function read from outside, to tell quickly whether its trace still holds."""

from __future__ import annotations

import array
import copyreg
import enum
import itertools
import operator
import random
from collections import UserList, deque
from collections.abc import Callable, KeysView, Mapping, ValuesView
from functools import partial
from types import CellType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from pyopso._base.optional import is_instance
from pyopso._jit.graph import MAX_NUMBERS
from pyopso._jit.journal import MISSING, Attribute, Item, Journal, Place, PlaceKey, root_of
from pyopso._jit.libraries import is_ours, is_users, module_of, name_of
from pyopso._jit.source import names_in

_ATOMS = frozenset({float, int, bool, str, bytes, complex, range, slice, type(None), np.float64})
_COLLECTIONS = (Mapping, KeysView, ValuesView, UserList, array.array, bytearray)
_DEPTH = 12


class Watch:
    """Objects of the user's classes are watched attribute by attribute, as they are read."""

    def __init__(self, journal: Journal) -> None:
        self._journal = journal
        #: Set if it used something that cannot be watched, such as a file or the time.
        self.is_partial = False
        self._items: dict[PlaceKey, tuple[dict[Any, Any], Any, Any]] = {}
        self._arrays: dict[int, tuple[Any, bytes, tuple[int, ...]]] = {}
        #: Each says whether something else is as it was.
        self._tests: dict[PlaceKey, Callable[[], Any]] = {}
        self._names: dict[int, str] = {}
        self._seen: dict[tuple[int, bool], Any] = {}

    def holds(self) -> bool:
        for holder, name, value in self._items.values():
            if holder.get(name, MISSING) is not value:
                return False
        for own, data, shape in self._arrays.values():
            if own.tobytes() != data or own.shape != shape:
                return False
        return all(test() for test in self._tests.values()) if self._tests else True

    def first_change(self) -> str | None:
        """The name of something that is not as it was."""
        changed = [key for key, it in self._items.items() if it[0].get(it[1], MISSING) is not it[2]]
        changed += [(key, MISSING) for key, it in self._arrays.items() if it[0].tobytes() != it[1]]
        changed += [key for key, test in self._tests.items() if not test()]
        return self._names.get(changed[0][0], str(changed[0][1])) if changed else None

    def ignore(self, holder: Any, name: Any = MISSING) -> None:
        """For what the function itself changes, and does not depend on."""
        for key in ((id(holder), name), (id(holder), MISSING)):
            self._items.pop(key, None)
            self._tests.pop(key, None)

    def ignore_elements(self, root: Any, written: Any) -> None:
        for key in [key for key, it in self._arrays.items() if root_of(it[0]) is root]:
            del self._arrays[key]
        kept = ~written
        data = root.ravel("K")[kept].tobytes()
        self._tests[id(root), MISSING] = lambda: root.ravel("K")[kept].tobytes() == data

    def read(self, place: Place, value: Any, whole: bool = False, depth: int = _DEPTH) -> None:
        journal = self._journal
        if journal.birth(place.holder) >= 0 or place.key in journal.snapshots[0].saved:
            return
        if isinstance(place, Item):
            self._items.setdefault(place.key, (place.holder, place.name, value))
        else:
            self._tests.setdefault(place.key, lambda: place.get(journal) is value)
        self.reach(value, self._names.get(id(place.holder), str(place.name)), whole, depth)

    def read_attribute(self, owner: Any, name: str) -> None:
        """From the object's own dict, or from that of its class."""
        own = getattr(owner, "__dict__", None)
        if type(own) is dict and (name in own or not hasattr(type(owner), name)):
            self.read(Item(own, name), own.get(name, MISSING))
            return
        if type(own) is dict:
            self.read(Item(own, name), MISSING)
        kind = owner if isinstance(owner, type) else type(owner)
        base = next((it for it in kind.__mro__ if name in vars(it)), None)
        if base is not None and is_users(base):
            value = vars(base)[name]
            if type(value).__name__ == "member_descriptor":
                self.read(place := Attribute(owner, name), place.get(self._journal))
            elif (id(base), name) not in self._journal.snapshots[0].saved:
                self._tests.setdefault((id(base), name), lambda: vars(base).get(name) is value)
                self.reach(value, name)

    def reach(self, value: Any, name: str, whole: bool = False, depth: int = _DEPTH) -> None:
        """With `whole`, it is for code that is not followed, which may read any of it."""
        if type(value) in _ATOMS or (id(value), whole) in self._seen:
            return
        self._seen[id(value), whole] = value
        self._journal.born(value, -1)
        if self._journal.birth(value) >= 0:
            return
        self._names.setdefault(id(value), name)
        self.is_partial |= not depth
        inner = partial(self.reach, name=name, whole=whole, depth=depth - 1)
        if not depth or isinstance(value, ModuleType | enum.Enum | np.generic):
            return
        if isinstance(value, np.ndarray):
            self._journal.born(root_of(value), -1)
            if value.size > MAX_NUMBERS:
                self.is_partial = True
            else:
                self._arrays[id(value)] = value, value.tobytes(), value.shape
            items: Any = value.flat if value.dtype == object else ()
        elif isinstance(value, dict):
            size = len(value)
            self._test(value, lambda: len(value) == size)
            for key, item in list(value.items()):
                self.read(Item(value, key), item, whole, depth - 1)
            return
        elif isinstance(value, list | tuple | set | frozenset | deque):
            items = held = tuple(value)
            if not isinstance(value, tuple | frozenset):
                self._test(
                    value, lambda: len(value) == len(held) and all(map(operator.is_, value, held))
                )
            items = () if _ATOMS.issuperset(map(type, items)) else items
        else:
            items = self._reach_object(value, name, whole, depth)
        for item in list(items):
            inner(item)

    def _test(self, value: Any, test: Callable[[], Any]) -> None:
        self._tests.setdefault((id(value), MISSING), test)

    def _reach_object(self, value: Any, name: str, whole: bool, depth: int) -> list[Any]:
        """Gives what else there is to reach."""
        if is_instance(value, "pandas", "DataFrame") or is_instance(value, "pandas", "Series"):
            self._test(value, partial(value.equals, value.copy()))
        elif isinstance(
            value, np.random.Generator | np.random.RandomState | random.Random | itertools.count
        ):
            if whole and depth >= _DEPTH - 2:
                before = _state_of(value)
                self._test(value, lambda: _state_of(value) == before)
        elif isinstance(value, _COLLECTIONS) and not is_users(value):
            listed = partial(_listed, value)
            held = listed()
            self._test(value, lambda: _are_same(listed(), held))
            return held
        elif isinstance(value, np.vectorize):
            self.reach(value.pyfunc, name, True)
        elif isinstance(value, MethodType):
            return [value.__self__, value.__func__]
        elif isinstance(value, partial):
            return [value.func, value.args, value.keywords]
        elif isinstance(value, property | staticmethod | classmethod):
            return [getattr(value, "fget", None) or value.__func__]  # type: ignore[union-attr]
        elif isinstance(value, FunctionType | type):
            return self._reach_code(value, depth) if whole and is_users(value) else []
        elif hasattr(value, "__wrapped__") or hasattr(value, "py_func"):
            return [getattr(value, "py_func", None) or value.__wrapped__]
        elif is_users(value) and not whole:
            self._journal.born(getattr(value, "__dict__", None), -1)
        elif type(getattr(value, "__dict__", None)) is dict and not isinstance(value, np.ufunc):
            # A library's object may fill its caches whenever it likes.
            self._names.setdefault(id(vars(value)), name)
            for key, item in list(vars(value).items()):
                if (
                    is_users(value)
                    or (item is not None and type(item) is not dict)
                    or key == "kwds"
                ):
                    self.read(Item(vars(value), key), item, whole, depth - 1)
            self.is_partial |= not is_users(value) and module_of(value).startswith(
                ("h5py", "torch", "xarray")
            )
            self._read_slots(value, whole, depth)
            return [type(value)]
        else:
            self._read_slots(value, whole, depth)
        return []

    def _read_slots(self, value: Any, whole: bool, depth: int) -> None:
        for name in () if is_ours(value) else copyreg._slotnames(type(value)):  # type: ignore[attr-defined]
            self.read(place := Attribute(value, name), place.get(self._journal), whole, depth - 1)

    def reach_into(self, value: Any, depth: int = 2) -> None:
        """For what a library is given: it may read all of any object of the user's in that."""
        if isinstance(value, list | tuple | dict) and not is_users(value):
            items = value.values() if isinstance(value, dict) else value
            for item in items if depth and not _ATOMS.issuperset(map(type, items)) else ():
                self.reach_into(item, depth - 1)
        elif is_users(value):
            self.reach(value, name_of(value), whole=True)

    def read_code(self, function: FunctionType) -> None:
        """A notebook that reloads a module gives its functions new code."""
        code, defaults = function.__code__, function.__defaults__
        if self._journal.birth(function) < 0:
            self._test(
                function, lambda: function.__code__ is code and function.__defaults__ is defaults
            )

    def _reach_code(self, code: Any, depth: int) -> list[Any]:
        if isinstance(code, type):
            return [
                it
                for base in code.__mro__
                if is_users(base)
                for name, it in vars(base).items()
                if name != "__dict__"
            ]
        scope, names = code.__globals__, names_in(code.__code__)
        for name in names & scope.keys():
            self.read(Item(scope, name), value := scope[name], True)
            if isinstance(value, ModuleType) and is_users(value):
                for attribute in names & vars(value).keys():
                    self.read(Item(vars(value), attribute), vars(value)[attribute], True)
        for name, cell in zip(code.__code__.co_freevars, code.__closure__ or (), strict=True):
            self.read_cell(cell, name, True)
        return [code.__defaults__, code.__kwdefaults__]

    def read_cell(self, cell: CellType, name: str, whole: bool = False) -> Any:
        self._names.setdefault(id(cell), name)
        place = Attribute(cell, "cell_contents")
        self.read(place, value := place.get(self._journal), whole)
        return value


def _listed(value: Any) -> list[Any]:
    return (
        [it for pair in value.items() for it in pair] if isinstance(value, Mapping) else list(value)
    )


def _are_same(a: list[Any], b: list[Any]) -> bool:
    pairs = zip(a, b, strict=False)
    return len(a) == len(b) and all(
        x is y or (type(x) in _ATOMS and repr(x) == repr(y)) for x, y in pairs
    )


def _state_of(source: Any) -> str:
    if isinstance(source, np.random.Generator):
        return repr(source.bit_generator.state)
    if isinstance(source, np.random.RandomState):
        return repr(source.get_state()[2:])  # type: ignore[index]
    return repr(source.getstate() if isinstance(source, random.Random) else source)
