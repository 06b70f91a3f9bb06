"""The roots of equations, for scipy.optimize."""

from __future__ import annotations

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np

from pyopso._jit.frames import Row
from pyopso._jit.linalg import solve
from pyopso._jit.objects import TEXT, born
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

    def miss(x: Any) -> Any:
        given = x.copy() if x.ndim else x.in_python()
        return called_back(recording, function, given, *args).reshape(x.shape).copy()

    return miss


def _with_slope(recording: Recording, equation: Callable[[Any], Any], root: Any) -> Any:
    """The same numbers, with the derivative that the implicit function theorem gives each."""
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
        change = where((value == 0) | (x == before) & (not fprime), 0.0, value / slope)
        return [where(going, x - change, x), x, value], ~np.all(abs(change) <= tol)

    state = [
        where(swaps, x0, second),
        where(swaps, second, x0),
        where(swaps, second_value, first_value),
    ]
    (root, *_), unfinished = repeat(step, state, np.all(x0 == x0), maxiter)
    fail_where(unfinished, RuntimeError("no root was found"))
    return _with_slope(recording, equation, root)


def _jacobian(recording: Recording, equation: Callable[[Any], Any], x: Any) -> tuple[Any, Any]:
    x = held(x)
    miss = equation(x)
    units = np.eye(len(x), dtype=np.int32)
    return miss, held(
        x.like(np.stack([tangents(recording, miss.ids, x.ids, it) for it in units], 1))
    )


def _dogleg(recording: Recording, slopes: Any, miss: Any, radius: Any) -> Any:
    """The step within the radius, on the way down the gradient and then to Newton's point."""
    newton = solve(recording, slopes, -miss, least_pivot=_EPSILON)
    gradient = -(miss @ slopes)
    size, length = np.linalg.norm(gradient), np.linalg.norm(newton)
    down = gradient / size
    reach = size / np.sum(np.square(slopes @ down))
    rest = newton - reach * down
    a, b = rest @ rest, reach * (down @ rest)
    share = (np.sqrt(b * b + a * (radius * radius - reach * reach)) - b) / a
    bent = where(reach < radius, reach * down + share * rest, radius * down)
    return where(length <= radius, newton, where(size == 0, radius / length * newton, bent))


def _hybrid(recording: Recording, func: Any, x0: Any, args: Any, xtol: Any, maxfev: int) -> Row:
    """Powell's hybrid method with the rules of MINPACK, so that it comes to the same root."""
    equation, norm = _equation(recording, func, args), np.linalg.norm
    start = held(np.ravel(lift(recording, x0)).astype(FLOAT))
    recording.tolerance = max(recording.tolerance, 1e-8)

    def step(going: Any, x: Any, slopes: Any, scale: Any, radius: Any, *counts: Any) -> Any:
        moves, wins, losses, slow, slow_fresh, _ = counts
        miss, exact = _jacobian(recording, equation, x)
        miss, fresh = held(miss), (losses == 2) | (wins + losses == 0)
        slopes, columns = where(fresh, exact, slopes), norm(exact, axis=0)
        begins = fresh & (moves == 0)
        scale = where(
            begins,
            where(columns == 0, 1.0, columns),
            where(fresh, np.maximum(scale, columns), scale),
        )
        size = norm(scale * x)
        radius = where(begins, 100.0 * where(size == 0, 1.0, size), radius)
        scaled = _dogleg(recording, slopes / scale, miss, radius)
        move, length = scaled / scale, norm(scaled)
        radius = where(moves == 0, np.minimum(radius, length), radius)
        found, foreseen = held(equation(x + move)), miss + slopes @ move
        gain, hoped = (1.0 - (it @ it) / (miss @ miss) for it in (found, foreseen))
        gain = where(gain > 0, gain, -1.0)
        ratio = where(hoped > 0, gain / hoped, 0.0)
        wins, losses = where(ratio < 0.1, 0.0, wins + 1.0), where(ratio < 0.1, losses + 1.0, 0.0)
        wider = where((ratio >= 0.5) | (wins > 1), np.maximum(radius, 2.0 * length), radius)
        radius = where(
            ratio < 0.1, 0.5 * radius, where(abs(ratio - 1.0) <= 0.1, 2.0 * length, wider)
        )
        takes = going & (ratio >= 1e-4)
        x, miss = where(takes, x + move, x), where(takes, found, miss)
        slow, slow_fresh = (
            where(gain >= 1e-3, 0.0, slow + 1.0),
            where(gain >= 0.1, 0.0, slow_fresh + fresh),
        )
        done = (radius <= xtol * norm(scale * x)) | (miss @ miss == 0)
        slopes = slopes + np.outer(found - foreseen, scale * scaled / (length * length))
        counts = moves + takes, wins, losses, slow, slow_fresh, where(going, 1.0 * done, counts[-1])
        return [x, slopes, scale, radius, *counts], ~done & (slow < 10) & (slow_fresh < 5)

    size = len(start)
    state = [start, np.zeros((size, size)), np.ones(size), *[0.0] * 7]
    (root, *_, done), _ = repeat(step, state, start[0] != np.nan, maxfev or 200 * (size + 1))
    miss, slopes = _jacobian(recording, equation, root)
    root = with_derivative_of(held(root), solve(recording, slopes, -miss, least_pivot=_EPSILON))
    status = where(done, 1, 5).in_python()
    return Row(x=root, fun=held(miss), success=status == 1, status=status, message=TEXT)


def _fsolve(
    recording: Recording,
    func: Any,
    x0: Any,
    args: Any = (),
    fprime: Any = None,
    full_output: bool = False,
    *,
    xtol: Any = 1.49012e-8,
    maxfev: int = 0,
) -> Any:
    found = _hybrid(recording, func, x0, args, xtol, maxfev)
    return (found.x, {"fvec": found.fun}, found.status, TEXT) if full_output else found.x


def _root(
    recording: Recording,
    fun: Any,
    x0: Any,
    args: Any = (),
    method: str = "hybr",
    *,
    tol: Any = 1.49012e-8,
) -> Any:
    if method != "hybr":
        recording.refuse("root can be compiled only with its default method")
    return _hybrid(recording, fun, x0, args, tol, 0)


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
    others: dict[str, Any] = {
        "newton": _newton,
        "root_scalar": _root_scalar,
        "fsolve": _fsolve,
        "root": _root,
    }
    return _bracketed if name in _BRACKETING else others.get(name)
