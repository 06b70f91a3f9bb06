"""The evaluations of a run, as the core hands them to a recorder."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from pyopso._base.types import Floats
    from pyopso._core import Engine


class Records(NamedTuple):
    """A row for each evaluation. One comes again if its batch was cut short and the run goes on."""

    #: Its id. Points that `known` answered take ids too, and leave gaps.
    number: NDArray[np.int64]
    nit: NDArray[np.int64]
    fun: Floats
    violation: Floats
    #: -1 for a point that is no particle.
    particle: NDArray[np.int64]
    #: The place in which the search used it, which is `number` unless the run is asynchronous.
    order: NDArray[np.int64]
    raised: NDArray[np.bool_]
    #: NaN, NaN and -1 where they were not measured. `started` is in Unix time.
    seconds: Floats
    started: Floats
    worker: NDArray[np.int64]
    #: Each component of the constraints, then of the bounded outputs. The width may grow until an
    #: evaluation has succeeded.
    constraints: Floats
    #: In the search's coordinates.
    points: Floats
    #: The error's text if it raised. Otherwise its outputs for `details.decode`, or nothing.
    details: list[bytes]


def set_recorder(engine: Engine, dim: int, recorder: Callable[[Records], object]) -> None:
    """Before each save and after a failure, the recorder is called with no rows."""

    def record(rows: Floats) -> None:
        number, nit, particle, order, worker = rows[:, [0, 1, 4, 5, 9]].astype(np.int64).T
        fun, violation, raised, seconds, started = rows[:, [2, 3, 6, 7, 8]].T
        details = engine.recorded_details()[: len(rows)]
        columns = (
            number,
            nit,
            fun,
            violation,
            particle,
            order,
            raised != 0,
            seconds,
            started,
            worker,
        )
        recorder(Records(*columns, rows[:, 10:-dim], rows[:, -dim:], details))

    engine.set_recorder(record)
