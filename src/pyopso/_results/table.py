"""The table of a run's evaluations."""

from __future__ import annotations

import functools
import pickle
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from pyopso._base.numbers import shown
from pyopso._base.options import path_of, suggestion
from pyopso._base.raising import writing
from pyopso._problem.details import decode
from pyopso._results.output_columns import data_frame, flattened, objects, output_columns
from pyopso._results.record import Record, in_order, widened
from pyopso.errors import InvalidTypeError, StateError

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from pyopso._base.types import Path
    from pyopso._results.layout import Layout

#: The columns whose names no variable or output can take.
FIXED = ("fun", "violation", "status", "error", "seconds")
#: The columns that give way to a variable or an output of their name.
FURTHER = ("number", "nit", "started", "worker", "constraints")
#: What goes before a name that is taken.
VARIABLE, OUTPUT, EVALUATION = "x.", "outputs.", "evaluation."


class Evaluations:
    """A run's evaluations, one in each row, from a result's `evaluations` or `read_log`.

    `table[name]` is a column, as a read-only array: "x", "fun", "violation", "status", "error",
    "seconds", a variable, an output, or another of `columns`. A slice, a mask or a list of
    positions picks rows, as in `table[table["status"] == "ok"]`.
    """

    #: The run's number of evaluations, if the table may lack some of them.
    _nfev = 0
    _refusal = ""
    _read: Callable[[], tuple[Layout, Sequence[Record]]]

    def __init__(self, layout: Layout, pieces: Sequence[Record], refusal: str = "") -> None:
        self._content, self._refusal = (layout, pieces), refusal

    @classmethod
    def _later(
        cls, read: Callable[[], tuple[Layout, Sequence[Record]]], whole: bool, nfev: int
    ) -> Evaluations:
        """A callback gets a table in each iteration, so nothing is worked out until it is read."""
        table = cls.__new__(cls)
        table._read, table._nfev = read, 0 if whole else nfev
        return table

    @classmethod
    def _elsewhere(cls) -> Evaluations:
        """What a process that does not hold the table has in its place."""
        return cls(None, (), "keep_evaluations keeps the table on rank 0 alone; read it there")  # type: ignore[arg-type]

    def __reduce__(self) -> tuple[Any, ...]:
        if self._refusal:
            return Evaluations, (None, (), self._refusal)
        layout = self._layout
        try:
            pickle.dumps(layout.choices)
        except Exception:  # A result must not fail to pickle for a value that it does not hold.
            layout = layout._replace(choices={})
        return _in_given_order, (layout, self._rows), {"_nfev": self._nfev}

    @functools.cached_property
    def _content(self) -> tuple[Layout, Sequence[Record]]:
        return self._read()

    @property
    def _layout(self) -> Layout:
        if self._refusal:
            raise StateError(self._refusal, option="keep_evaluations")
        return self._content[0]

    @functools.cached_property
    def _rows(self) -> Record:
        layout = self._layout
        rows = in_order(self._content[1]).take(slice(None))
        rows.constraints = widened(rows.constraints, len(layout.components or ()))
        self._content = layout, (rows,)
        return rows

    @property
    def missing(self) -> int:
        """How many of the run's evaluations were not kept."""
        return max(self._nfev - len(self), 0)

    @functools.cached_property
    def _outputs(self) -> dict[str, NDArray[Any]]:
        return {} if self._layout.objective is None else output_columns(self._output_dicts())

    def _output_dicts(self) -> list[dict[str, Any]]:
        rows = self._rows
        # One call for all rows takes a fraction of the time.
        texts = ",".join([text or "{}" for text in rows.outputs.tolist()])
        dicts: list[dict[str, Any]] = decode(f'{{"rows": [{texts}]}}')["rows"]
        objective, components = self._layout.objective, self._layout.components or ()
        if objective is None or rows.outputs.all():
            return dicts
        # An objective that runs in the core leaves only the outputs that the search needs.
        bare = np.flatnonzero(~rows.outputs.astype(np.bool_) & ~np.isnan(rows.fun))
        columns = {objective: rows.fun[bare].tolist()}
        for name in dict.fromkeys(one.output for one in components if one.output is not None):
            places = [k for k, one in enumerate(components) if one.output == name]
            picked = places[0] if components[places[0]].name == name else places
            columns[name] = rows.constraints[bare][:, picked].tolist()
        for row, *values in zip(bare.tolist(), *columns.values(), strict=True):
            dicts[row] = dict(zip(columns, values, strict=True))
        return dicts

    @functools.cached_property
    def _names(self) -> dict[str, tuple[str, str]]:
        """Each column's name, and the prefix and the plain name of what it holds."""
        names = {name: (EVALUATION, name) for name in FIXED}
        constrained = self._layout.places(objectives=False)
        further = [name for name in FURTHER if name != "constraints" or constrained]
        groups = {VARIABLE: list(self._layout.shapes), OUTPUT: self._outputs, EVALUATION: further}
        for prefix, group in groups.items():
            for plain in group:
                name = plain
                while name in names or (name == "x" and prefix != VARIABLE):
                    name = prefix + name
                names[name] = prefix, plain
        return names

    @functools.cached_property
    def _places(self) -> dict[str, int]:
        return {name: j for j, name in enumerate(self._layout.names)}

    def _column(self, prefix: str, name: str) -> NDArray[Any]:
        rows = self._rows
        if prefix == VARIABLE:
            return self._layout.column(name, rows.x, self._places)
        if prefix == OUTPUT:
            return self._outputs[name]
        if name == "status":
            failed = np.isnan(self._column(prefix, "fun"))
            failed = failed.any(axis=1) if failed.ndim == 2 else failed
            words: NDArray[Any] = objects(["ok", "failed"])[failed.astype(np.intp)]
            return words
        if name in ("fun", "constraints") and (further := self._layout.places(objectives=True)):
            if name == "fun":
                return np.column_stack([rows.fun, rows.constraints[:, further]])
            return rows.constraints[:, self._layout.places(objectives=False)]
        if name == "error":
            return objects([text or "" for text in rows.error.tolist()])
        return np.asarray(getattr(rows, name))

    @functools.cached_property
    def _points(self) -> NDArray[Any]:
        return self._layout.points(self._rows.x)

    @property
    def columns(self) -> list[str]:
        """The names that `table[name]` takes."""
        return ["x", *(VARIABLE + name if name == "x" else name for name in self._names)]

    def __len__(self) -> int:
        return len(self._rows)

    def __iter__(self) -> Iterator[str]:
        return iter(self.columns)

    def __getitem__(self, key: Any) -> Any:
        if not isinstance(key, str):
            return self._picked(key)
        column = (self._points if key == "x" else self._column(*self._find(key))).view()
        column.flags.writeable = False
        return column

    def _find(self, name: str) -> tuple[str, str]:
        if name in FIXED:  # These need no outputs to be decoded.
            return EVALUATION, name
        if name in self._names:
            return self._names[name]
        for prefix, plain in self._names.values():
            if prefix + plain == name:
                return prefix, plain
        raise KeyError(f"the table has no column {name!r}{suggestion(name, self.columns)}")

    def _picked(self, key: Any) -> Evaluations:
        which = key if isinstance(key, slice) else np.asarray(key)
        if isinstance(which, np.ndarray):
            if which.ndim != 1 or (which.size and which.dtype.kind not in "biu"):
                raise InvalidTypeError(
                    "a table takes the name of a column, or a slice, a mask or a list of positions "
                    f"for its rows; got {shown(key)}"
                )
            which = which if which.size else slice(0)
        return _in_given_order(self._layout, self._rows.take(which))

    def __repr__(self) -> str:
        if self._refusal:
            return "<Evaluations, not on this rank>"
        lacking = f", and {self.missing} that were not kept" if self.missing else ""
        return f"<Evaluations: {len(self)} rows{lacking}>"

    def _flat(self) -> dict[str, NDArray[Any]]:
        """Columns of single values: the number and iteration, the variables, then the rest."""

        def place(name: str) -> int:
            prefix, plain = self._names[name]
            if prefix != EVALUATION:
                return 1 if prefix == VARIABLE else 3
            return {"number": 0, "nit": 0, "fun": 2, "violation": 2, "constraints": 4}.get(plain, 5)

        flat: dict[str, NDArray[Any]] = {}
        for name in sorted(self._names, key=place):
            prefix, plain = self._names[name]
            for label, column in flattened(name, self._column(prefix, plain)).items():
                while label in flat:
                    label = prefix + label
                flat[label] = column
        return flat

    def to_frame(self) -> Any:
        """A pandas DataFrame, with a column for each variable and each element of an output."""
        return data_frame(self._flat())

    def to_csv(self, path: Path) -> None:
        """Writes the columns of `to_frame`, as UTF-8 that `known` reads back exactly."""
        from pyopso._text.spreadsheet import write_csv

        name, columns = path_of("path", path), self._file_columns()
        with writing(name) as file:
            write_csv(file, columns, mark=True)

    def _file_columns(self) -> dict[str, NDArray[Any]]:
        columns = self._flat() | {"error": self._rows.error}  # An empty cell for no error.
        # What a log has of each Choice's value, which unlike its repr holds no address.
        logged = self._layout._replace(choices={})
        for name, (prefix, plain) in self._names.items() if self._layout.choices else ():
            if prefix == VARIABLE:
                columns |= flattened(name, logged.column(plain, self._rows.x, self._places))
        return columns


def _in_given_order(layout: Layout, rows: Record) -> Evaluations:
    table = Evaluations(layout, (rows,))
    table._rows = rows
    return table
