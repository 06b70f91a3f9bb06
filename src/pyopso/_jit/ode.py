"""Integrates a differential equation, with a step size of its own for each point."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from pyopso._jit import steppers
from pyopso._jit.algebra import entries
from pyopso._jit.nodes import ZERO, Form, Ids, Operation, ids_in
from pyopso._jit.recording import Exhausted, Recording
from pyopso._jit.selection import Selection
from pyopso._jit.special import held, with_derivative_of
from pyopso._jit.steppers import Pair, State, Trial, squares
from pyopso._jit.traced import BOOL, FLOAT, lift, traced
from pyopso._jit.turns import repeat
from pyopso._jit.ufuncs import where

#: The steps that each method may try for one point, unless the call allows more.
MAX_STEPS = 20_000
#: A longer state is stepped as an array, by the explicit methods.
_SHORT_STATE = 24
_SAFETY, _LEAST_FACTOR = 0.9, 0.2
# A point changes to the stiff method after so many more steps near the edge of stability than
# away from it, or so many in all, if more than so many such steps are left.
_STIFF_SIGNS, _MOST_EXPLICIT, _STEPS_LEFT = 6, 3000, 40
_EDGE_OF_STABILITY = 1.5**2
_BISECTIONS = 52
# The share of its time by which steps keep away from a break.
_GAP = 1e-12
_PROBE = "it keeps a number with which a solver called it"
#: The times that an event may happen, and the steps that can be kept. Past these a point fails.
_MOST_EVENTS, _MOST_KEPT = 256, 4096


class Event(NamedTuple):
    function: Callable[[Any, Any], Any]
    direction: float
    #: The integration ends when it has happened so often.
    terminal: float


@dataclass
class Problem:
    """Time rises. `rates` and the events take the time and the state as one array."""

    recording: Recording
    rates: Callable[[Any, Any], Any]
    start: Any
    end: Any
    first: Any
    #: Those at which the state is wanted, in order.
    times: Any
    rtol: Any
    atol: Any
    max_step: Any = math.inf
    first_step: Any = None
    max_steps: int = MAX_STEPS
    events: list[Event] = field(default_factory=list)
    #: Whether the state after each step is wanted.
    keeps_steps: bool = False
    #: Times that no step may pass over.
    breaks: Any = ()


class Solution(NamedTuple):
    #: A row for each time, of which only so many were reached.
    states: Any
    reached: Any
    t: Any
    last: Any
    #: Whether an event ended it.
    event: Any
    success: Any
    #: For each event, and then for the steps if they are kept: rows of the time and the state.
    logs: list[Selection]


class _Progress(NamedTuple):
    t: Any
    h: Any
    reached: Any
    event: Any
    #: Whether the last try was rejected, and the signs of stiffness.
    rejected: Any
    signs: Any


class _Table:
    """Rows that are written one by one. Each column is a buffer, and costs nothing if unused."""

    def __init__(self, recording: Recording, rows: int, columns: int) -> None:
        self._recording, self.rows = recording, rows
        self._buffers = [recording.buffer(np.zeros(rows + 1, np.int32)) for _ in range(columns)]

    def store(self, row: Any, numbers: Any, wanted: Any) -> None:
        for buffer, number in zip(self._buffers, numbers, strict=True):
            self._recording.store(buffer, row.id, number.id, wanted.id)

    def values(self) -> Any:
        ids = np.stack([it.ids[:-1] for it in self._buffers], 1)
        return traced(self._recording, ids, FLOAT)


class Integration:
    def __init__(self, problem: Problem) -> None:
        self._problem, recording = problem, problem.recording
        self._size = len(problem.first)
        self._times = np.append(lift(recording, problem.times).astype(FLOAT), np.inf)
        self._states = _Table(recording, len(self._times) - 1, self._size)
        rooms = [min(it.terminal, _MOST_EVENTS) for it in problem.events]
        rooms += [_MOST_KEPT] * problem.keeps_steps
        self._logs = [_Table(recording, int(it), 1 + self._size) for it in rooms]
        self._logged = [lift(recording, 0.0)] * len(rooms)
        self._progress = _Progress(
            *(lift(recording, it).astype(FLOAT) for it in (problem.start, 0.0, 0.0, 0.0, 0.0, 0.0))
        )
        self._y = problem.first.astype(FLOAT)
        self._breaks: Any = None

    def _parts(self, array: Any, whole: bool) -> State:
        array = np.broadcast_to(lift(self._problem.recording, array), self._size)
        return [array.copy()] if whole else list(array)

    def _joined(self, state: State) -> Any:
        return state[0] if state[0].ndim else lift(self._problem.recording, state)

    def _rates(self, t: Any, state: State) -> State:
        return self._parts(self._problem.rates(t, self._joined(state).copy()), bool(state[0].ndim))

    def _norm(self, state: State, scales: State) -> Any:
        """Its square."""
        return held(
            squares([it / scale for it, scale in zip(state, scales, strict=True)])
            * (1 / self._size)
        )

    def _scales(self, *states: State) -> State:
        whole = bool(states[0][0].ndim)
        rtol, atol = (self._parts(it, whole) for it in (self._problem.rtol, self._problem.atol))
        sizes = [
            where(abs(a) < abs(b), abs(b), abs(a))
            for a, b in zip(states[0], states[-1], strict=True)
        ]
        return [a + size * r for a, size, r in zip(atol, sizes, rtol, strict=True)]

    def find_breaks(self) -> None:
        """Adds the times with which the rates compare theirs, so that no pulse is missed.

        One step ends just before each, and the next just after it. So no step that matters spans a
        jump, and a jump whose time is a variable has the right derivative.
        """
        problem, recording = self._problem, self._problem.recording
        t = traced(recording, recording.unknown(_PROBE), FLOAT)
        rates = problem.rates(t, t.like(recording.unknown(_PROBE, (self._size,))))
        found = [lift(recording, problem.breaks) * 1.0, *_thresholds(recording, t.id, rates.ids)]
        times = np.unique(np.concatenate([np.ravel(it.ids) for it in found]))
        if times.size:
            gap = _GAP * held(abs(t.like(times)) + (problem.end - problem.start))
            self._breaks = np.concatenate([t.like(times) - gap, t.like(times) + gap])

    def begin(self, error_order: int) -> None:
        """The first step is that of Hairer, Norsett and Wanner, "Solving ODEs I", section II.4."""
        problem, t = self._problem, self._progress.t
        h = problem.first_step
        if h is None:
            y = self._parts(self._y, self._size > _SHORT_STATE)
            rates, scales, span = self._rates(t, y), self._scales(y), problem.end - t
            size, speed = (np.sqrt(self._norm(it, scales)) for it in (y, rates))
            short = np.minimum(
                where((size < 1e-5) | (speed < 1e-5), 1e-6, 0.01 * size / speed), span
            )
            later = self._rates(t + short, [a + short * b for a, b in zip(y, rates, strict=True)])
            bend = (
                np.sqrt(self._norm([b - a for a, b in zip(rates, later, strict=True)], scales))
                / short
            )
            most = np.fmax(speed, bend)
            h = where(
                most <= 1e-15,
                np.maximum(1e-6, short * 1e-3),
                (0.01 / most) ** (1 / (error_order + 1)),
            )
            h = np.minimum(np.minimum(100.0 * short, h), span)
        self._progress = self._progress._replace(h=held(lift(problem.recording, h).astype(FLOAT)))

    def explicitly(self, pair: Pair, *, as_scipy: bool, until_stiff: bool = False) -> None:
        """`as_scipy` takes the very steps that SciPy's method of the same pair does."""
        y = self._parts(self._y, self._size > _SHORT_STATE)
        limit = _MOST_EXPLICIT if until_stiff else self._problem.max_steps
        self._run(
            lambda t, own, rates, h: steppers.explicit_step(pair, self._rates, t, own, rates, h),
            [y, self._rates(self._progress.t, y)],
            (pair.error_order, 10.0, as_scipy),
            limit,
            until_stiff,
        )

    def implicitly(self) -> None:
        self._run(
            lambda t, own, _rates, h: steppers.rosenbrock_step(self._rates, t, own, h),
            [self._parts(self._y, False), []],
            (steppers.RODAS_ERROR_ORDER, 6.0, False),
            self._problem.max_steps,
            False,
        )

    def _is_unfinished(self, progress: _Progress) -> Any:
        return (
            (progress.t < self._problem.end)
            & (progress.event == 0)
            & (progress.h > 4e-15 * abs(progress.t) + 1e-300)
        )

    def _run(
        self,
        method: Callable[..., Trial],
        first: list[State],
        control: tuple[int, float, bool],
        limit: int,
        until_stiff: bool,
    ) -> None:
        problem, count, own = self._problem, len(first[0]), len(_Progress._fields)
        fixed = own + len(self._logs)

        def step(going: Any, *carried: Any) -> Any:
            now, y, rates = (
                _Progress(*carried[:own]),
                list(carried[fixed : fixed + count]),
                list(carried[fixed + count :]),
            )
            wanted = now.h if problem.max_step is math.inf else np.minimum(now.h, problem.max_step)
            stop = problem.end
            if self._breaks is not None:
                stop = np.minimum(stop, np.min(where(self._breaks > now.t, self._breaks, np.inf)))
            is_cut = now.t + wanted > stop
            t = where(is_cut, stop, now.t + wanted)
            h = t - now.t
            trial = method(now.t, y, rates, h)
            error = self._norm(trial.error, self._scales(y, trial.state))
            good = error < 1
            accepted = going & good
            logged = list(carried[own:fixed])
            t, new, event = self._until_event(accepted, now.t, t, y, trial, logged)
            if problem.keeps_steps:
                self._log(-1, logged, t, new, accepted)
            reached = self._write(accepted, now, t, h, trial)
            signs = now.signs
            if until_stiff and trial.stiffness:
                near = held(trial.stiffness[0]) > _EDGE_OF_STABILITY * held(trial.stiffness[1])
                signs = where(accepted, where(near, signs + 1.0, signs * 0.8), signs)
            h = held(h) * _factor(error, good, now.rejected, *control)
            if self._breaks is not None:
                h = where(is_cut & good, np.maximum(h, now.h), h)
            after = _Progress(
                where(accepted, t, now.t),
                where(going, h, now.h),
                reached,
                where(accepted, event, now.event),
                1.0 - good,
                signs,
            )
            again = self._is_unfinished(after)
            if until_stiff:
                again = again & ~((signs > _STIFF_SIGNS) & (problem.end - t > _STEPS_LEFT * h))
            kept = (
                where(accepted, a, b)
                for a, b in zip([*new, *trial.rates], [*y, *rates], strict=True)
            )
            return [*after, *logged, *kept], again

        start = self._progress._replace(rejected=0.0, signs=0.0)
        state = [*start, *self._logged, *first[0], *first[1]]
        last, _ = repeat(step, state, self._is_unfinished(start), limit)
        self._progress, self._logged = _Progress(*last[:own]), last[own:fixed]
        self._y = self._joined(last[fixed : fixed + count])

    def _log(self, number: int, logged: list[Any], t: Any, y: State, wanted: Any) -> None:
        self._logs[number].store(logged[number], [t, *self._joined(y)], wanted)
        logged[number] = logged[number] + wanted

    def _crossing(
        self, event: Event, accepted: Any, start: Any, end: Any, y: State, trial: Trial
    ) -> tuple[Any, Any]:
        """Whether the event happens in a step, and at what share of it."""

        def value(share: Any) -> Any:
            return event.function(start + share * (end - start), self._joined(trial.within(share)))

        def halve(going: Any, low: Any, width: Any) -> Any:
            same = going & (np.sign(held(value(low + 0.5 * width))) * np.sign(held(before)) > 0)
            return [where(same, low + 0.5 * width, low), 0.5 * width], going

        before = event.function(start, self._joined(y).copy())
        after = event.function(end, self._joined(trial.state).copy())
        rises, falls = (before <= 0) & (after >= 0), (before >= 0) & (after <= 0)
        crosses = accepted & (
            rises if event.direction > 0 else falls if event.direction < 0 else rises | falls
        )
        (share, _), _ = repeat(halve, [0.0, 1.0], crosses, _BISECTIONS)
        slope = held((value(share + 1e-6) - value(share - 1e-6)) / 2e-6)
        return crosses, with_derivative_of(share, -value(share) / slope)

    def _until_event(
        self, accepted: Any, start: Any, end: Any, y: State, trial: Trial, logged: list[Any]
    ) -> tuple[Any, State, Any]:
        """Logs a step's events. Gives its last time and state, and whether an event ended it."""
        events = self._problem.events
        if not events:
            return end, trial.state, 0.0
        crossings = [self._crossing(it, accepted, start, end, y, trial) for it in events]
        ended, least = False, lift(self._problem.recording, 1.0).copy()
        for event, count, (crosses, share) in zip(events, logged, crossings, strict=False):
            first = crosses & (count + 1.0 >= event.terminal) & (share <= least)
            ended, least = first | ended, where(first, share, least)
        for number, (crosses, share) in enumerate(crossings):
            time, happens = start + share * (end - start), crosses & (share <= least)
            self._log(number, logged, time, trial.within(share), happens)
        ends = [where(ended, a, b) for a, b in zip(trial.within(least), trial.state, strict=True)]
        return where(ended, start + least * (end - start), end), ends, ended * 1.0

    def _write(self, accepted: Any, now: _Progress, end: Any, h: Any, trial: Trial) -> Any:
        """Stores the state at the times up to the end of a step, and gives how many are done."""
        inverse = 1.0 / h

        def write(going: Any, reached: Any, time: Any) -> Any:
            self._states.store(reached, self._joined(trial.within((time - now.t) * inverse)), going)
            reached = where(going, reached + 1.0, reached)
            time = entries(self._times, reached)
            return [reached, time], time <= end

        time = entries(self._times, now.reached)
        return repeat(write, [now.reached, time], accepted & (time <= end), len(self._times))[0][0]

    def solution(self) -> Solution:
        problem, now = self._problem, self._progress
        success = (now.t >= problem.end) | (now.event != 0)
        states, logs = self._states.values(), []
        for table, count in zip(self._logs, self._logged, strict=True):
            problem.recording.fail_if((count > table.rows).id, Exhausted())
            logs.append(Selection.leading(table.values(), count.astype(int)))
        # No step is taken if the end is the start.
        empty = lift(problem.recording, problem.end <= problem.start).astype(BOOL)
        if problem.recording.value_of(empty.id) != 0:
            states, now = (
                where(empty, self._y, states),
                now._replace(reached=where(empty, len(states), now.reached)),
            )
        return Solution(
            states, now.reached.astype(int), now.t, self._y, now.event != 0, success, logs
        )


def _thresholds(recording: Recording, t: int, rates: Ids) -> Iterator[Any]:
    """Each c for which the rates compare t with c, or t - a with c - a, whatever the state."""
    first = recording.node_of(t)

    def is_fixed(ids: Ids) -> bool:
        loops = [recording.loops[it] for it in recording.owners(ids)]
        cone = recording.cone(ids, first)
        return not any(it.closed for it in loops) and all(
            recording.nodes[it].form != Form.UNKNOWN for it in cone
        )

    for place in sorted(recording.cone(rates, first)):
        node = recording.nodes[place]
        if node.operation not in (Operation.LESS, Operation.LESS_EQUAL):
            continue
        for own, other in (node.operands, node.operands[::-1]):
            shift = ZERO
            if type(own) is int and not (made := recording.nodes[recording.node_of(own)]).shape:
                own, shift = made.operands if made.operation == Operation.SUBTRACT else (own, ZERO)
            if own == t and is_fixed(ids_in(other)) and is_fixed(shift):
                time = traced(recording, ids_in(other), FLOAT)
                yield time if shift == ZERO else time + time.like(shift)


def _factor(error: Any, good: Any, rejected: Any, order: int, most: float, exact: bool) -> Any:
    """What the step's size is multiplied by. The error is squared, and NaN counts as huge."""
    exponent = -0.5 / (order + 1)
    factor = _SAFETY * (
        error**exponent if exact else error.on_tape(Operation.ROUGH_POWER, exponent)
    )
    ceiling = where(good & (rejected == 0), most, 1.0)
    factor = where(factor > _LEAST_FACTOR, factor, _LEAST_FACTOR)
    return where(factor < ceiling, factor, ceiling)
