"""Pictures of runs, from their results or their logs. Drawing needs matplotlib.

A `source` is a `Result`, the path of a log, or a list of them. `runs` picks from a log by id.
`convergence` and `diversity` also take a dict of labels to sources. Several runs under one label
are drawn as their median, in a band between the quartiles. So are the repeats of each experiment
when there are more than eight runs.

`slices`, `parallel_coordinates`, `violations` and `timeline` show the evaluations of one run. Their
`source` is a table of evaluations, a result that kept or logged its own, or the path of a log with
`log_points=True`. Of a log they show the last run, unless `run` names another.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from pyopso._base.numbers import shown, whole
from pyopso.errors import InvalidTypeError, InvalidValueError

if TYPE_CHECKING:
    from matplotlib.animation import FuncAnimation
    from matplotlib.axes import Axes

__all__ = [
    "animate",
    "convergence",
    "diversity",
    "fit",
    "front",
    "hypervolume",
    "parallel_coordinates",
    "slices",
    "timeline",
    "violations",
]

_MOST_LINES = 8
_AXES = {"nfev": "evaluations", "nit": "iteration", "seconds": "seconds"}


def convergence(
    source: Any,
    *,
    runs: int | Sequence[int] | None = None,
    against: Literal["nfev", "nit", "seconds"] = "nfev",
    optimum: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draws the best value so far or, given the `optimum`, the distance from it.

    While the best point breaks a constraint, the line is dotted.
    """
    from pyopso._plotting.canvas import plain
    from pyopso._plotting.curves import draw_curves
    from pyopso._plotting.data import labelled

    if not isinstance(against, str) or against not in _AXES:
        raise InvalidValueError(f"against must be 'nfev', 'nit' or 'seconds'; got {shown(against)}")
    _check_optimum(optimum)
    found = labelled(source, runs, _MOST_LINES)
    groups = [
        (label, [one.history(against).steps(optimum) for one in group]) for label, group in found
    ]
    names = {one.value_name for _, group in found for one in group}
    name = plain((len(names) == 1 and names.pop()) or "value")
    ax = draw_curves(groups, ax, steps=True)
    ax.set_xlabel(_AXES[against])
    ax.set_ylabel(f"best {name}" if optimum is None else f"distance from the optimal {name}")
    return ax


def diversity(
    source: Any, *, runs: int | Sequence[int] | None = None, ax: Axes | None = None
) -> Axes:
    """Draws how far the particles lie from their centre. Needs `log_points=True`.

    That is the root mean square over particles and variables, each as a fraction of its range:
    about 0.29 for particles spread evenly, and 0 once they have all met. The line has a gap
    where the swarm rests, as during a polish.
    """
    from pyopso._plotting.animation import spread
    from pyopso._plotting.curves import draw_curves
    from pyopso._plotting.data import labelled

    groups = [
        (label, [spread(series.logged("diversity")) for series in group])
        for label, group in labelled(source, runs, _MOST_LINES)
    ]
    ax = draw_curves(groups, ax, steps=False)
    ax.set_xlabel("iteration")
    ax.set_ylabel("spread, as a fraction of the range")
    return ax


def animate(
    source: Any,
    fun: Callable[..., Any] | None = None,
    *,
    run: int | None = None,
    frames: int = 100,
    vectorized: bool = False,
    ax: Axes | None = None,
) -> FuncAnimation:
    """Shows a swarm in two variables moving over the contours. Needs `log_points=True`.

    Of a log it shows the last run, unless `run` names another. The contours are those of `fun`,
    which is called about 15,000 times. Without it, they are those of the run's built-in function,
    or else are interpolated between the logged points. If the run has more iterations than
    `frames`, later ones are shown ever more sparsely.
    """
    from pyopso._log.tables import run_ids
    from pyopso._plotting.animation import Animation
    from pyopso._plotting.canvas import axes_or_new
    from pyopso._plotting.data import series_of

    whole("frames", frames, 1)
    if not (fun is None or callable(fun)):
        raise InvalidTypeError(f"fun must be callable; got {shown(fun)}")
    logged = series_of(source, run_ids(run))[-1].logged("animate")
    return Animation(logged, frames, fun, vectorized).play(axes_or_new(ax))


def slices(
    source: Any,
    *,
    run: int | None = None,
    variables: Sequence[str | int] | None = None,
    column: str | None = None,
    optimum: float | None = None,
    axes: Sequence[Axes] | None = None,
) -> list[Axes]:
    """Draws the value of every evaluation against each variable, in a panel for each.

    `variables` picks by name or index. `column` names an output to draw in place of the value.
    Given the `optimum`, the distance from it is drawn. The feasible points set the scale, and
    infeasible ones that lie far outside it are marked at its edge.
    """
    from pyopso._plotting.data import evaluations_of
    from pyopso._plotting.points import Points

    _check_optimum(optimum)
    points = Points(evaluations_of(source, run, "slices"), variables, column, optimum)
    return points.draw_slices(axes)


def parallel_coordinates(
    source: Any,
    *,
    run: int | None = None,
    variables: Sequence[str | int] | None = None,
    column: str | None = None,
    lines: int = 500,
    ax: Axes | None = None,
) -> Axes:
    """Draws each evaluation as a line across an axis for each variable, and one for its value.

    If there are more than `lines`, they are picked at even steps from the best to the worst.
    """
    from pyopso._plotting.data import evaluations_of
    from pyopso._plotting.points import Points

    whole("lines", lines, 1)
    points = Points(evaluations_of(source, run, "parallel_coordinates"), variables, column, None)
    return points.draw_parallel(lines, ax)


def violations(source: Any, *, run: int | None = None, ax: Axes | None = None) -> Axes:
    """Draws, for each constraint, the share of the evaluations that break it as the run goes on."""
    from pyopso._plotting.data import evaluations_of
    from pyopso._plotting.over_time import draw_violations

    return draw_violations(evaluations_of(source, run, "violations"), ax)


def timeline(source: Any, *, run: int | None = None, ax: Axes | None = None) -> Axes:
    """Draws when each worker was evaluating, and gives the share of their time that this took."""
    from pyopso._plotting.data import evaluations_of
    from pyopso._plotting.over_time import draw_timeline

    return draw_timeline(evaluations_of(source, run, "timeline"), ax)


def front(
    source: Any,
    *,
    run: int | None = None,
    objectives: Sequence[str | int] | None = None,
    weights: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """Draws the front of a result of `pareto`, or of its log, and marks `compromise(weights)`.

    The evaluations that it dominates are faint. The log may be that of a job that is running.
    Two objectives are drawn in a plane, three in space, and more as parallel coordinates, as are
    three on flat axes. `objectives` picks some by name or index.
    """
    from pyopso._plotting.front import draw_front

    return draw_front(source, run, objectives, weights, ax)


def hypervolume(
    source: Any, *, run: int | None = None, reference: Any = None, ax: Axes | None = None
) -> Axes:
    """Draws the volume that a run's evaluations dominate as it goes on.

    `source` is as for `slices`. The volume reaches to `reference`, or else a little beyond the
    last front.
    """
    from pyopso._plotting.front import draw_hypervolume

    return draw_hypervolume(source, run, reference, ax)


def _check_optimum(optimum: object) -> None:
    if not (optimum is None or isinstance(optimum, int | float | np.integer | np.floating)):
        raise InvalidTypeError(f"optimum must be a number; got {shown(optimum)}")


def fit(
    result: Any,
    x: Any = None,
    data: Any = None,
    *,
    band: float | None = 0.95,
    axes: Sequence[Axes] | None = None,
) -> list[Axes]:
    """Draws the data and the model of a result of `least_squares`, with the residuals below.

    `x` places each point, unless the result is `curve_fit`'s. `data` is needed only if the fit was
    not given any, and the residuals must then be the model minus those. Without data, it draws the
    residuals alone. The true curve lies in the band around the model with the confidence `band`.
    """
    from pyopso._plotting.fit import draw_fit

    return draw_fit(result, x, data, axes, band)
