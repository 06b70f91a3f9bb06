"""A run's place among the processes that share it."""

from __future__ import annotations

from pyopso._core import Engine
from pyopso._evaluate.calling import Calling
from pyopso._evaluate.objective import Objective, Runner
from pyopso._problem.space import Space


class Place:
    """That of a run that has its process to itself. `_mpi` has the one that is shared."""

    #: Among the processes that hold the search. Only the first reads and writes files.
    rank, size = 0, 1
    #: The same among those that evaluate points.
    evaluating = 0, 1
    #: Whether this process hands points to the others, or is handed them.
    dispatched = False
    #: How many workers all the processes have, where they have told each other.
    workers: int | None = None
    #: The part of this process's cores that others on its host leave to it.
    host_share = 1.0

    @property
    def owns_callback(self) -> bool:
        return True

    def attach(self, engine: Engine) -> Engine:
        return engine

    def load(self, path: bytes) -> Engine:
        return Engine.load(path)

    def runner(self, objective: Objective, space: Space, calling: Calling) -> Runner:
        return objective.runner(space, calling)

    def fail(self, error: BaseException) -> None:
        """Lets the other processes know of an exception."""

    def close(self) -> None:
        """Leaves the other processes."""
