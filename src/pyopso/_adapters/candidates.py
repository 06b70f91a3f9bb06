"""Between the space of a `SwarmSearchCV` and the named bounds that are searched for it."""

from __future__ import annotations

import itertools
import math
import numbers
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from pyopso._adapters.levels import Levels
from pyopso._base.numbers import shown
from pyopso._problem.variables import Choice, Integer, Kind, Real
from pyopso.errors import InvalidTypeError, InvalidValueError

# The probability that is left out at an end which a distribution does not reach.
_TAIL = 1e-3
# The draws that stand for a distribution which can only be sampled.
_DRAWS = 1000
_BRANCH = "branch"


class _Parameter(NamedTuple):
    variable: Any
    decode: Callable[[Any], Any] = lambda value: value
    #: Every value of the variable, if the parameter was given as a list.
    places: Callable[[], Iterator[Any]] | None = None
    size: float = math.inf
    #: Whether several values of the variable give one of the parameter.
    rounds: bool = False


def _listed(values: Any) -> _Parameter:
    levels = Levels(values)
    count = len(values)
    return _Parameter(levels.variable, levels.value, lambda: map(levels.place, range(count)), count)


def _distributed(distribution: Any, quantile: Callable[[float], Any]) -> _Parameter:
    """Searches the quantiles, so that likely values get the most room."""
    family = getattr(distribution, "dist", distribution)
    try:
        low, high = getattr(distribution, "support", lambda: (-np.inf, np.inf))()
    except TypeError:
        raise ValueError("it must be called with its parameters") from None
    if not low <= high:
        raise ValueError("its parameters are not valid")
    if getattr(family, "name", None) == "randint":
        return _Parameter(Integer(int(low), int(high)))
    discrete = hasattr(family, "pmf") and not hasattr(family, "pdf")

    # A continuous one never gives an end, such as the 0 of uniform(0, 4), even after rounding.
    least, most = (low, high) if discrete else (np.nextafter(low, high), np.nextafter(high, low))

    def decode(share: float) -> float:
        value = float(np.clip(quantile(share), least, most))
        return int(value) if discrete and value.is_integer() else value

    tails = [0.0 if discrete and np.isfinite(end) else _TAIL for end in (low, high)]
    return _Parameter(Real(tails[0], 1 - tails[1]), decode, rounds=discrete)


def _parameter(name: str, given: Any, rng: np.random.RandomState) -> _Parameter:
    if isinstance(given, Choice):
        return _listed(given.values)
    if isinstance(given, Kind):
        if not np.isfinite([getattr(given, end, 0) for end in ("low", "high")]).all():
            raise ValueError("its limits must be finite")
        return _Parameter(given)
    if quantile := getattr(given, "ppf", None) or getattr(given, "icdf", None):
        return _distributed(given, quantile)
    if hasattr(given, "rvs"):
        drawn = _listed([given.rvs(random_state=rng) for _ in range(_DRAWS)])
        return _Parameter(drawn.variable, drawn.decode)
    if isinstance(given, str | numbers.Number | None):
        return _listed([given])
    if not isinstance(given, Sequence | np.ndarray):
        raise InvalidTypeError(
            f"space must give {name!r} a Real, an Integer, a list or a distribution; got "
            f"{shown(given)}",
            option="space",
            variable=name,
        )
    if len(given) == 0:
        raise ValueError("it has no values")
    pair = isinstance(given, tuple) and len(given) == 2
    if pair and all(isinstance(end, numbers.Real) and not isinstance(end, bool) for end in given):
        raise ValueError(
            f"that is a range to pyopso and two values to scikit-learn. Write Real{given} or "
            f"Integer{given} for the range, or {list(given)} for the values"
        )
    return _listed(given)


def _branch(given: Any, rng: np.random.RandomState) -> dict[str, _Parameter]:
    if not isinstance(given, Mapping) or not all(isinstance(name, str) for name in given):
        raise InvalidTypeError(
            f"space must be a dict of parameters' names, or a list of such dicts; got "
            f"{shown(given)}",
            option="space",
        )
    parameters = {}
    for name in sorted(given):
        try:
            parameters[name] = _parameter(name, given[name], rng)
        except ValueError as error:
            raise InvalidValueError(
                f"space has {shown(given[name])} for {name!r}, but {error}",
                option="space",
                variable=name,
            ) from None
    return parameters


class Candidates:
    """A list of dicts is searched as a choice of branch, with the variables of all branches."""

    def __init__(self, space: Any, rng: np.random.RandomState) -> None:
        given = space if isinstance(space, list) and space else [space]
        self._branches = [_branch(one, rng) for one in given]
        self._choice = Levels([f"{k}" for k in range(len(given))])
        self.bounds = {_BRANCH: self._choice.variable} | {
            f"{k}:{name}": parameter.variable
            for k, branch in enumerate(self._branches)
            for name, parameter in branch.items()
        }
        #: The number of candidates if all parameters are lists, and otherwise infinite.
        self.size = sum(math.prod(one.size for one in each.values()) for each in self._branches)

    def _active(self, point: Mapping[str, Any]) -> Iterator[tuple[str, _Parameter, Any]]:
        k = point[_BRANCH]
        for name, parameter in self._branches[int(k)].items():
            yield name, parameter, point[f"{k}:{name}"]

    def params(self, point: Mapping[str, Any]) -> dict[str, Any]:
        """What the estimator's `set_params` is given."""
        return {name: parameter.decode(value) for name, parameter, value in self._active(point)}

    def key(self, point: Mapping[str, Any]) -> Hashable:
        """The same for points that give the same candidate."""
        return point[_BRANCH], *(
            np.asarray(parameter.decode(value) if parameter.rounds else value).tobytes()
            for _, parameter, value in self._active(point)
        )

    def grid(self) -> Iterator[dict[str, Any]]:
        """Every point, if `size` is finite."""
        for k, branch in enumerate(self._branches):
            names = [_BRANCH, *(f"{k}:{name}" for name in branch)]
            columns = [one.places() for one in branch.values() if one.places]
            for row in itertools.product([f"{k}"], *columns):
                yield dict(zip(names, row, strict=True))
