"""Evaluates a Python objective that gives residuals or derivatives."""

from __future__ import annotations

import itertools
import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from pyopso import _core
from pyopso._base.numbers import batch_values, one_value, shown
from pyopso._base.types import Floats
from pyopso._evaluate.calling import BatchCalls, Calling
from pyopso._evaluate.output_slopes import split_slopes
from pyopso._evaluate.telling import enter_one, enter_others
from pyopso._problem.data import ShortPredictionError
from pyopso._problem.derivatives import NEEDS_DERIVATIVES, NEEDS_VALUE, jacobian_of
from pyopso._problem.space import Space
from pyopso._results.record import RETURNED, Record
from pyopso.errors import InvalidTypeError, InvalidValueError

# A vectorized function is asked for no more residuals than this at once, or else for one point.
_MOST_AT_ONCE = 2**19


class Differentiable:
    """Each row that it is given ends with what that point must give."""

    def __init__(self, fun: Callable[..., Any], space: Space, calling: Calling) -> None:
        self._fun, self._space, self._args = fun, space, calling.args
        self._jac, self._fit, self._outputs = calling.jac, calling.fit, calling.outputs
        self._vectorized, self._on_error = calling.vectorized, calling.on_error
        self._calls = BatchCalls(calling.on_error, layout_is_proven=not space.plain)
        self._count = 0
        self._plain_shape = self._fit.plain_shape if self._fit and self._outputs is None else None

    def __call__(self, rows: Floats, out: Record) -> None:
        points, needs = rows[:, :-1], rows[:, -1].tolist()
        if not self._vectorized:
            self._each(points, needs, out)
            return
        first = 0
        while first < len(rows):
            # All of a call's points have the same need.
            most = 1 if self._fit and not self._count else _MOST_AT_ONCE // max(self._count, 1)
            _, same = next(itertools.groupby(needs[first : first + max(most, 1)]))
            part = slice(first, first + len(list(same)))
            self._at_once(points[part], needs[first], out, first)
            out.report(part)
            first = part.stop

    def _each(self, rows: Floats, needs: list[float], out: Record) -> None:
        numbers = itertools.count()

        def with_slopes(point: Any) -> Any:
            row = next(numbers)
            returned = self._fun(point, *self._args)
            if needs[row] != NEEDS_DERIVATIVES:
                return returned, None
            # A point of its own, since a function may edit its argument.
            return returned, self._jac(self._space.point(rows[row].copy()), *self._args)

        def take(out: Record, row: int, returned: Any) -> float:
            slopes = None
            if self._jac is not None:
                returned, slopes = _pair(returned) if self._jac is True else returned
            try:
                return self._enter(out, row, returned, slopes, rows[row], needs[row])
            except ShortPredictionError as error:
                if skip(out, row, error):
                    return math.nan
                hint = 'If its solver can stop early, on_error="skip" goes on past that'
                raise InvalidValueError(f"{error}. {hint}", option="data") from None

        skip = self._on_error.note
        call, args = (with_slopes, ()) if callable(self._jac) else (self._fun, self._args)
        _core.call_each(call, self._space.points(rows.copy()), args, take, skip, out, False)

    def _at_once(self, rows: Floats, need: float, out: Record, first: int) -> None:
        """The rows are those of the record from `first` on."""

        def call(part: slice) -> Any:
            start = time.time()
            try:
                returned = self._fun(self._space.batch(rows[part].copy()), *self._args)
                if need != NEEDS_DERIVATIVES or self._jac is True:
                    return returned, None
                return returned, self._jac(self._space.batch(rows[part].copy()), *self._args)
            finally:
                out.share_time(slice(first + part.start, first + part.stop), start)

        def take(part: slice, both: Any) -> None:
            returned, slopes = _pair(both[0]) if self._jac is True else both
            count = part.stop - part.start
            wanted = need == NEEDS_DERIVATIVES
            slopes = self._rows_of(slopes, count, "jac") if wanted else [None] * count
            each = zip(self._by_row(returned, count), slopes, strict=True)
            for row, (one, own) in enumerate(each, part.start):
                out.fun[first + row] = self._enter(out, first + row, one, own, rows[row], need)
                out.status[first + row] = RETURNED

        self._calls(rows.shape, call, take, lambda row, error: out.skip(first + row, error))

    def _by_row(self, returned: Any, count: int) -> Any:
        if self._outputs is not None:
            return self._outputs.rows_of(returned, count)
        if self._fit is None:
            return batch_values(returned, count, self._space.dim)
        return self._rows_of(returned, count, "fun")

    def _rows_of(self, returned: Any, count: int, what: str) -> Any:
        form = self._fit and self._fit.form
        by_set = form and form.container is list and isinstance(returned, list | tuple)
        # A compiled function gives a list of sets for each point, others an array for each set.
        if by_set and returned and not isinstance(returned[0], list | tuple):
            return list(zip(*(_rows_of(one, count, what) for one in returned), strict=True))
        return _rows_of(returned, count, what)

    def _enter(
        self, out: Record, row: int, returned: Any, slopes: Any, point: Floats, need: float
    ) -> float:
        """Gives the value."""
        fit, outputs = self._fit, self._outputs
        residuals = jacobian = None
        plain = False
        if fit is None:
            value = enter_one(outputs, out, row, returned) if outputs else one_value(returned)
        elif plain := _is_floats(returned, self._plain_shape):
            main, residuals = returned, returned - fit.data
            value = fit.cost(residuals)
        else:
            main = returned if outputs is None else outputs.as_returned(returned)
            residuals = fit.residuals(main)
            value = fit.cost(residuals)
            if outputs is not None:
                enter_others(outputs, out, row, returned, value, outputs.components(returned))
        if not math.isfinite(value):
            return value
        if need == NEEDS_DERIVATIVES and plain and type(slopes) is np.ndarray:
            jacobian = jacobian_of(slopes, len(returned), self._space, point, "jac")
        elif need == NEEDS_DERIVATIVES:

            def read(given: Any, count: int | None) -> Floats:
                return jacobian_of(given, count, self._space, point, "jac")

            slopes, others = split_slopes(slopes, outputs, returned, self._space, point)
            jacobian = read(slopes, None) if fit is None else fit.jacobian(slopes, main, read)
            jacobian = np.vstack([jacobian, *others]) if others else jacobian
        self._count = 0 if residuals is None else residuals.size
        if need == NEEDS_VALUE and self._count > _core.FEW_RESIDUALS:
            residuals = None
        out.column("local")[row] = self._count, residuals, jacobian
        return value


def _is_floats(returned: Any, shape: tuple[int, ...] | None) -> bool:
    return type(returned) is np.ndarray and returned.shape == shape and returned.dtype == float


def _pair(returned: Any) -> tuple[Any, Any]:
    if not isinstance(returned, tuple | list) or len(returned) != 2:
        raise InvalidTypeError(
            f"with jac=True, fun must return its result and its derivatives; got {shown(returned)}",
            option="jac",
        )
    return returned[0], returned[1]


def _rows_of(returned: Any, count: int, what: str) -> Any:
    """One item for each point, from an array or a dict of them."""
    if isinstance(returned, dict):
        columns = [_rows_of(column, count, what) for column in returned.values()]
        return [dict(zip(returned, row, strict=True)) for row in zip(*columns, strict=True)]
    listed = isinstance(returned, list) or (type(returned) is np.ndarray and returned.ndim)
    if ((len(returned),) if listed else np.shape(returned)[:1]) != (count,):
        raise InvalidValueError(
            f"a vectorized {what} must return a row for each of the {count} points; got shape "
            f"{np.shape(returned)}",
            option="vectorized",
        )
    return returned
