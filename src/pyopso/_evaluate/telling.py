"""Hands evaluations to an engine."""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from pyopso._base.numbers import reals
from pyopso._core import Columns, Engine
from pyopso._evaluate.evaluations import RETURNED, SKIPPED, Evaluations
from pyopso._problem import details
from pyopso._problem.outputs import Outputs
from pyopso.errors import InvalidValueError

if TYPE_CHECKING:
    from pyopso._base.types import Floats

_LONGEST_ERROR = 4000


def _details(evaluations: Evaluations, row: int) -> bytes:
    extra = evaluations.extras[row]
    if evaluations.status[row] == SKIPPED:
        return str(extra)[:_LONGEST_ERROR].replace("\0", "?").encode(errors="replace")
    return details.encode(extra.outputs) if getattr(extra, "outputs", None) else b""


def _table(engine: Engine, evaluations: Evaluations) -> Floats | None:
    """The components of each row. The engine learns their sizes, and refuses a change in them."""
    table = None
    sizes: list[int] = []
    for row in np.flatnonzero(evaluations.status == RETURNED).tolist():
        if not (components := getattr(evaluations.extras[row], "components", ())):
            continue
        own = [one.size for one in components]
        # A simulator that gives up may return NaN for everything, whatever its size.
        if np.isnan(evaluations.values[row]) and own != sizes:
            continue
        if own != sizes:
            engine.size_outputs(sizes := own)
        if table is None:
            table = np.full((len(evaluations), sum(sizes)), np.nan)
        table[row] = np.concatenate(components)
    return table


def columns_of(
    engine: Engine, evaluations: Evaluations, violations: Floats | None = None
) -> Columns:
    """The form that the engine's `tell_evaluations`, `keep`, `observe` and `add_known` take."""
    if not any(evaluations.extras.tolist()):
        return Columns(evaluations, None, None, violations)
    table = _table(engine, evaluations)
    columns = Columns(evaluations, table, functools.partial(_details, evaluations), violations)
    for row, extra in enumerate(evaluations.extras.tolist()):
        if local := getattr(extra, "local", None):
            columns.set_local(engine, row, *local)
    return columns


def evaluations_of(results: Any, outputs: Outputs | None) -> Evaluations:
    """From what a user tells: numbers, dicts, or a dict of columns. None is a failed dict."""
    if outputs is None:
        if isinstance(results, Sequence) and any(isinstance(one, Mapping) for one in results[:1]):
            raise InvalidValueError(
                "a result is a dict, so objective must name the output to optimise",
                option="objective",
            )
        numbers = reals(results, "values must be real numbers")
        if numbers.ndim > 1 and numbers.shape != (len(numbers), 1):
            raise InvalidValueError(f"values must have shape (n,); got {numbers.shape}")
        evaluations = Evaluations.pending(numbers.size)
        evaluations.finish(slice(None), numbers.ravel())
        return evaluations
    results = outputs.rows_told(results)
    evaluations = Evaluations.pending(len(results))
    for row, result in enumerate(results):
        if result is not None:
            evaluations.values[row], evaluations.extras[row] = outputs.split(result)
    evaluations.status.fill(RETURNED)
    return evaluations


def worst_of(violations: Any, count: int) -> Floats | None:
    """The largest violation of each point, from what a user tells."""
    if violations is None:
        return None
    worst = np.atleast_1d(reals(violations, "violations must be real numbers"))
    if worst.ndim > 2 or len(worst) != count:
        raise InvalidValueError(
            f"violations must have shape ({count},) or ({count}, m); got {worst.shape}"
        )
    return worst if worst.ndim == 1 else worst.max(axis=1, initial=0.0)
