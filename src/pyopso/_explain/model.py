"""The core's model, fitted to some of a survey's points."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from pyopso import _core
from pyopso._base.types import Floats
from pyopso._explain.survey import Rows, Survey, Unsupported

# Points must reach this far in every direction, as a share of their widest extent.
_THINNEST = 1e-3
_PARTS = 3
_MOST_COLUMNS = 41
LEAST_RELIABILITY = 0.7


class Estimate(NamedTuple):
    #: At the queries: a row for each, and a column for each of those that were fitted.
    predicted: Floats
    #: The same from fits that each lack a third of the points. How they differ shows the error.
    #: They are made only if they are read.
    variants: Iterator[Floats]
    #: The cross-validated R^2 of each column.
    reliability: Floats


def _predict(
    sites: Floats, values: Floats, labelled: Any, queries: Floats
) -> tuple[Floats, Floats]:
    if len(values.T) > _MOST_COLUMNS:
        raise Unsupported(f"more than {_MOST_COLUMNS - 1} limits are near")
    fits = [_core.predict(sites, column, labelled, queries) for column in values.T]
    predicted, held_out = map(np.column_stack, zip(*fits, strict=True))
    if not np.isfinite(predicted).all():
        raise Unsupported("no model predicts the evaluations near the best well enough")
    return predicted, held_out


def estimate(survey: Survey, rows: Rows, columns: Any, queries: Floats, *, local: bool) -> Estimate:
    """The best point comes first in `rows`. A `local` cloud is made round for the fit."""
    z, values = survey.z[rows], survey.values[rows][:, columns]
    varied = np.ptp(z, axis=0) > 0
    if (fixed := np.flatnonzero(~varied & (queries != z[0]).any(axis=0))).size:
        raise Unsupported(f"no evaluation near the best differs in {survey.layout.names[fixed[0]]}")
    turned, kept = varied & survey.smooth, varied & ~survey.smooth
    extents = abs(z[:, turned]).max(axis=0)
    widths, axes = np.linalg.eigh((z[:, turned] / extents).T @ (z[:, turned] / extents))
    widths = np.sqrt(np.maximum(widths, 0.0))
    if (widths < _THINNEST * widths[-1:]).any():
        raise Unsupported("some variables have only been changed together")
    frame = (axes / widths if local else np.eye(len(widths))) / extents[:, None]
    sites, wanted = (
        np.column_stack([one[:, turned] @ frame, one[:, kept]]) for one in (z, queries)
    )
    labelled = np.concatenate([np.zeros(len(widths), bool), survey.labelled[kept]])
    predicted, held_out = _predict(sites, values, labelled, wanted)
    parts = np.arange(len(rows)) % _PARTS
    parts[0] = -1
    variants = (
        _predict(sites[parts != part], values[parts != part], labelled, wanted)[0]
        for part in range(_PARTS)
    )
    # A wide cloud's far points are easy to tell from the best, and are not what is asked about.
    near = np.argsort(survey.distances(rows))[: len(rows) if local else max(len(rows) // 2, 10)]
    with np.errstate(all="ignore"):
        spread = values[near].std(axis=0)
        missed = np.mean(
            ((held_out[near] - values[near]) / np.where(spread > 0, spread, np.inf)) ** 2, axis=0
        )
    return Estimate(predicted, variants, np.where(np.isnan(missed), -np.inf, 1 - missed))
