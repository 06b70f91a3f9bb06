"""An objective of any kind, evaluated by whichever MPI rank is free."""

from __future__ import annotations

import sys
from typing import TYPE_CHECKING, Any

from pyopso._evaluate.objective import InPython, Objective
from pyopso._evaluate.python import PythonObjective
from pyopso._mpi.rank_pool import NoPool
from pyopso._pools.in_process import InlinePool, ThreadPool
from pyopso._pools.task import Task
from pyopso._pools.workers import evaluates_in_place, open_pool
from pyopso._problem.space import Space

if TYPE_CHECKING:
    from pyopso._evaluate.calling import Calling
    from pyopso._pools.pool import Pool


class DispatchedObjective(Objective):
    """Each rank opens a pool of its own. Rank 0 then runs on `ranks`, the pool of all those."""

    ranks: Pool

    def __init__(self, objective: Objective) -> None:
        super().__init__(objective.fun)
        self._objective, self.is_python = objective, objective.is_python
        self.expensive = objective.expensive

    @classmethod
    def of(cls, fun: Any) -> Objective | None:
        return None

    @property
    def name(self) -> str:
        return self._objective.name

    @property
    def fingerprint(self) -> dict[str, str]:
        return self._objective.fingerprint

    def confirm(self, row: Any) -> None:
        self._objective.confirm(row)

    def differentiates(self, space: Space, calling: Calling) -> bool:
        return self._objective.differentiates(space, calling)

    def _in_python(self, space: Space, calling: Calling) -> tuple[Any, Calling]:
        self._objective.runner(space, calling._replace(schedule=None))  # For its refusals.
        # To the scheduler on rank 0 there is one pool.
        alone = calling._replace(schedule="dynamic", rank=0, ranks=1)
        return self._objective.in_python(space, alone)

    def runner(self, space: Space, calling: Calling) -> InPython:
        fun, calling = self._in_python(space, calling)
        space = Space(space.lower, space.upper) if self._objective.takes_rows else space
        return InPython(PythonObjective(fun).evaluator(space, calling), calling, lambda: self.ranks)

    def open_own_pool(
        self, space: Space, calling: Calling, *, dispatches: bool, alone: bool
    ) -> Pool:
        """The rank that `dispatches` must keep its calling thread free for that."""
        evaluate, calling, *_ = self.runner(space, calling)
        if not evaluates_in_place(calling):
            return open_pool(evaluate, calling)
        task, threads = Task(evaluate, calling.vectorized), calling.threads or 1
        # A Python function may call MPI itself, as PETSc does, and not every job lets two threads.
        mpi: Any = sys.modules["mpi4py.MPI"]
        in_process = self.is_python and not self._objective.explains_failures
        if dispatches and in_process and mpi.Query_thread() < mpi.THREAD_MULTIPLE:
            return InlinePool(task) if alone else NoPool()
        return ThreadPool(task, threads) if dispatches or threads > 1 else InlinePool(task)
