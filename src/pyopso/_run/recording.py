"""Puts what an engine knows of its problem and its evaluations in the form that is kept."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from pyopso._problem.descriptions import element_name
from pyopso._problem.details import decode
from pyopso._problem.objectives import first_name
from pyopso._problem.variables import Choice
from pyopso._results.layout import DEFAULT_TOLERANCE, Component, Layout
from pyopso._results.output_columns import objects
from pyopso._results.rows import Rows

if TYPE_CHECKING:
    from pyopso._evaluate.records import Records
    from pyopso._problem.outputs import Limits
    from pyopso._problem.space import Space


def components_of(
    limits: Sequence[Limits], bounded: int, details: bytes = b"", width: int = 0
) -> tuple[Component, ...]:
    """The last `bounded` of the limits are those of outputs.

    One pair of limits may stand for a whole array. Its shape shows in the `details` of any
    evaluation, or else in the `width` of them all.
    """
    returned, first = decode(details), len(limits) - bounded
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


def layout_of(
    space: Space, options: Mapping[str, Any], components: tuple[Component, ...], workers: int
) -> Layout:
    """`options` are those that the core holds."""
    bounds = space.table(np.array([space.lower, space.upper])).T
    variables = getattr(space, "variables", {})
    return Layout(
        bounds=np.where(np.isfinite(bounds), bounds, np.nan),
        kinds=space.kinds() or {},
        maximize=bool(options.get("maximize")),
        objective=options.get("objective") or first_name(options),
        components=components,
        tolerance=options.get("constraint_tol", DEFAULT_TOLERANCE),
        choices={name: one.values for name, one in variables.items() if isinstance(one, Choice)},
        workers=workers,
        description=space.description(),
    )


def rows_of(records: Records, space: Space, layout: Layout) -> Rows:
    outputs = error = np.empty(len(records.number), object)
    if any(records.details):
        texts = objects([one.decode(errors="replace") or None for one in records.details])
        outputs = np.where(records.raised, outputs, texts)
        error = np.where(records.raised, texts, error)
    # Copies, since a view would keep all of the records alive.
    return Rows(
        number=records.number.copy(),
        nit=records.nit.copy(),
        particle=records.particle.copy(),
        worker=records.worker.copy(),
        fun=records.fun.copy(),
        violation=records.violation.copy(),
        seconds=records.seconds.copy(),
        started=records.started.copy(),
        x=space.table(records.points.copy()),
        logarithms=records.points[:, layout.logarithmic],
        constraints=records.constraints.copy(),
        outputs=outputs,
        error=error,
    )
