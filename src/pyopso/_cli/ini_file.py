"""The configuration file of Bortolotti and Izzo, "Particle Swarm Optimization: a parallelized
approach". configparser keeps no line numbers, so the lines are read here."""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from pyopso import functions
from pyopso._cli.settings import Setting, Settings, UsageError, recognised

_SECTIONS = {
    "global": ("problemDimension", "particlesNumber", "iterationsNumber", "neighborhoodPopulation"),
    "velocity": ("w", "phi_1", "phi_2"),
    "randomBounds": ("initMinPosition", "initMaxPosition", "initMinVelocity", "initMaxVelocity"),
    "functions": ("fitness", "distance", "fitnessGoal"),
}
_SECTION_OF = {key: section for section, keys in _SECTIONS.items() for key in keys}
_QUOTES = "\"'\u2018\u2019\u201c\u201d"


def _entries(path: Path, text: str) -> Settings:
    """The text of each key. No two sections share a key, so it does not matter which holds it."""
    entries: Settings = {}
    for number, whole in enumerate(text.split("\n"), 1):
        line = re.split(r"[;#]|//", whole, maxsplit=1)[0].strip()
        here = f"{path}, line {number}"
        try:
            if section := re.fullmatch(r"\[(.*)\]", line):
                recognised(section[1], _SECTIONS, "section")
            elif entry := re.fullmatch(r"([^=:]+)[=:](.*)", line):
                key = recognised(entry[1].strip().strip(_QUOTES), _SECTION_OF, "key")
                value = entry[2].strip().strip(_QUOTES).strip()
                if key in entries and entries[key].value != value:
                    raise ValueError(f"{key} is {value} here, but {entries[key].value} above")
                entries[key] = Setting(value, f"{here} ({key})")
            elif line:
                raise ValueError(f"expected [section] or key = value; got {line[:80]!r}")
        except ValueError as error:
            raise UsageError(f"{here}: {error}") from None
    return entries


def _real(text: str) -> float:
    try:
        number = float(text.replace("\u2212", "-"))
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        hint = " with a decimal point and no comma" if "," in text else ""
        raise ValueError(f"expected a finite number{hint}; got {text!r}")
    return number


def _count(text: str) -> int:
    # In much of the world, 5.000 is five thousand.
    if re.fullmatch(r"\d{1,3}([.,\s']\d{3})+", text):
        raise ValueError(f"expected a whole number without separators; got {text!r}")
    if not _real(text).is_integer():
        raise ValueError(f"expected a whole number; got {text!r}")
    return int(_real(text))


def read_ini(path: Path, text: str) -> Settings:
    entries = _entries(path, text)
    entries.setdefault("distance", Setting("euclidean"))
    for key, section in _SECTION_OF.items():
        if key not in entries:
            raise UsageError(f"{path}: [{section}] has no {key}")

    def read(key: str, convert: Callable[[str], Any]) -> Setting:
        try:
            return entries[key]._replace(value=convert(entries[key].value))
        except ValueError as error:
            raise entries[key].error(error) from None

    def pair(quantity: str) -> Setting:
        low, high = read(f"initMin{quantity}", _real), read(f"initMax{quantity}", _real)
        if low.value > high.value:
            raise low.error(f"{low.value} is above initMax{quantity}, {high.value}")
        return low._replace(value=[low.value, high.value])

    read("distance", lambda word: recognised(word, ["euclidean"], "distance"))
    goal = read("fitnessGoal", lambda word: recognised(word, ["minimum", "maximum"], "goal"))
    settings = {
        "fun": read("fitness", lambda word: recognised(word, functions.__all__, "function")),
        "maximize": goal._replace(value=goal.value == "maximum"),
        "dim": read("problemDimension", _count),
        # The paper's bounds only place the first swarm.
        "bounds": Setting([-math.inf, math.inf], str(path)),
        "init_bounds": pair("Position"),
        "init_velocity": pair("Velocity"),
        "init": Setting("uniform", str(path)),
        "particles": read("particlesNumber", _count),
        "maxiter": read("iterationsNumber", _count),
        "inertia": read("w", _real),
        "cognitive": read("phi_1", _real),
        "social": read("phi_2", _real),
    }
    neighbors = read("neighborhoodPopulation", _count)
    if neighbors.value >= settings["particles"].value:
        return settings | {"topology": neighbors._replace(value="global")}
    return settings | {"topology": neighbors._replace(value="knn"), "neighbors": neighbors}
