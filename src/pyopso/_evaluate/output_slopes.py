"""The derivatives of a function that returns several outputs."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from pyopso._base.options import suggestion
from pyopso._base.types import Floats
from pyopso._problem.derivatives import jacobian_of
from pyopso._problem.outputs import Outputs
from pyopso._problem.space import Space
from pyopso.errors import InvalidValueError


def _by_output(slopes: Any, outputs: Outputs, returned: Any, space: Space) -> Mapping[str, Any]:
    """An array, or a dict by variable, holds the derivatives of the objective alone."""
    if not isinstance(slopes, Mapping) or (
        space.named and not (outputs.needed().keys() - space.description()) & slopes.keys()
    ):
        return {outputs.objective: slopes}
    for name in slopes:
        if name not in returned:
            hint = suggestion(str(name), list(map(str, returned)))
            text = f"jac names {name!r}, which fun did not return{hint}"
            raise InvalidValueError(text, option="jac")
    return slopes


def split_slopes(
    slopes: Any, outputs: Outputs | None, returned: Any, space: Space, point: Floats
) -> tuple[Any, list[Floats]]:
    """What `jac` gave for the objective, and the rows of each bounded output.

    Those that it left out are NaN, which the core takes differences for.
    """
    if outputs is None:
        return slopes, []
    given = _by_output(slopes, outputs, returned, space)
    others = [
        jacobian_of(given[name], part.size, space, point, f"jac of {name!r}")
        if name in given
        else np.full((part.size, space.dim), np.nan)
        for name, part in zip(outputs.names, outputs.components(returned), strict=True)
    ]
    if outputs.objective in given:
        return given[outputs.objective], others
    if not others or outputs.main(returned).size > 1:
        text = f"jac must give the derivatives of {outputs.objective!r}"
        raise InvalidValueError(text, option="jac")
    return np.full(space.dim, np.nan), others
