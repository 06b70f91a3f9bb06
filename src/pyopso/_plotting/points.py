"""The pictures of where a run's evaluations lie, and how good they were."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from pyopso._base.numbers import shown
from pyopso._base.options import suggestion
from pyopso._plotting import canvas
from pyopso._plotting.canvas import BEST, FAILED, INFEASIBLE, plain, spans_decades
from pyopso._plotting.data import value_name
from pyopso.errors import InvalidValueError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from pyopso._base.types import Floats
    from pyopso._results.table import Evaluations

MOST_VARIABLES = 64
# Past this many, dots are drawn as pixels in vector formats too.
_MOST_SHAPES = 5000
_MOST_TICKS = 12


def _picked(names: list[str], variables: Any) -> list[int]:
    if variables is None:
        variables = range(len(names))
    elif isinstance(variables, str) or not isinstance(variables, Iterable):
        variables = [variables]
    places: dict[Any, int] = {key: j for j in range(len(names)) for key in (j, str(j))}
    places |= {name: j for j, name in enumerate(names)}
    picked = []
    for one in variables:
        if not isinstance(one, str | int | np.integer) or one not in places:
            raise InvalidValueError(
                f"variables must hold names, or indices below {len(names)}; got {shown(one)}"
                f"{suggestion(str(one), names[:1000])}",
                option="variables",
            )
        picked.append(places[one])
    if not 1 <= len(picked) <= MOST_VARIABLES:
        raise InvalidValueError(
            f"variables must pick from 1 to {MOST_VARIABLES} of the run's {len(names)}; got "
            f"{len(picked)}",
            option="variables",
        )
    return picked


def _heights(table: Evaluations, column: str) -> Floats:
    try:
        heights = table[str(column)]
    except KeyError as error:
        raise InvalidValueError(error.args[0], option="column") from None
    if heights.ndim != 1 or heights.dtype.kind not in "biuf":
        raise InvalidValueError(
            f"column must hold one number for each evaluation, which {column!r} does not",
            option="column",
        )
    return np.asarray(heights, dtype=np.float64)


class _Scale:
    """Places the numbers of one vertical axis between 0 and 1."""

    def __init__(self, name: str, values: Floats, ends: Floats, kind: Any) -> None:
        self.name, self._kind = name, kind
        finite = values[np.isfinite(values)]
        finite = finite[finite > 0] if kind == "log" else finite
        seen = [finite.min(), finite.max()] if len(finite) else [1.0, 1.0]
        self._low, self._high = np.where(np.isfinite(ends), ends, seen)

    def __call__(self, values: Floats) -> Floats:
        numbers = np.append(np.clip(values, self._low, self._high), [self._low, self._high])
        numbers = np.log(numbers) if self._kind == "log" else numbers / 2  # No span overflows.
        low, high = numbers[-2:]
        return (numbers[:-2] - low) / (high - low) if low < high else np.full(len(values), 0.5)

    def ticks(self) -> list[tuple[float, str]]:
        from matplotlib.ticker import MaxNLocator

        low, high, kind = self._low, self._high, self._kind
        if isinstance(kind, list):
            shown = range(0, len(kind), math.ceil(len(kind) / _MOST_TICKS))
            values, texts = np.array(shown, dtype=np.float64), [plain(kind[i], 16) for i in shown]
        else:
            locator = MaxNLocator(5, integer=kind in ("integer", "log"))
            ends = np.log10([low, high]) if kind == "log" else (low, high)
            values = np.asarray(locator.tick_values(*ends)) if low < high else np.array(ends[:1])
            values = 10.0**values if kind == "log" else values
            values = values[(low * (1 - 1e-9 * np.sign(low)) <= values) & (values <= high)]
            texts = [f"{value:.6g}" for value in values]
        return list(zip(self(values).tolist(), texts, strict=True))


class Points:
    """A table's evaluations, with the variables and the value that are to be shown."""

    def __init__(
        self, table: Evaluations, variables: Any, column: str | None, optimum: float | None
    ) -> None:
        self._layout, self._rows = layout, rows = table._layout, table._rows
        self._names = layout.names
        self._picked = _picked(self._names, variables)
        self._label = plain(column or value_name(table) or "value")
        self._heights = rows.fun if column is None else _heights(table, column)
        if optimum is not None:
            self._heights = abs(self._heights - optimum)
            self._label = f"distance of {self._label} from {optimum:g}"
        self._failed = np.isnan(rows.fun)
        self._feasible = (rows.violation <= layout.tolerance) & ~self._failed
        self._ranked = layout.ranked(rows.fun, rows.violation)

    @property
    def best(self) -> int:
        return int(self._ranked[0])

    def _view(self, y: Floats, *, log: bool) -> tuple[float, float]:
        """The heights to show: those of the feasible points, and as much again to each side."""
        own = y[self._feasible & np.isfinite(y)]
        if len(own) < 2 or own.min() == own.max():
            return -np.inf, np.inf
        low, high = np.log([own.min(), own.max()]) if log else (own.min(), own.max())
        ends = np.array([low - (high - low), high + (high - low)])
        return tuple((np.exp(ends) if log else ends).tolist())

    def draw_one(self, place: int) -> Axes:
        """The slice of one of the picked variables, with no key."""
        ax = canvas.axes_or_new(None)
        self._draw_slice(ax, self._picked[place])
        ax.set_ylabel(self._label)
        return ax

    def _kind(self, j: int) -> Any:
        return self._layout.kinds.get(self._names[j])

    def _new_panels(self) -> list[Axes]:
        count = len(self._picked)
        across = min(count, max(4, math.ceil(math.sqrt(count))))
        down = math.ceil(count / across)
        across = math.ceil(count / down)
        figure = canvas.new_figure((2.6 * across + 1.8, 2.4 * down + 0.9))
        grid = figure.subplots(down, across, sharey=True, squeeze=False)
        for unused in grid.flat[count:]:
            unused.remove()
        for ax in grid[:, 0]:
            ax.set_ylabel(self._label)
        return list(grid.flat[:count])

    def draw_slices(self, axes: Sequence[Axes] | None) -> list[Axes]:
        panels = self._new_panels() if axes is None else list(np.ravel(axes))  # type: ignore[arg-type]
        if len(panels) != len(self._picked):
            raise InvalidValueError(
                f"axes must have one for each of the {len(self._picked)} variables; got "
                f"{len(panels)}",
                option="axes",
            )
        for ax, j in zip(panels, self._picked, strict=True):
            dots, marks = self._draw_slice(ax, j)
        figure = panels[0].figure
        figure.colorbar(dots, ax=panels, label="evaluation", fraction=0.05, aspect=30)
        if axes is not None:
            panels[0].set_ylabel(self._label)
        if marks and axes is None:
            canvas.add_legend(figure, marks, loc="outside upper left", ncols=3, frameon=False)
        elif marks:
            canvas.add_legend(panels[0], marks)
        return panels

    def _draw_slice(self, ax: Axes, j: int) -> tuple[Any, list[Any]]:
        from matplotlib.ticker import MaxNLocator

        x, y, number, kind = self._rows.x[:, j], self._heights, self._rows.number, self._kind(j)
        dense = {"rasterized": len(x) > _MOST_SHAPES}
        loose: dict[str, Any] = {"linestyle": "", "markersize": 3, "markeredgewidth": 0.7, **dense}
        if kind == "log":
            ax.set_xscale("log")
        infeasible, good = ~self._feasible & ~self._failed, self._feasible
        if log := spans_decades(deciding := y[good] if good.sum() > 1 else y):
            ax.set_yscale("log")
            y = np.where(
                y == 0, deciding[deciding > 0].min(), y
            )  # An exact 0 is drawn at the foot.
        marks = []
        with np.errstate(over="ignore"):
            low, high = self._view(y, log=log)
        for outside, height, marker in ((y < low, 0.015, "v"), (y > high, 0.985, "^")):
            if (outside := outside & infeasible).any():
                edge: Any = loose | {"transform": ax.get_xaxis_transform(), "marker": marker}
                ax.plot(x[outside], np.full(outside.sum(), height), c=INFEASIBLE, zorder=1, **edge)
        if infeasible.any():
            points = x[infeasible], y[infeasible]
            marks += ax.plot(
                *points, marker="x", c=INFEASIBLE, label="infeasible", zorder=1, **loose
            )
        if self._failed.any():  # They have no value, so they go along the top.
            top = x[self._failed], np.full(self._failed.sum(), 0.98)
            style: Any = loose | {"markersize": 6, "transform": ax.get_xaxis_transform()}
            marks += ax.plot(*top, marker="|", c=FAILED, label="failed", **style)
        shades = {"c": number[good], "vmin": number.min(), "vmax": number.max() + 1, **dense}
        dots = ax.scatter(x[good], y[good], s=9, linewidths=0, zorder=2, **shades)
        if good[best := self._ranked[0]]:
            star: dict[str, Any] = {"markersize": 11, "markeredgecolor": "black", "clip_on": False}
            marks += ax.plot(x[best], y[best], "*", c=BEST, label="best", zorder=3, **star)
        inside = y[(y >= low) & (y <= high) & np.isfinite(y)]
        if len(inside) < np.isfinite(y).sum():
            ends = (
                np.log([inside.min(), inside.max()])
                if log
                else np.array([inside.min(), inside.max()])
            )
            ends += 0.08 * np.ptp(ends) * np.array([-1, 1])
            ax.set_ylim(*(np.exp(ends) if log else ends))
        if isinstance(kind, list):
            shown = range(0, len(kind), math.ceil(len(kind) / _MOST_TICKS))
            slant: Any = (
                {"rotation": 45, "ha": "right"} if sum(len(str(v)) for v in kind) > 24 else {}
            )
            ax.set_xticks(shown, [plain(kind[i], 16) for i in shown], **slant)
            ax.set_xlim(-0.5, len(kind) - 0.5)
        elif kind == "integer":
            ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
        ax.set_xlabel(plain(self._names[j]))
        ax.grid(visible=True, alpha=0.3)
        return dots, marks

    def draw_parallel(self, most: int, ax: Axes | None) -> Axes:
        from matplotlib.collections import LineCollection

        usable = self._ranked[~self._failed[self._ranked] & ~np.isnan(self._heights[self._ranked])]
        if not len(usable):
            raise InvalidValueError("parallel_coordinates needs values, and no evaluation has one")
        steps = np.unique(np.linspace(0, len(usable) - 1, most).round().astype(np.intp))
        rows = usable[steps]
        columns = [self._rows.x[rows, j] for j in self._picked]
        scales = [
            _Scale(plain(self._names[j]), column, self._layout.bounds[j], self._kind(j))
            for j, column in zip(self._picked, columns, strict=True)
        ]
        columns.append(heights := self._heights[rows])
        kind = "log" if spans_decades(heights) else None
        scales.append(_Scale(self._label, heights, np.full(2, np.nan), kind))
        y = np.column_stack([scale(column) for scale, column in zip(scales, columns, strict=True)])
        paths = np.stack([np.broadcast_to(np.arange(len(scales)), y.shape), y], axis=-1)

        ax = canvas.axes_or_new(ax, (max(6.4, 0.75 * len(scales) + 2), 4.8))
        good = self._feasible[rows]
        marks: list[Any] = []
        if not good.all():
            bad = LineCollection(list(paths[~good]), colors=INFEASIBLE, linewidths=0.5, alpha=0.4)
            bad.set_label("infeasible")
            marks.append(ax.add_collection(bad))
        if good.any():
            # The best go on top.
            lines = LineCollection(list(paths[good][::-1]), linewidths=0.7, alpha=0.6)
            lines.set(array=steps[good][::-1] + 1, clim=(1, max(self._feasible.sum(), 2)))
            ax.add_collection(lines)
            bar = ax.figure.colorbar(lines, ax=ax, label="rank", fraction=0.05, aspect=30)
            bar.ax.invert_yaxis()
            marks += ax.plot(*paths[0].T, color=BEST, linewidth=2.2, label="best")
        self._draw_axes(ax, scales)
        canvas.add_legend(
            ax, marks, loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False
        )
        ax.set_title(f"{len(rows)} of {len(self._rows)} evaluations", loc="left", fontsize="medium")
        return ax

    @staticmethod
    def _draw_axes(ax: Axes, scales: list[_Scale]) -> None:
        from matplotlib.patheffects import withStroke

        halo = [withStroke(linewidth=2.5, foreground="white")]
        ax.vlines(range(len(scales)), 0, 1, color="0.2", linewidth=0.8, zorder=3)
        for place, scale in enumerate(scales):
            for height, text in scale.ticks():
                style: dict[str, Any] = {"ha": "right", "va": "center", "fontsize": "x-small"}
                ax.text(place, height, text + " \u2013", path_effects=halo, zorder=4, **style)
        slant: Any = (
            {"rotation": 30, "ha": "right"} if max(len(s.name) for s in scales) > 10 else {}
        )
        ax.set_xticks(range(len(scales)), [scale.name for scale in scales], **slant)
        ax.set(xlim=(-0.45, len(scales) - 0.9), ylim=(-0.03, 1.03), yticks=[])
        ax.tick_params(length=0)
        ax.spines[:].set_visible(False)
