"""What the core found of a run's derivatives, in the user's own names and units."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from pyopso._base.raising import warn

if TYPE_CHECKING:
    from pyopso._base.types import Floats
    from pyopso._core import Engine
    from pyopso._problem.derivatives import Fit
    from pyopso._problem.space import Space
    from pyopso._results.result import Result

# Numbered as `pyopso_parameter_state` is.
_ON_BOUND, _UNDETERMINED, _FIXED = 1, 2, 3


def _listed(names: list[str], chosen: Any) -> str:
    found = [name for name, flag in zip(names, chosen, strict=True) if flag]
    return ", ".join(found[:5]) + (f" and {len(found) - 5} more" if found[5:] else "")


def add_fit(result: Result, engine: Engine, space: Space, fit: Fit, row: Floats) -> None:
    """`row` is the best point in the core's coordinates."""
    found, dim = engine.fit(), space.dim
    states = np.array(found.get("states", [0] * dim))
    slopes = space.slopes(row)
    unscaled = found.get("unscaled_cov", np.full((dim, dim), np.nan))
    if (whole := slopes == 0).any():  # A log-scaled integer is held fixed, as any integer is.
        states[whole], slopes[whole], unscaled[whole], unscaled[:, whole] = _FIXED, 1.0, 0.0, 0.0
    variance = 1.0 if fit.absolute_sigma else found.get("variance", np.nan)
    # What is known exactly, or not at all, stays so whatever the variance.
    scalable = (unscaled != 0) & ~np.isinf(unscaled)
    cov = np.multiply(unscaled, variance, out=unscaled, where=scalable) * np.outer(slopes, slopes)
    result.update(
        residuals=found.get("residuals"),
        jac=found["jac"] / slopes if "jac" in found else None,
        cov=cov,
        stderr=space.by_variable(np.sqrt(np.diag(cov))),
        undetermined=space.by_variable(states == _UNDETERMINED),
    )
    vars(result)["_fit"] = fit
    doubts = []
    if "jac" not in found:
        doubts.append("The run ended before the fit had settled, so there are no error bars.")
    elif variance == np.inf:
        doubts.append("There are no more data than parameters, so there are no error bars.")
    if names := _listed(space.labels(), states == _ON_BOUND):
        doubts.append(f"On a bound, and so without an error bar: {names}.")
    if names := _listed(space.labels(), states == _UNDETERMINED):
        doubts.append(f"Not determined by the data: {names}.")
    if np.isfinite(result.fun):
        vars(result)["_doubts"] = " ".join(doubts)
        result.message = " ".join([result.message, *doubts])


def warn_of_wrong_jac(fields: Mapping[str, Any], space: Space) -> None:
    """`fields` are those of the engine's result."""
    if not fields["jac_differs"]:
        return
    variable, component = fields["jac_variable"], fields["jac_component"]
    whose = "jac" if component < 0 else f"the jac of component {component} of the constraints"
    where = "" if variable < 0 else f" along {space.labels()[variable]}"
    warn(f"{whose} does not agree with finite differences{where}, so the run used those instead")
