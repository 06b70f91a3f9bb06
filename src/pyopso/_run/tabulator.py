"""Puts the rows that an engine records in the form of a table: a record, and its layout."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pyopso._base.types import Floats
from pyopso._problem.descriptions import element_name
from pyopso._problem.details import decode
from pyopso._problem.outputs import Limits, Outputs
from pyopso._problem.space import Space
from pyopso._problem.variables import Choice
from pyopso._results.layout import DEFAULT_TOLERANCE, Component, Layout
from pyopso._results.output_columns import objects
from pyopso._results.record import Record

# Where a recorder's row has each column. Its point is at its end, after the components.
_WHOLE = {"number": 0, "nit": 1, "particle": 4, "order": 5, "worker": 9}
_REAL = {"fun": 2, "violation": 3, "seconds": 7, "started": 8}
_RAISED, _COMPONENTS = 6, 10


def components_of(
    limits: Sequence[Limits], bounded: int, details: str | None = None, width: int = 0
) -> tuple[Component, ...]:
    """The last `bounded` of the limits are those of outputs.

    One pair of limits may stand for a whole array. Its shape shows in the `details` of any
    evaluation, or else in the `width` of them all.
    """
    returned, first = decode(details or ""), len(limits) - bounded
    shapes = [one.lower.shape if one.lower.size > 1 else () for one in limits]
    for k in range(first, len(limits)):
        shapes[k] = np.shape(returned[limits[k].name]) if limits[k].name in returned else shapes[k]
    open_ended = [k for k in range(first, len(limits)) if limits[k].lower.size == 1]
    extra = width - sum(int(np.prod(shape)) for shape in shapes)
    if extra > 0 and len(open_ended) == 1:
        shapes[open_ended[0]] = (1 + extra,)
    elif extra > 0:
        known = components_of(limits[:first], 0)
        return known + tuple(Component(f"component {k}") for k in range(len(known), width))
    return tuple(
        Component(element_name(name, index), low, high, name if k >= first else None, direction)
        for k, ((name, *sides, direction), shape) in enumerate(zip(limits, shapes, strict=True))
        for index, low, high in zip(
            np.ndindex(shape),
            *(np.resize(side, shape).ravel().tolist() for side in sides),
            strict=True,
        )
    )


class Tabulator:
    """`limits` are those of the constraints and then of the bounded outputs."""

    def __init__(
        self,
        space: Space,
        limits: Sequence[Limits],
        outputs: Outputs | None,
        options: Mapping[str, Any],
        workers: int,
    ) -> None:
        self._space, self._limits = space, limits
        self._bounded = len(outputs.bounded) if outputs else 0
        self._sized = not self._bounded
        bounds = space.table(np.array([space.lower, space.upper])).T
        variables = space.variables.items()
        #: It is replaced once an evaluation has shown the sizes of the outputs.
        self.layout = Layout(
            bounds=np.where(np.isfinite(bounds), bounds, np.nan),
            kinds=space.kinds() or {},
            maximize=bool(options.get("maximize") or (outputs and outputs.maximizes)),
            objective=outputs.objective if outputs and outputs.named else None,
            components=components_of(limits, self._bounded),
            tolerance=float(options.get("constraint_tol", DEFAULT_TOLERANCE)),
            choices={name: one.values for name, one in variables if isinstance(one, Choice)},
            workers=workers,
            description=space.description(),
        )

    def record(self, rows: Floats, details: list[str | None] | None) -> Record:
        """The details are an error's text for a row that raised, and otherwise its outputs."""
        dim = self._space.dim
        outputs = error = np.empty(len(rows), object)
        if details is not None:
            raised, texts = rows[:, _RAISED] != 0, objects(details)
            outputs, error = np.where(raised, outputs, texts), np.where(raised, texts, error)
        points = rows[:, -dim:]
        # Copies, since a view would keep all of the rows alive.
        record = Record(
            **dict(zip(_WHOLE, rows.T[list(_WHOLE.values())].astype(np.int64), strict=True)),
            **dict(zip(_REAL, rows.T[list(_REAL.values())], strict=True)),
            x=self._space.table(points.copy()),
            logarithms=points[:, self.layout.logarithmic],
            constraints=rows[:, _COMPONENTS:-dim].copy(),
            outputs=outputs,
            error=error,
        )
        if not self._sized:
            self._learn_sizes(record)
        return record

    def _learn_sizes(self, record: Record) -> None:
        succeeded = np.flatnonzero(~np.isnan(record.fun))
        details = record.outputs[succeeded[0]] if len(succeeded) else None
        width = record.constraints.shape[1]
        if len(succeeded) or width > len(self.layout.components or ()):
            components = components_of(self._limits, self._bounded, details, width)
            self.layout = self.layout._replace(components=components)
        self._sized = bool(len(succeeded))
