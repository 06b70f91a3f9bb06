"""SciPy's forms of constraints, recognised without importing SciPy."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Set
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from pyopso._base.numbers import reals, shown
from pyopso._base.optional import is_instance
from pyopso._base.options import arguments, options_of, suggestion
from pyopso._base.raising import described
from pyopso._base.types import Flags, Floats
from pyopso._core import Engine
from pyopso._evaluate.calling import BatchCalls, Calling
from pyopso._problem.configure import declare
from pyopso._problem.derivatives import jacobian_of
from pyopso._problem.outputs import Limits
from pyopso._problem.space import Space
from pyopso.errors import InvalidTypeError, InvalidValueError

_KEYS = ("type", "fun", "args", "jac", "keep_feasible")
_PROBES = 500
_NO_FLAGS = "constraints must return a margin, not True or False: x[0] - 2 for x[0] >= 2"


def _order(constraint: Any) -> str:
    fun = getattr(constraint, "fun", None)
    line = getattr(getattr(fun, "__code__", None), "co_firstlineno", 0)
    numbers = [getattr(constraint, name, None) for name in ("lb", "ub", "A")]
    return f"{getattr(fun, '__qualname__', '')} {line} {numbers}"


def listed(constraints: Any) -> list[Any]:
    if constraints is None:
        return []
    if isinstance(constraints, Set):  # Its own order changes from run to run.
        return sorted(constraints, key=_order)
    several = isinstance(constraints, Iterable) and not isinstance(constraints, Mapping | str)
    return list(constraints) if several else [constraints]


class _Components:
    """A constraint function, as a map from n rows to an (n, m) array."""

    def __init__(
        self,
        fun: Callable[..., Any],
        args: tuple[Any, ...],
        space: Space,
        calling: Calling,
        takes_flags: bool,
    ) -> None:
        if not callable(fun):
            raise InvalidTypeError(f"the fun of constraints must be callable; got {shown(fun)}")
        self._fun, self._args, self._space = fun, args, space
        self._vectorized = calling.vectorized
        self._calls = BatchCalls(calling.on_error, layout_is_proven=not calling.vectorized)
        self._one_by_one = calling.on_error.skipping and not calling.vectorized
        self._takes_flags = takes_flags
        self._count: int | None = None
        self.name = self.last_error = ""
        self._skipped: BaseException | None = None

    def _call(self, rows: Floats) -> Any:
        if self._vectorized:
            return self._fun(self._space.batch(rows.copy()), *self._args)
        return [self._fun(point, *self._args) for point in self._space.points(rows.copy())]

    def _table(self, returned: Any, count: int) -> Floats:
        table = reals(returned, "constraints must return real numbers, as many for every point")
        if self._count is None and not self._takes_flags and np.asarray(returned).dtype == bool:
            raise InvalidTypeError(_NO_FLAGS, option="constraints")
        if table.ndim == 0 or len(table) != count or (self._vectorized and table.ndim > 2):
            raise InvalidValueError(
                f"vectorized constraints must return shape ({count}, m) for points of shape "
                f"({count}, {self._space.dim}); got {table.shape}. The layout is one point in each "
                "row, not SciPy's (d, n)",
                option="vectorized",
            )
        table = table.reshape(count, -1)
        if self._count not in (None, table.shape[1]):
            raise InvalidValueError(
                f"constraints returned {table.shape[1]} numbers after {self._count}",
                option="constraints",
            )
        return table

    def __call__(self, rows: Floats) -> Floats:
        if self._calls.needless:
            return self._table(self._call(rows), len(rows))
        tables = []

        def take(part: slice, returned: Any) -> None:
            tables.append(self._table(returned, part.stop - part.start))

        def skip(_row: int, error: BaseException) -> None:
            self._skipped = error if self._count is None else None
            self.last_error = described(error)
            tables.append(np.full((1, self._count or 0), np.nan))

        def call(some: Floats) -> None:
            self._calls(some.shape, lambda part: self._call(some[part]), take, skip)

        # One by one, no point has to be tried again when another fails.
        for some in rows[:, np.newaxis] if self._one_by_one else [rows]:
            call(some)
        return tables[0] if len(tables) == 1 else np.vstack(tables)

    def count(self, probes: Floats) -> int:
        """The number of components, which only a call can tell."""
        for probe in probes:
            rows = probe[np.newaxis]
            table = self(rows)
            if table.size:
                self._count, self._skipped = int(table.shape[1]), None
                if self._vectorized:  # A transposed layout cannot fit batches of two sizes.
                    self(rows.repeat(2, axis=0))
                return self._count
        raise InvalidValueError(
            f"constraints raised or returned nothing at all {len(probes)} points tried; give an x0 "
            "at which they work",
            option="constraints",
        ) from self._skipped


def _probes(engine: Engine, space: Space) -> Floats:
    """Valid points: x0 if there is one, then some spread over the start."""
    options = options_of(engine)
    sampler = Engine(space.lower, space.upper)
    declare(sampler, space)
    sampler.set_text("method", b"pso")
    sampler.set_int("particles", min(_PROBES, 1 + 10**6 // space.dim))
    sampler.set_int("seed", 0)
    for name in {"init_bounds", "integrality", "x0"} & options.keys():
        sampler.set_reals(name, np.ravel(options[name])[: space.dim if name == "x0" else None])
    return sampler.ask()


def _limits(constraint: Any, count: int) -> tuple[Floats, Floats]:
    sides = [reals(side, "lb and ub of constraints must be real") for side in constraint]
    if any(side.size not in (1, count) for side in sides):
        raise InvalidValueError(
            f"constraints give {count} numbers, but lb has {sides[0].size} and ub {sides[1].size}",
            option="constraints",
        )
    return np.resize(sides[0], count), np.resize(sides[1], count)


def _shifted(limits: tuple[Floats, Floats], terms: Iterable[Floats]) -> tuple[Floats, Floats]:
    """An exact sum of each row's terms, so that the bits do not depend on the BLAS."""
    shift = np.array([math.fsum(row.tolist()) for row in terms])
    return limits[0] - shift, limits[1] - shift


def _add_sparse(
    engine: Engine, space: Space, limits: tuple[Floats, Floats], *rows: Any
) -> tuple[Floats, Floats]:
    starts, columns, values = rows
    if not space.direct:
        scale, offset = space.affine(np.isin(np.arange(space.dim), columns[values != 0]))
        limits = _shifted(limits, np.split(values * offset[columns], starts[1:-1]))
        values = values * scale[columns]
    engine.add_sparse_constraint(*limits, starts, columns, values)
    return limits


def _add_linear(engine: Engine, space: Space, constraint: Any) -> tuple[Floats, Floats]:
    real, sides = "A of linear constraints must be real", (constraint.lb, constraint.ub)
    if not hasattr(constraint, "A"):  # SciPy's Bounds
        steps, limits = np.arange(space.dim + 1), _limits(sides, space.dim)
        return _add_sparse(engine, space, limits, steps, steps[:-1], np.ones(space.dim))
    matrix = constraint.A
    if sparse := hasattr(matrix, "tocsr"):
        matrix = (matrix.reshape((1, -1)) if len(matrix.shape) == 1 else matrix).tocsr()
    else:
        matrix = np.atleast_2d(reals(getattr(matrix, "toarray", lambda: matrix)(), real))
    if matrix.shape[1:] != (space.dim,):
        raise InvalidValueError(
            f"A of linear constraints must have {space.dim} columns; got {matrix.shape}"
        )
    limits = _limits(sides, matrix.shape[0])
    if sparse:
        columns, values = matrix.indices[: matrix.nnz], reals(matrix.data[: matrix.nnz], real)
        return _add_sparse(engine, space, limits, matrix.indptr, columns, values)
    if not space.direct:
        scale, offset = space.affine(matrix.any(axis=0))
        matrix, limits = matrix * scale, _shifted(limits, matrix * offset)
    engine.add_linear_constraint(*limits, matrix)
    return limits


def _field(constraint: Any, name: str) -> Any:
    if isinstance(constraint, Mapping):
        return constraint.get(name)
    return getattr(constraint, name, None)


def _kept(constraint: Any) -> Flags:
    """Its keep_feasible, as one flag or one for each component."""
    given = _field(constraint, "keep_feasible")
    flags = np.ravel(False if given is None else given)
    if flags.dtype.kind not in "biu" or not np.isin(flags, (0, 1)).all():
        raise InvalidTypeError(
            f"keep_feasible of constraints must be True or False; got {shown(given)}",
            option="constraints",
        )
    return flags.astype(bool)


def _keep(engine: Engine, flags: Flags, count: int) -> None:
    if not flags.any():
        return
    if flags.size not in (1, count):
        raise InvalidValueError(
            f"constraints give {count} numbers, but keep_feasible has {flags.size}",
            option="constraints",
        )
    engine.keep_feasible(np.resize(flags, count).astype(np.uint8))


def _unpack(constraint: Any) -> tuple[Any, tuple[Any, ...], tuple[Any, Any]]:
    """The function, its arguments and its limits."""
    if isinstance(constraint, Mapping):
        for key in constraint:
            if key not in _KEYS:
                raise InvalidValueError(
                    f"constraints have no key {key!r}{suggestion(str(key), _KEYS)}",
                    option="constraints",
                )
        kind = constraint.get("type")
        kind = kind.lower() if isinstance(kind, str) else kind
        if kind not in ("eq", "ineq"):
            raise InvalidValueError(
                f"the type of constraints must be 'eq' or 'ineq'; got {shown(kind)}"
            )
        args = arguments(constraint.get("args"))
        return constraint.get("fun"), args, (0.0, 0.0 if kind == "eq" else np.inf)
    if all(hasattr(constraint, name) for name in ("fun", "lb", "ub")):
        return constraint.fun, (), (constraint.lb, constraint.ub)
    if hasattr(constraint, "lb") and hasattr(constraint, "ub"):  # SciPy's Bounds
        return np.asarray, (), (constraint.lb, constraint.ub)
    raise InvalidTypeError(
        "constraints must be a LinearConstraint, a NonlinearConstraint, a dict with 'type' and "
        f"'fun', or a list of them; got {shown(constraint)}",
        option="constraints",
    )


def _jacobian(
    jac: Callable[..., Any], args: tuple[Any, ...], count: int, space: Space, row: Floats
) -> Floats:
    """As in SciPy, a constraint's Jacobian is a function of one point."""
    returned = jac(space.point(row.copy()), *args)
    return jacobian_of(returned, count, space, row, "the jac of constraints")


class Added(NamedTuple):
    """The constraints of a run."""

    limits: list[Limits]
    functions: list[_Components]
    #: Those of the functions that are to be computed with the objective.
    deferred: list[_Components]

    def last_error(self) -> str:
        """The text of an error that on_error skipped in one of them, if there was any."""
        return next((one.last_error for one in self.functions if one.last_error), "")


def _can_be_sent(components: _Components) -> bool:
    import cloudpickle

    try:
        cloudpickle.dumps(components)
    except Exception:
        return False
    return True


def add_constraints(
    engine: Engine, space: Space, calling: Calling, *, parallel: bool | None
) -> Added:
    """Gives the constraints to an engine whose options are already set.

    If `parallel`, the engine is told the functions' values as outputs. It still calls those with
    keep_feasible, which must be known before a point goes to a worker. None does that for the
    user's own Python functions that can go to the workers.
    """
    probes, added = None, Added([], [], [])
    for place, constraint in enumerate(calling.constraints):
        name, kept = f"constraint {place}", _kept(constraint)
        if hasattr(constraint, "A") or (kept.any() and _unpack(constraint)[0] is np.asarray):
            lower, upper = _add_linear(engine, space, constraint)
            added.limits.append(Limits(name, lower, upper))
            _keep(engine, kept, len(lower))
            continue
        fun, args, limits = _unpack(constraint)
        # False is 0, which a dict's limits allow. Other forms can give limits that suit a flag.
        takes_flags, tape = not isinstance(constraint, Mapping), None
        if is_instance(fun, "pyopso._jit.function", "Jit"):
            from pyopso._jit.on_space import constraint_tape

            tape, gives_flags = constraint_tape(space, fun, args, calling.vectorized)
            if gives_flags and not takes_flags:
                raise InvalidTypeError(_NO_FLAGS, option="constraints")
            rows, batches = Space(space.lower, space.upper), calling._replace(vectorized=True)
            components, count = _Components(tape, (), rows, batches, True), tape.outputs
        else:
            components = _Components(fun, args, space, calling, takes_flags)
            probes = _probes(engine, space) if probes is None else probes
            count = components.count(probes)
        lower, upper = _limits(limits, count)
        added.limits.append(Limits(name, lower, upper))
        added.functions.append(components)
        engine.add_constraint(lower, upper, components if tape is None else tape.for_run())
        _keep(engine, kept, count)
        components.name, defers = name, parallel
        if parallel is None and tape is None and fun is not np.asarray and not kept.any():
            defers = not calling.has_workers or _can_be_sent(components)
        if defers and not kept.any():
            engine.defer_constraint()
            added.deferred.append(components)
        elif callable(jac := _field(constraint, "jac")) and calling.jac is not None:
            engine.set_constraint_jacobian(partial(_jacobian, jac, args, count, space), count)
    if parallel and added.functions and not added.deferred:
        raise InvalidValueError(
            "parallel_constraints has no effect on constraints with keep_feasible, which are "
            "computed before a point goes to a worker",
            option="parallel_constraints",
        )
    return added
