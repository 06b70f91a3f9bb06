"""Problem files: TOML, and the INI files of Bortolotti and Izzo."""

from __future__ import annotations

import bisect
import configparser
import contextlib
import functools
import math
import operator
import re
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

from pyopso import functions
from pyopso._cli.options import ANNOTATIONS, OPTIONS, PROBLEM, PROGRAM, is_text
from pyopso._cli.settings import Setting, Settings, UsageError, blaming, recognised, spelled
from pyopso._cli.values import numeric, scalar, toml
from pyopso._text.decoding import UNREADABLE, read_text
from pyopso.errors import Error

_MOST_MIB = 16
_TABLES: dict[str, Collection[str]] = {"options": PROBLEM | OPTIONS, "program": PROGRAM}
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
_SECTIONS = {
    "global": ("problemDimension", "particlesNumber", "iterationsNumber", "neighborhoodPopulation"),
    "velocity": ("w", "phi_1", "phi_2"),
    "randomBounds": ("initMinPosition", "initMaxPosition", "initMinVelocity", "initMaxVelocity"),
    "functions": ("fitness", "distance", "fitnessGoal"),
}
_SECTION_OF = {key: section for section, keys in _SECTIONS.items() for key in keys}


class _File:
    """Neither parser keeps lines, so that of a fault is found by parsing the file's beginnings."""

    def __init__(self, path: Path, lines: list[str], parse: Callable[[str], Any]) -> None:
        self.path, self.lines, self._parse = path, lines, parse

    def parsed(self, end: int | None = None) -> Any:
        return self._parse("\n".join([*self.lines[:end], ""]))

    def _origin(self, keys: tuple[Any, ...]) -> str:
        may_set = re.compile(r"\s*(\[+\s*[^\W\d]|[^\s{\[#].*[=:])")
        starts = [at for at, line in enumerate(self.lines) if may_set.match(line)]

        def is_set_by(place: int) -> bool:
            for end in [*starts[place + 1 :], None]:
                with contextlib.suppress(ValueError):  # A value may span lines.
                    try:
                        functools.reduce(operator.getitem, keys, self.parsed(end))
                    except LookupError:
                        return False
                    break
            return True

        place = bisect.bisect_left(range(len(starts) - 1), True, key=is_set_by)
        return f"{self.path}, line {starts[place] + 1}"

    def setting(self, value: Any, *keys: Any) -> Setting:
        return Setting(value, functools.partial(self._origin, keys), self.path.parent)


def read_problem(path: Path) -> Settings:
    try:
        lines = re.split(r"\r\n?|\n", read_text(str(path), _MOST_MIB, "TARGET"))
    except Error as error:
        raise UsageError(error.args[-1]) from None
    if ".ini" not in path.name.lower():
        return _from_toml(_File(path, lines, toml))
    return _from_ini(_File(path, [re.split("[;#]|//", line)[0].strip() for line in lines], _ini))


def _syntax_error(file: _File, message: str) -> UsageError:
    if not (place := re.search(r" \(at line (\d+), column \d+\)", message)):
        return UsageError(f"{file.path}: {message}")
    line = [*file.lines, ""][int(place[1]) - 1].strip(" \t")[:200]
    hint = next((f" ({fix})" for slip, fix in _SLIPS.items() if re.search(slip, line)), "")
    hint = " (save the file as UTF-8)" if UNREADABLE in line else hint
    cause = message[: place.start()].replace("Cannot overwrite a value", "A repeated key")
    return UsageError(f"{file.path}, line {place[1]}: {cause} in {line!r}{hint}")


def _take(file: _File, table: dict[str, Any], settings: Settings, *above: str) -> None:
    known = _TABLES[spelled(above[0], _TABLES) or ""] if above else [*_TABLES["options"], *_TABLES]
    for key, value in table.items():
        setting = file.setting(value, *above, key)
        with blaming(setting):
            if UNREADABLE in f"{key}{value}":
                raise ValueError("this text is not UTF-8; save the file as UTF-8")
            if (name := spelled(key, ANNOTATIONS)) is not None and name not in known:
                place = (
                    "in [program]" if name in PROGRAM else "above the first table, or in [options]"
                )
                raise ValueError(f"{name} belongs {place}")
            name = recognised(key, known, "key")
            if name in settings:
                raise ValueError(f"{name} is already set, in {settings[name].error('')}"[:-2])
            if name in _TABLES and not isinstance(value, dict):
                raise ValueError(f"{name} must be a table, [{name}]; got {value!r}")
        if name in _TABLES:
            _take(file, value, settings, key)
            continue
        if isinstance(value, str) and not is_text(name) and name != "fun":
            is_word = name == "args" and isinstance(scalar(value), bool | None)
            value = value if is_word else scalar(value)
        elif isinstance(value, dict) and name in ("bounds", "output_bounds"):
            value = {one: file.setting(spec, *above, key, one) for one, spec in value.items()}
        elif isinstance(value, list) and name == "constraints":
            value = [file.setting(entry, *above, key, k) for k, entry in enumerate(value)]
        settings[name] = setting._replace(value=value)


def _from_toml(file: _File) -> Settings:
    try:
        document = file.parsed()
    except ValueError as error:
        raise _syntax_error(file, str(error)) from None
    settings: Settings = {}
    _take(file, document, settings)
    return settings


def _ini(text: str) -> dict[str, dict[str, str]]:
    parser = configparser.ConfigParser(interpolation=None)
    parser.optionxform = lambda key: spelled(key, _SECTION_OF) or key  # type: ignore[method-assign, assignment]
    parser.read_string(text)
    return {section: dict(parser[section]) for section in parser.sections()}


def _ini_entries(file: _File) -> Settings:
    """The text of each key. No two sections share a key, so it does not matter which holds it."""
    try:
        sections = file.parsed()
    except configparser.Error as error:
        line = getattr(error, "lineno", None) or vars(error)["errors"][0][0]
        is_twice = "Duplicate" in type(error).__name__
        fault = "this is given twice" if is_twice else "expected [section] or key = value"
        raise UsageError(
            f"{file.path}, line {line}: {fault}; got {file.lines[line - 1][:80]!r}"
        ) from None
    entries: Settings = {}
    for section, table in sections.items():
        with blaming(file.setting(None, section)):
            recognised(section, _SECTIONS, "section")
        for key, text in table.items():
            setting = file.setting(text.strip("\"' "), section, key)
            with blaming(setting):
                if recognised(key, _SECTION_OF, "key") in entries:
                    raise ValueError(f"{key} is given twice")
            entries[key] = setting
    entries.setdefault("distance", Setting("euclidean"))
    for key in (key for key in _SECTION_OF if key not in entries):
        raise UsageError(f"{file.path}: [{_SECTION_OF[key]}] has no {key}")
    return entries


def _from_ini(file: _File) -> Settings:
    """The format of "Particle Swarm Optimization: a parallelized approach"."""
    entries = _ini_entries(file)

    def word(key: str, known: Collection[str]) -> Setting:
        with blaming(entries[key]):
            return entries[key]._replace(value=recognised(entries[key].value, known, key))

    def number(key: str) -> Setting:
        text, is_count = entries[key].value, _SECTION_OF[key] == "global"
        with blaming(entries[key]):
            value = numeric(text, key * is_count)
            if type(value) not in (int, int if is_count else float) or not math.isfinite(value):
                kind = "whole number without separators" if is_count else "finite number"
                hint = " with a decimal point" * ("," in text and not is_count)
                raise ValueError(f"{key} must be a {kind}{hint}; got {text!r}")
        return entries[key]._replace(value=value)

    def pair(quantity: str) -> Setting:
        low, high = number(f"initMin{quantity}"), number(f"initMax{quantity}")
        if low.value > high.value:
            raise low.error(f"{low.value} is above initMax{quantity}, {high.value}")
        return low._replace(value=[low.value, high.value])

    word("distance", ["euclidean"])
    goal = word("fitnessGoal", ["minimum", "maximum"])
    settings = {
        "fun": word("fitness", functions.__all__),
        "maximize": goal._replace(value=goal.value == "maximum"),
        "dim": number("problemDimension"),
        "bounds": Setting([-math.inf, math.inf]),  # The paper's bounds only place the first swarm.
        "init_bounds": pair("Position"),
        "init_velocity": pair("Velocity"),
        "init": Setting("uniform"),
        "particles": number("particlesNumber"),
        "maxiter": number("iterationsNumber"),
        "inertia": number("w"),
        "cognitive": number("phi_1"),
        "social": number("phi_2"),
    }
    neighbors = number("neighborhoodPopulation")
    if neighbors.value >= settings["particles"].value:
        return settings | {"topology": neighbors._replace(value="global")}
    return settings | {"topology": neighbors._replace(value="knn"), "neighbors": neighbors}
