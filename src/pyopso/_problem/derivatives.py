"""The keywords that make an objective give residuals or derivatives, and the forms of those."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pyopso import _core
from pyopso._base.numbers import reals, shown
from pyopso.errors import InvalidTypeError, InvalidValueError

if TYPE_CHECKING:
    from pyopso._base.types import Floats
    from pyopso._problem.space import Space

# What a point must give, numbered as `pyopso_need` is.
NEEDS_VALUE, NEEDS_RESIDUALS, NEEDS_DERIVATIVES = range(3)
#: In place of `jac`, for an objective that can differentiate itself.
OWN_JAC = "own"


def jac_of(given: Any) -> Any:
    """A function, True, or None for differences."""
    if callable(given) or given is None:
        return given
    if isinstance(given, bool | np.bool_):
        return True if given else None
    if isinstance(given, str) and given in ("2-point", "3-point"):
        return None
    raise InvalidTypeError(
        f"jac must be a function, or True if fun returns its derivatives too; got {shown(given)}",
        option="jac",
    )


def _side_by_side(
    space: Space, by_name: Mapping[str, Any], shape: tuple[int, ...], what: str
) -> Floats:
    """From derivatives of that shape for each named variable."""
    if not space.named:
        raise InvalidTypeError(f"{what} must give an array; got a dict", option="jac")
    if unknown := [name for name in by_name if name not in space.description()]:
        text = f"{what} names {unknown[0]!r}, which is not in bounds"
        raise InvalidValueError(text, option="jac")
    table = np.zeros((*shape, space.dim))
    for name, kind, span in space.parts:
        if kind._discrete or kind._limits[0] == kind._limits[1]:
            continue
        if name not in by_name:
            raise InvalidValueError(f"{what} has no entry for {name!r}", option="jac")
        block = reals(by_name[name], f"{what} must give real numbers for {name!r}")
        wanted = shape + kind.shape
        # Only the sides of length 1 may be left out, or a transposed block would pass.
        if block.size > 1 and block.squeeze().shape != tuple(n for n in wanted if n > 1):
            text = f"{what} must give shape {wanted} for {name!r}; got {block.shape}"
            raise InvalidValueError(text, option="jac", variable=name)
        table[..., span] = block.reshape((*shape, -1) if block.size > 1 else ())
    return table


def jacobian_of(returned: Any, count: int | None, space: Space, row: Floats, what: str) -> Floats:
    """What `what` returned for so many numbers, or for one value, along the core's coordinates."""
    shape = (space.dim,) if count is None else (count, space.dim)
    expected = f"{what} must give real numbers"
    if isinstance(returned, Mapping):
        jacobian = _side_by_side(space, returned, shape[:-1], what)
    else:
        jacobian = reals(returned.toarray() if hasattr(returned, "toarray") else returned, expected)
    if jacobian.shape == shape[:-1] + space.shape:
        jacobian = jacobian.reshape(shape)
    # With one row or one column there is only one way to read it.
    if jacobian.shape != shape and not (jacobian.size == np.prod(shape) == max(shape)):
        raise InvalidValueError(
            f"{what} must give shape {shape}; got {jacobian.shape}", option="jac"
        )
    scaled: Floats = jacobian.reshape(shape) * space.slopes(row)
    return scaled


class ShortPredictionError(InvalidValueError):
    """The model gave fewer numbers than the data have, as a solver does that stops early."""


class Fit(NamedTuple):
    """How what `fun` returns becomes residuals, and those a value."""

    loss: str
    f_scale: float
    #: If given, `fun` returns a prediction of these.
    data: Floats | None = None
    #: What divides each residual, or a matrix that takes out their correlation too.
    sigma: Floats | None = None
    absolute_sigma: bool = False

    def _weighted(self, rows: Floats) -> Floats:
        if self.sigma is None:
            return rows
        if self.sigma.ndim == 2:
            return self.sigma @ rows
        return (rows.T / self.sigma).T

    def residuals(self, returned: Any) -> Floats:
        """A new array. It may be one NaN, for a simulator that gave up."""
        plain = type(returned) is np.ndarray and returned.dtype == np.float64
        if not plain and isinstance(returned, Mapping):
            text = "fun returned a dict, so objective must name the output to fit"
            raise InvalidValueError(text, option="objective")
        numbers: Floats = returned if plain else reals(returned, "fun must return real numbers")
        if numbers.size == 1 and np.isnan(numbers).all():
            return numbers.flatten()
        if self.data is not None:
            if numbers.ndim and numbers.squeeze().shape != self.data.squeeze().shape:
                kind = ShortPredictionError if numbers.size < self.data.size else InvalidValueError
                raise kind(
                    f"the model gave {numbers.size} numbers in shape {numbers.shape}, but the data "
                    f"have {self.data.size} in shape {self.data.shape}",
                    option="data",
                )
            numbers = numbers.ravel() - self.data.ravel()
        if self.sigma is not None and self.sigma.ndim and len(self.sigma) != numbers.size:
            raise InvalidValueError(
                f"sigma is for {len(self.sigma)} residuals, but fun returned {numbers.size}",
                option="sigma",
            )
        return self._weighted(numbers.flatten())

    def jacobian(self, unweighted: Floats) -> Floats:
        return self._weighted(unweighted)

    def fingerprint(self) -> dict[str, str]:
        """Digests that leave out the last bits, in which machines may differ."""
        import zlib

        given = {"data": self.data, "sigma": self.sigma}
        return {
            name: str(one if one is None else zlib.crc32(_leading_bits(one)))
            for name, one in given.items()
        }

    def cost(self, residuals: Floats) -> float:
        return _core.cost(self.loss, self.f_scale, residuals)

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> Fit | None:
        """From the keywords, whose `loss` and `f_scale` the core has checked."""
        if options.get("loss") is None:
            return None
        data = _finite("data", options.get("data"))
        sigma = _finite("sigma", options.get("sigma"))
        if sigma is not None:
            sigma = _weights(sigma, data)
        absolute = bool(options.get("absolute_sigma"))
        return cls(options["loss"], float(options.get("f_scale", 1.0)), data, sigma, absolute)


def _leading_bits(numbers: Floats) -> bytes:
    """Rounded, since measured numbers often end in zeros, which a last bit less would all flip."""
    bits = np.ravel(numbers + 0.0).view(np.int64)
    return bytes(((bits + (1 << 28)) >> 29).tobytes())


def _finite(name: str, given: Any) -> Floats | None:
    if given is None:
        return None
    numbers = np.array(reals(given, f"{name} must be real numbers"))
    if numbers.size == 0:
        raise InvalidValueError(f"{name} is empty", option=name)
    if (bad := np.flatnonzero(~np.isfinite(numbers))).size:
        raise InvalidValueError(
            f"{name} must be finite, but has {numbers.flat[bad[0]]} at position {bad[0]}; leave "
            "such points out",
            option=name,
        )
    return numbers


def _weights(sigma: Floats, data: Floats | None) -> Floats:
    size = None if data is None else data.size
    like_data = data is not None and sigma.shape == data.shape
    if (
        sigma.ndim == 2
        and not like_data
        and sigma.shape[0] == sigma.shape[1] == (size or len(sigma))
    ):
        try:
            return np.linalg.inv(np.linalg.cholesky(sigma))
        except np.linalg.LinAlgError:
            text = "sigma is a matrix, so it must be a covariance, which is positive definite"
            raise InvalidValueError(text, option="sigma") from None
    if sigma.size != 1 and size not in (None, sigma.size):
        raise InvalidValueError(
            f"sigma has {sigma.size} numbers, but the data have {size}", option="sigma"
        )
    if not (sigma > 0).all():
        raise InvalidValueError(f"sigma must be above 0; got {sigma.min()}", option="sigma")
    return sigma.reshape(()) if sigma.size == 1 else sigma.ravel()
