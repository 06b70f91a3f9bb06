"""A vectorized function of several objectives, whose columns go straight to the engine."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from pyopso._core import Columns, Engine
from pyopso._evaluate.calling import BatchCalls, Calling
from pyopso._evaluate.evaluations import Evaluations
from pyopso._evaluate.objective import abandon
from pyopso._evaluate.telling import columns_of, evaluations_of
from pyopso._problem import details
from pyopso._problem.objectives import NamedObjectives, ObjectiveVector
from pyopso._problem.outputs import Outputs
from pyopso._problem.space import Space

if TYPE_CHECKING:
    from pyopso._base.types import Floats


def goes_straight(calling: Calling) -> bool:
    """Whether nothing wants a record of each evaluation, which would cost more than the search."""
    wanted = calling.timed or calling.on_error.skipping or calling.parallel_constraints
    plain = calling.vectorized and calling.ranks == 1 and not wanted
    return plain and isinstance(calling.outputs, ObjectiveVector | NamedObjectives)


def _tell_named(engine: Engine, outputs: NamedObjectives, returned: Any, count: int) -> None:
    """Only the rows that may join the front are put into words."""

    def fits(column: Any) -> bool:
        numeric = type(column) is np.ndarray and column.dtype.kind in "biuf"
        return numeric and column.shape[:1] == (count,) and column.size > 0

    whole = type(returned) is dict and all(map(fits, returned.values()))
    if not (
        whole
        and returned.keys() >= outputs.needed().keys()
        and all(returned[name].size == count for name in outputs.senses)
    ):
        rows = outputs.rows_of(returned, count)
        engine.tell_evaluations(columns_of(engine, evaluations_of(rows, outputs)))
        return
    parts = [returned[one.name].reshape(count, -1) for one in outputs.bounded]
    engine.size_outputs([part.shape[1] for part in parts])
    evaluations = Evaluations.pending(count)
    evaluations.finish(slice(None), returned[outputs.objective].ravel())

    def details_of(row: int) -> bytes:
        return details.encode({name: column[row] for name, column in returned.items()})

    engine.tell_evaluations(Columns(evaluations, np.hstack(parts), details_of, None))


def _tell_carefully(
    engine: Engine, outputs: Outputs, calls: BatchCalls, call: Callable[[Floats], Any], rows: Floats
) -> None:
    evaluations = Evaluations.pending(len(rows))

    def take(part: slice, returned: Any) -> None:
        results = list(outputs.rows_of(returned, part.stop - part.start))
        evaluations.assign(part, evaluations_of(results, outputs))

    calls(rows.shape, lambda part: call(rows[part]), take, evaluations.skip)
    engine.tell_evaluations(columns_of(engine, evaluations))


def run_batches(fun: Callable[..., Any], space: Space, calling: Calling, engine: Engine) -> None:
    outputs = calling.outputs
    assert isinstance(outputs, ObjectiveVector | NamedObjectives)
    calls = BatchCalls(calling.on_error, layout_is_proven=not space.plain)

    def call(rows: Floats) -> Any:
        return fun(space.batch(rows), *calling.args)

    try:
        while not engine.done():
            rows = engine.ask()
            if not len(rows):
                engine.tell(np.empty(0), None)
            elif not calls.needless:
                _tell_carefully(engine, outputs, calls, call, rows)
            elif isinstance(outputs, NamedObjectives):
                _tell_named(engine, outputs, call(rows), len(rows))
            else:
                engine.tell_objectives(outputs.rows_of(call(rows), len(rows)), None)
    except BaseException as error:
        abandon(engine, error)
        raise
