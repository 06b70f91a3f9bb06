"""Eigenvalues and exponentials of small matrices, and the functions of scipy.linalg."""

from __future__ import annotations

import math
import operator
import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from pyopso._jit.linalg import MAX_ROWS, cholesky, solve, solve_triangular
from pyopso._jit.recording import Recording
from pyopso._jit.special import held
from pyopso._jit.stand_in import FUNCTIONS, implements
from pyopso._jit.traced import lift
from pyopso._jit.turns import repeat
from pyopso._jit.ufuncs import fail_where, where

_MOST_SWEEPS = 30
# The numerator of the [13/13] Padé approximant of exp, which is exact to rounding up to this norm.
_PADE, _PADE_NORM = [math.comb(13, k) / math.perm(26, k) for k in range(14)], 4.0
# Options that make no difference here.
_HINTS = ("check_finite", "overwrite_a", "overwrite_b", "overwrite_ab", "assume_a")


def _diagonalised(a: Any) -> tuple[Any, Any]:
    """Jacobi's method. Each turn rotates half as many pairs as there are rows, and then moves the
    rows on as the players of a tournament do (Brent and Luk)."""
    n = len(a)
    size = n + n % 2
    a, half = np.pad(a, (0, n % 2)), size // 2
    seats = np.array([*range(half), *range(size - 1, half - 1, -1)])
    order = np.empty(size, int)
    order[seats] = np.array([seats[0], *np.roll(seats[1:], 1)])

    def turn(going: Any, count: Any, a: Any, vectors: Any) -> Any:
        gap = np.diag(a)[half:] - np.diag(a)[:half]
        coupling = 2.0 * np.diag(a, half)
        root = abs(gap) + np.hypot(gap, coupling)
        tangent = where(going & (root > 0), coupling / np.copysign(root, gap), 0.0)
        cosine = 1.0 / np.sqrt(1.0 + tangent * tangent)
        sine = tangent * cosine

        def rotated(m: Any) -> Any:
            p, q = m[:, :half], m[:, half:]
            return np.hstack([cosine * p - sine * q, sine * p + cosine * q])[:, order]

        new = rotated(rotated(a).T)
        rest = np.sum(np.square(new[np.triu_indices(size, 1)]))
        count = where(count == size - 2, 0.0, count + 1.0)
        kept = [where(going, *pair) for pair in ((new, a), (rotated(vectors), vectors))]
        return [count, *kept], (count != 0) | (rest > 1e-34 * np.sum(np.square(np.diag(new))))

    state = [0.0, a, np.eye(size)]
    (_, a, vectors), _ = repeat(turn, state, held(a[0, 0]) != np.nan, _MOST_SWEEPS * size)
    return np.diag(a)[:n], vectors[:n, :n]


@implements(np.linalg.eigh)
def _eigh(recording: Recording, a: Any, UPLO: str = "L") -> Any:
    a = lift(recording, a) * 1.0
    if a.ndim != 2 or len(a) > MAX_ROWS:
        recording.refuse(f"eigenvalues can be compiled for one matrix, of at most {MAX_ROWS} rows")
    a = np.tril(a if UPLO == "L" else np.conj(a).T)
    a = a + np.conj(np.tril(a, -1)).T
    if a.dtype.kind == "c":
        unknown = recording.unknown("complex eigenvectors cannot be compiled", a.shape)
        doubled = np.block([[a.real, -a.imag], [a.imag, a.real]])
        return np.sort(_diagonalised(doubled)[0])[::2], a.real.like(unknown)
    values, vectors = _diagonalised(a)
    order = np.argsort(values)
    result = type(np.linalg.eigh(np.eye(1)))
    return getattr(result, "_make", tuple)((values[order], vectors[:, order]))


FUNCTIONS[np.linalg.eigvalsh] = lambda recording, *args, **options: _eigh(
    recording, *args, **options
)[0]


@implements(np.linalg.svd)
def _svd(recording: Recording, a: Any, full_matrices: bool = True, compute_uv: bool = True) -> Any:
    if compute_uv:
        recording.refuse("svd can be compiled only with compute_uv=False")
    a = lift(recording, a)
    rows, columns = a.shape
    joined = np.pad(a, [(columns, 0), (0, rows)])
    return abs(_eigh(recording, joined)[0][::-1][: min(rows, columns)])


@implements(np.linalg.cond)
def _cond(recording: Recording, a: Any) -> Any:
    values = _svd(recording, a, compute_uv=False)
    return values[0] / values[-1]


def _general_eigh(
    recording: Recording, a: Any, b: Any = None, *, lower: bool = True, eigvals_only: bool = False
) -> Any:
    """With b = L L^T, it is the eigenproblem of L^-1 a L^-T."""
    side = "L" if lower else "U"
    if b is None:
        values, vectors = _eigh(recording, a, side)
    else:
        factor = cholesky(recording, b if lower else np.transpose(b))
        inverse = solve_triangular(recording, factor, np.eye(len(factor)), lower=True)
        a = np.tril(lift(recording, a) if lower else lift(recording, a).T)
        values, vectors = _eigh(recording, inverse @ (a + np.tril(a, -1).T) @ inverse.T)
        vectors = inverse.T @ vectors
    return values if eigvals_only else (values, vectors)


def expm(recording: Recording, a: Any) -> Any:
    """By scaling and squaring (Higham, 2005). Each point squares as often as it needs."""
    a = lift(recording, a) * 1.0
    size = a.shape[-1]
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


def _solve_banded(recording: Recording, bands: Any, ab: Any, b: Any) -> Any:
    ab = lift(recording, ab)
    count = ab.shape[1]
    rows, columns = np.indices((count, count))
    band = bands[1] + rows - columns
    places = np.where((band >= 0) & (band < len(ab)), band * count + columns, -1)
    return solve(recording, np.append(ab, 0.0)[places], b)


def _cho_solve(recording: Recording, factor: tuple[Any, bool], b: Any) -> Any:
    lower = factor[0] if factor[1] else factor[0].T
    return solve_triangular(recording, lower.T, solve_triangular(recording, lower, b, lower=True))


def _cholesky(recording: Recording, a: Any, lower: bool = False) -> Any:
    return cholesky(recording, a, upper=not lower)


def _arranged(function: Any, recording: Recording, *parts: Any) -> Any:
    given = [lift(recording, it) * 1.0 for it in parts]
    return given[0].like(function(*(it.ids for it in given)).astype(np.int32))


_SCIPY: dict[str, Callable[..., Any]] = {
    name: FUNCTIONS[getattr(np.linalg, name)]
    for name in ("solve", "inv", "det", "norm", "lstsq", "svd")
}
_SCIPY |= {
    "cholesky": _cholesky,
    "cho_factor": lambda recording, a, lower=False: (_cholesky(recording, a, lower), lower),
    "cho_solve": _cho_solve,
    "solve_triangular": solve_triangular,
    "solve_banded": _solve_banded,
    "eigh": _general_eigh,
    "eigvalsh": partial(_general_eigh, eigvals_only=True),
    "svdvals": partial(_svd, compute_uv=False),
    "expm": expm,
}


def stand_in(function: Any) -> Callable[..., Any] | None:
    name = getattr(function, "__name__", "")
    if name in ("block_diag", "toeplitz", "hankel", "circulant"):
        return partial(_arranged, function)

    def call(*args: Any, **options: Any) -> Any:
        return _SCIPY[name](*args, **{key: it for key, it in options.items() if key not in _HINTS})

    return call if name in _SCIPY else None
