"""Chooses between the two ways to put a run on ranks."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from pyopso._base.options import ROLES, flag, options_of, path_bytes
from pyopso._core import Engine
from pyopso._mpi.ranks import Ranks, Sharing, is_rank_0, size_of
from pyopso._problem.configure import configure, new_engine
from pyopso._problem.space import make_space
from pyopso._run.run import Run
from pyopso.errors import Error

if TYPE_CHECKING:
    from pyopso._base.types import Path
    from pyopso._evaluate.objective import Objective
    from pyopso._mpi.dispatched_run import DispatchedRun

# The options of a checkpoint that decide how the ranks go on with it.
_SAVED = {"concurrency", "asynchronous"}


def _would_widen(bounds: Any, options: Mapping[str, Any]) -> bool:
    """Whether the core picks a method that follows the workers. A small trial engine tells."""
    if options.get("method", "auto") not in ("auto", "adaptive", "local"):
        return False
    left_out = {"x0", "particles", "seed", "rng", "known"}
    search = {key: options[key] for key in options.keys() - left_out if ROLES[key] == "search"}
    try:
        space = make_space(bounds, options.get("dim"), options.get("x0"))
        engine = new_engine(space)
        configure(engine, space, search | {"workers": 2, "threads": 1, "maxfev": 1})
        return bool(engine.result(0)["concurrency"])
    except Error:  # It lacks the outputs of several objectives, or the run will say what is wrong.
        return "objectives" in options


def _sharing(
    bounds: Any, options: Mapping[str, Any], objective: Objective | None, saved: Path | None
) -> Sharing:
    given = dict(options)
    if saved is None and given.get("resume"):
        saved = given.get("checkpoint")
    if saved is not None and is_rank_0(given["comm"]):
        with contextlib.suppress(Error):  # Loading it in earnest tells all ranks what is wrong.
            held = options_of(Engine.load(path_bytes("path", saved)))
            given = {name: held[name] for name in held.keys() & _SAVED} | given
    by_batches = str(given.get("concurrency", "batch")) == "batch"
    if not by_batches or "replay" in given or flag("asynchronous", given.get("asynchronous")):
        return Sharing.CONCURRENT
    # With either of these, the ranks have fixed shares and the schedule is that within each.
    if "rank_speeds" in given or str(given.get("device")) == "cuda":
        return Sharing.FIXED
    schedule = str(given.get("schedule"))
    follows = objective and objective.is_python and "concurrency" not in given
    if follows and schedule not in ("static", "dynamic") and size_of(given["comm"]) > 1:
        schedule = "dynamic" if _would_widen(bounds, given) else "static"
    return Sharing.DYNAMIC if schedule == "dynamic" else Sharing.FIXED


def open_on_ranks(
    bounds: Any, options: Mapping[str, Any], objective: Objective | None, saved: Path | None
) -> Run | DispatchedRun:
    claims, sharing = "callback" in options, _sharing(bounds, options, objective, saved)
    ranks = Ranks(options["comm"], claims=claims, may_leave=not objective, sharing=sharing)
    if not ranks.dispatched:
        return Run(bounds, options, objective=objective, saved=saved, place=ranks)
    from pyopso._mpi.dispatched_run import DispatchedRun  # It needs the pools, which take a while.

    return DispatchedRun(bounds, options, ranks, objective, saved)
