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
from pyopso._jit.special import LOG_ROOT_TAU, log_rising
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
    #: For tails that would underflow.
    logcdf: _Formula | None = None
    logsf: _Formula | None = None


def _student(z: Any, df: Any) -> Any:
    tail = 0.5 * special.betainc(0.5 * df, 0.5, df / (df + z * z))
    return where(z > 0, 1.0 - tail, tail)


def _log_choose(n: Any, k: Any) -> Any:
    return _log_gamma(n + 1.0) - _log_gamma(k + 1.0) - _log_gamma(n - k + 1.0)


def _by_hazard(log_density: _Formula, hazard: _Formula, ppf: Any, **more: Any) -> _Family:
    """`hazard` is the cumulative one: minus the logarithm of the survival function."""
    return _Family(
        log_density,
        lambda *given: -np.expm1(-hazard(*given)),
        lambda *given: np.exp(-hazard(*given)),
        lambda p, *shapes: ppf(-np.log1p(-p), *shapes),
        logsf=lambda *given: -hazard(*given),
        **more,
    )


def _mirrored(family: _Family) -> _Family:
    def of(formula: Any) -> Any:
        return formula and (lambda z, *shapes: formula(-z, *shapes))

    ppf: Any = family.ppf
    return _Family(
        of(family.log_density),
        of(family.sf),
        of(family.cdf),
        lambda p, *shapes: -ppf(1.0 - p, *shapes),
        -family.high,
        -family.low,
        family.valid,
        of(family.logsf),
        of(family.logcdf),
    )


def _of_logarithm(family: _Family, power: _Formula) -> _Family:
    """Of z, where ln z times a power of the shape has that distribution."""

    def of(formula: Any) -> Any:
        return lambda z, shape: formula(np.log(z) * power(shape))

    ppf: Any = family.ppf
    return _Family(
        lambda z, s: where(
            z == 0, -np.inf, of(family.log_density)(z, s) + np.log(power(s)) - np.log(z)
        ),
        of(family.cdf),
        of(family.sf),
        lambda p, shape: np.exp(ppf(p) / power(shape)),
        0.0,
        logcdf=of(family.logcdf),
        logsf=of(family.logsf),
    )


def _log_power(z: Any, c: Any) -> Any:
    """ln(1 + c z) / c, which is infinite past the end of the support."""
    return where(c == 0, z, np.log1p(np.maximum(c * z, -1.0)) / c)


def _inverse_power(h: Any, c: Any) -> Any:
    return where(c == 0, h, np.expm1(c * h) / c)


def _normal_mass(a: Any, b: Any) -> Any:
    """The logarithm of that between two limits, from the nearer tail."""
    near, far = (special.log_ndtr(it) for it in (where(a > 0, -a, b), where(a > 0, -b, a)))
    return near + np.log1p(-np.exp(far - near))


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


_NORMAL = _Family(
    lambda z: -0.5 * z * z - LOG_ROOT_TAU,
    special.ndtr,
    lambda z: special.ndtr(-z),
    special.ndtri,
    logcdf=special.log_ndtr,
    logsf=lambda z: special.log_ndtr(-z),
)
_LOGISTIC = _Family(
    lambda z: -abs(z) - 2.0 * np.log1p(np.exp(-abs(z))),
    special.expit,
    lambda z: special.expit(-z),
    special.logit,
    logcdf=special.log_expit,
    logsf=lambda z: special.log_expit(-z),
)
_GUMBEL = _by_hazard(lambda z: z - np.exp(z), np.exp, np.log)
_FAMILIES = {
    "norm": _NORMAL,
    "lognorm": _of_logarithm(_NORMAL, lambda s: 1.0 / s),
    "logistic": _LOGISTIC,
    "fisk": _of_logarithm(_LOGISTIC, lambda c: c),
    "gumbel_l": _GUMBEL,
    "gumbel_r": _mirrored(_GUMBEL),
    "genextreme": _mirrored(
        _by_hazard(
            lambda z, c: where(
                c * z <= -1, -np.inf, (1.0 - c) * _log_power(z, c) - np.exp(_log_power(z, c))
            ),
            lambda z, c: np.exp(_log_power(z, c)),
            lambda h, c: _inverse_power(np.log(h), c),
            valid=np.isfinite,
        )
    ),
    "genpareto": _by_hazard(
        lambda z, c: where(c * z < -1, -np.inf, -(1.0 + c) * _log_power(z, c)),
        _log_power,
        _inverse_power,
        low=0.0,
        valid=np.isfinite,
    ),
    "truncnorm": _Family(
        lambda z, a, b: where(
            (z < a) | (z > b), -np.inf, _NORMAL.log_density(z) - _normal_mass(a, b)
        ),
        lambda z, a, b: np.exp(_normal_mass(a, np.clip(z, a, b)) - _normal_mass(a, b)),
        valid=lambda a, b: a < b,
    ),
    "invgamma": _Family(
        lambda z, a: -(a + 1.0) * np.log(z) - _log_gamma(a) - 1.0 / z,
        lambda z, a: special.gammaincc(a, 1.0 / z),
        lambda z, a: special.gammainc(a, 1.0 / z),
        low=0.0,
    ),
    "invgauss": _Family(
        lambda z, mu: -LOG_ROOT_TAU - 1.5 * np.log(z) - np.square(z / mu - 1.0) / (2.0 * z), low=0.0
    ),
    "vonmises": _Family(
        lambda z, kappa: kappa * (np.cos(z) - 1.0) - np.log(math.tau * special.i0e(kappa)),
        valid=lambda kappa: kappa >= 0,
    ),
    "halfnorm": _Family(
        lambda z: math.log(2) - LOG_ROOT_TAU - 0.5 * z * z,
        lambda z: special.erf(z * 0.5**0.5),
        lambda z: special.erfc(z * 0.5**0.5),
        low=0.0,
    ),
    "skewnorm": _Family(
        lambda z, a: math.log(2) - LOG_ROOT_TAU - 0.5 * z * z + special.log_ndtr(a * z),
        valid=np.isfinite,
    ),
    "expon": _by_hazard(lambda z: -z, lambda z: z, lambda h: h, low=0.0),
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
            (log_rising(0.5 * df, 0.5) - 0.5 * np.log(df * math.pi))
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
        lambda z: where(z < 0, 1.0 - 0.5 * np.exp(z), 0.5 * np.exp(-z)),
    ),
    "weibull_min": _by_hazard(
        lambda z, c: np.log(c) + _xlogy(c - 1.0, z) - z**c,
        lambda z, c: z**c,
        lambda h, c: h ** (1.0 / c),
        low=0.0,
    ),
    "rayleigh": _by_hazard(
        lambda z: np.log(z) - 0.5 * z * z,
        lambda z: 0.5 * z * z,
        lambda h: np.sqrt(2.0 * h),
        low=0.0,
    ),
    "pareto": _by_hazard(
        lambda z, b: np.log(b) - (b + 1.0) * np.log(z),
        lambda z, b: b * np.log(z),
        lambda h, b: np.exp(h / b),
        low=1.0,
    ),
    "geom": _Family(
        lambda k, p: np.log(p) + _xlog1py(k - 1.0, -p),
        lambda k, p: -np.expm1(np.floor(k) * np.log1p(-p)),
        low=1.0,
        valid=lambda p: (p > 0) & (p <= 1),
    ),
    "betabinom": _Family(
        lambda k, n, a, b: where(
            k > n,
            -np.inf,
            _log_choose(n, k) + special.betaln(k + a, n - k + b) - special.betaln(a, b),
        ),
        low=0.0,
        valid=lambda n, a, b: (n >= 0) & (n == np.floor(n)) & (a > 0) & (b > 0),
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
        lambda k, n, p: where(
            k >= n,
            1.0,
            special.betainc(np.maximum(n - np.floor(k), 1.0), np.floor(k) + 1.0, 1.0 - p),
        ),
        lambda k, n, p: where(
            k >= n, 0.0, special.betainc(np.floor(k) + 1.0, np.maximum(n - np.floor(k), 1.0), p)
        ),
        low=0.0,
        valid=lambda n, p: (n >= 0) & (n == np.floor(n)) & (p >= 0) & (p <= 1),
    ),
    "nbinom": _Family(
        lambda k, n, p: _log_choose(n + k - 1.0, k) + n * np.log(p) + _xlog1py(k, -p),
        lambda k, n, p: special.betainc(n, np.floor(k) + 1.0, p),
        lambda k, n, p: special.betainc(np.floor(k) + 1.0, n, 1.0 - p),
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
    elif method in ("logcdf", "logsf") and (tail := getattr(family, method)):
        ends = (-np.inf, 0.0) if method == "logcdf" else (0.0, -np.inf)
        value = _unless(below, ends[0], _unless(above, ends[1], tail(z, *shapes)))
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

        if method.startswith("_"):
            raise AttributeError(method)
        if kind is stats.multivariate_normal and method in ("pdf", "logpdf"):
            own = partial(_multivariate_normal, method == "logpdf", recording)
        elif method.endswith(("df", "mf", "sf", "ppf")) and kind is not stats.multivariate_normal:
            own = partial(_value, kind, method, recording)
        else:
            recording.refuse(f"{method} of a distribution cannot be compiled. Write its formula")
        return lambda x: own(x, *args, **options)


def _split(value: Any) -> Parts | None:
    if not isinstance(value, _Frozen):
        return None
    recording, kind, *given = value.parts
    return Parts((_Frozen, id(kind)), given, lambda parts: _Frozen(recording, kind, *parts))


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
    if getattr(function, "name", None) in _FAMILIES or function is stats.multivariate_normal:
        return lambda recording, *args, **options: _Frozen(recording, function, args, options)
    if getattr(owner, "name", None) in _FAMILIES:
        return partial(_value, owner, method)
    if getattr(getattr(owner, "dist", None), "name", None) in _FAMILIES:
        frozen: Any = owner
        return lambda recording, x: _value(
            frozen.dist, method, recording, x, *frozen.args, **frozen.kwds
        )
    if isinstance(owner, type(stats.multivariate_normal())) and method in ("pdf", "logpdf"):
        return partial(_multivariate_normal, method == "logpdf", mean=owner.mean, cov=owner.cov)
    if owner is stats.multivariate_normal and method in ("pdf", "logpdf"):
        return partial(_multivariate_normal, method == "logpdf")
    return None
