"""Calls a function on traced variables, and says where and why if that fails."""

from __future__ import annotations

import linecache
import os
import sysconfig
import traceback
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pyopso._jit import filters, groups, reductions, shapes, special  # noqa: F401
from pyopso._jit.compiled import Compiled, Jacobians, Slot, leaves, rebuilt
from pyopso._jit.complex_numbers import Complex
from pyopso._jit.flow import Exit, Unreachable
from pyopso._jit.gradients import gradients, is_reversible
from pyopso._jit.graph import MAX_NUMBERS
from pyopso._jit.inside import INSIDE
from pyopso._jit.interpreter import Interpreter
from pyopso._jit.journal import MISSING, Elements, Hidden, Place, Snapshot
from pyopso._jit.layouts import Either
from pyopso._jit.nodes import ZERO, Form
from pyopso._jit.objects import born, deeply_resolved
from pyopso._jit.points import Points
from pyopso._jit.recording import Recording
from pyopso._jit.stand_in import StandIn, stand_in_among
from pyopso._jit.tangents import tangents
from pyopso._jit.tape import Tape, compile_tape
from pyopso._jit.traced import BOOL, FLOAT, Traced, TracedArray, lift
from pyopso._jit.turns import forget
from pyopso.errors import TraceError

if TYPE_CHECKING:
    from pyopso._base.types import Floats

_LIBRARIES = (
    os.path.dirname(os.path.dirname(__file__)),
    sysconfig.get_paths()["stdlib"],
    os.path.dirname(np.__file__),
)
# Backwards, one output costs about as much as so many directions do forwards.
_DIRECTIONS_PER_OUTPUT = 16


@contextmanager
def _quiet() -> Iterator[list[warnings.WarningMessage]]:
    with np.errstate(all="ignore"), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield caught


class Call(NamedTuple):
    """A function with all its arguments but the first."""

    function: Callable[..., Any]
    args: tuple[Any, ...]
    keywords: Mapping[str, Any]

    def plainly(self, x: Any) -> tuple[Any, list[warnings.WarningMessage]]:
        """For points that the user did not ask for. Its warnings are given and not shown."""
        token = INSIDE.set(lambda function, *args, **keywords: function(*args, **keywords))
        try:
            with _quiet() as caught:
                return self.function(x, *self.args, **self.keywords), caught
        finally:
            INSIDE.reset(token)

    def refusal(self, reason: str, error: TraceError | None = None) -> TraceError:
        """Names the user's line at which the error arose, or else the function's first."""
        code = getattr(self.function, "__code__", None)
        lines = [(code.co_filename, code.co_firstlineno)] if code else []
        if error is not None:
            lines += [(error.filename, error.lineno)] if error.filename and error.lineno else []
            frames = traceback.walk_tb((error.__cause__ or error).__traceback__)
            own = [(frame.f_code.co_filename, line) for frame, line in frames]
            lines += [
                it for it in own if not (it[0].startswith(_LIBRARIES) or "-packages" in it[0])
            ]
        name = getattr(self.function, "__name__", type(self.function).__name__)
        message = f"{name} cannot be compiled: {reason}"
        if not lines:
            return TraceError(message)
        filename, lineno = lines[-1]
        text = linecache.getline(filename, lineno).strip()
        where = f'\n  File "{filename}", line {lineno}' + f"\n    {text}" * bool(text)
        refusal = TraceError(message + where)
        refusal.filename, refusal.lineno = filename, lineno
        return refusal


def is_numeric(leaf: Any) -> bool:
    numbers = isinstance(leaf, np.ndarray | np.generic) and leaf.dtype.kind in "biufc"
    return numbers or isinstance(leaf, Traced | Complex | int | float | complex)


def _numbers_of(part: Any) -> Any:
    """The ids of a real or a complex array. A complex number gives two."""
    return (
        np.stack([part.real.ids, part.imag.ids], -1).ravel()
        if isinstance(part, Complex)
        else part.ids.ravel()
    )


class Trace:
    """What one call recorded and returned."""

    def __init__(self, call: Call, interpreter: Interpreter, returned: Any) -> None:
        recording = self.recording = interpreter.recording
        self.call, self.watch, self.has_rolled = call, interpreter.watch, interpreter.has_rolled
        self.has_unread_code = interpreter.has_unread_code
        returned = rebuilt(self._settled(returned), self._settled)
        self.returned = rebuilt(returned, self._leaf)
        #: What it returned as numbers, each traced, and the ids of them all.
        self.outputs = [lift(recording, it) for it in leaves(self.returned) if is_numeric(it)]
        self.ids = np.concatenate([np.zeros(0, np.int32), *map(_numbers_of, self.outputs)])
        for place in sorted(recording.cone(self.ids)):
            if recording.nodes[place].form == Form.UNKNOWN:
                recording.line = None
                recording.refuse(recording.nodes[place].data)
        #: The seconds that comparing a run's result with the plain function last took.
        self.confirming = 0.0
        self._tapes: dict[bytes, Tape] = {}
        self._jacobians: dict[bytes, Jacobians] = {}

    def _settled(self, value: Any) -> Any:
        """A point for which it returns None, and for others numbers, fails."""
        recording = self.recording
        if type(value) is Either:
            for condition, case in value.cases:
                recording.fail_if(condition if case is None else ZERO, TypeError("it returns None"))
            cases = [case for _, case in value.cases if case is not None]
            if len(cases) > 1:
                recording.refuse(
                    "the shape or the kind of what it returns depends on the variables"
                )
            value = cases[0]
        return deeply_resolved(recording, value)

    def _leaf(self, leaf: Any) -> Any:
        recording = self.recording
        if stand_in_among(leaf) is not None or (is_numeric(leaf) and recording.failed != ZERO):
            leaf = lift(recording, leaf)
            if not isinstance(leaf, Traced | Complex):
                recording.refuse("the length of what it returns depends on the variables")
            failed = Traced(recording, recording.failed, BOOL)
            marked: Any = np.where(failed, np.nan, leaf) if recording.failed != ZERO else leaf
            return marked if isinstance(leaf, Complex) else leaf.like(marked.ids.copy())
        if not (is_numeric(leaf) or isinstance(leaf, str | bytes | np.ndarray | None)):
            recording.refuse(
                f"it returns a {type(leaf).__name__}. Return numbers, arrays or text, alone or in "
                "a dict, a list or a tuple"
            )
        return leaf

    @property
    def is_array(self) -> bool:
        """Whether it returned nothing but numbers, and those not by name."""
        return not isinstance(self.returned, dict) and all(map(is_numeric, leaves(self.returned)))

    def ids_of(self, part: Any) -> Any:
        """Those of a part of what it returned."""
        return _numbers_of(lift(self.recording, part))

    def tape(self, ids: Any) -> Tape:
        key = ids.tobytes()
        if key not in self._tapes:
            try:
                self._tapes[key] = compile_tape(self.recording, ids)
            except TraceError as error:
                raise self.call.refusal(str(error)) from None
        return self._tapes[key]

    def jacobians(self, ids: Any) -> Jacobians:
        key = ids.tobytes()
        if key not in self._jacobians:
            recording = self.recording.continued()
            variables = recording.variables
            try:
                recording.require_room(len(variables) * len(ids))
                backwards = len(variables) > _DIRECTIONS_PER_OUTPUT * len(ids) and is_reversible(
                    recording, ids
                )
                if backwards:
                    found = gradients(recording, ids)
                else:
                    found = tangents(recording, ids, variables, recording.inputs(len(variables)))
                if recording.failed != ZERO:
                    failed = np.isnan(TracedArray(recording, ids.copy(), FLOAT))
                    found = np.where(failed, np.nan, TracedArray(recording, found.T, FLOAT)).ids.T  # type: ignore[attr-defined]
                self._jacobians[key] = Jacobians(compile_tape(recording, found), backwards)
            except TraceError as error:
                raise self.call.refusal(f"with its derivatives, {error}") from None
        return self._jacobians[key]

    def derivatives(self, row: Floats, split: Callable[[Floats], Any]) -> Any:
        """In the form of what it returns. `split` gives their last axis the form of a point."""
        matrix = (
            self.jacobians(self.ids)(row[np.newaxis])[0]
            if self.ids.size
            else np.empty((0, len(row)))
        )
        start = 0

        def of_leaf(leaf: Any) -> Any:
            nonlocal start
            first, start = start, start + self.ids_of(leaf).size
            own = matrix[first:start]
            return own[::2] + 1j * own[1::2] if np.iscomplexobj(leaf) else own

        def of(part: Any) -> Any:
            rows = [of_leaf(leaf) for leaf in leaves(part) if is_numeric(leaf)]
            if not all(map(is_numeric, leaves(part))):
                return None
            own = np.concatenate([matrix[:0], *rows])
            regular = len({np.shape(leaf) for leaf in leaves(part)}) == 1 and not isinstance(
                part, dict
            )
            shape = lift(self.recording, part).shape if regular else (len(own),)
            return split(own.reshape(*shape, len(row)))

        if not isinstance(self.returned, dict):
            return of(self.returned)
        found = {name: of(part) for name, part in self.returned.items()}
        return {name: it for name, it in found.items() if it is not None}

    def numbers(self, rows: Floats) -> Floats:
        """All the outputs, in a row for each row of coordinates."""
        return self.tape(self.ids)(rows) if self.ids.size else np.empty((len(rows), 0))

    @cached_property
    def compiled(self) -> Compiled:
        start = 0

        def slot(leaf: Any) -> Any:
            nonlocal start
            first, start = start, start + (self.ids_of(leaf).size if is_numeric(leaf) else 0)
            return Slot(first, leaf.shape, leaf.dtype) if isinstance(leaf, StandIn) else leaf

        return Compiled(
            self.tape(self.ids) if self.ids.size else None, rebuilt(self.returned, slot)
        )


def _run(call: Call, points: Points, interpreter: Interpreter) -> Any:
    recording = interpreter.recording
    recording.failed, recording.work = ZERO, ZERO
    x = born(recording, points.traced(TracedArray(recording, recording.variables.copy(), FLOAT)))
    return Exit(recording).close(
        lambda: interpreter.call(call.function, x, *call.args, **call.keywords)
    )


def _is_state(place: Place, old: Any, new: Any) -> bool:
    """Whether a later call could tell the change. Data that are only cached are the same again."""
    if isinstance(place, Hidden) or new is old:
        return False
    if old is None or old is MISSING:
        return stand_in_among(new) is not None
    return not (isinstance(old, int | float | str) and type(new) is type(old) and new == old)


def _trace(call: Call, points: Points, interpreter: Interpreter, outside: Snapshot) -> Trace:
    """If the call changes anything, it is made again with all that unknown."""
    recording, journal, watch = interpreter.recording, interpreter.journal, interpreter.watch
    for name, value in (
        ("self", call.function),
        ("args", call.args),
        ("args", dict(call.keywords)),
    ):
        watch.reach(value or None, name)
    returned = _run(call, points, interpreter)
    changes = [(place, old, place.get(journal)) for place, old in outside.saved.values()]
    if journal.sinks or any(_is_state(*it) for it in changes):
        journal.restore(outside)
        journal.lost.clear()
        for place, old, new in changes:
            if _is_state(place, old, new):
                name = (
                    f"{place.name!r}"
                    if isinstance(place.name, str) and place.name != "cell_contents"
                    else "something"
                )
                forget(
                    recording,
                    place,
                    new,
                    f"its value depends on {name}, which an earlier call has changed. Keep such "
                    "state out of what it returns",
                )
        returned = _run(call, points, interpreter)
    trace = Trace(call, interpreter, returned)
    for owner, _ in journal.sinks.values():
        watch.ignore(owner)
    for place, _ in outside.saved.values():
        watch.ignore(place.holder, place.name)
    for root, parts in journal.stand_ins.values():
        if isinstance(root, np.ndarray) and (saved := outside.saved.get(Elements(parts[0]).key)):
            watch.ignore_elements(root, saved[1] != parts[0])
        elif journal.birth(root) < 0 and not isinstance(root, np.ndarray | list):
            watch.is_partial = True
    return trace


def record(
    call: Call, points: Points, *, rolls: bool = True, fills: bool = False, steps: bool = False
) -> Trace:
    recording = Recording(points.dim)
    recording.keeps_steps = steps
    interpreter = Interpreter(recording, rolls=rolls, fills=fills)
    outside = recording.journal.snapshot()
    token, always_raises = INSIDE.set(interpreter.call), False
    try:
        with _quiet():
            trace = _trace(call, points, interpreter, outside)
        if recording.refusal is None:
            return trace
    except Unreachable:
        always_raises = True
        recording.refusal = recording.refusal or TraceError(
            f"it raises {recording.error!r} at every point"
        )
    except TraceError as error:
        recording.refusal = recording.refusal or error
    finally:
        INSIDE.reset(token)
        recording.journal.snapshots[:] = [outside]
        recording.journal.restore(outside)
    refusal = call.refusal(str(recording.refusal), recording.refusal)
    if interpreter.has_unread_code and not fills:
        return record(call, points, rolls=rolls, fills=True, steps=steps)
    if recording.has_steps and not steps:
        return record(call, points, rolls=rolls, fills=fills, steps=True)
    if interpreter.has_rolled and recording.body.weight < MAX_NUMBERS:
        try:
            return record(call, points, rolls=False, fills=fills, steps=steps)
        except TraceError:
            pass
    if always_raises or recording.refusal.__cause__ is not None:
        call.plainly(
            points.plain(points.probes()[:1])
        )  # An error of its own is passed on as it is.
    raise refusal from recording.refusal.__cause__ or (recording.error if always_raises else None)
