"""What a for loop goes through, in a form that can give the item of a traced turn."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from pyopso._jit.columns import Column, is_series
from pyopso._jit.frames import Sheet
from pyopso._jit.indexing import span
from pyopso._jit.journal import Hidden
from pyopso._jit.layouts import Ragged
from pyopso._jit.libraries import module_of
from pyopso._jit.objects import born, deeply_resolved, get_item
from pyopso._jit.recording import Recording
from pyopso._jit.selection import Selection
from pyopso._jit.shadows import resolved
from pyopso._jit.stand_in import StandIn
from pyopso._jit.traced import FLOAT, Traced, lift

# An iterator that is made for the loop is read ahead by so many items.
_READ_AHEAD = 2**20


class Items(NamedTuple):
    #: How many there are now. That may be traced, or infinite.
    length: Callable[[], Any]
    #: The item at a plain or a traced place.
    at: Callable[[Any], Any]
    #: The most that a traced count can be.
    most: float = math.inf
    #: Whether `at` takes traced places, and so any order.
    is_indexed: bool = True


def _least(counts: list[Any]) -> Any:
    plain = min((it for it in counts if not isinstance(it, Traced)), default=math.inf)
    for count in (it for it in counts if isinstance(it, Traced)):
        plain = count if plain is math.inf else np.minimum(plain, count)
    return plain


def counted(recording: Recording, *ends: Any) -> Items:
    """As range."""
    ends = tuple(
        known if isinstance(it, Traced) and (known := it.known()) is not None else it for it in ends
    )
    start, stop, step = (0, *ends, 1) if len(ends) == 1 else (*ends, 1)[:3]
    if not any(isinstance(it, StandIn) for it in ends):
        plain = range(*ends)
        return Items(lambda: len(plain), lambda turn: plain.start + turn * plain.step)
    if any(lift(recording, it).dtype == FLOAT for it in ends):
        raise TypeError("a float cannot be interpreted as an integer")
    start, step = (it.in_python() if isinstance(it, Traced) else int(it) for it in (start, step))
    count = stop - start if type(step) is int and step == 1 else -((start - stop) // step)
    return Items(lambda: count, lambda turn: start + turn * step, span(recording, count.id)[1])  # type: ignore[union-attr]


def combined(
    recording: Recording, function: Any, args: list[Any], options: dict[str, Any]
) -> Items:
    """As zip, enumerate, reversed or itertools.count. The iterables are already `Items`."""
    if function is itertools.count:
        start, step = (*args, *(options.get("start", 0), options.get("step", 1))[len(args) :])
        return Items(lambda: math.inf, lambda turn: start + turn * step)
    first = args[0]
    if function is enumerate:
        start = options.get("start", args[1] if args[1:] else 0)
        return first._replace(at=lambda turn: (turn + start, first.at(turn)))  # type: ignore[no-any-return]
    if function is reversed:
        return first._replace(at=lambda turn: first.at(first.length() - 1 - turn))  # type: ignore[no-any-return]
    counts = {count for it in args if type(count := it.length()) is int}
    if options.get("strict") and len(counts) > 1:
        raise ValueError("the arguments of zip differ in length")
    return Items(
        lambda: _least([it.length() for it in args]),
        lambda turn: tuple(it.at(turn) for it in args),
        min(*(it.most for it in args), *counts, math.inf),
        all(it.is_indexed for it in args),
    )


def is_range(function: Any) -> bool:
    return function is range or (
        getattr(function, "__name__", "") in ("prange", "trange")
        and module_of(function).startswith(("numba", "tqdm"))
    )


def items_of(recording: Recording, value: Any, is_new: bool) -> Items:
    """`is_new` says that nothing else can hold the value, if it is an iterator."""
    now = (
        deeply_resolved(recording, value)
        if id(value) in recording.journal.sinks
        else resolved(recording, value)
    )
    if isinstance(now, range):
        return counted(recording, now.start, now.stop, now.step)
    if isinstance(now, Selection):
        packed = now.packed()
        return Items(lambda: packed.length, packed.values.__getitem__, len(packed.values))
    if isinstance(now, Column) or (is_series(now) and now.dtype.kind in "biuf"):
        value = now = now.values if isinstance(now, Column) else now.tolist()
    if isinstance(now, list | Ragged):

        def count() -> Any:
            own = resolved(recording, value)
            return own.length if type(own) is Ragged else len(own)

        return Items(
            count,
            lambda turn: get_item(recording, value, turn),
            len(now.rows) if type(now) is Ragged else math.inf,
        )
    if isinstance(now, Sheet) or not isinstance(now, tuple | np.ndarray | StandIn):
        iterator = iter(now)
        shared = iterator is now and not is_new
        value = now = born(
            recording, [] if shared else list(itertools.islice(iterator, _READ_AHEAD))
        )
        if shared or len(now) == _READ_AHEAD:
            return _one_by_one(recording, iterator, itertools.chain(now, iterator))
    size = len(now)
    return Items(lambda: size, lambda turn: get_item(recording, value, turn))


def _one_by_one(recording: Recording, iterator: Any, items: Iterator[Any]) -> Items:
    """It looks one item ahead of those that have been taken."""
    waiting: list[Any] = []
    taken = 0

    def count() -> int:
        recording.journal.will_change(Hidden(iterator))
        waiting.extend(itertools.islice(items, 0 if waiting else 1))
        return taken + len(waiting)

    def take(_turn: int) -> Any:
        nonlocal taken
        taken += 1
        return born(recording, waiting.pop())

    return Items(count, take, is_indexed=False)
