"""Results and facts as text for people and as JSON."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from pyopso._result import Result


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray) and value.dtype.names:
        return [_plain(dict(zip(value.dtype.names, row, strict=True))) for row in value.tolist()]
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def as_json(facts: Mapping[str, Any]) -> str:
    """JSON has no NaN or infinity, so they become null."""
    return json.dumps(_plain(facts), allow_nan=False, default=repr)


def as_text(facts: Mapping[str, Any]) -> str:
    """One fact a line. Numbers keep every digit, since the output may be all that is kept."""
    width = max(map(len, facts))
    lines = []
    for key, value in facts.items():
        if isinstance(value, Mapping):
            entries = [f"{name} = {item}" for name, item in value.items()]
            value = f"\n{'':{width + 2}}".join(entries)
        elif isinstance(value, np.ndarray | list | tuple):
            value = ",".join(map(str, np.ravel(value).tolist()))
        lines.append(f"{key:>{width}}: {value}")
    return "\n".join(lines)


def summary(result: Result) -> str:
    facts = {key: value for key, value in result.items() if key not in ("history", "x")}
    return as_text(facts | {"status": result.status.name.lower(), "x": result.x})
