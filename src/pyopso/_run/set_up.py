"""Gives an engine the problem that a run's keywords describe."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from pyopso._base.options import arguments, flag, seconds
from pyopso._base.raising import about
from pyopso._core import Engine
from pyopso._evaluate.calling import Calling, OnError
from pyopso._evaluate.objective import Objective, Runner
from pyopso._problem.configure import configure
from pyopso._problem.constraints import Added, add_constraints, listed
from pyopso._problem.derivatives import OWN_JAC, Fit, jac_of
from pyopso._problem.objectives import objectives_of
from pyopso._problem.outputs import Outputs
from pyopso._problem.space import Space, make_space
from pyopso._programs.program import check_constraint_programs
from pyopso._run.place import Place
from pyopso.errors import CheckpointError, InvalidValueError


class Problem(NamedTuple):
    calling: Calling
    #: None if the run has no objective of its own.
    runner: Runner | None
    constraints: Added
    #: Set if there are several.
    objectives: Any
    minima: int | None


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


def _calling(
    options: Mapping[str, Any], given: Mapping[str, Any], outputs: Any, place: Place
) -> Calling:
    """`given` also has the options of the checkpoint."""
    calling = Calling(
        args=arguments(options.get("args")),
        vectorized=flag("vectorized", options.get("vectorized", False)),
        on_error=OnError(given.get("on_error")),
        workers=options.get("workers"),
        schedule=options.get("schedule"),
        threads=options.get("threads"),
        outputs=outputs,
        constraints=tuple(listed(options.get("constraints"))),
        rank=place.evaluating[0],
        ranks=place.evaluating[1],
        recorded=any(options.get(name) for name in ("log", "keep_evaluations")),
        concurrent=flag("asynchronous", given.get("asynchronous")) or "concurrency" in given,
        timeout=seconds("timeout", options.get("timeout")),
        host_share=place.host_share,
    )
    # The journal, the table and the busy share use each evaluation's time, which costs some.
    timed = any(options.get(name) for name in ("checkpoint", "log_points", "keep_evaluations"))
    timed = timed or calling.needs_pool or bool(options.get("progress") and calling.ranks > 1)
    return calling._replace(timed=True) if timed else calling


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


def _shares_constraints(options: Mapping[str, Any], calling: Calling, place: Place) -> bool:
    """Whether the constraint functions run in the objective's tasks."""
    parallel = flag("parallel_constraints", options.get("parallel_constraints"))
    if parallel and not calling.constraints:
        text = "parallel_constraints has no effect without constraints"
        raise InvalidValueError(text, option="parallel_constraints")
    # Without workers, the process that evaluates a point computes its constraints anyway.
    return parallel and (calling.has_workers or place.dispatched)


def set_problem(
    engine: Engine,
    space: Space,
    options: Mapping[str, Any],
    saved: Mapping[str, Any],
    place: Place,
    objective: Objective | None,
) -> Problem:
    """`saved` has the options of the engine's checkpoint, if any."""
    given = {**saved, **{name: value for name, value in options.items() if value is not None}}
    given["jac"] = options.get("jac")  # A checkpoint holds only that there was one.
    if saved.get("asynchronous"):
        given["asynchronous"] = True
    objectives = objectives_of(options, saved)
    outputs = objectives or Outputs.of(given.get("objective"), options.get("output_bounds"))
    calling, width = _calling(options, given, outputs, place), None
    if calling.has_workers or place.dispatched:
        from pyopso._pools.workers import workers_to_plan_for

        planned = "concurrency" not in saved and not saved.get("asynchronous")
        width = workers_to_plan_for(calling, place, options if planned else {})
    configure(engine, space, {**options, "workers": width})
    calling = _with_derivatives(engine, space, given, calling, objective)
    if saved.get("jac") and calling.jac is None:
        raise CheckpointError("this run had jac, which must be given again", option="jac")

    parallel = _shares_constraints(options, calling, place)
    bounded = bool(calling.constraints or options.get("output_bounds"))
    if objective and options.get("constraint_tol") is not None and not bounded:
        text = "constraint_tol has no effect without constraints"
        raise InvalidValueError(text, option="constraint_tol")
    # The objective's refusals come before any constraint is called.
    runner = objective.runner(space, calling) if objective and not parallel else None
    with about("constraints"):
        check_constraint_programs(space, calling, parallel=parallel)
        added = add_constraints(
            engine, space, list(calling.constraints), calling, parallel=parallel
        )
    if parallel:
        calling = calling._replace(parallel_constraints=tuple(added.deferred))
        runner = objective.runner(space, calling) if objective else None
    if outputs:
        outputs.declare(engine)
    return Problem(calling, runner, added, objectives, given.get("minima"))
