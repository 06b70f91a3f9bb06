"""An objective of any kind, evaluated by whichever MPI rank is free."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

from pyopso._evaluate.objective import Objective, Runner
from pyopso._evaluate.python import PythonObjective
from pyopso._pools.in_process import InlinePool, ThreadPool
from pyopso._pools.serialization import Task
from pyopso._pools.workers import evaluates_in_place, open_pool
from pyopso._problem.space import Space
from pyopso._run.pooled import drive_pool, refuse_static_trials

if TYPE_CHECKING:
    from pyopso._core import Engine
    from pyopso._evaluate.calling import Calling
    from pyopso._pools.pool import Pool


class DispatchedObjective(Objective):
    """Each rank opens a pool of its own. Rank 0 then runs on `ranks`, the pool of all those."""

    ranks: Pool

    def __init__(self, objective: Objective) -> None:
        super().__init__(objective.fun)
        self._objective = objective

    @classmethod
    def of(cls, fun: Any) -> Objective | None:
        return None

    @property
    def name(self) -> str:
        return self._objective.name

    @property
    def fingerprint(self) -> dict[str, str]:
        return self._objective.fingerprint

    def differentiates(self, space: Space, calling: Calling) -> bool:
        return self._objective.differentiates(space, calling)

    def _in_python(self, space: Space, calling: Calling) -> tuple[Any, Calling]:
        refuse_static_trials(calling)
        self._objective.runner(space, calling._replace(schedule=None))  # For its refusals.
        # To the scheduler on rank 0 there is one pool.
        alone = calling._replace(timed=True, schedule="dynamic", rank=0, ranks=1)
        return self._objective.in_python(space, alone)

    def runner(self, space: Space, calling: Calling) -> Runner:
        return partial(self._run, self._in_python(space, calling)[1])

    def _run(self, calling: Calling, engine: Engine) -> None:
        drive_pool(engine, lambda: self.ranks, calling)

    def open_own_pool(self, space: Space, calling: Calling, *, dispatches: bool) -> Pool:
        """The rank that `dispatches` must keep its calling thread free for that."""
        fun, calling = self._in_python(space, calling)
        space = Space(space.lower, space.upper) if self._objective.takes_rows else space
        evaluate = PythonObjective(fun).evaluator(space, calling)
        if not evaluates_in_place(calling):
            return open_pool(evaluate, calling)
        task, threads = Task(evaluate, calling.vectorized), calling.threads or 1
        return ThreadPool(task, threads) if dispatches or threads > 1 else InlinePool(task)
