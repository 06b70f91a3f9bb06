"""What a run with several objectives found."""

from __future__ import annotations

import functools
import sys
import threading
import weakref
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from pyopso import _core
from pyopso._base.numbers import reals, shown
from pyopso._base.raising import about
from pyopso._results.output_columns import data_frame, flattened, objects, output_columns
from pyopso._results.reader import Reader
from pyopso._results.result import Result
from pyopso.errors import InvalidValueError, StateError

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from pyopso._base.types import Floats
    from pyopso._core import Engine
    from pyopso._problem.outputs import Outputs
    from pyopso._problem.space import Space

# A knee lies at least this far in front of the extremes, with each objective scaled to [0, 1].
_LEAST_KNEE = 0.02


def signs_of(objectives: Mapping[str, str]) -> Floats:
    """What makes each objective one to minimise."""
    return np.array([-1.0 if sense == "max" else 1.0 for sense in objectives.values()])


def unnamed(count: int) -> dict[str, str]:
    return {f"fun[{k}]": "min" for k in range(count)}


def scaled(fun: Floats, objectives: Mapping[str, str]) -> Floats:
    """Each objective from 0 at its best on the front to 1 at its worst."""
    halves = fun * signs_of(objectives) / 2  # Whole differences could overflow.
    extent = np.ptp(halves, axis=0)
    return np.asarray((halves - halves.min(axis=0)) / np.where(extent > 0, extent, 1.0))


def per_objective(name: str, given: Any, objectives: Mapping[str, str]) -> Floats:
    """A finite number for each objective, from a list or a dict by name."""
    if isinstance(given, Mapping) and given.keys() == objectives.keys():
        given = [given[key] for key in objectives]
    expected = f"{name} must have a finite number for each of {', '.join(objectives)}"
    with about(name):
        numbers = np.empty(0) if isinstance(given, Mapping) else reals(given, expected)
    if numbers.shape != (len(objectives),) or not np.isfinite(numbers).all():
        raise InvalidValueError(f"{expected}; got {shown(given)}", option=name)
    return numbers


class ParetoResult(Result):
    """The front of a run and how it went. `x`, `fun` and each of `outputs` have a row per point."""

    fun: Floats  # type: ignore[assignment]
    objectives: dict[str, str]
    hypervolume: float
    reference: Floats

    def hypervolume_at(self, reference: ArrayLike | Mapping[str, float]) -> float:
        """The volume that the front dominates up to a point, by which runs can be compared."""
        if not len(self.fun):
            return 0.0
        signs = signs_of(self.objectives)
        corner = per_objective("reference", reference, self.objectives)
        return _core.hypervolume(self.fun * signs, corner * signs)

    def compromise(self, weights: ArrayLike | Mapping[str, float] | None = None) -> Result:
        """One point of the front, with its `index`, `x`, `fun` and any `outputs`.

        Each objective is scaled from 0 at its best to 1 at its worst. With `weights`, the point is
        the one whose largest weighted objective is least. Without, it is the knee, where their sum
        is least; a front that has none gives the point for equal weights.
        """
        if not len(self.fun):
            raise StateError(f"the front is empty. {self.message}")
        places = scaled(self.fun, self.objectives)
        sums = places.sum(axis=1)
        if weights is None and sums.min() < sums[places.argmin(axis=0)].min() - _LEAST_KNEE:
            index = int(sums.argmin())
        else:
            shares = np.ones(places.shape[1])
            if weights is not None:
                shares = per_objective("weights", weights, self.objectives)
            if (shares < 0).any() or not shares.any():
                text = f"weights must be 0 or more, and not all 0; got {shares.tolist()}"
                raise InvalidValueError(text, option="weights")
            index = int(np.lexsort((sums, (places * shares).max(axis=1)))[0])
        chosen = Result(index=index, x=self.x[index], fun=self.fun[index])
        if self.outputs is not None:
            chosen["outputs"] = {name: column[index] for name, column in self.outputs.items()}
        return chosen

    def columns(self) -> dict[str, Any]:
        """A column of single values for each variable, objective and element of another output."""
        if isinstance(self.x, np.ndarray):
            variables = {"x": self.x}
        else:
            names = self.x[0] if self.x else ()
            variables = {name: _column([point[name] for point in self.x]) for name in names}
        outputs = {**dict(zip(self.objectives, self.fun.T, strict=True))}
        outputs |= {key: one for key, one in (self.outputs or {}).items() if key not in outputs}
        flat: dict[str, Any] = {}
        for group in (variables, outputs):
            for name, whole in group.items():
                for label, column in flattened(name, whole).items():
                    while label in flat:
                        label = f"outputs.{label}"
                    flat[label] = column
        return flat

    def to_frame(self) -> Any:
        """A pandas DataFrame of `columns()`, with a row for each point."""
        return data_frame(self.columns())


def _column(values: list[Any]) -> Any:
    """The arrays of a variable are split into columns, but a tuple among choices stays whole."""
    numeric = all(isinstance(one, int | float | np.ndarray) for one in values)
    return output_columns([{"": one} for one in values])[""] if numeric else objects(values)


class _Lent(ParetoResult):
    """What a callback is given. Selecting the front takes far longer than an iteration does.

    So it starts empty, and is filled in two steps as it is read: the counts, and then the front.
    After that it is a plain `ParetoResult`. Any thread may read it.
    """

    def __getattribute__(self, name: str) -> Any:
        _fill(self, leaving=1)
        return object.__getattribute__(self, name)

    def __missing__(self, key: str) -> Any:
        return _fill(self, leaving=1)[key] if len(_loan(self)[1]) > 1 else _fill(self)[key]


def _loan(result: Result) -> tuple[Any, list[Callable[[], Result]]]:
    """Its lock, and what gives the fields that it still lacks."""
    return object.__getattribute__(result, "__dict__").get("_loan") or (threading.Lock(), [])


def _fill(result: Result, leaving: int = 0) -> Result:
    (turn, steps), attributes = _loan(result), object.__getattribute__(result, "__dict__")
    with turn:
        while len(steps) > leaving:
            more, own = steps[0](), dict(dict.items(result))
            dict.clear(result)
            dict.update(result, more | own)
            attributes.update(vars(more) | attributes)
            del steps[0]
        if not steps and attributes.pop("_loan", None):
            object.__setattr__(result, "__class__", ParetoResult)
    return result


def _filling(name: str) -> Callable[..., Any]:
    return lambda self, *args, **more: getattr(_fill(self), name)(*args, **more)


for _name in (
    *("__contains__", "__eq__", "__iter__", "__len__", "__ne__", "__or__", "__reduce_ex__"),
    *("__delitem__", "__ior__", "__reversed__", "__ror__", "clear", "copy", "get", "items", "keys"),
    *("pop", "popitem", "setdefault", "update", "values"),
):
    setattr(_Lent, _name, _filling(_name))


class FrontReader(Reader):
    def __init__(self, engine: Engine, space: Space, objectives: Outputs) -> None:
        super().__init__(engine, space)
        self._senses = getattr(objectives, "senses", None)
        self._visit = engine.visitor()

    @functools.cached_property
    def _method(self) -> str:
        return str(self._engine.result(sys.maxsize)["method"])

    def front(self) -> dict[str, Any]:
        """The fields that describe the front itself."""
        found = self._engine.front()
        fun = found["fun"]
        fields = {
            "x": self._space.points(found["x"].copy()),
            "fun": fun,
            "objectives": dict(self._senses or unnamed(fun.shape[1])),
            "hypervolume": found["hypervolume"],
            "reference": found["reference"],
        }
        if len(fun):
            fields["constr_violation"] = float(found["violations"].max())
        if self._senses:
            outputs = list(map(self._outputs, found["x"], found["details"]))
            fields["outputs"] = output_columns(outputs)
        return fields

    def _counts(self) -> ParetoResult:
        result = self._progress(ParetoResult)
        if self.fields["concurrency"]:
            result["concurrency"] = self.fields["concurrency"]
        return result

    def read(self) -> Result:
        result = self._counts()
        result.update(self.front())
        return result

    def lend(self, callback: Callable[[Result], Any], sign: Callable[[Result], Result]) -> object:
        def counts() -> Result:
            result = sign(self._visit(self._counts))
            for name in ("x", "fun", "constr_violation"):
                del result[name]
            return result

        # A dict that is empty would pass for one in code that looks at it from C.
        lent = [_Lent(method=self._method)]
        steps = [counts, lambda: self._visit(self.read)]
        object.__setattr__(lent[0], "_loan", (threading.Lock(), steps))
        loan = weakref.ref(lent[0])
        try:
            return callback(lent.pop())
        finally:
            if (kept := loan()) is not None:
                _fill(kept)
