"""What flags and problem files can set: the keywords of the public functions, by their types."""

from __future__ import annotations

import inspect
import re
from collections.abc import Callable
from typing import Any

from pyopso._api.fits import least_squares
from pyopso._api.minimize import minimize
from pyopso._programs.program import Program


def _keywords(function: Callable[..., Any]) -> dict[str, str]:
    parameters = inspect.signature(function).parameters
    return {name: str(one.annotation) for name, one in parameters.items() if name != "comm"}


PROBLEM = {"maximize": "bool", "shift": "ArrayLike", "wells": "Mapping"}
_COMMON = _keywords(minimize)
#: Any of these makes the run a fit.
FIT = {name: kind for name, kind in _keywords(least_squares).items() if name not in _COMMON}
#: Either of these makes it a search for a front.
FRONT = {"objectives": "str", "points": "int"}
OPTIONS = _COMMON | FIT | FRONT
PROGRAM = _keywords(Program)
ANNOTATIONS = PROBLEM | OPTIONS | PROGRAM


def kinds_of(name: str) -> set[str]:
    return {kind.partition("[")[0] for kind in ANNOTATIONS[name].split(" | ")} - {"None"}


def words_of(name: str) -> list[str]:
    return re.findall(r"""['"]([\w-]+)['"]""", ANNOTATIONS[name])


def is_flag(name: str) -> bool:
    return "bool" in kinds_of(name) and "Callable" not in kinds_of(name)


def is_path(name: str) -> bool:
    return "Path" in kinds_of(name)


def is_text(name: str) -> bool:
    return is_path(name) or "str" in kinds_of(name)


def is_whole(name: str) -> bool:
    kinds = kinds_of(name)
    return name == "workers" or (bool(kinds & {"int", "Seed"}) and "float" not in kinds)
