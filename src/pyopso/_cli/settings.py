"""What a command line or a problem file can set, and where each setting came from."""

from __future__ import annotations

import contextlib
import functools
import inspect
import re
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from pyopso._api.fits import least_squares
from pyopso._api.minimize import minimize
from pyopso._base.options import suggestion
from pyopso._programs.program import Program
from pyopso.errors import Code, Error

# Each name with the annotation that it has, or would have, in Python.
PROBLEM = {"maximize": "bool", "shift": "ArrayLike", "wells": "Mapping"}
# Any of these makes the run a fit.
FIT = {
    name: str(parameter.annotation)
    for name, parameter in inspect.signature(least_squares).parameters.items()
    if name not in inspect.signature(minimize).parameters
}
# Either of these makes it a search for a front.
FRONT = {"objectives": "str", "points": "int"}
OPTIONS = (
    {
        name: str(parameter.annotation)
        for name, parameter in inspect.signature(minimize).parameters.items()
        if name != "comm"
    }
    | FIT
    | FRONT
)
PROGRAM = {
    name: str(parameter.annotation)
    for name, parameter in inspect.signature(Program).parameters.items()
}
ANNOTATIONS = PROBLEM | OPTIONS | PROGRAM


class UsageError(Error):
    """A fault in the command line or in a file that it names."""

    code = Code.VALUE


class Setting(NamedTuple):
    value: Any
    # A file and line, or nothing for the command line.
    origin: str = ""
    # Where its relative paths start.
    folder: Path = Path()

    def error(self, message: object) -> UsageError:
        return UsageError(f"{self.origin}: {message}" if self.origin else str(message))


Settings = dict[str, Setting]


def overridden(settings: Settings, later: Settings) -> Settings:
    """Later settings replace earlier ones, except that a table adds to a table."""
    settings = dict(settings)
    for name, setting in later.items():
        earlier = settings[name].value if name in settings else None
        if isinstance(earlier, dict) and isinstance(setting.value, dict):
            setting = setting._replace(value=earlier | setting.value)
        settings[name] = setting
    return settings


def is_flag(name: str) -> bool:
    return "bool" in ANNOTATIONS[name].split(" | ") and "Callable" not in ANNOTATIONS[name]


def is_path(name: str) -> bool:
    return "Path" in ANNOTATIONS[name].split(" | ")


def is_text(name: str) -> bool:
    return is_path(name) or "str" in ANNOTATIONS[name].split(" | ")


def is_whole(name: str) -> bool:
    kinds = ANNOTATIONS[name].split(" | ")
    return name == "workers" or (("int" in kinds or "Seed" in kinds) and "float" not in kinds)


def is_programs(name: str, settings: Settings) -> bool:
    """`timeout` is a keyword of both, and with a program it is the program's."""
    return name in PROGRAM and (name not in OPTIONS or "command" in settings)


@functools.lru_cache(maxsize=1024)
def _bare(word: str) -> str:
    return re.sub(r"[-_\s]", "", word).lower()


def spelled(word: str, known: Collection[str]) -> str | None:
    """The known word that differs from this one at most in case, hyphens and underscores."""
    return next((name for name in known if _bare(name) == _bare(word)), None)


def recognised(word: str, known: Collection[str], kind: str) -> str:
    """Like `spelled`, but a ValueError says what was probably meant, or else what is known."""
    if (name := spelled(word, known)) is not None:
        return name
    lowered = {name.lower(): name for name in known}
    hint = suggestion(word.replace("-", "_"), lowered)
    for low, name in lowered.items():
        hint = hint.replace(repr(low), repr(name))
    if not hint and len(known) < 30:
        hint = f"; there are {', '.join(known)}"
    raise ValueError(f"there is no {kind} {word!r}{hint}")


def table_of(value: Any, keys: Collection[str]) -> dict[str, Any]:
    """A table whose keys are spelled as these are."""
    if not isinstance(value, dict):
        raise ValueError(f"expected a table with keys among {', '.join(keys)}; got {value!r}")
    table = {recognised(key, keys, "key"): item for key, item in value.items()}
    if len(table) < len(value):
        raise ValueError(f"a key is repeated among {', '.join(value)}")
    return table


def part_of(setting: Setting, part: Any) -> Setting:
    """A part of a setting, which may know its own line."""
    return part if isinstance(part, Setting) else setting._replace(value=part)


@contextlib.contextmanager
def blaming(setting: Setting, subject: str = "") -> Iterator[None]:
    try:
        yield
    except (TypeError, ValueError) as error:
        raise setting.error(f"{subject}{error}") from None


def located(error: BaseException, settings: Settings) -> UsageError:
    """The library's refusal, led by the file and line of the setting that it is about."""
    setting = settings.get(error.option or "") if isinstance(error, Error) else None
    return (setting or Setting(None)).error(error)
