"""The pictures that follow a swarm: its spread, and its motion in two variables."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np

from pyopso import functions
from pyopso._base.numbers import batch_values, one_value
from pyopso._evaluate.kinds import objective_of
from pyopso._plotting.canvas import plain
from pyopso._plotting.curves import Curve
from pyopso._results.record import Record, joined
from pyopso.errors import InvalidValueError

if TYPE_CHECKING:
    from matplotlib.animation import FuncAnimation
    from matplotlib.axes import Axes

    from pyopso._base.types import Floats
    from pyopso._log.reader import LoggedRun

T = TypeVar("T")

_GRID = 121
_BANDS = 16
_MOST_SAMPLES = 20_000


def _searched(run: LoggedRun, points: Floats) -> Floats:
    """Points on the scales that they were searched on."""
    points = points.copy()
    for j, kind in enumerate(run.layout.kinds.values()):
        if kind == "log":
            points[:, j] = np.log(points[:, j])
    return points


def _box(run: LoggedRun, points: Floats) -> Floats:
    """The lower and upper bounds, with the extent of the points in place of infinite ones."""
    return np.where(
        np.isnan(run.layout.bounds.T), [points.min(axis=0), points.max(axis=0)], run.layout.bounds.T
    )


def _swarm(rows: Record) -> Floats:
    return rows.x[rows.particle >= 0]


def _scan(run: LoggedRun, work: Callable[[Iterator[tuple[int, Iterator[Record]]]], T]) -> T:
    """Gives `work` each iteration, in pieces."""

    def parts(pieces: Iterator[Record]) -> Iterator[Record]:
        for piece in pieces:
            cuts = [0, *(np.flatnonzero(np.diff(piece.nit)) + 1).tolist(), len(piece)]
            yield from (piece.take(slice(*ends)) for ends in itertools.pairwise(cuts))

    run.require_points()
    return run.scan(lambda pieces: work(itertools.groupby(parts(pieces), lambda p: int(p.nit[0]))))


def _scan_whole(run: LoggedRun, work: Callable[[Iterator[Record]], T]) -> T:
    return _scan(run, lambda iterations: work(joined(list(parts)) for _, parts in iterations))


def spread(run: LoggedRun) -> Curve:
    """NaN for an iteration in which no particle moved, as in a polish."""
    widths: list[Floats] = []

    def measure(parts: Iterator[Record]) -> float:
        # Chan, Golub and LeVeque's update, since one iteration need not fit in memory.
        count, mean, squares = 0, np.zeros(1), np.zeros(1)
        for part in parts:
            if not widths:
                widths.append(np.ptp(_searched(run, _box(run, part.x)), axis=0))
            free = widths[0] > 0
            scaled = _searched(run, _swarm(part))[:, free] / widths[0][free]
            if size := len(scaled):
                shift, count = scaled.mean(axis=0) - mean, count + size
                squares = squares + size * (scaled.var(axis=0) + shift**2 * (1 - size / count))
                mean = mean + shift * (size / count)
        if not count:
            return np.nan
        return float(np.sqrt(squares.mean() / count)) if squares.size else 0.0

    found = _scan(run, lambda iterations: [(nit, measure(parts)) for nit, parts in iterations])
    nits, spreads = np.array(found, dtype=np.float64).T
    return Curve(nits, spreads, np.zeros(len(nits), np.bool_))


class _Frame(NamedTuple):
    nit: int
    points: Floats
    best: Floats
    value: float


class Animation:
    """What an animation shows, worked out before anything is drawn."""

    def __init__(
        self, run: LoggedRun, frames: int, fun: Callable[..., Any] | None, vectorized: bool
    ) -> None:
        if len(run.layout.bounds) != 2:
            raise InvalidValueError(
                f"animate needs a run in 2 variables; got one in {len(run.layout.bounds)}"
            )
        self._run = run
        self._kinds = list(run.layout.kinds.values()) or ["real", "real"]
        sizes = _scan_whole(run, lambda batches: {one.nit[0]: len(_swarm(one)) for one in batches})
        last = max(sizes)
        nits = np.array([nit for nit, size in sizes.items() if size or nit == last])
        # The gaps grow from one iteration, because most of the moving is done early.
        count = min(frames, len(nits))
        skipped = (len(nits) - count) * np.linspace(1, 0, count)[::-1] ** 3
        wanted = set(nits[np.arange(count) + skipped.astype(np.intp)].tolist())
        self._frames = _scan_whole(run, lambda batches: self._film(batches, wanted))
        self._samples = _scan_whole(run, self._sample)
        seen = [self._samples[:1, :2], *(frame.points for frame in self._frames)]
        self._low, self._high = _box(run, np.concatenate(seen))
        name = run.objective.removeprefix("pyopso.functions.")
        if fun is None and name != run.objective and name in functions.__all__:
            fun = getattr(functions, name)
        vectorized = vectorized or objective_of(fun).takes_batches
        self._grid = None if fun is None else self._survey(fun, vectorized)

    def _film(self, batches: Iterator[Record], wanted: set[int]) -> list[_Frame]:
        layout = self._run.layout
        frames, least, best, value = [], (True, np.inf, np.inf), np.full(2, np.nan), np.nan
        swarm = np.empty((0, 2))
        for batch in batches:
            swarm = _swarm(batch) if len(_swarm(batch)) else swarm  # It rests during a polish.
            row = layout.ranked(batch.fun, batch.violation)[0]
            if (rank := layout.ranks(batch.fun[row], batch.violation[row])) < least and not rank[0]:
                least, best, value = rank, batch.x[row], batch.fun[row]
            if (nit := int(batch.nit[0])) in wanted:
                frames.append(_Frame(nit, swarm, best, value))
        return frames

    @staticmethod
    def _sample(batches: Iterator[Record]) -> Floats:
        """Rows of x, y and value from the start of the run, when it covers the most ground."""
        samples, count = [], 0
        for batch in batches:
            samples.append(np.column_stack([batch.x, batch.fun])[:_MOST_SAMPLES])
            count += len(batch.fun)
            if count >= _MOST_SAMPLES:
                break
        return np.concatenate(samples)

    def _ticks(self, j: int) -> Floats:
        space = np.geomspace if self._kinds[j] == "log" else np.linspace
        return np.asarray(space(self._low[j], self._high[j], _GRID), dtype=np.float64)

    def _column(self, j: int, numbers: Floats) -> Floats:
        """The nearest numbers that the variable can take."""
        whole = np.broadcast_to(self._run.options.get("integrality", 0), 2)[j]
        if self._kinds[j] not in ("real", "log") or (whole and not self._run.layout.kinds):
            return np.clip(np.rint(numbers), np.ceil(self._low[j]), np.floor(self._high[j]))
        return numbers

    def _survey(self, fun: Callable[..., Any], vectorized: bool) -> Floats:
        mesh, layout = np.meshgrid(self._ticks(0), self._ticks(1)), self._run.layout
        x = np.column_stack([self._column(j, mesh[j].ravel()) for j in range(2)])
        if vectorized:
            return np.reshape(batch_values(fun(layout.batch(x)), _GRID**2, 2), (_GRID, _GRID))
        return np.reshape([one_value(fun(point)) for point in layout.points(x)], (_GRID, _GRID))

    def _interpolate(self) -> Floats:
        from matplotlib import tri

        low, high = _searched(self._run, np.array([self._low, self._high]))
        heights = np.full((_GRID, _GRID), np.nan)
        if not (high > low).all():
            return heights
        samples = self._samples[np.isfinite(self._samples[:, 2])]
        places = (_searched(self._run, samples[:, :2]) - low) / (high - low)
        # Points that have all but met would make triangles without area.
        places, kept = np.unique(np.round(places, 3), axis=0, return_index=True)
        with contextlib.suppress(ValueError, RuntimeError):  # Fewer than three, or all in line.
            surface = tri.LinearTriInterpolator(tri.Triangulation(*places.T), samples[kept, 2])
            heights = surface(*np.meshgrid(*[np.linspace(0, 1, _GRID)] * 2)).filled(np.nan)
        return heights

    def _draw_ground(self, ax: Axes) -> None:
        from matplotlib import colormaps, colors

        heights = np.ma.masked_invalid(self._interpolate() if self._grid is None else self._grid)
        # Bands of equal area show the valleys whatever the scale of the values.
        known = heights.compressed()
        levels = np.unique(np.quantile(known if len(known) else 0.0, np.linspace(0, 1, _BANDS + 1)))
        if len(levels) > 1:
            shades = colormaps["viridis_r" if self._run.layout.maximize else "viridis"]
            norm = colors.BoundaryNorm(levels, shades.N)
            bands = ax.contourf(
                self._ticks(0), self._ticks(1), heights, levels, cmap=shades, norm=norm
            )
            ax.figure.colorbar(bands, ax=ax, format="%.3g")
        names = list(self._run.layout.kinds) or ["x[0]", "x[1]"]
        for j, (axis, letter) in enumerate(((ax.xaxis, "x"), (ax.yaxis, "y"))):
            kind = self._kinds[j]
            axis.set_label_text(names[j], parse_math=False)
            if kind == "log":
                ax.set(**{f"{letter}scale": "log"})
            if isinstance(kind, list):
                axis.set_ticks(range(len(kind)), [plain(v) for v in kind])
            if self._low[j] < self._high[j]:
                ax.set(**{f"{letter}lim": (self._low[j], self._high[j])})

    def play(self, ax: Axes) -> FuncAnimation:
        from matplotlib.animation import FuncAnimation

        self._draw_ground(ax)
        dots: dict[str, Any] = {"edgecolors": "black", "linewidths": 0.6, "clip_on": False}
        swarm = ax.scatter([], [], s=22, c="white", zorder=3, **dots)
        best = ax.scatter([], [], s=170, c="red", marker="*", zorder=4, **dots)
        for dot in (swarm, best):
            dot.set_in_layout(False)  # Or the axes would shift from frame to frame.

        def show(frame: _Frame) -> list[Any]:
            swarm.set_offsets(frame.points)
            best.set_offsets([frame.best])
            ax.set_title(f"iteration {frame.nit}, best {frame.value:.6g}", loc="left")
            return [swarm, best]

        show(self._frames[0])
        figure: Any = ax.figure.figure  # The whole figure, if the axes are in a part of one.
        return FuncAnimation(figure, show, self._frames, interval=100)
