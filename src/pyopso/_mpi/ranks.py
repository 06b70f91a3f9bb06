"""Puts a run on the ranks of an mpi4py communicator, and sees that none is left waiting."""

from __future__ import annotations

import atexit
import contextlib
import enum
import functools
import gc
import os
import sys
import threading
import time
import weakref
from collections.abc import Iterator
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from pyopso import _core
from pyopso._base.numbers import shown
from pyopso._evaluate.calling import Calling
from pyopso._evaluate.objective import InPython, Objective, Runner
from pyopso._evaluate.python import PythonObjective
from pyopso._mpi.link import Fault, Link
from pyopso._pools.cores import Affinity, affinity, host_share
from pyopso._problem.space import Space
from pyopso._run.loop import abandon
from pyopso._run.place import Place
from pyopso.errors import InvalidTypeError, InvalidValueError, PeerError

# Where launchers say how many processes they started: MPICH and Intel MPI, Open MPI, and srun.
_LAUNCHED = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")
# How long a rank that is dying of an exception waits to be noticed before it aborts the job.
_GRACE_SECONDS = 3.0
# MPI has only a few thousand communicators to give, and cycles can keep dead optimizers alive.
_OPEN_PER_COLLECTION = 64

_Leavable: TypeAlias = "_core.Channel | Link"
_greeted = threading.local()
_open: set[_Leavable] = set()
# Channels that this rank has left, each with the request that completes once the others know.
_leaving: dict[_Leavable, Any] = {}


def world() -> Any:
    """MPI_COMM_WORLD, or a RuntimeError that says what to install."""
    try:
        from mpi4py import MPI
    except ModuleNotFoundError:
        raise PeerError("MPI runs need mpi4py: pip install mpi4py") from None
    except (ImportError, RuntimeError) as error:
        raise PeerError(
            "mpi4py found no MPI library. Load your cluster's MPI module, or on a machine of your "
            f"own: pip install mpich ({str(error).splitlines()[0]})"
        ) from error
    return MPI.COMM_WORLD


def launcher_of_many() -> str | None:
    """The environment variable, if any, which says that several processes were started."""
    # The innermost launcher comes first: mpiexec starts its own daemons by srun.
    name = next((name for name in _LAUNCHED if os.environ.get(name, "").isdecimal()), None)
    return name if name is not None and int(os.environ[name]) > 1 else None


def _check(comm: Any) -> None:
    mpi: Any = sys.modules.get("mpi4py.MPI")
    if mpi is None or not isinstance(comm, mpi.Comm):
        raise InvalidTypeError(
            f"comm must be an mpi4py communicator such as MPI.COMM_WORLD; got {shown(comm)}",
            option="comm",
        )
    if not mpi.Is_initialized() or mpi.Is_finalized():
        raise InvalidValueError(
            "comm cannot be used before MPI.Init() or after MPI.Finalize()", option="comm"
        )
    if comm == mpi.COMM_NULL:
        raise InvalidValueError("comm must include this process; got MPI.COMM_NULL", option="comm")
    if comm.Is_inter():
        raise InvalidValueError(
            "comm must be an intracommunicator; got an intercommunicator", option="comm"
        )
    if mpi.COMM_WORLD.Get_size() > 1 or comm == mpi.COMM_SELF:
        return
    if name := launcher_of_many():
        raise PeerError(
            f"comm has 1 rank, but the launcher started {os.environ[name]} processes ({name}), so "
            f"each would run alone. Use the launcher of {mpi.get_vendor()[0]}, which mpi4py "
            "loaded, or the right --mpi option of srun; to run alone on purpose, leave comm out"
        )


def is_rank_0(comm: Any) -> bool:
    _check(comm)
    return bool(comm.Get_rank() == 0)


def size_of(comm: Any) -> int:
    _check(comm)
    return int(comm.Get_size())


def _release(channel: _Leavable, process: int) -> None:
    if channel not in _open or os.getpid() != process:
        return
    _open.remove(channel)
    if channel.comm is not None:
        _leaving[channel] = channel.leave()
        _sweep()


def _sweep() -> None:
    """Frees the communicators that all ranks are done with."""
    for channel in list(_leaving):
        if channel.failed or (request := _leaving.pop(channel, ...)) is ...:
            continue
        if request is None or request.Test():
            channel.comm.Free()
        else:
            _leaving[channel] = request


def _depart(process: int) -> None:
    """Leaves every run before MPI_Finalize, which would wait for ranks that wait for this one."""
    if os.getpid() != process:
        return
    for channel in list(_open):
        _release(channel, process)
    dying = hasattr(sys, "last_value") and not hasattr(sys, "ps1")
    deadline = time.monotonic() + _GRACE_SECONDS
    while _leaving:
        if any(channel.failed for channel in _leaving) or (dying and time.monotonic() > deadline):
            from mpi4py.run import set_abort_status

            set_abort_status(1)
            return
        time.sleep(0.002)
        _sweep()


@functools.cache
def _watch_for_exit() -> None:
    from mpi4py import MPI

    process = os.getpid()
    atexit.register(_depart, process)
    # A script's own call of MPI.Finalize() begins by deleting the attributes of COMM_SELF.
    key = MPI.Comm.Create_keyval(delete_fn=lambda *_: _depart(process))
    MPI.COMM_SELF.Set_attr(key, True)


def _greetings() -> int:
    """How many runs this thread has begun with other ranks."""
    return getattr(_greeted, "count", 0)


class Sharing(enum.IntEnum):
    """How a rank's options ask for the evaluations to be shared out."""

    FIXED = 0
    #: To whichever rank is free, if all ask for that. The core has its own reading of the option.
    DYNAMIC = 1
    #: The same, which is the only way for a run with concurrency.
    CONCURRENT = 2


class _Greeting(NamedTuple):
    """What each rank tells the others before a run."""

    affinity: Affinity
    sharing: Sharing
    claims: bool
    fault: Fault | None


def _are_dispatched(greetings: list[_Greeting]) -> bool:
    if any(greeting.sharing == Sharing.CONCURRENT for greeting in greetings):
        return True
    callback_is_rank_0s = greetings[0].claims or not any(one.claims for one in greetings)
    return callback_is_rank_0s and all(one.sharing or one.fault for one in greetings)


class Ranks(Place):
    """This process's place in a run on a communicator.

    `claims` says that this rank was given a callback, and `may_leave` that the caller holds the run
    between calls, and so may drop it on some ranks only. `error` is why this rank cannot start.

    If the ranks agree that rank 0 holds the whole search, they have a `link`. To the core, each of
    them is then rank 0 of 1.
    """

    #: On rank 0 of those that have a link, all of them as one pool, during a run.
    pool: Any = None

    def __init__(
        self,
        comm: Any,
        *,
        claims: bool = False,
        may_leave: bool = False,
        sharing: Sharing = Sharing.FIXED,
        error: BaseException | None = None,
    ) -> None:
        self.link: Link | None = None
        self._channel: _core.Channel | None = None
        self._engine: _core.Engine | None = None
        self._held: _Leavable | None = None
        _check(comm)
        _greeted.count = _greetings() + 1
        self.evaluating = comm.Get_rank(), comm.Get_size()
        fault = None if error is None else Fault.of(comm.Get_rank(), error)
        own = _Greeting(affinity(), sharing, claims, fault)
        greetings = comm.allgather(own) if comm.Get_size() > 1 else [own]
        self.host_share = host_share(own.affinity, (one.affinity for one in greetings))
        if not _are_dispatched(greetings):
            self.rank, self.size = self.evaluating
            self._held = self._channel = _core.Channel(comm, claims, may_leave)
        elif fault is not None:
            return
        elif faults := [one.fault for one in greetings if one.fault]:
            raise faults[0].error()
        else:
            self._held = self.link = Link(comm)
            self.dispatched = True
        _watch_for_exit()
        _sweep()
        _open.add(self._held)
        if len(_open) % _OPEN_PER_COLLECTION == 0:
            gc.collect()
        weakref.finalize(self, _release, self._held, os.getpid()).atexit = False

    @property
    def owns_callback(self) -> bool:
        """Once the run has started: whether no lower rank was given a callback."""
        return self._channel is None or self._channel.claimant == self.rank

    def attach(self, engine: _core.Engine) -> _core.Engine:
        if self._channel is not None:
            self._channel.attach(engine)
            self._engine = engine
        return engine

    def load(self, path: bytes) -> _core.Engine:
        """An engine from the file that rank 0 has at this path."""
        if self._channel is None:
            return _core.Engine.load(path)
        self._engine = self._channel.load(path)
        return self._engine

    def runner(self, objective: Objective, space: Space, calling: Calling) -> Runner:
        """If points are handed out, any kind of objective is called from Python."""
        if not self.dispatched:
            return objective.runner(space, calling)
        objective.runner(space, calling._replace(schedule=None))  # For its refusals.
        # To the scheduler on rank 0 there is one pool.
        alone = calling._replace(schedule="dynamic", rank=0, ranks=1)
        fun, calling = objective.in_python(space, alone)
        space = Space(space.lower, space.upper) if objective.takes_rows else space
        return InPython(PythonObjective(fun).evaluator(space, calling), calling, lambda: self.pool)

    def fail(self, error: BaseException) -> None:
        """Makes the other ranks' next collective call raise, unless they know already."""
        if self.size == 1 or self._channel is None:
            return
        if self._engine is None and self._channel.comm is None:
            self.attach(_core.Engine(np.zeros(1), np.ones(1)))
        if self._engine is not None:
            abandon(self._engine, error)

    def close(self) -> None:
        if self._held is not None:
            _release(self._held, os.getpid())


@contextlib.contextmanager
def before_run(comm: Any) -> Iterator[None]:
    """If it raises before this rank has joined a run, the other ranks' runs refuse to start."""
    before = _greetings()
    try:
        yield
    except BaseException as error:
        if comm is not None and _greetings() == before:
            with (
                contextlib.suppress(TypeError, ValueError, RuntimeError),  # Of a bad communicator.
                contextlib.closing(Ranks(comm, error=error)) as ranks,
            ):
                ranks.fail(error)
        raise
