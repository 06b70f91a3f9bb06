"""One suggested point."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True, eq=False)
class Trial:
    """A point to evaluate, and the id under which to observe its result."""

    id: int
    #: An array, or with named bounds a dict.
    x: Any
