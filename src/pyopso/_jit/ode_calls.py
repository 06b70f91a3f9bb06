"""SciPy's odeint and solve_ivp."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from pyopso._jit import steppers
from pyopso._jit.frames import Row
from pyopso._jit.ode import MAX_STEPS, Event, Integration, Problem, Solution
from pyopso._jit.recording import Exhausted, Recording
from pyopso._jit.selection import Selection
from pyopso._jit.shadows import Lost
from pyopso._jit.stand_in import stand_in_among
from pyopso._jit.traced import FLOAT, Traced, lift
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
    [
        "Dfun",
        "col_deriv",
        "ml",
        "mu",
        "tcrit",
        "hmin",
        "ixpr",
        "mxhnil",
        "mxordn",
        "mxords",
        "printmessg",
    ]
)
_IVP_HINTS = frozenset({"jac", "jac_sparsity", "lband", "uband", "min_step"})
_STEPS = Lost(
    "the steps that solve_ivp takes cannot be compiled. Give t_eval, or use only the last"
)


def _vector(recording: Recording, values: Any) -> Any:
    values = lift(recording, values)
    if not isinstance(values, Traced):
        recording.refuse(
            "a differential equation needs real states, and as many times at every point"
        )
    return np.atleast_1d(values.like(values.ids).astype(FLOAT))


def _direction(recording: Recording, start: Any, end: Any) -> Any:
    """1 or -1. Where the variables decide it, it is taken to be 1, and other points fail."""
    backwards = lift(recording, end) < start
    known = recording.value_of(backwards.id)
    if known is None:
        recording.fail_if(backwards.id, Exhausted())
    return -1.0 if known else 1.0


def _callback(
    recording: Recording, function: Callable[[Any, Any], Any], direction: float, size: int | None
) -> Callable[[Any, Any], Any]:
    """It takes the time as the integration counts it. Without a size it gives one number."""

    def call(t: Any, y: Any) -> Any:
        finite, recording.finite = recording.finite, True
        try:
            value = called_back(recording, function, (direction * t).in_python(), y).flatten()
        finally:
            recording.finite = finite
        if value.size != (size or 1):
            raise ValueError(f"the function gives {value.size} numbers for a state of {size}")
        return value[0] if size is None else value if direction > 0 else -value

    return call


def _interpreted(function: Callable[..., Any]) -> Any:
    function.is_interpreted = True  # type: ignore[attr-defined]
    return function


def _solved(problem: Problem, method: str) -> Solution:
    recording = problem.recording
    plain = [np.max(it) for it in (problem.rtol, problem.atol) if stand_in_among(it) is None]
    recording.tolerance = max(recording.tolerance, *plain, 1e-12)
    integration = Integration(problem)
    pair = _EXPLICIT.get(method, steppers.DORMAND_PRINCE)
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
    **hints: Any,
) -> Any:
    if unknown := hints.keys() - _ODEINT_HINTS:
        raise TypeError(f"odeint has no option {unknown.pop()}")
    times, first = _vector(recording, t), _vector(recording, y0)
    direction = _direction(recording, times[0], times[-1])
    times = times if direction > 0 else -times
    if (known := recording.values_of(times.ids)) is None or (np.diff(known) < 0).any():
        fail_where(np.diff(times) < 0, ValueError("the times must be in order"))

    @_interpreted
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
    solution = _solved(problem, "LSODA")
    states = np.vstack([first, solution.states])
    # SciPy warns, and returns what happens to be in its memory.
    recording.fail_if((~solution.success).id, Exhausted())
    return (states, {"message": "Integration successful."}) if full_output else states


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
    first, direction = _vector(recording, y0), _direction(recording, start, end)

    def callback(function: Any, size: int | None) -> Any:
        def call(t: Any, y: Any) -> Any:
            return recording.call(
                function,
                t,
                y[:, None] if vectorized and size else y,
                *(() if args is None else args),
            )

        return _callback(recording, _interpreted(call), direction, size)

    events = [] if events is None else [events] if callable(events) else list(events)
    if not all(getattr(it, "terminal", False) in (True, 1) for it in events):
        recording.refuse("solve_ivp can be compiled only with events that are terminal=True")

    def solved(times: Any) -> Solution:
        problem = Problem(
            recording,
            callback(fun, len(first)),
            direction * start,
            direction * end,
            first,
            direction * times,
            rtol,
            atol,
        )
        problem.max_step = (
            math.inf if stand_in_among(max_step) is None and math.isinf(max_step) else max_step
        )
        problem.first_step = first_step
        problem.events = [Event(callback(it, None), getattr(it, "direction", 0)) for it in events]
        return _solved(problem, method)

    times = _vector(recording, [] if t_eval is None else t_eval)
    inside = np.concatenate([[start], times, [end]]) * direction
    if (known := recording.values_of(np.concatenate([[start], times, [end]]).ids)) is None or (  # type: ignore[attr-defined]
        np.diff(known) * direction < 0
    ).any():
        fail_where(np.diff(inside) < 0, ValueError("t_eval must be in order, and within t_span"))
    solution = solved(times)
    status = where(solution.success, (solution.event != 0) * 1, -1).in_python()
    result = Row(
        success=solution.success.in_python(),
        status=status,
        message=_STEPS,
        sol=None,
        t_events=None,
        y_events=None,
    )
    if t_eval is None:
        result |= {"t": _Ends(start, direction * solution.t), "y": _Ends(first, solution.last)}
    elif events:
        rows = Selection.leading(solution.states, solution.reached)
        result |= {"t": rows.with_values(times), "y": _Columns(rows)}
    else:
        result |= {"t": times, "y": where(solution.success, solution.states.T, np.nan)}
    if events:
        hits = [(solution.event == number) * 1 for number in range(1, len(events) + 1)]
        result["t_events"] = [
            Selection.leading(np.atleast_1d(direction * solution.t), it) for it in hits
        ]
        result["y_events"] = [Selection.leading(np.atleast_2d(solution.last), it) for it in hits]
    if dense_output:
        result["sol"] = _interpreted(lambda t: _dense(recording, solved, direction, t))
    return result


def _dense(
    recording: Recording, solved: Callable[[Any], Solution], direction: float, t: Any
) -> Any:
    """Integrates again, by the same steps. A time that those do not reach fails the point."""
    times = _vector(recording, t)
    known = recording.values_of(times.ids)
    order = np.argsort(direction * (times if known is None else known))
    solution = solved(times[order])
    recording.fail_if((solution.reached < len(times)).id, Exhausted())
    states = solution.states[np.argsort(order)].T
    return states if np.ndim(t) else states[:, 0]


class _Ends:
    """The first and the last of the solver's own steps, along the last axis."""

    def __init__(self, first: Any, last: Any) -> None:
        self._ends = first, last

    def __getitem__(self, index: Any) -> Any:
        *rows, step = index if isinstance(index, tuple) else (index,)
        if len(rows) < self._ends[0].ndim:
            return _Ends(*(it[step] for it in self._ends))
        if type(step) is not int or step not in (0, -1):
            self.__array__()
        return self._ends[step][tuple(rows)]

    def __iter__(self) -> Any:
        return map(_Ends, *self._ends) if self._ends[0].ndim else self.__array__()

    def __array__(self, *_arguments: Any, **_options: Any) -> Any:
        self._ends[0].recording.refuse(_STEPS.reason)

    __len__ = __array__
    T = shape = property(__array__)


class _Columns:
    """States whose number of columns depends on when an event ends them."""

    def __init__(self, rows: Selection) -> None:
        self.T, self.shape = rows, rows.shape[::-1]

    def __getitem__(self, index: Any) -> Any:
        row, column = index if isinstance(index, tuple) else (index, slice(None))
        return self.T[column, row]

    def __iter__(self) -> Any:
        return map(self.__getitem__, range(self.shape[0]))
