"""What one cell of a table holds, and when two cells name the same thing."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence

from pyopso._base.notation import readings

#: What stands for no value, in lower case.
MISSING = frozenset({"", "nan", "na", "n/a", "null", "none", "-", "--", "?"})
#: A spreadsheet's own, such as #N/A, #NV, #DIV/0! or #NAME?, in any language.
SPREADSHEET_ERROR = re.compile(r"#(?:N/[ABD]|NV|[^\W\d][\w/]*[!?]|\u00a1[\w/]+!)")
# A date or a damaged number begins as a number does. "20 rows" and "1/cm" are words.
_FIGURES = re.compile(r"(?!\d+ [^\W\d]{3}|1/[^\W\d])[-+\u2212(<>~]?[.,]?\d")
# As in "time (s)", "time [s]", "time / s", "yield %" and "T/°C".
_UNIT = re.compile(r"(.+?)\s*(?:\((.*)\)|\[([^\d\]].*)\]| / (.+)|[,/]? ?(%|°[cf]))?", re.DOTALL)


def is_missing(cell: str) -> bool:
    word = cell.strip()
    return word.lower() in MISSING or SPREADSHEET_ERROR.fullmatch(word) is not None


def is_number(cell: str) -> bool:
    return cell.replace(".", "", 1).isdecimal() or bool(readings(cell))


def is_word(cell: str) -> bool:
    return not (_FIGURES.match(cell.strip()) or is_missing(cell) or is_number(cell))


def text_of(cell: str) -> str:
    """An apostrophe marks the rest as text, spaces and all."""
    return cell[1:] if cell.startswith("'") else cell.strip()


def folded(text: str) -> str:
    """Without the differences of case, spacing and Unicode form that typing makes."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def name_and_unit(text: str) -> tuple[str, str]:
    """A folded name with spaces for its hyphens and underscores, and the unit after it."""
    parts = _UNIT.fullmatch(folded(text).lstrip("#% \ufeff"))
    if parts is None:
        return text, ""
    return re.sub(r"[-_ ]+", " ", parts[1]), "".join(parts.groups("")[1:])


def without_unit(cells: Sequence[str], name: str) -> Sequence[str]:
    """Takes the unit of a column's name off its numbers, as from "41%" under "Yield (%)"."""
    size = len(name_and_unit(name)[1])
    if not size:
        return cells
    unit = name.rstrip().removesuffix(")").removesuffix("]")[-size:]  # As typed: mW is not MW.
    bare = (cell.strip().removesuffix(unit) for cell in cells)
    return [one if is_number(one) else cell for one, cell in zip(bare, cells, strict=True)]


def loose(name: str) -> str:
    return name_and_unit(name)[0]
