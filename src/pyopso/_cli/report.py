"""Results and facts as text for people."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from pyopso._result import Result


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
