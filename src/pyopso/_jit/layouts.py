"""Takes any values apart into numbers, and puts such a value together from numbers.

That merges the values of two branches, carries variables through a loop, and makes a table of a
list's items. A layout is made for some samples, and keeps whatever is the same in all of them.
"""

from __future__ import annotations

import abc
import enum
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from types import BuiltinFunctionType, FunctionType, ModuleType, SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from pyopso._jit.complex_numbers import Complex, as_complex
from pyopso._jit.journal import MISSING
from pyopso._jit.libraries import is_users
from pyopso._jit.nodes import ONE, ZERO, Ids
from pyopso._jit.recording import Recording
from pyopso._jit.selection import Selection
from pyopso._jit.shadows import Lost, holder_of, resolved
from pyopso._jit.stand_in import StandIn, refusal
from pyopso._jit.traced import BOOL, FLOAT, INT, Traced, lift, python_flag, traced

#: Among samples, one that has no such part.
_BLANK: Any = object()
_SCALARS: dict[type, Any] = {float: FLOAT, np.float64: FLOAT, int: INT, np.int64: INT, bool: BOOL}
_CONSTANTS = (str, bytes, int, float, complex, np.generic, range, enum.Enum, Lost)
_FIXED = (type, ModuleType, FunctionType, BuiltinFunctionType, np.ufunc, type(None), type(MISSING))
_OPAQUE = Lost(
    "a loop that cannot be written out hands on something other than numbers, arrays, or lists, "
    "tuples and dicts of those"
)


class Either(StandIn):
    """Values that cannot be merged, such as a number and None, each with its condition."""

    def __init__(self, recording: Recording, cases: list[tuple[int, Any]]) -> None:
        self.recording, self.cases = recording, cases

    __array_ufunc__ = __array_function__ = operator = __bool__ = __iter__ = __array__ = refusal(
        "what kind or shape of value this is depends on the variables"
    )
    ndim = dtype = ids = property(operator)


class Ragged(StandIn):
    """A list whose length is traced. `rows` has its items, and may have more."""

    def __init__(self, rows: Any, length: Traced) -> None:
        self.recording, self.rows, self.length = length.recording, rows, length

    __array_ufunc__ = __array_function__ = operator = __bool__ = __iter__ = __array__ = refusal(
        "the length of a list depends on the variables, and this use of it cannot be compiled"
    )


class Parts(NamedTuple):
    """A value's kind, the values that it consists of, and how to make another of that kind."""

    kind: Any
    parts: Sequence[Any]
    build: Callable[[list[Any]], Any]


#: Each takes apart some further type, or gives None.
SPLITTERS: list[Callable[[Any], Parts | None]] = []


def _split(value: Any) -> Parts | None:
    kind = type(value)
    if isinstance(value, tuple):
        return Parts((kind, len(value)), value, getattr(kind, "_make", kind))
    if kind is deque:
        return Parts((kind, len(value), value.maxlen), value, lambda it: deque(it, value.maxlen))
    if kind is dict:
        return Parts(
            (kind, *value), list(value.values()), lambda it: dict(zip(value, it, strict=True))
        )
    if isinstance(value, Selection):
        return Parts((kind, value.values.shape), [value.values, value.mask], lambda it: kind(*it))
    if kind is Ragged:
        return Parts((kind, id(value.rows)), [value.length], lambda it: Ragged(value.rows, *it))
    for splitter in SPLITTERS:
        if (parts := splitter(value)) is not None:
            return parts
    if not (kind is SimpleNamespace or (is_users(kind) and kind.__new__ is object.__new__)):  # type: ignore[comparison-overlap]
        return None
    attributes = getattr(value, "__dict__", None)

    def build(parts: list[Any]) -> Any:
        made = kind.__new__(kind)  # type: ignore[call-overload]
        vars(made).update(zip(attributes, parts, strict=True))  # type: ignore[arg-type]
        return made

    return Parts((kind, *attributes), list(attributes.values()), build) if attributes else None


def _is_number(value: Any) -> bool:
    if type(value) is np.ndarray or isinstance(value, np.generic):
        return value.dtype.kind in "biufc"
    plain = isinstance(value, Complex) or (isinstance(value, Traced) and not value.rank)
    return plain or type(value) in (float, int, bool, complex)


def _is_same(a: Any, b: Any) -> bool:
    if type(a) is Traced and type(b) is Traced:
        return (a.id, a.dtype, a.python) == (b.id, b.dtype, b.python)
    return a is b or (type(a) is type(b) and isinstance(a, _CONSTANTS) and repr(a) == repr(b))


@dataclass
class Layout(abc.ABC):
    @abc.abstractmethod
    def pack(self, recording: Recording, values: Sequence[Any]) -> list[Ids]:
        """For each of its leaves, the ids with a row for each value."""

    @abc.abstractmethod
    def unpack(self, recording: Recording, leaves: Iterator[Ids], made: Callable[..., None]) -> Any:
        """`made(value, sources)` is told of each new object that can be changed."""


@dataclass
class _Same(Layout):
    value: Any = field(compare=False)
    identity: Any = None

    def __post_init__(self) -> None:
        self.identity = repr(self.value) if isinstance(self.value, _CONSTANTS) else id(self.value)

    def pack(self, recording: Recording, values: Sequence[Any]) -> list[Ids]:
        return []

    def unpack(self, recording: Recording, leaves: Iterator[Ids], made: Callable[..., None]) -> Any:
        return self.value


@dataclass
class _Number(Layout):
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    #: Whether it is one of Python's numbers. None makes that a leaf.
    python: int | None
    sources: list[Any] = field(compare=False)

    def pack(self, recording: Recording, values: Sequence[Any]) -> list[Ids]:
        flags = (
            [ZERO if it is _BLANK else python_flag(it) for it in values]
            if self.python is None
            else None
        )
        blank = np.zeros(self.shape) if self.shape else 0.0
        numbers = lift(
            recording, [blank if it is _BLANK else resolved(recording, it) for it in values]
        )
        if self.dtype.kind == "c":
            numbers = as_complex(recording, numbers)
            return [numbers.real.ids, numbers.imag.ids]
        return [numbers.ids] if flags is None else [numbers.ids, np.array(flags, np.int32)]

    def unpack(self, recording: Recording, leaves: Iterator[Ids], made: Callable[..., None]) -> Any:
        def leaf(dtype: Any) -> Any:
            ids = next(leaves)
            return traced(recording, np.array(ids, np.int32) if self.shape else ids, dtype)

        value = Complex(leaf(FLOAT), leaf(FLOAT)) if self.dtype.kind == "c" else leaf(self.dtype)
        if self.shape:
            made(value, self.sources)
        elif self.dtype.kind != "c":
            value.python = int(next(leaves)) if self.python is None else self.python  # type: ignore[union-attr]
        return value


@dataclass
class _Group(Layout):
    kind: Any
    parts: list[Layout]
    build: Callable[[list[Any]], Any] = field(compare=False)
    sources: list[Any] = field(compare=False)

    def pack(self, recording: Recording, values: Sequence[Any]) -> list[Ids]:
        rows = [() if it is _BLANK else self._parts_of(resolved(recording, it)) for it in values]
        return [
            leaf
            for at, part in enumerate(self.parts)
            for leaf in part.pack(recording, [row[at] if at < len(row) else _BLANK for row in rows])
        ]

    def _parts_of(self, value: Any) -> Sequence[Any]:
        if self.kind == (list, Ragged):
            return [value.length, *value.rows] if type(value) is Ragged else [len(value), *value]
        return value if self.kind is list else _split(value).parts  # type: ignore[union-attr]

    def unpack(self, recording: Recording, leaves: Iterator[Ids], made: Callable[..., None]) -> Any:
        value = self.build([part.unpack(recording, leaves, made) for part in self.parts])
        if not isinstance(value, tuple | StandIn):
            made(value, self.sources)
        return value


@dataclass
class _Cases(Layout):
    cases: dict[Any, Layout]

    def pack(self, recording: Recording, values: Sequence[Any]) -> list[Ids]:
        found = [
            {self._kind(recording, case): (condition, case) for condition, case in _cases(it)}
            for it in values
        ]
        leaves = []
        for kind, layout in self.cases.items():
            conditions, cases = zip(*(it.get(kind, (ZERO, _BLANK)) for it in found), strict=True)
            leaves += [np.array(conditions, np.int32), *layout.pack(recording, cases)]
        return leaves

    def _kind(self, recording: Recording, value: Any) -> Any:
        kind = _kind_of(recording, value)
        return kind if kind in self.cases else _OPAQUE

    def unpack(self, recording: Recording, leaves: Iterator[Ids], made: Callable[..., None]) -> Any:
        cases = [
            (int(next(leaves)), it.unpack(recording, leaves, made)) for it in self.cases.values()
        ]
        cases = [case for case in cases if case[0] != ZERO] or cases[:1]
        return cases[0][1] if len(cases) == 1 else Either(recording, cases)


def _cases(value: Any) -> list[tuple[int, Any]]:
    return [] if value is _BLANK else value.cases if type(value) is Either else [(ONE, value)]


def _kind_of(recording: Recording, value: Any) -> Any:
    if type(value) in _SCALARS or type(value) is Traced:
        return ()
    journal = recording.journal
    if type(value) is Lost or id(holder_of(value)) in journal.lost or id(value) in journal.sinks:
        return value if type(value) is Lost else _OPAQUE
    if (found := journal.stand_ins.get(id(holder_of(value)))) and isinstance(value, np.ndarray):
        return _OPAQUE if id(found[1][0]) in journal.lost else value.shape
    value = resolved(recording, value)
    if _is_number(value):
        return getattr(value, "shape", ())
    if isinstance(value, list) or (type(value) is Ragged and type(value.rows) is list):
        return list
    if (parts := _split(value)) is not None:
        return parts.kind
    return "object", repr(value) if isinstance(value, _CONSTANTS) else id(value)


def layout_of(
    recording: Recording, old: Sequence[Any], new: Sequence[Any] = (), depth: int = 8
) -> Layout:
    """The `new` samples come from trial turns of a loop, so nothing of them may be kept."""
    samples = [*old, *new]
    first = samples[0]
    if (old or isinstance(first, _CONSTANTS + _FIXED)) and all(
        _is_same(first, it) for it in samples
    ):
        return _Same(first)
    if _SCALARS.keys() >= set(map(type, samples)):
        return _numbers(list({type(it): it for it in samples}.values()), ())
    groups: dict[Any, tuple[list[Any], list[Any]]] = {}
    for age, own in enumerate((old, new)):
        for sample in own:
            for _, case in _cases(sample):
                kind = _kind_of(recording, case) if depth else _OPAQUE
                whole = isinstance(kind, tuple) and kind[:1] == ("object",)
                if (
                    whole
                    and age
                    and kind not in groups
                    and not isinstance(case, _CONSTANTS + _FIXED)
                ):
                    kind = _OPAQUE
                groups.setdefault(kind, ([], []))[age].append(case)
    cases = {kind: _of_kind(recording, kind, *own, depth) for kind, own in groups.items()}
    several = len(cases) > 1 or any(type(it) is Either for it in samples)
    return _Cases(cases) if several else cases.popitem()[1]


def _of_kind(recording: Recording, kind: Any, old: list[Any], new: list[Any], depth: int) -> Layout:
    samples = [*old, *new]
    if type(kind) is Lost:
        return _Same(kind)
    if (old and all(it is old[0] for it in samples)) or (
        kind is not list and kind[:1] == ("object",)
    ):
        return _Same(samples[0])
    values = [resolved(recording, it) for it in samples]
    if _is_number(values[0]):
        return _numbers(values, kind, [*old, *values[: len(old)]])
    build: Callable[[list[Any]], Any] = list
    if kind is not list:
        splits = [it for it in map(_split, values) if it is not None]
        rows, build = [it.parts for it in splits], splits[0].build
    elif all(isinstance(it, list) and len(it) == len(values[0]) for it in values):
        rows = values
    else:
        rows = [[it.length, *it.rows] if type(it) is Ragged else [len(it), *it] for it in values]
        kind, build = (list, Ragged), lambda it: Ragged(it[1:], lift(recording, it[0]))
    parts = []
    for at in range(max(map(len, rows))):
        ages = (
            [row[at] for row in own if at < len(row)]
            for own in (rows[: len(old)], rows[len(old) :])
        )
        parts.append(layout_of(recording, *ages, depth - 1))  # type: ignore[arg-type, call-arg]
    return _Group(kind, parts, build, old)


def _numbers(values: list[Any], shape: tuple[int, ...], sources: Any = ()) -> _Number:
    dtype = np.result_type(*{it.dtype if hasattr(it, "dtype") else type(it) for it in values})
    dtype = {"b": BOOL, "f": FLOAT, "c": np.dtype(complex)}.get(dtype.kind, INT)
    flags = set(map(python_flag, values))
    python = flags.pop() if flags in ({ZERO}, {ONE}) else None
    return _Number(shape, dtype, python, sources if shape else [])


def _state_of(value: Any) -> Any:
    return (
        vars(value)
        if hasattr(value, "__dict__") and not isinstance(value, StandIn)
        else holder_of(value)
    )


def rebuild(
    recording: Recording, layout: Layout, leaves: Sequence[Ids], frozen: bool = False
) -> Any:
    """Its objects stand for the samples', which therefore must not be used after they change."""
    journal = recording.journal

    def made(value: Any, sources: list[Any]) -> None:
        journal.born(value)
        journal.born(holder := _state_of(value))
        if frozen:
            journal.freeze(holder)
        for source in () if frozen else sources:
            journal.tie(holder, _state_of(source))

    return layout.unpack(recording, iter(leaves), made)


def merge(recording: Recording, condition: int, a: Any, b: Any) -> Any:
    """`a if condition else b`, for any two values."""
    if a is b or condition <= ONE:
        return b if condition == ZERO else a
    if all(type(it) in _SCALARS or type(it) is Traced for it in (a, b)):
        if _is_same(a, b):
            return a
        a, b = lift(recording, a), lift(recording, b)
        dtype = a.dtype if a.dtype == b.dtype else FLOAT if FLOAT in (a.dtype, b.dtype) else INT
        chosen, python = (
            recording.choose(condition, *it) for it in ((a.id, b.id), (a.python, b.python))
        )
        return Traced(recording, chosen, dtype, python)
    layout = layout_of(recording, [a, b])
    leaves = [recording.choose(condition, *pair) for pair in layout.pack(recording, [a, b])]
    return rebuild(recording, layout, leaves)
