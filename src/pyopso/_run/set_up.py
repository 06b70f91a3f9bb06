"""Gives an engine the problem that a run's keywords describe."""

from __future__ import annotations

import sys
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pyopso._base.options import arguments, flag, seconds
from pyopso._base.raising import about
from pyopso._evaluate.calling import Calling, OnError
from pyopso._evaluate.objective import InPython, Objective, Runner
from pyopso._problem.configure import configure
from pyopso._problem.derivatives import OWN_JAC, Fit, jac_of
from pyopso._problem.outputs import Limits, Outputs
from pyopso._problem.space import Space, make_space
from pyopso.errors import CheckpointError, InvalidValueError

if TYPE_CHECKING:
    from pyopso._core import Engine
    from pyopso._evaluate.constraints import Added
    from pyopso._run.place import Place

# What the result and the table need to know of a run's options.
_DESCRIBING = ("maximize", "constraint_tol", "minima")


class Problem(NamedTuple):
    calling: Calling
    #: None if the run has no objective of its own.
    runner: Runner | None
    constraints: Added | None
    #: Those of the constraints and then of the bounded outputs, in the components' order.
    limits: Sequence[Limits]
    #: Some of the options, with those of the checkpoint.
    given: Mapping[str, Any]
    #: At least so many evaluations can run at once. The workers' own numbers may show more.
    workers: int
    #: Whether the evaluations are kept and logged, unless the options say otherwise.
    keeps: bool


def saved_space(engine: Engine, bounds: Any, dim: Any) -> Space:
    space = Space(*engine.bounds())
    given = space if bounds is None else make_space(bounds, dim)
    if engine.named() and given.plain:
        raise CheckpointError(
            "this checkpoint has named variables or kinds, so bounds must be given again",
            option="bounds",
        )
    if dim not in (None, space.dim):
        raise CheckpointError(
            f"the checkpoint has {space.dim} variables, but dim is {dim}", option="dim"
        )
    limits, saved = np.array([given.lower, given.upper]), np.array([space.lower, space.upper])
    if limits.shape == saved.shape and not given.direct:
        # The limits of a log scale once came from the platform's log, whose last bit may differ.
        limits = np.where(given.integral, limits, np.nextafter(limits, saved))
    if not np.array_equal(limits, saved):
        raise CheckpointError(
            "the checkpoint belongs to another problem: its bounds differ", option="bounds"
        )
    return given


def _outputs(options: Mapping[str, Any], saved: Mapping[str, Any]) -> Outputs | None:
    if "objectives" in options or "objectives" in saved:
        from pyopso._problem.objectives import objectives_of

        if several := objectives_of(options, saved):
            return several
    objective = options.get("objective", saved.get("objective"))
    return Outputs.of(objective, options.get("output_bounds"))


def _calling(options: Mapping[str, Any], saved: Mapping[str, Any], place: Place) -> Calling:
    constraints: tuple[Any, ...] = ()
    if "constraints" in options:
        from pyopso._evaluate.constraints import listed

        constraints = tuple(listed(options["constraints"]))
    asynchronous = saved.get("asynchronous") or flag("asynchronous", options.get("asynchronous"))
    concurrency = options.get("concurrency", saved.get("concurrency", "batch"))
    return Calling(
        args=arguments(options.get("args")),
        vectorized=flag("vectorized", options.get("vectorized")),
        on_error=OnError(options.get("on_error", saved.get("on_error"))),
        workers=options.get("workers"),
        schedule=options.get("schedule"),
        threads=options.get("threads"),
        outputs=_outputs(options, saved),
        constraints=constraints,
        rank=place.evaluating[0],
        ranks=place.evaluating[1],
        journaled="checkpoint" in options or "log" in options,
        recorded=bool(options.get("log") or options.get("keep_evaluations")),
        concurrent=bool(asynchronous) or str(concurrency) != "batch",
        elastic=bool(asynchronous) and "concurrency" not in {*options, *saved},
        timeout=seconds("timeout", options.get("timeout")),
        host_share=place.host_share,
    )


def _width(calling: Calling, place: Place) -> int | None:
    """How many evaluations run at once for this engine, if that can be known."""
    if not (calling.has_workers or place.dispatched):
        return 1
    from pyopso._pools.workers import worker_count

    own = worker_count(calling)
    return place.workers if place.dispatched else own


def _planned_width(
    width: int | None, options: Mapping[str, Any], saved: Mapping[str, Any]
) -> int | None:
    """The number from which the core works out a concurrency that the options leave to it."""
    given = options.get("concurrency")
    wanted = str(given) == "auto" or (given is None and options.get("asynchronous"))
    if width is None and wanted and "concurrency" not in saved and not saved.get("asynchronous"):
        raise InvalidValueError(
            "concurrency must be given as a number, since workers does not show how many "
            "evaluations it runs at once",
            option="concurrency",
        )
    return width


def _follows_workers(
    options: Mapping[str, Any], calling: Calling, place: Place, objective: Objective | None
) -> bool:
    """Whether the core may make its search as wide as the workers, if the method can be."""
    if place.size > 1 or calling.schedule == "static" or options.get("device") == "cuda":
        return False
    if objective is None:  # Ask and tell refuse workers, so these are for `run`.
        return calling.has_workers
    return objective.is_python and (calling.has_workers or place.dispatched)


def _with_derivatives(
    engine: Engine,
    space: Space,
    given: Mapping[str, Any],
    calling: Calling,
    objective: Objective | None,
) -> Calling:
    if given.get("jac") is None and given.get("loss") is None:
        return calling
    calling = calling._replace(jac=jac_of(given.get("jac")), fit=Fit.of(given))
    # The core refuses jac beside either of these, where a fit takes differences.
    barred = given.get("parallel_constraints") or given.get("polish") is False
    wanted = calling.jac is not None or not barred
    if wanted and objective and objective.differentiates(space, calling):
        engine.set_int("jac", 1)
        return calling._replace(jac=OWN_JAC)
    return calling


def _shares_constraints(
    options: Mapping[str, Any], calling: Calling, place: Place, objective: Objective | None
) -> bool | None:
    """Whether the constraint functions run in the objective's tasks. None is where they can."""
    asked = flag("parallel_constraints", options.get("parallel_constraints"))
    if asked and not calling.constraints:
        text = "parallel_constraints has no effect without constraints"
        raise InvalidValueError(text, option="parallel_constraints")
    # Without workers, the process that evaluates a point computes its constraints anyway.
    if not (calling.constraints and (calling.has_workers or place.dispatched)):
        return False
    if "parallel_constraints" in options:
        return asked
    runs = objective.is_python if objective else calling.has_workers and not calling.concurrent
    return None if runs and calling.jac is None else False


def _add_constraints(engine: Engine, space: Space, calling: Calling, shares: bool | None) -> Added:
    from pyopso._evaluate.constraints import add_constraints

    with about("constraints"):
        if programs := sys.modules.get("pyopso._programs.program"):
            programs.check_constraint_programs(space, calling, parallel=shares is not False)
        return add_constraints(engine, space, calling, parallel=shares)


def set_problem(
    engine: Engine,
    space: Space,
    options: Mapping[str, Any],
    saved: Mapping[str, Any],
    place: Place,
    objective: Objective | None,
) -> Problem:
    """`options` has no None. `saved` has those of the engine's checkpoint, if any."""
    calling = _calling(options, saved, place)
    width = _width(calling, place)
    spread = calling.concurrent and (calling.has_workers or place.dispatched)
    planned = _planned_width(width, options, saved) if spread else None
    if not spread and _follows_workers(options, calling, place, objective):
        planned = width
    configure(engine, space, {**options, "workers": planned})
    if objective and objective.expensive:
        engine.set_int("expensive", 1)
    given = {**saved, **options, "jac": options.get("jac")}  # A checkpoint holds only a flag.
    calling = _with_derivatives(engine, space, given, calling, objective)
    if saved.get("jac") and calling.jac is None:
        raise CheckpointError("this run had jac, which must be given again", option="jac")
    if calling.concurrent and calling.schedule == "static" and (spread or calling.needs_pool):
        raise InvalidValueError(
            "schedule 'static' does not apply with concurrency or asynchronous, which give each "
            "point to whichever worker is free",
            option="schedule",
        )
    bounded = calling.constraints or options.get("output_bounds")
    if objective and "constraint_tol" in options and not bounded:
        text = "constraint_tol has no effect without constraints"
        raise InvalidValueError(text, option="constraint_tol")

    shares = _shares_constraints(options, calling, place, objective)
    # The objective's refusals come before any constraint is called.
    runner = place.runner(objective, space, calling) if objective else None
    added = _add_constraints(engine, space, calling, shares) if calling.constraints else None
    if added and added.deferred:
        calling = calling._replace(parallel_constraints=tuple(added.deferred))
        runner = place.runner(objective, space, calling) if objective else None
    if calling.outputs:
        calling.outputs.declare(engine)
    # The core knows a compiled function only where it runs that itself.
    if objective and objective.expensive is False and isinstance(runner, InPython):
        engine.set_int("expensive", 0)

    # Processes with fixed shares would have to send each other all their points, without end.
    keeps = place.size == 1 and options.get("device") != "cuda"
    if objective:
        keeps = objective.is_python and (place.size == 1 or not calling.vectorized)
    return Problem(
        calling,
        runner,
        added,
        [*(added.limits if added else ()), *(calling.outputs.bounded if calling.outputs else ())],
        {name: given[name] for name in _DESCRIBING if name in given},
        (place.dispatched and place.workers) or calling.ranks * (width or 1),
        keeps,
    )
