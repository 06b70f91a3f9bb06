"""Single values in few words."""

from __future__ import annotations

import itertools
import math
import numbers
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

_DIGITS = 8
_LONGEST = 200
# Of a longer vector, only the first few are shown.
_MOST_ITEMS, _FIRST_ITEMS = 12, 4
_MOST_ON_BOUNDS = 5


def printable(text: str) -> str:
    """A user's text, which must not move the cursor or fake a line."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def number(value: Any, digits: int = _DIGITS) -> str:
    if isinstance(value, numbers.Integral) or (abs(value) < 1e15 and value == int(value)):
        return str(int(value))
    return f"{value:.{digits}g}"


def with_error(value: Any, error: Any) -> tuple[str, str]:
    """The error to two digits, and the value to the same decimal place."""
    if not (isinstance(value, float) and math.isfinite(value) and 0 < error < math.inf):
        return brief(value), f"{error:.2g}"
    rounded = float(f"{error:.2g}")
    last = math.floor(math.log10(rounded)) - 1
    first = math.floor(math.log10(max(abs(value), rounded)))
    if first - last >= 12:
        return number(value, 12), f"{error:.2g}"
    if -5 < first < 6 and -9 < last <= 0:
        return f"{value:.{-last}f}", f"{rounded:.{-last}f}"
    return f"{value:.{first - last}e}", f"{rounded:.1e}"


def _vector(items: Any, most: int | None) -> str:
    if most is None or len(items) <= most:
        return f"[{', '.join(brief(item, most) for item in items)}]"
    first = ", ".join(map(brief, items[: min(most // 3, _FIRST_ITEMS)]))
    return f"[{first}, ...] ({len(items)} values)"


def brief(value: Any, most: int | None = _MOST_ITEMS) -> str:
    """One line, with up to `most` items of a vector, or with all if that is None."""
    if isinstance(value, np.ndarray | np.generic) and value.ndim == 0:
        value = value.item()
    if isinstance(value, int | float) and not isinstance(value, bool):
        return number(value)
    if isinstance(value, np.ndarray) and value.ndim > 1 and most is not None and value.size > most:
        return f"array of shape {value.shape}"
    if isinstance(value, np.ndarray) or type(value) is list:
        text = _vector(value, most)
        if isinstance(value, np.ndarray):
            return text
    elif isinstance(value, Mapping):
        items = itertools.islice(value.items(), most)
        text = ", ".join(f"{name} = {brief(item, most)}" for name, item in items)
        text += ", ..." if most is not None and len(value) > most else ""
    else:
        text = value if isinstance(value, str) else repr(value)
    if most is not None and len(text) > _LONGEST:
        text = text[: _LONGEST - 3] + "..."
    return printable(text)


def subscripted(name: Any, index: tuple[int, ...]) -> str:
    return f"{name}[{', '.join(map(str, index))}]" if index else str(name)


def _active(active: Any) -> Iterator[tuple[str, int]]:
    for name, given in active.items() if isinstance(active, Mapping) else [("x", active)]:
        sides = np.asarray(given)
        for index in map(tuple, np.argwhere(sides)[: _MOST_ON_BOUNDS + 1].tolist()):
            yield subscripted(name, index), sides[index]


def count_on_bounds(active: Any) -> int:
    parts = active.values() if isinstance(active, Mapping) else [active]
    return sum(int(np.count_nonzero(part)) for part in parts)


def on_bounds(active: Any) -> str:
    """Says in words which variables are on a bound."""
    found = [
        f"{name} at its {'upper' if side > 0 else 'lower'} bound" for name, side in _active(active)
    ][:_MOST_ON_BOUNDS]
    more = count_on_bounds(active) - len(found)
    return ", ".join(found) + (f", and {more} more" if more else "") or "none"
