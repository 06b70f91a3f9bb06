"""The TOML problem file."""

from __future__ import annotations

import re
from collections.abc import Collection
from pathlib import Path
from typing import Any

from pyopso._cli.literals import scalar, tomllib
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

_TABLES: dict[str, Collection[str]] = {"options": PROBLEM | OPTIONS, "program": PROGRAM}
_OTHER_WORDS = {"function": "fun", "objective": "fun", "variables": "bounds"}
# What a line that TOML refuses may hold, and what to do about it.
_SLIPS = {
    "[\u2018\u2019\u201c\u201d]": "use straight quotes",
    "[\u00a0\u200b\u2212]": "it holds a special space or minus sign; type it again",
    r"=\s*\"[^\"]*\\": "a backslash needs 'single quotes'",
    r"=\s*-?\d+,\d": "write a decimal point, or [brackets] round a list",
    r"[=\[,]\s*-?\.\d|\d\.(?!\d)": "a decimal point needs a digit on each side",
    r"=\s*(True|False|TRUE|FALSE)\b": "write true or false in lower case",
    r"=\s*\(": "a list needs [square brackets]",
    r"=\s*(?!true|false|inf|nan)[A-Za-z./]": "text needs quotes",
    r"^\s*(;|//)": "a comment starts with #",
    r"^[^=]*:": "write key = value",
}


class _Document:
    """The values of a file and, since tomllib keeps none, a search for their lines."""

    def __init__(self, path: Path, text: str) -> None:
        self._path, self._lines = path, text.split("\n")
        try:
            self.values = tomllib.loads(text + "\n")  # Else a fault in the last line has no place.
        except RecursionError:
            raise UsageError(f"{path}: its lists are nested too deeply") from None
        except ValueError as error:
            raise self._syntax_error(str(error)) from None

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
        word = rf"[\"']?{re.escape(key)}[\"']?"
        sets = re.compile(rf"^[^#]*?(?<![\w-]){word}\s*=|^\s*\[*\s*([\w-]+\.)*{word}\s*[.\]]")
        numbers = range(max(start, 1), len(self._lines) + 1)
        return next((number for number in numbers if sets.search(self._lines[number - 1])), start)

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
            name = _name(key, known, setting)
            if name in settings:
                raise setting.error(f"{name} is already set, in {settings[name].origin}")
            if name in _TABLES:
                if not isinstance(value, dict):
                    raise setting.error(f"{name} must be a table, [{name}]; got {value!r}")
                take(value, _TABLES[name], line)
                continue
            if isinstance(value, str) and not is_text(name) and name != "fun":
                value = scalar(value)
            elif name == "bounds" and isinstance(value, dict):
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
