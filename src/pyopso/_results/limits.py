"""Which limits on outputs and constraints a point is on."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from pyopso._base.types import Floats

# A run's first evaluations are spread out, so they show how much a number varies.
_FIRST = 50
_MOST_SHOWN = 8
# How near a limit counts as on it. Noise keeps a search from coming as near.
_NEAR, _NOISY = 0.01, 0.1


def side_of(value: float, lower: float, upper: float, seen: Floats, share: float = _NEAR) -> int:
    """-1 or 1 if the value is at its lower or upper limit, and else 0.

    That is within a share of the limit's size and of how much the values that were `seen` vary.
    """
    slack, side, limit = min((value - lower, -1, lower), (upper - value, 1, upper))
    offsets = abs(seen[:_FIRST] - value)
    offsets = offsets[offsets > 0]
    # A run that keeps no evaluations has a cheap objective, and ends right on its limits.
    scale = (
        min(float(np.median(offsets)), abs(limit) or np.inf)
        if len(offsets)
        else 1e-3 * (abs(limit) or 1)
    )
    return side * bool(np.isfinite(limit) and slack <= share * scale)


def on_limits(result: Mapping[str, Any]) -> str:
    """Says in words which limits a result is on. Nothing if it has none."""
    limits, table = getattr(result, "_limits", ()), getattr(result, "evaluations", None)
    seen = np.empty((0, len(limits)))
    if limits and table is not None and not table._refusal:
        seen = table._rows.constraints if table._rows.constraints.shape[1] == len(limits) else seen
    found = []
    for k, (name, value, lower, upper) in enumerate(limits):
        if side := side_of(
            value, lower, upper, seen[:, k], _NOISY if "fun_stderr" in result else _NEAR
        ):
            limit = upper if side > 0 else lower
            is_broken = (
                result["constr_violation"] > 0
                and not result["success"]
                and not lower <= value <= upper
            )
            place = (
                "held at"
                if lower == upper
                else f"at its {'upper' if side > 0 else 'lower'} limit of"
            )
            found.append(f"{name} {'beyond its limit of' if is_broken else place} {limit:.6g}")
    more = len(found) - _MOST_SHOWN
    return ", ".join(found[:_MOST_SHOWN]) + f", and {more} more" * (more > 0) or "none" * bool(
        limits
    )
