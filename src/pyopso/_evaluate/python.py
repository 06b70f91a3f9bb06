"""An objective that is a Python callable."""

from __future__ import annotations

import time
from collections.abc import Callable
from types import FunctionType
from typing import TYPE_CHECKING, Any

from pyopso import _core
from pyopso._base.numbers import batch_values, one_value, shown
from pyopso._base.optional import is_instance
from pyopso._evaluate.calling import BatchCalls, Calling
from pyopso._evaluate.objective import InPython, Objective, Runner, refuse_schedule
from pyopso._evaluate.telling import enter_columns, enter_constraints, enter_one
from pyopso._results.record import Evaluator, Record
from pyopso.errors import InvalidTypeError

if TYPE_CHECKING:
    from pyopso._base.types import Floats
    from pyopso._evaluate.compiled import Compiled
    from pyopso._problem.space import Space


# The evaluators are classes, so that they pickle whenever `fun` does.
class _Pointwise:
    def __init__(self, fun: Callable[..., Any], space: Space, calling: Calling) -> None:
        self._fun, self._space, self._outputs = fun, space, calling.outputs
        self._args, self._skip = calling.args, calling.on_error.note

    def _take(self, out: Record, row: int, returned: Any) -> float:
        if self._outputs is None:
            return one_value(returned)
        return enter_one(self._outputs, out, row, returned)

    def __call__(self, rows: Floats, out: Record) -> None:
        points, plain = self._space.points(rows), self._outputs is None
        _core.call_each(self._fun, points, self._args, self._take, self._skip, out, plain)


class _Vectorized:
    def __init__(self, fun: Callable[..., Any], space: Space, calling: Calling) -> None:
        self._fun, self._space = fun, space
        self._args, self._outputs = calling.args, calling.outputs
        # A call that fails may have edited rows that are then tried again.
        self._copies = calling.on_error.skipping
        self._calls = BatchCalls(calling.on_error, layout_is_proven=not space.plain)

    def __call__(self, rows: Floats, out: Record) -> None:
        if self._calls.needless:
            batch, plain = self._space.batch(rows), self._outputs is None
            _core.call_once(self._fun, batch, self._args, self._take, out, plain)
        else:
            self._in_parts(rows, out)

    def _in_parts(self, rows: Floats, out: Record) -> None:
        self._calls(
            rows.shape,
            lambda part: self._call(rows, out, part),
            lambda part, returned: self._take(out, part, returned),
            out.skip,
        )

    def _call(self, rows: Floats, out: Record, part: slice) -> Any:
        batch = self._space.batch(rows[part].copy() if self._copies else rows[part])
        start = time.time()
        try:
            return self._fun(batch, *self._args)
        finally:
            out.share_time(part, start)

    def _take(self, out: Record, part: slice, returned: Any) -> None:
        if self._outputs is None:
            out.finish(part, batch_values(returned, part.stop - part.start, self._space.dim))
        else:
            enter_columns(self._outputs, out, part, returned)


class _WithConstraints:
    """Computes the constraints of each point in the same task as its objective."""

    def __init__(self, evaluate: Evaluator, space: Space, calling: Calling) -> None:
        self._evaluate, self._dim = evaluate, space.dim
        self._constraints, self._outputs = calling.parallel_constraints, calling.outputs
        self._vectorized = calling.vectorized

    def __call__(self, rows: Floats, out: Record) -> None:
        step, reported = len(rows) if self._vectorized else 1, 0
        for first in range(0, len(rows), step):
            part, start = slice(first, first + step), time.time()
            tables = {one.name: one(rows[part, : self._dim]) for one in self._constraints}
            own = Record.pending(step)
            self._evaluate(rows[part], own)
            enter_constraints(own, tables, self._outputs)
            own.share_time(slice(0, step), start)
            out.assign(part, own)
            if out.on_slow is not None and own.seconds[0] >= out.slow:
                out.on_slow(out, slice(reported, reported := part.stop))


def _check_parameters(fun: Any, space: Space, args: int) -> None:
    """Refuses a function that has a parameter for each variable."""
    if type(fun) is not FunctionType:
        return
    needed = fun.__code__.co_varnames[: fun.__code__.co_argcount - len(fun.__defaults__ or ())]
    if len(needed) > 1 + args:
        form, spread = ("a dict", "**x") if space.named else ("an array", "*x")
        raise InvalidTypeError(
            f"fun needs ({', '.join(needed)}), but gets all the variables as {form} and then "
            f"{args} args; write lambda x: fun({spread}), or give the rest as args",
            option="fun",
        )


class PythonObjective(Objective):
    """Whatever is of no other kind."""

    def __init__(self, fun: Any) -> None:
        super().__init__(fun)
        self.is_python = not is_instance(fun, "numba.core.registry", "CPUDispatcher")

    def evaluator(self, space: Space, calling: Calling) -> Evaluator:
        _check_parameters(self.fun, space, len(calling.args))
        evaluate: Evaluator
        if calling.differentiable:
            from pyopso._evaluate.differentiable import Differentiable

            evaluate = Differentiable(self.fun, space, calling)
        else:
            evaluate = (_Vectorized if calling.vectorized else _Pointwise)(self.fun, space, calling)
        if calling.parallel_constraints:
            return _WithConstraints(evaluate, space, calling)
        return evaluate

    def _jitted(self, space: Space, calling: Calling) -> Compiled | None:
        if self.is_python or not space.plain:
            return None
        if calling.vectorized or calling.needs_pool or calling.outputs or calling.differentiable:
            return None
        from pyopso._evaluate.jitted import jitted

        return jitted(self.fun, calling.args, calling.threads)

    def in_python(self, space: Space, calling: Calling) -> tuple[Callable[..., Any], Calling]:
        if compiled := self._jitted(space, calling):
            return compiled.value_at, calling._replace(args=())
        return self.fun, calling._replace(threads=None)

    def runner(self, space: Space, calling: Calling) -> Runner:
        if not callable(self.fun):
            raise InvalidTypeError(f"fun must be callable; got {shown(self.fun)}", option="fun")
        if compiled := self._jitted(space, calling):
            return lambda engine: compiled.run(engine, calling.on_error)
        if not calling.has_workers:
            refuse_schedule(calling, "a Python objective", "workers")
        return InPython(self.evaluator(space, calling), calling)
