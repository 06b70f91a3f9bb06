"""Statistics of samples, distances, and scikit-learn's measures of error."""

from __future__ import annotations

import inspect
from collections import namedtuple
from collections.abc import Callable
from typing import Any

import numpy as np

from pyopso._jit.recording import Recording
from pyopso._jit.special import betainc, xlogy
from pyopso._jit.traced import lift
from pyopso._jit.ufuncs import fail_where, where

_Correlation = namedtuple("_Correlation", "statistic pvalue")
_Line = namedtuple("_Line", "slope intercept rvalue pvalue stderr")
_DISTANCES: dict[str, Callable[..., Any]] = {
    "sqeuclidean": lambda u, v: np.sum(np.square(u - v), -1),
    "euclidean": lambda u, v: np.sqrt(np.sum(np.square(u - v), -1)),
    "cityblock": lambda u, v: np.sum(abs(u - v), -1),
    "chebyshev": lambda u, v: np.max(abs(u - v), -1),
    "cosine": lambda u, v: 1.0 - np.sum(u * v, -1) / np.sqrt(np.sum(u * u, -1) * np.sum(v * v, -1)),
}


def _distance(metric: Any, u: Any, v: Any) -> Any:
    if metric not in _DISTANCES:
        u.recording.refuse(f"of distances, only {', '.join(_DISTANCES)} can be compiled")
    return _DISTANCES[metric](u, v)


def _cdist(a: Any, b: Any, metric: Any = "euclidean") -> Any:
    return _distance(metric, a[:, None], b)


def _pdist(x: Any, metric: Any = "euclidean") -> Any:
    return _distance(metric, *(x[it] for it in np.triu_indices(len(x), 1)))


def _squareform(x: Any) -> Any:
    if x.ndim == 2:
        return x[np.triu_indices(len(x), 1)]
    places = np.full((int((2 * len(x)) ** 0.5) + 1,) * 2, -1)
    places[np.triu_indices(len(places), 1)] = np.arange(len(x))
    return np.append(x, 0.0)[np.maximum(places, places.T)]


def _pearsonr(x: Any, y: Any) -> Any:
    r = np.corrcoef(x, y)[0, 1]
    half = lift(r.recording, 0.5).copy()
    return _Correlation(r, betainc(half * (len(x) - 2), half, (1.0 - r) * (1.0 + r)))


def _linregress(x: Any, y: Any) -> Any:
    (r, p), ratio = _pearsonr(x, y), np.std(y) / np.std(x)
    error = ratio * np.sqrt((1.0 - r * r) / (len(x) - 2))
    return _Line(r * ratio, np.mean(y) - r * ratio * np.mean(x), r, p, error)


def _ranks(a: Any) -> Any:
    a = a.flatten()
    return 0.5 * (np.sum(a < a[:, None], 1) + np.sum(a <= a[:, None], 1) + 1)


def _zscore(a: Any, axis: Any = 0, ddof: int = 0) -> Any:
    return (a - np.mean(a, axis, keepdims=True)) / np.std(a, axis, ddof=ddof, keepdims=True)


def _entropy(pk: Any, qk: Any = None, base: Any = None) -> Any:
    p = pk / np.sum(pk, 0)
    terms = -xlogy(p, p) if qk is None else xlogy(p, where(p == 0, 1.0, p * np.sum(qk, 0) / qk))
    return np.sum(terms, 0) / (1.0 if base is None else np.log(base))


def _mean_of(term: Callable[..., Any], finish: Callable[..., Any] = np.positive) -> Any:
    """Over the samples, and then over the outputs."""

    def measure(y_true: Any, y_pred: Any, *, sample_weight: Any = None) -> Any:
        true, found = (it.reshape(len(it), -1) for it in (y_true, y_pred))
        return np.mean(finish(np.average(term(true, found), 0, sample_weight)))

    return measure


def _r2(y_true: Any, y_pred: Any) -> Any:
    true, found = (it.reshape(len(it), -1) for it in (y_true, y_pred))
    return np.mean(1.0 - np.mean(np.square(true - found), 0) / np.var(true, 0))


# Each takes its samples as traced arrays.
_FUNCTIONS: dict[str, Callable[..., Any]] = _DISTANCES | {
    "cdist": _cdist,
    "distance_matrix": lambda x, y: _cdist(x, y),
    "pdist": _pdist,
    "squareform": _squareform,
    "pearsonr": _pearsonr,
    "spearmanr": lambda a, b: _pearsonr(_ranks(a), _ranks(b)),
    "linregress": _linregress,
    "rankdata": _ranks,
    "zscore": _zscore,
    "skew": lambda a, axis=0: np.mean(_zscore(a, axis) ** 3, axis),
    "kurtosis": lambda a, axis=0, fisher=True: np.mean(_zscore(a, axis) ** 4, axis) - 3 * fisher,
    "gmean": lambda a, axis=0: np.exp(np.mean(np.log(a), axis)),
    "entropy": _entropy,
    "mean_squared_error": _mean_of(lambda a, b: np.square(a - b)),
    "root_mean_squared_error": _mean_of(lambda a, b: np.square(a - b), np.sqrt),
    "mean_absolute_error": _mean_of(lambda a, b: abs(a - b)),
    "mean_absolute_percentage_error": _mean_of(
        lambda a, b: abs(a - b) / np.maximum(abs(a), 2.0**-52)
    ),
    "accuracy_score": lambda y_true, y_pred: np.mean(y_true == y_pred),
    "r2_score": _r2,
}


def stand_in(function: Any) -> Callable[..., Any] | None:
    if not inspect.isfunction(function) or function.__name__ not in _FUNCTIONS:
        return None

    def call(recording: Recording, *args: Any, **options: Any) -> Any:
        def sample(value: Any) -> Any:
            if isinstance(value, str | int | float | None):
                return value
            value = lift(recording, value)
            return (value.to_numpy() if hasattr(type(value), "to_numpy") else value) * 1.0

        named = {name: sample(it) for name, it in options.items()}
        value = _FUNCTIONS[function.__name__](*map(sample, args), **named)
        if function.__module__.startswith("sklearn"):
            fail_where(~np.isfinite(value), ValueError("the input contains NaN or infinity"))
        return value

    return call
