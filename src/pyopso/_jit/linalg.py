"""Small systems of linear equations, real or complex, written out element by element."""

from __future__ import annotations

import math
import operator
import sys
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

from pyopso._jit.nodes import ZERO
from pyopso._jit.recording import Recording
from pyopso._jit.special import held
from pyopso._jit.stand_in import FUNCTIONS, implements
from pyopso._jit.traced import lift
from pyopso._jit.turns import repeat
from pyopso._jit.ufuncs import fail_where, where

#: The most rows of a matrix.
MAX_ROWS = 48
# The numerator of the [13/13] Padé approximant of exp, which is exact to rounding up to this norm.
_PADE, _PADE_NORM = [math.comb(13, k) / math.perm(26, k) for k in range(14)], 4.0


def is_zero(number: Any) -> bool:
    """Whether it is known to be, for every point."""
    return (
        all(np.all(np.equal(part.ids, ZERO)) for part in (number.real, number.imag))
        if number.rank
        else not number.ids.any()
    )


def _rows(recording: Recording, a: Any) -> list[list[Any]]:
    """Its elements, each for all the matrices of a stack."""
    a = lift(recording, a)
    if a.ndim < 2 or a.shape[-1] != a.shape[-2]:
        raise np.linalg.LinAlgError("the last two dimensions must be square")
    if a.shape[-1] > MAX_ROWS:
        recording.refuse(
            f"a matrix with over {MAX_ROWS} rows cannot be factorised in a compiled function"
        )
    return _elements(a)


def _elements(a: Any) -> list[list[Any]]:
    a = np.moveaxis(a if a.dtype.kind in "fc" else a.astype(float), (-2, -1), (0, 1))
    return [[_simplest(a[i, j]) for j in range(a.shape[1])] for i in range(a.shape[0])]


def _simplest(number: Any) -> Any:
    values = None if number.rank else number.recording.values_of(number.ids)
    return number if values is None or values.any() else np.zeros_like(number)[()]


def _joined(rows: list[list[Any]]) -> Any:
    flat = [it for row in rows for it in row]
    if any(it.ndim for it in flat):
        blank = np.zeros(np.broadcast_shapes(*(it.shape for it in flat)))
        flat = [it + blank for it in flat]
    table = np.stack(flat, -1)
    return table.reshape(*table.shape[:-1], len(rows), -1)


def less_product(total: Any, a: Any, b: Any) -> Any:
    return total if is_zero(a) or is_zero(b) else total - a * b


def _size(number: Any) -> Any:
    return abs(number.real) + abs(number.imag) if number.rank else abs(number)


def _eliminate(rows: list[list[Any]]) -> Any:
    """Makes the square part upper triangular, with partial pivoting. Gives the sign of that."""
    sign: Any = 1.0
    for k, top in enumerate(rows):
        below = [row for row in rows[k + 1 :] if not is_zero(row[k])]
        for row in below:
            swaps = _size(row[k]) > _size(top[k])
            sign = where(swaps, -sign, sign)
            for j in range(k, len(row)):
                if not (is_zero(top[j]) and is_zero(row[j])):
                    top[j], row[j] = _either(swaps, row[j], top[j]), _either(swaps, top[j], row[j])
        inverse = where(top[k] == 0, 0.0, 1.0 / top[k])
        for row in below:
            factor = row[k] * inverse
            row[k + 1 :] = [
                less_product(a, factor, b) for a, b in zip(row[k + 1 :], top[k + 1 :], strict=True)
            ]
    return sign


def _either(condition: Any, a: Any, b: Any) -> Any:
    if condition.ndim or a.rank or b.rank or a.ndim or b.ndim:
        return where(condition, a, b)
    return a.like(a.recording.choose(condition.id, a.id, b.id))


def _substituted(rows: list[list[Any]], order: range) -> list[list[Any]]:
    """Solves a triangular system whose right sides follow each row, in that order of the rows."""
    size = len(rows)
    solved: dict[int, list[Any]] = {}
    for i in order:
        row = rows[i]
        fail_where(row[i] == 0, np.linalg.LinAlgError("singular matrix"))
        sides = row[size:]
        for j, known in solved.items():
            sides = [less_product(side, row[j], it) for side, it in zip(sides, known, strict=True)]
        inverse = 1.0 / row[i]
        solved[i] = [side * inverse for side in sides]
    return [solved[i] for i in range(size)]


def _with_sides(recording: Recording, a: Any, b: Any, solve: Callable[[Any], Any]) -> Any:
    rows, b = _rows(recording, a), lift(recording, b)
    sides = _elements(b[:, None] if b.ndim == 1 else b)
    if len(sides) != len(rows):
        raise ValueError("the matrix and the right side do not match")
    solution = _joined(solve([row + side for row, side in zip(rows, sides, strict=True)]))
    return solution[..., 0] if b.ndim == 1 else solution


@implements(np.linalg.solve)
def solve(recording: Recording, a: Any, b: Any) -> Any:
    def by_elimination(rows: list[list[Any]]) -> Any:
        _eliminate(rows)
        return _substituted(rows, range(len(rows))[::-1])

    return _with_sides(recording, a, b, by_elimination)


@implements(np.linalg.inv)
def _inv(recording: Recording, a: Any) -> Any:
    return solve(recording, a, np.eye(lift(recording, a).shape[-1]))


def _diagonal(recording: Recording, a: Any) -> tuple[Any, list[Any]]:
    rows = _rows(recording, a)
    return _eliminate(rows), [row[k] for k, row in enumerate(rows)]


@implements(np.linalg.det)
def _det(recording: Recording, a: Any) -> Any:
    sign, diagonal = _diagonal(recording, a)
    return math.prod(diagonal, start=sign)


@implements(np.linalg.slogdet)
def _slogdet(recording: Recording, a: Any) -> Any:
    sign, diagonal = _diagonal(recording, a)
    result = type(np.linalg.slogdet(np.eye(1)))
    values = math.prod(map(np.sign, diagonal), start=sign), sum(np.log(abs(it)) for it in diagonal)
    return getattr(result, "_make", tuple)(values)


@implements(np.linalg.cholesky)
def cholesky(recording: Recording, a: Any, *, upper: bool = False) -> Any:
    rows = _rows(recording, np.swapaxes(a, -1, -2) if upper else a)
    for j, top in enumerate(rows):
        for row in rows[j:]:
            for k in range(j):
                row[j] = less_product(row[j], row[k], top[k])
        fail_where(~(top[j] > 0), np.linalg.LinAlgError("the matrix is not positive definite"))
        top[j:] = [np.sqrt(top[j]), *[np.zeros_like(top[j])] * (len(rows) - j - 1)]
        for row in rows[j + 1 :]:
            row[j] = row[j] if is_zero(row[j]) else row[j] / top[j]
    return np.swapaxes(_joined(rows), -1, -2) if upper else _joined(rows)


def solve_triangular(recording: Recording, a: Any, b: Any, *, lower: bool = False) -> Any:
    return _with_sides(
        recording, a, b, lambda rows: _substituted(rows, range(len(rows))[:: 1 if lower else -1])
    )


@implements(np.linalg.lstsq)
def _lstsq(recording: Recording, a: Any, b: Any, rcond: Any = None) -> Any:
    """By modified Gram-Schmidt. A matrix without full rank fails the point."""
    a, b = lift(recording, a), lift(recording, b)
    count = a.shape[1]
    columns, rows = [*a.T, *np.atleast_2d(b.T)], []
    for k in range(count):
        length = np.linalg.norm(columns[k])
        fail_where(
            length <= 1e-13 * np.linalg.norm(a[:, k]), np.linalg.LinAlgError("rank deficient")
        )
        unit = columns[k] / length
        rows.append([length] * (k + 1) + [unit @ it for it in columns[k + 1 :]])
        columns[k + 1 :] = [
            it - share * unit for it, share in zip(columns[k + 1 :], rows[k][k + 1 :], strict=True)
        ]
    solution = _joined(_substituted(rows, range(count)[::-1]))
    singular = a.like(
        recording.unknown("the singular values of lstsq cannot be compiled", (count,))
    )
    squares = np.stack([it @ it for it in columns[count:]])
    return solution[:, 0] if b.ndim == 1 else solution, squares, count, singular


@implements(np.linalg.matrix_power)
def _matrix_power(recording: Recording, a: Any, n: int) -> Any:
    if n < 2:
        return (
            _matrix_power(recording, _inv(recording, a), -n)
            if n < 0
            else a
            if n
            else np.eye(a.shape[-1])
        )
    half = _matrix_power(recording, a, n // 2)
    return half @ half @ a if n % 2 else half @ half


FUNCTIONS[np.linalg.multi_dot] = lambda _recording, arrays: reduce(np.matmul, arrays)


def _expm(recording: Recording, a: Any) -> Any:
    """By scaling and squaring (Higham, 2005). Each point squares as often as it needs."""
    size, a = len(_rows(recording, a)), lift(recording, a) * 1.0
    norm = held(abs(a).sum(axis=-2, keepdims=True).max(axis=-1, keepdims=True))
    fail_where(~np.isfinite(norm).all(), ValueError("the matrix is not finite"))
    count = np.ceil(np.log2(np.maximum(norm / _PADE_NORM, 1.0)))
    a = a * np.exp2(-count)
    powers = [np.eye(size), a @ a]
    powers += [fourth := powers[1] @ powers[1], sixth := fourth @ powers[1]]

    def series(factors: list[float]) -> Any:
        low = sum(map(operator.mul, factors[:4], powers))
        return low + sixth @ sum(map(operator.mul, factors[4:], powers[1:]))

    even, odd = series(_PADE[::2]), a @ series(_PADE[1::2])

    def parts(matrix: Any) -> list[Any]:
        return [matrix.real, matrix.imag] if a.rank else [matrix]

    def whole(parts: list[Any]) -> Any:
        return parts[0] + 1j * parts[1] if a.rank else parts[0]

    def square(_going: Any, left: Any, *state: Any) -> Any:
        matrix = whole([*state])
        return [left - 1, *parts(where(left > 0, matrix @ matrix, matrix))], (left > 1).any()

    start = parts(solve(recording, even - odd, even + odd))
    (_, *last), _ = repeat(square, [count, *start], (count > 0).any(), sys.float_info.max_exp)
    return whole(last)


def _cho_solve(recording: Recording, factor: tuple[Any, bool], b: Any) -> Any:
    lower = factor[0] if factor[1] else factor[0].T
    return solve_triangular(recording, lower.T, solve_triangular(recording, lower, b, lower=True))


_SCIPY: dict[str, Callable[..., Any]] = {
    "solve": solve,
    "inv": _inv,
    "det": _det,
    "expm": _expm,
    "norm": lambda _recording, *args, **options: np.linalg.norm(*args, **options),
    "cholesky": lambda recording, a, lower=False: cholesky(recording, a, upper=not lower),
    "cho_factor": lambda recording, a, lower=False: (
        cholesky(recording, a, upper=not lower),
        lower,
    ),
    "cho_solve": _cho_solve,
    "solve_triangular": solve_triangular,
}


def stand_in(function: Any) -> Callable[..., Any] | None:
    """For scipy.linalg, whose hints make no difference here."""
    own = _SCIPY.get(getattr(function, "__name__", ""))

    def call(*args: Any, **options: Any) -> Any:
        hints = ("check_finite", "overwrite_a", "overwrite_b", "assume_a")
        return own(*args, **{name: it for name, it in options.items() if name not in hints})  # type: ignore[misc]

    return own and call
