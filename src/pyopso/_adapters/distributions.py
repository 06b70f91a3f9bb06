"""Optuna's distributions as variables to search."""

from __future__ import annotations

import math
from typing import Any

from optuna.distributions import CategoricalDistribution, IntDistribution

from pyopso._problem.variables import Choice, Integer, Real

# Beyond this, an `Integer` may not be able to hold a parameter.
_LARGEST = 10**12
# In a range that is a smaller share of its ends, logarithms no longer tell values apart.
_NARROWEST = 1e-6


def _steps(distribution: Any, number: float) -> int:
    steps: float = (number - distribution.low) / distribution.step
    return round(steps)


def _count(distribution: Any) -> int | None:
    """The number of values, if they are labels or evenly spaced."""
    if isinstance(distribution, CategoricalDistribution):
        return len(distribution.choices)
    if distribution.log or distribution.step is None:
        return None
    return _steps(distribution, distribution.high) + 1


def _nth(distribution: Any, index: int) -> Any:
    if isinstance(distribution, CategoricalDistribution):
        return distribution.choices[index]
    return min(distribution.low + index * distribution.step, distribution.high)


def _index(distribution: Any, value: Any) -> int:
    number = distribution.to_internal_repr(value)
    if isinstance(distribution, CategoricalDistribution):
        return int(number)
    return _steps(distribution, number)


def _ends(distribution: Any) -> tuple[float, float]:
    margin = 0.5 if isinstance(distribution, IntDistribution) else 0.0
    low, high = distribution.low - margin, distribution.high + margin
    return (math.log(low), math.log(high)) if distribution.log else (low, high)


def value_at(distribution: Any, share: float) -> Any:
    """The value that lies this share of the way through a distribution."""
    if (count := _count(distribution)) is not None:
        return _nth(distribution, min(int(share * count), count - 1))
    low, high = _ends(distribution)
    value = (1 - share) * low + share * high
    value = math.exp(value) if distribution.log else value
    value = round(value) if isinstance(distribution, IntDistribution) else value
    return min(max(value, distribution.low), distribution.high)


def _holds(distribution: Any, value: Any) -> bool:
    try:
        return bool(distribution._contains(distribution.to_internal_repr(value)))
    except (TypeError, ValueError):
        return False


class Axis:
    """A parameter that has the same distribution in every trial."""

    def __init__(self, distribution: Any) -> None:
        self.distribution = distribution
        self._count = _count(distribution)
        self.variable: Real | Integer | Choice
        if isinstance(distribution, CategoricalDistribution):
            self.variable = Choice(map(str, range(len(distribution.choices))))
        elif self._count is not None:
            self.variable = Integer(0, self._count - 1)
        elif isinstance(distribution, IntDistribution):
            self.variable = Integer(distribution.low, distribution.high, log=True)
        else:
            self.variable = Real(distribution.low, distribution.high, log=distribution.log)

    def value(self, coordinate: Any, distribution: Any) -> Any:
        """For a trial that asks with `distribution`."""
        return coordinate if self._count is None else _nth(self.distribution, int(coordinate))

    def coordinate(self, value: Any, distribution: Any) -> Any:
        """For a value that a trial got from `distribution`. None if it is not on this axis."""
        if not _holds(self.distribution, value):
            return None
        if self._count is None:
            return value
        index = _index(self.distribution, value)
        return str(index) if isinstance(self.variable, Choice) else index


class ShareAxis(Axis):
    """A parameter that is searched as a share of whatever range a trial gives it."""

    def __init__(self, distribution: Any) -> None:
        self.distribution = distribution
        self.variable = Real(0, 1)

    def value(self, coordinate: Any, distribution: Any) -> Any:
        return value_at(distribution, coordinate)

    def coordinate(self, value: Any, distribution: Any) -> Any:
        if not _holds(distribution, value):
            return None
        if (count := _count(distribution)) is not None:
            return (_index(distribution, value) + 0.5) / count
        low, high = _ends(distribution)
        place = math.log(value) if distribution.log else value
        return min(max((place - low) / (high - low), 0.0), 1.0) if high > low else 0.5


def axis_of(distribution: Any, moving: bool) -> Axis:
    """`moving` says that the range differs from trial to trial."""
    sizes = [abs(getattr(distribution, end, 0)) for end in ("low", "high")]
    huge = max(*sizes, _count(distribution) or 0) > _LARGEST
    narrow = getattr(distribution, "log", False) and sizes[1] - sizes[0] < _NARROWEST * sizes[1]
    return ShareAxis(distribution) if moving or huge or narrow else Axis(distribution)
