"""The pictures of a run with several objectives."""

from __future__ import annotations

import contextlib
import itertools
import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from pyopso import _core
from pyopso._base.numbers import shown
from pyopso._log.reader import logged_runs
from pyopso._log.tables import run_ids
from pyopso._plotting.canvas import BEST, INFEASIBLE, add_legend, axes_or_new, new_figure, plain
from pyopso._plotting.data import evaluations_of
from pyopso._results.front import ParetoResult, per_objective, scaled, signs_of, unnamed
from pyopso.errors import Error, InvalidTypeError, InvalidValueError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from pyopso._base.types import Floats
    from pyopso._results.table import Evaluations

_CURVE_STEPS = 60
# The most points whose volume is taken. An exact one of thousands in five objectives takes seconds.
_MOST_POINTS = 1000
_MOST_FAINT = 5000


def _costs(table: Evaluations) -> tuple[dict[str, str], Floats, Any]:
    """The objectives, each row's values as they are minimised, and which rows are feasible."""
    objectives = _objectives_in(table)
    values = table["fun"] * signs_of(objectives)
    usable = np.isfinite(values).all(axis=1) & (table["violation"] <= table._layout.tolerance)
    return objectives, values, usable


def _front_and_table(source: Any, run: Any) -> tuple[ParetoResult | None, Evaluations | None]:
    table = None
    if isinstance(source, str | bytes | os.PathLike):
        logged = logged_runs(source, run_ids(run), "source")[-1]
        front = logged.front()
        with contextlib.suppress(InvalidValueError):
            table = logged.table()
        if front is None and not (table is not None and logged.layout.places(objectives=True)):
            raise InvalidValueError(
                f"run {logged.id} of {logged.path!r} has no front: it has one objective, or has "
                "neither ended nor logged its points"
            )
        return ParetoResult(front, fun=np.array(front["fun"], np.float64)) if front else None, table
    if not isinstance(source, ParetoResult):
        raise InvalidTypeError(
            f"source must be a result of pareto, or the path of its log; got {shown(source)}"
        )
    if run is not None:
        raise InvalidValueError("run picks from a log, and does not apply to a result")
    with contextlib.suppress(Error):
        table = evaluations_of(source, None, "front")
    return source, table


def _draw_dominated(ax: Axes, table: Evaluations, front: Floats, picked: list[int]) -> Any:
    """Only those within the front's own extent of it, so that it keeps its share of the view."""
    objectives, costs, usable = _costs(table)
    own = front * signs_of(objectives)
    reach = np.where(np.ptp(own, axis=0) > 0, own.max(axis=0) + np.ptp(own, axis=0), np.inf)
    near = table["fun"][usable & (costs <= reach)[:, picked].all(axis=1)]
    columns = near[:: -(-len(near) // _MOST_FAINT) or 1, picked].T
    faint: Any = {"ls": "", "marker": ".", "markersize": 3, "color": INFEASIBLE, "alpha": 0.4}
    return ax.plot(*columns, label="dominated", zorder=1, **faint)[0]


def _picked(names: list[str], objectives: Any) -> list[int]:
    if objectives is None:
        return list(range(len(names)))
    known = {key: k for k, name in enumerate(names) for key in (str(k), name)}
    given = [str(one) for one in objectives] if isinstance(objectives, list | tuple) else []
    if len(given) < 2 or not known.keys() >= set(given):
        raise InvalidValueError(
            f"objectives must be two or more of {', '.join(names)}, by name or index; got "
            f"{shown(objectives)}",
            option="objectives",
        )
    return [known[one] for one in given]


def _draw_parallel(ax: Axes, front: ParetoResult, picked: list[int], chosen: int) -> Any:
    from matplotlib.collections import LineCollection

    places = scaled(front.fun, front.objectives)[:, picked]
    steps = np.arange(len(picked))
    lines = [np.column_stack([steps, row]) for row in places]
    ax.add_collection(LineCollection(lines, array=places[:, 0], linewidths=0.8, alpha=0.6))
    for step, k in enumerate(picked):
        ax.axvline(step, color="0.3", linewidth=0.8)
        for row, height in ((places[:, step].argmin(), -0.04), (places[:, step].argmax(), 1.04)):
            text = f"{front.fun[row, k]:.4g}"
            box = {"color": "white", "pad": 1}
            ax.text(step, height, text, ha="center", va="center", fontsize="small", bbox=box)
    ax.set(ylim=(-0.09, 1.09), xlim=(-0.3, steps[-1] + 0.3))
    ax.set_yticks([0, 1], ["best", "worst"])
    return ax.plot(steps, places[chosen], color=BEST, linewidth=2.5, label="compromise")[0]


def draw_front(
    source: Any, run: Any, objectives: Sequence[str | int] | None, weights: Any, ax: Axes | None
) -> Axes:
    return draw_front_of(*_front_and_table(source, run), objectives, weights, ax)


def draw_front_of(
    front: Any,
    table: Evaluations | None,
    objectives: Sequence[str | int] | None = None,
    weights: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """Without a `front`, it is that of the table."""
    if front is None and table is not None:
        named, costs, usable = _costs(table)
        fun = _undominated(costs[:0], costs[usable]) * signs_of(named)
        front = ParetoResult(objectives=named, fun=fun, x=fun)
    if front is None or not len(front.fun):
        raise InvalidValueError("the front is empty, since no feasible point was found")
    picked = _picked(list(front.objectives), objectives)
    senses = list(front.objectives.items())
    labels = [plain(senses[k][0]) + (" (max)" if senses[k][1] == "max" else "") for k in picked]
    chosen = front.compromise(weights)["index"]
    if ax is None and len(picked) == 3:
        ax = new_figure().add_subplot(projection="3d")
    ax = axes_or_new(ax)
    marks = []
    if len(picked) == (3 if ax.name == "3d" else 2):
        columns = front.fun[:, picked].T
        ax.plot(*columns, ls="", marker="o", markersize=3.5)
        star: Any = {"ls": "", "marker": "*", "markersize": 14, "color": BEST}
        (mark,) = ax.plot(*columns[:, [chosen]], label="compromise", **star)
        marks += [] if table is None else [_draw_dominated(ax, table, front.fun, picked)]
        ax.set(**{f"{axis}label": label for axis, label in zip("xyz", labels, strict=False)})
        ax.grid(visible=True, alpha=0.3)
    elif ax.name == "3d":
        raise InvalidValueError(f"3D axes show three objectives; got {len(picked)}", option="ax")
    else:
        mark = _draw_parallel(ax, front, picked, chosen)
        ax.set_xticks(range(len(picked)), labels)
    add_legend(ax, [mark, *marks], ncols=2, loc="lower right", bbox_to_anchor=(1, 1), frameon=False)
    return ax


def _undominated(earlier: Floats, new: Floats) -> Floats:
    """Of points that are minimised, where none of the earlier ones dominates another."""
    front = earlier
    new = new[np.argsort(new.sum(axis=1))]
    while len(new):
        point, new = new[0], new[1:][~(new[0] <= new[1:]).all(axis=1)]
        if not (front <= point).all(axis=1).any():
            front = np.vstack([front[~(point <= front).all(axis=1)], point])
    return front


def _objectives_in(table: Evaluations) -> dict[str, str]:
    layout = table._layout
    further = [one for one in layout.components or () if one.direction]
    if not further:
        raise InvalidValueError("hypervolume needs a run with several objectives")
    if layout.objective is None:
        return unnamed(1 + len(further))
    senses = {one.name: "max" if one.direction < 0 else "min" for one in further}
    return {layout.objective: "max" if layout.maximize else "min"} | senses


def draw_hypervolume(source: Any, run: Any, reference: Any, ax: Axes | None) -> Axes:
    table = evaluations_of(source, run, "hypervolume")
    objectives, values, usable = _costs(table)
    signs = signs_of(objectives)
    if not usable.any():
        raise InvalidValueError("hypervolume needs a feasible evaluation, and this run has none")

    counts = np.unique(np.linspace(0, len(values), _CURVE_STEPS + 1).astype(np.intp))
    fronts = [values[:0]]
    for start, end in itertools.pairwise(counts):
        front = _undominated(fronts[-1], values[start:end][usable[start:end]])
        fronts.append(front[:: -(-len(front) // _MOST_POINTS) or 1])
    if reference is None and isinstance(source, Mapping):
        reference = source.get("reference")
    if reference is None:
        worst, extent = fronts[-1].max(axis=0), np.ptp(fronts[-1], axis=0)
        corner = worst + 0.1 * np.where(extent > 0, extent, np.maximum(abs(worst), 1))
    else:
        corner = per_objective("reference", reference, objectives) * signs

    ax = axes_or_new(ax)
    ax.plot(counts, [_core.hypervolume(front, corner) for front in fronts])
    ax.set(xlabel="evaluations", ylabel="hypervolume")
    ax.set_title(f"up to ({', '.join(f'{one:.4g}' for one in corner * signs)})", fontsize="small")
    ax.grid(visible=True, alpha=0.3)
    return ax
