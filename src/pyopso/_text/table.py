"""A table that a user gives, as a text file or a DataFrame: its names, numbers and values."""

from __future__ import annotations

import abc
import contextlib
import csv
import functools
import json
import math
import reprlib
from collections.abc import Callable, Collection, Iterable, Sequence
from typing import Any, TypeVar

import numpy as np

from pyopso._base.notation import number, readings
from pyopso._base.options import suggestion
from pyopso._base.types import Floats
from pyopso._text.block import Expected, find_block
from pyopso._text.cells import folded, is_missing, name_and_unit, text_of, without_unit
from pyopso._text.decoding import UNREADABLE, read_text
from pyopso.errors import InvalidValueError

T = TypeVar("T")
_MOST_MIB = 1024
_SAVE_AGAIN = "; the file is not UTF-8, so save it as that"


def listed(names: Sequence[str]) -> str:
    return ", ".join(map(reprlib.repr, names[:12])) + (", ..." if len(names) > 12 else "")


class Table(abc.ABC):
    def __init__(self, title: str, names: list[str], width: int, option: str) -> None:
        #: `names` is empty if there is no header.
        self.title, self.names, self.width, self._option = title, names, width, option

    @abc.abstractmethod
    def where(self, row: int) -> str:
        """Such as "line 7 of 'runs.csv'"."""

    @abc.abstractmethod
    def texts(self, j: int) -> Sequence[str]:
        """A column's cells as they were typed."""

    @abc.abstractmethod
    def numbers(self, j: int, beside: Iterable[int] = (), words: Collection[str] = ()) -> Floats:
        """NaN where there is no value, or one of the `words`.

        The columns `beside` it are read as numbers too.
        """

    @abc.abstractmethod
    def values(self, j: int) -> list[Any]:
        """Cells of any type. None where there is no value."""

    def refusal(self, text: str) -> InvalidValueError:
        hint = _SAVE_AGAIN * (UNREADABLE in text)
        return InvalidValueError(f"{self._option}: {text}{hint}", option=self._option)

    def fault_in(self, row: int, j: int, text: str) -> InvalidValueError:
        name = repr(self.names[j]) if self.names else j
        return self.refusal(f"{self.where(row)}, column {name}: {text}")

    def lacks(self, what: str, name: str) -> InvalidValueError:
        hint = suggestion(name, self.names[:1000])
        has = f"its header is {listed(self.names)}" if self.names else "it has no header"
        return self.refusal(f"{self.title} has no column for {what} {name!r}{hint}; {has}")

    @functools.cached_property
    def _places(self) -> dict[str, list[int]]:
        places: dict[str, list[int]] = {}
        for j, name in enumerate(self.names):
            places.setdefault(name_and_unit(name)[0], []).append(j)
        return places

    def find(self, name: str, taken: Collection[int] = (), *, exactly: bool = False) -> int | None:
        """The column of that name. Either side may leave out a unit, but two units must agree."""
        base, unit = name_and_unit(name)
        near = [j for j in self._places.get(base, ()) if j not in taken]
        found = [j for j in near if self.names[j] == name]
        if not exactly:
            found = found or [j for j in near if folded(self.names[j]) == folded(name)]
            found = found or [
                j for j in near if name_and_unit(self.names[j])[1] in ("", unit) or not unit
            ]
        if len(found) > 1:
            raise self.refusal(
                f"columns {found[0] + 1} and {found[1] + 1} of {self.title} could both be "
                f"{name!r}; rename or remove one"
            )
        return found[0] if found else None


class FrameTable(Table):
    """A pandas DataFrame, whose cells are taken as they are."""

    def __init__(self, frame: Any, option: str) -> None:
        self._index = frame.index
        named = [name for name in frame.index.names if name not in (None, *frame.columns)]
        self._frame = frame.reset_index(named) if named else frame
        names = list(map(str, self._frame.columns))
        super().__init__("the DataFrame", names, len(names), option)
        if frame.empty:
            raise self.refusal("the DataFrame has no rows of data")

    def where(self, row: int) -> str:
        return f"row {self._index[row]} of the DataFrame"

    def texts(self, j: int) -> Sequence[str]:
        return ["" if value is None else str(value) for value in self.values(j)]

    def values(self, j: int) -> list[Any]:
        column = self._frame.iloc[:, j]
        return [
            None if gap else one for one, gap in zip(column.tolist(), column.isna(), strict=True)
        ]

    def numbers(self, j: int, beside: Iterable[int] = (), words: Collection[str] = ()) -> Floats:
        column = self._frame.iloc[:, j]
        if column.dtype.kind in "biuf":
            return np.array(column.to_numpy(np.float64, na_value=np.nan))
        values = [
            None if isinstance(one, str) and folded(one) in words else one for one in self.values(j)
        ]
        for row, value in enumerate(values):
            if not (value is None or hasattr(value, "__float__")):
                raise self.fault_in(row, j, f"{reprlib.repr(value)} is not a number")
        return np.array([math.nan if value is None else float(value) for value in values])


class TextTable(Table):
    def __init__(self, path: str, expected: Expected, option: str) -> None:
        super().__init__(repr(path), [], 0, option)
        text = read_text(path, _MOST_MIB, option)
        # The limit is the csv module's own, for all its users, so it is put back.
        limit = csv.field_size_limit(_MOST_MIB << 20)
        try:
            block = find_block(text, expected)
        except ValueError as error:
            raise self.refusal(f"in {self.title}, {error}") from None
        finally:
            csv.field_size_limit(limit)
        if not block.body and not block.header:
            raise self.refusal(
                f"{self.title} has no rows of data{_SAVE_AGAIN * (UNREADABLE in text)}"
            )
        self._body, self.separator, self.width = block.body, block.separator, block.width
        self.names = list(map(text_of, block.header.cells)) if block.header else []
        self._marks: dict[int, set[str]] = {}

    def where(self, row: int) -> str:
        return f"line {self._body[row].line} of {self.title}"

    def texts(self, j: int) -> Sequence[str]:
        return [row.cells[j] if j < len(row.cells) else "" for row in self._body]

    def _figures(self, j: int) -> Sequence[str]:
        return without_unit(self.texts(j), self.names[j] if self.names else "")

    @property
    def decimal_mark(self) -> str:
        """The one that its numbers show, or else the usual one beside its separator."""
        marks = self._proven(range(self.width))
        return marks.pop() if len(marks) == 1 else self._usual_mark

    @property
    def _usual_mark(self) -> str:
        return "," if self.separator == ";" else "."

    def _proven(self, places: Iterable[int]) -> set[str]:
        """The decimal marks without which some cell of these columns would be no number."""
        marks: set[str] = set()
        for j in places:
            if j not in self._marks:
                cells = self._figures(j)
                self._marks[j] = {
                    mark
                    for mark, other in (".,", ",.")
                    if any(
                        [*readings(one)] == [mark]
                        for one in cells
                        if mark in one or one.count(other) > 1
                    )
                }
            marks |= self._marks[j]
        return marks

    def _is_decimal(self, mark: str, j: int, beside: Iterable[int]) -> bool | None:
        """Whether the mark in a number such as 1.250 is a decimal one. None if that is open.

        It parts thousands only if both the separator and the columns that are read say so.
        """
        usual = self._usual_mark
        if near := self._proven([j]) or self._proven(beside):
            return True if near == {mark} else False if near == {usual} else None
        if (self.separator, mark) == (",", "."):
            return True
        return (self._proven(range(self.width)) or {usual}) == {mark} or None

    def _reader(self, j: int, beside: Iterable[int]) -> Callable[[str], float | None]:
        is_decimal = functools.cache(lambda mark: self._is_decimal(mark, j, beside))

        def read(cell: str) -> float | None:
            if is_missing(cell):
                return math.nan
            meanings = sorted({*readings(cell).values()}, key=abs)
            if len(meanings) < 2 or math.isnan(meanings[0]):
                return meanings[0] if meanings else None
            if (verdict := is_decimal("." if "." in cell else ",")) is None:
                raise ValueError(
                    f"{cell.strip()!r} may mean {meanings[1]:.0f} or {meanings[0]}; save the file "
                    "without thousands separators, and with other than three decimals"
                )
            return meanings[not verdict]

        return read

    def _each(self, j: int, cells: Sequence[str], read: Callable[[str], T]) -> list[T]:
        found = {}
        for cell in dict.fromkeys(cells):
            try:
                found[cell] = read(cell)
            except ValueError as error:
                raise self.fault_in(cells.index(cell), j, str(error)) from None
        return [found[cell] for cell in cells]

    def numbers(self, j: int, beside: Iterable[int] = (), words: Collection[str] = ()) -> Floats:
        cells = self._figures(j)
        plain = [number(cell or "nan") for cell in cells]
        if None not in plain and ("." not in "".join(cells) or self._is_decimal(".", j, beside)):
            return np.array(plain, np.float64)
        read = self._reader(j, beside)

        def checked(cell: str) -> float:
            if (value := read(cell)) is None and folded(cell) not in words:
                raise ValueError(f"{reprlib.repr(cell.strip())} is not a number")
            return math.nan if value is None else value

        return np.array(self._each(j, cells, checked))

    def values(self, j: int) -> list[Any]:
        read = self._reader(j, ())

        def typed(cell: str) -> Any:
            word = cell.strip()
            if cell.startswith("'") or is_missing(word):
                return cell[1:] if cell.startswith("'") else None
            if word.lower() in ("true", "false"):
                return word.lower() == "true"
            if word[0] in "[{" or word.lstrip("-").isdecimal():
                with contextlib.suppress(ValueError, RecursionError):
                    return json.loads(word)
            return word if (value := read(word)) is None else value

        return self._each(j, self.texts(j), typed)
