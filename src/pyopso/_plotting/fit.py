"""The data of a fit, its model and its residuals."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from pyopso._base.numbers import reals, shown
from pyopso._plotting.canvas import BEST, new_figure
from pyopso.errors import InvalidTypeError, InvalidValueError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from pyopso._base.types import Floats

# Beyond so many points, markers are drawn as an image, and error bars are left out.
_MANY = 2000


def _column(name: str, given: Any, count: int) -> Floats:
    numbers = reals(given, f"{name} must be real numbers").ravel()
    if numbers.size != count:
        raise InvalidValueError(
            f"{name} has {numbers.size} numbers, but the fit has {count} residuals"
        )
    return numbers


def draw_fit(result: Any, x: Any, data: Any, axes: Sequence[Axes] | None) -> list[Axes]:
    if "residuals" not in getattr(result, "keys", tuple)():
        raise InvalidTypeError(f"fit needs a result of least_squares; got {shown(result)}")
    if result.residuals is None:
        raise InvalidValueError("this run ended before it had the residuals at its best point")
    residuals, fit = result.residuals, getattr(result, "_fit", None)
    count, sigma = len(residuals), cast(Any, getattr(fit, "sigma", None))
    x = getattr(result, "_xdata", None) if x is None else x
    abscissa = np.arange(float(count)) if x is None else _column("x", x, count)
    data = getattr(fit, "data", None) if data is None else data
    panels = 1 if data is None else 2
    if axes is None:
        ratios = {"height_ratios": [3, 1][-panels:]}
        axes = new_figure().subplots(panels, sharex=True, squeeze=False, gridspec_kw=ratios)[:, 0]
    if len(axes) != panels:
        raise InvalidValueError(f"axes must hold {panels} for this fit; got {len(axes)}")
    dots: Any = {
        "ls": "",
        "marker": ".",
        "rasterized": count > _MANY,
        "ms": 2 if count > _MANY else 6,
    }
    if data is not None:
        data = _column("data", data, count)
        correlated = sigma is not None and sigma.ndim == 2
        misfit = (
            np.linalg.solve(sigma, residuals)
            if correlated
            else residuals * (1 if sigma is None else sigma)
        )
        bars = None if correlated or count > _MANY else sigma
        order = np.argsort(abscissa, kind="stable")
        axes[0].errorbar(abscissa, data, bars, elinewidth=0.6, label="data", **dots)
        axes[0].plot(abscissa[order], (data + misfit)[order], color=BEST, label="fit", zorder=3)
        axes[0].legend(fontsize="small")
    axes[-1].axhline(0, color=BEST, linewidth=1)
    axes[-1].plot(abscissa, residuals, **dots)
    name = "residual" if data is None else "fit - data"
    axes[-1].set_ylabel(name if sigma is None else f"{name},\nin sigmas")
    axes[-1].set_xlabel("index" if x is None else "x")
    return list(axes)
