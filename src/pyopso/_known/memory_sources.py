"""Known points from a table of evaluations, or from the pair (X, values)."""

from __future__ import annotations

import reprlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pyopso._base.numbers import reals, shown
from pyopso._base.optional import is_instance
from pyopso._base.types import Floats
from pyopso._evaluate.telling import worst_of
from pyopso._known.choices import Levels, levels_of
from pyopso._known.source import Source, Wanted, refusal
from pyopso._problem.descriptions import constants_of, stable_repr
from pyopso._problem.space import Space
from pyopso._results.layout import Layout
from pyopso._results.table import Evaluations


def _check_names(given: Sequence[str], space: Space, what: str) -> None:
    """A point's value says nothing of a problem with more variables, or with fewer."""
    kinds = space.kinds() or {}
    for name in kinds.keys() - set(given):
        raise refusal(f"{what} has no variable {name!r}; it has {reprlib.repr(given)}", name)
    for name in set(given) - kinds.keys() - space.constants.keys():
        raise refusal(f"{what} has the variable {name!r}, which bounds lacks", name)


def _new_indices(layout: Layout, name: str, levels: Levels, kind: list[Any]) -> list[int]:
    """Where each of a table's choices is among those of the new problem."""
    old = layout.kinds[name]
    own = [levels.of_value(value) for value in layout.choices.get(name, ())] or [-1] * len(old)
    if old == kind and min(own) < 0:  # Objects that look alike can only go by their places.
        return list(range(len(old)))
    return [
        levels.of_description(described) if index < 0 else index
        for index, described in zip(own, old, strict=True)
    ]


def _table_points(table: Evaluations, space: Space) -> Floats:
    layout, x, kinds = table._layout, table._rows.x, space.kinds()
    if layout.named != space.named or (not space.named and layout.dim != space.dim):
        sorts = ["named" if named else "numbered" for named in (layout.named, space.named)]
        raise refusal(
            f"its run had {layout.dim} {sorts[0]} variables, but bounds has {space.dim} {sorts[1]} "
            "ones; give the points as (X, values)"
        )
    if not (kinds or layout.kinds):
        return x
    fixed = constants_of(layout.description)
    if space.named:
        _check_names([*layout.kinds, *(fixed.keys() & set(space.labels()))], space, "its run")
    choices, columns = levels_of(space), []
    for j, name in enumerate(space.labels()):
        if name in fixed:
            columns.append(_column([fixed[name]] * len(x), name, choices.get(j)))
            continue
        column = x[:, table._places[name]]
        if kinds and j in choices and isinstance(layout.kinds.get(name), list):
            indices = _new_indices(layout, name, choices[j], kinds[name])
            columns.append(np.array(indices, dtype=np.float64)[column.astype(np.intp)])
        else:
            columns.append(_column(layout.variable(name, column).tolist(), name, choices.get(j)))
    return np.column_stack(columns)


def _differing(columns: Mapping[str, Any], space: Space) -> dict[str, Any]:
    """The rows in which what is now a constant had another value."""
    return {
        f"in which {name} is not the constant {value!r}": np.array(
            [stable_repr(one) != stable_repr(value) for one in columns[name]], np.bool_
        )
        for name, value in space.constants.items()
        if name in columns
    }


def _column(values: Any, name: str, levels: Levels | None) -> Floats:
    if levels is None:
        return reals(values, f"known must have real numbers for {name!r}")
    return np.array([levels.of_value(value) for value in values], dtype=np.float64)


def _objective(outputs: Sequence[Mapping[str, Any]], name: str) -> Floats:
    expected = f"known must have one real number for the output {name!r}"
    values = reals([np.nan if (one := row.get(name)) is None else one for row in outputs], expected)
    if values.size != len(outputs):
        raise refusal(f"the objective {name!r} must be one number; got shape {values.shape[1:]}")
    return values.ravel()


def _with_outputs(source: Source, wanted: Wanted, outputs: Sequence[Mapping[str, Any]]) -> Source:
    """Takes the values from the output that is now the objective."""
    if wanted.objective is None:
        return source
    if not any(outputs) and not wanted.bounded and not wanted.fit:
        return source._replace(outputs=[{wanted.objective: one} for one in source.values.tolist()])
    needed = wanted.bounded if wanted.fit else (wanted.objective, *wanted.bounded)
    for row, one in enumerate(outputs):
        failed = not one and np.isnan(source.values[row])
        for name in () if failed else needed:
            if name not in one:
                raise refusal(
                    f"{source.where(row)} has no output {name!r}; it has {reprlib.repr(list(one))}"
                )
    values = source.values if wanted.fit else _objective(outputs, wanted.objective)
    return source._replace(values=values, outputs=outputs)


def _values(table: Evaluations, wanted: Wanted) -> Floats:
    values: Floats = table["fun"]
    if wanted.objective is None and wanted.vector != (values.ndim == 2):
        theirs, ours = (
            ("one objective", "several") if wanted.vector else ("several objectives", "one")
        )
        raise refusal(f"its run had {theirs}, and this one has {ours}; give it as (X, values)")
    return values if wanted.vector else table._rows.fun


def table_source(table: Evaluations, wanted: Wanted) -> Source:
    rows = table._rows
    x = _table_points(table, wanted.space)
    # A violation of constraints that the run was given says nothing of those of another run.
    layout = table._layout
    told = not (
        wanted.constrained if layout.components is None else layout.places(objectives=False)
    )
    names, places = layout.names, table._places
    earlier = {name: [value] * len(x) for name, value in constants_of(layout.description).items()}
    for name in places.keys() & wanted.space.constants:
        earlier[name] = layout.variable(name, rows.x[:, places[name]]).tolist()
    source = Source(
        x,
        _values(table, wanted),
        rows.violation if told else None,
        None,
        lambda row: f"evaluation {rows.number[row]}",
        unsuited=_differing(earlier, wanted.space),
        logarithms={names[j]: rows.logarithms[:, k] for k, j in enumerate(layout.logarithmic)},
    )
    if wanted.objective is None:
        return source
    # What a failed evaluation returned need not be whole.
    pairs = zip(table._output_dicts(), np.isnan(rows.fun).tolist(), strict=True)
    return _with_outputs(source, wanted, [{} if failed else one for one, failed in pairs])


def _as_dicts(given: Any, what: str) -> list[Mapping[str, Any]] | None:
    """A list of dicts, a dict of columns or a DataFrame as a list of dicts. None for all else."""
    if is_instance(given, "pandas", "DataFrame"):
        return list(given.to_dict("records"))
    if isinstance(given, Mapping):
        try:
            columns = [list(column) for column in given.values()]
            return [dict(zip(given, row, strict=True)) for row in zip(*columns, strict=True)]
        except (TypeError, ValueError):
            raise refusal(
                f"{what} must be a list of dicts, or a dict of columns of one length; got "
                f"{shown(given)}"
            ) from None
    is_list = isinstance(given, list | tuple) or getattr(given, "dtype", None) == np.dtype(object)
    if is_list and np.iterable(given) and any(isinstance(item, Mapping) for item in given):
        if not all(item is None or isinstance(item, Mapping) for item in given):
            raise refusal(f"{what} mixes dicts with other things; got {shown(given)}")
        return [item or {} for item in given]
    return None


def _pair_points(points: Any, space: Space, count: int) -> tuple[Floats, dict[str, Any]]:
    """The points, and those that differ in a constant."""
    names, differing = list(space.kinds() or ()), {}
    dicts = _as_dicts(points, "X") if space.named else None
    if dicts is not None:
        fixed = space.constants
        given = {name: [point.get(name, fixed[name]) for point in dicts] for name in fixed}
        differing = _differing(given, space)
        dicts = [space.elements({**point, **fixed}, "known") for point in dicts]
        for keys in {tuple(point) for point in dicts}:
            _check_names(keys, space, "a point of X")
        columns: Any = [[point[name] for point in dicts] for name in names]
    else:
        table = np.array(points, object) if names else reals(points, "known must have real X")
        flat = table.ndim < 2 and table.size == count * space.dim and 1 in (count, space.dim)
        if flat or table.shape == (count, *space.shape):
            table = table.reshape(count, space.dim)
        if table.ndim != 2 or table.shape[1] != space.dim:
            raise refusal(f"X must have shape ({count}, {space.dim}); got {table.shape}")
        if not names:
            return table, {}
        columns = table.T.tolist()
    choices = levels_of(space)
    columns = [_column(columns[j], name, choices.get(j)) for j, name in enumerate(names)]
    return np.column_stack(columns), differing


def pair_source(pair: Sequence[Any], wanted: Wanted) -> Source:
    points, results, *violations = pair
    outputs = _as_dicts(results, "values")
    if outputs is not None and wanted.objective is None:
        named = (
            "objectives must name the outputs"
            if wanted.vector
            else "objective must name the output"
        )
        raise refusal(f"its values are dicts, so {named} to optimise")
    if outputs is not None and wanted.fit:
        raise refusal("in a fit, its values must be the sums of squares; got dicts")
    if wanted.vector:
        values = reals(results, "known must have a vector of real values for each point")
        if values.ndim != 2:
            raise refusal(f"values must have shape (n, m); got {values.shape}")
    elif outputs is None:
        given = (
            [np.nan if one is None else one for one in results] if type(results) is list else None
        )
        values = reals(given or results, "known must have real values")
        if values.ndim > 1 and values.shape != (len(values), 1):
            raise refusal(f"values must have shape (n,); got {values.shape}")
        values = values.ravel()
    else:
        values = np.full(len(outputs), np.nan)
    x, differing = _pair_points(points, wanted.space, len(values))
    if len(x) != len(values):
        raise refusal(f"X has {len(x)} points, but there are {len(values)} values")
    worst = worst_of(violations[0] if violations else None, len(x))
    source = Source(x, values, worst, None, lambda row: f"point {row}", unsuited=differing)
    return _with_outputs(source, wanted, outputs or [{}] * len(x))
