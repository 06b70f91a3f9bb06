"""An objective that `pyopso.jit` compiles."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from pyopso._base.numbers import one_value
from pyopso._base.raising import about
from pyopso._core import Engine
from pyopso._evaluate.calling import Calling
from pyopso._evaluate.objective import Objective, Runner
from pyopso._evaluate.python import PythonObjective
from pyopso._jit.function import Jit
from pyopso._jit.on_space import SpacePoints
from pyopso._problem.derivatives import OWN_JAC
from pyopso._problem.outputs import Outputs
from pyopso._problem.space import Space
from pyopso.errors import TraceError

if TYPE_CHECKING:
    from pyopso._base.types import Floats
    from pyopso._jit.compiled import Compiled
    from pyopso._jit.tape import Tape
    from pyopso._jit.trace import Trace


def _columns(compiled: Compiled, batched: Outputs | None, rows: Floats) -> dict[str, list[Any]]:
    """A dict of columns. `batched` is given if the function itself returns one."""
    found = [batched.rows_of(it, 1)[0] if batched else it for it in compiled(rows)]
    return {name: [one[name] for one in found] for name in found[0]}


def _run(tape: Tape, sizes: list[int], engine: Engine) -> None:
    if sizes:
        engine.size_outputs(sizes)
    engine.run_function(tape.for_run(engine.result(sys.maxsize)["maxfev"]))


class TracedObjective(Objective):
    fun: Jit
    takes_rows = True
    expensive = False
    _columns: Any = None
    _confirm: Callable[[Floats], None] | None = None
    _digest = ""

    @property
    def fingerprint(self) -> dict[str, str]:
        # The core refuses another tape by itself, if it is the one to run it.
        return {"compiled function or data": self._digest} if self._digest else {}

    def outputs_at(self, row: Floats) -> dict[str, Any] | None:
        if self._columns is None or np.isnan(row).any():
            return None
        return {name: column[0] for name, column in self._columns(row[np.newaxis]).items()}

    def confirm(self, row: Floats) -> None:
        if self._confirm is not None and not np.isnan(row).any():
            with about("fun"):
                self._confirm(row)

    def _trace(self, space: Space, calling: Calling) -> Trace:
        from pyopso._jit.checks import confirm

        points = SpacePoints(space, calling.vectorized)
        trace = self.fun.trace(points, calling.args)
        self._confirm = partial(confirm, trace, points, time.perf_counter())
        return trace

    def _compile(self, space: Space, calling: Calling) -> tuple[Tape, list[int]]:
        """A tape of the value and then the bounded outputs, and the size of each of those."""
        outputs, sample = calling.outputs, np.clip(0.0, space.lower, space.upper)[np.newaxis]
        with about("fun"):
            trace = self._trace(space, calling)
            if outputs is None:
                parts = [trace.ids]
                if trace.ids.size != 1 or not trace.is_array:
                    one_value(trace.compiled(sample)[0])  # Says what is wrong.
            elif not outputs.named:
                parts = [trace.ids[:1], trace.ids[1:]]
                returned = trace.compiled(sample)[0]
                outputs.split(outputs.rows_of(returned, 1) if calling.vectorized else returned)
            else:
                compiled, batched = trace.compiled, outputs if calling.vectorized else None
                (returned,) = compiled(sample)
                outputs.split(batched.rows_of(returned, 1)[0] if batched else returned)  # Likewise.
                self._columns = partial(_columns, compiled, batched)
                names = [outputs.objective, *(limits.name for limits in outputs.bounded)]
                parts = [trace.ids_of(trace.returned[name]) for name in names]
            return trace.tape(np.concatenate(parts)), [part.size for part in parts[1:]]

    def _traced_main(self, space: Space, calling: Calling) -> tuple[Trace, Any]:
        """The trace, and its numbers that are the value or the residuals."""
        with about("fun"):
            trace = self._trace(space, calling)
        main, outputs = trace.returned, calling.outputs
        if outputs is not None and isinstance(main, dict) and outputs.objective in main:
            main = main[outputs.objective]
        form = calling.fit and calling.fit.form
        if form and form.container:  # In the order of the data.
            parts = form.parts(main, "what fun returns")
            return trace, np.concatenate([trace.ids_of(part) for part in parts])
        return trace, trace.ids_of(main) if main is not trace.returned else trace.ids

    def differentiates(self, space: Space, calling: Calling) -> bool:
        if calling.jac is not None:
            if calling.jac is True:  # It may return its own derivatives, as any function does.
                return not isinstance(self._traced_main(space, calling)[0].returned, tuple)
            return bool(calling.jac == self.fun.jac)
        told = calling.outputs and calling.outputs.bounded
        if calling.fit is None or told:
            return False
        trace, ids = self._traced_main(space, calling)
        form = calling.fit.form
        if form and ids.size != sum(one.reals for one in form.sets):
            return False
        try:
            return bool(ids.size and trace.jacobians(ids))
        except TraceError:  # It is too large, so differences must do.
            return False

    def _for_local_search(self, space: Space, calling: Calling) -> tuple[Any, Calling]:
        self.takes_rows = calling.jac in (None, OWN_JAC)
        if not self.takes_rows:  # The user's own derivatives take points.
            return self.fun, calling._replace(threads=None)
        trace, ids = self._traced_main(space, calling)
        function: Any = trace.compiled
        if calling.fit is None:
            function = self._compile(space, calling)[0]
        elif getattr(trace.returned, "shape", None) == ids.shape:  # One row of real numbers.
            function = trace.tape(ids)
        if calling.outputs:
            batched = calling.outputs if calling.vectorized else None
            function = partial(_columns, trace.compiled, batched)
        self._digest, self._columns = trace.tape(ids).digest, None
        jac = calling.jac and trace.jacobians(ids)
        return function, calling._replace(args=(), vectorized=True, jac=jac)

    def in_python(self, space: Space, calling: Calling) -> tuple[Callable[..., Any], Calling]:
        if calling.differentiable:
            return self._for_local_search(space, calling)
        tape, _ = self._compile(space, calling)
        self._digest = tape.digest
        function = self._columns if calling.outputs and calling.outputs.named else tape
        return function, calling._replace(args=(), vectorized=True)

    def runner(self, space: Space, calling: Calling) -> Runner:
        # The core has no workers, and keeps no outputs but those that are bounded.
        if not (
            calling.needs_pool or calling.differentiable or (calling.outputs and calling.recorded)
        ):
            return partial(_run, *self._compile(space, calling))
        function, calling = self.in_python(space, calling)
        space = Space(space.lower, space.upper) if self.takes_rows else space
        return PythonObjective(function).runner(space, calling)
