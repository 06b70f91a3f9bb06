"""Known points from a text file or a DataFrame: which column is what."""

from __future__ import annotations

import math
import re
from typing import Any

import numpy as np

from pyopso._base.types import Floats
from pyopso._known.choices import Levels, levels_of
from pyopso._known.source import Source, Wanted, refusal
from pyopso._problem.variables import Choice
from pyopso._results.table import EVALUATION, FIXED, FURTHER, OUTPUT, VARIABLE
from pyopso._text.block import Expected
from pyopso._text.cells import folded, loose, text_of
from pyopso._text.decoding import UNREADABLE
from pyopso._text.table import Table, TextTable, listed

# What goes before a name in our own files, and in those of Optuna, scikit-learn, MLflow and Ray.
_BEFORE_VARIABLES = (VARIABLE, "params_", "param_", "params.", "config/", "")
_BEFORE_OUTPUTS = (OUTPUT, "", "values_", "user_attrs_", "metrics.")
_VALUES = {"fun", "value", "objective", "f", "y", "loss", "cost", "fitness", "result", "score"}
_VALUES |= {"mean test score"}
# These number or date the rows, so they are never taken for the value.
_LABELS = re.compile(r"(.* )?(run|id|index|no\.?|nr\.?|trial|sample|date|notes?|state)|unnamed.*|#")
_UNSAID, _OK, _FAILED, _PENDING, _PRUNED = range(5)
_STATES = {
    word: state
    for state, words in {
        _OK: "ok complete completed finished done success succeeded terminated converged",
        _FAILED: "fail failed failure error crashed timeout diverged",
        _PENDING: "running waiting pending planned queued scheduled candidate",
        _PRUNED: "pruned abandoned aborted cancelled canceled killed stopped early_stopped",
    }.items()
    for word in words.split()
}
# These may stand in place of a result.
_IN_PLACE = {word: state for word, state in _STATES.items() if state != _OK}
_ELEMENT = re.compile(r"(.+?)((?:\[\d{1,6}\])+)", re.DOTALL)
_NUMBERED = re.compile(r"(?:(?:params?_)?(x)[ _.]?)?[\[(]?([0-9]{1,9})[\])]?")


def text_table(path: str, wanted: Wanted) -> TextTable:
    space = wanted.space
    labels = space.labels()

    def spellings(names: Any) -> set[str]:
        return {loose(before + name) for name in names for before in _BEFORE_VARIABLES}

    names = spellings(labels) | {*_VALUES, loose(wanted.objective or "fun")}
    worded = spellings(labels[j] for j in levels_of(space))
    expected = Expected(
        lambda name: loose(name) in names or bool(re.fullmatch(r"[xX][ _.]?\d+", name)),
        lambda name: loose(name) in worded,
        space.dim + 1,
    )
    return TextTable(path, expected, "known")


class _Reader:
    """Takes each column of a table for one purpose."""

    def __init__(self, table: Table, wanted: Wanted) -> None:
        self._table, self._wanted = table, wanted
        self._taken: set[int] = set()
        self._value_name = wanted.objective or "fun"
        #: The columns of the objectives and of the bounded outputs.
        self._results: list[int] = []

    @property
    def _left(self) -> list[int]:
        return [j for j, name in enumerate(self._table.names) if name and j not in self._taken]

    def _take(self, name: str, prefixes: Any = ("",), *, exactly: bool = False) -> int | None:
        for before in prefixes:
            if (j := self._table.find(before + name, self._taken, exactly=exactly)) is not None:
                self._taken.add(j)
                return j
        return None

    def _named_variables(self, names: list[str]) -> list[int]:
        # The exact names go first, since "R" and "r" may be two variables.
        exact = [self._take(name, _BEFORE_VARIABLES, exactly=True) for name in names]
        places = []
        for name, found in zip(names, exact, strict=True):
            if (j := self._take(name, _BEFORE_VARIABLES) if found is None else found) is None:
                error = self._table.lacks("the variable", name)
                error.variable = name
                raise error
            places.append(j)
        return places

    def _numbered_variables(self) -> list[int]:
        table, dim = self._table, self._wanted.space.dim
        matches = {j: _NUMBERED.fullmatch(folded(table.names[j])) for j in self._left}
        # Bare numbers, as pandas writes for an array, count only if nothing better is there.
        marked = {j: match for j, match in matches.items() if match and match[1]}
        numbered = sorted((int(match[2]), j) for j, match in (marked or matches).items() if match)
        numbers, places = [number for number, _ in numbered], [j for _, j in numbered]
        if numbers not in (list(range(dim)), list(range(1, dim + 1))):
            # Other names say nothing, so only the plain layout is clear: the point, then its value.
            *places, last = self._left
            is_value = loose(table.names[last]) in (*_VALUES, loose(self._value_name))
            if numbered or len(places) != dim or not is_value:
                raise refusal(
                    f"{table.title} needs the columns x[0] to x[{dim - 1}] and {self._value_name}, "
                    f"or else bounds with the names of its columns; its header is "
                    f"{listed(table.names)}"
                )
        self._taken.update(places)
        return places

    def _variables(self) -> list[int]:
        table, space = self._table, self._wanted.space
        if not any(table.names):
            names = [*space.labels(), self._value_name]
            if space.named or table.width != len(names):
                raise refusal(
                    f"{table.title} has {table.width} columns and no header; add a line that names "
                    f"them, as in {listed(names)}"
                )
            table.names = names
        return self._named_variables(space.labels()) if space.named else self._numbered_variables()

    def _objectives(self) -> list[int]:
        """The columns of a vector of objectives."""
        for form in ("fun[{}]", "values_{}"):
            places: list[int] = []
            while (j := self._take(form.format(len(places)))) is not None:
                places.append(j)
            if len(places) > 1:
                return places
        raise self._table.lacks("the objective", "fun[1]")

    def _value(self) -> int:
        table, wanted = self._table, self._wanted
        is_output = wanted.objective is not None and not wanted.fit
        named = self._take(self._value_name, _BEFORE_OUTPUTS) if is_output else None
        fun = self._take("fun")
        if named is not None:
            return named
        left = [j for j in self._left if not _LABELS.fullmatch(loose(table.names[j]))]
        others = [j for j in left if loose(table.names[j]) not in (*FIXED, *FURTHER)]
        others = [j for j in others if not table.names[j].startswith("constraints[")]
        if fun is not None and not (is_output and others):  # Else it may be another output.
            return fun
        if is_output:
            raise table.lacks("the objective", self._value_name)
        usual = [j for j in left if loose(table.names[j]).removeprefix("metrics.") in _VALUES]
        likely = usual or others or [j for j in left if loose(table.names[j]) != "status"]
        if len(likely) != 1 or (not usual and self._counts_rows(likely[0])):
            hint = listed([table.names[j] for j in likely])
            raise refusal(
                f"{table.title} does not show which column holds the values; name it 'fun'"
                + (f". It could be any of {hint}" if len(likely) > 1 else "")
            )
        self._taken.add(likely[0])
        return likely[0]

    def _counts_rows(self, j: int) -> bool:
        cells = [cell.strip() for cell in self._table.texts(j)]
        counts = ([str(k + start) for k in range(len(cells))] for start in (0, 1))
        return len(cells) > 2 and cells in counts

    def _own(self, name: str) -> int | None:
        """One of a table's own columns, unless the user's output of that name is meant."""
        if name in self._wanted.bounded and OUTPUT + name not in self._table.names:
            return None
        return self._take(name)

    def _states(self, count: int) -> Any:
        """What the columns of states say of each row's evaluation."""
        states = np.full(count, _UNSAID)
        for name in ("status", "state", "trial_status"):
            if (j := self._own(name)) is None:
                continue
            words = [folded(cell) for cell in self._table.texts(j)]
            unknown = {*words} - {"", *_STATES}
            # A state may be that of matter, and one word for all rows sets none apart.
            if unknown and (len({*words}) == 1 or (name == "state" and unknown == {*words})):
                self._taken.remove(j)
                continue
            for row in (row for row, word in enumerate(words) if word in unknown):
                raise self._table.fault_in(
                    row,
                    j,
                    f"{words[row]!r} does not say whether the value holds; write ok, failed or "
                    "pending, or rename the column",
                )
            states = np.maximum(states, [_STATES.get(word, _UNSAID) for word in words])
        return states

    def _outcomes(self, values: Floats, states: Any) -> Any:
        """What became of each row's evaluation, by its state and the cells of its results."""
        gaps = np.isnan(values[:, 0])
        said = np.full(len(values), _UNSAID)
        for j in self._results:
            words = [folded(cell) for cell in self._table.texts(j)]
            meanings = _IN_PLACE | ({"nan": _FAILED} if j == self._results[0] else {})
            said = np.maximum(said, [meanings.get(word, _UNSAID) for word in words])
            # A result that has not come yet must not teach the models that the experiment failed.
            gaps |= np.array([not word for word in words], np.bool_) & (states == _UNSAID)
        states = np.where(gaps & (states <= _OK), _PENDING, np.maximum(states, _OK))
        return np.where(said == _UNSAID, states, said)

    def _indices(self, j: int, levels: Levels) -> Floats:
        table, found = self._table, {}
        indices = []
        for row, (value, cell) in enumerate(zip(table.values(j), table.texts(j), strict=True)):
            key = cell, value if isinstance(value, str | int | float) else id(value)
            if key not in found:
                index = levels.of_cell(value, value if isinstance(value, str) else text_of(cell))
                if index < 0 and UNREADABLE in cell:
                    raise table.fault_in(row, j, f"{cell!r} is none of the choices")
                found[key] = math.nan if index < 0 and value is None else index
            indices.append(found[key])
        return np.array(indices, np.float64)

    def _output_columns(self) -> dict[str, dict[tuple[int, ...], int]]:
        """For each output, the column of each of its elements."""
        names, needed = self._table.names, self._wanted.bounded
        bounded = {loose(before + name): name for name in needed for before in _BEFORE_OUTPUTS}
        outputs: dict[str, dict[tuple[int, ...], int]] = {}
        for j in self._left:
            element = _ELEMENT.fullmatch(names[j])
            name = element[1] if element else names[j]
            index = tuple(map(int, re.findall(r"\d+", element[2]))) if element else ()
            plain = name.removeprefix(OUTPUT)
            if plain in needed or loose(name) in bounded:
                plain = plain if plain in needed else bounded[loose(name)]
                if index in outputs.get(plain, ()):
                    raise refusal(
                        f"{self._table.title} has two columns for {plain!r}; rename or remove one"
                    )
            elif (
                name.startswith(EVALUATION)
                or name == "fun"
                or (name in FURTHER and not any(one.startswith(EVALUATION + name) for one in names))
            ):
                continue
            outputs.setdefault(plain, {})[index] = j
        return outputs

    def _output(
        self, name: str, elements: dict[tuple[int, ...], int], beside: list[int]
    ) -> list[Any]:
        """Its value in each row, or None."""
        order = sorted(elements)
        if order == [()] and name not in self._wanted.bounded:
            return self._table.values(elements[()])
        shape = [len(set(axis)) for axis in zip(*order, strict=False)]
        if math.prod(shape) != len(order):
            raise refusal(f"{self._table.title} lacks some of the elements of {name!r}")
        places = [elements[index] for index in order]
        self._results += places * (name in self._wanted.bounded)
        whole = np.column_stack([self._table.numbers(j, beside, _IN_PLACE) for j in places])
        return list(whole.reshape(-1, *shape).tolist())

    def _outputs(self, values: Floats, beside: list[int]) -> list[dict[str, Any]]:
        columns = {} if self._wanted.fit else {self._value_name: values.tolist()}
        for name, elements in self._output_columns().items():
            try:
                columns.setdefault(name, self._output(name, elements, beside))
            except ValueError:
                if name in self._wanted.bounded:  # The others are only passed on.
                    raise
        for name in self._wanted.bounded:
            if name not in columns:
                raise self._table.lacks("the bounded output", name)
        return [
            {name: column[row] for name, column in columns.items() if column[row] is not None}
            for row in range(len(values))
        ]

    def settings(self) -> dict[str, int]:
        """The column of each variable, and of each constant that has one."""
        space = self._wanted.space
        places = dict(zip(space.labels(), self._variables(), strict=True))
        constants = {name: self._take(name, _BEFORE_VARIABLES) for name in space.constants}
        return places | {name: j for name, j in constants.items() if j is not None}

    def read(self) -> Source:
        table, wanted = self._table, self._wanted
        places, choices = self._variables(), levels_of(wanted.space)
        unsuited = {}
        for name, value in wanted.space.constants.items():
            if (j := self._take(name, _BEFORE_VARIABLES)) is not None:
                differs = self._indices(j, Levels(name, Choice([value]))) < 0
                unsuited[f"in which {name} is not the constant {value!r}"] = differs
        results = self._objectives() if wanted.vector else [self._value()]
        beside = [j for k, j in enumerate(places) if k not in choices] + results
        x = np.column_stack(
            [
                self._indices(j, choices[k]) if k in choices else table.numbers(j, beside)
                for k, j in enumerate(places)
            ]
        )
        values = np.column_stack([table.numbers(j, beside, _IN_PLACE) for j in results])
        states = self._states(len(x))
        own = {name: self._own(name) for name in ("violation", "error", "seconds")}
        self._results += results
        outputs = None if wanted.objective is None else self._outputs(values[:, 0], beside)
        states = self._outcomes(values, states)
        values[states != _OK] = np.nan
        unsuited["that were stopped early"] = states == _PRUNED
        # A violation of constraints that a run was given says nothing of those of another run.
        told = None if wanted.constrained or "constraints[0]" in table.names else own["violation"]
        return Source(
            x,
            values if wanted.vector else values[:, 0],
            None if told is None else table.numbers(told, beside),
            outputs,
            table.where,
            pending=states == _PENDING,
            unsuited=unsuited,
            cell=lambda row, k: table.texts(places[k])[row],
        )


def setting_columns(table: Table, wanted: Wanted) -> dict[str, int]:
    return _Reader(table, wanted).settings()


def columns_source(table: Table, wanted: Wanted) -> Source:
    return _Reader(table, wanted).read()
