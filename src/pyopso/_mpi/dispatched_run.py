"""A run on MPI ranks of which rank 0 holds the whole search, and all evaluate as they become free.

The core's own protocol gives each rank a fixed share of each batch. This one serves
`schedule="dynamic"`, `concurrency` and `asynchronous`.
"""

from __future__ import annotations

import contextlib
import itertools
import pickle
import sys
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple, NoReturn, TypeVar

import numpy as np

from pyopso._base.options import ROLES, options_of
from pyopso._evaluate.calling import Calling
from pyopso._evaluate.constraints import listed
from pyopso._evaluate.kinds import objective_of
from pyopso._evaluate.telling import record_of
from pyopso._mpi.link import Fault
from pyopso._mpi.own_pool import ThreadPool, own_pool
from pyopso._mpi.rank_pool import RankPool, serve
from pyopso._pools.serialization import message
from pyopso._pools.termination import HeldSignals, unwinding_on_sigterm
from pyopso._pools.workers import worker_count
from pyopso._problem.configure import configure, new_engine
from pyopso._results.record import Record
from pyopso._results.result import Result
from pyopso._results.table import Evaluations
from pyopso._run.run import Run
from pyopso.errors import InvalidTypeError, InvalidValueError, PeerError, StateError

if TYPE_CHECKING:
    from pyopso._base.types import Floats, Path
    from pyopso._evaluate.objective import Objective
    from pyopso._mpi.link import Link
    from pyopso._mpi.ranks import Ranks
    from pyopso._pools.pool import Pool

T = TypeVar("T")
# Besides the files, these count only on rank 0.
_RANK_0S = ("callback", "known", "keep_evaluations", "seed", "rng", "device")


class _Note(NamedTuple):
    """What each rank tells the others at the end of a step."""

    call: str
    fault: Fault | None
    content: Any


class _Greeting(NamedTuple):
    workers: int | None
    claims: bool
    maxtime: Any


class DispatchedRun:
    """Offers what `Run` does. The other ranks hold a run too, but only for its problem."""

    def __init__(
        self,
        bounds: Any,
        options: Mapping[str, Any],
        ranks: Ranks,
        objective: Objective | None,
        saved: Path | None,
    ) -> None:
        assert ranks.link is not None
        self.place, self._objective = ranks, objective
        self._link: Link = ranks.link
        self._saves = options.get("checkpoint") is not None
        self._asked: Any = None
        try:
            self._set_up(bounds, dict(options), saved)
        except BaseException:
            ranks.close()
            raise

    def _exchange(self, call: str, content: Any, error: BaseException | None) -> list[_Note]:
        fault = None if error is None else Fault.of(self._link.rank, error)
        try:
            own = message(_Note(call, fault, content))
        except Exception as trouble:
            own = message(_Note(call, fault or Fault.of(self._link.rank, trouble), None))
        notes: list[_Note] = [pickle.loads(note) for note in self._link.allgather(own)]
        if other := next((note.call for note in notes if note.call != call), None):
            raise PeerError(f"every rank must make the same call; got both {call} and {other}")
        return notes

    def _together(self, call: str, step: Callable[[], T], signals: HeldSignals) -> list[T]:
        """What the step gave on each rank. If it raised on any, all raise."""
        content, error = _attempt(step, signals)
        notes = self._exchange(call, content, error)
        if error is not None:
            raise error
        for note in notes:
            if note.fault is not None:
                raise note.fault.error()
        return [note.content for note in notes]

    def _on_rank_0(self, call: str, step: Callable[[], T]) -> T:
        with HeldSignals() as signals:
            given = self._together(call, lambda: None if self._link.rank else step(), signals)
        return given[0]  # type: ignore[return-value]

    def _set_up(self, bounds: Any, options: dict[str, Any], saved: Path | None) -> None:
        rank, objective = self._link.rank, self._objective

        def greet() -> _Greeting:
            if options.get("rank_speeds") is not None:
                raise InvalidValueError(
                    "rank_speeds does not apply with concurrency or asynchronous, which give each "
                    "point to whichever rank is free",
                    option="rank_speeds",
                )
            calling = Calling(workers=options.get("workers"), host_share=self.place.host_share)
            claims = options.get("callback") is not None
            return _Greeting(worker_count(calling), claims, options.get("maxtime"))

        def load() -> bytes | None:
            if rank != 0:
                return None
            self._run = Run(bounds, options, saved=saved, place=self.place)
            return self._run.engine.serialize()

        def begin() -> tuple[dict[str, Any], bool]:
            if rank != 0 or state is None:
                own = {name: options[name] for name in options if not (rank and _is_rank_0s(name))}
                self._run = Run(bounds, own, objective=objective, saved=state, place=self.place)
            return _terms(self._run, options), self._run.done

        with HeldSignals() as signals:
            greetings = self._together("set-up", greet, signals)
            if not greetings[0].claims and any(one.claims for one in greetings):
                raise InvalidValueError(
                    "with concurrency or asynchronous, rank 0 must be given the callback",
                    option="callback",
                )
            counts = [one.workers or 0 for one in greetings]
            self.place.workers = sum(counts) if all(counts) else None
            limits = [one.maxtime for one in greetings if isinstance(one.maxtime, int | float)]
            if limits and isinstance(options.get("maxtime"), int | float | None):
                options["maxtime"] = min(limits)
            loaded = None if saved is None else self._together("set-up", load, signals)[0]
            state = None if loaded is None else bytearray(loaded)
            terms, dones = zip(*self._together("set-up", begin, signals), strict=True)
        _require_same(terms)
        self.done: bool = dones[0]

    def _packed(self, result: Result | None) -> Any:
        """Rank 0's result. Its point goes as numbers, since a `Choice` may hold any object."""
        if result is None:
            return None
        engine = self._run.engine
        row = (engine.front() if self._several else engine.result(sys.maxsize))["x"]
        fields, attributes = {**result, "x": row}, dict(vars(result))
        for part in (fields, attributes):
            if "evaluations" in part:
                part["evaluations"] = Evaluations._elsewhere()
        return type(result), fields, attributes, self._run.done

    @property
    def _several(self) -> bool:
        return bool(self._run.calling.outputs and self._run.calling.outputs.several)

    def _unpacked(self, packed: Any) -> Result:
        kind, fields, attributes, self.done = packed
        space, x = self._run.space, fields["x"]
        result: Result = kind(fields, x=space.points(x) if self._several else space.point(x))
        vars(result).update(attributes)
        result.history.flags.writeable = False
        return result

    def _conclude(
        self, call: str, result: Any, error: BaseException | None, *, own: bool = True
    ) -> Result:
        """Gives every rank rank 0's result, or an exception that carries it as the best so far.

        `error` is this rank's `own`, or else only the news of another's.
        """
        self._asked = None
        best = result if error is None else getattr(error, "partial_result", None)
        packed = self._packed(best) if self._link.rank == 0 else None
        notes = self._exchange(call, packed, error if own else None)
        fault = next((note.fault for note in notes if note.fault), None)
        error = error or (fault and fault.error())
        if notes[0].content is not None:
            shared = self._unpacked(notes[0].content)
            best = shared if self._link.rank else best
        if error is None:
            assert isinstance(best, Result)
            return best
        if best is not None:
            with contextlib.suppress(AttributeError):
                error.partial_result = best  # type: ignore[attr-defined]
        raise error

    def finish(self, fun: Any = None) -> Result:
        link, run = self._link, self._run
        opened: list[tuple[Objective, Pool]] = []

        def prepare() -> int:
            objective = self._objective or objective_of(fun)
            runner: Any = self.place.runner(objective, run.space, run.calling)
            opened.append((objective, pool := own_pool(objective, runner, link)))
            return 1 if (width := pool.width()) is None else width

        with unwinding_on_sigterm(self._saves, link.rank), HeldSignals() as signals:
            try:
                widths = self._together("run", prepare, signals)
            except BaseException:
                for _, pool in opened:
                    pool.close()
                raise
            (objective, pool), relayed = opened[0], None
            if link.rank == 0:
                batches = not run.engine.result(sys.maxsize)["concurrency"]
                self.place.pool = ranks = RankPool(link, pool, widths, batches=batches)
                result, error = _attempt(lambda: run.finish(objective), signals)
                ranks.close()
                self.place.pool, relayed = None, ranks.relayed
            else:
                result, error = None, serve(link, pool, signals)
            pool.close()
            if isinstance(pool, ThreadPool) and not isinstance(error, KeyboardInterrupt):
                error = _attempt(pool.join, signals)[1] or error
            link.drain()
            return self._conclude("run", result, error, own=error is not relayed)

    def result(self) -> Result:
        with HeldSignals() as signals:
            step = self._run.result if self._link.rank == 0 else lambda: None
            return self._conclude("result", *_attempt(step, signals))

    def save(self, path: Path) -> None:
        self._on_rank_0("save", lambda: self._run.save(path))

    def array(self, name: str) -> Floats:
        """All the rows are rank 0's."""
        numbers = self._run.array(name)
        return numbers[:0] if self._link.rank else numbers

    def ask(self) -> Any:
        """The ranks get equal shares, since the caller decides when each is evaluated."""

        def rows() -> Floats:
            self._run.ask()  # For its checks. The points go as numbers, as a result's does.
            return self._run.engine.ask()

        if self._asked is None:
            self._asked = self._on_rank_0("ask", rows)
        count, rank, size = len(self._asked), self._link.rank, self._link.size
        share = self._asked[count * rank // size : count * (rank + 1) // size]
        return self._run.space.points(share.copy())

    def tell(self, values: Any, violations: Any) -> None:
        def read() -> Record:
            if self._asked is None:
                raise StateError("tell must follow ask")
            record = record_of(values, self._run.calling.outputs, violations)
            if len(record) != (count := len(self.ask())):
                raise InvalidValueError(
                    f"tell needs {count} values, one for each point; got {len(record)}"
                )
            return record

        def tell() -> Result | None:
            if self._link.rank != 0:
                return None
            whole, first = Record.pending(len(self._asked)), 0
            if any(part.violation.any() for part in parts):
                whole.violation = np.zeros(len(whole))
            for part in parts:
                if not part.violation.any():
                    vars(part).pop("violation", None)
                whole.assign(slice(first, first := first + len(part)), part)
            self._run.tell_record(whole)
            return self._run.result()

        with HeldSignals() as signals:
            parts = self._together("tell", read, signals)
            self._conclude("tell", *_attempt(tell, signals))

    def _refuse_trials(self, *_: Any) -> NoReturn:
        raise InvalidValueError(
            "suggest and observe do not apply with comm; use run, or make the optimizer on one "
            "rank without comm",
            option="comm",
        )

    suggest = observe = recall = _refuse_trials

    def __reduce__(self) -> NoReturn:
        raise InvalidTypeError(
            "an optimizer with comm cannot be pickled or copied; use save(path) and "
            "Optimizer.load(path, comm=comm)"
        )


def _attempt(step: Callable[[], T], signals: HeldSignals) -> tuple[T | None, BaseException | None]:
    try:
        with signals.released():
            return step(), None
    except BaseException as error:
        return None, error


def _is_rank_0s(name: str) -> bool:
    return name in _RANK_0S or ROLES[name] == "files"


def _terms(run: Run, options: Mapping[str, Any]) -> dict[str, Any]:
    """What must be the same on every rank, in the form that the core reads it."""
    engine = new_engine(run.space)
    shared = [name for name in options if ROLES[name] != "placement" and not _is_rank_0s(name)]
    configure(engine, run.space, {name: options[name] for name in shared})
    seeds = [options.get(name) for name in ("seed", "rng")]
    return options_of(engine) | {
        "bounds": np.stack(engine.bounds()).tobytes(),
        "constraints": len(listed(options.get("constraints"))),
        "seed": next((int(seed) for seed in seeds if isinstance(seed, int | np.integer)), None),
    }


def _require_same(terms: tuple[dict[str, Any], ...]) -> None:
    first = terms[0]
    for other in terms[1:]:
        for name in itertools.chain(first, other):
            if first.get(name) != other.get(name) and (name != "seed" or other[name] is not None):
                raise InvalidValueError(
                    f"every rank must make the same call, but rank 0 was given different {name}",
                    option=name,
                )
