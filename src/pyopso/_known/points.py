"""Fits known points, from any source, to the problem at hand."""

from __future__ import annotations

import os
import reprlib
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from pyopso._base.numbers import shown
from pyopso._base.optional import is_instance
from pyopso._base.options import path_of
from pyopso._base.types import Flags, Floats
from pyopso._known.columns import columns_source, setting_columns, text_table
from pyopso._known.memory_sources import pair_source, table_source
from pyopso._known.source import EmptyError, Source, Wanted, refusal
from pyopso._log.file import NotALogError
from pyopso._log.reader import logged_runs
from pyopso._log.tables import table_of
from pyopso._problem.space import Space
from pyopso._problem.variables import Choice, Interval, Real, _log
from pyopso._results.result import Result
from pyopso._results.table import Evaluations
from pyopso._text.decoding import UNREADABLE
from pyopso._text.rows import NONE, SPACES
from pyopso._text.spreadsheet import Sheet
from pyopso._text.table import FrameTable
from pyopso.errors import Error, InvalidTypeError

_WHOLE_SOURCES = (Evaluations, Result, str, bytes, os.PathLike)


class Known(NamedTuple):
    #: In the coordinates of the search.
    rows: Floats
    #: NaN for an evaluation that failed.
    values: Floats
    #: Those that came with the points, such as were told. 0 where none did.
    violations: Floats
    #: What the function returned for each, if it returns several outputs.
    outputs: list[Mapping[str, Any]] | None
    #: Those that have no result yet.
    pending: Flags
    #: Those that the search could have proposed. The others only inform the models.
    inside: Flags
    #: A warning about the points that do not suit the problem, if there are any.
    left_out: str = ""


def _logged(path: str) -> Evaluations | None:
    # SQLite must be the one to look. Closing a log in any other way drops this process's locks.
    try:
        return logged_runs(path)[-1].table() if os.path.isfile(path) else None
    except NotALogError:
        return None


def _file_source(path: str, wanted: Wanted) -> Source:
    if (table := _logged(path)) is not None:
        return table_source(table, wanted)
    return columns_source(text_table(path, wanted), wanted)


def sheet_of(known: Any, wanted: Wanted) -> Sheet | None:
    """The layout of the first file of known points, if that is a spreadsheet's."""
    first = known[0] if isinstance(known, list | tuple) else known
    # A pipe cannot be read a second time.
    is_file = isinstance(first, str | os.PathLike) and os.path.isfile(first)
    if not is_file or _logged(os.fsdecode(first)) is not None:
        return None
    table = text_table(os.fsdecode(first), wanted)
    if table.separator in (SPACES, NONE):  # Such a file has no way to leave a cell empty.
        return None
    places = setting_columns(table, wanted)
    header = [name.replace(UNREADABLE, "") for name in table.names]
    return Sheet(header, places, table.separator, table.decimal_mark)


def _sources(known: Any, wanted: Wanted) -> list[Source]:
    if isinstance(known, Result):
        known = table_of(known, "known")
    if isinstance(known, Evaluations):
        return [table_source(known, wanted)]
    if is_instance(known, "pandas", "DataFrame"):
        return [columns_source(FrameTable(known, "known"), wanted)]
    if isinstance(known, str | bytes | os.PathLike):
        return [_file_source(path_of("known", known), wanted)]
    if isinstance(known, list | tuple) and known:
        if any(isinstance(item, _WHOLE_SOURCES) for item in known):
            return [source for item in known for source in _sources(item, wanted)]
        if len(known) in (2, 3):
            return [pair_source(known, wanted)]
    raise InvalidTypeError(
        "known must be a table of evaluations, the path of a log or a CSV file, or (X, values); "
        f"got {shown(known)}"
    )


def _modelled(x: Floats, space: Space) -> Flags:
    """Which values a model has a place for, even beyond the bounds or between two steps."""
    placed = np.broadcast_to(space.lower < space.upper, x.shape).copy()
    for _, kind, span in space.parts:
        placed[:, span] &= isinstance(kind, Interval) and (x[:, span] > 0 if kind.log else True)
    return placed


def _fitted(source: Source, space: Space, *, models: bool) -> tuple[Known, list[str]]:
    """The points that suit the problem, and a description of each kind that does not."""
    x, variables = source.x, list(space.variables.items())
    lower, upper = space.table(np.array([space.lower, space.upper]))
    keep = np.ones(len(x), np.bool_)
    reasons = []

    def leave_out(faults: Any, why: str) -> None:
        rows = np.flatnonzero(faults.any(axis=1) & keep)
        if not len(rows):
            return
        row = int(rows[0])
        j = int(faults[row].argmax())
        name, variable = variables[j] if variables else (f"x[{j}]", None)
        value: Any = "none of the choices" if isinstance(variable, Choice) else float(x[row, j])
        value = reprlib.repr(source.cell(row, j)) if source.cell else value
        reasons.append(f"{len(rows)} {why}, as in {source.where(row)}, where {name} is {value}")
        keep[rows] = False

    def leave_rows_out(faults: Any, why: str) -> None:
        if (rows := np.flatnonzero(faults & keep)).size:
            reasons.append(f"{len(rows)} {why}, as in {source.where(int(rows[0]))}")
            keep[rows] = False

    for why, faults in (source.unsuited or {}).items():
        leave_rows_out(faults, why)
    leave_out(~np.isfinite(x), "without a finite value for every variable")
    pending = np.zeros(len(x), np.bool_) if source.pending is None else source.pending
    informs = _modelled(x, space) & models & ~pending[:, np.newaxis]
    outside = (x < lower) | (x > upper)
    leave_out(outside & ~informs, "outside the bounds")
    misfits = space.misfits(np.where(keep[:, np.newaxis], x, 0.0))
    stepped = [getattr(variable, "step", None) is not None for _, variable in variables] or False
    between = misfits & informs
    leave_out(misfits & ~between & stepped, "between two steps")
    leave_out(misfits & ~between & (x != np.rint(x)), "with a fraction for an integer")
    leave_out(misfits & ~between, "with an item twice, or a subset out of order")
    if not models:
        leave_rows_out(pending, "without a value")
    inside, outside = ~(outside | between).any(axis=1)[keep], outside[keep]
    values, x = x[keep], space.coordinates(x[keep])
    for _, kind, span in space.parts:
        if isinstance(kind, Interval) and kind.log:  # Its coordinates are kept to the bounds.
            x[:, span] = np.where(outside[:, span], _log(values[:, span]), x[:, span])
    for j, (name, variable) in enumerate(variables):
        if isinstance(variable, Real) and variable.log:
            # The search knows a point again only by the very same coordinates.
            earlier = (source.logarithms or {}).get(name, np.full(len(keep), np.nan))[keep]
            usable = (earlier >= space.lower[j]) & (earlier <= space.upper[j]) & ~outside[:, j]
            exact = np.where(usable, earlier, x[:, j])
            x[:, j] = np.where(variable._decode(exact) == values[:, j], exact, x[:, j])
    told = np.zeros(len(keep)) if source.violations is None else source.violations
    outputs = source.outputs and [source.outputs[row] for row in np.flatnonzero(keep).tolist()]
    violations = np.maximum(np.where(np.isnan(told), 0.0, told), 0.0)[keep]
    results = source.values[keep], violations, list(outputs or ()) or None
    return Known(x, *results, pending[keep], inside), reasons


def read_known(known: Any, wanted: Wanted, *, models: bool) -> Known:
    """The points that lie in the space, and with `models` the others that can inform those."""
    try:
        sources = _sources(known, wanted)
    except Error as error:
        error.option = "known"  # And not "log", if one could not be read.
        raise
    fitted = [_fitted(source, wanted.space, models=models) for source in sources if len(source.x)]
    pieces = [piece for piece, _ in fitted]
    reasons = "; ".join(reason for _, some in fitted for reason in some)
    given, kept = sum(len(source.x) for source in sources), sum(len(one.rows) for one in pieces)
    if not given:
        raise EmptyError("known: it is empty, with no rows of data", option="known")
    if not kept:
        raise refusal(f"none of its points suits this problem: {reasons}")
    if len({piece.values.shape[1:] for piece in pieces}) > 1:
        raise refusal("its sources have different numbers of objectives")
    return Known(
        np.concatenate([piece.rows for piece in pieces]),
        np.concatenate([piece.values for piece in pieces]),
        np.concatenate([piece.violations for piece in pieces]),
        [row for piece in pieces for row in piece.outputs or ()] or None,
        np.concatenate([piece.pending for piece in pieces]),
        np.concatenate([piece.inside for piece in pieces]),
        reasons and f"known: {given - kept} of its {given} points are left out: {reasons}",
    )
