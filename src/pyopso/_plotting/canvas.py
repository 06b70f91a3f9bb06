"""What all plots need of matplotlib."""

from __future__ import annotations

import contextlib
import contextvars
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from pyopso._base.optional import needed

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from pyopso._base.types import Floats

INFEASIBLE, FAILED, BEST = "0.65", "tab:red", "tab:orange"


_windowless = contextvars.ContextVar("windowless", default=False)


@contextlib.contextmanager
def windowless() -> Iterator[None]:
    """Within it, pyplot does not know the new figures, so it neither shows nor keeps them."""
    token = _windowless.set(True)
    try:
        yield
    finally:
        _windowless.reset(token)


def new_figure(size: tuple[float, float] | None = None) -> Any:
    if _windowless.get():
        return needed("matplotlib.figure", "pyopso.plot").Figure(size, layout="constrained")
    return needed("matplotlib.pyplot", "pyopso.plot").figure(figsize=size, layout="constrained")


def axes_or_new(ax: Axes | None, size: tuple[float, float] | None = None) -> Axes:
    return new_figure(size).subplots() if ax is None else ax


def plain(text: object, longest: int = 40) -> str:
    """A user's text as a label. matplotlib would read one with two "$" as a formula."""
    label = str(text)
    label = label if len(label) <= longest else label[: longest - 3] + "..."
    return label.replace("$", r"\$")


def spans_decades(values: Floats) -> bool:
    """Whether a logarithmic axis suits them."""
    values = values[np.isfinite(values)]
    positive = values[values > 0]
    return bool(len(positive) and values.min() >= 0 and positive.max() / 100 > positive.min())


def add_legend(owner: Any, artists: Sequence[Any], **placement: Any) -> None:
    # matplotlib would hide a label that begins with "_", and read one with "$" as a formula.
    legend = owner.legend(artists, ["line"] * len(artists), fontsize="small", **placement)
    for text, artist in zip(legend.get_texts(), artists, strict=True):
        text.set(text=artist.get_label(), parse_math=False)
