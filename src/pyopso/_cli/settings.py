"""A value from a flag or a problem file, and where it came from."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from pyopso._base.options import suggestion
from pyopso.errors import Code, Error

SUCCESS, FAILED, BAD_USAGE, UNSUCCESSFUL = range(4)


class UsageError(Error):
    """A fault in the command line or in a file that it names."""

    code = Code.VALUE


class Setting(NamedTuple):
    value: Any
    #: Finds its file and line. A flag has none.
    origin: Callable[[], str] | None = None
    #: Where its relative paths start.
    folder: Path = Path()

    def error(self, message: object) -> UsageError:
        return UsageError(f"{self.origin()}: {message}" if self.origin else str(message))

    def part(self, part: Any) -> Setting:
        """An entry of its table or list, which may know its own line."""
        return part if isinstance(part, Setting) else self._replace(value=part)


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


def spelled(word: str, known: Collection[str]) -> str | None:
    """The known word that differs from this one at most in case, hyphens and underscores."""
    if word in known:
        return word
    bare, *others = (re.sub(r"[-_\s]", "", one).lower() for one in (word, *known))
    return dict(zip(others, known, strict=True)).get(bare)


def recognised(word: str, known: Collection[str], kind: str) -> str:
    """Like `spelled`, but a ValueError says what was probably meant, or else what is known."""
    if (name := spelled(word, known)) is not None:
        return name
    hint = suggestion(word.replace("-", "_"), known)
    hint = hint or f"; there are {', '.join(known)}" * (len(known) < 30)
    raise ValueError(f"there is no {kind} {word!r}{hint}")


def table_of(value: Any, keys: Collection[str]) -> dict[str, Any]:
    """A table whose keys are spelled as these are."""
    if not isinstance(value, dict):
        raise ValueError(f"expected a table with keys among {', '.join(keys)}; got {value!r}")
    table = {recognised(key, keys, "key"): item for key, item in value.items()}
    if len(table) < len(value):
        raise ValueError(f"a key is repeated among {', '.join(value)}")
    return table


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
