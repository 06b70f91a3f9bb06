"""How many copies of the best point meet the limits, if its variables are only made so well."""

from __future__ import annotations

import contextlib
import math
import numbers
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from pyopso._base.numbers import shown
from pyopso._base.options import suggestion
from pyopso._explain.model import LEAST_RELIABILITY, estimate
from pyopso._explain.survey import Survey, Unsupported
from pyopso.errors import InvalidTypeError, InvalidValueError

if TYPE_CHECKING:
    from pyopso._base.types import Floats
    from pyopso._explain.survey import Rows
    from pyopso._results.layout import Layout

_COPIES = 4000
# A limit is unaffected if it changes by less than this share of what the same move can do to it.
_SLIGHT = 0.005
_LARGEST_ERROR, _SMALL_ERROR = 0.07, 0.015


def deviations_of(tolerances: Any, layout: Layout) -> Floats:
    """One for each variable. The name of an array stands for all its elements."""
    expected = "tolerances must be a dict of variables to standard deviations"
    if not isinstance(tolerances, Mapping):
        raise InvalidTypeError(f"{expected}; got {shown(tolerances)}", option="tolerances")
    names, deviations = layout.names, np.zeros(layout.dim)
    for key, value in tolerances.items():
        places = [
            j for j, name in enumerate(names) if key in (j, name) or name.startswith(f"{key}[")
        ]
        fault = ""
        if not places:
            fault = f"names {key!r}, which is no variable{suggestion(str(key), names[:1000])}"
        elif any(layout.kinds.get(names[j], "real") not in ("real", "log") for j in places):
            fault = f"names {key!r}, which is no real number and so cannot be a little off"
        elif not (isinstance(value, numbers.Real) and 0 <= float(value) < math.inf):
            fault = (
                f"must have a finite standard deviation, 0 or more, for {key!r}; got {shown(value)}"
            )
        if fault:
            raise InvalidValueError(f"tolerances {fault}", option="tolerances")
        deviations[places] = value
    return deviations


def _share(survey: Survey, rows: Rows, copies: Floats, width: float) -> tuple[float, float]:
    """Its error, and the share, from a model on these points. The first copy is the best point."""
    limits = np.array([(one.lower, one.upper) for one in survey.layout.components or ()]).T
    values = survey.values[rows, 1:]
    # A limit that none of these evaluations comes near is taken as met.
    spans = np.ptp(values, axis=0)
    near = np.minimum(values - limits[0], limits[1] - values).min(axis=0) < 3 * spans
    if not near.any():
        return 0.0, 1.0
    found = estimate(survey, rows, 1 + np.flatnonzero(near), copies, local=True)
    if not found.reliability.min() >= LEAST_RELIABILITY:
        raise Unsupported
    lower, upper = limits[:, near] + survey.layout.tolerance * np.array([[-1], [1]])
    slight = _SLIGHT * spans[near] * width / survey.distances(rows).max()

    def share(predicted: Floats) -> float:
        changes = predicted[1:] - predicted[0]
        # Else the model's own error would break half the copies at a limit that they do not affect.
        moved = values[0, near] + changes * (np.sqrt(np.mean(changes**2, axis=0)) > slight)
        return float(((moved >= lower) & (moved <= upper)).all(axis=1).mean())

    whole = share(found.predicted)
    return max(abs(share(one) - whole) for one in found.variants), whole


def feasible_share(survey: Survey, deviations: Floats) -> float:
    if not (survey.layout.components and deviations.any()):
        return 1.0
    draws = np.random.default_rng(0).standard_normal((_COPIES // 2, len(deviations)))
    copies = survey.offsets(survey.x + deviations * np.concatenate([0 * draws[:1], draws, -draws]))
    widths = deviations * survey.per_unit()
    best = (np.inf, 0.0)
    for rows in survey.neighbourhoods(slice(None), float(np.clip(widths.max(), 1e-6, 1))):
        if (abs(survey.z[rows]).max(axis=0) >= widths).all():
            with contextlib.suppress(Unsupported):
                best = min(best, _share(survey, rows, copies, widths.max()))
        if best[0] < (_LARGEST_ERROR / 2 if survey.is_large else _SMALL_ERROR):
            break
    if best[0] > _LARGEST_ERROR:
        raise Unsupported("the evaluations do not show how the limits change over the tolerances")
    return best[1]
