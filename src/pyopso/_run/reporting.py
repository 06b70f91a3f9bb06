"""Feeds a run's table, log and progress bar, and sees that they end."""

from __future__ import annotations

import functools
import math
import os
import sys
import weakref
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

from pyopso._base.options import flag, options_of, path_of
from pyopso._base.raising import reason
from pyopso._results.result import Status
from pyopso._results.table import Evaluations
from pyopso._run.keeper import DEFAULT_BYTES, Keeper
from pyopso.errors import InvalidValueError

if TYPE_CHECKING:
    from pyopso._base.types import Path
    from pyopso._core import Engine
    from pyopso._problem.space import Space
    from pyopso._results.result import Result
    from pyopso._run.companion import Companion
    from pyopso._run.outlets import Outlets
    from pyopso._run.set_up import Problem
    from pyopso._run.tabulator import Tabulator


def _tabulator(*problem: Any) -> Tabulator:
    from pyopso._run.tabulator import Tabulator

    return Tabulator(*problem)


def _log_path(options: Mapping[str, Any]) -> str | None:
    if "log" not in options:
        if flag("log_points", options.get("log_points")):
            raise InvalidValueError("log_points has no effect without log", option="log_points")
        return None
    path = path_of("log", options["log"])
    if "checkpoint" in options and (
        os.path.realpath(path_of("checkpoint", options["checkpoint"])) == os.path.realpath(path)
    ):
        raise InvalidValueError(
            f"log and checkpoint must be two files; both are {path!r}", option="log"
        )
    return path


class Reporting:
    """Is made before the engine starts, so that a bad path is found before anything is spent.

    Where several processes share a run, only the first has anything to report to.
    """

    #: Is set if there are several objectives.
    read_front: Callable[[], dict[str, Any]] | None = None
    _keeper: Keeper | None = None
    _outlets: Outlets | None = None
    _logged: tuple[str, int] | None = None
    _saved_beside: Companion | None = None

    def __init__(
        self, engine: Engine, space: Space, options: Mapping[str, Any], problem: Problem
    ) -> None:
        self._engine, self._space, self._options = engine, space, options
        self._path, calling = _log_path(options), problem.calling
        self._ranks = calling.ranks
        self._asked_to_keep = flag("keep_evaluations", options.get("keep_evaluations"))
        self._keeps = self._asked_to_keep or (problem.keeps and "keep_evaluations" not in options)
        progress = flag("progress", options.get("progress"))
        room = math.inf if flag("log_points", options.get("log_points")) else 0
        if problem.keeps and self._path and "log_points" not in options:
            room = DEFAULT_BYTES
        if calling.rank != 0:
            return
        # Less than the whole problem, whose function and data a table must not keep alive.
        tabulator = functools.partial(
            _tabulator, space, problem.limits, calling.outputs, problem.given, problem.workers
        )
        if self._keeps:
            self._keeper = Keeper(tabulator, asked=self._asked_to_keep)
        store = self._keeper.store if self._keeper else None
        saves_table = self._keeps and "checkpoint" in options
        if not (progress or self._path or saves_table):
            if store:
                engine.set_recorder(store, None, None)
            return
        outlets = self._open_outlets(self._keeper.tabulator if self._keeper else tabulator())
        outlets.room = room
        spread = calling.has_workers or calling.ranks > 1
        # An iteration of a Python function may be long, so a log counts its evaluations.
        counted = calling.concurrent or (problem.keeps and not calling.vectorized)
        self._must_record = (self._path and counted) or (progress and spread)
        self._concurrent = calling.concurrent
        each = outlets.record if room or self._must_record else None
        if store or each:
            engine.set_recorder(store, each, outlets.flush if saves_table else None)
        if progress or self._path:
            engine.add_observer(self._observe, True)

    def _open_outlets(self, tabulator: Tabulator) -> Outlets:
        from pyopso._run.companion import path_beside
        from pyopso._run.outlets import Outlets

        self._outlets = outlets = Outlets(tabulator)
        if self._keeps and "checkpoint" in self._options:
            path_beside(path_of("checkpoint", self._options["checkpoint"]), self._path)
        if self._options.get("progress"):
            from pyopso._run.progress import Bar

            outlets.bar = Bar(tabulator.layout)
        if self._path:
            from pyopso._log.writer import Log

            outlets.log = Log(self._path, self._space)
        return outlets

    @property
    def may_fail(self) -> bool:
        """Whether it writes anything."""
        return self._outlets is not None

    def _companion(self, keeper: Keeper, checkpoint: str) -> Companion:
        from pyopso._run.companion import Companion, path_beside

        beginning = self._engine.result(0), options_of(self._engine), self._ranks
        return Companion(path_beside(checkpoint, self._path), keeper, self._space, *beginning)

    def start(self, owner: object, saved: Path | bytearray | None, table: Any) -> None:
        """Follows the engine's start. If `owner` is dropped unfinished, the reports still end.

        `saved` is what the engine was loaded from, and `table` what was pickled with it.
        """
        keeper, outlets = self._keeper, self._outlets
        if not (self._path or outlets or (keeper and saved is not None)):
            return
        fields = self._engine.result(0)
        if self._path:
            self._logged = self._path, fields["run_id"]
        if keeper and outlets and "checkpoint" in self._options:
            checkpoint = path_of("checkpoint", self._options["checkpoint"])
            outlets.companion = self._companion(keeper, checkpoint)
        if keeper and table is not None:
            keeper.restore(table)
            keeper.lacks_earlier = table.missing > 0
        elif keeper and fields["nfev"]:
            self._restore(keeper, fields, saved)
        if outlets is None:
            return
        options = options_of(self._engine)
        outlets.asynchronous = bool(options.get("asynchronous"))
        if outlets.log:
            outlets.log.start(fields, outlets.tabulator.layout, options, self._ranks)
        if outlets.bar:
            outlets.bar.start(fields, options.get("maxtime", math.inf))
        outlets.open = True
        weakref.finalize(owner, outlets.abandon)
        outlets.flush()
        if self._engine.done():
            self.end()

    def _restore(self, keeper: Keeper, fields: dict[str, Any], saved: Any) -> None:
        from pyopso._run.companion import path_beside, restore

        companion = self._outlets.companion if self._outlets else None
        from_file = saved is not None and not isinstance(saved, bytearray)
        paths = [companion and companion.path, from_file and path_beside(path_of("path", saved))]
        logs = dict.fromkeys(path for path in (*paths, self._path) if isinstance(path, str))
        found_in = restore(keeper, logs, fields["run_id"], fields["nfev"])
        if companion:
            companion.has_earlier = found_in == companion.path

    def evaluations(self, nfev: int) -> Evaluations | None:
        """The table so far, if one is kept."""
        if self._keeper:
            return self._keeper.table(nfev)
        return Evaluations._elsewhere() if self._keeps else None

    def follow_save(self, checkpoint: Path) -> None:
        """Writes the table beside a checkpoint that the caller has just saved."""
        if not self._keeper:
            return
        from pyopso._run.companion import path_beside

        name, last = path_of("path", checkpoint), self._saved_beside
        own = self._outlets.companion if self._outlets else None
        if own and os.path.realpath(path_beside(name)) == os.path.realpath(own.path):
            return
        if not (last and last.path == path_beside(name) and last.is_as_left()):
            self._saved_beside = last = self._companion(self._keeper, name)
        try:
            last.write()
        finally:
            last.close({})

    def sign(self, result: Result) -> Result:
        """Adds the table, and lets `pyopso.plot` find the log, which is no part of the answer."""
        if self._logged:
            result._logged = self._logged
            result._logs_all_points = bool(self._options.get("log_points"))
        if (table := self.evaluations(result["nfev"])) is None:
            return result
        if self._asked_to_keep:
            result["evaluations"] = table
        else:
            result.evaluations = table
        return result

    def keep_only_what_was_asked(self) -> None:
        """For an optimizer whose objective turns out to run in the core, faster than it is kept."""
        outlets = self._outlets
        recorded = self._keeper or (outlets and (outlets.room or self._must_record))
        if outlets and outlets.room != math.inf:
            outlets.room = 0
        if outlets and outlets.log and not self._concurrent:
            self._must_record = bool(outlets.bar) and self._must_record
        if not self._asked_to_keep:
            self._keeper, self._keeps = None, False
            if outlets and outlets.companion:
                outlets.companion.close({})
                outlets.companion = None
        if recorded and not (self._keeper or (outlets and (outlets.room or self._must_record))):
            self._engine.stop_recording()

    def begin(self, objective: Callable[[], str]) -> None:
        """`objective` gives its name."""
        if (outlets := self._outlets) and not self._engine.done():
            outlets.open = True
            if outlets.log:
                outlets.log.name_objective(objective())
            if outlets.companion:
                outlets.companion.open()

    def _note(self, outlets: Outlets) -> dict[str, Any]:
        log, bar, outlets.open = outlets.log, outlets.bar, True
        fields = self._engine.result(log.known if log else sys.maxsize)
        # A front takes a while to select, so it is added only at the end, or to be shown.
        if self.read_front and (fields["status"] != Status.RUNNING or (bar and bar.due)):
            fields["front"] = self.read_front()
        if log:
            log.note(fields)
        if bar:
            bar.note(fields)
        return fields

    def _observe(self) -> None:
        # A failure in here reaches the other processes, which one in `end` would not.
        outlets = self._outlets
        if outlets and self._note(outlets)["status"] != Status.RUNNING and outlets.log:
            outlets.log.flush()

    def _close(self, ending: dict[str, Any], patience: float | None = None) -> None:
        if (outlets := self._outlets) and outlets.open:
            try:
                if outlets.log or outlets.bar:
                    self._note(outlets)
            finally:
                outlets.close(ending, patience)

    def end(self) -> None:
        """Follows the end of the run."""
        self._close({})

    def fail(self, error: BaseException, result: Result) -> None:
        """Follows an exception, which may have ended the run or only refused a call."""
        if self._outlets is None or result.status == Status.RUNNING:
            return
        message = f"{result.message} {reason(error).decode()}"
        try:
            self._close({"status": result.status, "message": message}, patience=5.0)
        except (OSError, ValueError) as trouble:
            if hasattr(error, "add_note") and str(trouble) != str(error):
                error.add_note(f"The log could not be ended: {trouble}")
            self._outlets.open = False

    def close(self) -> None:
        """Follows a call that was to finish the run, whether it did or not."""
        if self._outlets:
            self._outlets.abandon()
