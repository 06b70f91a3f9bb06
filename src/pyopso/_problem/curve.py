"""The x data of `curve_fit`, and its model as a function of a point."""

from __future__ import annotations

import datetime
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from pyopso._problem.data import mask_of, sets_in
from pyopso._problem.units import unit_of
from pyopso.errors import InvalidValueError


class AtData:
    """A function of the data and then each parameter, as one of a point."""

    def __init__(self, model: Callable[..., Any], xdata: Any) -> None:
        self._model, self._xdata = model, xdata
        self.__module__ = getattr(model, "__module__", __name__)
        self.__qualname__ = getattr(model, "__qualname__", type(model).__qualname__)

    def __call__(self, point: Any) -> Any:
        if type(point) is not np.ndarray and isinstance(point, Mapping):
            return self._model(self._xdata, **point)
        return self._model(self._xdata, *point)


def _as_given_to_model(x: Any) -> Any:
    """Numbers become an array of floats, and listed dates one of dates. The rest stays as it is."""
    if unit_of(x) is not None or hasattr(x, "columns"):
        return x
    array = x
    if isinstance(x, list | tuple):
        if x and all(isinstance(one, datetime.date) and not getattr(one, "tzinfo", 0) for one in x):
            return np.array(x, "datetime64[us]")
        if any(unit_of(one) is not None or mask_of(one) is not False for one in x):
            return type(x)(map(_as_given_to_model, x))
        try:
            array = np.asarray([np.nan if one is None else one for one in x])
        except ValueError:  # Arrays of several lengths.
            return type(x)(map(_as_given_to_model, x))
        x = x if array.dtype.kind == "O" else array
    elif hasattr(x, "to_numpy"):
        array = np.asarray(x)
    is_numbers = isinstance(array, np.ndarray) and array.dtype.kind in "biuf"
    return array.astype(float) if is_numbers else x


def _gaps(x: Any) -> tuple[Any, Any]:
    """Where it is masked, and where it is otherwise NaN or no date."""
    kind = getattr(getattr(x, "dtype", None), "kind", "O")
    if kind not in "fcmM" or unit_of(x) is not None:
        return False, False
    masked, array = mask_of(x), np.asarray(x)
    if kind in "fc" and (np.isinf(array) & np.logical_not(masked)).any():
        raise InvalidValueError("xdata must be finite; mask it where it is not", option="xdata")
    missing = np.asarray(x.isna()) if hasattr(x, "isna") else np.isnan(array)
    return masked, missing & np.logical_not(masked)


def _taken(given: Any, kept: Any) -> Any:
    if isinstance(given, list | tuple):
        return [item for item, keep in zip(given, kept, strict=True) if keep]
    return given[kept]


def _one_curve(x: Any, y: Any, sigma: Any, omit: bool) -> tuple[Any, Any, Any]:
    """A point without an x is dropped altogether, so that the model never sees it."""
    if type(x) is np.ndarray and x.dtype == float and np.isfinite(x).all():
        return x.copy(), y, sigma
    x = _as_given_to_model(x)
    masked, missing = _gaps(x)
    if not omit and np.any(missing):
        text = 'xdata must be finite; nan_policy="omit" leaves out the points where it is not'
        raise InvalidValueError(text, option="xdata")
    gaps = masked | missing
    x = x if masked is False else np.asarray(x)
    if not np.any(gaps):
        return x, y, sigma
    shape = (len(y),) if isinstance(y, list | tuple) and unit_of(y) is not None else np.shape(y)
    if len(shape) != 1 or np.shape(x)[-1:] != shape:
        raise InvalidValueError(
            f"xdata of shape {np.shape(x)} has gaps, which cannot be matched with ydata of shape "
            f"{shape}; leave those points out of both",
            option="xdata",
        )
    kept = ~gaps.reshape(-1, len(y)).any(axis=0)
    if np.shape(sigma) == shape * 2:
        sigma = (sigma if hasattr(sigma, "ndim") else np.asarray(sigma))[np.ix_(kept, kept)]
    elif np.shape(sigma) == shape:
        sigma = _taken(sigma, kept)
    return x[kept] if x.ndim == 1 else x[..., kept], _taken(y, kept), sigma


def curve_data(x: Any, y: Any, sigma: Any, omit: bool) -> tuple[Any, Any, Any]:
    """The three as the fit takes them. Several sets of y may each have an x of their own."""
    container, sets = sets_in(y)
    own_container, own = sets_in(x)
    if container is None or own_container is not container or own.keys() != sets.keys():
        return _one_curve(x, y, sigma, omit)
    by_set = isinstance(sigma, Mapping | list | tuple)
    sigmas = dict(sigma if isinstance(sigma, Mapping) else enumerate(sigma)) if by_set else {}
    for key in sets:
        own[key], sets[key], one = _one_curve(own[key], sets[key], sigmas.get(key), omit)
        if key in sigmas:
            sigmas[key] = one
    if container is dict:
        return own, sets, sigmas if by_set else sigma
    listed = _as_given_to_model(list(own.values()))
    return listed, list(sets.values()), list(sigmas.values()) if by_set else sigma
