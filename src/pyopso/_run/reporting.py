"""Feeds a run's log, table and progress bar, which belong to rank 0, and sees that they end."""

from __future__ import annotations

import contextlib
import math
import os
import sys
import weakref
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from pyopso._base.options import flag, options_of, path_bytes
from pyopso._base.raising import reason
from pyopso._evaluate.records import set_recorder
from pyopso._results.result import Status
from pyopso._results.table import Evaluations
from pyopso._run.keeper import ELSEWHERE, Keeper, companion_of, earlier_table
from pyopso._run.outlets import Outlets
from pyopso._run.recording import components_of, layout_of
from pyopso.errors import InvalidValueError

if TYPE_CHECKING:
    from pyopso._base.types import Path
    from pyopso._core import Engine
    from pyopso._evaluate.calling import Calling
    from pyopso._evaluate.objective import Objective
    from pyopso._log.writer import Log
    from pyopso._problem.outputs import Limits
    from pyopso._problem.space import Space
    from pyopso._results.result import Result


def _name(option: str, path: Any) -> str:
    return os.fsdecode(path_bytes(option, path))


def _workers(calling: Calling) -> int:
    """At least so many evaluations can run at once. The workers' own numbers may show more."""
    if not calling.has_workers:
        return calling.ranks
    from pyopso._pools.workers import worker_count

    return calling.ranks * (worker_count(calling) or 1)


def _log_path(options: Mapping[str, Any]) -> str | None:
    if options.get("log") is None:
        if flag("log_points", options.get("log_points") or False):
            raise InvalidValueError("log_points has no effect without log", option="log_points")
        return None
    path = path_bytes("log", options["log"])
    checkpoint = options.get("checkpoint")
    if checkpoint is not None and (
        os.path.realpath(path_bytes("checkpoint", checkpoint)) == os.path.realpath(path)
    ):
        raise InvalidValueError(
            f"log and checkpoint must be two files; both are {os.fsdecode(path)!r}", option="log"
        )
    return os.fsdecode(path)


class Reporting:
    """Is made before the engine starts, so that a bad path is found before anything is spent."""

    #: Is set if there are several objectives.
    read_front: Callable[[], dict[str, Any]] | None = None

    def __init__(
        self,
        engine: Engine,
        space: Space,
        options: Mapping[str, Any],
        calling: Calling,
        limits: Sequence[Limits],
        workers: int | None,
    ) -> None:
        """`workers` is the number on all ranks together, if they have told each other."""
        self._engine, self._space = engine, space
        bounded = len(calling.outputs.bounded) if calling.outputs else 0
        self._outlets = outlets = Outlets(space, limits, bounded)
        self._components = components_of(limits, bounded) if limits else ()
        self._workers = workers or _workers(calling)
        self._logged: tuple[str, int] | None = None
        self._path = path = _log_path(options)
        points, progress, self._keeps = (
            options.get(name) is not None and flag(name, options[name])
            for name in ("log_points", "progress", "keep_evaluations")
        )
        comm, checkpoint = options.get("comm"), options.get("checkpoint")
        self._ranks = 1 if comm is None else comm.Get_size()
        #: Whether this rank has anything to report to.
        self.active = (progress or self._keeps or path is not None) and (
            comm is None or comm.Get_rank() == 0
        )
        self._keeper: Keeper | None = None
        self._companion: Log | None = None
        if not self.active:
            return
        if self._keeps:
            self._keeper = Keeper()
            outlets.takers.append(self._keeper)
        if progress:
            from pyopso._run.progress import Bar

            outlets.bar = Bar(self._workers)
        if path is not None:
            self._add_log(path, points=points, alone=False)
        if self._keeps and checkpoint is not None:
            beside = self._beside(_name("checkpoint", checkpoint))
            self._companion = self._add_log(beside, points=True, alone=True)
        spread = calling.has_workers or calling.ranks > 1
        if outlets.takers or (outlets.logs and calling.concurrent) or (outlets.bar and spread):
            set_recorder(engine, space.dim, outlets.record)
        if outlets.logs or outlets.bar:
            engine.add_observer(self._observe, True)

    def _beside(self, checkpoint: str) -> str:
        beside = companion_of(checkpoint)
        if self._path and os.path.realpath(self._path) == os.path.realpath(beside):
            raise InvalidValueError(
                f"log cannot be {beside!r}, where keep_evaluations keeps the checkpoint's table",
                option="log",
            )
        return beside

    def _add_log(self, path: str, *, points: bool, alone: bool) -> Log:
        from pyopso._log.writer import Log

        self._outlets.logs.append(log := Log(path, self._space, alone=alone))
        if points:
            self._outlets.takers.append(log)
        return log

    def start(self, owner: object, saved: Path | Evaluations | None = None) -> None:
        """Follows the engine's start. If `owner` is dropped unfinished, the reports still end.

        `saved` is the checkpoint that was loaded, or the table that was pickled with the engine.
        """
        if self._path is None and not self.active:
            return
        fields, outlets = self._engine.result(0), self._outlets
        if self._path is not None:
            self._logged = self._path, fields["run_id"]
        options = options_of(self._engine)
        outlets.layout = layout_of(self._space, options, self._components, self._workers)
        outlets.asynchronous = bool(options.get("asynchronous"))
        found_in = self._restore(self._keeper, fields, saved) if self._keeper else None
        for log in outlets.logs:
            log.start(fields, outlets.layout, options, self._ranks)
        if self._companion and fields["nfev"] and found_in != self._companion.path:
            self._fill(self._companion)
        if outlets.bar:
            outlets.bar.start(fields, options.get("maxtime", math.inf))
        outlets.open = bool(outlets.logs or outlets.bar)
        weakref.finalize(owner, outlets.abandon)
        if self._engine.done():
            self.end()

    def _restore(
        self, keeper: Keeper, fields: dict[str, Any], saved: Path | Evaluations | None
    ) -> str | None:
        """Gives the keeper what a resumed run has evaluated, and says which file had that."""
        table, path = saved, None
        if not isinstance(table, Evaluations):
            if not fields["nfev"]:
                return None
            loaded = saved and companion_of(_name("path", saved))
            paths = [self._companion and self._companion.path, loaded, self._path]
            named = dict.fromkeys(path for path in paths if isinstance(path, str))
            table, path = earlier_table(named, fields["run_id"], fields["nfev"])
        keeper.record(table._rows)
        outlets = self._outlets
        if table._layout.components:
            outlets.layout = outlets.layout._replace(components=table._layout.components)
        return path

    def _fill(self, log: Log) -> None:
        if table := self.evaluations():
            log.record(table._rows)
        log.flush()

    def evaluations(self) -> Evaluations | None:
        """The table so far, if one was asked for."""
        if self._keeper:
            return self._keeper.table(self._outlets.layout)
        return ELSEWHERE if self._keeps else None

    def follow_save(self, checkpoint: Path) -> None:
        """Writes the table beside a checkpoint that the caller has just saved."""
        if not self._keeper:
            return
        from pyopso._log.writer import Log

        beside = self._beside(_name("path", checkpoint))
        if self._companion and os.path.realpath(beside) == os.path.realpath(self._companion.path):
            return
        log = Log(beside, self._space, alone=True)
        with contextlib.ExitStack() as stack:
            stack.callback(log.close, {})
            log.start(
                self._engine.result(0), self._outlets.layout, options_of(self._engine), self._ranks
            )
            self._fill(log)

    def sign(self, result: Result) -> Result:
        """Adds the table, and lets `pyopso.plot` find the log, which is no part of the answer."""
        if self._logged:
            result._logged = self._logged
        if self._keeps:
            result["evaluations"] = self.evaluations()
        return result

    def begin(self, objective: Objective) -> None:
        outlets = self._outlets
        if (outlets.logs or outlets.bar) and not self._engine.done():
            outlets.open = True
            for log in outlets.logs:
                log.name_objective(objective.name)

    def _fields(self, known: int) -> dict[str, Any]:
        """A front takes a while to select, so it is added only at the end, or to be shown."""
        fields, bar = self._engine.result(known), self._outlets.bar
        if self.read_front and (fields["status"] != Status.RUNNING or (bar and bar.due)):
            fields["front"] = self.read_front()
        return fields

    def _note(self) -> dict[str, Any]:
        outlets, fields = self._outlets, None
        outlets.open = True
        for log in outlets.logs:
            log.note(fields := self._fields(log.known))
        fields = fields or self._fields(sys.maxsize)
        if outlets.bar:
            outlets.bar.note(fields)
        return fields

    def _observe(self) -> None:
        # A failure in here reaches the other ranks, which one in `end` would not.
        if self._note()["status"] != Status.RUNNING:
            for log in self._outlets.logs:
                log.flush()

    def end(self) -> None:
        """Follows the end of the run."""
        if self._outlets.open:
            try:
                self._note()
            finally:
                self._outlets.close({})

    def fail(self, error: BaseException, result: Result) -> None:
        """Follows an exception, which may have ended the run or only refused a call."""
        if not self._outlets.open or result.status == Status.RUNNING:
            return
        cause = reason(error).decode()
        try:
            try:
                self._note()
            finally:
                ending = {"status": result.status, "message": f"{result.message} {cause}"}
                self._outlets.close(ending, patience=5.0)
        except (OSError, ValueError) as trouble:
            if hasattr(error, "add_note") and str(trouble) != str(error):
                error.add_note(f"The log could not be ended: {trouble}")
            self._outlets.open = False

    def close(self) -> None:
        """Follows a call that was to finish the run, whether it did or not."""
        self._outlets.abandon()
