"""Branches on the variables. Both sides run, and what they changed is merged where they meet."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Callable
from typing import Any, NoReturn

from pyopso._jit.journal import MISSING, Elements, Hidden, Snapshot
from pyopso._jit.layouts import Either, Ragged, merge
from pyopso._jit.nodes import ONE, ZERO
from pyopso._jit.recording import Recording
from pyopso._jit.selection import Selection
from pyopso._jit.shadows import resolved
from pyopso._jit.stand_in import StandIn
from pyopso._jit.traced import BOOL, Traced
from pyopso.errors import TraceError

# Other errors are taken for something that a stand-in lacks, unless they are known to be Python's.
_GENUINE = (ArithmeticError, LookupError, ValueError, NameError)
_OPTION = re.compile(r"(?:_|<lambda>)\S* got an unexpected keyword argument '(\w+)'.*")


class Unreachable(BaseException):
    """No point comes this way any more."""


class Exit:
    """A place where paths meet: the end of a branch, a loop, a turn or a call, or a handler."""

    def __init__(self, recording: Recording, condition: int | None = None) -> None:
        """`condition` tells the first path to arrive from the only other."""
        self._recording, self._condition = recording, condition
        recording.journal.tick += 1
        self._age, self._entry = recording.journal.tick, recording.guard
        self._seen = len(recording.arrivals)
        #: The state of the points that wait here, their condition and their value.
        self._waiting: tuple[Snapshot, int, Any] | None = None

    @property
    def is_awaited(self) -> bool:
        return self._waiting is not None

    def arrive(self, value: Any = None) -> None:
        """The running points wait here. The state is of no use to anyone afterwards."""
        recording = self._recording
        value = self._joined(value)
        self._waiting = recording.journal.snapshot(), recording.guard, value
        recording.arrivals.append(self._age)

    def leave(self, value: Any = None) -> NoReturn:
        self.arrive(value)
        raise Unreachable

    def divert(self, condition: int, value: Any = None) -> None:
        """Those of the running points for which the condition holds wait here."""
        recording, journal, entry = self._recording, self._recording.journal, self._recording.guard
        if condition == ZERO:
            return
        if condition == ONE:
            self.leave(value)
        here = journal.snapshot()
        recording.guard = recording.both(entry, condition)
        self.arrive(value)
        journal.restore(here)
        journal.release(here)
        recording.guard = recording.both(entry, recording.negation(condition))

    def resume(self) -> Any:
        """Goes on with the points that wait, when no others are running."""
        if self._waiting is None:
            raise Unreachable
        snapshot, self._recording.guard, value = self._waiting
        self._waiting = None
        self._recording.journal.restore(snapshot)
        self._recording.journal.release(snapshot)
        return value

    def close(self, last: Callable[[], Any]) -> Any:
        """Runs the last path that leads here, and goes on with all."""
        recording = self._recording
        try:
            value = attempt(recording, last)
        except Unreachable:
            value = self.resume()
        else:
            value = self._joined(value)
        escapes = {age for age in recording.arrivals[self._seen :] if age < self._age}
        recording.arrivals[self._seen :] = escapes
        if not escapes:  # All that came in are here again, or have failed.
            recording.guard = self._entry
        return value

    def _joined(self, value: Any) -> Any:
        if self._waiting is None:
            return value
        (snapshot, guard, earlier), self._waiting = self._waiting, None
        recording, journal = self._recording, self._recording.journal
        condition = guard if self._condition is None else self._condition
        journal.release(snapshot)
        saved = sorted(snapshot.saved.values(), key=lambda it: _is_variable(it[0]))
        for place, old in saved:
            new = place.get(journal)
            if isinstance(place, Elements):
                journal.put(place, recording.choose(condition, old, new))
            elif new is not old:
                journal.put(
                    place, None if type(place) is Hidden else merge(recording, condition, old, new)
                )
        recording.guard = recording.either(guard, recording.guard)
        return merge(recording, condition, earlier, value)


def _is_variable(place: Any) -> int:
    """Contents are merged before the names of them are, so that those see each path's own."""
    return 0 if isinstance(place, Elements) else 1 if place.name is MISSING else 2


class Catch(Exit):
    def __init__(self, recording: Recording, kinds: Any) -> None:
        super().__init__(recording)
        self.kinds = kinds
        self.error: BaseException | None = None

    def divert(self, condition: int, value: Any = None) -> None:
        self.error = self.error or value
        super().divert(condition)


def throw(recording: Recording, error: BaseException) -> NoReturn:
    """The running points raise this."""
    recording.fail_if(ONE, error)
    raise Unreachable


def attempt(recording: Recording, run: Callable[[], Any]) -> Any:
    """Turns an exception into the end of the path."""
    try:
        return run()
    except TraceError:
        raise
    except _GENUINE as error:
        throw(recording, error)
    except Exception as error:
        try:
            option = _OPTION.fullmatch(str(error))
            recording.refuse(
                f"this call cannot be compiled with the option {option[1]}"
                if option
                else f"on traced variables it raised {type(error).__name__}: {error}"
            )
        except TraceError as refusal:
            raise refusal from error


def branch(
    recording: Recording, condition: int, then: Callable[[], Any], otherwise: Callable[[], Any]
) -> Any:
    condition = recording.given_guard(condition)
    if condition <= ONE:
        return then() if condition == ONE else otherwise()
    journal, entry = recording.journal, recording.guard
    meeting, start = Exit(recording, condition), journal.snapshot()
    recording.guard = recording.both(entry, condition)
    with contextlib.suppress(Unreachable):
        meeting.arrive(attempt(recording, then))
    journal.restore(start)
    journal.release(start)
    recording.guard = recording.both(entry, recording.negation(condition))
    return meeting.close(otherwise)


def nothing() -> None:
    pass


def spread(recording: Recording, operation: Callable[..., Any], *values: Any) -> Any:
    """Applies an operation to what values stand for now, and to each case of an `Either`."""
    operands = [resolved(recording, value) for value in values]
    at = next((at for at, it in enumerate(operands) if type(it) is Either), None)
    if at is None:
        return operation(*operands)

    def one(case: Any) -> Any:
        try:
            return spread(recording, operation, *operands[:at], case, *operands[at + 1 :])
        except (TypeError, AttributeError) as error:
            if isinstance(error, TraceError) or not (case is None or isinstance(case, str)):
                raise
            throw(recording, error)

    def from_on(first: int) -> Any:
        (condition, case), *others = operands[at].cases[first:]
        return branch(
            recording, condition if others else ONE, lambda: one(case), lambda: from_on(first + 1)
        )

    return from_on(0)


def bound(recording: Recording, value: Any, error: Exception | None) -> Any:
    """A variable's value, where it has one. Elsewhere the error is raised, if one is given."""
    if value is MISSING and error is not None:
        throw(recording, error)
    if type(value) is not Either:
        return value
    for condition, case in value.cases:
        if case is MISSING and error is not None:
            recording.fail_if(condition, error)
    cases = [it for it in value.cases if it[1] is not MISSING]
    return cases[0][1] if len(cases) == 1 else Either(recording, cases)


def condition_of(recording: Recording, value: Any) -> int:
    """Python's truth of any value."""
    if type(value) is bool:
        return int(value)
    if id(value) in recording.journal.sinks:
        return int(recording.unknown(recording.journal.sinks[id(value)][1]))
    value = resolved(recording, value)
    if type(value) is Either:
        return condition_of(
            recording,
            spread(recording, lambda it: as_bool(recording, condition_of(recording, it)), value),
        )
    if type(value) is Ragged:
        value = value.length
    if not isinstance(value, StandIn):
        return int(bool(value))
    if isinstance(value, Selection) or value.size != 1:
        if isinstance(value, Selection):
            recording.refuse(
                "the truth of an array whose length depends on the variables is ambiguous"
            )
        raise ValueError("the truth value of an array with more than one element is ambiguous")
    return int(value.astype(BOOL, copy=False).item().id)


def as_bool(recording: Recording, condition: int) -> Any:
    return bool(condition) if condition <= ONE else Traced(recording, condition, BOOL, ONE)
