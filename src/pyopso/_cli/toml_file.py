"""The TOML problem file."""

from __future__ import annotations

import bisect
import re
from collections.abc import Collection
from pathlib import Path
from typing import Any

from pyopso._cli.literals import number, scalar, toml
from pyopso._cli.settings import (
    ANNOTATIONS,
    OPTIONS,
    PROBLEM,
    PROGRAM,
    Setting,
    Settings,
    UsageError,
    is_text,
    recognised,
    spelled,
)
from pyopso._text.decoding import UNREADABLE

_TABLES: dict[str, Collection[str]] = {"options": PROBLEM | OPTIONS, "program": PROGRAM}
_OTHER_WORDS = {"function": "fun", "variables": "bounds"}
# What a line that TOML refuses may hold, and what to do about it.
_SLIPS = {
    "[\u2018\u2019\u201c\u201d]": "use straight quotes",
    r"=\s*\"[^\"]*\\": "a backslash needs 'single quotes'",
    r"=\s*\d{1,3}([.,\s']\d{3})+\s*(#|$)": "write a decimal point, and no thousands separator",
    r"=\s*-?\d+,\d": "write a decimal point, or [brackets] round a list",
    r"[=\[,]\s*-?\.\d|\d\.(?!\d)": "a decimal point needs a digit on each side",
    r"=\s*(True|False|TRUE|FALSE)\b": "write true or false in lower case",
    r"[=\[,]\s*-?[\d.]+\s*(?![eE][-+\d])[^\W\d_]": "write a plain number, such as 1e3 for 1k",
    r"=\s*\(": "a list needs [square brackets]",
    r"=\s*(?!true|false|inf|nan)[A-Za-z./]": "text needs quotes",
    r"^\s*(;|//)": "a comment starts with #",
    r"^[^=]*:": "write key = value",
}

_KEY = r"""(?:"[^"]*"|'[^']*'|(?<![\w-])[\w-]+)"""
# A key that is set, or that leads to a table; other strings; and a comment.
_TOKEN = re.compile(rf"({_KEY})\s*[=.]|{_KEY}|#.*")
_HEADER = re.compile(rf"\s*\[+\s*({_KEY}(?:\s*\.\s*{_KEY})*)\s*\]+\s*(?:#.*)?")


class _Document:
    """The values of a file and, since tomllib keeps none, a search for their lines."""

    def __init__(self, path: Path, text: str) -> None:
        self._path, self._lines = path, text.split("\n")
        try:
            self.values = toml(text + "\n")  # Else a fault in the last line has no place.
        except RecursionError:
            raise UsageError(f"{path}: its lists are nested too deeply") from None
        except ValueError as error:
            raise self._syntax_error(str(error)) from None
        self._places: dict[str, list[int]] = {}
        for place, line in enumerate(self._lines, 1):
            header = _HEADER.fullmatch(line)
            for key in filter(None, _TOKEN.findall(f"{header[1]}=" if header else line)):
                self._places.setdefault(key.strip("\"'"), []).append(place)

    def _syntax_error(self, message: str) -> UsageError:
        place = re.search(r" \(at line (\d+), column \d+\)", message)
        if place is None:
            return UsageError(f"{self._path}: {message}")
        line = [*self._lines, ""][int(place[1]) - 1].strip(" \t")[:200]
        hint = next((f" ({fix})" for slip, fix in _SLIPS.items() if re.search(slip, line)), "")
        cause = message[: place.start()].replace("Cannot overwrite a value", "A repeated key")
        return UsageError(f"{self._path}, line {place[1]}: {cause} in {line!r}{hint}")

    def line_of(self, key: str, start: int = 0) -> int:
        """The first line from `start` on that sets a key or opens its table, else `start`."""
        places = self._places.get(key, [])
        index = bisect.bisect_left(places, start)
        return places[index] if index < len(places) else start

    def setting(self, value: Any, line: int) -> Setting:
        origin = f"{self._path}, line {line}" if line else str(self._path)
        return Setting(value, origin, self._path.parent)


def read_toml(path: Path, text: str) -> Settings:
    document = _Document(path, text)
    settings: Settings = {}

    def take(table: dict[str, Any], known: Collection[str], start: int) -> None:
        for key, value in table.items():
            line = document.line_of(key, start)
            setting = document.setting(value, line)
            if UNREADABLE in f"{key}{value}":
                raise setting.error("this text is not UTF-8; save the file as UTF-8")
            name = _name(key, known, setting)
            if name in settings:
                raise setting.error(f"{name} is already set, in {settings[name].origin}")
            if name in _TABLES:
                if not isinstance(value, dict):
                    raise setting.error(f"{name} must be a table, [{name}]; got {value!r}")
                take(value, _TABLES[name], line)
                continue
            if isinstance(value, str) and name == "args":
                value = value if number(value) is None else number(value)
            elif isinstance(value, str) and not is_text(name) and name != "fun":
                value = scalar(value)
            elif name in ("bounds", "output_bounds") and isinstance(value, dict):
                value = {
                    variable: document.setting(spec, document.line_of(variable, line))
                    for variable, spec in value.items()
                }
            elif name == "constraints":
                entries, value = value if isinstance(value, list) else [value], []
                for entry in entries:
                    line = document.line_of(key, line + bool(value))
                    value.append(document.setting(entry, line))
            settings[name] = setting._replace(value=value)

    take(document.values, [*_TABLES["options"], *_TABLES], 0)
    if "fun" not in settings and "command" not in settings:
        if "objective" in settings:
            raise settings["objective"].error(
                "objective names one of several outputs, and there is no function or program to "
                "give them (did you mean 'fun'?)"
            )
        raise UsageError(
            f'{path} names no objective. Give fun = "rastrigin" or fun = "file.py:function" at the '
            "top, or a [program] table with a command"
        )
    return settings


def _name(key: str, known: Collection[str], setting: Setting) -> str:
    if (name := spelled(key, ANNOTATIONS)) is not None and name not in known:
        place = "in [program]" if name in PROGRAM else "above the first table, or in [options]"
        raise setting.error(f"{name} belongs {place}")
    if key.lower() in _OTHER_WORDS:
        raise setting.error(
            f"there is no key {key!r} (did you mean {_OTHER_WORDS[key.lower()]!r}?)"
        )
    try:
        return recognised(key, known, "key")
    except ValueError as error:
        raise setting.error(error) from None
