"""Small systems of linear equations, real or complex, written out element by element."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

from pyopso._jit.nodes import ZERO, Ids
from pyopso._jit.recording import Recording
from pyopso._jit.stand_in import FUNCTIONS, implements
from pyopso._jit.traced import lift
from pyopso._jit.ufuncs import fail_where, where, whole_power

#: The most rows of a matrix.
MAX_ROWS = 48


def is_zero(number: Any) -> bool:
    """Whether it is known to be, for every point."""
    if number.rank:
        return is_zero(number.real) and is_zero(number.imag)
    return not (number.ids.any() if number.ndim else number.id)


def _rows(recording: Recording, a: Any) -> list[list[Any]]:
    """Its elements, each for all the matrices of a stack."""
    a = lift(recording, a)
    if a.ndim < 2 or a.shape[-1] != a.shape[-2]:
        raise np.linalg.LinAlgError("the last two dimensions must be square")
    if a.shape[-1] > MAX_ROWS:
        is_real = a.ndim == 2 and not a.rank
        places = np.argwhere(~_zeros(recording, a.ids)) if is_real else np.array([[0, a.shape[-1]]])
        if a.shape[-1] * (abs(np.diff(places)).max(initial=0) + 1) ** 2 > MAX_ROWS**3:
            recording.refuse(
                f"a matrix with over {MAX_ROWS} rows can be factorised only if it has a narrow band"
            )
    return _elements(a)


def _zeros(recording: Recording, ids: Ids) -> Any:
    """Which numbers are the constant 0."""
    unique, places = np.unique(ids, return_inverse=True)
    zeros = np.array([recording.value_of(it) == 0 for it in unique.tolist()])
    return zeros[places].reshape(ids.shape)


def _elements(a: Any) -> list[list[Any]]:
    a = np.moveaxis(a if a.dtype.kind in "fc" else a.astype(float), (-2, -1), (0, 1))
    if a.rank:
        return [list(row) for row in a]
    ids = a.ids.copy()
    ids[_zeros(a.recording, ids).all(tuple(range(2, a.ndim)))] = ZERO
    return [list(map(a.like, row.tolist() if a.ndim == 2 else row)) for row in ids]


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
def solve(recording: Recording, a: Any, b: Any, *, least_pivot: Any = None) -> Any:
    """With `least_pivot`, that takes the place of a pivot of 0, and no point fails."""
    if isinstance(a, np.ndarray) and a.ndim == 2 and len(a) > MAX_ROWS:
        return np.linalg.inv(a) @ lift(recording, b)

    def by_elimination(rows: list[list[Any]]) -> Any:
        _eliminate(rows)
        for k, row in enumerate(rows if least_pivot is not None else ()):
            row[k] = where(row[k] == 0, least_pivot, row[k])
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
    base = _inv(recording, a) if n < 0 else a
    return whole_power(base, abs(n), np.matmul) if n else np.eye(a.shape[-1])


FUNCTIONS[np.linalg.multi_dot] = lambda _recording, arrays: reduce(np.matmul, arrays)
