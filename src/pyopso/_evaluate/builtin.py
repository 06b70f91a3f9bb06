"""What stands behind each member of `pyopso.functions`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from pyopso import _core
from pyopso._base.numbers import reals
from pyopso._evaluate.calling import Calling
from pyopso._evaluate.objective import Objective, Runner, refuse_python_options
from pyopso._problem.bounds import checked_dim
from pyopso._problem.space import Space
from pyopso.errors import InvalidValueError

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from pyopso._base.types import Floats

_DIMS = _core.catalogue()


class Function:
    """A built-in function."""

    def __init__(
        self,
        name: str,
        offsets: tuple[Floats, ...] = (),
        wells: tuple[Floats, Floats] | None = None,
    ) -> None:
        self.name = self.__name__ = name
        self._offsets, self._wells = offsets, wells
        least, most = _DIMS[name] if wells is None else (wells[0].shape[-1],) * 2
        sizes = [offset.size for offset in offsets if offset.ndim]
        #: The number of variables, or None if the function takes any.
        self.dim: int | None = least if least == most else next(iter(sizes), None)
        self._last: tuple[int, _core.Function] | None = None
        if offsets or wells:  # Refuse them now. Two variables stand for any number.
            self._native(self.dim or 2)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.name, self._offsets, self._wells)

    def __repr__(self) -> str:
        changes = ".with_wells(...)" * bool(self._wells) + ".shifted(...)" * len(self._offsets)
        return f"pyopso.functions.{self.name}{changes}"

    def _native(self, dim: int | None) -> _core.Function:
        dim = self.dim if dim is None else checked_dim(dim)
        if dim is None:
            raise InvalidValueError(
                f"{self.name} takes any number of variables, so dim must be given", option="dim"
            )
        if self.dim not in (None, dim):
            raise InvalidValueError(f"{self!r} takes {self.dim} variables; got {dim}", option="dim")
        last = self._last
        if last is not None and last[0] == dim:
            return last[1]
        wells = self._wells
        native = _core.Function.shekel(*wells) if wells else _core.Function.named(self.name, dim)
        for offset in self._offsets:
            if offset.ndim and offset.shape != (dim,):
                raise InvalidValueError(
                    f"offset must be one number or {dim}; got shape {offset.shape}"
                )
            native.shift(np.broadcast_to(offset, dim))
        self._last = dim, native
        return native

    def __call__(self, x: ArrayLike) -> Any:
        """A float for a point of shape (d,), or an array of shape (...) for points (..., d)."""
        points = reals(x, f"{self.name} takes real numbers")
        if points.ndim == 0:
            raise InvalidValueError(
                f"{self.name} takes a point of shape (d,) or a batch of shape (n, d)"
            )
        values = self._native(points.shape[-1]).evaluate(points)
        return float(values[0]) if points.ndim == 1 else values.reshape(points.shape[:-1])

    def bounds(self, dim: int | None = None) -> Floats:
        """The usual bounds, with a (low, high) pair in each row."""
        return np.column_stack(self._native(dim).describe()[:2])

    def argmin(self, dim: int | None = None) -> Floats:
        """A point within those bounds at which the function is least."""
        return self._native(dim).describe()[2]

    def minimum(self, dim: int | None = None) -> float:
        """The least value within those bounds."""
        return self._native(dim).describe()[3]

    def shifted(self, offset: ArrayLike) -> Function:
        """The function with its optimum moved by `offset`, one number or one for each variable.

        The bounds stay, so the optimum must stay inside them and no lower value may come in.
        """
        numbers = reals(offset, "offset must hold real numbers").copy()
        return Function(self.name, (*self._offsets, numbers), self._wells)


class Shekel(Function):
    """Shekel's function: by default ten wells in the unit square, the deepest at its centre."""

    def with_wells(self, centres: ArrayLike, widths: ArrayLike) -> Function:
        """`-sum(1 / (widths[i] + |x - centres[i]|^2))`, for centres of shape (wells, dim)."""
        points = np.atleast_1d(reals(centres, "centres must hold real numbers")).copy()
        return Function(
            self.name, (), (points, reals(widths, "widths must be real numbers").copy())
        )


class BuiltinObjective(Objective):
    fun: Function
    has_bounds = takes_batches = True
    expensive = False

    def __init__(self, fun: Function) -> None:
        super().__init__(fun)
        self.dim = fun.dim

    @property
    def name(self) -> str:
        return repr(self.fun)

    def bounds(self, dim: int | None) -> Floats:
        return self.fun.bounds(dim)

    def in_python(self, space: Space, calling: Calling) -> tuple[Function, Calling]:
        return self.fun, calling._replace(vectorized=True, threads=None)

    def runner(self, space: Space, calling: Calling) -> Runner:
        refuse_python_options("a built-in function", space, calling, batches=True)
        native = self.fun._native(space.dim)
        return lambda engine: engine.run_function(native)
