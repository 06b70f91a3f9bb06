"""Loops on the tape. Points whose loop has ended keep their values while their neighbours go on."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from pyopso._jit.flow import Exit, Unreachable
from pyopso._jit.journal import MISSING, Contents, Elements, Hidden, Place
from pyopso._jit.layouts import Either
from pyopso._jit.nodes import ONE, ZERO, Operation
from pyopso._jit.recording import Exhausted, Recording
from pyopso._jit.shadows import Lost, resolved
from pyopso._jit.traced import BOOL, FLOAT, Traced, lift, traced

#: The numbers that one point may compute in loops of open length. Then it fails.
MAX_WORK = 2**28
_MOST_TURNS = 2**30
_FROM_SOLVER = (
    "it uses what a function changed while a solver called it, which depends on the solver's steps"
)


class Turns:
    """Begins a loop, for the running points for which `wanted` holds."""

    def __init__(self, recording: Recording, limit: int | None, wanted: int = ONE) -> None:
        self._recording, self._is_capped = recording, limit is None
        self._outside = recording.guard, recording.failed, recording.work
        alive = recording.both(recording.guard, recording.negation(recording.failed))
        first = recording.both(alive, wanted)
        self.turn = recording.begin_loop(limit or _MOST_TURNS)
        self.loop = recording.loop
        self.going, self._taken = recording.carry(first), recording.carry(ZERO)
        self._failed = recording.failed = recording.carry(ZERO)
        self._work = recording.work = recording.carry(recording.work)

    def abandon(self) -> None:
        recording = self._recording
        while recording.loop is not self.loop.parent:
            recording.abandon_loop()
        self.loop.abandoned = True
        recording.guard, recording.failed, recording.work = self._outside

    def end(self, again: int | None) -> int:
        """With None, every point takes all the turns. Gives the condition that it would go on."""
        recording, loop = self._recording, self.loop
        failed, work = recording.failed, recording.work
        if work != self._work and self._is_capped:
            over = recording.operate(Operation.LESS, recording.constant(MAX_WORK), work)
            failed = recording.either(failed, recording.both(self.going, over))
        going = recording.both(self.going, ONE if again is None else again)
        if failed != self._failed:
            going = recording.both(going, recording.negation(failed))
        taken = recording.operate(Operation.ADD, self._taken, self.going)
        carried = (self.going, self._taken, self._failed, self._work)
        for pair in zip(carried, (going, taken, failed, work), strict=True):
            recording.hand_on(*pair)
        if self._is_capped:
            loop.limit = max(MAX_WORK // loop.weight, 1)
        recording.end_loop(ONE if again is None else self.going)
        recording.guard, recording.failed, recording.work = self._outside
        if work != self._work:
            recording.work = recording.result(self._work)
        if failed != self._failed:
            recording.fail_if(recording.result(self._failed), Exhausted())
        if again is None:
            return ZERO
        weight = recording.constant(loop.weight)
        spent = recording.operate(Operation.MULTIPLY, recording.result(self._taken), weight)
        recording.work = recording.operate(Operation.ADD, recording.work, spent)
        unfinished = int(recording.result(self.going))
        if self._is_capped:
            recording.fail_if(unfinished, Exhausted())
        return unfinished


def repeat(
    step: Callable[..., tuple[Sequence[Any], Any]], state: Sequence[Any], wanted: Any, limit: int
) -> tuple[list[Any], Any]:
    """Repeats `state, again = step(going, *state)` while `again` holds.

    Gives the last state, and whether the limit cut it short. `wanted` says whether to begin. The
    state is real numbers and arrays. The step must itself keep it unchanged where `going` is false.
    """
    recording = wanted.recording
    firsts = [lift(recording, it) for it in state]
    firsts = [it.like(recording.settled(it.ids)) for it in firsts]
    turns = Turns(recording, limit, wanted.id)
    carried = [recording.carry(it.ids if it.ndim else it.id) for it in firsts]
    recording.guard = turns.going
    inside = [it.like(np.copy(ids)) for it, ids in zip(firsts, carried, strict=True)]
    following, again = step(Traced(recording, turns.going, BOOL), *inside)
    for ids, value in zip(carried, following, strict=True):
        recording.hand_on(ids, lift(recording, value).ids)
    unfinished = Traced(recording, turns.end(again.id), BOOL)
    return [
        it.like(recording.result(ids)) for it, ids in zip(firsts, carried, strict=True)
    ], unfinished


def forget(recording: Recording, place: Place, changed: Any, reason: str) -> None:
    """Makes a place's value unknown. It was `changed` to this, and has been put back."""
    journal = recording.journal
    if isinstance(place, Elements):
        ids, differs = place.get(journal), changed != place.holder
        ids[differs] = recording.unknown(reason, (int(differs.sum()),))
        journal.put(place, ids)
    elif type(changed) is type(place.holder) is list and len(changed) == len(place.holder):
        pairs = zip(changed, place.holder, strict=True)
        journal.put(
            place, [a if a is b else _unknown_like(recording, a, b, reason) for a, b in pairs]
        )
    elif isinstance(place, Contents) and isinstance(place.holder, list):
        journal.sinks[id(place.holder)] = place.holder, reason
    elif isinstance(place, Contents | Hidden):
        journal.lost[id(place.holder)] = place.holder, reason
    else:
        journal.put(place, _unknown_like(recording, changed, place.get(journal), reason))


def _unknown_like(recording: Recording, new: Any, old: Any, reason: str) -> Any:
    cases = [case for _, case in new.cases] if type(new) is Either else [new]
    numbers = [it for it in cases if isinstance(it, Traced | int | float | np.number)]
    if not numbers:
        return Lost(reason)
    shape, dtype = np.shape(numbers[0]), getattr(numbers[0], "dtype", np.dtype(type(numbers[0])))
    unknown = traced(recording, recording.unknown(reason, shape), dtype)
    if old is not None and old is not MISSING:
        return unknown
    first = recording.operate(Operation.NOT_EQUAL, recording.unknown(reason), ZERO)
    return Either(recording, [(first, old), (recording.negation(first), unknown)])


def called_back(recording: Recording, function: Any, *arguments: Any) -> Any:
    """What a function gives a solver, as floats. They are NaN where it would raise."""
    journal = recording.journal
    outside = recording.guard, recording.failed, recording.handlers, recording.decide
    recording.failed, recording.handlers, recording.decide = ZERO, [], None
    start = journal.snapshot()
    try:
        value = Exit(recording).close(lambda: recording.call(function, *arguments))
    except Unreachable:
        recording.refuse(f"a function that a solver calls raises {recording.error!r}")
    value = recording.call(np.array, resolved(recording, value))
    failed = recording.failed
    value = lift(recording, value)
    if not isinstance(value, Traced):
        recording.refuse("a solver's function must return real numbers, as many at every point")
    value = value.astype(FLOAT)
    changes = [(place, place.get(journal)) for place, _ in start.saved.values()]
    journal.restore(start)
    journal.release(start)
    for place, changed in changes:
        forget(recording, place, changed, _FROM_SOLVER)
    recording.guard, recording.failed, recording.handlers, recording.decide = outside
    return value if failed == ZERO else np.where(Traced(recording, failed, BOOL), np.nan, value)
