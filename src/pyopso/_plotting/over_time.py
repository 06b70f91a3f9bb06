"""The pictures of how a run went: which constraints were broken, and what each worker did."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from pyopso._plotting import canvas
from pyopso._plotting.canvas import FAILED, INFEASIBLE, plain
from pyopso.errors import InvalidValueError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from pyopso._base.types import Floats
    from pyopso._results.table import Evaluations

_MOST_BINS = 200
_MOST_COMPONENTS = 40
# Past this many, bars are drawn as pixels in vector formats too.
_MOST_SHAPES = 5000


def _broken(table: Evaluations) -> tuple[list[str], Floats]:
    """For each evaluation and component 1, 0, or NaN if unknown. The last is all of them."""
    rows, layout = table._rows, table._layout
    components = [one for one in layout.components or () if not one.direction]
    failed = np.isnan(rows.fun)
    overall = np.where(failed & np.isinf(rows.violation), np.nan, rows.violation > layout.tolerance)
    if not components and not np.nansum(overall):
        raise InvalidValueError("violations needs a run with constraints or output_bounds")
    lower, upper = np.array([one[1:3] for one in components], dtype=np.float64).reshape(-1, 2).T
    values = rows.constraints[:, layout.places(objectives=False)]
    outside = (values < lower - layout.tolerance) | (values > upper + layout.tolerance)
    flags = np.column_stack([np.where(np.isnan(values), np.nan, outside), overall])
    return [*(one.name for one in components), "any" if components else "any constraint"], flags


def _shares(flags: Floats, starts: Any) -> Floats:
    counts = np.add.reduceat(~np.isnan(flags), starts, dtype=np.float64)
    sums = np.add.reduceat(np.nan_to_num(flags), starts)
    return np.asarray(sums / np.where(counts > 0, counts, np.nan))


def draw_violations(table: Evaluations, ax: Axes | None) -> Axes:
    from matplotlib import colormaps
    from matplotlib.ticker import PercentFormatter

    names, flags = _broken(table)
    order = np.argsort(table._rows.number)
    flags, numbers = flags[order], table._rows.number[order]
    totals = _shares(flags, [0])[0]
    worst = np.argsort(-np.nan_to_num(totals[:-1]), kind="stable")[:_MOST_COMPONENTS]
    shown = [*sorted(worst.tolist()), len(names) - 1]
    starts = np.arange(0, len(flags), -(-len(flags) // _MOST_BINS))

    ax = canvas.axes_or_new(ax, (8, max(2.2, 0.3 * len(shown) + 1.2)))
    mesh = ax.pcolormesh(
        np.append(numbers[starts], numbers[-1] + 1),
        np.arange(len(shown) + 1) - 0.5,
        np.ma.masked_invalid(_shares(flags[:, shown], starts).T),
        cmap=colormaps["Reds"].with_extremes(bad="0.8"),
        vmin=0,
        vmax=1,
    )
    ax.hlines(np.arange(1, len(shown)) - 0.5, numbers[0], numbers[-1] + 1, color="white")
    labels = [f"{plain(names[k])} ({totals[k]:.0%})".replace("nan%", "?") for k in shown]
    ax.set_yticks(range(len(shown)), labels)
    ax.set(ylim=(len(shown) - 0.5, -0.5), xlabel="evaluations")
    if len(names) - 1 > _MOST_COMPONENTS:
        title = f"the {_MOST_COMPONENTS} of {len(names) - 1} constraints that are broken most"
        ax.set_title(title, loc="left", fontsize="medium")
    ax.figure.colorbar(mesh, ax=ax, label="violated", format=PercentFormatter(1), fraction=0.05)
    return ax


def draw_timeline(table: Evaluations, ax: Axes | None) -> Axes:
    from matplotlib.collections import PolyCollection
    from matplotlib.ticker import MaxNLocator

    rows = table._rows
    rows = rows.take(np.isfinite(rows.started + rows.seconds))
    if not len(rows):
        raise InvalidValueError(
            "timeline needs the time of each evaluation, and this run has none. They are not "
            "measured under ask and tell, and a log of version 1 lacks them"
        )
    lanes = np.maximum(rows.worker, 0)
    count = max(int(lanes.max()) + 1, table._layout.workers)
    begin = rows.started - rows.started.min()
    end = begin + rows.seconds
    corners = np.stack(
        [np.column_stack([begin, begin, end, end]), lanes[:, None] + [-0.4, 0.4, 0.4, -0.4]],
        axis=-1,
    )
    failed = np.isnan(rows.fun)
    infeasible = (rows.violation > table._layout.tolerance) & ~failed
    # An edge parts the evaluations, as long as they are wide enough to show between edges.
    edge = 0.5 if np.median(rows.seconds) > end.max() / 200 else 0.0

    ax = canvas.axes_or_new(ax, (9, min(max(2.5, 0.22 * count + 1.3), 9)))
    bars = []
    for label, which, color in (
        ("feasible" if infeasible.any() else "evaluated", ~failed & ~infeasible, "tab:blue"),
        ("infeasible", infeasible, INFEASIBLE),
        ("failed", failed, FAILED),
    ):
        if which.any():
            shapes: Any = corners[which]
            bars.append(PolyCollection(shapes, facecolors=color, edgecolors="white", label=label))
            bars[-1].set(linewidth=edge, rasterized=len(rows) > _MOST_SHAPES)
            ax.add_collection(bars[-1])
    span = float(end.max()) or 1.0
    ax.set(xlim=(0, span), ylim=(count - 0.5, -0.5), xlabel="seconds", ylabel="worker")
    ax.yaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
    busy = rows.seconds.sum() / (count * span)
    title = f"{count} worker{'s' if count > 1 else ''}, {busy:.0%} busy"
    ax.set_title(title, loc="left", fontsize="medium")
    canvas.add_legend(ax, bars, loc="lower right", bbox_to_anchor=(1, 1), ncols=3, frameon=False)
    return ax
