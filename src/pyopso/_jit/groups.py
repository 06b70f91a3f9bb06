"""pandas' groups and windows of traced numbers. pandas says which rows each has."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from pyopso._jit.columns import METHODS, REDUCTIONS, Column, boxed
from pyopso._jit.filters import recurrence
from pyopso._jit.frames import Sheet, unboxed
from pyopso._jit.recording import Recording
from pyopso._jit.traced import lift
from pyopso._jit.ufuncs import where


class Groups:
    def __init__(self, recording: Recording, whole: Any, names: Any = None) -> None:
        groups = whole if names is None else whole[names]
        self._recording, self._whole, self._groups = recording, whole, groups
        self._name = groups.obj.name if groups.ndim == 1 else None

    @classmethod
    def of(cls, owner: Any, *by: Any, **options: Any) -> Groups:
        if not options.get("as_index", True):
            owner.recording.refuse("as_index=False cannot be compiled. Call reset_index afterwards")
        return cls(owner.recording, owner.boxed().groupby(*boxed(by), **options))

    def __iter__(self) -> Iterator[Any]:
        yield from unboxed(self._recording, list(self._groups))

    def __getitem__(self, names: Any) -> Groups:
        return Groups(self._recording, self._whole, names)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if name in REDUCTIONS or name in ("first", "last"):
            return partial(self.agg, name)
        if name in ("cumsum", "cumprod", "cummax", "cummin", "diff", "shift"):
            return partial(self.transform, name)
        if name not in getattr(self._groups.obj, "columns", ()):
            self._recording.refuse(f"{name} of groups with traced numbers cannot be compiled")
        return self[name]

    def _each(self, how: Any, *args: Any) -> list[Any]:
        if how in ("first", "last"):
            return [part.dropna().iloc[0 if how == "first" else -1] for _, part in self]
        if isinstance(how, str):
            return [getattr(part, how)(*args) for _, part in self]
        return [self._recording.call(how, part, *args) for _, part in self]

    def agg(self, how: Any) -> Any:
        index = self._groups.size().index
        if self._groups.ndim == 1:
            return self.apply(how)
        hows = how if isinstance(how, dict) else dict.fromkeys(self._groups.count().columns, how)
        return Sheet(
            self._recording, {name: self[name].agg(it) for name, it in hows.items()}, index
        )

    def apply(self, how: Any) -> Column:
        values = lift(self._recording, self._each(how))
        if values.ndim > 1:
            self._recording.refuse(
                "a function of a group can be compiled only if it gives one number"
            )
        return Column(values, self._groups.size().index, self._name)

    def transform(self, how: Any, *args: Any) -> Column:
        numbers = self._groups.ngroup()
        values = lift(self._recording, np.full(len(numbers), np.nan))
        for number, part in zip(np.unique(numbers.dropna()), self._each(how, *args), strict=True):
            values[(numbers == number).to_numpy()] = part
        return Column(values, numbers.index, self._name)


class Windows:
    """What `rolling` or `expanding` gives."""

    def __init__(self, kind: str, owner: Any, *args: Any, **options: Any) -> None:
        if not isinstance(owner, Column) or options.keys() & {"win_type", "step"}:
            owner.recording.refuse(f"{kind} can be compiled only for plain windows of one column")
        places = sys.modules["pandas"].Series(np.arange(len(owner)), owner.index)
        windows = getattr(places, kind)(*args, **options)
        rows = [it.to_numpy() for it in windows]
        table = np.full((len(rows), max(map(len, rows))), -1)
        for row, own in zip(table, rows, strict=True):
            row[: len(own)] = own
        self._table, self._labels = (
            np.append(owner.values, np.nan)[table],
            (owner.index, owner.name),
        )
        usual = windows.window if isinstance(windows.window, int) else 1
        self._least = usual if windows.min_periods is None else windows.min_periods

    def __getattr__(self, name: str) -> Callable[..., Column]:
        if name not in ("sum", "mean", "min", "max", "median", "std", "var"):
            raise AttributeError(f"{name} of a window cannot be compiled")

        def reduced(**options: Any) -> Column:
            enough = np.sum(self._table == self._table, 1) >= self._least
            values = REDUCTIONS[name](self._table, 1, **options)
            return Column(where(enough, values, np.nan), *self._labels)

        return reduced


class Decay:
    """What `ewm` gives."""

    def __init__(
        self,
        owner: Any,
        com: Any = None,
        span: Any = None,
        *,
        halflife: Any = None,
        alpha: Any = None,
        adjust: bool = True,
    ) -> None:
        if not isinstance(owner, Column):
            owner.recording.refuse("ewm can be compiled only for one column")
        if halflife is not None:
            alpha = -np.expm1(-np.log(2.0) / halflife)
        elif alpha is None:
            alpha = 2.0 / (span + 1.0) if com is None else 1.0 / (1.0 + com)
        self._owner, self._alpha, self._adjust = owner, alpha, adjust

    def mean(self) -> Column:
        new = 1.0 if self._adjust else self._alpha

        def step(state: list[Any], value: Any) -> Any:
            (mean, weight, begun), seen = state, value == value
            weight = weight * (1.0 - self._alpha)
            mean = where(
                seen, where(begun, (weight * mean + new * value) / (weight + new), value), mean
            )
            weight, begun = (
                where(seen, weight + 1.0 if self._adjust else 1.0, weight),
                np.maximum(begun, seen),
            )
            return [mean, weight, begun], where(begun, mean, np.nan)

        owner = self._owner
        return Column(
            recurrence(owner.recording, step, 3, owner.values * 1.0), owner.index, owner.name
        )


def _resample(owner: Any, rule: Any, **options: Any) -> Groups:
    return Groups.of(owner, sys.modules["pandas"].Grouper(freq=rule, **options))


METHODS.update(groupby=Groups.of, resample=_resample, ewm=Decay)
METHODS.update({kind: partial(Windows, kind) for kind in ("rolling", "expanding")})
