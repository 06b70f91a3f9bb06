"""Eigenvalues and singular values of small matrices, and the roots of polynomials."""

from __future__ import annotations

from typing import Any

import numpy as np

from pyopso._jit.complex_numbers import Complex, as_complex
from pyopso._jit.linalg import MAX_ROWS, cholesky, solve_triangular
from pyopso._jit.recording import Recording
from pyopso._jit.selection import Selection
from pyopso._jit.special import held
from pyopso._jit.stand_in import FUNCTIONS, implements, refusal
from pyopso._jit.traced import lift
from pyopso._jit.turns import repeat
from pyopso._jit.ufuncs import fail_where, where

_MOST_SWEEPS, _MOST_SHIFTS, _MOST_UNSYMMETRIC = 30, 60, 10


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


def general_eigh(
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


class _Unordered(Selection):
    """Numbers that LAPACK would give in an order of its own, on which nothing may depend."""

    __slots__ = ()
    packed = refusal("the order of eigenvalues or roots cannot be compiled. Sort their real parts")


def _shifted_step(a: Any, shift: Any) -> Any:
    """R Q + shift, where Q R = a - shift by Householder's reflections."""
    n = len(a)
    a, mirrors = a - shift * np.eye(n), []
    for k in range(n - 1):
        normal, top = a[k:, k].copy(), abs(a[k, k])
        normal[0] += where(top == 0, 1.0, a[k, k] / top) * np.linalg.norm(normal)
        square = np.sum(np.square(normal.real) + np.square(normal.imag))
        mirrors.append((normal, np.conj(normal) * where(square == 0, 0.0, 2.0 / square)))
        a[k:] -= np.outer(normal, mirrors[-1][1] @ a[k:])
    for k, (normal, dual) in enumerate(mirrors):
        a[:, k:] -= np.outer(a[:, k:] @ normal, dual)
    return a + shift * np.eye(n)


def _deflating(going: Any, count: Any, real: Any, imag: Any) -> Any:
    """One step of the QR algorithm. Every tenth shift is off Wilkinson's, which breaks a cycle."""
    a = Complex(real, imag)
    half, product = 0.5 * (a[-2, -2] - a[-1, -1]), a[-1, -2] * a[-2, -1]
    root = np.sqrt(half * half + product)
    far = half + where((np.conj(half) * root).real < 0, -root, root)
    shift = a[-1, -1] - where(far == 0, 0.0, product / far)
    shift = shift + where(count % 10 == 9, (0.7 + 0.4j) * np.linalg.norm(a[-1, :-1]), 0.0)
    a = _shifted_step(a, shift.each(held))
    again = np.linalg.norm(a[-1, :-1]) > 1e-16 * np.linalg.norm(a[:, -1]) + 1e-18 * np.linalg.norm(
        a
    )
    return [count + 1.0, where(going, a.real, real), where(going, a.imag, imag)], again


@implements(np.linalg.eigvals)
def _eigvals(recording: Recording, a: Any) -> _Unordered:
    a = lift(recording, a) * 1.0
    is_real, n = a.dtype.kind != "c", len(a)
    if a.ndim != 2 or n > _MOST_UNSYMMETRIC:
        recording.refuse(
            f"eigvals can be compiled for one matrix, of at most {_MOST_UNSYMMETRIC} rows"
        )
    fail_where(~np.isfinite(a), np.linalg.LinAlgError("the matrix is not finite"))
    for _ in range(2 * n):  # Rows and columns are balanced, or small eigenvalues would drown.
        sizes = held(abs(a)) * (1.0 - np.eye(n))
        rows, columns = np.sum(sizes, 1), np.sum(sizes, 0)
        scale = where(rows * columns > 0, np.sqrt(np.sqrt(rows / columns)), 1.0)
        a = a * scale / scale[:, None]
    a, found = as_complex(recording, a), []
    while len(a) > 1:
        (_, *parts), unfinished = repeat(
            _deflating, [0.0, a.real, a.imag], a.real[0, 0] != np.nan, _MOST_SHIFTS
        )
        fail_where(unfinished, np.linalg.LinAlgError("the eigenvalues did not converge"))
        found.append((a := Complex(*parts))[-1, -1])
        a = a[:-1, :-1]
    values = np.stack([*found, a[0, 0]])
    if is_real:  # One is real if no other is nearer to its conjugate.
        gaps = abs(values[:, None] - np.conj(values))
        values = where(np.diag(gaps) <= np.min(gaps, 1), values.real, values)
    return _Unordered(values, values.real == values.real)


@implements(np.roots)
def _roots(recording: Recording, p: Any) -> Any:
    p = lift(recording, p) * 1.0
    return _eigvals(recording, np.vstack([-p[1:] / p[0], np.eye(len(p) - 2, len(p) - 1)]))
