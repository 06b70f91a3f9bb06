"""The exponential of a small matrix, and the functions of scipy.linalg."""

from __future__ import annotations

import math
import operator
import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from pyopso._jit.eigen import general_eigh
from pyopso._jit.linalg import cholesky, solve, solve_triangular
from pyopso._jit.recording import Recording
from pyopso._jit.special import held
from pyopso._jit.stand_in import FUNCTIONS
from pyopso._jit.traced import lift
from pyopso._jit.turns import repeat
from pyopso._jit.ufuncs import fail_where, where

# The numerator of the [13/13] Padé approximant of exp, which is exact to rounding up to this norm.
_PADE, _PADE_NORM = [math.comb(13, k) / math.perm(26, k) for k in range(14)], 4.0
# Options that make no difference here.
_HINTS = ("check_finite", "overwrite_a", "overwrite_b", "overwrite_ab", "assume_a")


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
    for name in ("solve", "inv", "det", "norm", "lstsq", "svd", "eigvals")
}
_SCIPY |= {
    "cholesky": _cholesky,
    "cho_factor": lambda recording, a, lower=False: (_cholesky(recording, a, lower), lower),
    "cho_solve": _cho_solve,
    "solve_triangular": solve_triangular,
    "solve_banded": _solve_banded,
    "eigh": general_eigh,
    "eigvalsh": partial(general_eigh, eigvals_only=True),
    "svdvals": partial(FUNCTIONS[np.linalg.svd], compute_uv=False),
    "expm": expm,
}


def stand_in(function: Any) -> Callable[..., Any] | None:
    name = getattr(function, "__name__", "")
    if name in ("block_diag", "toeplitz", "hankel", "circulant"):
        return partial(_arranged, function)

    def call(*args: Any, **options: Any) -> Any:
        return _SCIPY[name](*args, **{key: it for key, it in options.items() if key not in _HINTS})

    return call if name in _SCIPY else None
