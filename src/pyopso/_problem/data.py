"""Measured data in the forms that scientists have them, as one row of real numbers."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pyopso._base.numbers import reals, shown
from pyopso._problem.units import in_unit, unit_of, unwrapped
from pyopso.errors import InvalidTypeError, InvalidValueError

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from pyopso._base.types import Floats

_STACKING = "for a complex fit, give the measurements as data, and return the prediction"


class ShortPredictionError(InvalidValueError):
    """The model gave fewer numbers than the data have, as a solver does that stops early."""


def mask_of(given: Any) -> Any:
    """That of a masked array, or else False."""
    masked = sys.modules.get("numpy.ma")
    return masked.getmaskarray(given) if masked and masked.isMaskedArray(given) else False


def numbers_of(given: Any, expected: str) -> NDArray[Any]:
    """Real or complex numbers. Those that are masked or missing are NaN."""
    try:
        return reals(given, expected)
    except InvalidTypeError:
        array = np.asarray(given, dtype=object if isinstance(given, list | tuple) else None)
        if array.dtype.kind not in "cO":
            raise
    missing = (None, getattr(sys.modules.get("pandas"), "NA", None))
    if array.dtype.kind == "O":
        items = [np.nan if any(item is one for one in missing) else item for item in array.flat]
        if not any(map(np.iscomplexobj, items)) or not all(map(np.isscalar, items)):
            return reals(np.fromiter(items, object).reshape(array.shape), expected)
        array = np.array(items).reshape(array.shape)
    return np.where(mask_of(given), np.nan, array).astype(np.complex128)


class DataSet(NamedTuple):
    """How one array of data lies in the row."""

    #: Its key in a dict of sets, its index in a list, or None if it is the only one.
    key: Any
    shape: tuple[int, ...]
    complex: bool
    #: The flat indices of the points that are fitted, or None for all.
    kept: NDArray[np.intp] | None
    unit: Any

    @property
    def title(self) -> str:
        return "data" if self.key is None else f"data[{self.key!r}]"

    @property
    def points(self) -> int:
        return math.prod(self.shape)

    @property
    def reals(self) -> int:
        """How many real numbers it has, fitted or not."""
        return self.points * (1 + self.complex)

    @property
    def size(self) -> int:
        """How many real numbers it puts in the row."""
        return (self.points if self.kept is None else len(self.kept)) * (1 + self.complex)

    def flat(self, numbers: NDArray[Any]) -> Floats:
        """From a number for each point."""
        numbers = numbers.ravel() if self.kept is None else numbers.ravel()[self.kept]
        # The two parts of each complex number lie side by side.
        return numbers.astype(np.complex128).view(np.float64) if self.complex else numbers

    def prediction(self, returned: Any) -> Floats:
        plain = type(returned) is np.ndarray and self.unit is None
        if plain and returned.shape == self.shape and returned.dtype == np.float64:
            return self.flat(returned)
        returned = returned if plain else in_unit(returned, self.unit, "the model", self.title)
        if self.complex:
            numbers = numbers_of(returned, "fun must return numbers")
        else:
            numbers = reals(returned, f"fun must return real numbers, as {self.title} has")
        if numbers.size == 1 and (numbers.ndim == 0 or np.isnan(numbers).all()):
            numbers = np.full(self.shape, numbers.flat[0])
        if numbers.shape != self.shape and numbers.squeeze().shape != _squeezed(self.shape):
            kind = ShortPredictionError if numbers.size < self.points else InvalidValueError
            whose = "the data have" if self.key is None else f"{self.title} has"
            raise kind(
                f"the model gave {numbers.size} numbers in shape {numbers.shape}, but {whose} "
                f"{self.points} in shape {self.shape}",
                option="data",
            )
        return self.flat(numbers)

    def slopes(self, given: Any, read: Callable[[Any, int], Floats]) -> Floats:
        """`read` makes a matrix of real derivatives for so many points."""
        rows = slice(None) if self.kept is None else self.kept
        if not self.complex:
            return read(given, self.points)[rows]
        if getattr(given, "shape", ())[:1] == (self.reals,):  # The parts are laid out already.
            return read(given, self.reals).reshape(self.points, 2, -1)[rows].reshape(self.size, -1)

        def part(take: Callable[[Any], Any]) -> Floats:
            named = isinstance(given, Mapping)
            one = {name: take(block) for name, block in given.items()} if named else take(given)
            return read(one, self.points)[rows]

        return np.stack([part(np.real), part(np.imag)], axis=1).reshape(self.size, -1)


def _squeezed(shape: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(side for side in shape if side != 1)


class Form(NamedTuple):
    """The sets of data, whose form the function's result must have too."""

    sets: tuple[DataSet, ...]
    #: dict or list, or None for one set.
    container: type | None

    def parts(self, given: Any, what: str) -> Sequence[Any]:
        """One for each set."""
        keys = [one.key for one in self.sets]
        if self.container is None:
            return [given]
        if self.container is dict and hasattr(given, "keys") and set(given.keys()) == set(keys):
            return [given[key] for key in keys]
        if self.container is list and not hasattr(given, "keys") and hasattr(given, "__len__"):
            if len(keys) == 1 and not (isinstance(given, list | tuple) and len(given) == 1):
                return [given]
            if getattr(given, "ndim", 1) and len(given) == len(keys):
                return list(given)
        wanted = f"a list of {len(keys)} sets" if self.container is list else f"the keys {keys}"
        got = f"the keys {list(given)}" if isinstance(given, Mapping) else shown(given)
        raise InvalidValueError(f"{what} must have {wanted}, as data has; got {got}", option="data")

    def prediction(self, returned: Any) -> Floats:
        if self.container is None:
            return self.sets[0].prediction(returned)
        pairs = zip(self.sets, self.parts(returned, "what fun returns"), strict=True)
        return np.concatenate([one.prediction(part) for one, part in pairs])

    def slopes(self, given: Any, read: Callable[[Any, int], Floats]) -> Floats:
        """From a Jacobian for each set, or one matrix with the rows of all."""
        parts: Sequence[Any]
        if self.container is not None and getattr(given, "ndim", None) == 2:
            sizes = [one.reals for one in self.sets]
            sizes = sizes if sum(sizes) == len(given) else [one.points for one in self.sets]
            parts = np.split(given, np.cumsum(sizes[:-1]))
        else:
            parts = self.parts(given, "what jac returns")
        blocks = [one.slopes(part, read) for one, part in zip(self.sets, parts, strict=True)]
        return blocks[0] if len(blocks) == 1 else np.concatenate(blocks)


def sets_in(data: Any) -> tuple[type | None, dict[Any, Any]]:
    """Nested lists of one length are one table, and any other list of arrays is several sets."""
    if isinstance(data, Mapping):
        return dict, dict(data)
    if isinstance(data, list | tuple) and data and all(map(_is_array, data)):
        nested = all(isinstance(one, list | tuple) and len(one) == len(data[0]) for one in data)
        if not nested:
            return list, dict(enumerate(data))
    return None, {None: data}


def _is_array(item: Any) -> bool:
    return isinstance(item, list | tuple) or bool(getattr(item, "ndim", 0))


def _read(given: Any, unit: Any, name: str, whose: str, **conversion: Any) -> tuple[Any, Any]:
    """The numbers, and which of them are masked."""
    given = in_unit(given, unit, name, whose, **conversion)
    numbers = numbers_of(given, f"{name} must be real or complex numbers")
    if numbers.size == 0:
        raise InvalidValueError(f"{name} is empty", option=name.partition("[")[0])
    return numbers, mask_of(given)


def _require_finite(numbers: NDArray[Any], left_out: Any, name: str) -> None:
    if not (good := np.isfinite(numbers) | left_out).all():
        bad = np.flatnonzero(~good)
        first = numbers.flat[bad[0]]
        advice = 'nan_policy="omit" leaves such points out' if np.isnan(first) else "mask it"
        raise InvalidValueError(
            f"{name} must be finite, but has {first} at position {bad[0]}; {advice}",
            option=name.partition("[")[0],
        )


def _require_positive(sigma: Floats) -> Floats:
    if not (sigma > 0).all():
        raise InvalidValueError(f"sigma must be above 0; got {sigma.min()}", option="sigma")
    return sigma


def _whitening(covariance: Floats) -> Floats:
    _require_finite(covariance, False, "sigma")
    try:
        return np.linalg.inv(np.linalg.cholesky(reals(covariance, "a covariance must be real")))
    except np.linalg.LinAlgError:
        text = "sigma is a matrix, so it must be a covariance, which is positive definite"
        raise InvalidValueError(text, option="sigma") from None


def _is_covariance(shape: tuple[int, ...], one: DataSet) -> bool:
    sides = {one.points, one.reals}
    return len(shape) == 2 and shape != one.shape and shape[0] == shape[1] and shape[0] in sides


def _fitted_covariance(matrix: NDArray[Any], one: DataSet) -> Any:
    if one.complex and len(matrix) == one.points:
        matrix = np.kron(matrix, np.eye(2))
    places: Any = np.arange(len(matrix)).reshape(one.points, -1)
    places = (places if one.kept is None else places[one.kept]).ravel()
    return matrix[np.ix_(places, places)]


def _read_set(key: Any, given: Any, sigma: Any, omit: bool) -> tuple[DataSet, Floats, Any]:
    """The set, its part of the row, and None or its sigmas or its whitening matrix."""
    given = unwrapped(given)
    one = DataSet(key, (), False, None, unit_of(given))
    numbers, left_out = _read(given, one.unit, one.title, one.title)
    one = one._replace(shape=numbers.shape, complex=numbers.dtype.kind == "c")
    left_out = left_out | np.isnan(numbers) if omit else left_out
    name = one.title.replace("data", "sigma", 1)
    is_matrix = sigma is not None and _is_covariance(np.shape(unwrapped(sigma)), one)
    if sigma is not None:
        sigma, masked = _read(sigma, one.unit, name, one.title, power=1 + is_matrix)
        if not is_matrix:
            masked = masked | np.isnan(sigma) if omit else np.broadcast_to(masked, sigma.shape)
            sigma = _for_each_point(sigma, one, name)
            left_out = left_out | _for_each_point(masked, one, name)
            _require_finite(sigma, left_out, name)
    _require_finite(numbers, left_out, one.title)
    if left_out is not False and left_out.any():
        one = one._replace(kept=np.flatnonzero(~left_out))
    if is_matrix:
        sigma = _whitening(_fitted_covariance(sigma, one))
    elif sigma is not None:
        if sigma.dtype.kind != "c" and one.complex:
            sigma = np.broadcast_to(sigma, one.shape) * (1 + 1j)
        elif sigma.dtype.kind == "c" and not one.complex:
            raise InvalidTypeError(f"{name} is complex, but {one.title} is real", option="sigma")
        sigma = _require_positive(one.flat(sigma).copy())
    return one, one.flat(numbers), sigma


def _for_each_point(numbers: NDArray[Any], one: DataSet, name: str) -> NDArray[Any]:
    if numbers.size == one.points:
        return numbers.reshape(one.shape)
    if numbers.size == 1:
        return np.broadcast_to(numbers.ravel()[0], one.shape)
    try:  # Such as one for each column.
        return np.broadcast_to(numbers, one.shape)
    except ValueError:
        whose = "the data have" if one.key is None else f"{one.title} has"
        text = f"{name} has {numbers.size} numbers, but {whose} {one.points} in shape {one.shape}"
        raise InvalidValueError(text, option="sigma") from None


def _sigmas_by_set(sigma: Any, form: Form, given: Mapping[Any, Any]) -> Sequence[Any]:
    """From one for all, one for each set, or the numbers of all sets in a row."""
    if form.container is None or sigma is None or not (_is_array(sigma) or hasattr(sigma, "keys")):
        return [sigma] * len(form.sets)
    sizes = [int(np.prod(np.shape(unwrapped(one)))) for one in given.values()]
    if getattr(sigma, "shape", None) == (sum(sizes),) and form.container is list:
        return np.split(sigma, np.cumsum(sizes[:-1]))
    return form.parts(sigma, "sigma")


def _joined_weights(parts: Sequence[Floats]) -> Floats:
    if len(parts) == 1 or all(part.ndim == 1 for part in parts):
        return parts[0] if len(parts) == 1 else np.concatenate(parts)
    ends = np.cumsum([len(part) for part in parts])
    matrix = np.zeros((ends[-1], ends[-1]))
    for part, end in zip(parts, ends, strict=True):
        rows = slice(end - len(part), end)
        matrix[rows, rows] = part if part.ndim == 2 else np.diag(1 / part)
    return matrix


def read_measurements(data: Any, sigma: Any, omit: bool) -> tuple[Form, Floats, Floats | None]:
    """The form, the row, and what divides each residual or a matrix that whitens them."""
    container, given = sets_in(data)
    if not given:
        raise InvalidValueError("data is empty", option="data")
    form = Form(tuple(DataSet(key, (), False, None, None) for key in given), container)
    sigmas = _sigmas_by_set(sigma, form, given)
    if sigma is not None and any(one is None for one in sigmas):
        raise InvalidValueError("sigma must be given for every set or for none", option="sigma")
    each = zip(given.items(), sigmas, strict=True)
    sets, rows, weights = zip(*(_read_set(*item, own, omit) for item, own in each), strict=True)
    row = np.concatenate(rows)
    if row.size == 0:
        raise InvalidValueError("data has no point that is not masked or NaN", option="data")
    if sigma is None:
        return Form(sets, container), row, None
    alike = weights[0].ndim == 1 and not _is_array(sigma) and container is None
    one_for_all = alike and weights[0].min() == weights[0].max()
    return (
        Form(sets, container),
        row,
        weights[0][0, ...] if one_for_all else _joined_weights(weights),
    )


def read_sigma(sigma: Any) -> tuple[Floats, Any]:
    """For a function that returns residuals: what weighs them, and the unit that they must have."""
    unit = unit_of(sigma := unwrapped(sigma))
    numbers = reals(_read(sigma, unit, "sigma", "sigma")[0], "sigma must be real numbers")
    if numbers.ndim == 2 and numbers.shape[0] == numbers.shape[1] > 1:
        return _whitening(numbers), None if unit is None else unit**0.5
    _require_finite(numbers, False, "sigma")
    return _require_positive(numbers.reshape(() if numbers.size == 1 else -1).copy()), unit


def plain_residuals(returned: Any, unit: Any) -> Floats:
    """What a function returned that subtracts the data itself, in a new array."""
    if type(returned) is np.ndarray and returned.dtype == np.float64 and unit is None:
        return returned.flatten()
    returned = in_unit(returned, unit, "what fun returns", "sigma")
    hint = f" ({_STACKING})" if getattr(getattr(returned, "dtype", None), "kind", "") == "c" else ""
    return reals(returned, f"fun must return real numbers{hint}").flatten()
