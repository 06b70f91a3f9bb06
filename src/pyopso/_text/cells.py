"""What one cell of a table holds, and when two cells name the same thing."""

from __future__ import annotations

import re
import unicodedata

from pyopso._base.notation import readings

#: What stands for no value, in lower case.
MISSING = frozenset({"", "nan", "na", "n/a", "null", "none", "-", "--", "?"})
#: A spreadsheet's own, such as #N/A, #NV, #DIV/0! or #NAME?, in any language.
SPREADSHEET_ERROR = re.compile(r"#(?:N/[ABD]|NV|[^\W\d][\w/]*[!?]|\u00a1[\w/]+!)")
# A date or a damaged number begins as a number does. "20 rows" and "1/cm" are words.
_FIGURES = re.compile(r"(?!\d+ [^\W\d]{3}|1/[^\W\d])[-+\u2212(<>~]?[.,]?\d")
_UNIT = re.compile(r"(.+?)\s*(\(.*\)|\[[^\d\]].*\])?", re.DOTALL)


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
    return (re.sub(r"[-_ ]+", " ", parts[1]), (parts[2] or "")[1:-1]) if parts else (text, "")


def loose(name: str) -> str:
    return name_and_unit(name)[0]
