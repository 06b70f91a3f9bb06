"""Operators, indexing and assignment to items, on any values."""

from __future__ import annotations

import operator
from collections import Counter, deque
from collections.abc import Callable
from functools import partial
from types import FunctionType
from typing import Any

import numpy as np

from pyopso._jit import lists
from pyopso._jit.algebra import times_matrix
from pyopso._jit.columns import Column, Masked, is_series
from pyopso._jit.flow import as_bool, bound, condition_of, spread
from pyopso._jit.frames import Sheet, as_sheet, is_frame
from pyopso._jit.journal import MISSING, Contents, Item
from pyopso._jit.layouts import Either, Ragged, merge
from pyopso._jit.libraries import is_users
from pyopso._jit.nodes import ZERO
from pyopso._jit.recording import Recording
from pyopso._jit.shadows import Lost, holder_of, resolved, writable
from pyopso._jit.stand_in import NO_TEXT, StandIn, stand_in_among
from pyopso._jit.traced import FLOAT, Traced, lift, traced

TEXT = Lost(NO_TEXT)
_NUMBERS = (float, int, bool, np.float64, Traced)


def born(recording: Recording, value: Any, depth: int = 3) -> Any:
    """Notes that a value which a library has just given is new, unless it is known to be older."""
    if type(value) in _NUMBERS or isinstance(value, StandIn | str) or value is None:
        return value
    recording.journal.born(holder_of(value))
    if type(own := getattr(value, "__dict__", None)) is dict:
        recording.journal.born(own, recording.journal.birth(value))
    items = list(value.values()) if type(value) is dict else value
    if depth and isinstance(items, list | tuple) and items and type(items[0]) not in _NUMBERS:
        for item in items:
            born(recording, item, depth - 1)
    return value


def deeply_resolved(recording: Recording, value: Any) -> Any:
    """With every array and list in it that has a stand-in replaced by that."""
    journal = recording.journal
    if id(value) in journal.sinks:
        recording.refuse(journal.sinks[id(value)][1])
    value = resolved(recording, value)
    items = list(value.values()) if type(value) is dict else value
    if type(items) not in (list, tuple) or set(_NUMBERS).issuperset(map(type, items)):
        return value
    now = [deeply_resolved(recording, it) if type(it) is not Lost else it for it in items]
    if all(map(operator.is_, items, now)):
        return value
    return dict(zip(value, now, strict=True)) if type(value) is dict else type(value)(now)


def users_method(value: Any, name: str) -> FunctionType | None:
    method = getattr(type(value), name, None)
    return method if isinstance(method, FunctionType) and is_users(method) else None


class Operator:
    def __init__(self, name: str, ufunc: np.ufunc) -> None:
        self._name, self._ufunc = name, ufunc
        self._plain: Callable[..., Any] = getattr(operator, f"__{name}__")

    def __call__(self, recording: Recording, *operands: Any) -> Any:
        if all(type(it) in _NUMBERS for it in operands):
            own = operands[0] if type(operands[0]) is Traced else operands[-1]
            return (
                own.operator(self._ufunc, *operands)
                if type(own) is Traced
                else self._plain(*operands)
            )
        if (
            self._name == "mod"
            and type(operands[0]) is str
            and stand_in_among(operands[1]) is not None
        ):
            return TEXT
        if any(it is TEXT for it in operands):
            return TEXT
        return spread(recording, partial(self._apply, recording), *operands)

    def _apply(self, recording: Recording, *operands: Any) -> Any:
        a, b = operands[0], operands[-1]
        if method := users_method(a, f"__{self._name}__"):
            return recording.call(method, *operands)
        if method := users_method(b, f"__r{self._name}__"):
            return recording.call(method, b, a)
        is_unlike = any(it is None or type(it) is str for it in operands)
        if self._name in ("eq", "ne") and is_unlike and stand_in_among(operands) is not None:
            return self._name == "ne"
        sequences = [it for it in operands if isinstance(it, list | tuple | Ragged)]
        if sequences and any(
            np.ndim(it) or isinstance(it, np.floating | Traced)
            for it in operands
            if not isinstance(it, list | tuple | Ragged)
        ):
            if self._name == "mul" and any(
                type(it) is Traced and it.dtype != FLOAT for it in operands
            ):
                return born(recording, sequences[0] * operator.index(b if a is sequences[0] else a))
            now = [deeply_resolved(recording, it) for it in operands]
            operands = tuple(
                lists.as_array(recording, it) if stand_in_among(it) is not None else it
                for it in now
            )
        elif (
            len(sequences) == 2
            and self._name in ("eq", "ne")
            and stand_in_among(sequences) is not None
        ):
            same = len(a) == len(b) and recording.call(
                all, [EQUAL(recording, *it) for it in zip(a, b, strict=True)]
            )
            return same if self._name == "eq" else negated(recording, same)
        products = ("matmul", "mul") if type(a).__name__.endswith("matrix") else ("matmul",)
        if (
            self._name in products
            and hasattr(type(a), "tocsr")
            and isinstance(b, StandIn)
            and b.ndim
        ):
            return times_matrix(a.toarray(), b)
        own = next((it for it in operands if isinstance(it, StandIn)), None)
        if own is None or any(it is None for it in operands):
            return born(
                recording, self._plain(*operands) if own is None else self._plain(None, None)
            )
        return own.operator(self._ufunc, *operands)

    def in_place(self, recording: Recording, target: Any, value: Any) -> Any:
        if type(target) in _NUMBERS or target is TEXT:
            return self(recording, target, value)
        if type(target) is list and self._name == "add":
            lists.call_method(recording, target, "extend", value)
            return target
        if type(target) is Either:
            return spread(recording, lambda it: self.in_place(recording, it, value), target)
        if method := users_method(target, f"__i{self._name}__"):
            return recording.call(method, target, value)
        now, result = resolved(recording, target), self(recording, target, value)
        if not (isinstance(now, np.ndarray | StandIn) and now.ndim) or isinstance(
            now, Column | Masked | Sheet
        ):
            return result
        if not np.can_cast(result.dtype, now.dtype, "same_kind"):
            raise TypeError(f"cannot store {result.dtype} in an array of {now.dtype}")
        set_item(recording, target, ..., result)
        return target


EQUAL = Operator("eq", np.equal)


def negated(recording: Recording, value: Any) -> Any:
    return as_bool(recording, recording.negation(condition_of(recording, value)))


def is_same(recording: Recording, a: Any, b: Any) -> Any:
    if type(a) is Either or type(b) is Either:
        return spread(recording, partial(is_same, recording), a, b)
    for one, other in ((a, b), (b, a)):
        if type(one) is Lost:
            recording.refuse(one.reason)
        if type(one) is Traced and one.dtype == bool and type(other) is bool:
            return as_bool(recording, recording.both(one.python, (one == other).id))
    return a is b


def contains(recording: Recording, item: Any, container: Any) -> Any:
    if isinstance(container, Sheet):
        return item in container.columns
    if type(container) is dict and not isinstance(item, StandIn):
        return negated(recording, is_same(recording, container.get(item, MISSING), MISSING))
    container = deeply_resolved(recording, container)
    if stand_in_among([item, container]) is None:
        return item in container
    if isinstance(container, np.ndarray | StandIn):
        return np.any(lists.as_array(recording, container) == item).in_python()  # type: ignore[attr-defined]
    return recording.call(any, [EQUAL(recording, item, it) for it in container])


def look_up(recording: Recording, mapping: Any, key: Any, default: Any = MISSING) -> Any:
    """In a dict whose keys are numbers, or tuples of them."""
    value, found = default, ZERO
    if getattr(mapping, "default_factory", None) or isinstance(mapping, Counter):
        recording.refuse(
            "a key that is computed must be in the dict already. Use a list, or an array"
        )
    for own, item in mapping.items():
        same = condition_of(recording, EQUAL(recording, key, own))
        value = item if value is MISSING else merge(recording, same, item, value)
        found = recording.either(found, same)
    if default is MISSING:
        recording.fail_if(recording.negation(found), KeyError("a key that is computed"))
    return value


def _is_traced(index: Any) -> bool:
    parts = index if isinstance(index, tuple) else (index,)
    ends = [[it.start, it.stop, it.step] if isinstance(it, slice) else it for it in parts]
    return stand_in_among(ends) is not None


def get_item(recording: Recording, container: Any, index: Any) -> Any:
    if id(container) in recording.journal.sinks:
        return traced(
            recording, recording.unknown(recording.journal.sinks[id(container)][1]), FLOAT
        )
    return spread(recording, partial(_get_item, recording), container, index)


def _get_item(recording: Recording, container: Any, index: Any) -> Any:
    if type(index) is not int:
        index = deeply_resolved(recording, index)
    if method := users_method(container, "__getitem__"):
        return recording.call(method, container, index)
    if type(container) is Ragged:
        return lists.item_at(recording, container, index)
    if container is np.r_:
        parts = index if isinstance(index, tuple) else (index,)
        if _is_traced(parts):
            return np.concatenate([np.atleast_1d(lift(recording, it)) for it in parts])
    if type(index) is Ragged:
        index = lists.as_array(recording, index)
    if isinstance(container, StandIn) or type(index) is int or not _is_traced(index):
        if (
            isinstance(container, dict)
            and index not in container
            and hasattr(container, "default_factory")
        ):
            recording.journal.assign(
                Item(container, index), born(recording, recording.call(container.default_factory))
            )
        found = container[index]
        if type(found) is Either and isinstance(container, dict):
            return bound(recording, found, KeyError(index))
        return (
            found
            if type(index) is int and type(container) is not np.ndarray
            else born(recording, found, 0)
        )
    if isinstance(container, dict):
        return look_up(recording, container, index)
    if isinstance(container, list | tuple | deque | range | str):
        if isinstance(index, slice):
            ends = [
                it.known() if isinstance(it, Traced) else it for it in (index.start, index.stop)
            ]
            if [it is None for it in ends] == [it is None for it in (index.start, index.stop)]:
                return born(recording, container[ends[0] : ends[1] : index.step], 0)  # type: ignore[index]
        return lists.item_at(recording, container, index)
    if is_frame(container):
        return lift(recording, container)[index]
    if not hasattr(container, "dtype"):
        return container[index]
    copied = lift(recording, container)
    recording.journal.freeze(holder_of(copied))  # A change through a view would miss the data.
    return copied[index]


def set_item(recording: Recording, container: Any, index: Any, value: Any) -> None:
    journal = recording.journal
    if type(container) is Either:
        spread(recording, lambda it: set_item(recording, it, index, value), container)
    elif method := users_method(container, "__setitem__"):
        recording.call(method, container, index, value)
    elif type(container) is list:
        if id(container) not in journal.sinks:
            spread(recording, lambda it: lists.set_item(recording, container, it, value), index)
    elif isinstance(container, dict):
        spread(
            recording,
            lambda it: journal.assign(Item(resolved(recording, container), it), value),
            index,
        )
    elif isinstance(container, deque):
        journal.will_change(Contents(container))
        container[index] = value
    else:
        spread(recording, partial(_set_elements, recording), container, index, value)


def _set_elements(recording: Recording, array: Any, index: Any, value: Any) -> None:
    index, value = deeply_resolved(recording, index), deeply_resolved(recording, value)
    is_traced = _is_traced(index) or stand_in_among(value) is not None
    if is_frame(array) or is_series(array):
        array = (
            as_sheet(recording, array) if is_traced or recording.journal.is_shared(array) else array
        )
    elif isinstance(array, np.flatiter):
        array = writable(recording, array.base, is_traced).flat
    writable(recording, array, is_traced)[index] = (
        lists.as_array(recording, value) if type(value) is Ragged else value
    )


def change_dict(
    recording: Recording, mapping: dict[Any, Any], name: str, *args: Any, **options: Any
) -> Any:
    """Calls a method on a copy, and then makes the same changes."""
    changed = mapping.copy()
    result = getattr(changed, name)(*args, **options)
    for key in {**mapping, **changed}:
        if mapping.get(key, MISSING) is not changed.get(key, MISSING):
            recording.journal.assign(Item(mapping, key), changed.get(key, MISSING))
    return result
