"""The densities and distribution functions of scipy.stats."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import special, stats

from pyopso._jit.layouts import SPLITTERS, Parts
from pyopso._jit.linalg import cholesky, solve_triangular
from pyopso._jit.recording import Recording
from pyopso._jit.special import LOG_ROOT_TAU
from pyopso._jit.stand_in import stand_in_among
from pyopso._jit.traced import lift
from pyopso._jit.ufuncs import where

_Formula = Callable[..., Any]
# SciPy's ufuncs serve data as they are, and lead traced numbers to their stand-ins.
_log_gamma, _xlogy, _xlog1py = special.gammaln, special.xlogy, special.xlog1py


def _all_positive(*shapes: Any) -> Any:
    return math.prod((it > 0 for it in shapes), start=np.True_)


class _Family(NamedTuple):
    """Of the standard variable, inside its support. Each takes the shapes after it."""

    log_density: _Formula
    cdf: _Formula | None = None
    sf: _Formula | None = None
    ppf: _Formula | None = None
    low: float = -math.inf
    high: float = math.inf
    valid: _Formula = _all_positive


def _student(z: Any, df: Any) -> Any:
    tail = 0.5 * special.betainc(0.5 * df, 0.5, df / (df + z * z))
    return where(z > 0, 1.0 - tail, tail)


def _log_choose(n: Any, k: Any) -> Any:
    return _log_gamma(n + 1.0) - _log_gamma(k + 1.0) - _log_gamma(n - k + 1.0)


def _gamma_family(shape: _Formula, stretch: float) -> _Family:
    return _Family(
        lambda z, a: (
            _xlogy(shape(a) - 1.0, z / stretch)
            - z / stretch
            - (_log_gamma(shape(a)) + math.log(stretch))
        ),
        lambda z, a: special.gammainc(shape(a), z / stretch),
        lambda z, a: special.gammaincc(shape(a), z / stretch),
        low=0.0,
    )


_FAMILIES = {
    "norm": _Family(
        lambda z: -0.5 * z * z - LOG_ROOT_TAU,
        special.ndtr,
        lambda z: special.ndtr(-z),
        special.ndtri,
    ),
    "lognorm": _Family(
        lambda z, s: where(
            z == 0,
            -np.inf,
            -0.5 * np.square(np.log(z) / s) - np.log(z) - (np.log(s) + LOG_ROOT_TAU),
        ),
        lambda z, s: special.ndtr(np.log(z) / s),
        lambda z, s: special.ndtr(-np.log(z) / s),
        lambda p, s: np.exp(s * special.ndtri(p)),
        0.0,
    ),
    "halfnorm": _Family(
        lambda z: math.log(2) - LOG_ROOT_TAU - 0.5 * z * z,
        lambda z: special.erf(z * 0.5**0.5),
        low=0.0,
    ),
    "skewnorm": _Family(
        lambda z, a: math.log(2) - LOG_ROOT_TAU - 0.5 * z * z + special.log_ndtr(a * z),
        valid=np.isfinite,
    ),
    "expon": _Family(
        lambda z: -z, lambda z: -np.expm1(-z), lambda z: np.exp(-z), lambda p: -np.log1p(-p), 0.0
    ),
    "uniform": _Family(lambda z: 0.0 * z, lambda z: z, None, lambda p: p, 0.0, 1.0),
    "gamma": _gamma_family(lambda a: a, 1.0),
    "chi2": _gamma_family(lambda df: 0.5 * df, 2.0),
    "beta": _Family(
        lambda z, a, b: _xlogy(a - 1.0, z) + _xlog1py(b - 1.0, -z) - special.betaln(a, b),
        lambda z, a, b: special.betainc(a, b, z),
        lambda z, a, b: special.betainc(b, a, 1.0 - z),
        low=0.0,
        high=1.0,
    ),
    "t": _Family(
        lambda z, df: (
            (_log_gamma(0.5 * df + 0.5) - _log_gamma(0.5 * df) - 0.5 * np.log(df * math.pi))
            - (0.5 * df + 0.5) * np.log1p(z * z / df)
        ),
        _student,
        lambda z, df: _student(-z, df),
    ),
    "cauchy": _Family(
        lambda z: -math.log(math.pi) - np.log1p(z * z),
        lambda z: np.arctan2(1.0, -z) / math.pi,
        lambda z: np.arctan2(1.0, z) / math.pi,
    ),
    "laplace": _Family(
        lambda z: -abs(z) - math.log(2),
        lambda z: where(z > 0, 1.0 - 0.5 * np.exp(-z), 0.5 * np.exp(z)),
    ),
    "logistic": _Family(
        lambda z: -abs(z) - 2.0 * np.log1p(np.exp(-abs(z))),
        special.expit,
        lambda z: special.expit(-z),
        special.logit,
    ),
    "gumbel_r": _Family(
        lambda z: -z - np.exp(-z),
        lambda z: np.exp(-np.exp(-z)),
        lambda z: -np.expm1(-np.exp(-z)),
        lambda p: -np.log(-np.log(p)),
    ),
    "weibull_min": _Family(
        lambda z, c: np.log(c) + _xlogy(c - 1.0, z) - z**c,
        lambda z, c: -np.expm1(-(z**c)),
        lambda z, c: np.exp(-(z**c)),
        lambda p, c: (-np.log1p(-p)) ** (1.0 / c),
        0.0,
    ),
    "rayleigh": _Family(
        lambda z: np.log(z) - 0.5 * z * z,
        lambda z: -np.expm1(-0.5 * z * z),
        lambda z: np.exp(-0.5 * z * z),
        low=0.0,
    ),
    "pareto": _Family(
        lambda z, b: np.log(b) - (b + 1.0) * np.log(z),
        lambda z, b: 1.0 - z**-b,
        lambda z, b: z**-b,
        low=1.0,
    ),
    "poisson": _Family(
        lambda k, mu: _xlogy(k, mu) - _log_gamma(k + 1.0) - mu,
        lambda k, mu: special.gammaincc(np.floor(k) + 1.0, mu),
        lambda k, mu: special.gammainc(np.floor(k) + 1.0, mu),
        low=0.0,
        valid=lambda mu: mu >= 0,
    ),
    "binom": _Family(
        lambda k, n, p: where(
            k > n, -np.inf, _log_choose(n, k) + _xlogy(k, p) + _xlog1py(n - k, -p)
        ),
        low=0.0,
        valid=lambda n, p: (n >= 0) & (n == np.floor(n)) & (p >= 0) & (p <= 1),
    ),
    "nbinom": _Family(
        lambda k, n, p: _log_choose(n + k - 1.0, k) + n * np.log(p) + _xlog1py(k, -p),
        low=0.0,
        valid=lambda n, p: (n > 0) & (p > 0) & (p <= 1),
    ),
    "bernoulli": _Family(
        lambda k, p: _xlogy(k, p) + _xlog1py(1.0 - k, -p),
        low=0.0,
        high=1.0,
        valid=lambda p: (p >= 0) & (p <= 1),
    ),
}


def _unless(condition: Any, instead: Any, value: Any) -> Any:
    """Nothing is recorded for a condition on data that never holds."""
    return (
        value
        if isinstance(condition, np.ndarray | np.bool_) and not condition.any()
        else where(condition, instead, value)
    )


def _value(kind: Any, method: str, recording: Recording, x: Any, *args: Any, **options: Any) -> Any:
    family, discrete = _FAMILIES[kind.name], isinstance(kind, stats.rv_discrete)
    names = [*(kind.shapes or "").replace(",", " ").split(), "loc", "scale"]
    given = {"loc": 0.0, "scale": 1.0} | dict(zip(names, args, strict=False)) | options
    x, *shapes, loc, scale = (
        np.asarray(it, float)[()] if stand_in_among(it) is None else lift(recording, it) * 1.0
        for it in (x, *(given[name] for name in names))
    )
    x = x.values if hasattr(x, "to_numpy") else x
    z = (x - loc) / scale
    below, above = (
        np.False_ if math.isinf(end) else sign * z > sign * end
        for sign, end in ((-1, family.low), (1, family.high))
    )
    if method in ("pdf", "pmf", "logpdf", "logpmf"):
        log = _unless(
            below | above | (z != np.floor(z) if discrete else np.False_),
            -np.inf,
            family.log_density(z, *shapes),
        )
        value = log - np.log(scale) if method.startswith("log") else np.exp(log) / scale
    elif method == "ppf" and family.ppf:
        value = _unless((x < 0) | (x > 1), np.nan, family.ppf(x, *shapes) * scale + loc)
    elif method in ("logcdf", "logsf") and kind.name == "norm":
        value = special.log_ndtr(z if method == "logcdf" else -z)
    elif method in ("cdf", "sf", "logcdf", "logsf") and family.cdf:
        upper = method.endswith("sf")
        inside = family.sf(z, *shapes) if upper and family.sf else family.cdf(z, *shapes)
        inside = 1.0 - inside if upper and not family.sf else inside
        value = _unless(below, float(upper), _unless(above, float(not upper), inside))
        value = np.log(value) if method.startswith("log") else value
    else:
        recording.refuse(f"scipy.stats.{kind.name}.{method} cannot be compiled")
    return _unless(np.logical_not(family.valid(*shapes)) | ~(scale > 0), np.nan, value)


class _Frozen:
    def __init__(self, recording: Recording, kind: Any, args: Any, options: Any) -> None:
        self.parts = recording, kind, args, options

    def __getattr__(self, method: str) -> Any:
        recording, kind, args, options = self.parts

        def call(x: Any) -> Any:
            return _value(kind, method, recording, x, *args, **options)

        call.is_interpreted = True  # type: ignore[attr-defined]
        return call


def _split(value: Any) -> Parts | None:
    if not isinstance(value, _Frozen):
        return None
    recording, kind, *given = value.parts
    return Parts((_Frozen, kind.name), given, lambda parts: _Frozen(recording, kind, *parts))


SPLITTERS.append(_split)


def _multivariate_normal(
    log: bool, recording: Recording, x: Any, mean: Any = 0.0, cov: Any = 1.0
) -> Any:
    gaps = lift(recording, x) - mean
    cov = lift(recording, cov)
    factor = cholesky(recording, cov if cov.ndim == 2 else cov * np.eye(gaps.shape[-1]))
    inverse = solve_triangular(recording, factor, np.eye(len(factor)), lower=True)
    value = -0.5 * np.sum(np.square(gaps @ inverse.T), -1) - (
        np.sum(np.log(np.diag(factor))) + len(factor) * LOG_ROOT_TAU
    )
    return value if log else np.exp(value)


def stand_in(function: Any) -> Callable[..., Any] | None:
    owner, method = getattr(function, "__self__", None), getattr(function, "__name__", "")
    if getattr(function, "name", None) in _FAMILIES:
        return lambda recording, *args, **options: _Frozen(recording, function, args, options)
    if getattr(owner, "name", None) in _FAMILIES:
        return partial(_value, owner, method)
    if getattr(getattr(owner, "dist", None), "name", None) in _FAMILIES:
        frozen: Any = owner
        return lambda recording, x: _value(
            frozen.dist, method, recording, x, *frozen.args, **frozen.kwds
        )
    if owner is stats.multivariate_normal and method in ("pdf", "logpdf"):
        return partial(_multivariate_normal, method == "logpdf")
    return None
