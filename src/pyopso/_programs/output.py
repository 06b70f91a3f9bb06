"""Reads a value, or several named outputs, from what a program wrote."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, TypeAlias

from pyopso._base.notation import number
from pyopso._base.numbers import shown
from pyopso._base.options import suggestion
from pyopso._problem.outputs import Outputs
from pyopso._programs.printed import cut_short, passed_over
from pyopso.errors import InvalidTypeError, InvalidValueError

Pattern: TypeAlias = re.Pattern[str]
#: One pattern for one number, or the pattern and the group of each output.
Patterns: TypeAlias = Pattern | dict[str, tuple[Pattern, int | str]]

_EXPECTED = (
    r"pattern must be a regular expression with one group, such as 'cost = (\S+)', or with a named "
    r"group for each output, such as 'mass = (?P<mass>\S+)'"
)
# C prints these in lower case, and Python's JSON knows only NaN and Infinity.
_NOT_FINITE = re.compile(r'"(?:[^"\\]|\\.)*"|(-?nan\b)|(\binf\b)', re.IGNORECASE)
_JSON_STARTS = 200


def _refusal(message: str) -> InvalidValueError:
    return InvalidValueError(message, option="pattern")


def _compiled(pattern: Any) -> Pattern:
    if not isinstance(pattern, str):
        raise InvalidTypeError(f"{_EXPECTED}; got {shown(pattern)}", option="pattern")
    try:
        return re.compile(pattern, re.MULTILINE)
    except re.error as error:
        raise _refusal(f"{_EXPECTED}; got {pattern!r}: {error}") from None


def _by_name(name: Any, text: Any) -> tuple[Pattern, int | str]:
    if not isinstance(name, str):
        raise InvalidTypeError(
            f"the names in pattern must be strings; got {shown(name)}", option="pattern"
        )
    pattern = _compiled(text)
    if pattern.groups != 1 and name not in pattern.groupindex:
        raise _refusal(
            f"the pattern of {name!r} must have one group; got {text!r}, which has {pattern.groups}"
        )
    return pattern, 1 if pattern.groups == 1 else name


def compiled(given: Any) -> Patterns:
    """From one pattern, a list of those with named groups, or a dict of names to patterns."""
    if isinstance(given, Mapping | list | tuple) and not given:
        raise _refusal(f"{_EXPECTED}; got {shown(given)}")
    if isinstance(given, Mapping):
        return {name: _by_name(name, text) for name, text in given.items()}
    several = isinstance(given, list | tuple)
    outputs: dict[str, tuple[Pattern, int | str]] = {}
    for pattern in map(_compiled, given if several else [given]):
        if pattern.groups == 1 and not several:
            return pattern
        if not pattern.groupindex:
            raise _refusal(
                f"{_EXPECTED}; got {pattern.pattern!r}, which has {pattern.groups}, none named"
            )
        for name in pattern.groupindex:
            if name in outputs:
                raise _refusal(f"pattern names the output {name!r} twice")
            outputs[name] = pattern, name
    return outputs


def needed_names(patterns: Patterns | None, outputs: Outputs | None) -> tuple[str, ...]:
    """The outputs that a run computes with. Patterns tell before it starts whether they fit."""
    given = list(patterns.groupindex if isinstance(patterns, re.Pattern) else patterns or ())
    if outputs is None or not outputs.named:
        if isinstance(patterns, dict):
            raise _refusal(
                f"pattern gives the outputs {', '.join(given)}, so "
                f"{'objectives must name those' if outputs else 'objective must name the one'} to "
                "optimise"
            )
        return ()
    options = outputs.needed()
    for name, option in options.items():
        if patterns is not None and name not in given:
            rest = f"{suggestion(name, given)}. Its outputs are {', '.join(given)}"
            if not given:
                rest = r". Name each group, as in 'mass = (?P<mass>\S+)'"
            raise InvalidValueError(
                f"{option} names {name!r}, which pattern does not give{rest}", option=option
            )
    return tuple(options)


# The parts of a regular expression whose letters are not looked for as they stand.
_NOT_WORDS = re.compile(r"\\.|\[.*?\]|\(\?(?:P<\w+>|\w*)")


def _last_line(output: str) -> str:
    return output.rstrip().rpartition("\n")[2]


def _nearest_line(pattern: Pattern, output: str) -> str:
    """Says what was printed in place of a match: the last line with the pattern's first word."""
    word = re.search(r"[^\W\d]\w+", _NOT_WORDS.sub(" ", pattern.pattern))
    near = word and [*re.finditer(rf"(?i)\b{word[0]}", output)]
    if not near:
        return f"the last line is {_last_line(output)[-200:]!r}"
    start = max(output.rfind("\n", 0, near[-1].start()) + 1, near[-1].start() - 100)
    line = output[start : start + 200].partition("\n")[0]
    return f"the last line with {near[-1][0]!r} is {line!r}"


def _picked(pattern: Pattern, group: int | str, output: str, subject: str) -> str:
    """The group's text in the last match in which it takes part."""
    last = None
    for match in pattern.finditer(output):
        last = last if match[group] is None else match
    if last is None:
        # Not its repr, which would double the backslashes that the user typed.
        raise ValueError(
            f"nothing matches {subject}, '{pattern.pattern}'; {_nearest_line(pattern, output)}"
        )
    text = _whole_text(last, group, subject)
    if number(text) is not None and (later := passed_over(last, group)):
        raise ValueError(
            f"{subject} picks {text!r} and passes over the later value {later!r}; use a group that "
            r"takes any value, such as (\S+)"
        )
    return text


def _whole_text(match: re.Match[str], group: int | str, subject: str) -> str:
    """The group's text, unless it is only a part of a number."""
    text: str = match[group].strip()
    if number(text) is None:
        return text
    if whole := cut_short(match, group):
        advice = r"use a group that takes all of it, such as (\S+)"
        if "," in whole:
            advice = "print it with a decimal point; if the comma separates two numbers, put it in "
            advice += "the pattern"
        elif number(whole) is None:
            advice = "print it in a notation such as 1.5e+03"
        raise ValueError(f"{subject} picks {text!r} out of the number {whole!r}; {advice}")
    return text


def _from_text(text: str) -> Any:
    """A number, a list of those that spaces separate, or else the text."""
    numbers = [number(word) for word in re.split(r"[,;]?\s+|;", text.strip("[] \t\n"))]
    if None in numbers:
        return text
    return numbers if len(numbers) > 1 or text.startswith("[") else numbers[0]


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for name, value in pairs:
        if name in table:
            raise ValueError(f"its JSON holds {name!r} twice")
        table[name] = value
    return table


def _without_null(value: Any) -> Any:
    """JSON has no NaN, so programs write null."""
    if isinstance(value, list):
        return [_without_null(item) for item in value]
    return math.nan if value is None else value


def _flat(table: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in table.items():
        if isinstance(value, dict):
            yield from _flat(value, f"{prefix}{name}.")
        else:
            yield prefix + name, _without_null(value)


def _last_object(output: str) -> dict[str, Any]:
    """The JSON object that starts a line and ends the output."""
    import json

    # One that spans lines is not indented, unlike the objects in its lists.
    last_line = len(output) - len(_last_line(output).lstrip())
    starts = [match.start() for match in re.finditer(r"(?m)^\{", output)][-_JSON_STARTS:]
    first = len(output) - len(output.lstrip())
    fault = ""
    for start in dict.fromkeys([last_line, *reversed(starts), first]):
        if output[start] != "{":
            continue
        text = _NOT_FINITE.sub(
            lambda word: "NaN" if word[1] else "Infinity" if word[2] else word[0], output[start:]
        )
        try:
            return _unique(list(_flat(json.loads(text, object_pairs_hook=_unique))))
        except json.JSONDecodeError as error:
            fault = fault or f" ({error.msg} at {text[error.pos : error.pos + 30]!r})"
        except RecursionError:
            fault = " (it is nested too deeply)"
    raise ValueError(
        f"it ends with {_last_line(output)[-200:]!r}, but not with a JSON object that starts a "
        f"line{fault}"
    )


def _numeric(value: Any) -> bool:
    return all(map(_numeric, value)) if isinstance(value, list) else isinstance(value, int | float)


def read(output: str, patterns: Patterns | None, needed: Collection[str]) -> Any:
    """A number or a dict, in which the `needed` outputs are numbers. Else a ValueError says why."""
    if not output.strip():
        raise ValueError("it is empty")
    if isinstance(patterns, re.Pattern):
        text = _picked(patterns, 1, output, "pattern")
        if (value := number(text)) is None:
            raise ValueError(f"pattern picks {text[-200:]!r}, which is not a number")
        return dict.fromkeys(patterns.groupindex, value) if needed else value
    if patterns is not None:
        outputs = {
            name: _from_text(_picked(pattern, group, output, f"the pattern of {name!r}"))
            for name, (pattern, group) in patterns.items()
        }
    elif output.rstrip().endswith("}"):
        outputs = _last_object(output.rstrip())
    elif (value := number(_last_line(output))) is not None and not needed:
        return value
    else:
        form = "a JSON object" if needed else "one number"
        raise ValueError(
            f"the last line is {_last_line(output)[-200:]!r}, not {form}; pattern can say where "
            + ("the outputs are" if needed else "it is")
        )
    for name in needed:
        if name not in outputs:
            others = f"{suggestion(name, outputs)}, only {', '.join([*outputs][:20]) or 'none'}"
            raise ValueError(f"it has no output {name!r}{others}")
        if isinstance(outputs[name], str):
            outputs[name] = _from_text(outputs[name])
        if not _numeric(outputs[name]):
            raise ValueError(f"the output {name!r} is {shown(outputs[name])}, not a number")
    return outputs


def _every(pattern: Pattern, group: int | str, output: str) -> list[float]:
    _picked(pattern, group, output, "pattern")  # Says so if nothing matches.
    matches = (match for match in pattern.finditer(output) if match[group] is not None)
    texts = [_whole_text(match, group, "pattern") for match in matches]
    numbers = [value for text in texts if (value := number(text)) is not None]
    if len(numbers) < len(texts):
        bad = next(text for text in texts if number(text) is None)
        raise ValueError(f"pattern picks {bad[-200:]!r}, which is not a number")
    return numbers


def read_series(output: str, patterns: Patterns | None, needed: Sequence[str]) -> Any:
    """As `read`, for a fit: the number, or the first needed output, is a list of numbers.

    Those are all the matches of its pattern, or else the lines at the end that hold only numbers.
    """
    if isinstance(patterns, re.Pattern):
        series = _every(patterns, 1, output)
        return dict.fromkeys(patterns.groupindex, series) if needed else series
    if patterns is not None:
        return read(output, patterns, needed) | {needed[0]: _every(*patterns[needed[0]], output)}
    if needed or output.rstrip().endswith("}"):
        return read(output, None, needed)
    rows: list[list[float | None]] = []
    for line in reversed(output.strip().splitlines()):
        if None in (row := [number(word) for word in line.split()]):
            break
        rows.append(row)
    if sum(map(bool, rows)) > 1 and max(map(len, rows)) > 1:
        raise ValueError("it ends in several columns of numbers; pattern can say which to fit")
    return [value for row in reversed(rows) for value in row] or read(output, None, ())
