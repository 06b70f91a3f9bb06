"""Values typed as text: numbers, words, and TOML's lists and tables. Nothing is evaluated."""

from __future__ import annotations

import contextlib
import re
import sys
from collections.abc import Callable
from typing import Any

from pyopso._base.notation import number, readings

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

_WORDS = {"none": None} | dict.fromkeys(("true", "yes", "on"), True)
_WORDS |= dict.fromkeys(("false", "no", "off"), False)
# Web pages and word processors put these where a space or a minus sign was typed.
_PASTED = str.maketrans("\u00a0\u2007\u202f\u2212\u2013", "   --")
# TOML's strings, in which every character is meant, or else a run of other text.
_PIECE = re.compile(r"""("(?:[^"\\\n]|\\.)*"|'[^'\n]*')|[^"']+""")


class Word(str):
    """Text without quotes, which only its use can tell from a number or a truth value."""


class Grouped(float):
    """A number such as 20.000, which is twenty thousand in much of the world."""


def _real(text: str) -> float:
    found = readings(text.replace("_", ""))
    return Grouped(found["."]) if "." in text and "," in found else found["."]


def toml(text: str) -> dict[str, Any]:
    typed = _PIECE.sub(lambda piece: piece[1] or piece[0].translate(_PASTED), text)
    try:
        return tomllib.loads(typed, parse_float=_real)
    except RecursionError:
        raise ValueError("its lists are nested too deeply") from None


def literal(text: str) -> Any:
    """A Word, Words between commas, or a list or a table as TOML writes it."""
    if not text.lstrip().startswith(("[", "{")):
        words = [Word(item.strip()) for item in text.strip().removesuffix(",").split(",")]
        return words if "," in text else words[0]
    try:
        return toml(f"value = {text}")["value"]
    except ValueError:
        raise ValueError(
            f"{text!r} is not a list such as [[0, 1], [2, 5]] or a table such as {{a = 1}}"
        ) from None


def scalar(text: str) -> Any:
    """A number, a truth value, None, or else the text."""
    typed = text.translate(_PASTED)
    with contextlib.suppress(ValueError):
        return int(typed)
    return (
        _WORDS.get(text.strip().lower(), str(text).strip())
        if number(typed) is None
        else _real(typed)
    )


def mapped(value: Any, change: Callable[[Any], Any]) -> Any:
    """The same lists and tables, with each other value changed."""
    if isinstance(value, list):
        return [mapped(item, change) for item in value]
    if isinstance(value, dict):
        return {key: mapped(item, change) for key, item in value.items()}
    return change(value)


def plain(value: Any) -> Any:
    """Without Word and Grouped. Text in quotes stays text."""

    def change(item: Any) -> Any:
        item = scalar(item) if isinstance(item, Word) else item
        return float(item) if isinstance(item, Grouped) else item

    return mapped(value, change)


def numeric(value: Any, whole: str = "") -> Any:
    """Where no text is expected, "1.5" is a number.

    `whole` names a value of whole numbers. There 1e6 is one, and 20.000 is refused.
    """

    def change(item: Any) -> Any:
        item = scalar(item) if isinstance(item, str) else item
        if whole and isinstance(item, Grouped):
            meant = f"{item:.0f} or " if item.is_integer() else ""
            raise ValueError(
                f"{whole} is {item:.3f}, which is ambiguous; write {meant}{item * 1000:.0f}"
            )
        return int(item) if whole and isinstance(item, float) and item.is_integer() else plain(item)

    return mapped(value, change)
