"""The bounds and limits that hold the best point back, and their Lagrange multipliers.

At an optimum, the objective's gradient is a sum of the gradients of what binds. The factors in that
sum are the changes in the best value for each unit by which a limit is raised.
"""

from __future__ import annotations

import contextlib
from typing import NamedTuple

import numpy as np

from pyopso._base.types import Floats
from pyopso._explain.model import LEAST_RELIABILITY, estimate
from pyopso._explain.survey import Rows, Survey, Unsupported
from pyopso._results.limits import side_of

# A limit may bind if it is this near, as a share of the variables' ranges. The nearest go first.
_REACHES = (1e-6, 1e-4, 1e-2)
# The part of the gradient that may be left over, and the error that a price may have.
_LARGEST_REST, _LARGEST_ERROR, _SMALL_ERROR = 0.25, 0.2, 0.01
# A limit that bears less of the gradient than this is only touched.
_NEGLIGIBLE = 0.01
_NO_OPTIMUM = "the objective still slopes where nothing holds it, so the best point is no optimum"
_UNSETTLED = "the evaluations near the best point do not settle the slopes there"


class Limit(NamedTuple):
    name: str
    #: Its column of the survey's values, or else its variable.
    column: int | None
    variable: int | None
    #: -1 for a lower one, 1 for an upper one, and 0 for an equality.
    side: int
    slack: float
    #: Whether the best point is on it, as far as can be told without a model.
    touched: bool
    #: Whether it is the bound of a variable that has steps.
    stepped: bool = False


class Prices(NamedTuple):
    #: A price that the evaluations do not show is None.
    found: dict[str, float | None]
    #: Why that is so.
    doubt: str = ""


def _near_limits(survey: Survey) -> list[Limit]:
    layout, limits = survey.layout, []
    for k, one in enumerate(layout.components or (), 1):
        values, value = survey.values[:, k], survey.values[survey.best, k]
        if side := side_of(value, one.lower, one.upper, values, share=0.1):
            slack = max(min(value - one.lower, one.upper - value), 0.0)
            touched = bool(side_of(value, one.lower, one.upper, values))
            limits.append(Limit(one.name, k, None, side * (one.lower < one.upper), slack, touched))
    taken = {one.name for one in layout.components or ()}
    for j in np.flatnonzero(survey.free & ~survey.labelled).tolist():
        slack, side = min((abs(survey.low[j]), -1), (abs(survey.high[j]), 1))
        name = "x." * (layout.names[j] in taken) + layout.names[j]
        if slack <= (_REACHES[-1] if survey.smooth[j] else 1e-12):
            limits.append(
                Limit(name, None, j, side, slack, slack <= _REACHES[0], not survey.smooth[j])
            )
    return limits


class _Balance:
    """The multipliers that follow from one model's slopes, a row for each column of the survey."""

    def __init__(self, survey: Survey, limits: list[Limit], slopes: Floats, flat: float) -> None:
        sign = -1 if survey.layout.maximize else 1
        unit = np.eye(len(survey.x))
        normals = np.array(
            [unit[one.variable] if one.column is None else slopes[one.column] for one in limits]
        )
        gradient, smooth = slopes[0, survey.smooth], normals[:, survey.smooth]
        lengths = np.linalg.norm(smooth, axis=1)
        self.scale = max(float(np.linalg.norm(gradient)), flat)
        #: Those that hold the point back have the sign opposite to these.
        sides = sign * np.array([one.side for one in limits])
        slacks = np.array([one.slack for one in limits])
        for reach in _REACHES:
            active = (lengths > 0) & (slacks <= reach * lengths)
            while True:
                forces, rank = np.zeros(len(limits)), 0
                if active.any():
                    directions = smooth[active] / lengths[active, None]
                    forces[active], _, rank, _ = np.linalg.lstsq(directions.T, gradient, rcond=1e-3)
                if (forces * sides).max() <= 0:
                    break
                active[(forces * sides).argmax()] = False
            self.factors = forces / np.where(lengths > 0, lengths, 1.0)
            self.rest = float(np.linalg.norm(gradient - self.factors @ smooth)) / self.scale
            self.unique = rank == active.sum()
            if self.rest < _LARGEST_REST / 10:
                break
        # A variable with steps has no slope of its own to balance. It bears what the others leave.
        left = slopes[0] - self.factors @ normals
        for k, one in enumerate(limits):
            if one.stepped:
                self.factors[k], lengths[k] = left[one.variable], 1.0
        self.lengths, self.sides = lengths, sides


def _columns(limits: list[Limit]) -> list[int]:
    return [0, *(one.column for one in limits if one.column is not None)]


def _priced(
    survey: Survey, limits: list[Limit], asked: list[Limit], rows: Rows
) -> tuple[float, Prices]:
    """The largest relative error of the prices that were asked for, and those."""
    z, stepped = survey.z[survey.best], [one.variable for one in asked if one.variable is not None]
    columns = _columns(limits)
    moved = survey.smooth | (
        np.isin(np.arange(len(z)), stepped) & (np.ptp(survey.z[rows], axis=0) > 0)
    )
    steps = np.where(
        survey.smooth, 1e-3 * survey.distances(rows).max(), survey.steps * survey.per_unit() / 2
    )
    moves = np.diag(steps)[moved]
    found = estimate(survey, rows, columns, np.concatenate([z + moves, z - moves]), local=True)
    if not found.reliability.min() >= LEAST_RELIABILITY:
        raise Unsupported
    # A gradient is nothing if it is small beside the differences that the run began with.
    first = abs(survey.values[:100, 0] - survey.values[survey.best, 0])
    flat = 1e-3 * float(np.median(first)) or 1e-300

    def balance(predicted: Floats) -> _Balance:
        slopes = np.zeros((survey.values.shape[1], len(z)))
        above, below = np.split(predicted, 2)
        slopes[np.ix_(columns, moved)] = (above - below).T / (2 * steps[moved])
        return _Balance(survey, limits, slopes, flat)

    whole = balance(found.predicted)
    errors = np.max([abs(balance(one).factors - whole.factors) for one in found.variants], axis=0)
    prices: dict[str, float | None] = {}
    worst, doubt = 0.0 if asked[0].stepped else whole.rest / 2, ""
    if whole.rest > _LARGEST_REST and not asked[0].stepped:
        doubt = _NO_OPTIMUM
    elif not whole.unique:
        doubt = "some of the limits hold the same thing back, so none has a price of its own"
    for k, one in ((k, one) for k, one in enumerate(limits) if one in asked):
        factor, error, length = whole.factors[k], errors[k], whole.lengths[k]
        has_slope = one.variable is None or moved[one.variable]
        is_slight = (abs(factor) + error) * length < (
            flat if one.stepped else _NEGLIGIBLE * whole.scale
        )
        is_settled = error < _SMALL_ERROR * abs(factor) and abs(factor) * length > flat / 100
        is_idle = (is_slight and (doubt or not is_settled)) or factor * whole.sides[
            k
        ] > error / _LARGEST_ERROR
        if has_slope and whole.unique and is_idle:
            continue
        holds = has_slope and factor and factor * whole.sides[k] <= 0 and not doubt
        relative = error / abs(factor) if holds else 1.0
        worst = max(worst, min(relative, 1.0))
        if relative <= _LARGEST_ERROR:
            unit = 1.0 if one.variable is None else survey.per_unit()[one.variable]
            prices[one.name] = float(factor * unit)
        elif one.touched:
            prices[one.name] = None
    return worst, Prices(prices, doubt or _UNSETTLED * (None in prices.values()))


def prices(survey: Survey, refusal: str = "") -> Prices:
    """From the neighbourhood in which they are best settled. With a `refusal`, only the names."""
    limits, doubt = _near_limits(survey), ""
    found: dict[str, float | None] = {}
    # A step is seen only in a wider neighbourhood than that which shows the slopes best.
    for stepped in sorted({one.stepped for one in limits}):
        asked = [one for one in limits if one.stepped == stepped]
        names = dict.fromkeys(one.name for one in asked if one.touched)
        least, best = np.inf, Prices(names, (refusal or _UNSETTLED) * bool(names))
        for rows in () if refusal else survey.neighbourhoods(_columns(limits), 1e-6):
            with contextlib.suppress(Unsupported):
                error, own = _priced(survey, limits, asked, rows)
                if least < min(error, _LARGEST_ERROR / 2):  # Wider ones will be worse still.
                    break
                least, best = (error, own) if error < least else (least, best)
            if least < (_LARGEST_ERROR / 2 if survey.is_large else _SMALL_ERROR):
                break
        found |= best.found
        doubt = doubt or best.doubt
    return Prices(found, doubt)
