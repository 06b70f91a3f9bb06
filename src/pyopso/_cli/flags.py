"""A flag for each option, on argparse."""

from __future__ import annotations

import argparse
import contextlib
import re
from collections.abc import Iterable, Sequence
from typing import Any, NoReturn

from pyopso._api.minimize import minimize
from pyopso._base.options import suggestion
from pyopso._cli.options import ANNOTATIONS, is_flag, is_path, is_text, is_whole, kinds_of, words_of
from pyopso._cli.settings import Setting, UsageError
from pyopso._cli.values import Word, literal, scalar

# These take one entry of a table at a time, as in --bounds length=0,1.
_TABLES = ("bounds", "init_bounds", "x0", "env", "output_bounds")
# No published schedule ends above these, so 0,7 and 1,49 are numbers, and 2,1 is a schedule.
_HIGHEST_END = {"inertia": 1, "cognitive": 3, "social": 3}


class Parser(argparse.ArgumentParser):
    """With `add_options`, what it reads has `targets` and `settings`."""

    def __init__(self, prog: str, description: str | None = None) -> None:
        formatter = argparse.RawDescriptionHelpFormatter
        super().__init__(prog, None, description, formatter_class=formatter, allow_abbrev=False)
        self._options: list[str] = []

    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message}; see {self.prog} --help")

    def add_options(self, title: str, names: Iterable[str]) -> None:
        group = self.add_argument_group(title)
        meanings = dict(re.findall(r"(?m)^ *(\w+)\n +([^.]+)\.", minimize.__doc__ or ""))
        for name in (name for name in names if name not in ("fun", "command", *self._options)):
            self._options.append(name)
            flag, hidden = name.replace("_", "-"), argparse.SUPPRESS
            meaning = meanings.get(name, "").replace("`", "").replace("%", "%%")
            shown = {
                "metavar": _placeholder(name),
                "help": meaning,
                "nargs": "?" if is_flag(name) else None,
            }
            group.add_argument(f"--{flag}", action=_Set, default=hidden, **shown)
            if is_flag(name):
                group.add_argument(
                    f"--no-{flag}", action=_Set, nargs=0, dest=name, default=hidden, help=hidden
                )

    def _joined(self, words: Sequence[str]) -> list[str]:
        """Puts each value after an equals sign.

        Else argparse would take -5,5 for an option, and give a flag the target as its value.
        """
        left, joined = list(reversed(words)), []
        while left:
            word = left.pop()
            key, equals, value = word.partition("=")
            word = key.replace("_", "-") + equals + value if word.startswith("--") else word
            name = key[2:].replace("-", "_") if word.startswith("--") and not equals else ""
            follows = bool(left) and not left[-1].startswith("--")
            if name in self._options and is_flag(name) and not is_text(name):
                is_own = follows and (
                    left[-1] in words_of(name) or not isinstance(scalar(left[-1]), str)
                )
                word += f"={left.pop() if is_own else True}"
            elif follows and (name in self._options or (name and re.match(r"-[\d.]", left[-1]))):
                word += f"={left.pop()}"
            joined.append(word)
        return joined

    def read(self, words: list[str]) -> argparse.Namespace:
        if not self._options:
            return self.parse_args(self._joined(words))
        end = words.index("--") if "--" in words else len(words)
        found, rest = self.parse_known_args(
            self._joined(words[:end]), argparse.Namespace(settings={})
        )
        for word in (word for word in rest if word.startswith("-")):
            name = word.partition("=")[0].lstrip("-").replace("-", "_")
            hint = "; use --mpi" if name == "comm" else suggestion(name, self._options)
            applies = f"--{name} does not apply here" if name in ("mpi", *ANNOTATIONS) else ""
            self.error(applies or f"there is no option {name!r}{hint}")
        if end < len(words):
            found.settings["command"] = Setting(words[end + 1 :])
        found.targets = rest
        return found


def _placeholder(name: str) -> str:
    kinds = {"int": "N", "float": "X", "Path": "PATH", "str": "TEXT", "bool": "false"}
    shown = [kinds.get(kind, "VALUE") for kind in sorted(kinds_of(name) - {"Literal"})]
    return "PATH" if is_path(name) else "|".join([*dict.fromkeys(shown), *words_of(name)])


class _Set(argparse.Action):
    """Repeats add to a table, constraints, known or named groups. Otherwise the last holds."""

    def __call__(self, parser: Any, found: Any, text: Any, flag: str | None = None) -> None:
        name, settings = self.dest, found.settings
        try:
            value = _value(name, text) if isinstance(text, str) else text is None
        except ValueError as error:
            raise UsageError(f"{flag}: {error}") from None
        earlier = settings[name].value if name in settings else None
        if name in ("constraints", "known") and value is not None:
            value = (earlier or []) + (value if isinstance(value, list) else [value])
        elif isinstance(earlier, dict) and isinstance(value, dict):
            earlier.update(value)
            value = earlier
        elif name == "pattern" and all("(?P<" in str(one) for one in (earlier, value)):
            value = [*earlier, value] if isinstance(earlier, list) else [earlier, value]
        elif name == "bounds" and earlier is not None:
            raise UsageError(
                "--bounds is given twice; write [[0,1],[2,5]] for several variables, or name each "
                "one, as in --bounds a=0,1 --bounds b=2,5"
            )
        settings[name] = Setting(value)


def _value(name: str, text: str) -> Any:
    if name == "pattern" and text.startswith("{"):
        with contextlib.suppress(ValueError):
            return literal(text)
    if is_text(name) and not (is_flag(name) and isinstance(scalar(text), bool)):
        return None if text == "none" else text
    entry = (
        re.fullmatch(r"\s*([^\s=\[{][^=]*?)\s*=(.*)", text, re.DOTALL) if name in _TABLES else None
    )
    if entry and name == "env":
        return {entry[1]: entry[2]}
    text = entry[2] if entry else text
    _refuse_ambiguous(name, text.strip())
    value = literal(text)
    return {entry[1]: value} if entry else scalar(value) if isinstance(value, Word) else value


def _refuse_ambiguous(name: str, text: str) -> None:
    """Tells a list from a number with a decimal comma or a thousands separator."""
    if "," not in text or not re.fullmatch(r"[-+\u2212\d.,eE]+(,log|,integer)?", text):
        return
    if name == "workers" or kinds_of(name) <= {"int", "float", "Seed"}:
        kind = (
            "whole number without separators"
            if is_whole(name)
            else "number with a decimal point and no comma"
        )
        raise ValueError(f"expected a {kind}; got {text!r}")
    padded = re.search(r"(?<![\d.])\d+,0\d", text)
    pair = re.fullmatch(r"([-+]?\d+),(\d+)(?:[eE][-+]?\d+)?", text)
    if name in _HIGHEST_END and pair and (padded or int(pair[2]) > _HIGHEST_END[name]):
        raise ValueError(
            f"{text!r} is ambiguous. Write {text.replace(',', '.')} for one number, or "
            f"'[{text.replace(',', ', ')}]' for a schedule from the first to the second"
        )
    if padded or (name in _HIGHEST_END and text.rstrip(",").count(",") > 1):
        raise ValueError(
            f"{text!r} is ambiguous. Commas separate numbers, so write each with a decimal point "
            "and no thousands separator"
        )
