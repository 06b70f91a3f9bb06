"""The pictures of a run with several objectives."""

from __future__ import annotations

import itertools
import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from pyopso import _core
from pyopso._base.numbers import shown
from pyopso._log.reader import logged_runs
from pyopso._log.tables import run_ids
from pyopso._plotting.canvas import BEST, add_legend, axes_or_new, new_figure, plain
from pyopso._plotting.data import evaluations_of
from pyopso._results.front import ParetoResult, per_objective, scaled, signs_of, unnamed
from pyopso.errors import InvalidTypeError, InvalidValueError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from pyopso._base.types import Floats
    from pyopso._results.table import Evaluations

_CURVE_STEPS = 60
# The most points whose volume is taken. An exact one of thousands in five objectives takes seconds.
_MOST_POINTS = 1000


def _front_of(source: Any, run: Any) -> ParetoResult:
    if isinstance(source, str | bytes | os.PathLike):
        logged = logged_runs(source, run_ids(run), "source")[-1]
        if (front := logged.front()) is None:
            raise InvalidValueError(
                f"run {logged.id} of {logged.path!r} has no front: it has one objective, or has "
                "not ended"
            )
        source = ParetoResult(front, fun=np.array(front["fun"], np.float64))
    elif not isinstance(source, ParetoResult):
        raise InvalidTypeError(
            f"source must be a result of pareto, or the path of its log; got {shown(source)}"
        )
    elif run is not None:
        raise InvalidValueError("run picks from a log, and does not apply to a result")
    if not len(source.fun):
        raise InvalidValueError("the front is empty, since no feasible point was found")
    return source  # type: ignore[no-any-return]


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
    front = _front_of(source, run)
    picked = _picked(list(front.objectives), objectives)
    senses = list(front.objectives.items())
    labels = [plain(senses[k][0]) + (" (max)" if senses[k][1] == "max" else "") for k in picked]
    chosen = front.compromise(weights)["index"]
    if ax is None and len(picked) == 3:
        ax = new_figure().add_subplot(projection="3d")
    ax = axes_or_new(ax)
    if len(picked) == (3 if ax.name == "3d" else 2):
        columns = front.fun[:, picked].T
        ax.plot(*columns, ls="", marker="o", markersize=3.5)
        star: Any = {"ls": "", "marker": "*", "markersize": 14, "color": BEST}
        (mark,) = ax.plot(*columns[:, [chosen]], label="compromise", **star)
        ax.set(**{f"{axis}label": label for axis, label in zip("xyz", labels, strict=False)})
        ax.grid(visible=True, alpha=0.3)
    elif ax.name == "3d":
        raise InvalidValueError(f"3D axes show three objectives; got {len(picked)}", option="ax")
    else:
        mark = _draw_parallel(ax, front, picked, chosen)
        ax.set_xticks(range(len(picked)), labels)
    add_legend(ax, [mark], loc="lower right", bbox_to_anchor=(1, 1), frameon=False)
    return ax


def _undominated(earlier: Floats, new: Floats) -> Floats:
    """Of points that are minimised, where none of the earlier ones dominates another."""
    front = earlier
    for point in new[np.argsort(new.sum(axis=1))]:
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
    objectives = _objectives_in(table)
    signs = signs_of(objectives)
    values = table["fun"] * signs
    usable = np.isfinite(values).all(axis=1) & (table["violation"] <= table._layout.tolerance)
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
