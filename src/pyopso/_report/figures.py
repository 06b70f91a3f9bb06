"""The plots that suit a run, as images inside the page."""

from __future__ import annotations

import base64
import functools
import importlib.util
import io
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from pyopso import plot
from pyopso._plotting import canvas
from pyopso._plotting.points import Points
from pyopso._report.markup import Markup, joined, tag
from pyopso._report.subject import Subject
from pyopso.errors import Error

_LARGE, _SMALL = (5.2, 3.5), (3.3, 2.5)
_MOST_SLICES, _MOST_DOTS, _MOST_BARS = 12, 3000, 2000
# More shapes than this are smaller as pixels.
_MOST_SHAPES = 300


def can_draw() -> bool:
    return importlib.util.find_spec("matplotlib") is not None


def _image(draw: Callable[[], Any], words: str, size: tuple[float, float] = _LARGE) -> Markup:
    """Nothing if the run lacks what the plot needs."""
    import matplotlib

    # The browser sets the text, so it may be in any script. The salt makes the file repeatable.
    style: Any = {"svg.fonttype": "none", "svg.hashsalt": "pyopso", "text.usetex": False}
    with canvas.windowless(), matplotlib.rc_context(style), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            figure = np.ravel(draw())[0].figure
        except Error:
            return Markup()
        for ax in figure.axes:
            for dots in (
                *ax.collections,
                *(line for line in ax.lines if line.get_linestyle() == "None"),
            ):
                count = (
                    len(dots.get_xdata())
                    if dots in ax.lines
                    else max(len(dots.get_offsets()), len(dots.get_paths()))
                )
                dots.set_rasterized(dots.get_rasterized() or count > _MOST_SHAPES)
        figure.set_size_inches(
            size[0], max(size[1], figure.get_figheight() * (figure.get_figwidth() > 7))
        )
        figure.savefig(
            file := io.BytesIO(),
            format="svg",
            dpi=150,
            metadata=dict.fromkeys(("Date", "Creator", "Type", "Format")),
        )
    source = "data:image/svg+xml;base64," + base64.b64encode(file.getvalue()).decode()
    return tag(
        "figure", tag("img", src=source, alt=words), *[tag("figcaption", words)] * (size == _LARGE)
    )


def _grid(images: Sequence[Markup], kind: str = "grid") -> Markup:
    return tag("div", *images, kind=kind) if any(images) else Markup()


def of_answer(subject: Subject) -> Markup:
    """A front or a fit."""
    result, table, layout = subject.result, subject.table, subject.layout
    images = []
    if "objectives" in result or (layout and layout.places(objectives=True)):
        from pyopso._plotting.front import draw_front_of

        words = "The front. The points that it dominates are faint."
        images.append(
            _image(lambda: draw_front_of(result if "objectives" in result else None, table), words)
        )
    if result.get("residuals") is not None:
        images.append(
            _image(lambda: plot.fit(result), "The fit, and what it leaves over.", (_LARGE[0], 4.2))
        )
    return _grid(images)


def of_course(subject: Subject) -> Markup:
    """How the run went."""
    result, table, logged = subject
    images = []
    if table is not None and table._layout.places(objectives=True):
        images.append(
            _image(lambda: plot.hypervolume(table), "The volume that the front dominates.")
        )
    elif "history" in result:
        images.append(_image(lambda: plot.convergence(result), "The best value so far."))
    elif logged is not None:
        images.append(
            _image(lambda: plot.convergence(logged.path, runs=logged.id), "The best value so far.")
        )
    if table is not None:
        images.append(_image(lambda: plot.violations(table), "How often each limit was broken."))
    if table is not None and table._rows.worker.max() > 0:
        words = f"What the workers did{', lately' * (len(table) > _MOST_BARS)}."
        images.append(_image(lambda: plot.timeline(table[-_MOST_BARS:]), words))
    return _grid(images)


def of_variables(subject: Subject, order: Sequence[str]) -> Markup:
    """The value against the first variables in that order."""
    if (table := subject.table) is None or table._layout.places(objectives=True):
        return Markup()
    names, whole = list(order)[:_MOST_SLICES], Points(table, order[0], None, None)
    some = np.linspace(0, len(table) - 1, min(len(table), _MOST_DOTS)).astype(np.intp)
    points = Points(table[np.union1d(some, whole.best)], names, None, None)
    words = (
        "Each dot is an evaluation: early ones are dark and late ones yellow, and the star is the "
    )
    words += "best. Grey crosses are infeasible, and red marks along the top failed."
    words += f" These are {len(names)} of the {len(order)} variables." * (len(order) > len(names))
    words += f" Of the evaluations, {len(some):,} are drawn." * (len(some) < len(table))
    images = [
        _image(functools.partial(points.draw_one, k), f"The value against {name}", _SMALL)
        for k, name in enumerate(names)
    ]
    return joined([tag("p", words, kind="soft"), _grid(images, "grid small")])
