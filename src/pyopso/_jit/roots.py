"""The roots of one equation, for scipy.optimize."""

from __future__ import annotations

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np

from pyopso._jit.objects import born
from pyopso._jit.recording import Recording
from pyopso._jit.special import held, with_derivative_of
from pyopso._jit.stand_in import stand_in_among
from pyopso._jit.tangents import tangents
from pyopso._jit.traced import FLOAT, lift
from pyopso._jit.turns import called_back, repeat
from pyopso._jit.ufuncs import fail_where, where

_EPSILON = 2.0**-52


def _equation(recording: Recording, function: Any, args: Any) -> Callable[[Any], Any]:
    args = args if isinstance(args, tuple) else (args,)
    return lambda x: called_back(recording, function, x.in_python(), *args).item().copy()


def _with_slope(recording: Recording, equation: Callable[[Any], Any], root: Any) -> Any:
    """The same number, with the derivative that the implicit function theorem gives it."""
    root = held(root)
    miss = equation(root)
    slope = root.like(tangents(recording, miss.ids, root.ids, np.int32(1)))
    return with_derivative_of(root, miss / -held(slope))


def _bracketed(
    recording: Recording,
    f: Any,
    a: Any,
    b: Any,
    args: Any = (),
    xtol: Any = 2e-12,
    rtol: Any = 4 * _EPSILON,
    maxiter: int = 100,
    **_options: Any,
) -> Any:
    """Chandrupatla's method, which interpolates only where that is safe, and else bisects."""
    if _options.get("full_output"):
        recording.refuse("full_output of a root finder cannot be compiled")
    equation = _equation(recording, f, args)
    a, b = (held(lift(recording, it).astype(FLOAT)) for it in (a, b))
    fa, fb = held(equation(a)), held(equation(b))
    brackets = np.sign(fa) * np.sign(fb) <= 0
    fail_where(~brackets, ValueError("f(a) and f(b) must have different signs"))
    recording.tolerance = (
        max(recording.tolerance, 1e-12)
        if stand_in_among([xtol, rtol]) or max(xtol, rtol) > 1e-10
        else recording.tolerance
    )

    def step(going: Any, a: Any, fa: Any, b: Any, fb: Any, share: Any) -> Any:
        x = a + share * (b - a)
        fx = held(equation(x))
        same = (fx < 0) == (fa < 0)
        c, fc, far, far_value = (
            where(same, a, b),
            where(same, fa, fb),
            where(same, b, a),
            where(same, fb, fa),
        )
        least = 0.5 * (xtol + rtol * abs(x)) / abs(far - x)
        place, rise = (x - far) / (c - far), (fx - far_value) / (fc - far_value)
        safe = (rise * rise < place) & (np.square(1.0 - rise) < 1.0 - place)
        guess = (
            fx
            / (fc - far_value)
            * ((c - x) / (far - x) * far_value / (fc - fx) - fc / (far_value - fx))
        )
        share = np.clip(where(safe, guess, 0.5), least, 1.0 - least)
        new = [where(going, *pair) for pair in ((x, a), (fx, fa), (far, b), (far_value, fb))]
        return [*new, share], (least < 0.5) & (abs(fx) > 0)

    (a, fa, b, fb, _), unfinished = repeat(
        step, [a, fa, b, fb, 0.5], brackets & (fa != 0) & (fb != 0), max(2 * maxiter, 200)
    )
    fail_where(unfinished, RuntimeError("no root was found"))
    fail_where(np.isnan(fa), ValueError("the function is NaN"))
    return _with_slope(recording, equation, where(abs(fa) < abs(fb), a, b)).in_python()


def _newton(
    recording: Recording,
    func: Any,
    x0: Any,
    fprime: Any = None,
    args: Any = (),
    tol: Any = 1.48e-8,
    maxiter: int = 50,
) -> Any:
    """With `fprime` Newton's method, and else the secant's, from SciPy's second point."""
    equation, x0 = _equation(recording, func, args), held(lift(recording, x0).astype(FLOAT))
    if x0.ndim:
        recording.refuse("newton can be compiled only for one number at a time")
    second = x0 if fprime else x0 * (1 + 1e-4) + where(x0 >= 0, 1e-4, -1e-4)
    first_value, second_value = held(equation(x0)), held(equation(second))
    swaps = abs(second_value) < abs(first_value)

    def step(going: Any, x: Any, before: Any, value_before: Any) -> Any:
        value = held(equation(x))
        slope = (
            held(_equation(recording, fprime, args)(x))
            if fprime
            else (value - value_before) / (x - before)
        )
        change = where(value == 0, 0.0, value / slope)
        return [where(going, x - change, x), x, value], ~(abs(change) <= tol)

    state = [
        where(swaps, x0, second),
        where(swaps, second, x0),
        where(swaps, second_value, first_value),
    ]
    (root, *_), unfinished = repeat(step, state, x0 == x0, maxiter)
    fail_where(unfinished, RuntimeError("no root was found"))
    return _with_slope(recording, equation, root)


def _root_scalar(
    recording: Recording,
    f: Any,
    args: Any = (),
    method: Any = None,
    bracket: Any = None,
    **options: Any,
) -> Any:
    if bracket is None or method not in (None, *_BRACKETING):
        recording.refuse("root_scalar can be compiled only with a bracket")
    root = _bracketed(recording, f, bracket[0], bracket[1], args, **options)
    return born(recording, SimpleNamespace(root=root, converged=True))


_BRACKETING = ("brentq", "brenth", "bisect", "ridder", "toms748")


def stand_in(function: Any) -> Callable[..., Any] | None:
    name = getattr(function, "__name__", "")
    return (
        _bracketed  # type: ignore[return-value]
        if name in _BRACKETING
        else {"newton": _newton, "root_scalar": _root_scalar}.get(name)
    )
