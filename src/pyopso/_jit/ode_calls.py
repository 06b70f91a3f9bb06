"""SciPy's odeint and solve_ivp."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from pyopso._jit import steppers
from pyopso._jit.complex_numbers import Complex
from pyopso._jit.frames import Row
from pyopso._jit.objects import TEXT
from pyopso._jit.ode import MAX_STEPS, Event, Integration, Problem, Solution
from pyopso._jit.recording import Exhausted, Recording
from pyopso._jit.selection import Selection
from pyopso._jit.shadows import resolved
from pyopso._jit.stand_in import stand_in_among
from pyopso._jit.traced import FLOAT, INT, Traced, lift, traced
from pyopso._jit.turns import called_back
from pyopso._jit.ufuncs import fail_where, where

_EXPLICIT = {
    "RK45": steppers.DORMAND_PRINCE,
    "RK23": steppers.BOGACKI_SHAMPINE,
    "DOP853": steppers.DORMAND_PRINCE,
}
_STIFF = ("Radau", "BDF")
_ODEINT_TOLERANCE = 1.49012e-8
# Hints for SciPy's own linear algebra and messages.
_ODEINT_HINTS = frozenset(
    "Dfun col_deriv ml mu hmin ixpr mxhnil mxordn mxords printmessg".split()  # noqa: SIM905
)
_IVP_HINTS = frozenset({"jac", "jac_sparsity", "lband", "uband", "min_step"})
_STEPS = (
    "the steps that solve_ivp takes can be compiled only for RK45 and RK23. Give t_eval, or use "
    "only the last"
)
_COUNTS = "the counts and messages of a solver cannot be compiled, since it takes its own steps"


def _vector(recording: Recording, values: Any) -> Any:
    values = lift(recording, values)
    if not isinstance(values, Traced):
        recording.refuse(
            "a differential equation needs as many states and times at every point, and only "
            "solve_ivp takes complex states"
        )
    return np.atleast_1d(values.like(values.ids).astype(FLOAT))


def _direction(recording: Recording, times: Any, complaint: str) -> Any:
    """1 or -1, by which the times are multiplied so that they rise. If they do not, it fails."""
    known = recording.values_of(times.ids)
    own = times if known is None else known
    direction = where(own[-1] < own[0], -1.0, 1.0)[()]
    disorder = np.diff(own) * direction < 0
    if known is None or disorder.any():
        fail_where(lift(recording, disorder), ValueError(complaint))
    return direction


def _times(direction: Any, values: Any) -> Any:
    return values if isinstance(direction, float) and direction > 0 else direction * values


def _callback(
    recording: Recording, function: Callable[[Any, Any], Any], direction: Any, size: int | None
) -> Callable[[Any, Any], Any]:
    """It takes the time as the integration counts it. Without a size it gives one number."""

    def call(t: Any, y: Any) -> Any:
        finite, recording.finite = recording.finite, True
        try:
            time = _times(direction, t).in_python()
            value = called_back(recording, function, time, y).flatten()
            if value.size != (size or 1):
                raise ValueError(f"the function gives {value.size} numbers for a state of {size}")
            return value[0] if size is None else _times(direction, value)
        finally:
            recording.finite = finite

    return call


def _counts(recording: Recording, names: str, *shape: int) -> dict[str, Any]:
    return dict.fromkeys(names.split(), traced(recording, recording.unknown(_COUNTS, shape), INT))


def _solved(problem: Problem, method: str) -> Solution:
    recording = problem.recording
    plain = [np.max(it) for it in (problem.rtol, problem.atol) if stand_in_among(it) is None]
    recording.tolerance = max(recording.tolerance, *plain, 1e-12)
    integration = Integration(problem)
    pair = _EXPLICIT.get(method, steppers.DORMAND_PRINCE)
    if not method.startswith("RK"):
        integration.find_breaks()
    integration.begin(pair.error_order)
    if method not in _STIFF:
        integration.explicitly(
            pair, as_scipy=method.startswith("RK"), until_stiff=method == "LSODA"
        )
    if method not in _EXPLICIT:
        integration.implicitly()
    return integration.solution()


def odeint(
    recording: Recording,
    func: Any,
    y0: Any,
    t: Any,
    args: Any = (),
    *,
    full_output: bool = False,
    rtol: Any = None,
    atol: Any = None,
    h0: Any = 0.0,
    hmax: Any = 0.0,
    mxstep: int = 0,
    tfirst: bool = False,
    tcrit: Any = None,
    **hints: Any,
) -> Any:
    if unknown := hints.keys() - _ODEINT_HINTS:
        raise TypeError(f"odeint has no option {unknown.pop()}")
    times, first = _vector(recording, t), _vector(recording, y0)
    direction = _direction(recording, times, "the times must be in order")
    times = _times(direction, times)

    def rates(time: Any, y: Any) -> Any:
        return recording.call(func, *((time, y) if tfirst else (y, time)), *args)

    rtol, atol = (_ODEINT_TOLERANCE if it is None else it for it in (rtol, atol))
    problem = Problem(
        recording,
        _callback(recording, rates, direction, len(first)),
        times[0],
        times[-1],
        first,
        times[1:],
        rtol,
        atol,
    )
    problem.max_step = hmax if stand_in_among(hmax) is not None or hmax else math.inf
    problem.first_step = abs(h0) if stand_in_among(h0) is not None or h0 else None
    problem.max_steps = max(MAX_STEPS, mxstep, 50 * len(times))
    problem.breaks = () if tcrit is None else _times(direction, _vector(recording, tcrit))
    solution = _solved(problem, "LSODA")
    states = np.vstack([first, solution.states])
    # SciPy warns, and returns what happens to be in its memory.
    recording.fail_if((~solution.success).id, Exhausted())
    report = {"message": "Integration successful."} | _counts(
        recording, "nst nfe nje hu tcur", len(times)
    )
    return (states, report) if full_output else states


def solve_ivp(
    recording: Recording,
    fun: Any,
    t_span: Any,
    y0: Any,
    method: Any = "RK45",
    t_eval: Any = None,
    dense_output: bool = False,
    events: Any = None,
    vectorized: bool = False,
    args: Any = None,
    *,
    rtol: Any = 1e-3,
    atol: Any = 1e-6,
    max_step: Any = math.inf,
    first_step: Any = None,
    **hints: Any,
) -> Any:
    method = getattr(method, "__name__", method)
    if unknown := hints.keys() - _IVP_HINTS or (
        method not in (*_EXPLICIT, *_STIFF, "LSODA") and {method}
    ):
        recording.refuse(f"solve_ivp cannot be compiled with {unknown.pop()}")
    start, end = _vector(recording, t_span)
    times = _vector(recording, [] if t_eval is None else t_eval)
    inside = np.concatenate([[start], times, [end]])
    direction = _direction(recording, inside, "t_eval must be in order, and within t_span")
    is_complex = lift(recording, y0).dtype.kind == "c"

    def reals(values: Any) -> Any:
        """A complex state is its real parts, and then its imaginary ones."""
        if not is_complex:
            return values
        values = np.ravel(lift(recording, resolved(recording, values)))
        return np.concatenate([values.real, values.imag])

    def states(values: Any) -> Any:
        half = values.shape[-1] // 2
        if isinstance(values, Selection):
            return values.with_values(states(values.values))
        return Complex(values[..., :half], values[..., half:]) if is_complex else values

    first = _vector(recording, reals(y0))
    if is_complex and np.ndim(atol):
        atol = np.tile(atol, 2)

    def callback(function: Any, size: int | None) -> Any:
        def call(t: Any, y: Any) -> Any:
            y = states(y)[:, None] if vectorized and size else states(y)
            value = recording.call(function, t, y, *(() if args is None else args))
            return reals(value) if size else value

        return _callback(recording, call, direction, size)

    events = [] if events is None else [events] if callable(events) else list(events)
    # The steps are dear, so they are kept only once the function has been refused without them.
    has_steps = t_eval is None and method in ("RK45", "RK23") and not is_complex
    recording.has_steps |= has_steps
    keeps_steps = has_steps and recording.keeps_steps

    def solved(times: Any, keeps_steps: bool = False) -> Solution:
        span = (_times(direction, it) for it in (start, end))
        rates, times = callback(fun, len(first)), _times(direction, times)
        problem = Problem(recording, rates, *span, first, times, rtol, atol)  # type: ignore[call-arg]
        if stand_in_among(max_step) is not None or not math.isinf(max_step):
            problem.max_step = max_step
        problem.first_step, problem.keeps_steps = first_step, keeps_steps
        problem.events = [
            Event(
                callback(it, None),
                getattr(it, "direction", 0),
                getattr(it, "terminal", 0) or math.inf,
            )
            for it in events
        ]
        return _solved(problem, method)

    mark = recording.journal.mark() if dense_output else None
    solution = solved(times, keeps_steps)
    result = Row(
        success=solution.success.in_python(),
        status=where(solution.success, solution.event * 1, -1).in_python(),
        message=TEXT,
        sol=None,
        t_events=None,
        y_events=None,
        **_counts(recording, "nfev njev nlu"),
    )
    if keeps_steps:
        steps = solution.logs[-1]
        row = np.append(_times(direction, start), first)
        steps = Selection.leading(np.vstack([row, steps.values]), steps.length + 1)
        result |= {"t": _times(direction, steps[:, 0]), "y": _Columns(steps[:, 1:])}
    elif t_eval is None:
        result["t"] = _Ends(start, _times(direction, solution.t))
        result["y"] = _Ends(states(first), states(solution.last))
    elif any(getattr(it, "terminal", 0) for it in events):
        rows = Selection.leading(states(solution.states), solution.reached)
        result |= {"t": rows.with_values(times), "y": _Columns(rows)}
    else:
        result |= {"t": times, "y": states(where(solution.success, solution.states, np.nan)).T}
    if logs := solution.logs[: len(events)]:
        result["t_events"] = [_times(direction, it[:, 0]) for it in logs]
        result["y_events"] = [states(it[:, 1:]) for it in logs]

    def dense(t: Any) -> Any:
        """Integrates again, by the same steps. A time that those do not reach fails the point."""
        assert mark is not None
        times = _vector(recording, t).copy()
        known = recording.values_of(times.ids)
        order = np.argsort(_times(direction, times if known is None else known))
        with recording.journal.as_at(mark):
            again = solved(times[order])
        recording.fail_if((again.reached < len(times)).id, Exhausted())
        found = states(again.states[np.argsort(order)]).T
        return found if np.ndim(t) else found[:, 0]

    result["sol"] = dense if dense_output else None
    return result


class _Ends:
    """The first and the last of the solver's own steps, along the last axis."""

    def __init__(self, first: Any, last: Any, is_turned: bool = False) -> None:
        self._ends, self._is_turned = (first, last), is_turned

    T = property(lambda self: _Ends(self._ends[0], self._ends[1], not self._is_turned))

    def __getitem__(self, index: Any) -> Any:
        index = index if isinstance(index, tuple) else (index,)
        if self._is_turned and self._ends[0].ndim:
            index = (*index, slice(None))[1::-1]
        *rows, step = index
        if len(rows) < self._ends[0].ndim:
            return self._row(step)
        if isinstance(step, slice) and step == slice(None) and rows:
            return self._row(rows[0])
        if type(step) is not int or step not in (0, -1):
            self._refuse()
        return self._ends[step][tuple(rows)]

    def _row(self, index: Any) -> _Ends:
        return _Ends(self._ends[0][index], self._ends[1][index], self._is_turned)

    def __iter__(self) -> Any:
        has_rows = self._ends[0].ndim and not self._is_turned
        return map(_Ends, *self._ends) if has_rows else self._refuse()

    def _refuse(self, *_arguments: Any, **_options: Any) -> Any:
        self._ends[0].recording.refuse(_STEPS)

    __array__ = __len__ = __add__ = __radd__ = __sub__ = __rsub__ = _refuse
    __mul__ = __rmul__ = __truediv__ = __pow__ = __lt__ = __gt__ = _refuse
    shape = size = max = min = property(_refuse)


class _Columns:
    """States whose number of columns depends on the variables."""

    def __init__(self, rows: Selection) -> None:
        self.T, self.shape = rows, rows.shape[::-1]

    def __getitem__(self, index: Any) -> Any:
        row, column = index if isinstance(index, tuple) else (index, slice(None))
        found = self.T[column, row]
        return _Columns(found) if isinstance(found, Selection) and found.ndim > 1 else found

    def __iter__(self) -> Any:
        return map(self.__getitem__, range(self.shape[0]))

    def _refuse(self, *_arguments: Any, **_options: Any) -> Any:
        self.T.recording.refuse("the columns of y depend on the variables. Use its rows, or y.T")

    __array__ = _refuse
