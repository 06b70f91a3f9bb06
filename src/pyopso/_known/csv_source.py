"""Known points from a CSV file: which column is what."""

from __future__ import annotations

import io
import math
import re
import reprlib
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from pyopso._base.options import suggestion
from pyopso._known.choices import Levels, levels_of
from pyopso._known.source import Source, Wanted, refusal
from pyopso._problem.descriptions import stable_repr
from pyopso._problem.variables import Choice
from pyopso._results.table import EVALUATION, FIXED, FURTHER, OUTPUT, VARIABLE
from pyopso._text.cells import AmbiguousError, NoNumberError, folded, is_missing, loose, text_of
from pyopso._text.sheet import read_sheet
from pyopso._text.spreadsheet import write_csv

if TYPE_CHECKING:
    from pyopso._base.types import Floats

T = TypeVar("T")

# What people call the objective's column, after "fun".
_VALUES = ("value", "objective", "f", "f(x)", "y", "loss", "cost", "fitness", "result", "score")
_ELEMENT = re.compile(r"(.+?)((?:\[\d{1,6}\])+)", re.DOTALL)
_NUMBERED = re.compile(r"(?:x[ _.]?)?[\[(]?([0-9]{1,9})[\])]?")


class _Header:
    """The names of the columns. Each column is taken for one purpose."""

    def __init__(self, cells: Sequence[str], path: str) -> None:
        self.names = [text_of(cell) for cell in cells]
        self._path = path
        self._spellings: list[tuple[Callable[[str], str], dict[str, list[int]]]] = []
        for spelling in (str, folded, loose):
            places: dict[str, list[int]] = {}
            for j, name in enumerate(self.names):
                places.setdefault(spelling(name), []).append(j)
            self._spellings.append((spelling, places))
        self.taken: set[int] = set()

    @property
    def left(self) -> list[int]:
        return [j for j, name in enumerate(self.names) if name and j not in self.taken]

    def take(self, name: str, prefix: str = "", *, exactly: bool = False) -> int | None:
        """The column of that name. Our own files put `prefix` before a name that is in use."""
        for spelling, places in self._spellings[: 1 if exactly else None]:
            for label in (prefix + name, name):
                found = [j for j in places.get(spelling(label), ()) if j not in self.taken]
                if len(found) > 1:
                    raise refusal(
                        f"columns {found[0] + 1} and {found[1] + 1} of {self._path!r} could "
                        f"both be {name!r}; rename or remove one"
                    )
                if found:
                    self.taken.add(found[0])
                    return found[0]
        return None

    def missing(self, what: str, name: str) -> str:
        left = [self.names[j] for j in self.left]
        return (
            f"{self._path!r} has no column for {what} {name!r}{suggestion(name, left[:1000])}; its "
            f"header is {_shown(self.names)}"
        )


def _shown(names: Sequence[str]) -> str:
    return ", ".join(map(reprlib.repr, names[:12])) + (", ..." if len(names) > 12 else "")


def _likeness(wanted: Wanted) -> Callable[[list[str]], int]:
    names = {loose(name) for name in (wanted.space.labels() if wanted.space.named else ())}
    values = {loose(name) for name in ("fun", *_VALUES, wanted.objective or "fun")}

    def count(cells: list[str]) -> int:
        words = {loose(text_of(cell)) for cell in cells}
        numbered = sum(word.startswith("x") and bool(_NUMBERED.fullmatch(word)) for word in words)
        return (len(words & names) if names else numbered) + bool(words & values - names)

    return count


class _Reader:
    def __init__(self, path: str, wanted: Wanted, text: str | None = None) -> None:
        self._path, self._wanted = path, wanted
        self._sheet = read_sheet(path, _likeness(wanted), text=text)
        self._header = _Header(self._sheet.header or self._assumed_header(), path)

    def _assumed_header(self) -> list[str]:
        space, width = self._wanted.space, len(self._sheet.columns)
        if space.named or width != space.dim + 1:
            names = list(space.kinds() or (f"x[{j}]" for j in range(space.dim)))
            raise refusal(
                f"{self._path!r} has {width} columns and no header; add a line that names them, as "
                f"in {_shown([*names, self._wanted.objective or 'fun'])}"
            )
        return [*(f"x[{j}]" for j in range(space.dim)), self._wanted.objective or "fun"]

    def _where(self, row: int) -> str:
        return f"line {self._sheet.lines[row]} of {self._path!r}"

    def _each(self, j: int, read: Callable[[str], T]) -> list[T]:
        cells, found = self._sheet.columns[j], {}
        for cell in dict.fromkeys(cells):
            try:
                found[cell] = read(cell)
            except (NoNumberError, AmbiguousError) as error:
                where = self._where(cells.index(cell))
                raise refusal(f"{where}, column {self._header.names[j]!r}: {error}") from None
        return [found[cell] for cell in cells]

    def _numbers(self, j: int) -> Floats:
        notation = self._sheet.notation
        numbers = notation.quickly(self._sheet.columns[j])
        return np.array(self._each(j, notation.number)) if numbers is None else numbers

    def _indices(self, j: int, levels: Levels) -> Floats:
        def index(cell: str) -> float:
            found = levels.of_cell(cell, self._sheet.notation)
            return math.nan if found < 0 and is_missing(cell) else found

        return np.array(self._each(j, index), dtype=np.float64)

    def _named_columns(self, names: list[str]) -> list[int]:
        header = self._header
        # The exact names go first, since "R" and "r" may be two variables.
        exact = [header.take(name, VARIABLE, exactly=True) for name in names]
        columns = []
        for name, found in zip(names, exact, strict=True):
            j = header.take(name, VARIABLE) if found is None else found
            if j is None:
                raise refusal(header.missing("the variable", name), name)
            columns.append(j)
        return columns

    def _numbered_columns(self) -> list[int]:
        header, dim = self._header, self._wanted.space.dim
        matches = {j: _NUMBERED.fullmatch(folded(header.names[j])) for j in header.left}
        # Bare numbers, as pandas writes for an array, count only if nothing better is there.
        marked = {j: match for j, match in matches.items() if match and match[0][0] == "x"}
        numbered = sorted((int(match[1]), j) for j, match in (marked or matches).items() if match)
        numbers, columns = [number for number, _ in numbered], [j for _, j in numbered]
        if numbers not in (list(range(dim)), list(range(1, dim + 1))):
            # Other names say nothing, so only the plain layout is clear: the point, then its value.
            *columns, last = header.left or [0]
            values = ("fun", *_VALUES, folded(self._wanted.objective or "fun"))
            if numbered or len(columns) != dim or folded(header.names[last]) not in values:
                raise refusal(
                    f"{self._path!r} needs the columns x[0] to x[{dim - 1}] and "
                    f"{self._wanted.objective or 'fun'}, or else bounds with the names of its "
                    f"columns; its header is {_shown(header.names)}"
                )
            header.names[last] = self._wanted.objective or "fun"
            self._header = header = _Header([f"'{name}" for name in header.names], self._path)
        header.taken.update(columns)
        return columns

    def _vector_columns(self) -> list[int]:
        columns: list[int] = []
        while (j := self._header.take(f"fun[{len(columns)}]")) is not None:
            columns.append(j)
        if len(columns) < 2:
            raise refusal(self._header.missing("the objective", f"fun[{len(columns)}]"))
        return columns

    def _value_column(self) -> int:
        header, objective = self._header, self._wanted.objective
        found = None if objective is None else header.take(objective, OUTPUT)
        fun = header.take("fun")
        if found is not None:
            return found
        # Beside other outputs, "fun" may be one of those.
        if objective is not None and (fun is None or self._output_columns().keys() - set(FIXED)):
            raise refusal(header.missing("the objective", objective))
        if fun is not None:
            return fun
        own = (*FIXED, *FURTHER)
        left = [j for j in header.left if loose(header.names[j]) not in own] or header.left
        likely = left if len(left) == 1 else [j for j in left if loose(header.names[j]) in _VALUES]
        if len(likely) != 1:
            others = _shown([header.names[j] for j in likely or left])
            raise refusal(
                f"{self._path!r} does not show which column holds the values; name it 'fun'"
                + (f". It could be any of {others}" if left else "")
            )
        header.taken.add(likely[0])
        return likely[0]

    def _output_columns(self) -> dict[str, dict[tuple[int, ...], int]]:
        """For each output, the column of each of its elements."""
        header = self._header
        bounded = {loose(name): name for name in self._wanted.bounded}
        outputs: dict[str, dict[tuple[int, ...], int]] = {}
        for j in header.left:
            element = _ELEMENT.fullmatch(label := header.names[j])
            name = element[1] if element else label
            index = tuple(map(int, re.findall(r"\d+", element[2]))) if element else ()
            plain = name.removeprefix(OUTPUT)
            if plain not in self._wanted.bounded:
                plain = bounded.get(loose(plain), plain)
            is_ours = (
                name.startswith(EVALUATION)
                or (name == "fun" and bool(element))
                or (
                    name in FURTHER
                    and not any(one.startswith(EVALUATION + name) for one in header.names)
                )
            )
            if is_ours and plain not in self._wanted.bounded:
                continue
            if index in outputs.setdefault(plain, {}) and plain in self._wanted.bounded:
                raise refusal(f"{self._path!r} has two columns for {plain!r}; rename or remove one")
            outputs[plain][index] = j
        return outputs

    def _output(self, name: str, elements: dict[tuple[int, ...], int]) -> list[Any]:
        """Its value in each row, or None."""
        first, j = next(iter(elements.items()))
        if not first:
            if name in self._wanted.bounded:
                return list(self._numbers(j).tolist())
            cells, notation = self._sheet.columns[j], self._sheet.notation
            numbers = notation.quickly(cells) if "." in cells[0] else None
            if numbers is not None:
                return [None if math.isnan(number) else number for number in numbers.tolist()]
            return self._each(j, notation.value)
        order = sorted(elements)
        shape = [len(set(axis)) for axis in zip(*order, strict=False)]
        if math.prod(shape) != len(order):
            raise refusal(f"{self._path!r} lacks some of the elements of {name!r}")
        whole = np.column_stack([self._numbers(elements[index]) for index in order])
        return list(whole.reshape(-1, *shape).tolist())

    def _outputs(self, values: Floats) -> list[dict[str, Any]]:
        columns = {str(self._wanted.objective): values.tolist()}
        for name, elements in self._output_columns().items():
            try:
                columns.setdefault(name, self._output(name, elements))
            except ValueError:
                if name in self._wanted.bounded:  # The others are only passed on.
                    raise
        for name in self._wanted.bounded:
            if name not in columns:
                raise refusal(self._header.missing("the bounded output", name))
        return [
            {name: value for name, value in zip(columns, row, strict=True) if value is not None}
            for row in zip(*columns.values(), strict=True)
        ]

    def _fixed_column(self, name: str) -> int | None:
        """One of a table's own columns, unless the user's output of that name is meant."""
        if name in self._wanted.bounded and OUTPUT + name not in self._header.names:
            return None
        return self._header.take(name)

    def _check_constants(self) -> None:
        """A column for a constant is not needed, but must agree with it."""
        for name, value in getattr(self._wanted.space, "constants", {}).items():
            if (j := self._header.take(name, VARIABLE, exactly=True)) is None:
                continue
            agrees = self._indices(j, Levels(name, Choice([value]), [stable_repr(value)])) == 0
            if not agrees.all():
                where = self._where(int(agrees.argmin()))
                raise refusal(f"{where} differs in {name!r}, which is the constant {value!r}", name)

    def read(self) -> Source:
        space = self._wanted.space
        places = self._named_columns(space.labels()) if space.named else self._numbered_columns()
        self._check_constants()
        choices = levels_of(space)
        x = np.column_stack(
            [
                self._indices(j, choices[k]) if k in choices else self._numbers(j)
                for k, j in enumerate(places)
            ]
        )
        at, *further = self._vector_columns() if self._wanted.vector else [self._value_column()]
        values = self._numbers(at)
        fixed = {name: self._fixed_column(name) for name in FIXED[1:]}
        # A value of NaN, or none beside the status "failed", is a failure. Else none is no result.
        failed = np.array([cell.strip().lower() == "nan" for cell in self._sheet.columns[at]])
        if fixed["status"] is not None:
            failed |= self._each(fixed["status"], lambda cell: folded(cell) == "failed")
        values[failed] = np.nan
        # A violation of constraints that a run was given says nothing of those of another run.
        computed = self._wanted.constrained or "constraints[0]" in self._header.names
        place = None if computed else fixed["violation"]
        violations = None if place is None else self._numbers(place)
        outputs = None if self._wanted.objective is None else self._outputs(values)
        source = Source(x, values, violations, outputs, self._where, np.isnan(values) & ~failed)
        if further:
            source = source._replace(values=np.column_stack([values, *map(self._numbers, further)]))
        return source._replace(cell=lambda row, k: self._sheet.columns[places[k]][row])


def csv_source(path: str, wanted: Wanted) -> Source:
    return _Reader(path, wanted).read()


def frame_source(frame: Any, wanted: Wanted) -> Source:
    """A pandas DataFrame has the columns that a file would."""
    if frame.empty or not frame.columns.is_unique:
        raise refusal("its DataFrame must have rows, and no two columns of one name")
    file = io.BytesIO()
    cells = frame.astype(object).where(frame.notna(), None)
    write_csv(file, {str(name): cells[name].to_numpy() for name in frame}, mark=False)
    return _Reader("the DataFrame", wanted, file.getvalue().decode()).read()
