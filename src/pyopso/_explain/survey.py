"""A run's evaluations as seen from its best point."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np

if TYPE_CHECKING:
    from pyopso._base.types import Floats
    from pyopso._results.layout import Layout

Rows: TypeAlias = np.ndarray[Any, np.dtype[np.intp]]

# Two labels are this far apart, where a variable's range is 1.
_MISMATCH = 0.5
# Beyond so many variables, fits are dear and neighbourhoods grow faster.
_MANY = 15
# Points are picked from a random pool of so many points, or numbers.
_POOL, _POOL_NUMBERS = 4000, 50_000


class Unsupported(Exception):
    """The evaluations do not show what was asked. The text says why."""


class Points(NamedTuple):
    """Evaluations that have a value."""

    #: In the user's units, with a Choice as its index.
    x: Floats
    #: The objective, and then the components of the constraints.
    values: Floats
    #: Their places from the best to the worst, in which the result comes first.
    ranked: Rows


def _step_of(column: Floats) -> float:
    """The spacing of a variable that keeps to a grid, or 0. A log does not record steps."""
    gaps = np.diff(np.unique(column[:_POOL]))
    if not 1 < len(gaps) < len(column[:_POOL]) / 2 or gaps.min() < 1e-4 * gaps.sum():
        return 0.0
    return float(gaps.min()) * np.allclose(gaps / gaps.min(), np.rint(gaps / gaps.min()))


class Survey:
    """`z` has each point's offsets from the best, as shares of the ranges, or its labels."""

    def __init__(self, layout: Layout, points: Points) -> None:
        self.layout, self.values, self.ranked = layout, points.values, points.ranked
        self.best = int(points.ranked[0])
        self.x = points.x[self.best]
        kinds = [layout.kinds.get(name, "real") for name in layout.names]
        self.labelled = np.array([isinstance(kind, list) for kind in kinds])
        self._logarithmic = np.array([kind == "log" for kind in kinds])
        low, high = layout.bounds.T
        self._ends = self._unwarped(
            np.array(
                [
                    np.where(np.isnan(low), points.x.min(axis=0), low),
                    np.where(np.isnan(high), points.x.max(axis=0), high),
                ]
            )
        )
        self.free = self._ends[1] > self._ends[0]
        self._ranges = np.where(self.free, self._ends[1] - self._ends[0], 1.0)
        #: In the user's units, and 0 for a variable that has none.
        self.steps = np.array(
            [
                _step_of(x) if kind == "real" else kind != "log"
                for kind, x in zip(kinds, points.x.T, strict=True)
            ],
            np.float64,
        )
        self.smooth = self.free & (self.steps == 0)
        self.is_large = self.free.sum() > _MANY
        self.z = self.offsets(points.x)
        self._distances = self.apart(self.z, self.z[self.best]).max(axis=1)
        self.low, self.high = self.offsets(
            np.where(np.isnan(layout.bounds), self.x[:, None], layout.bounds).T
        )
        self.low[np.isnan(low)], self.high[np.isnan(high)] = -np.inf, np.inf

    def _unwarped(self, x: Floats) -> Floats:
        x = np.array(x, np.float64)
        x[..., self._logarithmic] = np.log(np.maximum(x[..., self._logarithmic], 1e-300))
        return x

    def offsets(self, x: Floats) -> Floats:
        return np.where(
            self.labelled, x, (self._unwarped(x) - self._unwarped(self.x)) / self._ranges
        )

    def per_unit(self) -> Floats:
        """The change in each offset for one of the user's units, at the best point."""
        return np.asarray(1 / self._ranges / np.where(self._logarithmic, self.x, 1.0))

    def apart(self, z: Floats, origin: Floats) -> Floats:
        """How far these points are from another in each variable."""
        gaps = abs(z - origin)
        gaps[:, self.labelled] = _MISMATCH * (gaps[:, self.labelled] > 0)
        return gaps

    def distances(self, rows: Rows) -> Floats:
        return np.asarray(self._distances[rows])

    def spread_out(self, rows: Rows, most: int, gap: float) -> Rows:
        """The best point, and then again and again the row that is furthest from all so far.

        A search's points are clustered, and a cluster says no more than one of its points.
        """
        rows = rows[self.distances(rows) > gap]
        if len(rows) > (pool := max(2 * most, min(_POOL, _POOL_NUMBERS // len(self.x)))):
            rows = np.random.default_rng(0).choice(rows, pool, replace=False)
        picked, nearest, z = [self.best], self.distances(rows), self.z[rows]
        while len(picked) < most and nearest.max(initial=0.0) > gap:
            picked.append(int(rows[nearest.argmax()]))
            nearest = np.minimum(nearest, self.apart(z, self.z[picked[-1]]).max(axis=1))
        return np.array(picked)

    def neighbourhoods(self, columns: Any, least: float) -> Iterator[Rows]:
        """Well spread points that have these columns, within ever larger radii from `least` on."""
        rows = np.flatnonzero(np.isfinite(self.values[:, columns]).all(axis=1))
        distances, dim, before = self.distances(rows), int(self.free.sum()), 0
        parts = 1 if self.is_large else 2
        for power in range(math.ceil(parts * math.log10(least)), 1):
            radius = 10 ** (power / parts)
            inside = rows[distances <= (radius if power else np.inf)]
            if len(inside) > before:
                before = len(inside)
                picked = self.spread_out(inside, min(8 * dim + 30, 150 + 3 * dim), radius / 100)
                if len(picked) > 1.5 * self.smooth.sum() + 2:
                    yield picked
