"""The integrals of scipy.integrate."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import integrate

from pyopso._jit.nodes import ONE, Operation
from pyopso._jit.ode_calls import odeint, solve_ivp
from pyopso._jit.recording import Recording
from pyopso._jit.special import held
from pyopso._jit.stand_in import stand_in_among
from pyopso._jit.traced import FLOAT, lift
from pyopso._jit.turns import called_back, repeat
from pyopso._jit.ufuncs import fail_where, where

# The Gauss rule of 7 points and Kronrod's extension to 15, as in QUADPACK: half of the places in
# (-1, 1), with their weights in each.
# fmt: off
_PLACES = (0.9914553711208126, 0.9491079123427585, 0.8648644233597691, 0.7415311855993945,
           0.5860872354676911, 0.4058451513773972, 0.20778495500789848, 0.0)
_KRONROD = (0.022935322010529224, 0.06309209262997856, 0.10479001032225019, 0.14065325971552592,
            0.1690047266392679, 0.19035057806478542, 0.20443294007529889, 0.20948214108472782)
_GAUSS = (0.0, 0.1294849661688697, 0.0, 0.27970539148927664, 0.0, 0.3818300505051189, 0.0,
          0.4179591836734694)
# fmt: on
_RULE = np.array(
    [
        [*it, *(sign * np.array(it[-2::-1]))]
        for it, sign in ((_PLACES, -1), (_KRONROD, 1), (_GAUSS, 1))
    ]
)
_MOST_PANELS = 2000


def _quad(
    recording: Recording,
    func: Any,
    a: Any,
    b: Any,
    args: Any = (),
    *,
    epsabs: Any = 1.49e-8,
    epsrel: Any = 1.49e-8,
    limit: int = 50,
    points: Any = None,
) -> Any:
    """Goes from one end to the other, and halves a panel until its two rules agree."""
    args = args if isinstance(args, tuple) else (args,)
    if points is not None:
        edges = [a, *sorted(points), b]
        parts = [
            _quad(recording, func, *pair, args, epsabs=epsabs, epsrel=epsrel)
            for pair in itertools.pairwise(edges)
        ]
        return tuple(map(sum, zip(*parts, strict=True)))
    endless = [stand_in_among(it) is None and math.isinf(it) for it in (a, b)]
    if all(endless):
        return _quad(recording, func, a, b, args, epsabs=epsabs, epsrel=epsrel, points=[0.0])
    if endless[0]:
        value, error = _quad(recording, func, b, a, args, epsabs=epsabs, epsrel=epsrel)
        return -value, error
    recording.tolerance = max(recording.tolerance, 1e-8)
    rule = [lift(recording, row) for row in _RULE]

    def height(u: Any) -> Any:
        """Over (0, 1). The ends are drawn together, which tames a singularity there."""
        x, stretch = u * u * (3.0 - 2.0 * u), 6.0 * u * (1.0 - u)
        if endless[1]:
            rest = np.square(1.0 - u) * (1.0 + 2.0 * u)
            x, stretch = (
                math.copysign(1.0, b) * x / rest,
                math.copysign(1.0, b) * stretch / (rest * rest),
            )
        else:
            x, stretch = x * (b - a), stretch * (b - a)
        return called_back(recording, func, (a + x).in_python(), *args).item().copy() * stretch

    def panel(going: Any, left: Any, width: Any, total: Any, errors: Any, size: Any) -> Any:
        turn = recording.begin_loop(len(_RULE[0]))
        place, *weights = (it.like(recording.load(recording.table(it.ids), turn)) for it in rule)
        failed, work = recording.failed, recording.work
        sums = [place.like(recording.carry(0)) for _ in range(3)]
        value = height(left + 0.5 * width * (1.0 + place))
        for own, term in zip(
            sums, (weights[0] * value, weights[1] * value, weights[0] * abs(value)), strict=True
        ):
            recording.hand_on(own.id, (own + term).id)
        recording.end_loop(ONE)
        recording.failed, recording.work = failed, work
        fine, coarse, mass = (0.5 * width * it.like(recording.result(it.id)) for it in sums)
        gap, size = held(abs(fine - coarse)), np.maximum(size, held(abs(total + fine)))
        # The finer rule's own error is far below the gap, as QUADPACK estimates it.
        ratio = np.minimum(200.0 * gap / held(mass), 1.0)
        error = where(gap > 0, held(mass) * ratio * np.sqrt(ratio), gap)
        accepted = going & ((error <= 0.1 * np.maximum(epsabs, epsrel * size)) | (width < 1e-13))
        left = where(accepted, left + width, left)
        doubles = np.rint(left / (2.0 * width)) * (2.0 * width) == left
        width = where(accepted, where(doubles, 2.0 * width, width), 0.5 * width)
        total = where(accepted | (going & np.isnan(fine)), total + fine, total)
        return [left, width, total, where(accepted, errors + error, errors), size], (left < 1) & (
            total == total
        )

    begins = lift(recording, 1.0).on_tape(Operation.HOLD) != 0
    (_, _, total, errors, _), unfinished = repeat(
        panel, [0.0, 0.5, 0.0, 0.0, 0.0], begins, max(_MOST_PANELS, 4 * limit)
    )
    fail_where(unfinished, ArithmeticError("an integral did not converge"))
    return total.in_python(), errors.in_python()


def _dblquad(
    recording: Recording,
    func: Any,
    a: Any,
    b: Any,
    gfun: Any,
    hfun: Any,
    args: Any = (),
    **options: Any,
) -> Any:
    def inner(x: Any) -> Any:
        low, high = (recording.call(it, x) if callable(it) else it for it in (gfun, hfun))
        return _quad(recording, func, low, high, (x, *args), **options)[0]

    return _quad(recording, inner, a, b, **options)


def _fixed_quad(recording: Recording, func: Any, a: Any, b: Any, args: Any = (), n: int = 5) -> Any:
    places, weights = np.polynomial.legendre.leggauss(n)
    values = recording.call(func, (b - a) * (places + 1) / 2.0 + a, *args)
    return (b - a) / 2.0 * np.sum(weights * values, axis=-1), None


def _cumulative_trapezoid(
    recording: Recording, y: Any, x: Any = None, dx: Any = 1.0, axis: int = -1, initial: Any = None
) -> Any:
    rows = np.moveaxis(lift(recording, y), axis, -1)
    if x is not None:
        dx = np.diff(x) if np.ndim(x) == 1 else np.diff(np.moveaxis(x, axis, -1))
    totals = np.cumsum(dx * (rows[..., 1:] + rows[..., :-1]) / 2.0, -1)
    if initial is not None:
        totals = np.concatenate([np.zeros((*rows.shape[:-1], 1)), totals], -1)
    return np.moveaxis(totals, -1, axis)


def _simpson(recording: Recording, y: Any, x: Any = None, *, dx: Any = 1.0, axis: int = -1) -> Any:
    """It is linear in y, so SciPy gives its weights."""
    rows = np.moveaxis(lift(recording, y).astype(FLOAT), axis, -1)
    count = rows.shape[-1]
    if stand_in_among(x) is not None or count > 5000:
        recording.refuse("simpson can be compiled only for up to 5000 fixed places. Use trapezoid")
    return rows @ integrate.simpson(np.eye(count), x=x) * (dx if x is None else 1.0)


_CALLS: dict[str, Callable[..., Any]] = {
    "quad": _quad,
    "dblquad": _dblquad,
    "fixed_quad": _fixed_quad,
    "trapezoid": lambda recording, y, *args, **options: (
        vars(np).get("trapezoid") or vars(np)["trapz"]
    )(lift(recording, y), *args, **options),
    "cumulative_trapezoid": _cumulative_trapezoid,
    "simpson": _simpson,
    "odeint": odeint,
    "solve_ivp": solve_ivp,
}


def stand_in(function: Any) -> Callable[..., Any] | None:
    return _CALLS.get(getattr(function, "__name__", ""))
