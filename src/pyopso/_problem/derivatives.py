"""The keywords that make an objective give residuals or derivatives, and the forms of those."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from pyopso import _core
from pyopso._base.numbers import reals, shown
from pyopso._base.types import Flags, Floats
from pyopso._problem.data import Form, mask_of, plain_residuals, read_measurements, read_sigma
from pyopso._problem.space import Space
from pyopso._problem.units import unit_of
from pyopso.errors import InvalidTypeError, InvalidValueError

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
    if type(returned) is np.ndarray and returned.shape == shape and returned.dtype == np.float64:
        return returned.copy() if space.direct else returned * space.slopes(row)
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


class Fit(NamedTuple):
    """How what `fun` returns becomes residuals, and those a value."""

    loss: str
    f_scale: float
    #: If given, `fun` returns a prediction of these, in the `form` that the user gave them in.
    data: Floats | None = None
    #: What divides each residual, or a matrix that takes out their correlation too.
    sigma: Floats | None = None
    absolute_sigma: bool = False
    form: Form | None = None
    #: Without data, the unit of `sigma`.
    unit: Any = None

    def _weighted(self, rows: Floats) -> Floats:
        """It may write into `rows`."""
        if self.sigma is None:
            return rows
        if self.sigma.ndim and len(self.sigma) != len(rows):
            raise InvalidValueError(
                f"sigma is for {len(self.sigma)} residuals, but fun returned {len(rows)}",
                option="sigma",
            )
        if self.sigma.ndim == 2:
            return self.sigma @ rows
        return np.divide(rows.T, self.sigma, out=rows.T).T

    @property
    def plain_shape(self) -> tuple[int, ...] | None:
        """That of the data, if a row of floats minus `data` is all there is to the residuals."""
        if self.form is None or self.form.container is not None or self.sigma is not None:
            return None
        one = self.form.sets[0]
        plain = one.unit is None and one.kept is None and not one.complex and len(one.shape) == 1
        return one.shape if plain else None

    def residuals(self, returned: Any) -> Floats:
        """A new array. It may be one NaN, for a simulator that gave up."""
        form, plain = self.form, type(returned) is np.ndarray
        if not plain and isinstance(returned, Mapping) and not (form and form.container is dict):
            raise InvalidValueError(
                "fun returned a dict, so objective must name the output to fit, or data must be a "
                "dict with the same keys",
                option="objective",
            )
        if not plain and isinstance(returned, float) and returned != returned:
            return np.array([np.nan])
        if form is not None and self.data is not None:
            return self._weighted(form.prediction(returned) - self.data)
        numbers = plain_residuals(returned, self.unit)
        if numbers.size == 1 and np.isnan(numbers[0]):
            return numbers
        return self._weighted(numbers) if plain else self._unmasked(numbers, returned)

    def _unmasked(self, rows: Floats, returned: Any) -> Floats:
        """The rows of masked residuals are left out, and the others weighted."""
        mask: Flags = mask_of(returned)
        if not np.any(mask) or np.all(mask):
            return self._weighted(rows)
        if self.sigma is not None and self.sigma.ndim == 2:
            text = "fun returned masked residuals, so a covariance as sigma needs them as data"
            raise InvalidValueError(text, option="sigma")
        return self._weighted(rows)[~mask.ravel()]

    def jacobian(self, given: Any, returned: Any, read: Callable[[Any, int], Floats]) -> Floats:
        """`read` makes a new matrix of what `jac` has given for so many numbers."""
        named = type(given) is not np.ndarray and isinstance(given, Mapping)
        for part in given.values() if named else [given]:
            if type(part) is not np.ndarray and unit_of(part) is not None:
                text = f"jac must give plain numbers in the data's units; got {unit_of(part)}"
                raise InvalidValueError(text, option="jac")
        if self.form is not None:
            return self._weighted(self.form.slopes(given, read))
        return self._unmasked(read(given, plain_residuals(returned, self.unit).size), returned)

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
        loss, scale = options["loss"], float(options.get("f_scale", 1.0))
        data, sigma = options.get("data"), options.get("sigma")
        absolute = bool(options.get("absolute_sigma"))
        if data is not None:
            form, row, sigma = read_measurements(data, sigma, options.get("nan_policy") == "omit")
            return cls(loss, scale, row, sigma, absolute, form)
        sigma, unit = (None, None) if sigma is None else read_sigma(sigma)
        return cls(loss, scale, None, sigma, absolute, None, unit)


def _leading_bits(numbers: Floats) -> bytes:
    """Rounded, since measured numbers often end in zeros, which a last bit less would all flip."""
    bits = np.ravel(numbers + 0.0).view(np.int64)
    return bytes(((bits + (1 << 28)) >> 29).tobytes())
