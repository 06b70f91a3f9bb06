"""Finds the block of rows in a text, the names above it, and what separates its cells.

A title, units and a footer are told from the block by having words where it has numbers. What
that leaves open is a `fault`, whose text says how to settle it.
"""

from __future__ import annotations

import bisect
import collections
import contextlib
import itertools
import re
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from pyopso._text.cells import is_missing, is_number, is_word, loose, text_of
from pyopso._text.rows import NONE, SPACES, Row, split

_SEPARATORS = ("\t", ";", "|", ",", SPACES, NONE)
# The rows that settle the separator, and those among which a header may have numbers in it.
_SAMPLE, _TOP = 1000, 100
# A header has at most so many rows: groups, names, units and a rule.
_HEADING = 4
_SUMMARY = re.compile(
    r"(grand )?totals?|sum(me|a)?|somme|gesamt|mean|average|avg|mittelwert|moyenne|median?"
    r"|count|rows|points|min(imum)?|max(imum)?|sd|st(d|andard)?\.? ?(dev(iation)?)?\.?|.*:"
)


class Expected(NamedTuple):
    """What the caller knows of a table."""

    #: Whether it looks for a column of this name.
    wants: Callable[[str], bool]
    #: Whether the column of this name may hold words.
    has_words: Callable[[str], bool] = lambda _: False
    least_columns: int = 1

    def places(self, row: Row) -> dict[int, str]:
        """The wanted names that a row has."""
        return {j: loose(cell) for j, cell in enumerate(row.cells) if self.wants(text_of(cell))}


class Block:
    """A table, as one separator shows it."""

    def __init__(self, rows: Sequence[Row], separator: str, expected: Expected) -> None:
        self._rows, self.separator, self._expected = rows, separator, expected
        self._data = [at for at, row in enumerate(rows) if row.has_number]
        self.header: Row | None = None
        self.body: list[Row] = []
        self.fault = ""
        self._named: dict[int, str] = {}
        self._worded: set[int] = set()
        self._heading: list[list[str]] = []
        first = self._after_names()
        self._take_body(self._first_row() if first is None else first)
        widths = collections.Counter(len(row.cells) for row in self.body)
        self.width = (
            len(self.header.cells)
            if self.header
            else max(widths, key=widths.__getitem__, default=0)
        )
        self._check_widths()

    def _refuse(self, row: Row, fault: str) -> None:
        self.fault = self.fault or f"line {row.line}, {row.text.strip()[:40]!r}, {fault}"

    def _data_from(self, first: int, count: int = 1) -> list[Row]:
        place = bisect.bisect_left(self._data, first)
        return [self._rows[at] for at in self._data[place : place + count]]

    def _as_header(self, row: Row, below: list[Row]) -> Iterator[tuple[bool, Row]]:
        """Each way to split a row into names, and whether those span the data below."""
        ways = [row.cells]
        if self.separator == SPACES:  # Names may have single spaces in them.
            ways.append(re.split(r"\s{2,}|\t", row.text.strip()))
        for cells in ways:
            if self.separator == SPACES:
                spans = all(len(cells) == len(one.cells) for one in below)
            else:
                spans = not any(
                    is_number(cell) for one in below for cell in one.cells[len(cells) :]
                )
            yield spans, row._replace(cells=cells)

    def _after_names(self) -> int | None:
        """Takes the row with the wanted names as the header, and finds the first row of data."""
        rows, found = self._rows, []
        for at, row in enumerate(rows):
            if not row.has_number or at < _HEADING or (at < _TOP and row.label is not None):
                below = self._data_from(at + 1)
                leads = all(one.label is None for one in below)
                for spans, way in self._as_header(row, below):
                    named = self._expected.places(way)
                    fit = spans, len({*named.values()}), leads, not row.comment, len(way.filled)
                    found += [(fit, at, way, named)] if named else []
        if not found:
            return None
        _, at, self.header, self._named = max(found, key=lambda one: one[0])
        names = enumerate(map(text_of, self.header.cells))
        self._worded = {j for j, name in names if self._expected.has_words(name)}
        first = at + 1
        while first < len(rows) and (rows[first].comment or self._is_units(first)):
            if self._renames(rows[first]):
                self._refuse(rows[first], "may be the header too; remove one of the two")
            first += 1
        self._heading = [list(map(loose, row.cells)) for row in rows[at:first] if not row.comment]
        return first

    def _renames(self, row: Row) -> bool:
        """Whether a row has the header's wanted names too, but over other columns."""
        again = {} if row.comment else self._expected.places(row)
        return {*again.values()} >= {*self._named.values()} and again.keys().isdisjoint(self._named)

    def _is_units(self, at: int) -> bool:
        """Whether a row has words above numbers, and no number but the 1 of a pure number."""
        row, below = self._rows[at], self._data_from(at + 1)
        if len(row.cells) > 1 and {cell.strip() for cell in row.cells} == {"-"}:
            return True
        tokens = (token for cell in row.cells for token in cell.split())
        if not below or any(is_number(one) and one != "1" for one in tokens):
            return False
        places = {*below[0].numbers} - self._worded
        if row.label is None and (row.has_number or len(places) < 2):
            return False
        return any(j in places and is_word(cell) for j, cell in enumerate(row.cells))

    def _first_row(self) -> int:
        """With no name to go by, the block begins with the most common shape of row."""
        rows = self._rows
        shapes = {
            at: (row.label is None, len(row.cells))
            for at, row in enumerate(rows[:_SAMPLE])
            if row.has_number and (len(row.cells) > 1 or self.separator == NONE)
        }
        counts = collections.Counter(shapes.values())
        if not counts:
            return len(rows)
        usual = max(counts, key=lambda shape: (shape[0] and counts[shape] > 1, counts[shape]))
        first = next(at for at, shape in shapes.items() if shape == usual)
        for at in (at for at in reversed(range(first)) if not rows[at].comment):
            if rows[at].label is not None or not rows[at].has_number:
                break
            first = at
        if rows[first].cells[:2] == ["", "0"]:  # pandas names unnamed columns by numbers.
            self.header = rows[first]
            return first + 1
        above = [
            way
            for at in range(max(first - _HEADING, 0), first)
            for spans, way in self._as_header(rows[at], [rows[first]])
            if spans and way.label is not None and (not way.has_number or at == first - 1)
        ]
        self.header = max(above, key=lambda row: (not row.comment, len(row.filled)), default=None)
        last = rows[first - 1]
        is_narrow = first and not (above or rows[first].spaced or last.comment)
        if is_narrow and self.separator == "," and len(last.filled) > 1:
            self.header = last  # So it is over decimal commas, which the widths then show.
        self._heading = [list(map(loose, row.cells)) for row in above if not row.comment]
        return first

    def _is_foreign(self, row: Row, model: Row) -> bool:
        """Whether a row is of another kind than the model, as those of a footer are."""
        if (j := row.label) is None:  # Such as "20 points were measured".
            is_prose = self.separator == SPACES and len(row.numbers) == 1 < len(row.cells) - 1
            return is_prose and row.spaced and len(row.cells) != len(model.cells)
        alone = len(row.cells) == 1 < len(model.cells)
        if j in self._worded:
            return alone
        if _SUMMARY.fullmatch(loose(row.cells[j])):
            return True
        if j >= len(model.cells) or is_word(model.cells[j]) or is_missing(model.cells[j]):
            return not row.has_number and (alone or row.spaced)
        is_whole = 1 < len(row.numbers) < len(model.cells) and {*row.numbers, j} >= {*model.numbers}
        is_short = len(row.cells) <= model.numbers[-1]
        return not row.has_number or is_short or (row.spaced and not is_whole)

    def _take_body(self, first: int) -> None:
        rows = [row for row in self._rows[first:] if not row.comment]
        some = self._data_from(first, 3) or rows[:1]
        if not some:
            return
        model = max(some, key=lambda row: (row.label is None, len(row.numbers)))
        labelled = []
        for at, row in enumerate(rows):
            if (j := row.label) is not None or row.spaced:
                if list(map(loose, row.cells)) in self._heading:  # Files were joined end to end.
                    continue
                if self._is_foreign(row, model) if model.has_number else len(row.cells) == 1:
                    self._check_footer(rows[at:], model)
                    break
                if j in model.numbers and j not in self._worded:
                    labelled.append(row)
            self.body.append(row)
        ends_so = labelled and labelled == self.body[-len(labelled) :]
        if ends_so and labelled[0].label not in self._named:
            self._refuse(labelled[0], "may be data or a footer; number it, or put # before it")

    def _check_footer(self, footer: Sequence[Row], model: Row) -> None:
        """More rows like the block's may follow only under other names."""
        numbers, names = model.numbers, {*self._named.values()}
        apart = footer[0].spaced or len(footer[0].cells) != len(model.cells)
        for row, below in itertools.pairwise(footer):
            like_data = numbers and len(below.cells) > numbers[-1] and {*below.numbers} & {*numbers}
            is_labelled = below.label in numbers and below.label not in self._worded
            if like_data and not (
                is_labelled or self._is_foreign(below._replace(spaced=True), model)
            ):
                above = [one for one in footer[: footer.index(below)] if not one.has_number]
                if any(names and {*self._expected.places(one).values()} >= names for one in above):
                    self._refuse(below, "begins a second table with these names; keep only one")
                elif not (names and apart and len(row.filled) >= max(len(below.filled), 2)):
                    self._refuse(footer[0], "interrupts the table; put # before it")
                return

    def _check_widths(self) -> None:
        """A row may lack its last cells, unless it is then unclear which ones it lacks."""
        uneven = [row for row in self.body if len(row.cells) != self.width]
        lined_up = self.separator == SPACES or (
            uneven
            and self.separator == "\t"
            and any("\t\t" in row.text.strip() for row in [self.header, *uneven] if row)
        )
        for row in uneven:
            if lined_up or row.filled[-1] >= self.width or not self.header:
                count = len(row.cells)
                hint = "; a decimal comma needs quotes, or semicolons between the fields"
                hint *= self.separator == "," and count > self.width
                return self._refuse(
                    row, f"has {count} fields where {self.width} are expected{hint}"
                )
        return None

    @property
    def size(self) -> int:
        return sum(row.has_number for row in self.body)

    def merit(self, most: int) -> tuple[int, ...]:
        """How well the separator explains the text. `most` is the greatest `size` of any."""
        header, first = self.header, next((row for row in self.body if row.has_number), None)
        headed = header and first and not header.comment and len(header.cells) > first.numbers[-1]
        if first and first.spaced and self.separator == NONE:  # Any title spans one column.
            headed = False
        return (
            self.size >= most // 2,
            len({*self._named.values()}),
            self.width >= self._expected.least_columns,
            bool(headed),
            len(first.numbers) - len(first.filled) if first else 0,
            not self.fault,
        )


def find_block(text: str, expected: Expected) -> Block:
    """Raises a ValueError if the text holds no table, or can be read in two ways."""
    blocks = []
    for separator in _SEPARATORS:
        if separator in text or separator in (SPACES, NONE):
            rows: list[Row] = []
            with contextlib.suppress(ValueError):  # The whole text is split below, which says why.
                rows.extend(itertools.islice(split(text, separator), _SAMPLE))
            blocks.append(Block(rows, separator, expected))
    most = max(block.size for block in blocks)
    best = max(blocks, key=lambda block: block.merit(most))
    is_bare = best.separator == "," and best.body and not best.header
    if is_bare and blocks[-1].merit(most) == best.merit(most):
        raise ValueError(
            f"line {best.body[0].line} may hold two numbers, or one with a decimal comma; put a "
            "line of names above it"
        )
    block = Block(list(split(text, best.separator)), best.separator, expected)
    if block.fault:
        raise ValueError(block.fault)
    return block
