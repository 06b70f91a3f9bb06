"""Profile-likelihood limits: Bates and Watts, "Nonlinear Regression Analysis and Its Applications".

A parameter is held at trial values while local fits move the others. Its limits are where the cost
has risen by as much as an F-test allows, or a chi-square test if the sigmas are absolute.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from pyopso._base.student import half_width
from pyopso._problem.starts import Rows
from pyopso._problem.variables import Real

if TYPE_CHECKING:
    from pyopso._base.types import Floats
    from pyopso._problem.space import Space
    from pyopso._results.fit import FitResult

# What says how the function is evaluated and what is feasible. The rest is about the search.
_SHARED = (
    *("args", "vectorized", "objective", "output_bounds", "on_error", "integrality"),
    *("jac", "loss", "f_scale", "data", "sigma", "absolute_sigma", "nan_policy"),
    *("constraints", "constraint_tol", "parallel_constraints"),
    *("threads", "workers", "concurrency", "timeout", "schedule", "comm", "rank_speeds"),
)
# A limit is found once the rise, in standard errors, is right to this share.
_TOLERANCE = 2e-4
_MOST_TRIALS, _MOST_MOVES = 60, 3
# An infinite bound is taken to lie so many times further off than the parameter's size.
_FAR = 1e8


class _BetterFitError(Exception):
    """A trial has come upon a better fit, at this row."""


def _continuous(space: Space) -> Any:
    whole = np.broadcast_to(space.integral, space.dim)
    return ~whole & (space.each(lambda kind: isinstance(kind, Real)) if space.parts else True)


class _Profiles:
    def __init__(self, result: FitResult, fit_from: Callable[..., FitResult | None]) -> None:
        self._result, self._fit_from = result, fit_from
        self._space, self._row = result._space, result._row
        slopes = self._space.slopes(self._row)
        with np.errstate(all="ignore"):
            self._cov = result.cov / np.outer(slopes, slopes)
            #: A cost that is next to nothing beside this is rounding.
            self._size = np.nansum(np.square(np.asarray(result.jac) * slopes * self._row))

    def _bound(self, j: int, side: int) -> float:
        bound = (self._space.upper if side > 0 else self._space.lower)[j]
        far = self._row[j] + side * _FAR * max(abs(self._row[j]), self._first_step(j))
        return float(bound if np.isfinite(bound) else far)

    def _first_step(self, j: int) -> float:
        error, width = math.sqrt(self._cov[j, j]), self._space.upper[j] - self._space.lower[j]
        return error if 0 < error < math.inf else 1e-2 * min(width, abs(self._row[j]) or 1.0)

    def _rise(self, j: int, start: Floats) -> tuple[float, Floats]:
        """How far the best fit with that coordinate is from the best of all, in standard errors."""
        best = self._result
        found = self._fit_from(start, j)
        if found is None:
            return math.nan, start
        if not (found.success and math.isfinite(found.fun)):
            return math.inf, start
        if found.fun < best.fun - 1e-3 * best._variance and best._variance > 1e-20 * self._size:
            raise _BetterFitError(found._row)
        return math.sqrt(max(found.fun - best.fun, 0.0) / best._variance), found._row

    def limit(self, j: int, side: int, wanted: float) -> float:
        """The coordinate at which the rise is `wanted`, or infinity if the bound comes first."""
        centre, bound = float(self._row[j]), self._bound(j, side)
        room = abs(bound - centre)
        # The furthest trial inside the limit and the nearest outside, as distance and rise.
        inside, outside, row = (0.0, 0.0), (math.inf, math.inf), self._row
        along = np.nan_to_num(self._cov[j] / (self._cov[j, j] or 1.0), posinf=0.0, neginf=0.0)
        distance = wanted * self._first_step(j)
        for trial in range(_MOST_TRIALS):
            if inside[0] >= room:
                break
            # A model may be degenerate on the bound itself, so that comes last.
            distance = (
                distance if distance < room else room if trial > 5 else 0.1 * inside[0] + 0.9 * room
            )
            value = bound if distance == room else centre + side * distance
            start = np.clip(row + along * (value - row[j]), self._space.lower, self._space.upper)
            start[j] = value
            rise, reached = self._rise(j, start)
            if rise > 1.05 * wanted and (start != row).sum() > 1:  # The line may have led astray.
                start = np.where(np.arange(len(row)) == j, value, row)
                rise, reached = min((rise, reached), self._rise(j, start), key=lambda it: it[0])
            if math.isnan(rise) or abs(rise - wanted) <= _TOLERANCE * wanted:
                return math.nan if math.isnan(rise) else value
            if rise < wanted:
                along = (reached - row) / (value - row[j] or 1.0)
                before, inside, row = inside, (distance, rise), reached
            else:
                before, outside = inside, (distance, rise)
            if outside[0] - inside[0] <= 1e-5 * inside[0]:
                return value
            distance = _next_distance(before, inside, outside, wanted, halve=trial % 4 == 3)
        return side * math.inf if outside[0] == math.inf else centre + side * outside[0]

    def limits(self, level: float) -> Floats:
        """A pair for each coordinate, in the user's units."""
        result, space = self._result, self._space
        pairs = np.full((space.dim, 2), np.nan)
        for j in np.flatnonzero(_continuous(space)).tolist():
            if space.lower[j] == space.upper[j] or result._variance == 0:
                pairs[j] = self._row[j]
            elif result._variance == math.inf:
                pairs[j] = -math.inf, math.inf
            else:
                wanted = half_width(level, result._freedom)
                pairs[j] = self.limit(j, -1, wanted), self.limit(j, 1, wanted)
        closed = np.isfinite(pairs)
        return np.where(closed, space.table(np.where(closed.T, pairs.T, self._row)).T, pairs)


_Trial = tuple[float, float]


def _next_distance(
    before: _Trial, inside: _Trial, outside: _Trial, wanted: float, *, halve: bool
) -> float:
    """By the secant, on which the rise is all but straight."""
    if outside[0] == math.inf:
        slope = (inside[1] - before[1]) / (inside[0] - before[0] or 1.0)
        ahead = (wanted - inside[1]) / slope if slope > 0 else math.inf
        return inside[0] + min(ahead, 9 * inside[0])
    share = (wanted - inside[1]) / (outside[1] - inside[1])
    if outside[1] == math.inf or (halve and inside[0] > 0 and outside[0] > 1.1 * inside[0]):
        share = 0.5
    return inside[0] + share * (outside[0] - inside[0])


def _shaped(space: Space, pairs: Floats) -> Any:
    if not space.named:
        return pairs.reshape(*space.shape, 2)
    lows, highs = space.by_variable(pairs[:, 0]), space.by_variable(pairs[:, 1])
    return {name: (lows[name], highs[name]) for name in lows}


def add_intervals(
    result: FitResult,
    level: float,
    solve: Callable[..., Any],
    options: Mapping[str, Any],
    deadline: float | None,
) -> None:
    """`solve` takes the bounds and the options of a fit of the same function."""
    space = result._space
    shared = {name: options[name] for name in _SHARED if name in options}
    shared |= {"method": "local", "seed": result.seed, "keep_evaluations": False}
    result.update(intervals=None, interval_nfev=0)

    def fit_from(row: Floats, held: int | None = None) -> FitResult | None:
        left = None if deadline is None else deadline - time.monotonic()
        if "comm" in shared and left is not None:  # All ranks must stop together.
            left = shared["comm"].bcast(left)
        if left is not None and left <= 0:
            return None
        reach = _FAR * np.maximum(abs(row), 1.0)
        lower = np.where(np.isfinite(space.lower), space.lower, row - reach)
        upper = np.where(np.isfinite(space.upper), space.upper, row + reach)
        if held is not None:
            lower[held] = upper[held] = row[held]
        found: FitResult = solve(space.within(lower, upper), x0=Rows(row), maxtime=left, **shared)
        result["interval_nfev"] += found.nfev
        return None if found.status.name == "MAXTIME" else found

    pairs = np.full((space.dim, 2), np.nan)
    for _ in range(_MOST_MOVES if result.jac is not None and result.success else 0):
        try:
            pairs = _Profiles(result, fit_from).limits(level)
            break
        except _BetterFitError as better:
            if (found := fit_from(better.args[0])) is None or found.jac is None:
                break
            result._move_to(found)
    result["intervals"] = _shaped(space, pairs)
    result._level = level
    if np.isnan(pairs[_continuous(space)]).any():
        result._doubt("The run ended before it had all the intervals.")
