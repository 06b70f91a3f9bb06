"""An objective that is a Python callable."""

from __future__ import annotations

import time
from collections.abc import Callable
from contextlib import nullcontext
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from pyopso import _core
from pyopso._base.numbers import batch_values, one_value, shown
from pyopso._evaluate.calling import BatchCalls, Calling
from pyopso._evaluate.compiled import Compiled
from pyopso._evaluate.differentiable import Differentiable
from pyopso._evaluate.evaluations import RETURNED, Evaluations, Evaluator, Returned
from pyopso._evaluate.jitted import jitted
from pyopso._evaluate.objective import Objective, Runner, drive, refuse_schedule
from pyopso._evaluate.vector_batches import goes_straight, run_batches
from pyopso._problem.space import Space
from pyopso.errors import InvalidTypeError

if TYPE_CHECKING:
    from pyopso._base.types import Floats


# The evaluators are classes, so that they pickle whenever `fun` does.
class _Pointwise:
    def __init__(self, fun: Callable[..., Any], space: Space, calling: Calling) -> None:
        self._fun, self._space = fun, space
        self._args, self._on_error = calling.args, calling.on_error
        self._outputs, self._timed = calling.outputs, calling.timed
        #: Whether it tells `out` of each slow evaluation as that ends.
        self.reports_slow_rows = calling.timed

    def __call__(self, rows: Floats, out: Evaluations) -> None:
        def take(row: int, returned: Any) -> float:
            if self._outputs is None:
                return one_value(returned)
            value, out.extras[row] = self._outputs.split(returned)
            return value

        skip = partial(self._on_error.note, out)
        points, plain = self._space.points(rows), self._outputs is None
        _core.call_each(self._fun, points, self._args, take, skip, out, plain, self._timed)


class _Vectorized:
    def __init__(self, fun: Callable[..., Any], space: Space, calling: Calling) -> None:
        self._fun, self._space, self._args = fun, space, calling.args
        self._outputs, self._plain = calling.outputs, not (calling.outputs or calling.timed)
        # A call that fails may have edited rows that are then tried again.
        self._copies = calling.on_error.skipping
        self._calls = BatchCalls(calling.on_error, layout_is_proven=not space.plain)

    def __call__(self, rows: Floats, out: Evaluations) -> None:
        if self._plain and self._calls.needless:
            out.values[:] = batch_values(
                self._fun(self._space.batch(rows), *self._args), *rows.shape
            )
            out.status.fill(RETURNED)
        else:
            self._in_parts(rows, out)

    def _in_parts(self, rows: Floats, out: Evaluations) -> None:
        def call(part: slice) -> Any:
            batch = self._space.batch(rows[part].copy() if self._copies else rows[part])
            with out.timing(part):
                return self._fun(batch, *self._args)

        def take(part: slice, returned: Any) -> None:
            count = part.stop - part.start
            if self._outputs is None:
                out.finish(part, batch_values(returned, count, self._space.dim))
                return
            for row, one in enumerate(self._outputs.rows_of(returned, count), part.start):
                out.values[row], out.extras[row] = self._outputs.split(one)
            out.status[part] = RETURNED

        self._calls(rows.shape, call, take, out.skip)


class _WithConstraints:
    """Computes the constraints of each point in the same task as its objective."""

    def __init__(self, evaluate: Evaluator, space: Space, calling: Calling) -> None:
        self._dim = space.dim
        self._evaluate, self._constraints = evaluate, calling.parallel_constraints
        self._vectorized = calling.vectorized

    def __call__(self, rows: Floats, out: Evaluations) -> None:
        step = len(rows) if self._vectorized else 1
        for first in range(0, len(rows), step):
            part, start = slice(first, first + step), time.time()
            tables = [constraint(rows[part, : self._dim]) for constraint in self._constraints]
            own = Evaluations.pending(step)
            self._evaluate(rows[part], own)
            for row in np.flatnonzero(own.status == RETURNED).tolist():
                extra = own.extras[row] or Returned()
                components = (*(table[row] for table in tables), *extra.components)
                own.extras[row] = extra._replace(components=components)
            own.seconds[:] = each = max(time.time() - start, 0.0) / step
            own.started[:] = start + each * np.arange(step)
            out.assign(part, own)


class PythonObjective(Objective):
    """Whatever is of no other kind."""

    @classmethod
    def of(cls, fun: Any) -> Objective | None:
        return cls(fun)

    def evaluator(self, space: Space, calling: Calling) -> Evaluator:
        plain = _Vectorized if calling.vectorized else _Pointwise
        evaluate = (Differentiable if calling.differentiable else plain)(self.fun, space, calling)
        return (
            _WithConstraints(evaluate, space, calling) if calling.parallel_constraints else evaluate
        )

    def _jitted(self, space: Space, calling: Calling) -> Compiled | None:
        plain = space.plain and not (calling.vectorized or calling.needs_pool or calling.outputs)
        return jitted(self.fun, calling.args) if plain and not calling.differentiable else None

    def in_python(self, space: Space, calling: Calling) -> tuple[Callable[..., Any], Calling]:
        if compiled := self._jitted(space, calling):
            return compiled.value_at, calling._replace(args=())
        return self.fun, calling._replace(threads=None)

    def runner(self, space: Space, calling: Calling) -> Runner:
        if not callable(self.fun):
            raise InvalidTypeError(f"fun must be callable; got {shown(self.fun)}", option="fun")
        if compiled := self._jitted(space, calling):
            return partial(compiled.run, on_error=calling.on_error)
        evaluate = self.evaluator(space, calling)
        if not calling.has_workers:
            refuse_schedule(calling, "a Python objective", "workers")
        if goes_straight(calling) and not calling.needs_pool:
            return partial(run_batches, self.fun, space, calling)
        if not calling.needs_pool:
            return lambda engine: drive(engine, nullcontext(evaluate), calling)
        # Importing a process pool takes a while.
        from pyopso._run.pooled import runner_on_workers

        return runner_on_workers(evaluate, calling)
