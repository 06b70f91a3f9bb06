"""The one-call interface."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from pyopso._api.keywords import Options
from pyopso._api.signatures import takes
from pyopso._evaluate.kinds import objective_of
from pyopso._problem.space import dim_of
from pyopso._run.run import Run

if TYPE_CHECKING:
    from typing_extensions import Unpack

    from pyopso._base.types import BoundsLike, Path
    from pyopso._evaluate.objective import Objective
    from pyopso._mpi.dispatched_run import DispatchedRun
    from pyopso._results.result import Result


def open_run(
    bounds: Any,
    options: Mapping[str, Any],
    objective: Objective | None = None,
    saved: Path | None = None,
) -> Run | DispatchedRun:
    """A run that is new, or `saved` at a path. An `objective` is checked at once."""
    # None is also what `result.concurrency` is after a run by batches, which it must repeat.
    has_other_source = saved or any(options.get(name) for name in ("asynchronous", "replay"))
    if options.get("concurrency", 0) is None and not has_other_source:
        options = {**options, "concurrency": "batch"}
    options = {name: value for name, value in options.items() if value is not None}
    if "comm" not in options:
        return Run(bounds, options, objective=objective, saved=saved)
    from pyopso._mpi.placement import open_on_ranks

    return open_on_ranks(bounds, options, objective, saved)


def bounds_of(objective: Objective, bounds: Any, options: dict[str, Any]) -> Any:
    if options.get("dim") is None:
        options["dim"] = objective.dim
    if bounds is not None:
        return bounds
    x0, dim = options.get("x0"), options["dim"]
    return objective.bounds(dim if x0 is None or dim or not objective.has_bounds else dim_of(x0))


def solve(fun: Any, bounds: Any = None, **options: Any) -> Result:
    """The run behind every function that is called once."""
    objective = objective_of(fun)
    run = open_run(bounds_of(objective, bounds, options), options, objective)
    try:
        result = run.finish()
    finally:
        run.place.close()
    return result


@takes(Options)
def minimize(fun: Any, bounds: BoundsLike | None = None, **options: Unpack[Options]) -> Result:
    """Finds the least value of `fun` within `bounds`.

    It returns a `Result`, with the best point in `x` and its value in `fun`. An exception or
    Ctrl-C that ends the run carries the best so far as `partial_result`.

    >>> result = minimize(lambda x: (x[0] - 1) ** 2 + x[1] ** 2, [(-5, 5)] * 2, seed=1)
    >>> result.success and result.fun < 1e-12
    True

    Every keyword is optional. docs/options.md has the same list, with links and further rules.

    **The problem**

    fun
        The objective. `fun(x, *args)` returns a real number, or NaN where it has none. It may
        keep or change `x`.
    bounds
        A `(low, high)` pair for each variable, a dict of names to ranges, or another form.
        Default: A built-in function's own.
    dim
        The number of variables, where the bounds or the function do not say.
    args
        More arguments for `fun`. Default: `()`.
    vectorized
        `fun` takes many points at once, in shape `(n, d)`, and returns shape `(n,)`. Default:
        `False`.
    objective
        If `fun` returns a dict, the name of the output to optimise.
    output_bounds
        A dict that gives `(low, high)` limits for other outputs.
    x0
        One starting point or several. They are evaluated first, as given; an integer variable
        is rounded.
    integrality
        Which variables are whole numbers: a flag for each, or one for all.
    constraints
        A constraint in one of SciPy's forms, or a list of them.
    constraint_tol
        The violation up to which a point is feasible. The search will use it, so give 0 to keep
        inequalities exactly. Default: `1e-8`, and less for a small component.
    known
        Points with their values, from an earlier run or from measurements. Default: None.
    init
        How the first points are placed: `"lhs"` (a Latin hypercube) or `"uniform"`. Default:
        `"lhs"`.
    init_bounds
        Where the first swarm is placed, inside the bounds. Needed if a bound is infinite, and
        then it is that variable's range. Default: The bounds.
    init_velocity
        The range of first velocities, as one pair or one for each variable. Default: Half the
        way to a random point.
    on_error
        `"raise"`, or `"skip"` to rank last a point whose evaluation raised. Default: `"raise"`.

    **The search**

    method
        `"pso"`, `"cooperative"`, `"adaptive"`, `"local"`, `"auto"`, or a published variant,
        which has its own defaults: `"fips"`, `"clpso"`, `"spso2011"` or `"binary"`. Default:
        `"auto"`.
    particles
        The size of the whole population. Default: pso: 40, or 20 for each island. Cooperative:
        8 or 16 for each group. Adaptive: it varies.
    polish
        Finish with a local search. Default: On for adaptive; else off.
    minima
        How many distinct minima to look for, up to 1000. Default: None.
    jac
        The gradient: a function, or `True` if `fun` returns it too. Default: None.
    models
        Whether to search by models of the objective, which saves evaluations and costs time.
        Default: By the budget and the kind of objective.
    noise
        The objective is random. Default: `False`.
    concurrency
        Keep up to this many evaluations under way. `"auto"` follows the workers, and `"batch"`
        or `None` goes by whole batches. Default: `"auto"` for adaptive on a Python function or
        a `Program`; else `"batch"`.
    asynchronous
        Use results as they arrive. The answer then depends on timing. Default: `False`.
    seed, rng
        Makes the run repeatable. An int, or a NumPy `Generator` or `SeedSequence`. Default:
        Fresh entropy.

    **Swarms**

    topology
        Which particles follow which, such as `"global"`, `"ring"`, `"von_neumann"` or `"knn"`.
        Default: pso: `"global"`. Cooperative: `"ring"`. With `neighbors`: `"circle"`.
    neighbors
        The size of a neighbourhood in `"circle"`, `"random"` and `"knn"`, counting the
        particle. Default: 5.
    social_memory
        With `"knn"`, remember the best position that a neighbour has had. Default: `False`.
    inertia
        The share of its velocity that a particle keeps: a number, or `(start, end)` over the
        budget. Default: 0.7298.
    cognitive, social
        The pulls towards a particle's own best and towards its neighbours' best, in the same
        forms as `inertia`. Default: 1.4962.
    draws
        Draw the random factors for each `"coordinate"` or `"particle"`. Default:
        `"coordinate"`.
    max_velocity
        The longest step, as a fraction of each variable's range. Default: The width of the
        bounds.
    boundary
        What happens to a particle that leaves the bounds: `"clamp"`, `"reflect"`, `"wrap"` or
        `"random"`. Default: `"clamp"`.
    islands
        The number of islands, which are swarms that meet only now and then. Default: None.
    sync_every
        Iterations between the meetings of islands, or a list whose last entry repeats. Default:
        10.
    speeds
        The islands' relative sizes. Default: Equal.
    groups
        A number of sub-swarms, lists that name each variable once, or `"auto"` to find them and
        give them as `res.groups`. Default: One for each variable, or fewer if the budget is
        short.
    safeguard
        `False` gives the cooperative method as it was published. Default: `True`.

    **Stopping**

    maxiter
        Stop after this many iterations. The first swarm is iteration 0. Status: `MAXITER`.
    maxfev
        Stop after exactly this many evaluations. Status: `MAXFEV`.
    maxtime
        Stop after this many seconds, once the evaluations under way have ended. Status:
        `MAXTIME`.
    target
        Stop when a feasible value is this good. Status: `TARGET`.
    patience, rtol, atol
        Stop after `patience` iterations that together gained no more than `atol + rtol *
        abs(best)`. Both are 0 by default. Status: `PATIENCE`.
    callback
        A function that is given a `Result` after each iteration. The run stops if it returns
        `True` or raises `StopIteration`. Status: `CALLBACK`.

    **Placement**

    threads
        The threads for pyopso's own work and for a compiled objective. Default: Chosen
        automatically, up to the cores that this process may use and `OMP_NUM_THREADS`.
    workers
        Processes for a slow objective: a number, -1 for one on each core, or your own pool.
        Default: None.
    schedule
        How evaluations are shared out: `"static"`, `"dynamic"` or `"auto"`. Default: `"auto"`.
    parallel_constraints
        Constraint functions run on the workers. Default: On, for those that can be sent there.
    timeout
        Seconds for one evaluation of a Python objective. It changes the answer if a point runs
        past it. Default: None.
    comm
        An mpi4py communicator, whose ranks share the run. Default: None.
    rank_speeds
        The ranks' relative shares of the work. Default: Equal.
    device
        Where the swarm is kept: `"cpu"` or `"cuda"`. Default: `"cpu"`.
    keep_evaluations
        Keep every evaluation in the result's `evaluations`. Default: On for a Python function
        or a `Program`, up to 128 MiB.
    progress
        Show a progress bar. Default: Off.
    log
        The path of an SQLite file to which the run is added. Default: None.
    log_points
        Write every evaluation to the `log` too. Default: As for `keep_evaluations`.
    checkpoint
        The path of a file in which the run is saved. If it exists and `resume` is not set, the
        run is refused. Default: None.
    checkpoint_every
        The seconds between saves. Default: 60.
    resume
        Go on from the `checkpoint` if it exists, and otherwise start a new run. It is refused
        if the problem has changed, unless this is `"unchecked"`. Default: `False`.
    replay
        The log of an asynchronous run, whose order this one follows. Default: None.
    """
    return solve(fun, bounds, **options)


@takes(Options)
def maximize(fun: Any, bounds: BoundsLike | None = None, **options: Unpack[Options]) -> Result:
    """Finds the greatest value of `fun`, with the same arguments as `minimize`.

    `target`, the result's `fun` and its history are all values of `fun` itself.
    """
    return solve(fun, bounds, maximize=True, **options)
