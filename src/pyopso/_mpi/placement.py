"""Chooses between the two ways to put a run on ranks."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from pyopso._base.options import flag, options_of, path_bytes
from pyopso._core import Engine
from pyopso._mpi.ranks import Ranks, Sharing, is_rank_0
from pyopso._run.run import Run
from pyopso.errors import Error

if TYPE_CHECKING:
    from pyopso._base.types import Path
    from pyopso._evaluate.objective import Objective
    from pyopso._mpi.dispatched_run import DispatchedRun


def _sharing(options: Mapping[str, Any], saved: Path | None) -> Sharing:
    given = {name: value for name, value in options.items() if value is not None}
    if saved is not None and is_rank_0(given["comm"]):
        with contextlib.suppress(Error):  # Loading it in earnest tells all ranks what is wrong.
            given = options_of(Engine.load(path_bytes("path", saved))) | given
    if given.keys() & {"concurrency", "replay"} or flag("asynchronous", given.get("asynchronous")):
        return Sharing.CONCURRENT
    # With either of these, the ranks have fixed shares and the schedule is that within each.
    fixed = "rank_speeds" in given or str(given.get("device")) == "cuda"
    dynamic = str(given.get("schedule")) == "dynamic"
    return Sharing.DYNAMIC if dynamic and not fixed else Sharing.FIXED


def open_on_ranks(
    bounds: Any, options: Mapping[str, Any], objective: Objective | None, saved: Path | None
) -> Run | DispatchedRun:
    claims, sharing = "callback" in options, _sharing(options, saved)
    ranks = Ranks(options["comm"], claims=claims, may_leave=not objective, sharing=sharing)
    if not ranks.dispatched:
        return Run(bounds, options, objective=objective, saved=saved, place=ranks)
    from pyopso._mpi.dispatched_run import DispatchedRun  # It needs the pools, which take a while.

    return DispatchedRun(bounds, options, ranks, objective, saved)
